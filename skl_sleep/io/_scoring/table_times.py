"""The times in a scoring table: when each row begins, and how long it lasts.

`role` tells from a column's name what the column holds. `timed_events` reads the columns of onsets,
clock times, durations, ends and epoch numbers, and turns them into seconds.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from string import ascii_lowercase
from typing import Any, TypeAlias

import numpy as np

from ..._nights.clock import DAY, HOUR, Clock, elapsed_times, parse_clock
from ..._stages import EPOCH, OTHER, name_code, without_accents
from ..._tables.cells import cell_text
from ..._tables.frames import MISSING, check_decimal_marks, column_key, parse_number
from ..._utils.types import Bools, Floats
from .events import Events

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
_SAYS_ONSET = re.compile("(?i)onset|start|begin|from|init|anfang|d.but")
_IN_EPOCHS = re.compile("(?i)dur.*epoch|length.*epoch")
_TWO_FIELDS = re.compile(r"\d+:\d\d")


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
        """Whether its numbers always rise, as times and the numbers of epochs do."""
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


def _split_unit(name: Name) -> tuple[list[str], str]:
    """Split a name such as ``Duration [min]`` or ``onset_ms`` into its words and its unit."""
    text = without_accents(name[:100]) if isinstance(name, str) else ""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()
    bare, *remark = re.split(r"(?<=.)[(\[]", text, maxsplit=1)
    words = [word for word in re.findall(r"[^\W\d_]+|\d+", bare) if word != "in"]
    if words and words[-1] in SECONDS_PER:
        return words[:-1], words[-1]
    units = [word for word in re.findall(r"[a-z:]+", "".join(remark)) if word in SECONDS_PER]
    return words, units[0] if units else ""


def timed_events(
    columns: Columns, labels: list[str], scored: Bools, epoch: float | None
) -> Events | None:
    """Give each label its onset and duration. Return None if no column holds times."""
    found = _roles(columns, epoch)
    if not found:
        _refuse_empty_times(columns, labels)
        return None
    check_decimal_marks({column.name: column.labels for column in found.values()})
    onsets, clock = _onsets(found, scored)
    by_number = onsets is None and "epoch" in found
    durations = _durations(found, onsets, epoch)
    if by_number and "duration" not in found:
        epoch = epoch or EPOCH
    if "epoch" in found:
        onsets, epoch, shift = _by_epoch_number(found["epoch"], onsets, durations, scored, epoch)
        if "onset" not in found and clock is not None:
            onsets, clock = onsets + shift, clock.plus(-shift)
    elif onsets is None:
        if (lacking := ~(durations > 0)).any():
            raise found["duration"].refuse(
                lacking.argmax(), "is no duration, and onsets are lacking"
            )
        onsets = np.cumsum(durations) - durations
    times = found.get("onset") or (None if "clock" in found else found.get("duration"))
    return Events(
        onsets,
        durations,
        labels,
        clock,
        epoch,
        by_number=by_number,
        unit_assumed=times is not None and _lacks_unit(times),
        may_be_ends="onset" in found and not _SAYS_ONSET.search(str(found["onset"].name)),
    )


def _refuse_empty_times(columns: Columns, labels: list[str]) -> None:
    """Refuse a list of changes of stage whose times are lost, since its rows are no epochs."""
    empty = [name for name in columns if role(name) in ("onset", "duration", "end")]
    if empty and len(labels) > 1 and all(map(str.__ne__, labels, labels[1:])):
        raise ValueError(
            f"the column {empty[0]!r} is empty. In a workbook, it may hold errors, or formulas "
            "that were never computed. Fill it in or, if each row is an epoch, remove it."
        )


def _lacks_unit(column: Column) -> bool:
    """Tell whether a column holds bare numbers, under a name that gives no unit."""
    has_unit = _split_unit(column.name)[1] or _IN_EPOCHS.search(str(column.name))
    return not has_unit and not np.isnan(column.numbers).all()


def _roles(columns: Columns, epoch: float | None) -> dict[str, Column]:
    """Return the columns that hold times, by their role. Clock times have the role "clock"."""
    found: dict[str, Column] = {}
    for name, column in columns.items():
        kind = role(name)
        if kind in ("onset", "duration", "end", "epoch", "last epoch") and not column.is_blank():
            found.setdefault("clock" if kind == "onset" and column.is_clock() else kind, column)
    if not found.keys() & {"onset", "clock"}:
        for name, column in columns.items():
            if role(name) is None and (kind := _role_by_content(column, epoch, found)):
                found.setdefault(kind, column)
    end = found.get("end") if len(found) == 1 else None
    # With ends alone, each stage begins where the one before it ends. A lone "offset" is refused,
    # since some programs use that word for a stage's start, and others for its end.
    if end and end.is_increasing() and end.numbers[0] > 0 and "offset" not in column_key(end.name):
        found["onset"] = Column(f"onset before {end.name}", [0, *end.cells[:-1]], end.lines)
    elif found and found.keys() <= {"end", "last epoch"}:
        name = next(iter(found.values())).name
        raise ValueError(f"{name!r} says when stages end, but no column gives onsets.")
    return found


def _role_by_content(column: Column, epoch: float | None, found: dict[str, Column]) -> str | None:
    """Return the role of a column whose name is unknown, or None if it holds no times.

    Such a column cannot simply be ignored: if it holds times, the stages would be misplaced. It is
    refused if it may hold times whose unit is unclear.
    """
    if column.is_clock() and len(set(column.cells)) > 1:
        if "clock" not in found:
            return "clock"
        pairs = zip(_clocks(column), _clocks(found["clock"])[1:], strict=False)
        is_end = _mostly(np.array([abs(onset.since(end)) <= 1 for end, onset in pairs]))
        return "end" if is_end else None  # a second clock may also give the elapsed time
    numbers = column.numbers
    if not (numbers >= 1).any():  # text, or probabilities
        return None
    steps, rises = np.diff(numbers), column.is_increasing()
    onsets, _ = _onsets(found, np.ones(len(numbers), dtype=bool))
    if onsets is not None:
        lasts, ends = (np.abs(numbers[:-1] - x) < 0.01 for x in (np.diff(onsets), onsets[1:]))
        ends &= (numbers > onsets).all()
        if _mostly(lasts | ends) and lasts.sum() != ends.sum():
            return "duration" if lasts.sum() > ends.sum() else "end"
    if rises and _mostly(steps == 1):
        return "epoch"
    even = rises and np.ptp(steps) < 0.01
    if even:
        in_seconds = steps[0] in (4, 5, 10, 15, 20, 30, 60, epoch) and numbers[0] != 1
    else:
        in_seconds = rises and _mostly(steps.round(1) % (epoch or 10) == 0)
    if in_seconds and onsets is None:
        return "onset"
    is_row_per_epoch = even and len(steps) > 2  # so that the unit does not matter
    if isinstance(column.name, int) or (rises and not found and not is_row_per_epoch):
        raise ValueError(
            f"column {column.name!r} may say when the stages begin or how long they last, but not "
            "in what unit. Head it 'onset', 'end', 'duration' (all in seconds) or 'epoch', or "
            "remove it."
        )
    return None


def _mostly(is_true: Bools) -> bool:
    return bool(2 * is_true.sum() >= len(is_true))


def _onsets(found: dict[str, Column], scored: Bools) -> tuple[Floats | None, Clock | None]:
    """Return the onsets in seconds and the clock time at 0 s. The table may lack either."""
    first = int(scored.argmax())
    onsets = _seconds(found["onset"], required=True) if "onset" in found else None
    if "clock" not in found:
        return onsets, None
    column = found["clock"]
    clocks = _clocks(column)
    if onsets is not None:
        clock = clocks[first].plus(-onsets[first])
        # A clock that shows midnight at 0 s only repeats the onsets, as hours and minutes.
        return onsets, None if clock == Clock(0.0) else clock
    onsets = elapsed_times(clocks)
    if all(isinstance(cell, str) and _TWO_FIELDS.fullmatch(cell) for cell in column.cells):
        _check_hours_and_minutes(column, onsets, scored)
    if clocks[first].date is None and (back := np.diff(onsets[scored]) < 0).any():
        raise column.refuse(
            np.flatnonzero(scored)[back.argmax() + 1],
            "is earlier than the stage before it. Without dates, clock times must be in order, and "
            "those of a 12-hour clock need AM or PM",
        )
    # Elapsed times look like clock times, but count from the recording's start. MNE writes them as
    # times on the first day of 1970.
    name = str(column.name).lower()
    if re.search("elapsed|relative", name) or str(column.cells[0]).startswith("1970-01-01"):
        return onsets + clocks[0].seconds, None
    if "onset" in name and clocks[0] == Clock(0.0):
        return onsets, None
    earliest = int(onsets.argmin())
    return onsets - onsets[earliest], clocks[earliest]


def _check_hours_and_minutes(column: Column, onsets: Floats, scored: Bools) -> None:
    """Refuse times such as 01:30 if they lack their seconds, or may be minutes and seconds."""
    steps = np.diff(onsets[scored])
    if (steps == 0).any():
        raise column.refuse(
            np.flatnonzero(scored)[(steps == 0).argmax() + 1],
            "is also the time of the stage before it: times need their seconds",
        )
    from_zero = parse_clock(column.cells[0]) == Clock(0.0)
    fit_both = len(steps) and not (steps % 600).any()  # as minutes and seconds, they step by 10 s
    if from_zero and fit_both and "hh" not in str(column.name).lower():
        raise column.refuse(1, "may be hours or minutes: write it as 0:01:30, or in seconds")


def _durations(found: dict[str, Column], onsets: Floats | None, epoch: float | None) -> Floats:
    """Return each row's duration in seconds, or NaN where the table gives none."""
    if "duration" in found:
        column = found["duration"]
        if _IN_EPOCHS.search(str(column.name)):
            return _seconds(column) * (epoch or EPOCH)
        return _seconds(column)
    if onsets is None and found.keys() >= {"epoch", "last epoch"}:
        return (_seconds(found["last epoch"]) - _seconds(found["epoch"]) + 1) * (epoch or EPOCH)
    if "end" in found and "clock" in found and found["end"].is_clock():
        pairs = zip(_clocks(found["clock"]), _clocks(found["end"]), strict=True)
        return np.array([end.since(onset, near=DAY / 2 - 1) for onset, end in pairs])
    if "end" in found and onsets is not None and "onset" in found:
        return _seconds(found["end"]) - onsets
    return np.full(len(next(iter(found.values())).cells), np.nan)


