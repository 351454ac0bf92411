import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from skl_sleep.features import detect_spindles
from skl_sleep.features._detect.spindles import FRINGE, THRESHOLD, _fill_sigma, pick_spindles
from skl_sleep.io import Recording

RATE = 128


def with_burst(signal, frequency, seconds=1.0):
    times = np.arange(round(seconds * RATE)) / RATE
    signal[100 * RATE :][: len(times)] += 40 * np.sin(2 * np.pi * frequency * times)
    found = detect_spindles(Recording(signal, RATE, lights_off=30))
    return found[(found["onset"] < 100 + seconds) & (found["onset"] + found["duration"] > 100)]


def test_kernel_matches_its_definition():
    rng = np.random.default_rng(0)
    signal, weights = rng.normal(size=200), rng.uniform(size=(5, 48))
    frames = sliding_window_view(np.diff(signal), 48)[::10]
    power = 2 * (np.abs(frames @ (weights[:2] + 1j * weights[2:4]).T) ** 2).max(axis=1)
    found = np.empty((2, len(frames)))
    _fill_sigma(signal, weights, *found)
    np.testing.assert_allclose(found, [np.sqrt(power), power / (frames**2 @ weights[4])])


@pytest.mark.parametrize("frequency", [11.5, 13, 15])
def test_finds_a_burst_where_it_is(make_eeg, frequency):
    ((onset, duration, level),) = with_burst(make_eeg(), frequency).to_numpy()
    assert (onset, onset + duration) == pytest.approx((100, 101), abs=0.2)
    assert level >= 2


@pytest.mark.parametrize(("frequency", "seconds"), [(9, 1), (20, 1), (13, 6)])
def test_ignores_alpha_beta_and_long_trains(make_eeg, frequency, seconds):
    assert with_burst(make_eeg(), frequency, seconds).empty


def test_classes_follow_the_peak():
    score = np.repeat([0.9, 0, 1.2, 0, 1.7, 0, 5.0], 8)
    np.testing.assert_allclose(
        pick_spindles(score, 1.0, 0.5)[:, 1:], [[0.8, 1], [0.8, 2], [0.8, 3]]
    )


def test_a_flat_night_has_none():
    found = detect_spindles(Recording(np.zeros(60 * RATE), RATE))
    assert found.empty
    assert list(found) == ["onset", "duration", "class"]


def test_agrees_with_experts_on_excerpts_left_out(data_dir, validation):
    script = validation("spindles")
    counts = script.count_candidates(data_dir)
    left_out = [counts[n][script.tune(counts, without=n)] for n in script.BOTH_EXPERTS]
    assert script.f1(left_out) >= 0.55
    assert script.tune(counts) == (THRESHOLD, FRINGE)
