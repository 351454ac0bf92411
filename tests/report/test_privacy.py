"""Nothing that a report writes holds a folder or an unused column."""

import io
import zipfile

import pandas as pd
import pytest
from edfio import Edf, EdfSignal
from numpy.random import default_rng

from skl_sleep._report import main, scoring
from skl_sleep._report.arguments import command_without_folders, make_parser
from skl_sleep._report.content import Report
from skl_sleep._report.privacy import for_sharing
from skl_sleep._report.study import Study
from skl_sleep.io import read_recording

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
    assert "5 of 7 nights cannot be read:\n- night.txt: there is no such file." in page.text


def test_a_table_that_cannot_be_read_is_not_quoted(report, tmp_path, capsys):
    write(tmp_path / "study" / "a_hypnogram.txt", NIGHT)
    write(tmp_path / "study" / "participants.csv", "subject,name\na,Quixote, Zelda\n")
    page = report(tmp_path / "study", output=tmp_path / "results")
    assert not leaks(page.folder)
    assert "participants.csv was not used" in page.text
    assert "more cells than the header" in capsys.readouterr().err


def test_a_warning_about_a_used_column_stays(report, tmp_path):
    write(tmp_path / "study" / "a_hypnogram.txt", NIGHT)
    people("a").to_csv(tmp_path / "study" / "participants.csv", index=False)
    page = report(tmp_path / "study", "--covariates", "arm,income", output=tmp_path / "results")
    assert "The comma in 61,234 (column 'income')" in page.text


def test_a_file_that_has_gone_is_named_without_its_folder(tmp_path):
    path = write(tmp_path / "Zelda Quixote" / "a.edf", "")
    eeg = EdfSignal(default_rng(0).normal(size=6000), 100, label="C3", physical_dimension="uV")
    Edf([eeg]).write(path)
    study = Study([read_recording(path)], pd.DataFrame(), None)
    path.unlink()
    with (content := Report("")).section("Quality"):
        (problem,) = scoring.add_quality(content, study)["problems"]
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


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        (r"C:\Users\Zelda Q\a.edf: it is empty.", "a.edf: it is empty."),
        (r"\\server\Zelda Q\a.edf is truncated: 1/2", "a.edf is truncated: 1/2"),
        ("{0}/a.edf marks C3/A2 as bad, which {0}/a.edf lacks.", None),
        ("{0}/a.edf: the units {{'C3': 'uV/m'}} are unknown. Write n/a.", None),
        ("Not read: a.edf (Q, Z/a.txt, Z/b.txt), c.edf.", "Not read: a.edf (a.txt, b.txt), c.edf."),
        ("a.txt: empty. Any of Z Q/a.txt, Q/a.txt may.", "a.txt: empty. Any of a.txt, a.txt may."),
        ("- {0}/a.edf: {0}/a.edf, /data/Zelda ...", "- a.edf: a.edf, ..."),
    ],
)
def test_a_message_loses_its_folders_and_nothing_else(tmp_path, message, expected):
    folder = write(tmp_path / "Zelda Quixote, 2" / "a.edf", "").parent
    expected = expected or message.replace("{0}/", "").format()
    assert for_sharing(message.format(folder)) == expected
