"""Scoring in tables: a stage per line, or stages beside their epochs' numbers or times."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._tables.cells import MAX_CELLS, cell_text, check_limit
from ..._tables.frames import MISSING, Table, column_key, parse_number, table_columns
from ..._utils.types import Floats, Ints
from .._scoring.codings import Lookup, NoStagesError, label_codes, listed_codes
from .._scoring.events import Events, Options, agreed_epoch
from .._title import stated_epoch
from .columns import Column, Columns, Name, role, stage_column
from .timing import timed_events

MAX_COLUMNS = 500
_WHOSE_NIGHT = re.compile(r"(?:subject|participant|patient|night|visit|session)(?:id)?")


def table_events(table: Table, options: Options) -> Events:
    """Read a file's table, with the epoch length that its title may state."""
    epoch = agreed_epoch(options.epoch, stated_epoch(table.title))
    return _read_columns(
        table_columns(table), table.lines, options._replace(epoch=epoch), table.header_line
    )


def frame_events(frame: pd.DataFrame, options: Options) -> Events:
    """Read a data frame, whose index counts as a column if it holds times or epochs."""
    index = frame.index
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        elapsed = isinstance(index, pd.TimedeltaIndex)
        frame = frame.rename_axis("elapsed" if elapsed else "clock").reset_index()
    elif role(str(index.name)) in ("onset", "epoch") and index.name not in frame:
        frame = frame.reset_index()
    elif frame.shape[1] == 1 and index.dtype.kind in "if" and (np.diff(index) != 1).any():
        frame = frame.rename_axis(-1).reset_index()  # it counts seconds, or rows were dropped
    if frame.empty:
        raise NoStagesError("there are no stages.")
    check_limit(frame.size, MAX_CELLS, "cells")
    cells: dict[Name, list[object]] = {}
    for position, (label, series) in enumerate(frame.items()):
        name = label if isinstance(label, str) and label else position
        values = [_frame_cell(value) for value in series.tolist()]
        if cells.setdefault(name, values) != values:
            raise ValueError(f"two columns are named {name!r}: rename one.")
    return _read_columns(cells, list(range(1, len(frame) + 1)), options)


def _frame_cell(value: Any) -> object:
    """Keep a finite number or a time as it is. Anything else is a label."""
    if isinstance(value, list | dict | np.ndarray):
        raise ValueError("lists are nested where single stages or times are expected.")
    is_number = isinstance(value, int | float | np.integer) and not isinstance(value, bool)
    is_time = isinstance(value, dt.datetime | dt.time | dt.timedelta) and value is not pd.NaT
    return value if is_time or (is_number and abs(value) < 1e39) else cell_text(value) or "n/a"


def _read_columns(
    cells: Mapping[Name, Sequence[object]], lines: list[int], options: Options, header_line: int = 0
) -> Events:
    if len(cells) > MAX_COLUMNS:
        raise ValueError(
            f"scoring has a row per epoch or stage, and {MAX_COLUMNS} columns at most."
        )
    columns = {name: Column(name, column, lines) for name, column in cells.items()}
    _check_one_night(columns)
    lookup = options.lookup
    name = stage_column(columns, options.column, lookup)
    labels = columns.pop(name).labels
    events = timed_events(columns, labels, label_codes(labels, lookup) >= 0, options.epoch)
    if events is None:
        codes = listed_codes(labels, lookup, lines)
        if all("" in column.cells for column in columns.values()):  # else each epoch has a row
            codes = _place_rows(codes, np.array(lines), header_line, lookup)
        return Events(listed=codes, epoch=options.epoch)
    all_numbers = all(parse_number(x) is not None or x.lower() in MISSING for x in set(labels))
    return events._replace(only_stages=all_numbers or events.by_number or role(name) != "event")


def _check_one_night(columns: Columns) -> None:
    for name, column in columns.items():
        if _WHOSE_NIGHT.fullmatch(column_key(name)) and len(set(column.labels) - {"", "n/a"}) > 1:
            raise ValueError(
                f"by its column {name!r} it holds several nights. Split it, for example with "
                "pandas' groupby, and read each part."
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
        raise ValueError(
            f"line {empty[0]} is empty. It may be an unscored epoch or nothing, and all later "
            "epochs depend on which: write ? there or delete it. To read every empty line as "
            "unscored, add '': None to coding."
        )
    placed = np.full(lines[-1] + 1 - first, lookup[""])
    placed[lines - first] = codes
    return placed
