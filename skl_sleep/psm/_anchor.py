"""The fit that repeats: EM from a fixed partition of the windows, to which it stays anchored.

Plain EM has many equally good optima, and uses its freedom to describe single people. Here no
random number is drawn, and each M step is drawn back towards the start.
"""

from dataclasses import dataclass

import numpy as np

from .._stages import SPINDLE_COORDINATE, STAGE_COORDINATE
from .._utils.arrays import equal_parts, principal_axis
from .._utils.types import Floats, Ints
from ._mixture import ROUNDING, Mixture
from ._windows import N_CLASSES, UNKNOWN, Windows

# These were chosen on the cassette nights of Sleep-EDF: see docs/validation.md.
_QUOTAS = np.array([4, 3, 6, 3, 4])  # of 20 microstates, for W, N1, N2, N3 and REM
# The start's share in each M step. Without scoring, nothing else holds a microstate in place.
_PULL, _PULL_WITHOUT_SCORING = 0.3, 0.45
_SHRINKAGE = 0.5  # the pooled covariance's share in each microstate's

_FEWEST = 20  # windows for each of a stage's microstates, as long as other stages have more


@dataclass(frozen=True)
class Anchor:
    """The mixture of the fixed partition, and how its microstates' means vary between nights."""

    mixture: Mixture
    between_nights: Floats  # the covariance of the nights' offsets from the means
    strength: float  # the start's share in each M step

    def pull(self, found: Mixture) -> Mixture:
        """Turn the result of a plain M step into that of an anchored one.

        It is as if each window had been shared between its posterior and its part of the start.
        The covariances are then shrunk to the pooled one. They are also widened in the directions
        in which nights differ, so that those directions do less to tell microstates apart.
        """
        start = self.mixture
        weights = (1 - self.strength) * found.weights + self.strength * start.weights
        share = (self.strength * start.weights / weights)[:, None]
        gaps = start.means - found.means
        covariances = (
            (1 - share[:, None]) * found.covariances
            + share[:, None] * start.covariances
            + (share * (1 - share) * gaps)[:, :, None] * gaps[:, None]
        )
        pooled = np.tensordot(weights, covariances, 1)
        tables = (
            None if own is None else (1 - share) * own + share * first
            for own, first in zip(found[3:], start[3:], strict=True)
        )
        return Mixture(
            weights,
            found.means + share * gaps,
            (1 - _SHRINKAGE) * covariances + _SHRINKAGE * pooled + self.between_nights,
            *tables,
        )


def make_anchor(
    windows: Windows, nights: Ints, n_microstates: int, reg_covar: Floats, *, by_stage: bool
) -> Anchor:
    """Partition the windows, and describe the parts. `nights` numbers each window's night."""
    features = windows.features - np.median(windows.features[:: 1 + len(nights) // 1000], axis=0)
    deviations = _within_nights(features, nights).std(axis=0)
    points = features / np.where(deviations > 0, deviations, 1)
    if by_stage and (windows.stages != UNKNOWN).sum() >= n_microstates:
        labels, strength = _cut_stages(points, windows.stages, nights, n_microstates), _PULL
    else:
        labels, strength = _cut_twice(points, nights, n_microstates), _PULL_WITHOUT_SCORING
    parts: list[Ints] = [np.flatnonzero(labels == k) for k in range(n_microstates)]
    sizes = np.array([len(rows) for rows in parts])
    means = np.array([windows.features[rows].mean(axis=0) for rows in parts])
    covariances = np.array([np.atleast_2d(np.cov(features[rows].T, bias=True)) for rows in parts])
    covariances += np.eye(features.shape[1]) * (reg_covar + ROUNDING * covariances)
    residuals, owners = (windows.features - means[labels])[labels >= 0], nights[labels >= 0]
    offsets = residuals - _within_nights(residuals, owners)
    stages = _shares(windows.stages, parts, STAGE_COORDINATE)
    spindles = _shares(windows.spindles, parts, SPINDLE_COORDINATE)
    mixture = Mixture(sizes / sizes.sum(), means, covariances, stages, spindles)
    return Anchor(mixture, offsets.T @ offsets / len(offsets), strength)


def _cut_stages(points: Floats, stages: Ints, nights: Ints, n_microstates: int) -> Ints:
    """Cut each stage into its quota of parts. Windows that are in no part are labelled -1."""
    sizes = np.bincount(stages[stages != UNKNOWN], minlength=len(_QUOTAS))
    counts = np.zeros_like(sizes)
    for _ in range(n_microstates):
        # As in Sainte-Laguë's allotment of seats, but every stage that occurs gets one first.
        claims = _QUOTAS / (counts + np.where(counts, 0.5, 1e-3)) * (counts < sizes)
        is_small = sizes < _FEWEST * (counts + 1) * (counts > 0)
        counts[np.argmax(claims * np.where(is_small, 1e-3, 1))] += 1
    labels = np.full(len(points), -1)
    for stage in np.flatnonzero(counts):
        rows = stages == stage
        labels[rows] = counts[:stage].sum() + _cut(points[rows], nights[rows], counts[stage])
    return labels


def _cut_twice(points: Floats, nights: Ints, n_microstates: int) -> Ints:
    """Cut unscored windows into as many slices as there are stages, and then each slice again."""
    labels = _cut(points, nights, n_microstates)
    slices = labels * len(_QUOTAS) // n_microstates
    for number in np.unique(slices):
        rows = slices == number
        first, last = labels[rows].min(), labels[rows].max()
        labels[rows] = first + _cut(points[rows], nights[rows], last - first + 1)
    return labels


def _cut(points: Floats, nights: Ints, n_parts: int) -> Ints:
    """Cut points into equal parts along the axis in which they vary most within a night."""
    return equal_parts(points @ principal_axis(_within_nights(points, nights)), n_parts)


def _within_nights(points: Floats, nights: Ints) -> Floats:
    """Subtract each night's own mean."""
    sums = np.column_stack([np.bincount(nights, column) for column in points.T])
    return points - (sums / np.maximum(np.bincount(nights), 1)[:, None])[nights]


def _shares(codes: Ints, parts: list[Ints], coordinate: str) -> Floats | None:
    """Return the share of each class in each part, or None if no window has a class.

    Each part gets a trace of the overall shares, since EM cannot leave a probability of 0.
    """

    def count(found: Ints) -> Ints:
        return np.bincount(found[found != UNKNOWN], minlength=N_CLASSES[coordinate])

    if not (overall := count(codes)).any():
        return None
    counts = np.array([count(codes[rows]) for rows in parts])
    table = counts + (0.01 * counts.sum(axis=1, keepdims=True) + 1e-6) * overall / overall.sum()
    return table / table.sum(axis=1, keepdims=True)
