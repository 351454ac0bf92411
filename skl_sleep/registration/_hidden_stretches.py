"""Judging a template and its warps by how they predict stretches of a night hidden from the fit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._compute.parallel import one_blas_thread
from .._utils.types import Floats
from ._warps import compose, invert

N_FOLDS = 5
# With its guards a block is about 20 minutes of a night. One twice as long hides a whole bout of
# N3, and then no warp predicts real nights better than the mean curve.
N_BLOCKS = 40
GUARD = 0.0125  # of the interval, on each side of a block, against correlated noise
MOST_RESCALING = 0.1  # a free amplitude would make the score blind to a curve's level
DISTORTION_PENALTY = 0.4  # shares of the variance per mean squared log slope


class Guess(NamedTuple):
    """What a model makes of curves from their unmasked points, a row for each curve."""

    templates: Floats
    warps: Floats
    plain_means: Floats  # of the curves behind the template, before alignment


def score_hidden_stretches(
    values: Floats, guess: Callable[[Floats], Guess], variance: float, weights: ArrayLike | None
) -> float:
    """Give minus the curves' error inside masked blocks of their time, as a share of `variance`.

    `guess` takes a mask, 0 at the points that it may not read and 1 elsewhere. The prediction is
    the average of the warped template and the plain mean: alone, a sharp template is too sure of
    a timing that it could not see, and on real nights it loses to any blurred one. Distortion has
    a small penalty, because no error would show it in flat stretches.
    """
    n_points = values.shape[1]
    time = (np.arange(n_points) + 0.5) / n_points
    block_starts = np.arange(N_BLOCKS) / N_BLOCKS
    errors = np.zeros(len(values))
    for fold in range(N_FOLDS):
        hidden = (time * N_BLOCKS).astype(int) % N_FOLDS == fold
        since_start = time[:, None] - block_starts[fold::N_FOLDS]
        guarded = ((since_start > -GUARD) & (since_start < 1 / N_BLOCKS + GUARD)).any(axis=1)
        mask = (~guarded).astype(np.float64)
        with one_blas_thread():
            templates, warps, plain_means = guess(mask)
        warped = _rescale(compose(templates, invert(warps)), values, mask)
        residuals = values - (warped + _rescale(plain_means, values, mask)) / 2
        errors += np.square(residuals[:, hidden]).sum(axis=(1, 2)) / n_points / variance
        log_slopes = np.log(np.diff(warps) * (n_points - 1))
        errors += DISTORTION_PENALTY * np.square(log_slopes).mean(axis=1) / N_FOLDS
    return -float(np.average(errors, weights=None if weights is None else np.asarray(weights)))


def _rescale(shapes: Floats, values: Floats, mask: Floats) -> Floats:
    """Take the multiple of each shape, close to 1, that is nearest to its curve within the mask."""
    overlap = np.einsum("itc,itc,t->i", values, shapes, mask)
    size = np.einsum("itc,itc,t->i", shapes, shapes, mask)
    amplitudes = np.divide(overlap, size, out=np.ones(len(size)), where=size > 0)
    return amplitudes.clip(1 - MOST_RESCALING, 1 + MOST_RESCALING)[:, None, None] * shapes
