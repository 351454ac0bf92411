"""The code in the released manual runs on today's library. It may meet new warnings."""

import re
import warnings

import matplotlib.pyplot as plt
import pytest

pytestmark = pytest.mark.filterwarnings("ignore")

PAGES = [
    "README",
    "architecture",
    "clustering",
    "datasets",
    "features",
    "figures",
    "getting-started",
]
PAGES += ["large-cohorts", "metrics", "model", "multilevel", "pipelines", "registration", "saving"]
PAGES += ["smoothing", "statistics", "your-data"]
# Each block that is meant to fail, by its page and position, with the argument that settles it.
# The break must have its step in docs/upgrading.md.
DELIBERATE_BREAKS = {}


def code_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.fixture(scope="module")
def manual(released):
    pages = [released("0.2") / "README.md", *released("0.2").glob("docs/*.md")]
    return {page.stem: blocks for page in pages if (blocks := code_blocks(page))}


def test_every_page_with_code_is_run(manual):
    assert set(manual) == set(PAGES)


@pytest.mark.parametrize("page", PAGES)
def test_a_page_of_the_released_manual_runs(manual, page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)
    namespace, breaks = {"__name__": "__main__"}, {}
    for position, block in enumerate(manual[page]):
        try:
            exec(compile(block, f"{page}.md", "exec"), namespace)
        except ValueError as error:
            breaks[position] = getattr(error, "argument", None) or repr(error)
    plt.close("all")
    assert breaks == DELIBERATE_BREAKS.get(page, {})
