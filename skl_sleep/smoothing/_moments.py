"""The mean and the covariance of incomplete curves, each as smooth as the data ask."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg import eigh, toeplitz
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import nnls

from .._compute.parallel import blocks
from .._utils.types import Floats
from ._kriging import Noise, krige
from ._splines import Splines

_PENALTIES = np.geomspace(1e-6, 1e6, 49)
_UNDERSMOOTHING = 10
_SHRINKAGES = np.geomspace(1e-3, 1, 31)
_TOLERANCE = 0.02
_MAX_ROUNDS = 10

# Lengths of time are shares of the interval, of which 0.01 is about five minutes of a night.
_NOISE_MEMORY = 0.01  # what is correlated for no longer than this is noise
_SD_BANDWIDTH = 0.05
_WIDTHS = np.geomspace(0.01, 1.28, 15)
_PERIODS = np.geomspace(0.1, 1, 14)
_BOUT = 0.012

_PRIOR_NIGHTS = 4  # the weight of what is assumed, beside what the training nights show
_LEAST_NOISE = 1e-6


def fit_mean(curves: Floats, splines: Splines) -> Floats:
    """Fit a penalised spline to curves of shape (n_curves, n_points), NaN where not observed.

    The penalty minimises an estimate of the error on a new night, in which whole nights are the
    independent units. One night cannot tell the mean from its own course, so its mean is flat.
    """
    seen, level = np.isfinite(curves), np.nanmean(curves)
    if len(curves) == 1:
        return np.full(curves.shape[1], level)
    centred = np.where(seen, curves - level, 0.0)
    gram = splines.matrix.T * seen.sum(axis=0) @ splines.matrix
    slopes = np.diff(np.eye(splines.size), axis=0)
    roughness = slopes.T @ slopes * np.trace(gram) / splines.size
    # In this basis both matrices are diagonal, so that every penalty costs one division.
    data_share, directions = eigh(gram, gram + roughness)
    basis = splines.matrix @ directions
    divisors = data_share + _PENALTIES[:, None] * (1 - data_share)
    sums = centred.sum(axis=0) @ basis
    centred -= seen * (basis @ (sums / divisors[0]))
    variances = ((centred @ basis) ** 2).sum(axis=0) * len(curves) / (len(curves) - 1)
    risks = (data_share * sums**2 / divisors**2 - 2 * (sums**2 - variances) / divisors).sum(axis=1)
    # A bias of the mean would pass into every night, while the components absorb its variance.
    penalty = _PENALTIES[risks.argmin()] / _UNDERSMOOTHING
    mean = level + basis @ (sums / (data_share + penalty * (1 - data_share)))
    # Curves that hardly differ get no penalty, so the spline can swing where none was observed.
    return np.where(seen.any(axis=0), mean, mean.clip(np.nanmin(curves), np.nanmax(curves)))


def fit_covariance(
    residuals: Floats, splines: Splines, stationary: Floats, noise: Noise
) -> tuple[Floats, Floats]:
    """Estimate the covariance of spline coefficients, shrunk towards a stationary one.

    A few rounds of EM account for what is missing. Each leaves a valid estimate, so their limit
    only bounds the work. Returns the covariance, and the residuals as the last round filled them.
    """
    covariance, shrinkage = stationary, None
    gram = splines.matrix.T @ splines.matrix
    for _ in range(_MAX_ROUNDS):
        precision = np.linalg.inv(covariance)
        filled, coefficients, uncertainty = krige(residuals, splines, precision, noise)
        if shrinkage is None:
            shrinkage = _choose_shrinkage(coefficients, uncertainty, stationary)
        sample = (coefficients.T @ coefficients + uncertainty) / len(residuals)
        previous, covariance = covariance, (1 - shrinkage) * sample + shrinkage * stationary
        change = np.linalg.norm(gram @ (covariance - previous))
        if change <= _TOLERANCE * np.linalg.norm(gram @ covariance):
            break
    return covariance, filled


def _choose_shrinkage(coefficients: Floats, uncertainty: Floats, stationary: Floats) -> float:
    """Find the share of `stationary` under which each night is likeliest, given the others."""
    n = len(coefficients)
    if n < 3:
        return 1.0
    centred, unknown = coefficients - coefficients.mean(axis=0), uncertainty / n
    spreads, directions = eigh(centred.T @ centred / (n - 2) + unknown, stationary)
    squares = (centred @ directions) ** 2
    unknown = np.einsum("ik,ij,jk->k", directions, unknown, directions)
    losses = []
    for shrinkage in _SHRINKAGES:
        variances = (1 - shrinkage) * np.maximum(spreads, 0) + shrinkage
        distances = squares @ (1 / variances)
        # Leaving a night out changes the covariance by rank one (Sherman and Morrison).
        left = np.maximum(1 - (1 - shrinkage) * n / ((n - 1) * (n - 2)) * distances, 1e-12)
        own = np.log(left) + n / (n - 1) * distances / left
        losses.append(np.sum(np.log(variances) + unknown / variances) + own.mean())
    return float(_SHRINKAGES[np.argmin(losses)])


def fit_stationary(residuals: Floats, splines: Splines) -> tuple[Floats, Noise]:
    """Split curves less their mean into signal and noise. They have NaN, and a variance of 1.

    Returns the covariance of the signal's spline coefficients, and the noise.
    """
    sd = _local_sd(residuals)
    shares, noise_share, correlation = _fit_variogram(*_variogram(residuals, sd))
    fitted = _among_coefficients(_shapes(splines.sites, len(sd)) @ shares, sd, splines)
    bouts = bout_covariance(splines)
    energies = np.nansum(residuals**2, axis=1)
    n_effective = energies.sum() ** 2 / (energies @ energies)
    covariance = (n_effective * fitted + _PRIOR_NIGHTS * bouts) / (n_effective + _PRIOR_NIGHTS)
    return covariance, Noise(sd * np.sqrt(max(noise_share, _LEAST_NOISE)), correlation)


def bout_covariance(splines: Splines) -> Floats:
    """Assume bouts at any hour: a new night may have one where no training night had."""
    return _among_coefficients(_bout(splines.sites), np.ones(2), splines)


def slow_noise(noise: Noise, splines: Splines) -> Floats:
    """Find the covariance of coefficients that correlated noise has, beyond white, over a bout."""
    excess = 2 * noise.correlation / (1 - noise.correlation)
    area = 2 * _bout(np.linspace(0, 1, len(noise.sd))).sum() - 1
    return excess / area * _among_coefficients(_bout(splines.sites), noise.sd, splines)


def _bout(lags: Floats) -> Floats:
    """Tabulate the autocorrelation of bouts of 20 to 30 minutes: Matérn's, of order 3/2."""
    return (1 + lags / _BOUT) * np.exp(-lags / _BOUT)


def _among_coefficients(autocorrelation: Floats, sd: Floats, splines: Splines) -> Floats:
    """Make a covariance from an autocorrelation at the sites, and an SD at the points."""
    scaled = splines.from_sites * np.interp(splines.sites, np.linspace(0, 1, len(sd)), sd)
    return scaled @ toeplitz(autocorrelation) @ scaled.T


def _local_sd(residuals: Floats) -> Floats:
    """Smooth the variance over time, and keep it from zero by drawing it towards its average."""
    squares, counts = np.nansum(residuals**2, axis=0), np.isfinite(residuals).sum(axis=0)
    local = gaussian_filter1d([squares, counts], _SD_BANDWIDTH * len(counts))
    pull = counts.mean() * (_PRIOR_NIGHTS / len(residuals) + 0.01)
    variance = (local[0] + pull) / (local[1] + pull)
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
    scale = np.maximum.accumulate(np.maximum(observed, _LEAST_NOISE))
    trust = np.sqrt(totals[used] / weights[0] / starts[used]) / scale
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
