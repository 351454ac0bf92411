import numpy as np
import pytest
from scipy.signal import lfilter
from skfda import FDataGrid
from skfda.preprocessing.dim_reduction import FPCA
from sklearn.model_selection import GridSearchCV

from skl_sleep._utils.arrays import trapezoid_weights
from skl_sleep.smoothing import FPCASmoother
from skl_sleep.smoothing._splines import make_splines
from skl_sleep.smoothing._state_model import fit_state


def rms(values):
    return np.sqrt(np.mean(values**2))


def test_recovers_a_known_model_from_incomplete_curves(low_rank):
    X, truth, components, scores = low_rank()
    smoother = FPCASmoother().fit(X)

    assert smoother.n_components_.tolist() == [3]
    np.testing.assert_allclose(smoother.explained_variance_, [1, 0.5, 0.25], rtol=0.05)
    np.testing.assert_allclose(smoother.noise_variance_, 0.09, rtol=0.1)
    assert rms(smoother.mean_.data_matrix[0, :, 0] - truth.mean(axis=0)) < 0.05
    found = smoother.components_.data_matrix[:, :, 0]
    signs = np.sign(np.sum(found * components, axis=1))
    assert rms(signs[:, None] * found - components) < 0.07
    assert rms((smoother.transform(X) - truth)[np.isnan(X)]) < 0.12
    assert rms(signs * smoother.set_params(output="scores").transform(X) - scores) < 0.06


def test_complete_smooth_curves_give_the_components_of_scikit_fda(low_rank):
    X = FDataGrid(low_rank(noise=0, missing=0)[0], np.linspace(0, 600, 100))
    smoother, peer = FPCASmoother(3).fit(X), FPCA(3).fit(X)

    np.testing.assert_allclose(smoother.explained_variance_, peer.explained_variance_, rtol=0.01)
    ours, theirs = (abs(fit.components_.data_matrix) for fit in (smoother, peer))
    np.testing.assert_allclose(ours, theirs, atol=0.01 * theirs.max())
    shares = FPCASmoother(2).fit(X).explained_variance_ratio_
    np.testing.assert_allclose(shares, [4 / 7, 2 / 7], rtol=0.01)
    assert rms(smoother.transform(X).data_matrix - X.data_matrix) < 0.01


def test_ten_points_per_curve_are_enough_for_the_model_but_are_refused(low_rank):
    X, truth, _, _ = low_rank(n_curves=300, missing=0.88)
    model = fit_state(X, make_splines(100, 64), trapezoid_weights(100, 1 / 99), 3)
    assert rms(model.smooth(X) - truth) < 0.3
    with pytest.raises(ValueError, match="would be predicted"):
        FPCASmoother(3).fit(X)


def test_correlated_noise_counts_as_noise(low_rank):
    truth = low_rank(n_curves=100, n_points=800)[1]
    white = np.random.default_rng(1).normal(size=truth.shape)
    smoother = FPCASmoother().fit(truth + lfilter([0.6 * 0.5], [1, -0.8], white))
    np.testing.assert_allclose(smoother.noise_variance_, 0.25, rtol=0.15)
    assert smoother.n_components_[0] < 10  # of 64


def test_one_curve_is_smoothed_and_serves_for_others():
    t = np.linspace(0, 1, 900)
    truth = np.sin([30 * t, 40 * t + 1])
    X = truth + np.random.default_rng(0).normal(scale=0.5, size=truth.shape)
    errors = FPCASmoother().fit(X[:1]).transform(X) - truth
    assert max(map(rms, errors)) < 0.15


def test_a_state_absent_from_training_still_shows_in_a_new_night():
    bout = np.repeat([[0.0, 1, 0, 0, 0]], 100, axis=1)
    smoother = FPCASmoother().fit(0 * bout.repeat(5, axis=0))
    assert not smoother.explained_variance_.any()
    assert rms(smoother.transform(bout) - bout) < 0.1


def test_scores_rebuild_the_curves_of_each_coordinate(low_rank):
    first = low_rank(n_curves=40, missing=0)[0]
    second = np.outer(np.arange(40.0), np.linspace(1, 2, 100))
    names = [f"sub-{i}_ses-1" for i in range(40)]
    X = FDataGrid(
        np.dstack([first, second]), np.arange(100), sample_names=names, coordinate_names=["a", "b"]
    )
    smoother = FPCASmoother().fit(X).set_output(transform="pandas")
    curves = smoother.transform(X).data_matrix
    table = smoother.set_params(output="scores").transform(X)

    assert list(table.columns) == ["a_pc1", "a_pc2", "a_pc3", "b_pc1"]
    assert list(table.index) == names
    assert smoother.explained_variance_.shape == (3, 2)
    parts = [table.filter(like="a_").to_numpy(), np.pad(table[["b_pc1"]], [(0, 0), (0, 2)])]
    rebuilt = np.einsum("cnk,ktc->ntc", parts, smoother.components_.data_matrix)
    np.testing.assert_allclose(smoother.mean_.data_matrix + rebuilt, curves, atol=1e-9)


def test_a_search_on_the_score_finds_the_true_number_of_components(low_rank):
    search = GridSearchCV(FPCASmoother(), {"n_components": [1, 2, 3, 30]}, cv=3)
    assert search.fit(low_rank(n_curves=90)[0]).best_params_ == {"n_components": 3}
    assert -search.best_score_ == pytest.approx(0.09, rel=0.25)  # the noise cannot be predicted


@pytest.mark.parametrize(
    "options",
    [{"n_components": n} for n in (0, 1.5, 0.0, True, "all", 65)] + [{"output": "table"}],
)
def test_bad_options_are_named(low_rank, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        FPCASmoother(**options).fit(low_rank(n_curves=5)[0])
