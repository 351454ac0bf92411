"""The rounds of two-step clustering: align the curves within each cluster, reassign, and repeat.

A curve's *cost* in a cluster is its penalised error after alignment to that cluster's template.
*L* is the criterion of Rošťáková and Rosipal (2019): the squared error of the aligned curves around
their clusters' means.
"""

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

LEAST_GAIN = 1e-3  # a round that lowers the objective by less than this share is no gain
NEGLIGIBLE_L = 1e-10  # the rounds stop once L is this share of the curves' variance
# How strongly one member's noise pulls a template, if it pulls a plain mean with the strength 1.
_PULL_OF_A_MEMBER = 0.4


@dataclass(frozen=True)
class Round:
    """A partition, with the clusters' templates and how well the aligned curves agree."""

    labels: Ints
    templates: list[Template]
    learned_from: Ints  # the partition that gave the templates, in any numbering
    l_criterion: float
    objective: float  # what the rounds minimise: the mean cost or, under the DTW rule, L
    costs: Floats  # (curves, clusters); empty under the DTW rule
    medoids: Ints | None = None  # under the DTW rule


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
    """The search for clusters in one set of curves, for one or several numbers of clusters.

    Every round registers the original curves, because warping the aligned curves again would blur
    them and escape the penalty. The default rule uses quick draft templates in its rounds, and
    keeps them for any set of members that comes up again. Only its best round is learned in full.
    """

    def __init__(self, values: Floats, matcher: Matcher, dtw: DTW, seed: int, bar: tqdm) -> None:
        self._values, self._matcher, self._dtw, self._seed = values, matcher, dtw, seed
        self._bar, self._thinned = bar, matcher.thin(values)
        self._variance = matcher.registration._variance(self._thinned)
        self._drafts: dict[bytes, tuple[Template, Floats]] = {}

    def by_templates(self, counts: range, max_iter: int) -> list[Run]:
        """Follow the default rule, which moves each curve to the template where it costs least.

        Each number of clusters gets two starts: one groups the curves by height and shape, and the
        other by shape alone.
        """
        with_heights, shapes = sketches(self._thinned)
        # Each partitioner's matrix of distances is freed before the next one is made.
        by_height = list(map(self._partitioner(with_heights), counts))
        by_shape = list(map(partial(self._start_by_dissolving, self._partitioner(shapes)), counts))
        starts = zip(by_height, by_shape, strict=True)
        return [self._better_of_two_runs(pair, max_iter) for pair in starts]

    def by_dtw(self, counts: range, max_iter: int) -> list[Run]:
        """Follow Rošťáková and Rosipal (2019): k-medoids on the aligned curves' DTW distances."""
        starts = list(map(self._partitioner(self._values), counts))
        return [self._run(self._dtw_rounds(labels), max_iter, patience=1) for labels in starts]

    def _partitioner(self, values: Floats) -> DTWPartitioner:
        return DTWPartitioner(values, self._dtw, self._seed)

    def _better_of_two_runs(self, starts: tuple[Ints, Ints], max_iter: int) -> Run:
        first, second = (
            self._run(self._template_rounds(labels), max_iter, patience=2) for labels in starts
        )
        # The runs are compared by L, and not by their costs. Costs forgive a wrong height, and
        # they fall when one shape is split into an early and a late cluster.
        tighter = second.best.l_criterion < first.best.l_criterion * (1 - LEAST_GAIN)
        return self._refine_best_round(second if tighter else first)

    def _start_by_dissolving(self, start: DTWPartitioner, n_clusters: int) -> Ints:
        """Start with twice the wanted number of clusters, and dissolve the surplus one by one.

        The cluster that goes is the one whose members lose least by moving. If k-medoids is asked
        for the final number at once, it tends to split a large group and to join two small groups,
        and no later round undoes that.
        """
        n_cut = min(2 * n_clusters, start.n_sampled // 3)
        if n_clusters == 1 or n_cut <= n_clusters:
            return start(n_clusters)
        labels = start(n_cut)
        costs = costs_as_outsiders(self._match_all(labels, self._draft_and_match)[1], labels)
        while costs.shape[1] > n_clusters:
            least, second = np.partition(costs, 1, axis=1)[:, :2].T
            losses = np.bincount(costs.argmin(axis=1), second - least, costs.shape[1])
            costs = np.delete(costs, losses.argmin(), axis=1)
        return _assign_leaving_none_empty(costs)

    def _refine_best_round(self, run: Run) -> Run:
        """Repeat the best round with fully learned templates, and measure its L on all points."""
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
            before, labels = labels, _assign_leaving_none_empty(costs_as_outsiders(costs, labels))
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
        if key not in self._drafts:
            template = self._matcher.registration._draft(self._thinned[members], self._variance)
            self._drafts[key] = template, self._matcher.cost(template, self._thinned)
        return self._drafts[key]

    def _align(self, templates: list[Template], labels: Ints, values: Floats) -> Floats:
        return compose(values, self._matcher.warps(templates, values, labels))


def _members(labels: Ints) -> list[Bools]:
    return [labels == label for label in range(labels.max() + 1)]


def costs_as_outsiders(costs: Floats, labels: Ints) -> Floats:
    """Estimate the costs that each curve would have if it had not helped to make any template.

    A curve fits its own cluster's template too well, and so would seldom leave a small cluster.
    Hartigan's rule for k-means corrects that with the factors n / (n - 1) for the own cluster and
    n / (n + 1) for the others. The correction is weaker here, because templates are denoised.
    """
    sizes, rows = np.bincount(labels, minlength=costs.shape[1]), np.arange(len(labels))
    factors = np.tile(sizes / (sizes + 1), (len(labels), 1))
    factors[rows, labels] = (sizes / np.maximum(sizes - 1, 0.2))[labels]
    return costs * factors**_PULL_OF_A_MEMBER


def _assign_leaving_none_empty(costs: Floats) -> Ints:
    """Give each curve to its cheapest cluster. An empty cluster takes the worst-fitting curve."""
    labels = costs.argmin(axis=1)
    for empty in np.setdiff1d(np.arange(costs.shape[1]), labels):
        spare = np.bincount(labels)[labels] > 1
        labels[np.where(spare, costs.min(axis=1), -np.inf).argmax()] = empty
    return labels


def order_by_size(labels: Ints, n_clusters: int) -> Ints:
    """Order the clusters from the largest. Clusters of equal size go by their first member."""
    firsts = [np.argmax(labels == label) for label in range(n_clusters)]
    return np.lexsort((firsts, -np.bincount(labels, minlength=n_clusters)))


def renumber(labels: Ints) -> Ints:
    """Return the same partition, with the clusters numbered from the largest."""
    return np.argsort(order_by_size(labels, labels.max() + 1))[labels]
