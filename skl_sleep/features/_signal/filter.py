"""Resampling a signal and band-passing it without a phase shift, in one fast pass.

The result equals that of `resample` followed by scipy's ``sosfiltfilt``, up to rounding. scipy's
filter is recursive, so each sample waits for the one before. Here the signal is instead cut into
short blocks, and nearly all the work is done by matrix products:

1. A filter that runs forwards and then backwards has an impulse response that is a sum of damped
   oscillations, one for each pole ``p`` with residue ``r``: ``Re sum(r * p ** abs(lag))``.
2. So the effect of all earlier samples on a block is given by one complex number per pole, and so
   is the effect of all later samples. These numbers are the block's *states*.
3. A block's output is a linear function of its own samples and its states. Resampling is linear
   too, so its matrix is multiplied into the filter's matrix beforehand.

Only the states are computed recursively, with one step per block.
"""

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, resample_poly, sosfiltfilt, zpk2sos

from ..._compute.compiling import kernel
from ..._compute.parallel import imap_tasks
from ..._utils.types import Floats
from .resample import resample, resampler_design, with_unit_gain

Complexes: TypeAlias = NDArray[np.complex128]
Band: TypeAlias = tuple[float, float]

_NEGLIGIBLE = 1e-13  # the impulse response counts as over once it has decayed by this factor
_SHORTEST_BLOCK = 24  # samples at the slower rate, which is longer than the resampler's filter
_LARGEST_MATRIX = 60_000  # entries; rates in an awkward ratio need more, and then scipy is as fast
_CHUNK = 2**18  # samples in one task, which are few enough to stay in the processor's cache


class _BlockMatrices(NamedTuple):
    """The resampler and the filter, for one block. A state is a (real, imaginary) pair."""

    from_samples: Floats  # maps its samples to what they add to the states, and to its output
    from_states: Floats  # maps its states to their part of its output
    decay: Complexes  # the factor by which each pole's state shrinks from one block to the next


