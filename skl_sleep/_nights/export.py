"""Hypnograms in the forms of BIDS, MNE and YASA."""

import datetime as dt
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._stages import MODEL_LABELLED
from .._tables.frames import PathLike
from .._utils.checks import import_optional
from .._utils.messages import warn
from .._utils.writing import write_atomically
from ..exceptions import ReadingWarning
from .clock import ANONYMOUS, DAY, ELAPSED_ZERO, Clock

if TYPE_CHECKING:
    from .hypnogram import Hypnogram

UNSCORED_LABEL = "Unscored"


def write_bids_events(hypnogram: "Hypnogram", path: PathLike, overwrite: bool) -> None:
    """Do the work of :meth:`Hypnogram.to_bids`."""
    file = Path(path).expanduser()
    if file.is_file() and not overwrite:
        raise FileExistsError(f"{file} exists, and may hold other events: give overwrite=True.")
    if hypnogram._clock and not hypnogram._aligned:
        warn(
            f"{file}: the onsets count from {hypnogram._clock}, but BIDS has no clock and takes "
            "them from the first sample. Unless the signals begin then, read the scoring with them "
            "and write night.hypnogram.",
            ReadingWarning,
        )
    header, mark = ("\tmethod", f"\t{MODEL_LABELLED}") if hypnogram._model_labelled else ("", "")
    lines = [f"onset\tduration\ttrial_type\tepoch{header}\n"]
    for *times, label, number in _events(hypnogram):
        onset, duration = (np.format_float_positional(time, trim="-") for time in times)
        lines.append(f"{onset}\t{duration}\t{label}\t{number or 'n/a'}{mark}\n")
    write_atomically(file, "".join(lines).encode())


def mne_annotations(hypnogram: "Hypnogram") -> Any:
    """Do the work of :meth:`Hypnogram.to_mne`."""
    mne = import_optional("mne", "Hypnogram.to_mne", "mne")
    onsets, durations, labels, _ = zip(*_events(hypnogram), strict=True)
    # MNE keeps the time of the clock on the wall, and calls it UTC.
    zero = _datetime(hypnogram._clock).replace(tzinfo=dt.UTC) if hypnogram._clock else None
    mark = {"scorer": MODEL_LABELLED} if hypnogram._model_labelled else {}
    extras = [{"epoch_length": hypnogram.epoch, **mark} for _ in labels]
    return mne.Annotations(onsets, durations, labels, zero, extras=extras)


def yasa_hypnogram(hypnogram: "Hypnogram") -> Any:
    """Do the work of :meth:`Hypnogram.to_yasa`."""
    yasa = import_optional("yasa", "Hypnogram.to_yasa", "staging")
    zero = _datetime(hypnogram._clock) if hypnogram._clock else ELAPSED_ZERO
    start = zero + dt.timedelta(seconds=hypnogram.start)
    return yasa.Hypnogram(
        [stage or "UNS" for stage in hypnogram.stages],
        freq=f"{np.format_float_positional(hypnogram.epoch, 9, trim='-')}s",
        start=None if start == ELAPSED_ZERO else start,
        scorer=MODEL_LABELLED if hypnogram._model_labelled else None,
    )


def _events(hypnogram: "Hypnogram") -> list[tuple[float, float, str, int | None]]:
    """List the epochs and the marks by onset, with their durations, labels and epochs' numbers."""
    epoch = hypnogram.epoch
    events: list[tuple[float, float, str, int | None]] = [
        (round(hypnogram.start + i * epoch, 6), epoch, stage or UNSCORED_LABEL, i + 1)
        for i, stage in enumerate(hypnogram.stages)
    ]
    for onset, label in zip(hypnogram._lights, ("Lights off", "Lights on"), strict=True):
        if onset is not None:
            events.append((onset, 0.0, label, None))
    events += [(onset, duration, "BAD_artefact", None) for onset, duration in hypnogram._artefacts]
    return sorted(events, key=lambda event: event[0])


def _datetime(clock: Clock) -> dt.datetime:
    midnight = dt.datetime.combine(clock.date or ANONYMOUS, dt.time())
    return midnight + dt.timedelta(seconds=clock.seconds if clock.date else clock.seconds % DAY)
