"""The clusters on which many fits, each to a sample of the subjects, agree."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from skfda import FDataGrid
from sklearn.base import BaseEstimator, ClusterMixin, MetaEstimatorMixin, clone
from sklearn.cluster import BisectingKMeans, KMeans, MiniBatchKMeans
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, _safe_indexing, check_random_state, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._compute.parallel import map_tasks
from .._core.aligned import refuse_newly_aligned
from .._core.estimator import GridTransformer, inner_has, steps_of
from .._core.unwrap import Curves, check_states, conform, unwrap, unwrap_any
from .._labels.per_night import checked_people, has_group_of_one_person, named_nights
from .._utils.checks import check_integer, check_number
from .._utils.messages import gathering_warnings, warn
from .._utils.types import Bools, Floats, Ints, Seed
from ._chance import draw_one_population
from ._two_step import TwoStepDTWClustering, cost_names
from ._votes import match_clusters, mean_jaccard, vote_shares, winners

MOST_FITS = 10_000
# Other clusterers' ``transform`` need not give costs: that of Birch has a column per subcluster.
_WITH_COSTS = (TwoStepDTWClustering, KMeans, MiniBatchKMeans, BisectingKMeans)


def _gives_costs(consensus: "ConsensusClustering") -> bool:
    return isinstance(steps_of(consensus.estimator)[-1], _WITH_COSTS)


def _can_score(consensus: "ConsensusClustering") -> bool:
    # scikit-fda's clusterers score their training curves, whichever curves they are given.
    clusterer = steps_of(consensus.estimator)[-1]
    return hasattr(clusterer, "score") and not type(clusterer).__module__.startswith("skfda.")


class ConsensusClustering(ClusterMixin, MetaEstimatorMixin, GridTransformer):
    """Refit a clusterer on samples of the subjects, and keep the clusters that the fits agree on.

    One fit to real nights can change when a single night is left out. Here each fit labels all
    nights, the fits' clusters are matched to each other, and a night joins the cluster that gets
    most of its votes. There are as many clusters as most fits have, numbered from the largest.

    Parameters
    ----------
    estimator : clusterer
        Ours, scikit-learn's or scikit-fda's, or a pipeline that ends in one. Each fit gets its own
        ``random_state``. scikit-learn's clusterers get a grid's values, a row per night. One
        without ``predict`` votes only on the nights of its sample.
    n_resamples : int, default=50
        Number of fits, at most 10,000.
    subsample : float, default=0.8
        Share of the subjects in each fit, with all their nights. Every subject is drawn equally
        often, to within one.
    n_jobs : int, optional
        Fits made at once, on threads or on the joblib backend in use.
    verbose : int, default=0
        Show a progress bar over the fits.
    random_state : int or RandomState, optional
        Seeds the samples and the fits.

    Attributes
    ----------
    labels_ : ndarray of shape (n_nights,)
        Cluster of each training night; -1 if no fit gave it one, as for DBSCAN's noise.
    n_clusters_ : int
        Number of clusters.
    stability_ : ndarray of shape (n_clusters,)
        From 0 to 1: the Jaccard index of each cluster with its closest match in a fit, averaged
        over the fits [1]_. Nights that form no clusters often reach 0.8, so read it against
        :meth:`chance_stability`.
    aligned_ : FDataGrid
        The training curves; for a pipeline, the last curves in it. If the clusterer is a
        ``TwoStepDTWClustering``, they are aligned within these clusters, and otherwise unchanged.
    cluster_centers_ : FDataGrid
        The mean of those curves in each cluster.
    estimators_ : list of estimators
        The fits.

    References
    ----------
    .. [1] C. Hennig, "Cluster-wise assessment of cluster stability", 2007.

    Examples
    --------
    >>> from sklearn.cluster import KMeans
    >>> X = np.repeat([[0, 0, 1], [1, 0, 0]], [6, 4], axis=0)
    >>> consensus = ConsensusClustering(KMeans(2), random_state=0).fit(X)
    >>> consensus.labels_, consensus.stability_
    (array([0, 0, 0, 0, 0, 0, 1, 1, 1, 1]), array([1., 1.]))
    """

    _learned = (
        "estimators_",
        "labels_",
        "n_clusters_",
        "stability_",
        "cluster_centers_",
        "_matchings",
    )
    _of_nights = ("aligned_",)

    def __init__(
        self,
        estimator: BaseEstimator,
        n_resamples: int = 50,
        subsample: float = 0.8,
        *,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Seed = None,
    ) -> None:
        self.estimator = estimator
        self.n_resamples = n_resamples
        self.subsample = subsample
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def fit(self, X: Any, y: object = None, subjects: ArrayLike | None = None) -> Self:
        """Make the fits, and count their votes.

        Parameters
        ----------
        X : FDataGrid, array-like of shape (n_nights, n_points), or what the pipeline takes
        y : ignored
        subjects : array-like of shape (n_nights,), optional
            Whose night each is. By default it is read from the nights' names, and a night that
            names no subject is one of its own. A Series indexed by night is matched by name.

        Returns
        -------
        self : ConsensusClustering
        """
        if not hasattr(self.estimator, "fit_predict") or isinstance(self.estimator, type):
            raise ValueError(
                "estimator must be a clusterer such as TwoStepDTWClustering(3), or a pipeline that "
                f"ends in one; got {self.estimator!r}."
            )
        n_resamples = check_integer("n_resamples", self.n_resamples, at_least=2, at_most=MOST_FITS)
        share = check_number("subsample", self.subsample, above=0, at_most=1)
        data, rng = self._read(X, reset=True), check_random_state(self.random_state)
        people = checked_people(named_nights(X), subjects)
        samples = _draw_samples(people, share, n_resamples, rng)
        seen = samples | hasattr(self.estimator, "predict")
        if not seen.any(axis=0).all():
            raise ValueError(
                f"Some nights are in none of the {n_resamples} samples, and the estimator cannot "
                "predict them: raise n_resamples or subsample."
            )
        seeds = rng.randint(np.iinfo(np.int32).max, size=n_resamples).tolist()
        jobs = list(zip(samples, seeds, strict=True))
        fits = self._map(partial(_fit_sample, self.estimator, data), jobs, self.verbose)

        partitions = np.array([labels for _, labels in fits])
        if partitions.max() < 0:
            raise ValueError("No fit found a cluster: change the estimator's settings.")
        self.estimators_ = [estimator for estimator, _ in fits]
        self._matchings = match_clusters(partitions, partitions.max() + 1)
        self.labels_ = winners(vote_shares(partitions, self._matchings))
        self.n_clusters_ = int(self.labels_.max()) + 1
        self.stability_ = mean_jaccard(partitions, self.labels_, seen)
        self._has_mean_of_one_person = has_group_of_one_person(people, self.labels_) or any(
            has_group_of_one_person(people[sample], labels[sample])
            for labels, sample in zip(partitions, samples, strict=True)
        )
        self._keep_curves(data if isinstance(self.estimator, Pipeline) else X)
        return self

    @available_if(inner_has("predict"))
    def predict(self, X: Any) -> Ints:
        """Give each night the cluster that most fits vote for.

        Parameters
        ----------
        X : as in ``fit``

        Returns
        -------
        labels : ndarray of shape (n_nights,)
        """
        return winners(self.predict_proba(X))

    @available_if(inner_has("predict"))
    def predict_proba(self, X: Any) -> Floats:
        """Give the share of the fits that put each night in each cluster.

        Parameters
        ----------
        X : as in ``fit``

        Returns
        -------
        shares : ndarray of shape (n_nights, n_clusters)
            They say how firmly a night belongs, and are not calibrated probabilities.
        """
        return vote_shares(np.array(self._ask_fits(_predict, X)), self._matchings)

    @available_if(_gives_costs)
    def transform(self, X: Any) -> Any:
        """Give each night's cost in each cluster, averaged over the fits, as features for a model.

        Parameters
        ----------
        X : as in ``fit``

        Returns
        -------
        costs : ndarray of shape (n_nights, n_clusters)
            ``TwoStepDTWClustering.costs``, or the distances of scikit-learn's k-means. With any
            other clusterer, the consensus lacks this method.
        """
        fits = list(zip(self._ask_fits(_costs, X), self._matchings, strict=True))
        means = []
        for cluster in range(self.n_clusters_):  # a fit may match it with several clusters, or none
            matched = (costs[:, np.flatnonzero(matching == cluster)] for costs, matching in fits)
            means.append(np.mean([costs.min(axis=1) for costs in matched if costs.size], axis=0))
        return self._wrap_table(np.transpose(means), X)

    @available_if(_gives_costs)
    def fit_transform(self, X: Any, y: object = None, subjects: ArrayLike | None = None) -> Any:
        """Do ``fit(X).transform(X)``."""
        return self.fit(X, subjects=subjects).transform(X)

    @available_if(_can_score)
    def score(self, X: Any, y: object = None) -> float:
        """Average the fits' scores, so that a search can choose the clusterer's settings.

        Parameters
        ----------
        X : as in ``fit``
            Nights that took no part in ``fit``.
        y : ignored

        Returns
        -------
        score : float
            Higher is better.
        """
        check_is_fitted(self)
        if not isinstance(self.estimator, Pipeline):  # whose own steps would refuse
            refuse_newly_aligned(unwrap_any(X).record, self._fitted.record, self)
        return float(np.mean(self._ask_fits(_score, X)))

    def chance_stability(
        self, X: Any, *, n_draws: int = 5, subjects: ArrayLike | None = None
    ) -> Floats:
        """Find how stable clusters are among nights as varied as these, but of one population.

        Each draw makes a new cohort from one Gaussian, with the covariances that the curves have
        between and within people, and repeats the consensus on it. Clusters whose mean
        `stability_` does not exceed every draw's are only cuts through a continuum.

        Parameters
        ----------
        X : as in ``fit``
            The training nights. In a pipeline, the clusterer's input is drawn.
        n_draws : int, default=5
            Each takes about as long as ``fit``. Without clusters, the real nights beat all the
            draws about once in ``n_draws + 1`` times, or less often.
        subjects : array-like of shape (n_nights,), optional
            As in ``fit``.

        Returns
        -------
        stabilities : ndarray of shape (n_draws,)
            The mean `stability_` of each draw.
        """
        check_is_fitted(self)
        n_draws = check_integer("n_draws", n_draws, at_most=MOST_FITS // self.n_resamples)
        people = checked_people(named_nights(X), subjects)
        rng = check_random_state(self.random_state)
        again = clone(self).set_params(estimator=steps_of(self.estimator)[-1])
        stabilities = []
        with gathering_warnings():  # warnings would only concern the simulated nights
            given = _inputs_of_steps(self.estimators_[0], X)[-1]
            curves = unwrap(given, allow_uneven=True, min_points=1)
            for _ in range(n_draws):
                drawn = curves.like(draw_one_population(curves.values, people, rng)).wrap()
                stabilities.append(again.fit(drawn, subjects=people).stability_.mean())
        return np.array(stabilities)

    def _names_out(self, names_in: list[str] | None) -> Sequence[str]:
        return cost_names(self.n_clusters_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = get_tags(self.estimator).input_tags.allow_nan
        return tags

    def _read(self, X: Any, *, reset: bool) -> Any:
        """Check curves, and put them in the container that the clusterer takes."""
        if isinstance(self.estimator, Pipeline):
            return X
        allow_nan = get_tags(self).input_tags.allow_nan
        curves = unwrap(X, self, reset=reset, allow_nan=allow_nan, allow_uneven=True, min_points=1)
        if reset:
            self._fitted = curves.empty()
        check_states(curves, self._fitted)
        package = type(self.estimator).__module__
        if package.startswith(("sklearn.", "skfda.")):  # which do not bring curves to their grid
            curves = conform(curves, self._fitted)
        if package.startswith("skfda.") or (curves.is_grid and not package.startswith("sklearn.")):
            return curves.to_grid()
        return curves.values.reshape(len(curves), -1)

    def _ask_fits(self, question: Callable[[Any, Any], Any], X: Any) -> list[Any]:
        """List ``question(X, fit)`` for each of the fits."""
        check_is_fitted(self)
        return self._map(partial(question, self._read(X, reset=False)), self.estimators_)

    def _map(self, task: Callable[[Any], Any], items: list[Any], verbose: int = 0) -> list[Any]:
        """Run a task for each fit, and sum up the fits' warnings."""
        outcomes = map_tasks(
            partial(_with_warnings, task),
            items,
            n_jobs=self.n_jobs,
            portable=True,
            verbose=verbose,
            description="Fits",
        )
        _warn_once_per_category([warned for _, warned in outcomes])
        return [result for result, _ in outcomes]

    def _keep_curves(self, X: Any) -> None:
        with gathering_warnings():  # the fits have given the same ones
            curves = _curves_within_clusters(self.estimators_[0], X, self.labels_)
        clusters = range(self.n_clusters_)
        masked = np.ma.masked_invalid(curves.values)
        centres = np.stack(
            [masked[self.labels_ == c].mean(axis=0).filled(np.nan) for c in clusters]
        )
        names = tuple(f"cluster {c}" for c in clusters)
        self.aligned_ = curves.like(curves.values.copy()).to_grid()
        self.cluster_centers_ = curves.like(centres, names=names).to_grid()

    def _gives_someone_away(self) -> bool:
        return self._has_mean_of_one_person or 1 in np.bincount(self.labels_)


