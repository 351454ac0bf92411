"""Files that could be misread in silence are refused, and their harmless relatives are read."""

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from skl_sleep.io import Recording, read_cohort, read_hypnogram, read_recording

NIGHT = ["W"] * 4 + ["N2"] * 4 + ["N3"] * 4 + ["REM"] * 4


def workbook(path, rows):
    book = Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


def events(*others, stages=NIGHT):
    rows = [(60 + 30 * i, 30, stage) for i, stage in enumerate(stages) if stage]
    return pd.DataFrame([*others, *rows], columns=["onset", "duration", "event"])


def test_errors_at_the_top_of_a_column_do_not_move_the_stages(tmp_path, refused):
    one = workbook(tmp_path / "one.xlsx", [["#N/A"], *([stage] for stage in NIGHT)])
    assert read_hypnogram(one).stages == (None, *NIGHT)
    several = workbook(tmp_path / "several.xlsx", [["#N/A"]] * 3 + [[stage] for stage in NIGHT])
    with refused("coding", "line 2"):
        read_hypnogram(several)
    assert read_hypnogram(several, coding={"": None}).stages == (None, None, None, *NIGHT)
    lower = workbook(tmp_path / "lower.xlsx", [[], [], *([stage] for stage in NIGHT)])
    assert read_hypnogram(lower).stages == tuple(NIGHT)


@pytest.mark.parametrize(("column", "cell"), [("duration", "=600*1"), ("onset", "#REF!")])
def test_runs_without_their_times_are_no_epochs(tmp_path, column, cell):
    rows = [["stage", column], *([stage, cell] for stage in ("W", "N2", "N3", "N2"))]
    with pytest.raises(ValueError, match=f"'{column}' is empty"):
        read_hypnogram(workbook(tmp_path / "runs.xlsx", rows))


@pytest.mark.parametrize("other", [(0, 60, "Biocalibration"), (0, 30, "Test"), (0, 300, "Supine")])
def test_an_event_before_or_across_the_stages_is_no_stage(other):
    assert read_hypnogram(events(other)).stages == tuple(NIGHT)


@pytest.mark.parametrize(
    "text",
    [
        "onset,duration,event\n0,30,Wke\n30,30,W\n60,30,W\n90,30,N2",
        "onset,duration,event\n0,90,Wke\n90,60,W\n150,30,N2",
        "onset,event\n0,Wke\n30,W\n60,W\n90,N2",
    ],
)
def test_a_garbled_first_row_does_not_vanish(write, refused, text):
    with refused("coding", "Wke"):
        read_hypnogram(write(text))
    assert read_hypnogram(write(text), coding={"Wke": "W"}).start == 0


def test_an_unknown_stage_without_durations_does_not_vanish(refused):
    deep = [(60 + 30 * i, 0, "Profundo") for i, stage in enumerate(NIGHT) if stage == "N3"]
    with refused("coding", "Profundo"):
        read_hypnogram(events(*deep, stages=[stage != "N3" and stage for stage in NIGHT]))


def test_minutes_are_not_taken_for_short_epochs(refused):
    runs = pd.DataFrame({"stage": ["W", "N1", "N2", "N3"], "duration": [20, 4, 36, 50]})
    with refused("epoch", "110"):
        read_hypnogram(runs)
    assert read_hypnogram(runs.rename(columns={"duration": "duration (min)"})).duration == 6600
    assert read_hypnogram(runs, epoch=2).duration == 110


def test_hours_as_numbers_are_not_taken_for_seconds():
    table = pd.DataFrame({"hypnogram": [NIGHT] * 2, "lights_off": [22.3, 23]})
    with pytest.raises(ValueError, match="22.3.*lights_off_s"):
        read_cohort(table)
    nights = read_cohort(table.rename(columns={"lights_off": "lights_off_s"}))
    assert [night.lights_off for night in nights] == [22.3, 23]


def test_a_table_may_have_lights_out_and_dates():
    table = pd.DataFrame({"hypnogram": [NIGHT], "lights_out": [60], "recording_date": ["2024"]})
    assert read_cohort(table)[0].lights_off == 60


def test_epochs_of_20_s_are_refused_however_the_file_joins_its_signals(tmp_path, refused):
    path = tmp_path / "stages.txt"
    path.write_text("\n".join(NIGHT))
    night = Recording(np.zeros(100 * 20 * len(NIGHT)), 100)
    with refused("epoch"):
        night.replace(hypnogram=path)
    with refused("epoch") as caught:
        read_cohort(pd.DataFrame({"recording": [night], "hypnogram": [path]}))
    assert caught.value.cases[0].argument == "epoch"
    assert night.replace(hypnogram=read_hypnogram(path, epoch=20)).hypnogram.duration == 320


def test_utf_8_may_hold_any_character(tmp_path):
    path = tmp_path / "stages.csv"
    path.write_text("stage,note\nW,â€\x9d\nN2,x\n", encoding="utf-8")
    assert read_hypnogram(path).stages == ("W", "N2")


def test_a_table_of_channels_may_have_capitals(tmp_path, write_edf):
    edf = write_edf(name="sub-1_task-sleep_eeg.edf")
    name = read_recording(edf).channels[0]
    edf.with_name("sub-1_task-sleep_channels.tsv").write_text(f"Name\tStatus\n{name}\tbad\n")
    with pytest.warns(UserWarning, match="marked as bad"):
        assert read_recording(edf, channels=[name]).is_bad(name)


@pytest.mark.parametrize("lost", ["#REF!", "=B1"])
def test_cells_without_a_value_do_not_shorten_the_night(tmp_path, refused, lost):
    rows = [[stage] for stage in NIGHT]
    assert read_hypnogram(workbook(tmp_path / "a.xlsx", [*rows, [lost]])).stages == (*NIGHT, None)
    several = workbook(tmp_path / "b.xlsx", rows + [[lost]] * 3)
    with refused("coding", "line 17"):
        read_hypnogram(several)
    assert len(read_hypnogram(several, coding={"": None})) == 19
    aside = workbook(tmp_path / "c.xlsx", [*rows, [""], [None, "=COUNTA(A:A)"]])
    assert read_hypnogram(aside).stages == tuple(NIGHT)


@pytest.mark.parametrize("cell", [130, "1830", 1130, 1.3])
def test_lights_off_may_be_a_clock_time_at_any_hour(cell):
    table = pd.DataFrame({"hypnogram": [NIGHT * 5], "lights_off": [cell]})
    with pytest.raises(ValueError, match=f"{cell}.*lights_off_s"):
        read_cohort(table)
    assert read_cohort(table.assign(lights_on=2390))[0].lights_off == float(cell)
