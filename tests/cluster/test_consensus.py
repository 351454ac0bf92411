import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from skfda import FDataGrid
from skfda.ml.clustering import KMeans as FunctionalKMeans
from sklearn.base import BaseEstimator, ClusterMixin, clone
from sklearn.cluster import DBSCAN, AgglomerativeClustering, Birch, KMeans
from sklearn.compose import make_column_transformer
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from skl_sleep import (
    ConsensusClustering,
    FPCASmoother,
    PerState,
    StageCurves,
    TwoStepDTWClustering,
    plot,
)
from skl_sleep.cluster import sham_curves
from skl_sleep.cluster._chance import draw_one_population
from skl_sleep.cluster._votes import match_clusters, mean_jaccard, vote_shares
from skl_sleep.datasets import make_recordings, make_warped_curves
from skl_sleep.metrics import l_criterion

TIME = np.linspace(0, 1, 61)
SHAPES = np.array([np.sin(np.pi * cycles * TIME) ** 2 for cycles in (1, 2, 3)])


def consensus(estimator, n_resamples=5, **options):
    return ConsensusClustering(estimator, n_resamples, random_state=0, **options)


@pytest.fixture(scope="module")
def shapes():
    return make_warped_curves(SHAPES, n_copies=(6, 9, 12), noise=0.05, strength=0.1, random_state=0)


