"""Artefacts, found by comparing each second of a channel with the rest of its night."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter

from ..._compute.compiling import helper, kernel
from ..._nights import Recording
from ..._utils.arrays import count_steps, find_runs, runs_with_peak, touched_windows
from ..._utils.types import Bools, Floats, Ints
from .._signal.channel import STANDARD_RATE, Channel, detect_in
from .._signal.plan import is_muscle
from .loose import flag_loose

_RATE = round(STANDARD_RATE)

SHORTEST_DROPOUT = 0.25  # s of equal samples
_FAINT = 0.05  # a second's spread, as a share of the night's median
_CLIPPED = 0.04  # share of a second's samples that stay at its highest or lowest value

# Limits, as multiples of the scales in `_flag_excesses`. `detect_artefacts` gives the rules.
_MUSCLE = 6.0
_SPIKE = 20.0
_STEP = 7.5
_MOVEMENT = 7.5
_DRIFT = 4.5
_SWING = 8.0

_SUDDEN = 4.0  # a pop's peak, over the root mean square of its own second
_FRINGE = 0.7  # share of its limit down to which an artefact extends
_HIGHEST_BACKGROUND = 5.0  # times the night's median: a long artefact must not become the norm
_NOTCH = 1 + 2 * np.cos(2 * np.pi * 13 / _RATE)  # puts a zero of the roughness at 13 Hz

_BLOCK = 30  # s
_N_BLOCKS = 11


class _Seconds(NamedTuple):
    """Measures of each second: four of the raw channel, and five of the filtered one.

    Roughness is the output of a short filter that hears 20 to 40 Hz and is deaf to spindles.
    Slope is the change in 20 ms. Each is a root mean square, unless it is a peak.
    """

    mean: Floats
    spread: Floats
    repeated_share: Floats
    clipped_share: Floats
    amplitude: Floats
    roughness: Floats
    peak_roughness: Floats
    slope: Floats
    peak_slope: Floats


def detect_artefacts(night: Recording, *, channel: str | None = None) -> pd.DataFrame:
    """Find the artefacts in one channel, between lights-off and lights-on.

    Every limit is relative to the night itself, so the signal's unit does not matter. The kinds
    are ``missing`` (not finite), ``flat``, ``clipped``, ``loose`` (only noise or mains hum),
    ``pop``, ``muscle``, ``movement`` and ``sweat``. An EMG channel is checked for the first three
    only.

    Parameters
    ----------
    night : Recording
        Its own artefact marks are not read.
    channel : str, optional
        By default the channel that `ARFeatures` prefers.

    Returns
    -------
    artefacts : DataFrame
        A row per artefact, in order of time, with ``onset`` (seconds into the recording),
        ``duration`` (seconds) and ``kind``. ``Recording(artefacts=...)`` takes it as it is.

    Notes
    -----
    Each second is judged on two scales. *Size* is the night's median amplitude (root mean square,
    0.4 to 40 Hz), or half the median of the surrounding five minutes if that is more, which keeps
    N3. *Tone* is the median roughness of those five minutes, where roughness is the output of a
    short high-pass filter with a zero at 13 Hz, which keeps spindles and the muscle tone of wake.
    A local median counts up to five times the night's, so that a long artefact does not become the
    norm. For sweat, size is at least twice the night's median drift, which spares DC-coupled
    recordings.

    - ``flat``: 0.25 s of equal samples, or a spread under 5% of the night's median.
    - ``clipped``: over 4% of samples stick at the second's extreme, or far more repeat than usual.
    - ``pop``: a change of 7.5 sizes within 20 ms, or a spike of 20 tones. Either must be 4 times
      the rest of its second.
    - ``muscle``: roughness over 6 tones.
    - ``sweat``: the unfiltered level is 4.5 sizes off its baseline for 3 s of 5, or 8 for 1 s.
    - ``movement``: amplitude over 7.5 sizes.

    The last three extend for as long as they stay above 70% of their limit.

    An electrode is ``loose`` where one of the following holds for most of 31 s. *Slow* is the power
    at 2 to 12 Hz and *fast* that at 16 to 29 Hz, and a spectrum is *white* if slow is under twice
    fast, per Hz. *The EEG* is the night without white stretches, hum and a steady noise floor, so
    it may be the lesser part. Loose stretches take no part in the scales above.

    - The spectrum is white, and slow is under a quarter of the EEG's lower quartile or over 25
      times its median.
    - The spectrum is white for 15 minutes or more, and fast is steady: the quartiles of its
      half-minute means are within 25% of each other. This needs no EEG to compare with.
    - Slow and fast are both under a tenth of the EEG's median.
    - Hum at 50 or 60 Hz has 4 times the slow power, and the spectrum is white or the hum has risen
      a hundredfold from the night's lowest decile. Steady hum on top of EEG is kept, unless it is
      100,000 times slow.

    Examples
    --------
    >>> import numpy as np
    >>> from skl_sleep.io import Recording
    >>> eeg = np.random.default_rng(0).normal(size=60 * 100)
    >>> eeg[2050] += 40
    >>> detect_artefacts(Recording(eeg, sfreq=100))
       onset  duration kind
    0   20.0       1.0  pop
    """
    found = detect_in(night, channel, _tabulate, allow_bad=True)
    return found.sort_values("onset", kind="stable", ignore_index=True)


def find_artefacts(channel: Channel) -> dict[str, Floats]:
    """List the artefacts of each kind as (onset, duration), in seconds from the channel's start."""
    seconds = _measure(channel)
    n_seconds = len(seconds.mean)
    dropouts = channel.find_flat(SHORTEST_DROPOUT)
    taken = touched_windows(np.vstack([channel.missing, dropouts]), 1.0, n_seconds)
    is_eeg = not is_muscle(channel.name)
    loose = flag_loose(channel, ~taken & is_eeg)
    attached = ~(taken | loose)
    usual_spread = np.median(seconds.spread[attached]) if attached.any() else 0.0
    flags = {
        "flat": seconds.spread < _FAINT * usual_spread,
        "clipped": _flag_clips(seconds, attached),
        "loose": loose,
    }
    usable = attached & ~flags["flat"]
    if usable.any() and is_eeg:
        flags |= _flag_excesses(seconds, usable)

    found = {}
    for kind, flagged in flags.items():  # a second counts as the first kind that fits it
        found[kind] = np.diff(find_runs(flagged & ~taken), prepend=0).astype(np.float64)
        taken |= flagged
    return found | {"flat": np.vstack([dropouts, found["flat"]]), "missing": channel.missing}


