"""Studies in the Brain Imaging Data Structure, by the rules of its specification."""

import numpy as np
import pytest

from skl_sleep._labels.names import night_names
from skl_sleep.exceptions import DataQualityWarning, InputError, ReadingWarning
from skl_sleep.io import read_cohort, read_recording
from skl_sleep.io._bids import inherited_files, read_sidecar


def test_sidecars_are_inherited_from_the_root_down(write):
    write('{"outside": 1}', "task-sleep_events.json")
    write('{"a": "root", "b": "root", "c": "root"}', "study/events.json")
    write('{"b": "task"}', "study/task-sleep_events.json")
    write('{"a": "other task"}', "study/task-rest_events.json")
    write('{"a": "other suffix"}', "study/task-sleep_eeg.json")
    write('{"c": "subject"}', "study/sub-1/sub-1_task-sleep_events.json")
    write('{"c": "other run"}', "study/sub-1/ses-1/eeg/sub-1_ses-1_task-sleep_run-2_events.json")
    events = write("", "study/sub-1/ses-1/eeg/sub-1_ses-1_task-sleep_run-1_events.tsv")
    assert read_sidecar(events) == {"a": "root", "b": "task", "c": "subject"}
    assert inherited_files(events, "channels.tsv") == []


@pytest.mark.parametrize("text", ["{", "[1]"])
def test_a_damaged_sidecar_is_named(write, text):
    write(text, "sub-1_events.json")
    with pytest.raises(ValueError, match=r"sub-1_events\.json: .*JSON"):
        read_sidecar(write("", "sub-1_events.tsv"))


STEM = "sub-01/eeg/sub-01_task-sleep"
LIGHTS = [(5, 0, "Lights Off"), (55, 0, "Lights On")]


def events(*rows):
    return "onset\tduration\ttrial_type\n" + "".join("{}\t{}\t{}\n".format(*row) for row in rows)


def staged(stage, *rows):
    return events((0, 60, stage), *rows)


def first_stages(nights):
    return [night.hypnogram and night.hypnogram.stages[0] for night in nights]


@pytest.mark.parametrize(
    ("signals", "marks", "scoring"),
    [
        ("_eeg", "", "_acq-scoring"),
        ("_acq-PSG_eeg", "_acq-PSG", "_acq-PSGScoring"),
        ("_run-1_eeg", "_run-1", "_run-1_desc-hypnogram"),
        ("_acq-psg_ieeg", "_desc-lights", "_acq-psg"),
        ("_run-1_eeg", "_run-1", ""),
        ("_run-01_eeg", "_run-01", "_run-1"),
    ],
)
def test_stages_and_lights_in_two_files(tmp_path, write, write_edf, signals, marks, scoring):
    write_edf(name=f"{STEM}{signals}.edf")
    write(events(*LIGHTS), f"{STEM}{marks}_events.tsv")
    write(staged("N2"), f"{STEM}{scoring}_events.tsv")
    write("{}", f"task-sleep{scoring}_events.json")
    (night,) = read_cohort(tmp_path)
    assert (night.hypnogram.stages, night.lights_off, night.lights_on) == (("N2", "N2"), 5, 55)


def test_each_device_and_run_keeps_its_own_scoring(tmp_path, write, write_edf):
    for acq, run, stage in [("PSG", 1, "N1"), ("PSG", 2, "N2"), ("ear", 1, "N3")]:
        write_edf(name=f"{STEM}_acq-{acq}_run-{run}_eeg.edf")
        write(staged(stage), f"{STEM}_acq-{acq}Scoring_run-{run}_events.tsv")
    assert first_stages(read_cohort(tmp_path, pattern="*acq-PSG*")) == ["N1", "N2"]
    (tmp_path / f"{STEM}_acq-earScoring_run-1_events.tsv").unlink()
    with pytest.warns(ReadingWarning, match="PSGScoring_run-1_events.tsv"):
        assert first_stages(read_cohort(tmp_path, pattern="*acq-ear*")) == [None]


def test_two_scorers_are_not_chosen_between(tmp_path, write, write_edf):
    write_edf(name=f"{STEM}_eeg.edf")
    write(staged("N1"), f"{STEM}_desc-ann_events.tsv")
    write(staged("N2"), f"{STEM}_desc-bob_events.tsv")
    with pytest.raises(ValueError, match="differ.*desc-ann.*desc-bob"):
        read_cohort(tmp_path)


def test_lights_without_stages(tmp_path, write, write_edf):
    write_edf(name=f"{STEM}_eeg.edf")
    write(events(*LIGHTS, (20, "n/a", "n/a")), f"{STEM}_events.tsv")
    with pytest.warns(ReadingWarning, match="events.tsv: there are no sleep stages"):
        (night,) = read_cohort(tmp_path)
    assert (night.hypnogram, night.lights_off, night.lights_on) == (None, 5, 55)


@pytest.mark.parametrize("folder", ["derivatives/staging", "sourcedata"])
def test_scoring_among_the_derivatives_is_named(tmp_path, write, write_edf, folder):
    write_edf(name=f"{STEM}_eeg.edf")
    write(staged("N2"), f"{folder}/{STEM}_events.tsv")
    with pytest.warns(ReadingWarning, match=f"{folder}/{STEM}_events.tsv"):
        assert first_stages(read_cohort(tmp_path)) == [None]


