"""The header and the data records of EDF, EDF+ and BDF files.

The specifications are at https://www.edfplus.info/specs/.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._nights.clock import DAY, MAX_SECONDS, Clock, parse_clock, real_date
from .._nights.sources import FileStamp
from .._tables.cells import decode
from .._tables.frames import PathLike, parse_number, regular_file
from .._utils.messages import warn
from ..exceptions import InputError, ReadingWarning

_BLOCK = 256  # bytes of the header's fixed part, and of each signal's
_CACHED_BYTES = 500_000  # read at a time, so that they stay in the processor's cache
_SAMPLE_BYTES = {b"0       ": 2, b"\xffBIOSEMI": 3}
_SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "filter": 80,
    "n_samples": 8,
}


class Signal(NamedTuple):
    """What the header says of one signal."""

    label: str
    unit: str
    ranges: tuple[str, ...]  # physical minimum and maximum, then digital, as written
    n_samples: int  # in each data record
    columns: tuple[int, int]  # the bytes that it takes in a data record

    @property
    def holds_annotations(self) -> bool:
        """Whether its bytes are text, and not samples."""
        return self.label.lower() in ("edf annotations", "bdf annotations")


@dataclass(frozen=True)
class Header:
    """The layout of a file."""

    file: FileStamp
    signals: tuple[Signal, ...]
    sample_bytes: int
    n_records: int  # the whole ones that are there
    record_duration: float
    has_pauses: bool
    clock: Clock | None

    def records(self, signal: Signal) -> Iterator[tuple[int, NDArray[np.uint8]]]:
        """Yield a signal's bytes, a row per record, in blocks with their first record's index."""
        # The file is not mapped to memory, where cutting it short would kill Python with SIGBUS.
        record_bytes, (start, stop) = self.signals[-1].columns[1], signal.columns
        buffer = np.empty((max(1, _CACHED_BYTES // record_bytes), record_bytes), np.uint8)
        per_block = len(buffer) * max(1, _CACHED_BYTES // (len(buffer) * max(1, stop - start)))
        self.file.check_unchanged()
        with self.file.path.open("rb") as stream:
            stream.seek(_BLOCK * (len(self.signals) + 1))
            for first in range(0, self.n_records, per_block):
                block = np.empty((min(per_block, self.n_records - first), stop - start), np.uint8)
                for row in range(0, len(block), len(buffer)):
                    rows = buffer[: len(block) - row]
                    if stream.readinto(rows.data) < rows.size:
                        raise ValueError("the file has changed while it was read: read it again.")
                    block[row : row + len(rows)] = rows[:, start:stop]
                self.file.check_unchanged()
                yield first, block


def is_edf(path: Path) -> bool:
    """Tell an EDF or BDF file by its name, or else by its first bytes."""
    with path.open("rb") as stream:
        head = stream.read(_BLOCK)
    return path.suffix.lower() in (".edf", ".bdf") or (
        head[:8] in _SAMPLE_BYTES and len(head) == _BLOCK and b"\n" not in head
    )


def read_signals(path: Path, encoding: str | None = None) -> tuple[bytes, tuple[Signal, ...]]:
    """Read the fixed part of a header, and what it says of each signal."""
    with path.open("rb") as stream:
        fixed = stream.read(_BLOCK)
        sample_bytes = _SAMPLE_BYTES.get(fixed[:8].replace(b"\0", b" "))
        if sample_bytes is None:
            raise InputError(
                "this is not an EDF or BDF file. Of BrainVision give the .vhdr, and of EEGLAB the "
                ".set.",
                advice="Open other formats with MNE, and pass them to Recording.from_mne.",
            )
        if len(fixed) < _BLOCK:
            raise ValueError("the file is cut short inside its header.")
        n_signals = _count(_text(fixed[252:256]), "number of signals", at_least=1)
        if _count(_text(fixed[184:192]), "size") != _BLOCK * (n_signals + 1):
            raise ValueError(f"the header's size does not fit its {n_signals} signals.")
        described = stream.read(_BLOCK * n_signals)
    if len(described) < _BLOCK * n_signals:
        raise ValueError("the file is cut short inside its header.")
    return fixed, _parse_signals(described, n_signals, sample_bytes, encoding)


def read_header(path: PathLike, encoding: str | None) -> Header:
    """Read and check a header. If it promises more than the file holds, warn of what is lost."""
    file = FileStamp.of(regular_file(path))
    fixed, signals = read_signals(file.path, encoding)
    duration = parse_number(_text(fixed[244:252]))
    only_text = all(signal.holds_annotations for signal in signals)
    if duration is None or duration < 0 or (duration == 0 and not only_text):
        raise ValueError(f"the header gives {_text(fixed[244:252])!r} as a record's duration.")
    claimed = _count(_text(fixed[236:244]), "number of records", at_least=-1)
    return Header(
        file,
        signals,
        sample_bytes=3 if fixed[0] == 0xFF else 2,
        n_records=_whole_records(file, signals, claimed, duration),
        record_duration=duration,
        has_pauses=fixed[193:197] == b"DF+D",
        clock=_start_clock(fixed),
    )


def _parse_signals(
    described: bytes, n_signals: int, sample_bytes: int, encoding: str | None
) -> tuple[Signal, ...]:
    fields, start = {}, 0
    for name, width in _SIGNAL_FIELDS.items():
        places = range(start, start + n_signals * width, width)
        fields[name] = [_text(described[place : place + width], encoding) for place in places]
        start = places.stop
    counts = [_count(text, "number of samples per record") for text in fields["n_samples"]]
    bounds = list(accumulate((count * sample_bytes for count in counts), initial=0))
    if bounds[-1] == 0:
        raise ValueError("the header says that the data records are empty.")
    limits = ("physical_min", "physical_max", "digital_min", "digital_max")
    return tuple(
        Signal(
            fields["label"][i],
            fields["unit"][i],
            tuple(fields[limit][i] for limit in limits),
            counts[i],
            (bounds[i], bounds[i + 1]),
        )
        for i in range(n_signals)
    )


def _whole_records(file: FileStamp, signals: tuple[Signal, ...], claimed: int, each: float) -> int:
    record_bytes = signals[-1].columns[1]
    held, spare = divmod(file.size - _BLOCK * (len(signals) + 1), record_bytes)
    # A count of -1 is what a recorder leaves when it is stopped before it can close the file.
    expected = claimed if claimed > 0 else held + bool(spare)
    if expected * each > MAX_SECONDS:
        raise ValueError(
            f"the header claims {expected:,} records of {each:g} s, but the limit is "
            f"{MAX_SECONDS / DAY:g} days."
        )
    if held == 0:
        raise ValueError(
            f"the file is cut short: it holds no whole data record of {record_bytes:,} bytes."
        )
    if held != expected:
        seconds = f"the last {abs(held - expected) * each:g} s"
        if held < expected:
            problem = f"it is truncated to {held} whole records of {expected}: {seconds} are lost."
        else:
            problem = f"it holds {held} records, but counts {expected}: {seconds} are left out."
        warn(problem, ReadingWarning, source=file.path)
    return min(held, expected)


def _start_clock(fixed: bytes) -> Clock | None:
    date, time = (re.findall(r"\d+", _text(fixed[at : at + 8]), re.ASCII) for at in (168, 176))
    clock = parse_clock(":".join(part.zfill(2) for part in time)) if len(time) == 3 else None
    if clock is None or clock.seconds >= DAY:
        return None
    if len(date) != 3 or fixed[88:].startswith(b"Startdate X"):
        return clock
    day, month, year = map(int, date)
    return clock._replace(date=real_date(year + (1900 if year >= 85 else 2000), month, day))


@lru_cache(maxsize=1024)  # labels repeat
def decode_field(field: bytes, encoding: str | None) -> str:
    """Decode text that should be ASCII or UTF-8, but is often Latin-1."""
    # EDF cannot hold UTF-16 or UTF-32, so such an `encoding` is meant for the scoring beside it.
    if encoding and "0".encode(encoding) == b"0":
        return field.decode(encoding, errors="replace")
    return decode(field, ["utf_8", "latin_1"])


def _text(field: bytes, encoding: str | None = None) -> str:
    return decode_field(field.split(b"\0")[0], encoding).strip()


def _count(text: str, what: str, at_least: int = 0) -> int:
    number = parse_number(text)
    if number is None or not number.is_integer() or not at_least <= number < 1e8:
        raise ValueError(f"the header gives {text!r} as its {what}.")
    return int(number)
