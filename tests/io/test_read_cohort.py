import datetime as dt

import pandas as pd
import pytest

from skl_sleep._labels.names import night_names
from skl_sleep.exceptions import InputError, ReadingWarning
from skl_sleep.io import Hypnogram, read_cohort, read_recording

EVENTS = "onset\tduration\ttrial_type\n0\t60\t{}\n"
PROFUSION = "<CMPStudyConfig><SleepStages>{}</SleepStages></CMPStudyConfig>".format(
    "<SleepStage>5</SleepStage>" * 2
)
NSRR = (
    "<PSGAnnotation><ScoredEvent><EventConcept>Wake|0</EventConcept><Start>0</Start>"
    "<Duration>60</Duration></ScoredEvent></PSGAnnotation>"
)


def summary(nights):
    stages = [night.hypnogram.stages[0] if night.hypnogram else None for night in nights]
    return list(zip(night_names(nights), stages, strict=True))


def cases(message):
    return [(case.source.name, case.argument) for case in message.cases]


def test_bids(tmp_path, write, write_edf):
    for name, stage in [("sub-10/ses-1", "N1"), ("sub-2/ses-2", "N2"), ("sub-2/ses-1", "N3")]:
        stem = f"{name}/eeg/{name.replace('/', '_')}_task-sleep"
        write_edf(name=f"{stem}_acq-psg_eeg.edf")
        write(EVENTS.format(stage), f"{stem}_events.tsv")
        write(EVENTS.format("W"), f"derivatives/{stem}_events.tsv")
        for sidecar in ("eeg.json", "events.json", "channels.tsv", "scans.tsv"):
            write("{}", f"{stem}_{sidecar}")
    for name in ("participants.tsv", "dataset_description.json", "task-sleep_events.json"):
        write("{}", name)
    expected = [("sub-2_ses-1", "N3"), ("sub-2_ses-2", "N2"), ("sub-10_ses-1", "N1")]
    assert summary(read_cohort(tmp_path)) == summary(read_cohort(tmp_path, n_jobs=2)) == expected


def test_bids_events_without_stages_leave_a_night_unscored(tmp_path, write, write_edf):
    write_edf(name="sub-1_task-sleep_eeg.edf")
    write(EVENTS.format("tone"), "sub-1_task-sleep_events.tsv")
    with pytest.warns(UserWarning, match="events.tsv.*tone"):
        assert summary(read_cohort(tmp_path)) == [("sub-1_run-1", None)]


def test_two_devices_on_one_night_are_not_two_nights(tmp_path, write_edf):
    for name in ("acq-psg_run-1", "acq-psg_run-2", "acq-band_run-1"):
        write_edf(name=f"sub-1_ses-a_{name}_eeg.edf")
    with pytest.raises(InputError, match="same night") as caught:
        read_cohort(tmp_path)
    assert [case.argument for case in caught.value.cases] == ["pattern"] * 3
    assert [night.visit for night in read_cohort(tmp_path, pattern="*psg*")] == ["a-1", "a-2"]


def test_sleep_edf(tmp_path, write, write_edf):
    for night, stage in [("SC4011E", "1"), ("SC4012E", "2"), ("ST7011J", "R")]:
        write_edf(name=f"study/{night}0-PSG.edf", time="22.59.50")
        annotations = [(0, 60, f"Sleep stage {stage}")]
        write_edf(
            {}, name=f"study/{night}H-Hypnogram.edf", annotations=annotations, time="22.59.50"
        )
    write("subject,night,age,sex (F=1),LightsOff\n1,2,33,1,23:00:00", "SC-subjects.csv")
    write("Nr,Age,M1/F2,night,off,night,off\n1,60,1,2,1:00,1,23:00:10", "ST-subjects.csv")
    nights = read_cohort(tmp_path)
    assert summary(nights) == [
        ("sub-SC401_ses-1", "N1"),
        ("sub-SC401_ses-2", "N2"),
        ("sub-ST701_ses-1", "REM"),
    ]
    assert [night.lights_off for night in nights] == [None, 10, 20]


