"""Taking each night's own offset out of its log powers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from skfda import FDataGrid
from sklearn.utils.validation import check_is_fitted

from .._compute.parallel import one_blas_thread
from .._core.columns import open_column
from .._core.estimator import GridTransformer
from .._core.record import OWN_FEATURES
from .._core.unwrap import Curves, unwrap_any
from .._labels.per_night import is_one_person, people_of
from .._stages import EPOCH, SCORING_COORDINATES, STAGE_COORDINATE
from .._utils.checks import check_flag, check_number
from .._utils.messages import first_few
from .._utils.types import Floats, Ints
from ..exceptions import InputError
from ._offsets import StageTemplate, digest, learn_template, reference_nights

# How much W, N1, N2, N3 and REM count towards the offset. N2 alone would hide more of how sleep
# changes with age. Wake depends on movements, and on whether the eyes are open.
_TRUST = np.array([0.05, 0.1, 1.0, 0.1, 0.75])
_FARTHEST = 2.0  # how far an outlier counts from the median, in ranges of the middle 80%
_FEWEST_EPOCHS = 100  # in a night, for its windows to be averaged over epochs


class NightScaler(GridTransformer):
    """Remove each night's own offset from its log powers, whatever its mix of stages.

    To log band powers, an amplifier's gain or filter adds a constant, and so does much of what
    sets one person apart. ``fit`` learns the powers of each stage in a typical night. ``transform``
    finds a night's stages from its features alone, compares each with its own kind, and subtracts
    the offset that they share, in which N2 and REM count most. So it also removes a person's
    average spectrum, which may be a finding. Keep the fitted step in one pipeline with its model.

    A night needs some N2 for this, so the model gives no curves for one that has too little.
    The step is meant for log powers. For AR coefficients, use ``ARFeatures(equalise=True)``.

    Parameters
    ----------
    scale : bool, default=True
        Whether all features of all nights are then divided by `scale_`.

    Attributes
    ----------
    scale_ : float
        The root mean square of the training nights' centred features.

    Notes
    -----
    Without scored training nights, five kinds of windows take the stages' place. A step that was
    stored by version 0.2 still centres and scales each night as a whole, as its model expects.

    Examples
    --------
    >>> from skl_sleep.features import stack_nights
    >>> X = stack_nights([[[1.0], [3.0]], [[11.0], [13.0]]], step=30)
    >>> NightScaler().fit_transform(X).data_matrix[:, :, 0].round(2)
    array([[-1.,  1.],
           [-1.,  1.]], dtype=float32)
    """

    _takes_arrays = False
    _allows_nan = True
    _learned = ("_coordinates", "_template", "scale_")
    _template: StageTemplate | None = None  # None in a step that version 0.2 stored

    def __init__(self, *, scale: bool = True) -> None:
        self.scale = scale

    def fit(self, X: FDataGrid, y: object = None) -> Self:
        """Learn the features of each stage, from up to 100 of the nights and their scoring.

        Parameters
        ----------
        X : FDataGrid of shape (n_nights, n_windows, n_features + scoring)
        y : ignored

        Returns
        -------
        self : NightScaler
        """
        curves = self._check_input(X)
        columns = _feature_columns(curves)
        complete = [_complete_rows(night[:, columns]).size > 0 for night in curves.values]
        if not any(complete):
            raise InputError("No window of X has all its features, so there is nothing to learn.")
        stages = [_stages(curves, night) for night in range(len(curves))]
        chosen = reference_nights(complete, [not np.isnan(codes).all() for codes in stages])
        nights = [_epochs(curves.values[i][:, columns], stages[i], curves.step) for i in chosen]
        epochs, codes = zip(*nights, strict=True)
        with one_blas_thread():
            template, _ = learn_template(epochs, codes, _TRUST)
        squares = template.shares @ (template.centred**2 + template.variances)
        self._template, self.scale_ = template, float(np.sqrt(squares.mean()))
        self._coordinates = tuple(curves.state_labels)
        self._has_mean_of_one_person = is_one_person(people_of(curves)[chosen])
        return self

    def transform(self, X: FDataGrid) -> FDataGrid:
        """Remove each night's offset. Its scoring is not read.

        Parameters
        ----------
        X : FDataGrid of shape (n_nights, n_windows, n_features + scoring)

        Returns
        -------
        scaled : FDataGrid of the same shape
            NaN and the scoring are unchanged. A model trained on scaled features refuses
            unscaled ones, and those of a step that was fitted on other nights.
        """
        check_is_fitted(self)
        curves, template = self._check_input(X), self._template
        columns = _feature_columns(curves)
        if template is not None:
            self._check_features([curves.state_labels[column] for column in columns])
        values = curves.values.copy()
        with one_blas_thread():
            for night in values:
                features = night[:, columns].astype(np.float64)
                if _complete_rows(features).size:
                    night[:, columns] = self._corrected(features, curves.step)
        known = curves.record.coordinates or OWN_FEATURES
        coordinates = replace(
            known,
            scaling="scaled" if self.scale else known.scaling or "centred",
            reference=digest(template.means / self.scale_, 0.01) if template else known.reference,
        )
        return curves.like(values).noting(coordinates=coordinates).to_grid()

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_coordinates")

    def _corrected(self, features: Floats, step: float) -> Floats:
        if (template := self._template) is None:
            return _standardise_whole(features, self.scale)
        epochs, _ = _epochs(features, np.full(len(features), np.nan), step)
        offset = template.offset(epochs, template.assign(epochs), template.centred)
        return (features - offset) / (self.scale_ if self.scale else 1.0)

    def _check_features(self, given: list[str]) -> None:
        fitted = [name for name in self._coordinates if name not in SCORING_COORDINATES]
        if given != fitted:
            raise InputError(
                f"X has the features {first_few(given)}, but NightScaler was fitted on "
                f"{first_few(fitted)}."
            )

    def _check_loaded(self) -> None:
        if self._template is not None:
            check_number("scale_", self.scale_, above=0)
            self._template.check(sum(name not in SCORING_COORDINATES for name in self._coordinates))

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
        return self._coordinates


def _feature_columns(curves: Curves) -> Ints:
    return np.flatnonzero([state not in SCORING_COORDINATES for state in curves.states])


def _complete_rows(features: Floats) -> Ints:
    return np.flatnonzero(~np.isnan(features).any(axis=1))


def _stages(curves: Curves, night: int) -> Floats:
    if STAGE_COORDINATE not in curves.states:
        return np.full(len(curves.grid), np.nan)
    return curves.values[night, :, curves.states.index(STAGE_COORDINATE)]


def _epochs(features: Floats, stages: Floats, step: float) -> tuple[Floats, Floats]:
    """Average a night's complete windows over about 30 s, which tells stages apart far better."""
    rows = _complete_rows(features)
    size = max(1, min(round(EPOCH / (step or EPOCH)), len(rows) // _FEWEST_EPOCHS))
    groups = rows[: len(rows) // size * size].reshape(-1, size)
    return features[groups].mean(axis=1, dtype=np.float64), stages[groups[:, size // 2]]


def _standardise_whole(features: Floats, scale: bool) -> Floats:
    """Centre and scale a night by all its windows, as the models of version 0.2 were trained."""
    observed = features[_complete_rows(features)]
    # The log power of a nearly flat window lies so far out that it would set the night's scale.
    low, middle, high = np.quantile(observed, [0.1, 0.5, 0.9], axis=0)
    reach = np.where(high > low, _FARTHEST * (high - low), np.inf)
    observed = observed.clip(middle - reach, middle + reach)
    centre = (observed.mean(axis=0) + middle) / 2
    spread = np.sqrt(np.mean((observed - centre) ** 2)) if scale else 1.0
    return (features - centre) / (spread or 1.0)
