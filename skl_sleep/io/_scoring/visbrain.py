"""Visbrain's two formats: a stage and the time of its end; or codes, with a description beside."""

import re
from itertools import pairwise
from pathlib import Path

from ..._stages import OTHER, name_code
from ..._tables.cells import file_text
from ..._tables.frames import MAX_TITLE_ROWS, Table, parse_number, read_bytes
from ..._utils.messages import naming
from .codings import Lookup, label_key, listed_codes
from .epochs import sampled_events
from .events import Events, parse_epoch
from .file import ScoringFile, explained_codes
from .table import from_first_value, table_events

_DESCRIPTION = "_description.txt"


def recognises(file: ScoringFile) -> bool:
    return not file.is_xml and (_has_heading(file) or _description(file) is not None)


def is_description(path: Path) -> bool:
    """Tell the file that explains the codes of a hypnogram beside it."""
    stem = path.name.removesuffix(_DESCRIPTION)
    named = stem != path.name
    return named and any(path.with_name(stem + suffix).is_file() for suffix in (".txt", ".csv"))


def read_events(file: ScoringFile) -> Events:
    description = None if _has_heading(file) else _description(file)
    return _by_description(file, description) if description else _by_ends(file)


def _has_heading(file: ScoringFile) -> bool:
    """Tell the lines such as ``*Duration_sec`` or ``*Scorer``, above stages and their ends."""
    title, header, rows, *_ = file.table
    texts = (*title, *header[:1], *(row[0] for row in rows[:MAX_TITLE_ROWS]))
    if any(text.lower().startswith("*duration_sec") for text in texts):
        return True
    if not any(re.match(r"\*\w", text) for text in texts) or (header and header[0][:1] != "*"):
        return False
    stage, end, *others = *next((row for row in rows if row[0][:1] != "*"), [""]), ""
    return name_code(stage) != OTHER and (parse_number(end) or 0) > 0 and not any(others)


def _by_ends(file: ScoringFile) -> Events:
    numbered = zip(file.table.lines, file.table.rows, strict=True)
    kept = {line: row for line, row in numbered if any(row[1:]) and not row[0].startswith("*")}
    spans = pairwise(["0", *(row[1] for row in kept.values())])
    rows = [[row[0], *span] for row, span in zip(kept.values(), spans, strict=True)]
    return table_events(Table([], ["stage", "onset (s)", "end"], rows, list(kept)), file.options)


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
