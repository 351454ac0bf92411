"""The template of curves whose warps and amplitudes are known."""

from functools import lru_cache

import numpy as np
from scipy.fft import dct, idct

from .._typing import Floats
from ._warps import centre, compose


def aligned_mean(values: Floats, warps: Floats, amplitudes: Floats) -> Floats:
    """Find the ``mu`` that minimises ``sum_i int (X_i(h_i) - a_i mu)^2 h_i'``, less its noise.

    The warps are first centred on the identity, and the amplitudes on 1.
    """
    warps = centre(warps)
    amplitudes = amplitudes / amplitudes.mean() if amplitudes.any() else np.ones(len(values))
    aligned, slopes = compose(values, warps), np.gradient(warps, axis=1)
    total = np.einsum("it,itc->tc", amplitudes[:, None] * slopes, aligned)
    mean = total / (amplitudes**2 @ slopes)[:, None]
    if len(values) == 1:
        return mean
    # Each curve's pull on the mean. Their spread is the mean's sampling error.
    shares = (amplitudes / (amplitudes @ amplitudes))[:, None, None]
    aligned -= amplitudes[:, None, None] * mean
    aligned *= shares
    pulls = dct(aligned, axis=1, norm="ortho", overwrite_x=True)
    noise = np.einsum("itc,itc->tc", pulls, pulls) * len(values) / (len(values) - 1)
    return _denoise(mean, noise)


def _denoise(mean: Floats, noise: Floats) -> Floats:
    """Low-pass each coordinate at the cut-off with the least unbiased estimate of its error.

    Left in, the noise would give the warps false minima, and each curve its own noise to fit.
    """
    spectrum = dct(mean, axis=0, norm="ortho")
    filters = _low_pass_filters(len(mean))
    risks = (1 - filters) ** 2 @ spectrum**2 + 2 * filters @ noise
    return idct(spectrum * filters[risks.argmin(axis=0)].T, axis=0, norm="ortho")


@lru_cache(maxsize=4)
def _low_pass_filters(n_points: int) -> Floats:
    cut_offs = np.array([np.inf, *np.geomspace(2 * n_points, 8, 24)])
    return 1 / (1 + (np.arange(n_points) / cut_offs[:, None]) ** 4)
