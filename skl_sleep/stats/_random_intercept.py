"""A random intercept for each subject, which makes a subject's nights alike."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth
from scipy.special import softmax

from .._utils.types import Floats, Ints

# Values of -log(1 - correlation), up to a correlation of 0.999.
_GRID, _GRID_STEP = np.linspace(0, 7, 351, retstep=True)


class Likeness(NamedTuple):
    """The correlation between two nights of a subject, which some outcomes share.

    `errors` has each outcome's standard error of -log(1 - correlation).
    """

    correlation: float = 0.0
    errors: Floats | float = 0.0


def outcomes_by_likeness(
    matrix: Floats, values: Floats, subjects: Ints, decimals: int = 12
) -> Iterator[tuple[Ints, Likeness]]:
    """Yield the columns of `values` that share a likeness, to some decimals, and that likeness.

    The estimate is that of restricted maximum likelihood. It is 0 where the data cannot tell, as
    when the model has a coefficient for each subject.
    """
    if (deviance := _deviance(matrix, values, subjects)) is None:
        yield np.arange(values.shape[1]), Likeness()
        return
    likelihood = softmax(-deviance / 2, axis=0)
    errors = np.sqrt(np.sum(likelihood * (_GRID[:, None] - _GRID @ likelihood) ** 2, axis=0))
    # The small slope picks 0 where the likelihood is flat.
    estimates = -np.expm1(-_minimum(deviance + 1e-6 * _GRID[:, None]))
    estimates = estimates.round(decimals).clip(max=0.999)
    for correlation in np.unique(estimates):
        outcomes = np.flatnonzero(estimates == correlation)
        yield outcomes, Likeness(float(correlation), errors[outcomes])


def _deviance(matrix: Floats, values: Floats, subjects: Ints) -> Floats | None:
    """Return minus twice the restricted log likelihood, in the shape (grid, outcomes)."""
    codes, sizes = np.unique(subjects, return_inverse=True, return_counts=True)[1:]
    basis = orth(matrix / np.linalg.norm(matrix, axis=0).clip(1e-300), 1e-9)
    basis_sums = _sums(basis, codes) / np.sqrt(sizes)[:, None]
    between_df = len(sizes) - np.sum(basis_sums**2)
    if sizes.max() == 1 or between_df < 1e-6:
        return None
    residuals = values - basis @ (basis.T @ values)
    residuals /= np.linalg.norm(residuals, axis=0).clip(1e-300)
    sums = _sums(residuals, codes) / np.sqrt(sizes)[:, None]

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
    return values - ((1 - kept) / sizes)[:, None] * _sums(values, subjects)[subjects]


def residual_drift(residuals: Floats, subjects: Ints, likeness: Likeness) -> Floats:
    """Return the change of the values that acts as one standard error of the correlation does.

    `residuals` are those of shrunken rows. The change moves no coefficient of a balanced design. It
    matters where the subjects who miss a visit differ from the others.
    """
    sizes = np.bincount(subjects)[subjects, None]
    drift = _sums(residuals, subjects)[subjects] / (1 + (sizes - 1) * likeness.correlation)
    return drift * likeness.errors


def _sums(values: Floats, subjects: Ints) -> Floats:
    sums = np.zeros((subjects.max() + 1, values.shape[1]))
    np.add.at(sums, subjects, values)
    return sums


def _minimum(deviance: Floats) -> Floats:
    """Find each column's minimum on the grid, and refine it by a parabola through three points."""
    best = deviance.argmin(axis=0)
    inner = best.clip(1, len(_GRID) - 2)
    before, at, after = np.take_along_axis(deviance, inner + np.array([[-1], [0], [1]]), axis=0)
    shift = (before - after) / (2 * (before - 2 * at + after)).clip(1e-300)
    return _GRID[best] + _GRID_STEP * np.where(best == inner, shift, 0)
