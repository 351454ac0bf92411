"""U-Sleep's text files: its web service's, and the ``.ids`` of onset, duration and stage."""

import re

from ..._nights.clock import parse_clock
from .codings import PRESETS
from .events import Events, agreed_epoch, parse_epoch
from .file import ScoringFile, fixed_codes
from .table import from_first_value, table_events

_CODES = PRESETS["aasm"] | {5: None}
_EPOCH = re.compile(r"(?im)^\W{0,9}epoch ?= ?(\d[\d.,]*) ?s\b")
_START = re.compile(r"(?im)^\W{0,9}start ?= ?(?:(\d{4}/\d\d/\d\d)[- ])?(\d\d?:\d\d:\d\d)")


def recognises(file: ScoringFile) -> bool:
    return file.path.suffix.lower() == ".ids" or bool(_EPOCH.search(file.head))


def read_events(file: ScoringFile) -> Events:
    stated, start = _EPOCH.search(file.head), _START.search(file.head)
    epoch = agreed_epoch(file.options.epoch, parse_epoch(stated[1] if stated else None))
    table = file.table_from(r"(?!.*=).*\w" if stated else "")
    # U-Sleep can be trained on other codes, so even a preset overrules these.
    overruling = ScoringFile(file.path, file.options._replace(preset=False))
    lookup = fixed_codes(_CODES, [row[-1] for row in table.rows], overruling)
    table = from_first_value(table, lookup)
    if not table.header and len(table.rows[0]) == 3:
        table = table._replace(header=["onset (s)", "duration", "stage"])
    events = table_events(table, file.options._replace(lookup=lookup, epoch=epoch))
    clock = parse_clock(" ".join(start.groups("")).strip()) if start else None
    # Only the web service writes the heading. An .ids file may hold a person's scoring.
    return events._replace(lookup=lookup, clock=events.clock or clock, model_labelled=bool(stated))
