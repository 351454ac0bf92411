"""The times in a file mean what it states, agree, and survive a change of the clocks."""

import json
from itertools import groupby

import pandas as pd
import pytest

from skl_sleep.io import Recording, read_cohort, read_hypnogram, read_recording


def runs(hypnogram):
    return ", ".join(f"{x or '?'} {len(list(same))}" for x, same in groupby(hypnogram.stages))


def table(text):
    return text.replace(" | ", "\n")


@pytest.mark.parametrize(
    "text",
    [
        "id,stage | 1001,W | 1002,W | 1003,N2 | 1007,N2 | 1008,N2 | 1009,REM",
        "recordID,stage | 1010,W | 1020,W | 1030,N2 | 1040,N2 | 1050,N2 | 1060,REM",
        "nr,duration,stage | 1,60,W | 2,90,N2 | 3,30,REM",
        "1001,23:00:00,W | 1002,23:01:00,N2 | 1003,23:02:30,REM",
        "time,stage,seconds | 23:00:00,W,60 | 23:01:00,N2,90 | 23:02:30,REM,30",
        "minutes,start,stage | 1,0,W | 1.5,60,N2 | 0.5,150,REM",
        "time,seconds,stage | 23:00:00,0,W | 23:01:00,60,N2 | 23:02:30,150,REM",
        "start,duration (h),stage | 0,0.017,W | 60,0.025,N2 | 150,0.008,REM",
        "start,end,duration (min),stage | 0,60,1,W | 60,150,2,N2 | 150,180,1,REM",
        "start,end,duration,stage | 23:00,23:01,60,W | 23:01,23:02,60,N2 | 23:02,23:02,30,N2 | "
        "23:02:30,23:03,30,REM",
        "onset (h),time,stage | 0,23:00:00,W | 0.02,23:01:00,N2 | 0.04,23:02:30,REM",
        "start_time,onset,stage | 23:00:00,0,W | 23:00:00,60,N2 | 23:00:00,150,REM",
        "start,end,duration,event | 23:00:00,23:01:00,60,W | 23:00:10,,,Cough | "
        "23:01:00,23:02:30,90,N2 | 23:02:30,23:03:00,30,REM",
        "start,end,stage | 23:00:00,23:01:00,W | 23:01:00,,N2 | 23:02:30,,REM",
        "time,stage | 1.1.0001 0:00:00,W | 1.1.0001 0:01:00,N2 | 1.1.0001 0:02:30,REM",
        "stop,start,class | +60,23:00:00,W | +90,23:01:00,N2 | +30,23:02:30,REM",
        "```csv | id,stage | 7,W | 8,W | 9,N2 | 10,N2 | 11,N2 | 12,REM | ```",
        "ONSET,DURATION,DESCRIPTION,SCORER | 0,60,W,AB | 60,90,N2,AB | 150,30,REM,AB",
        "*Scorer\tAB | *Start\t23:00 | Wake\t60 | N2\t150 | REM\t180",
        "Start Date,12-Mar-2021 | 0,W | 60,N2 | 150,REM",
        "*Patient\t7 | W\t0 | N2\t60 | REM\t150",
    ],
)
def test_each_column_is_read_as_what_it_is(write, text):
    hypnogram = read_hypnogram(write(table(text)))
    assert (runs(hypnogram), hypnogram.start, hypnogram.epoch) == ("W 2, N2 3, REM 1", 0, 30)