@pytest.mark.parametrize(
    ("stem", "name"),
    [
        ("shhs2-200001", "sub-200001_ses-2"),
        ("mesa-sleep-0001", "sub-0001_run-1"),
        ("mros-visit1-aa0001", "sub-aa0001_ses-1"),
        ("sof-visit-8-07853", "sub-07853_ses-8"),
        ("chat-baseline-300001", "sub-300001_ses-baseline"),
        ("newstudy-visit2-17", "sub-17_ses-2"),
    ],
)
def test_nsrr(tmp_path, write, write_edf, stem, name):
    write_edf(name=f"polysomnography/edfs/{stem}.edf")
    write(PROFUSION, f"polysomnography/annotations-events-profusion/{stem}-profusion.xml")
    write("nsrrid,age", "datasets/dataset-0.1.0.csv")
    assert summary(read_cohort(tmp_path)) == [(name, "REM")]
    write(NSRR, f"polysomnography/annotations-events-nsrr/{stem}-nsrr.xml")
    assert summary(read_cohort(tmp_path)) == [(name, "W")]


@pytest.mark.parametrize(
    ("signals", "scoring", "name"),
    [
        ("S{}.edf", "S{}.txt", "sub-S{}_run-1"),
        ("S{}.EDF", "s{}_Hypnogram.CSV", "sub-S{}_run-1"),
        ("S{}.edf", "S{}.edf.txt", "sub-S{}_run-1"),
        ("psg/S{}_PSG.edf", "scoring/hypno_S{}.txt", "sub-S{}_run-1"),
        ("S{}_night2.edf", "S{}_night2_stages.txt", "sub-S{}_ses-2"),
        ("S{}/psg.edf", "S{}/hypnogram.txt", "sub-S{}_run-1"),
        ("S{}/night2.edf", "S{}/night2.txt", "sub-S{}_ses-2"),
        ("visit2/S{}.edf", "visit2/S{}.txt", "sub-S{}_ses-2"),
        ("sub-{}_night2.edf", "sub-{}_night2.txt", "sub-{}_ses-2"),
        ("sub-{}.edf", "sub-{}_sleep_stages.txt", "sub-{}_run-1"),
    ],
)
def test_files_paired_by_name(tmp_path, write, write_edf, signals, scoring, name):
    for number, stage in [(1, "N1"), (10, "N2")]:
        write_edf(name=signals.format(number))
        write(f"{stage}\n{stage}", scoring.format(number))
    for other in ("README.txt", "._S1.edf", "S1_spindles.csv"):
        write("other", other)
    assert summary(read_cohort(tmp_path)) == [(name.format(1), "N1"), (name.format(10), "N2")]


def test_files_without_a_partner_are_reported(tmp_path, write, write_edf):
    write_edf(name="a.edf")
    write("W", "b_hypnogram.txt")
    with pytest.warns(UserWarning, match="a.edf"), pytest.warns(UserWarning, match="b_hypnogram"):
        assert summary(read_cohort(tmp_path)) == [("sub-a_run-1", None), ("sub-b_run-1", "W")]


def test_scoring_named_like_the_others_is_a_night_without_signals(tmp_path, write, write_edf):
    write_edf(name="S1.edf")
    for name in ("S1.txt", "S2.txt", "about.txt"):
        write("W\nW", name)
    with pytest.warns(UserWarning, match="1 scorings found no signals: S2.txt"):
        assert [night.subject for night in read_cohort(tmp_path)] == ["S1", "S2"]


def test_two_scorings_of_a_night_are_not_chosen_between(tmp_path, write):
    write("W", "scorer_1/a.txt")
    write("N1", "scorer_2/a.txt")
    with pytest.raises(ValueError, match="scorer_1.*scorer_2.*pattern"):
        read_cohort(tmp_path)
    assert summary(read_cohort(tmp_path, pattern="scorer_2/*")) == [("sub-a_run-1", "N1")]


def test_a_link_back_to_the_folder_is_followed_once(tmp_path, write):
    write("W", "a.txt")
    (tmp_path / "loop").symlink_to(tmp_path)
    assert len(read_cohort(tmp_path)) == 1


def test_a_table_in_a_file(write, write_edf):
    write_edf(name="study/edf/a.edf")
    write("0\n2", "study/a.txt")
    write("0\n2", "study/b.txt")
    table = (
        "Our study\n\nSubject;Visit;Recording;Hypnogram;Lights Off;Age\n"
        "007;1;edf\\a.edf;a.txt;11:00:20 PM;30\n;;;;;\n7;;;b.txt;12,5;41\n;;edf/a.edf;;;\n"
    )
    path = write(table.encode("utf-16"), "study/t.csv")
    nights = read_cohort(path, coding="aasm", channels="C3")
    assert summary(nights) == [("sub-007_ses-1", "W"), ("sub-7_run-1", "W"), ("a", None)]
    assert [night.lights_off for night in nights] == [20, 12.5, None]


