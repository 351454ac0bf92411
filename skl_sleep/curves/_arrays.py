"""Bridges between curves and the three-dimensional arrays of aeon, tslearn and PyTorch."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from skfda import FDataGrid
from sklearn.utils.validation import check_array, check_is_fitted

from .._core.aligned import attached_alignment
from .._core.estimator import GridTransformer
from .._core.record import Record
from .._core.unwrap import Curves, CurvesLike, unwrap
from .._utils.checks import check_number
from .._utils.types import Floats
from ..exceptions import InputError


class ArrayToCurves(GridTransformer):
    """Turn an array of nights, states and times into curves, as the first step of a pipeline.

    Libraries order these axes differently, and an array does not tell how, so `time_axis` has no
    default. An array names no subject: give ``groups`` to a search.

    Parameters
    ----------
    time_axis : {1, 2}
        1 for (nights, times, states), as in tslearn. 2 or -1 for (nights, states, times), as in
        aeon and PyTorch's convolutions.
    step : float, default=1.0
        Seconds from one time to the next. The first is 0.

    Examples
    --------
    >>> X = ArrayToCurves(time_axis=2, step=30).fit_transform(np.zeros((4, 2, 3)))
    >>> X.data_matrix.shape, X.grid_points[0]
    ((4, 3, 2), array([ 0., 30., 60.]))
    """

    _allows_nan = True
    _takes_arrays = False  # for scikit-learn's checks, which expect a table back

    def __init__(self, *, time_axis: int, step: float = 1.0) -> None:
        self.time_axis = time_axis
        self.step = step

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Check the array, and note its number of states.

        Parameters
        ----------
        X : array-like with three axes, or of shape (n_nights, n_times) for one state
            NaN means not observed.
        y : ignored

        Returns
        -------
        self : ArrayToCurves
        """
        self._fitted = self._read(X).empty()
        return self

    def transform(self, X: ArrayLike) -> FDataGrid:
        """Wrap the array in a grid.

        Parameters
        ----------
        X : as in ``fit``

        Returns
        -------
        curves : FDataGrid of shape (n_nights, n_times, n_states)
        """
        check_is_fitted(self)
        curves = self._read(X)
        if len(curves.states) != len(self._fitted.states):
            raise InputError(
                f"X has {len(curves.states)} states, but had {len(self._fitted.states)} in fit.",
                argument="time_axis",
            )
        return curves.to_grid()

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fitted")

    def _read(self, X: ArrayLike) -> Curves:
        axis, step = _checked_axis(self.time_axis), check_number("step", self.step, above=0)
        values = check_array(X, dtype=np.float64, allow_nd=True, ensure_all_finite="allow-nan")
        values = values[:, :, None] if values.ndim == 2 else np.moveaxis(values, axis, 1)
        if values.ndim != 3:
            raise ValueError(f"X must have the axes nights, states and times; got {values.ndim}.")
        n_nights, n_times, n_states = values.shape
        grid, record = step * np.arange(n_times), Record(alignment=attached_alignment(X))
        return Curves(values.copy(), grid, (None,) * n_nights, (None,) * n_states, record=record)


class CurvesToArray(GridTransformer):
    """Turn curves into an array of nights, states and times, for another library's estimator.

    New nights are brought onto the grid seen in ``fit``, so that every array has the same times.
    Put an ``FPCASmoother`` before this step if the nights differ in length, or have holes.

    Parameters
    ----------
    time_axis : {1, 2}
        1 for (nights, times, states), as in tslearn. 2 or -1 for (nights, states, times), as in
        aeon and PyTorch's convolutions.

    Examples
    --------
    >>> X = FDataGrid(np.zeros((4, 3, 2)), [0, 30, 60])
    >>> CurvesToArray(time_axis=2).fit_transform(X).shape
    (4, 2, 3)
    """

    _allows_nan = True

    def __init__(self, *, time_axis: int) -> None:
        self.time_axis = time_axis

    def fit(self, X: CurvesLike, y: object = None) -> Self:
        """Note the grid and the states.

        Parameters
        ----------
        X : FDataGrid or array-like of shape (n_nights, n_times)
            Curves on an even grid.
        y : ignored

        Returns
        -------
        self : CurvesToArray
        """
        _checked_axis(self.time_axis)
        self._fitted = unwrap(X, self, allow_nan=True).empty()
        return self

    def transform(self, X: CurvesLike) -> Floats:
        """Copy the curves' values into an array.

        Parameters
        ----------
        X : FDataGrid or array-like of shape (n_nights, n_times)
            Curves that cover the fitted interval.

        Returns
        -------
        values : ndarray with three axes
            NaN stays NaN.
        """
        curves = self._on_fitted_grid(X)
        return np.moveaxis(curves.values, 1, _checked_axis(self.time_axis)).copy()

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fitted")

    def _names_out(self, names_in: list[str] | None) -> Sequence[str]:
        return self._fitted.state_labels


def _checked_axis(time_axis: int) -> int:
    if time_axis not in (1, 2, -1, -2):
        raise InputError(
            f"time_axis must be 1 or 2, since axis 0 holds the nights; got {time_axis!r}.",
            argument="time_axis",
        )
    return int(time_axis) % 3
