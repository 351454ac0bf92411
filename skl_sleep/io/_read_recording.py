"""Making a night of a file of signals, or of what MNE has opened."""

import os
from collections.abc import Iterable, Mapping
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._nights import Hypnogram, Recording
from .._nights.alignment import describe_mismatch
from .._nights.channels import is_eeg
from .._nights.clock import Clock
from .._nights.hypnogram import make_hypnogram
from .._nights.recording import FileFacts, make_recording
from .._nights.sources import Selection, describe_pauses
from .._tables.frames import PathLike, regular_file
from .._utils.messages import first_few, naming, warn
from ..exceptions import DataQualityWarning, ReadingWarning
from ._cohort.unread import Candidates
from ._edf.source import EdfSource, open_edf
from ._mne import MNE_SUFFIXES, MneSource, are_own_annotations, mark_breaks, open_raw, raw_events
from ._scoring.codings import Coding, NoStagesError
from ._scoring.epochs import USUAL_EPOCHS, bad_marks, events_hypnogram, lights_marks, on_grid
from ._scoring.events import Events, Options, check_options
from ._scoring.read import read_scoring
from ._sidecars import apply_sidecars, inherited_events


class Scoring(NamedTuple):
    """A night's stages, and the events in its other files."""

    hypnogram: Hypnogram | None = None
    path: Path | None = None  # of the stages
    others: Mapping[Path, Events] = {}


def read_recording(
    path: PathLike,
    hypnogram: object = None,
    scale: float | None = None,
    *,
    coding: Coding = None,
    epoch: float | None = None,
    column: str | int | None = None,
    encoding: str | None = None,
    **details: Any,
) -> Recording:
    """Open a file of signals as a night. They are read later, as they are needed.

    Pauses become NaN. A truncated file gives its whole records and a warning. Reading fails if the
    file has changed in the meantime. Events that begin with ``bad`` become artefacts. A file that
    is named as in BIDS takes its bad channels, bad stretches and lights from the tables beside it.

    Parameters
    ----------
    path : str or path-like
        An EDF, EDF+ or BDF file. With the extra ``mne``, also BrainVision (``.vhdr``), EEGLAB
        (``.set``) or FIF.
    hypnogram : path or object, optional
        Anything that :func:`read_hypnogram` reads; by default, the stages among the file's own
        annotations. Scoring that has a clock time is aligned by it. If it is shorter or longer
        than the signals by an epoch or more, a warning gives the seconds.
    scale : float, optional
        µV per unit, for the channels whose unit is not a known one of voltage. Without it they
        are taken as they are, with a warning.
    coding, epoch, column : optional
        As for :func:`read_hypnogram`.
    encoding : str, optional
        Of the text in both files: labels, annotations and scoring. By default it is detected.
    **details
        `spindles`, `artefacts`, `lights_off`, `lights_on`, `subject` and `visit`, as for
        :class:`Recording`, and `channels`: those to keep, named as for
        :meth:`Recording.read_channel`.

    Returns
    -------
    night : Recording

    Raises
    ------
    ValueError
        If a file is damaged or past a limit.

    Examples
    --------
    >>> read_recording("night.edf", "night.txt", coding="rk", lights_off="23:05")  # doctest: +SKIP
    <Recording night: 8.2 h, 12 channels, scored>
    """
    options = check_options(coding, epoch, column, encoding)
    night = open_night(path, read_given(hypnogram, options), options, None, scale=scale, **details)
    file = Path(path).expanduser()
    if night.hypnogram is None and (unread := Candidates.within(file.parent).of(file)):
        names = first_few([other.name for other in unread])
        warn(
            f"{path} is unscored. If {names} is its scoring, give it as hypnogram.", ReadingWarning
        )
    return night


def read_given(hypnogram: object, options: Options) -> Scoring:
    """Read the user's `hypnogram`, which may be None."""
    path = Path(hypnogram).expanduser() if isinstance(hypnogram, str | os.PathLike) else None
    return Scoring(None if hypnogram is None else read_scoring(hypnogram, options), path)


