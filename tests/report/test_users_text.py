"""A report on simulated hypnograms, whose labels are as awkward as users' can be."""

import csv

import numpy as np
import openpyxl
import pandas as pd
import pytest
import statsmodels.api as sm

from skl_sleep import load_model
from skl_sleep.datasets import make_recordings
from skl_sleep.io import read_cohort

pytestmark = pytest.mark.slow

LABELS = ["<b>", "=1+1", "007", "3-4", "Müller"]
SUBJECTS = LABELS + [f"s{number}" for number in range(10)]
CODE = "x` + __import__('os').mkdir('ran') + `y"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A table of nights that is its own table of participants."""
    folder = tmp_path_factory.mktemp("study")
    nights = make_recordings(len(SUBJECTS), 1, duration=2 * 3600, random_state=0)
    for number, night in enumerate(nights):
        (folder / f"{number}.txt").write_text("\n".join(night.hypnogram.stages))
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"subject": SUBJECTS, "hypnogram": [f"{number}.txt" for number in range(len(nights))]}
        | {"<b>": LABELS * 3}
        | {name: rng.normal(size=len(nights)).round(3) for name in [*LABELS[1:], CODE]}
    )
    table.to_csv(folder / "nights.csv", index=False)
    sleep = [sum(stage != "W" for stage in night.hypnogram.stages) / 2 for night in nights]
    return folder / "nights.csv", table, np.array(sleep)


@pytest.fixture(scope="module")
def page(study, report, tmp_path_factory):
    output = tmp_path_factory.mktemp("results")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(output)
        options = ["--group", "<b>", "--covariates", "=1+1", CODE, "--clusters", 2]
        return report(study[0], *options, output=output)


def table(page, name):
    return pd.read_csv(page.folder / "report_tables" / f"{name}.csv")


def test_labels_are_text_in_the_page_which_needs_no_other_file(page):
    assert {
        "<b>",
        "=1+1",
        "<b> 3-4",
        f"{CODE} higher by 1",
        "Müller minus <b> 007 (95% CI)",
    } <= page.cells
    assert not {"b", "script", "iframe"} & set(page.tags)
    assert all(link.startswith(("data:", "#")) for link in page.links)


def test_labels_are_text_in_the_workbook(page):
    workbook = openpyxl.load_workbook(page.folder / "report.xlsx")
    columns = {column[0]: column[1:] for column in zip(*workbook["nights"].values, strict=True)}
    assert list(columns) == ["night", "subject", "visit", "<b>", "=1+1", CODE]
    assert list(columns["subject"]) == SUBJECTS
    assert list(columns["<b>"]) == LABELS * 3
    assert {cell.data_type for sheet in workbook for row in sheet for cell in row} <= {*"snb"}


def test_no_formula_runs_from_a_csv_file_or_from_a_columns_name(page):
    paths = list((page.folder / "report_tables").iterdir())
    rows = [row for path in paths for row in csv.reader(path.read_text("utf-8").splitlines())]
    cells = {cell for row in rows for cell in row}
    assert "'=1+1" in cells
    signed = [cell for cell in cells if cell.lstrip().startswith(("=", "+", "-", "@"))]
    assert signed
    assert np.isfinite(np.array(signed, float)).all()
    assert not (page.folder / "ran").exists()


def test_an_effect_is_adjusted_as_least_squares_does(page, study):
    _, people, sleep = study
    design = pd.get_dummies(people[["=1+1", CODE, "<b>"]], drop_first=True).astype(float)
    expected = sm.OLS(sleep, sm.add_constant(design)).fit().params
    found = table(page, "effects_on_statistics").query("measure == 'Total sleep time (min)'")
    found = found.set_index("term")["estimate"]
    assert found["<b>[T.Müller]"] == pytest.approx(expected["<b>_Müller"])
    assert found[CODE] == pytest.approx(expected[CODE])


def test_the_table_of_curves_holds_the_stages(page, study):
    first = (study[0].parent / "0.txt").read_text().split()
    rows = table(page, "curves").query("subject == '<b>'")
    np.testing.assert_allclose(rows[["W", "N1", "N2", "N3", "REM"]].sum(axis=1), 1, atol=1e-4)
    offset = round(table(page, "observed")["offset"][0] / 30)
    assert rows["N2"].iloc[1] == pytest.approx(first[offset + 20 : offset + 40].count("N2") / 20)


def test_clusters_that_were_asked_for_meet_chance_and_the_groups_and_are_saved(page, study):
    assert {"study", "chance 1"} <= set(table(page, "cluster_stability")["curves"])
    assert table(page, "clusters_by_group").set_index("cluster").sum().tolist() == [3] * 5
    pipeline = load_model(page.folder / "report_pipeline.json")
    labels = pipeline.predict(read_cohort(study[0]))
    assert labels.tolist() == table(page, "clusters")["cluster"].tolist()
    assert "Müller" not in (page.folder / "report_pipeline.json").read_text("utf-8")
