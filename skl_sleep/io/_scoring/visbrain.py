"""Visbrain's two formats: a stage and the time of its end; or codes, with a description beside."""

import re
from itertools import pairwise, takewhile
from pathlib import Path

from ..._tables.cells import file_text
from ..._tables.frames import MAX_TITLE_ROWS, Table, parse_number, read_bytes
from ..._utils.messages import naming, warn
from ...exceptions import ReadingWarning
from .._tables.layout import from_first_value
from .._tables.stages import table_events
from . import table as general
from .codes import explained_codes
from .codings import OTHER, Lookup, label_key, listed_codes, name_code
from .epochs import sampled_events
from .events import Events, parse_epoch
from .file import ScoringFile

_NAMES = {"wake", "n1", "n2", "n3", "rem", "art"}
_DESCRIPTION = "_description.txt"


def recognises(file: ScoringFile) -> bool:
    return not file.is_xml and (
        _has_heading(file) or _description(file) is not None or _may_give_ends(file.table)
    )


def is_description(path: Path) -> bool:
    """Tell the file that explains the codes of a hypnogram beside it."""
    stem = path.name.removesuffix(_DESCRIPTION)
    named = stem != path.name
    return named and any(path.with_name(stem + suffix).is_file() for suffix in (".txt", ".csv"))


def read_events(file: ScoringFile) -> Events:
    if _has_heading(file):
        return _by_ends(file)
    if description := _description(file):
        return _by_description(file, description)
    stages = [row[0].lower() for row in _below_title(file.table)]
    # Visbrain has its own names, writes no header, and lists only the changes.
    is_like_visbrain = not file.table.header and set(stages) <= _NAMES and stages[0] == "wake"
    as_ends = is_like_visbrain and all(a != b for a, b in pairwise(stages))
    events = _by_ends(file) if as_ends else general.read_events(file)
    warn(
        f"{file.path}: its times do not begin at 0, and may be the stages' onsets or their ends. "
        f"They are read as {'ends' if as_ends else 'onsets'}. To settle it, put the header "
        "'stage, onset' above onsets, or a line '*Duration_sec' above ends, as Visbrain does.",
        ReadingWarning,
    )
    return events._replace(heading=None)


def _has_heading(file: ScoringFile) -> bool:
    title, header, rows, *_ = file.table
    texts = (*title, *header, *(row[0] for row in rows[:MAX_TITLE_ROWS]))
    return any(text.lower().startswith("*duration_sec") for text in texts)


def _may_give_ends(table: Table) -> bool:
    """Tell rows of a stage and a time that never is 0, under no header that says which time."""
    if [name.lower() for name in table.header] not in ([], ["stage", "time"]):
        return False
    rows = _below_title(table)
    if any(len(row) < 2 or any(row[2:]) or name_code(row[0]) == OTHER for row in rows):
        return False
    times = [0.0, *(parse_number(row[1]) or 0.0 for row in rows)]
    steps = [later - earlier for earlier, later in pairwise(times)]
    # Durations may happen to ascend too, and the numbers of epochs step by 1.
    return len(steps) > 1 and min(steps) > 1


def _below_title(table: Table) -> list[list[str]]:
    title = takewhile(lambda row: name_code(row[0]) == OTHER, table.rows[:MAX_TITLE_ROWS])
    return table.rows[len(list(title)) :]


def _by_ends(file: ScoringFile) -> Events:
    numbered = zip(file.table.lines, file.table.rows, strict=True)
    kept = {line: row for line, row in numbered if any(row[1:]) and not row[0].startswith("*")}
    spans = pairwise(["0", *(row[1] for row in kept.values())])
    rows = [[row[0], *span] for row, span in zip(kept.values(), spans, strict=True)]
    return table_events(Table([], ["stage", "onset", "end"], rows, list(kept)), file.options)


def _description(file: ScoringFile) -> dict[str, str] | None:
    """Read the side file's names and values; None if there is none, or it is someone's notes."""
    path = file.path.with_name(file.path.stem + _DESCRIPTION)
    if not path.is_file():
        return None
    with naming(path.name):
        text = file_text(read_bytes(path), file.options.encoding)
    pairs = re.findall(r'(?m)^[ "]*(\w+)[ \t",;]+(-?\d+(?:[.,]\d+)?)[^\w\n]*$', text)
    values = {name.lower(): value for name, value in pairs}
    return values if "time" in values else None


def _by_description(file: ScoringFile, values: dict[str, str]) -> Events:
    step = parse_epoch(values.pop("time")) or 1.0
    names = {value: "?" if name == "nde" else name for name, value in values.items()}
    own: Lookup = {label_key(x): name_code(name) for x, name in names.items()}
    own = {key: code for key, code in own.items() if code != OTHER}
    table = from_first_value(file.table, own)
    if any(any(row[1:]) for row in table.rows):
        raise ValueError(f"with a file {_DESCRIPTION} beside it, it must hold a code per line.")
    labels = [row[0] for row in table.rows]
    lookup = explained_codes(own, labels, file.options, file.path.stem + _DESCRIPTION)
    return sampled_events(listed_codes(labels, lookup, table.lines), step, file.options.epoch)
