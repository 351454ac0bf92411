"""Sleep cycles, bouts, and means by stage and by period."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skl_sleep import (
    BandPowerFeatures,
    Hypnogram,
    NightStretcher,
    Recording,
    StageCurves,
    StageMeans,
)
from skl_sleep.curves import from_frame, select_states, to_frame
from skl_sleep.datasets import make_recordings
from skl_sleep.exceptions import InputError
from skl_sleep.features import detect_spindles, stack_nights
from skl_sleep.io import read_cohort
from skl_sleep.markers import sleep_bouts, sleep_cycles


def stages(text):
    """Spell out runs such as ``"W*2 N2*3"``."""
    runs = (run.split("*") for run in text.split())
    return [stage for stage, count in runs for _ in range(int(count))]


def edges(night):
    table = sleep_cycles(night)
    return [time / 30 for time in [*table["start"], *table["end"][-1:]]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("W*4 N1*1 W*20 N2*50 REM*1 N2*40 W*9", [4, 75, 76, 116]),  # the first REM may be brief
        ("N2*50 REM*2 N2*40 REM*9 N2*40 REM*10 W*5", [0, 50, 52, 141, 151]),  # a later one not
        ("N2*50 REM*10 N2*29 REM*3 N2*40", [0, 50, 92, 132]),  # too brief for a NREM period
        ("N2*50 REM*10 N2*29 W*60", [0, 50, 60]),  # a short last NREM period is dropped
        ("N2*50 REM*10 W*80 N2*40 REM*1", [0, 50, 140, 181]),  # a period lasts until the next
        ("N2*3 REM*20 N2*50 REM*4 N2*20", [23, 97]),  # REM at sleep onset was the first REM
        ("N2*50 REM*2 N2*40 REM*5 ?*1 REM*5 N2*9", [0, 50, 52, 112]),
        ("W*5 N2*900", [5, 905]),
        ("W*50 N2*20 W*50", []),
        ("W*100", []),
    ],
)
def test_periods_follow_the_rule(text, expected):
    assert edges(Hypnogram(stages(text))) == expected


def test_periods_are_those_of_r(data_dir):
    """The reference is SleepCycles 1.1.4 with its defaults, and no long period split."""
    reference = pd.read_csv(data_dir / "sleep_cycles" / "challenge2018.csv")
    found = sleep_cycles(read_cohort(data_dir / "challenge2018" / "hypnograms"))
    found = found.assign(participant_id=found["night"].str.partition("_")[0])
    found = found[found["participant_id"].isin(reference["participant_id"])]
    columns = ["participant_id", "cycle", "period", "start"]
    assert found[columns].to_numpy().tolist() == reference[columns].to_numpy().tolist()
    differing = found[found["end"].to_numpy() != reference["end"].to_numpy()]
    assert differing["participant_id"].tolist() == ["sub-tr031100"]  # R passes over its last epoch


def test_the_table_counts_from_the_recording_and_within_the_lights():
    scoring = Hypnogram(stages("N2*90 W*30 N2*60 ?*3 N3*30 REM*15 N1*3 REM*12"), 20, start=100)
    table = sleep_cycles(Recording(hypnogram=scoring, lights_off=1900, subject="a", visit=1))
    columns = ["night", "cycle", "period", "start", "end", "minutes", "cut_short"]
    assert table[[*columns, "N1", "N2", "N3", "REM", "unscored"]].to_numpy().tolist() == [
        ["sub-a_ses-1", 1, "NREM", 2500, 4360, 31, False, 0, 20, 10, 0, 1],
        ["sub-a_ses-1", 1, "REM", 4360, 4960, 10, True, 1, 0, 0, 9, 0],
    ]


def test_a_programs_stray_epochs_neither_start_nor_hide_a_period():
    flickering = "REM*5 N1*1 REM*5 W*1 REM*6"
    names = stages(f"N1*1 W*40 N2*40 REM*1 N2*40 REM*20 N2*80 {flickering} N2*60")
    assert edges(Hypnogram(names, model_labelled=True)) == [41, 122, 142, 222, 240, 300]
    assert edges(Hypnogram(names)) == [0, 81, 82, 122, 142, 300]
    assert sleep_cycles(Hypnogram(names, model_labelled=True))["model_labelled"].all()


def test_coarser_stages_give_the_same_cycles_down_to_three():
    nights = [night.hypnogram for night in make_recordings(2, channels=None, random_state=0)]
    whole = sleep_cycles(nights)
    four, three = (sleep_cycles([night.merge_stages(n) for night in nights]) for n in (4, 3))
    assert whole["start"].equals(four["start"])
    assert whole["end"].equals(three["end"])
    assert four["DEEP"].equals(whole["N3"])
    assert "N3" not in four
    assert_allclose(three["NREM"], whole[["N1", "N2", "N3"]].sum(axis=1))
    with pytest.raises(InputError, match="night-1: .*only sleep and wake"):
        sleep_cycles(nights[0].merge_stages(2))
    with pytest.raises(InputError, match="merge_stages"):
        sleep_cycles([nights[0], nights[1].merge_stages(3)])


def test_curves_give_the_cycles_of_their_nights():
    nights = make_recordings(2, channels=None, random_state=0)
    pd.testing.assert_frame_equal(
        sleep_cycles(StageCurves().transform(nights)), sleep_cycles(nights)
    )


def test_bouts_are_censored_where_their_end_was_not_seen():
    night = Recording(hypnogram=stages("W*2 N2*4 ?*2 N2*1 REM*6"), lights_on=360)
    bouts = sleep_bouts(night).drop(columns="night").fillna("")
    assert bouts.to_numpy().tolist() == [
        ["W", 0, 60, 1, "", "N2", False],
        ["N2", 60, 180, 2, "W", "", True],
        ["N2", 240, 270, 0.5, "", "REM", False],
        ["REM", 270, 360, 1.5, "N2", "", True],
    ]


@pytest.mark.filterwarnings("ignore:A night of over 12 h")
def test_a_whole_day_is_cut_to_its_main_sleep():
    day = stages("W*100 N2*40 W*900 N2*400 REM*400 W*500")
    assert edges(Hypnogram(day)) == edges(stack_nights([np.ones((2340, 1))], 30, [day]))
    assert edges(Hypnogram(day)) == [1040, 1440, 1840]
    assert sleep_bouts(Hypnogram(day))["next_stage"].tolist() == ["REM", "W"]


def test_an_unscored_night_is_named():
    with pytest.raises(InputError, match="sub-a_run-1: it has no hypnogram"):
        sleep_cycles(Recording(np.ones(9000), 100, subject="a"))


def means(X, *arguments, **options):
    return StageMeans(*arguments, **options).set_output(transform="pandas").fit_transform(X)


class TestStageMeans:
    scorings = (stages("W*5 N2*30 W*9 N3*30 REM*12 N2*40"), stages("N2*60 ?*3 N1*9"))
    values = tuple(np.random.default_rng(0).normal(size=(len(night), 2)) for night in scorings)
    values[0][10:14] = np.nan
    X = stack_nights(values, 30, scorings, feature_names=["delta", "sigma"])

    def test_by_stage_equals_a_groupby(self):
        found = means(self.X)
        for row, values, scoring in zip(found.to_numpy(), self.values, self.scorings, strict=True):
            expected = pd.DataFrame(values).groupby(np.array(scoring)).mean()
            assert_allclose(
                row,
                expected.reindex(["W", "N1", "N2", "N3", "REM"]).T.to_numpy().ravel(),
                atol=1e-6,
            )
        assert found.equals(means(from_frame(to_frame(self.X))))
        assert found.filter(like="sigma").equals(means(select_states(self.X, "sigma")))

    def test_by_period(self):
        delta, X = self.values[0][:, 0], select_states(self.X, "delta")
        found = means(X, "period")
        assert list(found) == ["delta_NREM1", "delta_REM1", "delta_NREM2"]
        expected = [np.nanmean(part) for part in np.split(delta, [5, 74, 86])[1:]]
        assert_allclose(found.iloc[0], expected, atol=1e-6)
        assert found.iloc[1].isna().tolist() == [False, True, True]
        asleep = means(X, "period", stages=["N2", "N3"])
        assert list(asleep) == ["delta_NREM1", "delta_NREM2"]
        assert asleep.iloc[0, 0] == pytest.approx(np.nanmean(np.r_[delta[5:35], delta[44:74]]))

    def test_spindles_are_counted_even_where_they_share_a_window(self):
        eeg = np.random.default_rng(0).normal(size=12_000)
        marks = [(61, 1), (64, 1), (70, 1), (89.7, 1), (110, 1)]
        night = Recording(eeg, 100, "C3", ["W", "W", "N2", "N2"], spindles=marks)
        found = means(BandPowerFeatures(window=30).transform([night]), stages=["W", "N2", "N3"])
        assert_allclose(found.filter(like="spindle_density").iloc[0], [0, 5, np.nan])

    def test_detected_spindles_are_counted_once(self):
        (night,) = make_recordings(1, 1, duration=3600, random_state=0)
        night = night.replace(spindles=None)
        spindles, codes = detect_spindles(night), night.hypnogram.codes
        in_n2 = night.hypnogram.codes_at(spindles["onset"] + spindles["duration"] / 2) == 2
        X = BandPowerFeatures(spindles="auto", artefacts=None).transform([night])
        assert in_n2.sum() > 10
        assert means(X)["spindle_density_N2"].item() == pytest.approx(
            2 * in_n2.sum() / (codes == 2).sum()
        )

    def test_bad_input(self, refused):
        with refused("stages"):
            StageMeans(stages="DEEP").fit(self.X)
        with refused("by"):
            StageMeans("cycle").fit(self.X)
        with pytest.raises(InputError, match="no hypnogram"):
            StageMeans().fit(stack_nights(self.values, 30))
        with pytest.raises(InputError, match="warped by NightStretcher"):
            StageMeans().fit(NightStretcher().fit_transform(select_states(self.X, "delta")))
        coarse = stack_nights(
            self.values[1:], 30, [["NREM"] * 72], feature_names=["delta", "sigma"]
        )
        with pytest.raises(InputError, match="merge_stages"):
            StageMeans().fit(self.X).transform(coarse)
