"""What estimators need to know of nights: which they are, and which part of each counts."""

import warnings
from collections.abc import Iterable

import numpy as np

from .._stages import WAKE
from ..curves._nights import night_names
from ._clock import HOUR
from ._hypnogram import Hypnogram
from ._recording import Recording

__all__ = ["check_nights", "night_names", "night_span"]

_LONGEST_NIGHT = 12 * HOUR
_LONGEST_WAKING = 2 * HOUR


def night_span(night: Recording, name: str, *, warn: bool = True) -> tuple[float, float]:
    """Find where a night starts and stops, in seconds into its recording.

    It runs from lights-off to lights-on. If that is over 12 h with a mark missing, it is cut on
    that side to its main sleep, where it is scored, and a warning gives its `name`.
    """
    start = night.lights_off or 0.0
    if night.channels is not None:  # scoring alone may begin after lights-off, but signals are cut
        start = max(start, 0.0)
    stop = night.duration if night.lights_on is None else min(night.lights_on, night.duration)
    missing = [mark for mark in ("lights_off", "lights_on") if getattr(night, mark) is None]
    if stop - start <= _LONGEST_NIGHT or not missing:
        return start, stop
    sleep = None if night.hypnogram is None else _main_sleep(night.hypnogram, start, stop)
    if warn:
        outcome = "is cut to its main sleep" if sleep else "is kept whole, having no scored sleep"
        warnings.warn(
            f"{name} lasts {(stop - start) / HOUR:.1f} h, over 12 h, and {outcome}. "
            f"Give {' and '.join(missing)} to say where the night lies.",
            stacklevel=2,
        )
    if sleep is None:
        return start, stop
    return (
        sleep[0] if night.lights_off is None else start,
        sleep[1] if night.lights_on is None else stop,
    )


def _main_sleep(hypnogram: Hypnogram, start: float, stop: float) -> tuple[float, float] | None:
    """Find the longest stretch between `start` and `stop` with no two hours out of sleep."""
    epoch = hypnogram.epoch
    onsets = hypnogram.start + epoch * np.flatnonzero(hypnogram.codes > WAKE)
    onsets = onsets[(onsets + epoch > start) & (onsets < stop)]
    if not len(onsets):
        return None
    stretches = np.split(onsets, np.flatnonzero(np.diff(onsets) - epoch >= _LONGEST_WAKING) + 1)
    longest = max(stretches, key=np.ptp)
    return max(float(longest[0]), start), min(float(longest[-1]) + epoch, stop)


def check_nights(X: object) -> list[Recording]:
    """Turn one night or several into a list. A bare `Hypnogram` is a night without signals."""
    if isinstance(X, Recording | Hypnogram):
        X = [X]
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