@pytest.mark.parametrize(
    "text",
    [
        "stage_start,stage_end,level | 0,60,W | 60,150,N2 | 150,240,REM",
        "endDate,startDate,value | 23:01,23:00,W | 23:02:30,23:01,N2 | 23:04,23:02:30,REM",
        "einde,aanvang,stage | 23:01,23:00,W | 23:02:30,23:01,N2 | 23:04,23:02:30,REM",
        "start,einde,stage | 23:00,23:01,W | 23:01,23:02:30,N2 | 23:02:30,23:04,REM",
        "start,duur,stage | 0,60,W | 60,90,N2 | 150,90,REM",
        "time,stage,Stage Duration (min) | 23:00,W,1 | 23:01,N2,1.5 | 23:02:30,REM,1.5",
        "time,stage,duration | 23:00,W,1 | 23:01,N2,1.5 | 23:02:30,REM,1.5",
        "onset,stage,duration | 0,W,2 | 60,N2,3 | 150,REM,3",
        "Start Date,Start Time,dur,stage | 2024-03-01,23:59,60,W | 2024-03-02,00:00,90,N2 | "
        "2024-03-02,00:01:30,90,REM",
        "startDate,time,endDate,dur,stage | 23:00,23:00,23:04,60,W | 23:00,23:01,23:04,90,N2 | "
        "23:00,23:02:30,23:04,90,REM",
    ],
)
def test_the_last_run_keeps_its_length_under_other_headings(write, text):
    hypnogram = read_hypnogram(write(table(text)))
    assert (runs(hypnogram), hypnogram.start, hypnogram.epoch) == ("W 2, N2 3, REM 3", 0, 30)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("row,stage | 1001,W | 1002,W | 1003,N2 | 1004,N2", "'row' may say when"),
        ("1001,W | 1002,W | 1003,N2 | 1004,N2", "column 0 may say when"),
        ("stage,minutes | W,20 | N1,4 | N2,36", "onsets or durations"),
        ("start,end,duration,stage | 0,60,2,W | 60,150,3,N2", "line 2.*58 s off what 'end'"),
        ("onset,time,stage | 0,23:00:00,W | 20,23:00:30,W | 40,23:01:00,N2", "line 3.*10 s off"),
        ("onset (s),onset (min),stage | 0,0,W | 60,1,N1 | 120,5,N2", "line 4.*180 s off"),
        ("stage\tduration (s) | W\t600 | N2\t1.230 | W\t90", "1230 or 1.23"),
        ("time,dur,stage | 23:00:00,60,W | 23:01:00,90,N2 | ,150,", "line 4.*not a clock time"),
        ("id,stage | 1, | 2, | 3,", "holds stages"),
        ("0 | 1 W | 2 W | 3 N2", "lone number"),
    ],
)
def test_times_that_are_unclear_or_disagree_are_refused(write, text, message):
    with pytest.raises(ValueError, match=message):
        read_hypnogram(write(table(text)))


def test_flags_beside_the_chosen_column_are_no_times(write):
    path = write(table("0\t0 | 2\t1 | 2\t0 | 5\t3"))
    assert runs(read_hypnogram(path, "rk", column=0)) == "W 1, N2 2, REM 1"
    path = write(table("\t0 | 2\t1 | 2\t0 | 5\t3"))
    assert runs(read_hypnogram(path, "rk", column=0)) == "? 1, N2 2, REM 1"


def test_zurich_lists_changes_after_an_offset(write, refused):
    path = write(table("3 | 1 0 | 3 2 X | 4 2 | 6 r | 7 m | 8 e"), "night.vis")
    with refused("epoch"):
        read_hypnogram(path)
    hypnogram = read_hypnogram(path, epoch=20)
    assert (runs(hypnogram), hypnogram.start) == ("W 2, N2 3, REM 1, ? 1", 60)


def test_wonambis_name_for_rem_in_remlogics_format(write):
    rows = "Time [hh:mm:ss]\tEvent\tDuration[s] | 23:58:00\tSLEEP-S0\t30 | 23:58:30\tSLEEP-RE\t30"
    assert runs(read_hypnogram(write(table(f"RemLogic Event Export | {rows}")))) == "W 1, REM 1"


@pytest.mark.parametrize(("who", "is_program"), [("YASA", True), ("U-Sleep", True), ("AB", False)])
def test_a_file_may_say_that_a_program_scored_it(write, who, is_program):
    sources = [who, who, "human"]
    epochs = [
        {"start": 30 * i, "end": 30 * i + 30, "stage": "N2", "source": source}
        for i, source in enumerate(sources)
    ]
    for scoring in (
        write(json.dumps([epochs, []]), "hero.json"),
        {"stage": ["W", "N2"], "scorer": who},
        pd.DataFrame({"stage": ["W", "N2"], "Method": who}),
        write(f"epoch,{who}\n1,W\n2,N2"),
    ):
        assert read_hypnogram(scoring).model_labelled == is_program


