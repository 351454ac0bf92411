"""Hypnograms that a program saves as a signal, usually with a code for every second."""

import numpy as np

from ..._utils.types import Floats
from .._events import Events
from .runs import USUAL_EPOCHS


def sampled_events(codes: Floats, step: float, epoch: float | None) -> Events:
    """Gather codes that are `step` seconds apart into epochs, if all their changes allow it."""
    changes = np.flatnonzero(np.diff(np.nan_to_num(codes, nan=-1))) + 1
    for length in [epoch] if epoch else USUAL_EPOCHS if step <= 1 else ():
        n = round(length / step)
        if 0 < n <= len(codes) and np.isclose(n * step, length) and not (changes % n).any():
            return Events(listed=codes[n // 2 :: n], epoch=length)
    return Events(listed=codes, epoch=step)
