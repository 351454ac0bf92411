"""EM against scikit-learn, against its definition written out, and against known truth."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

from skl_sleep.psm import ProbabilisticSleepModel
from skl_sleep.psm._kernels import _exp
from skl_sleep.psm._mixture import Densities, Mixture, em_step, make_batches
from skl_sleep.psm._windows import Windows

unconverged = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def naive_joint(mixture, windows):
    gaussians = zip(mixture.means, mixture.covariances, strict=True)
    joint = np.column_stack([multivariate_normal(*g).logpdf(windows.features) for g in gaussians])
    for row, stage, spindle in zip(joint, windows.stages, windows.spindles, strict=True):
        row += np.log(mixture.weights)
        if stage >= 0:
            row += np.log(mixture.stages[:, stage])
        if spindle >= 0:
            row += np.log(mixture.spindles[:, spindle])
    total = logsumexp(joint, axis=1)
    return np.exp(joint - total[:, None]), total


def test_exp_matches_the_c_library():
    x = -np.geomspace(1e-12, 200, 2000)
    np.testing.assert_allclose([_exp(value) for value in x], np.exp(x), rtol=1e-13)
    assert _exp(0.0) == 1
    assert 0 < _exp(-np.inf) < 1e-80


@pytest.mark.parametrize(("n", "k", "d"), [(300, 1, 1), (257, 4, 2), (9000, 7, 5), (512, 5, 17)])
def test_a_step_with_partial_scoring_matches_its_definition(n, k, d):
    rng = np.random.default_rng(0)
    codes = [rng.integers(-1, classes, n, dtype=np.int8) for classes in (5, 4)]
    windows = Windows(rng.normal(size=(n, d)), *codes)
    roots = rng.normal(size=(k, d, 3 * d))
    mixture = Mixture(
        rng.dirichlet([5] * k),
        rng.normal(size=(k, d)) / 3,
        roots @ roots.mT / (3 * d),
        rng.dirichlet([1] * 5, k),
        rng.dirichlet([1] * 4, k),
    )
    shares, totals = naive_joint(mixture, windows)

    posteriors, log_likelihoods = Densities(mixture).posteriors(windows)
    np.testing.assert_allclose(posteriors, shares, atol=1e-12)
    np.testing.assert_allclose(log_likelihoods, totals, rtol=1e-12)

    new, mean = em_step(mixture, make_batches(windows), reg_covar=0, n_jobs=None)
    assert mean == pytest.approx(totals.mean(), rel=1e-12)
    np.testing.assert_allclose(new.weights, shares.mean(axis=0))
    for z, share in enumerate(shares.T):
        np.testing.assert_allclose(new.means[z], np.average(windows.features, 0, share))
        expected = np.cov(windows.features.T, aweights=share, bias=True)
        np.testing.assert_allclose(new.covariances[z], expected, atol=1e-10)
        for table, code in zip((new.stages, new.spindles), codes, strict=True):
            counts = np.bincount(code[code >= 0], share[code >= 0])
            np.testing.assert_allclose(table[z], counts / counts.sum(), atol=1e-6)


@pytest.mark.slow
@unconverged
@pytest.mark.parametrize("offset", [0, 1e5])
@pytest.mark.parametrize("tol", [0, 1e-3])
def test_without_scoring_it_is_gaussian_mixture(offset, tol):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 4)) @ rng.normal(size=(4, 4)) + 3 * rng.integers(2, size=(3000, 4))
    X += offset
    start = np.full(6, 1 / 6), X[:6], np.tile(np.eye(4), (6, 1, 1))
    ours = ProbabilisticSleepModel(6, init=start, max_iter=40, tol=tol).fit(X)
    near_zero = X - offset  # Far from zero, the peer's own rounding errors reach 1e-8.
    peer = GaussianMixture(
        6,
        weights_init=start[0],
        means_init=near_zero[:6],
        precisions_init=start[2],
        max_iter=40,
        tol=tol,
    ).fit(near_zero)

    mine, theirs = np.argsort(ours.weights_), np.argsort(peer.weights_)
    assert ours.n_iter_ == peer.n_iter_
    for name, shift in ("weights_", 0), ("means_", offset), ("covariances_", 0):
        found, expected = getattr(ours, name)[mine], getattr(peer, name)[theirs] + shift
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)
    np.testing.assert_allclose(
        ours.transform(X)[:, mine], peer.predict_proba(near_zero)[:, theirs], atol=1e-7
    )
    assert ours.score(X) == pytest.approx(peer.score(near_zero), abs=1e-9)
    weights = rng.random(len(X))
    expected = np.average(peer.score_samples(near_zero), weights=weights)
    assert ours.score(X, sample_weight=weights) == pytest.approx(expected, abs=1e-9)


@unconverged
@pytest.mark.parametrize("unscored_nights", [0, 2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_the_likelihood_never_falls(grid, unscored_nights, seed):
    values = grid.data_matrix.copy()
    values[:unscored_nights, :, 3:] = np.nan
    X = grid.copy(data_matrix=values)
    model = ProbabilisticSleepModel(9, method="em", max_iter=60, tol=0, random_state=seed).fit(X)
    assert model.n_iter_ == 60
    assert np.diff([*model.log_likelihoods_, model.score(X)]).min() > -1e-9
    assert model.score(X) == pytest.approx(model.log_likelihoods_[-1], abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_known_microstates_are_found_in_order(grid, true_means, seed):
    model = ProbabilisticSleepModel(6, random_state=seed).fit(grid)
    order = [0, 1, 2, 3, 4, 5] if model.means_[3, 2] > 3 else [0, 1, 2, 4, 3, 5]
    np.testing.assert_allclose(model.means_[order], true_means, atol=0.25)
    np.testing.assert_allclose(model.stage_probabilities_, np.eye(5)[[0, 4, 1, 2, 2, 3]], atol=0.01)
    spindles = model.spindle_probabilities_[order, 3]
    np.testing.assert_allclose(spindles, [0.05, 0.05, 0.05, 0.8, 0.05, 0.05], atol=0.05)


@pytest.mark.parametrize("seed", range(5))
def test_clusters_far_apart_along_one_of_many_features_are_found(seed):
    rng = np.random.default_rng(seed)
    labels = rng.integers(4, size=2000)
    X = rng.normal(size=(2000, 10))
    X[:, 0] += 15 * labels
    found = ProbabilisticSleepModel(4, random_state=seed).fit_transform(X).argmax(axis=1)
    assert adjusted_rand_score(labels, found) > 0.99


def test_unscored_nights_still_train_the_model(grid):
    values = grid.data_matrix.copy()
    values[1:, :, 3:] = np.nan
    values[1:, :, :3] += 0.6
    partly = ProbabilisticSleepModel(6, random_state=0).fit(grid.copy(data_matrix=values))
    assert partly.means_[0].mean() == pytest.approx(0.6 * 300 / 400, abs=0.1)
    assert partly.stage_probabilities_[0, 0] > 0.99


def test_more_starts_keep_the_likeliest():
    X = np.random.default_rng(0).random((400, 2))
    rng = np.random.RandomState(0)
    ends = [
        ProbabilisticSleepModel(7, method="em", random_state=rng).fit(X).log_likelihoods_[-1]
        for _ in range(4)
    ]
    best = ProbabilisticSleepModel(7, n_init=4, random_state=0).fit(X)
    assert best.log_likelihoods_[-1] == max(ends) > min(ends)


def test_a_sample_of_windows_comes_from_all_nights(draw_grid):
    X = draw_grid([[0] * 3000, [5] * 1000])
    model = ProbabilisticSleepModel(2, max_windows=401, random_state=0).fit(X)
    np.testing.assert_allclose(model.weights_, [0.75, 0.25], atol=0.06)
    np.testing.assert_allclose(401 * model.weights_, np.round(401 * model.weights_), atol=1e-3)


@pytest.mark.parametrize("temporal", [False, True])
def test_threads_change_nothing(draw_grid, temporal):
    X = draw_grid(np.random.default_rng(0).integers(6, size=(3, 9000)))
    model = ProbabilisticSleepModel(6, temporal=temporal, random_state=0)
    one, two = (model.set_params(n_jobs=n).fit_transform(X).data_matrix for n in (1, 2))
    np.testing.assert_array_equal(one, two)


def test_a_fit_that_does_not_converge_warns(grid):
    with pytest.warns(ConvergenceWarning, match="max_iter=1"):
        assert not ProbabilisticSleepModel(6, max_iter=1).fit(grid).converged_


@pytest.mark.filterwarnings("ignore:Some microstates collapsed")
@pytest.mark.parametrize("spoil", ["constant", "collinear", "outlier", "duplicates", "huge", "few"])
def test_degenerate_features_give_probabilities(spoil):
    X = np.random.default_rng(0).normal(size=(300, 3))
    X = {
        "constant": X * [1, 1, 0] + 7,
        "collinear": 1e6 * X[:, [0, 0, 1]],
        "outlier": np.vstack([X, [1e12, -1e12, 1e12]]),
        "duplicates": np.vstack([np.repeat(X[:1], 20_000, axis=0), X[:5]]),
        "huge": 1e25 * X,
        "few": X[:5],
    }[spoil]
    posteriors = ProbabilisticSleepModel(5, random_state=0).fit_transform(X)
    np.testing.assert_allclose(posteriors.sum(axis=1), 1, atol=1e-6)
