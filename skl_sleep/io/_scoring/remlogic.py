"""The event exports of RemLogic and Noxturnal, in which stages are events among others.

Another column may give the stage during each event. It would turn an apnoea into an epoch.
"""

import re

from ..._tables.frames import Table
from .codings import label_codes
from .events import Events
from .file import ScoringFile, fixed_codes
from .table import from_first_value, table_events
from .table_columns import role

_HEADER = r".{0,200}\[hh:mm:ss"


def recognises(file: ScoringFile) -> bool:
    if file.is_xml:
        return False
    table = _table(file)
    has_clock = any("[hh:mm:ss" in name.lower() for name in table.header)
    is_noxturnal = "[]" in table.rows[0] and any(table.header)  # its row of units
    return is_noxturnal or (has_clock and "event" in map(role, table.header))


def read_events(file: ScoringFile) -> Events:
    # Wonambi's export in this format writes REM as SLEEP-RE.
    lookup = fixed_codes({"SLEEP-RE": "REM"}, (), file)
    table, options = _table(file), file.options._replace(lookup=lookup)
    if "[]" in table.rows[0] and all(re.fullmatch(r"(\[s?\])?", x) for x in table.rows[0]):
        table = table._replace(rows=table.rows[1:], lines=table.lines[1:])
    else:
        table = from_first_value(table, options.lookup)
    if options.column is None:
        options = options._replace(column=_event_column(table, file))
    return table_events(table, options)._replace(lookup=lookup)


def _table(file: ScoringFile) -> Table:
    has_title = re.search(r"(?i)remlogic|somnologica|events included", file.head)
    has_header = has_title and re.search(f"(?im)^{_HEADER}", file.head)
    return file.table_from(_HEADER) if has_header else file.table


def _event_column(table: Table, file: ScoringFile) -> str | None:
    """Name the column of events, unless it holds no stages and the rows are epochs anyway."""

    def cells(position: int) -> set[str]:
        return {row[position] for row in table.rows if position < len(row)}

    roles = list(map(role, table.header))
    events = [i for i, kind in enumerate(roles) if kind == "event"]
    for i in events:
        if (label_codes(list(cells(i)), file.options.lookup) >= 0).any():
            return table.header[i]
    lengths_vary = "duration" in roles and len(cells(roles.index("duration"))) > 2
    return table.header[events[0]] if events and lengths_vary else None
