"""A zero-phase band-pass filter and a resampler, applied together as matrix products.

The result is that of scipy's ``sosfiltfilt`` followed by ``resample_poly``, up to rounding. Run
forwards and backwards, the filter has an impulse response that is a sum of a few decaying
oscillations, ``Re sum_k r_k p_k ** abs(lag)``. So all that a block of samples needs to know of the
rest of the night is one complex number per pole and side, its *states*. The filtered block is
linear in its samples and states, the resampler is linear too, and the two matrices multiply into
one.
"""

import math
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, firwin, resample_poly, sosfiltfilt, zpk2sos

from .._compile import kernel
from .._typing import Floats

Complexes: TypeAlias = NDArray[np.complex128]
Band: TypeAlias = tuple[float, float]

_FORGOTTEN = 1e-13  # the share of a sample's effect below which the filter has forgotten it
_LARGEST_MATRIX = 60_000  # entries; beyond it, for rates in an awkward ratio, scipy is as fast
_CHUNK = 2**17  # samples that are worked on at once, to stay in the cache


class _Design(NamedTuple):
    """The filter as second-order sections and poles, and the resampler's ratio and taps."""

    sections: Floats
    zeros: Complexes
    poles: Complexes
    gain: float
    up: int
    down: int
    taps: Floats


class _BlockMatrices(NamedTuple):
    """What a block of samples adds to the states, and what samples and states add to the output."""

    samples_to_states: Floats
    samples_to_output: Floats
    states_to_output: Floats
    decay: Complexes


def filter_and_resample(signal: Floats, rate: float, new_rate: float, band: Band) -> Floats:
    """Band-pass a finite signal without shifting it, and bring it from `rate` to `new_rate`."""
    design = _design(rate, new_rate, band)
    periods = math.ceil(24 / min(design.up, design.down))
    n_in, n_out = periods * design.down, periods * design.up
    memory = math.log(_FORGOTTEN) / math.log(np.abs(design.poles).max())
    margin = math.ceil(memory / n_in) + 1
    n_blocks = len(signal) // n_in
    if n_blocks <= 4 * margin or n_in * n_out > _LARGEST_MATRIX:
        return _by_scipy(signal, design)

    matrices = _block_matrices(rate, new_rate, band, n_in)
    output = np.zeros(-(-len(signal) * design.up // design.down))
    blocks = signal[: n_blocks * n_in].reshape(n_blocks, n_in)
    size = max(_CHUNK // n_in, 4 * margin)
    for start in range(margin, n_blocks - margin, size):
        stop = min(start + size, n_blocks - margin)
        pieces = _filter_blocks(blocks[start - margin : stop + margin], margin, matrices)
        spill = (pieces.shape[1] - n_out) // 2
        _overlap_add(pieces, n_out, output[start * n_out - spill :])

    # The two ends follow scipy's way of padding.
    edge, tail = margin + 1, n_blocks - 2 * margin - 2
    output[: edge * n_out] = _by_scipy(signal[: 2 * edge * n_in], design)[: edge * n_out]
    output[(tail + edge) * n_out :] = _by_scipy(signal[tail * n_in :], design)[edge * n_out :]
    return output


def _by_scipy(signal: Floats, design: _Design) -> Floats:
    padding = min(3 * (len(design.poles) + 1), len(signal) - 1)
    filtered = sosfiltfilt(design.sections, signal.astype(np.float64, copy=False), padlen=padding)
    return resample_poly(filtered, design.up, design.down, window=design.taps)


def _filter_blocks(blocks: Floats, margin: int, matrices: _BlockMatrices) -> Floats:
    """Compute what each block adds to the output, but for `margin` blocks at either end."""
    blocks = np.ascontiguousarray(blocks, dtype=np.float64)
    states = blocks @ matrices.samples_to_states
    _carry_states(states.view(np.complex128), matrices.decay)
    pieces = blocks[margin:-margin] @ matrices.samples_to_output
    pieces += states[margin:-margin] @ matrices.states_to_output
    return pieces


@lru_cache(maxsize=16)
def _design(rate: float, new_rate: float, band: Band) -> _Design:
    if band[1] < rate / 2:
        zeros, poles, gain = butter(4, band, "bandpass", fs=rate, output="zpk")
    else:  # the signal holds nothing above the band
        zeros, poles, gain = butter(4, band[0], "highpass", fs=rate, output="zpk")
    up, down = Fraction(new_rate / rate).limit_denominator(100_000).as_integer_ratio()
    slower = max(up, down)
    taps = firwin(20 * slower + 1, 1 / slower, window=("kaiser", 5.0)) if slower > 1 else np.ones(1)
    return _Design(zpk2sos(zeros, poles, gain), zeros, poles, gain, up, down, taps)


@lru_cache(maxsize=16)
def _block_matrices(rate: float, new_rate: float, band: Band, n_in: int) -> _BlockMatrices:
    design = _design(rate, new_rate, band)
    poles, residues, spike = _impulse_response(design)
    times = np.arange(n_in)
    powers = poles ** times[:, None]
    response = (powers @ residues).real + spike * (times == 0)
    samples_to_filtered = response[np.abs(times[:, None] - times)]

    # The state from the past is felt most at a block's start, that from the future at its end.
    felt = np.hstack([powers * residues, powers[::-1] * residues])
    states_to_filtered = felt.conj().view(np.float64).T
    left_behind = np.hstack([powers[::-1] * poles, powers * poles])
    resampler = _resampling_matrix(design, n_in)
    return _BlockMatrices(
        samples_to_states=left_behind.view(np.float64),
        samples_to_output=samples_to_filtered @ resampler,
        states_to_output=states_to_filtered @ resampler,
        decay=poles**n_in,
    )


def _impulse_response(design: _Design) -> tuple[Complexes, Complexes, float]:
    """Split ``H(z) H(1/z)`` into partial fractions, with one pole of each conjugate pair.

    Returns the poles, their doubled residues, and what is left over at lag 0.
    """
    zeros, poles, gain = design.zeros, design.poles, design.gain
    upper = poles[poles.imag > 0]
    residues = [
        np.prod((1 - zeros / pole) * (1 - zeros * pole) / (1 - poles * pole))
        / np.prod(1 - poles[poles != pole] / pole)
        for pole in upper
    ]
    return upper, 2 * gain**2 * np.array(residues), gain**2 * np.prod(zeros / poles).real


def _resampling_matrix(design: _Design, n_in: int) -> Floats:
    """Map a block to its own output samples, and to those on either side that the taps reach."""
    up, down, half = design.up, design.down, len(design.taps) // 2
    spill = half // down
    lags = np.arange(-spill, n_in * up // down + spill) * down - np.arange(n_in)[:, None] * up
    return np.where(np.abs(lags) <= half, up * design.taps.take(lags + half, mode="clip"), 0.0)


@kernel("contract")
def _carry_states(states: Complexes, decay: Complexes) -> None:
    """Replace what each block leaves behind by what reaches it from the past and the future."""
    n_blocks, n_poles = len(states), len(decay)
    past, future = np.zeros_like(decay), np.zeros_like(decay)
    for early in range(n_blocks):
        late = n_blocks - 1 - early
        for k in range(n_poles):
            left, right = states[early, k], states[late, n_poles + k]
            states[early, k], states[late, n_poles + k] = past[k], future[k]
            past[k], future[k] = past[k] * decay[k] + left, future[k] * decay[k] + right


@kernel()
def _overlap_add(pieces: Floats, hop: int, output: Floats) -> None:
    for block in range(len(pieces)):
        target = output[block * hop :]
        for t in range(pieces.shape[1]):
            target[t] += pieces[block, t]