@parametrize_with_checks([ConsensusClustering(KMeans(2), 3)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.slow
@pytest.mark.parametrize(
    "estimator",
    [
        TwoStepDTWClustering(3),
        KMeans(3, n_init=5),
        FunctionalKMeans(n_clusters=3, n_init=5),
        make_pipeline(FPCASmoother(3, output="scores"), GaussianMixture(3, n_init=3)),
    ],
    ids=lambda estimator: type(estimator).__module__,
)
@pytest.mark.parametrize("plain", [False, True])
def test_any_clusterer_finds_the_shapes(estimator, shapes, plain):
    X, y = shapes
    X = X.data_matrix[:, :, 0] if plain else X
    model = consensus(estimator).fit(X)
    assert_array_equal(model.labels_, 2 - y)  # the largest cluster comes first
    assert_array_equal(model.predict(X[4:8]), model.labels_[4:8])
    assert_allclose(model.predict_proba(X).sum(axis=1), 1)
    assert model.stability_.min() > 0.9


def test_clusterers_that_cannot_predict_vote_on_their_samples(shapes):
    X, y = shapes
    model = consensus(AgglomerativeClustering(3)).fit(X)
    assert_array_equal(model.labels_, 2 - y)
    assert not hasattr(model, "predict")
    with_outlier = np.repeat([[0, 0], [1, 1], [9, 9]], [9, 8, 1], axis=0)
    labels = consensus(DBSCAN(min_samples=3)).fit_predict(with_outlier)
    assert_array_equal(labels, [0] * 9 + [1] * 8 + [-1])


def test_votes_and_stability_worked_by_hand():
    partitions = np.array([[1, 1, 1, 0, 0], [0, 0, 0, 1, 1], [0, 0, 1, 1, 1], [2, 2, 0, 1, 1]])
    shares = vote_shares(partitions, match_clusters(partitions, 3))
    assert_allclose(shares[:, 0], [1, 1, 0.75, 0, 0])
    stability = mean_jaccard(partitions, shares.argmax(axis=1), np.ones((4, 5), dtype=bool))
    assert_allclose(stability, [(1 + 1 + 2 / 3 + 2 / 3) / 4, (1 + 1 + 2 / 3 + 1) / 4])


def test_any_votes_give_clusters_that_have_members_and_fall_in_size():
    rng = np.random.default_rng(0)
    for _ in range(100):
        partitions = rng.integers(0, rng.integers(1, 6), size=(rng.integers(2, 5), 7))
        shares = vote_shares(partitions, match_clusters(partitions, partitions.max() + 1))
        sizes = np.bincount(shares[shares.any(axis=1)].argmax(axis=1), minlength=shares.shape[1])
        assert sizes.min() > 0
        assert (np.diff(sizes) <= 0).all()


class Spy(ClusterMixin, BaseEstimator):
    def __init__(self, random_state=None):
        self.random_state = random_state

    def fit(self, X, y=None):
        self.names_, self.labels_ = X.sample_names, np.zeros(len(X), dtype=int)
        return self


@pytest.mark.parametrize("by_name", [True, False])
def test_whole_subjects_are_drawn_equally_often_and_each_fit_is_seeded(by_name):
    subjects = np.repeat(np.arange(10), [1, 2, 3, 1, 2, 3, 1, 2, 3, 1])
    names = [f"sub-{s}_ses-{i}" if by_name else f"night {i}" for i, s in enumerate(subjects)]
    X = FDataGrid(np.zeros((19, 3)), sample_names=names)
    model = consensus(Spy(random_state=1), 10).fit(X, subjects=None if by_name else subjects)
    drawn = np.array([np.isin(names, fit.names_) for fit in model.estimators_])
    for sample in drawn:
        assert len(set(subjects[sample])) == 8
        assert not set(subjects[sample]) & set(subjects[~sample])
    assert_array_equal(drawn.sum(axis=0), 8)
    assert len({fit.random_state for fit in model.estimators_}) == 10


def test_subjects_are_read_from_a_column_of_nights_beside_covariates():
    nights = make_recordings(5, 2, channels=None, random_state=0)
    table = pd.DataFrame({"age": np.arange(10.0), "night": nights})
    scores = make_pipeline(StageCurves(["N3"]), FPCASmoother(1, step=600, output="scores"))
    columns = make_column_transformer((scores, "night"), (StandardScaler(), ["age"]))
    model = consensus(make_pipeline(columns, KMeans(2)), subsample=0.2).fit(table)
    means = [fit[0].named_transformers_["standardscaler"].mean_[0] for fit in model.estimators_]
    assert sorted(means) == [0.5, 2.5, 4.5, 6.5, 8.5]


def test_strangers_with_one_name_are_refused(shapes):
    X = shapes[0].copy(sample_names=[f"sub-{i % 20}_ses-1" for i in range(27)])
    with pytest.raises(ValueError, match="same name"):
        consensus(KMeans(2)).fit(X)


@pytest.mark.slow
def test_threads_and_processes_do_not_matter():
    X = np.random.default_rng(0).normal(size=(30, 8))
    model = consensus(KMeans(3), 6)
    shares = model.fit(X).predict_proba(X)
    assert np.mean(shares.max(axis=1) < 1) > 0
    assert_array_equal(clone(model).set_params(n_jobs=2).fit(X).predict_proba(X), shares)
    with parallel_config("loky", n_jobs=2):
        assert_array_equal(clone(model).fit(X).predict_proba(X), shares)


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_the_fits_warn_once(n_jobs):
    with pytest.warns(ConvergenceWarning, match="5 of 5 fits.*Only 1 of 2 clusters") as caught:
        model = consensus(TwoStepDTWClustering(2), n_jobs=n_jobs).fit(np.tile(SHAPES[0], (6, 1)))
    assert (len(caught), model.n_clusters_) == (1, 1)


def test_curves_are_aligned_within_the_consensus(shapes):
    X, y = shapes
    model = consensus(TwoStepDTWClustering(3), 2).fit(X)
    assert l_criterion(model.aligned_, y) < 0.7 * l_criterion(X, y)
    largest = model.aligned_.data_matrix[y == 2].mean(axis=0)
    assert_allclose(model.cluster_centers_.data_matrix[0], largest)
    assert consensus(KMeans(3)).fit(X).aligned_.equals(X)


@pytest.mark.slow
@pytest.mark.parametrize("inside", [False, True])
def test_pipelines_from_nights_can_be_drawn(inside):
    nights = make_recordings(6, 2, channels=None, random_state=0)
    steps = [StageCurves(["N3", "REM"]), FPCASmoother(step=600)]
    if inside:
        model = consensus(make_pipeline(*steps, TwoStepDTWClustering(2)), 2)
    else:
        model = make_pipeline(*steps, PerState(consensus(TwoStepDTWClustering(2), 2)))
    labels = model.fit_predict(nights)
    assert_array_equal(model.predict(nights), labels)
    first = labels if inside else labels[:, 0]
    stability = (model if inside else model[-1].estimators_[0]).stability_[0]
    title = f"Cluster 0 (n = {np.sum(first == 0)} nights)\nstability {stability:.2f}"
    assert plot.clusters(model)[0].get_title() == title


@pytest.mark.slow
def test_the_published_simulation_is_stable_and_its_sham_is_not():
    X, y = make_warped_curves(kind="published", n_copies=6, n_points=61, random_state=0)
    real, sham = (
        consensus(TwoStepDTWClustering(5), 8).fit(Z) for Z in (X, sham_curves(X, random_state=0))
    )
    assert adjusted_rand_score(y, real.labels_) == 1
    assert real.stability_.min() > 0.9
    assert sham.stability_.mean() < 0.75


@pytest.mark.parametrize(
    ("options", "subjects", "message"),
    [
        ({"estimator": FPCASmoother()}, None, "must be a clusterer"),
        ({"estimator": PerState(TwoStepDTWClustering(1))}, None, r"use PerState\(Consensus"),
        ({"estimator": DBSCAN(1e-9)}, None, "No fit found a cluster"),
        ({"estimator": DBSCAN(), "subsample": 0.1}, None, "in none of the 5 samples"),
        ({"n_resamples": 1}, None, "n_resamples"),
        ({"subsample": 80}, None, "subsample"),
        ({}, [1] * 27, "several subjects"),
        ({}, [1, 2], "one label for each"),
        ({}, [None, *range(26)], "subjects is missing"),
    ],
)
def test_bad_input_is_refused(shapes, options, subjects, message):
    with pytest.raises(ValueError, match=message):
        consensus(KMeans(2)).set_params(**options).fit(shapes[0], subjects=subjects)


def test_costs_and_score_are_the_means_of_the_fits(shapes):
    X, rows = shapes[0], shapes[0].data_matrix[:, :, 0]
    whole = consensus(KMeans(3, n_init=10), subsample=1).fit(rows)
    centres = whole.cluster_centers_.data_matrix[:, :, 0]
    distances = np.linalg.norm(rows[:, None] - centres, axis=2)
    assert_allclose(whole.transform(rows), distances)
    assert whole.score(rows) == pytest.approx(-np.square(distances.min(axis=1)).sum())

    steps = make_pipeline("passthrough", TwoStepDTWClustering(3))
    model = consensus(steps, 3).set_output(transform="pandas")
    costs = model.fit_transform(X)
    assert list(costs) == ["cost_0", "cost_1", "cost_2"]
    assert_array_equal(costs.to_numpy().argmin(axis=1), model.labels_)
    for estimator in DBSCAN(), Birch(), FunctionalKMeans():
        assert not hasattr(consensus(estimator), "transform")
        assert not hasattr(consensus(estimator), "score")


def test_one_population_has_the_cohorts_covariances():
    rng, people = np.random.RandomState(0), np.repeat(np.arange(30), 2)
    values = (rng.normal(size=(30, 2))[people] + rng.normal(size=(60, 2)) * [0.2, 2])[:, :, None]
    draws = np.array([draw_one_population(values, people, rng) for _ in range(400)])[..., 0]
    rows = values[:, :, 0]
    assert_allclose(np.cov(draws.reshape(-1, 2).T), np.cov(rows.T, ddof=0), rtol=0.05, atol=0.03)
    assert_allclose(draws.mean(axis=(0, 1)), rows.mean(axis=0), atol=0.05)


def test_only_separate_clusters_beat_their_chance_level():
    rng = np.random.default_rng(0)
    continuum = rng.normal(size=(60, 6))
    separate = continuum + 8 * np.eye(6)[np.arange(60) % 3]
    model = consensus(make_pipeline(StandardScaler(with_std=False), KMeans(3, n_init=3)), 10)
    chance = model.fit(continuum).chance_stability(continuum)
    assert chance.shape == (5,)
    assert 0.5 < model.stability_.mean() < chance.max()
    assert model.fit(separate).stability_.mean() > model.chance_stability(separate).max()
