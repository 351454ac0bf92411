"""Which epochs of a channel hold enough of the sleeper's own signal to be scored.

Movements and muscle activity are evidence of wake, so they leave an epoch usable.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from .._core.intervals import count_steps, runs_with_peak, touched_windows
from .._core.stages import EPOCH
from .._core.types import Bools, Floats
from ._artefacts import SHORTEST_DROPOUT
from ._band_powers import band_powers
from ._channel import STANDARD_RATE, Channel
from ._loose import flag_loose

_BANDS = np.array([(1.0, 3.0), (16.0, 29.0), (0.5, 30.0)])  # Hz: delta, beta and all
_LASTING = 5  # epochs in a row, which is longer than a movement lasts
_WHITE = 2.0  # delta over beta power, per Hz
_STEADY = 1.3  # the highest beta power in those epochs, over the lowest
_LOUD = 100.0  # power, over its median in the night
_LOUD_FRINGE = 25.0  # likewise, down to which a loud stretch extends


def usable_epochs(channel: Channel, epochs: Floats, marks: Floats, *, is_muscle: bool) -> Bools:
    """Tell which epochs have no loose electrode, and are at most half flat, missing or marked.

    `epochs` is the channel at the standard rate, with a row per epoch. `marks` are rows of
    (onset, duration), in seconds from the channel's start. The signal of a muscle looks like
    noise, so it is not checked for a loose electrode.
    """
    gaps = np.vstack([channel.missing, channel.find_flat(SHORTEST_DROPOUT)])
    usable = _covered_shares(np.vstack([gaps, marks]), len(epochs)) <= 0.5
    if is_muscle:
        return usable
    loose = flag_loose(channel, ~touched_windows(gaps, 1.0, count_steps(channel.duration, 1.0)))
    usable &= ~loose.reshape(len(epochs), -1).any(axis=1)
    return usable & ~_flag_noise(epochs, usable) if usable.any() else usable


def _covered_shares(marks: Floats, n_epochs: int) -> Floats:
    """Return the share of each epoch that lies under a mark. Marks may overlap."""
    if not len(marks):
        return np.zeros(n_epochs)
    onsets, durations = marks[np.argsort(marks[:, 0])].T
    ends = np.maximum.accumulate(onsets + durations)
    onsets = np.maximum(onsets, np.r_[-np.inf, ends[:-1]])
    covered = np.cumsum(ends - onsets)
    times, totals = np.c_[onsets, ends].ravel(), np.c_[covered - (ends - onsets), covered].ravel()
    shares = np.diff(np.interp(EPOCH * np.arange(n_epochs + 1), times, totals)) / EPOCH
    return shares.round(6)  # so that rounding errors do not tip an epoch that is exactly half


def _flag_noise(epochs: Floats, usable: Bools) -> Bools:
    """Flag minutes of steady white noise, or of a signal that is far louder than the night's EEG.

    `flag_loose` judges seconds, and so misses white noise that is about as strong as EEG. The
    stager would score both kinds of noise as wake.
    """
    delta, beta, total = (band_powers(epochs, STANDARD_RATE, _BANDS) / np.ptp(_BANDS, axis=1)).T
    white = usable & (delta < _WHITE * beta)
    steady = maximum_filter1d(beta, _LASTING) < _STEADY * minimum_filter1d(beta, _LASTING)
    noise = runs_with_peak(white, minimum_filter1d(white, _LASTING) & steady)
    usual = np.median(total[usable])
    loud = minimum_filter1d(total, _LASTING) > _LOUD * usual
    noise |= runs_with_peak(total > _LOUD_FRINGE * usual, loud)
    return np.asarray(maximum_filter1d(noise, 3))  # a stretch starts and ends inside an epoch
