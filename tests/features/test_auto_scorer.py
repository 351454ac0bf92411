import pickle
import sys
import warnings

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
import yasa
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from skl_sleep import AutoScorer, HypnodensityCurves, Hypnogram, Recording, StageCurves, plot
from skl_sleep.datasets import make_recordings
from skl_sleep.exceptions import DataQualityWarning
from skl_sleep.features import quality_summary
from skl_sleep.features._signal.channel import Channel
from skl_sleep.features._stager import usable_epochs
from skl_sleep.io import read_hypnogram

pytestmark = pytest.mark.slow

N_EPOCHS, WIDTH = 420, 3000  # 3.5 h at 100 Hz
CHANNELS = {"C3-A2": "eeg", "LOC": "eog", "Chin": "emg"}


@pytest.fixture(scope="module")
def night():
    """Simulated EEG with its true stages and no flat stretch, and noise for an eye and a chin."""
    (simulated,) = make_recordings(1, 1, duration=4 * 3600, sfreq=100, random_state=0)
    eeg = simulated.read_channel(0)[0][: N_EPOCHS * WIDTH]
    noise = np.random.default_rng(0).normal(size=(3, len(eeg)))
    coloured = lfilter([4], [1, -0.9], noise[:2])
    is_flat = np.diff(eeg, prepend=np.nan) == 0
    signals = [np.where(is_flat, coloured[0], eeg), coloured[1], 10 * noise[2]]
    stages = simulated.hypnogram.stages[:N_EPOCHS]
    return Recording(np.array(signals), 100, list(CHANNELS), Hypnogram(stages), subject="07")


@pytest.fixture(scope="module")
def scored(night):
    return AutoScorer(overwrite=True).fit_transform([night])[0]


def by_yasa(signals, **names):
    info = mne.create_info(list(CHANNELS), 100, list(CHANNELS.values()))
    raw = mne.io.RawArray(1e-6 * signals, info, verbose=False)
    with warnings.catch_warnings(action="ignore"):  # YASA's own, which AutoScorer must not pass on
        return yasa.SleepStaging(raw, "C3-A2", **names).predict()


def codes(night, **options):
    return AutoScorer(overwrite=True, **options).transform([night])[0].hypnogram.codes


def unscored_epochs(found):
    return np.flatnonzero(np.isnan(found)).tolist()


@pytest.mark.parametrize("others", [{}, {"eog": "LOC", "emg": "Chin"}])
def test_it_scores_as_yasa_does_from_lights_off(night, others):
    names = {f"{kind}_name": name for kind, name in others.items()}
    expected = read_hypnogram(by_yasa(night.signals[:, 4500:-1500], **names))
    unscored = night.replace(hypnogram=None, lights_off=45)
    (found,) = clone(AutoScorer(**others)).fit_transform([unscored])
    assert len(set(expected.stages)) > 1
    assert found.hypnogram == Hypnogram(expected.stages, start=45)
    assert found._source is night._source
    assert (found.subject, found.lights_off) == ("07", 45)


def test_the_curves_are_yasas_probabilities_and_nan_where_unscored(night):
    to_curves = make_pipeline(AutoScorer(), HypnodensityCurves(origin="start"))
    nights = [night.replace(hypnogram=None, artefacts=marks) for marks in (None, [(0, 60)])]
    whole, marked = to_curves.fit_transform(nights).data_matrix
    expected = by_yasa(night.signals).proba[["WAKE", "N1", "N2", "N3", "REM"]]
    assert_allclose(whole, expected, atol=1e-6)
    assert_allclose(marked.sum(axis=1), [np.nan] * 2 + [1] * (N_EPOCHS - 2), atol=1e-6)


def test_the_epochs_after_a_gap_keep_their_time_of_night(night, monkeypatch):
    predict, seen = yasa.SleepStaging.predict, []

    def note_times(stager):
        seen.append(stager.get_features()[["time_hour", "time_norm"]].to_numpy())
        return predict(stager)

    monkeypatch.setattr(yasa.SleepStaging, "predict", note_times)
    by_yasa(night.signals)
    codes(night.replace(artefacts=[(3000, 1200)]))
    assert_array_equal(seen[1], np.delete(seen[0], range(100, 140), axis=0))


def test_yasa_gets_channels_that_mne_can_pick_by_name(night, monkeypatch):
    """YASA 0.7.0 picks them so, which MNE refuses if a name is also the type of a channel."""
    stager, picked = yasa.SleepStaging, []

    def pick_first(raw, **names):
        picked.extend(raw.copy().pick(list(names.values())).get_channel_types())
        return stager(raw, **names)

    monkeypatch.setattr(yasa, "SleepStaging", pick_first)
    codes(night, eog="LOC", emg="Chin")
    assert picked == ["eeg", "eog", "emg"]


