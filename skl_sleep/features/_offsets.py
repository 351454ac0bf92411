"""Measuring how far a night's log powers lie from those of the training nights, stage by stage.

An amplifier's gain or filter adds one offset to the log powers of all stages. A night's average
would mix that offset up with its share of wake or of deep sleep. So a small mixture, with one
component per stage, finds the stages of the night, and each is compared with its own kind.
"""

import hashlib
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.storable import check_shape, storable
from .._stages import N2, STAGES
from .._utils.arrays import equal_parts, principal_axis, spread
from .._utils.types import Bools, Floats, Ints

_HALF_TRUSTED = 10.0  # a stage with so many rows in a night counts half
_DEGREES = 8.0  # of freedom of each component, whose heavy tails keep outliers from counting
_FEWEST_ROWS = 20  # for each component, in all training nights together
_MOST_NIGHTS = 100  # to learn from
_FARTHEST = 10.0  # from the median, in interquartile ranges: a row beyond is not learned from
_ROUNDS = 4  # of learning, if some rows are unscored
_MOST_STEPS, _STEPS_IN_A_ROUND = 50, 5
# The search for an offset starts from this quantile of each feature. Wake raises most powers, so a
# night's share of it moves the median far more.
_START = 0.2
_CLEARLY_BETTER = 1.0  # nats per row, by which a start from the median must beat that one
# Rows fade out from some ten standard deviations on, or a stage could settle on a flat channel.
_FAR = 2.0
_SETTLED = 1e-3  # the search ends when no stage moves by more standard deviations


@storable
class StageTemplate(NamedTuple):
    """The log powers of each stage in a typical training night, with a row per stage.

    If training had no scoring, the rows are kinds of windows that were found in its place.
    """

    means: Floats  # less the night's `_START` quantile
    covariances: Floats  # within a night
    shares: Floats
    trust: Floats  # how much each stage counts towards a night's offset

    @property
    def variances(self) -> Floats:
        """The variance of each feature in each stage."""
        return np.einsum("kii->ki", self.covariances)

    @property
    def centred(self) -> Floats:
        """The means, less that of a typical night."""
        return self.means - self.shares @ self.means

    def assign(self, night: Floats, n_steps: int = _MOST_STEPS) -> Floats:
        """Return how much each of a night's rows counts for each stage. No scoring is read.

        EM estimates the night's offset together with its own shares of the stages. Each stage may
        also depart from the common offset, as far as the night has rows to show it.
        """
        night, power = _from_start(night), (_DEGREES + night.shape[1]) / 2
        whiteners = np.linalg.inv(np.linalg.cholesky(self.covariances)).mT
        heights = np.log(np.einsum("kii->ki", whiteners)).sum(axis=1)[:, None]
        settled = _SETTLED * np.sqrt(self.variances.mean(axis=0))
        whitened, shares = night @ whiteners, self.shares

        def densities(centres: Floats) -> tuple[Floats, Floats]:
            residuals = whitened - centres[:, None] @ whiteners
            distances = 1 + np.einsum("kij,kij->ki", residuals, residuals) / _DEGREES
            return heights - power * np.log(distances), distances

        # Hours of a faint channel drag the quantile down, and then the median is the better start.
        starts = self.means, self.centred + np.median(night, axis=0)
        usual, other = (densities(start)[0].max(axis=0).mean() for start in starts)
        centres = starts[bool(other > usual + _CLEARLY_BETTER)]
        for _ in range(n_steps):
            logs, distances = densities(centres)
            chances = shares[:, None] * np.exp(logs - logs.max(axis=0))
            chances /= chances.sum(axis=0)
            shares = (chances.sum(axis=1) + 0.1) / len(night)
            fading = np.minimum(_FAR * power / distances, 1) ** 8
            weights = (chances * fading * 2 * power / _DEGREES / distances).T
            shifted = self.means + self.offset(night, weights, self.means)
            means, certainty = _stage_means(night, weights)
            before, centres = centres, shifted + certainty[:, None] * (means - shifted)
            if (np.abs(centres - before) < settled).all():
                break
        return weights

    def offset(self, values: Floats, weights: Floats, reference: Floats) -> Floats:
        """Return how far a night's `values` lie above `reference`, which has a row per stage.

        `weights` come from `assign`. The values may be finer than the template's own, as a
        spectrum is finer than its bands.
        """
        means, certainty = _stage_means(values, weights)
        return np.average(means - reference, axis=0, weights=self.trust * certainty)

    def check(self, n_features: int) -> None:
        """Refuse a template from a file that cannot be one of so many features."""
        n_stages = len(self.means)
        check_shape("means", self.means, n_stages, n_features)
        check_shape("covariances", self.covariances, n_stages, n_features, n_features)
        check_shape("shares and trust", [self.shares, self.trust], 2, n_stages)


def reference_nights(is_usable: Sequence[bool], is_scored: Sequence[bool]) -> Ints:
    """Choose the nights to learn from, evenly spread. Scored nights come first."""
    usable, scored = np.array(is_usable, dtype=bool), np.array(is_scored, dtype=bool)
    first = spread(np.flatnonzero(usable & scored), _MOST_NIGHTS)
    return np.r_[first, spread(np.flatnonzero(usable & ~scored), _MOST_NIGHTS - len(first))]


