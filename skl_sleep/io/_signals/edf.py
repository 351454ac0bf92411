"""The signals of an EDF or BDF file, read one channel at a time."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..._nights.channels import unique_labels
from ..._nights.clock import DAY, MAX_SECONDS, Clock
from ..._nights.sources import MAX_RATE, BrokenChannelError, SignalSource
from ..._tables.frames import PathLike, parse_number
from ..._utils.checks import check_memory
from ..._utils.messages import naming, warn
from ..._utils.types import Floats, Ints
from ...exceptions import InputError, ReadingWarning
from .._edf_header import Header, Signal, read_header
from .._scoring.edf import read_annotations
from .._scoring.events import Events
from .units import Units


def open_edf(
    path: PathLike, encoding: str | None, scale: float | None
) -> tuple["EdfSource", Events]:
    """Open a file's signals, and read its annotations in seconds from the first sample."""
    header = read_header(path, encoding)
    events, stamps = read_annotations(header, encoding)
    # The first sample may follow the header's start by part of a second. A file with pauses may
    # begin with one.
    zero = float(stamps[0]) if len(stamps) and 0 < stamps[0] < MAX_SECONDS else 0.0
    zero = 0.0 if header.has_pauses and zero >= 1 else zero
    clock = header.clock.plus(zero) if header.clock else None
    source = EdfSource(header, stamps - zero, clock, scale)
    return source, events._replace(onsets=events.onsets - zero, clock=clock)


class EdfSource(SignalSource):
    """The ordinary signals of a file. It keeps the header, and no samples or open file.

    `stamps` are the records' onsets from time 0, where the file has them, and `clock` is the time
    of day then.
    """

    def __init__(
        self, header: Header, stamps: Floats, clock: Clock | None, scale: float | None
    ) -> None:
        self._header = header
        self._signals = [signal for signal in header.signals if not signal.holds_annotations]
        if not self._signals:
            raise InputError("it holds annotations but no signals.", advice="Use read_hypnogram.")
        self.channels = unique_labels([signal.label for signal in self._signals])
        self.clock = clock
        self.sfreqs = tuple(
            round(signal.n_samples / header.record_duration, 9) for signal in self._signals
        )
        faults = [self._fault(index) for index in range(len(self._signals))]
        if all(faults):
            raise ValueError(f"no channel can be read: {faults[0]}")
        units = [signal.unit for signal in self._signals]
        self.units = Units(units, scale)
        self._stretches = _unbroken_stretches(header, stamps, max(self.sfreqs))
        first, stop, onset = self._stretches[-1]
        self.duration = round(onset + (stop - first) * header.record_duration, 9)

    @property
    def pauses(self) -> list[tuple[float, float]]:
        each = self._header.record_duration
        ends = [0.0, *(onset + (stop - first) * each for first, stop, onset in self._stretches)]
        return [(end, x[2]) for end, x in zip(ends, self._stretches, strict=False) if x[2] > end]

    def stated_unit(self, position: int) -> str:
        """Return the unit as it is written, by a signal's position among all those in the file."""
        return self._header.signals[position].unit if position < len(self._header.signals) else ""

    def unknown_unit(self, index: int) -> str | None:
        return self.units.unknown(index)

    def read(self, index: int, dtype: DTypeLike) -> Floats:
        signal, rate = self._signals[index], self.sfreqs[index]
        with naming(self._header.file.path):
            if fault := self._fault(index):
                raise BrokenChannelError(fault)
            gain, offset = _calibration(signal)
            gain *= self.units.microvolts_per_unit(index)
            places = [
                (first, stop, round(onset * rate) - first * signal.n_samples)
                for first, stop, onset in self._stretches
            ]
            n_samples = places[-1][2] + places[-1][1] * signal.n_samples
            check_memory(n_samples * np.dtype(dtype).itemsize, signal.label, "Split the file.")
            samples = np.empty(n_samples, dtype)
            if len(places) > 1 or places[0][2]:
                samples.fill(np.nan)
            for place, digital in self._pieces(signal, places):
                out = samples[place : place + digital.size].reshape(digital.shape)
                np.add(digital, offset, out=out, dtype=dtype, casting="unsafe")
                out *= gain
        return samples

    def _pieces(
        self, signal: Signal, places: list[tuple[int, int, int]]
    ) -> Iterator[tuple[int, Ints]]:
        """Yield unbroken runs of records as integers, after the index of their first sample."""
        for start, block in self._header.records(signal):
            for first, stop, shift in places:
                if (first := max(first, start)) < (stop := min(stop, start + len(block))):
                    rows = _integers(block[first - start : stop - start], self._header.sample_bytes)
                    yield shift + first * signal.n_samples, rows

    def _fault(self, index: int) -> str | None:
        signal, rate = self._signals[index], self.sfreqs[index]
        if not 0 < rate <= MAX_RATE:
            return f"{signal.label!r} has a rate of {rate:g} Hz; the limit is {MAX_RATE:g} Hz."
        if math.isnan(_calibration(signal)[0]):
            return (
                f"{signal.label!r} has no usable calibration: its physical range is "
                "{!r} to {!r}, and its digital range {!r} to {!r}.".format(*signal.ranges)
            )
        return None


def _calibration(signal: Signal) -> tuple[float, float]:
    """Return the gain and offset in ``gain * (digital + offset)``; NaN if there are none."""
    limits = [parse_number(text) for text in signal.ranges]
    low, high, digital_low, digital_high = (math.nan if x is None else x for x in limits)
    gain = (high - low) / (digital_high - digital_low) if digital_high != digital_low else math.nan
    if not (1e-20 < abs(gain) < 1e20 and abs(digital_low) < 1e8):
        return math.nan, math.nan
    return gain, low / gain - digital_low


def _integers(rows: NDArray[np.uint8], sample_bytes: int) -> Ints:
    if sample_bytes == 2:
        return rows.view("<i2")
    # Of three bytes, the lower two are unsigned and the highest carries the sign.
    parts = rows.view([("low", "<u2"), ("high", "i1")])
    integers = np.left_shift(parts["high"], 16, dtype=np.int32)
    integers |= parts["low"]
    return integers


def _unbroken_stretches(
    header: Header, stamps: Floats, rate: float
) -> list[tuple[int, int, float]]:
    """Split the records at pauses: each stretch's first record, its stop and its onset."""
    whole = [(0, header.n_records, 0.0)]
    lags = stamps - header.record_duration * np.arange(len(stamps))
    slack = max(0.5 / rate, 1e-3)
    valid = len(stamps) > 0 and stamps[0] >= 0 and (np.diff(lags) >= -slack).all()
    if not header.has_pauses:
        if not valid or lags[-1] <= max(header.record_duration, 1.0):
            return whole
        warn(
            f"it claims to be continuous, but its time stamps show {lags[-1]:g} s of pauses. "
            "The time stamps are followed.",
            ReadingWarning,
            source=header.file.path,
        )
    if not valid:
        raise ValueError(
            "the file has pauses (EDF+D), but its records' time stamps are missing or overlap."
        )
    if stamps[-1] > MAX_SECONDS:
        raise ValueError(
            f"a record begins at {stamps[-1]:g} s, past the limit of {MAX_SECONDS / DAY:g} days."
        )
    # Compare with the stretch's first record, so that many tiny pauses cannot add up to a drift.
    firsts = [0]
    for record, lag in enumerate(lags):
        if lag - lags[firsts[-1]] > slack:
            firsts.append(record)
    stops = [*firsts[1:], header.n_records]
    return [(first, stop, float(stamps[first])) for first, stop in zip(firsts, stops, strict=True)]
