"""Placing scoring and the marks of the lights on a recording's time axis."""

from numbers import Real

import numpy as np

from .._tables.cells import cell_text
from .._tables.frames import parse_number
from .._utils.checks import check_number
from .._utils.messages import warn
from ..exceptions import InputError, ReadingWarning
from .clock import DAY, HOUR, Clock, parse_clock
from .hypnogram import Hypnogram, Lights, Marks, changed_hypnogram
from .sources import SignalSource, describe_pauses

_EARLIEST_LIGHTS_OFF = -3 * HOUR  # an earlier time probably lacks its PM


def align(hypnogram: Hypnogram, source: SignalSource | None) -> tuple[Hypnogram, Lights, Marks]:
    """Return the scoring and, apart from it, its lights and artefacts, in the signals' time."""
    shift, clock = 0.0, hypnogram.clock
    if source is not None:
        if clock and source.clock:
            shift = _shift(hypnogram, clock, source.clock, source.duration)
        elif not clock and source.pauses:
            hypnogram = _around_pauses(hypnogram, source)
        clock = source.clock.in_zone_of(clock) if source.clock else clock
    off, on = (None if mark is None else mark + shift for mark in hypnogram._lights)
    artefacts = tuple((onset + shift, duration) for onset, duration in hypnogram._artefacts)
    joins = clock and source and not (hypnogram._aligned and hypnogram.clock == clock)
    if shift or joins or (off, on) != (None, None) or artefacts:
        hypnogram = changed_hypnogram(
            hypnogram,
            hypnogram.codes,
            start=round(hypnogram.start + shift, 6),
            _clock=clock,
            _aligned=source is not None,
            _lights=(None, None),
            _artefacts=(),
        )
    return hypnogram, (off, on), artefacts


def place_lights(
    lights_off: object, lights_on: object, clock: Clock | None, duration: float
) -> Lights:
    """Turn the lights that the user gave into seconds."""
    # The clocks may change during the night, but hardly between its start and lights-off.
    clock = clock and clock.in_zone_of(parse_clock(lights_off))
    off = _seconds("lights_off", lights_off, clock, near=duration / 2)
    if off is not None and not _EARLIEST_LIGHTS_OFF <= off < duration:
        raise InputError(
            f"lights-off at {lights_off!r} is {off:g} s from the start, outside the recording, "
            f"which lasts {duration:g} s{f' from {clock}' if clock else ''}.",
            advice="Check lights_off.",
            argument="lights_off",
        )
    on = _seconds("lights_on", lights_on, clock, near=(off or 0) + DAY / 2 + 1e-3)
    if on is not None and on <= max(off or 0, 0):
        problem = f"lights-on at {lights_on!r} does not come after lights-off and the start."
        raise InputError(problem, advice="Check lights_on.", argument="lights_on")
    return off, on


def complete_lights(lights: Lights, marked: Lights, duration: float) -> Lights:
    """Take each of the lights that is lacking from a file's marks, if that fits the recording."""
    (off, on), (marked_off, marked_on) = lights, marked
    latest = min(on or duration, duration)
    if off is None and marked_off is not None and _EARLIEST_LIGHTS_OFF <= marked_off < latest:
        off = marked_off
    if on is None and marked_on is not None and marked_on > max(off or 0, 0):
        on = marked_on
    return off, on


def describe_mismatch(hypnogram: Hypnogram, lights: Lights, duration: float) -> str:
    """Say by how many seconds scoring and signals differ, if it is by an epoch or more."""
    scored = hypnogram.start + hypnogram.epoch * np.flatnonzero(hypnogram.codes >= 0)
    start, stop = max(lights[0] or 0, 0), min(lights[1] or duration, duration)
    scored_end = scored.max(initial=0) + hypnogram.epoch
    left_over = stop - hypnogram.start - hypnogram.duration
    seconds = {
        "begins {:g} s before the signals": -scored.min(initial=0),
        "begins {:g} s late, and what lies before it is unscored": hypnogram.start - start,
        "runs {:g} s past the end of the signals": scored_end - duration,
        "ends {:g} s early, and what lies after it is unscored": left_over,
    }
    faults = [text.format(gap) for text, gap in seconds.items() if gap >= hypnogram.epoch - 1e-6]
    return "; it ".join(faults)