def _draw_samples(
    subjects: Ints, share: float, n_samples: int, rng: np.random.RandomState
) -> Bools:
    """Mark the nights of each sample. It takes the subjects drawn least so far, ties at random."""
    n_subjects = subjects.max() + 1
    if n_subjects < 2:
        raise ValueError(
            f"A consensus needs several subjects, but X has one (n_samples={len(subjects)}). To "
            "resample its nights, give subjects=numpy.arange(len(X))."
        )
    size = int(np.clip(round(share * n_subjects), 1, n_subjects - (share < 1)))
    drawn = np.zeros((n_samples, n_subjects), dtype=bool)
    for sample in drawn:
        sample[np.argsort(drawn.sum(axis=0) + rng.random_sample(n_subjects))[:size]] = True
    return drawn[:, subjects]


def _with_warnings(task: Callable[[Any], Any], item: Any) -> tuple[Any, list[Warning]]:
    with gathering_warnings() as warned:
        return task(item), warned


def _warn_once_per_category(warnings_of_fits: list[list[Warning]]) -> None:
    """Repeat the commonest warning of each category, with the number of fits that gave any."""
    for category in dict.fromkeys(type(w) for warned in warnings_of_fits for w in warned):
        by_fit = [{w.args[0]: w for w in own if type(w) is category} for own in warnings_of_fits]
        problem = Counter(problem for own in by_fit for problem in own).most_common(1)[0][0]
        example = next(own[problem] for own in by_fit if problem in own)
        fields = {name: field for name, field in vars(example).items() if name != "problem"}
        n_fits = sum(map(bool, by_fit))
        warn(f"{n_fits} of {len(by_fit)} fits warned, most often: {problem}", category, **fields)


