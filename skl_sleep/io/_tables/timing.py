"""When the rows of a scoring table begin, and how long they last."""

import re
from string import ascii_lowercase

import numpy as np

from ..._nights.clock import DAY, Clock, elapsed_times, parse_clock
from ..._stages import EPOCH
from ..._tables.frames import MISSING, column_key, parse_number
from ..._utils.types import Bools, Floats
from .._scoring.events import Events
from .columns import SECONDS_PER, Column, Columns, role, seconds_per_unit

_TWO_FIELDS = re.compile(r"\d+:\d\d")


def timed_events(
    columns: Columns, labels: list[str], scored: Bools, epoch: float | None
) -> Events | None:
    """Time the `labels` by the other columns; None if only the rows' order gives their times."""
    found = _roles(columns, epoch)
    if not found:
        return None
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
    name = found["onset"].name if "onset" in found else None
    return Events(onsets, durations, labels, clock, epoch, by_number=by_number, heading=name)


def _roles(columns: Columns, epoch: float | None) -> dict[str, Column]:
    """Find the columns of onsets, clock times, durations, ends and epochs' numbers."""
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
    # Some programs call the onset an offset, from the recording's start.
    if end and end.is_increasing() and end.numbers[0] > 0 and "offset" not in column_key(end.name):
        found["onset"] = Column(f"onset before {end.name}", [0, *end.cells[:-1]], end.lines)
    elif found and found.keys() <= {"end", "last epoch"}:
        name = next(iter(found.values())).name
        raise ValueError(f"{name!r} says when stages end, but no column gives onsets.")
    return found


def _role_by_content(column: Column, epoch: float | None, found: dict[str, Column]) -> str | None:
    """Infer the role of a column whose name is unknown. Ignoring it could shift the stages."""
    if column.is_clock() and len(set(column.cells)) > 1:
        if "clock" not in found:
            return "clock"
        pairs = zip(_clocks(column), _clocks(found["clock"])[1:], strict=False)
        is_end = _mostly(np.array([abs(onset.since(end)) <= 1 for end, onset in pairs]))
        return "end" if is_end else None  # such as the elapsed time
    numbers = column.numbers
    if not (numbers >= 1).any():  # text, or probabilities
        return None
    steps, counts = np.diff(numbers), column.is_increasing()
    onsets, _ = _onsets(found, np.ones(len(numbers), dtype=bool))
    if onsets is not None:
        lasts, ends = (np.abs(numbers[:-1] - x) < 0.01 for x in (np.diff(onsets), onsets[1:]))
        ends &= (numbers > onsets).all()
        if _mostly(lasts | ends) and lasts.sum() != ends.sum():
            return "duration" if lasts.sum() > ends.sum() else "end"
    if counts and _mostly(steps == 1):
        return "epoch"
    even = counts and np.ptp(steps) < 0.01
    if even:
        in_seconds = steps[0] in (4, 5, 10, 15, 20, 30, 60, epoch) and numbers[0] != 1
    else:
        in_seconds = counts and _mostly(steps.round(1) % (epoch or 10) == 0)
    if in_seconds and onsets is None:
        return "onset"
    harmless = even and len(steps) > 2  # each row is an epoch, whatever the unit
    if isinstance(column.name, int) or (counts and not found and not harmless):
        raise ValueError(
            f"column {column.name!r} may say when the stages begin or how long they last, but not "
            "in what unit. Head it 'onset', 'duration' (both in seconds) or 'epoch', or remove it."
        )
    return None


def _mostly(holds: Bools) -> bool:
    return bool(2 * holds.sum() >= len(holds))


