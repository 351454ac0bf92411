import gzip
import zipfile

import pandas as pd
import pytest

from skl_sleep._tables.cells import MAX_BYTES
from skl_sleep.exceptions import InputError, ReadingWarning
from skl_sleep.io import read_long_table
from skl_sleep.markers import sleep_statistics

COLUMNS = {"subject": "id", "night": "log", "time": "date", "stage": "value"}
CODING = {1: "SLEEP", 2: "W", 3: "W"}


def rows(subject, log, start, values, step="1min"):
    times = pd.date_range(start, periods=len(values), freq=step)
    return pd.DataFrame({"id": subject, "date": times, "value": values, "log": log})


TABLE = pd.concat(
    [
        rows("07", 11, "2016-04-05 01:00", [3, 3]),
        rows("02", 11, "2016-04-01 22:00:30", [1]),
        rows("07", 12, "2016-04-03 23:58", [2, 1, 1, 3]),
    ]
)
EXPECTED = [
    ("sub-07_ses-12", "2016-04-03 23:58:00", 60, ("W", "SLEEP", "SLEEP", "W")),
    ("sub-07_ses-11", "2016-04-05 01:00:00", 60, ("W", "W")),
    ("sub-02_ses-11", "2016-04-01 22:00:30", 60, ("SLEEP",)),
]


def read(table, **options):
    nights = read_long_table(table, **{"coding": CODING} | COLUMNS | options)
    return [(x.name, str(x.hypnogram.clock), x.hypnogram.epoch, x.hypnogram.stages) for x in nights]


def test_nights_are_ordered_by_time_and_keep_their_clocks():
    assert read(TABLE) == read(TABLE.set_index(["id", "date"])) == EXPECTED
    assert read(pd.concat([TABLE, TABLE]).iloc[[0, 6, 4, 2, 3, 5, 1, 11, 12]]) == EXPECTED
    nights = read_long_table(TABLE, coding=CODING, model_labelled=True, **COLUMNS)
    assert {(x.hypnogram.n_stages, x.hypnogram.model_labelled) for x in nights} == {(2, True)}


def test_without_subjects_the_labels_are_the_names():
    assert [night[0] for night in read(TABLE[TABLE["id"] == "07"], subject=None)] == ["12", "11"]


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz", "a.csv.bz2", "a.csv.xz", "a.zip", "a.xlsx"])
def test_files_packed_or_not(tmp_path, name):
    (TABLE.to_excel if name.endswith("xlsx") else TABLE.to_csv)(tmp_path / name, index=False)
    assert read(tmp_path / name) == EXPECTED


