"""Hypnograms as curves."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from skfda import FDataGrid

from .._core.estimator import GridTransformer
from .._core.record import Coordinates, NightFacts, Origin
from .._labels.names import night_names
from .._nights import Hypnogram, Recording
from .._nights.clock import DAY
from .._nights.onset import check_lights_off, span_from_onset
from .._nights.span import (
    check_nights,
    cohort_stages,
    night_bounds,
    night_scoring,
    refuse_two_sleeps,
    scored_span,
    warn_of_long_nights,
)
from .._stages import STAGES, certain_probabilities, codes_of, stage_name
from .._utils.arrays import count_steps
from .._utils.checks import check_choice, check_memory, check_number
from .._utils.types import Floats
from ..exceptions import InputError
from ._grid import fill_grid

ORIGINS: dict[str, Origin] = {"onset": "sleep onset", "start": "lights-off"}


class StageCurves(GridTransformer):
    """Turn hypnograms into curves that are 1 during a stage and 0 otherwise.

    A cohort without signals enters a pipeline here, in place of `ARFeatures` and the model.
    All nights must be scored in one set of stages, which is all that ``fit`` learns.

    Parameters
    ----------
    states : str or list of str, optional
        The stages to keep. By default, all those of the nights' set.
    origin : {"onset", "start"}, default="onset"
        What time 0 is: sleep onset (the first 90 s of N1, or any other sleep, after lights-off),
        or lights-off, which is the start of the scoring where it is not known. Curves from sleep
        onset end at lights-on or, without that mark, at the final awakening. In a model-labelled
        night, sleep must last five minutes to count for either.
    step : float, default=30.0
        Seconds between grid points. A point takes the stage at the middle of its step.

    Examples
    --------
    >>> from skl_sleep.io import Hypnogram
    >>> night = Hypnogram(["W", "N2", "N3", "?", "N3"])
    >>> StageCurves("N3").fit_transform([night]).data_matrix[0, :, 0]
    array([ 0.,  1., nan,  1.], dtype=float32)
    """

    _requires_fit = False
    _takes_arrays = False
    _learned = ("_stage_set",)
    _stage_set: tuple[str, ...] | None = None

    def __init__(
        self,
        states: str | Sequence[str] | None = None,
        *,
        origin: str = "onset",
        step: float = 30.0,
    ) -> None:
        self.states = states
        self.origin = origin
        self.step = step

    def fit(self, X: Sequence[Recording | Hypnogram], y: object = None) -> Self:
        """Check the arguments, and note the nights' set of stages.

        Parameters
        ----------
        X : list of Recording or Hypnogram
        y : ignored

        Returns
        -------
        self : StageCurves
        """
        self._check_arguments()
        nights = check_nights(X)
        self._stage_set = cohort_stages(nights, night_names(nights))
        check_stages(self.states, self._stage_set)
        return self

    def transform(self, X: Sequence[Recording | Hypnogram]) -> FDataGrid:
        """Make a curve for each night and stage.

        Parameters
        ----------
        X : list of Recording or Hypnogram

        Returns
        -------
        curves : FDataGrid of shape (n_nights, n_points, n_states)
            In float32, with NaN where a night is unscored or over.
        """
        step = self._check_arguments()
        nights = check_nights(X)
        names = night_names(nights)
        states = check_stages(self.states, cohort_stages(nights, names, self._stage_set))
        warn_of_long_nights(nights, names)
        pairs = zip(nights, names, strict=True)
        sampled = [_sample(night, name, self.origin, step) for night, name in pairs]
        wanted = codes_of(states)
        curves = ((certain_probabilities(codes)[:, wanted], facts) for codes, facts in sampled)
        n_points = max(len(codes) for codes, _ in sampled)
        coordinates, origin = Coordinates("probabilities"), ORIGINS[self.origin]
        return fill_grid(curves, n_points, step, names, states, coordinates, origin, source=X)

    def _check_arguments(self) -> float:
        check_choice("origin", self.origin, ORIGINS)
        return check_step(self.step)

    def _names_out(self, names_in: list[str] | None) -> Sequence[str]:
        return check_stages(self.states, self._stage_set)


def check_stages(states: str | Sequence[str] | None, stage_set: Sequence[str] | None) -> list[str]:
    """Return the standard names of the stages that `states` asks for: by default the whole set.

    `stage_set` is None while the nights are not known.
    """
    given = (stage_set or STAGES) if states is None else np.atleast_1d(states).tolist()
    try:
        names = [stage_name(state) for state in given]
    except ValueError as error:
        raise ValueError(f"states must be names of stages. {error}") from None
    if not names or len(set(names) - {None}) < len(names):
        raise ValueError(f"states must be different stages, got {states!r}.")
    if stage_set and (lacking := [str(name) for name in names if name not in stage_set]):
        raise InputError(
            f"The nights are scored as {', '.join(stage_set)}, so they have no {lacking[0]}.",
            advice="Choose states among those. For coarser stages, use merge_stages first.",
            argument="states",
        )
    return list(map(str, names))


def _sample(night: Recording, name: str, origin: str, step: float) -> tuple[Floats, NightFacts]:
    """Read a night's stage codes every `step` seconds, from its origin to its end."""
    if night.hypnogram is None:
        advice = "Score it with AutoScorer, or leave it out."
        raise InputError(f"{name} has no hypnogram.", advice=advice)
    bounds = night_bounds(night)
    refuse_two_sleeps(night, name)
    if origin == "start":
        check_lights_off(bounds, name)
        (start, stop), awakening = scored_span(night), np.nan
    elif span := span_from_onset(night):
        start, stop, awakening = span
    else:
        advice = "Drop it, or use origin='start'."
        raise InputError(f"{name} has no sleep, and so no onset.", advice=advice, argument="origin")
    codes = night.hypnogram.codes_at(step_middles(start, stop, step, name))
    if np.isnan(codes).all():
        raise InputError(
            f"{name} has no scored step of {step:g} s between {start:g} s and {stop:g} s.",
            advice="Check step, lights_off, lights_on and where the hypnogram starts.",
            argument="lights_off",
        )
    facts = NightFacts(offset=start, has_recording=True, bounds=bounds, awakening=awakening - start)
    return codes, replace(facts, scoring=night_scoring(night, start))


def check_step(step: object) -> float:
    """Refuse a step that is finer than the samples of an EEG, or longer than a day."""
    return check_number("step", step, at_least=0.005, at_most=DAY)


def step_middles(start: float, stop: float, step: float, name: str) -> Floats:
    """Return the middle of each whole step of a night, in seconds."""
    n_points = count_steps(stop - start, step)
    check_memory(50.0 * n_points, f"Sampling {name} every {step:g} s", "Choose a longer step.")
    return start + step * (np.arange(n_points) + 0.5)