def test_a_data_frame_keeps_its_labels_and_objects(write_edf):
    table = pd.DataFrame(
        {
            "subject": [3, 3, 4],
            "recording": [write_edf(), None, None],
            "hypnogram": [None, Hypnogram(["N2"]), ["N3"]],
            "lights_off": [dt.time(23, 0, 5), float("nan"), None],
        }
    )
    nights = read_cohort(table.set_index("subject"), lights_off=1)
    assert [(night.subject, night.lights_off) for night in nights] == [(3, 5), (3, 1), (4, 1)]
    assert night_names([nights[1].replace(lights_on=9)]) == ("sub-3_run-2",)


def test_one_error_lists_every_unreadable_file(write, write_edf, refused):
    files = [write("junk", "a.edf"), write("Q\nQ", "a.txt"), write_edf(), "absent.edf"]
    table = pd.DataFrame({"recording": [files[0], *files[2:]], "hypnogram": [files[1], None, None]})
    expected = [("a.txt", "coding"), ("a.edf", None), ("absent.edf", None)]
    with refused("on_error", "2 of 3") as error:
        read_cohort(table)
    with pytest.warns(ReadingWarning, match="2 of 3") as caught:
        assert night_names(read_cohort(table, on_error="skip", subject="s")) == ("sub-s_run-2",)
    assert cases(error.value) == cases(caught[0].message) == expected


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("subject,file\n1,a.txt", "recording or hypnogram"),
        ("subject,visit,hypnogram\n1,1,a.txt\n1,1,a.txt", "sub-1_ses-1.*more than once"),
        ("subject,hypnogram\n1,", "row 2"),
        ("hypnogram,lights_off\na.txt,22:30", "a.txt.*start time is unknown"),
        ("hypnogram,lights_off,LightsOff\na.txt,1,2", "mean the same"),
    ],
)
def test_bad_tables_are_refused(write, table, message):
    write("W", "a.txt")
    with pytest.raises(ValueError, match=message):
        read_cohort(write(table, "nights.csv"))


def test_bad_arguments_are_refused(tmp_path):
    with pytest.raises(ValueError, match="holds no recordings"):
        read_cohort(tmp_path)
    with pytest.raises(ValueError, match="no such file"):
        read_cohort(tmp_path / "absent")
    with pytest.raises(TypeError, match="codes"):
        read_cohort(tmp_path, codes="aasm")


def test_a_column_that_is_nearly_known_is_refused():
    table = pd.DataFrame({"subject_id": ["a"], "age": [30], "hypnogram": [["W"]]})
    with pytest.raises(InputError, match="'subject_id'"):
        read_cohort(table)
    assert read_cohort(table.rename(columns={"subject_id": "subject"}))[0].subject == "a"
    assert read_cohort(table.drop(columns="subject_id"))[0].subject is None


@pytest.mark.parametrize("mark", ["_", "-N", "v"])
def test_names_that_may_count_nights_are_refused(tmp_path, write, mark):
    for name in ("S11", "S12", "patient_1", "patient_2"):
        write("W", f"{name}.txt")
    paths = [write("W", f"S01{mark}{night}.txt") for night in (1, 2)]
    with pytest.raises(InputError, match=f": S01{mark}1, S01{mark}2 may") as caught:
        read_cohort(tmp_path)
    assert caught.value.source == tmp_path
    assert len(read_cohort(pd.DataFrame({"hypnogram": paths, "subject": ["a", "b"]}))) == 2
    for night, path in enumerate(paths, 1):
        path.rename(tmp_path / f"S01_night{night}.txt")
    assert len({night.subject for night in read_cohort(tmp_path)}) == 5


def test_encoding_reaches_the_table_and_its_nights(write):
    write("Bdění\nN1".encode("cp1250"), "a.txt")
    table = write("subject,hypnogram\nDvořák,a.txt".encode("cp1250"), "nights.csv")
    (night,) = read_cohort(table, coding={"Bdění": "W"}, encoding="cp1250")
    assert (night.subject, night.hypnogram.stages) == ("Dvořák", ("W", "N1"))


