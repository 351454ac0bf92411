import numpy as np
import pytest
from scipy.signal import lfilter

from skl_sleep.datasets import make_recordings
from skl_sleep.features import ARFeatures, detect_artefacts, quality_summary
from skl_sleep.io import Recording

SECONDS = 1800


def noise(times):
    return np.random.default_rng(1).normal(size=len(times))


def hum(times, frequency):
    return np.sin(2 * np.pi * frequency * times + 0.7)


LOOSE = {
    "faint noise": lambda t: 2 * noise(t),
    "faint coloured noise": lambda t: lfilter([0.8], [1, -0.9], noise(t)),
    "loud noise": lambda t: 1000 * noise(t),
    "exact hum": lambda t: 50 * hum(t, 50),
    "hum and noise": lambda t: 1000 * hum(t, 59.9) + 15 * noise(t),
    "hum and drift": lambda t: 200 * hum(t, 50.1) + lfilter([6], [1, -0.9], noise(t)),
}


def loosened(signal, rate, kind, start, stop):
    spoiled = signal.copy()
    spoiled[start * rate : stop * rate] = LOOSE[kind](np.arange((stop - start) * rate) / rate)
    return spoiled


@pytest.mark.parametrize("kind", LOOSE)
@pytest.mark.parametrize(
    ("rate", "unit", "stop"), [(100, 1, 420), (256, 1e-6, 900), (128, 1e3, 1650)]
)
def test_a_loose_stretch_is_found_and_no_more(make_eeg, kind, rate, unit, stop):
    signal = unit * loosened(make_eeg(SECONDS, rate), rate, kind, 300, stop)
    found = detect_artefacts(Recording(signal, rate))
    assert found["onset"].min() >= 297
    assert (found["onset"] + found["duration"]).max() <= stop + 3
    inside = found[found["kind"].isin(["loose", "flat", "clipped"])]
    assert inside["duration"].sum() >= stop - 300


def test_the_fallback_fills_a_loose_stretch():
    (night,) = make_recordings(1, 1, duration=SECONDS, channels=["C3", "C4"], random_state=0)
    signals = [loosened(night.signals[0], 100, "faint noise", 300, 1500), night.signals[1]]
    found, expected = (
        ARFeatures(channels).transform([Recording(signals, 100, ["C3", "C4"])]).data_matrix[0]
        for channels in (None, "C4")
    )
    np.testing.assert_array_equal(found[100:500], expected[100:500])


@pytest.mark.parametrize("frequency", [50, 60])
def test_steady_hum_on_top_of_eeg_is_kept(make_eeg, frequency):
    signal = make_eeg(600, 256) + 100 * hum(np.arange(600 * 256) / 256, frequency)
    assert detect_artefacts(Recording(signal, 256)).empty


@pytest.mark.parametrize("kind", ["exact hum", "hum and noise"])
def test_a_night_of_hum_is_all_loose(kind):
    found = detect_artefacts(Recording(LOOSE[kind](np.arange(600 * 256) / 256), 256))
    assert found.to_numpy().tolist() == [[0, 600, "loose"]]


def test_nothing_in_real_recordings_is_loose(data_dir, validation):
    eeg = validation("_eeg")
    excerpts = [eeg.dreams(data_dir, excerpt) for excerpt in eeg.DREAMS_RATES]
    for night in [*eeg.ucddb(data_dir), eeg.dynamo(data_dir), *excerpts]:
        assert "loose" not in set(detect_artefacts(night)["kind"])


@pytest.mark.parametrize("level", [0.01, 20])
def test_a_night_of_white_noise_is_loose_and_its_fallback_is_used(make_eeg, level):
    noise, eeg = level * np.random.default_rng(1).normal(size=1200 * 128), make_eeg(1200)
    summary = quality_summary([Recording(noise, 128), Recording([noise, eeg], 128, ["C3", "C4"])])
    assert summary["rejected_share"].round(2).tolist() == [1, 0]
    bursts = noise * np.repeat(np.tile([1, 2], 10), 60 * 128)  # as of muscles in wake
    assert "loose" not in set(detect_artefacts(Recording(bursts, 128))["kind"])
