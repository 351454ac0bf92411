import copy
import pickle
from collections import Counter

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.model_selection import train_test_split

from skl_sleep import ProbabilisticSleepModel, StageCurves
from skl_sleep._labels.names import night_names
from skl_sleep._nights.span import check_nights, night_span, warn_of_long_nights
from skl_sleep.features import stack_nights
from skl_sleep.io import Hypnogram, Recording
from skl_sleep.metrics import stage_agreement

HOUR = 3600


def scored(*hours):
    """A hypnogram of (stage, hours) pairs."""
    return Hypnogram([stage for stage, length in hours for _ in range(round(length * 120))])


def test_spellings_give_equal_hypnograms():
    hypnogram = Hypnogram(["Wake", " s1", "S2", "S3", "S4", "SWS", "R", "?", None, np.nan])
    assert hypnogram.stages == ("W", "N1", "N2", "N3", "N3", "N3", "REM", None, None, None)
    assert len({hypnogram, Hypnogram(hypnogram.stages), pickle.loads(pickle.dumps(hypnogram))}) == 1
    assert hypnogram != Hypnogram(hypnogram.stages, start=1)
    assert hypnogram != Hypnogram(hypnogram.stages, epoch=20)


@pytest.mark.parametrize(
    ("names", "stages"),
    [
        (["NREM2", "Sleep stage 4", "Stadium 1", "MT", "n/a"], ("N2", "N3", "N1", None, None)),
        (["Éveil", "SLP", "SP"], ("W", "N3", "REM")),
    ],
)
def test_every_place_knows_the_same_names(names, stages):
    assert Hypnogram(names).stages == Recording(hypnogram=names).hypnogram.stages == stages


def test_states_are_named_as_in_files():
    night = Recording(hypnogram=["N2"] * 20)
    ours, theirs = (StageCurves(states=x).fit_transform([night]) for x in ("N2", "NREM2"))
    assert ours.coordinate_names == theirs.coordinate_names == ("N2",)


def test_a_time_on_a_boundary_belongs_to_the_later_epoch():
    hypnogram = Hypnogram(["W", "N1", "N2", "N3"], epoch=0.1, start=0.1)
    times = [0.0999, 0.1, 0.3, 0.4999, 0.5, np.nan]
    assert_array_equal(hypnogram.codes_at(times), [np.nan, 0, 2, 3, np.nan, np.nan])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1],), "never guessed"),
        ((["W", "2"],), "never guessed"),
        ((["W", "SP"],), "'SP'"),
        (("night.txt",), "read_hypnogram"),
        (([],), "empty"),
        (([["W"], ["W"]],), "flat list"),
        ((["W"], 0), "epoch"),
        ((["W"], 30, np.nan), "start"),
        ((["W"] * 100, 30_000), "in seconds"),
    ],
)
def test_bad_hypnograms_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Hypnogram(*arguments)


def test_consensus_matches_a_plain_count():
    stages = np.array(["W", "N1", "N2", "N3", "REM", None])
    votes = stages[np.random.default_rng(0).integers(6, size=(4, 2000))]

    def agreement(i):
        others = np.delete(votes, i, axis=0)
        return np.mean(
            [a == b for row in others for a, b in zip(votes[i], row, strict=True) if a and b]
        )

    ranking = sorted(range(4), key=agreement, reverse=True)
    expected = []
    for column in votes[ranking].T:
        counts = Counter(filter(None, column))
        expected.append(max(counts, key=counts.get, default=None))
    assert None in expected
    assert Hypnogram.consensus([Hypnogram(row) for row in votes]).stages == tuple(expected)


def test_a_consensus_of_models_counts_from_lights_off_as_they_do():
    stages = ["W"] * 20 + ["N3"] * 20
    features = np.random.default_rng(0).normal(np.repeat([0, 10], 20))[:, None]
    X = stack_nights([features], 30, [stages])
    scorings = ProbabilisticSleepModel(2, random_state=0).fit(X).hypnograms(X) * 3
    night = Recording(hypnogram=["W"] * 10 + stages, lights_off=300)
    assert stage_agreement([night], scorings[:1]).accuracy == 1
    assert stage_agreement([night], [Hypnogram.consensus(scorings)]).accuracy == 1


