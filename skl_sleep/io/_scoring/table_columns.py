"""A column of a scoring table: what its name says that it holds, and its cells as times."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from string import ascii_lowercase
from typing import Any, TypeAlias

import numpy as np

from ..._nights.clock import HOUR, Clock, elapsed_times, is_date_alone, parse_clock
from ..._stages import OTHER, name_code, without_accents
from ..._tables.cells import cell_text
from ..._tables.frames import MISSING, is_gap, parse_number
from ..._utils.types import Floats

Name: TypeAlias = str | int  # a column with no name goes by its position
Columns: TypeAlias = Mapping[Name, "Column"]

_UNITS = {
    1.0: "s sec secs second seconds sek sekunden secondes",
    1e-3: "ms msec millisecond milliseconds",
    60.0: "min mins mn minute minutes minuten",
    HOUR: "h hr hrs hour hours std stunden heures",
}
SECONDS_PER = {unit: seconds for seconds, units in _UNITS.items() for unit in units.split()}
_ROLES = {
    "onset": "from time times t clock clocktime timeofday timestamp datetime elapsed elapsedtime "
    "epochstart epochonset epochstarttime epochtime relativetime init beginn anfang anfangszeit "
    "startzeit zeit uhrzeit debut heure heurededebut temps",
    "duration": "dur epochlength epochduration nepochs numepochs numberofepochs epochcount dauer "
    "duree",
    "end": "to until offset epochend ende endzeit fin heuredefin",
    "epoch": "epoch epochs epochno epochnr epochnum epochnumber epochindex epochid page "
    "startepoch firstepoch fromepoch epoche epoque",
    "last epoch": "endepoch lastepoch toepoch stopepoch",
    "stage": "hypnogram hypno score scores scoring staging sleep stadium schlafstadium schlafphase "
    "hypnogramm stade stadedesommeil hypnogramme",
    "event": "trialtype description annotation annotations event events eventtype type label "
    "labels value values class state code name ereignis evenement",
}
_ROLE_OF = {name: role for role, names in _ROLES.items() for name in names.split()}
# These words keep their meaning in longer names, such as startDate or stage_end_utc.
_BESIDE = "(?:(?:sleep)?stage|event|segment|date|time|stamp|clock|local|utc|gmt|at)*"
_TIMING = re.compile(
    f"{_BESIDE}(?:(?P<onset>onset|start|begin)|(?P<end>end|stop|finish)"
    f"|(?P<duration>duration|length))s?{_BESIDE}"
)


@dataclass
class Column:
    """A column's cells: text from a file, or also numbers and times from a data frame."""

    name: Name
    cells: Sequence[Any]
    lines: list[int]

    @cached_property
    def labels(self) -> list[str]:
        """The cells as text, for looking up stages."""
        return list(map(cell_text, self.cells))

    @cached_property
    def numbers(self) -> Floats:
        """The cells as numbers, NaN where they are not."""
        return np.array([_number(cell) for cell in self.cells], dtype=np.float64)

    @property
    def unit(self) -> str:
        """The unit of time that its name gives; empty if none."""
        return split_unit(self.name)[1]

    @cached_property
    def precision(self) -> float:
        """The seconds that the last digit of a time stands for, and 1 at least."""
        if self.is_clock():
            return 1.0 if re.search(r"\d[:.]\d\d[:.]\d\d", " ".join(self.labels)) else 60.0
        decimals = max(map(len, re.findall(r"[.,](\d+)", " ".join(self.labels))), default=0)
        return max(1.0, SECONDS_PER.get(self.unit, 1.0) * 0.1**decimals)

    def is_constant(self) -> bool:
        """Whether it repeats one value, as for a fact about the whole night."""
        return len(self.cells) > len(set(self.labels)) == 1

    def is_dates(self) -> bool:
        """Whether it is headed as dates, and tells no row's time of day."""
        named = re.fullmatch("(?i)(?!.*time).*date.*", str(self.name)) and len(self.cells) > 1
        return bool(named) and (self.is_constant() or all(map(is_date_alone, self.labels)))

    def is_blank(self) -> bool:
        """Whether all cells are empty."""
        return all(cell == "" for cell in self.cells)

    def has_gaps(self) -> bool:
        """Whether some cell is empty or stands for a missing value."""
        return any(label.lower() in MISSING or is_gap(label) for label in set(self.labels))

    def is_increasing(self) -> bool:
        """Whether its numbers always rise, as times and the numbers of epochs do."""
        return len(self.cells) > 1 and bool((np.diff(self.numbers) > 0).all())

    def is_clock(self) -> bool:
        """Whether its first cell is a clock time."""
        return parse_clock(next((cell for cell in self.cells if cell != ""), "")) is not None

    def times(self) -> Floats:
        """Convert the cells to seconds. Clock times count from the first."""
        return elapsed_times(self.clocks) if self.is_clock() else self.seconds()

    @cached_property
    def clocks(self) -> list[Clock]:
        """The cells as clock times."""
        # Spreadsheets and pandas write midnight as the date alone.
        clocks = [parse_clock(cell) or parse_clock(f"{cell}T00:00") for cell in self.cells]
        if None in clocks:
            raise self.refuse(clocks.index(None), "is not a clock time such as 23:05:30")
        return [clock for clock in clocks if clock]

    def seconds(self, *, required: bool = False) -> Floats:
        """Convert numbers to seconds, from the unit that the name or the cells give."""
        if "sample" in str(self.name).lower():
            raise ValueError(f"{self.name!r} counts samples, but times must be in seconds.")
        values = self.numbers * SECONDS_PER.get(self.unit, 1.0)
        for row in np.flatnonzero(np.isnan(values)).tolist():
            if (seconds := _span(self.cells[row])) is not None:
                values[row] = seconds
            elif required or self.labels[row].lower() not in MISSING:
                raise self.refuse(row, "is not a number")
        return values

    def refuse(self, row: int | np.integer, why: str) -> ValueError:
        """Make an error that names a cell."""
        cell = self.labels[row][:60]
        return ValueError(f"{cell!r} (line {self.lines[row]}, column {self.name!r}) {why}.")


