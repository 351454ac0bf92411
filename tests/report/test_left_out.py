"""Simulated studies in which some nights, statistics or fitted steps must be left out."""

import edfio
import numpy as np
import pandas as pd
import pytest

from skl_sleep import StageCurves, TwoStepDTWClustering, load_model
from skl_sleep._report.command import add_methods
from skl_sleep._report.content import Report
from skl_sleep._report.curves import FittedCurves
from skl_sleep.datasets import make_recordings
from skl_sleep.io import Hypnogram, Recording

pytestmark = pytest.mark.slow


def table(page, name):
    return pd.read_csv(page.folder / "report_tables" / f"{name}.csv")


@pytest.fixture(scope="module")
def whole_days(report, tmp_path_factory):
    """A report on eight recordings of a whole day, without marks of the lights, and on a nap."""
    folder = tmp_path_factory.mktemp("study")
    nights = make_recordings(8, 1, channels=None, duration=2 * 3600, random_state=0)
    for number, night in enumerate(nights):
        day = ["W"] * (600 + 300 * (number % 2)) + list(night.hypnogram.stages) + ["W"] * 900
        (folder / f"s{number}_hypnogram.txt").write_text("\n".join(day))
    (folder / "nap_hypnogram.txt").write_text("W\n" * 10 + "N2\n" * 20 + "N3\n" * 20)
    subjects = [*(f"s{number}" for number in range(8)), "nap"]
    people = pd.DataFrame({"subject": subjects, "arm": list("ababababa")})
    people.to_csv(folder / "participants.csv", index=False)
    return report(folder, "--group", "arm", output=tmp_path_factory.mktemp("results"))


def test_whole_days_without_lights_get_no_test_of_sleep_latency(whole_days):
    tested = set(table(whole_days, "effects_on_statistics")["measure"])
    unknown = ["Time in bed (min)", "Sleep efficiency (%)", "Sleep onset latency (min)"]
    assert "Total sleep time (min)" in tested
    assert tested.isdisjoint(unknown)
    assert f"or for a whole group: {', '.join(unknown)}" in whole_days.text
    reasons = table(whole_days, "unknown_statistics").query("statistic == @unknown[2]")
    assert reasons["night"].tolist() == [f"sub-s{number}_run-1" for number in range(8)]
    assert reasons["why"].str.startswith("A mark of the lights is missing").all()
    assert "from lights-off to lights-on" not in whole_days.text


def test_a_nap_is_left_out_of_the_clusters_only(whole_days):
    ((night, why, analysis),) = table(whole_days, "left_out").to_numpy()
    assert (night, analysis) == ("sub-nap_run-1", "the clusters")
    assert why.startswith("Only 20 min are observed")
    assert {night, why} <= whole_days.cells
    assert table(whole_days, "clusters")["subject"].tolist() == [f"s{x}" for x in range(8)]
    assert night in set(table(whole_days, "curves")["night"])
    assert table(whole_days, "statistics").set_index("night").loc[night, "TST"] == 20


def test_a_night_of_eeg_without_sleep_has_no_curves_and_is_listed(report, tmp_path):
    nights = make_recordings(7, 1, duration=3600, random_state=0)
    for number, night in enumerate(nights):
        eeg = edfio.EdfSignal(night.signals[0], 100, label="C3", physical_dimension="uV")
        edfio.Edf([eeg]).write(tmp_path / f"s{number}.edf")
        stages = night.hypnogram.stages if number else ["W"] * 120
        (tmp_path / f"s{number}_hypnogram.txt").write_text("\n".join(stages))
    people = pd.DataFrame({"subject": [f"s{x}" for x in range(7)], "age": range(30, 37)})
    people.to_csv(tmp_path / "participants.csv", index=False)
    page = report(tmp_path, "--covariates", "age", output=tmp_path / "out")
    assert table(page, "left_out")["night"].tolist() == ["sub-s0_run-1"]
    assert set(table(page, "curves")["subject"]) == set(people["subject"][1:])
    assert set(table(page, "effects_on_curves")["n"]) == {6}
    assert "The night has no sleep." in page.cells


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
    content = Report("", pipelines={"curves": curves.pipeline()})
    content.pipelines["clusters"] = curves.pipeline(clusterer)
    with content.section("Methods"):
        add_methods(content, "")
    (tmp_path / "model.json").write_bytes(content.model_file)
    assert len(load_model(tmp_path / "model.json")) == 1 + is_saved
    text = " ".join(part.text for part in content.sections["Methods"])
    assert ("The clusters are not saved" in text) != is_saved
    assert f"to their {'clusters' if is_saved else 'curves'} are in report_pipeline.json" in text
