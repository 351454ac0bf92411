"""Judging a template and its warps by how they predict stretches of a night hidden from the fit."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._parallel import one_blas_thread
from .._typing import Floats

N_FOLDS = 5
N_BLOCKS = 20
GUARD = 0.025  # of the interval, on each side of a block, against correlated noise


def held_out_score(
    values: Floats, predict: Callable[[Floats], Floats], sample_weight: ArrayLike | None
) -> float:
    """Give minus the curves' mean squared error inside blocks of their own time that were masked.

    `predict` takes a mask with 0 at the points that it may not use and 1 elsewhere, and returns
    its reconstruction of the whole curves.
    """
    n_points = values.shape[1]
    time = (np.arange(n_points) + 0.5) / n_points
    block_starts = np.arange(N_BLOCKS) / N_BLOCKS
    errors = np.zeros(len(values))
    for fold in range(N_FOLDS):
        hidden = (time * N_BLOCKS).astype(int) % N_FOLDS == fold
        since_start = time[:, None] - block_starts[fold::N_FOLDS]
        guarded = ((since_start > -GUARD) & (since_start < 1 / N_BLOCKS + GUARD)).any(axis=1)
        with one_blas_thread():
            prediction = predict((~guarded).astype(np.float64))
        errors += np.square(values[:, hidden] - prediction[:, hidden]).sum(axis=(1, 2))
    weights = None if sample_weight is None else np.asarray(sample_weight)
    return -float(np.average(errors, weights=weights)) / n_points
