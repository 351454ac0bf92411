"""One night: its signals, its scoring and whose it is."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from itertools import chain
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, DTypeLike

from .._labels.names import night_name
from .._stages import MODEL_LABELLED
from .._tables.cells import cell_text
from .._utils.messages import first_few, naming, warn
from .._utils.types import Floats
from ..exceptions import DataQualityWarning, InputError, ReadingWarning
from .alignment import align, complete_lights, place_lights
from .channels import find_channel, pick_channel
from .hypnogram import Hypnogram, Lights, Marks
from .sources import MAX_RATE, ArraySource, BrokenChannelError, Selection, SignalSource

Channel: TypeAlias = str | int | Sequence[str]
Artefacts: TypeAlias = ArrayLike | Literal["marked"] | None

_DETAILS = ("hypnogram", "spindles", "artefacts", "lights_off", "lights_on", "subject", "visit")
SPINDLE_CLASSES = (1, 2, 3)


class FileFacts(NamedTuple):
    """What a reader knows of a night, besides the arguments of `Recording`."""

    stem: str | None = None
    run: int | None = None
    lights: Lights = (None, None)  # as marked in its files
    artefacts: Marks = ()  # marked in its files; the argument `artefacts` overrules them


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Recording:
    """One night: signals, a hypnogram or both. Immutable.

    Times are in seconds from the first sample. Arguments are readable as attributes.

    Parameters
    ----------
    signals : array-like of shape (n_channels, n_samples) or (n_samples,), optional
        In µV, with NaN where nothing was observed. They are copied. To leave them on disk, see
        :func:`read_recording` and :meth:`from_mne`.
    sfreq : float, optional
        Their sampling rate, in Hz.
    channels : str or sequence of str, optional
        Their names.
    hypnogram : Hypnogram, optional
        Or anything that :func:`read_hypnogram` reads without options. Signal outside it is
        unscored.
    spindles : array-like of shape (n_spindles, 2) or DataFrame, optional
        Rows of (onset, duration). A third column may give the class, 1 to 3, which is otherwise 3.
    artefacts : array-like of shape (n_artefacts, 2) or DataFrame, optional
        Rows of (onset, duration). A data frame needs columns of those names. They take the place of
        the features' artefact detector. By default, the bad stretches that the night's files mark,
        which leave the detector on.
    lights_off, lights_on : float, str or datetime.time, optional
        Where the night begins and ends, in seconds. A clock time such as ``"23:05"`` is turned
        into seconds, if the signals' or the hypnogram's file gave a start time. By default, the
        marks in those files.
    subject, visit : str or int, optional
        Whose night it is, and which. Leave `visit` out if the order of the nights is unknown.

    Examples
    --------
    >>> night = Recording(np.zeros((2, 6000)), 100, ["C3", "A2"], ["W", "N1"], subject="07")
    >>> night
    <Recording sub-07_run-1: 60 s, 2 channels, scored>
    >>> samples, sfreq = night.read_channel("C3-M2")
    >>> samples.shape, night.replace(lights_off=30).lights_off
    ((6000,), 30.0)
    """

    hypnogram: Hypnogram | None
    lights_off: float | None
    lights_on: float | None
    subject: Any
    visit: Any
    # Pickles hold the fields under these names. Properties give them to the other packages.
    _source: SignalSource | None
    _spindles: Floats | None
    _artefacts: Floats | None
    _stem: str | None = None
    _run: int | None = None
    _artefacts_from_file: bool = False

    def __init__(
        self,
        signals: ArrayLike | SignalSource | None = None,
        sfreq: float | None = None,
        channels: Sequence[str] | None = None,
        hypnogram: object = None,
        spindles: ArrayLike | None = None,
        artefacts: ArrayLike | None = None,
        lights_off: object = None,
        lights_on: object = None,
        subject: object = None,
        visit: object = None,
    ) -> None:
        source = _as_source(signals, sfreq, channels)
        marked_lights: Lights = (None, None)
        bad_spans: Marks = ()
        if hypnogram is not None:
            if not isinstance(hypnogram, Hypnogram):
                from ..io._signals.read import read_for_signals

                hypnogram = read_for_signals(hypnogram, source)
            hypnogram, marked_lights, bad_spans = align(hypnogram, source)
            clock = hypnogram.clock
        elif source is not None:
            clock = source.clock
        else:
            raise ValueError("A Recording needs signals, a hypnogram or both.")
        off, on = place_lights(lights_off, lights_on, clock, _duration(source, hypnogram))
        vars(self).update(
            hypnogram=hypnogram,
            lights_off=off,
            lights_on=on,
            subject=_check_label("subject", subject),
            visit=_check_label("visit", visit),
            _source=source,
            _spindles=check_marks("spindles", spindles),
            _artefacts=check_marks("artefacts", artefacts),
            _artefacts_from_file=artefacts is None,
            _stem=None,
            _run=None,
        )
        self._add_marks(marked_lights, bad_spans if artefacts is None else ())

    def _add_marks(self, lights: Lights, bad_spans: Marks) -> None:
        """Add what a file marks to a night that is being made. Lights that it has already stay."""
        off, on = complete_lights((self.lights_off, self.lights_on), lights, self.duration)
        vars(self).update(lights_off=off, lights_on=on)
        if bad_spans:
            spans = sorted({*_as_marks(self._artefacts), *bad_spans})
            vars(self).update(_artefacts=check_marks("artefacts", spans))

    @staticmethod
    def from_mne(
        raw: Any,
        *,
        scale: float | None = None,
        hypnogram: object = None,
        coding: str | Mapping[Any, str | None] | None = None,
        epoch: float | None = None,
        column: str | int | None = None,
        encoding: str | None = None,
        timezone: str | None = None,
        channels: str | int | Sequence[Channel] | None = None,
        spindles: ArrayLike | None = None,
        artefacts: Artefacts = "marked",
        lights_off: object = None,
        lights_on: object = None,
        subject: object = None,
        visit: object = None,
    ) -> "Recording":
        """Take a night from MNE, and so from any format that it opens.

        Stages and the marks of the lights among the annotations are read, and annotations that
        begin with ``bad`` or are named ``Artifact`` become artefacts, of the channels that they
        name or else of all. The channels in ``info["bads"]`` are marked as bad.
        Unless `raw` is preloaded, signals stay on disk. An EDF+ file with pauses is refused, since
        MNE closes them.

        Parameters
        ----------
        raw : mne.io.Raw
            It is copied. Time 0 is its first sample, also after cropping.
        scale : float, optional
            µV per unit, for the channels whose unit MNE does not know.
        hypnogram, coding, epoch, column, encoding, timezone : optional
            The scoring and how to read it, as for :func:`read_recording`.
        channels, spindles, artefacts, lights_off, lights_on, subject, visit : optional
            As for :func:`read_recording`.

        Returns
        -------
        night : Recording
        """
        from ..io._scoring.events import check_options
        from ..io._signals.read import read_raw

        options = check_options(coding, epoch, column, encoding, timezone)
        details = given_details(
            channels, spindles, artefacts, lights_off, lights_on, subject, visit
        )
        return read_raw(raw, scale, hypnogram, options, details)

    @property
    def name(self) -> str:
        """The night's name, such as ``sub-07_ses-2``; without a subject, that of its file."""
        if self.subject is not None:
            return night_name(self.subject, self.visit, self._run or 1)
        return self._stem or "night"

    @property
    def file_stem(self) -> str | None:
        """The name of the file that the night was read from, without its suffix; or None."""
        return self._stem

    @property
    def run(self) -> int | None:
        """The number that :func:`read_cohort` gave a night with a subject but no visit; or None."""
        return self._run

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
        """All channels in µV: (n_channels, n_samples), or a tuple of them where rates differ.

        They are read anew each time. A broken channel is NaN, with a warning.
        """
        if self._source is None:
            return None
        self._warn_of_faults(self._source)
        rows = (_read_or_blank(self._source, i) for i in range(len(self._source.channels)))
        if isinstance(self.sfreq, tuple):
            return tuple(rows)
        first = next(rows)
        signals = np.empty((len(self._source.channels), len(first)))
        for i, row in enumerate(chain([first], rows)):
            signals[i] = row
        return _read_only(signals)

    @property
    def spindles(self) -> Floats | None:
        """Rows of (onset, duration) in seconds, and the class if it was given."""
        return _read_only(self._spindles)

    @property
    def artefacts(self) -> Floats | None:
        """Rows of (onset, duration) in seconds, for all channels."""
        return _read_only(self._artefacts)

    @property
    def artefacts_from_file(self) -> bool:
        """Whether `artefacts` are only what the night's files mark, so that detection stays on."""
        return self._artefacts_from_file

    @property
    def duration(self) -> float:
        """Length in seconds: of the signals or, without them, up to the hypnogram's end."""
        return _duration(self._source, self.hypnogram)

    def read_channel(
        self, name: Channel, *, dtype: DTypeLike = np.float64, warn_if_bad: bool = True
    ) -> tuple[Floats, float]:
        """Read one channel, at its own rate.

        Parameters
        ----------
        name : str, int or tuple of str
            A name, a position, or names to try until one is there and is not broken. A channel that
            is marked as bad is tried last.
            ``C3`` finds ``EEG C3-A2`` or ``c3:m2``.
            ``C3-A2`` is the difference of the two electrodes, if they are stored apart.
        dtype : {numpy.float64, numpy.float32}, default=numpy.float64
        warn_if_bad : bool, default=True
            Whether a channel that is marked as bad, or whose unit is unknown, gives a warning.

        Returns
        -------
        samples : ndarray of shape (n_samples,)
            In µV, with NaN in pauses. It may be read-only.
        sfreq : float
            In Hz.
        """
        names = sorted(name, key=self.is_bad) if isinstance(name, tuple | list) else name
        with naming(self.name):
            if self._source is None:
                raise ValueError("there is a hypnogram, but there are no signals.")
            if np.dtype(dtype).kind != "f":
                raise ValueError(f"dtype must be a floating-point type, got {dtype!r}.")
            channel = select_channels(self._source, [names])
        try:
            samples = channel.read(0, dtype)
        except BrokenChannelError:
            fallbacks = names[1:] if isinstance(names, list) else []
            if not any(find_channel(fallback, self._source.channels) for fallback in fallbacks):
                raise
            return self.read_channel(fallbacks, dtype=dtype, warn_if_bad=warn_if_bad)
        if warn_if_bad:
            self._warn_of_faults(channel)
        return samples, channel.sfreqs[0]

    def is_bad(self, name: str) -> bool:
        """Tell whether the night's files mark a channel as bad.

        Parameters
        ----------
        name : str
            As for :meth:`read_channel`. A difference is bad if either of its electrodes is.

        Returns
        -------
        is_bad : bool
            False also for a channel that is not there.
        """
        if not (self._source and self._source.bad and isinstance(name, str)):
            return False
        return bool(set(find_channel(name, self._source.channels)) & set(self._source.bad))

    def artefacts_in(self, name: str) -> Floats:
        """List the marked artefacts of one channel: `artefacts`, and those marked on it alone.

        Parameters
        ----------
        name : str
            As for :meth:`read_channel`. A difference has the marks of both its electrodes.

        Returns
        -------
        artefacts : ndarray of shape (n_artefacts, 2)
            Rows of (onset, duration) in seconds.
        """
        own = select_channels(self._source, name).marks if self._source else ()
        marks = {*_as_marks(self._artefacts), *(mark[1:] for mark in own)}
        return np.array(sorted(marks), dtype=np.float64).reshape(-1, 2)

    def _warn_of_faults(self, source: SignalSource) -> None:
        if units := unknown_units(source):
            warn(
                f"{_in_words(units)}, so its values are used as they are.",
                ReadingWarning,
                source=self.name,
                advice="Give the reader scale, in µV per unit.",
                argument="scale",
            )
        if bad := [repr(source.channels[index]) for index in source.bad]:
            problem = f"{first_few(bad)} is read, though marked as bad."
            warn(problem, DataQualityWarning, source=self.name)

    def replace(self, **changes: Any) -> "Recording":
        """Make a copy with some arguments changed. The signals are shared, and are not read.

        Parameters
        ----------
        **changes
            Any of the arguments of :class:`Recording`. Without new `signals`, `channels` picks
            among the present ones.

        Returns
        -------
        night : Recording
        """
        return changed_recording(self, changes, None if "subject" in changes else self._run)

    def __repr__(self) -> str:
        length = f"{self.duration / 3600:.1f} h" if self.duration > 600 else f"{self.duration:g} s"
        n = len(self.channels or ())
        scored = "unscored"
        if self.hypnogram is not None:
            scored = MODEL_LABELLED if self.hypnogram.model_labelled else "scored"
        return f"<Recording {self.name}: {length}, {n} channel{'s' * (n != 1)}, {scored}>"


