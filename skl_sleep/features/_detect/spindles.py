"""Sleep spindles, found as bursts that are both strong and pure at 11 to 16 Hz."""

import numpy as np
import pandas as pd

from ..._compute.compiling import kernel
from ..._nights import Recording
from ..._utils.arrays import find_runs, runs_with_peak, touched_windows
from ..._utils.types import Floats
from .._signal.channel import STANDARD_RATE, Channel, detect_in
from .artefacts import background

_FRAME, _HOP = 48, 10  # samples at the standard rate
_FRAMES_PER_SECOND = round(STANDARD_RATE / _HOP)
_FREQUENCIES = (12.25, 14.25)  # Hz; a frame this short hears about 2 Hz to either side of each
_SHORTEST, _LONGEST = 0.5, 3.0  # s
_CLASS_LIMITS = (1.0, 1.5, 2.0)  # the peak of a possible, probable and certain one, in thresholds

# Chosen by validation/spindles.py.
THRESHOLD = 2.0
FRINGE = 0.4


def detect_spindles(night: Recording, *, channel: str | None = None) -> pd.DataFrame:
    """Find the spindles in one channel, between lights-off and lights-on.

    A spindle is 0.5 to 3 s in which 11 to 16 Hz stands out, both from the surrounding minutes and
    from the other frequencies. Neither the signal's unit nor the scoring is used, so bursts in
    wake are found too.

    Parameters
    ----------
    night : Recording
        Its own spindle marks are not read.
    channel : str, optional
        By default the channel that `ARFeatures` prefers. One that is marked as bad is refused.

    Returns
    -------
    spindles : DataFrame
        A row per spindle, with ``onset`` (seconds into the recording), ``duration`` (seconds) and
        ``class``: 1 possible, 2 probable, 3 certain. ``Recording(spindles=...)`` takes it as it is.

    Notes
    -----
    Every 0.1 s, a 0.48 s frame of the signal's first difference gives an amplitude at 11 to 16 Hz.
    The score is that amplitude over its median in the surrounding five minutes, times the band's
    share of the frame's power. A spindle is a run above 0.8 that reaches 2. Its class is probable
    if it reaches 3, and certain if it reaches 4.

    Examples
    --------
    >>> import numpy as np
    >>> from skl_sleep.io import Recording
    >>> eeg = np.random.default_rng(0).normal(size=60 * 100)
    >>> eeg[2000:2100] += 8 * np.sin(2 * np.pi * 13 * np.arange(100) / 100)
    >>> detect_spindles(Recording(eeg, sfreq=100)).round()
       onset  duration  class
    0   20.0       1.0      3
    """
    return detect_in(night, channel, _tabulate)


def find_spindles(channel: Channel) -> Floats:
    """List spindles as (onset, duration, class), in seconds from the channel's start."""
    return pick_spindles(spindle_score(channel), THRESHOLD, FRINGE)


def spindle_score(channel: Channel) -> Floats:
    """Multiply each frame's sigma amplitude, over its background, by sigma's share of the power."""
    signal = channel.filtered()
    n_frames = max(0, (len(signal) - _FRAME - 1) // _HOP + 1)
    taper = np.hanning(_FRAME + 2)[1:-1]
    taper /= taper.sum()
    phases = 2 * np.pi * np.outer(_FREQUENCIES, np.arange(_FRAME)) / STANDARD_RATE
    weights = taper * np.vstack([np.cos(phases), np.sin(phases), np.ones(_FRAME)])
    amplitude, share = np.empty((2, n_frames))
    _fill_sigma(signal, weights, amplitude, share)

    per_second = amplitude[::_FRAMES_PER_SECOND]
    usable = ~touched_windows(channel.gaps, 1.0, len(per_second)) & (per_second > 0)
    scale = np.where(usable, 1 / background(per_second, usable), 0.0)
    return amplitude * share * np.repeat(scale, _FRAMES_PER_SECOND)[:n_frames]


def pick_spindles(score: Floats, threshold: float, fringe: float) -> Floats:
    """Take each run above ``fringe * threshold`` that reaches `threshold` and is of due length."""
    runs = find_runs(runs_with_peak(score > fringe * threshold, score > threshold))
    peaks = np.maximum.reduceat(np.append(score, 0.0), runs.ravel())[::2]
    onsets = (runs[:, 0] * _HOP + (_FRAME - _HOP) / 2) / STANDARD_RATE
    durations = (runs[:, 1] - runs[:, 0]) / _FRAMES_PER_SECOND
    spindles = np.column_stack([onsets, durations, np.digitize(peaks / threshold, _CLASS_LIMITS)])
    return spindles[(durations >= _SHORTEST) & (durations <= _LONGEST)]


def _tabulate(channel: Channel) -> pd.DataFrame:
    table = pd.DataFrame(find_spindles(channel), columns=["onset", "duration", "class"])
    return table.astype({"class": int})


@kernel("reassoc", "contract")
def _fill_sigma(signal: Floats, weights: Floats, amplitude: Floats, share: Floats) -> None:
    """Measure frames of the first difference, in which slow waves do not drown the rest."""
    for frame in range(len(amplitude)):
        x = signal[frame * _HOP :]
        slow_cos = fast_cos = slow_sin = fast_sin = total = 0.0
        for t in range(_FRAME):
            step = x[t + 1] - x[t]
            slow_cos += weights[0, t] * step
            fast_cos += weights[1, t] * step
            slow_sin += weights[2, t] * step
            fast_sin += weights[3, t] * step
            total += weights[4, t] * step * step
        power = 2.0 * max(slow_cos**2 + slow_sin**2, fast_cos**2 + fast_sin**2)
        amplitude[frame] = np.sqrt(power)
        share[frame] = power / total if total > 0.0 else 0.0
