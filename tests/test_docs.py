"""The code in the manual runs and prints what the manual shows, and its links lead somewhere."""

import re
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
PAGES = {path.stem: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
# This captures a block of code and, if a block of text comes straight after it, that output.
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.M | re.S)
EXAMPLES = {
    name: blocks
    for name, path in PAGES.items()
    if (blocks := EXAMPLE.findall(path.read_text("utf-8")))
}
DECIMAL = re.compile(r"-?\d+\.(\d+)")


def assert_shown(printed, shown):
    """Compare two outputs. Another processor may change a decimal by 1% or in its last digit."""
    assert DECIMAL.sub(" # ", printed).split() == DECIMAL.sub(" # ", shown).split(), printed
    for found, expected in zip(DECIMAL.finditer(printed), DECIMAL.finditer(shown), strict=True):
        close = pytest.approx(float(expected[0]), rel=0.01, abs=1.5 * 0.1 ** len(expected[1]))
        assert float(found[0]) == close, printed


@pytest.mark.slow
@pytest.mark.parametrize("page", EXAMPLES)
def test_code_runs_and_prints_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for code, shown in EXAMPLES[page]:
        exec(compile(code, f"{page}.md", "exec"), namespace)
        assert_shown(capsys.readouterr().out, shown)
    plt.close("all")


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files(page):
    for target in re.findall(r"\]\((?!https?:|#)([^)#\s]+)", PAGES[page].read_text("utf-8")):
        assert (PAGES[page].parent / target).exists(), target


def test_the_index_of_the_api_lists_every_public_name():
    page = PAGES["api"].read_text("utf-8")
    public = {
        f"{package}.{name}"
        for package in re.findall(r"automodule:: (\S+)", page)
        for name in import_module(package).__all__
    }
    assert set(re.findall(r"\]\(#(skl_sleep\S+?)\)", page)) == public
