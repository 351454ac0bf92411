"""The annotations of EDF+ and BDF+ files, and the time stamps of their records."""

import re
import warnings
from collections.abc import Iterator

import numpy as np

from .._tables import MAX_ROWS
from .._typing import Floats
from ._edf import Header, Signal, decode_field
from ._events import Events

# A time-stamped annotation list: an onset, perhaps a duration, then texts that each end in 0x14.
_NUMBER = rb"\d{1,20}(?:[.,]\d{0,40})?"
_LIST = re.compile(rb"([+-]%b)(?:\x15(%b)?)?\x14(.*\x14)?" % (_NUMBER, _NUMBER), re.DOTALL)
_NOT_PADDING = re.compile(rb"[^\0]+")


def read_annotations(header: Header) -> tuple[Events, Floats]:
    """Read the annotations, and each record's onset (NaN if it has none), from the file's start."""
    channels = [signal for signal in header.signals if signal.holds_annotations]
    stamps = np.full(header.n_records if channels else 0, np.nan)
    onsets: list[float] = []
    durations: list[float] = []
    labels: list[str] = []
    n_damaged = 0
    for signal in channels:
        for record, position, text in _lists(header, signal):
            if (match := _LIST.fullmatch(text)) is None:
                n_damaged += bool(text.strip())
                continue
            onset, duration = _seconds(match[1]), _seconds(match[2] or b"nan")
            first, *texts = (match[3] or b"").split(b"\x14")
            if signal is channels[0] and position == 0 and not first:
                stamps[record] = onset
            for label in filter(None, (first, *texts)):
                onsets.append(onset)
                durations.append(duration)
                labels.append(decode_field(label).strip())
            if len(labels) > MAX_ROWS:
                raise ValueError(f"there are more annotations than the limit of {MAX_ROWS:,}.")
    if n_damaged:
        warnings.warn(
            f"{header.file.path}: {n_damaged} damaged annotations are left out.", stacklevel=2
        )
    return Events(np.array(onsets), np.array(durations), labels, header.clock), stamps


def _lists(header: Header, signal: Signal) -> Iterator[tuple[int, int, bytes]]:
    """Yield each annotation list, after its record's index and its position in the record."""
    for first, block in header.records(signal):
        for record, row in enumerate(block, first):
            for position, match in enumerate(_NOT_PADDING.finditer(row.tobytes().rstrip(b"\0"))):
                yield record, position, match[0]


def _seconds(text: bytes) -> float:
    return float(text.replace(b",", b"."))
