"""A resampler and a zero-phase band-pass filter, applied together as matrix products.

The result is that of `resample` followed by scipy's ``sosfiltfilt``, up to rounding; or, with
`filter_first`, that of ``sosfiltfilt`` followed by ``resample_poly``. Run forwards and backwards,
the filter has an impulse response that is a sum of a few decaying oscillations,
``Re sum_k r_k p_k ** abs(lag)``. So all that a block of samples needs to know of the rest of the
night is one complex number per pole and side, its *states*. The filtered block is linear in its
samples and states, the resampler is linear too, and the two matrices multiply into one.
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

_FORGOTTEN = 1e-13  # the share of a sample's effect below which the filter has forgotten it
_SHORTEST_BLOCK = 24  # samples, at either rate: more than the resampler reaches to both sides
_LARGEST_MATRIX = 60_000  # entries; beyond it, for rates in an awkward ratio, scipy is as fast
_CHUNK = 2**18  # samples that are worked on at once, to stay in the cache


class _Design(NamedTuple):
    """The filter as second-order sections and poles, and the resampler's ratio and taps."""

    sections: Floats
    zeros: Complexes
    poles: Complexes
    gain: float
    up: int
    down: int
    taps: Floats
    filter_first: bool


class _BlockMatrices(NamedTuple):
    """What samples add to the states and the output, what states add, and how they fade."""

    samples_to_states_and_output: Floats
    states_to_output: Floats
    decay: Complexes