# Luna


def luna(write, text):
    return read_hypnogram(write(table(text), "night.annot"))


@pytest.mark.parametrize(
    "text",
    [
        "W 20:00:00 +3600 | N2 21:00:00 +43200 | W 09:00:00 +1800",
        "N2 21:00:00 09:00:00 | W 09:00:00 09:30:00 | W 20:00:00 21:00:00",
        "W 20:00:00 ... | N2 21:00:00 ... | W 09:00:00 +1800",
        "start_hms 20.00.00 . . . . | W 0 3600 | N2 21:00:00 09:00:00 | W 09:00:00 +1800",
    ],
)
def test_lunas_clock_times_may_span_more_than_half_a_day(write, text):
    hypnogram = luna(write, f"class start stop | {text}")
    assert (runs(hypnogram), hypnogram.start) == ("W 120, N2 1440, W 60", 0)
    assert str(hypnogram.clock) == "20:00:00"


def test_lunas_clock_times_follow_the_start(write):
    rows = "start_hms 12.00.00 . . . . | N2 03:00:00 +28800 | N1 12:10:00 +600"
    hypnogram = luna(write, f"class start stop | {rows}")
    assert (runs(hypnogram), hypnogram.start) == ("N1 20, ? 1760, N2 960", 600)


@pytest.mark.parametrize(
    "days",
    [
        "04-03-2021 05-03-2021",
        "03/04/21 03/05/21",
        "28.02.21 01.03.21",
        "2021-12-31 2022-01-01",
        "04-Mar-2021 05-MAR-2021",
        "d1 d2",
    ],
)
def test_lunas_dates_count(write, days):
    first, second = days.split()
    rows = f"start_hms 22.00.00 . . . . | W {first}-22:10:00 +600 | N3 {second}-23:30:00 +1800"
    hypnogram = luna(write, f"class start stop | {rows}")
    assert (runs(hypnogram), hypnogram.start) == ("W 20, ? 3020, N3 60", 600)


@pytest.mark.parametrize(
    ("marks", "lights"),
    [
        ("lights_off 30 270", (30, 270)),
        ("lights_off 30 31", (30, None)),
        ("lights_off 0 ...", (0, None)),
        ("lights_on 0 30 | lights_on 270 300", (30, 270)),
        ("lights_on 0 30 | lights_off 30 240 | lights_on 270 300", (30, 270)),
        ("lights_on 150 151 | lights_on 270 271", (None, 270)),
    ],
)
def test_lights_may_be_intervals(write, marks, lights):
    night = Recording(hypnogram=luna(write, f"{marks} | W 90 120 | N2 120 300"))
    assert (night.lights_off, night.lights_on) == lights


def test_lunas_gap_is_unscored(write):
    assert runs(read_hypnogram(write("W\nG\nN2", "night.eannot"))) == "W 1, ? 1, N2 1"


# The night on which the clocks change


@pytest.fixture(params=["2021-03-28", "2021-10-31"])
def times(request):
    """The edges of eight hours of epochs in Berlin, where the clocks change in between."""
    start = pd.Timestamp(request.param, tz="Europe/Berlin") - pd.Timedelta(hours=1)
    return pd.date_range(start, periods=961, freq="30s")


STAGES = ["W"] * 60 + ["N2"] * 600 + ["REM"] * 300


@pytest.mark.parametrize("form", ["%H:%M:%S", "%Y-%m-%d %H:%M:%S"])
@pytest.mark.parametrize("counter", [{"epoch": range(1, 961)}, {"onset": range(0, 28800, 30)}])
def test_numbers_outrank_a_clock_that_jumps(times, form, counter):
    cells = times.strftime(form)
    frame = pd.DataFrame({"time": cells[:-1], "end": cells[1:], "stage": STAGES, **counter})
    for scoring in (frame, frame.drop(columns="end")):
        assert read_hypnogram(scoring).stages == tuple(STAGES)


