import pickle

import numpy as np
import pytest
from joblib import parallel_config
from scipy.signal import butter, resample_poly, sosfiltfilt
from skfda import FDataGrid
from sklearn.base import clone
from sklearn.utils.estimator_checks import parametrize_with_checks
from statsmodels.regression.linear_model import burg

from skl_sleep._nights.sources import ArraySource, BrokenChannelError
from skl_sleep.features import ARFeatures, detect_artefacts, detect_spindles
from skl_sleep.io import Hypnogram, Recording

RATE = 128


def plain(*args, **options):
    return ARFeatures(*args, artefacts=None, spindles=None, **options)


def values(night, estimator=None):
    return (estimator or plain()).fit_transform([night]).data_matrix[0]


def missing(windows):
    return np.flatnonzero(np.isnan(windows[:, 0])).tolist()


def band_pass(signal, rate):
    return sosfiltfilt(butter(4, (0.4, 40), "bandpass", fs=rate, output="sos"), signal)


def by_statsmodels(signal, order=10):
    windows = signal[: len(signal) // 300 * 300].reshape(-1, 300)
    return np.array([burg(window, order)[0] for window in windows])


def by_peers(signal, order=10):
    """Dividing by a resampled constant gives scipy's resampler an exact gain of 1 at 0 Hz."""
    resampled, gain = (
        resample_poly(x, 100, RATE, padtype="edge") for x in (signal, 1 + 0 * signal)
    )
    return by_statsmodels(band_pass(resampled / gain, 100), order)


@pytest.fixture
def eeg(make_eeg):
    return make_eeg()


@parametrize_with_checks([ARFeatures(order=1)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_equals_scipy_and_statsmodels(eeg):
    grid = plain().fit_transform([Recording(eeg[:-5], RATE, subject="07", visit=2)])
    np.testing.assert_allclose(grid.data_matrix[0], by_peers(eeg[:-5]), atol=1e-6)
    np.testing.assert_array_equal(grid.grid_points[0], 3 * np.arange(99))
    assert grid.data_matrix.dtype == np.float32
    assert grid.sample_names == ("sub-07_ses-2",)
    assert grid.argument_names == ("time since lights-off (s)",)


def test_equals_scipy_and_statsmodels_on_a_real_hour(data_dir, validation):
    signal = validation("_eeg").ucddb(data_dir)[0].signals[0, 5400 * RATE : 9000 * RATE]
    found = values(Recording(signal, RATE))
    np.testing.assert_allclose(found, by_peers(signal), atol=1e-6)
    by_defaults = by_statsmodels(band_pass(resample_poly(signal, 100, RATE), 100))
    assert np.median(np.abs(found - by_defaults)) < 0.001


def test_filter_first_is_the_released_recipe(eeg):
    grid = plain(filter_first=True).transform([Recording(eeg, RATE)])
    expected = by_statsmodels(resample_poly(band_pass(eeg, RATE), 100, RATE))
    np.testing.assert_allclose(grid.data_matrix[0], expected, atol=1e-6)
    assert grid.dataset_name == "AR features at 100 Hz, 0.4-40 Hz"
    with pytest.raises(ValueError, match="resampled first"):
        grid.concatenate(plain().transform([Recording(eeg, RATE)]))


@pytest.mark.parametrize("rate", [100, 110, 200, 256, 512])
def test_the_rate_of_a_real_hour_does_not_matter(data_dir, validation, rate):
    signal = validation("_eeg").ucddb(data_dir)[0].signals[0, 5400 * RATE : 9000 * RATE]
    expected = values(Recording(signal, RATE))
    found = values(Recording(resample_poly(signal, rate, RATE), rate))
    assert (np.abs(found.mean(axis=0) - expected.mean(axis=0)) < 0.05 * expected.std(axis=0)).all()


def test_night_is_cropped_and_scoring_follows(eeg):
    night = Recording(
        eeg,
        RATE,
        hypnogram=Hypnogram(["W", "N3", "?", "REM"], start=11),
        spindles=[[33, 1, 1], [34, 3.5, 2], [2, 1, 3]],
        artefacts=[[46, 3], [0, 31]],
        lights_off=31,
        lights_on=152,
    )
    found = values(night)
    assert missing(found) == [5]
    expected = by_peers(eeg[31 * RATE : 152 * RATE])
    np.testing.assert_allclose(found[6:, :10], expected[6:], atol=1e-6)
    stages = np.repeat([0, 3, np.nan, 4, np.nan], [3, 10, 10, 10, 7])
    np.testing.assert_array_equal(found[:, 10], stages)
    np.testing.assert_array_equal(found[:, 11], [1, 2, 2] + [0] * 37)


def test_lights_off_between_two_samples(make_eeg):
    night = Recording(make_eeg(40, 100.5), 100.5, lights_off=0.005, lights_on=30.005)
    assert np.isfinite(values(night)).all(axis=1).sum() == 10


def test_a_night_does_not_depend_on_the_others(make_eeg):
    nights = [
        Recording(make_eeg(60), RATE),
        Recording(make_eeg(90, seed=1), RATE, hypnogram=Hypnogram(["N2"] * 3)),
        Recording(make_eeg(30, 200), 200, spindles=[[4, 1]]),
    ]
    features = plain().fit(nights[:1])
    grid = features.transform(nights)
    assert grid.coordinate_names[-2:] == ("stage", "spindle")
    for night, row in zip(nights, grid.data_matrix, strict=True):
        alone = values(night)
        np.testing.assert_array_equal(row[: len(alone), :10], alone[:, :10])
        assert np.isnan(row[len(alone) :]).all()
    np.testing.assert_array_equal(
        grid.data_matrix[:, 1, 10:], [[np.nan, np.nan], [2, np.nan], [np.nan, 3]]
    )
    assert tuple(features.fit(nights).get_feature_names_out()) == grid.coordinate_names


def test_sites_have_fallbacks_and_orders_of_their_own(make_eeg):
    signals = np.array([make_eeg(seed=seed) for seed in range(3)])
    signals[0, 30 * RATE : 39 * RATE] = 0
    signals[1, 37 * RATE] = np.nan
    night = Recording(signals, RATE, ["EEG C3-A2", "EEG C4-A1", "O2-A1"])
    grid = plain([("C3", "C4"), ("O1", "O2")], order=[10, 2]).transform([night])
    found = grid.data_matrix[0]
    assert grid.coordinate_names[9:] == ("C3_a10", "O1_a1", "O1_a2")
    assert missing(found) == [12]
    np.testing.assert_array_equal(found[:10, :10], values(night, plain("C3"))[:10])
    np.testing.assert_array_equal(found[10:12, :10], values(night, plain("C4"))[10:12])
    np.testing.assert_allclose(found[:, 10:], by_peers(signals[2], 2), atol=1e-6)
    np.testing.assert_array_equal(values(night), found[:, :10])


class BrokenC3(ArraySource):
    def read(self, index, dtype):
        if index == 0:
            raise BrokenChannelError("its range is empty")
        return super().read(index, dtype)


def test_a_broken_channel_gives_way_to_its_fallback(eeg):
    night = Recording(BrokenC3([-eeg, eeg], RATE, ["C3", "C4"]))
    with pytest.warns(UserWarning, match="'C3' is left out.*its range is empty"):
        np.testing.assert_array_equal(values(night), values(Recording(eeg, RATE)))
    with pytest.raises(ValueError, match="its range is empty"):
        values(night, plain("C3"))


def test_default_channel_without_a_central_one(make_eeg, refused):
    signals = [make_eeg(seed=seed) for seed in range(3)]
    expected = values(Recording(signals[1], RATE))
    np.testing.assert_array_equal(values(Recording(signals, RATE, ["EOG", "Fz", "ECG"])), expected)
    with pytest.warns(UserWarning, match="no central channel among"):
        found = values(Recording(signals, RATE, ["EOG", "EEG Fpz-Cz", "EEG Pz-Oz"]))
    np.testing.assert_array_equal(found, expected)
    with refused("channels", "night-1 .*EOG"):
        plain().fit([Recording(signals, RATE, ["EOG", "EMG", "ECG"])])


@pytest.mark.parametrize("filling", [np.nan, np.inf, 0.0])
def test_a_gap_does_not_spread_even_from_a_large_offset(eeg, filling):
    signal = eeg + 1e6
    signal[150 * RATE : 156 * RATE] = filling
    found, whole = values(Recording(signal, RATE)), values(Recording(eeg, RATE))
    assert missing(found) == [50, 51]
    errors = np.abs(found - whole).max(axis=1)
    assert errors[[49, 52]].max() < 0.1
    assert errors[np.r_[:45, 57:100]].max() < 1e-4


@pytest.mark.parametrize("scale", [1e-12, 1e9])
def test_the_unit_does_not_matter(eeg, scale):
    eeg[5000] += 900
    found, expected = (values(Recording(s * eeg, RATE), ARFeatures()) for s in (scale, 1))
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_flat_and_clipped_channels_are_named(eeg):
    for signal in np.zeros(len(eeg)), np.full(len(eeg), np.nan), eeg.clip(-5, 5):
        with pytest.warns(UserWarning, match="In sub-x_run-1, most windows of 'EEG'"):
            found = values(Recording(signal, RATE, subject="x"), ARFeatures())
        assert np.isnan(found).all()


@pytest.mark.parametrize("frequency", [0.5, 10, 10.3, 39])
def test_a_sine_is_dropped_and_the_fallback_taken(eeg, frequency):
    signal = eeg.copy()
    signal[60 * RATE : 120 * RATE] = np.sin(2 * np.pi * frequency * np.arange(60 * RATE) / RATE)
    night = Recording([signal, eeg], RATE, ["C3", "C4"])
    assert set(range(24, 36)) <= set(missing(values(night, plain("C3")))) <= set(range(20, 40))
    np.testing.assert_array_equal(values(night)[24:36], values(night, plain("C4"))[24:36])


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_an_empty_band_is_refused_from_workers(make_eeg, eeg, backend, refused):
    low_passed = sosfiltfilt(butter(4, 30, fs=RATE, output="sos"), eeg)
    nights = [Recording(eeg, RATE), Recording(make_eeg(rate=64), 64), Recording(low_passed, RATE)]
    with parallel_config(backend):
        with refused("band", "^In night-2, 'EEG' is recorded at 64 Hz"):
            plain(n_jobs=2).fit_transform(nights)
        with refused("equalise", "^In night-2, 'EEG' seems to have been low-passed"):
            plain(n_jobs=2, equalise=False).fit_transform(nights[::2])
    plain(sfreq=50, band=(0.4, 20)).transform(nights)  # the advice settles it


def test_detectors_act_like_marks_and_give_way_to_them(eeg):
    eeg[100 * RATE] += 2000
    eeg[199 * RATE : 200 * RATE] += 80 * np.sin(2 * np.pi * 13 * np.arange(RATE) / RATE)
    night = Recording(eeg, RATE, lights_off=20.5)
    found = values(night, ARFeatures())
    assert missing(found) == [26]
    assert found[59, 10] == 3
    marked = night.replace(artefacts=detect_artefacts(night), spindles=detect_spindles(night))
    np.testing.assert_array_equal(np.delete(values(marked), 26, 0), np.delete(found, 26, 0))
    own = values(night.replace(artefacts=[], spindles=[]), ARFeatures())
    assert missing(own) == []
    assert not own[:, 10].any()


def test_spindles_come_from_the_central_site_and_its_fallback(make_eeg):
    signals = np.array([make_eeg(seed=seed) for seed in range(3)])
    signals[1, 30 * RATE : 33 * RATE] = np.nan
    signals[2, 31 * RATE : 32 * RATE] += 80 * np.sin(2 * np.pi * 13 * np.arange(RATE) / RATE)
    night = Recording(signals, RATE, ["O1", "C3", "C4"])
    assert values(night, ARFeatures(["O1", ("C3", "C4")]))[10, -1] == 3


def test_other_windows_rates_and_bands(eeg):
    eeg[100 * RATE + 50] += 2000
    found = values(Recording(eeg, RATE), ARFeatures(order=3, window=2.5, sfreq=64, band=(1, 25)))
    assert found.shape == (120, 4)
    assert missing(found) == [40]


def test_grid_of_raw_signals(make_eeg, refused):
    signals = np.array([[make_eeg(seed=2 * n + c) for c in range(2)] for n in range(2)])
    signals[1, :, 100 * RATE :] = np.nan
    signals.flags.writeable = False
    raw = FDataGrid(
        signals.transpose(0, 2, 1),
        np.arange(signals.shape[2]) / RATE,
        sample_names=["a", "b"],
        coordinate_names=["C3", "O1"],
    )
    grid = plain("O1").fit_transform(raw)
    assert grid.sample_names == ("a", "b")
    np.testing.assert_allclose(grid.data_matrix[0], by_peers(signals[0, 1]), atol=1e-6)
    assert missing(grid.data_matrix[1]) == list(range(33, 100))
    with refused("lights_off", "curve 0"):
        plain().fit(FDataGrid(signals[0]))
    with refused("channels", "curve 0"):
        plain().transform(FDataGrid(signals[0, :, :500], 10.0 * np.arange(500)))


def test_plain_windows(eeg):
    windows = eeg.round().reshape(-1, 600)[:, ::2]
    expected = [burg(window, 10)[0] for window in windows]
    for X in windows, windows.astype(int), windows.tolist():
        np.testing.assert_allclose(ARFeatures().fit_transform(X), expected, rtol=0, atol=1e-8)
    table = ARFeatures(order=2).set_output(transform="pandas").fit_transform(windows)
    assert list(table) == ["a1", "a2"]
    with pytest.raises(ValueError, match="more than one window.*Recording"):
        ARFeatures().fit(eeg[None])
    with pytest.raises(ValueError, match="order=10"):
        ARFeatures().fit(windows[:, :10])


def test_clones_and_pickles_and_keeps_grids_under_pandas_output(eeg):
    night = Recording(eeg, RATE)
    fitted = ARFeatures([("C3", "EEG")], order=[4]).set_output(transform="pandas").fit([night])
    expected = fitted.transform([night]).data_matrix
    for copy in clone(fitted), pickle.loads(pickle.dumps(fitted)):
        np.testing.assert_array_equal(copy.transform(night).data_matrix, expected)


@pytest.mark.parametrize(
    "options",
    [
        {"channels": []},
        {"channels": [()]},
        {"channels": 3},
        {"channels": ["C3", "C3"]},
        {"order": 0},
        {"order": 2.5},
        {"order": 300},
        {"order": [5, 5]},
        {"window": -3},
        {"window": 0.333},
        {"sfreq": np.nan},
        {"band": 40},
        {"band": (0, 40)},
        {"band": (40, 0.4)},
        {"band": (0.4, 60)},
        {"equalise": "yes"},
        {"equalise": True, "filter_first": True},
        {"filter_first": "yes"},
        {"artefacts": True},
        {"spindles": np.ones((2, 2))},
    ],
    ids=str,
)
def test_bad_arguments_are_named(eeg, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        ARFeatures(**options).fit([Recording(eeg, RATE)])


def test_bad_nights_are_named(eeg):
    good = Recording(eeg, RATE)
    for bad, message in [
        (Recording(eeg[: 2 * RATE], RATE), "night-2 lasts 2 s, which is shorter than one window"),
        (Recording(hypnogram=Hypnogram(["W"])), "night-2 has a hypnogram but no signals"),
        ("night.edf", "read_recording"),
    ]:
        with pytest.raises(ValueError, match=message):
            ARFeatures().fit([good, bad])


def test_a_night_of_one_short_window(eeg):
    found = values(Recording(eeg[:64], RATE), ARFeatures(order=2, window=0.5))
    assert found.shape == (1, 3)
    assert np.isfinite(found).all()
