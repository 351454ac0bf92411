"""Permutation statistics for the difference between groups of subjects."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._compute.parallel import blocks
from .._utils.types import Floats, Ints
from ._least_squares import shared_rows

BLOCK = 250  # permutations held in memory at once


@dataclass(frozen=True)
class Shuffles:
    """Random rearrangements of `labels`, each within its stratum, that repeat with the `seed`."""

    labels: Ints
    strata: Ints
    n: int
    seed: int

    def __iter__(self) -> Iterator[Ints]:
        """Yield blocks of shape (shuffles, labels). The very first row is not shuffled."""
        generator = np.random.default_rng(self.seed)
        places = np.argsort(self.strata, kind="stable")
        yield self.labels[None]
        for block in blocks(self.n, BLOCK):
            keys = self.strata + generator.random((block.stop - block.start, len(self.labels)))
            shuffled = np.empty(keys.shape, dtype=np.intp)
            shuffled[:, places] = self.labels[np.argsort(keys, axis=1)]
            yield shuffled


def sign_flips(size: int, n: int, seed: int) -> Iterator[Floats]:
    """Yield `n` rows of `size` random signs, in blocks."""
    generator = np.random.default_rng(seed)
    for block in blocks(n, BLOCK):
        yield 2.0 * generator.integers(2, size=(block.stop - block.start, size), dtype=bool) - 1


def shortened(curves: Floats) -> Floats:
    """Rewrite curves in no more columns than there are curves, keeping their inner products."""
    return curves if curves.shape[1] <= len(curves) else np.transpose(np.linalg.qr(curves.T, "r"))


class IntegratedF:
    """The F ratio of sums of squares that are summed over time, for any grouping of some curves.

    At each time only the curves without NaN count, and they must have a mean of zero. The
    denominator is Brown and Forsythe's, which does not take the groups to vary equally.

    Times at which the same curves are observed form a segment, and are summed together. Complete
    curves are one segment.
    """

    def __init__(self, centred: Floats) -> None:
        observed, filled = ~np.isnan(centred), np.nan_to_num(centred)
        segments = [times for _, times in shared_rows(observed)]
        parts = [shortened(filled[:, times]) for times in segments]
        self._values = np.hstack(parts)
        self._starts = np.cumsum([0, *(part.shape[1] for part in parts[:-1])])
        self._observed = observed[:, [times[0] for times in segments]].astype(np.float64)
        self._squares = np.add.reduceat(self._values**2, self._starts, axis=1)
        self.total = float(self._squares.sum())

    def __call__(self, labels: Ints) -> tuple[Floats, Floats]:
        """Return, for each row of `labels`, the ratio and the sum of squares between the groups.

        A row skips the times at which it leaves a group with fewer than two curves.
        """
        n_observed = self._observed.sum(axis=0)
        between, noise = np.zeros((2, len(labels), len(n_observed)))
        usable = np.ones(between.shape, dtype=bool)
        for sizes, squares, squared_sums in self._group_sums(labels):
            usable &= sizes > 1
            sizes = np.maximum(sizes, 2)
            explained = squared_sums / sizes
            between += explained
            noise += (1 - sizes / n_observed) * (squares - explained) / (sizes - 1)
        between, noise = (np.einsum("ij,ij->i", part, usable) for part in (between, noise))
        return between / _floored(noise, np.float64(self.total)), between

    def _group_sums(self, labels: Ints) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Yield each group's size, sum of squares and squared sum, of shape (rows, segments)."""
        n_groups = labels[0].max() + 1
        for group in range(n_groups):
            members = (labels == group).astype(np.float64)
            if group == 0 or n_groups > 2:  # two groups' sums of centred values differ only in sign
                squared_sums = np.add.reduceat((members @ self._values) ** 2, self._starts, axis=1)
            yield members @ self._observed, members @ self._squares, squared_sums


def welch_squared(values: Floats, labels: Ints) -> Floats:
    """Compute, for each row of `labels` and each column of `values`, the square of Welch's t.

    NaN is skipped. A shuffle that leaves a group with under two values gives NaN.
    """
    filled = np.nan_to_num(values)
    powers = np.array([~np.isnan(values), filled, filled**2])
    difference, variance = np.zeros((2, len(labels), values.shape[1]))
    for group in (0, 1):
        sizes, sums, squares = (labels == group).astype(np.float64) @ powers
        sizes[sizes < 2] = np.nan
        difference += (-sums if group else sums) / sizes
        variance += (squares - sums**2 / sizes) / (sizes * (sizes - 1))
    return difference**2 / _floored(variance, powers[2].mean(axis=0))


def _floored(variance: Floats, scale: Floats | np.floating) -> Floats:
    """Raise a variance above zero, so that rounding errors in equal values give no large ratio."""
    return np.maximum(variance, 1e-14 * scale + 1e-300)
