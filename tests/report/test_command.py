"""Small studies and bad input."""

import re
import shutil

import edfio
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning

from skl_sleep.datasets import make_recordings
from skl_sleep.exceptions import DataQualityWarning, InputError
from skl_sleep.io import read_cohort
from skl_sleep.report._command import main
from skl_sleep.report._design import Question, make_design
from skl_sleep.report._messages import ADVICE, for_page, for_terminal

STAGES = ["W"] * 10 + ["N1"] * 5 + ["N2"] * 40 + ["N3"] * 30 + ["REM"] * 15


@pytest.fixture(scope="module")
def edf(tmp_path_factory):
    """A simulated night, beside a scoring in codes that cannot be guessed."""
    folder = tmp_path_factory.mktemp("study")
    (night,) = make_recordings(1, 1, duration=3.5 * 3600, random_state=0)
    eeg = edfio.EdfSignal(night.signals[0], 100, label="C3", physical_dimension="uV")
    edfio.Edf([eeg]).write(folder / "a.edf")
    (folder / "a_stages.txt").write_text("\n".join(map(str, night.hypnogram.codes.astype(int))))
    return folder / "a.edf"


def write_study(folder, n_people):
    folder.mkdir()
    people = pd.DataFrame({"subject": [f"s{number}" for number in range(n_people)]})
    for subject in people["subject"]:
        (folder / f"{subject}_hypnogram.txt").write_text("\n".join(STAGES))
    people = people.assign(arm=people.index % 2, age=people.index + 30, site="A")
    people["clinic"] = people["arm"].map({0: "north", 1: "south"})
    people.assign(months=12 * people["age"], bmi=[*people["age"][1:], "high"]).to_csv(
        folder / "participants.csv", index=False
    )
    return folder


@pytest.mark.slow
def test_a_lone_recording_is_scored_and_its_hypnogram_can_be_read_back(
    edf, report, tmp_path, capsys
):
    page = report(edf, output=tmp_path / "out")
    assert "The stages of 1 night are model-labelled" in page.text
    assert "a_stages.txt" in page.text
    assert "or one of aasm, " in capsys.readouterr().err
    assert "The sleep model is not saved, because it was learned from one person" in page.text
    assert "Microstate" not in (page.folder / "report_pipeline.json").read_text("utf-8")
    assert "from lights-off to lights-on" not in page.text
    statistics = pd.read_csv(page.folder / "report_tables" / "statistics.csv")

    shutil.copy(edf, tmp_path)
    assert read_cohort(tmp_path)[0].hypnogram is None  # A report's folder is no part of a study.
    shutil.copy(page.folder / "report_hypnograms" / "a_events.tsv", tmp_path)
    (night,) = read_cohort(tmp_path)
    assert night.hypnogram.model_labelled
    assert night.hypnogram.stages.count("N2") / 2 == statistics["N2"][0]


def test_a_folder_whose_scoring_cannot_be_read_is_refused(edf, report, tmp_path):
    with pytest.raises(SystemExit, match="--coding"):
        report(edf.parent, output=tmp_path / "results")
    assert not any(tmp_path.iterdir())


def test_advice_names_only_options_that_exist(capsys):
    with pytest.raises(SystemExit):
        main(["report", "--help"])
    options = set(re.findall(r"--\w+", capsys.readouterr().out))
    advised = set(re.findall(r"--\w+", " ".join(ADVICE.values())))
    assert {"--coding", "--skip"} <= advised <= options


def test_advice_for_python_is_never_shown():
    def text(argument, word=for_terminal):
        return word(InputError("It is odd.", advice="Call f(x=1).", argument=argument))

    assert text("column", for_page) == "It is odd."
    assert text(None) == "It is odd."
    assert text("column") == f"It is odd. {ADVICE['column']}"
    assert text("n_microstates").startswith("It is odd. No option changes this.")
    assert "max_iter" not in for_terminal(ConvergenceWarning("Raise max_iter."))


def test_a_file_that_is_named_like_advice_keeps_its_name(report, tmp_path, capsys):
    study = write_study(tmp_path / "study", 1)
    (study / "Check column 3.txt").write_text("1\n2\n3\n" * 20)
    with pytest.raises(SystemExit, match=r"(?s)Check column 3\.txt: .*--coding.*--skip"):
        report(study, output=tmp_path / "out")
    assert "- Check column 3.txt: " in report(study, "--skip", output=tmp_path / "out").text
    assert f"{study / 'Check column 3.txt'}: " in capsys.readouterr().err


