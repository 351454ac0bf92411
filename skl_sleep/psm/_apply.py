"""Applying a fitted model, one night at a time.

`View` says which curves were asked for, and `Decoder` computes them from the features.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._compute.parallel import imap_tasks
from .._core.observed import cell_edges
from .._core.record import TIME_NAMES, Coordinates, Scoring
from .._core.unwrap import Curves, state_positions
from .._nights.hypnogram import Hypnogram, make_hypnogram
from .._nights.onset import (
    NO_ROWS,
    check_lights_off,
    lasting_period,
    rows_from_onset,
    scored_period,
    warn_of_sleepless_nights,
)
from .._stages import EPOCH, REM, STAGES, WAKE, epoch_probabilities, likeliest_stages
from .._utils.checks import check_choice, check_memory
from .._utils.messages import first_few, warn
from .._utils.types import Bools, Floats, Ints
from ..exceptions import DataQualityWarning, InputError
from ._chain import evidence, smooth
from ._mixture import Densities, Mixture
from ._windows import Nights, ScoringAmount

Result = TypeVar("Result")

_OUTPUTS = ("auto", "microstates", "stages", "pooled", "closest")
_ORIGINS = ("auto", "onset", "scored_onset", "start")
_SHORTEST_STEP = 0.1  # seconds; a finer grid probably counts time in another unit
_FAR_ONSET = 30  # minutes between the model's onset and the scored one, beyond which it warns
_LONGEST_UNSCORED = 300.0  # seconds of signal before or after the scoring that cannot hide a sleep


class View(NamedTuple):
    """What ``transform`` returns, with the states found.

    The origin stays ``"auto"`` only if it is sleep onset, which each night's scoring may settle.
    """

    output: str
    origin: str
    columns: list[int]
    names: list[str]

    def matrix(self, mixture: Mixture) -> Floats:
        """Make the (microstates, curves) matrix that turns posteriors into curves."""
        identity, table = np.eye(len(mixture.weights)), mixture.stages
        if self.output == "microstates" or table is None:
            return identity[:, self.columns]
        matrices = {
            "stages": table,
            "pooled": 1.0 * (table > 0.5),
            "closest": identity[:, table.argmax(axis=0)] * table.any(axis=0),
        }
        return matrices[self.output][:, self.columns]


def resolve_view(
    output: str, origin: str, states: Any, n_microstates: int, scoring: ScoringAmount
) -> View:
    """Return the view that the arguments ask for, given how many training nights were scored."""
    scored = scoring != "none"
    if check_choice("output", output, _OUTPUTS) == "auto":
        output = _usual_output(states, scoring)
    if check_choice("origin", origin, _ORIGINS) == "auto" and output == "microstates":
        origin = "start" if scoring in ("none", "few") else "auto"
    if not scored and (output != "microstates" or origin == "onset"):
        asked = "origin='onset'" if origin == "onset" else f"output={output!r}"
        raise ValueError(
            f"{asked} needs a model trained on scored nights, but no window is scored."
        )
    names = microstate_names(n_microstates) if output == "microstates" else list(STAGES)
    try:
        columns = state_positions(
            names, names if states is None else states, by_position=output == "microstates"
        )
    except ValueError as error:
        advice = "For microstates, set output='microstates'."
        if output == "microstates":
            advice = "Stages need scored training nights and another output."
        raise InputError(str(error), advice=advice, argument="states") from None
    return View(output, origin, columns, [names[column] for column in columns])


def _usual_output(states: Any, scoring: ScoringAmount) -> str:
    """Choose the output so that no fold of a study can get another kind of curves than the rest."""
    if scoring in ("none", "most"):
        return "stages" if scoring == "most" else "microstates"
    if states is not None:
        names = map(str, np.atleast_1d(states))
        are_stages = not all(name.removeprefix("microstate").isdigit() for name in names)
        return "stages" if are_stages else "microstates"
    if scoring == "some":
        raise InputError(
            "Between a sixth and a half of the training nights are scored, so the curves could "
            "be those of stages or of microstates.",
            advice="Set output='stages' or output='microstates'. That needs no new fit.",
            argument="output",
        )
    return "microstates"


def microstate_names(n_microstates: int) -> list[str]:
    """Name the microstates after their rows in the model's attributes."""
    return [f"microstate{k}" for k in range(n_microstates)]