def role(name: Name) -> str | None:
    """Tell from its name whether a column holds onsets, durations, stages and so on."""
    words, unit = split_unit(name)
    if not words:
        return "onset" if unit and len(str(name)) > 2 else None
    if known := _ROLE_OF.get("".join(words)):
        return known
    if timing := _TIMING.fullmatch("duration" if words[0] == "duration" else "".join(words)):
        return timing.lastgroup
    about_stages = {"stage", "stages", "sleepstage", "sleepstages", "hypnogram", "hypno", "scorer"}
    is_label = name_code(str(name)) != OTHER or re.fullmatch(r"(sleep)?stage\d", "".join(words))
    return "stage" if about_stages & set(words) and not is_label else None


def split_unit(name: Name) -> tuple[list[str], str]:
    """Split a name such as ``Duration [min]`` or ``onset_ms`` into its words and its unit."""
    text = without_accents(name[:100]) if isinstance(name, str) else ""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()
    bare, *remark = re.split(r"(?<=.)[(\[]", text, maxsplit=1)
    words = [word for word in re.findall(r"[^\W\d_]+|\d+", bare) if word != "in"]
    if words and words[-1] in SECONDS_PER:
        return words[:-1], words[-1]
    units = [word for word in re.findall(r"[a-z:]+", "".join(remark)) if word in SECONDS_PER]
    return words, units[0] if units else ""


def _span(cell: object) -> float | None:
    """Read a length of time that is written like ``30 s`` or ``0:00:30``."""
    if not isinstance(cell, str) or cell.count(":") == 2:
        return clock.seconds if (clock := parse_clock(cell)) else None
    figure = cell.rstrip(ascii_lowercase)
    number, unit = parse_number(figure.strip()), SECONDS_PER.get(cell[len(figure) :])
    return None if number is None or unit is None else number * unit


def _number(cell: object) -> float | None:
    if isinstance(cell, str):
        return parse_number(cell)
    return float(cell) if isinstance(cell, int | float | np.integer) else None