def local_table(times, form, rows, columns):
    """Write `STAGES` in local time, with a row for each of the epochs in `rows`."""
    edges = times[[*rows, 960]]
    cells, seconds = edges.strftime(form), (edges[1:] - edges[:-1]).total_seconds()
    frame = pd.DataFrame({"start": cells[:-1], "end": cells[1:], "duration": seconds})
    return frame[["start", *columns]].assign(stage=[STAGES[row] for row in rows])


RUNS = [0, 60, 660]


@pytest.mark.parametrize("form", ["%Y-%m-%d %X", "%d.%m.%Y %X", "%m/%d/%y %I:%M:%S %p"])
@pytest.mark.parametrize(
    ("rows", "columns"),
    [(range(960), []), (range(960), ["end"]), (RUNS, ["duration"]), (RUNS, ["end", "duration"])],
)
def test_local_times_with_dates_show_the_change(times, form, rows, columns):
    night = Recording(hypnogram=local_table(times, form, rows, columns), lights_on="05:00")
    assert night.hypnogram.stages == tuple(STAGES)
    assert night.lights_on == 30 * list(times.strftime("%X")).index("05:00:00")


def test_runs_without_durations_need_the_timezone_only_on_that_date(times, refused):
    frame = local_table(times, "%F %X", RUNS, ["end"])
    with refused("timezone", "clocks may have"):
        read_hypnogram(frame)
    assert read_hypnogram(frame, timezone="Europe/Berlin").stages == tuple(STAGES)
    assert len(read_hypnogram(frame, timezone="Asia/Tokyo")) in (840, 1080)
    a_week_before = local_table(times - pd.Timedelta(days=7), "%F %X", RUNS, ["end"])
    assert read_hypnogram(a_week_before).stages == tuple(STAGES)
    with refused("timezone", "Berlin"):
        read_hypnogram(frame, timezone="Berlin")


def test_changes_of_stage_in_the_repeated_hour(write):
    def read(*times):
        stages = ["W", "N2", "REM", "N2", "End"]
        rows = [f"2021-10-31 {time}:00,{x}" for time, x in zip(times, stages, strict=True)]
        return read_hypnogram(write("\n".join(["onset,stage", *rows])), timezone="Europe/Berlin")

    assert runs(read("01:00", "02:40", "02:10", "03:30", "04:00")) == "W 200, N2 60, REM 160, N2 60"
    with pytest.raises(ValueError, match="02:10:00 twice"):
        read("01:00", "02:10", "02:40", "03:30", "04:00")


def test_without_dates_a_skipped_hour_may_be_a_gap(times, refused):
    frame = local_table(times, "%X", range(960), [])
    assert read_hypnogram(frame, timezone="Europe/Berlin").stages == tuple(STAGES)
    if times[-1].month == 10:
        assert read_hypnogram(frame).stages == tuple(STAGES)
        return
    with refused("timezone", "skipped the hour from 02:00"):
        read_hypnogram(frame)
    assert runs(read_hypnogram(frame, timezone="UTC")) == "W 60, N2 300, ? 120, N2 300, REM 300"


@pytest.mark.parametrize(
    ("date", "form", "gap"),
    [
        ("2021-03-20", "%F %X", range(360, 480)),  # from 02:00 to 03:00, on an ordinary night
        ("2021-03-20", "%X", range(350, 470)),
        ("2021-03-20", "%X", range(360, 490)),
        ("2021-03-27", "%F %X", range(380, 420)),  # recorders whose clocks run on
        ("2021-10-30", "%F %X", range(380, 420)),
    ],
)
def test_ordinary_gaps_stay_unscored(date, form, gap):
    times = pd.date_range(f"{date} 23:00", periods=961, freq="30s")
    scoring = read_hypnogram(local_table(times, form, range(960), []).drop(index=gap))
    assert scoring.stages == tuple(None if i in gap else x for i, x in enumerate(STAGES))


