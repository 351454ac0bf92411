import numpy as np
import pandas as pd
import pytest

from skl_sleep.features import ARFeatures, detect_artefacts
from skl_sleep.features._detect.artefacts import _measure
from skl_sleep.features._signal.channel import Channel
from skl_sleep.io import Recording

RATE = 128
TIMES = np.arange(8 * RATE) / RATE
TAPER = np.hanning(len(TIMES)) ** 0.25


def rejected(night):
    return np.isnan(ARFeatures(spindles=None).transform([night]).data_matrix[0, :, 0])


def test_measures_match_their_definitions(make_eeg):
    signal = make_eeg(20).round().clip(-25, 25)
    channel = Channel(Recording(signal, RATE), "EEG", (0, 20))
    raw, clean = signal.reshape(20, -1), channel.filtered()
    notch = np.convolve([1, -1], [1, -2 * np.cos(2 * np.pi * 0.13), 1])
    rough, slope = np.convolve(clean, notch, "valid"), clean[2:] - clean[:-2]
    clean, rough, slope = (x[:1900].reshape(19, -1) for x in (clean, rough, slope))
    repeats = raw[:, 1:] == raw[:, :-1]
    extreme = (raw == raw.max(1)[:, None]) | (raw == raw.min(1)[:, None])
    expected = [
        raw.mean(1),
        raw.std(1),
        repeats.sum(1) / RATE,
        (repeats & extreme[:, 1:]).sum(1) / RATE * (repeats.sum(1) > 0.04 * RATE),
        np.sqrt((clean**2).mean(1)),
        np.sqrt((rough**2).mean(1)),
        np.abs(rough).max(1),
        np.sqrt((slope**2).mean(1)),
        np.abs(slope).max(1),
    ]
    for found, measure in zip(_measure(channel), expected, strict=True):
        np.testing.assert_allclose(found[:19], measure[:19], atol=1e-10)


@pytest.mark.parametrize(
    ("kind", "spoil"),
    [
        ("missing", lambda x: x * np.nan),
        ("flat", lambda x: np.where(np.abs(TIMES - 4) < 0.2, 3.0, x)),
        ("flat", lambda x: x / 100),
        ("clipped", lambda x: x.clip(-15, 15)),
        ("pop", lambda x: x + 300 * (TIMES > 4.5) * np.exp(-np.abs(TIMES - 4.5) / 0.1)),
        ("muscle", lambda x: x + 60 * TAPER * np.sin(2 * np.pi * 33 * TIMES)),
        ("movement", lambda x: x + 300 * TAPER * np.sin(2 * np.pi * 2 * TIMES)),
        ("sweat", lambda x: x + 200 * np.sin(2 * np.pi * TIMES / 8)),
    ],
)
def test_each_kind_is_named_and_placed(make_eeg, kind, spoil):
    signal = make_eeg()
    signal[200 * RATE : 208 * RATE] = spoil(signal[200 * RATE : 208 * RATE])
    found = detect_artefacts(Recording(signal, RATE, lights_off=50))
    assert set(found["kind"]) == {kind}
    assert found["onset"].min() >= 199
    assert (found["onset"] + found["duration"]).max() <= 209


@pytest.mark.parametrize("rounding", [1e-9, 1, 4])
def test_clean_signals_pass_however_coarsely_rounded(make_eeg, rounding):
    found = detect_artefacts(Recording((make_eeg() / rounding).round(), RATE))
    assert list(found) == ["onset", "duration", "kind"]
    assert found["duration"].sum() <= (3 if rounding > 1 else 0)


def test_minutes_of_muscle_tone_pass_but_not_minutes_of_noise(make_eeg):
    noise = np.random.default_rng(1).normal(size=600 * RATE)
    for height, share in (60, 0.0), (600, 1.0):
        signal = make_eeg(1800)
        signal[600 * RATE : 1200 * RATE] += height * noise
        assert rejected(Recording(signal, RATE))[210:390].mean() == pytest.approx(share, abs=0.03)


def test_the_steady_drift_of_an_unfiltered_amplifier_is_no_sweat():
    walk = np.random.default_rng(0).normal(size=1800 * RATE).cumsum()
    assert rejected(Recording(walk, RATE)).mean() < 0.01


def test_a_huge_spindle_is_no_artefact(make_eeg):
    signal = make_eeg()
    signal[100 * RATE : 101 * RATE] += (
        140 * np.hanning(RATE) * np.sin(2 * np.pi * 13 * TIMES[:RATE])
    )
    assert detect_artefacts(Recording(signal, RATE)).empty


def test_muscle_is_no_artefact_in_an_emg_channel(make_eeg):
    signal = make_eeg()
    signal[100 * RATE : 104 * RATE] *= 30
    night = Recording([signal, signal], RATE, ["C3", "EMG chin"])
    assert len(detect_artefacts(night)) > 0
    assert len(detect_artefacts(night, channel="EMG chin")) == 0


def test_bad_input_is_refused(make_eeg, refused):
    night = Recording(make_eeg(), RATE)
    with pytest.raises(ValueError, match="one Recording"):
        detect_artefacts([night])
    with refused("channel", "'O1'"):
        detect_artefacts(night, channel="O1")
    with refused("lights_off"):
        detect_artefacts(night.replace(lights_off=299.5))


def test_catches_artefacts_added_to_real_nights(data_dir, validation):
    eeg = validation("_eeg")
    spoiled = [eeg.add_artefacts(night, size=5, seed=1) for night in eeg.ucddb(data_dir)]
    hits = pd.concat([eeg.caught(events, rejected(night)) for night, events in spoiled])
    assert len(hits) > 400
    assert hits.groupby("kind").mean().min() >= 0.95


def test_keeps_real_sleep(data_dir, validation):
    eeg = validation("_eeg")
    for night in [*eeg.ucddb(data_dir), eeg.dynamo(data_dir)]:
        lost = rejected(night)
        stages = night.hypnogram.codes_at(3 * np.arange(len(lost)) + 1.5)
        assert lost[stages > 0].mean() <= 0.05
        assert lost[stages == 3].mean() <= 0.05


def test_detectors_leave_the_models_agreement_as_it_was(data_dir, validation):
    nights, script = validation("_eeg").ucddb(data_dir), validation("artefacts")
    on, off = (
        script.kappa_on_blocks(nights, X)
        for X in (ARFeatures(artefacts=a, spindles=a).transform(nights) for a in ("auto", None))
    )
    # Artefacts are evidence of wake, so dropping them costs a few of the 1,544 epochs.
    assert on >= off - 0.01
