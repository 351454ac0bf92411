"""The times in a scoring table: when each row begins, and how long it lasts.

`timed_events` reads the columns of onsets, clock times, durations, ends and epoch numbers, checks
that they agree, and turns them into seconds.
"""

import re
from itertools import compress

import numpy as np

from ..._nights.clock import DAY, HOUR, Clock, elapsed_times, parse_clock, parse_date
from ..._stages import EPOCH
from ..._tables.frames import check_decimal_marks, check_thousands, column_key
from ..._utils.types import Bools, Floats
from .events import Events
from .table_columns import Column, Columns, role, split_unit

_SAYS_ONSET = re.compile("(?i)onset|start|begin|from|init|anfang|d.but")
_IN_EPOCHS = re.compile("(?i)dur.*epoch|length.*epoch|^n.*epochs|epoch.?count")
_ID = re.compile(r"(?:\b|_)(?i:id)$|[a-z]I[Dd]$")
_STARTS = {"onset", "clock"}
_TWO_FIELDS = re.compile(r"\d+:\d\d")
_DATE = re.compile(r"(?!\d\d?\.\d\d\.\d\d$)\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}(?= |$)")


def timed_events(
    columns: Columns, labels: list[str], scored: Bools, epoch: float | None
) -> Events | None:
    """Give each label its onset and duration. Return None if no column holds times."""
    found = _roles(columns, epoch)
    if not found:
        _refuse_empty_times(columns, labels)
        return None
    check_decimal_marks({column.name: column.labels for column in found.values()})
    for column in found.values():
        check_thousands(column.name, list(compress(column.labels, scored)))
    onsets, clock = _onsets(found, scored)
    by_number = onsets is None and "epoch" in found
    if onsets is not None:
        onsets = _agreed_onsets(onsets, found, scored)
    if "clock" in found and "onset" not in found:
        _check_dates(found["clock"], [x for x in columns.values() if x.is_dates()])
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
        end = found["end"].clocks[-1:] if "end" in found and found["end"].is_clock() else []
        seconds = np.append(onsets, [onsets[-1] + durations[-1]] * len(end))
        clock = clock.with_change(found["clock"].clocks + end, seconds)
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


def _roles(columns: Columns, epoch: float | None) -> dict[str, Column]:
    """Return the columns that hold times, by their role. Clock times have the role "clock"."""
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
    is_offset = end and "offset" in column_key(
        end.name
    )  # a start for some programs, an end for others
    if end and "duration" in found and (is_offset or end.has_gaps()):
        del found["end"]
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
        found.setdefault(f"{kind} {name}" if kind in found.keys() & _STARTS else kind, column)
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
    counts = rises and _mostly(steps == 1)
    if counts and found:  # it numbers the rows, which are epochs if they are equally long
        is_even = "clock" in found and _is_even(found["clock"])
        return "epoch" if is_even and numbers[0] <= len(numbers) else None
    if counts and numbers[0] <= (len(numbers) if isinstance(column.name, int) else 1):
        return "epoch"
    even = rises and np.ptp(steps) < 0.01 and not counts
    if even:
        in_seconds = steps[0] in (4, 5, 10, 15, 20, 30, 60, epoch) and numbers[0] != 1
    else:
        in_seconds = rises and _mostly(steps.round(1) % (epoch or 10) == 0)
    if in_seconds and not found.keys() & _STARTS:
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
    return _mostly(np.array([bool(a and b and abs(b.since(a)) <= 1) for a, b in pairs]))


def _role_beside(found: dict[str, Column], column: Column) -> str | None:
    """Tell whether a column holds the durations or the ends that go with the table's onsets."""
    if "clock" in found and _are_ends(column, found["clock"]):
        return "end"
    onsets, _ = _onsets(found, np.zeros(len(column.cells), dtype=bool))
    if onsets is None or _ID.search(str(column.name)):
        return None
    seconds, slack = (
        (column.seconds(), column.precision) if role(column.name) else (column.numbers, 0.01)
    )
    lasts, ends = (np.abs(seconds[:-1] - x) < slack for x in (np.diff(onsets), onsets[1:]))
    ends &= (seconds > onsets).all()
    if not _mostly(lasts | ends) or lasts.sum() == ends.sum():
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
    return _mostly(np.diff(column.times(), 2) == 0)


def _mostly(is_true: Bools) -> bool:
    return bool(2 * is_true.sum() >= len(is_true))


