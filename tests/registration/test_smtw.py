import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime, minimize
from sklearn.exceptions import ConvergenceWarning

from skl_sleep import SMTWRegistration
from skl_sleep.datasets import make_warped_curves
from skl_sleep.registration._mean import aligned_mean
from skl_sleep.registration._path_kernels import project_best_paths
from skl_sleep.registration._smtw import solve
from skl_sleep.registration._smtw_components import spline_basis
from skl_sleep.registration._smtw_kernels import WarpProblem

TIME = np.linspace(0, 1, 61)
TEMPLATE = np.column_stack([1 + np.sin(7 * TIME), np.cos(11 * TIME) ** 2])


def naive_objective(scores, curve, problem):
    warp = TIME + scores @ problem.basis
    inverse = np.interp(TIME, warp, TIME)
    shape = np.column_stack([np.interp(inverse, TIME, state) for state in problem.template.T])
    weights = problem.weights[:, None]
    amplitude = (weights * curve * shape).sum() / (weights * shape**2).sum()
    slopes = np.diff(warp) / np.diff(TIME)
    error = (weights * (curve - amplitude * shape) ** 2).sum()
    return error + problem.penalty * np.mean((1 / slopes - 1) ** 2)


@pytest.fixture
def case():
    rng = np.random.default_rng(0)
    weights = rng.uniform(0, 2, 61) * (rng.random(61) > 0.2) / 61
    problem = WarpProblem(TEMPLATE, spline_basis(61, 5), weights, 0.3, 0.5, 1e-4)
    times = TIME + 0.06 * np.sin(2 * np.pi * TIME)
    curve = np.column_stack([np.interp(times, TIME, state) for state in TEMPLATE.T])
    return problem, 1.3 * curve + rng.normal(0, 0.05, (61, 2)), rng.normal(0, 0.05, 5)


def test_objective_and_gradient_match_the_naive_twin(case):
    problem, curve, scores = case
    fits = solve(problem, curve[None], scores[None], n_steps=0)
    assert fits.objectives[0] == pytest.approx(naive_objective(scores, curve, problem), rel=1e-10)
    slope = approx_fprime(scores, naive_objective, 1e-8, curve, problem)
    assert_allclose(2 * fits.gradients[0], slope, atol=1e-5)


def test_the_fit_is_as_good_as_a_general_optimiser(case):
    problem, curve, _ = case
    best = minimize(naive_objective, np.zeros(5), (curve, problem), method="Powell")
    assert solve(problem, curve[None]).objectives[0] <= best.fun * 1.001


def test_an_impossible_start_is_drawn_back(case):
    problem, curve, _ = case
    warp = solve(problem, curve[None], np.full((1, 5), 50.0), n_steps=0).warps[0]
    assert np.diff(warp).min() * 60 >= 0.05


@pytest.mark.parametrize("seed", range(5))
def test_the_coarse_path_is_the_best_of_all_paths(seed):
    rng = np.random.default_rng(seed)
    curve, template, tolls = rng.random(5), rng.random(17), rng.random(15) / 50
    curve *= np.linalg.norm(template[::4]) / np.linalg.norm(curve)
    inner = np.stack(np.meshgrid(*[np.arange(1, 16)] * 3), axis=-1).reshape(-1, 3)
    paths = np.pad(inner, [(0, 0), (1, 1)], constant_values=[(0, 0), (0, 16)])
    paths = paths[(np.diff(paths) > 0).all(axis=1) & (abs(paths - 4 * np.arange(5)) <= 5).all(1)]
    costs = ((template[paths] - curve) ** 2).sum(axis=1) + tolls[np.diff(paths)].sum(axis=1)
    nodes = np.linspace(0, 1, 5)
    padded = np.pad(template, 5)[None]
    shifts = project_best_paths(curve[None, :, None], np.ones(5), padded, 5, tolls, np.eye(5))
    assert_allclose(shifts[0], np.interp(nodes, paths[costs.argmin()] / 16, nodes) - nodes)


@pytest.mark.parametrize(("n_points", "n_splines"), [(3, 8), (4, 8), (9, 8), (200, 1), (200, 12)])
def test_splines_keep_the_ends_and_have_orthonormal_slopes(n_points, n_splines):
    basis = spline_basis(n_points, n_splines)
    slopes = np.diff(basis) * (n_points - 1)
    assert not basis[:, [0, -1]].any()
    assert_allclose(slopes @ slopes.T / (n_points - 1), np.eye(len(basis)), atol=1e-9)


