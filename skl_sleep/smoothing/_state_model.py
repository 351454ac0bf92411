"""Principal components of one coordinate's incomplete curves."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, eigh, solve_triangular

from .._typing import Floats
from ._components import count_components, orient
from ._kriging import Noise, krige
from ._moments import fit_covariance, fit_mean
from ._splines import Splines
from ._stationary import fit_stationary


@dataclass(frozen=True)
class StateModel:
    """What is learned of one coordinate.

    `components` has the shape (components, points), as has `scoring`, which takes a complete
    curve less the mean to its scores. `precision` is that of the spline coefficients.
    """

    mean: Floats
    components: Floats
    variances: Floats
    noise_variance: float
    scoring: Floats
    splines: Splines
    precision: Floats
    noise: Noise

    def scores(self, curves: Floats) -> Floats:
        """Predict the scores of curves of shape (n_curves, n_points) from their observed points."""
        filled, _, _ = krige(curves - self.mean, self.splines, self.precision, self.noise)
        return filled @ self.scoring.T

    def smooth(self, curves: Floats) -> Floats:
        """Rebuild curves from their scores."""
        return self.mean + self.scores(curves) @ self.components


def fit_state(
    curves: Floats, splines: Splines, weights: Floats, n_components: int | float
) -> StateModel:
    """Fit curves of shape (n_curves, n_points), whose points have the quadrature `weights`."""
    mean = fit_mean(curves, splines)
    residuals = curves - mean
    variance = float(np.nanmean(residuals**2))
    if variance > max(1e-26 * np.mean(mean**2), 1e-200):
        residuals /= np.sqrt(variance)
        stationary, noise = fit_stationary(residuals, splines)
        covariance, _ = fit_covariance(residuals, splines, stationary, noise)
    else:  # nothing varies, beyond rounding: any model will do, with its variance at zero
        variance, covariance, noise = 0.0, np.eye(splines.size), Noise(np.ones(len(mean)), 0.0)
        n_components = 1 if isinstance(n_components, float) else n_components

    variances, components = _eigenfunctions(covariance, splines, weights)
    kept = n_components
    if isinstance(kept, float):
        kept = count_components(variances, kept, variances.sum())
    variances, components = variances[:kept], orient(components[:kept])

    noise_variance = float(np.mean(noise.sd**2))
    white = noise_variance * (1 - noise.correlation) / (1 + noise.correlation) * weights.max()
    reliability = variances / (variances + white) * (variance > 0)
    return StateModel(
        mean=mean,
        components=components,
        variances=variance * variances,
        noise_variance=variance * noise_variance,
        scoring=reliability[:, None] * components * weights,
        splines=splines,
        precision=np.linalg.inv(covariance),
        noise=noise,
    )


def _eigenfunctions(covariance: Floats, splines: Splines, weights: Floats) -> tuple[Floats, Floats]:
    """Decompose a covariance of coefficients into variances and functions, largest first."""
    root = cholesky(splines.matrix.T * weights @ splines.matrix)
    variances, vectors = eigh(root @ covariance @ root.T)
    return variances[::-1], (splines.matrix @ solve_triangular(root, vectors[:, ::-1])).T
