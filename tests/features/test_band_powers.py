import numpy as np
import pytest
from scipy.signal import resample_poly, welch
from sklearn.utils.estimator_checks import parametrize_with_checks

from skl_sleep import ARFeatures, BandPowerFeatures, ProbabilisticSleepModel
from skl_sleep._core.record import Coordinates, Record
from skl_sleep.datasets import make_recordings
from skl_sleep.exceptions import DataQualityWarning
from skl_sleep.io import Recording


def powers(signal, rate, **options):
    step = BandPowerFeatures(artefacts=None, spindles=None, **options)
    return step.fit_transform([Recording(signal, rate)])


@pytest.mark.filterwarnings("ignore:.*The powers are NaN")  # their rows have a few columns
@parametrize_with_checks([BandPowerFeatures()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("method", ["fit", "transform"])
@pytest.mark.parametrize("n_samples", [1, 11, 24])  # a cycle at 4 Hz takes 25
def test_rows_too_short_for_the_bands_are_refused(method, n_samples):
    signals = np.random.default_rng(0).normal(size=(3000, n_samples))
    with pytest.raises(ValueError, match=f"X has {n_samples} feature.*columns are channels"):
        getattr(BandPowerFeatures(), method)(signals)


def test_samples_by_channels_do_not_pass_for_windows():
    signals = np.random.default_rng(0).normal(size=(3000, 2))
    with pytest.warns(DataQualityWarning, match="powers are NaN.*columns are channels"):
        assert np.isnan(BandPowerFeatures().fit_transform(signals)).all()


def test_short_rows_that_hold_the_bands_give_their_power():
    rows = 10 * np.sin(2 * np.pi * 25 * np.arange(24) / 100)[None]
    found = BandPowerFeatures(bands=[(10, 40)]).fit_transform(rows)
    np.testing.assert_allclose(np.exp(found), 50)


@pytest.mark.parametrize(("window", "segment"), [(2, 200), (30, 400)])
def test_equals_the_integral_of_scipys_welch(make_eeg, window, segment):
    signal = make_eeg(rate=100) + 300
    frequencies, density = welch(signal.reshape(-1, 100 * window), 100, nperseg=segment)
    inside = [(low <= frequencies) & (frequencies <= high) for low, high in [(1, 4), (4, 30)]]
    # The trapezoid rule: the bins at the edges count half.
    sums = [density[:, bins].sum(1) - density[:, bins][:, [0, -1]].mean(1) for bins in inside]
    grid = powers(signal, 100, window=window, bands=[(1, 4), (4, 30)])
    assert grid.coordinate_names == ("1-4 Hz", "4-30 Hz")
    np.testing.assert_allclose(
        grid.data_matrix[0].T, np.log(sums) + np.log(frequencies[1]), atol=1e-5
    )


def test_the_rate_does_not_matter_and_the_unit_is_a_shift(make_eeg):
    signal = make_eeg()
    found = powers(1e-6 * resample_poly(signal, 500, 128), 500).data_matrix - np.log(1e-12)
    np.testing.assert_allclose(found, powers(signal, 128).data_matrix, atol=0.01)


def test_sites_artefacts_and_scoring_are_those_of_the_ar_features():
    nights = make_recordings(2, 1, duration=900, channels=["C3", "C4", "O1"], random_state=0)
    sites = [("C3", "C4"), "O1"]
    step = BandPowerFeatures(sites, bands={"slow": (0.5, 4)})
    grid, expected = step.fit_transform(nights), ARFeatures(sites, order=1).transform(nights)
    assert grid.coordinate_names == ("C3_slow", "O1_slow", "stage", "spindle")
    assert tuple(step.get_feature_names_out()) == grid.coordinate_names
    np.testing.assert_array_equal(np.isnan(grid.data_matrix), np.isnan(expected.data_matrix))
    np.testing.assert_array_equal(grid.data_matrix[..., 2:], expected.data_matrix[..., 2:])
    np.testing.assert_array_equal(
        step.set_params(n_jobs=2).transform(nights).data_matrix, grid.data_matrix
    )


def test_a_model_refuses_other_edges_under_the_same_names(make_eeg):
    first, second = (
        powers(make_eeg(), 128, bands={"a": (1, edge), "b": (edge, 9.5)}) for edge in (4, 5)
    )
    assert Coordinates.from_title(first.dataset_name) == Record.of(first).coordinates
    with pytest.raises(ValueError, match="1-5, 5-9.5 Hz"):
        ProbabilisticSleepModel(1).fit(first).transform(second)


def test_a_channel_too_slow_for_the_bands_is_refused(make_eeg, refused):
    powers(make_eeg(rate=64), 64)
    with refused("bands", "night-1, 'EEG' is recorded at 50 Hz"):
        powers(make_eeg(rate=50), 50)


@pytest.mark.parametrize(
    "bands",
    [[], 4, "delta", (1, 4), [(4, 1)], [(-1, 4)], [(30, 49)], [(1, 4)] * 2, {"stage": (1, 4)}],
    ids=str,
)
def test_bad_bands_are_named(make_eeg, bands):
    with pytest.raises(ValueError, match="bands"):
        powers(make_eeg(), 128, bands=bands)