def resample_and_filter(
    signal: Floats,
    rate: float,
    new_rate: float,
    band: Band,
    *,
    filter_first: bool = False,
    n_jobs: int | None = None,
) -> Floats:
    """Bring a finite signal from `rate` to `new_rate`, and band-pass it without shifting it."""
    design = _design(rate, new_rate, band, filter_first)
    periods = math.ceil(_SHORTEST_BLOCK / min(design.up, design.down))
    n_in, n_out = periods * design.down, periods * design.up
    memory = math.log(_FORGOTTEN) / math.log(np.abs(design.poles).max())
    margin = math.ceil(memory / (n_in if filter_first else n_out)) + 1
    n_blocks = len(signal) // n_in
    if n_blocks <= 4 * margin or n_in * n_out > _LARGEST_MATRIX:
        return _in_two_steps(signal, design)
    matrices = _block_matrices(rate, new_rate, band, filter_first, n_in)
    last = n_blocks - margin

    def compute(chunk: tuple[int, int]) -> Floats:
        start, stop = chunk
        samples = signal[max(0, start - margin) * n_in : (stop + margin) * n_in]
        # The two ends follow scipy's way of padding.
        if start == 0:
            return _in_two_steps(samples, design)[: margin * n_out]
        if start == last:
            return _in_two_steps(samples, design)[margin * n_out :]
        return _by_blocks(samples.reshape(-1, n_in), margin, matrices, n_out)

    size = max(_CHUNK // n_in, 4 * margin)
    chunks = list(pairwise([0, *range(margin, last, size), last, n_blocks]))
    output = np.empty(-(-len(signal) * design.up // design.down))
    for part, (start, _) in zip(imap_tasks(compute, chunks, n_jobs=n_jobs), chunks, strict=True):
        output[start * n_out :][: len(part)] = part
    return output


def _in_two_steps(signal: Floats, design: _Design) -> Floats:
    def band_pass(x: Floats) -> Floats:
        return sosfiltfilt(design.sections, x, padlen=min(3 * (len(design.poles) + 1), len(x) - 1))

    if design.filter_first:
        return resample_poly(band_pass(signal), design.up, design.down, window=design.taps)
    return band_pass(resample(signal, design.down, design.up))


def _by_blocks(blocks: Floats, margin: int, matrices: _BlockMatrices, n_out: int) -> Floats:
    """Compute the output of all blocks but those in the two margins, which lack neighbours."""
    n_states, width = matrices.states_to_output.shape
    products = blocks @ matrices.samples_to_states_and_output
    states = np.empty((len(blocks), n_states))
    _carry_states(products, matrices.decay, states)
    near = slice(margin - 1, 1 - margin)  # a block's output spills into the next one's
    from_afar = states[near] @ matrices.states_to_output
    output = np.zeros(len(from_afar) * n_out + width)
    _overlap_add(products[near], from_afar, n_out, output)
    return output[n_out + (width - n_out) // 2 :][: (len(blocks) - 2 * margin) * n_out]


@lru_cache(maxsize=16)
def _design(rate: float, new_rate: float, band: Band, filter_first: bool) -> _Design:
    filter_rate = rate if filter_first else new_rate
    if band[1] < filter_rate / 2:
        zeros, poles, gain = butter(4, band, "bandpass", fs=filter_rate, output="zpk")
    else:  # the signal holds nothing above the band
        zeros, poles, gain = butter(4, band[0], "highpass", fs=filter_rate, output="zpk")
    up, down, taps = resampler_design(rate, new_rate)
    taps = taps if filter_first else with_unit_gain(taps, up)
    return _Design(zpk2sos(zeros, poles, gain), zeros, poles, gain, up, down, taps, filter_first)


@lru_cache(maxsize=16)
def _block_matrices(
    rate: float, new_rate: float, band: Band, filter_first: bool, n_in: int
) -> _BlockMatrices:
    design = _design(rate, new_rate, band, filter_first)
    resampler = _resampling_matrix(design, n_in)
    if filter_first:
        to_states, to_filtered, from_states, decay = _filter_matrices(design, n_in, n_in)
        from_samples = np.hstack([to_states, to_filtered @ resampler])
        return _BlockMatrices(from_samples, from_states @ resampler, decay)
    width, n_out = resampler.shape[1], n_in * design.up // design.down
    to_states, to_filtered, from_states, decay = _filter_matrices(design, width, n_out)
    return _BlockMatrices(resampler @ np.hstack([to_states, to_filtered]), from_states, decay)


def _filter_matrices(
    design: _Design, width: int, hop: int
) -> tuple[Floats, Floats, Floats, Complexes]:
    """Describe the filter for a signal that is a sum of blocks of `width` samples, `hop` apart.

    Returns what a block's samples add to the states and to its output, what the states add to its
    output, and how the states fade from one block to the next.
    """
    poles, residues, spike = _impulse_response(design)
    times = np.arange(width)
    powers = poles ** times[:, None]
    response = (powers @ residues).real + spike * (times == 0)
    left_behind = np.hstack([powers[::-1] * poles, powers * poles])
    # The state from the past is felt from where the block before ends. The future is its mirror.
    felt = np.pad(powers[:hop] * residues, ((width - hop, 0), (0, 0)))
    return (
        left_behind.view(np.float64),
        response[np.abs(times[:, None] - times)],
        np.hstack([felt, felt[::-1]]).conj().view(np.float64).T,
        poles**hop,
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
def _carry_states(products: Floats, decay: Complexes, states: Floats) -> None:
    """Sum what the other blocks left behind, faded by their distance, as (real, imaginary)."""
    n_blocks, n_poles = len(states), len(decay)
    carried = np.zeros(2 * n_poles, np.complex128)
    for step in range(n_blocks):
        for side, block in enumerate((step, n_blocks - 1 - step)):
            for pole in range(n_poles):
                k = side * n_poles + pole
                states[block, 2 * k], states[block, 2 * k + 1] = carried[k].real, carried[k].imag
                left_behind = complex(products[block, 2 * k], products[block, 2 * k + 1])
                carried[k] = carried[k] * decay[pole] + left_behind


@kernel()
def _overlap_add(products: Floats, from_afar: Floats, hop: int, output: Floats) -> None:
    width = from_afar.shape[1]
    for block in range(len(products)):
        own, target = products[block, -width:], output[block * hop :]
        for t in range(width):
            target[t] += own[t] + from_afar[block, t]
