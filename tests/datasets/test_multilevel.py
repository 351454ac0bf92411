import numpy as np
import pytest

from skl_sleep.datasets import make_multilevel_curves


def rows(grid):
    return grid.data_matrix[:, :, 0]


def test_curves_are_the_sum_of_their_true_parts():
    X, truth = make_multilevel_curves(n_visits=[3, 1, 2] * 20, return_truth=True, random_state=0)
    owners = truth.subjects.astype(int) - 1
    profiles = rows(truth.mean) + truth.between_scores @ rows(truth.between_components)
    nights = truth.within_scores @ rows(truth.within_components)
    noise = rows(X) - profiles[owners] - rows(truth.visit_effects)[truth.visits - 1] - nights
    np.testing.assert_allclose(rows(truth.subject_profiles), profiles)
    assert np.mean(noise**2) == pytest.approx(truth.noise_variance, rel=0.04)


def test_components_are_orthonormal_within_a_level_but_not_across():
    _, truth = make_multilevel_curves(n_points=1001, return_truth=True)
    both = np.concatenate([rows(truth.between_components), rows(truth.within_components)])
    products = np.trapezoid(both[:, None] * both, dx=0.001)
    np.testing.assert_allclose(products[:3, :3], np.eye(3), atol=1e-4)
    np.testing.assert_allclose(products[3:, 3:], np.eye(2), atol=1e-4)
    assert np.abs(products[:3, 3:]).max() > 0.5


@pytest.mark.parametrize(("design", "effect"), [("ordered", 0.5), ("unordered", 0)])
def test_sample_moments_show_the_variances_and_the_visit_effect(design, effect):
    X, truth = make_multilevel_curves(3000, design=design, return_truth=True, random_state=0)
    first, second = (rows(X)[visit::2] for visit in (0, 1))
    assert np.mean(first[:, 0] - second[:, 0]) == pytest.approx(effect, abs=0.1)
    first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    assert np.mean(first * second) == pytest.approx(1.75, rel=0.06)
    assert np.mean(first * second) / np.mean(first**2) == pytest.approx(truth.icc, abs=0.02)


def test_unordered_nights_are_named_by_run():
    X = make_multilevel_curves(n_visits=[2, 10], design="unordered")
    assert X.sample_names[1:3] == ("sub-01_run-2", "sub-02_run-1")
    assert len(X) == 12


def test_a_simulation_too_large_for_memory_is_refused():
    with pytest.raises(MemoryError, match="n_points"):
        make_multilevel_curves(n_points=10**12)


def test_the_thesis_example_at_time_1():
    X, truth = make_multilevel_curves(design="thesis", return_truth=True)
    assert X.sample_names[1:3] == ("sub-01_run-2", "sub-02_run-1")
    np.testing.assert_allclose(rows(X)[[0, 1, 2, 11], -1] - np.e, [0.5, 0, 1.075, 1.75], atol=1e-12)
    np.testing.assert_allclose(rows(truth.subject_profiles)[:, -1] - np.e, [0.25, 1.4125])


def test_a_level_may_be_empty():
    X = make_multilevel_curves(1, within_variance=[], noise=0, visit_effect=0)
    np.testing.assert_array_equal(rows(X)[0], rows(X)[1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_subjects": 3, "n_visits": [2, 2]}, "each of the 3 subjects"),
        ({"n_subjects": 0}, "n_subjects"),
        ({"n_subjects": 10**9}, "at most"),
        ({"n_visits": 1.5}, "n_visits"),
        ({"between_variance": [1, -1]}, "between_variance"),
        ({"design": "auto"}, "design"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        make_multilevel_curves(**options)
