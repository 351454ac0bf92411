"""Averaging a night's values over other windows of time than its own."""

import numpy as np
from scipy.sparse import csr_array

from .record import Spans
from .types import Floats

_ROUNDING = 1e-6  # of a window: two edges this close are the same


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
