"""A table's clock times: from local times, with or without dates, to the seconds that passed."""

import datetime as dt
import re

import numpy as np

from ..._nights.clock import DATE, DAY, HOUR, Clock, date_readings, real_date
from ..._utils.types import Bools, Floats
from .clock_change import find_change
from .table_columns import Column, Columns

_TWO_FIELDS = re.compile(r"\d+:\d\d")
_LEADING_DATE = re.compile(rf"{DATE} (?= [t,\s] | $ )", re.IGNORECASE | re.VERBOSE)


def clock_onsets(column: Column, scored: Bools) -> tuple[Floats, Clock | None]:
    """Return the onsets in seconds, and the clock time at 0 s unless the times are elapsed ones."""
    clocks, onsets = column.clocks, column.times()
    if all(isinstance(cell, str) and _TWO_FIELDS.fullmatch(cell) for cell in column.cells):
        _check_hours_and_minutes(column, onsets, scored)
    if clocks[scored.argmax()].date:
        _check_dated_times(column, onsets, scored)
    elif (back := np.diff(onsets[scored]) < 0).any():
        raise column.refuse(
            np.flatnonzero(scored)[back.argmax() + 1],
            "is earlier than the stage before it. Times need dates if they are out of order or the "
            "clocks changed, and those of a 12-hour clock need AM or PM",
        )
    if _is_elapsed(column):
        return onsets + clocks[0].seconds, None
    earliest = int(onsets.argmin())
    return onsets - onsets[earliest], clocks[earliest]


def _is_elapsed(column: Column) -> bool:
    """Tell times that look like clock times, but count from the recording's start."""
    name = str(column.name).lower()
    is_from_mne = str(column.cells[0]).startswith("1970-01-01")
    is_from_zero = "onset" in name and column.clocks[0] == Clock(0.0)
    return bool(re.search("elapsed|relative", name)) or is_from_mne or is_from_zero


def _check_dated_times(column: Column, onsets: Floats, scored: Bools) -> None:
    """Refuse times that lack AM or PM, or whose date stays at midnight. Both tear a night apart."""
    rows, times = np.flatnonzero(scored), column.clocks[0].seconds + onsets[scored]
    steps, hours, days = np.diff(times), times % DAY // HOUR, times // DAY
    has_gap = (np.diff(np.sort(times)) > 2 * HOUR).any()
    if has_gap and np.count_nonzero(steps < 0) == 1 and steps.min() < -9 * HOUR:
        row = rows[steps.argmin() + 1]
    elif ((hours >= 1) & (hours <= 12)).all() and np.diff(days).any():
        row = rows[(days != days[0]).argmax()]
    else:
        return
    raise column.refuse(
        row,
        "lies many hours from the stage before it. Dates must change at midnight, and the times of "
        "a 12-hour clock need AM or PM",
    )


def _check_hours_and_minutes(column: Column, onsets: Floats, scored: Bools) -> None:
    """Refuse times such as 01:30 if they lack their seconds, or may be minutes and seconds."""
    steps = np.diff(onsets[scored])
    if (steps == 0).any():
        raise column.refuse(
            np.flatnonzero(scored)[(steps == 0).argmax() + 1],
            "is also the time of the stage before it: times need their seconds",
        )
    fit_both = len(steps) and not (steps % 600).any()  # as minutes and seconds, they step by 10 s
    if column.clocks[0] == Clock(0.0) and fit_both and "hh" not in str(column.name).lower():
        raise column.refuse(1, "may be hours or minutes: write it as 0:01:30, or in seconds")


def first_dates(clock: Column, columns: Columns) -> set[dt.date]:
    """Return the first row's date, in each order of day and month that fits. There may be none.

    Dates that skip a day are refused, since the times of day alone would close that gap.
    """
    if date := clock.clocks[0].date:  # a date that begins with its year is read with the time
        return {date}
    found: set[dt.date] = set()
    for column in [*(x for x in columns.values() if x.is_dates()), clock]:
        written = [match[0] for label in column.labels if (match := _LEADING_DATE.match(label))]
        if len(written) < len(column.labels):
            continue
        midnights = (clock.clocks[0].seconds + clock.times()) // DAY
        faults = {}  # for each reading of the first date, the rows whose dates do not follow on
        for dates in date_readings(set(written)):
            first = dates[written[0]]
            faults[first] = np.array([(dates[text] - first).days for text in written]) != midnights
        fitting = {date for date, wrong in faults.items() if not wrong.any()}
        if faults and not fitting and len(set(written)) > 1:  # one date may label the whole night
            raise column.refuse(
                max(wrong.argmax() for wrong in faults.values()),
                "does not follow on from the rows before it. Write dates with their times, as in "
                "2024-03-13 23:05:30, or read several nights with read_long_table",
            )
        found |= fitting
    return {date for date in found if real_date(date.year, date.month, date.day)}


def undo_change_of_clocks(
    onsets: Column,
    ends: Column | None,
    lengths: Floats,
    is_stage: Bools,
    dates: set[dt.date],
    timezone: str | None,
    *,
    is_counted: bool,
) -> None:
    """If the clocks change in this night, set the later times of both columns as if they had not.

    `is_stage` leaves out the rows of other events. The other arguments are those of `find_change`.
    """
    if onsets.clocks[0].has_zone or _is_elapsed(onsets) or not is_stage.any():
        return
    columns = [onsets, ends] if ends else [onsets]
    # The times are read row by row: each onset, and then its end, which has no length.
    times = onsets.clocks[0].seconds + onsets.times()[:, None]
    if ends:
        pairs = zip(onsets.clocks, ends.clocks, strict=True)
        spans = [[0.0, end.since(onset, near=DAY / 2 - HOUR)] for onset, end in pairs]
        times = times + spans
    lengths = np.c_[lengths, np.zeros(len(lengths))][:, : len(columns)]
    change = find_change(
        times[is_stage].ravel(), lengths[is_stage].ravel(), dates, timezone, is_counted=is_counted
    )
    if change is None:
        return
    turn = np.arange(times.size).reshape(times.shape)[is_stage].ravel()[change.turn]
    is_past = change._replace(turn=turn).is_past(times.ravel()).reshape(times.shape)
    for column, gains in zip(columns, change.gain * is_past.T, strict=True):
        column.clocks = list(map(Clock.plus, column.clocks, gains.tolist()))
