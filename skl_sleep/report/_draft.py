"""What a report holds while the analyses add to it, before it is written in any format."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.pipeline import Pipeline

from ._messages import for_page

# The sections, in the page's order.
OPEN = (
    "Findings",
    "People",
    "Left out",
    "Figures behind the findings",
    "Sleep statistics",
    "The course of the night",
)
FOLDED = (
    "Covariates",
    "Effects over the night",
    "Cycles",
    "Microstates",
    "Clusters",
    "Each night",
    "Quality of the recordings",
    "Methods",
)


@dataclass(frozen=True)
class Part:
    """A piece of a section. The page's template has a case for each kind."""

    kind: str  # "text", "note", "findings", "code", "table", "listing" (folded) or "figure"
    text: str  # or the caption
    content: Any = None


@dataclass
class Draft:
    """The sections of the page, and what goes into the files beside it."""

    title: str
    sections: dict[str, list[Part]] = field(default_factory=lambda: {x: [] for x in OPEN + FOLDED})
    folded: set[str] = field(default_factory=lambda: set(FOLDED))
    findings: list[str] = field(default_factory=list)
    no_finding: str = "No finding."  # or why nothing was tested
    warnings: dict[str, str] = field(default_factory=dict)  # the page's text, by the full text
    methods: list[str] = field(default_factory=list)
    left_out: list[tuple[str, str, str]] = field(default_factory=list)  # night, why, analysis
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    descriptions: dict[str, str] = field(default_factory=dict)  # of the tables
    figures: dict[str, Figure] = field(default_factory=dict)
    hypnograms: dict[str, bytes] = field(default_factory=dict)  # by file name
    pipelines: dict[str, Pipeline] = field(default_factory=dict)  # by result; the last is preferred
    model_file: bytes | None = None
    _current: str = OPEN[0]

    @contextmanager
    def section(self, title: str) -> Iterator[None]:
        """Turn to a section. A warning that arises in it goes on the page and to the user, once."""
        self._current = title
        with warnings.catch_warnings(record=True, action="always") as caught:
            for for_developers in (DeprecationWarning, PendingDeprecationWarning, ResourceWarning):
                warnings.simplefilter("ignore", for_developers)
            yield
        for warning in (x.message for x in caught):
            if str(warning) not in self.warnings:
                self.warnings[str(warning)] = for_page(warning)
                warnings.warn(warning, stacklevel=4)

    def add(self, kind: str, text: str, content: Any = None) -> None:
        """Add a part to the present section."""
        self.sections[self._current].append(Part(kind, text, content))

    def say(self, text: str) -> None:
        """Add a paragraph."""
        self.add("text", text)

    def leave_out(self, analysis: str, reasons: Mapping[str, str]) -> None:
        """Note the nights that an analysis leaves out. `reasons` has an entry for each."""
        self.left_out += [(night, why, analysis) for night, why in reasons.items()]

    def keep(self, name: str, description: str, rows: pd.DataFrame) -> None:
        """Keep a table for the files. A named index becomes its first column."""
        self.tables[name] = rows.reset_index(drop=rows.index.name is None, allow_duplicates=True)
        self.descriptions[name] = description

    def draw(self, name: str, caption: str, axes: Any) -> None:
        """Show the figure that holds `axes`, and keep it for the files."""
        self.figures[name] = np.ravel(axes)[0].figure
        plt.close(self.figures[name])
        self.add("figure", caption, name)
