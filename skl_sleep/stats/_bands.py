"""Confidence bands that hold for several estimated curves, at all times at once."""

from typing import Any

import numpy as np
from scipy.special import ndtr, stdtrit

from .._compute.parallel import blocks
from .._core.unwrap import Curves
from .._utils.types import Floats
from ._permutation import BLOCK, shortened

_LEAST_VARIANCE = 0.1  # at one time, as a share of the night's mean


def band_facts(curves: Curves, confidence: float) -> dict[str, Any]:
    """List what ``plot.effects`` needs for its labels, in types that a table's file can hold."""
    known = curves.record.coordinates
    return {
        "time_name": curves.time_name,
        "warping": list(curves.record.warping),
        "periods": list(curves.record.periods),
        "probabilities": bool(known and known.kind == "probabilities" and not known.scaling),
        "confidence": float(confidence),
    }


def band_margins(
    errors: Floats, pooled: Floats, df: Floats, confidence: float, n_draws: int, seed: int
) -> Floats:
    """Return the half-widths of the bands and of pointwise intervals: (2, curves, times).

    `errors`, of shape (subjects, curves, times), are each subject's part in the estimates' errors,
    so their squares sum to the variances. `pooled` is proportional, along time, to the variances
    that equal spreads would give. `df` are the variances' degrees of freedom.
    """
    z = _largest_z(errors.reshape(len(errors), -1), confidence, n_draws, seed)
    tails = np.reshape([ndtr(-z), (1 - confidence) / 2], (2, 1, 1))
    return -stdtrit(df, tails) * np.sqrt(_raised(np.sum(errors**2, axis=0), pooled))


def _largest_z(errors: Floats, confidence: float, n_draws: int, seed: int) -> float:
    """Simulate a quantile of the maximum of normal variables with the columns' correlations."""
    sizes = np.linalg.norm(errors, axis=0)
    if not sizes.any():
        return 0.0
    unit = shortened((errors[:, sizes > 0] / sizes[sizes > 0]).T).T
    generator, largest = np.random.default_rng(seed), np.empty(n_draws)
    for block in blocks(n_draws, BLOCK):
        draws = generator.standard_normal((len(largest[block]), len(unit)))
        largest[block] = np.abs(draws @ unit).max(axis=1)
    return float(np.quantile(largest, confidence, method="higher"))


def _raised(variance: Floats, pooled: Floats) -> Floats:
    """Raise variances where they may be low by chance.

    Where no night of a small group has a stage, that group seems to have no error. So a variance
    may not fall below the `pooled` one, scaled to the same level over the night, nor far below that
    level itself.
    """
    level = variance.mean(axis=1, keepdims=True)
    expected = pooled * level / pooled.mean(axis=1, keepdims=True).clip(1e-300)
    return np.maximum(np.maximum(variance, expected), _LEAST_VARIANCE * level)