def _tabulate(channel: Channel) -> pd.DataFrame:
    found = find_artefacts(channel)
    table = pd.DataFrame(np.vstack(list(found.values())), columns=["onset", "duration"])
    return table.assign(kind=np.repeat(list(found), [len(rows) for rows in found.values()]))


def _flag_clips(seconds: _Seconds, usable: Bools) -> Bools:
    """Flag seconds that stick at an extreme, or repeat more than coarse rounding explains."""
    most_repeats = 2 * _CLIPPED + 4 * background(seconds.repeated_share, usable)
    return (seconds.clipped_share > _CLIPPED) | (seconds.repeated_share > most_repeats)


def _flag_excesses(seconds: _Seconds, usable: Bools) -> dict[str, Bools]:
    """Flag the seconds that are too rough, too steep or too large, or that drift too far.

    The scales rise with the surrounding minutes. That keeps the slow waves of N3 and the muscle
    tone of wake, by which the model knows those stages.
    """
    usual, around = _scales(seconds.amplitude, usable)
    size = np.maximum(usual, around / 2)
    tone = _scales(seconds.roughness, usable)[1]
    swing = np.abs(seconds.mean - background(seconds.mean, usable))
    sway = np.maximum(size, 2 * np.median(swing[usable]))  # without a high-pass, all of it drifts

    spike = seconds.peak_roughness > np.maximum(_SPIKE * tone, _SUDDEN * seconds.roughness)
    step = seconds.peak_slope > np.maximum(_STEP * size, _SUDDEN * seconds.slope)
    muscle = _exceeds(seconds.roughness, _MUSCLE * tone)
    large = _exceeds(seconds.amplitude, _MOVEMENT * size)
    sweat = _exceeds(median_filter(swing, 5), _DRIFT * sway) | (swing > _SWING * sway)
    return {
        "pop": spike | (step & ~large),
        "muscle": muscle & (~large | (seconds.roughness > seconds.amplitude)),
        "sweat": sweat & ~muscle & (swing > seconds.amplitude / 2),
        "movement": large | sweat,
    }