def _fit_sample(estimator: Any, X: Any, job: tuple[Bools, int]) -> tuple[Any, Ints]:
    """Return a clone that is fitted to a sample, and all nights' labels: -1 where it gives none."""
    sample, seed = job
    estimator, nights = clone(estimator), np.flatnonzero(sample)
    seeded = [name for name in estimator.get_params() if name.split("__")[-1] == "random_state"]
    estimator.set_params(**dict.fromkeys(seeded, seed))
    try:
        if hasattr(estimator, "predict"):
            labels = estimator.fit(_safe_indexing(X, nights)).predict(X)
        else:
            labels = np.full(len(sample), -1)
            labels[nights] = _as_labels(estimator.fit_predict(_safe_indexing(X, nights)))
    except ValueError as error:
        error.add_note(f"This happened in a fit to {len(nights)} of the {len(sample)} nights.")
        raise
    return estimator, _as_labels(labels)


def _predict(X: Any, fitted: Any) -> Ints:
    return _as_labels(fitted.predict(X))


def _costs(X: Any, fitted: Any) -> Floats:
    clusterer = steps_of(fitted)[-1]
    costs = getattr(clusterer, "costs", clusterer.transform)
    return np.asarray(costs(_inputs_of_steps(fitted, X)[-1]))


def _score(X: Any, fitted: Any) -> float:
    return fitted.score(X)


def _inputs_of_steps(fitted: Any, X: Any) -> list[Any]:
    """List what each step of a pipeline is given. The last is the clusterer's input."""
    inputs = [X]
    for step in steps_of(fitted)[:-1]:
        inputs.append(step.transform(inputs[-1]))
    return inputs


def _as_labels(labels: ArrayLike) -> Ints:
    if np.ndim(labels) != 1:
        raise ValueError(
            f"The estimator must give each night one label, but gave the shape {np.shape(labels)}. "
            "For clusters of each state, use PerState(ConsensusClustering(...))."
        )
    return np.asarray(labels, dtype=np.int64)


def _curves_within_clusters(fitted: Any, X: Any, labels: Ints) -> Curves:
    """Return the last curves on the way to a fit's clusterer, aligned if the clusterer aligns."""
    inputs, clusterer = _inputs_of_steps(fitted, X), steps_of(fitted)[-1]
    if isinstance(clusterer, TwoStepDTWClustering):
        return clusterer._align_within(unwrap(inputs[-1]), labels)
    grids = [given for given in inputs if isinstance(given, FDataGrid)]
    return unwrap_any((grids or inputs)[-1])
