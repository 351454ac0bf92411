"""A coarse dynamic-programming path, from which the fit of a smooth warp can start.

The curve is averaged around evenly spaced nodes. From one node to the next, the path advances
along the template by a whole number of positions.
"""

import numpy as np

from .._compute.compiling import kernel
from .._utils.types import Floats
from ._smtw_kernels import DAMPING, WarpProblem, solve_in_place
from ._warps import find_tent_means

N_BINS = 40  # about ten minutes each in a whole night
POSITIONS_PER_BIN = 4
MOST_ADVANCE = 14  # so slopes run from 0.29 to 4; a narrower range slips cycles in strong warps
# At the full penalty, the path would rather match the wrong sleep cycle than follow a strong warp.
SHARE_OF_PENALTY = 0.25
FAR = 1e30


@kernel()
def path_scores(problem: WarpProblem, values: Floats) -> Floats:
    """Return the scores of the warp that is nearest to each curve's best path."""
    n_points, n_states = problem.template.shape
    n_bins, evenly = min(N_BINS, n_points - 1), np.ones(n_points)
    width, n_positions = (n_points - 1) / n_bins, n_bins * POSITIONS_PER_BIN + 1
    nodes = np.arange(n_bins + 1) * width
    positions = np.arange(n_positions) * (width / POSITIONS_PER_BIN)
    binned, masses = find_tent_means(values, problem.weights, nodes, width)
    basis = find_tent_means(problem.basis.reshape(-1, n_points, 1), evenly, nodes, width)[0]
    shape = problem.template.reshape(1, n_points, n_states)
    template = find_tent_means(shape, evenly, positions, width)[0][0]

    band = int(problem.max_shift * n_bins * POSITIONS_PER_BIN)
    padded = np.empty((n_states, n_positions + 2 * band))
    for c in range(n_states):
        for s in range(padded.shape[1]):
            padded[c, s] = template[min(max(s - band, 0), n_positions - 1), c]
    penalties = np.empty(MOST_ADVANCE + 1)
    for advance in range(len(penalties)):
        slope = advance / POSITIONS_PER_BIN
        penalties[advance] = SHARE_OF_PENALTY * problem.penalty * (slope - 1) ** 2 * slope / n_bins
    projector = _projector(basis, template, problem.weights.sum() * n_bins)
    scores = np.empty((len(values), len(basis)))
    fill_path_scores(binned, masses, padded, band, penalties, projector, scores)
    return scores


@kernel()
def _projector(basis: Floats, template: Floats, weight: float) -> Floats:
    """Return the (nodes, functions) matrix that fits the basis to shifts by least squares.

    A path is arbitrary where the template is flat, so those nodes count for less.
    """
    n_scores, n_nodes, _ = basis.shape
    steepness = np.zeros(n_nodes)
    for j in range(n_nodes):
        left, right = max(j - 1, 0), min(j + 1, n_nodes - 1)
        for c in range(template.shape[1]):
            rise = template[right * POSITIONS_PER_BIN, c] - template[left * POSITIONS_PER_BIN, c]
            steepness[j] += (rise / (right - left)) ** 2
    floor = 0.3 * steepness.sum() / n_nodes
    projector, normal = np.empty((n_nodes, n_scores)), np.zeros((n_scores, n_scores))
    for p in range(n_scores):
        normal[p, p] = DAMPING
        for j in range(n_nodes):
            projector[j, p] = basis[p, j, 0] * (steepness[j] + floor) * weight
            for q in range(n_scores):
                normal[p, q] += projector[j, p] * basis[q, j, 0]
    for j in range(n_nodes):
        solve_in_place(normal.copy(), projector[j])
    return projector


@kernel("contract")
def _fill_table(
    binned: Floats, masses: Floats, template: Floats, band: int, penalties: Floats, table: Floats
) -> None:
    """Find the least cost of reaching each offset in the band at each node."""
    n_nodes, n_states = binned.shape
    size, template_size = 0.0, 0.0
    for j in range(n_nodes):
        for c in range(n_states):
            size += masses[j] * binned[j, c] ** 2
            template_size += masses[j] * template[c, band + j * POSITIONS_PER_BIN] ** 2
    gain = np.sqrt(template_size / size) if size > 0 else 1.0  # warps barely change this ratio
    width, first = np.uint64(2 * band + 1), np.uint64(MOST_ADVANCE)
    row = np.empty(width)  # apart from the table, so that the loop is vectorised
    for j in range(1, n_nodes):
        for s in range(width):
            least = FAR
            for advance in range(1, MOST_ADVANCE + 1):
                before = s + np.uint64(MOST_ADVANCE + POSITIONS_PER_BIN - advance)
                total = table[j - 1, before] + penalties[advance]
                least = total if total < least else least
            row[s] = least
        for s in range(width):
            table[j, first + s] = row[s]
        for c in range(n_states):
            value, mass, start = gain * binned[j, c], masses[j], np.uint64(j * POSITIONS_PER_BIN)
            for s in range(width):
                table[j, first + s] += mass * (value - template[c, start + s]) ** 2


@kernel()
def _trace_shifts(
    table: Floats, band: int, penalties: Floats, path: Floats, shifts: Floats
) -> None:
    """Walk the best path back, and invert it into ``h(t) - t`` at the nodes."""
    n_bins, state = len(table) - 1, MOST_ADVANCE + band
    for j in range(n_bins, 0, -1):
        path[j] = j + (state - MOST_ADVANCE - band) / POSITIONS_PER_BIN
        chosen, least = POSITIONS_PER_BIN, table[j - 1, state] + penalties[POSITIONS_PER_BIN]
        for advance in range(1, MOST_ADVANCE + 1):
            total = (
                table[j - 1, np.uint64(state + POSITIONS_PER_BIN - advance)] + penalties[advance]
            )
            if total * (1 + 1e-9) < least:  # rounding must not decide a tie
                chosen, least = advance, total
        state += POSITIONS_PER_BIN - chosen
    path[0], j = 0.0, 0
    for k in range(n_bins + 1):
        while j < n_bins - 1 and path[j + 1] <= k:
            j += 1
        shifts[k] = (j + (k - path[j]) / (path[j + 1] - path[j]) - k) / n_bins


@kernel()
def fill_path_scores(
    binned: Floats,
    masses: Floats,
    template: Floats,
    band: int,
    penalties: Floats,
    projector: Floats,
    scores: Floats,
) -> None:
    """Find each curve's path, and project its shifts at the nodes onto a basis.

    `binned` holds the curves' means at the nodes, and `masses` their weights. `template` is
    (coordinates, positions), padded by `band` positions on each side. `penalties` has one for
    each advance, and `projector` is (nodes, basis functions).
    """
    n_nodes = len(projector)
    path, shifts = np.empty(n_nodes), np.empty(n_nodes)
    table = np.empty((n_nodes, 2 * (band + MOST_ADVANCE) + 1))
    table.fill(FAR)
    table[0, MOST_ADVANCE + band] = 0.0
    for i in range(len(binned)):
        _fill_table(binned[i], masses, template, band, penalties, table)
        _trace_shifts(table, band, penalties, path, shifts)
        for p in range(projector.shape[1]):
            scores[i, p] = 0.0
            for k in range(n_nodes):
                scores[i, p] += projector[k, p] * shifts[k]