def _by_epoch_number(
    column: Column, onsets: Floats | None, durations: Floats, scored: Bools, epoch: float | None
) -> tuple[Floats, float | None, float]:
    """Compute onsets from the numbers of the epochs, or check that given onsets agree with them.

    Returns the onsets, the epoch length, and a shift in seconds. Adding the shift to given onsets
    makes them count from the start of the first epoch of the recording, as the numbers do.
    """
    numbers = _seconds(column, required=onsets is None)
    n_before = numbers - (0 if (numbers == 0).any() else 1)
    if (fractional := np.nan_to_num(numbers) % 1 != 0).any():
        raise column.refuse(fractional.argmax(), "is not the number of an epoch")
    if onsets is None:
        if column_key(column.name) == "epochs" and _mostly(np.diff(numbers) != 1):
            raise ValueError(
                f"{column.name!r} may number the epochs, or count those of each run. Head it "
                "'epoch' or 'duration (epochs)'."
            )
        epoch = epoch or _epoch_of_runs(numbers[scored], durations[scored])
        return n_before * epoch, epoch, 0.0
    rows = np.flatnonzero(scored & ~np.isnan(numbers))
    apart = np.diff(numbers[rows]) != 0
    if not apart.any():
        return onsets, epoch, 0.0
    step = float(np.median(np.diff(onsets[rows])[apart] / np.diff(numbers[rows])[apart]))
    shifts = n_before[rows] * step - onsets[rows]
    if step <= 0 or (np.diff(shifts) > step / 2).any():
        raise ValueError(
            f"its times advance by less than the numbers in {column.name!r}. Times need their "
            "seconds; or remove one of the two columns."
        )
    return onsets, epoch, float(shifts[0])