def test_consensus_lines_up_different_spans():
    scorings = [Hypnogram(["N1", "N2"], start=40), Hypnogram(["W", "N1"], start=10)]
    with pytest.warns(UserWarning, match="different spans"):
        assert Hypnogram.consensus(scorings) == Hypnogram(["W", "N1", "N2"], start=10)


@pytest.mark.parametrize("other", [Hypnogram(["W"], epoch=20), Hypnogram(["W"], start=10), ["W"]])
def test_consensus_refuses_other_epochs(other):
    with pytest.raises(ValueError, match="scorings must"):
        Hypnogram.consensus([Hypnogram(["W"]), other])


def test_a_recording_cannot_be_changed():
    signals, marks = np.zeros((2, 100)), np.array([[1.0, 2.0]])
    night = Recording(signals, 10, hypnogram=Hypnogram(["W"]), spindles=marks)
    before = joblib.hash(night)
    signals += 1
    marks += 1
    for twin in (night, copy.deepcopy(night), pickle.loads(pickle.dumps(night))):
        for array in (twin.signals, twin.spindles, twin.read_channel(0)[0]):
            assert not array.flags.writeable
        with pytest.raises(AttributeError):
            twin.subject = "other"
        with pytest.raises(AttributeError):
            twin.hypnogram.epoch = 20
        assert joblib.hash(twin) == before
    assert joblib.hash(night.replace(lights_off=1)) != before


def test_a_list_of_recordings_splits_like_any_samples():
    nights = [Recording(np.ones(50), 10, subject=n) for n in range(4)]
    train, test = train_test_split(nights, shuffle=False)
    assert (train, test) == (nights[:3], nights[3:])


def test_replace_keeps_what_is_not_changed():
    night = Recording(np.eye(2, 50), 10, ["C3", "C4"], artefacts=[(1, 1)], subject="a", visit=2)
    changed = night.replace(signals=2 * night.signals, lights_on=3)
    assert (changed.sfreq, changed.channels, changed.visit) == (10, ("C3", "C4"), 2)
    assert (changed.signals.max(), changed.lights_on, night.lights_on) == (2, 3, None)
    assert_array_equal(night.replace(channels="c4").signals, [np.eye(2, 50)[1]])


def test_masked_samples_are_not_observed():
    signals = np.ma.masked_equal([1, 2, 3], 2)
    assert_array_equal(Recording(signals, 1).signals, [[1, np.nan, 3]])


def test_marks_are_taken_from_a_table_by_name():
    table = pd.DataFrame({"kind": ["pop"], "class": [2], "Duration": [0.5], "Onset": [3.0]})
    night = Recording(np.ones(50), 10, spindles=table, artefacts=table)
    assert (night.spindles.tolist(), night.artefacts.tolist()) == ([[3, 0.5, 2]], [[3, 0.5]])
    assert night.replace(spindles=[]).spindles.shape == (0, 2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"signals": None}, "signals, a hypnogram or both"),
        ({"signals": np.ones((50, 2))}, "transpose"),
        ({"signals": "night.edf"}, "read_recording"),
        ({"signals": np.ones(50) * 1j}, "real numbers"),
        ({"signals": [[1, 2], [3]]}, "signals must"),
        ({"sfreq": None}, "sfreq"),
        ({"channels": ["C3", "C4"]}, "channels must name"),
        ({"spindles": [(1, -1)]}, "negative duration"),
        ({"spindles": [(1, 1, 0)]}, "class"),
        ({"artefacts": [(np.nan, 1)]}, "finite"),
        ({"artefacts": pd.DataFrame({"start": [1], "end": [2]})}, "columns of those names"),
        ({"subject": [1, 2]}, "single label"),
    ],
)
def test_bad_recordings_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        Recording(**{"signals": np.ones(50), "sfreq": 10} | changes)


@pytest.mark.parametrize(
    ("changes", "argument", "cause"),
    [
        ({"lights_off": 5}, "lights_off", "outside"),
        ({"lights_off": 3, "lights_on": 2}, "lights_on", "after"),
        ({"lights_off": "23:00"}, "lights_off", "unknown"),
        ({"lights_off": "late"}, "lights_off", "'late'"),
        ({"hypnogram": [0, 1]}, "coding", "numbers"),
    ],
)
def test_bad_lights_and_codes_name_their_argument(refused, changes, argument, cause):
    with refused(argument, cause):
        Recording(np.ones(50), 10, **changes)


