"""Where a night's states sum to 1, its smoothed states do."""

import pickle

import numpy as np
import pytest
from scipy.optimize import minimize
from skfda import FDataGrid
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skl_sleep import (
    FPCASmoother,
    NightStretcher,
    PerState,
    PositiveSplineSmoother,
    load_model,
    save_model,
)
from skl_sleep.smoothing._probabilities import without_excess

both = pytest.mark.parametrize("Smoother", [FPCASmoother, PositiveSplineSmoother])


@pytest.fixture
def X():
    """Six nights of four stages. One has a hole, and one ends early."""
    values = np.eye(4)[np.random.default_rng(0).integers(4, size=(6, 40)).repeat(5, axis=1)]
    values[0, 50:70] = values[1, 150:] = np.nan
    return FDataGrid(values, 30.0 * np.arange(200), coordinate_names=["W", "N2", "N3", "REM"])


def assert_whole(curves):
    assert curves.data_matrix.min() >= 0
    np.testing.assert_allclose(curves.data_matrix.sum(axis=2), 1, atol=1e-12)


def each_state_alone(Smoother, X):
    return np.dstack([Smoother().fit_transform(state).data_matrix for state in X.coordinates])


@both
def test_curves_and_their_mean_sum_to_one(Smoother, X):
    smoother = Smoother().fit(X)
    assert np.ptp(each_state_alone(Smoother, X).sum(axis=2)) > 0.1
    assert_whole(smoother.transform(X))
    assert_whole(smoother.mean_)


def test_scores_turn_back_into_the_same_curves(X):
    smoother = FPCASmoother(output="scores").fit(X)
    curves = smoother.inverse_transform(smoother.transform(X))
    assert_whole(curves)
    np.testing.assert_allclose(
        curves.data_matrix, FPCASmoother().fit_transform(X).data_matrix, atol=1e-9
    )


@both
def test_some_of_the_states_are_left_as_they_are(Smoother, X):
    some = X.coordinates[:3]
    smooth = Smoother().fit_transform(some).data_matrix
    np.testing.assert_allclose(smooth, each_state_alone(Smoother, some), atol=1e-9)


@both
def test_each_night_is_judged_alone(Smoother, X):
    values = np.random.default_rng(0).dirichlet(np.ones(4), size=(3, 200))
    values[1], values[2] = values[1].round(2), 0.97 * values[2]  # rounded; a rare state left out
    smooth = Smoother().fit(X).transform(FDataGrid(values, X.grid_points))
    assert_whole(smooth[:2])
    assert smooth.data_matrix[2].sum(axis=1).mean() == pytest.approx(0.97, abs=0.01)


@both
def test_sum_to_one_divides_and_needs_all_the_states(Smoother, X):
    free = each_state_alone(Smoother, X)
    whole = Smoother(sum_to_one=True).fit_transform(X).data_matrix
    np.testing.assert_allclose(whole, free / free.sum(axis=2, keepdims=True), atol=1e-9)
    with pytest.raises(ValueError, match="sum_to_one=True needs states that sum to 1"):
        Smoother(sum_to_one=True).fit(X.coordinates[:3])


@both
def test_states_that_are_smoothed_apart_sum_to_one_too(Smoother, X):
    assert_whole(PerState(Smoother()).fit_transform(X))
    assert_whole(PerState(make_pipeline(make_pipeline(Smoother()))).fit_transform(X))
    assert_whole(PerState(make_pipeline(NightStretcher(), Smoother())).fit(X).transform(X))
    halve = FunctionTransformer(lambda curves: curves / 2)
    halved = PerState(make_pipeline(halve, Smoother())).fit_transform(X)
    assert halved.data_matrix.sum(axis=2).mean() == pytest.approx(0.5, abs=0.05)


@both
@pytest.mark.parametrize("n_states", [4, 3])
def test_a_smoother_of_an_earlier_version_is_corrected(Smoother, X, n_states, tmp_path):
    X = X.coordinates[:n_states]
    new, old = Smoother().fit(X), Smoother().fit(X)
    old.mean_.data_matrix = old._means.T[None]
    del old._means, old._sums_to_one
    save_model(old, tmp_path / "old.json")
    for loaded in (pickle.loads(pickle.dumps(old)), load_model(tmp_path / "old.json")):
        np.testing.assert_array_equal(loaded.mean_.data_matrix, new.mean_.data_matrix)
        np.testing.assert_array_equal(loaded.transform(X).data_matrix, new.transform(X).data_matrix)


def test_an_excess_is_removed_as_a_general_solver_does():
    points = np.random.default_rng(0).random((5, 20)) ** 3
    at_most_one = {"type": "ineq", "fun": lambda x: 1 - x.sum()}
    for point, found in zip(points.T, without_excess(points).T, strict=True):
        nearest = minimize(
            lambda x, point=point: np.sum((x - point) ** 2),
            np.zeros(5),
            bounds=[(0, None)] * 5,
            constraints=at_most_one,
            tol=1e-12,
        )
        np.testing.assert_allclose(found, nearest.x, atol=1e-6)


@both
def test_a_skipped_step_after_the_smoother_keeps_the_sum(Smoother, X):
    smooth = PerState(make_pipeline(Smoother(), "passthrough")).fit_transform(X)
    np.testing.assert_allclose(smooth.data_matrix.sum(axis=2), 1)
