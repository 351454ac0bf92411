import numpy as np
import pytest

from skl_sleep.features import ARFeatures, StageCurves
from skl_sleep.io import Hypnogram, Recording

ESTIMATORS = [
    ARFeatures(order=1, window=30, sfreq=1, band=(0.01, 0.4), artefacts=None, spindles=None),
    StageCurves(),
]


def make_days(n_days):
    """Recordings of 13 h with 10 minutes of sleep."""
    eeg = np.random.default_rng(0).normal(size=13 * 3600)
    stages = Hypnogram(["W"] * 770 + ["N2"] * 20 + ["W"] * 770)
    return [Recording(eeg, 1, hypnogram=stages, subject=n) for n in range(n_days)]


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_long_nights_share_one_warning(estimator):
    with pytest.warns(UserWarning, match=r"12 h.*sub-0_run-1 \(13.0 h\).* and 2 more") as caught:
        grid = estimator.fit_transform(make_days(10))
    assert len(caught) == 1
    assert grid.data_matrix.shape[:2] == (10, 20)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_generator_of_nights_is_refused_before_it_is_used_up(estimator):
    nights = (night for night in make_days(2))
    with pytest.raises(ValueError, match=r"generator.*list\(nights\)"):
        estimator.fit_transform(nights)
    assert len(list(nights)) == 2


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_folder_in_place_of_nights_is_refused(estimator, tmp_path):
    with pytest.raises(ValueError, match="read_cohort"):
        estimator.fit(tmp_path)
