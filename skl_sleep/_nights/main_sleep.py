"""Telling the night from the naps in a recording of a whole day."""

from typing import TypeAlias

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._core.stages import LASTING_SLEEP, WAKE
from .._core.types import Floats, Ints
from .clock import HOUR

Span: TypeAlias = tuple[float, float]

LONGEST_NIGHT = 12 * HOUR
# These wakings divide sleep into blocks. People doze in the evening, so less is enough there.
_LONG_WAKING, _EVENING_WAKING = 2 * HOUR, HOUR / 2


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
