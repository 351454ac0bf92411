import numpy as np
import pytest
from statsmodels.regression.linear_model import burg as statsmodels_burg

from skl_sleep.features._signal.burg import burg, drop_unstable


@pytest.mark.parametrize(
    ("width", "order"), [(300, 10), (300, 1), (33, 5), (32, 7), (64, 30), (12, 10), (3, 1)]
)
def test_equals_statsmodels(make_eeg, width, order):
    windows = make_eeg(width, rate=20).reshape(20, width) + 1000
    expected = [statsmodels_burg(window, order)[0] for window in windows]
    np.testing.assert_allclose(burg(windows, order), expected, rtol=0, atol=1e-8)


def test_flat_and_non_finite_windows_are_nan_and_leave_the_next_alone(make_eeg):
    windows = make_eeg(15, rate=100).reshape(5, 300)
    windows[0], windows[1, 7], windows[3, -1] = 0.1, np.nan, np.inf
    found = burg(windows, 4)
    assert np.isnan(found[[0, 1, 3]]).all()
    np.testing.assert_array_equal(found[[2, 4]], burg(windows[[2, 4]], 4))


@pytest.mark.parametrize("frequency", [10, 13.7, 25, 50])
def test_a_pure_tone_gives_a_finite_model_that_predicts_it(frequency):
    tone = np.cos(2 * np.pi * frequency * np.arange(300) / 100)
    (a,) = burg(tone[None], 10)
    errors = np.convolve(tone - tone.mean(), np.r_[1, -a], "valid")
    assert np.abs(errors).max() < 1e-3


def test_rows_pick_windows_across_tasks(make_eeg):
    windows, rows = make_eeg(20, rate=1500).reshape(-1, 20), np.arange(1, 1500, 2)
    np.testing.assert_array_equal(burg(windows, 3, rows, n_jobs=2), burg(windows, 3)[rows])
    assert burg(windows, 3, rows[:0]).shape == (0, 3)


def test_unstable_models_are_those_with_a_root_near_or_past_the_unit_circle():
    coefficients = np.random.default_rng(0).normal(scale=0.4, size=(500, 5))
    radii = np.array([np.abs(np.roots([1, *-row])).max() for row in coefficients])
    kept = drop_unstable(coefficients, 300)
    assert 100 < (radii < 0.999).sum() < 400
    np.testing.assert_array_equal(kept, np.where(radii[:, None] < 0.999, coefficients, np.nan))