@dataclass(frozen=True)
class Decoder:
    """Applies a fitted model. Its temporary arrays are the size of a night, not of the cohort."""

    mixture: Mixture
    transitions: Floats | None
    scored_rem: bool
    min_sleep: float
    n_jobs: int | None
    verbose: int
    left_out: frozenset[int] = frozenset()  # the nights that the model does not describe

    def curves(self, nights: Nights, view: View) -> Curves:
        """Compute the curves, with each night moved to its origin."""
        shape = len(nights), len(nights.curves.grid), len(view.names)
        check_memory(
            4.0 * np.prod(shape),
            f"The output for {shape[0]:,} nights and {shape[2]} states",
            "Keep fewer states, or transform the nights in chunks and join them after smoothing.",
        )
        matrix = view.matrix(self.mixture)
        origins = [_origin_of(nights, night, view.origin) for night in range(len(nights))]

        def decode(night: int) -> tuple[Floats, slice | None, Scoring | None]:
            posteriors = self.posteriors(nights, night)
            curves = self._with_rem(posteriors @ matrix, view.names, nights, night)
            period = self._period(posteriors, nights, night, origins[night])
            if period and view.origin == "auto" and origins[night] == "scored_onset":
                period = self._past_the_scoring(period, posteriors, nights, night)
            return (
                curves,
                period,
                self._scoring_to_record(posteriors, nights, night, origins[night]),
            )

        values = np.full(shape, np.nan, dtype=np.float32)
        empty, sleepless, periods, kept, facts = [], [], [], [], list(nights.curves.facts)
        for night, (curves, period, scoring) in enumerate(self._each(decode, nights)):
            facts[night] = replace(facts[night], scoring=scoring, spindles=None)
            windows = rows_from_onset(period, lights_on=_may_end_at_lights_on(nights.curves, night))
            periods.append(period or NO_ROWS)
            values[night, : len(curves[windows])] = curves[windows]
            kept.append(windows)
            if night in self.left_out:
                continue
            if np.isnan(curves[:, 0]).all():
                empty.append(nights.name(night))
            elif windows == NO_ROWS:
                sleepless.append(nights.name(night))
        if empty:
            warn(
                f"No window has all its features, so the curves are NaN, in {first_few(empty)}.",
                DataQualityWarning,
            )
        warn_of_sleepless_nights(sleepless)
        if view.origin == "onset":
            _warn_of_far_onsets(nights, kept)
        result = nights.curves.like(values, states=tuple(view.names))
        result = result.noting(coordinates=Coordinates("probabilities"), nights=tuple(facts))
        return result if view.origin == "start" else _from_onsets(result, periods, kept)

    def hypnograms(self, nights: Nights) -> list[Hypnogram]:
        """Find the likeliest stage in each 30 s epoch of each night."""

        def decode(night: int) -> Hypnogram:
            stages = self._stages(self.posteriors(nights, night), nights, night)
            epochs, facts = epoch_probabilities(stages, nights.step), nights.curves.facts[night]
            return make_hypnogram(
                likeliest_stages(epochs),
                EPOCH,
                np.nan_to_num(facts.offset) + nights.curves.grid[0],
                from_lights_off=not facts.has_recording,
                model_labelled=True,
                probabilities=epochs,
                name=nights.curves.names[night],
                bounds=facts.bounds,
            )

        return list(self._each(decode, nights))

    def log_likelihoods(self, nights: Nights, *, scored: bool) -> tuple[Floats, Floats]:
        """Sum the log-likelihoods and count the windows of each night, or row of an array."""

        def decode(night: int) -> Floats:
            rows = np.flatnonzero(nights.observed(night, without_rem=self.scored_rem))
            table = np.zeros((len(nights.curves.grid), 2))
            _, table[rows, 0] = self._infer(nights, night, rows, scored=scored)
            table[rows, 1] = 1
            return table.sum(axis=0) if nights.curves.is_grid else table

        totals, counts = np.vstack(list(self._each(decode, nights))).T
        return totals, counts

    def _each(self, task: Callable[[int], Result], nights: Nights) -> Iterator[Result]:
        return imap_tasks(
            task, range(len(nights)), n_jobs=self.n_jobs, verbose=self.verbose, description="Nights"
        )

    @cached_property
    def _densities(self) -> Densities:
        return Densities(self.mixture)

    def _infer(
        self, nights: Nights, night: int, rows: Ints, *, scored: bool
    ) -> tuple[Floats, Floats]:
        """Compute the posteriors and the log-likelihoods of a night's observed `rows`."""
        windows = nights.windows(night, rows)
        posteriors, alone = self._densities.posteriors(windows if scored else windows.unscored())
        if self.transitions is None:
            return posteriors, alone
        weights = self.mixture.weights
        smoothed, _, gains = smooth(evidence(posteriors, rows, weights), weights, self.transitions)
        return smoothed[rows], alone + gains[rows]

    def posteriors(self, nights: Nights, night: int) -> Floats:
        """Compute a night's (windows, microstates) probabilities, NaN where it is not observed."""
        rows = np.flatnonzero(nights.observed(night) & (night not in self.left_out))
        posteriors = np.full((len(nights.curves.grid), len(self.mixture.weights)), np.nan)
        posteriors[rows], _ = self._infer(nights, night, rows, scored=False)
        return posteriors

    def _with_rem(self, curves: Floats, names: list[str], nights: Nights, night: int) -> Floats:
        """Write scored REM into curves of stages, if the model has `scored_rem`."""
        if not (self.scored_rem and names[0] in STAGES):
            return curves
        _required_scoring(nights, night, "scored_rem")
        rem = ~np.isnan(curves[:, 0]) & ~nights.observed(night, without_rem=True)
        return np.where(rem[:, None], np.array(names) == STAGES[REM], curves)

    def _stages(self, posteriors: Floats, nights: Nights, night: int) -> Floats:
        """Compute the (windows, stages) probabilities, up to the night's end."""
        _check_seconds(nights.step)
        stages = self._with_rem(posteriors @ self.mixture.stages, list(STAGES), nights, night)  # type: ignore[operator]
        return stages[: nights.length(night)]

    def _period(self, posteriors: Floats, nights: Nights, night: int, origin: str) -> slice | None:
        """Find the windows of the sleep period, or all windows if time 0 is the night's start."""
        bounds = nights.curves.facts[night].bounds
        if origin == "start":
            check_lights_off(bounds, nights.name(night))
            return slice(0, None)
        if origin == "scored_onset":
            _check_seconds(nights.step)
            scoring = _required_scoring(nights, night, "origin")
            return scored_period(scoring, nights.step, bounds)
        stages = self._stages(posteriors, nights, night)
        return lasting_period(stages, nights.step, bounds, self.min_sleep)

    def _past_the_scoring(
        self, period: slice, posteriors: Floats, nights: Nights, night: int
    ) -> slice:
        """Let the model find the final awakening if the scoring breaks off in sleep."""
        hidden = _unscored_sleep(nights.stages(night)[::-1], nights.observed(night)[::-1])
        if hidden * nights.step <= _LONGEST_UNSCORED:
            return period
        own = self._period(posteriors, nights, night, "onset") or period
        return slice(period.start, max(period.stop, own.stop))

    def _scoring_to_record(
        self, posteriors: Floats, nights: Nights, night: int, origin: str
    ) -> Scoring | None:
        """Return the hypnogram that sets time 0, or else the features' own, or else the model's."""
        start = nights.curves.grid[0]
        if origin != "onset":
            recorded = nights.curves.facts[night].scoring
            scoring = recorded or Scoring.of(nights.stages(night), nights.step, start)
            knows_stages = self.mixture.stages is not None and not self.scored_rem
            has_epochs = nights.curves.is_grid and nights.step >= _SHORTEST_STEP
            if scoring or not (knows_stages and has_epochs):
                return scoring
        epochs = epoch_probabilities(self._stages(posteriors, nights, night), nights.step)
        return Scoring.of(likeliest_stages(epochs), EPOCH, start, model_labelled=True)