def test_the_same_scoring_twice_is_one_scoring(tmp_path, write, write_edf):
    write_edf(name="SN001.edf")
    write_edf({}, name="SN001_sleepscoring.edf", annotations=[(0, 60, "Sleep stage N2")])
    write(EVENTS.format("N2") + "7\t0\tLights off\n", "SN001_sleepscoring.txt")
    (night,) = read_cohort(tmp_path)
    assert (night.subject, night.hypnogram.stages, night.lights_off) == ("SN001", ("N2", "N2"), 7)


@pytest.mark.parametrize("scoring", ["Sleep profile.txt", "Schlafprofil.txt"])
def test_scoring_without_a_name_goes_with_the_signals_beside_it(
    tmp_path, write, write_edf, scoring
):
    write_edf(name="S01/export_17.edf")
    write("N2\nN2", f"S01/{scoring}")
    write("Signal ID: FlowD\\flow", "S01/Flow Events.txt")
    assert summary(read_cohort(tmp_path)) == [("sub-export_17_run-1", "N2")]


@pytest.mark.parametrize("names", [["1_1.txt", "1_2.txt"], ["1.sta"], ["by Ann.csv"]])
def test_files_that_may_score_an_unscored_night_are_named(tmp_path, write, write_edf, names):
    for folder in ("1", "2"):
        write_edf(name=f"{folder}/{folder}.rec")
        for name in names:
            write("0\n2", f"{folder}/{name.replace('1', folder, 1)}")
    ones = ", ".join(f"1/{name}" for name in names)
    with pytest.warns(UserWarning, match=rf"(?s)1.rec: .*{ones}.*2.rec: .* 2/") as caught:
        assert [night.hypnogram for night in read_cohort(tmp_path)] == [None, None]
    assert cases(caught[0].message) == [("1.rec", None), ("2.rec", None)]


def test_a_table_that_lacks_a_hypnogram_is_told_of_it(write, write_edf):
    write("W\nW", "a_hypnogram.txt")
    with pytest.warns(UserWarning, match="a.edf: .*a_hypnogram.txt"):
        read_cohort(pd.DataFrame({"recording": [write_edf(name="a.edf")]}))


def test_a_file_under_two_subjects_is_refused(tmp_path, write, write_edf):
    (tmp_path / "S2.edf").symlink_to(path := write_edf(name="S1.edf"))
    table = pd.DataFrame({"hypnogram": write("W", ".a.txt"), "subject": ["S1", "S2"]})
    for source, name in [(tmp_path, "S1.edf"), (table, ".a.txt")]:
        with pytest.raises(InputError, match="S1, S2") as caught:
            read_cohort(source)
        assert cases(caught.value) == [(name, None)]
    assert len(read_cohort(pd.DataFrame({"recording": [path], "subject": ["S1"]}))) == 1


def test_a_table_may_hold_recordings(write, write_edf):
    night = read_recording(write_edf(), ["W", "W"], subject="a", lights_on=50)
    table = pd.DataFrame(
        {
            "recording": [night, write_edf(name="b.edf"), night],
            "subject": [None, "a", "b"],
            "hypnogram": [None, None, write("0\n2", "c.txt")],
            "lights_off": ["23:00:10", None, None],
        }
    )
    nights = read_cohort(table, coding="aasm")
    assert night_names(nights) == ("sub-a_run-1", "sub-a_run-2", "sub-b_run-1")
    assert (nights[0].lights_off, nights[0].lights_on) == (10, 50)
    assert nights[2].hypnogram.stages == ("W", "N2")


def test_the_error_for_a_large_cohort_fits_on_a_screen(tmp_path, write):
    for n in range(300):
        write(f"{n % 4}\n1" if n % 3 else f"W\nQ{n}", f"S{n}.txt")
    with pytest.raises(InputError, match="300 of 300") as error:
        read_cohort(tmp_path)
    assert cases(error.value) == [(f"S{n}.txt", "coding") for n in range(300)]
    assert len(str(error.value)) < 1200


def test_labels_in_a_table_stay_as_typed(write):
    for name in "abcd":
        write("W", f"{name}.txt")
    table = "subject,visit,hypnogram\nNA,NA,a.txt\nNone,1,b.txt\n# 1,,c.txt\n# S4,1,d.txt"
    nights = read_cohort(write(table, "nights.csv"))
    assert night_names(nights) == ("sub-NA_run-1", "sub-None_ses-1", "sub-# 1_run-1")


def test_other_labels_and_gaps_in_a_table(write):
    write("W", "a.txt")
    table = "group,subject,visit,hypnogram,lights_off\n# 1,a,None,a.txt,.\nb,a,Drug,a.txt,#DIV/0!"
    nights = read_cohort(write(table, "nights.csv"))
    assert [(x.visit, x.lights_off) for x in nights] == [("None", None), ("Drug", None)]