def _onsets(found: dict[str, Column], scored: Bools) -> tuple[Floats | None, Clock | None]:
    """Return the onsets in seconds and the clock time at 0 s. The table may lack either."""
    first = int(scored.argmax())
    onsets = found["onset"].seconds(required=True) if "onset" in found else None
    if "clock" not in found:
        return onsets, None
    column = found["clock"]
    clocks = column.clocks
    if onsets is not None:
        clock = clocks[first].plus(-onsets[first])
        # A clock that shows midnight at 0 s only repeats the onsets, as hours and minutes.
        return onsets, None if clock == Clock(0.0) else clock
    onsets = elapsed_times(clocks)
    if "epoch" in found:
        onsets = _without_change_of_clocks(onsets, found["epoch"].numbers)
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


def _check_dates(clock: Column, date_columns: list[Column]) -> None:
    """Refuse dates that skip a day, since the times of day alone would close that gap."""
    if clock.clocks[0].date is not None:
        return  # a date that begins with its year has been read with the time
    for column in [*date_columns, clock]:
        written = [match[0] for label in column.labels if (match := _DATE.match(label))]
        if len(written) < len(column.labels) or len(set(written)) == 1:
            continue
        midnights = (clock.clocks[0].seconds + clock.times()) // DAY
        faults = []  # for each order of day and month in which all the dates exist
        for day_first in True, False:
            dates = {text: parse_date(text, day_first) for text in set(written)}
            days = np.array([date.toordinal() for text in written if (date := dates[text])])
            if len(days) == len(written):
                faults.append(days - days[0] != midnights)
        if faults and all(map(np.any, faults)):
            raise column.refuse(
                max(wrong.argmax() for wrong in faults),
                "does not follow on from the rows before it. Write dates with their times, as in "
                "2024-03-13 23:05:30, or read several nights with read_long_table",
            )


def _without_change_of_clocks(onsets: Floats, epochs: Floats) -> Floats:
    """Take out the hour by which the clock jumps, if the numbers of the epochs run on."""
    rows = np.flatnonzero(~np.isnan(epochs))
    steps, counts = np.diff(onsets[rows]), np.diff(epochs[rows])
    if not counts.any():
        return onsets
    excess = steps - counts * np.median(steps[counts != 0] / counts[counts != 0])
    jumps = np.zeros(len(onsets))
    jumps[rows[1:]] = HOUR * np.sign(excess) * (np.abs(np.abs(excess) - HOUR) <= EPOCH)
    return onsets - jumps.cumsum()


def _agreed_onsets(onsets: Floats, found: dict[str, Column], scored: Bools) -> Floats:
    """Check that all columns of onsets agree, and return the onsets of the most precise one."""
    best = found.get("onset") or found["clock"]
    for column in [x for kind, x in found.items() if kind[:5] in _STARTS and x is not best]:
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
        if seconds != 1 and _mostly(fits) and len(set(stated[fits])) > 1:
            return Column(f"duration ({unit})", column.cells, column.lines)
    return column


def _durations(
    found: dict[str, Column], onsets: Floats | None, scored: Bools, epoch: float | None
) -> Floats:
    """Return each row's duration in seconds, or NaN where the table gives none."""
    column, end, spans = found.get("duration"), found.get("end"), np.full(len(scored), np.nan)
    if column and not end and onsets is not None and _lacks_unit(column):
        column = found["duration"] = _with_fitting_unit(column, onsets, scored, epoch)
    if end and "clock" in found and end.is_clock():
        pairs = zip(found["clock"].clocks, end.clocks, strict=True)
        spans = np.array([stop.since(onset, near=DAY / 2 - 1) for onset, stop in pairs])
        if onsets is not None and found.keys() & {"epoch", "onset"}:  # these outrank the clock
            spans[:-1] += np.diff(onsets - found["clock"].times()).round(-2)
            spans %= DAY
    elif end and onsets is not None and "onset" in found:
        spans = end.seconds() - found["onset"].seconds()
    elif not column and onsets is None and found.keys() >= {"epoch", "last epoch"}:
        spans = (found["last epoch"].seconds() - found["epoch"].seconds() + 1) * (epoch or EPOCH)
    if column is None:
        return spans
    stated = column.seconds() * (epoch or EPOCH if _IN_EPOCHS.search(str(column.name)) else 1)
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
