"""Centring and scaling the features of each night by that night alone."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from skfda import FDataGrid

from .._core.columns import open_column
from .._core.estimator import GridTransformer
from .._core.record import OWN_FEATURES
from .._core.unwrap import Curves, unwrap_any
from .._stages import SCORING_COORDINATES
from .._utils.checks import check_flag
from .._utils.types import Floats

_FARTHEST = 2.0  # how far an outlier counts from the median, in ranges of the middle 80%


class NightScaler(GridTransformer):
    """Centre and scale the features of each night by that night alone.

    To log band powers, an amplifier's gain or filter adds a constant, and so does much of what
    sets one person apart. This step centres each feature halfway between its mean and its median
    over the night, and divides all features by one number, their root mean square. So it also
    removes a night's average spectrum, which may be a finding. Nights should be whole: a nap has
    another centre, and the model warns of one. In centre and scale, an outlier counts as if it lay
    no further from the median than twice the range of the middle 80%.

    It is meant for log powers. For AR coefficients, use ``ARFeatures(equalise=True)``.

    Parameters
    ----------
    scale : bool, default=True
        False only centres.

    Examples
    --------
    >>> from skl_sleep.features import stack_nights
    >>> X = stack_nights([[[1.0], [3.0]], [[10.0], [30.0]]], step=30)
    >>> NightScaler().fit_transform(X).data_matrix[:, :, 0]
    array([[-1.,  1.],
           [-1.,  1.]], dtype=float32)
    """

    _requires_fit = False
    _takes_arrays = False
    _allows_nan = True
    _learned = ("_coordinates",)

    def __init__(self, *, scale: bool = True) -> None:
        self.scale = scale

    def fit(self, X: FDataGrid, y: object = None) -> Self:
        """Check `X`, and keep the names of its coordinates. Nothing else is learned.

        Parameters
        ----------
        X : FDataGrid of shape (n_nights, n_windows, n_features + scoring)
        y : ignored

        Returns
        -------
        self : NightScaler
        """
        self._coordinates = tuple(self._check_input(X).state_labels)
        return self

    def transform(self, X: FDataGrid) -> FDataGrid:
        """Centre and scale each night, by its windows that have all their features.

        Parameters
        ----------
        X : FDataGrid of shape (n_nights, n_windows, n_features + scoring)

        Returns
        -------
        scaled : FDataGrid of the same shape
            NaN and the scoring are unchanged. A model trained on scaled features refuses
            unscaled ones, and the reverse.
        """
        curves = self._check_input(X)
        columns = np.flatnonzero([state not in SCORING_COORDINATES for state in curves.states])
        values = curves.values.copy()
        for night in values:
            night[:, columns] = _standardise(night[:, columns].astype(np.float64), self.scale)
        known = curves.record.coordinates or OWN_FEATURES
        scaling = "scaled" if self.scale else known.scaling or "centred"
        return curves.like(values).noting(coordinates=replace(known, scaling=scaling)).to_grid()

    def _check_input(self, X: FDataGrid) -> Curves:
        check_flag("scale", self.scale)
        if not isinstance(open_column(X), FDataGrid):
            raise ValueError(
                f"NightScaler needs a grid of nights, got a {type(X).__name__}: put "
                "BandPowerFeatures before it, or pass your own features through stack_nights."
            )
        return unwrap_any(X)

    def _names_in(self, given: ArrayLike | None) -> list[str] | None:
        return None if given is None else list(np.asarray(given, dtype=object))

    def _names_out(self, names_in: list[str] | None) -> Sequence[str]:
        if not (names := getattr(self, "_coordinates", names_in)):
            raise ValueError("NightScaler has no names yet: fit it, or give input_features.")
        return names


def _standardise(features: Floats, scale: bool) -> Floats:
    """Centre a night's (windows, features), and divide them by their pooled deviation."""
    observed = features[~np.isnan(features).any(axis=1)]
    if not len(observed):
        return features
    # The log power of a nearly flat window lies so far out that it would set the night's scale.
    low, middle, high = np.quantile(observed, [0.1, 0.5, 0.9], axis=0)
    reach = np.where(high > low, _FARTHEST * (high - low), np.inf)
    observed = observed.clip(middle - reach, middle + reach)
    # The mean does best among new people, and the median where nights hold more or less wake.
    centre = (observed.mean(axis=0) + middle) / 2
    spread = np.sqrt(np.mean((observed - centre) ** 2)) if scale else 1.0
    return (features - centre) / (spread or 1.0)
