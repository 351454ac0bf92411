"""The times in a scoring table: when each row begins, and how long it lasts.

`timed_events` reads the columns of onsets, clock times, durations, ends and epoch numbers, checks
that they agree, and turns them into seconds.
"""

import re
from itertools import compress

import numpy as np

from ..._nights.clock import DAY, HOUR, Clock
from ..._stages import EPOCH, OTHER
from ..._tables.frames import check_decimal_marks, check_thousands, column_key
from ..._utils.types import Bools, Floats
from .events import Events, even_step
from .table_clocks import clock_onsets, first_dates, undo_change_of_clocks
from .table_columns import Column, Columns, role
from .table_roles import STARTS, mostly, time_columns

_SAYS_ONSET = re.compile("(?i)onset|start|begin|from|init|anfang|d.but")
_IN_EPOCHS = re.compile("(?i)dur.*epoch|length.*epoch|^n.*epochs|epoch.?count")


def timed_events(
    columns: Columns,
    labels: list[str],
    codes: Floats,
    epoch: float | None = None,
    timezone: str | None = None,
) -> Events | None:
    """Give each label its onset and duration. Return None if no column holds times.

    `codes` are the labels' stages: NaN for an unscored epoch, and `OTHER` for another event.
    """
    found, scored = time_columns(columns, epoch), codes >= 0
    if not found:
        _refuse_empty_times(columns, labels)
        return None
    check_decimal_marks({column.name: column.labels for column in found.values()})
    for column in found.values():
        check_thousands(column.name, list(compress(column.labels, scored)))
    start = found.get("onset") or found.get("clock")
    if start and "duration" in found and "end" not in found and _lacks_unit(found["duration"]):
        found["duration"] = _with_fitting_unit(found["duration"], start.times(), scored, epoch)
    local_times = _follow_clocks(found, columns, codes != OTHER, epoch, timezone)
    onsets, clock = _onsets(found, scored)
    by_number = onsets is None and "epoch" in found
    if onsets is not None:
        onsets = _agreed_onsets(onsets, found, scored)
    durations = _durations(found, onsets, scored, epoch)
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
    if clock and not found["clock"].is_constant():
        seconds = np.append(onsets, onsets[-1] + durations[-1])[: len(local_times)]
        clock = clock.with_change(local_times, seconds)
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
            f"the column {empty[0]!r} is empty, or has no times. In a workbook, it may hold errors "
            "or uncomputed formulas. Fill it in or, if each row is an epoch, remove it."
        )


def _lacks_unit(column: Column) -> bool:
    """Tell whether a column holds bare numbers, under a name that gives no unit."""
    has_unit = column.unit or _IN_EPOCHS.search(str(column.name))
    return not has_unit and not np.isnan(column.numbers).all()


def _onsets(found: dict[str, Column], scored: Bools) -> tuple[Floats | None, Clock | None]:
    """Return the onsets in seconds and the clock time at 0 s. The table may lack either."""
    if "onset" not in found:
        return clock_onsets(found["clock"], scored) if "clock" in found else (None, None)
    onsets, first = found["onset"].seconds(required=True), int(scored.argmax())
    clock = found["clock"].clocks[first].plus(-onsets[first]) if "clock" in found else None
    # A clock that shows midnight at 0 s only repeats the onsets, as hours and minutes.
    return onsets, None if clock == Clock(0.0) else clock


def _follow_clocks(
    found: dict[str, Column],
    columns: Columns,
    is_stage: Bools,
    epoch: float | None,
    timezone: str | None,
) -> list[Clock]:
    """Undo any change of the clocks. Return what they showed at each onset, and at the last end."""
    if "clock" not in found:
        return []
    clock, counter = found["clock"], found.get("onset") or found.get("epoch")
    end = found["end"] if "end" in found and found["end"].is_clock() else None
    local_times = clock.clocks + (end.clocks[-1:] if end else [])
    dates = set() if "onset" in found else first_dates(clock, columns)
    lengths = _lengths(found, is_stage, epoch)
    undo_change_of_clocks(clock, end, lengths, is_stage, dates, timezone, is_counted=bool(counter))
    return local_times


def _lengths(found: dict[str, Column], is_stage: Bools, epoch: float | None) -> Floats:
    """Return how long each row of a stage lasts, whatever the clocks did; NaN if it is unknown."""
    times, lengths = found["clock"].times()[is_stage], np.full(len(is_stage), np.nan)
    if "onset" in found:
        lengths[is_stage] = np.diff(found["onset"].seconds()[is_stage], append=np.nan)
    elif "epoch" in found:
        numbers = found["epoch"].seconds()[is_stage]
        lengths[is_stage] = np.diff(numbers, append=np.nan) * _seconds_per_epoch(times, numbers)
    elif step := even_step(np.diff(np.unique(times))):
        lengths[:] = step
    elif "duration" in found:  # a marker of one sample stands for more
        stated = _duration_seconds(found["duration"], epoch)
        lengths = np.where(stated > 1, stated, np.nan)
    return lengths


