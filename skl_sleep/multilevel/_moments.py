"""Moment estimators of the two levels' covariances. Arrays have a row for each night."""

from collections.abc import Callable
from math import comb

import numpy as np

from .._utils.types import Floats
from ._design import Design

# A high difference along time cancels what is smooth, and leaves a known multiple of the noise.
DIFFERENCE_ORDER = 4
NOISE_GAIN = comb(2 * DIFFERENCE_ORDER, DIFFERENCE_ORDER)


def overall_mean(values: Floats, design: Design) -> Floats:
    """Average the nights or, where visits are unordered, the subjects."""
    sizes = design.subjects.sizes[design.subjects.codes]
    weights = 1 / sizes if design.visits is None else np.ones(len(values))
    return np.tensordot(weights / weights.sum(), values, axes=1)


def remove_fixed_effects(values: Floats, design: Design) -> Floats:
    """Subtract the mean, and the visit effects if visits are ordered."""
    shifted = values - values[0]  # so that identical nights leave exact zeros
    if design.visits is None:
        shifted -= overall_mean(shifted, design)
    else:
        shifted -= design.visits.means(shifted)[design.visits.codes]
    return shifted


def level_moments(
    deviations: Floats, design: Design, products: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """Estimate the between and the within covariance, or whatever part of them is asked for.

    `deviations` are free of fixed effects. `products` sums products over the rows of its
    argument: :func:`cross_products` gives the covariances and :func:`squares` their diagonals.
    Noise counts as within. If the design lacks a level, the other gets all the variance.
    """
    subjects = design.subjects
    n_nights, n_subjects = len(deviations), len(subjects)
    total = products(deviations) / n_nights
    if not design.has_both_levels:
        total *= n_nights / (n_nights - 1)
        return (total, 0 * total) if n_subjects > 1 else (0 * total, total)
    within = products(deviations - subjects.means(deviations)[subjects.codes])
    within /= n_nights - n_subjects
    between_share, within_share = _shares_in_total(design)
    return (total - within_share * within) / between_share, within


def cross_products(rows: Floats) -> Floats:
    """Sum the outer products of the rows."""
    return rows.T @ rows


def squares(rows: Floats) -> Floats:
    """Sum the squares of the rows."""
    return np.einsum("i...,i...->...", rows, rows)


def noise_variance(deviations: Floats, design: Design) -> float:
    """Estimate the excess on the diagonal of one coordinate's within covariance."""
    if deviations.shape[1] <= 2 * DIFFERENCE_ORDER:
        return 0.0
    between, within = level_moments(np.diff(deviations, DIFFERENCE_ORDER), design, squares)
    rough = within if design.has_repeats else between
    return float(rough.mean()) / NOISE_GAIN


def level_variances(curves: Floats, weights: Floats, design: Design) -> tuple[float, float, float]:
    """Split the variance of one coordinate's curves, of shape (n_nights, n_points).

    Returns the traces of the between covariance and of the within covariance less the noise, as
    integrals with the quadrature `weights`, and the noise variance at one point.
    """
    deviations = remove_fixed_effects(curves, design)
    between, within = (part @ weights for part in level_moments(deviations, design, squares))
    noise = noise_variance(deviations, design)
    return float(between), max(0.0, float(within - noise * weights.sum())), noise


def intraclass_correlation(between: Floats, within: Floats) -> Floats:
    """Divide the between variance by the sum of both; 0 where nothing varies."""
    total = np.asarray(between + within, dtype=np.float64)
    return np.divide(between, total, out=np.zeros_like(total), where=total > 0)


def _shares_in_total(design: Design) -> tuple[float, float]:
    """Find the multiples of the between and the within covariance that make up the total one."""
    sizes = design.subjects.sizes
    n_nights, n_subjects = sizes.sum(), len(sizes)
    n_exact = np.count_nonzero(sizes == 1) if design.exact_single_nights else 0
    if design.visits is not None:
        return 1.0, 1 - n_exact / n_nights
    within = 1 - 2 / n_nights + np.sum(1 / sizes) / n_subjects**2
    within -= n_exact / n_nights * (n_subjects - 2) / n_subjects + n_exact / n_subjects**2
    return (n_subjects - 1) / n_subjects, within