def _origin_of(nights: Nights, night: int, origin: str) -> str:
    """Settle ``"auto"``: the scored onset if a person's scoring shows it, or else the model's.

    Scoring that begins in sleep, after the model has seen minutes of signal, shows no onset.
    """
    if origin != "auto":
        return origin
    stages, facts = nights.stages(night), nights.curves.facts[night]
    if np.isnan(stages).all() or (facts.scoring and facts.scoring.model_labelled):
        return "onset"
    _check_seconds(nights.step)
    hidden = _unscored_sleep(stages, nights.observed(night))
    if scored_period(stages, nights.step, facts.bounds) is None:
        hidden = (np.isnan(stages) & nights.observed(night)).sum()
    return "scored_onset" if hidden * nights.step <= _LONGEST_UNSCORED else "onset"


def _unscored_sleep(stages: Floats, observed: Bools) -> int:
    """Count the observed windows before the scoring begins, if it begins in sleep."""
    first = np.isnan(stages).argmin()
    return 0 if stages[first] == WAKE else int(observed[:first].sum())


def _may_end_at_lights_on(features: Curves, night: int) -> bool:
    """Tell whether a night's last windows are to be kept, because the person was still in bed."""
    end, settings = features.facts[night].bounds[1], features.record.coordinates
    # Features stored by earlier versions do not record how they end, but were cut at any lights-on.
    return end == "lights" or (end is None and settings is not None and settings.sfreq is not None)


