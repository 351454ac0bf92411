"""Cohorts of two, three and four stages, from their hypnograms to findings."""

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

from skl_sleep import ProbabilisticSleepModel, StageCurves, plot
from skl_sleep.datasets import make_recordings
from skl_sleep.features import quality_summary, stack_nights
from skl_sleep.io import Hypnogram
from skl_sleep.markers import SleepStatistics, sleep_cycles, sleep_statistics
from skl_sleep.metrics import stage_agreement

NIGHTS = [night.hypnogram for night in make_recordings(4, channels=None, random_state=0)]
PARTS = {"W": [0], "LIGHT": [1, 2], "DEEP": [3], "NREM": [1, 2, 3], "REM": [4]}
PARTS |= {"SLEEP": [1, 2, 3, 4]}


def merged(n_stages):
    return [night.merge_stages(n_stages) for night in NIGHTS]


@pytest.mark.parametrize("n_stages", [2, 3, 4])
class TestEachSet:
    def test_curves_are_sums_of_the_five(self, n_stages):
        step = StageCurves(origin="start")
        five, X = step.transform(NIGHTS).data_matrix, step.fit_transform(merged(n_stages))
        assert X.coordinate_names == tuple(step.get_feature_names_out())
        assert len(X.coordinate_names) == n_stages
        expected = np.dstack([five[..., PARTS[name]].sum(axis=2) for name in X.coordinate_names])
        np.testing.assert_array_equal(X.data_matrix, expected)

    def test_statistics_equal_yasas(self, n_stages):
        ours = sleep_statistics(merged(n_stages)).rename(columns={"W": "WAKE"})
        ours["Lat_REM"] = ours["SOL"] + ours.get("REM_latency", np.nan)
        for night, (_, row) in zip(NIGHTS, ours.iterrows(), strict=True):
            theirs = night.to_yasa().consolidate_stages(n_stages).sleep_statistics()
            assert row[list(theirs)].to_dict() == pytest.approx(theirs, abs=1e-4)
        assert not ours.filter(regex="N[123]").size
        assert ("REM_periods" in ours) == (n_stages > 2)

    def test_the_figure_has_a_level_for_each_stage(self, n_stages):
        nights = merged(n_stages)
        ax = plot.night(StageCurves().transform(nights), nights)
        labels = [label.get_text() for label in ax.get_yticklabels()]
        assert sorted(labels) == sorted(2 * nights[0].stage_set)
        ax.figure.clear()

    def test_a_mixed_cohort_is_refused_with_the_remedy(self, n_stages):
        mixed = [NIGHTS[0], *merged(n_stages)]
        for call in (
            sleep_statistics,
            StageCurves().fit,
            StageCurves().fit(NIGHTS).transform,
            SleepStatistics().fit,
            lambda nights: stage_agreement(*nights[:2]),
        ):
            with pytest.raises(ValueError, match=rf"merge_stages\({n_stages}\)"):
                call(mixed)


def test_a_stage_that_is_lacking_is_zero_and_one_that_cannot_be_told_is_absent(refused):
    wearable = [Hypnogram(x) for x in (["W", "LIGHT"], ["W", "REM"], ["W", "W"], ["DEEP"])]
    table = sleep_statistics(wearable)
    assert table["DEEP"].tolist() == [0, 0, 0, 0.5]
    assert "N3" not in table
    assert quality_summary(wearable[:1])["absent_stages"].tolist() == ["DEEP, REM"]
    nap = sleep_statistics([Hypnogram(["W", "N2"]), Hypnogram(["W", "REM"])])
    assert nap["N3"].tolist() == [0, 0]
    with refused("states", "no N3"):
        StageCurves("N3").fit(wearable)
    with refused("columns"):
        SleepStatistics("%N3").fit(wearable)


def test_a_fitted_step_keeps_its_columns_for_a_night_that_fits_several_sets():
    step = make_pipeline(SleepStatistics()).set_output(transform="pandas").fit(merged(4))
    assert step.transform([Hypnogram(["W", "REM"])])["%LIGHT"].tolist() == [0]


def test_cycles_need_rem():
    periods = ["night", "cycle", "period", "start", "end"]
    for n_stages in 3, 4:
        assert sleep_cycles(merged(n_stages))[periods].equals(sleep_cycles(NIGHTS)[periods])
    with pytest.raises(ValueError, match="REM"):
        sleep_cycles(merged(2))


def test_a_device_is_compared_with_merged_scoring():
    laboratory = Hypnogram(["W", "N1", "N2", "N3"]).merge_stages(4)
    agreement = stage_agreement(laboratory, Hypnogram(["W", "LIGHT", "DEEP", "DEEP"]))
    assert agreement.accuracy == 0.75
    assert agreement.confusion.loc["LIGHT"].to_dict() == {"W": 0, "LIGHT": 1, "DEEP": 1, "REM": 0}


@pytest.mark.slow
def test_the_sleep_model_is_applied_to_coarse_nights_but_not_fitted_on_them(refused):
    rng = np.random.default_rng(0)
    features = [x.codes[:, None] + rng.normal(size=(len(x), 2)) for x in NIGHTS]
    five, two = (stack_nights(features, 30, stages=[x.stages for x in merged(n)]) for n in (5, 2))
    model = ProbabilisticSleepModel(5, origin="start", random_state=0).fit(five)
    np.testing.assert_array_equal(
        model.transform(two).data_matrix, model.transform(five).data_matrix
    )
    lengths = np.isfinite(
        model.set_params(origin="scored_onset").transform(two).data_matrix[..., 0]
    )
    assert (lengths.sum(axis=1) / 2).tolist() == sleep_statistics(NIGHTS)["SPT"].tolist()
    with pytest.raises(ValueError, match="learns from five stages"):
        model.fit(two)
    with refused("scored_rem"):
        model.set_params(scored_rem=True).fit(five).transform(two)