def make_recording(known: FileFacts, /, **arguments: Any) -> Recording:
    """Make a night from the arguments of `Recording`, and what its reader knows."""
    night = Recording(**arguments)
    night._add_marks(known.lights, () if "artefacts" in arguments else known.artefacts)
    vars(night).update(_stem=known.stem, _run=known.run)
    return night


def changed_recording(night: Recording, changes: dict[str, Any], run: int | None) -> Recording:
    """Copy a night, with some arguments changed and with `run` as its running number."""
    arguments: dict[str, Any] = {name: getattr(night, name) for name in _DETAILS}
    arguments["signals"] = night._source
    if changes.get("signals") is not None and not isinstance(changes["signals"], SignalSource):
        arguments |= {"sfreq": night.sfreq, "channels": night.channels}
    if "artefacts" in changes and night._source and night._source.marks:
        arguments["signals"] = copy(night._source)
        arguments["signals"].marks = ()
    marked = _as_marks(arguments.pop("artefacts")) if night.artefacts_from_file else ()
    return make_recording(FileFacts(night.file_stem, run, artefacts=marked), **arguments | changes)


def given_details(
    channels: object, spindles: object, artefacts: object, *others: object
) -> dict[str, Any]:
    """Return the arguments of `Recording` that a reader's caller has set, by their names.

    `others` are lights_off, lights_on, subject and visit. For `artefacts`, None is a choice too: it
    sets the files' marks aside.
    """
    names = "channels", "spindles", "lights_off", "lights_on", "subject", "visit"
    pairs = zip(names, (channels, spindles, *others), strict=True)
    details = {name: value for name, value in pairs if value is not None}
    is_default = isinstance(artefacts, str) and artefacts == "marked"
    return details if is_default else details | {"artefacts": artefacts}


