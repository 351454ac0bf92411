"""Lists, dicts and tables: in a JSON file, or in memory like the objects of YASA and MNE."""

import datetime as dt
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._nights.clock import ELAPSED_ZERO, mne_clock, parse_clock
from ..._stages import MODEL_LABELLED
from ..._tables.cells import MAX_CELLS, cell_text, check_limit
from ..._tables.frames import parse_number
from .codings import NoStagesError
from .events import SCORER_KEYS, Events, Options, agreed_epoch, is_program, parse_epoch
from .file import ScoringFile
from .marks import on_channels
from .table import MAX_COLUMNS, column_events
from .table_columns import SECONDS_PER, Name, role

_LISTS = (list, tuple, np.ndarray)
_EPOCH_KEY = re.compile(r"freq|epoch(?:[_ ]?(?:length|len|duration))?(?:[_ ](?:s|sec|seconds))?")


def recognises(file: ScoringFile) -> bool:
    return file.is_json


def read_events(file: ScoringFile) -> Events:
    return object_events(file.json, file.options)


def object_events(scoring: Any, options: Options) -> Events:
    """Read scoring that is in memory. YASA's and MNE's objects are known by their attributes."""
    if hasattr(scoring, "hypno") and hasattr(scoring, "freq"):
        parts = {"stage": list(scoring.hypno), "freq": scoring.freq, "start": scoring.start}
        return _mapping_events(parts | {"scorer": getattr(scoring, "scorer", None)}, options)
    if hasattr(scoring, "orig_time"):
        return annotation_events(scoring)
    if isinstance(scoring, Mapping):
        return _mapping_events(scoring, options)
    if isinstance(scoring, pd.Series):
        scoring = scoring.to_frame("stage")
    if not isinstance(scoring, pd.DataFrame):
        scoring = _as_frame(scoring)
    return _frame_events(scoring, options)


def annotation_events(annotations: Any) -> Events:
    """Unwrap MNE's annotations."""
    extras = getattr(annotations, "extras", ())
    # `Hypnogram.to_mne` notes the length of an epoch, which the times alone may leave open.
    epochs = {extra.get("epoch_length") for extra in extras} - {None}
    events = Events(
        np.array(annotations.onset, dtype=np.float64),
        np.array(annotations.duration, dtype=np.float64),
        [str(label).strip() for label in annotations.description],
        mne_clock(annotations.orig_time),
        parse_epoch(str(epochs.pop())) if len(epochs) == 1 else None,
        model_labelled=any(extra.get("scorer") == MODEL_LABELLED for extra in extras),
    )
    return on_channels(events, annotations.ch_names)


def _frame_events(frame: pd.DataFrame, options: Options) -> Events:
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
    return column_events(cells, list(range(1, len(frame) + 1)), options)


def _frame_cell(value: Any) -> object:
    """Keep a finite number or a time as it is. Anything else is a label."""
    if isinstance(value, list | dict | np.ndarray):
        raise ValueError("lists are nested where single stages or times are expected.")
    is_number = isinstance(value, int | float | np.integer) and not isinstance(value, bool)
    is_time = isinstance(value, dt.datetime | dt.time | dt.timedelta) and value is not pd.NaT
    return value if is_time or (is_number and abs(value) < 1e39) else cell_text(value) or "n/a"


def _mapping_events(scoring: Mapping, options: Options) -> Events:
    """Read lists as columns, with an epoch length and a start beside them."""
    if _is_by_column(scoring):
        scoring = {key: list(cells.values()) for key, cells in scoring.items()}
    lists = {key: value for key, value in scoring.items() if isinstance(value, _LISTS)}
    facts = {str(key).lower(): value for key, value in scoring.items() if key not in lists}
    epoch = options.epoch
    for key in filter(_EPOCH_KEY.fullmatch, facts):
        epoch = agreed_epoch(epoch, _epoch_seconds(cell_text(facts[key])))
    found = _frame_events(_as_table(lists, options.column), options._replace(epoch=epoch))
    if any(is_program([facts.get(key)]) for key in SCORER_KEYS):
        found = found._replace(model_labelled=True)
    start = facts.get("start", facts.get("start_time"))
    if start is None:
        return found
    if str(start).startswith(("1970-01-01", "1969-12-31")):
        start = (pd.Timestamp(start).tz_localize(None) - ELAPSED_ZERO).total_seconds()
    if isinstance(start, int | float):
        return found._replace(onsets=found.onsets + start, start=start, clock=None)
    if (clock := parse_clock(start)) is None:
        raise ValueError(f"its start, {start!r:.60}, is neither seconds nor a clock time.")
    return found._replace(clock=clock)


def _is_by_column(scoring: Mapping) -> bool:
    """Tell a table as pandas writes it: each column maps the rows 0, 1, 2 and so on to cells."""
    return all(
        isinstance(cells, Mapping) and all(str(row) == str(i) for i, row in enumerate(cells))
        for cells in scoring.values()
    )


def _as_table(lists: dict[Any, Any], column: Name | None) -> pd.DataFrame:
    """Join the lists with known keys, and the flat ones of their length. One may hold records."""
    if known := {key: values for key, values in lists.items() if key == column or role(key)}:
        lengths = set(map(len, known.values()))
        beside = {k: v for k, v in lists.items() if len(v) in lengths and all(map(np.isscalar, v))}
        lists = beside | known
    if not 0 < len(lists) <= MAX_COLUMNS:
        raise NoStagesError("there is no list of stages among its keys.")
    if len({len(values) for values in lists.values()}) > 1:
        raise ValueError(f"the lists {list(lists)} differ in length.")
    if len(lists) > 1:
        return pd.DataFrame(lists, dtype=object)
    ((key, values),) = lists.items()
    frame = _as_frame(values)
    return frame.set_axis([key], axis=1) if frame.shape[1] == 1 else frame


def _epoch_seconds(length: str) -> float | None:
    """Read an epoch length that may have a unit, as in YASA's ``30s`` or ``min``."""
    unit = length.lstrip("0123456789. ")
    count = parse_number(length.removesuffix(unit).strip() or "1")
    return count * SECONDS_PER[unit] if count and unit in SECONDS_PER else parse_epoch(length)


def _as_frame(scoring: object) -> pd.DataFrame:
    if not isinstance(scoring, Iterable) or isinstance(scoring, str | bytes | set):
        raise ValueError(
            "expected a path, a list of stages, a table, or YASA's or MNE's object; got "
            f"{type(scoring).__name__}."
        )
    items = list(scoring)
    if items and all(isinstance(item, Mapping) for item in items):
        if len({key for item in items for key in item}) * len(items) > MAX_CELLS:
            raise ValueError(f"its records would make a table of over {MAX_CELLS:,} cells.")
        return pd.DataFrame(items, dtype=object)
    if items and all(isinstance(item, _LISTS) and len(item) <= 10 for item in items):
        return pd.DataFrame(map(list, items), dtype=object)
    return pd.Series(items, dtype=object).to_frame("stage")
