"""Scoring in tables: a stage per line, or stages beside their epochs' numbers or times."""

import re
from collections import Counter
from itertools import pairwise

import numpy as np

from .._stages import EPOCH
from .._tables import MAX_TITLE_ROWS, MISSING, Table, column_key, parse_number, table_columns
from .._typing import Floats
from ._clock import parse_clock
from ._codings import OTHER, Lookup, label_codes, name_code, unknown_label
from ._columns import SECONDS_PER, Columns, Name, role, stage_column
from ._events import Events, events_hypnogram
from ._hypnogram import Hypnogram, make_hypnogram
from ._timing import read_timing

MAX_COLUMNS = 500
_STATED_EPOCH = re.compile(
    r"epoch[\s_]*(?:length|duration|size)\W{0,4}(?:s|sec|seconds)?\W{0,4}(\d[\d.]*+)(?! ?m)",
    re.IGNORECASE,
)
_STATED_ORIGIN = re.compile(r"# orig_time : (\S+ \S+)")  # in MNE's text files
_WHOSE_NIGHT = re.compile(r"(?:subject|participant|patient|night|visit|session)(?:id)?")


def is_heading(cell: str, column: Name | None) -> bool:
    """Tell a cell of a header from a title or a value."""
    asked_for = isinstance(column, str) and column_key(cell) == column_key(column)
    return bool(cell) and (asked_for or (len(cell) < 60 and role(cell) is not None))


def table_hypnogram(
    table: Table, lookup: Lookup, epoch: float | None, column: Name | None, source: str
) -> Hypnogram:
    """Read the stages of a table, by whatever says when each begins."""
    title = " ".join(table.title)
    stated = _STATED_EPOCH.search(title)
    epoch = agreed_epoch(epoch, stated[1] if stated else None)
    columns = table_columns(table)
    if len(columns) > MAX_COLUMNS:
        raise ValueError(
            f"scoring has a row per epoch or stage, and {MAX_COLUMNS} columns at most."
        )
    _check_one_night(columns)
    name = stage_column(columns, column, lookup)
    labels = columns.pop(name)
    timing = read_timing(columns, table.lines, label_codes(labels, lookup) >= 0, epoch)
    if timing is None:
        codes = listed_codes(labels, lookup, table.lines)
        if not any(map(all, columns.values())):  # else an epoch would show in another column
            codes = _place_rows(codes, table, lookup)
        return make_hypnogram(codes, epoch or EPOCH)
    origin = _STATED_ORIGIN.search(title)
    clock = timing.clock or (parse_clock(origin[1]) if origin else None)
    all_numbers = all(parse_number(x) is not None or x.lower() in MISSING for x in set(labels))
    only_stages = all_numbers or timing.by_number or role(name) != "event"
    events = Events(timing.onsets, timing.durations, labels, clock, only_stages, timing.by_number)
    return events_hypnogram(events, lookup, timing.epoch, source)


def from_first_value(table: Table, lookup: Lookup) -> Table:
    """Move what stands above a file's first value, such as a title or units, out of its rows."""
    if any(row[0].lower() == "*duration_sec" for row in table.rows[:MAX_TITLE_ROWS]):
        return _from_visbrain(table)
    if any(table.header[1:]):
        return _with_units(table)
    if any(_is_stage(line, lookup) for line in table.title):
        raise ValueError(
            f"line {table.header_line} looks like a header, but stages stand above it. If "
            f"{table.header} is a stage, rename it."
        )
    if table.rows[0] == ["", "0"] and len(table.rows) > 1:  # how pandas heads a nameless series
        return Table(table.title, ["", "stage"], table.rows[1:], table.lines[1:], table.lines[0])
    if len(table.rows) == 1 and not table.header and _is_list(table.rows[0], lookup):
        cells = table.rows[0][:-1] if not table.rows[0][-1] else table.rows[0]
        return Table(table.title, [], [[cell] for cell in cells], list(range(1, len(cells) + 1)))
    head = table.rows[:MAX_TITLE_ROWS]
    width = Counter(sum(map(bool, row)) for row in reversed(head)).most_common(1)[0][0]
    n_above = next((i for i, row in enumerate(head) if _is_data(row, width, lookup)), 0)
    above, rows, lines = head[:n_above], table.rows[n_above:], table.lines[n_above:]
    if (width == 1 and not above) or any(row in rows for row in above):
        return table
    title = [*table.title, *(" ".join(row) for row in [table.header, *above])]
    if above and width > 1 and sum(map(bool, above[-1])) >= width:
        if not any(_is_figure(cell) or _is_stage(cell, lookup) for cell in above[-1]):
            return Table(title, above[-1], rows, lines, table.lines[n_above - 1])
    elif above and width == 1 and lines[0] == table.lines[n_above - 1] + 1:
        word = "".join(above[-1])
        if word.isalpha() or len(word) <= 3:  # it might be a stage, by a name that is not known
            raise ValueError(
                f"{word!r} (line {lines[0] - 1}) is not a known name of a stage. If it is a "
                f"heading, give column={word!r}; if it is a stage, say which in coding."
            )
    return Table(title, [], rows, lines)


