"""Simulated studies in which some nights, statistics or fitted steps must be left out."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from scipy.signal import butter, sosfilt

from skl_sleep import StageCurves, TwoStepDTWClustering, load_model
from skl_sleep.datasets import make_recordings
from skl_sleep.exceptions import DataQualityWarning
from skl_sleep.io import Hypnogram, Recording
from skl_sleep.markers import sleep_statistics
from skl_sleep.report import _screening, make_report
from skl_sleep.report._curves import FittedCurves
from skl_sleep.report._draft import Draft
from skl_sleep.report._make_report import add_methods
from skl_sleep.stats import regress_measures

pytestmark = pytest.mark.slow


def test_whole_days_without_lights_get_no_test_of_sleep_latency():
    nights = make_recordings(8, 1, channels=None, duration=2 * 3600, random_state=0)
    days = [
        Recording(hypnogram=Hypnogram(["W"] * 600 + [*x.hypnogram.stages] + ["W"] * 900), subject=n)
        for n, x in zip("abcdefgh", nights, strict=True)
    ]
    people = pd.DataFrame({"subject": [*"abcdefgh"], "arm": [*"xy"] * 4})
    with pytest.warns(DataQualityWarning, match="cut to its main sleep"):
        tables = make_report(days, people, group="arm", n_clusters=1).tables
    tested = set(tables["findings"]["outcome"])
    assert "Total sleep time (min)" in tested
    assert tested.isdisjoint(["Time in bed (min)", "Sleep onset latency (min)"])
    reasons = tables["unknown_statistics"].query("statistic == 'Sleep onset latency (min)'")
    assert reasons["why"].str.startswith("The time of lights-off").sum() == 8


def test_each_bad_night_is_left_out_of_only_what_cannot_use_it():
    nights = make_recordings(8, 1, duration=3600, random_state=0)
    flat = np.zeros_like(nights[0].signals)
    nights[:5] = [
        nights[0].replace(signals=flat),
        nights[1].replace(signals=nights[1].signals, channels=["ECG"]),
        nights[2].replace(hypnogram=Hypnogram(["W"] * 120)),
        nights[3].replace(lights_on=1200),
        nights[4].replace(signals=flat, hypnogram=None),
    ]
    report = make_report(nights, channel="C3")
    left_out = report.tables["left_out"].set_index("night").sort_index()
    assert list(left_out.index) == [night.name for night in nights[:5]]
    assert list(left_out["analysis"]) == ["the analyses of EEG"] * 2 + ["all analyses"] * 3
    assert list(left_out["why"][2:4].str[:15]) == ["It has no sleep", "It may be a nap"]

    kept = [*nights[:2], *nights[5:]]
    assert [night.name for night in report.nights] == [night.name for night in kept]
    measures = report.tables["measures"].set_index("night")
    assert measures["Total sleep time (min)"].to_dict() == sleep_statistics(kept)["TST"].to_dict()
    assert list(measures["Slow-wave activity (dB re 1 µV²)"].isna()) == [True] * 2 + [False] * 3
    curves = report.tables["curves"].query("night == @nights[5].name")  # the scorer's own stages
    assert curves["N2"].iloc[1] == pytest.approx(
        StageCurves("N2").fit_transform(nights[5:6]).data_matrix[0, 20:40].mean()
    )
    assert list(report.pipeline.named_steps) == ["arfeatures", "probabilisticsleepmodel"]


def test_one_odd_montage_or_one_tiny_group_costs_only_its_own_nights():
    nights = make_recordings(9, 1, duration=1800, random_state=0)
    nights[0] = nights[0].replace(signals=nights[0].signals, channels=["Fpz-Cz"])
    people = pd.DataFrame({"subject": [x.subject for x in nights], "arm": [*"ababababc"]})
    tables = make_report(nights, people, group="arm", n_clusters=1).tables
    left_out = tables["left_out"].set_index("night")["analysis"].to_dict()
    assert left_out == {nights[0].name: "the analyses of EEG", nights[8].name: "the tests"}
    assert set(tables["findings"]["weight"]) == {1, 0.25}


@pytest.mark.parametrize(
    ("kind", "edge", "n_filtered", "n_compared"),
    [("lowpass", 25, 5, 10), ("highpass", 1.5, 1, 9), ("highpass", 1.5, 5, 0)],
)
def test_slow_waves_are_compared_only_through_like_high_passes(kind, edge, n_filtered, n_compared):
    nights = make_recordings(10, 1, duration=1800, random_state=0)
    sections = butter(4, edge, kind, fs=100, output="sos")
    nights[:n_filtered] = [
        x.replace(signals=sosfilt(sections, x.signals)) for x in nights[:n_filtered]
    ]
    measures = make_report(nights, n_clusters=1).tables["measures"]
    assert measures.filter(like="Slow-wave").notna().sum().sum() == n_compared


def test_a_covariate_that_a_bad_night_leaves_constant_does_not_cost_the_tests():
    nights = make_recordings(9, 1, channels=None, duration=3600, random_state=0)
    nights[0] = nights[0].replace(hypnogram=Hypnogram(["W"] * 120))
    people = pd.DataFrame({"subject": [x.subject for x in nights], "arm": [*"aabababab"]})
    people["ward"] = [*"xyyyyyyyy"]
    adjusted = make_report(nights, people, group="arm", factors="ward", n_clusters=1)
    tests = adjusted.tables["findings"].set_index("outcome")["p"]
    plain = regress_measures(sleep_statistics(nights[1:])["TST"], "arm", people)
    assert tests["Total sleep time (min)"] == pytest.approx(plain["p"].item())


def test_a_poor_sleeper_is_no_nap_and_nameless_nights_keep_their_names():
    whole, poor = ["N2"] * 900, ["W"] * 800 + ["N2"] * 100
    tables = make_report([Hypnogram(x) for x in (whole[:100], whole, poor)]).tables
    assert list(tables["left_out"]["night"]) == ["night-1"]
    assert tables["statistics"].set_index("night")["TST"].to_dict() == {
        "night-2": 450,
        "night-3": 50,
    }
    assert set(tables["curves"]["night"]) == {"night-2", "night-3"}


def test_automatic_scoring_is_merged_like_the_rest():
    (night,) = make_recordings(1, 1, duration=3.5 * 3600, random_state=0)
    report = make_report([night.replace(hypnogram=None)], n_stages=4)
    assert report.nights[0].hypnogram.stage_set == ("W", "LIGHT", "DEEP", "REM")
    assert "LIGHT" in report.tables["statistics"]


def test_without_the_stager_there_are_microstates(monkeypatch):
    monkeypatch.setattr(_screening, "find_spec", lambda name: None)
    nights = make_recordings(6, 1, duration=1800, random_state=0)
    people = pd.DataFrame({"subject": [x.subject for x in nights], "arm": [*"ab"] * 3})
    nights = [x.replace(hypnogram=None, lights_off=None) for x in nights]
    report = make_report(nights, people, group="arm")
    tables = report.tables
    assert tables["left_out"]["why"].str.contains("extra 'staging'").sum() == 6
    labels = [x.get_text() for figure in report.figures.values() for x in figure.findobj(Text)]
    assert "Time since the night's start (h)" in labels
    assert not any("lights-off" in label for label in labels)
    assert "microstate19" in tables["curves"]


@pytest.mark.parametrize(("last_person", "is_saved"), [("d", True), ("c", False)])
def test_clusters_are_not_saved_if_one_holds_a_single_person(tmp_path, last_person, is_saved):
    deep, light = ["N3"] * 50 + ["N2"] * 10, ["N2"] * 55 + ["N3"] * 5
    nights = [
        Recording(hypnogram=Hypnogram(np.roll(stages, shift)), subject=subject)
        for stages, subjects in ((deep, "ab"), (light, f"c{last_person}"))
        for shift, subject in enumerate(subjects)
    ]
    steps = [StageCurves("N3")]
    curves = FittedCurves(steps[0].fit_transform(nights), steps, nights)
    clusterer = TwoStepDTWClustering(2, random_state=0).fit(curves.X)
    content = Draft("", pipelines={"curves": curves.pipeline()})
    content.pipelines["clusters"] = curves.pipeline(clusterer)
    with content.section("Methods"):
        add_methods(content, 0)
    (tmp_path / "model.json").write_bytes(content.model_file)
    assert len(load_model(tmp_path / "model.json")) == 1 + is_saved
    text = " ".join(part.text for part in content.sections["Methods"])
    assert ("The clusters are not saved" in text) != is_saved
    assert f"to their {'clusters' if is_saved else 'curves'} are in report_pipeline.json" in text
