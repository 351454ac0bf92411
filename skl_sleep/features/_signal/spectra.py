"""A sample of a channel's spectra, and the filter that gives a channel another spectrum."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import toeplitz

from ..._compute.parallel import blocks
from ..._utils.types import Bools, Floats
from .channel import Channel
from .plan import Spectra, Windowing
from .resample import excerpt, resample

_LONGEST = 300  # samples that are taken from a window
_MARGIN = 12  # samples at the slower rate, on each side: more than the resampler reaches
_FLOOR = 1e-18  # of the peak's power, so that the log is finite

_REACH = 64  # taps to each side
_BLOCKS_AT_ONCE = 512  # few enough to stay in the processor's cache
_SMOOTHING = 0.55  # Hz: the SD of a Gaussian that is 1.3 Hz wide at half its height
_RELATIVE_SMOOTHING = 0.2  # of the frequency, at most, or a high-pass could not be undone


def spectrum_frequencies(windowing: Windowing) -> Floats:
    """Return the frequencies of `sample_spectra`, in Hz."""
    return np.fft.rfftfreq(min(windowing.width, _LONGEST), 1 / windowing.sfreq)


def sample_spectra(
    channel: Channel, clean: Bools, windowing: Windowing, size: int = 600
) -> Spectra | None:
    """Return the spectra of `size` clean windows, after resampling and before the band-pass.

    The windows are spread evenly over the night, and only they are resampled. Returns None if no
    window is clean, or the night is too short.
    """
    rows = np.flatnonzero(clean)
    if len(rows) == 0:
        return None
    rows = rows[np.linspace(0, len(rows) - 1, min(size, len(rows))).astype(np.intp)]
    width, ratio = min(windowing.width, _LONGEST), channel.rate / windowing.sfreq
    margin = 0 if ratio == 1 else round(_MARGIN * max(1, ratio))
    length = int(np.ceil(width * ratio)) + 2 * margin
    starts = np.rint(rows * windowing.window * channel.rate).astype(np.intp) - margin
    if len(channel.samples) < length:
        return None
    starts = starts.clip(0, len(channel.samples) - length)
    excerpts = sliding_window_view(channel.samples, length)[starts]
    joined = resample(excerpts.ravel(), channel.rate, windowing.sfreq)
    places = np.rint((length * np.arange(len(rows)) + margin) / ratio).astype(np.intp)
    windows = sliding_window_view(joined, width)[places]
    windows -= windows.mean(axis=1, keepdims=True)
    amplitudes = np.abs(np.fft.rfft(windows * np.hanning(width + 1)[:-1]))
    peak = np.sort(amplitudes.T)[:, len(rows) // 2].max()
    if not peak > 0:
        return None
    return Spectra(rows, 10 * np.log10(np.maximum((amplitudes / peak) ** 2, _FLOOR)))


def equalising_taps(decibels: Floats, frequencies: Floats, rate: float) -> Floats:
    """Return one side, from lag 0, of a symmetric filter with a gain near `decibels`."""
    dense = np.linspace(0, rate / 2, 4 * _REACH)
    gain = 10 ** (np.interp(dense, frequencies, _smooth(decibels, frequencies)) / 20)
    lags = np.arange(_REACH + 1)
    responses = np.where(lags, 2, 1) * np.cos(2 * np.pi * np.outer(dense, lags) / rate)
    # The gain may span 100 dB, so the fit is to its relative error.
    return np.linalg.lstsq(responses / gain[:, None], np.ones(len(dense)), rcond=None)[0]


def apply_taps(signal: Floats, taps: Floats) -> Floats:
    """Convolve with symmetric taps, as products of each block and its neighbours with a matrix."""
    n_blocks = -(-len(signal) // _REACH)
    matrix = toeplitz(np.pad(taps, (0, 2 * _REACH - 1)))[:, _REACH : 2 * _REACH]
    before, own, after = np.split(np.ascontiguousarray(matrix), 3)
    output = np.empty((n_blocks, _REACH))
    for chunk in blocks(n_blocks, _BLOCKS_AT_ONCE):
        part = excerpt(signal, (chunk.start - 1) * _REACH, (chunk.stop + 1) * _REACH)
        rows = part.reshape(-1, _REACH)
        output[chunk] = rows[:-2] @ before + rows[1:-1] @ own + rows[2:] @ after
    return output.ravel()[: len(signal)]


def _smooth(gain: Floats, frequencies: Floats) -> Floats:
    """Smooth the gain in dB, so that it follows the equipment and not a person's narrow peaks."""
    widths = np.clip(_RELATIVE_SMOOTHING * frequencies, 1e-3, _SMOOTHING)
    weights = np.exp(-0.5 * ((frequencies - frequencies[:, None]) / widths[:, None]) ** 2)
    return weights @ gain / weights.sum(axis=1)