def listed_codes(labels: list[str], lookup: Lookup, lines: list[int] | None = None) -> Floats:
    """Decode a list with a label for each epoch."""
    codes = label_codes(labels, lookup)
    if (unknown := np.flatnonzero(codes == OTHER)).size:
        i = unknown[0]
        raise unknown_label(labels[i], f"line {lines[i]}" if lines else f"epoch {i + 1}", lookup)
    return codes


def agreed_epoch(given: float | None, stated: str | None) -> float | None:
    """Take the epoch length that a file states, and refuse an argument that contradicts it."""
    if not stated or not stated.strip():
        return given
    length = parse_number(stated.strip())
    if length is None or length <= 0:
        raise ValueError(f"it gives {stated[:40]!r} as the length of an epoch.")
    if given not in (None, length):
        raise ValueError(f"it states epochs of {length:g} s, but epoch={given:g} was given.")
    return length


def _check_one_night(columns: Columns) -> None:
    for name, cells in columns.items():
        if _WHOSE_NIGHT.fullmatch(column_key(name)) and len(set(cells) - {"", "n/a"}) > 1:
            raise ValueError(
                f"by its column {name!r} it holds several nights. Split it, for example with "
                "pandas' groupby, and read each part."
            )


def _is_stage(cell: str, lookup: Lookup) -> bool:
    return bool(label_codes([cell], lookup)[0] >= 0)


def _is_figure(cell: str) -> bool:
    return parse_number(cell) is not None or parse_clock(cell) is not None


def _is_data(row: list[str], width: int, lookup: Lookup) -> bool:
    """Tell a row of values from a title, in a table whose rows have `width` cells."""
    first, *others = filter(None, row)
    if width > 1 and any(_is_stage(cell, lookup) for cell in others):
        return True
    if width == 1:
        return parse_number(first) is not None or label_codes([first], lookup)[0] != OTHER
    return _is_figure(first) or _is_stage(first, lookup)


def _is_list(row: list[str], lookup: Lookup) -> bool:
    """Tell a night in one row, all names or all codes, from the onset and duration of one run."""
    cells = [cell for cell in set(row) if cell]
    numbers = [parse_number(cell) is not None for cell in cells]
    if any(numbers) and not (all(numbers) and len(row) > 3):
        return False
    return len(row) > 1 and (all(numbers) or OTHER not in label_codes(cells, lookup))


def _from_visbrain(table: Table) -> Table:
    """Give onsets to the rows of Visbrain's format, which are a stage and the time of its end."""
    kept = [i for i, row in enumerate(table.rows) if len(row) > 1 and not row[0].startswith("*")]
    ends = [table.rows[i][1] for i in kept]
    rows = [[table.rows[i][0], *span] for i, span in zip(kept, pairwise(["0", *ends]), strict=True)]
    return Table([], ["stage", "onset", "end"], rows, [table.lines[i] for i in kept])


def _with_units(table: Table) -> Table:
    """Add a row of units to the header above it."""
    units = [cell.strip("[]()").lower() for cell in table.rows[0]]
    has_unit = any(unit in SECONDS_PER or unit.startswith("hh:mm") for unit in units)
    has_value = any(re.search(r"\d", unit) or name_code(unit) >= 0 for unit in units)
    if has_value or not has_unit or len(table.rows) == 1:
        return table
    header = [
        f"{name} ({unit})" if unit in SECONDS_PER else name
        for name, unit in zip(table.header, units + [""] * len(table.header), strict=False)
    ]
    return Table(table.title, header, table.rows[1:], table.lines[1:], table.lines[0])


def _place_rows(codes: Floats, table: Table, lookup: Lookup) -> Floats:
    """Decide what empty lines mean, where only a row's position says which epoch it is."""
    lines = np.array(table.lines)
    steps = np.diff(lines)
    if len(steps) > 1 and (steps == 2).all():  # double spacing
        return codes
    first = table.header_line + 1 if table.header_line else lines[0]
    if len(empty := np.setdiff1d(np.arange(first, lines[-1]), lines)) == 0:
        return codes
    if "" not in lookup:
        raise ValueError(
            f"line {empty[0]} is empty. It may be an unscored epoch or nothing, and all later "
            "epochs depend on which: write ? there or delete it. To read every empty line as "
            "unscored, add '': None to coding."
        )
    placed = np.full(lines[-1] + 1 - first, lookup[""])
    placed[lines - first] = codes
    return placed