def test_scored_nights_are_left_alone_and_a_column_keeps_its_index(night):
    found = AutoScorer().fit_transform(pd.DataFrame({"eeg": [night]}, index=["a"]))
    assert found["a"] is night


def test_the_mark_is_shown_everywhere(night, scored, tmp_path):
    kept = pickle.loads(pickle.dumps(scored.replace(lights_off=30)))
    for one, is_marked in (kept, True), (night, False):
        one.hypnogram.to_bids(tmp_path / "events.tsv", overwrite=True)
        assert read_hypnogram(tmp_path / "events.tsv") == one.hypnogram
        shown = [
            repr(one),
            repr(one.hypnogram),
            repr(Hypnogram.consensus([one.hypnogram, night.hypnogram])),
            quality_summary([one]).to_csv(),
            plot.night(StageCurves().transform([one]), one).get_title(),
            (tmp_path / "events.tsv").read_text(),
            str(one.hypnogram.to_yasa().scorer),
            str(one.hypnogram.to_mne().extras[0]),
        ]
        assert ["model-labelled" in text for text in shown] == [is_marked] * len(shown)
    plt.close("all")


def test_gaps_are_unscored_and_a_dead_channel_falls_back(night):
    signals = night.signals[[0, 0]].copy()
    signals[0], signals[1, 3000:6000], signals[1, 9000:12010] = 0, 0, np.nan
    assert unscored_epochs(codes(Recording(signals, 100, ["C3", "C4"]))) == [1, 3]


NOISES = {
    "faint": lambda white: 2 * white,
    "as strong as EEG": lambda white: 20 * white,
    "loud": lambda white: 500 * white,
    "loud and slow": lambda white: lfilter([300], [1, -0.98], white),
    "clipped": lambda white: (1000 * white).clip(-200, 200),
    "clipped hum": lambda white: (900 * np.cos(np.pi * np.arange(len(white)))).clip(-200, 200),
    "flat": np.zeros_like,
    "missing": lambda white: np.nan * white,
}


def usable(signal, marks=()):
    night = Recording(signal, 100)
    channel = Channel(night, "EEG", (0, night.duration))
    epochs = channel.samples.reshape(-1, WIDTH)
    return usable_epochs(channel, epochs, np.reshape(marks, (-1, 2)), is_muscle=False)


@pytest.mark.parametrize("kind", NOISES)
def test_a_loose_stretch_is_unusable_and_little_else(night, kind):
    signal = night.signals[0].copy()
    part = signal[100 * WIDTH + 1000 : 140 * WIDTH - 1000]
    part[:] = NOISES[kind](np.random.default_rng(1).normal(size=len(part)))
    assert set(range(100, 140)) <= set(np.flatnonzero(~usable(signal))) <= set(range(99, 141))


def test_marks_count_where_they_cover_over_half_of_an_epoch(make_eeg):
    rng = np.random.default_rng(0)
    scattered = np.column_stack([rng.integers(-20, 1700, 120), rng.integers(0, 25, 120)])
    marks = np.vstack([scattered, [(1740, 15), (1745, 5), (1784, 100)]])  # half, and just over
    is_marked = np.zeros(1800, dtype=bool)
    for onset, duration in marks:
        is_marked[max(0, onset) : max(0, onset + duration)] = True
    seconds = is_marked.reshape(-1, 30).sum(axis=1)
    assert_array_equal(usable(make_eeg(1800, 100), marks), seconds <= 15)


def test_marks_are_timed_from_the_recording_and_a_loose_stretch_is_still_found(night):
    signal = night.signals[0].copy()
    signal[6000 + 100 * WIDTH : 6000 + 110 * WIDTH] *= 0.01
    marked = Recording(signal, 100, lights_off=60, artefacts=[(95, 45), (300, 10)])
    assert unscored_epochs(codes(marked)) == [1, 2, *range(100, 110)]


def test_each_epoch_comes_from_the_first_channel_that_is_usable_there(night):
    first, second = night.signals[0].copy(), night.signals[0, ::-1].copy()
    first[100 * WIDTH : 140 * WIDTH] *= 0.01
    second[130 * WIDTH : 150 * WIDTH] = np.nan
    both = Recording([first, second], 100, ["C3", "C4"])
    expected, fallback = codes(both, channel="C3"), codes(both, channel="C4")
    expected = np.r_[expected[:100], fallback[100:130], [np.nan] * 10, expected[140:]]
    assert_array_equal(codes(both), expected)


def test_an_offset_after_a_gap_changes_nothing(night):
    signal = night.signals[0].copy()
    signal[100 * WIDTH : 110 * WIDTH] = np.nan
    shifted = signal + 20_000 * (np.arange(len(signal)) >= 110 * WIDTH)
    assert_array_equal(codes(Recording(shifted, 100)), codes(Recording(signal, 100)))