def _agreed_onsets(onsets: Floats, found: dict[str, Column], scored: Bools) -> Floats:
    """Check that all columns of onsets agree, and return the onsets of the most precise one."""
    best = found.get("onset") or found["clock"]
    for column in [x for kind, x in found.items() if kind[:5] in STARTS and x is not best]:
        if column.has_gaps() or column.is_constant():  # such as the recording's start
            continue
        errors = column.times() - onsets
        errors -= errors[scored.argmax()]
        if column.is_clock():  # clocks are changed, and some count only to 12
            errors = (errors + HOUR / 2) % HOUR - HOUR / 2
        _check_agreement(best, column, errors * scored)
        if column.precision < best.precision:
            best, onsets = column, onsets + errors
    return onsets


def _check_agreement(one: Column, other: Column, errors: Floats) -> None:
    if (wrong := np.abs(errors) > one.precision + other.precision).any():
        why = f"is {abs(errors[wrong][0]):g} s off what {other.name!r} says. Give each column its"
        raise one.refuse(wrong.argmax(), f"{why} unit, as in 'duration (min)', or remove one")


def _with_fitting_unit(
    column: Column, onsets: Floats, scored: Bools, epoch: float | None
) -> Column:
    """Name the unit of bare durations, if in that unit most runs last until the next begins."""
    rows = np.flatnonzero(scored)[onsets[scored].argsort()]
    stated, steps = column.numbers[rows[:-1]], np.diff(onsets[rows])
    for unit, seconds in {"min": 60, "epochs": epoch or EPOCH, "h": HOUR, "ms": 1e-3}.items():
        fits = np.isclose(stated * seconds, steps, rtol=0.2)
        if seconds != 1 and mostly(fits) and len(set(stated[fits])) > 1:
            return Column(f"duration ({unit})", column.cells, column.lines)
    return column


def _duration_seconds(column: Column, epoch: float | None) -> Floats:
    return column.seconds() * (epoch or EPOCH if _IN_EPOCHS.search(str(column.name)) else 1)


def _durations(
    found: dict[str, Column], onsets: Floats | None, scored: Bools, epoch: float | None
) -> Floats:
    """Return each row's duration in seconds, or NaN where the table gives none."""
    column, end, spans = found.get("duration"), found.get("end"), np.full(len(scored), np.nan)
    if end and "clock" in found and end.is_clock():
        pairs = zip(found["clock"].clocks, end.clocks, strict=True)
        spans = np.array([stop.since(onset, near=DAY / 2 - 1) for onset, stop in pairs])
    elif end and onsets is not None and "onset" in found:
        spans = end.seconds() - found["onset"].seconds()
    elif not column and onsets is None and found.keys() >= {"epoch", "last epoch"}:
        spans = (found["last epoch"].seconds() - found["epoch"].seconds() + 1) * (epoch or EPOCH)
    if column is None:
        return spans
    stated = _duration_seconds(column, epoch)
    if end:
        _check_agreement(column, end, (stated - spans) * (scored & (stated > 0)))
    elif onsets is not None:
        spans = np.diff(onsets, append=np.nan)
    # A rounded duration gives way to the times between which it lies.
    finest = (end or found.get("clock") or found.get("onset") or column).precision
    is_rounded = (np.abs(stated - spans) < column.precision) & (column.precision > finest)
    return np.where(is_rounded, spans, stated)


def _by_epoch_number(
    column: Column, onsets: Floats | None, durations: Floats, scored: Bools, epoch: float | None
) -> tuple[Floats, float | None, float]:
    """Compute onsets from the numbers of the epochs, or check that given onsets agree with them.

    Returns the onsets, the epoch length, and a shift in seconds. Adding the shift to given onsets
    makes them count from the start of the first epoch of the recording, as the numbers do.
    """
    numbers = column.seconds(required=onsets is None)
    n_before = numbers - (0 if (numbers == 0).any() else 1)
    if (fractional := np.nan_to_num(numbers) % 1 != 0).any():
        raise column.refuse(fractional.argmax(), "is not the number of an epoch")
    if onsets is None:
        if column_key(column.name) == "epochs" and mostly(np.diff(numbers) != 1):
            raise ValueError(
                f"{column.name!r} may number the epochs, or count those of each run. Head it "
                "'epoch' or 'duration (epochs)'."
            )
        epoch = epoch or _epoch_of_runs(numbers[scored], durations[scored])
        return n_before * epoch, epoch, 0.0
    rows = np.flatnonzero(scored & ~np.isnan(numbers))
    if np.isnan(step := _seconds_per_epoch(onsets[rows], numbers[rows])):
        return onsets, epoch, 0.0
    shifts = n_before[rows] * step - onsets[rows]
    if step <= 0 or (np.diff(shifts) > step / 2).any():
        raise ValueError(
            f"its times advance by less than the numbers in {column.name!r}. Times need their "
            "seconds; or remove one of the two columns."
        )
    return onsets, epoch, float(shifts[0])


def _seconds_per_epoch(onsets: Floats, numbers: Floats) -> float:
    """Return the usual time by which onsets advance with the numbers; NaN if those never do."""
    apart = np.abs(np.diff(numbers)) > 0
    steps = np.diff(onsets)[apart] / np.diff(numbers)[apart]
    return float(np.median(steps)) if len(steps) else np.nan


def _epoch_of_runs(numbers: Floats, durations: Floats) -> float:
    """Return the shortest epoch length with which no row overlaps the next row."""
    steps = np.diff(numbers)
    known = (steps > 0) & (durations[:-1] > 0)
    return round(float((durations[:-1][known] / steps[known]).max(initial=0)), 2) or EPOCH
