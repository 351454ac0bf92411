"""What the columns of a scoring table mean."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ..._nights.clock import HOUR, parse_clock
from ..._tables.cells import cell_text
from ..._tables.frames import column_key, parse_number
from ..._utils.types import Floats
from .._scoring.codings import OTHER, Lookup, NoStagesError, label_codes, name_code, without_accents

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
    "onset": "onset onsets onsettime start starts starttime timestart begin begintime from time "
    "times t clock clocktime timeofday timestamp datetime elapsed elapsedtime epochstart "
    "epochonset epochstarttime epochtime relativetime clockstarttime init beginn anfang "
    "anfangszeit startzeit zeit uhrzeit debut heure heurededebut temps",
    "duration": "duration durations dur length epochlength epochduration dauer duree",
    "end": "end ends endtime timeend stop stoptime to until offset epochend ende endzeit fin "
    "heuredefin",
    "epoch": "epoch epochs epochno epochnr epochnum epochnumber epochindex epochid page "
    "startepoch firstepoch fromepoch epoche epoque",
    "last epoch": "endepoch lastepoch toepoch stopepoch",
    "stage": "hypnogram hypno score scores scoring staging sleep stadium schlafstadium schlafphase "
    "hypnogramm stade stadedesommeil hypnogramme",
    "event": "trialtype description annotation annotations event events eventtype type label "
    "labels value values class state code name ereignis evenement",
}
_ROLE_OF = {name: role for role, names in _ROLES.items() for name in names.split()}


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

    def is_blank(self) -> bool:
        """Whether all cells are empty."""
        return all(cell == "" for cell in self.cells)

    def is_increasing(self) -> bool:
        """Whether it could be counting time or epochs."""
        return len(self.cells) > 1 and bool((np.diff(self.numbers) > 0).all())

    def is_clock(self) -> bool:
        """Whether its first cell is a clock time."""
        return parse_clock(next((cell for cell in self.cells if cell != ""), "")) is not None

    def refuse(self, row: int | np.integer, why: str) -> ValueError:
        """Make an error that names a cell."""
        cell = self.labels[row][:60]
        return ValueError(f"{cell!r} (line {self.lines[row]}, column {self.name!r}) {why}.")


def role(name: Name) -> str | None:
    """Tell from its name whether a column holds onsets, durations, stages and so on."""
    words, unit = _split_unit(name)
    if not words:
        return "onset" if unit and len(str(name)) > 2 else None
    if known := _ROLE_OF.get("".join(words)):
        return known
    if words[0] == "duration":
        return "duration"
    about_stages = {"stage", "stages", "sleepstage", "sleepstages", "hypnogram", "hypno", "scorer"}
    is_label = name_code(str(name)) != OTHER or re.fullmatch(r"(sleep)?stage\d", "".join(words))
    return "stage" if about_stages & set(words) and not is_label else None


def seconds_per_unit(name: Name) -> float | None:
    """Read the unit in a column's name, such as ``Duration [min]`` or ``onset_ms``."""
    return SECONDS_PER.get(_split_unit(name)[1])


def stage_column(columns: Columns, wanted: Name | None, lookup: Lookup) -> Name:
    """Find the column of stages. If several could be it, they must say the same."""
    if wanted is not None:
        return _asked_for(columns, wanted)
    free = [name for name in columns if role(name) in ("stage", "event", None)]
    if "description" in free and "scorer" in free and len(set(columns["scorer"].cells)) == 1:
        free.remove("scorer")  # YASA puts the scorer's name there
    share = {name: _share_of_names(columns[name], lookup) for name in free}
    likely = [name for name in free if role(name) == "stage" and not columns[name].is_blank()]
    likely += [name for name in free if role(name) == "event" and share[name] > 0]
    likely += [name for name in free if role(name) is None and share[name] >= 0.5]
    found = sorted(likely, key=lambda name: -share[name]) or _by_elimination(columns, free)
    if not found:
        raise NoStagesError(f"none of {list(columns)} holds stages. If one does, give column.")
    if not all(_say_the_same(columns[found[0]], columns[name], lookup) for name in found[1:]):
        raise ValueError(f"any of {found} could hold the stages, and they differ: give column.")
    return found[0]


def _number(cell: object) -> float | None:
    if isinstance(cell, str):
        return parse_number(cell)
    return float(cell) if isinstance(cell, int | float | np.integer) else None


def _split_unit(name: Name) -> tuple[list[str], str]:
    text = without_accents(name[:100]) if isinstance(name, str) else ""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()
    bare, *remark = re.split(r"(?<=.)[(\[]", text, maxsplit=1)
    words = [word for word in re.findall(r"[^\W\d_]+|\d+", bare) if word != "in"]
    if words and words[-1] in SECONDS_PER:
        return words[:-1], words[-1]
    units = [word for word in re.findall(r"[a-z:]+", "".join(remark)) if word in SECONDS_PER]
    return words, units[0] if units else ""


def _asked_for(columns: Columns, wanted: Name) -> Name:
    names = list(columns)
    if isinstance(wanted, int):
        found = names[wanted:][:1] if wanted >= -len(names) else []
    elif wanted in columns:
        found = [wanted]
    else:
        found = [name for name in names if column_key(name) == column_key(wanted)]
    if len(found) != 1:
        raise ValueError(f"column={wanted!r} is not one of its columns {names}.")
    return found[0]


def _share_of_names(column: Column, lookup: Lookup) -> float:
    """Return the share of a column's cells that name a stage, leaving out unscored ones."""
    if all(not isinstance(cell, str) or cell.isdigit() for cell in column.cells):
        return 0.0
    named: Lookup = {label: code for label, code in lookup.items() if isinstance(label, str)}
    codes = label_codes(column.labels, named)
    return float((codes >= 0).sum() / max(1, (~np.isnan(codes)).sum()))


def _by_elimination(columns: Columns, free: list[Name]) -> list[Name]:
    """Find where integer codes could be, when no column says that it holds stages."""
    if events := [name for name in free if role(name) == "event"]:
        return events[-1:] if np.nan_to_num(columns[events[-1]].numbers).any() else events[:1]
    untimed = [x for x in free if not (columns[x].is_clock() or columns[x].is_increasing())]
    if all(isinstance(name, int) for name in columns) and len(columns) <= 3:
        rest = [name for name in free[:-1] if name == free[0] and name in untimed]
        return rest + free[-1:]
    return free if len(free) == 1 else untimed


def _say_the_same(first: Column, second: Column, lookup: Lookup) -> bool:
    ours, theirs = (
        np.nan_to_num(label_codes(x.labels, lookup), nan=OTHER) for x in (first, second)
    )
    if _share_of_names(second, lookup) > 0 or _share_of_names(first, lookup) == 0:
        return first.labels == second.labels or bool((ours == theirs).all() and (ours >= 0).any())
    # Codes beside names are the same scoring if each code goes with one stage.
    pairs = {(code, stage) for code, stage in zip(second.labels, ours, strict=True) if stage >= 0}
    return len(pairs) == len({code for code, _ in pairs})