def digest(reference: Floats, precision: float) -> str:
    """Name a reference by its values. Rounding errors far below `precision` do not count."""
    return hashlib.sha256(np.rint(reference / precision).astype("<i4").tobytes()).hexdigest()[:6]


def learn_template(
    nights: Sequence[Floats], stages: Sequence[Floats], trust: Floats
) -> tuple[StageTemplate, list[Floats]]:
    """Learn a template from each night's rows and their stage codes, which are NaN if unscored.

    `trust` says how much W, N1, N2, N3 and REM are to count towards a night's offset.
    Also returns how much each row counted for each stage. No night may be empty.
    """
    nights = [_from_start(night) for night in nights]
    # The log power of a nearly flat window lies so far out that it would swell a covariance.
    outlying = [_are_outlying(night) for night in nights]
    nights = [np.where(out[:, None], 0, x) for x, out in zip(nights, outlying, strict=True)]
    stages = [np.where(out, np.nan, x) for x, out in zip(stages, outlying, strict=True)]
    counts = (np.concatenate(stages)[:, None] == np.arange(len(STAGES))).sum(axis=0)
    known = np.flatnonzero(counts >= _FEWEST_ROWS)
    are_stages = N2 in known and len(known) > 2
    if are_stages:
        weights, trust = [1.0 * (codes[:, None] == known) for codes in stages], trust[known]
        unscored = [i for i, own in enumerate(weights) if own.sum() < len(own) / 2]
    else:
        weights, unscored = _first_guess(nights), list(range(len(nights)))
    summarise = partial(_summarise, trust=trust, are_stages=are_stages)
    template = summarise(nights, weights)
    for _ in range(_ROUNDS if unscored else 0):
        for i in unscored:
            weights[i] = template.assign(nights[i], _STEPS_IN_A_ROUND) * ~outlying[i][:, None]
        template = summarise(nights, weights)
    return template, weights


def common_means(nights: Sequence[Floats], weights: Sequence[Floats], trust: Floats) -> Floats:
    """Return each stage's mean over the nights, after each night's own offset is taken out."""
    means, certainty = map(np.array, zip(*map(_stage_means, nights, weights), strict=True))
    has_rows = certainty.max(axis=1) > 1e-6
    means, certainty = means[has_rows], certainty[has_rows, :, None]
    votes = trust[:, None] * certainty
    offsets = np.zeros_like(means[:, :1])
    for _ in range(10):
        common = (certainty * (means - offsets)).sum(axis=0) / certainty.sum(axis=0)
        offsets = ((votes * (means - common)).sum(axis=1) / votes.sum(axis=1))[:, None]
    return common + offsets.mean(axis=0)


def _from_start(night: Floats) -> Floats:
    return night - np.quantile(night, _START, axis=0)


def _stage_means(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return a night's mean in each stage, and from 0 to 1 how well the night shows that mean."""
    sizes = weights.sum(axis=0) + 1e-9
    return weights.T @ values / sizes[:, None], sizes / (sizes + _HALF_TRUSTED)


def _are_outlying(night: Floats) -> Bools:
    widths = np.subtract(*np.quantile(night, [0.75, 0.25], axis=0))
    outlying = ((np.abs(night) > _FARTHEST * widths) & (widths > 0)).any(axis=1)
    return outlying & (outlying.mean() < 0.05)  # more would be a stage, and no accident


def _first_guess(nights: Sequence[Floats]) -> list[Floats]:
    """Cut unscored rows into as many parts as there are stages, along their principal axis."""
    rows = np.vstack(nights)
    n_parts = int(np.clip(len(rows) // _FEWEST_ROWS, 1, len(STAGES)))
    labels = equal_parts(rows @ principal_axis(rows - rows.mean(axis=0)), n_parts)
    return np.split(np.eye(n_parts)[labels], np.cumsum([len(night) for night in nights])[:-1])


def _summarise(
    nights: Sequence[Floats], weights: Sequence[Floats], trust: Floats, are_stages: bool
) -> StageTemplate:
    """Return the template of nights whose rows are assigned.

    If the components are not stages, the most trust goes to the one that is most like N2:
    it is common, varies little, and lies at neither end as wake and N3 do.
    """
    sizes = np.sum([own.sum(axis=0) for own in weights], axis=0) + 1e-9
    scatter = np.zeros((len(sizes), nights[0].shape[1], nights[0].shape[1]))
    for night, own in zip(nights, weights, strict=True):
        residuals = night - _stage_means(night, own)[0][:, None]
        scatter += (residuals * own.T[:, :, None]).mT @ residuals
    # A few rows' worth of the overall variances keep a rare stage's covariance regular.
    variances = np.mean([night.var(axis=0) for night in nights], axis=0)
    prior = np.diag(np.where(variances > 0, variances, 1.0))
    covariances = (scatter + prior) / (sizes[:, None, None] + 1) + 1e-6 * prior
    shares = sizes / sizes.sum()
    if not are_stages:
        spreads = np.einsum("kii->ki", covariances / np.diag(prior)).mean(axis=1)
        spreads[[0, -1]] = np.inf
        ranks = np.argsort(np.argsort(spreads / shares, kind="stable"))
        trust = np.sort(trust)[::-1][ranks]
    means = common_means(nights, weights, trust)
    return StageTemplate(means, covariances, shares, trust)
