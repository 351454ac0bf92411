"""The iteration: register within clusters, reassign, and repeat."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from tqdm.auto import tqdm

from .._compute.parallel import map_tasks
from .._utils.types import Bools, Floats, Ints
from ..metrics._clusters import within_cluster_error
from ..registration._base import Template
from ..registration._warps import compose
from ._dtw_partition import DTW, DTWPartitioner, sketches
from ._matching import Matcher

LEAST_GAIN = 1e-3  # of the objective
NEGLIGIBLE_L = 1e-10  # of the pooled variance
SELF_FIT = 0.4  # how far a template follows one member's error, where a plain mean has 1


@dataclass(frozen=True)
class Round:
    """A partition, with the clusters' templates and how well the aligned curves agree."""

    labels: Ints
    templates: list[Template]
    learned_from: Ints  # the partition that gave the templates, in any numbering
    l_criterion: float
    objective: float
    costs: Floats  # (curves, clusters); empty under the papers' rule
    medoids: Ints | None = None  # under the papers' rule


@dataclass(frozen=True)
class Run:
    """The rounds from one start, and why they ended."""

    rounds: list[Round]
    stop_reason: str

    @property
    def best(self) -> Round:
        """The first round with the least objective."""
        return min(self.rounds, key=lambda round_: round_.objective)