def test_scoring_that_is_misnamed_is_named_or_read(tmp_path, write, write_edf):
    write_edf(name="sub-1_ses-1_task-sleep_eeg.edf")
    write(staged("N2"), "sub-1_expert.tsv")
    write(staged("N2"), "sub-1_ses-2_expert.tsv")
    with pytest.warns(ReadingWarning, match=r"in sub-1_expert.tsv\."):
        assert first_stages(read_cohort(tmp_path)) == [None]
    write(staged("N3"), "sub-1_ses-1_task-sleepscoring_events.tsv")
    assert first_stages(read_cohort(tmp_path)) == ["N3"]


def test_other_tasks_and_other_data_are_no_nights(tmp_path, write, write_edf):
    write_edf(name=f"{STEM}_run-1_eeg.edf")
    write(staged("N2"), f"{STEM}_run-1_events.tsv")
    for other in ("sub-01/eeg/sub-01_task-rest", "sub-02/eeg/sub-02_task-oddball"):
        write_edf(name=f"{other}_eeg.edf")
        write(events((1, 0, "tone")), f"{other}_events.tsv")
    write(events((1, 0, "tone")), "sub-03/func/sub-03_task-sleep_run-1_events.tsv")
    write("participant_id\tpsqi\nsub-01\t4", "phenotype/psqi_scores.tsv")
    write("", "sub-01/meg/sub-01_task-sleep_meg.fif")
    assert night_names(read_cohort(tmp_path)) == ("sub-01_run-1",)
    write_edf(name="sub-01/eeg/sub-01_task-recovery_eeg.edf")
    with pytest.warns(ReadingWarning, match="tasks recovery are"):
        assert len(read_cohort(tmp_path)) == 1


def test_a_scored_session_is_a_night_whatever_its_task(tmp_path, write, write_edf):
    for stem in ("sub-1_ses-1_task-sleep", "sub-1_ses-2_task-recovery"):
        write_edf(name=f"{stem}_eeg.edf")
        write(staged("N2"), f"{stem}_events.tsv")
    assert [night.visit for night in read_cohort(tmp_path)] == ["1", "2"]


def test_bad_stretches_units_and_channels_from_the_tables(tmp_path, write, write_edf):
    ramp = np.arange(600)
    path = write_edf({"C3": ramp, "C4": {"samples": ramp, "unit": ""}}, name=f"{STEM}_eeg.edf")
    marks = (40, 20, "BAD_movement"), (3, "n/a", "bad pop"), (0, 50, "Bad SpO2")
    write(staged("N2", *marks), f"{STEM}_events.tsv")
    table = "name\ttype\tunits\tstatus\nC3\tEEG\tuV\tbad\nC4\tEEG\tmV\tn/a\n"
    write(table, "task-sleep_channels.tsv")
    for night in (*read_cohort(tmp_path), read_recording(path, ["W", "W"])):
        assert night.artefacts.tolist() == [[3, 0], [40, 20]]
        assert night.read_channel(("C3", "C4"))[0][1] == pytest.approx(100)
        with pytest.warns(DataQualityWarning, match="'C3-C4' is read, though marked as bad"):
            night.replace(lights_off=1).read_channel("C3-C4")
    with pytest.warns(DataQualityWarning, match="all its EEG is marked as bad: C3"):
        read_cohort(tmp_path, channels="C3")


def test_the_start_comes_from_the_table_of_scans(write, write_edf):
    path = write_edf(
        name=f"{STEM}_eeg.edf", date="01.01.85", time="00.00.00", annotations=[(0, 60, "W")]
    )
    scans = f"filename\tacq_time\neeg/other.edf\tn/a\neeg/{path.name}\t2024-03-01T22:59:50\n"
    write(scans, "sub-01/sub-01_scans.tsv")
    assert read_recording(path, lights_off="23:00").lights_off == 10


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (f"{STEM}_channels.tsv", "name\tstatus\tdescription\nC3\tbad\tэлектрод\n"),
        (f"{STEM}_events.tsv", events(*LIGHTS, (9, 0, "электрод"))),
        ("sub-01/sub-01_scans.tsv", "filename\tacq_time\nэлектрод\tn/a\n"),
    ],
)
def test_a_table_that_cannot_be_read_is_refused(write, write_edf, name, text):
    path = write_edf(name=f"{STEM}_eeg.edf", date="01.01.85", time="00.00.00")
    table = write(text.replace("C3\tbad", "C3\tgood").encode("cp1251"), name)
    with pytest.raises(InputError) as caught:
        read_recording(path, ["W", "W"], encoding="utf-8")
    assert (caught.value.source, caught.value.argument) == (table, "encoding")
    assert read_recording(path, ["W", "W"], encoding="cp1251").duration == 60


def test_the_column_of_another_files_stages_does_not_lose_the_lights(write, write_edf):
    write(events(*LIGHTS), f"{STEM}_events.tsv")
    scoring = write("Ann,Bob\nW,N1\nW,N1", "scoring.csv")
    assert read_recording(write_edf(name=f"{STEM}_eeg.edf"), scoring, column="Bob").lights_off == 5
