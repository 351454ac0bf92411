"""Bringing nights to one length by stretching their time."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._core.estimator import GridTransformer
from .._core.observed import cell_edges, note_stretch, observed_shares
from .._core.unwrap import Curves, CurvesLike, check_has_times, check_states, unwrap
from .._utils.arrays import rebin
from .._utils.messages import first_few
from .._utils.types import Bools, Floats, Ints

_MOST_STRETCH = 2.0
_MOST_SQUEEZE = 3.0  # more, since real nights of twice the median length occur


class NightStretcher(GridTransformer):
    """Stretch or squeeze each night to the median length, so that none needs an invented end.

    A night runs from the first grid point to its last observed one. Afterwards a time stands for
    a share of the night: each state keeps its mean, but not its minutes, and sleep cycles change
    their length. Holes stay NaN, and ``describe_nights`` still gives each night's true length.

    Attributes
    ----------
    duration_ : float
        The median length of the training nights, in the grid's unit (seconds).

    Examples
    --------
    >>> from skl_sleep import Hypnogram, StageCurves
    >>> nights = [Hypnogram(["N2", "N3"]), Hypnogram(["N3", "N2", "N2", "N2"])]
    >>> X = StageCurves("N3").transform(nights)
    >>> NightStretcher().fit(X[1]).transform(X).data_matrix[:, :, 0]
    array([[0., 0., 1., 1.],
           [1., 0., 0., 0.]], dtype=float32)
    """

    _allows_nan = True
    _preserved_dtypes = ("float64", "float32")
    _learned = ("duration_",)

    def fit(self, X: CurvesLike, y: object = None) -> Self:
        """Learn the median length.

        Parameters
        ----------
        X : FDataGrid or array-like of shape (n_nights, n_points)
            Curves with NaN where not observed, on an even grid.
        y : ignored

        Returns
        -------
        self : NightStretcher
        """
        curves = unwrap(X, self, allow_nan=True, keep_float32=True)
        n_points = max(2, round(np.median(_count_points(curves))))
        empty = curves.empty()
        self._fitted = replace(empty, values=empty.values[:, :n_points], grid=empty.grid[:n_points])
        self.duration_ = n_points * curves.step
        return self

    def transform(self, X: CurvesLike) -> Any:
        """Bring each night to the fitted length and step.

        Parameters
        ----------
        X : FDataGrid or array-like of shape (n_nights, n_points)
            The states seen in ``fit``. A grid may have any length and step.

        Returns
        -------
        stretched : FDataGrid or ndarray of shape (n_nights, n_fitted_points)
            Each point is the mean of the time that it stands for, or NaN if half of that is.

        Raises
        ------
        ValueError
            Naming the nights that last under half of the fitted length, which
            :func:`drop_short_nights` leaves out, or over three times that length.
        """
        check_is_fitted(self)
        curves = unwrap(X, self, reset=False, allow_nan=True, keep_float32=True)
        check_states(curves, self._fitted)
        check_has_times(curves, self._fitted)
        edges, counts = cell_edges(curves), _count_points(curves)
        factors = self.duration_ / (edges[counts] - edges[0])
        _refuse_far_stretches(curves, factors, self.duration_)
        n_points = len(self._fitted.grid)
        values = np.empty((len(curves), n_points, len(curves.states)), curves.values.dtype)
        for out, night, end in zip(values, curves.values, edges[counts], strict=True):
            out[:] = rebin(night, edges, np.linspace(edges[0], end, n_points + 1), min_share=0.5)
        noted = note_stretch(curves, factors, self._fitted.grid[0], type(self).__name__)
        return self._wrap_curves(noted.like(values, grid=self._fitted.grid), X)

    def _names_out(self, names_in: list[str] | None) -> list[str]:
        return self._fitted.state_labels if names_in is None else names_in[: len(self._fitted.grid)]


def _count_points(curves: Curves) -> Ints:
    """Count each night's grid points up to its last observed one."""
    observed = (np.flatnonzero(observed_shares(curves, night)) for night in range(len(curves)))
    counts = np.array([points.max(initial=-1) + 1 for points in observed])
    if empty := [curves.night(night) for night in np.flatnonzero(counts == 0)]:
        raise ValueError(
            f"Nothing was observed in {first_few(empty)}. Leave such nights out with "
            "skl_sleep.curves.drop_short_nights(X)."
        )
    return counts


def _refuse_far_stretches(curves: Curves, factors: Floats, duration: float) -> None:
    """Refuse to make a night of a nap, or a nap of a night."""

    def listed(is_far: Bools) -> str:
        far = np.flatnonzero(is_far)
        return first_few([f"{curves.night(i)} (length {duration / factors[i]:g})" for i in far])

    if short := listed(factors > _MOST_STRETCH + 1e-9):
        raise ValueError(
            f"Time would be stretched to over twice its length, to last {duration:g}, in {short}. "
            "Leave naps out with skl_sleep.curves.drop_short_nights(X, "
            f"duration={duration:g}), and give all grids one time unit."
        )
    if long := listed(1 / factors > _MOST_SQUEEZE + 1e-9):
        raise ValueError(
            f"Time would be squeezed to under a third of its length, to last {duration:g}, in "
            f"{long}. If most training nights are naps, leave them out with "
            "skl_sleep.curves.drop_short_nights(X, duration=...), given a whole night's length. "
            "Otherwise give these nights lights_off and lights_on, and all grids one time unit."
        )