def _onsets(found: dict[str, Column], scored: Bools) -> tuple[Floats | None, Clock | None]:
    """Read the onsets in seconds and the clock at time 0, where the table has them."""
    first = int(scored.argmax())
    onsets = _seconds(found["onset"], required=True) if "onset" in found else None
    if "clock" not in found:
        return onsets, None
    column = found["clock"]
    clocks = _clocks(column)
    if onsets is not None:
        clock = clocks[first].plus(-onsets[first])
        return onsets, None if clock == Clock(0.0) else clock  # then it only repeats the onsets
    onsets = elapsed_times(clocks)
    if all(isinstance(cell, str) and _TWO_FIELDS.fullmatch(cell) for cell in column.cells):
        _check_hours_and_minutes(column, onsets, scored)
    if clocks[first].date is None and (back := np.diff(onsets[scored]) < 0).any():
        raise column.refuse(
            np.flatnonzero(scored)[back.argmax() + 1],
            "is earlier than the stage before it. Without dates, clock times must be in order, and "
            "those of a 12-hour clock need AM or PM",
        )
    # MNE writes seconds into the recording as times on the first day of 1970.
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
    if (
        from_zero
        and len(steps)
        and not (steps % 600).any()
        and "hh" not in str(column.name).lower()
    ):
        raise column.refuse(1, "may be hours or minutes: write it as 0:01:30, or in seconds")


def _durations(found: dict[str, Column], onsets: Floats | None, epoch: float | None) -> Floats:
    if "duration" in found:
        column = found["duration"]
        if re.search(r"dur.*epoch|length.*epoch", str(column.name).lower()):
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
    """Time rows by their epochs' numbers, or check that times and numbers agree.

    Returns the onsets, the epoch length, and the seconds from the start of epoch 1 to the first
    stage that the onsets leave out.
    """
    numbers = _seconds(column, required=onsets is None)
    elapsed = numbers - (0 if (numbers == 0).any() else 1)
    if (broken := np.nan_to_num(numbers) % 1 != 0).any():
        raise column.refuse(broken.argmax(), "is not the number of an epoch")
    if onsets is None:
        if column_key(column.name) == "epochs" and _mostly(np.diff(numbers) != 1):
            raise ValueError(
                f"{column.name!r} may number the epochs, or count those of each run. Head it "
                "'epoch' or 'duration (epochs)'."
            )
        epoch = epoch or _epoch_of_runs(numbers[scored], durations[scored])
        return elapsed * epoch, epoch, 0.0
    rows = np.flatnonzero(scored & ~np.isnan(numbers))
    apart = np.diff(numbers[rows]) != 0
    if not apart.any():
        return onsets, epoch, 0.0
    step = float(np.median(np.diff(onsets[rows])[apart] / np.diff(numbers[rows])[apart]))
    shifts = elapsed[rows] * step - onsets[rows]
    if step <= 0 or (np.diff(shifts) > step / 2).any():
        raise ValueError(
            f"its times advance by less than the numbers in {column.name!r}. Times need their "
            "seconds; or remove one of the two columns."
        )
    return onsets, epoch, float(shifts[0])


def _epoch_of_runs(numbers: Floats, durations: Floats) -> float:
    """Find the shortest epoch with which each run ends before the next one begins."""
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
    """Read numbers, in the unit that the column's name or the cell gives."""
    if "sample" in str(column.name).lower():
        raise ValueError(f"{column.name!r} counts samples, but times must be in seconds.")
    values = column.numbers * (seconds_per_unit(column.name) or 1.0)
    for row in np.flatnonzero(np.isnan(values)).tolist():
        cell = column.cells[row]
        if (seconds := _span(cell)) is not None:
            values[row] = seconds
        elif required or column.labels[row].lower() not in MISSING:
            raise column.refuse(row, "is not a number")
    return values


def _span(cell: object) -> float | None:
    """Read a length of time that is no bare number, such as ``30 s`` or ``0:00:30``."""
    if not isinstance(cell, str) or cell.count(":") == 2:
        return clock.seconds if (clock := parse_clock(cell)) else None
    figure = cell.rstrip(ascii_lowercase)
    number, unit = parse_number(figure.strip()), SECONDS_PER.get(cell[len(figure) :])
    return None if number is None or unit is None else number * unit
