"""The annotations of EDF+ and BDF+ files, among which may be stages."""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..._tables.cells import MAX_ROWS
from ..._utils.messages import warn
from ..._utils.types import Floats
from ...exceptions import ReadingWarning
from .._edf_header import Header, Signal, decode_field, is_edf, read_header
from .events import Events
from .file import ScoringFile

# A time-stamped annotation list: an onset, perhaps a duration, then texts that each end in 0x14.
_NUMBER = rb"\d{1,20}(?:[.,]\d{0,40})?"
_LIST = re.compile(rb"([+-]%b)(?:\x15(%b)?)?\x14(.*\x14)?" % (_NUMBER, _NUMBER), re.DOTALL)
_NOT_PADDING = re.compile(rb"[^\0]+")


def recognises(file: ScoringFile) -> bool:
    return is_edf(file.path)


def read_events(file: ScoringFile) -> Events:
    encoding = file.options.encoding
    return read_annotations(read_header(file.path, encoding), encoding)[0]


def read_annotations(header: Header, encoding: str | None) -> tuple[Events, Floats]:
    """Read the annotations, and each record's onset (NaN if it has none), from the file's start."""
    channels = [signal for signal in header.signals if signal.holds_annotations]
    stamps = np.full(header.n_records if channels else 0, np.nan)
    onsets: list[float] = []
    durations: list[float] = []
    labels: list[str] = []
    n_damaged = 0
    for signal in channels:
        own_stamps = stamps if signal is channels[0] else stamps.copy()  # only the first keeps time
        for record, position, text in _lists(header, signal, own_stamps):
            if (match := _LIST.fullmatch(text)) is None:
                n_damaged += bool(text.strip())
                continue
            onset, duration = _seconds(match[1]), _seconds(match[2] or b"nan")
            first, *texts = (match[3] or b"").split(b"\x14")
            if position == 0 and not first:
                own_stamps[record] = onset
            for label in filter(None, (first, *texts)):
                onsets.append(onset)
                durations.append(duration)
                labels.append(decode_field(label, encoding).strip())
            if len(labels) > MAX_ROWS:
                raise ValueError(f"there are more annotations than the limit of {MAX_ROWS:,}.")
    if n_damaged:
        warn(
            f"{n_damaged} damaged annotations are left out.",
            ReadingWarning,
            source=header.file.path,
        )
    return Events(np.array(onsets), np.array(durations), labels, header.clock), stamps


def _lists(header: Header, signal: Signal, stamps: Floats) -> Iterator[tuple[int, int, bytes]]:
    """Yield each annotation list, after its record's index and its position in the record.

    Most records hold nothing but their time stamp. Those go straight into `stamps`.
    """
    for first, block in header.records(signal):
        bare = stamps[first : first + len(block)] = _bare_stamps(block)
        for row in np.flatnonzero(np.isnan(bare) & block.any(axis=1)).tolist():
            for position, match in enumerate(_NOT_PADDING.finditer(block[row].tobytes())):
                yield first + row, position, match[0]


def _bare_stamps(block: NDArray[np.uint8]) -> Floats:
    """Read the records that are just a plus sign, a number and two 0x14; NaN for the others."""
    stamps = np.full(len(block), np.nan)
    if block.shape[1]:
        texts = block.view(f"S{block.shape[1]}")[:, 0]  # this drops the padding
        numbers = np.strings.rstrip(texts, b"\x14")
        bare = np.strings.str_len(texts) == np.strings.str_len(numbers) + 2
        digits = np.strings.replace(np.strings.replace(numbers, b".", b"", 1), b"+", b"", 1)
        bare &= np.strings.startswith(numbers, b"+") & np.strings.isdigit(digits)
        stamps[bare] = numbers[bare].astype(np.float64)
    return stamps


def _seconds(text: bytes) -> float:
    return float(text.replace(b",", b"."))