def test_the_eeg_is_scored_alone_where_another_signal_is_unusable(night, scored):
    signals = night.signals.copy()
    signals[1, : 40 * WIDTH], signals[2] = 0, 0
    found = codes(night.replace(signals=signals), eog="LOC", emg="Chin")
    with_eye = codes(night.replace(artefacts=[(0, 40 * 30)]), eog="LOC")[40:]
    assert (with_eye != scored.hypnogram.codes[40:]).any()
    assert_array_equal(found, np.r_[scored.hypnogram.codes[:40], with_eye])


def test_a_bad_channel_gives_way_to_its_fallback_or_is_refused_in_fit(night, scored, refused):
    info = mne.create_info(["C3", "C4"], 100, "eeg")
    info["bads"] = ["C3"]
    marked = Recording.from_mne(mne.io.RawArray(1e-6 * night.signals[[1, 0]], info, verbose=False))
    assert_array_equal(codes(marked), scored.hypnogram.codes)
    with refused("channel", "night-1, night-2"):
        AutoScorer("C3").fit([marked, marked.replace(lights_off=30)])


def test_three_usable_hours_are_needed(night, refused):
    assert len(codes(night.replace(lights_on=3 * 3600))) == 360
    naps = [night.replace(lights_on=end, subject=f"{end}") for end in (300, 3 * 3600 - 30)]
    with refused("lights_off", r"sub-300\S* \(5 min\), sub-10770\S* \(179.5 min"):
        AutoScorer(overwrite=True).fit(naps)
    with refused("channel", "sub-07_run-1, 'C3' has 179.5 min"):
        codes(night.replace(artefacts=[(0, 61 * 30)]))


def test_real_movements_are_scored_and_only_real_gaps_are_not(data_dir, validation):
    whole, with_gaps = validation("_eeg").ucddb(data_dir)
    gaps = pd.read_csv(data_dir / "ucddb" / "ucddb022_missing.csv").to_numpy() // 30
    expected = [epoch for first, n in gaps.astype(int) for epoch in range(first, first + n)]
    assert unscored_epochs(codes(whole)) == []
    assert unscored_epochs(codes(with_gaps)) == expected


def test_two_loose_hours_of_a_real_night_are_not_wake(data_dir, validation):
    whole = validation("_eeg").ucddb(data_dir)[0]
    spoiled = validation("stager").loosen(whole, 16_200, 23_400, NOISES["faint"])
    clean, found = codes(whole), codes(spoiled)
    assert (clean > 0).sum() / 2 == 252
    assert unscored_epochs(found) == list(range(540, 780))
    assert (found == clean)[~np.isnan(found)].mean() > 0.95
    both = Recording([spoiled.signals[0], whole.signals[0]], whole.sfreq, ["C3", "C4"])
    assert (codes(both) > 0).sum() / 2 == pytest.approx(252, abs=5)


def test_a_signal_that_is_not_in_microvolts_warns_and_its_unit_does_not_matter(night, scored):
    nights = [Recording(night.signals[0] * factor, 100) for factor in (1e-6, 1e3)]
    with pytest.warns(DataQualityWarning, match="night-1 .*, night-2") as caught:
        small, large = AutoScorer().transform(nights)
    assert [warning.message.argument for warning in caught] == ["scale"]
    assert small.hypnogram == large.hypnogram
    assert np.mean(small.hypnogram.codes == scored.hypnogram.codes) > 0.8


@pytest.mark.parametrize(
    ("options", "changes", "argument", "value"),
    [
        ({}, {"signals": np.ones((3, 60_000)), "sfreq": 64}, "channel", "64 Hz"),
        ({}, {"signals": np.ones((3, N_EPOCHS * WIDTH))}, "channel", "sub-07_run-1, 'C3' has 0"),
        ({"channel": "Chin"}, {}, "channel", "'Chin' has 0 min"),  # a whole night of white noise
        ({}, {"signals": None}, "overwrite", "sub-07"),
        ({"eog": "ROC"}, {}, "eog", "'ROC'.*Set eog"),
    ],
)
def test_bad_input_is_refused(night, refused, options, changes, argument, value):
    with refused(argument, value):
        AutoScorer(overwrite=True, **options).transform([night.replace(**changes)])


def test_a_channel_is_given_by_its_name(night):
    with pytest.raises(ValueError, match="channel must be"):
        AutoScorer(0).fit([night])


def test_without_the_extra_the_error_says_how_to_install_it(night, monkeypatch):
    monkeypatch.setitem(sys.modules, "yasa", None)
    with pytest.raises(ImportError, match=r"pip install .skl_sleep\[staging\]"):
        AutoScorer(overwrite=True).fit([night])