def _epoch_of_runs(numbers: Floats, durations: Floats) -> float:
    """Return the shortest epoch length with which no row overlaps the next row."""
    steps = np.diff(numbers)
    known = (steps > 0) & (durations[:-1] > 0)
    return round(float((durations[:-1][known] / steps[known]).max(initial=0)), 2) or EPOCH


def _clocks(column: Column) -> list[Clock]:
    # Spreadsheets and pandas write midnight as the date alone.
    clocks = [parse_clock(cell) or parse_clock(f"{cell} 00:00") for cell in column.cells]
    if None in clocks:
        raise column.refuse(clocks.index(None), "is not a clock time such as 23:05:30")
    return [clock for clock in clocks if clock]


def _seconds(column: Column, *, required: bool = False) -> Floats:
    """Convert a column to seconds, from the unit that its name or its cells give."""
    if "sample" in str(column.name).lower():
        raise ValueError(f"{column.name!r} counts samples, but times must be in seconds.")
    values = column.numbers * SECONDS_PER.get(_split_unit(column.name)[1], 1.0)
    for row in np.flatnonzero(np.isnan(values)).tolist():
        cell = column.cells[row]
        if (seconds := _span(cell)) is not None:
            values[row] = seconds
        elif required or column.labels[row].lower() not in MISSING:
            raise column.refuse(row, "is not a number")
    return values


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
