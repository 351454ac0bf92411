"""Which columns of a scoring table hold its times: by their names, or else by how they fit."""

import re

import numpy as np

from ..._nights.clock import parse_clock
from ..._tables.frames import MISSING, column_key
from ..._utils.types import Bools
from .table_columns import Column, Columns, role, split_unit

_ID = re.compile(r"(?:\b|_)(?i:id)$|[a-z]I[Dd]$")
STARTS = {"onset", "clock"}


def time_columns(columns: Columns, epoch: float | None) -> dict[str, Column]:
    """Return the columns that hold times, by their role.

    The roles are "onset", "duration", "end", "epoch" and "last epoch". Onsets that are clock times
    have the role "clock".
    """
    timed = [x for x in columns.values() if not (x.is_blank() or x.is_dates())]
    found = _named_roles(timed)
    unknown = sorted((x for x in timed if role(x.name) is None), key=lambda x: not x.is_clock())
    if len(unknown) > 1 and _are_ends(unknown[0], unknown[1]):
        unknown[:2] = unknown[1], unknown[0]
    start = found.get("clock") or found.get("onset")
    for column in unknown:
        if start and (found.keys() & {"duration", "end"} or _is_even(start)):
            break  # the rows' lengths are known
        if kind := _role_beside(found, column) or (not start and _role_alone(column, epoch, found)):
            found.setdefault(kind, column)
    end = found.get("end")
    # An offset is a start for some programs, and an end for others.
    is_offset = end and "offset" in column_key(end.name)
    if end and "duration" in found and (is_offset or end.has_gaps()):
        del found["end"]
    elif end and "clock" in found and end.is_clock():  # a row without an end has no duration
        pairs = zip(end.labels, end.cells, found["clock"].cells, strict=True)
        cells = [onset if label.lower() in MISSING else cell for label, cell, onset in pairs]
        found["end"] = Column(end.name, cells, end.lines)
    elif end and len(found) == 1 and end.is_increasing() and end.numbers[0] > 0 and not is_offset:
        found["onset"] = Column(f"onset before {end.name}", [0, *end.cells[:-1]], end.lines)
    elif found and found.keys() <= {"end", "last epoch"}:
        name = next(iter(found.values())).name
        raise ValueError(f"{name!r} says when stages end, but no column gives onsets.")
    return found


def _named_roles(columns: list[Column]) -> dict[str, Column]:
    found: dict[str, Column] = {}
    # A column that is headed only by a unit comes last, since the others show what it holds.
    for column in sorted(columns, key=lambda x: (not split_unit(x.name)[0], x.is_constant())):
        name, kind = column.name, role(column.name)
        if kind == "onset" and column.is_clock():
            kind = "clock"
        elif kind == "end" and all(label.startswith("+") for label in column.labels):
            kind = "duration"  # as Luna writes it
        elif kind == "onset" and not split_unit(name)[0]:
            kind = _role_beside(found, column) or _as_onsets(column)
        if kind in (None, "stage", "event") or (kind == "end" and column.is_constant()):
            continue
        # Further columns of onsets are only checked against the first.
        found.setdefault(f"{kind} {name}" if kind in found.keys() & STARTS else kind, column)
    return found


def _role_alone(column: Column, epoch: float | None, found: dict[str, Column]) -> str | None:
    """Return the role of a column whose name is unknown, or None if it holds no times.

    Such a column cannot simply be ignored: if it holds times, the stages would be misplaced. It is
    refused if it may hold times whose unit is unclear.
    """
    if column.is_clock() and len(set(column.cells)) > 1:
        return "clock"
    numbers = column.numbers
    if not (numbers >= 1).any() or _ID.search(str(column.name)):
        return None  # text, probabilities or ids
    steps, rises = np.diff(numbers), column.is_increasing()
    if not rises and numbers.min() == 0 and numbers.max() < 10:
        return None  # flags, or another scorer's codes
    counts = rises and mostly(steps == 1)
    if counts and found:  # it numbers the rows, which are epochs if they are equally long
        is_even = "clock" in found and _is_even(found["clock"])
        return "epoch" if is_even and numbers[0] <= len(numbers) else None
    if counts and numbers[0] <= (len(numbers) if isinstance(column.name, int) else 1):
        return "epoch"
    even = rises and np.ptp(steps) < 0.01 and not counts
    if even:
        in_seconds = steps[0] in (4, 5, 10, 15, 20, 30, 60, epoch) and numbers[0] != 1
    else:
        in_seconds = rises and mostly(steps.round(1) % (epoch or 10) == 0)
    if in_seconds and not found.keys() & STARTS:
        return "onset"
    is_row_per_epoch = even and len(steps) > 2  # so that the unit does not matter
    if isinstance(column.name, int) or (rises and not found and not is_row_per_epoch):
        raise ValueError(
            f"column {column.name!r} may say when the stages begin or how long they last, but not "
            "in what unit. Head it 'onset', 'end', 'duration' (all in seconds) or 'epoch', or "
            "remove it."
        )
    return None


def _are_ends(ends: Column, onsets: Column) -> bool:
    """Tell whether most of a column's clock times are the onsets of the rows that follow."""
    if not (ends.is_clock() and onsets.is_clock()):
        return False
    pairs = zip(map(parse_clock, ends.cells), map(parse_clock, onsets.cells[1:]), strict=False)
    return mostly(np.array([bool(a and b and abs(b.since(a)) <= 1) for a, b in pairs]))


def _role_beside(found: dict[str, Column], column: Column) -> str | None:
    """Tell whether a column holds the durations or the ends that go with the table's onsets."""
    if "clock" in found and _are_ends(column, found["clock"]):
        return "end"
    start = found.get("onset") or found.get("clock")
    if start is None or _ID.search(str(column.name)):
        return None
    onsets, has_unit = start.times(), role(column.name) is not None
    seconds, slack = (column.seconds(), column.precision) if has_unit else (column.numbers, 0.01)
    lasts, ends = (np.abs(seconds[:-1] - x) < slack for x in (np.diff(onsets), onsets[1:]))
    ends &= (seconds > onsets).all()
    if not mostly(lasts | ends) or lasts.sum() == ends.sum():
        return None
    return "duration" if lasts.sum() > ends.sum() else "end"


def _as_onsets(column: Column) -> str:
    """Take a column such as ``seconds`` for onsets, unless it may as well hold durations."""
    if (column.numbers > 0).all() and not column.is_increasing():
        raise ValueError(
            f"{column.name!r} may hold onsets or durations. Head it 'onset ({column.name})' or "
            f"'duration ({column.name})'."
        )
    return "onset"


def _is_even(column: Column) -> bool:
    """Tell whether most rows are equally far apart."""
    return mostly(np.diff(column.times(), 2) == 0)


def mostly(is_true: Bools) -> bool:
    """Tell whether at least half are true."""
    return bool(2 * is_true.sum() >= len(is_true))
