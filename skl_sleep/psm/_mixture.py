"""The mixture of microstates: its posteriors, and its fit by EM."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._compute.parallel import blocks, map_tasks
from .._stages import SPINDLE_COORDINATE, STAGE_COORDINATE
from .._utils.types import Floats, Ints
from ..exceptions import InputError
from ._kernels import TILE, fill_posteriors, sum_moments
from ._windows import LARGEST, N_CLASSES, UNKNOWN, Windows

_TASK_SIZE = 8192  # windows
_EMPTY = 10 * np.finfo(float).eps  # the size of a microstate that has no window
_RAREST = 1e-12  # the probability of a stage or spindle class that a microstate never had
ROUNDING = 1e-12  # a bound on the relative error of summed moments


class Mixture(NamedTuple):
    """The parameters, a row per microstate. A table is None if training saw no such scoring."""

    weights: Floats
    means: Floats
    covariances: Floats
    stages: Floats | None = None
    spindles: Floats | None = None

    def check(self, n_microstates: int, n_features: int) -> None:
        """Refuse parameters from outside that are not those of a mixture of this size."""
        tails = [(), (n_features,), (n_features, n_features), *((n,) for n in N_CLASSES.values())]
        for name, part, tail in zip(self._fields, self, tails, strict=True):
            if part is None:
                if name in self._field_defaults:
                    continue
                raise ValueError(f"the {name} are missing.")
            if part.shape != (n_microstates, *tail):
                raise ValueError(f"the {name} have the shape {part.shape}.")
            if not (np.abs(part) <= LARGEST**2).all():
                raise ValueError(f"the {name} are not finite.")
        for name in "weights", "stages", "spindles":
            check_probabilities(name, getattr(self, name))
        if not self.weights.min() > _EMPTY**2:
            raise ValueError("the weights must be positive.")
        if not np.allclose(self.covariances, self.covariances.mT):
            raise ValueError("the covariances are not symmetric.")
        try:
            cholesky(self.covariances)
        except ValueError:
            raise ValueError("the covariances are not positive definite.") from None

    def reorder(self, order: Ints) -> "Mixture":
        """Put the microstates in another order."""
        return Mixture._make(None if part is None else part[order] for part in self)


def cholesky(covariances: Floats) -> Floats:
    """Factor covariances, and refuse singular ones."""
    try:
        return np.linalg.cholesky(covariances)
    except np.linalg.LinAlgError:
        problem = "The features leave a covariance singular."
        raise InputError(problem, advice="Raise reg_covar.", argument="reg_covar") from None


def check_probabilities(name: str, table: Floats | None) -> None:
    """Refuse a table whose rows are not probabilities."""
    if table is not None and not ((table >= 0).all() and np.allclose(table.sum(axis=-1), 1)):
        raise ValueError(f"the {name} are not probabilities that sum to 1.")


class Densities:
    """A mixture's log densities, as coefficients of the terms ``[1, x, x x']`` of a window."""

    def __init__(self, mixture: Mixture) -> None:
        self.mixture = mixture
        self.n_states, n_features = mixture.means.shape
        # Without centring, the terms of features far from zero would cancel and lose precision.
        self.centre = np.median(mixture.means, axis=0)
        factors = cholesky(mixture.covariances)
        whiteners = np.linalg.inv(factors)
        precisions = whiteners.mT @ whiteners
        offsets = mixture.means - self.centre
        linear = np.einsum("kij,kj->ki", precisions, offsets)
        constant = (
            np.log(mixture.weights)
            - np.log(np.einsum("kii->ki", factors)).sum(axis=1)
            - (n_features * np.log(2 * np.pi) + (linear * offsets).sum(axis=1)) / 2
        )
        i, j = np.triu_indices(n_features)
        quadratic = precisions[:, i, j] * np.where(i == j, -0.5, -1.0)
        coefficients = np.column_stack([constant, linear, quadratic])
        self._padded = np.pad(coefficients, [(0, -size % TILE) for size in coefficients.shape])
        # The padding gets no windows. Minus infinity would give NaN in the empty end of a block.
        self._padded[self.n_states :, 0] = -1e300

    def coefficients(self, stage: int, spindle: int) -> Floats:
        """Return the coefficients, with a scoring's log probabilities added to the constant."""
        coefficients = self._padded.copy()
        for table, code in (self.mixture.stages, stage), (self.mixture.spindles, spindle):
            if table is not None and code != UNKNOWN:
                coefficients[: self.n_states, 0] += np.log(np.maximum(table[:, code], _RAREST))
        return coefficients

    def posteriors(self, windows: Windows) -> tuple[Floats, Floats]:
        """Compute each window's posterior given all that it holds, and its log-likelihood."""
        table = np.empty((len(windows.features), self.n_states + 1))
        for stage, spindle, rows in _by_scoring(windows):
            part = np.empty((len(rows), self.n_states + 1))
            coefficients = self.coefficients(stage, spindle)
            fill_posteriors(windows.features[rows], self.centre, coefficients, part)
            table[rows] = part
        return table[:, :-1], table[:, -1]


