import datetime as dt
import io
import json
import re
import tracemalloc
import zipfile

import mne
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skl_sleep.exceptions import ReadingWarning
from skl_sleep.io import Hypnogram, Recording, read_hypnogram

NIGHT = Hypnogram(["W", "W", "N1", "N2", "N2", "N2", "REM"])
CLOCKS = ["23:58:30", "23:59:00", "23:59:30", "00:00:00", "00:00:30", "00:01:00", "00:01:30"]
HALVES = [
    "11:58:30 PM",
    "11:59 PM",
    "11:59:30 p.m.",
    "12 AM",
    "12:00:30 am",
    "12:01AM",
    "12:01:30 AM",
]
RUNS = [(0, 60, "W"), (60, 30, "N1"), (90, 90, "N2"), (180, 30, "REM")]


def rows(header, *columns):
    return [*([header.split(",")] if header else []), *zip(*columns, strict=True)]


def text(table, separator=",", end="\n"):
    return "".join(separator.join(map(str, row)) + end for row in table)


TABLES = {
    "names": rows("", NIGHT.stages),
    "headed names": rows("Stage", NIGHT.stages),
    "epochs": rows("Epoch,Sleep stage", range(1, 8), NIGHT.stages),
    "epochs from 0": rows("epoch_no,stage", range(7), NIGHT.stages),
    "bare epochs": rows("", range(1, 8), NIGHT.stages),
    "pandas index": rows(",stage", range(7), NIGHT.stages),
    "runs": [("onset", "duration", "trial_type"), *RUNS],
    "bare runs": RUNS,
    "shuffled runs": [("onset", "duration", "stage"), *RUNS[::-1]],
    "minutes": [("Start (min)", "Duration [min]", "Stage")]
    + [(a / 60, b / 60, s) for a, b, s in RUNS],
    "milliseconds": [("onset_ms", "stage")] + [(a * 1000.0, s) for a, _, s in RUNS],
    "ends": [("stage", "start", "end")] + [(s, a, a + b) for a, b, s in RUNS],
    "durations": [("stage", "duration")] + [(s, b) for _, b, s in RUNS],
    "durations in epochs": [("stage", "duration_epochs")] + [(s, b // 30) for _, b, s in RUNS],
    "changes": [("time", "stage")] + [(a, s) for a, _, s in RUNS],
    "changes with an end": [("time", "stage")] + [(a, s) for a, _, s in RUNS] + [(210, "REM")],
    "changes with repeats": rows("time,stage", [0, 60, 90, 120, 180], ["W", "N1", "N2", "N2", "R"]),
    "changes to a mark": [("time", "stage")] + [(a, s) for a, _, s in RUNS] + [(210, "End")],
    "clock": rows("Clock time,Stage", CLOCKS, NIGHT.stages),
    "12-hour clock": rows("Time,Stage", HALVES, NIGHT.stages),
    "clock and epochs": rows("Epoch,Start Time,Stage", range(1, 8), CLOCKS, NIGHT.stages),
    "clock ends": rows("From,To,Stage", CLOCKS, [*CLOCKS[1:], "00:02:00"], NIGHT.stages),
    "bare clock": rows("", CLOCKS, NIGHT.stages),
    "German": [("Beginn", "Dauer", "Stadium"), *RUNS],
    "codes beside names": rows(
        "epoch,stage_code,stage", range(7), [9, 9, 1, 5, 5, 5, 2], NIGHT.stages
    ),
}
SAVED_AS = {
    "plain": lambda table: text(table),
    "byte-order mark": lambda table: text(table).encode("utf-8-sig"),
    "CRLF": lambda table: text(table, end="\r\n"),
    "CR": lambda table: text(table, end="\r"),
    "UTF-16": lambda table: text(table, "\t", "\r\n").encode("utf-16"),
    "big-endian UTF-16": lambda table: ("\ufeff" + text(table)).encode("utf-16-be"),
    "Latin-1 title": lambda table: ("Étude du sommeil, nuit 1\n\n" + text(table)).encode("latin-1"),
    "decimal commas": lambda table: text(table, ";").replace(".0", ",0").replace(".5", ",5"),
    "upper case": lambda table: text(table).upper(),
    "lower case": lambda table: text(table).lower(),
    "stray spaces": lambda table: text(table, " , ", " \n "),
    "quotes": lambda table: text([[f'"{cell}"' for cell in row] for row in table]),
    "empty rows around": lambda table: "\n\n" + text(table) + "\n \n",
    "double spacing": lambda table: text(table, end="\n\n"),
    "separator line": lambda table: "sep=;\n" + text(table, ";"),
    "title": lambda table: "Sleep lab report\nSubject: 7\n" + text(table, "\t"),
    "workbook": lambda table: workbook({"Notes": [], "Night": [["Night of 1 March"], [], *table]}),
}


def workbook(sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for row in table:
            sheet.append(list(row))
    book.save(stream)
    return stream.getvalue()


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("saved_as", SAVED_AS)
def test_a_table_reads_the_same_however_it_is_saved(write, table, saved_as):
    assert read_hypnogram(write(SAVED_AS[saved_as](TABLES[table]))) == NIGHT


@given(
    st.lists(st.tuples(st.sampled_from(NIGHT.stages), st.integers(1, 9)), min_size=1, max_size=9),
    st.sampled_from([1, 4, 5, 20, 20.48, 30, 60]),
    st.floats(-100, 1000),
)
def test_runs_put_every_stage_at_its_time(runs, epoch, start):
    stages, counts = zip(*runs, strict=True)
    durations = epoch * np.array(counts)
    onsets = start + np.cumsum(durations) - durations
    table = pd.DataFrame({"onset": onsets, "duration": durations, "stage": stages})
    found = read_hypnogram(table, epoch=epoch)
    assert found.stages == tuple(np.repeat(stages, counts))
    assert found.start == pytest.approx(start, abs=1e-5)


@pytest.mark.parametrize("epoch", [4, 5, 7.5, 20, 20.48, 30, 60])
@pytest.mark.parametrize("by_run", [False, True])
def test_the_epoch_length_is_found(epoch, by_run):
    table = pd.DataFrame({"onset": epoch * np.arange(7), "stage": NIGHT.stages})
    if by_run:
        table = pd.DataFrame(RUNS, columns=["onset", "duration", "stage"])
        table[["onset", "duration"]] *= epoch / 30
    found = read_hypnogram(table)
    assert found.duration == pytest.approx(7 * epoch)
    assert found.codes_at(epoch * np.arange(0.5, 7)).tolist() == NIGHT.codes.tolist()
    assert found.epoch == (30 if by_run and epoch == 60 else epoch)


@pytest.mark.parametrize(
    ("content", "stages"),
    [
        ("W\n1\n2\n3\n4\nR\nM", "W N1 N2 N3 N3 REM ?"),
        ("Sleep stage W\nSleep stage 4\nMovement time\nSleep stage ?", "W N3 ? ?"),
        ("SLEEP-S0\nNREM 1\nStage - N2\nsleep_stage_3\nStage - No Stage", "W N1 N2 N3 ?"),
        ("[Hypnogram]\nW\nn/a\nN1", "W ? N1"),
        ('stage\nW\n""\nN1', "W ? N1"),
        ("epoch,stage\n1,W\n2,\n3,N1", "W ? N1"),
        ("epoch,stage\n1,W\n2\n\n,\n3,N1", "W ? N1"),
        ("epoch,stage\n1,W\n2,W\n4,N2", "W W ? N2"),
        ("Start Epoch,End Epoch,Stage\n1,2,W\n3,4,N1\n6,7,N2", "W W N1 N1 ? N2 N2"),
        ("Epochs,Stage\n1,W\n2,N1\n3,N1", "W N1 N1"),
        ("\n\nW\nN1\nN2\n\n\n", "W N1 N2"),
        ("W\n\nN1\n\nN2\n\n", "W N1 N2"),
        ("stage,confidence\n\nW,0.5\n,\nW,0.7\n,0.1\n\nN1,0.8", "W W ? N1"),
        ("W,N1,,N2,", "W N1 ? N2"),
        (",0\n0,W\n1,\n2,N2", "W ? N2"),
        ("*Duration_sec\t120\n*Datafile\tx\nWake\t30\nN1\t90\nN2\t120", "W N1 N1 N2"),
        ("Stage\tDuration\n*Duration_sec\t90\nWake\t30\nN1\t90", "W N1 N1"),
        ("Included:\nSLEEP-S0\n\nTime\tEvent\n23:59:30\tSLEEP-S0\n00:00:00\tSLEEP-S1", "W N1"),
        ("onset,duration,event\n0,60,N2\n35,1,REM\n60,30,REM", "N2 N2 REM"),
        ("Time [hh:mm],stage\n00:00,W\n00:10,N1", "W " * 20 + "N1"),
        ('{"onset": {"0": 0, "1": 60}, "stage": {"0": "W", "1": "N1"}}', "W W N1"),
        ("epoch,stage\n1,W\n5,N1\n8,N2", "W W W W N1 N1 N1 N2"),
        ("time,stage\n0,W\n30,W\n60,N1\n120,N1", "W W N1 ? N1"),
        ("0,60,R\n60,90,W\n90,120,R", "REM REM W REM"),
        ("time,stage\n0,W\n60,N1\n120,N1", "W W N1 N1"),
        ("time,stage\n0,W\n30,\n60,N1", "W ? N1"),
        ("time,stage\n0,W\n30,N1\n90,?", "W N1 N1"),
        ("onset,duration,stage\n0,30,W\n60,30,N1", "W ? N1"),
        ("onset,duration,stage\n0,29.996,W\n30.004,30,N1\n60,30,N2\n90,12.3,R", "W N1 N2"),
        ("onset,duration,stage\n0,60,W\n12,3,n/a\n60,30,N1", "W W N1"),
        ("onset,duration,event\n0,0,W\n12,0,Arousal\n40,0,Artefact\n60,0,N1", "W W N1"),
        ("onset,duration,event\n0,0,W\n40,5,Artefact\n60,0,N1", "W W N1"),
        ("onset\tduration\ttrial_type\tvalue\n0\t30\tW\t7\n9\t2\tsnore\t1\n30\t30\tR\t3", "W REM"),
        ("onset duration stage\n0 30 Sleep stage W\n30 30 Sleep stage 2", "W N2"),
        ("onset,duration,stage\nmin,min,\n0,1,W\n1,0.5,N1", "W W N1"),
        ("onset,duration,stage\n00:00:00,00:01:00,W\n00:01:00,30 s,N1", "W W N1"),
        ("Rate: 30 s\n\n01.03.2024 23:59:30,000; Wake\n02.03.2024 00:00:00,000; N1", "W N1"),
        ("time,stage\n2024-03-31T01:59:30+01:00,W\n2024-03-31T03:00:00+02:00,N1", "W N1"),
        ("time,stage\n2024-03-01 23:59:30,W\n2024-03-02,N1", "W N1"),
        ("stage,confidence\nW,0.5\nW,0.7\nN1,0.8", "W W N1"),
        ('["W", null, "N1"]', "W ? N1"),
        ('{"epochs": 2, "hypnogram": ["W", "N1"], "channels": ["C3"]}', "W N1"),
        ('{"Czas": [0, 60], "stage": ["W", "N1"]}', "W W N1"),
        ('[{"onset": 0, "duration": 60, "stage": "W"}]', "W W"),
        ('[[0, 60, "W"], [60, 30, "R"]]', "W W REM"),
    ],
)
def test_spellings_gaps_and_other_events(write, content, stages):
    assert read_hypnogram(write(content)) == Hypnogram(stages.split())


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("epoch,stage\n5,W\n6,N1", Hypnogram(["W", "N1"], start=120)),
        ("epoch,time,stage\n5,23:00:00,W\n6,23:00:20,N1", Hypnogram(["W", "N1"], 20, 80)),
        ("epoch,duration,stage\n1,60,W\n3,60,N1", Hypnogram(["W", "W", "N1", "N1"])),
        ("epoch,duration,stage\n1,40,W\n3,20,N1", Hypnogram(["W", "W", "N1"], 20)),
        ("first epoch,last epoch,stage\n1,1,W\n3,3,N1", Hypnogram(["W", "?", "N1"])),
        ("Epoch length: 20 s\nW\nN1", Hypnogram(["W", "N1"], 20)),
        ('{"epoch": 20, "start": 5, "stages": ["W", "N1"]}', Hypnogram(["W", "N1"], 20, 5)),
        ("time,stage\n0,R\n40,W\n70,N1\n100,N2", Hypnogram(["REM", "W", "N1", "N2"], start=10)),
    ],
)
def test_start_and_epoch_come_from_the_file(write, content, expected):
    assert read_hypnogram(write(content)) == expected


@pytest.mark.parametrize(
    ("content", "options", "argument", "cause"),
    [
        ("0\n1\n2", {}, "coding", "numbers"),
        ("W\n2\nN3", {}, "coding", "numbers"),
        ("[0, 1]", {}, "coding", "numbers"),
        ("onset,duration,value\n0,30,1", {}, "coding", "numbers"),
        ("0\n1\n5", {"coding": "aasm"}, "coding", r"code 5 \(line 3\)"),
        ("0\n1.5", {"coding": "aasm"}, "coding", "code 1.5"),
        ("[0, true]", {"coding": "aasm"}, "coding", "True"),
        ("W\nN5\nN2", {}, "coding", r"'N5' \(line 2\)"),
        ("Wkae\nW\nN2", {}, "column", "'Wkae'"),
        ("Licht aus\nW\nLicht aus", {}, "coding", "'Licht aus'"),
        ("W\nN1\nScore\nN2", {}, None, "stages stand above"),
        ("W\nN1\nSleep\nN2", {}, "coding", "same set"),
        ("stage\nW\nstage\nN2", {}, "coding", "line 3"),
        ("W\n\nN1\nN2", {}, "coding", "line 2 is empty"),
        ("stage\n\nN1\nN2", {}, "coding", "line 2 is empty"),
        ("stage_a,stage_b\nW,W\nN1,N2", {}, "column", "stage_a.*stage_b"),
        ("stage_a,auto\n0,W\n0,N2", {"coding": "aasm"}, "column", "stage_a"),
        ("stage\nW", {"column": "scorer"}, "column", "'scorer'"),
        ("onset,duration\n0,30", {}, "column", "none of"),
        ("onset,duration,stage\n0,60,W\n30,30,N1", {}, None, "overlap.*30 s"),
        ("onset,duration,stage\n0,-30,W", {}, None, "negative"),
        ("onset,duration,stage\n0,1e12,W", {}, None, "7 days"),
        ("onset,duration,stage\n0,30,W\n,30,N1", {}, None, "line 3.*not a number"),
        ("onset,duration,stage\n0,0,30,0,W", {}, None, "decimal comma"),
        ("onset,duration,stage\n0,0.5,W\n0.5,0.5,W", {}, "epoch", "under a second"),
        ("onset,duration,event\n0,30,W\n30,30,Sleep stage N", {}, "coding", "'Sleep stage N'"),
        ("time,stage\n0,W\n20,N1\n40,N2\n60,N2", {"epoch": 30}, "epoch", "30 s"),
        ("time,stage\n45364.9990,W\n45364.9993,W\n45364.9996,N1", {}, "epoch", "under a second"),
        ("time,stage\n12:59:30,W\n01:00:00,N1", {}, None, "AM or PM"),
        ("epoch,time,stage\n1,23:00,W\n2,23:00,W\n3,23:01,W", {}, None, "seconds"),
        ("time,stage\n23:00,W\n23:00,W\n23:01,N1", {}, None, "line 3.*need their seconds"),
        ("time,stage\n00:00,W\n00:30,W\n01:00,N1", {}, None, "hours or minutes"),
        ("stage,epochs\nW,2\nN1,3\nN2,10", {}, None, "count those of each run"),
        ("stage,last epoch\nW,2\nN1,5", {}, None, "no column gives onsets"),
        ("subject,stage\na,W\na,N1\nb,W", {}, None, "'subject'.*several nights"),
        ("stage,note\nW,\n,\nN2,snores", {}, "coding", "line 3 is empty"),
        ("Czas,stage\n0,W\n7,N1\n19,N2", {}, None, "'Czas'.*unit"),
        ("0,N3\n40,W", {}, None, "unit"),
        ("W,600\nN1,60\nN2,90", {}, None, "unit"),
        ('stage\n"W\nN1', {}, None, "quotes"),
        ("Epoch length: 20\nW", {"epoch": 30}, "epoch", "epochs of 20 s"),
        ("", {}, None, "no rows"),
        ("onset,stage\n", {}, None, "no rows"),
        ('{"onset": [0], "stage": ["W", "N1"]}', {}, None, "differ in length"),
        ("[]", {}, None, "no stages"),
        ('["W", ', {}, None, "JSON is damaged"),
        (b"\x89PNG\0\1\2\3\xff\xfe\x80\x81\0\7", {}, "encoding", "not a text"),
        (b"PK\3\4broken", {}, None, "workbook"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused(write, refused, content, options, argument, cause):
    with refused(argument, cause) as caught:
        read_hypnogram(str(path := write(content)), **options)
    assert caught.value.source == path
    assert path.name not in caught.value.problem


def test_a_short_table_that_skips_epochs_may_list_changes(write):
    with pytest.warns(UserWarning, match="no row are read as unscored.*change of stage"):
        found = read_hypnogram(write("epoch,stage\n1,W\n2,N1\n4,N2"))
    assert found == Hypnogram(["W", "N1", "?", "N2"])


@pytest.mark.parametrize(
    ("heading", "times", "mended", "epochs"),
    [
        ("time", [0, 5, 6, 13], "time (min)", [10, 2, 14, 1]),
        ("time", [1, 6, 9, 16], "epoch", [5, 3, 7, 1]),
        ("duration", [5, 3, 7, 2], "duration (epochs)", [5, 3, 7, 2]),
    ],
)
def test_bare_times_on_no_grid_need_their_unit(write, refused, heading, times, mended, epochs):
    stages = ["W", "N1", "N2", "N3"]
    path = write(text(rows(f"{heading},stage", times, stages)))
    with refused("epoch", "no grid"):
        read_hypnogram(path)
    assert read_hypnogram(path, epoch=1).duration == (
        17 if heading == "duration" else np.ptp(times) + 1
    )
    found = read_hypnogram(write(text(rows(f"{mended},stage", times, stages))))
    assert found == Hypnogram(np.repeat(stages, epochs))


def test_a_time_whose_comma_may_group_thousands_is_refused(write, refused):
    with refused(None, "1,200 .*'onset'"):
        read_hypnogram(write("onset;stage\n0;W\n1,200;N1"))
    assert read_hypnogram(write("onset;stage\n0,000;W\n30,000;N1")).stages == ("W", "N1")


def test_codes_in_one_row(write):
    assert read_hypnogram(write("0,0,1,2,2,2,4\n"), "aasm") == NIGHT


def test_mne_text_files_keep_their_start_time(write):
    start = dt.datetime(2024, 3, 1, 23, 0, tzinfo=dt.UTC)
    path = write("")
    mne.Annotations([0, 60], [60, 30], ["W", "N1"], start).save(path, overwrite=True, verbose=False)
    assert Recording(hypnogram=path, lights_off="23:00:30").lights_off == 30


def test_a_raw_that_is_cropped_at_a_change_of_stage_stays_scored():
    raw = mne.io.RawArray(np.zeros((1, 1200)), mne.create_info(["C3"], 10, "eeg"), verbose=False)
    raw.set_annotations(mne.Annotations([0, 30], [30, 90], ["W", "N2"]))
    assert Recording.from_mne(raw.crop(30)).hypnogram == Hypnogram(["N2"] * 3)


def test_the_remedies_in_the_messages_work(write):
    assert read_hypnogram(write("W\n\nN1"), {"": None}).stages == ("W", None, "N1")
    assert read_hypnogram(write("Stadium\nW"), column="Stadium").stages == ("W",)
    assert read_hypnogram(write("wach\nN1"), {"Wach": "W"}).stages == ("W", "N1")
    two = write("A,B\n0,2\n1,2")
    assert read_hypnogram(two, "aasm", column="b") == read_hypnogram(two, "aasm", column=1)
    assert read_hypnogram(two, "aasm", column="b").stages == ("N2", "N2")


@pytest.mark.parametrize("content", ["5\n1", "5.0\n1.0", "5,0\n1,0", "[5, 1.0]", "1 5\n2 1"])
def test_codes_follow_the_coding(write, content):
    path = write(content)
    assert read_hypnogram(path, "rk").stages == ("REM", "N1")
    assert read_hypnogram(path, "dreams").stages == ("W", "N3")
    assert read_hypnogram(path, {"5": "S4", np.int8(1): None}).stages == ("N3", None)


@pytest.mark.parametrize("coding", ["best", {0: 1}, {"W": 0}, ["W"]])
def test_bad_codings_are_refused(coding):
    with pytest.raises(ValueError, match="coding"):
        read_hypnogram(["W"], coding)


@pytest.mark.parametrize(
    "content",
    ["onset,duration,event\n0,30,W\n30,30,Tief\n60,30,R", "time,event\n0,W\n30,Tief\n60,R"],
)
def test_an_unknown_event_in_a_stages_place_is_refused(write, refused, content):
    path = write(content)
    with refused("coding", "Tief"):
        read_hypnogram(path, epoch=30)
    assert read_hypnogram(path, {"Tief": "N3"}).stages == ("W", "N3", "REM")
    assert read_hypnogram(path, {"Tief": None}).stages == ("W", None, "REM")
    assert read_hypnogram(write(re.sub(".*Tief\n", "", content))).stages[::2] == ("W", "REM")


def test_seconds_on_no_grid_are_rounded(write):
    content = "time,stage\n0,W\n33.3,N1\n71.9,N2\n80.2,R\n99.7,R"
    expected = Hypnogram(np.repeat(["W", "N1", "N2", "R"], [33, 39, 8, 20]), epoch=1)
    assert read_hypnogram(write(content), epoch=1) == expected
    with pytest.warns(ReadingWarning, match="rounded to 1 s"):
        assert read_hypnogram(write(content.replace("time", "time (s)"))) == expected


def test_a_workbook_that_begins_at_midnight_keeps_its_clock(write):
    times = [dt.datetime(2024, 3, 2, 0, 0, second) for second in (0, 30)]
    path = write(workbook({"Night": rows("Time,Stage", times, ["W", "N1"])}), "a.xlsx")
    assert Recording(hypnogram=path, lights_off="00:00:30").lights_off == 30


def test_a_workbook_with_times_as_cells(write):
    times = [dt.time.fromisoformat(clock) for clock in CLOCKS]
    table = rows("Time,Stage", times, NIGHT.stages)
    path = write(workbook({"About": [["Scored by", "A"]], "Night": table}), "a.xlsx")
    night = Recording(hypnogram=path, lights_off="00:00")
    assert (night.hypnogram, night.lights_off) == (NIGHT, 90)
    with pytest.raises(ValueError, match="sheets.*Night 1.*Night 2"):
        read_hypnogram(write(workbook({"Night 1": table, "Night 2": table})))


def nsrr(events, clock="00.00.00 23.00.00"):
    return (
        '<?xml version="1.0" encoding="UTF-8"?><PSGAnnotation><EpochLength>30</EpochLength>'
        "<ScoredEvents><ScoredEvent><EventConcept>Recording Start Time</EventConcept><Start>0"
        f"</Start><Duration>210</Duration><ClockTime>{clock}</ClockTime></ScoredEvent>"
        + "".join(
            f"<ScoredEvent><EventConcept>{concept}</EventConcept><Start>{start}</Start>"
            f"<Duration>{duration}</Duration></ScoredEvent>"
            for start, duration, concept in events
        )
        + "</ScoredEvents></PSGAnnotation>"
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_nsrr_xml(write, encoding):
    events = [(12.5, 20, "Hypopnea|Hypopnea"), (0, 60, "Wake|0"), (60, 30, "Stage 4 sleep|4")]
    events += [(90, 30, "Unscored|9"), (120, 30, "REM sleep|5")]
    night = Recording(hypnogram=write(nsrr(events).encode(encoding)), lights_off="23:01")
    assert (night.hypnogram.stages, night.lights_off) == (("W", "W", "N3", None, "REM"), 60)


def test_profusion_xml_has_its_own_codes(write):
    stages = "".join(f"<SleepStage>{code}</SleepStage>" for code in [0, 4, "", 5, 9])
    path = write(
        f"<CMPStudyConfig><EpochLength>20</EpochLength><SleepStages>{stages}</SleepStages>"
        "</CMPStudyConfig>"
    )
    assert read_hypnogram(path) == Hypnogram(["W", "N3", None, "REM", None], epoch=20)


def zip_bomb():
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(40_000_000))
    return stream.getvalue()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: '<!DOCTYPE a [<!ENTITY b "c"><!ENTITY d "&b;&b;">]><a>&d;</a>', "entities"),
        (lambda: "<a>" * 100_000 + "</a>" * 100_000, "deeper than 32"),
        (lambda: nsrr([(0, 30, "Wake|0")])[:-9], "XML is damaged"),
        (lambda: nsrr([(0, 1e15, "Wake|0")]), "7 days"),
        (lambda: "[" * 100_000, "nested too deeply"),
        (lambda: "W\n" * 1_100_000, "1,000,000 rows"),
        (lambda: bytes(33_000_000), "32,000,000 bytes"),
        (zip_bomb, "32,000,000 bytes"),
    ],
)
def test_files_past_a_limit_are_refused_in_little_memory(write, make, message):
    path = write(make())
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"night.txt.*{message}"):
            read_hypnogram(path)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


