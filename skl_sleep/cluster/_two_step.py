"""Two-step clustering: group nights by DTW, align each group, and regroup."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import ClusterMixin, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state

from .._compute.parallel import count_threads, one_blas_thread, progress
from .._core.aligned import digest, refuse_newly_aligned
from .._core.estimator import GridTransformer
from .._core.observed import note_clusters, note_warps
from .._core.storable import check_shape
from .._core.unwrap import Curves, CurvesLike, unwrap
from .._labels.per_night import has_group_of_one_person, people_of
from .._utils.checks import check_choice, check_integer, check_memory
from .._utils.messages import warn
from .._utils.types import Floats, Ints, Seed
from ..exceptions import FitWarning
from ..metrics._clusters import mean_silhouette, within_cluster_error
from ..registration import SMTWRegistration
from ..registration._base import Registration, as_warping
from ..registration._hidden_stretches import Guess, score_hidden_stretches
from ..registration._warps import compose, pooled_variance
from ._dtw_partition import DTW, MAX_SAMPLE
from ._gaps import chance_of_gap
from ._matching import Matcher, enough_points, resample
from ._rounds import Round, Run, Search, order_by_size
from ._selection import candidates, doubts, vote, with_verdict

# Halving a cluster predicts about as well as leaving it whole, so without a penalty in the score,
# in shares of the variance, chance would choose between them.
CLUSTER_PENALTY = 0.005
_OUTPUTS = ("curves", "costs")


class TwoStepDTWClustering(ClusterMixin, GridTransformer):
    """Cluster curves by shape and height, aligning them within each cluster.

    The first partition is k-medoids on DTW distances. Then each round registers the original
    curves within their clusters and reassigns them. The best round is kept. Smooth curves are
    registered on a coarser grid, which loses at most 0.2% of their variance over time.

    Parameters
    ----------
    n_clusters : int or "auto", default=8
        ``"auto"`` tries 2 to ``min(20, n_curves / 2)``, and takes the majority of
        ``sqrt(n_curves / 2)``, the elbow of ``L`` and the best silhouette, or without a majority
        the silhouette's choice. If no gap divides those clusters, the nights are one population,
        and it answers 1.
    registration : registration estimator or "passthrough", optional
        How curves are aligned; None is ``SMTWRegistration()``. ``"passthrough"`` aligns nothing,
        for states such as wake whose timing is the signal.
    radius : float or None, default=0.2
        The DTW band, as a fraction of the interval. None is unlimited.
    cost : {"absolute", "squared"}, default="absolute"
        DTW's cost of matching two points.
    reassign : {"template", "dtw"}, default="template"
        ``"template"`` registers each curve to every cluster and takes the least penalised cost.
        ``"dtw"`` is the rule of Rošťáková and Rosipal (2019): k-medoids on the DTW distances of the
        aligned curves.
    max_iter : int, default=100
        Most rounds.
    output : {"curves", "costs"}, default="curves"
        What ``transform`` gives: the aligned curves, or a table of each night's cost in each
        cluster, as features for a model.
    n_jobs : int, optional
        Number of threads. None is one, and -1 is one per core.
    verbose : int, default=0
        Show a progress bar.
    random_state : int or RandomState, optional
        Seeds k-medoids, and the sample of 1,000 curves that it sees in a larger cohort.

    Attributes
    ----------
    labels_ : ndarray of shape (n_curves,)
        Cluster of each training curve, as ``predict`` gives it. The largest is 0.
    n_clusters_ : int
        Number of clusters.
    cluster_centers_ : FDataGrid
        Mean aligned curve of each cluster.
    medoid_indices_ : ndarray of shape (n_clusters,)
        A typical training curve of each cluster: the one that, aligned, is nearest to the centre
        or, under ``reassign="dtw"``, has the least DTW distance to the others.
    aligned_, warping_ : FDataGrid
        The aligned training curves, and their warps in the grid's unit.
    inertia_ : float
        ``L``, the mean integrated squared distance from aligned curves to their centres, with
        time scaled to [0, 1]. Under ``reassign="dtw"`` it can exceed every round's ``L``, because
        it belongs to `labels_`, where each curve has moved once more, to its nearest medoid.
    history_ : DataFrame
        A row per round: ``L``, the ``objective`` that picks the best round, and ``labels``.
        Under ``reassign="template"``, the other rounds' ``L`` is measured on the coarser grid.
    selection_ : DataFrame or None
        For ``"auto"``, a row per number of clusters: ``L``, ``silhouette``, the votes, the
        ``chance_of_gap`` for the number that won them, and which number is ``chosen``.
    n_iter_ : int
        Number of rounds.
    stop_reason_ : {"stable", "tolerance", "no improvement", "max_iter"}
        Why they ended.

    References
    ----------
    .. [1] Z. Rošťáková and R. Rosipal, "Profiling continuous sleep representations for better
       understanding of the dynamic character of normal sleep", 2019.

    Examples
    --------
    >>> import numpy as np
    >>> time, shifts = np.linspace(0, 1, 101), np.array([[-0.04], [0.0], [0.04]])
    >>> one_peak = np.exp(-(((time - 0.5 - shifts) / 0.1) ** 2))
    >>> two_peaks = np.sin(2 * np.pi * (time - shifts)) ** 2
    >>> TwoStepDTWClustering(2, random_state=0).fit_predict(np.vstack([one_peak, two_peaks]))
    array([0, 0, 0, 1, 1, 1])
    """

    _learned = (
        "labels_",
        "n_clusters_",
        "cluster_centers_",
        "medoid_indices_",
        "inertia_",
        "history_",
        "selection_",
        "n_iter_",
        "stop_reason_",
        "_dtw",
        "_matcher",
        "_templates",
        "_medoids",
        "_plain_means",
    )
    _of_nights = ("aligned_", "warping_")

    def __init__(
        self,
        n_clusters: int | str = 8,
        *,
        registration: Registration | str | None = None,
        radius: float | None = 0.2,
        cost: str = "absolute",
        reassign: str = "template",
        max_iter: int = 100,
        output: str = "curves",
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Seed = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.registration = registration
        self.radius = radius
        self.cost = cost
        self.reassign = reassign
        self.max_iter = max_iter
        self.output = output
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def set_params(self, **params: Any) -> Self:
        """Set parameters. ``registration__penalty`` and the like also reach the default SMTW."""
        nested = any(name.startswith("registration__") for name in params)
        if nested and params.get("registration", self.registration) is None:
            params["registration"] = SMTWRegistration()
        return super().set_params(**params)

    def fit(self, X: CurvesLike, y: object = None) -> Self:
        """Find the clusters and align the curves within them.

        Parameters
        ----------
        X : FDataGrid or array-like of shape (n_curves, n_points)
            Complete curves on an even grid. Several coordinates are clustered jointly.
        y : ignored

        Returns
        -------
        self : TwoStepDTWClustering
        """
        self._fit(X)
        return self

    def fit_transform(self, X: CurvesLike, y: object = None) -> Any:
        """Do ``fit(X).transform(X)``, without registering the curves twice."""
        aligned = self._fit(X)
        if self.output == "costs":
            return self.transform(X)
        return self._wrap_curves(aligned.like(aligned.values.copy()), X)

    def predict(self, X: CurvesLike) -> Ints:
        """Register each curve to every cluster, and choose one by the `reassign` rule.

        Parameters
        ----------
        X : FDataGrid or array-like of shape (n_curves, n_points)
            Complete curves that cover the fitted interval.

        Returns
        -------
        labels : ndarray of shape (n_curves,)
        """
        return self.costs(X).argmin(axis=1)

    def costs(self, X: CurvesLike) -> Floats:
        """Measure how badly each curve fits each cluster. ``predict`` takes the least.

        Parameters
        ----------
        X : FDataGrid or array-like of shape (n_curves, n_points)
            Complete curves that cover the fitted interval.

        Returns
        -------
        costs : ndarray of shape (n_curves, n_clusters)
            The error after registering to the cluster's template, as a share of the training
            curves' variance, plus the penalties on the warp and the amplitude. Under
            ``reassign="dtw"``, the DTW distance from the aligned curve to the cluster's medoid.
        """
        return self._costs(self._on_fitted_grid(X).values)

    def transform(self, X: CurvesLike) -> Any:
        """Align each curve to the cluster that ``predict`` gives it, or give its ``costs``.

        Parameters
        ----------
        X : FDataGrid or array-like of shape (n_curves, n_points)
            Complete curves that cover the fitted interval.

        Returns
        -------
        aligned : FDataGrid or ndarray of shape (n_curves, n_points)
            On the fitted grid. Heights are not changed. With ``output="costs"``, a table of shape
            (n_curves, n_clusters) instead.
        """
        if check_choice("output", self.output, _OUTPUTS) == "costs":
            return self._wrap_table(self.costs(X), X)
        curves = self._on_fitted_grid(X)
        labels = self._costs(curves.values).argmin(axis=1)
        warps = self._warps(curves.values, labels)
        return self._wrap_curves(self._as_aligned(curves, warps, labels), X)

    def score(
        self, X: CurvesLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Measure how well the clusters predict stretches of each night that are hidden from them.

        The rest of the night chooses the cluster, by the least penalised cost, and the warp. A
        search by this score can choose `n_clusters`, and `registration` with its settings.
        `reassign` needs an outcome, since the score assigns nights by cost under either rule.

        Parameters
        ----------
        X : FDataGrid or array-like of shape (n_curves, n_points)
            Curves that took no part in ``fit``.
        y : ignored
        sample_weight : array-like of shape (n_curves,), optional
            Weight of each curve.

        Returns
        -------
        score : float
            Minus the mean squared error in the hidden stretches, as a share of the training
            curves' variance, less small penalties for distortion and for each further cluster.
            Higher is better.
        """
        curves = self._on_fitted_grid(X)
        refuse_newly_aligned(curves.record, self._fitted.record, self)
        values, shapes, matcher = curves.values, self._template_curves(), self._current_matcher()

        def guess(mask: Floats) -> Guess:
            labels = matcher.costs(self._templates, values, mask).argmin(axis=1)
            warps = matcher.warps(self._templates, values, labels, mask)
            return Guess(shapes[labels], warps, self._plain_means[labels])

        score = score_hidden_stretches(values, guess, matcher.variance, sample_weight)
        return score - CLUSTER_PENALTY * (self.n_clusters_ - 1)

    def _names_out(self, names_in: list[str] | None) -> Sequence[str]:
        if self.output == "costs":
            return cost_names(self.n_clusters_)
        return super()._names_out(names_in)

    def _fit(self, X: CurvesLike) -> Curves:
        registration = self._checked_registration()
        squared = check_choice("cost", self.cost, ("absolute", "squared")) == "squared"
        check_choice("reassign", self.reassign, ("template", "dtw"))
        check_choice("output", self.output, _OUTPUTS)
        max_iter = check_integer("max_iter", self.max_iter)
        curves = unwrap(X, self)
        values, counts = curves.values, self._checked_counts(len(curves))
        check_memory(
            (4 + 3 * count_threads(self.n_jobs)) * values.nbytes,
            f"Clustering {len(values):,} curves",
            "Fit on a subset and predict the rest, or give the smoother a longer step.",
        )
        seed = check_random_state(self.random_state).randint(np.iinfo(np.int32).max)
        self._dtw = DTW(self.radius, squared, self.n_jobs)
        self._matcher = Matcher(
            registration, pooled_variance(values), self.n_jobs, enough_points(values)
        )

        with one_blas_thread(), progress("Clustering rounds", None, self.verbose) as bar:
            search = Search(values, self._matcher, self._dtw, seed, bar)
            rule = search.by_dtw if self.reassign == "dtw" else search.by_templates
            runs = dict(zip(counts, rule(counts, max_iter), strict=True))
            self.n_clusters_, self.selection_ = counts[0], None
            if self.n_clusters == "auto":
                self.selection_ = self._select(values, runs)
                self.n_clusters_ = int(self.selection_["chosen"].idxmax())
            aligned = self._keep(curves, runs[self.n_clusters_])
        self._warn_of_problems()
        return aligned

    def _checked_registration(self) -> Registration:
        if self.registration is None:
            return SMTWRegistration()
        if isinstance(self.registration, Registration):
            self.registration._check_parameters()
            return clone(self.registration).set_params(verbose=0)
        if isinstance(self.registration, str) and self.registration == "passthrough":
            return SMTWRegistration(max_shift=0)
        raise ValueError(
            "registration must be a registration estimator such as SMTWRegistration(), None or "
            f"'passthrough'; got {self.registration!r}."
        )

    def _checked_counts(self, n_curves: int) -> range:
        if self.n_clusters == "auto":
            return range(1, candidates(n_curves).stop)
        count = check_integer("n_clusters", self.n_clusters)
        if count > min(n_curves, MAX_SAMPLE):
            raise ValueError(
                f"n_clusters={count} must be at most the number of curves, n_samples={n_curves}, "
                f"and at most {MAX_SAMPLE}."
            )
        return range(count, count + 1)

    def _select(self, values: Floats, runs: dict[int, Run]) -> pd.DataFrame:
        def silhouette(best: Round) -> float:
            aligned = compose(values, self._matcher.warps(best.templates, values, best.labels))
            return mean_silhouette(aligned, best.labels) if best.labels.any() else 0.0

        one, *rounds = (run.best for run in runs.values())
        l_criteria, silhouettes = [r.l_criterion for r in rounds], list(map(silhouette, rounds))
        winner, votes = vote(len(values), l_criteria, silhouettes)
        best = runs[winner].best
        chance = chance_of_gap(self._matcher.costs(best.templates, values), best.labels)
        return with_verdict(votes, chance, one.l_criterion)

    def _keep(self, curves: Curves, run: Run) -> Curves:
        """Keep the best round's clusters, and return the curves as ``transform`` aligns them."""
        values, best = curves.values, run.best
        self._fitted, self._templates, self._medoids = curves.empty(), best.templates, None
        costs = best.costs
        if best.medoids is not None:
            medoids, own = values[best.medoids], np.arange(len(best.templates))
            self._medoids = compose(medoids, self._warps(medoids, own))
            # The nearest medoids need not give the round's partition, nor its order of sizes.
            costs = self._costs(values)
            order = order_by_size(costs.argmin(axis=1), len(own))
            self._templates, costs = [best.templates[c] for c in order], costs[:, order]
            self._medoids, best = self._medoids[order], replace(best, medoids=best.medoids[order])
        labels = costs.argmin(axis=1)
        warps = self._warps(values, labels)
        result = self._as_aligned(curves, warps, labels)
        aligned = result.values

        # An empty cluster is shown by its template, and by the curve that fits it best.
        centres, typical = self._template_curves(), costs.argmin(axis=0)
        self._plain_means = centres.copy()
        for label in np.unique(labels):
            members = np.flatnonzero(labels == label)
            self._plain_means[label] = values[members].mean(axis=0)
            centres[label] = aligned[members].mean(axis=0)
            distances = np.square(aligned[members] - centres[label]).sum(axis=(1, 2))
            typical[label] = members[distances.argmin()]

        names = tuple(f"cluster {label}" for label in range(len(centres)))
        self.labels_, self.inertia_ = labels, within_cluster_error(aligned, labels)
        # A template may stem from one person, though others have joined its cluster since.
        self._has_mean_of_one_person = has_group_of_one_person(people_of(curves), best.learned_from)
        self.cluster_centers_ = result.like(centres, names=names).to_grid()
        self.medoid_indices_ = typical if best.medoids is None else best.medoids
        self.aligned_ = result.to_grid()
        self.warping_ = as_warping(result, warps).to_grid()
        self.n_iter_, self.stop_reason_ = len(run.rounds), run.stop_reason
        self.history_ = pd.DataFrame(
            [(r.l_criterion, r.objective, r.labels) for r in run.rounds],
            index=pd.RangeIndex(1, self.n_iter_ + 1, name="round"),
            columns=["L", "objective", "labels"],
        )
        return result

    def _template_curves(self) -> Floats:
        return resample(np.stack([t.curve for t in self._templates]), self._fitted.shape[0])

    def _as_aligned(self, curves: Curves, warps: Floats, labels: Ints) -> Curves:
        if self._matcher.registration.max_shift > 0:
            curves = note_clusters(note_warps(curves, warps, type(self).__name__), labels)
        aligned = compose(curves.values, warps)
        return curves.like(aligned).noting(alignment=digest(aligned))

    def _align_within(self, curves: Curves, labels: Ints) -> Curves:
        """Align curves within clusters that were found elsewhere, by this one's registration."""
        matcher, values = self._current_matcher(), curves.values
        thinned = matcher.thin(values)
        variance = matcher.registration._variance(thinned)
        clusters, labels = np.unique(labels, return_inverse=True)
        with one_blas_thread():
            templates = [
                matcher.registration._learn(thinned[labels == c], variance)
                for c in range(len(clusters))
            ]
            return self._as_aligned(curves, matcher.warps(templates, values, labels), labels)

    def _warn_of_problems(self) -> None:
        if self.stop_reason_ == "max_iter":
            message = f"Clustering did not converge in {self.n_iter_} rounds: raise max_iter."
            warn(message, ConvergenceWarning)
        if not all(template.converged for template in self._templates):
            message = "A cluster's registration did not converge: raise its max_iter or tol."
            warn(message, ConvergenceWarning)
        if (n_found := len(np.unique(self.labels_))) < self.n_clusters_:
            message = (
                f"Only {n_found} of {self.n_clusters_} clusters have members: lower n_clusters."
            )
            warn(message, ConvergenceWarning)
        if self.selection_ is not None:
            for message in doubts(self.selection_, self.labels_):
                warn(message, FitWarning)

    def _current_matcher(self) -> Matcher:
        """Return the fitted matcher with the present `n_jobs`, which may be set after ``fit``."""
        registration = copy(self._matcher.registration)
        registration.n_jobs = getattr(self.registration, "n_jobs", None)
        return replace(self._matcher, registration=registration, n_jobs=self.n_jobs)

    def _costs(self, values: Floats) -> Floats:
        matcher, dtw = self._current_matcher(), replace(self._dtw, n_jobs=self.n_jobs)
        with one_blas_thread():
            if self._medoids is None:
                return matcher.costs(self._templates, values)
            return matcher.dtw_costs(self._templates, self._medoids, dtw, values)

    def _warps(self, values: Floats, labels: Ints) -> Floats:
        with one_blas_thread():
            return self._current_matcher().warps(self._templates, values, labels)

    def _check_loaded(self) -> None:
        n_points, n_states = self._fitted.shape
        if self._matcher.n_points is not None:
            n_points = check_integer("n_points", self._matcher.n_points, at_least=2)
        for template in self._templates:
            template.check(n_points, n_states)
        if self._medoids is not None:
            check_shape("the medoids", self._medoids, len(self._templates), *self._fitted.shape)

    def _gives_someone_away(self) -> bool:
        holds_nights = self._medoids is not None or self._templates[0].holds_nights
        has_names = hasattr(self, "warping_")
        people = people_of(self.warping_) if has_names else np.arange(len(self.labels_))
        has_lone_centre = has_group_of_one_person(people, self.labels_)
        return holds_nights or has_lone_centre or self._has_mean_of_one_person


def cost_names(n_clusters: int) -> list[str]:
    """Name the columns of a table of costs."""
    return [f"cost_{label}" for label in range(n_clusters)]
