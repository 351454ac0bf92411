"""Any other text or Excel table: a stage per line, or stages beside epoch numbers or times.

This module finds the header and the column of stages, and reads what the title states. The
columns of times are found in ``table_roles.py``, and read in ``table_times.py``.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..._nights.clock import Clock, parse_clock
from ..._stages import EPOCH, N1, N2, N3, OTHER, REM, name_code, without_accents
from ..._tables.frames import (
    MAX_TITLE_ROWS,
    MISSING,
    Table,
    column_key,
    parse_number,
    table_columns,
)
from ..._utils.messages import warn
from ..._utils.types import Floats, Ints
from ...exceptions import InputError, ReadingWarning
from .codings import (
    LIGHTS_OFF,
    LIGHTS_ON,
    Lookup,
    NoStagesError,
    event_name,
    label_codes,
    listed_codes,
)
from .events import SCORER_KEYS, Events, Options, agreed_epoch, is_program, parse_epoch
from .file import ScoringFile, chosen_name
from .table_columns import SECONDS_PER, Column, Columns, Name, role
from .table_times import timed_events

MAX_COLUMNS = 500
_WHOSE_NIGHT = re.compile(r"(?:subject|participant|patient|night|visit|session)(?:id)?")
_EPOCH_LENGTH = re.compile(
    r"""(?: epoch[\s_]*(?:length|duration|size) | epochen(?:lange|dauer)
          | duree\ d[\w' ]{0,6}epoques? )
        \W{0,4} (?:in\ )? (?:s|se[ck][a-z]*)? \W{0,4} (\d+(?:[.,]\d+)?+) (?!\ ?m)
      | (?: epoch | epoche | epoque | rate ) \W{1,4} (\d+(?:[.,]\d+)?) \ ?s(?:e[ck][a-z]*)?\b
      | (?<![\d.,]) (\d+) [- ]? s(?:e[ck][a-z]*)? [- ] epo(?:ch|que)""",
    re.IGNORECASE | re.VERBOSE,
)
_STARTS = (
    *("start", "starttime", "recordingstart", "recordingstarttime", "startofrecording", "origtime"),
    *("startzeit", "beginn", "aufnahmebeginn", "aufzeichnungsbeginn", "debut", "heurededebut"),
)


def recognises(file: ScoringFile) -> bool:
    return not file.is_xml


def read_events(file: ScoringFile) -> Events:
    table = from_first_value(file.table, file.options.lookup)
    return _with_stated_times(table_events(table, file.options), table.title, file)


def table_events(table: Table, options: Options) -> Events:
    """Read a table, with the epoch length that its title may state, as in ``20-s epochs``."""
    stated = _EPOCH_LENGTH.search(without_accents(" ".join(table.title)))
    epoch = agreed_epoch(options.epoch, parse_epoch(stated and "".join(stated.groups(""))))
    options = options._replace(epoch=epoch)
    return column_events(table_columns(table), table.lines, options, table.header_line)


def column_events(
    cells: Mapping[Name, Sequence[object]], lines: list[int], options: Options, header_line: int = 0
) -> Events:
    """Read the columns of a file or a data frame. `lines` are the rows' places, for messages."""
    if len(cells) > MAX_COLUMNS:
        raise ValueError(
            f"scoring has a row per epoch or stage, and {MAX_COLUMNS} columns at most."
        )
    columns = {name: Column(name, column, lines) for name, column in cells.items()}
    _check_one_night(columns)
    lookup = options.lookup
    name = _stage_column(columns, options.column, lookup)
    labels = columns.pop(name).labels
    scorers = [x.cells for x in columns.values() if column_key(x.name) in SCORER_KEYS]
    by_model = any(map(is_program, [[name], *scorers]))
    events = timed_events(
        columns, labels, label_codes(labels, lookup), options.epoch, options.timezone
    )
    if events is None:
        codes = listed_codes(labels, lookup, lines)
        if all("" in column.cells for column in columns.values()):  # else each epoch has a row
            codes = _place_rows(codes, np.array(lines), header_line, lookup)
        return Events(listed=codes, epoch=options.epoch, model_labelled=by_model)
    all_numbers = all(parse_number(x) is not None or x.lower() in MISSING for x in set(labels))
    only_stages = all_numbers or events.by_number or role(name) != "event"
    return events._replace(only_stages=only_stages, model_labelled=by_model)


def _check_one_night(columns: Columns) -> None:
    for name, column in columns.items():
        if _WHOSE_NIGHT.fullmatch(column_key(name)) and len(set(column.labels) - {"", "n/a"}) > 1:
            raise InputError(
                f"by its column {name!r} it holds several nights. Split it into a table for each.",
                advice="Or read them all with read_long_table.",
            )


def _place_rows(codes: Floats, lines: Ints, header_line: int, lookup: Lookup) -> Floats:
    """Decide what empty lines mean, where only a row's position says which epoch it is."""
    steps = np.diff(lines)
    if len(steps) > 1 and (steps == 2).all():  # double spacing
        return codes
    first = header_line + 1 if header_line else lines[0]
    if len(empty := np.setdiff1d(np.arange(first, lines[-1]), lines)) == 0:
        return codes
    if "" not in lookup:
        raise InputError(
            f"line {empty[0]} is empty. It may be an unscored epoch or nothing, and all later "
            "epochs depend on which: write ? there or delete it.",
            advice="To read every empty line as unscored, add '': None to coding.",
            argument="coding",
        )
    placed = np.full(lines[-1] + 1 - first, lookup[""])
    placed[lines - first] = codes
    return placed


# Which column holds the stages


def _stage_column(columns: Columns, wanted: Name | None, lookup: Lookup) -> Name:
    """Find the column of stages. If several could be it, they must say the same."""
    if wanted is not None:
        return chosen_name(list(columns), wanted, "columns")
    free = [name for name in columns if role(name) in ("stage", "event", None)]
    if "description" in map(column_key, free):  # YASA puts the scorer's name beside it
        free = [x for x in free if column_key(x) != "scorer" or len(set(columns[x].cells)) > 1]
    free = _without_summaries(columns, free, lookup)
    share = {name: _share_of_names(columns[name], lookup) for name in free}
    likely = [name for name in free if role(name) == "stage" and not columns[name].is_blank()]
    likely += [name for name in free if role(name) == "event" and share[name] > 0]
    likely += [name for name in free if role(name) is None and share[name] >= 0.5]
    found = sorted(likely, key=lambda name: -share[name]) or _by_elimination(columns, free)
    if not found or columns[found[0]].is_blank():
        problem = f"none of {list(columns)} holds stages."
        raise NoStagesError(problem, advice="If one does, give column.", argument="column")
    if not all(_say_the_same(columns[found[0]], columns[name], lookup) for name in found[1:]):
        problem = f"any of {found} could hold the stages, and they differ."
        raise InputError(problem, advice="Give one of them as column.", argument="column")
    return found[0]


def _without_summaries(columns: Columns, free: list[Name], lookup: Lookup) -> list[Name]:
    """Leave out a column of words such as ``Sleep`` or ``NREM``, beside one that tells more."""
    codes = {x: label_codes(list(set(columns[x].labels)), lookup) for x in free}
    coarse = [x for x in free if role(x) != "stage" and (codes[x] > REM).any()]
    named = [x for x in free if x not in coarse and (role(x) or OTHER not in codes[x])]
    has_finer = any(np.isin(codes[x], (N1, N2, N3)).any() for x in named)
    varies = any(role(x) and len(codes[x]) > 1 for x in named)
    return [x for x in free if not (x in coarse and (has_finer or (varies and len(codes[x]) == 1)))]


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


# Where the title and the header end


def from_first_value(table: Table, lookup: Lookup) -> Table:
    """Move the rows above the first value into the title or the header."""
    if any(table.header[1:]):
        return _with_units(table)
    if any(_is_stage(line, lookup) for line in table.title):
        raise ValueError(
            f"line {table.header_line} looks like a header, but stages stand above it. If "
            f"{table.header} is a stage, rename it."
        )
    # pandas heads a nameless series like this, above an index in which no label is there twice.
    if table.rows[0] == ["", "0"] and 1 < len(table.rows) == len({row[0] for row in table.rows}):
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
            raise InputError(
                f"{word!r} (line {lines[0] - 1}) is not a known name of a stage or of a column.",
                advice=f"If it is a heading, give column={word!r}. If not, add it to coding.",
                argument="column",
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


# What the title states


def _with_stated_times(events: Events, title: list[str], file: ScoringFile) -> Events:
    """Add the start and the lights, from lines such as ``Start time: 23:05:30``.

    The start counts only if the rows have no clock times, and only if it has its seconds.
    """
    times = list(_named_times(title))
    starts = (clock for name, clock, exact in times if exact and event_name(name) in _STARTS)
    lights = {name: clock for name, clock, _ in times if event_name(name) in LIGHTS_OFF + LIGHTS_ON}
    if (zero := events.clock or next(starts, None)) is None:
        if lights:
            warn(
                "its lights are passed over, since it does not say when its stages begin.",
                ReadingWarning,
                source=file.path,
                advice="Give them as lights_off and lights_on.",
                argument="lights_off",
            )
        return events
    listed = 0 if events.listed is None else len(events.listed) * (events.epoch or EPOCH)
    middle = float(np.nanmax(events.onsets, initial=listed)) / 2
    marks = [(clock.since(zero, near=middle), 0.0, name) for name, clock in lights.items()]
    return events._replace(clock=zero).with_rows(marks)


def _named_times(title: list[str]) -> Iterator[tuple[str, Clock, bool]]:
    """Yield the name and the clock time of each line that has both, and whether it has seconds."""
    for line in title:
        match = re.fullmatch(r"\W*(\D+?)\W*(\d.*?)[\s,;]*", line[:200].strip())
        if match and (clock := parse_clock(match[2])):
            yield match[1], clock, re.search(r"\d[:.]\d\d[:.]\d\d(?!\d)", match[2]) is not None
