"""Zurich's ``.vis``: an offset in epochs, then the number and the symbol of each change of stage.

The numbers count from 1 after the offset. The file does not say how long an epoch is.
"""

import re

import numpy as np

from ..._tables.cells import MAX_ROWS, check_limit
from ...exceptions import InputError
from .events import Events
from .file import ScoringFile, fixed_codes

_CODES = {0: "W", 1: "S1", 2: "S2", 3: "S3", 4: "S4"}  # r and m are known as names
_OPENING = re.compile(r"\s*(\d{1,9})[ \t,;]*\n\s*(\d{1,9})[ \t,;]+\w")
_ROW = re.compile(r"\s*(\d{1,9})(?:[ \t,;]([^\s,;]*).*)?")


def recognises(file: ScoringFile) -> bool:
    opening = _OPENING.match(file.head)
    return bool(opening and (file.path.suffix.lower() == ".vis" or opening[2] == "1"))


def read_events(file: ScoringFile) -> Events:
    if file.path.suffix.lower() != ".vis":
        raise ValueError(
            "its first line is a lone number, above numbered epochs. If that is the offset of "
            "Zurich's format, end the file's name in .vis. Otherwise delete the line."
        )
    if (epoch := file.options.epoch) is None:
        problem = "Zurich's format does not state the length of its epochs, which is often 20 s."
        raise InputError(problem, advice="Give it as epoch.", argument="epoch")
    check_limit(file.text.count("\n"), MAX_ROWS, "rows")
    (_, offset), *lines = [x for x in enumerate(file.text.split("\n"), 1) if x[1].strip(" \t,;")]
    numbers: list[int] = []
    labels = []
    for line, text in lines:
        if not (row := _ROW.fullmatch(text)) or int(row[1]) <= max(numbers[-1:], default=0):
            raise ValueError(f"line {line} does not begin with the number of a later epoch.")
        numbers.append(int(row[1]))
        labels.append(row[2] or "?")
    onsets = epoch * (np.array(numbers) - 1.0 + int(offset.strip(" \t,;")))
    durations = np.diff(onsets, append=onsets[-1] + epoch)
    lookup = fixed_codes(_CODES, labels, file)
    events = Events(onsets, durations, labels, epoch=epoch, only_stages=True, lookup=lookup)
    return events.taking(np.array(labels) != "e")  # e only marks the end
