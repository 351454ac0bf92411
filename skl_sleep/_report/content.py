"""What a report holds, before it is written in any format."""

import io
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from .messages import for_page, for_terminal

SEED = 0
DPI = 160


def running() -> dict[str, Any]:
    """Give the arguments of a slow step: all cores, and a progress bar if someone is watching."""
    return {"n_jobs": -1, "verbose": int(sys.stderr.isatty())}


def counted(number: int, one: str, many: str) -> str:
    """Put a number before its noun."""
    return f"{number} {one if number == 1 else many}"


@dataclass(frozen=True)
class Part:
    """A piece of a section. The page's template has a case for each kind."""

    kind: str  # "text", "left out", "code", "table", "listing" (folded), "figure" or "gallery"
    text: str  # or the caption
    content: Any = None


@dataclass(frozen=True)
class Table:
    """A table for the workbook and a CSV file."""

    description: str
    rows: pd.DataFrame
    in_workbook: bool


@dataclass
class Report:
    """The sections of the page, and the files that go beside it."""

    title: str
    sections: dict[str, list[Part]] = field(default_factory=dict)
    warnings: dict[str, str] = field(default_factory=dict)  # each with the section it arose in
    methods: list[str] = field(default_factory=list)
    tables: dict[str, Table] = field(default_factory=dict)
    figures: dict[str, bytes] = field(default_factory=dict)  # by file name
    pipelines: dict[str, Pipeline] = field(default_factory=dict)  # each extends the one before it
    model_file: bytes | None = None

    @contextmanager
    def section(self, title: str) -> Iterator[None]:
        """Start a section, announce it, and keep each warning that arises in it once.

        A warning that the page may not hold in full is printed too.
        """
        print(title, flush=True)
        self.sections[title] = []
        with warnings.catch_warnings(record=True, action="always") as caught:
            for for_developers in (DeprecationWarning, PendingDeprecationWarning, ResourceWarning):
                warnings.simplefilter("ignore", for_developers)
            yield
        for in_full, message in {for_terminal(x.message): x.message for x in caught}.items():
            self.warnings.setdefault(shared := for_page(message), title)
            if shared != in_full:
                print(f"Warning: {in_full}", file=sys.stderr, flush=True)

    def add(self, kind: str, text: str, content: Any = None) -> None:
        """Add a part to the latest section."""
        next(reversed(self.sections.values())).append(Part(kind, text, content))

    def say(self, text: str) -> None:
        """Add a paragraph."""
        self.add("text", text)

    def leave_out(self, reason: str) -> None:
        """Say why an analysis is missing."""
        self.add("left out", reason)

    def leave_out_nights(self, analysis: str, reasons: dict[str, str]) -> None:
        """List the nights that an analysis leaves out. `reasons` has an entry for each."""
        if not reasons:
            return
        rows = pd.DataFrame(reasons.items(), columns=["night", "why"])
        self.add("listing", f"Nights left out of {analysis}: {len(rows)}.", rows)
        earlier = [self.tables["left_out"].rows] if "left_out" in self.tables else []
        rows = pd.concat([*earlier, rows.assign(analysis=analysis)])
        self.keep("left_out", "The nights that an analysis leaves out, and why.", rows)

    def keep(
        self, name: str, description: str, rows: pd.DataFrame, *, in_workbook: bool = True
    ) -> None:
        """Keep a table for the files. A named index becomes its first column."""
        rows = rows.reset_index(drop=rows.index.name is None, allow_duplicates=True)
        self.tables[name] = Table(description, rows, in_workbook)

    def draw(self, name: str, caption: str, axes: Any) -> None:
        """Show the figure that a function of `plot` drew, and keep it as PNG and PDF."""
        figure = np.ravel(axes)[0].figure
        for ending in ("png", "pdf"):
            self.figures[f"{name}.{ending}"] = figure_bytes(figure, ending, DPI)
        plt.close(figure)
        self.add("figure", caption, (self.figures[f"{name}.png"], figure.get_figwidth()))


def figure_bytes(figure: Any, ending: str, dpi: int) -> bytes:
    """Save a figure in memory."""
    file = io.BytesIO()
    figure.savefig(file, format=ending, dpi=dpi)
    return file.getvalue()
