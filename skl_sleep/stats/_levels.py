"""The variance between and within subjects, from the nights that were observed at each time.

These are the moment estimators of ``MultilevelFPCA``, for curves with NaN. Arrays have the shape
(nights, times).
"""

from math import comb

import numpy as np
from scipy.sparse import csr_array

from .._core.types import Floats, Ints
from ..multilevel import Design, intraclass_correlation

_DIFFERENCE_ORDER = 4  # a difference this high cancels what is smooth, and leaves the noise


def observed_icc(values: Floats, weights: Floats, design: Design) -> float:
    """Return the intraclass correlation, or NaN if no time has both levels of variance.

    A time counts by its quadrature weight times its degrees of freedom within subjects, so the
    last few nights of a cohort count for little.
    """
    deviations = observed_deviations(values, design)
    between, within, df = _level_variances(deviations, design)
    if not df.any():
        return np.nan
    noise = 0.0
    if values.shape[1] > 2 * _DIFFERENCE_ORDER:
        _, rough, rough_df = _level_variances(np.diff(deviations, _DIFFERENCE_ORDER), design)
        noise = rough @ rough_df / max(1, rough_df.sum())
        noise /= comb(2 * _DIFFERENCE_ORDER, _DIFFERENCE_ORDER)
    weights = weights * df
    within = np.maximum((within - noise) @ weights, 0)
    return float(intraclass_correlation(between @ weights, within))


def observed_deviations(values: Floats, design: Design) -> Floats:
    """Subtract each visit's mean curve or, where visits are unordered, the subjects' mean curve."""
    shifted = values - np.fmax.reduce(values)  # so that identical nights leave exact zeros
    if design.visits is not None:
        return shifted - means_and_sizes(shifted, design.visits.codes)[0][design.visits.codes]
    subjects = means_and_sizes(shifted, design.subjects.codes)[0]
    return shifted - means_and_sizes(subjects, np.zeros(len(subjects), dtype=np.intp))[0]


def means_and_sizes(values: Floats, groups: Ints) -> tuple[Floats, Floats]:
    """Return each group's mean curve, skipping NaN, and its number of values at each time."""
    summing = csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))
    observed = ~np.isnan(values)
    sizes = summing @ (1.0 * observed)
    return summing @ np.where(observed, values, 0) / np.where(sizes, sizes, np.nan), sizes


def _level_variances(deviations: Floats, design: Design) -> Floats:
    """Return, for each time, the between and within variance and the latter's degrees of freedom.

    All three are 0 unless two subjects were observed, and one of them twice.
    """
    means, sizes = means_and_sizes(deviations, design.subjects.codes)
    n_nights, n_subjects = sizes.sum(axis=0), np.count_nonzero(sizes, axis=0)
    usable = (n_nights > n_subjects) & (n_subjects > 1)
    n_nights, n_subjects = np.where(usable, [n_nights, n_subjects], np.nan)
    squares = np.nansum(deviations**2, axis=0)
    within = (squares - np.nansum(sizes * means**2, axis=0)) / (n_nights - n_subjects)
    between = squares / n_nights - within
    if design.visits is None:  # correct for having subtracted the subjects' mean
        reciprocals = np.sum((sizes > 0) / sizes.clip(1), axis=0)
        between += within * (2 / n_nights - reciprocals / n_subjects**2)
        between *= n_subjects / (n_subjects - 1)
    return np.nan_to_num([between, within, n_nights - n_subjects])