class Search:
    """Clusters one set of curves, for any number of clusters, and never repeats its work.

    Every round registers the original curves. Warping the aligned ones again would escape the
    penalty and blur them. Our rule's rounds use draft templates, and only the best is redone.
    """

    def __init__(self, values: Floats, matcher: Matcher, dtw: DTW, seed: int, bar: tqdm) -> None:
        self._values, self._matcher, self._dtw, self._seed = values, matcher, dtw, seed
        self._bar, self._thinned = bar, matcher.thin(values)
        self._variance = matcher.registration._variance(self._thinned)
        self._known: dict[bytes, tuple[Template, Floats]] = {}

    def by_templates(self, counts: range, max_iter: int) -> list[Run]:
        """Move each curve to the template where it costs least, for each number of clusters."""
        own_height, one_height = sketches(self._thinned)
        # Each matrix of distances is freed before the next is made.
        firsts = list(map(self._partitioner(own_height), counts))
        seconds = list(map(partial(self._open, self._partitioner(one_height)), counts))
        return [self._tighter_run(starts, max_iter) for starts in zip(firsts, seconds, strict=True)]

    def by_dtw(self, counts: range, max_iter: int) -> list[Run]:
        """Follow the papers: k-medoids on the DTW distances of the aligned curves."""
        starts = list(map(self._partitioner(self._values), counts))
        return [self._run(self._dtw_rounds(labels), max_iter, patience=1) for labels in starts]

    def _partitioner(self, values: Floats) -> DTWPartitioner:
        return DTWPartitioner(values, self._dtw, self._seed)

    def _tighter_run(self, starts: tuple[Ints, Ints], max_iter: int) -> Run:
        first, second = (
            self._run(self._template_rounds(labels), max_iter, patience=2) for labels in starts
        )
        # L counts heights in full, and does not reward splitting one shape by its timing.
        tighter = second.best.l_criterion < first.best.l_criterion * (1 - LEAST_GAIN)
        return self._finish(second if tighter else first)

    def _open(self, start: DTWPartitioner, n_clusters: int) -> Ints:
        """Cut twice as many clusters as are wanted, and dissolve those that are missed least.

        Asked for the final number at once, k-medoids tends to split a large group and to join
        two small ones, which no later round undoes.
        """
        n_cut = min(2 * n_clusters, start.n_sampled // 3)
        if n_clusters == 1 or n_cut <= n_clusters:
            return start(n_clusters)
        labels = start(n_cut)
        costs = _as_outsiders(self._match_all(labels, self._draft_and_match)[1], labels)
        while costs.shape[1] > n_clusters:
            least, second = np.partition(costs, 1, axis=1)[:, :2].T
            losses = np.bincount(costs.argmin(axis=1), second - least, costs.shape[1])
            costs = np.delete(costs, losses.argmin(), axis=1)
        return _least_costly(costs)

    def _finish(self, run: Run) -> Run:
        """Redo the best round with thorough templates, and measure its L on the full grid."""
        best = run.best
        if len(np.unique(best.labels)) == len(best.templates):
            redone = self._round(*self._match_all(best.labels, self._learn_and_match), best.labels)
            best = min(best, redone, key=lambda round_: round_.objective)
        aligned = self._align(best.templates, best.labels, self._values)
        best = replace(best, l_criterion=within_cluster_error(aligned, best.labels))
        return replace(run, rounds=[best if r is run.best else r for r in run.rounds])

    def _run(self, steps: Iterator[tuple[Round, bool]], max_iter: int, patience: int) -> Run:
        """Take rounds until one of the rules for stopping holds."""
        rounds: list[Round] = []
        least, n_idle = np.inf, 0
        while True:
            round_, stable = next(steps)
            rounds.append(round_)
            self._bar.update()
            n_idle = 0 if round_.objective < least * (1 - LEAST_GAIN) else n_idle + 1
            least = min(least, round_.objective)
            reasons = {
                "stable": stable,
                "tolerance": round_.l_criterion <= NEGLIGIBLE_L * self._matcher.variance,
                "no improvement": n_idle >= patience,
                "max_iter": len(rounds) == max_iter,
            }
            for reason, holds in reasons.items():
                if holds:
                    return Run(rounds, reason)

    def _template_rounds(self, labels: Ints) -> Iterator[tuple[Round, bool]]:
        """Yield each round, and whether the next would be the same."""
        while True:
            templates, costs = self._match_all(labels, self._draft_and_match)
            before, labels = labels, _least_costly(_as_outsiders(costs, labels))
            is_stable = np.array_equal(renumber(before), renumber(labels))
            yield self._round(templates, costs, before), is_stable

    def _round(self, templates: list[Template], costs: Floats, learned_from: Ints) -> Round:
        """Give each curve to its cheapest template, and number the clusters by size."""
        order = order_by_size(costs.argmin(axis=1), len(templates))
        templates, costs = [templates[c] for c in order], costs[:, order]
        labels = costs.argmin(axis=1)
        error = within_cluster_error(self._align(templates, labels, self._thinned), labels)
        return Round(labels, templates, learned_from, error, costs.min(axis=1).mean(), costs)

    def _dtw_rounds(self, labels: Ints) -> Iterator[tuple[Round, bool]]:
        """Yield each round, and whether the next would be the same."""
        labels = renumber(labels)
        while True:
            templates = map_tasks(self._learn, _members(labels), n_jobs=self._matcher.n_jobs)
            aligned = self._align(templates, labels, self._values)
            partitioner = self._partitioner(aligned)
            error = within_cluster_error(aligned, labels)
            medoids = partitioner.medoids(labels)
            round_ = Round(labels, templates, labels, error, error, np.empty((0, 0)), medoids)
            labels = renumber(partitioner(len(templates)))
            yield round_, np.array_equal(labels, round_.labels)

    def _learn(self, members: Bools) -> Template:
        return self._matcher.registration._learn(self._thinned[members], self._variance)

    def _match_all(
        self, labels: Ints, match: Callable[[Bools], tuple[Template, Floats]]
    ) -> tuple[list[Template], Floats]:
        """Learn each cluster's template, and give every curve's cost in every cluster."""
        known = map_tasks(match, _members(labels), n_jobs=self._matcher.n_jobs)
        return [template for template, _ in known], np.stack([costs for _, costs in known], axis=1)

    def _learn_and_match(self, members: Bools) -> tuple[Template, Floats]:
        template = self._learn(members)
        return template, self._matcher.cost(template, self._thinned)

    def _draft_and_match(self, members: Bools) -> tuple[Template, Floats]:
        key = np.packbits(members).tobytes()
        if key not in self._known:
            template = self._matcher.registration._draft(self._thinned[members], self._variance)
            self._known[key] = template, self._matcher.cost(template, self._thinned)
        return self._known[key]

    def _align(self, templates: list[Template], labels: Ints, values: Floats) -> Floats:
        return compose(values, self._matcher.warps(templates, values, labels))


def _members(labels: Ints) -> list[Bools]:
    return [labels == label for label in range(labels.max() + 1)]


def _as_outsiders(costs: Floats, labels: Ints) -> Floats:
    """Take away a curve's advantage in the cluster whose template it helped to make.

    This is Hartigan's rule for k-means, tempered because templates are denoised.
    """
    sizes, rows = np.bincount(labels), np.arange(len(labels))
    factors = np.tile(sizes / (sizes + 1), (len(labels), 1))
    factors[rows, labels] = (sizes / np.maximum(sizes - 1, 0.2))[labels]
    return costs * factors**SELF_FIT


def _least_costly(costs: Floats) -> Ints:
    """Assign the curves, and give each empty cluster the worst fit that another can spare."""
    labels = costs.argmin(axis=1)
    for empty in np.setdiff1d(np.arange(costs.shape[1]), labels):
        spare = np.bincount(labels)[labels] > 1
        labels[np.where(spare, costs.min(axis=1), -np.inf).argmax()] = empty
    return labels


def order_by_size(labels: Ints, n_clusters: int) -> Ints:
    """Order the clusters from the largest, and equal ones by their first member."""
    firsts = [np.argmax(labels == label) for label in range(n_clusters)]
    return np.lexsort((firsts, -np.bincount(labels, minlength=n_clusters)))


def renumber(labels: Ints) -> Ints:
    """Return the same partition, with the clusters numbered in that order."""
    return np.argsort(order_by_size(labels, labels.max() + 1))[labels]
