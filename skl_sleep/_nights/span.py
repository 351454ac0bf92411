"""Which part of a recording is the night: between the lights, or a whole day's main sleep."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._core.columns import open_column
from .._core.record import Bound, Bounds, Scoring
from .._stages import LASTING_SLEEP, WAKE, refuse_hypnodensity, shared_set
from .._utils.messages import first_few, warn
from .._utils.types import Floats, Ints
from ..exceptions import DataQualityWarning, InputError
from .clock import HOUR
from .hypnogram import Hypnogram, possible_sets
from .recording import Recording

Span: TypeAlias = tuple[float, float]

_LONGEST_NAP = 2 * HOUR
LONGEST_NIGHT = 12 * HOUR
# These wakings divide sleep into blocks. People doze in the evening, so less is enough there.
_LONG_WAKING, _EVENING_WAKING = 2 * HOUR, HOUR / 2


def night_span(night: Recording) -> Span:
    """Find where a night's signals start and stop, in seconds into its recording.

    They run from lights-off to lights-on. If that is over 12 h with a mark missing, they are cut
    to `scored_span`. `warn_of_long_nights` tells the user where a night is cut to its main sleep.
    """
    start, stop = between_lights(night)
    return scored_span(night) if stop - start > LONGEST_NIGHT else (start, stop)


def scored_span(night: Recording, *, with_doubtful: bool = False) -> Span:
    """Find where a scored night starts and stops, in seconds into its recording.

    On a side without a mark of the lights, it ends where its scoring does or, in a recording of a
    whole day, where its main sleep does. `with_doubtful` is passed on to `main_sleep`.
    """
    span, (cuts_start, cuts_stop) = _within_scoring(night), open_sides(night)
    sleep = _main_sleep(night, with_doubtful=with_doubtful) or span
    return _where_unmarked(
        night, (sleep[0] if cuts_start else span[0], sleep[1] if cuts_stop else span[1])
    )


def night_scoring(night: Recording, zero: float = 0.0) -> Scoring | None:
    """Cut a night's hypnogram to its `scored_span`, and count time from `zero`."""
    if (hypnogram := night.hypnogram) is None:
        return None
    (start, stop), epoch = scored_span(night), hypnogram.epoch
    onsets = hypnogram.start + epoch * np.arange(len(hypnogram))
    inside = (onsets + epoch / 2 >= start) & (onsets + epoch / 2 < stop)
    first, by_model = onsets[inside.argmax()] - zero, hypnogram.model_labelled
    return Scoring.of(hypnogram.codes[inside], epoch, first, model_labelled=by_model)


def night_bounds(night: Recording) -> Bounds:
    """Tell what a night's start and its end were taken from."""
    marks, is_open = (night.lights_off, night.lights_on), open_sides(night)
    # A model's hypnogram covers its features, which may have been cut already.
    of_features = night.hypnogram._bounds if night.hypnogram else (None, None)

    def bound(side: int) -> Bound:
        if marks[side] is not None:
            return "lights"
        if is_open[side] and _main_sleep(night):
            return "main sleep"
        return of_features[side] or "recording"

    return bound(0), bound(1)


def refuse_two_sleeps(night: Recording, name: str) -> None:
    """Refuse to make curves of a whole day with a second long sleep, which may be of the night."""
    (start, stop), widest = scored_span(night), scored_span(night, with_doubtful=True)
    if (scoring := night.hypnogram) is None or widest == (start, stop):
        return
    onsets = _onsets(scoring, np.flatnonzero(scoring.codes > WAKE), widest)
    doubtful = scoring.epoch * np.count_nonzero((onsets < start) | (onsets >= stop))
    if doubtful >= _LONGEST_NAP:
        raise InputError(
            f"{name} has {doubtful / HOUR:.1f} h of sleep far from its main sleep, which may or "
            "may not belong to the night.",
            advice="Give lights_off and lights_on to say where it lies.",
            argument="lights_off",
        )


def warn_of_long_nights(nights: Iterable[Recording], names: Iterable[str]) -> None:
    """Warn once for a cohort of the nights that last over 12 h and lack a mark of the lights."""
    long = defaultdict(list)
    for night, name in zip(nights, names, strict=True):
        if any(open_sides(night)):
            is_cut = _main_sleep(night) is not None
            outcome = "cut to its main sleep" if is_cut else "kept whole if it has no scored sleep"
            long[outcome].append(f"{name} ({np.ptp(between_lights(night)) / HOUR:.1f} h)")
    for outcome, listed in long.items():
        warn(
            f"A night of over 12 h is {outcome}: {first_few(listed)}.",
            DataQualityWarning,
            advice="Give lights_off and lights_on to say where it lies.",
            argument="lights_off",
        )


def between_lights(night: Recording) -> Span:
    """Return the time from lights-off to lights-on, or else to the ends of the recording."""
    start = night.lights_off or 0.0
    if night.channels is not None:  # scoring alone may begin after lights-off, but signals are cut
        start = max(start, 0.0)
    stop = night.duration if night.lights_on is None else min(night.lights_on, night.duration)
    return start, stop


def _within_scoring(night: Recording) -> Span:
    """Leave out the unscored time at each end that has no mark of the lights."""
    span = between_lights(night)
    if (hypnogram := night.hypnogram) is None:
        return span
    # A person chose where to start scoring. A program leaves out only what it could not read.
    covered = np.flatnonzero(~np.isnan(hypnogram.codes) | hypnogram.model_labelled)
    onsets = _onsets(hypnogram, covered, span)
    if not len(onsets):
        return span
    return _where_unmarked(night, (float(onsets[0]), float(onsets[-1]) + hypnogram.epoch))