def test_objects_of_numpy_and_pandas():
    codes = NIGHT.codes.astype(np.int8)
    times = pd.date_range("2024-03-01 23:59", periods=7, freq="30s")
    for scoring in (codes, list(codes), pd.Series(codes), pd.Series(codes, times)):
        assert read_hypnogram(scoring, "aasm") == NIGHT
    assert read_hypnogram(pd.Series([0, None, 4], dtype="Int64"), "aasm").stages[1] is None
    for index in ([0, 1, 3], [0, 30, 90]):
        assert read_hypnogram(pd.Series(["W", "W", "N1"], index)).codes_at(90) == 1


@pytest.mark.parametrize("suffix", [None, ".csv", ".txt"])
@pytest.mark.parametrize("orig_time", [None, "2024-03-01 23:00:00.000000"])
def test_mne_annotations_and_their_files(tmp_path, suffix, orig_time):
    scoring = mne.Annotations(*zip(*RUNS, strict=True), orig_time=orig_time)
    if suffix:
        scoring.save(scoring := tmp_path / f"annotations{suffix}", verbose="error")
    assert read_hypnogram(scoring) == NIGHT


def test_yasa_hypnograms(write):
    import yasa

    theirs = yasa.Hypnogram(["W", "ART", "N3", "UNS", "R"], freq="20s", start="2024-03-01 23:00")
    for scoring in (theirs, write(json.dumps(theirs.to_dict()))):
        night = Recording(hypnogram=scoring, lights_off="23:01")
        assert night.hypnogram == Hypnogram(["W", None, "N3", None, "REM"], epoch=20)
        assert night.lights_off == 60
    assert read_hypnogram(yasa.Hypnogram(["W"], freq="1min")).epoch == 60
    assert read_hypnogram(yasa.Hypnogram(["W", "NREM"], n_stages=3)).stages == ("W", "NREM")


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "cp1250"])
def test_text_in_another_encoding_asks_for_it(write, refused, encoding):
    path = write("Noc: šťastná 1\nstage\nW\nN1".encode(encoding))
    with refused("encoding"):
        read_hypnogram(path)
    assert read_hypnogram(path, encoding=encoding).stages == ("W", "N1")


def test_encoding_overrules_detection(write, refused):
    path = write("stage\nBdění\nN1".encode("cp1250"))
    assert read_hypnogram(path, {"Bdění": "W"}, encoding="cp1250").stages == ("W", "N1")
    with refused("encoding", "utf-8"):
        read_hypnogram(path, encoding="utf-8")
    with pytest.raises(ValueError, match="encoding must be.*'czech'"):
        read_hypnogram(path, encoding="czech")


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2024-03-31 01:59", periods=7, freq="30s", tz="Europe/Paris"),
        pd.timedelta_range(0, periods=7, freq="30s"),
        [dt.time.fromisoformat(clock) for clock in CLOCKS],
    ],
)
def test_a_frame_with_times_as_values(times):
    assert read_hypnogram(pd.DataFrame({"time": times, "stage": NIGHT.stages})) == NIGHT


def test_the_start_of_a_dict_moves_its_lights_too():
    scoring = {"start": 5, "onset": [0, 9], "duration": [60, 0], "event": ["W", "Lights off"]}
    night = Recording(hypnogram=scoring)
    assert (night.hypnogram, night.lights_off) == (Hypnogram(["W", "W"], start=5), 14)
