"""Partitions of curves by k-medoids on their DTW distances.

E. Schubert and P. J. Rousseeuw, Fast and eager k-medoids clustering, Information Systems, 2021.
"""

from dataclasses import dataclass

import numpy as np

from .._compute.compiling import helper, kernel
from .._core.storable import storable
from .._utils.types import Floats, Ints
from ..metrics._dtw import band_points, dtw_matrix

MAX_SAMPLE = 1000  # curves in a full matrix; any others join their nearest medoid
SKETCH_POINTS = 100
SKETCH_SIGMA = 1 / 80  # of the interval: about five minutes of a night


@storable
@dataclass(frozen=True)
class DTW:
    """The settings of a DTW distance."""

    radius: float | None
    squared: bool
    n_jobs: int | None = None

    def __call__(self, first: Floats, second: Floats | None = None) -> Floats:
        band = band_points(self.radius, first.shape[1])
        return dtw_matrix(first, second, band=band, squared=self.squared, n_jobs=self.n_jobs)


class DTWPartitioner:
    """Holds the distances between curves, so that any number of clusters can be cut from them."""

    def __init__(self, values: Floats, dtw: DTW, seed: int) -> None:
        self._values, self._dtw, self._seed = values, dtw, seed
        self._sample = np.sort(np.random.default_rng(seed).permutation(len(values))[:MAX_SAMPLE])
        self._distances = dtw(values[self._sample])
        self.n_sampled = len(self._sample)

    def __call__(self, n_clusters: int) -> Ints:
        """Label every curve. No cluster is empty."""
        rng = np.random.default_rng(self._seed)
        medoids, labels = k_medoids(self._distances, n_clusters, rng=rng)
        if self.n_sampled < len(self._values):
            medoids = self._sample[medoids]
            labels = self._dtw(self._values, self._values[medoids]).argmin(axis=1)
            labels[medoids] = np.arange(n_clusters)
        return labels

    def medoids(self, labels: Ints) -> Ints:
        """Find each cluster's member with the least total distance to the sampled members."""
        medoids = []
        for label in range(labels.max() + 1):
            inside = np.flatnonzero(labels[self._sample] == label)
            if len(inside):
                totals = self._distances[np.ix_(inside, inside)].sum(axis=1)
                medoids.append(self._sample[inside[totals.argmin()]])
            else:
                medoids.append(np.argmax(labels == label))
        return np.array(medoids)


def sketches(values: Floats) -> tuple[Floats, Floats]:
    """Smooth and thin the curves, at their own heights and at a common one.

    Each leads to its own start: heights mislead DTW about shapes, but some groups differ in
    nothing else.
    """
    n_points = values.shape[1]
    kept = np.linspace(0, n_points - 1, min(n_points, SKETCH_POINTS)).round().astype(int)
    sigma = SKETCH_SIGMA * (n_points - 1)
    smooth = np.exp(-0.5 * ((kept[:, None] - np.arange(n_points)) / sigma) ** 2)
    sketch = (smooth / smooth.sum(axis=1, keepdims=True)) @ values
    sizes = np.linalg.norm(sketch, axis=(1, 2), keepdims=True)
    return sketch, sketch / np.where(sizes > 0, sizes, 1)


def k_medoids(
    distances: Floats, n_clusters: int, *, rng: np.random.Generator, n_init: int = 10
) -> tuple[Ints, Ints]:
    """Choose the medoids with the least total distance to their points, from several starts.

    `distances` is symmetric, with zeros on its diagonal. Returns the medoids' indices in
    increasing order, and each point's cluster. A medoid always belongs to its own cluster, so
    none is empty even among duplicates.
    """
    if not 1 <= n_clusters <= len(distances):
        raise ValueError(
            f"n_clusters must be between 1 and the {len(distances)} curves, got {n_clusters}."
        )
    distances = np.require(distances, np.float64, ["C", "W"])
    if n_clusters == 1:
        medoids = np.array([distances.sum(axis=1).argmin()])
    else:
        tries = _spread_starts(distances, rng.random((n_init, n_clusters)))
        n = len(distances)
        room = np.empty(n, np.int64), np.empty(n), np.empty(n), np.empty(n_clusters)
        totals = [_swap_until_stable(distances, medoids, room) for medoids in tries]
        medoids = np.sort(tries[int(np.argmin(totals))])
    labels = distances[medoids].argmin(axis=0)
    labels[medoids] = np.arange(n_clusters)
    return medoids, labels


def _spread_starts(distances: Floats, draws: Floats) -> Ints:
    """Turn each row of uniform draws into distinct points.

    A point's odds are in proportion to its distance from those drawn before.
    """
    medoids, starts = np.empty(draws.shape, dtype=np.int64), np.arange(len(draws))
    free = np.ones((len(draws), len(distances)))
    odds = free
    for k in range(draws.shape[1]):
        running = np.where(odds.any(axis=1, keepdims=True), odds, free).cumsum(axis=1)
        medoids[:, k] = chosen = (running / running[:, -1:] <= draws[:, k, None]).sum(axis=1)
        free[starts, chosen] = 0
        odds = free * (np.minimum(odds, distances[chosen]) if k else distances[chosen])
    return medoids


@kernel()
def _swap_until_stable(distances: Floats, medoids: Ints, room: tuple) -> float:
    """Improve `medoids` in place until no single swap helps, and return their total distance."""
    n = len(distances)
    owner, nearest, second, extra = room
    total = _assign(distances, medoids, owner, nearest, second)
    candidate, n_tried = 0, 0
    while n_tried < n:
        # Try the candidate in place of each medoid at once. `gain` is the distance saved by
        # adding it, and `extra` the distance added by then removing each medoid.
        gain = 0.0
        extra[:] = 0.0
        for point in range(n):
            distance = distances[candidate, point]
            kept = min(distance, nearest[point])
            gain += nearest[point] - kept
            extra[owner[point]] += min(distance, second[point]) - kept
        leaving = 0
        for k in range(len(medoids)):
            if extra[k] < extra[leaving]:
                leaving = k
        n_tried += 1
        if gain - extra[leaving] > 1e-12 * total:  # more than rounding, so that swaps never cycle
            medoids[leaving] = candidate
            total = _assign(distances, medoids, owner, nearest, second)
            n_tried = 0
        candidate = (candidate + 1) % n
    return total


@helper()
def _assign(
    distances: Floats, medoids: Ints, owner: Ints, nearest: Floats, second: Floats
) -> float:
    """Record each point's nearest medoid and its two least distances, and return the total."""
    total = 0.0
    for point in range(len(distances)):
        owner[point], nearest[point], second[point] = 0, np.inf, np.inf
        for k in range(len(medoids)):
            distance = distances[medoids[k], point]
            second[point] = min(second[point], max(nearest[point], distance))
            if distance < nearest[point]:
                owner[point], nearest[point] = k, distance
        total += nearest[point]
    return total
