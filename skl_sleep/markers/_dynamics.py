"""How much of each state a night holds, when, in how many pieces, and what follows it."""

from collections.abc import Sequence
from itertools import permutations
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._core.estimator import GridTransformer
from .._core.record import Coordinates
from .._core.unwrap import Curves, CurvesLike, check_states
from .._stages import EPOCH
from .._utils.arrays import rebin
from .._utils.checks import check_choice
from .._utils.types import Floats
from ._markers import MINUTE, are_smoothed, observed_night, unwrap_probabilities, wake_position

_MEASURES = ("level", "trend", "fragmentation", "transitions")
_RATES = ("fragmentation", "transitions")  # which need the night's own time
_LAGS = (0.5, 2, 8, 32)  # minutes
_LEAST_LEVEL = 0.02  # added to a level that divides, so that a rare state gives no wild ratio
_PRIOR_EPOCHS = 5.0  # added to a state's epochs, to shrink the rates of a rare state towards 0


class SleepDynamics(GridTransformer):
    """Describe each night by the level, timing, fragmentation and transitions of its states.

    These are features for predicting an outcome from unsmoothed curves of stages or microstates.
    Each column is the square root of what is listed, which evens out the spread of rare and
    common states. ``X`` and ``Y`` stand for any states.

    =================  ===================  =====================================================
    measure            columns              meaning
    =================  ===================  =====================================================
    ``level``          ``X_level``          Mean of the curve.
    ``trend``          ``X_early``,         Means weighted by (1 - t)² and by t², as t runs from
                       ``X_late``           0 to 1 over the sleep period.
    ``fragmentation``  ``X_change_0.5min``  Mean absolute change over 0.5, 2, 8 and 32 minutes,
                       and so on            divided by the level plus 0.02.
    ``transitions``    ``X_to_Y``           Epochs of Y that follow one of X, divided by the
                                            epochs of X plus 5. Epochs count by probability.
    =================  ===================  =====================================================

    All but the level use means over epochs of 30 s. The sleep period runs from the first to the
    last epoch in which a state ``W`` is under 0.5, or else over the whole night. NaN is skipped,
    and so is time that a smoother filled in. No lag is longer than half the night. A column is NaN
    only if time has been stretched or warped, which leaves fragmentation and transitions unknown.

    Smoothing changes the measures. So if ``fit`` saw curves that are not smoothed, ``transform``
    refuses smoothed curves, and the reverse.

    Parameters
    ----------
    measures : str or list of str, optional
        Some of ``"level"``, ``"trend"``, ``"fragmentation"`` and ``"transitions"``; by default
        all. Twenty microstates have 380 transitions, so a small cohort may do better without.

    Attributes
    ----------
    states_ : list of str
        The names that stand for ``X`` and ``Y``.

    Examples
    --------
    >>> from skl_sleep import Hypnogram, StageCurves
    >>> X = StageCurves(["N2", "N3"]).transform([Hypnogram(["N3", "N2", "N2", "N2"])])
    >>> SleepDynamics(["level"]).set_output(transform="pandas").fit_transform(X) ** 2
             N2_level  N3_level
    night
    night-1      0.75      0.25
    """

    _allows_nan = True
    _positive_only = True
    _learned = ("states_", "_measures", "_smoothed")

    def __init__(self, measures: str | Sequence[str] | None = None) -> None:
        self.measures = measures

    def fit(self, X: CurvesLike, y: object = None) -> Self:
        """Note the states, and whether the curves are smoothed. Nothing is learned from the values.

        Parameters
        ----------
        X : FDataGrid of shape (n_nights, n_times, n_states)
            Probabilities on an even grid in seconds. A plain array of shape (n_curves, n_points)
            is one state, with a point per epoch.
        y : ignored

        Returns
        -------
        self : SleepDynamics
        """
        self._measures = _check_measures(self.measures)
        curves = unwrap_probabilities(X, self, EPOCH, reset=True)
        if self._measures == ("transitions",) and len(curves.states) < 2:
            raise ValueError("measures=['transitions'] needs two states or more, but X has one.")
        smoothed = are_smoothed(curves)
        if smoothed.any() and not smoothed.all():
            raise ValueError(
                f"In X, {curves.night(smoothed.argmax())} is smoothed and "
                f"{curves.night(smoothed.argmin())} is not, so their measures cannot be compared. "
                "Pass all nights' curves from before the smoother."
            )
        self._fitted, self._smoothed = curves.empty(), bool(smoothed[0])
        self.states_ = curves.state_labels
        return self

    def transform(self, X: CurvesLike) -> Any:
        """Compute the measures.

        Parameters
        ----------
        X : FDataGrid of shape (n_nights, n_times, n_states)
            The states seen in ``fit``, on a grid of any length and step.

        Returns
        -------
        features : ndarray of shape (n_nights, n_features)
            ``get_feature_names_out`` names the columns, as does pandas output.
        """
        check_is_fitted(self)
        curves = unwrap_probabilities(X, self, EPOCH, reset=False)
        check_states(curves, self._fitted)
        self._check_smoothing(curves)
        step = curves.step if curves.is_grid else EPOCH
        wake = wake_position(self.states_)
        rows = [
            _night_dynamics(observed_night(curves, night), step, wake, self._measures)
            for night in range(len(curves))
        ]
        table = np.array(rows)
        if curves.record.warping:
            columns = self._columns()
            table[:, [name in _RATES for name in self._measures for _ in columns[name]]] = np.nan
        return self._wrap_table(table, X)

    def _check_smoothing(self, curves: Curves) -> None:
        expected = getattr(self, "_smoothed", _looks_smoothed(self._fitted))
        if expected is None or not (unlike := are_smoothed(curves) != expected).any():
            return
        fitted, given = ("smoothed", "unsmoothed") if expected else ("unsmoothed", "smoothed")
        raise ValueError(
            f"SleepDynamics was fitted on {fitted} curves, but {curves.night(unlike.argmax())} is "
            f"{given}, which changes its measures. Pass {fitted} curves, or fit again."
        )

    def _names_out(self, names_in: list[str] | None) -> list[str]:
        columns = self._columns()
        return [name for measure in self._measures for name in columns[measure]]

    def _columns(self) -> dict[str, list[str]]:
        """Name the columns of each measure."""
        states = self.states_
        return {
            "level": [f"{state}_level" for state in states],
            "trend": [f"{state}_{part}" for state in states for part in ("early", "late")],
            "fragmentation": [f"{state}_change_{lag}min" for state in states for lag in _LAGS],
            "transitions": [f"{one}_to_{other}" for one, other in permutations(states, 2)],
        }