def _around_pauses(hypnogram: Hypnogram, source: SignalSource) -> Hypnogram:
    """Make room for the pauses in scoring that covers just the recorded time."""
    starts, stops = np.transpose(source.pauses)
    epoch, end = hypnogram.epoch, hypnogram.start + hypnogram.duration
    # Where each stretch of signal begins and ends, on the clock and in recorded time.
    times = np.r_[0, np.ravel(source.pauses), source.duration]
    recorded = times - np.repeat(np.r_[0, np.cumsum(stops - starts)], 2)
    fits_recorded = abs(end - recorded[-1]) < epoch <= source.duration - end and starts[0] < end
    has_gaps_there = stops[0] < end and np.isnan(hypnogram.codes_at((starts + stops) / 2)).all()
    if not fits_recorded or has_gaps_there:
        return hypnogram
    warn(
        f"The signals have {describe_pauses(source.pauses)}, and the hypnogram's {end:g} s fit "
        "only the recorded time. Its epochs are placed around the pauses.",
        ReadingWarning,
    )
    middles = np.arange(hypnogram.start + epoch / 2, source.duration, epoch)
    codes = hypnogram.codes_at(np.interp(middles, times, recorded))
    codes[np.searchsorted(times, middles, side="right") % 2 == 0] = np.nan
    off, on = (x and float(np.interp(x, recorded, times)) for x in hypnogram._lights)
    spans = tuple((float(np.interp(x, recorded, times)), span) for x, span in hypnogram._artefacts)
    return changed_hypnogram(
        hypnogram, codes, _lights=(off, on), _artefacts=spans, _packed_probabilities=None
    )


def _shift(hypnogram: Hypnogram, ours: Clock, theirs: Clock, duration: float) -> float:
    """Count the seconds from the signals' time 0 to the scoring's."""
    start, stop = hypnogram.start, hypnogram.start + hypnogram.duration
    # Without dates, the scoring belongs to the day that centres it on the signals.
    shift = ours.since(theirs, near=(duration - start - stop) / 2)
    overhang = max(0, -start - shift) + max(0, stop + shift - duration)
    # Midnight on no date is also what anonymised files say, and where elapsed times begin.
    may_begin_together = (
        Clock(0.0) in (ours, theirs)
        and max(0, -start) + max(0, stop - duration) < hypnogram.epoch
        and overhang > min(HOUR / 6, hypnogram.duration / 2)
    )
    if may_begin_together and duration - hypnogram.duration <= hypnogram.epoch:
        warn(
            f"The signals begin at {theirs} and the scoring counts from {ours}, but they are "
            "equally long. Midnight is taken for a placeholder, so both begin together.",
            ReadingWarning,
        )
        return 0.0
    if may_begin_together or start + shift >= duration or stop + shift <= 0:
        remedy = " If its times count from the first sample, head their column 'elapsed'."
        remedy = remedy if ours == Clock(0.0) else ""
        raise InputError(
            f"the scoring begins at {ours.plus(start)}, so {min(overhang, hypnogram.duration):g} s "
            f"of it lie outside the signals, which last {duration:g} s from {theirs}.{remedy}",
            advice="If it does belong to them, give hypnogram=Hypnogram(scoring.stages, "
            "scoring.epoch, start) with its start in seconds.",
            argument="start",
        )
    return shift


def _seconds(name: str, mark: object, clock: Clock | None, near: float) -> float | None:
    if not (text := cell_text(mark)):
        return None
    if isinstance(mark, Real):
        return check_number(name, mark)
    if hasattr(mark, "total_seconds"):
        return float(mark.total_seconds())
    if (seconds := parse_number(text)) is not None:
        return seconds
    if (time := parse_clock(mark)) is None or time.seconds > DAY:
        advice = f"Give {name} as seconds, or as a clock time such as '23:05'."
        raise InputError(f"{mark!r} is no time for the lights.", advice=advice, argument=name)
    if clock is None:
        raise InputError(
            f"{mark!r} is a clock time for the lights, but the night's own start time is unknown. "
            "Write the lights in seconds from the start.",
            argument=name,
        )
    try:
        return time.since(clock, near=near)
    except ValueError as error:
        raise InputError(str(error), advice=f"Or give {name} in seconds.", argument=name) from None
