import pickle

import numpy as np
import pytest
from sklearn.base import clone

from skl_sleep.features import StageCurves
from skl_sleep.io import Hypnogram, Recording

NIGHT = Hypnogram(["N2", "W", "N1", "W", "N1", "N1", "N1", "?", "N3", "REM"], start=10)


def codes(night, **options):
    curves = StageCurves(**options).fit_transform([night]).data_matrix[0]
    return curves @ np.arange(5)


def test_onset_is_sought_after_lights_off():
    night = Recording(hypnogram=NIGHT, lights_off=40)
    np.testing.assert_array_equal(codes(night), [1, 1, 1, np.nan, 3, 4])
    np.testing.assert_array_equal(codes(night.replace(lights_on=220), step=15), [1] * 6)
    np.testing.assert_array_equal(codes(night, origin="start")[:4], [0, 1, 0, 1])


def test_start_is_that_of_the_scoring_without_lights_off():
    np.testing.assert_array_equal(codes(NIGHT, origin="start", step=10)[:4], [2, 2, 2, 0])
    marked = Recording(hypnogram=NIGHT, lights_off=0)
    np.testing.assert_array_equal(codes(marked, origin="start", step=10)[:5], [np.nan, 2, 2, 2, 0])


def test_cohort_grid():
    nights = [Recording(hypnogram=NIGHT, subject="a", visit=1), Hypnogram(["N2", "N2"])]
    fitted = StageCurves(["R", "SWS"]).set_output(transform="pandas").fit(nights)
    for estimator in fitted, clone(fitted), pickle.loads(pickle.dumps(fitted)):
        grid = estimator.transform(nights)
        assert grid.coordinate_names == tuple(estimator.get_feature_names_out()) == ("REM", "N3")
    assert grid.sample_names == ("sub-a_ses-1", "night-2")
    assert grid.argument_names == ("time since sleep onset (s)",)
    np.testing.assert_array_equal(grid.grid_points[0], 30 * np.arange(10))
    np.testing.assert_array_equal(grid.data_matrix[0, -2:], [[0, 1], [1, 0]])
    np.testing.assert_array_equal(grid.data_matrix[1, :, 0], [0, 0] + [np.nan] * 8)


def test_a_day_long_recording_is_cut_to_its_main_sleep():
    day = Hypnogram(["N2"] * 20 + ["W"] * 1200 + ["N3"] * 600 + ["W"] * 300)
    with pytest.warns(UserWarning, match="main sleep"):
        np.testing.assert_array_equal(codes(day), [3] * 600)


@pytest.mark.parametrize(
    ("night", "options", "message"),
    [
        (Hypnogram(["W", "N1", "W"]), {}, "night-1 has no sleep.*origin='start'"),
        (Hypnogram(["?"] * 3), {"origin": "start"}, "night-1 has no scored step"),
        (Recording(np.ones(500), 100), {}, "night-1 has no hypnogram"),
        (NIGHT, {"step": 1000}, "no scored step of 1000 s"),
        (NIGHT, {"step": 0}, "step"),
        (NIGHT, {"origin": "end"}, "origin"),
        (NIGHT, {"states": [3]}, "states"),
        (NIGHT, {"states": ["N3", "S4"]}, "states"),
        (NIGHT, {"states": []}, "states"),
        ([0, 1, 2], {}, "Recording"),
    ],
)
def test_bad_input_is_named(night, options, message):
    with pytest.raises(ValueError, match=message):
        StageCurves(**options).fit_transform([night])
