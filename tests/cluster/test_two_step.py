import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skfda import FDataGrid
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score, rand_score
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.utils.estimator_checks import parametrize_with_checks

from skl_sleep import SMTWRegistration, TwoStepDTWClustering
from skl_sleep.cluster import _dtw_partition
from skl_sleep.cluster._selection import vote
from skl_sleep.datasets import make_warped_curves
from skl_sleep.exceptions import FitWarning
from skl_sleep.metrics import dtw_distances, l_criterion

TIME = np.linspace(0, 1, 101)
SHAPES = np.array([np.sin(np.pi * cycles * TIME) ** 2 for cycles in (2, 3, 4)])


@pytest.fixture(params=["template", "dtw"])
def model(request):
    return TwoStepDTWClustering(3, reassign=request.param, random_state=0)


@pytest.fixture(scope="module")
def shapes():
    return make_warped_curves(SHAPES, n_copies=(6, 9, 12), noise=0.05, random_state=0)


def draw(pool, seed, size):
    return np.random.default_rng(seed).choice(pool, size, replace=False)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@parametrize_with_checks([TwoStepDTWClustering(2, reassign=rule) for rule in ("template", "dtw")])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_shapes_separate_in_training_and_in_new_curves(model, shapes):
    X, y = shapes
    new, new_y = make_warped_curves(SHAPES, n_copies=4, noise=0.05, random_state=1)
    assert_array_equal(model.fit_predict(X), 2 - y)  # the largest cluster comes first
    assert_array_equal(model.predict(new), 2 - new_y)


@pytest.mark.parametrize("stage", ["N2", "N3", "REM"])
def test_heights_separate(real_templates, stage):
    indices = []
    for seed in range(5):
        heights = draw(real_templates[stage], seed, 1) * [[1], [0.5]]
        X, y = make_warped_curves(heights, n_copies=15, noise=0.05, random_state=seed)
        labels = TwoStepDTWClustering(2, random_state=0).fit_predict(X)
        indices.append(adjusted_rand_score(y, labels))
    assert np.mean(indices) > 0.95


def test_the_hard_simulation(real_templates):
    indices = []
    for seed, pool in enumerate(4 * list(real_templates.values())):
        *own, common = draw(pool, seed, 6)
        X, y = make_warped_curves((np.array(own) + common) / 2, random_state=seed)
        labels = TwoStepDTWClustering(5, random_state=0).fit_predict(X)
        indices.append(adjusted_rand_score(y, labels))
    assert np.mean(indices) >= 0.85


@pytest.mark.slow
def test_small_simulated_clusters_need_every_part_of_the_search():
    # The mean is 0.78. It is 0.73 without the second start, 0.71 without Hartigan's correction,
    # 0.74 without the amplitude, and 0.61 without all three.
    indices = []
    for seed in range(60):
        X, y = make_warped_curves(n_copies=4, noise=0.1, n_points=101, random_state=seed)
        labels = TwoStepDTWClustering(5, random_state=0).fit_predict(X)
        indices.append(adjusted_rand_score(y, labels))
    assert np.mean(indices) >= 0.76


def test_the_published_simulation(real_templates):
    pool, indices = np.vstack(list(real_templates.values())), []
    for seed in range(8):
        X, y = make_warped_curves(draw(pool, seed, 5), kind="published", random_state=seed)
        indices.append(rand_score(y, TwoStepDTWClustering(5, random_state=0).fit_predict(X)))
    assert np.mean(indices) >= 0.997


def test_real_curves_are_tighter_than_under_k_means_without_flat_warps(real_templates):
    ratios = []
    for X in (real_templates["N3"], real_templates["REM"]):
        for k in (3, 8):
            model = TwoStepDTWClustering(k, random_state=0).fit(X)
            plain = KMeans(k, n_init=10, random_state=0).fit_predict(X)
            ratios.append(model.inertia_ / l_criterion(X, plain))
            assert np.quantile(np.diff(model.warping_.data_matrix[:, :, 0]) * 200, 0.01) > 0.45
    assert np.mean(ratios) <= 0.5


def test_fitted_attributes_agree_with_each_other(model, shapes):
    X, _ = shapes
    aligned = model.fit_transform(X).data_matrix[:, :, 0]
    curves, warps = X.data_matrix[:, :, 0], model.warping_.data_matrix[:, :, 0]
    centres = np.array([aligned[model.labels_ == c].mean(axis=0) for c in range(3)])
    error = np.trapezoid((aligned - centres[model.labels_]) ** 2, TIME).mean()
    assert_allclose(aligned, [np.interp(h, TIME, x) for h, x in zip(warps, curves, strict=True)])
    assert_array_equal(aligned, model.transform(X).data_matrix[:, :, 0])
    assert_array_equal(model.predict(X), model.labels_)
    assert_allclose(model.cluster_centers_.data_matrix[:, :, 0], centres)
    assert_array_equal(model.labels_[model.medoid_indices_], [0, 1, 2])
    best = model.history_.loc[model.history_.objective.idxmin()]
    assert model.inertia_ == pytest.approx(error) == best.L
    assert_array_equal(best.labels, model.labels_)
    assert (len(model.history_), model.stop_reason_) == (model.n_iter_, "stable")


