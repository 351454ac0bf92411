"""Where a recording's signals come from."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._utils.checks import check_number
from .._utils.messages import first_few
from .._utils.types import Floats
from ..exceptions import InputError
from .channels import difference_name, unique_labels
from .clock import Clock

MAX_RATE = 100_000.0


class BrokenChannelError(InputError):
    """One channel cannot be read, though the others may be."""


class FileStamp(NamedTuple):
    """A file as it was when it was opened."""

    path: Path
    size: int
    modified: int

    @classmethod
    def of(cls, path: Path) -> "FileStamp":
        """Take note of a file's present state."""
        status = path.stat()
        # Through text, so that its hash does not depend on how the path was put together.
        return cls(Path(str(path.absolute())), status.st_size, status.st_mtime_ns)

    def check_unchanged(self) -> None:
        """Refuse to go on with a file that is no longer the one that was opened."""
        if self != FileStamp.of(self.path):
            raise ValueError("the file has changed since it was opened: read it again.")


class SignalSource(ABC):
    """Signals that are fetched one channel at a time, when asked for.

    Pass one to ``Recording(signals=...)``. It pickles small, keeps no samples between reads, and
    gives the same samples every time.

    Attributes
    ----------
    channels : tuple of str
    sfreqs : tuple of float
        Each channel's rate, in Hz.
    duration : float
        In seconds, pauses included.
    clock : Clock or None
        When the first sample was taken.
    bad : tuple of int
        The positions of the channels that are marked as bad.
    marks : tuple of (int, float, float)
        The artefacts that are marked on single channels, as position, onset and duration.
    """

    channels: tuple[str, ...]
    sfreqs: tuple[float, ...]
    duration: float
    clock: Clock | None = None
    bad: tuple[int, ...] = ()
    marks: tuple[tuple[int, float, float], ...] = ()

    @property
    def pauses(self) -> list[tuple[float, float]]:
        """The start and the end of each stretch in which the recorder stood still, in seconds."""
        return []

    def unknown_unit(self, index: int) -> str | None:
        """Return the unit of a channel that could not be turned into µV, and otherwise None."""
        return None

    @abstractmethod
    def read(self, index: int, dtype: DTypeLike) -> Floats:
        """Return the whole of one channel in µV, with NaN in pauses. It may be read-only."""


class Selection(SignalSource):
    """Some channels of another source, or differences between two of them."""

    def __init__(self, source: SignalSource, picks: list[tuple[int, ...]]) -> None:
        labels = [[source.channels[index] for index in pick] for pick in picks]
        self.channels = tuple(difference_name(*x) if len(x) == 2 else x[0] for x in labels)
        for name, pick in zip(self.channels, picks, strict=True):
            if len(rates := {source.sfreqs[index] for index in pick}) > 1:
                raise ValueError(f"the two sides of {name!r} differ in rate: {sorted(rates)} Hz.")
        self._source, self.picks = source, picks
        self.sfreqs = tuple(source.sfreqs[pick[0]] for pick in self.picks)
        self.duration, self.clock = source.duration, source.clock
        self.bad = tuple(i for i, pick in enumerate(picks) if set(pick) & set(source.bad))
        self.marks = tuple(
            (i, onset, duration)
            for i, pick in enumerate(picks)
            for index, onset, duration in source.marks
            if index in pick
        )

    @property
    def pauses(self) -> list[tuple[float, float]]:
        return self._source.pauses

    def unknown_unit(self, index: int) -> str | None:
        units = map(self._source.unknown_unit, self.picks[index])
        return next((unit for unit in units if unit is not None), None)

    def read(self, index: int, dtype: DTypeLike) -> Floats:
        first, *reference = (self._source.read(i, dtype) for i in self.picks[index])
        return first - reference[0] if reference else first


class ArraySource(SignalSource):
    """Signals that the user holds in memory, copied so that they cannot change."""

    def __init__(self, signals: ArrayLike, sfreq: object, channels: Sequence[str] | None) -> None:
        rate = check_number("sfreq", sfreq, above=0)
        self._samples = _as_rows(signals)
        n_channels, n_samples = self._samples.shape
        self.channels = _name_channels(channels, n_channels)
        self.sfreqs = (rate,) * n_channels
        self.duration = n_samples / rate

    def read(self, index: int, dtype: DTypeLike) -> Floats:
        samples = self._samples[index].astype(dtype, copy=False)
        samples.flags.writeable = False
        return samples


def describe_pauses(pauses: list[tuple[float, float]]) -> str:
    """Name pauses in a message."""
    spans = first_few([f"from {start:g} to {stop:g} s" for start, stop in pauses])
    return f"pauses {spans}" if len(pauses) > 1 else f"a pause {spans}"


def _as_rows(signals: ArrayLike) -> Floats:
    try:
        given = np.atleast_2d(signals)
    except ValueError:
        raise ValueError("signals must have the same number of samples in each channel.") from None
    if given.dtype.kind not in "fiu" or given.ndim != 2 or given.size == 0 or np.ndim(signals) == 0:
        raise ValueError(
            "signals must be real numbers of shape (channels, samples), or one channel; got "
            f"{given.dtype} of shape {np.shape(signals)}. To open a file, use read_recording."
        )
    if given.shape[0] > given.shape[1]:
        raise ValueError(
            f"signals must have the shape (channels, samples), got {given.shape}: transpose them."
        )
    dtype = np.float32 if given.dtype == np.float32 else np.float64
    rows: Floats = np.array(given, dtype=dtype, order="C")
    if isinstance(signals, np.ma.MaskedArray):
        rows[np.atleast_2d(np.ma.getmaskarray(signals))] = np.nan
    return rows


def _name_channels(channels: Sequence[str] | None, n_channels: int) -> tuple[str, ...]:
    if channels is None:
        return ("EEG",) if n_channels == 1 else tuple(f"EEG {n + 1}" for n in range(n_channels))
    names = (channels,) if isinstance(channels, str) else tuple(channels)
    if len(names) != n_channels or not all(isinstance(name, str) for name in names):
        raise ValueError(f"channels must name each of the {n_channels} signals, got {channels!r}.")
    return unique_labels(list(map(str, names)))
