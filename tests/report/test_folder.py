"""What becomes of an earlier report, and of the user's own files beside it."""

import ast
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure

import skl_sleep.report
from skl_sleep.report._draft import Draft
from skl_sleep.report._folder import FILE_NAMES, write_results

STAGES = ["W"] * 10 + ["N2"] * 50 + ["REM"] * 15
# The earlier report has neither clusters nor a third night, so the last two are the user's too.
OWN = [
    "notes.txt",
    "report_tables/nights_edited.csv",
    "report_tables/drafts/nights.csv",
    "report_figures/poster.png",
    "report_tables/clusters.csv",
    "report_figures/night_3.png",
]
NEW = {
    "report.html",
    "report.xlsx",
    "report_tables/nights.csv",
    "report_tables/quality.csv",
    "report_figures/night_1.png",
    "report_figures/night_1.pdf",
}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    for subject in "ab":
        (folder / f"{subject}_hypnogram.txt").write_text("\n".join(STAGES))
    return folder


@pytest.fixture(scope="module")
def first_report(study, report, tmp_path_factory):
    return report(study, output=tmp_path_factory.mktemp("results")).folder


@pytest.fixture
def output(first_report, tmp_path):
    folder = shutil.copytree(first_report, tmp_path / "results")
    for name in OWN:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(name)
    return folder


def overwrite(folder, *tables, hypnograms=()):
    content = Draft("", figures={"night_1": Figure((0.1, 0.1))}, hypnograms=dict(hypnograms))
    for name in ("nights", "quality", *tables):
        content.keep(name, "", pd.DataFrame({"new": [1]}))
    write_results(content, folder, overwrite=True)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def set_list(folder, names):
    """Change the page's list of files. Version 0.2 wrote the same page without one."""
    tag = f'<meta name="skl-sleep-files" content="{names}">' if names else ""
    page = (folder / "report.html").read_text("utf-8")
    page, n_changed = re.subn('<meta name="skl-sleep-files".*>', lambda _: tag, page)
    assert n_changed == 1
    (folder / "report.html").write_text(page, "utf-8")


def check_only_new_and_own(folder, own=OWN):
    found = contents(folder)
    assert found.keys() == {*NEW, *own}
    assert all(found[name] == name.encode() for name in own)
    assert not list(folder.glob(".*"))


def test_overwrite_knows_the_name_of_every_table_and_figure():
    """A file whose name is missing from the list would stay behind, as if it were the user's."""
    forms = {"keep": "report_tables/{}.csv", "draw": "report_figures/{}.png"}
    calls = [
        node
        for path in Path(skl_sleep.report.__file__).parent.glob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "attr", None) in forms
    ]
    assert {call.func.attr for call in calls} == forms.keys()
    for call in calls:
        name = ast.unparse(call.args[0]).removeprefix("f").strip("'")
        # The variable parts of a name are numbers, with or without an underscore before them.
        examples = [re.sub("{.*?}", number, name) for number in ("1", "_1")]
        assert any(FILE_NAMES.fullmatch(forms[call.func.attr].format(x)) for x in examples), name


@pytest.mark.slow
def test_the_command_replaces_a_report_only_when_told_to(study, output, report):
    before = contents(output)
    with pytest.raises(SystemExit, match="already holds report.html.*--overwrite"):
        report(study, output=output)
    assert contents(output) == before
    page = report(study, "--pattern", "a*", "--overwrite", output=output)
    assert "1 night of 1 person" in page.text
    gone = {f"report_figures/{x}.{y}" for x in ("night_2", "mean_curves") for y in ("png", "pdf")}
    assert before.keys() - contents(output).keys() == gone


@pytest.mark.parametrize("has_list", [True, False])
def test_stale_files_go_and_the_users_own_stay(output, has_list):
    if not has_list:
        set_list(output, "")
    overwrite(output)
    check_only_new_and_own(output)


def test_stale_files_go_after_the_user_has_deleted_the_page(output):
    for name in ("report.html", OWN[-1]):
        (output / name).unlink()
    overwrite(output)
    check_only_new_and_own(output, OWN[:-1])