def open_night(
    path: PathLike, scoring: Scoring, options: Options, run: int | None, /, **details: Any
) -> Recording:
    """Open a file as a night, with scoring that has been read, or else with its own."""
    source: EdfSource | MneSource
    with naming(path):
        file, scale = regular_file(path), details.pop("scale", None)
        if file.suffix.lower() in MNE_SUFFIXES:
            source = MneSource(raw := open_raw(file), scale, file)
            events = mark_breaks(raw_events(raw, raw.annotations, source), source, str(path))
        else:
            source, events = open_edf(file, options.encoding, scale)
    apply_sidecars(source, file, options.encoding)
    events = events._replace(clock=source.clock)
    read = filter(None, [scoring.path, *scoring.others])
    marks = [events, *scoring.others.values(), *inherited_events(file, read, options)]
    known = with_marks(FileFacts(file.stem, run), marks, source.clock)
    hypnogram = scoring.hypnogram or _own_scoring(events, options, str(path))
    return _assemble(source, hypnogram, known, str(path), details)


def read_raw(raw: Any, scale: float | None, hypnogram: object = None, **details: Any) -> Recording:
    """Do the work of :meth:`Recording.from_mne`."""
    options = pop_options(details)
    source = MneSource(raw, scale)
    events = mark_breaks(raw_events(raw, raw.annotations, source), source, "raw")
    if hypnogram is None:
        scoring = _own_scoring(events, options, "raw")
    elif are_own_annotations(hypnogram, raw):
        with naming("hypnogram"):
            scoring = events_hypnogram(raw_events(raw, hypnogram, source), options, "hypnogram")
    else:
        scoring = read_scoring(hypnogram, options)
    return _assemble(source, scoring, with_marks(FileFacts(), [events], None), "raw", details)


def with_marks(known: FileFacts, files: Iterable[Events], clock: Clock | None) -> FileFacts:
    """Add the first lights and all the bad stretches in `files`. The night begins at `clock`."""
    off, on, spans = None, None, known.artefacts
    for events in files:
        if events.clock and clock and Clock(0.0) not in (events.clock, clock):
            events = events._replace(onsets=events.onsets + events.clock.since(clock))
        marked_off, marked_on = lights_marks(events)
        off, on = marked_off if off is None else off, marked_on if on is None else on
        spans += bad_marks(events)
    return known._replace(lights=(off, on), artefacts=spans)


def pop_options(keywords: dict[str, Any]) -> Options:
    """Remove the arguments for reading scoring from `keywords`, and return them checked."""
    names = ("coding", "epoch", "column", "encoding")
    return check_options(*(keywords.pop(name, None) for name in names))


def _assemble(
    source: EdfSource | MneSource,
    hypnogram: Hypnogram | None,
    known: FileFacts,
    name: str,
    details: dict[str, Any],
) -> Recording:
    """Make the night, and warn of unknown units, bad channels and scoring that does not fit."""
    with naming(name):
        night = make_recording(known, signals=source, hypnogram=hypnogram, **details)
    kept = night._source
    source.units.report([*chain(*kept.picks)] if isinstance(kept, Selection) else None)
    eeg = [label for label in night.channels or () if is_eeg(label)]
    if eeg and all(map(night._is_bad, eeg)):
        warn(f"{name}: all its EEG is marked as bad: {first_few(eeg)}.", DataQualityWarning)
    lights = night.lights_off, night.lights_on
    if night.hypnogram and (mismatch := describe_mismatch(night.hypnogram, lights, night.duration)):
        pauses = f", with {describe_pauses(source.pauses)}," if source.pauses else ""
        warn(
            f"{name}: the signals last {night.duration:g} s{pauses} and the hypnogram "
            f"{night.hypnogram.duration:g} s. It {mismatch}.",
            ReadingWarning,
        )
    return night


def _own_scoring(events: Events, options: Options, name: str) -> Hypnogram | None:
    try:
        scoring = events_hypnogram(events, options, name)
    except NoStagesError:
        if labels := _labels_by_epoch(events):
            warn(
                f"{name} is left unscored, but its annotations {first_few(labels)} are timed like "
                "epochs. If they are stages, say which in coding.",
                ReadingWarning,
            )
        return None
    except ValueError as error:
        warn(f"{name} is left unscored, since in its annotations {error}", ReadingWarning)
        return None
    # The marks are passed apart from the stages, so that artefacts=None can set them aside.
    placing = scoring.epoch, scoring.start, scoring._clock
    return make_hypnogram(scoring.codes, *placing, model_labelled=scoring._model_labelled)


def _labels_by_epoch(events: Events) -> list[str]:
    """List the labels of the events that follow each other at whole epochs, if those are most."""
    steps = np.diff(events.onsets)
    for epoch in USUAL_EPOCHS:
        rows = np.flatnonzero((steps > 1) & on_grid(steps, epoch, 0.0)).tolist()
        labels = sorted({events.labels[i] for i in rows})
        if 2 * len(rows) > len(steps) and 1 < len(labels) < len(rows):
            return labels
    return []
