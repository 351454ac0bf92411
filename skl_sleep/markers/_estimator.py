"""Sleep markers as a pipeline step."""

from collections.abc import Sequence
from itertools import product
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._core.estimator import GridTransformer
from .._core.unwrap import Curves, CurvesLike, check_states
from .._stages import EPOCH
from .._utils.checks import check_number
from .._utils.types import Floats
from ._markers import (
    Markers,
    are_smoothed,
    night_markers,
    observed_night,
    unwrap_probabilities,
    wake_position,
)

_TIMELESS = ("rauc", "rent", "entropy", "confidence")  # no duration, rate or count of epochs


class SleepMarkers(GridTransformer):
    """Sum up each night's probability curves in a row of markers.

    Smoothed curves are refused, because smoothing erases brief events such as awakenings. The
    columns are named as in table 3 of Bui (2014), with ``X`` and ``Y`` for any states:

    ================  ==========================================================================
    ``rauc_X``        Mean of the curve.
    ``rauc1_X``       Mean absolute slope, per minute.
    ``rauc2_X``       Mean absolute second derivative, per minute squared.
    ``rent_X``        Entropy of the curve scaled to a sum of 1, over that of a flat curve;
                      0 for a curve that is zero throughout.
    ``path_length``   Distance that the vector of all curves travels, per minute.
    ``entropy``       Mean entropy of the posteriors, in bits.
    ``confidence``    Mean probability of the likeliest state.
    ``sl_X``          Minutes to the first epoch of X; NaN if there is none. Curves that start
                      at sleep onset have no such columns.
    ``tsp``           Sleep period: minutes from the first epoch of sleep to the end of the last.
    ``wfsp``          Wake epochs within the sleep period.
    ``fw``, ``rffw``  Awakenings within the sleep period: their number, and per hour.
    ``sc``            Changes of state.
    ``rsc_X_Y``       Epochs of Y that follow one of X, per hour. X may be Y.
    ================  ==========================================================================

    From ``sl_X`` on, they use each epoch's likeliest state. The four markers of the sleep period
    need a state ``W``. Probability that the curves leave over counts as one more, unnamed state.
    A night ends with its last observed point. NaN is skipped. If time has been stretched or
    warped, all markers but ``rauc_X``, ``rent_X``, ``entropy`` and ``confidence`` are NaN.

    Parameters
    ----------
    quarters : bool, default=True
        Also give every marker but ``sl_X`` and ``tsp`` for each quarter of the night, with the
        suffixes ``_q1`` to ``_q4``. A quarter that was not observed gets NaN.
    epoch : float, default=30.0
        Seconds over which the curves are averaged to find the likeliest state.

    Attributes
    ----------
    states_ : list of str
        The names that stand for ``X`` and ``Y``.

    References
    ----------
    Bui (2014). Differences in sleep patterns among healthy sleepers and patients after stroke.

    Examples
    --------
    >>> from skfda import FDataGrid
    >>> asleep = np.array([0, 0, 1, 1, 0, 1.0])
    >>> X = FDataGrid([np.c_[1 - asleep, asleep]], np.arange(6) * 30, coordinate_names=["W", "N2"])
    >>> markers = SleepMarkers().set_output(transform="pandas").fit_transform(X)
    >>> markers[["sl_N2", "tsp", "rauc_N2", "fw"]]
       sl_N2  tsp  rauc_N2   fw
    0    1.0  2.0      0.5  1.0
    """

    _allows_nan = True
    _positive_only = True
    _learned = ("states_",)

    def __init__(self, *, quarters: bool = True, epoch: float = EPOCH) -> None:
        self.quarters = quarters
        self.epoch = epoch

    def fit(self, X: CurvesLike, y: object = None) -> Self:
        """Note the states and what time 0 is. Nothing is learned from the values.

        Parameters
        ----------
        X : FDataGrid of shape (n_nights, n_times, n_states)
            Probabilities on an even grid in seconds. A plain array of shape (n_curves, n_points)
            is one state, with a point per epoch.
        y : None
            Ignored.

        Returns
        -------
        self : SleepMarkers
        """
        self._fitted = self._unwrap(X, reset=True).empty()
        self.states_ = self._fitted.state_labels
        return self

    def transform(self, X: CurvesLike) -> Any:
        """Compute the markers.

        Parameters
        ----------
        X : FDataGrid of shape (n_nights, n_times, n_states)
            The states seen in ``fit``, on a grid of any length.

        Returns
        -------
        markers : ndarray of shape (n_nights, n_markers)
            ``get_feature_names_out`` names the columns, as does pandas output.
        """
        check_is_fitted(self)
        curves = self._unwrap(X, reset=False)
        check_states(curves, self._fitted)
        step = curves.step if curves.is_grid else self.epoch
        nights = (observed_night(curves, night) for night in range(len(curves)))
        markers = (self._markers(night, step, curves.grid[0]) for night in nights)
        if curves.record.warping:
            markers = (_without_time(row) for row in markers)
        rows = [np.concatenate([np.ravel(value) for value in row.values()]) for row in markers]
        return self._wrap_table(np.array(rows, dtype=np.float64), X)

    def _unwrap(self, X: CurvesLike, *, reset: bool) -> Curves:
        epoch = check_number("epoch", self.epoch, above=0)
        curves = unwrap_probabilities(X, self, epoch, reset=reset)
        if (smoothed := are_smoothed(curves)).any():
            raise ValueError(
                "SleepMarkers needs curves that are not smoothed, because smoothing erases brief "
                f"events such as awakenings, but {curves.night(smoothed.argmax())} is smoothed. "
                "Pass the curves from before the smoother: markers need no complete curves."
            )
        return curves

    def _markers(self, night: Floats, step: float, start: float) -> Markers:
        return night_markers(
            night,
            step=step,
            epoch=self.epoch,
            start=None if self._fitted.origin == "sleep onset" else start,
            wake=wake_position(self.states_),
            quarters=self.quarters,
        )

    def _names_out(self, names_in: list[str] | None) -> Sequence[str]:
        example = self._markers(np.zeros((1, len(self.states_))), self.epoch, 0.0)
        return [
            "_".join([marker, *states]) + suffix
            for (marker, suffix), value in example.items()
            for states in product(self.states_, repeat=np.ndim(value))
        ]


def _without_time(markers: Markers) -> Markers:
    """Set to NaN the markers that are not the night's own once its time has been changed."""
    return {key: value if key[0] in _TIMELESS else value * np.nan for key, value in markers.items()}
