"""The mean and the covariance of incomplete curves, each as smooth as the data ask."""

import numpy as np
from scipy.linalg import eigh

from .._core.types import Floats
from ._kriging import Noise, krige
from ._splines import Splines

_PENALTIES = np.geomspace(1e-6, 1e6, 49)
_UNDERSMOOTHING = 10
_SHRINKAGES = np.geomspace(1e-3, 1, 31)
_TOLERANCE = 0.02
_MAX_ROUNDS = 10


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