def test_one_file_of_signals_is_a_cohort_of_one_night(write, write_edf):
    paths = [write_edf(name=f"S{n}_night2.edf") for n in (1, 2, 3)]
    write("W\nN1", "S1_night2_stages.txt")
    write("not a stage", "S4_stages.txt")
    write("W\nN1", "Export_S2_night2.txt")
    (night,) = read_cohort(paths[0])
    assert (night.subject, night.visit, night.hypnogram.stages) == ("S1", "2", ("W", "N1"))
    for read in (read_cohort, read_recording):
        with pytest.warns(UserWarning, match="Export_S2_night2.txt"):
            read(paths[1])
    assert read_cohort(paths[2])[0].hypnogram is None
    with pytest.raises(ValueError, match="S9.edf: there is no such file"):
        read_cohort(paths[0].with_name("S9.edf"))


def test_scoring_in_an_unknown_format_is_named(write, write_edf, tmp_path):
    path = write_edf(name="S1.edf")
    write("x", "hypnogram.mat")
    for read, source in [(read_cohort, tmp_path), (read_cohort, path), (read_recording, path)]:
        with pytest.warns(UserWarning, match="hypnogram.mat"):
            read(source)


def test_bids_signals_that_cannot_be_opened_are_named(write, tmp_path):
    stem = "sub-01/ieeg/sub-01_task-sleep"
    write("onset\tduration\ttrial_type\n0\t30\tW", f"{stem}_events.tsv")
    write("x", f"{stem}_ieeg.nwb")
    with pytest.warns(UserWarning, match="ieeg.nwb cannot be opened"):
        read_cohort(tmp_path)
    (tmp_path / f"{stem}_ieeg.edf").symlink_to("annex")
    with pytest.raises(ValueError, match="links to a missing file"):
        read_cohort(tmp_path)


@pytest.mark.parametrize("cell", ["2230", "22.30", "0.9375"])
def test_lights_that_look_like_clock_times_are_refused(write, write_edf, cell):
    write_edf(name="a.edf", duration=60, time="22.00.00")

    def lights(heading, *cells):
        rows = "".join(f"a.edf,{cell}\n" for cell in cells)
        return read_cohort(write(f"recording,{heading}\n{rows}", "nights.csv"))[0].lights_off

    with pytest.raises(InputError, match=f"{cell}.*22:30.*lights_off_s"):
        lights("Lights off", cell, 15)
    assert lights("lights_off_s", cell, 15) == float(cell)
    assert lights("Lights off", "22:30", 15) == 1800
    assert lights("Lights off", 2230, 1280) == 2230  # 12:80 is no time of day


@pytest.mark.parametrize("name", ["S01_stages.txt", "S01.txt"])
def test_one_name_in_two_folders_is_refused(tmp_path, write, name):
    paths = [write("W\nN1\nN2", "north/S01.txt"), write("N1\nW\nN1", f"south/{name}")]
    with pytest.raises(InputError, match="north/S01.txt") as caught:
        read_cohort(tmp_path)
    assert [case.argument for case in caught.value.cases] == ["pattern"]
    assert summary(read_cohort(tmp_path, pattern="north/*")) == [("sub-S01_run-1", "W")]
    assert len(read_cohort(pd.DataFrame({"hypnogram": paths, "subject": ["n", "s"]}))) == 2


def test_epochs_of_20_s_are_refused_in_a_study(tmp_path, write, write_edf):
    write_edf(name="S1.edf", duration=10)
    write("N2\n" * 30, "S1.txt")
    with pytest.raises(InputError) as caught:
        read_cohort(tmp_path)
    assert cases(caught.value) == [("S1.edf", "epoch")]
    assert read_cohort(tmp_path, epoch=20)[0].hypnogram.duration == 600


def test_each_of_a_nights_unreadable_scorings_is_a_case_of_its_fault(tmp_path):
    files = [tmp_path / "S01_hypnogram.csv", tmp_path / "S01_hypnogram.txt"]
    for file in files:
        file.write_text("0\n1\n2\n")
    with pytest.raises(InputError) as raised:
        read_cohort(tmp_path)
    (fault,) = raised.value.cases
    assert fault.argument == "coding"
    assert [(case.source, case.argument) for case in fault.cases] == [(x, "coding") for x in files]
