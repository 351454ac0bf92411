"""The studies in validation/ find on the real cohorts what docs/studies.md says."""

from importlib import import_module
from pathlib import Path

import pytest


@pytest.fixture
def run(monkeypatch, data_dir):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "validation")
    return lambda script, cohort, *options: import_module(script).main(
        [str(data_dir / cohort), *options]
    )


def test_cassette_nights_cluster_by_age_and_differ_from_first_to_second(run):
    results = run("age_and_first_night", "sleep_edfx", "--only", "study=cassette")
    assert results["age"].set_index("state")["p"]["N3"] < 0.05
    assert results["nights"].set_index("state")["p_corrected"]["N2"] < 0.05
    assert results["icc"].set_index("measure")["effect"]["N3"] == pytest.approx(0.25, abs=0.05)


def test_temazepam_suggests_less_n1_but_nothing_survives_correction(run):
    options = ("--only", "study=telemetry", "--formula", "drug + C(visit)")
    rows = run("adjust_for_covariates", "sleep_edfx", *options).set_index(["term", "state"])
    assert rows.loc[("drug", "N1"), "high"] < 0 < rows.loc[("drug", "REM"), "high"]
    assert rows["p_corrected"].min() > 0.05


def test_patients_with_apnoea_fall_asleep_later(run):
    row = run("patients_and_controls", "dreem_dod").set_index("measure").loc["sl_N2"]
    assert (row["n"], row["comparison"]) == (80, "apnoea - control")
    assert row["effect"] > 0.5
    assert row["p_corrected"] < 0.01


def test_components_predict_age_no_better_than_classic_statistics(run):
    r2 = run("predict_outcome", "boas")["mean"]
    assert 0.1 < r2["FPCA, one component per stage"] < r2["ten classic statistics"] + 0.05
