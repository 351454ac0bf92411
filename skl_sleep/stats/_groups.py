"""Sums, counts and means of the rows of an array, in groups that are numbered from 0."""

import numpy as np
from scipy.sparse import csr_array

from .._utils.types import Floats, Ints


def group_sums(values: Floats, groups: Ints, n_groups: int | None = None) -> Floats:
    """Sum the rows in each group. Rows of the group -1 are skipped."""
    rows = np.flatnonzero(groups >= 0)
    shape = (n_groups or groups.max() + 1, len(groups))
    return csr_array((np.ones(len(rows)), (groups[rows], rows)), shape) @ values


def group_sizes(values: Floats, groups: Ints, n_groups: int | None = None) -> Floats:
    """Count each column's values that are not NaN, in each group."""
    return group_sums(1.0 * ~np.isnan(values), groups, n_groups)


def group_means(values: Floats, groups: Ints, n_groups: int | None = None) -> Floats:
    """Average the rows in each group, skipping NaN. An empty mean is NaN."""
    sizes = group_sizes(values, groups, n_groups)
    sums = group_sums(np.where(np.isnan(values), 0, values), groups, n_groups)
    return sums / np.where(sizes, sizes, np.nan)
