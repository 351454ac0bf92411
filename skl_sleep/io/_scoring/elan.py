"""Elan's ``.hyp``, which Visbrain also writes: four lines of header, then a code per time step."""

import re

from .codings import PRESETS, listed_codes
from .epochs import sampled_events
from .events import Events, parse_epoch
from .file import ScoringFile, fixed_codes

_CODES = PRESETS["rk"] | {-1: None, -2: None}
_STEP = re.compile(r"(?im)^\W{0,9}time_base\W{1,9}(\d[\d.,]*?)[^\w\n]*$")


def recognises(file: ScoringFile) -> bool:
    return bool(_STEP.search(file.head)) and "epoch_list" in file.head.lower()


def read_events(file: ScoringFile) -> Events:
    table = file.table_from(r'[ "]*-?\d+(?:[.,]0*)?[^\w\n]*$')
    labels = [row[0] for row in table.rows]
    count = re.search(r"(?i)epoch_nb\W+(\d{1,9})", file.head)
    # Visbrain rounds the count down, and the list up.
    if count and len(labels) < int(count[1]):
        raise ValueError(f"its header counts {count[1]} codes, but only {len(labels)} follow.")
    codes = listed_codes(labels, fixed_codes(_CODES, labels, file), table.lines)
    step = parse_epoch(_STEP.findall(file.head)[0]) or 1.0
    return sampled_events(codes, step, file.options.epoch)
