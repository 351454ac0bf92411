"""Scoring in JSON, and in the objects of pandas, YASA and MNE."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._tables import MAX_ROWS, Table, cell_text, column_key, parse_number
from ._clock import parse_clock
from ._codings import Lookup, NoStagesError
from ._columns import SECONDS_PER, Name, role
from ._events import Events, events_hypnogram
from ._hypnogram import Hypnogram, make_hypnogram
from ._stage_tables import agreed_epoch, table_hypnogram

_EPOCH_KEYS = ("epoch", "epochs", "epochlength", "epochduration", "freq")


def parse_json(text: str) -> object:
    """Parse JSON of a size that scoring can have."""
    if text.count(",") + text.count("[") + text.count("{") > 2 * MAX_ROWS:
        raise ValueError(f"JSON with more than {2 * MAX_ROWS:,} values is refused.")
    try:
        return json.loads(text)
    except RecursionError:
        raise ValueError("this JSON is nested too deeply.") from None
    except ValueError as error:
        raise ValueError(f"the JSON is damaged: {error}.") from None


def object_hypnogram(
    scoring: Any, lookup: Lookup, epoch: float | None, column: Name | None, source: str
) -> Hypnogram:
    """Read scoring that is in memory. YASA's and MNE's objects are known by their attributes."""
    if hasattr(scoring, "hypno") and hasattr(scoring, "freq"):
        scoring = {"stage": list(scoring.hypno), "freq": scoring.freq, "start": scoring.start}
    if hasattr(scoring, "orig_time"):
        return events_hypnogram(annotation_events(scoring), lookup, epoch, source)
    if isinstance(scoring, Mapping):
        return _mapping_hypnogram(scoring, lookup, epoch, column, source)
    if isinstance(scoring, pd.Series):
        scoring = scoring.to_frame("stage")
    if not isinstance(scoring, pd.DataFrame):
        scoring = _as_frame(scoring)
    return table_hypnogram(_frame_table(scoring), lookup, epoch, column, source)


def annotation_events(annotations: Any) -> Events:
    """Unwrap MNE's annotations."""
    return Events(
        np.array(annotations.onset, dtype=np.float64),
        np.array(annotations.duration, dtype=np.float64),
        [str(label).strip() for label in annotations.description],
        parse_clock(annotations.orig_time),
    )


def _mapping_hypnogram(
    scoring: Mapping, lookup: Lookup, epoch: float | None, column: Name | None, source: str
) -> Hypnogram:
    """Read lists as columns, with an epoch length and a start beside them."""
    lists = {
        key: value for key, value in scoring.items() if isinstance(value, list | tuple | np.ndarray)
    }
    facts = {column_key(key): value for key, value in scoring.items() if key not in lists}
    for key in _EPOCH_KEYS:
        if isinstance(stated := facts.get(key), str) and stated[-1:].isalpha():
            stated = _frequency_seconds(stated)
        epoch = agreed_epoch(epoch, cell_text(stated))
    if not lists:
        raise NoStagesError(f"there is no list of stages among its keys {list(scoring)[:12]}.")
    stages = [key for key in lists if key == column or (column is None and role(key) == "stage")]
    if len({len(values) for values in lists.values()}) > 1 and len(stages) == 1:
        lists = {stages[0]: lists[stages[0]]}
    content = next(iter(lists.values())) if len(lists) == 1 else pd.DataFrame(lists, dtype=object)
    found = object_hypnogram(
        content, lookup, epoch, None if len(lists) == 1 and stages else column, source
    )
    start = facts.get("start", facts.get("starttime"))
    if start is None:
        return found
    if isinstance(start, int | float):
        return make_hypnogram(found.codes, found.epoch, found.start + start)
    if (clock := parse_clock(start)) is None:
        raise ValueError(f"its start, {start!r:.60}, is neither seconds nor a clock time.")
    return make_hypnogram(found.codes, found.epoch, found.start, clock)


def _frequency_seconds(frequency: str) -> float | str:
    """Read an epoch length as YASA writes it, such as ``30s`` or ``min``; else leave it."""
    unit = frequency.lstrip("0123456789. ")
    count = parse_number(frequency.removesuffix(unit).strip() or "1")
    return count * SECONDS_PER[unit] if count and unit in SECONDS_PER else frequency


def _as_frame(scoring: object) -> pd.DataFrame:
    if not isinstance(scoring, Iterable) or isinstance(scoring, str | bytes | set):
        raise ValueError(
            "expected a path, a list of stages, a table, or YASA's or MNE's object; got "
            f"{type(scoring).__name__}."
        )
    items = list(scoring)
    if items and all(isinstance(item, Mapping) for item in items):
        if len({key for item in items for key in item}) > 100:
            raise ValueError("its records have over 100 different keys, so they are no table.")
        return pd.DataFrame(items, dtype=object)
    if items and all(
        isinstance(item, list | tuple | np.ndarray) and len(item) <= 10 for item in items
    ):
        return pd.DataFrame(map(list, items), dtype=object)
    return pd.Series(items, dtype=object).to_frame("stage")


def _frame_table(frame: pd.DataFrame) -> Table:
    if isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex):
        elapsed = isinstance(frame.index, pd.TimedeltaIndex)
        frame = frame.rename_axis("elapsed" if elapsed else "clock").reset_index()
    elif role(str(frame.index.name)) in ("onset", "epoch") and frame.index.name not in frame:
        frame = frame.reset_index()
    elif (
        frame.shape[1] == 1 and frame.index.dtype.kind in "if" and (np.diff(frame.index) != 1).any()
    ):
        frame = frame.rename_axis(-1).reset_index()  # it counts seconds, or rows were dropped
    if frame.empty:
        raise NoStagesError("there are no stages.")
    values = frame.to_numpy(dtype=object)
    if any(isinstance(value, list | dict | np.ndarray) for value in values.flat):
        raise ValueError("lists are nested where single stages or times are expected.")
    header = [name if isinstance(name, str) else "" for name in frame.columns]
    rows = [[cell_text(value) or "n/a" for value in row] for row in values]
    return Table([], header, rows, list(range(1, len(rows) + 1)))
