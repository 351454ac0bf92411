"""A coarse dynamic-programming path, from which the fit of a smooth warp can start.

The curve is averaged around evenly spaced nodes. From one node to the next, the path advances
along the template by a whole number of positions.
"""

from functools import lru_cache

import numpy as np

from .._compute.compiling import helper, kernel
from .._utils.types import Floats
from ._smtw_kernels import DAMPING, WarpProblem, solve_in_place
from ._warps import tent_means

N_BINS = 40  # about ten minutes each in a whole night
POSITIONS_PER_BIN = 4
MOST_ADVANCE = 14  # so slopes run from 0.29 to 4; a narrower range slips cycles in strong warps
# At the full penalty, the path would rather match the wrong sleep cycle than follow a strong warp.
SHARE_OF_PENALTY = 0.25
FAR = 1e30

_SLOPES = np.arange(MOST_ADVANCE + 1) / POSITIONS_PER_BIN
_ROUGHNESS = (_SLOPES - 1) ** 2 * _SLOPES


def path_scores(problem: WarpProblem, values: Floats) -> Floats:
    """Return the scores of the warp that is nearest to each curve's best path."""
    width, nodes, positions, evenly = _layout(len(problem.template))
    n_bins, n_scores = len(nodes) - 1, len(problem.basis)
    binned, masses = tent_means(values, problem.weights, nodes, width)
    basis = tent_means(problem.basis[:, :, None], evenly, nodes, width)[0]
    template = tent_means(problem.template[None], evenly, positions, width)[0][0]

    projector, room = np.empty((n_bins + 1, n_scores)), np.zeros((2, n_scores, n_scores))
    weight = np.add.reduce(problem.weights) * n_bins
    _fill_projector(basis, template, weight, np.empty(n_bins + 1), room, projector)
    band = int(problem.max_shift * n_bins * POSITIONS_PER_BIN)
    padded = template.T.take(np.arange(-band, len(template) + band), axis=1, mode="clip")
    penalties = SHARE_OF_PENALTY * problem.penalty / n_bins * _ROUGHNESS
    return project_best_paths(binned, masses, padded, band, penalties, projector)


@lru_cache(maxsize=4)
def _layout(n_points: int) -> tuple[float, Floats, Floats, Floats]:
    """Return a bin's width, the nodes and the positions, in grid points, and even weights."""
    n_bins = min(N_BINS, n_points - 1)
    width = (n_points - 1) / n_bins
    positions = np.arange(n_bins * POSITIONS_PER_BIN + 1) * (width / POSITIONS_PER_BIN)
    return width, np.arange(n_bins + 1) * width, positions, np.ones(n_points)


@kernel()
def _fill_projector(
    basis: Floats,
    template: Floats,
    weight: float,
    steepness: Floats,
    room: Floats,
    projector: Floats,
) -> None:
    """Find the (nodes, functions) matrix that fits the basis to shifts by least squares.

    A path is arbitrary where the template is flat, so those nodes count for less. `room` comes as
    zeros.
    """
    n_scores, n_nodes, _ = basis.shape
    normal, system, floor = room[0], room[1], 0.0
    for j in range(n_nodes):
        left, right, steepness[j] = j - (j > 0), j + (j < n_nodes - 1), 0.0
        for c in range(template.shape[1]):
            rise = template[right * POSITIONS_PER_BIN, c] - template[left * POSITIONS_PER_BIN, c]
            steepness[j] += (rise / (right - left)) ** 2
        floor += 0.3 * steepness[j] / n_nodes
    for p in range(n_scores):
        normal[p, p] = DAMPING
        for j in range(n_nodes):
            projector[j, p] = basis[p, j, 0] * (steepness[j] + floor) * weight
            for q in range(n_scores):
                normal[p, q] += projector[j, p] * basis[q, j, 0]
    for j in range(n_nodes):
        for p in range(n_scores):
            for q in range(n_scores):
                system[p, q] = normal[p, q]
        solve_in_place(system, projector[j])


@helper("contract")
def _fill_table(
    binned: Floats,
    masses: Floats,
    template: Floats,
    band: int,
    penalties: Floats,
    row: Floats,
    table: Floats,
) -> None:
    """Find the least cost of reaching each offset in the band at each node.

    A `row` is worked out apart from the table, so that its loop is vectorised.
    """
    n_nodes, n_states = binned.shape
    size, template_size = 0.0, 0.0
    for j in range(n_nodes):
        for c in range(n_states):
            size += masses[j] * binned[j, c] ** 2
            template_size += masses[j] * template[c, band + j * POSITIONS_PER_BIN] ** 2
    gain = np.sqrt(template_size / size) if size > 0 else 1.0  # warps barely change this ratio
    width, first = np.uint64(2 * band + 1), np.uint64(MOST_ADVANCE)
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


@helper()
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


def project_best_paths(
    binned: Floats,
    masses: Floats,
    template: Floats,
    band: int,
    penalties: Floats,
    projector: Floats,
) -> Floats:
    """Find each curve's path, and project its shifts at the nodes onto a basis.

    `binned` holds the curves' means at the nodes, and `masses` their weights. `template` is
    (coordinates, positions), padded by `band` positions on each side. `penalties` has one for
    each advance, and `projector` is (nodes, basis functions).
    """
    n_nodes, n_scores = projector.shape
    table = np.empty((n_nodes, 2 * (band + MOST_ADVANCE) + 1))
    table.fill(FAR)
    table[0, MOST_ADVANCE + band] = 0.0
    room = table, np.empty(2 * band + 1), np.empty(n_nodes), np.empty(n_nodes)
    scores = np.zeros((len(binned), n_scores))
    _add_scores(binned, masses, template, band, penalties, projector, room, scores)
    return scores


@kernel()
def _add_scores(
    binned: Floats,
    masses: Floats,
    template: Floats,
    band: int,
    penalties: Floats,
    projector: Floats,
    room: tuple[Floats, ...],
    scores: Floats,
) -> None:
    table, row, path, shifts = room
    for i in range(len(binned)):
        _fill_table(binned[i], masses, template, band, penalties, row, table)
        _trace_shifts(table, band, penalties, path, shifts)
        for p in range(projector.shape[1]):
            for k in range(len(shifts)):
                scores[i, p] += projector[k, p] * shifts[k]
