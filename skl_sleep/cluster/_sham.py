"""Curves with the levels and bouts of real nights, and no timing in common."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from .._core.observed import cell_edges
from .._core.record import NightFacts
from .._core.unwrap import CurvesLike, unwrap
from .._utils.types import Seed, Spans


def sham_curves(X: CurvesLike, *, random_state: Seed = None) -> Any:
    """Rotate each night in time by a random amount, so that what leaves its end enters its start.

    The nights keep their levels and bouts, and lose the timing that they shared. Whatever a
    clustering or an alignment also achieves on these curves is no evidence of shared timing.
    Clusters that differ in level survive.

    Parameters
    ----------
    X : FDataGrid or array-like of shape (n_nights, n_points)
        Curves on an even grid. A night's states move together, and so do its holes; NaN before its
        first value and after its last stays in place. Rotate before smoothing where you can,
        since a smooth curve gets a jump where its ends meet.
    random_state : int or RandomState, optional
        Seeds the rotations.

    Returns
    -------
    sham : FDataGrid or ndarray of shape (n_nights, n_points)
        With the names and the grid of `X`.

    Examples
    --------
    >>> sham_curves([[1, 2, 3, 4], [1, 2, 3, np.nan]], random_state=0)
    array([[ 3.,  4.,  1.,  2.],
           [ 2.,  3.,  1., nan]])
    """
    curves = unwrap(X, allow_nan=True, keep_float32=True)
    turns = check_random_state(random_state).random_sample(len(curves))
    values, nights, edges = curves.values.copy(), list(curves.facts), cell_edges(curves)
    for night, turn in enumerate(turns):
        present = np.flatnonzero(~np.isnan(values[night]).all(axis=1))
        if len(present):
            start, stop = present[0], present[-1] + 1
            shift = int(turn * (stop - start))
            values[night, start:stop] = np.roll(values[night, start:stop], shift, axis=0)
            nights[night] = _rotated(nights[night], *edges[[start, stop - shift, stop]].tolist())
    return curves.like(values).noting(nights=tuple(nights)).wrap()


def _rotated(facts: NightFacts, start: float, cut: float, stop: float) -> NightFacts:
    """Move a night's observed stretches with its values: the part after `cut` comes first."""

    def rotate(spans: Spans | None) -> Spans | None:
        return spans and tuple(
            (max(first, low) + shift, min(last, high) + shift)
            for low, high, shift in ((cut, stop, start - cut), (start, cut, stop - cut))
            for first, last in spans
            if max(first, low) < min(last, high)
        )

    if facts.observed is None:
        return facts
    return replace(
        facts,
        length=max(facts.length, stop),
        observed=rotate(facts.observed),
        observed_after_warping=rotate(facts.observed_after_warping),
    )