def _required_scoring(nights: Nights, night: int, argument: str) -> Floats:
    """Return a night's stage codes for an `argument` that needs them, or refuse the night."""
    stages = nights.stages(night)
    if np.isnan(stages).all():
        problem = f"The curves need the scoring, but {nights.name(night)} has none."
        raise InputError(problem, advice=f"Score it, or change {argument}.", argument=argument)
    return stages


def _warn_of_far_onsets(nights: Nights, kept: list[slice]) -> None:
    far = []
    for night, windows in enumerate(kept):
        stages, first = nights.stages(night), windows.start
        if windows == NO_ROWS or np.isnan(stages[first]):  # the onset is not scored
            continue
        scored = scored_period(stages, nights.step, nights.curves.facts[night].bounds)
        minutes = 0 if scored is None else (first - scored.start) * nights.step / 60
        if abs(minutes) > _FAR_ONSET:
            side = "late" if minutes > 0 else "early"
            far.append(f"{nights.name(night)} ({abs(minutes):.0f} minutes {side})")
    if far:
        warn(
            f"The model's sleep onset lies far from the scored one in {first_few(far)}.",
            DataQualityWarning,
            advice="To start the curves at the scored onset, set origin='scored_onset'.",
            argument="origin",
        )


def _from_onsets(curves: Curves, periods: Sequence[slice], kept: Sequence[slice]) -> Curves:
    """Record that curves count time from sleep onset, after they were cut to the `kept` points."""
    edges, nights = cell_edges(curves).tolist(), []
    for facts, period, points in zip(curves.facts, periods, kept, strict=True):
        length = facts.length if points.stop is None else edges[points.stop]
        ended = replace(facts, length=length, awakening=edges[period.stop])
        nights.append(ended.starting_at(edges[points.start]))
    moved = replace(curves, grid=curves.grid - curves.grid[0], time_name=TIME_NAMES["sleep onset"])
    return moved.noting(origin="sleep onset", nights=tuple(nights))


def _check_seconds(step: float) -> None:
    """Refuse a step on which 30 s epochs and sleep onset would mean nothing."""
    if step < _SHORTEST_STEP:
        raise ValueError(
            f"The grid of X has a step of {step:g}, but epochs and sleep onset need time in "
            "seconds. Convert the grid, or use transform with origin='start'."
        )