@pytest.mark.slow
def test_what_a_study_is_too_small_for_is_left_out(report, tmp_path):
    page = report(write_study(tmp_path / "study", 2), "--group", "arm", output=tmp_path / "out")
    assert "takes at least 6 people" in page.text
    assert "takes at least 8 people" in page.text
    assert {"arm 0", "arm 1", "45.0"} <= page.cells


@pytest.mark.slow
def test_a_night_that_is_mostly_unscored_is_named(report, tmp_path):
    study = write_study(tmp_path / "study", 2)
    (study / "s1_hypnogram.txt").write_text("\n".join(STAGES[:20] + ["?"] * 60 + STAGES[80:]))
    page = report(study, output=tmp_path / "out")
    unknown = pd.read_csv(page.folder / "report_tables" / "unknown_statistics.csv", index_col=1)
    assert unknown.loc["Total sleep time (min)"].tolist() == [
        "sub-s1_run-1",
        "Unscored time could change the value.",
    ]
    assert "45.0" in page.cells  # the mean is the other night's total


@pytest.mark.slow
def test_a_study_that_mixes_sets_of_stages_is_merged_on_request(report, tmp_path):
    (study := tmp_path / "study").mkdir()
    (study / "lab.txt").write_text("\n".join(STAGES))
    (study / "watch.txt").write_text("\n".join(["Wake"] * 20 + ["Light"] * 50 + ["Deep"] * 30))
    with pytest.raises(SystemExit, match="--stages"):
        report(study, output=tmp_path / "mixed")
    page = report(study, "--stages", 4, output=tmp_path / "merged")
    assert "Light sleep (% of sleep)" in page.cells
    assert "N2" not in page.text
    table = pd.read_csv(tmp_path / "merged" / "report_tables" / "statistics.csv")
    assert table[["LIGHT", "REM"]].to_numpy().tolist() == [[22.5, 7.5], [25, 0]]


def test_a_group_that_follows_the_clinic_gets_a_warning_without_adjustment():
    table = pd.DataFrame({"subject": list("abcdefgh"), "arm": [0, 1] * 4, "Site": [1, 2, 3, 2] * 2})
    table.index = "sub-" + table["subject"].to_numpy() + "_run-1"
    table["lab"] = list("xxxxyyyy")  # has both arms
    with pytest.warns(DataQualityWarning, match="'Site' occurs in only one group") as caught:
        make_design(table, Question("arm", [], [], None))
    assert len(caught) == 1


@pytest.mark.slow
def test_results_inside_the_study_are_not_read_as_nights(report, tmp_path):
    study = write_study(tmp_path / "study", 1)
    report(study, output=study / "results")
    assert "1 night of 1 person" in report(study, output=study).text
    assert len(read_cohort(study)) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--group", "Arm"], "group names 'Arm'. Did you mean 'arm'"),
        (["--group", "leg"], "group names 'leg', but the columns are .*'arm'"),
        (["--group", "age"], "A quantity belongs among the covariates"),
        (["--covariates", "bmi"], "'high'"),
        (["--covariates", "age,site"], "'site' is constant"),
        (["--covariates", "age", "months"], "months"),
        (["--group", "arm", "--covariates", "clinic"], "'clinic' occurs in only one group"),
        (["--participants", "none.csv"], "none.csv"),
        (["--states", "microstate3"], "microstates, which need EEG"),
        (["--formula", "arm * agee"], "Did you mean 'age'"),
        (["--formula", "arm", "--covariates", "age"], "either covariates or a formula"),
        (["--factors", "ward"], "factors names 'ward'"),
        (["--coding", "rechtschaffen"], "'rechtschaffen'. Give --coding"),
    ],
)
def test_bad_input_ends_early_in_one_message(report, tmp_path, capsys, options, message):
    with pytest.raises(SystemExit, match=f"(?s)^Error: .*{message}"):
        report(write_study(tmp_path / "study", 14), *options, output=tmp_path / "results")
    assert capsys.readouterr().out == "Reading the study\n"
    assert not (tmp_path / "results").exists()