def resample_and_filter(
    signal: Floats, rate: float, new_rate: float, band: Band, *, n_jobs: int | None = None
) -> Floats:
    """Bring a finite signal from `rate` to `new_rate`, and then band-pass it."""
    up, down, _ = resampler_design(rate, new_rate)
    periods = math.ceil(_SHORTEST_BLOCK / min(up, down))
    n_in, n_out = periods * down, periods * up  # the samples in a block, before and after
    n_blocks = len(signal) // n_in
    # Each chunk is read with a margin of blocks on both sides, as long as the impulse response.
    _, poles, _ = _butterworth(new_rate, band)
    margin = math.ceil(math.log(_NEGLIGIBLE) / math.log(np.abs(poles).max()) / n_out) + 1

    def in_two_steps(samples: Floats) -> Floats:
        return _band_pass(resample(samples, down, up), new_rate, band)

    if n_blocks <= 4 * margin or n_in * n_out > _LARGEST_MATRIX:
        return in_two_steps(signal)
    matrices, last = _block_matrices(rate, new_rate, band, n_in), n_blocks - margin

    def compute(chunk: tuple[int, int]) -> Floats:
        start, stop = chunk
        samples = signal[max(0, start - margin) * n_in : (stop + margin) * n_in]
        # scipy filters the first and the last chunk, so that the signal's ends are padded its way.
        if start == 0:
            return in_two_steps(samples)[: margin * n_out]
        if start == last:
            return in_two_steps(samples)[margin * n_out :]
        return _filter_blocks(samples.reshape(-1, n_in), margin, matrices, n_out)

    size = max(_CHUNK // n_in, 4 * margin)
    chunks = list(pairwise([0, *range(margin, last, size), last, n_blocks]))
    output = np.empty(-(-len(signal) * up // down))
    for part, (start, _) in zip(imap_tasks(compute, chunks, n_jobs=n_jobs), chunks, strict=True):
        output[start * n_out :][: len(part)] = part
    return output


def filter_then_resample(signal: Floats, rate: float, new_rate: float, band: Band) -> Floats:
    """Band-pass a signal at its own rate and then resample it, as models of version 0.1 need."""
    up, down, _ = resampler_design(rate, new_rate)
    return resample_poly(_band_pass(signal, rate, band), up, down)


def _band_pass(signal: Floats, rate: float, band: Band) -> Floats:
    zeros, poles, gain = _butterworth(rate, band)
    padding = min(3 * (len(poles) + 1), len(signal) - 1)  # scipy's default, if the signal allows
    return sosfiltfilt(zpk2sos(zeros, poles, gain), signal, padlen=padding)


@lru_cache(maxsize=16)
def _butterworth(rate: float, band: Band) -> tuple[Complexes, Complexes, float]:
    """Return the filter's zeros, poles and gain. It is a high-pass if `band` reaches Nyquist."""
    edges, kind = (band, "bandpass") if band[1] < rate / 2 else (band[0], "highpass")
    return butter(4, edges, kind, fs=rate, output="zpk")


def _filter_blocks(blocks: Floats, margin: int, matrices: _BlockMatrices, n_out: int) -> Floats:
    """Return the output of consecutive blocks, without that of `margin` blocks at each end."""
    n_states, width = matrices.from_states.shape
    products = blocks @ matrices.from_samples
    states = np.empty((len(blocks), n_states))
    _carry_states(products, matrices.decay, np.zeros(n_states // 2, complex), states)
    # The outputs of neighbouring blocks overlap, so one block of each margin is needed too.
    needed = slice(margin - 1, 1 - margin)
    from_states = states[needed] @ matrices.from_states
    output = np.zeros(len(from_states) * n_out + width)
    _overlap_add(products[needed], from_states, n_out, output)
    return output[n_out + (width - n_out) // 2 :][: (len(blocks) - 2 * margin) * n_out]


@lru_cache(maxsize=16)
def _block_matrices(rate: float, new_rate: float, band: Band, n_in: int) -> _BlockMatrices:
    """Build the matrices for blocks of `n_in` samples.

    The resampler spreads a block over `width` output samples, while blocks start `hop` apart.
    """
    up, down, taps = resampler_design(rate, new_rate)
    resampler = _resampling_matrix(up, down, with_unit_gain(taps, up), n_in)
    width, hop = resampler.shape[1], n_in * up // down
    poles, residues, at_lag_zero = _partial_fractions(*_butterworth(new_rate, band))
    lags = np.arange(width)
    powers = poles ** lags[:, None]
    impulse_response = (powers @ residues).real + at_lag_zero * (lags == 0)
    to_output = impulse_response[np.abs(lags[:, None] - lags)]
    # A sample adds to the states on each side of its block, decayed by its distance from that side.
    to_states = np.hstack([powers[::-1] * poles, powers * poles]).view(np.float64)
    # Earlier blocks act from where the previous block's output ends. Later blocks mirror that.
    from_earlier = np.pad(powers[:hop] * residues, ((width - hop, 0), (0, 0)))
    from_states = np.hstack([from_earlier, from_earlier[::-1]]).conj().view(np.float64).T
    return _BlockMatrices(resampler @ np.hstack([to_states, to_output]), from_states, poles**hop)


def _resampling_matrix(up: int, down: int, taps: Floats, n_in: int) -> Floats:
    """Return the matrix that maps a block to all the output samples that the taps reach from it."""
    half = len(taps) // 2
    overhang = half // down
    lags = np.arange(-overhang, n_in * up // down + overhang) * down - np.arange(n_in)[:, None] * up
    return np.where(np.abs(lags) <= half, up * taps.take(lags + half, mode="clip"), 0.0)


def _partial_fractions(
    zeros: Complexes, poles: Complexes, gain: float
) -> tuple[Complexes, Complexes, float]:
    """Expand ``H(z) H(1/z)``, the transfer function of the filter run in both directions.

    Returns one pole of each conjugate pair, its residue doubled to stand for the pair, and the
    constant term, which adds to the impulse response at lag 0 only.
    """
    upper = poles[poles.imag > 0]
    residues = [
        np.prod((1 - zeros / pole) * (1 - zeros * pole) / (1 - poles * pole))
        / np.prod(1 - poles[poles != pole] / pole)
        for pole in upper
    ]
    return upper, 2 * gain**2 * np.array(residues), gain**2 * np.prod(zeros / poles).real


@kernel("contract")
def _carry_states(products: Floats, decay: Complexes, carried: Complexes, states: Floats) -> None:
    """Fill each block's states, in one pass from the first block and one from the last.

    The first columns of `products` hold what each block adds to the states of the blocks beyond it.
    """
    n_blocks, n_poles = len(states), len(decay)
    for step in range(n_blocks):
        for side in range(2):
            block = n_blocks - 1 - step if side else step
            for pole in range(n_poles):
                k = side * n_poles + pole
                states[block, 2 * k], states[block, 2 * k + 1] = carried[k].real, carried[k].imag
                added = complex(products[block, 2 * k], products[block, 2 * k + 1])
                carried[k] = carried[k] * decay[pole] + added


@kernel()
def _overlap_add(products: Floats, from_states: Floats, hop: int, output: Floats) -> None:
    """Add the two parts of each block's output into `output`, with the blocks `hop` apart."""
    width = from_states.shape[1]
    for block in range(len(products)):
        from_samples, target = products[block, -width:], output[block * hop :]
        for t in range(width):
            target[t] += from_samples[t] + from_states[block, t]