def test_a_pause_between_numbered_epochs_stays(write):
    rows = "epoch,time,stage | 1,23:00:00,W | 2,23:00:30,W | 3,23:11:00,N2 | 4,23:11:30,N2"
    assert runs(read_hypnogram(write(table(rows)))) == "W 2, ? 20, N2 2"


@pytest.mark.parametrize("form", ["%H:%M:%S%z", "%Y-%m-%d %H:%M:%S %z"])
def test_offsets_from_utc_count_everywhere(times, form, write_edf):
    cells, (off, on) = times.strftime(form), times[[10, 950]].strftime(form)
    scoring = pd.DataFrame({"start": cells[[0, 60, 660]], "end": cells[[60, 660, 960]]})
    scoring["stage"] = ["W", "N2", "REM"]
    edf = write_edf(duration=480, date=times[0].strftime("%d.%m.%y"))
    nights = [
        Recording(hypnogram=scoring, lights_off=off, lights_on=times[950].tz_convert("UTC")),
        read_recording(edf, STAGES, lights_off=off, lights_on=on),
        read_recording(edf, scoring, lights_off="23:05").replace(lights_on=on),
        *read_cohort(pd.DataFrame([{"hypnogram": scoring, "lights_off": off, "lights_on": on}])),
    ]
    for night in nights:
        assert (night.lights_off, night.lights_on) == (300, 28500)
        assert night.hypnogram.stages == tuple(STAGES)


@pytest.mark.parametrize("rows", [[0, 60, 660], [0, 60], range(960)])
def test_local_lights_follow_the_change_that_the_scoring_shows(times, rows, write_edf):
    edges = times[[*rows, 960]]
    stated = pd.DataFrame({"start": edges[:-1], "end": edges[1:]})
    stated["stage"] = [STAGES[row] for row in rows]
    numbered = pd.DataFrame({"epoch": range(1, 961), "time": times[:-1].strftime("%X")})
    numbered["stage"] = STAGES
    edf = write_edf(duration=480, date=times[0].strftime("%d.%m.%y"))
    lights = {"lights_off": "23:05", "lights_on": times[950].strftime("%H:%M")}
    for scoring in stated, numbered:
        for night in Recording(hypnogram=scoring, **lights), read_recording(edf, scoring, **lights):
            assert (night.lights_off, night.lights_on) == (300, 28500)


def test_lights_in_the_hour_that_is_lost_or_repeated_are_refused(times, refused):
    night = Recording(hypnogram=pd.DataFrame({"start": times[:-1], "stage": STAGES}))
    assert night.replace(lights_on="01:30").lights_on == 9000
    with refused("lights_on", "change of the clocks"):
        night.replace(lights_on="02:30")


@pytest.mark.parametrize("heading", ["n_epochs", "Number of epochs", "epoch_count"])
def test_a_count_of_epochs_is_a_duration(write, heading):
    scoring = read_hypnogram(write(f"onset,{heading},stage\n0,2,W\n60,3,N2\n"))
    assert list(scoring.stages) == ["W"] * 2 + ["N2"] * 3


@pytest.mark.parametrize("head", ["time,stage\n{} ", "date,time,stage\n{},"])
@pytest.mark.parametrize("dates", ["13/03/2024 14/03/2024 15/03/2024", "3/4/24 3/5/24 3/6/24"])
def test_a_skipped_day_is_not_closed(write, head, dates):
    first, second, third = dates.split()

    def read(last):
        rows = f"{head}23:59:30,W\n{{}}{head[-1]}00:00:00,N2\n{{}}{head[-1]}00:00:30,N3\n"
        return read_hypnogram(write(rows.format(first, second, last)))

    assert list(read(second).stages) == ["W", "N2", "N3"]
    with pytest.raises(ValueError, match="read_long_table"):
        read(third)
