"""A polyphase resampler with the taps of scipy's ``resample_poly``.

It departs from scipy in two ways, both for amplifiers without a high-pass, whose offset can be a
thousand times the EEG. The taps of each phase sum to exactly 1, or the offset would come out as a
buzz. And the signal continues past its ends at its first and last values, not at zero.
"""

from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy.signal import firwin

from ..._compute.compiling import kernel
from ..._compute.parallel import blocks, imap_tasks
from ..._utils.types import Floats

_CHUNK = 2**16  # samples of output in one task
_VECTOR = 16  # rows of taps are padded to a multiple of this, which spares the loop a remainder


def resample(signal: Floats, rate: float, new_rate: float, *, n_jobs: int | None = None) -> Floats:
    """Bring a finite signal from `rate` to `new_rate`, without shifting it."""
    up, down, taps = resampler_design(rate, new_rate)
    if up == down:
        return signal
    phases, reach = _phases(rate, new_rate), len(taps) // 2 // up

    def compute(chunk: slice) -> Floats:
        start, phase = divmod(chunk.start * down, up)
        stop = chunk.stop * down // up + phases.shape[1]
        part = np.empty(chunk.stop - chunk.start)
        _fill_resampled(excerpt(signal, start - reach, stop - reach), phases, phase, down, part)
        return part

    output = np.empty(-(-len(signal) * up // down))
    chunks = blocks(len(output), _CHUNK)
    for chunk, part in zip(chunks, imap_tasks(compute, chunks, n_jobs=n_jobs), strict=True):
        output[chunk] = part
    return output


@lru_cache(maxsize=16)
def resampler_design(rate: float, new_rate: float) -> tuple[int, int, Floats]:
    """Return the factors up and down, and the low-pass taps that scipy would use for them."""
    up, down = Fraction(new_rate / rate).limit_denominator(100_000).as_integer_ratio()
    slower = max(up, down)
    taps = firwin(20 * slower + 1, 1 / slower, window=("kaiser", 5.0)) if slower > 1 else np.ones(1)
    return up, down, taps


def with_unit_gain(taps: Floats, up: int) -> Floats:
    """Scale the taps of each phase so that a constant signal comes out constant."""
    phases = np.arange(len(taps)) % up
    return taps / (up * np.bincount(phases, taps)[phases])


@lru_cache(maxsize=16)
def _phases(rate: float, new_rate: float) -> Floats:
    """Return a row of weights for each of the places that an output can have between two inputs."""
    up, _, taps = resampler_design(rate, new_rate)
    taps, half = with_unit_gain(taps, up), len(taps) // 2
    reach = half // up
    width = -(-(2 * reach + 2) // _VECTOR) * _VECTOR
    lags = up * (np.arange(width) - reach) - np.arange(up)[:, None]
    return np.where(np.abs(lags) <= half, up * taps.take(lags + half, mode="clip"), 0.0)


def excerpt(signal: Floats, start: int, stop: int) -> Floats:
    """Return ``signal[start:stop]``, with the first and last values repeated past the ends."""
    inside = start >= 0 and stop <= len(signal)
    excerpt = signal[start:stop] if inside else signal.take(np.arange(start, stop), mode="clip")
    excerpt.flags.writeable = False  # so that the kernel is compiled for one type of array
    return excerpt


@kernel("reassoc", "contract")
def _fill_resampled(signal: Floats, phases: Floats, phase: int, down: int, output: Floats) -> None:
    up, width = phases.shape
    whole, rest = divmod(down, up)
    start = 0
    for t in range(len(output)):
        x, weights = signal[start:], phases[phase]
        total = 0.0
        for k in range(width):
            total += x[k] * weights[k]
        output[t] = total
        start, phase = start + whole, phase + rest
        if phase >= up:
            start, phase = start + 1, phase - up