def test_archives_that_are_damaged_full_or_too_large(tmp_path, write):
    with zipfile.ZipFile(tmp_path / "two.zip", "w") as archive:
        archive.writestr("a.csv", "")
        archive.writestr("b.csv", "")
    for path, cause in [
        (tmp_path / "two.zip", "one file"),
        (write(gzip.compress(b"id,date\n" * 100)[:20], "cut.gz"), "cannot be unpacked"),
        (write(gzip.compress(bytes(MAX_BYTES + 9), 1), "large.gz"), "bytes"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(path)


@pytest.mark.parametrize(
    "form", ["%m/%d/%Y %I:%M:%S %p", "%d.%m.%Y %H:%M:%S", "%d-%b-%y %X", "%B %d, %Y %X", "%FT%X"]
)
def test_midnight_tells_the_day_from_the_month(write, form):
    assert read(write(TABLE.to_csv(index=False, date_format=form))) == EXPECTED


def test_dates_that_fit_both_ways_need_day_first(write, refused):
    path = write(TABLE[:2].to_csv(index=False, date_format="%d/%m/%Y %X"))
    with refused("day_first", "05/04/2016"):
        read(path)
    assert read(path, day_first=True) == EXPECTED[1:2]
    assert read(path, day_first=False)[0][1] == "2016-05-04 01:00:00"


@pytest.mark.parametrize("form", ["%H:%M:%S", "%H.%M.%S"])
def test_without_dates_the_nights_keep_the_tables_order(write, form):
    nights = read(write(TABLE.to_csv(index=False, date_format=form)))
    assert nights == [
        (name, clock[11:], *rest) for name, clock, *rest in map(EXPECTED.__getitem__, (1, 0, 2))
    ]


def test_dates_may_have_a_column_of_their_own(write):
    table = TABLE.assign(time=TABLE["date"].dt.time, date=TABLE["date"].dt.strftime("%d.%m.%Y"))
    shuffled = table.iloc[[0, 6, 4, 2, 3, 5, 1]]
    assert read(write(shuffled.to_csv(index=False, sep=";")), time="time") == EXPECTED
    labelled = table.assign(date="03.04.2016")
    assert read(labelled, time="time")[1][1:] == ("23:58:00", *EXPECTED[0][2:])


def test_calendar_days_are_no_nights(refused):
    with refused("night", "calendar days"):
        read(TABLE.assign(log=TABLE["date"].dt.date))


@pytest.mark.parametrize(
    ("start", "form"),
    [("23:00", "%F %I:%M:%S"), ("00:30", "%F %I:%M:%S"), ("23:00", "2024-05-01 %X")],
)
def test_times_that_tear_a_night_apart_are_refused(refused, start, form):
    night = rows("a", 1, f"2024-05-01 {start}", [1] * 660)
    assert read(night.sort_values("date", key=lambda x: x.dt.time))[0][3] == ("SLEEP",) * 660
    with refused(None, "many hours from"):
        read(night[:480].assign(date=night["date"].dt.strftime(form)))


def test_each_device_keeps_its_epochs_and_its_stages():
    ring = rows("a", 1, "2024-03-01 23:00", ["light"] * 20 + ["rem"], "30s")
    watch = rows("b", 1, "2024-03-01 23:00", [3, 1, 1])
    first, second = read(pd.concat([ring, watch]))
    assert first[2:] == (30, ("LIGHT",) * 20 + ("REM",))
    assert second[2:] == (60, ("W", "SLEEP", "SLEEP"))


@pytest.mark.parametrize("prefix", ["", "HKCategoryValueSleepAnalysis"])
def test_the_names_of_a_phones_health_store(prefix):
    names = [prefix + name for name in ("Awake", "AsleepCore", "AsleepDeep", "AsleepREM")]
    night = rows("a", 1, "2024-03-01 23:00", [names[0], *names])
    assert read(night)[0][3] == ("W", "W", "LIGHT", "DEEP", "REM")


def test_a_long_log_is_the_time_in_bed_but_a_whole_day_is_not():
    log = rows("a", 1, "2024-03-01 20:00", [3] * 180 + [1] * 720)
    day = rows("a", 2, "2024-03-02 12:00", [3] * 660 + [1] * 480 + [3] * 300)
    log, day = read_long_table(pd.concat([log, day]), coding=CODING, **COLUMNS)
    assert sleep_statistics([log])[["TIB", "TST"]].to_numpy().tolist() == [[900, 720]]
    assert (day.lights_off, day.lights_on) == (None, None)


def test_gaps_are_unscored():
    night = rows("a", 1, "2024-03-01 23:00", [3, 1, 1, 1, None, 1, 1, 3]).drop(index=2)
    assert read(night)[0][3] == ("W", "SLEEP", None, "SLEEP", None, "SLEEP", "SLEEP", "W")


@pytest.mark.parametrize(
    "lengths",
    [
        {"duration": [60, 30, 60]},
        {"endDate": ["3/13/2024 23:01:00", "3/13/2024 23:01:30", "3/13/2024 23:03:00"]},
        {"end": ["3/13/2024 23:01:00", "3/13/2024 23:01:30", "3/13/2024 23:03:00"]},
    ],
)
def test_runs_last_as_long_as_the_table_says(lengths):
    starts = ["3/13/2024 23:00:00", "3/13/2024 23:01:00", "3/13/2024 23:02:00"]
    table = pd.DataFrame({"id": "a", "log": 1, "date": starts, "value": ["wake", "light", "rem"]})
    assert read(table.assign(**lengths))[0][3] == ("W", "W", "LIGHT", None, "REM", "REM")


def test_a_duration_that_may_have_a_mark_between_thousands_is_refused(write):
    with pytest.raises(InputError, match="may be 1230"):
        read(write("id;log;date;value;duration\na;1;23:00:00;3;600\na;1;23:10:00;1;1.230"))


def test_columns_about_whole_nights_are_passed_over():
    totals = TABLE.groupby(["id", "log"])["date"]
    assert (
        read(TABLE.assign(duration=totals.transform("size"), end=totals.transform("max")))
        == EXPECTED
    )


def test_times_may_be_seconds_or_epochs(refused):
    table = pd.DataFrame({"id": "a", "log": [2, 2, 2, 1, 1], "value": [3, 1, 1, 3, 1]})
    numbers = [1, 2, 3, 1, 2]
    expected = [("sub-a_ses-2", "None", 30, ("W", "SLEEP", "SLEEP"))]
    expected += [("sub-a_ses-1", "None", 30, ("W", "SLEEP"))]
    assert read(table.assign(date=[0, 30, 60, 0, 30])) == expected
    assert read(table.assign(epoch=numbers), time="epoch") == expected
    with refused("epoch"):
        read(table.assign(date=numbers))


def test_the_night_on_which_the_clocks_go_back(write):
    start = pd.Timestamp("2024-10-27 01:00", tz="Europe/Paris")
    night = rows("a", 1, start, [1] * 240)
    for table in night, write(night.to_csv(index=False)):
        assert read(table) == [("sub-a_ses-1", "2024-10-27 01:00:00", 60, ("SLEEP",) * 240)]
    local = night.assign(date=night["date"].dt.tz_localize(None))
    assert read(local) == read(night)
    assert read(local[:140]) == read(night[:140])
    with pytest.raises(InputError, match="may have repeated the hour from 02:00"):
        read(local.sort_values("date"))


def test_the_night_on_which_the_clocks_go_forward():
    night = rows("a", 1, pd.Timestamp("2024-03-10 00:30", tz="America/Denver"), [1] * 200 + [3])
    local = night.assign(date=night["date"].dt.tz_localize(None))
    assert read(local) == read(local[::-1]) == read(pd.concat([local, local])) == read(night)
    changes = [0, 200]
    with pytest.raises(InputError, match="timezone"):
        read(local.iloc[changes], epoch=60)
    assert read(local.iloc[changes], epoch=60, timezone="America/Denver") == read(night)


def test_a_night_with_two_stages_at_one_time_is_named_or_skipped(refused):
    table = pd.concat([TABLE, rows("07", 11, "2016-04-05 01:00", [1])])
    with refused("on_error", "night 11 of 07: stages overlap"):
        read(table)
    with pytest.warns(ReadingWarning, match="1 of 3"):
        assert read(table, on_error="skip") == EXPECTED[::2]


@pytest.mark.parametrize(
    ("table", "options", "argument", "cause"),
    [
        (TABLE, {"coding": None}, "coding", "numbers"),
        (TABLE, {"time": "when"}, "time", "'date'"),
        (TABLE[:0], {}, None, "no rows"),
        (TABLE.assign(log=[1, 1, None, 2, 2, 2, 2]), {}, None, "line 3 is empty"),
        (TABLE.assign(log=[1, 1, "NA", 2, 2, 2, 2]), {}, None, "line 3 is NA"),
        (TABLE.assign(log="1.13806E+10"), {}, None, "rounded"),
        (TABLE.assign(date="31/31/2016 23:00"), {}, "day_first", "no date"),
        (TABLE.assign(date=[45364.95 + i / 1440 for i in range(7)]), {}, "time", "serial dates"),
        (TABLE.assign(date=range(1710000000, 1710000420, 60)), {}, "time", "Unix"),
        (TABLE.assign(date="2016-04-12"), {}, "time", "dates alone"),
    ],
)
def test_bad_input_is_refused(refused, table, options, argument, cause):
    with refused(argument, cause):
        read(table, **options)


@pytest.mark.slow
def test_fitbit_logs_add_up_to_fitbits_daily_totals(data_dir):
    folder = data_dir / "fitbit2016"
    columns = COLUMNS | {"subject": "Id", "night": "logId"}
    nights = read_long_table(folder / "minuteSleep_merged.csv.gz", coding=CODING, **columns)
    assert (len(nights), len({night.subject for night in nights})) == (459, 24)
    ours = sleep_statistics(nights)
    days = [str(x.hypnogram.clock.plus(x.duration - 60))[:10] for x in nights]
    ours = ours.groupby([[x.subject for x in nights], days])[["TIB", "TST"]].sum()
    theirs = pd.read_csv(folder / "sleepDay_merged.csv", dtype={"Id": str}).drop_duplicates()
    days = pd.to_datetime(theirs["SleepDay"], format="%m/%d/%Y %I:%M:%S %p").astype(str)
    ours = ours.loc[list(zip(theirs["Id"], days, strict=True))].to_numpy()
    agree = ours == theirs[["TotalTimeInBed", "TotalMinutesAsleep"]].to_numpy()
    assert agree.sum(axis=0).tolist() == [410, 396]
