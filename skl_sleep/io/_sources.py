"""Where a recording's signals come from."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._checks import check_number
from .._typing import Floats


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
    """

    channels: tuple[str, ...]
    sfreqs: tuple[float, ...]
    duration: float

    @abstractmethod
    def read(self, index: int, dtype: DTypeLike) -> Floats:
        """Return the whole of one channel in µV, with NaN in pauses. It may be read-only."""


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


def _as_rows(signals: ArrayLike) -> Floats:
    given = np.atleast_2d(signals)
    if given.dtype.kind not in "fiu" or given.ndim != 2 or given.size == 0 or np.ndim(signals) == 0:
        raise ValueError(
            "signals must be real numbers of shape (channels, samples), or one channel; got "
            f"{given.dtype} of shape {np.shape(signals)}. To open a file, use read_recording."
        )
    if given.shape[0] > given.shape[1]:
        raise ValueError(
            f"signals must have the shape (channels, samples), got {given.shape}: transpose them."
        )
    rows = np.array(given, dtype=np.float32 if given.dtype == np.float32 else np.float64, order="C")
    if np.ma.is_masked(signals):
        rows[np.atleast_2d(np.ma.getmaskarray(signals))] = np.nan
    return rows


def _name_channels(channels: Sequence[str] | None, n_channels: int) -> tuple[str, ...]:
    if channels is None:
        return ("EEG",) if n_channels == 1 else tuple(f"EEG {n + 1}" for n in range(n_channels))
    names = (channels,) if isinstance(channels, str) else tuple(channels)
    if len(names) != n_channels or not all(isinstance(name, str) for name in names):
        raise ValueError(f"channels must name each of the {n_channels} signals, got {channels!r}.")
    return tuple(map(str, names))