@pytest.mark.parametrize("cost", ["absolute", "squared"])
def test_without_registration_the_papers_rule_is_k_medoids(cost):
    X = np.random.default_rng(0).normal(size=(15, 21))
    options = {"registration": "passthrough", "reassign": "dtw", "radius": 0.1, "cost": cost}
    model = TwoStepDTWClustering(3, random_state=0, **options)
    assert_allclose(model.fit_transform(X), X, atol=1e-12)
    distances = dtw_distances(X, radius=0.1, cost=cost)
    assert_array_equal(model.labels_, distances[:, model.medoid_indices_].argmin(axis=1))
    for label, medoid in enumerate(model.medoid_indices_):
        totals = distances[:, model.labels_ == label].sum(axis=1)
        assert totals[medoid] == totals[model.labels_ == label].min()


def test_units_batches_and_threads_do_not_matter(model, shapes):
    X, _ = shapes
    aligned = model.fit_transform(X).data_matrix
    assert_array_equal(clone(model).set_params(n_jobs=2).fit_transform(X).data_matrix, aligned)
    assert_array_equal(model.transform(X[5:6]).data_matrix, aligned[5:6])
    rescaled = clone(model).fit_transform(FDataGrid(1e-4 * X.data_matrix, 7.5 * TIME))
    assert_allclose(1e4 * rescaled.data_matrix, aligned, atol=1e-8)


def test_coordinates_are_clustered_jointly(model, shapes):
    X, y = shapes
    both = FDataGrid(np.dstack([0 * X.data_matrix, X.data_matrix]), TIME)
    assert adjusted_rand_score(y, model.fit_predict(both)) == 1


def test_empty_nights_and_outliers_get_their_own_clusters(model):
    X = np.vstack([SHAPES[0] * [[0.95], [1], [1.05]], np.zeros((2, 101)), 5 * SHAPES[2]])
    assert_array_equal(model.fit_predict(X), [0, 0, 0, 1, 1, 2])


@pytest.mark.parametrize("curve", [SHAPES[0], 0 * TIME], ids=["duplicates", "zeros"])
def test_too_few_distinct_curves_leave_clusters_empty_and_warn(model, curve):
    with pytest.warns(ConvergenceWarning, match="Only 1 of 3 clusters"):
        model.fit(np.tile(curve, (9, 1)))
    assert model.inertia_ == pytest.approx(0)
    assert np.isfinite(model.cluster_centers_.data_matrix).all()


def test_one_curve_is_one_cluster(model):
    assert_allclose(model.set_params(n_clusters=1).fit_transform(SHAPES[:1]), SHAPES[:1], atol=1e-9)


def test_a_large_cohort_is_sampled_for_dtw(model, shapes, monkeypatch):
    shapes_seen, dtw_matrix = [], _dtw_partition.dtw_matrix

    def spy(*curves, **options):
        shapes_seen.append((distances := dtw_matrix(*curves, **options)).shape)
        return distances

    monkeypatch.setattr(_dtw_partition, "MAX_SAMPLE", 18)
    monkeypatch.setattr(_dtw_partition, "dtw_matrix", spy)
    assert adjusted_rand_score(shapes[1], model.fit_predict(shapes[0])) == 1
    assert max(columns for _, columns in shapes_seen) == 18


def test_running_out_of_rounds_warns():
    X = np.random.default_rng(0).normal(size=(60, 8))
    with pytest.warns(ConvergenceWarning, match="raise max_iter"):
        model = TwoStepDTWClustering(4, max_iter=1, random_state=0).fit(X)
    assert (model.n_iter_, model.stop_reason_) == (1, "max_iter")


def test_auto_finds_the_clusters_and_equals_asking_for_them():
    X, _ = make_warped_curves(SHAPES, kind="published", n_copies=9, random_state=0)
    auto = TwoStepDTWClustering("auto", random_state=0).fit(X)
    assert auto.n_clusters_ == 3
    assert list(auto.selection_.index) == list(range(1, 14))
    assert auto.selection_.L[3] == TwoStepDTWClustering(3, random_state=0).fit(X).inertia_


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"amplitude": 0.4, "noise": 0.02},
        {"strength": 0, "noise": 0.2, "correlation": 0.95},
        {"kind": "published"},
    ],
)
def test_auto_answers_one_for_one_population(options):
    X, _ = make_warped_curves(SHAPES[:1], n_copies=30, random_state=0, **options)
    auto = TwoStepDTWClustering("auto", random_state=0).fit(X)
    assert (auto.n_clusters_, auto.labels_.max()) == (1, 0)
    assert auto.inertia_ == auto.selection_.L[1] == TwoStepDTWClustering(1).fit(X).inertia_
    assert auto.selection_.by_vote.idxmax() > 1


