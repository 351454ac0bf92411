"""A random intercept for each subject, which makes a subject's nights alike."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth
from scipy.special import softmax

from .._utils.types import Floats, Ints
from ._groups import group_sums

# Values of -log(1 - correlation), up to a correlation of 0.999.
_GRID, _GRID_STEP = np.linspace(0, 7, 351, retstep=True)


class Correlation(NamedTuple):
    """The correlation between two nights of a subject, for outcomes that share one fit.

    `shared` is the rounded correlation with which they are fitted. Each outcome's own estimate
    lies at one of the `offsets` from it, and has one of the standard `errors`. Offsets and errors
    are on the scale of -log(1 - correlation).
    """

    shared: float
    offsets: Floats
    errors: Floats

    def tiled(self, n: int) -> "Correlation":
        """Repeat the outcomes, as for `n` bins of time."""
        return Correlation(self.shared, np.tile(self.offsets, n), np.tile(self.errors, n))


def outcomes_by_correlation(
    matrix: Floats, values: Floats, subjects: Ints, spacing: float
) -> Iterator[tuple[Ints, Correlation]]:
    """Group the columns of `values` by the correlation between a subject's nights.

    The estimate is that of restricted maximum likelihood. It is 0 where the data cannot tell, as
    when the model has a coefficient for each subject. Columns share a fit if their estimates of
    -log(1 - correlation) round to the same multiple of `spacing`.
    """
    estimates, errors = np.zeros((2, values.shape[1]))
    if (deviance := _deviance(matrix, values, subjects)) is not None:
        likelihood = softmax(-deviance / 2, axis=0)
        errors = np.sqrt(np.sum(likelihood * (_GRID[:, None] - _GRID @ likelihood) ** 2, axis=0))
        # The small slope picks 0 where the likelihood is flat.
        estimates[:] = _minimum(deviance + 1e-6 * _GRID[:, None])
    rounded = np.round(estimates / spacing) * spacing
    for shared in np.unique(rounded):
        own = np.flatnonzero(rounded == shared)
        yield own, Correlation(-np.expm1(-shared), estimates[own] - shared, errors[own])


def column_space(matrix: Floats) -> Floats:
    """Return an orthonormal basis of a design's columns, whatever their units."""
    return orth(matrix / np.linalg.norm(matrix, axis=0).clip(1e-300), 1e-9)


def _deviance(matrix: Floats, values: Floats, subjects: Ints) -> Floats | None:
    """Return minus twice the restricted log likelihood, in the shape (grid, outcomes)."""
    codes, sizes = np.unique(subjects, return_inverse=True, return_counts=True)[1:]
    basis = column_space(matrix)
    basis_sums = group_sums(basis, codes) / np.sqrt(sizes)[:, None]
    between_df = len(sizes) - np.sum(basis_sums**2)
    if sizes.max() == 1 or between_df < 1e-6:
        return None
    residuals = values - basis @ (basis.T @ values)
    residuals /= np.linalg.norm(residuals, axis=0).clip(1e-300)
    sums = group_sums(residuals, codes) / np.sqrt(sizes)[:, None]

    # Subjects with equally many nights are shrunk alike, so their products are summed first.
    kinds, counts = np.unique(sizes, return_counts=True)
    ratios = np.expm1(_GRID)[:, None] * kinds  # of the variances between and within subjects
    parts = [(basis_sums[sizes == size], sums[sizes == size]) for size in kinds]
    products = zip(*((x.T @ x, x.T @ y, np.sum(y**2, axis=0)) for x, y in parts), strict=True)
    xx, xy, yy = (np.tensordot(ratios / (1 + ratios), own, axes=1) for own in products)
    information = np.eye(basis.shape[1]) - xx
    squares = 1 - yy - np.sum(xy * np.linalg.solve(information, xy), axis=1)
    deviance = (len(basis) - basis.shape[1]) * np.log(squares.clip(1e-300))
    return deviance + (np.log1p(ratios) @ counts + np.linalg.slogdet(information)[1])[:, None]


def shrink_means(values: Floats, subjects: Ints, correlation: float, power: float = 0.5) -> Floats:
    """Shrink each subject's mean row, so that nights with this correlation become uncorrelated.

    Least squares on such rows is generalised least squares. A `power` of -0.5 undoes the change.
    """
    if not correlation:
        return values
    sizes = np.bincount(subjects)[subjects]
    kept = ((1 - correlation) / (1 + (sizes - 1) * correlation)) ** power
    return values - ((1 - kept) / sizes)[:, None] * group_sums(values, subjects)[subjects]


def residual_drift(residuals: Floats, subjects: Ints, correlation: float) -> Floats:
    """Return the change of the values that moves the coefficients as a higher correlation does.

    `residuals` are those of shrunken rows, and the change is per unit of -log(1 - correlation). It
    moves nothing in a balanced design, and matters where those who miss a visit differ from others.
    """
    sizes = np.bincount(subjects)[subjects, None]
    return -group_sums(residuals, subjects)[subjects] / (1 + (sizes - 1) * correlation)


def _minimum(deviance: Floats) -> Floats:
    """Find each column's minimum on the grid, and refine it by a parabola through three points."""
    best = deviance.argmin(axis=0)
    inner = best.clip(1, len(_GRID) - 2)
    before, at, after = np.take_along_axis(deviance, inner + np.array([[-1], [0], [1]]), axis=0)
    shift = (before - after) / (2 * (before - 2 * at + after)).clip(1e-300)
    return _GRID[best] + _GRID_STEP * np.where(best == inner, shift, 0)
