import numpy as np
import pytest
from skfda import FDataGrid

from skl_sleep.datasets import make_warped_curves

KINDS = ["hard", "known_warps", "published", "thesis"]
TIME = np.linspace(0, 1, 201)


def rows(grid):
    return grid.data_matrix[:, :, 0]


@pytest.mark.parametrize("kind", KINDS)
def test_a_curve_composed_with_its_warp_is_its_template(kind):
    X, y, truth = make_warped_curves(
        kind=kind, noise=0, n_points=2001, return_truth=True, random_state=0
    )
    grid, warps = X.grid_points[0], rows(truth.warping)
    aligned = [np.interp(warp, grid, curve) for warp, curve in zip(warps, rows(X), strict=True)]
    expected = truth.amplitudes[:, None] * rows(truth.templates)[y]
    np.testing.assert_allclose(aligned, expected, atol=2e-3)  # linear interpolation, twice
    assert np.abs(rows(X) - expected).max() > 0.2
    assert (np.diff(warps) > 0).all()
    assert (warps[:, [0, -1]] == grid[[0, -1]]).all()


@pytest.mark.parametrize(
    ("kind", "sizes"),
    [
        ("hard", [10, 10, 20, 20, 30]),
        ("known_warps", [20]),
        ("published", [10, 10, 20, 20, 30]),
        ("thesis", [10, 10, 10, 20, 20]),
    ],
)
def test_cluster_sizes(kind, sizes):
    X, y = make_warped_curves(kind=kind, random_state=0)
    assert np.bincount(y).tolist() == sizes
    assert X.data_matrix.shape == (sum(sizes), 201, 1)


def test_smooth_warps_have_the_stated_log_slopes():
    X, _ = make_warped_curves([TIME], n_copies=1000, noise=0, amplitude=0, random_state=0)
    middles = (TIME[1:] + TIME[:-1]) / 2
    cosines = np.cos(np.pi * np.outer(middles, np.arange(1, 7)))
    weights = np.log(np.diff(rows(X))) @ cosines / 100
    expected = [*(0.15 / np.sqrt([1, 2, 3, 4])), 0, 0]
    np.testing.assert_allclose(weights.std(axis=0), expected, rtol=0.08, atol=1e-4)


def test_noise_and_amplitudes_of_the_hard_simulation():
    X, _, truth = make_warped_curves(
        [np.ones(201)], n_copies=900, return_truth=True, random_state=0
    )
    noise = rows(X) - truth.amplitudes[:, None]
    assert noise.std() == pytest.approx(0.15, rel=0.01)
    assert np.mean(noise[:, 1:] * noise[:, :-1]) / noise.var() == pytest.approx(0.3, abs=0.01)
    assert np.log(truth.amplitudes).std() == pytest.approx(0.1, rel=0.08)


@pytest.mark.parametrize(("kind", "share_inverted"), [("published", 0.5), ("thesis", 0)])
def test_exponential_warps_lie_between_the_identity_and_the_exponential(kind, share_inverted):
    X, _ = make_warped_curves([TIME], kind=kind, n_copies=400, amplitude=0, random_state=0)
    middles = rows(X)[:, 100]
    assert np.mean(middles > 0.5) == pytest.approx(share_inverted, abs=0.07)
    assert middles.min() == pytest.approx(np.expm1(0.5) / np.expm1(1), abs=0.003)


def test_analytic_templates_at_points_worked_from_the_thesis():
    *_, truth = make_warped_curves(kind="thesis", return_truth=True, random_state=0)
    values = rows(truth.templates)[range(5), [140, 160, 160, 100, 30]]
    np.testing.assert_allclose(values, [1.1561, 0.9211, 0.9381, 1.5958, 3.9894], atol=1e-3)


def test_a_grid_of_templates_keeps_its_interval_and_states():
    values = np.random.default_rng(0).random((2, 4, 3))
    templates = FDataGrid(values, [60, 120, 180, 240], coordinate_names=["W", "N3", "REM"])
    X, y = make_warped_curves(templates, kind="published", n_copies=[1, 2], strength=0)
    assert X.coordinate_names == ("W", "N3", "REM")
    np.testing.assert_array_equal(X.grid_points[0], [60, 120, 180, 240])
    np.testing.assert_allclose(X.data_matrix, values[y])


def test_a_simulation_too_large_for_memory_is_refused():
    with pytest.raises(MemoryError, match="n_copies"):
        make_warped_curves(n_copies=10**12)


def test_a_seed_fixes_the_warps_whatever_the_noise():
    first, quiet, other = (
        make_warped_curves(noise=noise, return_truth=True, random_state=seed)[2].warping
        for seed, noise in [(1, 0.1), (1, 0), (2, 0.1)]
    )
    np.testing.assert_array_equal(rows(first), rows(quiet))
    assert not np.allclose(rows(first), rows(other))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "easy"}, "kind must be"),
        ({"templates": np.ones((3, 9))}, "n_copies .* 3 templates"),
        ({"templates": [[0, np.nan]]}, "NaN"),
        ({"n_copies": [3, 0]}, "n_copies"),
        ({"n_copies": []}, "n_copies"),
        ({"noise": -1}, "noise"),
        ({"kind": "published", "strength": 1.5}, "strength"),
        ({"n_points": 1}, "n_points"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        make_warped_curves(**options)
