"""Telling the night from the naps in a recording of a whole day."""

from typing import TypeAlias

import numpy as np

from .._core.stages import WAKE
from .clock import HOUR
from .hypnogram import Hypnogram

Span: TypeAlias = tuple[float, float]

_LONG_WAKING = 2 * HOUR


def main_sleep(hypnogram: Hypnogram, span: Span, *, with_doubtful: bool = False) -> Span | None:
    """Find the main sleep within `span`, in seconds into the recording. None if there is no sleep.

    Two hours out of sleep divide the sleep into blocks. The block with the most sleep is joined by
    those that lie near it for their size. Between such a block and a clear nap there are doubtful
    ones, which join only `with_doubtful`. So no threshold turns one number into another.
    """
    epoch = hypnogram.epoch
    onsets = hypnogram.start + epoch * np.flatnonzero(hypnogram.codes > WAKE)
    onsets = onsets[(onsets + epoch > span[0]) & (onsets < span[1])]
    if not len(onsets):
        return None
    blocks = np.split(onsets, np.flatnonzero(np.diff(onsets) - epoch >= _LONG_WAKING) + 1)
    main = int(np.argmax([len(block) for block in blocks]))
    reach = _doubtful_reach if with_doubtful else _sure_reach
    start, stop = blocks[main][0], blocks[main][-1] + epoch
    for block in blocks[main + 1 :]:
        if block[0] - stop < reach(epoch * len(block)):
            stop = block[-1] + epoch
    for block in reversed(blocks[:main]):
        if start - (block[-1] + epoch) < reach(epoch * len(block)):
            start = block[0]
    return float(start), float(stop)


def _sure_reach(sleep: float) -> float:
    """Return the longest waking across which so many seconds of sleep are part of the night."""
    return min(2 * sleep, 4 * HOUR)


def _doubtful_reach(sleep: float) -> float:
    """Return the shortest waking beyond which so many seconds of sleep are a nap."""
    return max(4 * sleep, 3 * HOUR)
