"""Where a night's curves start and stop, for each choice of time 0."""

from typing import NamedTuple

import numpy as np

from .._core.messages import first_few, warn
from .._core.record import Bounds
from .._core.stages import (
    LASTING_SLEEP,
    certain_probabilities,
    lasting_period,
    likeliest_stages,
    scored_period,
)
from .._core.types import Bools, Floats
from ..exceptions import DataQualityWarning
from .hypnogram import Hypnogram
from .main_sleep import LONGEST_NIGHT, main_sleep, sleep_epochs
from .recording import Recording
from .span import night_bounds, scored_span

NO_ROWS = slice(0, 0)


class FromOnset(NamedTuple):
    """Where curves from sleep onset start and stop, in seconds into the recording."""

    start: float
    stop: float  # at lights-on or, without that mark, at the final awakening
    awakening: float


def span_from_onset(night: Recording, hypnogram: Hypnogram) -> FromOnset | None:
    """Find the part of a scored night that its curves from onset cover. None if it has no sleep."""
    (start, stop), epoch = scored_span(night), hypnogram.epoch
    onsets = hypnogram.start + epoch * np.arange(len(hypnogram))
    inside = (onsets + epoch / 2 >= start) & (onsets + epoch / 2 < stop)
    codes, onsets = hypnogram.codes[inside], onsets[inside]
    if hypnogram.model_labelled:
        period = lasting_period(certain_probabilities(codes), epoch)
    else:
        period = scored_period(codes, epoch)
    if period is None:
        return None
    onset, awakening = max(start, onsets[period][0]), min(stop, onsets[period][-1] + epoch)
    end = stop if night_bounds(night)[1] == "lights" else awakening
    return FromOnset(float(onset), float(end), float(awakening))


def scorer_period(codes: Floats, step: float, bounds: Bounds) -> slice | None:
    """Find a scorer's rows from sleep onset to the final awakening, without a long day's naps."""
    daytime = _daytime(codes, step, bounds, model_labelled=False)
    return scored_period(np.where(daytime, np.nan, codes), step)


def stager_period(
    probabilities: Floats, step: float, bounds: Bounds, duration: float = LASTING_SLEEP
) -> slice | None:
    """Do the same for a stager's probabilities, in which sleep must last `duration` to count."""
    daytime = _daytime(likeliest_stages(probabilities), step, bounds, model_labelled=True)
    return lasting_period(np.where(daytime[:, None], np.nan, probabilities), step, duration)


def _daytime(codes: Floats, step: float, bounds: Bounds, *, model_labelled: bool) -> Bools:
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
        raise ValueError(
            f"{name} lasts over 12 h and has no lights_off, so origin='start' has no time to count "
            "from. Give lights_off, or let the curves start at sleep onset."
        )


def warn_of_sleepless_nights(names: list[str]) -> None:
    """Say which nights have no curves from sleep onset."""
    if names:
        warn(
            f"There is no sleep, and so no onset, in {first_few(names)}. The curves are NaN there. "
            "With origin='start', they need no onset.",
            DataQualityWarning,
        )