def _as_marks(rows: Floats | None) -> Marks:
    return () if rows is None else tuple(map(tuple, rows.tolist()))


def _duration(source: SignalSource | None, scoring: Any) -> float:
    return scoring.start + scoring.duration if source is None else source.duration


def _as_source(
    signals: ArrayLike | SignalSource | None, sfreq: float | None, channels: Sequence[str] | None
) -> SignalSource | None:
    if signals is None:
        return None
    if not isinstance(signals, SignalSource):
        return ArraySource(signals, sfreq, channels)
    if channels is not None:
        signals = select_channels(signals, channels)
    if sfreq is not None and set(signals.sfreqs) != {sfreq}:
        raise ValueError(f"sfreq={sfreq!r} contradicts the signals' rates {signals.sfreqs}.")
    return signals


def select_channels(source: SignalSource, wanted: str | int | Sequence[Channel]) -> Selection:
    """Return a source with only the channels that are `wanted`."""
    wanted = [wanted] if isinstance(wanted, str | int) else wanted
    if not len(wanted):
        raise ValueError(f"channels is empty: give some of {list(source.channels)}.")
    return Selection(source, [pick_channel(name, source.channels) for name in wanted])


def unknown_units(source: SignalSource) -> dict[str, str]:
    """Return the unit of each channel that could not be turned into µV."""
    units = {name: source.unknown_unit(index) for index, name in enumerate(source.channels)}
    return {name: unit for name, unit in units.items() if unit is not None}


