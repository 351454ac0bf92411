"""Telling which curves are probabilities, and keeping the sum of a night's states at 1."""

import numpy as np

from .._core.unwrap import Curves
from .._utils.messages import first_few
from .._utils.types import Bools, Floats

_ROUNDING = 1e-5  # by which a sum of float32 probabilities may pass 0 or 1
# Probabilities that were rounded for a file miss a sum of 1 by this much at one time, and by far
# less on average. A rare state that was left out lowers the average too.
_SUM_SLACK, _MEAN_SUM_SLACK = 0.05, 0.01


def are_probabilities(curves: Floats) -> Bools:
    """Tell for each curve, along the last axis, whether its observed values lie in [0, 1]."""
    least, most = np.fmin.reduce(curves, axis=-1), np.fmax.reduce(curves, axis=-1)
    return ~((least < -_ROUNDING) | (most > 1 + _ROUNDING))


def sums_to_one(curves: Floats) -> Bools:
    """Tell for each night of (states, nights, times) whether its states sum to 1 where observed."""
    errors = curves.sum(axis=0) - 1
    n_observed = np.count_nonzero(~np.isnan(errors), axis=1)
    return (
        (len(curves) > 1)
        & are_probabilities(curves).all(axis=0)
        & ~(np.abs(errors) > _SUM_SLACK).any(axis=1)
        & (np.abs(np.nansum(errors, axis=1)) < _MEAN_SUM_SLACK * n_observed)
    )


def as_shares(curves: Floats) -> Floats:
    """Divide states, along the first axis, by their sum. States that are all 0 get equal shares."""
    positive = curves.clip(min=1e-12)
    return positive / positive.sum(axis=0)


def without_excess(curves: Floats) -> Floats:
    """Lower states, along the first axis, by one amount until they sum to at most 1.

    No state falls below 0. This gives the nearest such point (Euclidean projection).
    """
    ranked = np.sort(curves, axis=0)[::-1]
    counts = np.arange(1, len(curves) + 1).reshape(-1, *[1] * (curves.ndim - 1))
    amount = ((ranked.cumsum(axis=0) - 1) / counts).max(axis=0)
    return (curves - amount.clip(min=0)).clip(min=0)


def check_sums(binned: Floats, curves: Curves) -> None:
    """Refuse states, binned as (coordinates, nights, bins), that do not make up a whole."""
    sums = binned.sum(axis=0)
    if len(wrong := np.argwhere(np.abs(sums - 1) > _SUM_SLACK)):
        night, point = wrong[0]
        raise ValueError(
            f"sum_to_one=True needs states that sum to 1, but {first_few(curves.state_labels)} sum "
            f"to {sums[night, point]:.2f} in {curves.night(night)}. Smooth all the states, and "
            "pick some afterwards with select_states."
        )