def _looks_smoothed(fitted: Curves) -> bool | None:
    """Tell whether an estimator from version 0.2 was fitted on smoothed curves; None if unknown.

    The library's own curves are float32 until a smoother makes them float64. A user's own curves
    may be float64 from the start.
    """
    if fitted.values.dtype == np.float32:
        return False
    return True if fitted.record.coordinates == Coordinates("probabilities") else None


def _night_dynamics(
    values: Floats, step: float, wake: int | None, measures: Sequence[str]
) -> Floats:
    """Compute one night's row from `values` of shape (times, states), `step` seconds apart.

    A row of `values` is NaN in all states or in none. `wake` is the wake state's position.
    """
    first, last = np.flatnonzero(~np.isnan(values[:, 0]))[[0, -1]]
    values = values[first : last + 1]
    level = np.nanmean(values, axis=0)
    n_epochs = int(np.ceil(len(values) * step / EPOCH - 1e-6))
    epochs = rebin(values, step * np.arange(len(values) + 1), EPOCH * np.arange(n_epochs + 1))
    compute = {
        "level": lambda: level,
        "trend": lambda: _trend(epochs, wake),
        "fragmentation": lambda: _changes(epochs) / (level[:, None] + _LEAST_LEVEL),
        "transitions": lambda: _transition_rates(epochs),
    }
    return np.sqrt(np.concatenate([compute[measure]().ravel() for measure in measures]))


def _trend(epochs: Floats, wake: int | None) -> Floats:
    """Return each state's early and late mean, as (states, 2)."""
    if wake is not None and len(asleep := np.flatnonzero(epochs[:, wake] < 0.5)):
        epochs = epochs[asleep[0] : asleep[-1] + 1]
    seen = np.flatnonzero(~np.isnan(epochs[:, 0]))
    t = (seen + 0.5) / len(epochs)
    weights = np.column_stack([1 - t, t]) ** 2
    return epochs[seen].T @ (weights / weights.sum(axis=0))


def _changes(epochs: Floats) -> Floats:
    """Return the mean absolute change at each lag, as (states, lags); 0 if no pair was observed."""
    means = []
    for minutes in _LAGS:
        lag = max(1, min(round(minutes * MINUTE / EPOCH), len(epochs) // 2))
        changes = np.abs(epochs[lag:] - epochs[:-lag])
        changes = changes[~np.isnan(changes[:, 0])]
        means.append(changes.sum(axis=0) / max(1, len(changes)))
    return np.column_stack(means)


def _transition_rates(epochs: Floats) -> Floats:
    """Return the rate from each state to each other one, ordered by the first of the two."""
    pairs = ~np.isnan(epochs[:-1, 0] + epochs[1:, 0])
    before, after = epochs[:-1][pairs], epochs[1:][pairs]
    rates = before.T @ after / (before.sum(axis=0)[:, None] + _PRIOR_EPOCHS)
    return rates[~np.eye(len(rates), dtype=bool)]


def _check_measures(measures: Any) -> tuple[str, ...]:
    given = _MEASURES if measures is None else np.atleast_1d(measures).tolist()
    checked = tuple(check_choice("Each of measures", measure, _MEASURES) for measure in given)
    if not checked or len(set(checked)) < len(checked):
        raise ValueError(f"measures must name at least one, and each once; got {measures!r}.")
    return checked
