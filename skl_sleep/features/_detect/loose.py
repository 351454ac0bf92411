"""Stretches in which a channel records its amplifier or the mains, and not the brain."""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ..._compute.compiling import kernel
from ..._utils.arrays import find_runs
from ..._utils.types import Bools, Floats, Ints
from .._signal.channel import STANDARD_RATE, Channel

_SLOW, _FAST = range(2, 13), range(16, 30)  # Hz
_MAINS = (50, 60)  # Hz
_LOWEST_ALIAS = 30  # Hz; hum that a slow recording folds below this cannot be told from EEG

# Limits on power. `detect_artefacts` gives the rules.
_WHITE = 2.0  # slow over fast, per Hz
_WEAK = 0.25  # slow, over the lower quartile of the night's EEG
_LOUD = 25.0  # slow, over its median in the night's EEG
_FAINT = 0.1  # slow and fast, each over its median in the night's EEG
_STEADY = 1.25  # the upper quartile of half-minute means, over the lower
_HUM = 4.0  # mains over slow
_RISEN = 100.0  # mains, over its lowest decile in the night
_ONLY_HUM = 1e5  # mains over slow

_VOTE = 31  # s over which a sign must hold most of the time
_LONG_NOISE = 900  # s of white noise that count as loose, whatever their level
_LEAST_EEG = 60  # s, without which there is nothing to compare with


def flag_loose(channel: Channel, usable: Bools) -> Bools:
    """Flag the seconds in which the electrode is loose.

    The night's own EEG sets the scale. It is recognised by the shape of its spectrum, so it need
    not be the greater part of the night.
    """
    if not usable.any():
        return usable
    slow, fast = _band_powers(channel, len(usable))
    mains = _mains_power(channel, len(usable))

    def holds(sign: Bools) -> Bools:
        return uniform_filter1d(sign & usable, _VOTE, output=np.float64) > 0.5

    white = holds(slow / len(_SLOW) < _WHITE * fast / len(_FAST))
    risen = mains > _RISEN * np.quantile(mains[usable], 0.1)
    loose = holds((mains > _HUM * slow) & (white | risen) | (mains > _ONLY_HUM * slow))
    loose |= _steady_noise(white, fast)
    doubtful = mains > slow
    eeg = usable & ~white & ~loose
    eeg[eeg] = ~_steady_floor(np.column_stack([slow, fast])[eeg])
    if eeg.sum() >= _LEAST_EEG:
        weak, usual = np.quantile(slow[eeg], [0.25, 0.5])
        unlike_eeg = (slow < _WEAK * weak) | (slow > _LOUD * usual)
        loose |= white & holds(unlike_eeg)
        loose |= holds((slow < _FAINT * usual) & (fast < _FAINT * np.median(fast[eeg])))
        doubtful |= unlike_eeg
    # The vote blurs the ends of a stretch, so near them each second is judged on its own.
    return loose | (doubtful & maximum_filter1d(loose, _VOTE))


def _steady_noise(white: Bools, fast: Floats) -> Bools:
    """Flag long white stretches of a steady level. The muscle activity of wake comes and goes."""
    noise = np.zeros_like(white)
    for start, stop in find_runs(white):
        if stop - start >= _LONG_NOISE:
            levels = uniform_filter1d(fast[start:stop], _VOTE)
            low, high = np.quantile(levels, [0.25, 0.75])
            # Wake beside the noise may be white too, but has a level of its own.
            noise[start:stop] = (high < _STEADY * low) & (levels > low / 2) & (levels < 2 * high)
    return noise


def _steady_floor(powers: Floats) -> Bools:
    """Flag the faintest seconds, if their level is steadier over the night than any EEG's."""
    if len(powers) == 0:
        return np.zeros(0, dtype=bool)
    faint = np.asarray((powers < _FAINT * np.quantile(powers, 0.95, axis=0)).all(axis=1))
    if not faint.any():
        return faint
    low, high = np.quantile(uniform_filter1d(powers[faint], _VOTE, axis=0), [0.25, 0.75], axis=0)
    return faint & (high < _STEADY * low).all()


def _band_powers(channel: Channel, n_seconds: int) -> tuple[Floats, Floats]:
    """Return each second's power at the slow frequencies, and at the fast ones."""
    width = round(STANDARD_RATE)
    taper = np.hanning(width + 1)[:-1]
    waves = _waves([*_SLOW, *_FAST], width, STANDARD_RATE) * taper / np.sqrt(np.mean(taper**2))
    parts = channel.filtered()[: n_seconds * width].reshape(-1, width) @ waves.T
    slow, fast = np.hsplit(parts, [2 * len(_SLOW)])
    return np.einsum("ij,ij->i", slow, slow), np.einsum("ij,ij->i", fast, fast)


def _mains_power(channel: Channel, n_seconds: int) -> Floats:
    """Return each second's power at 50 or 60 Hz, or at the frequencies that these fold to."""
    rate, power = channel.rate, np.zeros(n_seconds)
    starts = (np.arange(n_seconds) * rate).astype(np.intp)
    for frequency in _MAINS:
        if abs(frequency - rate * round(frequency / rate)) >= _LOWEST_ALIAS:
            waves = _waves([frequency], int(rate), rate)
            waves -= waves.mean(axis=1, keepdims=True)  # so that an offset adds no power
            _add_power(channel.samples, starts, waves, power)
    return power


def _waves(frequencies: list[int], n_samples: int, rate: float) -> Floats:
    """Return a cosine and a sine for each frequency, whose squared products sum to its power."""
    phases = 2 * np.pi * np.outer(frequencies, np.arange(n_samples)) / rate
    waves = np.stack([np.cos(phases), np.sin(phases)], axis=1).reshape(-1, n_samples)
    return np.sqrt(2) / n_samples * waves


@kernel("reassoc", "contract")
def _add_power(samples: Floats, starts: Ints, waves: Floats, power: Floats) -> None:
    for second in range(len(starts)):
        x = samples[starts[second] : starts[second] + waves.shape[1]]
        cosine = sine = 0.0
        for t in range(len(x)):
            cosine += waves[0, t] * x[t]
            sine += waves[1, t] * x[t]
        power[second] += cosine**2 + sine**2
