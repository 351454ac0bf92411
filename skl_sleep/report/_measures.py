"""The numbers that a report takes from each night, and their names in tables and in sentences."""

from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd


class Measure(NamedTuple):
    """How a measure is spoken of."""

    name: str
    unit: str  # of a value
    step: str  # the unit of a difference
    comparatives: tuple[str, str] = ("higher", "lower")
    is_microstate: bool = False

    @property
    def title(self) -> str:
        """The heading of its row or column."""
        return f"{self.name} ({self.unit})"

    def with_unit(self, difference: str) -> str:
        """Put the unit, if there is one, after the size of a difference."""
        return f"{difference} {self.step}".strip()


def duration(name: str, unit: str = "min") -> Measure:
    """Describe a measure of time."""
    return Measure(name, unit, unit, ("longer", "shorter"))


def mean_and_spread(values: pd.Series) -> str:
    """Write a mean, with the standard deviation in brackets if there are several values."""
    if not values.count():
        return "unknown"
    decimals = 3 if 0 < values.abs().max() < 1 else 1
    spread = f" ({values.std():.{decimals}f})" if values.count() > 1 else ""
    return f"{values.mean():.{decimals}f}{spread}"


STAGE_WORDS = {"W": "wake", "LIGHT": "light sleep", "DEEP": "deep sleep", "SLEEP": "sleep"}
ABOUT_STAGES = {
    "N3": "N1 is the lightest sleep and N3 the deepest. REM is rapid eye movement sleep.",
    "REM": "REM is rapid eye movement sleep.",
}
# The classic statistics that the page shows and tests, where the set of stages has them.
STATISTICS = {
    "TIB": duration("Time in bed"),
    "TST": duration("Total sleep time"),
    "SE": Measure("Sleep efficiency", "%", "percentage points"),
    "SOL": duration("Sleep onset latency"),
    "WASO": duration("Wake after sleep onset"),
    "REM_latency": duration("REM latency"),
    **{
        f"%{stage}": Measure(name, "% of sleep", "percentage points")
        for stage in ("N1", "N2", "N3", "LIGHT", "DEEP", "NREM", "REM")
        for name in [STAGE_WORDS[stage].capitalize() if stage in STAGE_WORDS else stage]
    },
    "SFI": Measure("Awakenings", "per hour of sleep", ""),
}


@dataclass
class Measures:
    """Each night's values, gathered from the sections that compute them."""

    words: dict[str, Measure] = field(default_factory=dict)  # by title
    values: dict[str, pd.Series] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # why some measures are missing

    def add(self, measure: Measure, values: pd.Series) -> None:
        """Add a measure of some or all of the nights."""
        self.words[measure.title], self.values[measure.title] = measure, values.astype(float)

    def table(self, names: pd.Index) -> pd.DataFrame:
        """Give a row for each of these nights, with NaN where a measure is not known."""
        return pd.DataFrame({x: own.reindex(names) for x, own in self.values.items()}, index=names)
