"""BIDS events, which may hold stages, other events, or only triggers.

See "Events" and "Tabular files" at https://bids-specification.readthedocs.io/.
"""

import re
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np

from ..._stages import OTHER, REM, STAGE_NAMES, name_code
from ..._tables.frames import MISSING, Table, column_key, parse_number, table_columns
from ..._utils.messages import first_few, warn
from ..._utils.types import Floats
from ...exceptions import ReadingWarning
from .._bids import read_sidecar
from .codings import is_mark, label_codes, label_key, without_marker_type
from .epochs import on_grid
from .events import Events, Options
from .file import ScoringFile, explained_codes
from .marks import on_channels
from .table import from_first_value, table_events
from .table_columns import Name, role

_Columns: TypeAlias = dict[Name, list[str]]

_DEPTHS = re.compile(r"(?i)\W*(?:(?:light|deep|nrem|non|(?:non)?rem|sleep|stage)\b\W*)+")


def recognises(file: ScoringFile) -> bool:
    if re.match(r"onset\tduration\s", file.head + "\n"):
        return True
    is_named = file.path.name.lower().endswith("events.tsv")
    return is_named and not file.is_xml and "onset" in map(column_key, file.table.header)


def read_events(file: ScoringFile) -> Events:
    if file.text and "\n" not in file.text.strip():  # a header alone
        return Events()
    columns, lines = _timed_rows(file)
    if not lines:
        return Events()
    options, sidecar = file.options, read_sidecar(file.path, file.options.encoding)
    for name in columns:
        if role(name) in ("stage", "event", None):
            columns[name] = _by_levels(name, columns[name], sidecar.get(str(name)), file)
    kinds = [name for name in columns if role(name) == "event"]
    columns |= {
        name: [without_marker_type(x, options.lookup) for x in columns[name]] for name in kinds
    }
    may_be_triggers = options.column is None and (options.preset or not options.lookup)
    if may_be_triggers and _holds_triggers(columns, kinds):
        columns |= {name: list(map(_as_trigger, columns[name])) for name in kinds}
    header = [name if isinstance(name, str) else "" for name in columns]
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    events = table_events(Table(file.table.title, header, rows, lines), options)
    channels = [cell.split(",") for cell in columns.get("channel", [""] * len(lines))]
    events = _with_other_columns(events, [columns[name] for name in kinds], channels, options)
    epoch = events.epoch or _epoch(columns)
    # BIDS prescribes seconds.
    return events._replace(epoch=epoch, unit_assumed=False)


def _timed_rows(file: ScoringFile) -> tuple[_Columns, list[int]]:
    """Return the columns and the lines, without the events whose onset is ``n/a``."""
    table = from_first_value(file.table, file.options.lookup)
    columns = table_columns(table)
    onsets = next((cells for name, cells in columns.items() if role(name) == "onset"), [])
    unknown = {i for i, onset in enumerate(onsets) if onset.lower() == "n/a"}
    if lost := [table.lines[i] for i in sorted(unknown) if _names_stage(table.rows[i])]:
        warn(
            f"the stages in lines {first_few(lost)} have no onset, and are left out.",
            ReadingWarning,
            source=file.path,
        )
    kept = [i for i in range(len(table.rows)) if i not in unknown]
    columns = {name: [cells[i] for i in kept] for name, cells in columns.items()}
    return columns, [table.lines[i] for i in kept]


def _by_levels(name: Name, cells: list[str], entry: Any, file: ScoringFile) -> list[str]:
    """Replace the codes of stages and lights by their names, as the sidecar gives them."""
    levels, options = entry.get("Levels") if isinstance(entry, dict) else None, file.options
    if not isinstance(levels, dict):
        return cells
    is_unwanted = isinstance(options.column, str) and column_key(options.column) != column_key(name)
    texts = {
        label_key(code): str(level.get("Description", "") if isinstance(level, dict) else level)
        for code, level in levels.items()
        if name_code(code) == OTHER
    }
    names = {key: text for key, text in texts.items() if is_mark(text)}
    own = {key: code for key, text in texts.items() if (code := _level_code(text)) != OTHER}
    if not is_unwanted and any(code >= 0 for code in own.values()):
        lookup = explained_codes(own, cells, options, f"its sidecar's Levels for {name!r}")
        names |= {key: STAGE_NAMES[int(lookup[key])] if lookup[key] >= 0 else "?" for key in own}
        # The other codes become their descriptions, which a column of stages then refuses.
        names |= {key: text for key, text in texts.items() if key not in lookup and text}
    return [names.get(label_key(cell), cell) for cell in cells] if names else cells


