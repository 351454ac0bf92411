"""Piecewise linear warps by dynamic programming, for elastic and pairwise registration.

A path is the inverse of a warp: at evenly spaced knots of a curve's own time, it holds the
matching times of the reference. Curves are first averaged into a fixed number of cells, so that
the search costs the same on any grid.

Both are sampled in the same number of cells. The curve is cut into segments of ``LENGTH`` cells,
and each is laid on a stretch of the reference that is a whole number of cells long: its rise.
The lanes hold neighbouring ends of that stretch.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._compute.compiling import helper, kernel
from .._compute.lanes import N_LANES, first_lane, lesser, load, repeat, store
from .._utils.types import Floats, Ints
from ._warps import compose, for_kernel, identity, invert, tent_means

# Where curves are flat, all paths fit alike. This much of a penalty on slopes keeps them straight.
_TIE_BREAK = 1e-3
_FEW_CURVES, _MOST_CURVES_PER_TASK = 8, 32

LENGTH = 8
LEAST_RISE, MOST_RISE = LENGTH // 4, LENGTH * 4
_N_PHASES = 2 * LENGTH


@dataclass(frozen=True)
class Lattice:
    """The paths that may be taken, and what they cost."""

    weights: Floats  # (cells,): how much of each cell was observed
    max_shift: float
    elastic: bool = False  # the reference is an SRSF, whose height follows the path's slope
    slope_penalty: float = 0.0
    shift_penalty: float = 0.0

    def match(self, reference: Floats, curves: Floats) -> tuple[Floats, Floats]:
        """Find each curve's best path, and its cost with the penalties."""
        n_cells = len(self.weights)
        ends = np.empty((len(curves), n_cells // LENGTH + 1), dtype=np.int64)
        costs = np.empty(len(curves))
        fill_paths(for_kernel(reference), for_kernel(curves), *self._cost_tables, ends, costs)
        if not np.isfinite(costs).all():
            raise ValueError("The curves are too large or too small to compare: rescale them.")
        return ends / n_cells, costs

    def penalties(self, paths: Floats) -> Floats:
        """Compute each path's penalty for its slopes and its shifts."""
        n_segments = paths.shape[-1] - 1
        stretches = np.square(1 - np.sqrt(np.diff(paths) * n_segments)).sum(axis=-1)
        shifts = np.square(paths - np.linspace(0, 1, n_segments + 1)).sum(axis=-1)
        return (self.slope_penalty * stretches + self.shift_penalty * shifts) / n_segments

    @cached_property
    def _cost_tables(self) -> tuple[Floats, Floats, Floats, Floats]:
        n_cells = len(self.weights)
        roots = np.sqrt(np.arange(MOST_RISE + 1) / LENGTH)
        shifts = np.arange(int(self.max_shift * n_cells) + 1) / n_cells
        return (
            self.weights / n_cells,
            roots if self.elastic else np.ones(len(roots)),
            (self.slope_penalty + _TIE_BREAK) * ((1 - roots) ** 2 * LENGTH / n_cells),
            self.shift_penalty * (shifts**2 * LENGTH / n_cells),
        )


def split_into_tasks(curves: Floats) -> list[Floats]:
    """Cut curves into an even number of tasks of about one size, whatever the number of threads."""
    n_tasks = 2 * math.ceil(len(curves) / (2 * _MOST_CURVES_PER_TASK))
    return np.array_split(curves, n_tasks if len(curves) > _FEW_CURVES else 1)


def paths_to_warps(paths: Floats, n_points: int) -> Floats:
    """Invert paths, on an even grid."""
    return invert(compose(paths[:, :, None], identity(len(paths), n_points))[:, :, 0])


def average_into_cells(
    values: Floats, mask: Floats, n_cells: int, *, reach: float = 0.0, between: bool = False
) -> tuple[Floats, Floats]:
    """Average the unmasked values around each cell, and say how much of it they cover.

    The weights fall linearly to 0 over `reach`, and at least over a cell and a grid step. With
    `between`, values lie between the grid points, as differences do.
    """
    n_values = values.shape[1]
    n_steps = n_values if between else n_values - 1
    centres = (np.arange(n_cells) + 0.5) / n_cells * n_steps - between / 2
    reach = max(reach * n_steps, 1, n_steps / n_cells)
    means, unmasked = tent_means(values, mask, centres, reach)
    _, whole = tent_means(values[:0], np.ones(n_values), centres, reach)
    return means, unmasked / whole


def fill_paths(
    reference: Floats,
    curves: Floats,
    weights: Floats,
    gains: Floats,
    rise_costs: Floats,
    shift_costs: Floats,
    paths: Ints,
    costs: Floats,
) -> None:
    """Find where on the reference each segment of each curve ends, and what the path costs.

    `reference` is (cells, coordinates) and `curves` (curves, cells, coordinates). A path pays the
    squared differences times the cells' `weights`, with the reference multiplied by
    ``gains[rise]``; ``rise_costs[rise]`` for each segment; and ``shift_costs[shift]`` for each
    end. Shifts beyond that array are forbidden.
    """
    n_cells, n_segments = len(reference), paths.shape[1] - 1
    # A row of the table holds the least cost of each end, with room to read past both sides.
    table = np.empty((n_segments + 1, MOST_RISE + n_cells + N_LANES))
    phases = np.zeros(reference.shape[1] * _N_PHASES * table.shape[1])
    starts = np.empty((MOST_RISE + 1, reference.shape[1], LENGTH), np.int64)
    _interpolate(reference, table.shape[1], phases, starts)
    _fill_paths(
        curves, (weights, phases, starts, gains), rise_costs, shift_costs, table, paths, costs
    )


@kernel()
def _fill_paths(
    curves: Floats,
    shared: tuple,
    rise_costs: Floats,
    shift_costs: Floats,
    table: Floats,
    paths: Ints,
    costs: Floats,
) -> None:
    weights, phases, starts, gains = shared
    for i in range(len(curves)):
        pair = (curves[i], weights, phases, starts, gains)
        _fill_table(pair, rise_costs, shift_costs, table)
        _trace_back(pair, rise_costs, table, paths[i])
        costs[i] = table[-1, MOST_RISE + curves.shape[1]]


@kernel()
def _interpolate(reference: Floats, width: int, phases: Floats, starts: Ints) -> None:
    """Interpolate the reference at each fraction of a cell that a curve's cell can fall on.

    Cell s of a segment with a given rise and end then meets ``phases[starts[rise, c, s] + end]``.
    """
    n_cells, n_coordinates = reference.shape
    for c in range(n_coordinates):
        for phase in range(_N_PHASES):
            row = (c * _N_PHASES + phase) * width + MOST_RISE
            side, share = (1 if phase > LENGTH else -1), abs(phase - LENGTH) / _N_PHASES
            for cell in range(n_cells):
                here, beside = reference[cell, c], min(max(cell + side, 0), n_cells - 1)
                phases[row + cell] = here + share * (reference[beside, c] - here)
        for rise in range(MOST_RISE + 1):
            for s in range(LENGTH):
                cell, phase = divmod((2 * s + 1) * rise, _N_PHASES)
                starts[rise, c, s] = (c * _N_PHASES + phase) * width + MOST_RISE + cell - rise


@helper()
def _fill_table(pair: tuple, rise_costs: Floats, shift_costs: Floats, table: Floats) -> None:
    n_cells, band = (len(table) - 1) * LENGTH, len(shift_costs) - 1
    table.fill(np.inf)
    table[0, MOST_RISE] = 0.0
    for k in range(1, len(table)):
        before, row, n_left = table[k - 1], table[k], len(table) - 1 - k
        low = max(k * LENGTH - band, k * LEAST_RISE, n_cells - n_left * MOST_RISE)
        high = min(k * LENGTH + band, k * MOST_RISE, n_cells - n_left * LEAST_RISE)
        for end in range(low, high + 1, N_LANES):
            best = repeat(np.inf)
            for rise in range(LEAST_RISE, MOST_RISE + 1):
                so_far = load(before, MOST_RISE + end - rise) + repeat(rise_costs[rise])
                best = lesser(best, so_far + _misfit(pair, k - 1, rise, end))
            store(row, MOST_RISE + end, best)
        for end in range(low, high + 1):
            row[MOST_RISE + end] += shift_costs[abs(end - k * LENGTH)]
        for end in range(high + 1, high + N_LANES):
            row[MOST_RISE + end] = np.inf


@helper()
def _trace_back(pair: tuple, rise_costs: Floats, table: Floats, path: Ints) -> None:
    """Work out each step of the best path again, which is cheaper than noting all steps."""
    path[-1] = (len(path) - 1) * LENGTH
    for k in range(len(path) - 2, -1, -1):
        end, least, chosen = path[k + 1], np.inf, 0
        for rise in range(LEAST_RISE, MOST_RISE + 1):
            cost = table[k, MOST_RISE + end - rise] + rise_costs[rise]
            if cost <= table[k + 1, MOST_RISE + end] * (1 + 1e-9):
                cost += first_lane(_misfit(pair, k, rise, end))
                if cost < least * (1 - 1e-11):  # rounding must not decide a tie
                    least, chosen = cost, rise
        path[k] = end - chosen


@helper()
def _misfit(pair: tuple, segment: int, rise: int, end: int) -> Floats:
    curve, weights, phases, starts, gains = pair
    gain, total = repeat(gains[rise]), repeat(0.0)
    for c in range(curve.shape[1]):
        for s in range(LENGTH):
            cell = np.uint64(segment * LENGTH + s)
            gap = repeat(curve[cell, c]) - gain * load(phases, starts[rise, c, s] + end)
            total = total + repeat(weights[cell]) * gap * gap
    return total


@kernel()
def add_aligned_srsfs(srsfs: Floats, paths: Floats, total: Floats, total_warp: Floats) -> None:
    """Add up ``q(h) sqrt(h')`` in the cells, and the warps ``h`` at the cells' edges."""
    n_cells = len(total)
    for i in range(len(srsfs)):
        for k in range(paths.shape[1] - 1):
            start, stop = round(paths[i, k] * n_cells), round(paths[i, k + 1] * n_cells)
            slope = LENGTH / (stop - start)
            gain = np.sqrt(slope)
            for cell in range(start, stop):
                edge = k * LENGTH + (cell + 1 - start) * slope
                total_warp[cell + 1] += edge / n_cells
                position = min(max(edge - slope / 2 - 0.5, 0.0), n_cells - 1.0)
                left = min(int(position), n_cells - 2)
                for c in range(total.shape[1]):
                    change = srsfs[i, left + 1, c] - srsfs[i, left, c]
                    total[cell, c] += gain * (srsfs[i, left, c] + (position - left) * change)