def _scales(measure: Floats, usable: Bools) -> tuple[float, Floats]:
    """Find a measure's median over the night, and around each second."""
    usual = float(np.median(measure[usable]))
    return usual, np.minimum(background(measure, usable), _HIGHEST_BACKGROUND * usual)


def _exceeds(measure: Floats, limit: Floats) -> Bools:
    return runs_with_peak(measure > _FRINGE * limit, measure > limit)


def _measure(channel: Channel) -> _Seconds:
    n_seconds = count_steps(channel.duration, 1.0)
    filtered = channel.filtered()
    bounds = np.rint(np.arange(n_seconds + 1) * channel.rate).astype(np.intp)
    measures = np.zeros((len(_Seconds._fields), n_seconds))
    _fill_raw_measures(channel.samples, bounds, measures[:4])
    _fill_filtered_measures(filtered, measures[4:])
    return _Seconds(*measures)


@kernel("reassoc", "contract")
def _fill_raw_measures(samples: Floats, bounds: Ints, measures: Floats) -> None:
    for second in range(len(bounds) - 1):
        x = samples[bounds[second] : bounds[second + 1]]
        if len(x) == 0:
            continue
        total = squares = 0.0
        for t in range(len(x)):
            total += x[t] - x[0]
            squares += (x[t] - x[0]) ** 2
        repeats = 0
        for t in range(len(x) - 1):
            repeats += x[t] == x[t + 1]
        measures[0, second] = x[0] + total / len(x)
        measures[1, second] = np.sqrt(max(0.0, squares / len(x) - (total / len(x)) ** 2))
        measures[2, second] = repeats / len(x)
        if repeats > _CLIPPED * len(x):
            measures[3, second] = _count_clipped(x) / len(x)


@helper()
def _count_clipped(x: Floats) -> int:
    """Count the samples at the highest or lowest value that repeat the one before."""
    low = high = x[0]
    for t in range(len(x)):
        low, high = min(low, x[t]), max(high, x[t])
    count = 0
    for t in range(len(x) - 1):
        count += (x[t] == x[t + 1]) & ((x[t] == low) | (x[t] == high))
    return count


@kernel("reassoc", "contract")
def _fill_filtered_measures(signal: Floats, measures: Floats) -> None:
    for second in range(measures.shape[1]):
        x = signal[second * _RATE : (second + 1) * _RATE + 3]  # so as to see a pop on the boundary
        n = len(x) - 3
        power = roughness = peak_roughness = slope = peak_slope = 0.0
        for t in range(n):
            rough = (x[t + 3] - x[t] - _NOTCH * (x[t + 2] - x[t + 1])) ** 2
            steep = (x[t + 2] - x[t]) ** 2
            power += x[t] ** 2
            roughness, peak_roughness = roughness + rough, max(peak_roughness, rough)
            slope, peak_slope = slope + steep, max(peak_slope, steep)
        squares = (power / n, roughness / n, peak_roughness, slope / n, peak_slope)
        for i in range(len(squares)):
            measures[i, second] = np.sqrt(squares[i])


def background(per_second: Floats, usable: Bools) -> Floats:
    """Follow a measure's median over about five minutes, skipping the seconds that are not usable.

    A median of half-minute medians is as robust here as a running one, and much faster.
    """
    seconds = np.flatnonzero(usable)
    size = min(_BLOCK, len(seconds))
    if size == 0:
        return np.full(len(per_second), np.inf)
    blocks = seconds[: len(seconds) // size * size].reshape(-1, size)
    medians = np.pad(_row_medians(per_second[blocks]), _N_BLOCKS // 2, mode="reflect")
    levels = _row_medians(sliding_window_view(medians, _N_BLOCKS))
    return np.interp(np.arange(len(per_second)), blocks[:, size // 2], levels)


def _row_medians(rows: Floats) -> Floats:
    return np.sort(rows)[:, rows.shape[1] // 2]