def test_auto_tells_two_heights_from_a_range_of_heights():
    def n_clusters(heights):
        return TwoStepDTWClustering("auto").fit(np.outer(heights, SHAPES[0])).n_clusters_

    assert n_clusters(np.linspace(0.5, 1, 16)) == 1
    assert n_clusters([*np.linspace(0.5, 0.53, 8), *np.linspace(0.97, 1, 8)]) == 2


def test_costs_are_features(model, shapes):
    X = shapes[0].copy(sample_names=[f"sub-{i}" for i in range(27)])
    table = model.set_params(output="costs").set_output(transform="pandas").fit_transform(X)
    assert list(table) == ["cost_0", "cost_1", "cost_2"]
    assert list(table.index) == list(X.sample_names)
    assert_array_equal(table, model.costs(X))
    assert_array_equal(table.to_numpy().argmin(axis=1), model.labels_)


def test_auto_warns_of_a_cluster_of_one():
    X, _ = make_warped_curves(SHAPES[:2], n_copies=7, noise=0.02, random_state=0)
    X = np.vstack([X.data_matrix[:, :, 0], 5 * SHAPES[2]])
    with pytest.warns(FitWarning, match="chose 3, with a single night in 1 of"):
        TwoStepDTWClustering("auto", random_state=0).fit(X)


def test_the_papers_rule_numbers_its_final_clusters_by_size():
    for seed in range(12):
        X = np.random.default_rng(seed).normal(size=(20, 12))
        model = TwoStepDTWClustering(4, reassign="dtw", random_state=0).fit(X)
        assert (np.diff(np.bincount(model.labels_)) <= 0).all()
        assert_array_equal(model.predict(X), model.labels_)
        assert_array_equal(model.labels_[model.medoid_indices_], np.arange(4))


def test_costs_without_alignment_match_their_definition():
    X = np.repeat([SHAPES[0], 3 * SHAPES[1]], [3, 2], axis=0)
    model = TwoStepDTWClustering(2, registration="passthrough", random_state=0).fit(X)
    new, a = SHAPES * [[1.1], [1], [2]], np.linspace(0.85, 1.15, 3001)[:, None]
    expected = [
        [np.trapezoid((x - a * mu) ** 2 + (a - 1) ** 2 * mu**2 / 3, TIME).min() for mu in X[[0, 3]]]
        for x in new
    ]
    assert_allclose(model.costs(new), np.divide(expected, X.var()), rtol=1e-5)
    model.set_params(reassign="dtw").fit(X)
    assert_allclose(model.costs(new), dtw_distances(new, X[[0, 3]], radius=0.2))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("templates", "count"),
    [(SHAPES[:1], 1), (SHAPES[0] * [[1], [0.5]], 2), (SHAPES, 3)],
    ids=["one shape", "two heights", "three shapes"],
)
def test_a_grid_search_counts_the_clusters(templates, count):
    X, _ = make_warped_curves(templates, n_copies=16, random_state=0)
    folds = KFold(2, shuffle=True, random_state=0)
    grid = {"n_clusters": [1, 2, 3, 4]}
    search = GridSearchCV(TwoStepDTWClustering(random_state=0), grid, cv=folds, refit=False)
    assert search.fit(X).best_params_["n_clusters"] == count


@pytest.mark.parametrize(("bend", "best_silhouette", "chosen"), [(5, 2, 5), (3, 8, 8), (3, 3, 3)])
def test_the_vote(bend, best_silhouette, chosen):
    counts = np.arange(2, 21)  # of 50 curves, so the rule of thumb says 5
    errors = np.interp(counts, [2, bend, 20], [1, 0.1, 0])
    winner, table = vote(50, errors, -np.abs(counts - best_silhouette))
    assert winner == table.by_vote.idxmax() == chosen


@pytest.mark.slow
@pytest.mark.parametrize(("strength", "large"), [(0.2, False), (0, True)])
def test_a_grid_search_tells_warps_from_none(strength, large):
    X, _ = make_warped_curves(SHAPES, n_copies=12, strength=strength, random_state=0)
    grid = {"registration__penalty": [0.1, 1, 10, 100]}
    search = GridSearchCV(TwoStepDTWClustering(3, random_state=0), grid, cv=3).fit(X)
    assert (search.best_estimator_.registration.penalty >= 10) == large


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_clusters": 4}, "n_clusters=4 must be at most"),
        ({"n_clusters": "auto"}, "at least 4 curves"),
        ({"n_clusters": 2.5}, "n_clusters"),
        ({"registration": "smtw"}, "registration must be"),
        ({"registration": SMTWRegistration(-1)}, "penalty"),
        ({"radius": 40}, "radius"),
        ({"cost": "l2"}, "cost"),
        ({"reassign": None}, "reassign"),
        ({"max_iter": 0}, "max_iter"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        TwoStepDTWClustering(2).set_params(**options).fit(SHAPES)