class Batch(NamedTuple):
    """Windows of one stage and one spindle class."""

    stage: int
    spindle: int
    features: Floats


def make_batches(windows: Windows) -> list[Batch]:
    """Cut windows into batches of equal scoring, so that the kernel need not look at scoring."""
    return [
        Batch(stage, spindle, windows.features[rows[block]])
        for stage, spindle, rows in _by_scoring(windows)
        for block in blocks(len(rows), _TASK_SIZE)
    ]


def working_bytes(n_microstates: int, n_features: int, n_batches: int) -> float:
    """Estimate the memory of an iteration: the batches' sums, the matrices and a block's terms."""
    return 8.0 * n_features**2 * (n_microstates * (n_batches + 10) + 128)


def em_step(
    mixture: Mixture, batches: list[Batch], *, reg_covar: Floats, n_jobs: int | None
) -> tuple[Mixture, float]:
    """Make one iteration. Returns the next mixture, and this one's log-likelihood per window."""
    densities = Densities(mixture)
    scorings = {batch[:2] for batch in batches}
    coefficients = {scoring: densities.coefficients(*scoring) for scoring in scorings}

    def expect(batch: Batch) -> tuple[Floats, float]:
        own = coefficients[batch[:2]]
        moments = np.zeros(own.shape)
        return moments, sum_moments(batch.features, densities.centre, own, moments)

    parts, log_likelihoods = zip(*map_tasks(expect, batches, n_jobs=n_jobs), strict=True)
    moments = np.array(parts)[:, : densities.n_states]
    stages, spindles = np.array([batch[:2] for batch in batches]).T
    updated = Mixture(
        *_gaussians(moments.sum(axis=0), densities.centre, reg_covar),
        class_table(moments[:, :, 0], stages, STAGE_COORDINATE),
        class_table(moments[:, :, 0], spindles, SPINDLE_COORDINATE),
    )
    return updated, sum(log_likelihoods) / sum(len(batch.features) for batch in batches)


def class_table(sizes: Floats, codes: Ints, coordinate: str) -> Floats | None:
    """Estimate p(class | microstate) from the microstates' sizes in batches of known class."""
    if (codes == UNKNOWN).all():
        return None
    counts = sizes.T @ (codes[:, None] == np.arange(N_CLASSES[coordinate]))
    # A microstate with no scored window takes the overall shares; an absent class stays at 0.
    counts += 1e-6 * counts.sum(axis=0) / counts.sum()
    return counts / counts.sum(axis=1, keepdims=True)


def _gaussians(moments: Floats, centre: Floats, reg_covar: Floats) -> tuple[Floats, Floats, Floats]:
    """Turn each microstate's summed terms into its weight, mean and covariance."""
    n_features = len(centre)
    sizes = moments[:, 0] + _EMPTY
    averages = moments / sizes[:, None]
    offsets = averages[:, 1 : 1 + n_features]
    i, j = np.triu_indices(n_features)
    squares = np.empty((len(sizes), n_features, n_features))
    squares[:, i, j] = squares[:, j, i] = averages[:, 1 + n_features :][:, : len(i)]
    ridge = np.eye(n_features) * (reg_covar + ROUNDING * squares)
    covariances = squares - offsets[:, :, None] * offsets[:, None, :] + ridge
    return sizes / sizes.sum(), centre + offsets, covariances


def _by_scoring(windows: Windows) -> Iterator[tuple[int, int, Ints]]:
    """Yield each pair of stage and spindle class that occurs, with the rows that have it."""
    keys = windows.stages * (N_CLASSES[SPINDLE_COORDINATE] + 1) + windows.spindles
    order = np.argsort(keys, kind="stable")
    _, starts = np.unique(keys[order], return_index=True)
    for start, stop in pairwise([*starts, len(order)]):
        first = order[start]
        yield int(windows.stages[first]), int(windows.spindles[first]), order[start:stop]
