"""How far warps bend time."""

import numpy as np
import pandas as pd

from .._core.estimator import night_index
from .._core.record import CYCLE_STEP
from .._core.unwrap import Curves, CurvesLike, unwrap
from .._utils.arrays import trapezoid_weights
from .._utils.types import Floats
from ..exceptions import InputError


def warp_distortion(warping: CurvesLike) -> pd.DataFrame:
    """Measure how far each warp moves and stretches time.

    Parameters
    ----------
    warping : FDataGrid or array-like of shape (n_curves, n_points)
        Warps ``h(t)``, such as an estimator's ``warping_``. Each increases strictly and keeps
        the ends of its grid, which for a plain array runs from 0 to 1.

    Returns
    -------
    distortion : DataFrame
        A row per warp. ``rms_shift`` and ``max_shift`` are the root mean square and the maximum
        of ``abs(h(t) - t)``, as fractions of the interval. ``min_slope`` and ``max_slope`` are
        the extremes of ``h'(t)``; at 0.5, ten minutes of the night fill twenty after alignment.

    Examples
    --------
    >>> warp_distortion([[0, 0.5, 1], [0, 0.25, 1]]).round(2)
       rms_shift  max_shift  min_slope  max_slope
    0       0.00       0.00        1.0        1.0
    1       0.18       0.25        0.5        1.5
    """
    warps = unwrap(warping, allow_nan=True)
    if warps.record.warping[-1:] == (CYCLE_STEP,):
        raise InputError(
            "The warps of CycleRegistration do not keep the ends of an interval, so these measures "
            "do not apply.",
            advice="Compare the periods' lengths in sleep_cycles with those in boundaries_.",
            argument="warping",
        )
    return pd.DataFrame(measure_warps(unit_warps(warps)), index=night_index(warping))


def measure_warps(warps: Floats) -> dict[str, Floats]:
    """Compute the columns of :func:`warp_distortion` for warps of the unit interval."""
    n_points = warps.shape[1]
    shifts, slopes = warps - np.linspace(0, 1, n_points), np.diff(warps) * (n_points - 1)
    return {
        "rms_shift": np.sqrt(np.square(shifts) @ trapezoid_weights(n_points)),
        "max_shift": np.abs(shifts).max(axis=1),
        "min_slope": slopes.min(axis=1),
        "max_slope": slopes.max(axis=1),
    }


def unit_warps(curves: Curves) -> Floats:
    """Check that the user's curves are warps, and scale them to the unit interval."""
    if len(curves.states) != 1:
        raise ValueError(
            f"warping must have one coordinate, got {curves.state_labels}: pick one with "
            "select_states."
        )
    start, end = curves.grid[[0, -1]]
    warps = (curves.values[:, :, 0] - start) / (end - start)
    valid = (np.abs(warps[:, [0, -1]] - [0, 1]) < 1e-6).all(axis=1)
    valid &= (np.diff(warps) > 0).all(axis=1)
    if not valid.all():
        raise ValueError(
            f"warping must increase strictly from {start:g} to {end:g}, the ends of its grid, "
            f"but {curves.night(valid.argmin())} does not."
        )
    return warps
