"""One night: its signals, its scoring and whose it is."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._checks import check_number
from .._typing import Floats
from ..curves._names import night_name
from ._channels import find_channel
from ._hypnogram import Hypnogram
from ._marks import check_marks
from ._sources import ArraySource, SignalSource

_DETAILS = ("hypnogram", "spindles", "artefacts", "lights_off", "lights_on", "subject", "visit")


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Recording:
    """One night: signals, a hypnogram or both. Immutable."""

    hypnogram: Hypnogram | None
    lights_off: float | None
    lights_on: float | None
    subject: object
    visit: object
    _source: SignalSource | None
    _spindles: Floats | None
    _artefacts: Floats | None
    _stem: str | None = None  # of the file that the night was read from
    _run: int | None = None  # its number among the subject's nights, if it has no visit

    def __init__(
        self,
        signals: ArrayLike | SignalSource | None = None,
        sfreq: float | None = None,
        channels: Sequence[str] | None = None,
        hypnogram: Hypnogram | None = None,
        spindles: ArrayLike | None = None,
        artefacts: ArrayLike | None = None,
        lights_off: float | None = None,
        lights_on: float | None = None,
        subject: object = None,
        visit: object = None,
    ) -> None:
        if signals is None and hypnogram is None:
            raise ValueError("A Recording needs signals, a hypnogram or both.")
        if signals is not None and not isinstance(signals, SignalSource):
            signals = ArraySource(signals, sfreq, channels)
        if hypnogram is not None and not isinstance(hypnogram, Hypnogram):
            hypnogram = Hypnogram(hypnogram)
        vars(self).update(
            _source=signals,
            hypnogram=hypnogram,
            _spindles=check_marks("spindles", spindles),
            _artefacts=check_marks("artefacts", artefacts),
            lights_off=None if lights_off is None else check_number("lights_off", lights_off),
            lights_on=None if lights_on is None else check_number("lights_on", lights_on),
            subject=subject,
            visit=visit,
        )

    @property
    def channels(self) -> tuple[str, ...] | None:
        """The names of the signals; None if there are none."""
        return None if self._source is None else self._source.channels

    @property
    def sfreq(self) -> float | tuple[float, ...] | None:
        """The sampling rate in Hz, or one per channel where they differ."""
        if self._source is None:
            return None
        rates = self._source.sfreqs
        return rates[0] if len(set(rates)) == 1 else rates

    @property
    def signals(self) -> Floats | tuple[Floats, ...] | None:
        """All channels in µV, read anew: (channels, samples), or a tuple where rates differ."""
        if self._source is None:
            return None
        rows = tuple(self._source.read(i, np.float64) for i in range(len(self._source.channels)))
        return rows if isinstance(self.sfreq, tuple) else _read_only(np.stack(rows))

    @property
    def spindles(self) -> Floats | None:
        """Rows of (onset, duration) in seconds, and the class if it was given."""
        return _read_only(self._spindles)

    @property
    def artefacts(self) -> Floats | None:
        """Rows of (onset, duration) in seconds."""
        return _read_only(self._artefacts)

    @property
    def duration(self) -> float:
        """Length in seconds: of the signals or, without them, up to the hypnogram's end."""
        if self._source is not None:
            return self._source.duration
        return self.hypnogram.start + self.hypnogram.duration  # type: ignore[union-attr]

    def read_channel(
        self, name: str | int | Sequence[str], *, dtype: DTypeLike = np.float64
    ) -> tuple[Floats, float]:
        """Read one channel, and return its samples in µV and its rate in Hz."""
        if self._source is None:
            raise ValueError(f"{self._label} has a hypnogram but no signals.")
        source = self._source
        first, *reference = self._find(name)
        samples = source.read(first, dtype)
        for second in reference:
            if source.sfreqs[second] != source.sfreqs[first]:
                raise ValueError(f"{self._label}: the two sides of {name!r} differ in rate.")
            samples = samples - source.read(second, dtype)
        return samples, source.sfreqs[first]

    def replace(self, **changes: Any) -> "Recording":
        """Make a copy with some arguments changed. The signals are shared, not read."""
        arguments = {name: getattr(self, name) for name in _DETAILS}
        night = Recording(**{"signals": self._source} | arguments | changes)
        vars(night).update(_stem=self._stem, _run=None if "subject" in changes else self._run)
        return night

    def _find(self, name: str | int | Sequence[str]) -> tuple[int, ...]:
        if isinstance(name, int):
            return (name,)
        for fallback in [name] if isinstance(name, str) else name:
            try:
                if found := find_channel(fallback, self.channels or ()):
                    return found
            except ValueError as error:
                raise ValueError(f"{self._label}: {error}") from None
        raise ValueError(
            f"{self._label} has no channel {name!r}: its channels are {list(self.channels or ())}."
        )

    @property
    def _label(self) -> str:
        if self.subject is not None:
            return night_name(self.subject, self.visit, self._run or 1)
        return self._stem or "The recording"

    def __repr__(self) -> str:
        return f"<Recording {self._label}: {self.duration / 3600:.1f} h>"


def _read_only(array: Floats | None) -> Floats | None:
    if array is not None:
        array = array.view()
        array.flags.writeable = False
    return array
