"""Principal components of one coordinate's incomplete curves."""

from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from scipy.linalg import cholesky, eigh, solve_triangular

from .._core.storable import storable
from .._utils.types import Bools, Floats
from ._kriging import Noise, krige
from ._moments import bout_covariance, fit_covariance, fit_mean, fit_stationary, slow_noise
from ._splines import Splines


@storable
@dataclass(frozen=True)
class StateModel:
    """What is learned of one coordinate.

    `components` has the shape (components, points), and is orthonormal under the quadrature
    `weights`. `precision`, that of the spline coefficients, and `noise` share an arbitrary unit.
    """

    mean: Floats
    components: Floats
    variances: Floats
    noise_variance: float
    weights: Floats
    splines: Splines
    precision: Floats
    noise: Noise
    total_variance: float = np.nan  # of all components, kept or not

    def scores(self, curves: Floats) -> Floats:
        """Predict the scores of curves of shape (n_curves, n_points) from their observed points."""
        filled, _, _ = krige(curves - self.mean, self.splines, self.precision, self.noise)
        return filled * self.weights @ self.components.T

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
        covariance, filled = fit_covariance(residuals, splines, stationary, noise)
        # Filled nights give a mean that does not jump where some of them end.
        mean = fit_mean(mean + np.sqrt(variance) * filled, splines)
    else:  # nothing varies, beyond rounding, but a new night may
        variance, covariance, noise = 0.0, bout_covariance(splines), Noise(np.ones(len(mean)), 0.0)

    variances, components = _eigenfunctions(
        covariance + slow_noise(noise, splines), splines, weights
    )
    kept, total = n_components, variances.sum()
    if isinstance(kept, float):
        kept = count_components(variances, kept, total)
    variances, components = variances[:kept], orient(components[:kept])

    return StateModel(
        mean=mean,
        components=components,
        variances=variance * variances,
        noise_variance=variance * float(np.mean(noise.sd**2)),
        weights=weights,
        splines=splines,
        precision=np.linalg.inv(covariance),
        noise=noise,
        total_variance=float(variance * total),
    )


def _eigenfunctions(covariance: Floats, splines: Splines, weights: Floats) -> tuple[Floats, Floats]:
    """Decompose a covariance of coefficients into variances and functions, largest first."""
    root = cholesky(splines.matrix.T * weights @ splines.matrix)
    variances, vectors = eigh(root @ covariance @ root.T)
    return variances[::-1], (splines.matrix @ solve_triangular(root, vectors[:, ::-1])).T


def check_n_components(value: object) -> int | float:
    """Return a count as an int and a share of variance as a float, or refuse the value."""
    if isinstance(value, Integral):
        if not isinstance(value, bool) and int(value) >= 1:
            return int(value)
    elif isinstance(value, Real) and 0 < float(value) <= 1:
        return float(value)
    raise ValueError(
        "n_components must be a count of at least 1, or a share of variance above 0 and at most "
        f"1.0; got {value!r}."
    )


def count_components(variances: Floats, n_components: int | float, total: float) -> int:
    """Count the leading `variances` to keep: at least one, and no other that is not positive."""
    n_positive = np.count_nonzero(variances > 1e-12 * abs(variances[0]))
    if isinstance(n_components, float):
        reached = np.cumsum(variances[:n_positive])
        n_components = 1 + int(np.searchsorted(reached, n_components * total * (1 - 1e-12)))
    return max(1, min(n_components, int(n_positive)))


def orient(components: Floats) -> Floats:
    """Turn each row so that its largest swing is upwards, as an eigenvector's sign is arbitrary."""
    size = np.abs(components)
    peaks = (size >= (1 - 1e-6) * size.max(axis=1, keepdims=True)).argmax(axis=1)
    return components * np.where(components[np.arange(len(peaks)), peaks] < 0, -1, 1)[:, None]


def variance_shares(variances: Floats, total: float) -> Floats:
    """Divide the kept `variances` by the `total`, or by their sum if that is more; 0 if all are."""
    return variances / (max(total, variances.sum()) or 1.0)


def held_out_masks(n_points: int, span: int | None = None) -> list[Bools]:
    """Deal stretches of the grid in turn to five folds, and mark the points of each fold.

    There are 50 stretches to `span` points, or else to the whole grid.
    """
    span = span or n_points
    folds = np.arange(n_points) * min(50, span) // span % 5
    return [folds == fold for fold in np.unique(folds)]