def test_the_list_of_files_cannot_reach_other_files(output, tmp_path):
    (outside := tmp_path / "outside.csv").write_text("kept")
    set_list(output, f"report.html {outside} report_tables/../../outside.csv {' '.join(OWN[:4])}")
    for name in NEW - {"report.html"}:
        (output / name).unlink()
    overwrite(output)
    assert outside.read_text() == "kept"
    assert set(OWN) <= contents(output).keys()


def test_a_file_of_the_users_is_not_replaced_by_one_of_its_name(output):
    before = contents(output)
    with pytest.raises(ValueError, match="report_tables/clusters.csv, which no earlier report"):
        overwrite(output, "clusters")
    assert contents(output) == before


@pytest.mark.parametrize("name", ["report.html", "report.xlsx", "report_tables"])
def test_another_programs_report_is_refused_before_the_analysis(report, tmp_path, capsys, name):
    (tmp_path / name).write_text("the user's own")
    with pytest.raises(SystemExit, match=f"{name}, which no earlier report wrote"):
        report("--overwrite", output=tmp_path)
    assert not capsys.readouterr().out
    assert contents(tmp_path) == {name: b"the user's own"}


def test_a_hypnogram_is_replaced_only_until_a_person_corrects_it(output):
    overwrite(output, hypnograms={"a_events.tsv": b"N2", "b c_events.tsv": b"N2"})
    (corrected := output / "report_hypnograms" / "a_events.tsv").write_text("N3")
    with pytest.raises(ValueError, match="a_events.tsv, which no earlier report"):
        overwrite(output, hypnograms={"a_events.tsv": b"N2"})
    overwrite(output)
    assert contents(corrected.parent) == {"a_events.tsv": b"N3"}


def test_a_link_to_another_folder_is_not_followed(output, tmp_path):
    elsewhere = (output / "report_tables").rename(tmp_path / "elsewhere")
    (output / "report_tables").symlink_to(elsewhere)
    before = contents(elsewhere)
    with pytest.raises(ValueError, match="holds report_tables"):
        overwrite(output)
    assert contents(elsewhere) == before


def test_a_run_that_is_stopped_at_any_move_changes_nothing(output, monkeypatch):
    before, rename = contents(output), Path.rename
    for stop in range(len(before) - len(OWN) + len(NEW)):
        moves = iter(range(1000))

        def interrupt(source, target, moves=moves, stop=stop):
            rename(source, target)
            if next(moves) == stop:
                raise KeyboardInterrupt

        monkeypatch.setattr(Path, "rename", interrupt)
        with pytest.raises(KeyboardInterrupt):
            overwrite(output)
        assert contents(output) == before


@pytest.mark.parametrize("n_moves", [0, 1, 5, -3, -1])
def test_the_next_run_clears_up_after_one_that_was_killed(output, monkeypatch, n_moves):
    for name in OWN[4:]:  # with the page gone, the names must decide
        (output / name).unlink()
    before, rename = contents(output), Path.rename
    allowed = iter(range(n_moves % (len(before) - 4 + len(NEW))))

    def die(source, target):
        if next(allowed, None) is None:
            raise SystemExit
        rename(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", die)
        patch.setattr(shutil, "rmtree", lambda path: None)
        with pytest.raises(SystemExit):
            overwrite(output)
    assert list(output.glob(".unfinished-*"))
    overwrite(output)
    check_only_new_and_own(output, OWN[:4])


def test_files_that_a_killed_run_of_version_0_2_had_set_aside_come_back(output):
    set_list(output, "")
    (hidden := output / ".unfinished-k2x9").mkdir()
    for path in list(output.glob("report*")):
        path.rename(hidden / f"old_{path.name}")
    (hidden / "report.html").write_text("the draft")
    (output / "report_figures").mkdir()
    (output / "report_figures" / "poster.png").write_text("a later one")
    overwrite(output)
    assert (output / "report_figures" / "poster.png").read_text() == "a later one"
    (output / "report_figures" / "poster (recovered 1).png").replace(output / OWN[3])
    check_only_new_and_own(output)