def _level_code(text: str) -> float:
    """Decode a description such as ``Wake, eyes closed`` or ``Deep sleep (N3)``."""
    text = re.sub(r"(?i)rapid[- ]eye[- ]movement(?= sleep| \(rem| stage|$)", "rem", text[:200])
    first, *remarks = (part.strip() for part in re.split(r"[(),;:=]| - ", text))
    parts = [text, first, *remarks] if _DEPTHS.fullmatch(first) else [text, first]
    codes = [code for part in parts if part and (code := name_code(part)) != OTHER]
    # "Light sleep (N2)" is N2, but "Light sleep (N1, N2)" is light sleep.
    finer = [code for code in codes if not code > REM]
    is_merged = codes and codes[0] > REM and len(set(finer)) != 1
    return codes[0] if is_merged else next(iter(finer), OTHER)


def _names_stage(cells: Iterable[str]) -> bool:
    return any(name_code(cell) >= 0 for cell in cells)


def _numbers(columns: _Columns, key: str) -> Floats:
    n_rows = len(next(iter(columns.values())))
    cells = next((x for name, x in columns.items() if column_key(name) == key), [""] * n_rows)
    return np.array(list(map(parse_number, cells)), dtype=np.float64)


def _holds_triggers(columns: _Columns, kinds: list[Name]) -> bool:
    """Tell events that name no stage, and mostly neither adjoin nor lie whole epochs apart."""
    labels = {cell for name in kinds for cell in columns[name]}
    if _names_stage(labels) or np.isnan(onsets := _numbers(columns, "onset")).any():
        return False
    durations = _numbers(columns, "duration")
    # Numbers that come with names of their own are less likely to be stages.
    is_named = any(parse_number(x) is None and x.lower() not in MISSING for x in labels)
    grid = 5.0 if is_named else 1.0
    steps = np.diff(onsets, append=onsets[-1] + durations[-1])
    fits = (np.abs(steps - durations) < 0.1) | on_grid(steps, grid, 0.0)
    fits |= (steps >= 4) & (np.abs(steps - np.roll(steps, 1)) < 0.01)
    return bool(2 * fits[steps > 0.5].sum() <= (steps > 0.5).sum())


def _as_trigger(cell: str) -> str:
    """Keep a trigger's number from being read as a stage's."""
    return cell if parse_number(cell) is None else f"trigger {cell}"


def _with_other_columns(
    events: Events, kinds: list[list[str]], channels: list[list[str]], options: Options
) -> Events:
    """Take the marks from ``trial_type``, and drop the other events, whose stage is ``n/a``."""
    labels, scored = list(events.labels), label_codes(events.labels, options.lookup) >= 0
    marks, is_other = [], np.zeros(len(labels), dtype=bool)
    may_be_epoch = (events.durations > 0) & (events.durations[scored] > 1).any()
    for cells in kinds:
        of_stages = {cells[i] for i in np.flatnonzero(scored)}
        names = {cell for cell in set(cells) if is_mark(cell)}
        for i, cell in enumerate(cells):
            if cell in names and cell != labels[i]:
                marks.append((i, cell))
            if labels[i].lower() in MISSING and cell.lower() not in MISSING:
                is_other[i] |= cell in names or not (cell in of_stages or may_be_epoch[i])
    kept = [(i, labels[i]) for i in range(len(labels)) if not is_other[i]] + marks
    rows = [i for i, _ in kept]
    events = events.taking(rows)._replace(labels=[label for _, label in kept])
    return on_channels(events, [channels[i] for i in rows])


def _epoch(columns: _Columns) -> float | None:
    """Return the length of the rows that a column ``epoch`` counts one by one."""
    if "epoch" not in map(column_key, columns):
        return None
    numbers, onsets, durations = (_numbers(columns, key) for key in ("epoch", "onset", "duration"))
    rows = ~np.isnan(numbers)
    length = durations[rows].max(initial=0)
    adjoin = np.allclose(np.diff(onsets[rows]), length) and (durations[rows] == length).all()
    return float(length) if length > 0 and adjoin and (np.diff(numbers[rows]) == 1).all() else None
