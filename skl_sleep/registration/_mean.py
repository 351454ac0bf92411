"""The template of curves whose warps and amplitudes are known."""

from functools import lru_cache

import numpy as np

from .._compute.compiling import helper, kernel
from .._utils.types import Floats
from ._warps import compose, invert

# Periods from four minutes up, in a whole night. Faster ones are kept or removed together.
MOST_COSINES = 256


def aligned_mean(values: Floats, warps: Floats, amplitudes: Floats) -> Floats:
    """Find the ``mu`` that minimises ``sum_i int (X_i(h_i) - a_i mu)^2 h_i'``, less its noise.

    The warps are first centred on the identity, and the amplitudes on 1. Left in, the noise would
    give the warps false minima, and each curve its own noise to fit.
    """
    n_curves, n_points, n_states = values.shape
    cosines, filters = _cosines_and_filters(n_points)
    clock = invert(np.add.reduce(warps, keepdims=True) / n_curves)
    centred = compose(warps[:, :, None], clock)[:, :, 0]
    usual = np.add.reduce(amplitudes) / n_curves
    scales = amplitudes / usual if usual > 0 else np.ones(n_curves)
    rows, spectra = np.empty((n_curves + 1, n_points)), np.empty((n_curves + 1, cosines.shape[1]))
    room, mean = (rows, spectra, np.empty((2, filters.shape[1]))), np.empty((n_points, n_states))
    _fill_denoised_mean(compose(values, centred), centred, scales, cosines, filters, room, mean)
    return mean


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


@kernel(allocates=True)  # as np.dot may
def _fill_denoised_mean(
    aligned: Floats,
    warps: Floats,
    scales: Floats,
    cosines: Floats,
    filters: Floats,
    room: tuple[Floats, Floats, Floats],
    mean: Floats,
) -> None:
    rows, spectra, powers = room
    for state in range(mean.shape[1]):
        _fill_mean_and_pulls(aligned, state, warps, scales, rows)
        np.dot(rows, cosines, spectra)
        _low_pass(rows, spectra, cosines, filters, powers, mean[:, state])


@helper("contract")
def _fill_mean_and_pulls(
    aligned: Floats, state: int, warps: Floats, scales: Floats, rows: Floats
) -> None:
    """Write one state's mean into the first row, and each curve's pull on it into the others.

    A pull is ``a (X - a mu)``, scaled so that the squares add up to the mean's sampling error.
    """
    n_curves, n_points = warps.shape
    mean, weights, squares = rows[0], rows[1], 0.0  # the second row is not needed yet
    for t in range(n_points):
        mean[t] = weights[t] = 0.0
    for i in range(n_curves):
        squares += scales[i] * scales[i]
        for t in range(n_points):
            left, right = t - (t > 0), t + (t < n_points - 1)
            weight = scales[i] * (warps[i, right] - warps[i, left]) / (right - left)
            weights[t] += scales[i] * weight
            mean[t] += weight * aligned[i, t, state]
    for t in range(n_points):
        mean[t] /= weights[t]
    to_error = np.sqrt(n_curves / (n_curves - 1) if n_curves > 1 else 1.0) / squares
    for i in range(n_curves):
        for t in range(n_points):
            rows[i + 1, t] = to_error * scales[i] * (aligned[i, t, state] - scales[i] * mean[t])


@helper("reassoc", "contract")
def _low_pass(
    rows: Floats, spectra: Floats, cosines: Floats, filters: Floats, powers: Floats, out: Floats
) -> None:
    """Filter the first row at the cut-off with the least unbiased estimate of error."""
    n_cosines = spectra.shape[1]
    for f in range(n_cosines + 1):
        powers[0, f] = powers[1, f] = 0.0  # of the mean, and of the pulls
    for i in range(len(rows)):
        power, faster = powers[1 if i else 0], 0.0
        for t in range(rows.shape[1]):
            faster += rows[i, t] * rows[i, t]
        for f in range(n_cosines):
            power[f] += spectra[i, f] * spectra[i, f]
            faster -= spectra[i, f] * spectra[i, f]
        power[n_cosines] += faster
    best, least = 0, 0.0
    for candidate in range(len(filters)):
        risk = 0.0
        for f in range(n_cosines + 1):
            loss = 1 - filters[candidate, f]
            risk += loss * (loss * powers[0, f] - 2 * powers[1, f])
        if risk < least:
            best, least = candidate, risk
    for f in range(n_cosines):
        spectra[0, f] *= filters[best, f] - filters[best, n_cosines]
    for t in range(len(out)):
        total = filters[best, n_cosines] * rows[0, t]
        for f in range(n_cosines):
            total += cosines[t, f] * spectra[0, f]
        out[t] = total
