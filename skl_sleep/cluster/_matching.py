"""Matching curves to the clusters' templates, on as few points as still describe the curves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from .._compute.compiling import kernel
from .._compute.parallel import blocks, map_tasks
from .._core.storable import storable
from .._utils.arrays import trapezoid_weights
from .._utils.types import Floats, Ints
from ..registration._base import Registration, Template
from ..registration._warps import compose, for_kernel, identity, invert, tent_means
from ._dtw_partition import DTW

# A night may be a little higher or lower than its template, with a penalty. A free amplitude
# would hide the level of a curve, which is a finding; a fixed one would let small differences
# of level outweigh shape.
AMPLITUDE_RANGE = 0.15
AMPLITUDE_PENALTY = 1 / 3

LEAST_STEPS = 80
MOST_SHARE = 0.6  # of the points: a grid with more saves too little
MOST_LOSS = 0.002  # of the curves' variance over time. At 0.01, L of real nights rises by 3%.
CURVES_PER_BLOCK = 32


@storable
@dataclass(frozen=True)
class Matcher:
    """Registers curves to templates, on the scale of all the training curves.

    Templates have `n_points` points, and curves are thinned to as many. None keeps all.
    """

    registration: Registration
    variance: float
    n_jobs: int | None = None
    n_points: int | None = None

    def thin(self, values: Floats) -> Floats:
        """Bring curves to the templates' grid."""
        return thin(values, self.n_points)[0]

    def cost(self, template: Template, values: Floats, mask: Floats | None = None) -> Floats:
        """Register thinned curves to one template, and give its error and penalties together.

        Only the points where `mask` is 1 are read. The unit is the pooled variance.
        """
        warps, penalties = self.registration._find_warps(template, values, mask)
        weights = trapezoid_weights(values.shape[1]) * (1 if mask is None else mask)
        fitted = compose(template.curve[None], invert(warps))
        errors = np.empty(len(values))
        _fill_errors(for_kernel(values), fitted, weights, errors)
        return errors / self.variance + penalties

    def costs(
        self, templates: Sequence[Template], values: Floats, mask: Floats | None = None
    ) -> Floats:
        """Give the penalised cost of each curve in each cluster."""
        values, mask = thin(values, self.n_points, mask)
        columns = map_tasks(lambda t: self.cost(t, values, mask), templates, n_jobs=self.n_jobs)
        return np.stack(columns, axis=1)

    def dtw_costs(
        self, templates: Sequence[Template], medoids: Floats, dtw: DTW, values: Floats
    ) -> Floats:
        """Give the DTW distance of each curve, aligned to each cluster, to that one's medoid."""
        same = np.zeros(len(values), dtype=np.int64)
        columns = [
            dtw(compose(values, self.warps([template], values, same)), medoid[None])
            for template, medoid in zip(templates, medoids, strict=True)
        ]
        return np.hstack(columns)

    def warps(
        self,
        templates: Sequence[Template],
        values: Floats,
        labels: Ints,
        mask: Floats | None = None,
    ) -> Floats:
        """Register each curve to the template of its own cluster. Warps have the curves' grid."""
        n_points = values.shape[1]
        values, mask = thin(values, self.n_points, mask)
        present = np.unique(labels).tolist()
        parts = map_tasks(
            lambda c: self.registration._find_warps(templates[c], values[labels == c], mask).warps,
            present,
            n_jobs=self.n_jobs,
        )
        warps = np.empty(values.shape[:2])
        for label, part in zip(present, parts, strict=True):
            warps[labels == label] = part
        return resample(warps[:, :, None], n_points)[:, :, 0]


@kernel("reassoc", "contract")
def _fill_errors(values: Floats, fitted: Floats, weights: Floats, errors: Floats) -> None:
    """Find each curve's squared error at its best amplitude, with the amplitude's penalty."""
    for i in range(len(values)):
        size, overlap, error = 0.0, 0.0, 0.0
        for c in range(values.shape[2]):
            for t in range(len(weights)):
                residual = values[i, t, c] - fitted[i, t, c]
                size += weights[t] * fitted[i, t, c] ** 2
                overlap += weights[t] * fitted[i, t, c] * residual
                error += weights[t] * residual**2
        stiffness = (1 + AMPLITUDE_PENALTY) * size
        excess = overlap / stiffness if size > 0 else 0.0
        excess = min(max(excess, -AMPLITUDE_RANGE), AMPLITUDE_RANGE)
        errors[i] = error - 2 * excess * overlap + excess**2 * stiffness


def enough_points(values: Floats) -> int | None:
    """Return the size of the coarsest grid that loses little, or None if that saves little.

    The loss is what thinning the curves and joining the points again changes. Noise counts as a
    loss, so rough curves keep their grid.
    """
    parts = [values[block] for block in blocks(len(values), CURVES_PER_BLOCK)]
    allowed, n_steps = MOST_LOSS * sum(part.var(axis=1).sum() for part in parts), LEAST_STEPS
    while n_steps < MOST_SHARE * values.shape[1]:
        losses = accumulate(_loss(part, n_steps + 1) for part in parts)
        if all(loss <= allowed for loss in losses):
            return n_steps + 1
        n_steps = 16 * math.ceil(1.15 * n_steps / 16)  # the kernels' loops go 16 points at a time
    return None


def _loss(values: Floats, n_points: int) -> float:
    joined = resample(thin(values, n_points)[0], values.shape[1])
    return np.square(joined - values).sum() / values.shape[1]


def thin(
    values: Floats, n_points: int | None, mask: Floats | None = None
) -> tuple[Floats, Floats | None]:
    """Average curves around fewer points, and say which of those have an unmasked value near."""
    last = values.shape[1] - 1
    if n_points in (None, last + 1):
        return values, mask
    reach = max(1, last / (n_points - 1) / 2)
    weights = np.ones(last + 1) if mask is None else mask
    means, masses = tent_means(values, weights, np.linspace(0, last, n_points), reach)
    return means, None if mask is None else 1.0 * (masses > 0)


def resample(values: Floats, n_points: int) -> Floats:
    """Interpolate curves linearly at `n_points` even points."""
    return values if values.shape[1] == n_points else compose(values, identity(1, n_points))
