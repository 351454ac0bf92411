"""Time counted in sleep cycles: a registration whose landmarks are the edges of the periods."""

from typing import Any, Self

import numpy as np
import pandas as pd
from skfda import FDataGrid
from sklearn.utils.validation import check_is_fitted

from .._core.estimator import GridTransformer
from .._core.record import CYCLE_STEP, CYCLE_TIME
from .._core.unwrap import Curves, check_states, unwrap, without_scoring
from .._labels.per_night import is_one_person, people_of
from .._nights.cycles import name_periods, night_periods, with_scorings
from .._utils.checks import check_integer, check_memory, check_number
from .._utils.types import Floats
from ..exceptions import InputError
from ._apply import invert_cycle_warps, warp_curves

_FEWEST_POINTS = 2  # in a period, so that a warp's slope in it can be read from its points


class CycleRegistration(GridTransformer):
    """Put nights on a time axis of sleep cycles.

    Each NREM and REM period of :func:`~skl_sleep.markers.sleep_cycles` is stretched or squeezed,
    evenly, to the training nights' median length of that period. So each night's first REM period
    starts at the same point, and so on. A period that a night lacks is NaN: a night without REM has
    only its first NREM period. Time before the first period and after the last is left out.

    The cycles come from the hypnogram that set the curves' time 0, or else from the features'
    scoring. For an unscored night, that is the sleep model's own hypnogram.

    Parameters
    ----------
    n_cycles : int, default=4
        The number of cycles on the axis. The axis ends earlier if no training night has so many.
    step : float, optional
        Seconds between the points of the axis; by default as in the training curves, and at least a
        hundredth of that. Each period has a whole number of points, and at least two.

    Attributes
    ----------
    boundaries_ : DataFrame
        A row per period of the axis: ``cycle``, ``period``, ``start`` and ``end`` in seconds of
        cycle time, and ``n_nights``, the number of training nights that have the period.
    warping_ : FDataGrid of shape (n_nights, n_points, 1)
        The training nights' warps ``h(t)``: for each point of the axis, the time in the night's
        own curves. NaN where the night lacks the period.

    Examples
    --------
    >>> from skl_sleep import Hypnogram, StageCurves
    >>> nights = [Hypnogram(["N2"] * n + ["REM"] * 20 + ["N2"] * 100) for n in (120, 150, 200)]
    >>> cycles = CycleRegistration().fit(StageCurves().transform(nights))
    >>> cycles.boundaries_
       cycle period   start     end  n_nights
    0      1   NREM     0.0  4500.0         3
    1      1    REM  4500.0  5100.0         3
    2      2   NREM  5100.0  8100.0         3
    >>> cycles.warping_(4500).ravel()
    array([3600., 4500., 6000.])
    """

    _allows_nan = True
    _takes_arrays = False
    _learned = ("boundaries_",)
    _of_nights = ("warping_",)

    def __init__(self, n_cycles: int = 4, *, step: float | None = None) -> None:
        self.n_cycles = n_cycles
        self.step = step

    def fit(self, X: FDataGrid, y: object = None) -> Self:
        """Learn the median length of each period, among the nights that have it.

        Parameters
        ----------
        X : FDataGrid of shape (n_nights, n_times, n_coordinates)
            Curves or features with a hypnogram behind them, smoothed or not. They may hold NaN.
        y : ignored

        Returns
        -------
        self : CycleRegistration
        """
        n_periods = 2 * check_integer("n_cycles", self.n_cycles)
        curves = _read(X)
        step = curves.step if self.step is None else self.step
        step = check_number("step", step, at_least=curves.step / 100)
        own_lengths = [dict(enumerate(np.diff(_landmarks(curves, i)))) for i in range(len(curves))]
        lengths = pd.DataFrame(own_lengths).iloc[:, :n_periods]
        if lengths.empty:
            raise InputError(
                "No night of X has a NREM period, which takes 15 minutes of sleep without REM.",
                advice="Check that the hypnograms' epochs and the curves' step are in seconds.",
            )
        counts = np.maximum((lengths.median().to_numpy() / step).round(), _FEWEST_POINTS)
        _check_size(len(curves), counts.sum(), len(curves.states))
        edges = step * np.append(0, counts.cumsum())
        axis = curves.empty().noting(warping=(CYCLE_STEP,), periods=tuple(edges.tolist()))
        grid = step * np.arange(counts.sum())
        no_values = np.empty((0, len(grid), len(curves.states)))
        self._fitted = axis.like(no_values, grid=grid, time_name=CYCLE_TIME)
        self._has_mean_of_one_person = is_one_person(people_of(curves))
        periods = pd.DataFrame(name_periods(len(counts)), columns=["cycle", "period"])
        self.boundaries_ = periods.assign(start=edges[:-1], end=edges[1:], n_nights=lengths.count())
        self.warping_ = self._warps(curves).to_grid()
        return self

    def transform(self, X: FDataGrid) -> Any:
        """Bring each night onto the fitted axis.

        Parameters
        ----------
        X : FDataGrid of shape (n_nights, n_times, n_coordinates)
            The coordinates seen in ``fit``, on a grid of any length and step.

        Returns
        -------
        curves : FDataGrid of shape (n_nights, n_points, n_coordinates)
            Each point is the mean of the time that it stands for, or NaN if half of that is. The
            coordinates ``stage`` and ``spindle`` of features are left out.
        """
        check_is_fitted(self)
        curves = _read(X)
        check_states(curves.like(curves.values, time_name=None), self._fitted)
        return warp_curves(curves, self._warps(curves)).to_grid()

    def compute_warping(self, X: FDataGrid) -> FDataGrid:
        """Find the warps that ``transform`` applies, for :func:`apply_warping`.

        Parameters
        ----------
        X : FDataGrid of shape (n_nights, n_times, n_coordinates)
            Any curves or features with a hypnogram behind them.

        Returns
        -------
        warping : FDataGrid of shape (n_nights, n_points, 1)
            As in ``warping_``.
        """
        check_is_fitted(self)
        return self._warps(_read(X)).to_grid()

    def inverse_transform(self, X: FDataGrid) -> FDataGrid:
        """Bring nights from cycle time back to their own clock.

        Parameters
        ----------
        X : FDataGrid of shape (n_nights, n_points, n_coordinates)
            What ``transform`` returned, which may have been smoothed since.

        Returns
        -------
        curves : FDataGrid of shape (n_nights, n_times, n_coordinates)
            In seconds since the time 0 of the original curves, and NaN outside the axis' periods.
        """
        check_is_fitted(self)
        curves = unwrap(X, allow_nan=True, keep_float32=True)
        record, fitted = curves.record, self._fitted.record
        if (record.warping, record.periods) != (fitted.warping, fitted.periods):
            raise InputError(
                "X must be in the cycle time of this CycleRegistration, and not warped since.",
                advice="Undo a later registration first, with apply_warping and invert_warping.",
            )
        return warp_curves(curves, invert_cycle_warps(self._warps(with_scorings(curves)))).to_grid()

    def _warps(self, curves: Curves) -> Curves:
        axis, grid = np.array(self._fitted.record.periods), self._fitted.grid
        _check_size(len(curves), len(grid), len(curves.states))
        warps = np.full((len(curves), len(grid), 1), np.nan)
        for night, warp in enumerate(warps[:, :, 0]):
            if len(own := _landmarks(curves, night)[: len(axis)]):
                reached = grid < axis[len(own) - 1] - self._fitted.step / 2
                warp[reached] = np.interp(grid[reached], axis[: len(own)], own)
        noted = curves.noting(coordinates=None, warping=(CYCLE_STEP,), periods=tuple(axis.tolist()))
        return noted.like(warps, grid=grid, states=("warp",), time_name=CYCLE_TIME)


def _read(X: FDataGrid) -> Curves:
    """Unwrap curves that are in their own time, with their hypnograms."""
    curves = unwrap(X, allow_nan=True, allow_scoring=True, keep_float32=True)
    if steps := curves.record.warping:
        raise InputError(
            f"The curves are already warped, by {', '.join(steps)}, so they no longer line up with "
            "their hypnograms.",
            advice="Put CycleRegistration before any other step that changes time.",
        )
    return without_scoring(with_scorings(curves))


def _landmarks(curves: Curves, night: int) -> Floats:
    """Return the edges of a night's periods, of which the first is no earlier than time 0.

    A NREM period may start at a single epoch of N1, and so before sleep onset.
    """
    edges = night_periods(curves, night)
    if len(edges) and edges[0] < 0 < edges[1]:
        edges[0] = 0.0
    return edges


def _check_size(n_nights: int, n_points: float, n_states: int) -> None:
    check_memory(
        8.0 * n_nights * n_points * (n_states + 1),
        f"Cycle time for {n_nights:,} nights at {n_points:,.0f} points",
        "Choose a longer step, or transform the nights in chunks.",
    )
