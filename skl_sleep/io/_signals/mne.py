"""Signals that MNE opens."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..._nights.clock import mne_clock
from ..._nights.sources import FileStamp, SignalSource, describe_pauses
from ..._tables.frames import regular_file
from ..._utils.checks import import_optional
from ..._utils.messages import naming, warn
from ..._utils.types import Floats
from ...exceptions import InputError, ReadingWarning
from .._scoring.codings import without_marker_type
from .._scoring.events import Events
from .._scoring.objects import annotation_events
from .edf import EdfSource, open_edf
from .units import Units, is_voltage

MNE_SUFFIXES = frozenset({".vhdr", ".set", ".fif"})  # BrainVision, EEGLAB and MNE's own

_VOLT = 107  # the FIFF constant
_BREAKS = ("New Segment/", "boundary")  # where BrainVision paused, and where EEGLAB cut data out


class MneSource(SignalSource):
    """A copy of an ``mne.io.Raw``, which reads from its files unless it was preloaded.

    If `path` is given, only the path is kept and the file is opened anew for each read, because MNE
    holds all the samples of some EEGLAB files in memory.
    """

    _path: Path | None = None

    def __init__(self, raw: Any, scale: float | None, path: Path | None = None) -> None:
        if not all(hasattr(raw, name) for name in ("get_data", "first_time", "annotations")):
            raise ValueError(f"raw must be an mne.io.Raw, got {type(raw).__name__}.")
        self._raw: Any = None if path else raw.copy()
        self._path = path and path.absolute()
        files = [path, *raw.filenames] if path else [] if raw.preload else raw.filenames
        self._files = [FileStamp.of(Path(file)) for file in files]
        self.channels = tuple(raw.ch_names)
        self.bad = tuple(i for i, name in enumerate(self.channels) if name in raw.info["bads"])
        self.sfreqs = (float(raw.info["sfreq"]),) * len(self.channels)
        self.duration = float(raw.n_times / raw.info["sfreq"])
        parts = [_edf_source(raw, part) for part in range(len(raw.filenames))]
        units = {_units(raw, part, edf) for part, edf in enumerate(parts) if edf or not part}
        if len(units) > 1:
            raise ValueError("raw joins files that differ in their units: read each on its own.")
        self.units = Units(units.pop(), scale)
        start = mne_clock(raw.info["meas_date"])
        if start and parts[0] and parts[0].clock:  # MNE drops the start's fraction of a second
            start = start if start.seconds % 1 else start.plus(parts[0].clock.seconds % 1)
        self.clock = start.plus(float(raw.first_time)) if start else None

    def unknown_unit(self, index: int) -> str | None:
        return self.units.unknown(index)

    def read(self, index: int, dtype: DTypeLike) -> Floats:
        self._check_files()
        if self._path:
            with naming(self._path):
                raw = open_raw(self._path)
        else:  # MNE caches an EEGLAB file's samples, so read from a copy that is then dropped
            raw = self._raw if self._raw.preload else self._raw.copy()
        samples = raw.get_data(picks=[index], verbose="error")[0]
        self._check_files()
        return (samples * self.units.microvolts_per_unit(index)).astype(dtype, copy=False)

    def _check_files(self) -> None:
        for file in self._files:
            with naming(file.path):
                file.check_unchanged()


def open_raw(path: Path) -> Any:
    """Open a file with MNE, without its samples."""
    mne = import_optional("mne", f"The format of {path.name}", "mne")
    for samples in filter(os.path.lexists, map(path.with_suffix, (".eeg", ".fdt"))):
        regular_file(samples)  # MNE would take a pointer's text for samples
    try:
        return mne.io.read_raw(path, verbose="error")
    except Exception as error:  # a damaged file fails in any of its reader's layers
        raise ValueError(f"MNE cannot read it: {error}") from None


def raw_events(raw: Any, annotations: Any, source: MneSource) -> Events:
    """Return annotations that have the time axis of `raw`, in seconds from its first sample."""
    events = annotation_events(annotations)
    labels = [without_marker_type(label, {}) for label in events.labels]
    return events._replace(onsets=events.onsets - raw.first_time, labels=labels, clock=source.clock)


def own_events(raw: Any, source: MneSource, name: Path | str) -> Events:
    """Return the annotations of `raw`. A pause of unknown length warns, and is marked as bad."""
    events = raw_events(raw, raw.annotations, source)
    breaks = np.isin(events.labels, _BREAKS) & (events.onsets > 0)
    breaks &= events.onsets < source.duration - 1
    if not breaks.any():
        return events
    warn(
        f"it is not continuous: it has {breaks.sum()} pauses or cuts, the first at "
        f"{events.onsets[breaks][0]:g} s. MNE closes them, so later times do not follow the clock.",
        ReadingWarning,
        source=name,
    )
    labels = ["bad" if cut else label for cut, label in zip(breaks, events.labels, strict=True)]
    return events._replace(durations=np.where(breaks, 0.0, events.durations), labels=labels)


def are_own_annotations(scoring: Any, raw: Any) -> bool:
    """Tell annotations that were taken from `raw`, before or after it was cropped."""
    own = raw.annotations
    if type(scoring) is not type(own) or scoring.orig_time != own.orig_time:
        return False
    given, known = ({*zip(x.onset.round(6), x.description, strict=True)} for x in (scoring, own))
    end = raw.first_time + raw.n_times / raw.info["sfreq"]
    inside = {event for event in given if raw.first_time < event[0] < end} or given
    return inside <= known


def _edf_source(raw: Any, part: int) -> EdfSource | None:
    """Open the EDF or BDF file behind a part of `raw`, and refuse pauses that MNE has closed."""
    source, file = None, raw.filenames[part]
    if file and raw._raw_extras[part].get("subtype") in ("edf", "bdf"):
        with suppress(OSError, ValueError):  # after preloading, the file may be gone
            source = open_edf(file, None, None)[0]
    end = raw._last_samps[part] / raw.info["sfreq"]
    if source and (pauses := [pause for pause in source.pauses if 0 < pause[0] <= end]):
        raise InputError(
            f"it has {describe_pauses(pauses)} (EDF+D). MNE closes pauses, which puts later "
            "samples at the wrong time.",
            source=Path(file),
            advice="Open the file with read_recording.",
        )
    return source


def _units(raw: Any, part: int, edf: EdfSource | None) -> tuple[str, ...]:
    """Find the unit of the numbers that MNE returns for each channel.

    MNE converts a few spellings to volts. It leaves the rest as they are, yet calls them volts too.
    """
    extras, units = raw._raw_extras[part], []
    for index, channel in enumerate(raw.info["chs"]):
        stated = raw._orig_units.get(channel["ch_name"])
        unit = "V" if channel["unit"] == _VOLT and stated != "n/a" else "n/a"
        if extras.get("subtype") in ("edf", "bdf"):
            pick = raw._read_picks[part][index]
            # An added channel, such as a difference, may be in the unit of the file's first.
            is_added = pick >= len(extras["units"])
            pick = 0 if is_added else pick
            in_file = edf.stated_unit(extras["sel"][pick]) if edf else stated or "n/a"
            if not is_added or (unit == "V" and is_voltage(in_file)):
                step = extras["cal"][pick]
                in_volts = extras["units"][pick] != 1 or _was_converted(raw, index, in_file, step)
                unit = "V" if in_volts else in_file
        elif type(raw).__name__ == "RawBrainVision" and stated and unit != "V":
            unit = "V" if is_voltage(stated) and channel["range"] != 1 else stated
        units.append(unit)
    return tuple(units)


def _was_converted(raw: Any, index: int, unit: str, step: float) -> bool:
    """Tell a channel that the user has brought to volts: all of it is below one digital step."""
    if not raw.preload or not is_voltage(unit):
        return False
    return bool(np.abs(raw.get_data(picks=[index], verbose="error")).max() < abs(step) / 2)
