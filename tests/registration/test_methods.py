"""The contract that every registration method keeps."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter1d
from skfda import FDataGrid
from skfda.preprocessing.registration import FisherRaoElasticRegistration
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import rand_score
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import parametrize_with_checks

from skl_sleep import FPCASmoother
from skl_sleep.cluster import TwoStepDTWClustering
from skl_sleep.datasets import make_warped_curves
from skl_sleep.registration import ElasticRegistration, PairwiseRegistration, SMTWRegistration

TIME = np.linspace(0, 1, 201)


@pytest.fixture(
    params=[
        SMTWRegistration(),
        ElasticRegistration(),
        PairwiseRegistration(),
        PairwiseRegistration(keep=0.3),
    ],
    ids=repr,
)
def method(request):
    return clone(request.param)


@pytest.fixture(scope="module")
def real_pool(real_templates):
    return np.vstack(list(real_templates.values()))


def known_warps(seed=0, pool=None, **options):
    template = None if pool is None else np.random.default_rng(seed).choice(pool, 1)
    X, _, truth = make_warped_curves(
        template, kind="known_warps", return_truth=True, random_state=seed, **options
    )
    return X.data_matrix[:, :, 0], truth.warping.data_matrix[:, :, 0] / X.grid_points[0][-1]


def warps_of(method, X):
    return method.fit(X).warping_.data_matrix[:, :, 0]


def error_removed(found, true):
    time = np.linspace(0, 1, true.shape[1])
    found, true = ([np.interp(time, h.mean(axis=0), row) for row in h] for h in (found, true))
    return 1 - np.linalg.norm(np.subtract(found, true)) / np.linalg.norm(true - time)


@parametrize_with_checks(
    [SMTWRegistration(), ElasticRegistration(), PairwiseRegistration(max_references=3)]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_known_warps_are_recovered(method):
    X, true = known_warps(pool=[np.sin(5 * np.pi * TIME) + TIME], noise=0, strength=0.1)
    found = warps_of(method, X)
    assert error_removed(found, true) > (0.9 if getattr(method, "keep", 1) == 1 else 0.3)
    assert np.abs(found.mean(axis=0) - TIME).max() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(("strength", "max_shift", "share"), [(0.2, 0.15, 0.75), (0.4, 0.3, 0.5)])
def test_smtw_recovers_known_warps_of_real_curves(real_pool, strength, max_shift, share):
    sets = [known_warps(seed, real_pool, strength=strength) for seed in range(60)]
    smtw = SMTWRegistration(max_shift=max_shift)
    assert np.median([error_removed(warps_of(smtw, X), true) for X, true in sets]) >= share


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.1])
def test_elastic_recovers_warps_as_well_as_scikit_fda(real_pool, noise):
    ours, theirs = [], []
    for seed in range(8):  # small sets, as scikit-fda is slow
        X, true = known_warps(seed, real_pool, noise=noise, n_copies=10, n_points=101)
        peer = FisherRaoElasticRegistration()
        peer.fit_transform(FDataGrid(X, TIME[::2]))
        theirs.append(error_removed(peer.warping_.data_matrix[:, :, 0], true))
        ours.append(error_removed(warps_of(ElasticRegistration(max_shift=0.3), X), true))
    assert np.mean(ours) >= np.mean(theirs)


@pytest.mark.parametrize("max_shift", [0.001, 0.03, 1])
@pytest.mark.parametrize("n_points", [3, 40, 1000])
def test_warps_are_valid_and_give_the_output(method, max_shift, n_points):
    X = np.random.default_rng(0).normal(size=(6, n_points))
    time = np.linspace(0, 1, n_points)
    aligned = method.set_params(penalty=0, max_shift=max_shift).fit_transform(X)
    warps = method.warping_.data_matrix[:, :, 0]
    least_slope = 0.05 if isinstance(method, SMTWRegistration) else 0.25
    assert_array_equal(warps[:, [0, -1]], [[0, 1]] * 6)
    assert (np.diff(warps) * (n_points - 1)).min() > least_slope - 1e-9
    assert np.abs(warps - time).max() <= max_shift + 1e-12
    assert_allclose(
        aligned, [np.interp(h, time, x) for h, x in zip(warps, X, strict=True)], atol=1e-9
    )


@pytest.mark.parametrize("penalty", [1e6, 1e300])
def test_a_huge_penalty_gives_the_identity(method, penalty):
    warps = warps_of(method.set_params(penalty=penalty), known_warps()[0])
    assert_allclose(warps - TIME, 0, atol=10 / penalty + 1e-12)


def test_warps_as_output_say_how_late_each_night_is(method):
    late = np.array([[-0.05], [0], [0.05]])
    names = [f"sub-{i}_ses-1" for i in range(3)]
    X = FDataGrid(
        np.exp(-(((TIME - 0.5 - late) / 0.1) ** 2)), 60 + 20000 * TIME, sample_names=names
    )
    shifts = method.set_params(output="warps").fit_transform(X)
    assert_allclose(shifts.data_matrix[[0, 2], 100, 0], [-1000, 1000], atol=400)
    assert_allclose(
        shifts.data_matrix[:, :, 0],
        method.warping_.data_matrix[:, :, 0] - X.grid_points[0],
        atol=1e-8,
    )
    assert method.transform(X).equals(shifts)
    assert list(shifts.sample_names) == names
    assert list(shifts.coordinate_names) == list(method.get_feature_names_out()) == ["shift"]
    assert_allclose(
        method.fit_transform(X.data_matrix[:, :, 0]), shifts.data_matrix[:, :, 0] / 20000, atol=1e-9
    )


def test_the_score_sees_level(method):
    X = known_warps(noise=0.02)[0]
    method.fit(X[:12])
    assert method.score(X[12:]) > max(method.score(scale * X[12:]) for scale in (0, 0.3, 2))


def test_real_deep_sleep_is_better_predicted_with_some_alignment(edfx_stages):
    stages = np.array([night[:780] for night in edfx_stages.values() if len(night) >= 780])
    X = FPCASmoother(step=150).fit_transform(FDataGrid(1.0 * (stages == 3), 30 * np.arange(780)))
    train, test = X[: len(X) // 2], X[len(X) // 2 :]
    plain_mean = np.square(test.data_matrix - train.data_matrix.mean(axis=0)).mean()
    aligned, unaligned = (SMTWRegistration(p).fit(train).score(test) for p in (1, 1e6))
    assert aligned > max(unaligned, -plain_mean / train.data_matrix.var())


def test_curves_with_nothing_to_align_keep_the_identity(method):
    X = known_warps()[0]
    for curves in (X[:1], X[[0, 0, 0]], np.zeros((3, 201)), np.ones((3, 201)) * [[1], [2], [3]]):
        assert_allclose(warps_of(method, curves) - TIME, 0, atol=1e-12)
        assert_allclose(method.template_.data_matrix[0, :, 0], curves.mean(axis=0), atol=1e-9)


def test_constant_curves_are_left_alone(method):
    X = known_warps()[0]
    warps = warps_of(method, np.vstack([0 * TIME, 0 * TIME + 0.5, X]))
    assert_allclose(warps[:2] - TIME, 0, atol=1e-12)
    assert np.abs(warps[2:] - TIME).max() > 0.02


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("scale", [1e-6, 37.0])
def test_units_do_not_matter(method, noise, scale):
    X = known_warps(noise=noise)[0]
    X[X < 0.05] = 0  # flat stretches, where many paths tie
    in_seconds = warps_of(method, FDataGrid(scale * X, 60 + 23400 * TIME))
    assert_allclose((in_seconds - 60) / 23400, warps_of(method, X), atol=1e-9)


def test_batches_threads_and_pickling_do_not_matter(method):
    X = known_warps(n_copies=35)[0]
    aligned = method.fit_transform(X)
    assert_array_equal(clone(method).set_params(n_jobs=2).fit_transform(X), aligned)
    assert_array_equal(pickle.loads(pickle.dumps(method)).transform(X[17:18]), aligned[17:18])


def test_coordinates_share_one_warp(method):
    X, _ = known_warps(n_copies=8)
    alone = warps_of(method, X)
    assert_allclose(warps_of(method, FDataGrid(np.dstack([0 * X, X]), TIME)), alone, atol=1e-9)


def test_masked_points_are_not_read(method):
    X = known_warps()[0][:, :, None]
    mask = 1.0 * (np.abs(TIME - 0.4) > 0.1)
    template = method.fit(X[:, :, 0])._template
    spoilt = np.where(mask[:, None], X, 100)
    assert_array_equal(*(method._find_warps(template, x, mask).warps for x in (X, spoilt)))


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [1e-3, 2], ids=["raw", "smoothed"])
@pytest.mark.parametrize(
    "method", [SMTWRegistration(), ElasticRegistration(), PairwiseRegistration()], ids=repr
)
def test_a_grid_search_finds_a_good_penalty(real_pool, method, sigma):
    penalties = [0.1, 1, 10, 1000]
    search = GridSearchCV(method, {"penalty": penalties}, cv=2, refit=False)
    regrets, without_warps = [], []
    for seed in range(9):  # a mean: one set whose curves hold little timing can lose 0.5
        X, true = known_warps(seed, real_pool)
        X = gaussian_filter1d(X, sigma, mode="nearest")
        fits = [warps_of(clone(method).set_params(penalty=p), X) for p in penalties]
        removed = [error_removed(found, true) for found in fits]
        regrets.append(max(removed) - removed[search.fit(X).best_index_])
    for seed in range(3):
        X = gaussian_filter1d(known_warps(seed, real_pool, strength=0)[0], sigma)
        without_warps.append(search.fit(X).best_params_["penalty"])
    assert np.mean(regrets) < 0.1
    assert min(without_warps) >= 10


@pytest.mark.slow
def test_two_step_with_elastic_solves_the_published_simulation(real_pool):
    model = TwoStepDTWClustering(5, registration=ElasticRegistration(), random_state=0)
    indices = []
    for seed in range(8):
        chosen = np.random.default_rng(seed).choice(real_pool, 5, replace=False)
        X, truth = make_warped_curves(chosen, kind="published", random_state=seed)
        indices.append(rand_score(truth, model.fit_predict(X)))
    assert np.mean(indices) >= 0.997


@pytest.mark.parametrize("reassign", ["template", "dtw"])
def test_the_clusterer_takes_single_and_flat_curves(method, reassign):
    X = np.vstack([known_warps(n_copies=6, noise=0)[0], np.zeros((2, 201)), 3 * np.cos(40 * TIME)])
    model = TwoStepDTWClustering(3, registration=method, reassign=reassign, random_state=0)
    assert rand_score(model.fit_predict(X), [0] * 6 + [1, 1, 2]) == 1
    assert np.isfinite(model.score(X))


def test_the_karcher_mean_says_why_it_stopped():
    X = known_warps()[0]
    assert ElasticRegistration(tol=0).fit(X).converged_
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        stopped = ElasticRegistration(max_iter=2).fit(X)
    assert (stopped.n_iter_, stopped.converged_) == (2, False)


def test_rising_curves_are_all_warps_of_one_line():
    # Their SRSFs differ in height only, so this rests on the factor sqrt(h').
    X = TIME + np.array([[-0.15], [0], [0.15]]) * np.sin(np.pi * TIME)
    elastic = ElasticRegistration(penalty=0, tol=1e-5)
    assert np.ptp(elastic.fit_transform(X), axis=0).max() < 0.03
    squared_norm = np.mean(elastic._template.srsf**2) * elastic._template.variance
    assert squared_norm == pytest.approx(1, abs=0.005)  # the total rise


def test_the_karcher_mean_has_the_mean_timing_not_the_commonest():
    X = np.exp(-(((TIME - np.array([[0.35], [0.35], [0.35], [0.55]])) / 0.05) ** 2))
    assert_allclose(TIME[ElasticRegistration().fit_transform(X).argmax(axis=1)], 0.4, atol=0.01)


def test_the_penalty_acts_on_the_karcher_mean():
    X = known_warps(noise=0)[0]
    stiff, free = (ElasticRegistration(penalty=p).fit(X).template_.data_matrix for p in (1e6, 0))
    plain_mean = X.mean(axis=0)[:, None]
    assert np.std(stiff - plain_mean) < 0.3 * np.std(free - plain_mean)


def test_truncation_aligns_each_shape_to_its_own_kind():
    shapes = np.exp(-(((TIME - np.array([[0.42], [0.58]])) / 0.05) ** 2)) * [[1], [3]]
    X = np.repeat(shapes, 5, axis=0)
    assert_allclose(PairwiseRegistration(keep=0.5).fit_transform(X), X, atol=1e-9)
    assert np.ptp(PairwiseRegistration().fit_transform(X).argmax(axis=1)) < 16  # from 32


def test_a_sample_of_references_serves_in_any_order():
    X, true = known_warps(n_copies=60)
    sampled = warps_of(PairwiseRegistration(max_references=20), X)
    assert_allclose(warps_of(PairwiseRegistration(max_references=20), X[::-1])[::-1], sampled)
    assert (
        error_removed(sampled, true)
        > error_removed(warps_of(PairwiseRegistration(), X), true) - 0.1
    )


@pytest.mark.parametrize(
    ("method", "name"),
    [
        (SMTWRegistration(max_shift=2), "max_shift"),
        (SMTWRegistration(n_components=0), "n_components"),
        (SMTWRegistration(output="shifts"), "output"),
        (ElasticRegistration(penalty=-1), "penalty"),
        (ElasticRegistration(max_iter=0), "max_iter"),
        (ElasticRegistration(tol=np.nan), "tol"),
        (PairwiseRegistration(keep=0), "keep"),
        (PairwiseRegistration(keep=10), "keep"),
        (PairwiseRegistration(max_references=0), "max_references"),
    ],
)
def test_bad_settings_are_refused(method, name):
    with pytest.raises(ValueError, match=name):
        method.fit(np.eye(3))
