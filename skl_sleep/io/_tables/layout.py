"""Where the scoring stands in a file's rows, among titles, headers and units."""

import re
from collections import Counter

from ..._nights.clock import parse_clock
from ..._tables.frames import MAX_TITLE_ROWS, Table, column_key, parse_number
from .._scoring.codings import OTHER, Lookup, label_codes, name_code
from .columns import SECONDS_PER, Name, role


def is_heading(cell: str, column: Name | None) -> bool:
    """Tell a cell of a header from a title or a value."""
    asked_for = isinstance(column, str) and column_key(cell) == column_key(column)
    return bool(cell) and (asked_for or (len(cell) < 60 and role(cell) is not None))


def from_first_value(table: Table, lookup: Lookup) -> Table:
    """Move the rows above the first value into the title or the header."""
    if any(table.header[1:]):
        return _with_units(table)
    if any(_is_stage(line, lookup) for line in table.title):
        raise ValueError(
            f"line {table.header_line} looks like a header, but stages stand above it. If "
            f"{table.header} is a stage, rename it."
        )
    if table.rows[0] == ["", "0"] and table.rows[-1][0]:  # how pandas heads a nameless series
        return Table(table.title, ["", "stage"], table.rows[1:], table.lines[1:], table.lines[0])
    if len(table.rows) == 1 and not table.header and _is_list(table.rows[0], lookup):
        cells = table.rows[0][:-1] if not table.rows[0][-1] else table.rows[0]
        return Table(table.title, [], [[cell] for cell in cells], list(range(1, len(cells) + 1)))
    return _without_title(table, lookup)


def _without_title(table: Table, lookup: Lookup) -> Table:
    """Drop the title from a table that has no header of several columns."""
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
    # A name that is not known may be a stage too, if it is timed like one.
    is_timed = len(others) == width - 1 and parse_number(others[0]) == 0
    return _is_figure(first) or _is_stage(first, lookup) or is_timed


def _is_list(row: list[str], lookup: Lookup) -> bool:
    """Tell a night in one row, all names or all codes, from the onset and duration of one run."""
    cells = [cell for cell in set(row) if cell]
    numbers = [parse_number(cell) is not None for cell in cells]
    if any(numbers) and not (all(numbers) and len(row) > 3):
        return False
    return len(row) > 1 and (all(numbers) or OTHER not in label_codes(cells, lookup))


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
