"""Small helpers for arrays: shared arithmetic, runs and windows of time, and means over bins."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from .types import Bools, Floats, Ints, Spans

_ROUNDING = 1e-6  # of a step: a time on a boundary, but for rounding, is on it


def trapezoid_weights(n_points: int, step: float | None = None) -> Floats:
    """Weigh even grid points so that a weighted sum is an integral, by default over [0, 1]."""
    weights = np.full(n_points, 1 / (n_points - 1) if step is None else step)
    weights[0] = weights[-1] = weights[0] / 2
    return weights


def elbow(x: ArrayLike, y: ArrayLike) -> int:
    """Find the index of the point farthest from the chord between the first and the last."""
    x, y = np.asarray(x, dtype=np.float64), np.asarray(y, dtype=np.float64)
    return int(np.abs((y - y[0]) * (x[-1] - x[0]) - (x - x[0]) * (y[-1] - y[0])).argmax())


def principal_axis(deviations: Floats) -> Floats:
    """Find the direction in which rows lie farthest from 0. Its largest entry is positive."""
    axis = np.linalg.eigh(deviations.T @ deviations)[1][:, -1]
    return axis * np.sign(axis[np.abs(axis).argmax()])


def equal_parts(values: Floats, n_parts: int) -> Ints:
    """Label values by their rank, from 0 for the lowest part. The parts are of equal size."""
    labels = np.empty(len(values), dtype=np.intp)
    labels[np.argsort(values, kind="stable")] = np.arange(len(values)) * n_parts // len(values)
    return labels


def spread(rows: Ints, size: int) -> Ints:
    """Keep at most `size` of the row numbers, evenly spaced."""
    return rows if len(rows) <= size else rows[np.arange(size) * len(rows) // max(size, 1)]


def count_steps(duration: float, step: float) -> int:
    """Count the whole steps that fit into `duration`."""
    return max(0, int(duration / step + _ROUNDING))


def find_runs(flags: Bools) -> Ints:
    """List the runs of True as rows of (start, stop)."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def runs_with_peak(flags: Bools, peaks: Bools) -> Bools:
    """Keep those runs of `flags` that hold one of `peaks`."""
    flagged = np.flatnonzero(flags)
    run = np.cumsum(np.diff(flagged, prepend=-1) > 1)
    kept = np.zeros_like(flags)
    kept[flagged] = np.bincount(run, weights=peaks[flagged])[run] > 0
    return kept


def touched_windows(marks: Floats, window: float, n_windows: int) -> Bools:
    """Tell which windows overlap a mark. `marks` are rows that start with (onset, duration)."""
    first = np.floor(marks[:, 0] / window + _ROUNDING)
    stop = np.maximum(np.ceil((marks[:, 0] + marks[:, 1]) / window - _ROUNDING), first + 1)
    opened, closed = (
        np.bincount(edge.clip(0, n_windows).astype(np.intp), minlength=n_windows + 1)
        for edge in (first, stop)
    )
    return np.cumsum(opened - closed)[:-1] > 0


def highest_classes(marks: Floats, window: float, n_windows: int) -> Floats:
    """Give each window the highest class among the rows of (onset, duration, class) in it."""
    classes = np.zeros(n_windows)
    for level in np.unique(marks[:, 2]):
        classes[touched_windows(marks[marks[:, 2] == level], window, n_windows)] = level
    return classes


def interpolate(values: Floats, grid: Floats, times: Floats) -> Floats:
    """Read `values`, whose last axes are (points, states), at other times along straight lines.

    Beside a hole, the nearer point decides. Outside the grid, its first or last point does.
    """
    positions = np.interp(times, grid, np.arange(len(grid)))
    left = np.minimum(positions.astype(int), len(grid) - 2)
    share = (positions - left)[:, None]
    between = (1 - share) * values.take(left, axis=-2) + share * values.take(left + 1, axis=-2)
    return np.where(np.isnan(between), values.take(positions.round().astype(int), axis=-2), between)


def rebin(
    values: Floats,
    edges: Floats,
    new_edges: Floats,
    *,
    min_share: float = 0.0,
    within: Spans | None = None,
) -> Floats:
    """Average `values`, of shape (windows, states), between each pair of `new_edges`.

    Row ``i`` holds from ``edges[i]`` to ``edges[i + 1]``, and counts by the time that it shares
    with a new window. NaN is skipped. A new window is NaN unless over `min_share` of it has values.
    If stretches of time are given as `within`, the time outside them is skipped too.
    """
    ends = np.ravel(within or ())
    cuts = np.unique(np.concatenate([edges, new_edges, ends]))
    cuts = cuts[(cuts >= max(edges[0], new_edges[0])) & (cuts <= min(edges[-1], new_edges[-1]))]
    new, old = (np.searchsorted(own, cuts[:-1], side="right") - 1 for own in (new_edges, edges))
    shares = np.diff(cuts) / np.diff(new_edges)[new]
    if within is not None:  # inside a stretch, an odd number of starts and stops lie behind
        shares *= np.searchsorted(ends, cuts[:-1], side="right") % 2
    weights = csr_array((shares, (new, old)), shape=(len(new_edges) - 1, len(values)))
    seen = ~np.isnan(values)
    sums, covered = weights @ np.where(seen, values, 0.0), weights @ (1.0 * seen)
    return sums / np.where(covered > min_share + _ROUNDING, covered, np.nan)