@pytest.mark.parametrize(
    ("channels", "name", "expected"),
    [
        (["EOG", "EEG C3-A2"], "C3", 10),
        (["c4:m1", "c3:m2"], "C3-A2", 10),
        (["C3-A2", "C3"], "C3", 10),
        (["FC3", "C3M2"], "c3", 10),
        (["EEG(sec)", "EEG"], "EEG", 10),
        (["Fp1.", "C3.."], "C3", 10),
        (["EOG", "C4-A1"], ("C3", "C4"), 10),
        (["M2", "C3"], "C3-A2", 9),
        (["EEG A2-REF", "EEG C3-REF"], "C3-M2", 9),
        (["A2-Cz", "C3-Cz"], "EEG C3 - A2", 9),
    ],
)
def test_channels_are_found_by_their_usual_names(channels, name, expected):
    night = Recording([[1, 1], [10, 10]], 1, channels)
    assert night.read_channel(name)[0][0] == expected


@pytest.mark.parametrize(
    ("channels", "name"),
    [
        (["C3-A2", "C3-A1"], "C3"),
        (["C3", "C3"], "C3"),
        (["FC3", "C4-C3"], "C3"),
        (["C3-A2", "A1"], "C3-A1"),  # their difference would still hold A2
        (["C3", "C4"], 2),
    ],
)
def test_a_name_that_fits_no_single_channel_lists_them(channels, name):
    with pytest.raises(ValueError, match=f"sub-7.*{channels[0]}.*{channels[1]}"):
        Recording(np.ones((2, 2)), 1, channels, subject=7).read_channel(name)


def test_nights_are_named_by_visit_run_or_position():
    labels = [("a", None), ("b", 2), ("a", np.nan), (None, None)]
    nights = [Recording(hypnogram=["W"], subject=s, visit=v) for s, v in labels]
    assert night_names(nights) == ("sub-a_run-1", "sub-b_ses-2", "sub-a_run-2", "night-4")


def test_a_night_runs_between_its_marks():
    night = Recording(hypnogram=scored(("W", 20)), lights_off=HOUR, lights_on=30 * HOUR)
    assert night_span(night) == (HOUR, 20 * HOUR)
    assert night_span(night.replace(lights_off=8 * HOUR, lights_on=None))[0] == 8 * HOUR


@pytest.mark.parametrize(
    ("marks", "hours"),
    [({}, (5, 13)), ({"lights_off": 4 * HOUR}, (4, 13)), ({"lights_on": 14 * HOUR}, (5, 14))],
)
def test_a_long_recording_is_cut_to_its_main_sleep(marks, hours):
    nap, night = [("N2", 1)], [("N2", 3), ("W", 1.5), ("REM", 3.5)]
    day = scored(("W", 2), *nap, ("W", 2), *night, ("W", 5), *nap)
    recording = Recording(hypnogram=day, **marks)
    with pytest.warns(UserWarning, match=r"main sleep: long \(\d+\.0 h\)"):
        warn_of_long_nights([recording], ["long"])
    assert night_span(recording) == (hours[0] * HOUR, hours[1] * HOUR)


def test_lights_off_before_the_first_sample():
    night = Recording(hypnogram=["W"], lights_off=-60)
    assert night_span(night) == (-60, 30)
    assert night_span(night.replace(signals=np.ones(30), sfreq=1)) == (0, 30)


def test_a_long_recording_without_scoring_is_kept_whole():
    recording = Recording(np.ones(13), 1 / HOUR)
    with pytest.warns(UserWarning, match="kept whole"):
        warn_of_long_nights([recording], ["long"])
    assert night_span(recording) == (0, 13 * HOUR)


@pytest.mark.parametrize("X", [[], "night.edf", ["night.edf"], None])
def test_what_is_no_night_is_refused(X):
    with pytest.raises(ValueError, match="Recording"):
        check_nights(X)
