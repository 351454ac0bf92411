"""Checks for nights that a smoother's interval fits badly."""

import numpy as np

from .._core.messages import first_few, warn
from .._core.observed import cell_edges, observed_shares
from .._core.types import Floats
from .._core.unwrap import Curves
from ..exceptions import InventedTimeWarning
from ._bins import Bins

_MOST_PREDICTED = 1 / 2  # of the interval
_MOST_CUT = 1 / 2  # of a night's observed time
_MOST_COLUMNS_OF_NO_NIGHT = 3  # scikit-learn's checks pass such arrays, with rows of mostly NaN


def refuse_predicted_nights(curves: Curves, bins: Bins, *, is_automatic: bool = False) -> None:
    """Refuse the nights that were not observed over most of the interval.

    `is_automatic` says that the interval is the median length of these same nights.
    """
    if not curves.is_grid and len(curves.grid) <= _MOST_COLUMNS_OF_NO_NIGHT:
        return
    inside, _ = _observed_time(curves, bins)
    if listed := _worst_first(curves, 1 - inside / bins.duration, _MOST_PREDICTED):
        arguments = "X" if is_automatic else f"X, duration={bins.duration:g}"
        raise ValueError(
            f"Over half of the smoothed curve would be predicted, not observed, in {listed}. "
            f"Leave such nights out with skl_sleep.curves.drop_short_nights({arguments}), or fit "
            f"with a duration under {bins.duration:g}."
        )


def warn_of_cut_time(curves: Curves, bins: Bins) -> None:
    """Name the nights that were mostly observed outside an interval that was chosen for them."""
    inside, total = _observed_time(curves, bins)
    cut = 1 - np.divide(inside, total, out=np.ones_like(total), where=total > 0)
    if listed := _worst_first(curves, cut, _MOST_CUT):
        warn(
            f"duration='auto' is {bins.duration:g}, the median length of the training nights, "
            f"which cuts away most of {listed}. Set duration, or smooth naps and whole nights "
            "separately.",
            InventedTimeWarning,
        )


def _observed_time(curves: Curves, bins: Bins) -> tuple[Floats, Floats]:
    """Return each night's observed time within the bins, and in all."""
    edges = cell_edges(curves)
    widths = np.diff([edges.clip(bins.start, bins.start + bins.duration), edges])
    times = np.array([widths @ observed_shares(curves, night) for night in range(len(curves))])
    return times[:, 0], times[:, 1]


def _worst_first(curves: Curves, shares: Floats, limit: float) -> str:
    order = np.argsort(-shares, kind="stable")
    over = order[shares[order] > limit + 1e-6]
    return first_few([f"{curves.night(night)} ({shares[night]:.0%})" for night in over])
