import numpy as np
import pytest
from scipy.signal import butter, resample_poly, sosfiltfilt

from skl_sleep.features._signal.filter import filter_then_resample, resample_and_filter
from skl_sleep.features._signal.resample import resample

RATES = [10, 64, 80, 100, 125, 128, 173.61, 199, 200, 250, 256, 500, 2048]


def band_pass(signal, rate, band):
    edges, kind = (band, "bandpass") if band[1] < rate / 2 else (band[0], "highpass")
    return sosfiltfilt(butter(4, edges, kind, fs=rate, output="sos"), signal)


def at_unit_gain(signal, rate, new_rate):
    factors = round(100 * new_rate), round(100 * rate)
    found, gain = (resample_poly(x, *factors, padtype="edge") for x in (signal, 1 + 0 * signal))
    return found / gain


def by_scipy(signal, rate, new_rate, band):
    return band_pass(at_unit_gain(signal, rate, new_rate), new_rate, band)


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("seconds", [4, 301.3])
def test_equals_scipy_at_any_rate(make_eeg, rate, seconds):
    arguments = make_eeg(seconds, rate) + 500, rate, 100, (0.4, 40)
    found = resample_and_filter(*arguments)
    np.testing.assert_allclose(found, by_scipy(*arguments), rtol=0, atol=1e-7)


@pytest.mark.parametrize("rate", RATES)
def test_the_recipe_of_version_0_1_filters_first(make_eeg, rate):
    signal = make_eeg(30, rate) + 500
    expected = resample_poly(band_pass(signal, rate, (0.4, 40)), 10_000, round(100 * rate))
    found = filter_then_resample(signal, rate, 100, (0.4, 40))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("new_rate", "band"),
    [(64, (0.3, 30)), (128, (10, 64)), (100, (11, 16)), (300, (1, 35)), (50, (0.1, 20))],
)
def test_equals_scipy_over_many_chunks_and_threads(make_eeg, new_rate, band):
    arguments = make_eeg(2500, 256), 256, new_rate, band
    found, spread = (resample_and_filter(*arguments, n_jobs=n) for n in (1, 2))
    np.testing.assert_allclose(found, by_scipy(*arguments), rtol=0, atol=1e-7)
    np.testing.assert_array_equal(spread, found)


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("seconds", [0.2, 701.3])
def test_the_resampler_equals_scipys_at_a_gain_of_one(make_eeg, rate, seconds):
    signal = make_eeg(seconds, rate) + 500
    found = resample(signal, rate, 100)
    np.testing.assert_allclose(found, at_unit_gain(signal, rate, 100), rtol=0, atol=1e-9)
    np.testing.assert_array_equal(resample(signal, rate, 100, n_jobs=2), found)


def test_a_signal_shorter_than_scipys_padding():
    assert np.isfinite(resample_and_filter(np.arange(10.0), 100, 100, (0.4, 40))).all()
