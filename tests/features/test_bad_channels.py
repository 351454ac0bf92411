import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skl_sleep import ARFeatures, BandPowerFeatures, Recording
from skl_sleep.exceptions import DataQualityWarning
from skl_sleep.features import detect_artefacts, detect_spindles, quality_summary


@pytest.fixture
def marked(make_eeg):
    """Make a night with C3, C4 and O1, of which the given channels are marked as bad."""

    def make(*bad):
        info = mne.create_info(["C3", "C4", "O1"], 128, "eeg")
        info["bads"] = list(bad)
        volts = 1e-6 * np.array([make_eeg(seed=seed) for seed in range(3)])
        return Recording.from_mne(mne.io.RawArray(volts, info, verbose=False))

    return make


@pytest.mark.parametrize("step", [ARFeatures, BandPowerFeatures])
def test_the_fallback_takes_the_place_of_a_bad_channel(marked, step):
    found, expected = step().transform([marked("C3")]), step("C4").transform([marked()])
    assert_array_equal(found.data_matrix, expected.data_matrix)


@pytest.mark.parametrize("step", [ARFeatures, BandPowerFeatures])
def test_a_site_with_only_bad_channels_is_nan_and_the_rest_is_kept(marked, step):
    step = step([("C3", "C4"), "O1"], spindles=None)
    with pytest.warns(DataQualityWarning, match="In night-2, .*'C3' and 'C4' are NaN.* as bad"):
        good, bad = step.fit_transform([marked(), marked("C3", "C4")]).data_matrix
    central, occipital = np.hsplit(bad, 2)
    assert np.isnan(central).all()
    assert np.isfinite(good).all()
    assert_array_equal(occipital, np.hsplit(good, 2)[1])


def test_a_bad_channel_does_not_enter_the_reference_spectrum(marked):
    step = ARFeatures("C3", equalise=True)
    with pytest.warns(DataQualityWarning, match="marked as bad"):
        features = step.fit_transform([marked(), marked("C3")])
    assert_array_equal(step.reference_, ARFeatures("C3", equalise=True).fit([marked()]).reference_)
    assert np.isnan(features.data_matrix[1]).all()
    assert np.isfinite(features.data_matrix[0]).all()


def test_the_summary_names_the_mark_and_only_artefacts_are_sought(marked, refused):
    night = marked("C3", "C4")
    summary = quality_summary([night]).iloc[0]
    assert summary["rejected_share"] == 1
    assert "marked as bad" in summary["problems"]
    assert "fallback" not in summary["problems"]
    assert detect_artefacts(night).equals(detect_artefacts(marked()))
    with refused("channel", "'C3' of night-1"):
        detect_spindles(night)
