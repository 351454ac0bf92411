"""A covariance that few nights can estimate: one autocorrelation, and an SD that follows time."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg import toeplitz
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import nnls

from .._parallel import blocks
from .._typing import Floats
from ._kriging import Noise
from ._splines import Splines

# Lengths of time are shares of the interval, of which 0.01 is about five minutes of a night.
_NOISE_MEMORY = 0.01  # what is correlated for no longer than this is noise
_SD_BANDWIDTH = 0.05
_WIDTHS = np.geomspace(0.01, 1.28, 15)
_PERIODS = np.geomspace(0.1, 1, 14)
_LEAST_SHARE = 1e-6  # of the variance, left to the noise and to each site, to keep both invertible


def fit_stationary(residuals: Floats, splines: Splines) -> tuple[Floats, Noise]:
    """Split curves less their mean, with NaN where not observed, into signal and noise.

    Returns the covariance of the signal's spline coefficients, and the noise.
    """
    n_points = residuals.shape[1]
    sd = _local_sd(residuals)
    shares, noise_share, correlation = _fit_variogram(*_variogram(residuals, sd))
    sites = np.linspace(0, 1, splines.size)
    at_sites = toeplitz(_shapes(sites, n_points) @ shares) + _LEAST_SHARE * np.eye(splines.size)
    scaled = splines.from_sites * np.interp(sites, np.linspace(0, 1, n_points), sd)
    noise = Noise(sd * np.sqrt(max(noise_share, _LEAST_SHARE)), correlation)
    return scaled @ at_sites @ scaled.T, noise


def _local_sd(residuals: Floats) -> Floats:
    """Smooth the variance over time, and draw it towards its average, more so for few nights."""
    squares, counts = np.nansum(residuals**2, axis=0), np.isfinite(residuals).sum(axis=0)
    average, extra = squares.sum() / counts.sum(), (10 + 0.1 * len(residuals)) * counts.mean()
    extra /= len(residuals)
    local = gaussian_filter1d([squares, counts], _SD_BANDWIDTH * len(counts))
    variance = (local[0] + extra * average) / (local[1] + extra)
    return np.sqrt(variance * squares.sum() / (variance @ counts))


def _variogram(residuals: Floats, sd: Floats) -> tuple[Floats, Floats]:
    """Sum half the squared differences of standardised values at each lag, and their weights.

    A pair of observed points weighs the product of their SDs, so that quiet hours count little.
    """
    n_points = len(sd)
    length = next_fast_len(2 * n_points, real=True)
    sums = np.zeros((2, length // 2 + 1))
    for block in blocks(len(residuals), 32):
        seen = np.isfinite(residuals[block])
        values = np.where(seen, residuals[block], 0.0)
        weight, value, square = (rfft(part, length) for part in (seen * sd, values, values**2 / sd))
        sums[0] += (square * weight.conj() - value * value.conj()).real.sum(axis=0)
        sums[1] += (weight * weight.conj()).real.sum(axis=0)
    halves, weights = irfft(sums, length)[:, :n_points]
    return halves, np.where(weights > 1e-10 * weights[0], weights, 0.0)


def _shapes(lags: Floats, n_points: int) -> Floats:
    """Tabulate the smooth autocorrelations to mix: a constant, bells, and damped cycles."""
    finest = 1 / (n_points - 1)
    widths, periods = np.maximum(_WIDTHS, finest), np.maximum(_PERIODS, 4 * finest)
    lags = lags[:, None]
    bells = np.exp(-0.5 * (lags / widths) ** 2)
    cycles = np.exp(-0.5 * (lags / periods) ** 2) * np.cos(2 * np.pi * lags / periods)
    return np.hstack([np.ones_like(lags), bells, cycles])


def _fit_variogram(halves: Floats, weights: Floats) -> tuple[Floats, float, float]:
    """Find the share of each of `_shapes`, and the noise's share and correlation."""
    n_points = len(halves)
    lags = np.arange(n_points)
    memories = np.geomspace(0.25, max(0.25, _NOISE_MEMORY * n_points), 12)
    correlations = np.array([0.0, *np.exp(-1 / memories)])
    smooth = _shapes(lags / (n_points - 1), n_points)
    candidates = 1 - np.hstack([smooth, correlations ** lags[:, None]])

    # Lags are pooled in classes that widen, and errors are relative, so short lags count fully.
    starts = np.unique(np.geomspace(1, n_points - 1, 64).astype(int))
    totals = np.add.reduceat(weights, starts)
    used = totals > 0
    observed = np.add.reduceat(halves, starts)[used] / totals[used]
    modelled = np.add.reduceat(weights[:, None] * candidates, starts)[used] / totals[used, None]
    trust = np.sqrt(totals[used] / weights[0] / starts[used]) / np.maximum(observed, _LEAST_SHARE)
    rows = np.vstack([modelled * trust[:, None], np.ones(candidates.shape[1])])  # shares sum to 1
    target = np.append(observed * trust, 1.0)

    n_smooth = smooth.shape[1]
    fits = [
        nnls(rows[:, [*range(n_smooth), noise]], target, maxiter=100 * n_smooth)
        for noise in range(n_smooth, rows.shape[1])
    ]
    best = int(np.argmin([misfit for _, misfit in fits]))
    shares = fits[best][0]
    return shares[:-1], float(shares[-1]), float(correlations[best])
