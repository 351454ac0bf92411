"""What a missing mark, unscored time or a program's scoring leaves unknown is NaN."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import yasa
from hypothesis import given
from hypothesis import strategies as st

from skl_sleep import Hypnogram, Recording, SleepStatistics
from skl_sleep.io import read_cohort, read_hypnogram
from skl_sleep.markers import sleep_statistics

STAGE_LATENCIES = {"N1_latency", "N2_latency", "N3_latency", "REM_latency"}
LATENCIES = {"SOL", "SOL_5min", *STAGE_LATENCIES}
COUNTS = {"awakenings", "SFI", "stage_changes", "REM_periods"}
SLEEP_TOTALS = {"TST", "SE", "SME", "N1", "N2", "N3", "REM", "%N1", "%N2", "%N3", "%REM", *COUNTS}
# Runs of a stage, in minutes: 400 of sleep, in two halves.
FIRST_HALF = [("N1", 5), ("N2", 45), ("N3", 40), ("REM", 20), ("N2", 90)]
SECOND_HALF = [("N2", 150), ("REM", 50)]
SLEEP = [*FIRST_HALF, ("W", 10), *SECOND_HALF]

pytestmark = pytest.mark.filterwarnings("ignore:A night of over 12 h")


def stages(*runs):
    return [stage for stage, minutes in runs for _ in range(round(2 * minutes))]


def row_of(*runs, model_labelled=False, **lights):
    scoring = Hypnogram(stages(*runs), model_labelled=model_labelled)
    return sleep_statistics(Recording(hypnogram=scoring, **lights)).iloc[0]


def unknown(row):
    return set(row.index[row.isna()])


class TestWholeDays:
    DAY = (("W", 180), ("N2", 30), ("W", 330), *SLEEP, ("W", 400))

    @pytest.mark.parametrize(
        ("lights", "missing"),
        [
            ({}, {"TIB", "SE", "W", "SOL", "SOL_5min"}),
            ({"lights_on": 960 * 60}, {"TIB", "SE", "W", "SOL", "SOL_5min"}),
            ({"lights_off": 520 * 60}, {"TIB", "SE", "W"}),
        ],
    )
    def test_only_what_needs_a_missing_mark_is_unknown(self, lights, missing):
        truth, row = row_of(("W", 20), *SLEEP, ("W", 10)), row_of(*self.DAY, **lights)
        assert unknown(row) == missing
        assert row.dropna().to_dict() == pytest.approx(truth.drop(list(missing)).to_dict())

    def test_a_day_of_wake_is_no_time_in_bed(self):
        assert {"TIB", "SE", "W"} <= unknown(row_of(("W", 1400)))

    def test_scoring_that_stops_in_the_morning_is_no_lights_on(self):
        assert unknown(row_of(("W", 20), *SLEEP, ("W", 100), ("?", 500))) == {"TIB", "SE", "W"}

    def test_a_night_that_alone_was_scored_starts_with_its_scoring(self):
        row = row_of(("?", 500), ("W", 20), *SLEEP, ("W", 10))
        assert row[["SOL", "TIB"]].tolist() == [20, 440]

    @pytest.mark.parametrize("waking", [119, 120, 121, 180, 239])
    def test_a_long_awakening_does_not_cut_off_half_the_night(self, waking):
        row = row_of(("W", 400), ("N2", 283), ("W", waking), ("N2", 190), ("W", 300))
        assert row[["TST", "WASO"]].tolist() == [473, waking]

    @pytest.mark.slow
    @pytest.mark.parametrize("sleep", [5, 30, 60, 100, 190])
    @pytest.mark.parametrize("order", [1, -1])
    def test_no_minute_of_waking_makes_the_total_jump(self, sleep, order):
        def day(waking):
            runs = [("W", 400), ("N2", 283), ("W", waking), ("N2", sleep), ("W", 300)]
            return Hypnogram(stages(*runs[::order]))

        totals = sleep_statistics([day(waking) for waking in range(10, 800, 10)])["TST"]
        assert totals.iloc[[0, -1]].tolist() == [283 + sleep, 283]
        assert totals.pct_change().abs().max() < 0.05

    def test_dozing_in_the_evening_is_not_taken_for_sleep_onset(self):
        evening = [("N1", 3), ("N2", 2), ("W", 80)] * 3
        row = row_of(("W", 300), *evening, *SLEEP, ("W", 300))
        assert row["TST"] == 400
        assert {"SPT", "WASO", "REM_latency"} <= unknown(row)

    def test_a_programs_stray_epochs_do_not_link_the_nap_to_the_night(self):
        afternoon = [("W", 59.5), ("N1", 0.5)] * 6
        row = row_of(("N2", 30), *afternoon, ("W", 30), *SLEEP, *afternoon, model_labelled=True)
        assert row["TST"] == 400

    def test_no_cassette_night_has_a_latency_without_its_lights(self, data_dir):
        files = pd.read_csv(data_dir / "sleep_edfx" / "recordings.csv").query("night < 'ST'")
        paths = [data_dir / "sleep_edfx" / "hypnograms_bids" / name for name in files.events_file]
        nights = [Recording(hypnogram=read_hypnogram(path)) for path in paths]
        without = sleep_statistics(nights)
        assert len(without) == 115
        assert without[["SOL", "TIB", "SE"]].isna().all(axis=None)
        pairs = zip(nights, files["lights_off_s"], strict=True)
        marked = sleep_statistics([night.replace(lights_off=off) for night, off in pairs])
        assert marked["SOL"].notna().all()
        assert ((without["TST"] - marked["TST"]).abs() <= 5).mean() > 0.75
        assert ((without["WASO"] - marked["WASO"]).abs() > 30).sum() <= 1


class TestUnscoredTime:
    def test_without_a_mark_a_night_starts_and_ends_with_its_scoring(self):
        truth = row_of(("W", 10), *SLEEP, ("W", 5))
        assert truth[["SOL", "TIB"]].tolist() == [10, 425]
        assert row_of(("?", 113), ("W", 10), *SLEEP, ("W", 5), ("?", 60)).equals(truth)
        late = Hypnogram(stages(("W", 10), *SLEEP, ("W", 5)), start=113 * 60)
        assert sleep_statistics(late).iloc[0].equals(truth)

    @pytest.mark.parametrize(
        ("runs", "lights", "missing"),
        [
            ([("?", 4), ("W", 10), *SLEEP], {"lights_off": 0}, set()),
            ([("?", 15), ("W", 10), *SLEEP], {"lights_off": 0}, LATENCIES),
            ([("?", 15), *SLEEP], {}, LATENCIES),  # sleep may have begun before the scoring
            (
                [("?", 113), ("W", 10), *SLEEP],
                {"lights_off": 0},
                {*LATENCIES, *SLEEP_TOTALS, "SPT", "WASO", "W"},
            ),
            ([*FIRST_HALF, ("?", 10), *SECOND_HALF], {}, set()),
            ([*FIRST_HALF, ("?", 90), *SECOND_HALF], {}, {*SLEEP_TOTALS, "WASO", "W"}),
            ([*FIRST_HALF[:3], ("?", 10), *SLEEP[3:]], {}, {"REM_latency"}),
            (FIRST_HALF, {"lights_on": 480 * 60}, {*SLEEP_TOTALS, "SPT", "WASO", "W"}),
            ([*FIRST_HALF, ("?", 200)], {}, {*SLEEP_TOTALS, "TIB", "SPT", "WASO", "W"}),
            ([*FIRST_HALF, *[("W", 1), ("?", 3)] * 15, ("W", 1), *SECOND_HALF], {}, {"WASO", "W"}),
        ],
    )
    def test_what_it_could_change_by_much_is_unknown(self, runs, lights, missing):
        assert unknown(row_of(*runs, **lights)) == missing

    def test_the_patients_statistics_are_yasas_on_the_scored_part(self, data_dir):
        nights = read_cohort(data_dir / "challenge2018" / "hypnograms")
        columns, rows = ["TIB", "TST", "SE", "SOL", "WASO"], []
        for night in nights:
            scored = [stage for stage in night.hypnogram.stages if stage]
            with warnings.catch_warnings(action="ignore"):  # of a night without sleep
                rows.append(yasa.Hypnogram(scored).sleep_statistics())
        ours, theirs = sleep_statistics(nights)[columns], pd.DataFrame(rows)[columns]
        np.testing.assert_allclose(ours, theirs.mask(ours.isna().to_numpy()), atol=1e-4)
        begins_awake = [next(filter(None, night.hypnogram.stages)) == "W" for night in nights]
        assert sum(begins_awake) > 450
        assert ours[begins_awake].notna().all(axis=None)


class TestModelLabelledNights:
    NIGHT = stages(("W", 40), *SLEEP, ("W", 40))

    def test_the_table_marks_them_and_leaves_out_what_programs_get_wrong(self):
        nights = [Hypnogram(self.NIGHT), Hypnogram(self.NIGHT, model_labelled=True)]
        table = sleep_statistics(nights)
        assert table.pop("model_labelled").tolist() == [False, True]
        by_person, by_model = table.iloc[0], table.iloc[1]
        assert unknown(by_model) == {"SOL_5min", *STAGE_LATENCIES, *COUNTS}
        assert by_model.dropna().equals(by_person[by_model.notna()])
        np.testing.assert_array_equal(SleepStatistics().fit_transform(nights), table)

    @given(st.integers(0, len(NIGHT) - 1), st.sampled_from(["W", "N1", "N2", "N3", "REM"]))
    def test_one_misread_epoch_moves_no_measure_far(self, epoch, stage):
        misread = [*self.NIGHT[:epoch], stage, *self.NIGHT[epoch + 1 :]]
        nights = [Hypnogram(night, model_labelled=True) for night in (self.NIGHT, misread)]
        change = sleep_statistics(nights).drop(columns="model_labelled").diff().iloc[1]
        assert change.abs().max() <= 1.5

    def test_signal_that_a_program_could_not_read_is_part_of_the_night(self):
        row = row_of(("?", 120), ("W", 10), *SLEEP, model_labelled=True)
        assert row["TIB"] == 540
        assert {"SOL", "TST"} <= unknown(row)

    def test_a_stagers_measures_agree_with_the_scorers(self, data_dir):
        tables = []
        for column in "stage_hum", "stage_ai":
            paths = sorted((data_dir / "boas" / "hypnograms").glob("*.tsv"))
            read = (read_hypnogram(path, column=column, coding="boas") for path in paths)
            nights = [Hypnogram(one.stages, model_labelled=column == "stage_ai") for one in read]
            tables.append(sleep_statistics(nights)[["SOL", "SPT", "WASO", "TST"]])
        errors = (tables[0] - tables[1]).abs()
        assert (errors.count() > 100).all()
        assert (errors.median() < (tables[0] - tables[0].median()).abs().median()).all()
        # Taken epoch by epoch, its latency is 5.5 minutes too short, and its WASO 10 too long.
        assert (tables[0].median() - tables[1].median()).abs().max() < 5

    def test_the_mark_survives_a_file_and_yasa(self, tmp_path):
        night = Hypnogram(self.NIGHT, model_labelled=True)
        night.to_bids(tmp_path / "events.tsv")
        (tmp_path / "plain.json").write_text(json.dumps(self.NIGHT))
        (tmp_path / "u-sleep.txt").write_text("\n".join(["EPOCH=30.0s", *self.NIGHT]))
        predicted = yasa.Hypnogram(self.NIGHT, scorer="YASA")
        for source in tmp_path / "events.tsv", tmp_path / "u-sleep.txt", night.to_yasa(), predicted:
            assert read_hypnogram(source).model_labelled
        for source in tmp_path / "plain.json", yasa.Hypnogram(self.NIGHT, scorer="A. Scorer"):
            assert not read_hypnogram(source).model_labelled
