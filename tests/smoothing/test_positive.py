import numpy as np
import pytest
from scipy.optimize import minimize
from skfda.representation.basis import BSplineBasis
from sklearn.exceptions import ConvergenceWarning

from skl_sleep.smoothing import PositiveSplineSmoother, _positive


def peer_basis(n_points, size):
    return BSplineBasis(n_basis=size)(np.linspace(0, 1, n_points))[:, :, 0].T


def bouts(n_curves=6):
    return (np.random.default_rng(0).random((n_curves, 30)) < 0.2).repeat(20, axis=1).astype(float)


def test_gives_back_the_exponential_of_a_spline():
    rng = np.random.default_rng(0)
    truth = np.exp(rng.normal(scale=0.5, size=(5, 20)) @ peer_basis(400, 20).T)
    X = truth.copy()
    X[:, 100:103] = X[:, 5:-5:7] = np.nan
    # The penalty pulls most at the two ends, which have the fewest points per coefficient.
    np.testing.assert_allclose(PositiveSplineSmoother().fit_transform(X), truth, rtol=0.03)


def test_newton_reaches_the_minimum_of_a_general_optimiser():
    basis, curve = peer_basis(600, 8), bouts()[0] + 0.01
    weights = np.random.default_rng(0).uniform(0, 0.03, 600)

    def loss(coefficients):
        spline = basis @ coefficients
        return weights @ (np.exp(spline) - curve * spline) + 5e-4 * sum(np.diff(coefficients) ** 2)

    ours = _positive.fit_log_spline(curve[None], weights[None], basis)[0]
    np.testing.assert_allclose(ours, minimize(loss, np.zeros(8), tol=1e-9).x, atol=1e-3)


def test_bouts_stay_positive_and_keep_their_area():
    X = 30 * bouts()
    smooth = PositiveSplineSmoother().fit_transform(X)
    assert smooth.min() > 0
    np.testing.assert_allclose(smooth.mean(axis=1), X.mean(axis=1), rtol=1e-5)


def test_a_shorter_night_returns_to_the_mean_curve():
    X = np.tile(np.linspace(1, 2, 300), (4, 1))
    short = np.where(np.arange(300) < 150, 10.0, np.nan)
    smooth = PositiveSplineSmoother().fit(X).transform([short])[0]
    np.testing.assert_allclose(smooth[:100], 10, rtol=0.05)
    np.testing.assert_allclose(smooth[-50:], X[0, -50:], rtol=0.05)


def test_noise_below_zero_is_accepted_but_negative_curves_are_not():
    X = bouts() + np.random.default_rng(0).normal(scale=0.05, size=(6, 600))
    assert PositiveSplineSmoother().fit_transform(X).min() > 0
    with pytest.raises(ValueError, match="Use FPCASmoother"):
        PositiveSplineSmoother().fit(X - 0.5)


@pytest.mark.parametrize("n_basis", [0, 2.5, 501])
def test_bad_n_basis_is_named(n_basis):
    with pytest.raises(ValueError, match="n_basis"):
        PositiveSplineSmoother(n_basis).fit(bouts())


def test_an_unfinished_fit_warns(monkeypatch):
    monkeypatch.setattr(_positive, "_MAX_ITER", 1)
    with pytest.warns(ConvergenceWarning):
        PositiveSplineSmoother().fit_transform(bouts())
