"""What estimators need to know of nights: which they are, and which part of each counts."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from .._core.columns import open_column
from .._core.hypnodensity import refuse_hypnodensity
from .._core.messages import first_few, warn
from .._core.record import Bound, Bounds
from ..exceptions import DataQualityWarning
from .clock import HOUR
from .hypnogram import Hypnogram
from .main_sleep import Span, main_sleep
from .recording import Recording

_LONGEST_NIGHT = 12 * HOUR
_CUT, _KEPT = "cut to its main sleep", "kept whole if it has no scored sleep"


def night_span(night: Recording) -> Span:
    """Find where a night's signals start and stop, in seconds into its recording.

    They run from lights-off to lights-on. If that is over 12 h with a mark missing, they are cut
    as the scoring is. `warn_of_long_nights` tells the user where more than unscored time is cut.
    """
    span = _between_lights(night)
    return scored_span(night) if _is_too_long(night, span) else span


def scored_span(night: Recording, *, with_doubtful: bool = False) -> Span:
    """Find where a scored night starts and stops, in seconds into its recording.

    On a side without a mark of the lights, it ends where its scoring does. If it still lasts over
    12 h, it is cut on that side to its main sleep, to which `with_doubtful` is passed on.
    """
    sleep = _main_sleep(night, with_doubtful=with_doubtful)
    return _within_scoring(night) if sleep is None else _where_unmarked(night, sleep)


def night_bounds(night: Recording) -> Bounds:
    """Tell what a night's start and its end were taken from."""
    unmarked: Bound = "main sleep" if _main_sleep(night) else "recording"
    # A model's hypnogram covers its features, which may have been cut already.
    first, last = night.hypnogram._bounds if night.hypnogram else (None, None)

    def bound(mark: float | None, of_features: Bound | None) -> Bound:
        if mark is not None:
            return "lights"
        return unmarked if of_features in (None, "recording") else of_features or unmarked

    return bound(night.lights_off, first), bound(night.lights_on, last)


def warn_of_long_nights(nights: Iterable[Recording], names: Iterable[str]) -> None:
    """Warn once for a cohort of the nights that last over 12 h and lack a mark of the lights."""
    long = defaultdict(list)
    for night, name in zip(nights, names, strict=True):
        if _is_too_long(night, span := _within_scoring(night)):
            outcome = _CUT if _main_sleep(night) else _KEPT
            long[outcome].append(f"{name} ({np.ptp(span) / HOUR:.1f} h)")
    for outcome, listed in long.items():
        warn(
            f"A night of over 12 h is {outcome}: {first_few(listed)}. Give lights_off and "
            "lights_on to say where it lies.",
            DataQualityWarning,
        )


def _between_lights(night: Recording) -> Span:
    start = night.lights_off or 0.0
    if night.channels is not None:  # scoring alone may begin after lights-off, but signals are cut
        start = max(start, 0.0)
    stop = night.duration if night.lights_on is None else min(night.lights_on, night.duration)
    return start, stop


def _within_scoring(night: Recording) -> Span:
    """Leave out the unscored time at each end that has no mark of the lights."""
    if (hypnogram := night.hypnogram) is None:
        return _between_lights(night)
    start, stop = _between_lights(night)
    # A person chose where to start scoring. A program leaves out only what it could not read.
    covered = np.flatnonzero(~np.isnan(hypnogram.codes) | hypnogram.model_labelled)
    onsets = hypnogram.start + hypnogram.epoch * covered
    onsets = onsets[(onsets + hypnogram.epoch > start) & (onsets < stop)]
    if not len(onsets):
        return start, stop
    return _where_unmarked(night, (float(onsets[0]), float(onsets[-1]) + hypnogram.epoch))


def _where_unmarked(night: Recording, span: Span) -> Span:
    """Narrow a night to `span`, on each side that has no mark of the lights."""
    start, stop = _between_lights(night)
    return (
        max(start, span[0]) if night.lights_off is None else start,
        min(stop, span[1]) if night.lights_on is None else stop,
    )


def _is_too_long(night: Recording, span: Span) -> bool:
    return span[1] - span[0] > _LONGEST_NIGHT and None in (night.lights_off, night.lights_on)


def _main_sleep(night: Recording, *, with_doubtful: bool = False) -> Span | None:
    """Find the main sleep of a night that is too long. Any other night gives None."""
    if night.hypnogram is None or not _is_too_long(night, span := _within_scoring(night)):
        return None
    return main_sleep(night.hypnogram, span, with_doubtful=with_doubtful)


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
