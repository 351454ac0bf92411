"""The template of curves whose warps and amplitudes are known."""

from functools import lru_cache

import numpy as np

from .._compute.compiling import kernel
from .._utils.types import Floats
from ._warps import fill_composition, fill_inverse, for_kernel

# Periods from four minutes up, in a whole night. Faster ones are kept or removed together.
MOST_COSINES = 256


def aligned_mean(values: Floats, warps: Floats, amplitudes: Floats) -> Floats:
    """Find the ``mu`` that minimises ``sum_i int (X_i(h_i) - a_i mu)^2 h_i'``, less its noise.

    The warps are first centred on the identity, and the amplitudes on 1. Left in, the noise would
    give the warps false minima, and each curve its own noise to fit.
    """
    values, warps, amplitudes = map(for_kernel, (values, warps, amplitudes))
    return _aligned_mean(values, warps, amplitudes, *_cosines_and_filters(values.shape[1]))


@lru_cache(maxsize=4)
def _cosines_and_filters(n_points: int) -> tuple[Floats, Floats]:
    """Return the slowest orthonormal cosines as columns, and low-pass filters as rows of gains.

    A filter's last gain is for all that is faster than these cosines.
    """
    n_cosines = min(n_points, MOST_COSINES)
    cosines = np.cos(np.outer(np.arange(n_points) + 0.5, np.arange(n_cosines)) * np.pi / n_points)
    cut_offs = np.array([np.inf, *np.geomspace(2 * n_cosines, 8, 24)])
    frequencies = np.append(np.arange(n_cosines), (n_cosines + n_points) / 2)
    return cosines / np.linalg.norm(cosines, axis=0), 1 / (
        1 + (frequencies / cut_offs[:, None]) ** 4
    )


@kernel("contract")
def _aligned_mean(
    values: Floats, warps: Floats, amplitudes: Floats, cosines: Floats, filters: Floats
) -> Floats:
    n_curves, n_points, n_states = values.shape
    centred, usual = _centred(warps), amplitudes.sum() / n_curves
    scales = amplitudes / usual if usual > 0 else np.ones(n_curves)
    aligned = np.empty(values.shape)
    fill_composition(values, centred, aligned)
    mean, weights = np.zeros((n_points, n_states)), np.zeros(n_points)
    for i in range(n_curves):
        for t in range(n_points):
            left, right = max(t - 1, 0), min(t + 1, n_points - 1)
            weight = scales[i] * (centred[i, right] - centred[i, left]) / (right - left)
            weights[t] += scales[i] * weight
            for c in range(n_states):
                mean[t, c] += weight * aligned[i, t, c]

    # The first row is the mean. The others are the curves' pulls on it, a (X - a mu), scaled so
    # that their squares add up to its sampling error.
    rows = np.empty((n_curves + 1, n_points))
    to_error = np.sqrt(n_curves / max(n_curves - 1, 1)) / np.dot(scales, scales)
    for c in range(n_states):
        for t in range(n_points):
            rows[0, t] = mean[t, c] / weights[t]
        for i in range(n_curves):
            for t in range(n_points):
                rows[i + 1, t] = to_error * scales[i] * (aligned[i, t, c] - scales[i] * rows[0, t])
        _denoise(rows, cosines, filters)
        for t in range(n_points):
            mean[t, c] = rows[0, t]
    return mean


@kernel()
def _centred(warps: Floats) -> Floats:
    """Compose warps with the inverse of their mean."""
    n_curves, n_points = warps.shape
    mean, clock = np.zeros((1, n_points)), np.empty((1, n_points))
    for i in range(n_curves):
        for t in range(n_points):
            mean[0, t] += warps[i, t] / n_curves
    fill_inverse(mean, clock)
    centred = np.empty((n_curves, n_points, 1))
    fill_composition(warps.reshape(centred.shape), clock, centred)
    return centred.reshape(warps.shape)


@kernel("reassoc", "contract")
def _denoise(rows: Floats, cosines: Floats, filters: Floats) -> None:
    """Low-pass the first row in place, at the cut-off with the least unbiased estimate of error."""
    spectra, n_cosines = np.dot(rows, cosines), cosines.shape[1]
    signal, noise = np.zeros(n_cosines + 1), np.zeros(n_cosines + 1)
    for i in range(len(rows)):
        power, faster = noise if i else signal, 0.0
        for t in range(rows.shape[1]):
            faster += rows[i, t] ** 2
        for f in range(n_cosines):
            power[f] += spectra[i, f] ** 2
            faster -= spectra[i, f] ** 2
        power[n_cosines] += faster
    gains, least = filters[0], 0.0
    for candidate in filters:
        risk = 0.0
        for f in range(len(candidate)):
            risk += (1 - candidate[f]) * ((1 - candidate[f]) * signal[f] - 2 * noise[f])
        if risk < least:
            gains, least = candidate, risk
    for f in range(n_cosines):
        spectra[0, f] *= gains[f] - gains[n_cosines]
    slow = np.dot(cosines, spectra[0])
    for t in range(len(slow)):
        rows[0, t] = gains[n_cosines] * rows[0, t] + slow[t]
