"""Nothing that a report writes holds a folder or an unused column."""

import io
import warnings
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from edfio import Edf, EdfSignal
from numpy.random import default_rng

from skl_sleep.datasets import make_recordings
from skl_sleep.exceptions import InputError, ReadingWarning
from skl_sleep.io import Hypnogram, read_recording
from skl_sleep.report import make_report
from skl_sleep.report._command import command_without_folders, main, make_parser
from skl_sleep.report._draft import Draft
from skl_sleep.report._messages import for_page

NIGHT = "\n".join(["W"] * 10 + ["N2"] * 50 + ["REM"] * 15)
# Every planted folder and cell holds one of these.
SECRETS = [b"Zelda", b"Quixote", b"1961-02-03", b"61,234"]


def leaks(folder):
    """List the files, and the parts of the workbook, in which a secret stands."""
    files = {path.name: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    with zipfile.ZipFile(io.BytesIO(files["report.xlsx"])) as workbook:
        files |= {name: workbook.read(name) for name in workbook.namelist()}
    return [(name, x) for name, content in files.items() for x in SECRETS if x in content]


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def people(*subjects):
    return pd.DataFrame({"subject": subjects, "arm": "drug", "name": "Zelda Quixote"}).assign(
        born="1961-02-03", income="61,234"
    )


@pytest.mark.slow
def test_a_folder_of_nights_leaves_no_folder_and_no_unused_cell(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(write(tmp_path / "Zelda's data" / "empty", "").parent)
    study = tmp_path / "Zelda's data" / "Quixote, Zelda (v1.2)" / "study"
    for subject in "abc":
        write(study / "Ward  Quixote" / f"{subject}_hypnogram.txt", NIGHT)
    for folder in ("Quixote, Zelda", "St. Zelda"):
        write(study / folder / "twice_hypnogram.txt", NIGHT + "\nW" * len(folder))
    write(study / "patients.txt", "Zelda Quixote\n1961-02-03\n")
    people("a", "b").to_csv(write(study / "participants.csv", ""), index=False)
    relative = "Quixote, Zelda (v1.2)/study"
    options = [f"--participants={relative}/participants.csv", "--out", "Zelda out/results"]
    main(["report", relative, *options, "--skip", "--group", "arm"])

    output = study.parents[1] / "Zelda out" / "results"
    assert not leaks(output)
    nights = pd.read_csv(output / "report_tables" / "nights.csv")
    assert list(nights) == ["night", "subject", "visit", "arm"]
    page = (output / "report.html").read_text("utf-8")
    assert "- patients.txt: " in page
    assert "- twice_hypnogram.txt: " in page
    assert "1 of 3 nights have no row in participants.csv" in page
    assert f"{study / 'patients.txt'}: 'Zelda Quixote' (line 1)" in capsys.readouterr().err


@pytest.mark.slow
def test_a_table_of_nights_leaves_no_folder_and_no_unused_cell(report, tmp_path):
    files = [
        write(tmp_path / "Zelda Quixote" / "a.txt", NIGHT),
        write(tmp_path / "Zelda" / "in Quixote" / "b.txt", NIGHT).relative_to(tmp_path / "Zelda"),
        r"C:\Users\Zelda Quixote\night.txt",
        r"\\Quixote\share\Zelda, Q\night.txt",
        "../Quixote, Zelda/night.txt",
        "/no such/Zelda Quixote/night.txt",
        "~/Zelda Quixote/night",
    ]
    table = people(*"abcdefg").assign(hypnogram=files)
    table.to_csv(tmp_path / "Zelda" / "nights.csv", index=False)
    page = report(tmp_path / "Zelda" / "nights.csv", "--skip", output=tmp_path / "results")
    assert not leaks(page.folder)
    assert "5 of 7 nights cannot be read" in page.text
    assert ":\n- night.txt: there is no such file.\n  Likewise 4 more" in page.text


def test_a_table_that_cannot_be_read_is_not_quoted(report, tmp_path, capsys):
    write(tmp_path / "study" / "a_hypnogram.txt", NIGHT)
    write(tmp_path / "study" / "participants.csv", "subject,name\na,Quixote, Zelda\n")
    page = report(tmp_path / "study", output=tmp_path / "results")
    assert not leaks(page.folder)
    assert "participants.csv was not used" in page.text
    assert "more cells than the header" in capsys.readouterr().err


@pytest.mark.slow
def test_only_the_used_columns_of_the_participants_are_remarked_on(report, tmp_path):
    write(tmp_path / "study" / "a_hypnogram.txt", NIGHT)
    write(tmp_path / "study" / "b_hypnogram.txt", NIGHT)
    table = people("a", "b").assign(arm=["drug", "NA"], Zelda=["yes", "NA"], age=[50, "NA"])
    table.to_csv(tmp_path / "study" / "participants.csv", index=False)
    page = report(tmp_path / "study", "--group", "arm", output=tmp_path / "results")
    assert "In the column 'arm', NA is read as missing" in page.text  # as the unused ages show
    assert not leaks(page.folder)
    with pytest.raises(SystemExit, match=r"61,234 \(column 'income'\)"):
        report(tmp_path / "study", "--covariates", "arm,income", output=tmp_path / "other")


def test_a_formula_keeps_only_its_own_columns():
    nights = make_recordings(8, 1, channels=None, duration=3600, random_state=0)
    table = people(*(night.subject for night in nights)).assign(arm=[*"ab"] * 4, C="Zelda")
    result = make_report(nights, table, formula="C(arm)", n_clusters=1)
    assert list(result.tables["nights"]) == ["night", "subject", "visit", "arm"]
    assert not any("Zelda" in rows.to_csv() for rows in result.tables.values())


def test_a_file_that_has_gone_is_named_without_its_folder(tmp_path):
    path = write(tmp_path / "Zelda Quixote" / "a.edf", "")
    eeg = EdfSignal(default_rng(0).normal(size=6000), 100, label="C3", physical_dimension="uV")
    Edf([eeg]).write(path)
    night = read_recording(path).replace(hypnogram=Hypnogram(["N2", "N2"]))
    path.unlink()
    result = make_report([night])
    assert "Zelda" not in result._repr_html_()
    (problem,) = result.tables["left_out"]["why"]
    assert "a.edf" in problem
    assert "Zelda" not in problem


def test_the_quoted_command_keeps_all_but_the_folders():
    paths = [
        r"C:\Zelda Quixote\study",
        "--participants=/a b/p.csv",
        "--out",
        "../Zelda/my results/",
    ]
    others = ["--covariates", "mg/dl", "age", "--coding", "0=W,n/a=?", "--pattern", "Zelda/*.txt"]
    options = make_parser().parse_args(["report", *paths, *others, "--skip", "--epoch", "20"])
    assert command_without_folders(options) == (
        "skl-sleep report study --output 'my results' --participants p.csv --covariates mg/dl age "
        "--coding '0=W,n/a=?' --epoch 20.0 --pattern '*.txt' --skip"
    )


@pytest.mark.parametrize("kind", [str, Path])
@pytest.mark.parametrize(
    "folder", ["C:\\Users\\Zelda Q\\", "\\\\server\\Zelda Q\\", "/data/Zelda Quixote, 2/", "Q, Z/"]
)
def test_a_message_loses_its_folders_and_nothing_else(folder, kind):
    a, b, c = (kind(folder + name) for name in ("a.edf", "a.tsv", "Check column 3.txt"))
    problem = "1/2 of the units {'C3/A2': 'uV/m'} are unknown. Write n/a."
    warning = ReadingWarning(problem, source=a, inner_sources=[b])
    assert for_page(warning) == f"a.edf: a.tsv: {problem}"
    cases = [warning, ReadingWarning(problem, source=c), ReadingWarning(problem, source=a)]
    assert for_page(ReadingWarning("Not read:", cases=cases)) == (
        f"Not read:\n- a.edf: a.tsv: {problem}\n  Likewise 2 more: Check column 3.txt, a.edf."
    )


def test_a_folder_that_is_the_source_is_not_named(tmp_path):
    folder = write(tmp_path / "Zelda Quixote" / "a.txt", "").parent
    assert for_page(ReadingWarning("It holds two nights.", source=folder)) == "It holds two nights."


@pytest.mark.parametrize("argument", [None, "coding"])
def test_no_field_of_an_unread_file_is_quoted(tmp_path, argument):
    path = write(tmp_path / "patients.txt", "Zelda")
    error = InputError(
        "Zelda is no stage.",
        source=path,
        inner_sources=["Zelda"],
        advice="Zelda?",
        argument=argument,
    )
    text = for_page(ReadingWarning("Not read:", cases=[error]))
    assert "- patients.txt: " in text
    assert "Zelda" not in text


def test_another_librarys_warning_is_passed_on_and_only_counted_on_the_page():
    draft = Draft("")
    with pytest.warns(RuntimeWarning, match="/data/Zelda/a.edf"), draft.section("Methods"):
        warnings.warn("/data/Zelda/a.edf is odd", RuntimeWarning, stacklevel=1)
    (on_the_page,) = draft.warnings.values()
    assert "RuntimeWarning" in on_the_page
    assert "Zelda" not in on_the_page