def _in_words(units: dict[str, str]) -> str:
    found = first_few([f"{name!r} is in {unit!r}" for name, unit in units.items()])
    return f"the signal is in no known units of voltage ({found})"


def check_microvolts(night: Recording, names: Sequence[str]) -> None:
    """Refuse those of a night's channels whose unit is unknown."""
    if night._source and (units := unknown_units(select_channels(night._source, names))):
        raise InputError(
            f"{_in_words(units)}, and these features depend on the unit.",
            source=night.name,
            advice="Give the reader scale, in µV per unit. If all nights share a unit, 1 will do.",
            argument="scale",
        )


def _read_or_blank(source: SignalSource, index: int) -> Floats:
    try:
        return source.read(index, np.float64)
    except BrokenChannelError as error:
        warn(f"{error.problem} It is read as NaN.", ReadingWarning, source=error.source)
        rate = source.sfreqs[index]
        return np.broadcast_to(np.nan, round(source.duration * rate) if rate <= MAX_RATE else 0)


def _check_label(name: str, label: object) -> object:
    """Return the label, or None for a table's empty cell."""
    if np.ndim(label) != 0:  # type: ignore[arg-type]
        raise ValueError(f"{name} must be a single label, got {label!r}.")
    return label if cell_text(label) else None


def _read_only(array: Floats | None) -> Floats | None:
    if array is not None:
        array = array.view()
        array.flags.writeable = False
    return array


def check_marks(name: str, marks: ArrayLike | pd.DataFrame | None) -> Floats | None:
    """Turn marks into rows of (onset, duration), with the class too if spindles come with one."""
    if marks is None:
        return None
    columns = ["onset", "duration", "class"] if name == "spindles" else ["onset", "duration"]
    rule = f"{name} must be rows of (onset, duration) in seconds"
    if isinstance(marks, pd.DataFrame):
        table = marks.rename(columns=lambda column: str(column).strip().lower())
        if {"onset", "duration"} <= set(table):
            marks = table[[column for column in columns if column in table]]
        elif any(isinstance(column, str) for column in marks):
            raise ValueError(f"{rule}, in columns of those names; got {list(marks)}.")
    try:
        rows = np.array(marks, dtype=np.float64, ndmin=2)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{rule}: {error}") from None
    if rows.size == 0:
        rows = np.empty((0, 2))
    if rows.ndim != 2 or not 2 <= rows.shape[1] <= len(columns):
        raise ValueError(f"{rule}, got the shape {rows.shape}.")
    if (bad := ~np.isfinite(rows).all(axis=1) | (rows[:, 1] < 0)).any():
        raise ValueError(f"{rule}, finite and of no negative duration; got {rows[bad][0]}.")
    if not np.isin(rows[:, 2:], SPINDLE_CLASSES).all():
        raise ValueError(f"The third column of spindles is the class, one of {SPINDLE_CLASSES}.")
    return rows