def _where_unmarked(night: Recording, span: Span) -> Span:
    """Narrow a night to `span`, on each side that has no mark of the lights."""
    start, stop = between_lights(night)
    return (
        max(start, span[0]) if night.lights_off is None else start,
        min(stop, span[1]) if night.lights_on is None else stop,
    )


def open_sides(night: Recording) -> tuple[bool, bool]:
    """Tell whether a night's start, and its end, lack a mark and may lie far into the day.

    Scoring that covers at most 12 h is taken to start at bedtime. Where it stops says less: a
    recorder that is worn all day is scored for as long as its electrodes hold.
    """
    (start, scored_stop), (_, stop) = _within_scoring(night), between_lights(night)
    return (
        night.lights_off is None and scored_stop - start > LONGEST_NIGHT,
        night.lights_on is None and stop - start > LONGEST_NIGHT,
    )


def _main_sleep(night: Recording, *, with_doubtful: bool = False) -> Span | None:
    """Find the main sleep of a scored night with an open side. Any other night gives None."""
    if (scoring := night.hypnogram) is None or not any(open_sides(night)):
        return None
    epochs = sleep_epochs(scoring.codes, scoring.epoch, model_labelled=scoring.model_labelled)
    onsets = _onsets(scoring, epochs, between_lights(night))
    return main_sleep(onsets, scoring.epoch, with_doubtful=with_doubtful)


def _onsets(hypnogram: Hypnogram, epochs: Ints, span: Span) -> Floats:
    """Return when those of the epochs begin that reach into `span`."""
    onsets = hypnogram.start + hypnogram.epoch * epochs
    return onsets[(onsets + hypnogram.epoch > span[0]) & (onsets < span[1])]


def check_nights(X: object) -> list[Recording]:
    """Turn a night, several, or a frame's column of them into a list. A `Hypnogram` is a night."""
    X = open_column(X)
    refuse_hypnodensity(X)
    if isinstance(X, Recording | Hypnogram):
        X = [X]
    if isinstance(X, Iterator):
        raise ValueError(
            f"The nights are gone through more than once, which a {type(X).__name__} does not "
            "allow: pass list(nights). Signals in files stay on disk."
        )
    items = list(X) if isinstance(X, Iterable) and not isinstance(X, str) else [X]
    if not items:
        raise ValueError("There are no nights: expected a list of Recording objects.")
    for item in items:
        if not isinstance(item, Recording | Hypnogram):
            raise ValueError(
                f"Expected a list of Recording objects, got {type(item).__name__}. "
                "Files are opened by read_recording and read_cohort."
            )
    return [item if isinstance(item, Recording) else Recording(hypnogram=item) for item in items]


def cohort_stages(
    nights: Iterable[Recording], names: Iterable[str], fitted: Sequence[str] | None = None
) -> tuple[str, ...]:
    """Return the set of stages in which the scored nights were scored, and refuse a mixture."""
    pairs = zip(nights, names, strict=True)
    sizes = [(name, possible_sets(night.hypnogram)) for night, name in pairs if night.hypnogram]
    return shared_set(sizes, fitted)


def sleep_epochs(codes: Floats, epoch: float, *, model_labelled: bool) -> Ints:
    """List the epochs of sleep, without a program's stray ones, which would link a whole day."""
    asleep = codes > WAKE
    if model_labelled:
        asleep &= uniform_filter1d(1.0 * asleep, 2 * round(LASTING_SLEEP / epoch / 2) + 1) > 0.5
    return np.flatnonzero(asleep)


def main_sleep(onsets: Floats, epoch: float, *, with_doubtful: bool = False) -> Span | None:
    """Find when the main sleep starts and stops, from the onset of each epoch of sleep.

    It is the block with the most sleep, and the blocks that lie near it for their size. Between
    such a block and a clear nap there are doubtful ones, which join only `with_doubtful`. What
    differs between the two readings is not known.
    """
    if not len(onsets):
        return None
    night = max(_blocks(onsets, epoch, _LONG_WAKING), key=len)
    start, stop = max(_blocks(night, epoch, _EVENING_WAKING), key=len)[0], night[-1] + epoch
    reach = _doubtful_reach if with_doubtful else _sure_reach
    for block in _blocks(onsets[onsets > night[-1]], epoch, _LONG_WAKING):
        if block[0] - stop < reach(epoch * len(block)):
            stop = block[-1] + epoch
    for block in reversed(_blocks(onsets[onsets < start], epoch, _EVENING_WAKING)):
        if start - (block[-1] + epoch) < reach(epoch * len(block)):
            start = block[0]
    return float(start), float(stop)


def _blocks(onsets: Floats, epoch: float, waking: float) -> list[Floats]:
    """Divide the epochs of sleep wherever at least `waking` seconds lie between two of them."""
    breaks = np.flatnonzero(np.diff(onsets) - epoch >= waking) + 1
    return np.split(onsets, breaks) if len(onsets) else []


def _sure_reach(sleep: float) -> float:
    """Return the longest waking across which so many seconds of sleep are part of the night."""
    return min(2 * sleep, 4 * HOUR)


def _doubtful_reach(sleep: float) -> float:
    """Return the shortest waking beyond which so many seconds of sleep are a nap."""
    return max(4 * sleep, 3 * HOUR)
