"""Hypnograms of two, three and four stages: reading, merging and writing them."""

import json
import pickle

import numpy as np
import pytest

from skl_sleep._nights.hypnogram import make_hypnogram
from skl_sleep.io import Hypnogram, read_hypnogram, read_recording

FIVE = ["W", "N1", "N2", None, "N3", "REM"]
MERGED = {
    5: tuple(FIVE),
    4: ("W", "LIGHT", "LIGHT", None, "DEEP", "REM"),
    3: ("W", "NREM", "NREM", None, "NREM", "REM"),
    2: ("W", "SLEEP", "SLEEP", None, "SLEEP", "SLEEP"),
}


def events(*labels, header="onset\tduration\ttrial_type"):
    return "\n".join([header, *(f"{30 * i}\t30\t{x}" for i, x in enumerate(labels))])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (events("Wake", "Light", "Deep", "REM"), "W LIGHT DEEP REM"),
        (events("Awake", "Core", "Deep sleep"), "W LIGHT DEEP"),
        (events("wake", "light", "SWS"), "W LIGHT DEEP"),
        (events("Wach", "Leichtschlaf", "Tiefschlaf"), "W LIGHT DEEP"),
        (events("Wach", "Tiefschlaf"), "W N3"),
        (events("W", "Non-REM", "NREM sleep", "R"), "W NREM NREM REM"),
        (events("Sleep", "Sleep"), "SLEEP SLEEP"),
        ("awake\nasleep\nasleep", "W SLEEP SLEEP"),
        ("W\nS\nS", "W SLEEP SLEEP"),
        ("Sleep\nSleep\nWake", "SLEEP SLEEP W"),
        ("Wake\nSleep\nWake\nSleep", "W SLEEP W SLEEP"),
        ("Wake\nSleep\nWake", "W SLEEP W"),
        ("stage\nWake\nSleep\nWake", "W SLEEP W"),
        ("stage\nSleep\nWake", "SLEEP W"),
        ("Sleep\nW\nN2", "W N2"),
        ("time,sleep\n0,wake\n30,sleep\n60,sleep", "W SLEEP SLEEP"),
    ],
)
def test_the_names_of_each_set(write, text, expected):
    assert read_hypnogram(write(text)).stages == tuple(expected.split())


@pytest.mark.parametrize(
    "text",
    [
        events("W", "N2", "REM") + "\n30\t60\tSleep\n30\t30\tNREM\n41\t2\tLight",
        "stage,state\nW,Wake\nN2,Sleep\nREM,Sleep",
        "stage,period\nW,\nN2,NREM\nREM,REM",
        events("sleep\t0", "sleep\t2", "sleep\t4", header="onset\tduration\ttrial_type\tvalue"),
    ],
)
def test_coarse_words_beside_finer_stages_are_passed_over(write, text):
    assert read_hypnogram(write(text), coding="aasm").stages == ("W", "N2", "REM")


def test_a_column_that_says_sleep_throughout_does_not_stand_in_for_codes(write, refused):
    with refused("coding"):
        read_hypnogram(write("type,stage\nsleep,0\nsleep,2\nsleep,4"))


def test_a_lone_word_among_annotations_is_no_scoring(write_edf):
    path = write_edf(annotations=[(0, None, "Impedance"), (30, None, "Light")])
    assert read_recording(path).hypnogram is None


@pytest.mark.parametrize("labels", [["N2", "Light"], ["Sleep", "REM"], ["NREM", "Deep"]])
def test_one_night_cannot_mix_sets(write, refused, labels):
    with refused("coding"):
        Hypnogram(labels)
    for text in events("W", *labels), "\n".join(["stage", "W", *labels]):
        with refused("coding"):
            read_hypnogram(write(text))


def test_a_sidecar_names_coarse_stages(write):
    levels = {"0": "Wake", "1": "Light sleep (N1, N2)", "2": "Deep sleep (N3)"}
    write(json.dumps({"trial_type": {"Levels": levels}}), "sub-01_events.json")
    assert read_hypnogram(write(events(0, 1, 2), "sub-01_events.tsv")).stages == (
        "W",
        "LIGHT",
        "DEEP",
    )


@pytest.mark.parametrize("n_stages", MERGED)
def test_merging_and_writing(tmp_path, n_stages):
    merged = Hypnogram(FIVE, 20, model_labelled=True).merge_stages(n_stages)
    assert (merged.stages, merged.n_stages, merged.epoch) == (MERGED[n_stages], n_stages, 20)
    assert merged.merge_stages(2).stages == MERGED[2]
    merged.to_bids(tmp_path / "events.tsv")
    for written in tmp_path / "events.tsv", merged.to_mne(), merged.to_yasa():
        assert read_hypnogram(written) == merged
        assert read_hypnogram(written).model_labelled
    assert pickle.loads(pickle.dumps(merged)).stages == merged.stages


@pytest.mark.parametrize("n_stages", [4, 1, 3.0, "3"])
def test_stages_cannot_be_split(refused, n_stages):
    with refused("n_stages"):
        Hypnogram(MERGED[3]).merge_stages(n_stages)


def test_the_set_does_not_depend_on_which_stages_occur():
    assert [Hypnogram(x).n_stages for x in (["W", "N2"], ["W", "REM"], ["LIGHT"])] == [5, 5, 4]
    assert Hypnogram(["W", "REM"]).merge_stages(3).stage_set == ("W", "NREM", "REM")


def test_merging_adds_up_probabilities():
    rows = np.array([[0.1, 0.2, 0.3, 0.15, 0.25]])
    merged = make_hypnogram(np.array([2.0]), 30, probabilities=rows).merge_stages(4)
    np.testing.assert_allclose(merged.probabilities, [[0.1, 0.5, 0.15, 0.25]])
    np.testing.assert_allclose(merged.merge_stages(2).probabilities, [[0.1, 0.9]])


def test_consensus_needs_one_set():
    light, deep = Hypnogram(["W", "LIGHT"]), Hypnogram(["W", "DEEP"])
    assert Hypnogram.consensus([light, deep, deep]) == deep
    with pytest.raises(ValueError, match=r"merge_stages\(4\)"):
        Hypnogram.consensus([light, Hypnogram(["W", "N2"])])