def test_the_template_keeps_signal_and_sheds_noise():
    same, ones = np.tile(TIME, (10, 1)), np.ones(10)
    assert_allclose(aligned_mean(np.tile(TEMPLATE, (10, 1, 1)), same, ones), TEMPLATE, atol=1e-12)
    noisy = TEMPLATE + np.random.default_rng(0).normal(0, 0.3, (10, 61, 2))
    error = np.std(aligned_mean(noisy, same, ones) - TEMPLATE)
    assert error < 0.7 * np.std(noisy.mean(axis=0) - TEMPLATE)


def test_a_long_template_keeps_fast_waves_that_its_curves_share():
    time, noise = np.linspace(0, 1, 1500), np.random.default_rng(0).normal(0, 0.3, (10, 1500, 1))
    same, ones = np.tile(time, (10, 1)), np.ones(10)
    slow, fast = (np.sin(2 * np.pi * cycles * time)[:, None] for cycles in (3, 300))
    assert np.std(aligned_mean(slow + noise, same, ones) - slow) < 0.3 * noise.mean(axis=0).std()
    assert np.std(aligned_mean(fast + noise, same, ones) - fast) < 1.01 * noise.mean(axis=0).std()


@pytest.mark.parametrize("n_components", [1, 3])
def test_warps_are_made_of_the_shared_components(n_components):
    X, _ = make_warped_curves([np.sin(14 * TIME)], kind="known_warps", random_state=0)
    smtw = SMTWRegistration(n_components=n_components).fit(X)
    shifts = smtw.warping_.data_matrix[:, :, 0] - TIME
    components = smtw.components_.data_matrix[:, :, 0]
    scores = np.linalg.lstsq(components.T, shifts.T)[0].T
    assert components.shape == (n_components, 61)
    assert_allclose(scores @ components, shifts, atol=1e-10)
    assert (np.diff(scores.var(axis=0)) < 0).all()


def test_the_component_is_learned_from_the_curves():
    true = np.sin(3 * np.pi * TIME) * TIME
    warps = TIME + np.linspace(-0.05, 0.05, 15)[:, None] * true
    X = np.array([np.sin(14 * np.interp(TIME, warp, TIME)) for warp in warps])
    found = SMTWRegistration(0.01, n_components=1).fit(X).components_.data_matrix[0, :, 0]
    assert abs(np.corrcoef(found, true)[0, 1]) > 0.99


def test_heights_do_not_move_the_warps_and_the_template_has_the_mean_height():
    X = np.array([[0.2], [1], [4.8]]) * (1 + np.sin(14 * TIME))
    smtw = SMTWRegistration().fit(X)
    assert_allclose(smtw.warping_.data_matrix[:, :, 0] - TIME, 0, atol=1e-3)
    assert_allclose(smtw.template_.data_matrix[0, :, 0], X.mean(axis=0), atol=0.02)


def test_transform_leaves_the_fitted_warps_alone():
    X, _ = make_warped_curves(kind="known_warps", random_state=0)
    smtw = SMTWRegistration().fit(X[:12])
    before = smtw.warping_.data_matrix.copy()
    assert len(smtw.compute_warping(X[12:])) == len(smtw.transform(X[12:])) == 8
    assert_allclose(smtw.warping_.data_matrix, before)
    assert_allclose(smtw.compute_warping(X[:12]).data_matrix, before)


def test_running_out_of_rounds_warns():
    X, _ = make_warped_curves(kind="known_warps", random_state=0)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        smtw = SMTWRegistration(max_iter=1).fit(X)
    assert (smtw.n_iter_, smtw.converged_) == (1, False)


def test_an_offset_is_borne_until_rounding_would_decide():
    X, _ = make_warped_curves(kind="known_warps", random_state=0)
    near, far = (SMTWRegistration().fit_transform(X + offset) - offset for offset in (1e2, 1e4))
    assert np.abs((near - far).data_matrix).mean() < 0.005
    with pytest.raises(ValueError, match="subtract the offset"):
        SMTWRegistration().fit(X + 1e8)
