"""Where sleep onset and the final awakening are decided, and so where curves start and stop."""

from typing import NamedTuple

import numpy as np

from .._core.record import Bounds
from .._stages import (
    EPOCH,
    LASTING_SLEEP,
    N1,
    WAKE,
    certain_probabilities,
    epoch_probabilities,
    likeliest_stages,
)
from .._utils.arrays import count_steps
from .._utils.messages import first_few, warn
from .._utils.types import Bools, Floats
from ..exceptions import DataQualityWarning, InputError
from .recording import Recording
from .span import LONGEST_NIGHT, main_sleep, night_bounds, night_scoring, scored_span, sleep_epochs

_SURE_SLEEP = 0.7  # the mean probability of sleep that must follow a stager's onset

_ALREADY_CUT: Bounds = ("main sleep", "main sleep")

NO_ROWS = slice(0, 0)


def sleep_onset(codes: Floats, step: float = EPOCH) -> int | None:
    """Find where sleep begins: at 90 s of unbroken N1, or at any other sleep stage.

    `codes` holds a stage every `step` seconds. Returns an index, or None if there is no sleep.
    """
    starts = _onset_candidates(codes, step)
    return int(starts.argmax()) if starts.any() else None


def lasting_onset(probabilities: Floats, duration: float = LASTING_SLEEP) -> int | None:
    """Find the first onset that sleep follows, in a stager's (epochs, stages) probabilities.

    The next epoch must be sleep too, and the observed epochs of the next `duration` seconds must
    be sleep with a mean probability over 0.7. If sleep is never so sure, the first rule is enough.
    With a `duration` of 0 this is `sleep_onset`.
    """
    codes = likeliest_stages(probabilities)
    if not duration:
        return sleep_onset(codes)
    starts = _onset_candidates(codes, EPOCH)[:-1] & (codes[1:] > WAKE)
    return _first_that_lasts(starts, probabilities, duration, _SURE_SLEEP) if starts.any() else None


def scored_period(codes: Floats, step: float, bounds: Bounds = _ALREADY_CUT) -> slice | None:
    """Find a scorer's epochs from sleep onset to the final awakening. None if there is no onset.

    If `bounds` say that a whole day was not cut to its night yet, its naps are passed over.
    """
    codes = np.where(outside_main_sleep(codes, step, bounds, model_labelled=False), np.nan, codes)
    onset = sleep_onset(codes, step)
    return None if onset is None else slice(onset, int(np.flatnonzero(codes > WAKE)[-1]) + 1)


def lasting_period(
    probabilities: Floats,
    step: float,
    bounds: Bounds = _ALREADY_CUT,
    duration: float = LASTING_SLEEP,
) -> slice | None:
    """Find a stager's rows from sleep onset to the final awakening. None if there is no onset.

    There is a row every `step` seconds. The onset is that of `lasting_onset`. The final awakening
    follows two epochs of sleep that end `duration` seconds of more sleep than wake. It asks for
    less than the onset does, because sleep is more broken in the morning.
    """
    daytime = outside_main_sleep(likeliest_stages(probabilities), step, bounds, model_labelled=True)
    epochs = epoch_probabilities(np.where(daytime[:, None], np.nan, probabilities), step)
    onset = lasting_onset(epochs, duration)
    if onset is None:
        return None
    backwards = epochs[onset:][::-1]
    asleep = likeliest_stages(backwards) > WAKE
    ends = asleep[:-1] & asleep[1:] if duration else asleep
    awake = _first_that_lasts(ends, backwards, duration, 0.5)
    stop = int(np.ceil((len(epochs) - awake) * EPOCH / step - 1e-6))
    return slice(count_steps(onset * EPOCH, step), min(stop, len(probabilities)))


def _first_that_lasts(chosen: Bools, probabilities: Floats, duration: float, share: float) -> int:
    """Find the first chosen epoch after which sleep takes over `share` of `duration` seconds.

    If there is no such epoch, return the first chosen one. Unobserved epochs are not counted.
    """
    starts = np.flatnonzero(chosen)
    surplus = np.nan_to_num(1 - probabilities[:, WAKE] - share)
    so_far = np.concatenate([[0], np.cumsum(surplus)])
    stops = np.minimum(starts + np.ceil(duration / EPOCH), len(probabilities)).astype(int)
    return int(starts[np.argmax(so_far[stops] > so_far[starts])])


def _onset_candidates(codes: Floats, step: float) -> Bools:
    n_rows = max(1, int(np.ceil(3 * EPOCH / step - 1e-9)))
    return (codes > N1) | stays_true(codes == N1, n_rows)


def stays_true(flags: Bools, n_rows: int) -> Bools:
    """Tell from which rows `flags` stays true for `n_rows`, all of them within the night."""
    so_far = np.concatenate([[0], np.cumsum(flags)])
    stops = np.minimum(np.arange(len(flags)) + n_rows, len(flags))
    return so_far[stops] - so_far[:-1] == n_rows


class FromOnset(NamedTuple):
    """Where curves from sleep onset start and stop, in seconds into the recording."""

    start: float
    stop: float  # at lights-on or, without that mark, at the final awakening
    awakening: float


def span_from_onset(night: Recording) -> FromOnset | None:
    """Find the part of a scored night that its curves from onset cover. None if it has no sleep."""
    if (scoring := night_scoring(night)) is None:
        return None
    if scoring.model_labelled:
        period = lasting_period(certain_probabilities(scoring.codes), scoring.epoch)
    else:
        period = scored_period(scoring.codes, scoring.epoch)
    if period is None:
        return None
    start, stop = scored_span(night)
    onset, awakening = np.clip(scoring.edges[[period.start, period.stop]], start, stop)
    end = stop if night_bounds(night)[1] == "lights" else awakening
    return FromOnset(float(onset), float(end), float(awakening))


def outside_main_sleep(
    codes: Floats, step: float, bounds: Bounds, *, model_labelled: bool
) -> Bools:
    """Mark the rows outside the main sleep, if a night of over 12 h was not cut on their side."""
    times, (start, stop) = step * np.arange(len(codes)), (0.0, np.inf)
    if times[~np.isnan(codes)].max(initial=0) >= LONGEST_NIGHT:
        asleep = sleep_epochs(codes, step, model_labelled=model_labelled)
        start, stop = main_sleep(times[asleep], step) or (start, stop)
    open_start, open_end = (bound in (None, "recording") for bound in bounds)
    return (open_start & (times < start)) | (open_end & (times > stop - step / 2))


def rows_from_onset(period: slice | None, *, lights_on: bool) -> slice:
    """Keep the sleep period, and the wake after it only if a mark says that it was spent in bed."""
    if period is None:
        return NO_ROWS
    return slice(period.start, None) if lights_on else period


def check_lights_off(bounds: Bounds, name: str) -> None:
    """Refuse to count time from lights-off in a night that had to be cut to its main sleep."""
    if bounds[0] == "main sleep":
        raise InputError(
            f"{name} lasts over 12 h and has no lights_off, so its curves have no start.",
            advice="Give lights_off for origin='start', or let the curves start at sleep onset.",
            argument="lights_off",
        )


def warn_of_sleepless_nights(names: list[str]) -> None:
    """Say which nights have no curves from sleep onset."""
    if names:
        warn(
            f"There is no sleep, and so no onset, in {first_few(names)}. The curves are NaN there.",
            DataQualityWarning,
            advice="With origin='start', they need no onset.",
            argument="origin",
        )
