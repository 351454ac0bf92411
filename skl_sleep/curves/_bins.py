"""Curves as a table of means over parts of the night."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._core.estimator import GridTransformer
from .._core.observed import cell_edges, observed_means, observed_values
from .._core.unwrap import (
    Curves,
    CurvesLike,
    check_has_times,
    check_states,
    check_time_unit,
    unwrap,
)
from .._utils.arrays import rebin
from .._utils.checks import check_integer, check_memory, check_number


class CurveBins(GridTransformer):
    """Average each state over equal parts of the night, to make a table for any estimator.

    The columns are ``N3_bin1``, ``N3_bin2`` and so on, one state after another. Only observed
    time is averaged: NaN is skipped, and so is whatever a smoother filled in. A part in which a
    night was not observed is NaN. For a model that takes no NaN, put a ``SimpleImputer`` after
    this step, or a ``NightStretcher`` before it.

    Parameters
    ----------
    n_bins : int, default=8
        The number of parts. A grid point counts in each by the time that its step spends there.
    duration : float, optional
        The time to divide, from the first grid point on, in the grid's unit (seconds). By default
        the median length of the training nights, each up to its last observed point.

    Attributes
    ----------
    edges_ : ndarray of shape (n_bins + 1,)
        The times at which the parts start, and the last one ends.

    Examples
    --------
    >>> from skl_sleep import Hypnogram, StageCurves
    >>> X = StageCurves(["N2", "N3"]).transform([Hypnogram(["N2", "N3", "?", "N2"])])
    >>> CurveBins(2).set_output(transform="pandas").fit_transform(X)
             N2_bin1  N2_bin2  N3_bin1  N3_bin2
    night
    night-1      0.5      1.0      0.5      0.0
    """

    _allows_nan = True
    _learned = ("edges_", "_grid")

    def __init__(self, n_bins: int = 8, *, duration: float | None = None) -> None:
        self.n_bins = n_bins
        self.duration = duration

    def fit(self, X: CurvesLike, y: object = None) -> Self:
        """Divide the training nights' median length, or `duration`, into equal parts.

        Parameters
        ----------
        X : FDataGrid or array-like of shape (n_nights, n_points)
            Curves with NaN where not observed, on an even grid.
        y : ignored

        Returns
        -------
        self : CurveBins
        """
        n_bins = check_integer("n_bins", self.n_bins, at_most=100_000)
        curves = unwrap(X, self, allow_nan=True, keep_float32=True)
        n_values = n_bins * len(curves) * len(curves.states)
        check_memory(8 * n_values, f"A table with n_bins={n_bins}", "Use fewer bins.")
        start, stop = cell_edges(curves)[[0, -1]]
        if self.duration is None:
            stop = _median_end(curves)
        else:
            duration = check_number("duration", self.duration, above=0)
            if not curves.step < duration < 10 * (stop - start):
                raise ValueError(
                    f"duration={duration:g} does not suit X, which spans {stop - start:g} in steps "
                    f"of {curves.step:g}. Give it in the unit of the grid; a plain array runs "
                    "from 0 to 1."
                )
            stop = start + duration
        self.edges_ = np.linspace(start, stop, n_bins + 1)
        inside = np.arange(np.ceil((stop - start) / curves.step - 0.01))
        self._fitted = curves.empty()
        self._grid = start + curves.step * inside
        return self

    def transform(self, X: CurvesLike) -> Any:
        """Average each night in the fitted parts.

        Parameters
        ----------
        X : FDataGrid or array-like of shape (n_nights, n_points)
            The states seen in ``fit``. A grid may have any length and step.

        Returns
        -------
        means : ndarray of shape (n_nights, n_states * n_bins)
        """
        check_is_fitted(self)
        curves = unwrap(X, self, reset=False, allow_nan=True, keep_float32=True)
        check_states(curves, self._fitted)
        check_has_times(curves, self._fitted)
        check_time_unit(curves, self._fitted)
        means = observed_means(curves, self.edges_).transpose(0, 2, 1)
        return self._wrap_table(means.reshape(len(curves), -1), X)

    def inverse_transform(self, X: ArrayLike, *, coefficients: bool = False) -> Any:
        """Draw rows of the table as curves that are level within each part.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_states * n_bins)
            Or a single row. Named columns may come in any order.
        coefficients : bool, default=False
            Take the rows as a linear model's coefficients, and give the weight of each moment:
            the prediction is a constant plus the integral of these curves times the night's.

        Returns
        -------
        curves : FDataGrid of shape (n_rows, n_points, n_states)
            At the step seen in ``fit``. An array, if that saw one.
        """
        check_is_fitted(self)
        rows, names = self._unwrap_table(X, self._names_out(None))
        means = rows.reshape(len(rows), len(self._fitted.states), -1).transpose(0, 2, 1)
        if coefficients:
            means = means / np.diff(self.edges_)[:, None]
        edges = np.append(self._grid, self._grid[-1] + self._fitted.step)
        values = np.array([rebin(row, self.edges_, edges) for row in means])
        return self._fitted.like(values, grid=self._grid, names=names).wrap()

    def _names_out(self, names_in: list[str] | None) -> list[str]:
        parts = range(1, len(self.edges_))
        return [f"{state}_bin{part}" for state in self._fitted.state_labels for part in parts]


def _median_end(curves: Curves) -> float:
    """Return the median time at which the nights' last observed steps end.

    Of two middle nights the shorter is taken, so that most nights cover all of the last part.
    """
    observed = (np.flatnonzero(~np.isnan(night).all(axis=1)) for night in observed_values(curves))
    last_points = [points[-1] for points in observed if len(points)]
    if not last_points:
        raise ValueError("Nothing was observed in any night of X, so there is no time to divide.")
    return float(np.quantile(cell_edges(curves)[1:][last_points], 0.5, method="lower"))
