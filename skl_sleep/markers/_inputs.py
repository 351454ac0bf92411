"""Checks of the probability curves that markers are computed from."""

import numpy as np
from sklearn.base import BaseEstimator

from .._core.observed import observed_shares
from .._core.types import Bools, Floats
from .._core.unwrap import Curves, CurvesLike, unwrap


def unwrap_probabilities(
    X: CurvesLike, estimator: BaseEstimator, epoch: float, *, reset: bool
) -> Curves:
    """Unwrap curves that are not negative, have times in seconds, and have a value each night."""
    curves = unwrap(X, estimator, reset=reset, allow_nan=True, keep_float32=True)
    if curves.is_grid and (span := curves.step * len(curves.grid)) <= epoch:
        raise ValueError(
            f"The grid of X spans {span:g} s, no more than one epoch of {epoch:g} s. Its times "
            "must be in seconds."
        )
    for index, night in enumerate(curves.values):
        if (night < -1e-6).any():
            raise ValueError(
                f"Negative values in data: {curves.night(index)} does not hold probabilities."
            )
        if not observed_shares(curves, index).any():
            raise ValueError(
                f"Nothing was observed in {curves.night(index)}. Leave it out, for example with "
                "skl_sleep.curves.drop_short_nights(X)."
            )
    return curves


def observed_night(curves: Curves, night: int) -> Floats:
    """Return a night in float64, with NaN in all states where one is missing or was filled in."""
    seen = observed_shares(curves, night) > 0
    return np.where(seen[:, None], curves.values[night].clip(0), np.nan).astype(np.float64)


def are_smoothed(curves: Curves) -> Bools:
    """Tell which nights have been through a smoother, which notes their observed time."""
    return np.array([facts.observed is not None for facts in curves.facts])


def wake_position(labels: list[str]) -> int | None:
    """Find the wake state among the coordinates."""
    return next((i for i, label in enumerate(labels) if label.upper() in ("W", "WAKE")), None)
