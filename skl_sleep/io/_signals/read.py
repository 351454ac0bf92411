"""Making a night of a file of signals, or of what MNE has opened."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from ..._nights import Hypnogram, Recording
from ..._nights.alignment import describe_mismatch
from ..._nights.channels import electrodes, is_eeg, unique_labels
from ..._nights.clock import Clock, parse_clock
from ..._nights.hypnogram import make_hypnogram
from ..._nights.recording import FileFacts, make_recording
from ..._nights.sources import SignalSource, describe_pauses
from ..._stages import EPOCH
from ..._tables.frames import NoRowsError, PathLike, read_table, regular_file
from ..._utils.messages import first_few, gathering_warnings, naming, warn
from ...exceptions import DataQualityWarning, InputError, ReadingWarning
from .._bids import inherited_files, parse_name
from .._scoring.codings import NoStagesError
from .._scoring.epochs import USUAL_EPOCHS, events_hypnogram, on_grid
from .._scoring.events import Events, Options, check_options
from .._scoring.marks import bad_marks, bad_rows, lights_marks, split_by_channel
from .._scoring.objects import object_events
from .._scoring.read import read_events, read_hypnogram
from .edf import EdfSource, open_edf
from .mne import MNE_SUFFIXES, MneSource, are_own_annotations, open_raw, own_events, raw_events

# Scoring that is this much longer or shorter than its signals may have epochs of 20 s or of 60 s.
_LONGEST_SCORING, _SHORTEST_SCORING = 1.2, 0.55


class FoundScoring(NamedTuple):
    """A night's stages, and the events in its other files."""

    hypnogram: Hypnogram | None = None
    path: Path | None = None  # of the stages
    epoch_is_assumed: bool = False
    others: Mapping[Path, Events] = {}
    stageless: Sequence[InputError] = ()  # for each file of events that held no stages
    channel_marks: Events = Events()  # in the file of the stages


def read_given(hypnogram: object, options: Options) -> FoundScoring:
    """Read the user's `hypnogram`, which may be None."""
    if hypnogram is None or isinstance(hypnogram, Hypnogram):
        return FoundScoring(hypnogram)
    if isinstance(hypnogram, str | os.PathLike):
        path = Path(hypnogram).expanduser()
        return events_scoring(read_events(path, options), options, path)
    with naming("hypnogram"):
        return events_scoring(object_events(hypnogram, options), options, None)


def read_for_signals(scoring: object, source: SignalSource | None) -> Hypnogram:
    """Read the scoring that `Recording` was given. A file is checked against any signals."""
    if source is None or not isinstance(scoring, str | os.PathLike):
        return read_hypnogram(scoring)
    found = read_given(scoring, check_options())
    if found.epoch_is_assumed:
        with naming(found.path):
            check_assumed_epoch(Recording(source, hypnogram=found.hypnogram))
    return cast(Hypnogram, found.hypnogram)


def events_scoring(events: Events, options: Options, path: Path | None) -> FoundScoring:
    """Return the stages among the events of a file, or of an object if `path` is None."""
    events, single = split_by_channel(events) if options.by_channel else (events, Events())
    with naming(path or "hypnogram"):
        hypnogram = events_hypnogram(events, options, path or "hypnogram")
    lacks_times = events.by_number or (events.listed is not None and events.epoch is None)
    is_assumed = lacks_times and not options.epoch and hypnogram.epoch == EPOCH
    return FoundScoring(hypnogram, path, is_assumed, channel_marks=single)


def open_night(
    path: PathLike,
    scale: float | None,
    scoring: FoundScoring,
    options: Options,
    details: dict[str, Any],
    run: int | None = None,
) -> Recording:
    """Open a file as a night. If `scoring` has no stages, those in the file itself are used."""
    source: EdfSource | MneSource
    with naming(Path(path) if isinstance(path, str) else path):
        file = regular_file(path)
        if file.suffix.lower() in MNE_SUFFIXES:
            source = MneSource(raw := open_raw(file), scale, file)
            events = own_events(raw, source, file)
        else:
            source, events = open_edf(file, options.encoding, scale)
    _apply_channel_table(source, file, options.encoding)
    if source.clock in (None, Clock(0.0)):
        source.clock = _acquisition_time(file, options.encoding) or source.clock
    events = events._replace(clock=source.clock)
    marks = [events, *scoring.others.values(), _inherited_events(file, scoring, options)]
    marks = _mark_channels(source, [*marks, scoring.channel_marks], details)
    known = with_marks(FileFacts(file.stem, run), marks, source.clock)
    scoring = scoring if scoring.hypnogram else _own_scoring(events, options, file)
    return _assemble(source, scoring, known, file, details)


def read_raw(
    raw: Any, scale: float | None, hypnogram: object, options: Options, details: dict[str, Any]
) -> Recording:
    """Do the work of :meth:`Recording.from_mne`."""
    source, options = MneSource(raw, scale), options._replace(by_channel=True)
    events = own_events(raw, source, "raw")
    if hypnogram is None:
        scoring = _own_scoring(events, options, "raw")
    elif are_own_annotations(hypnogram, raw):
        scoring = events_scoring(raw_events(raw, hypnogram, source), options, None)
    else:
        scoring = read_given(hypnogram, options)
    marks = _mark_channels(source, [events, scoring.channel_marks], details)
    return _assemble(source, scoring, with_marks(FileFacts(), marks, source.clock), "raw", details)


def with_marks(known: FileFacts, files: Iterable[Events], clock: Clock | None) -> FileFacts:
    """Add the first lights and all the bad stretches in `files`. The night begins at `clock`."""
    off, on, spans = None, None, known.artefacts
    for events in files:
        events = _counted_from(clock, events)
        marked_off, marked_on = lights_marks(events)
        off, on = marked_off if off is None else off, marked_on if on is None else on
        spans += bad_marks(events)
    return known._replace(lights=(off, on), artefacts=spans)


def _counted_from(clock: Clock | None, events: Events) -> Events:
    if not (events.clock and clock) or Clock(0.0) in (events.clock, clock):
        return events
    return events._replace(onsets=events.onsets + events.clock.since(clock), clock=clock)


def _mark_channels(
    source: SignalSource, files: list[Events], details: dict[str, Any]
) -> list[Events]:
    """Give `source` the bad marks of its single channels, and return the other events."""
    others, marks = [], set()
    for events in files:
        rest, single = split_by_channel(_counted_from(source.clock, events))
        unplaced = []
        for name, onset, duration in bad_rows(single):
            found = _channels_named(name, source)
            marks |= {(index, onset, duration) for index in found}
            if not found or len(found) == len(source.channels):
                unplaced.append((onset, duration, f"bad@@{name}"))
        others.append(rest.with_rows(unplaced))
    source.marks = () if "artefacts" in details else tuple(sorted(marks))
    return others


def _channels_named(name: str, source: SignalSource) -> list[int]:
    """Find the channels that another file means by `name`."""
    channels = list(enumerate(source.channels))
    exact = [i for i, label in channels if label == name]
    return exact or [i for i, label in channels if electrodes(label) == electrodes(name)]


def _assemble(
    source: EdfSource | MneSource,
    scoring: FoundScoring,
    known: FileFacts,
    name: Path | str,
    details: dict[str, Any],
) -> Recording:
    """Make the night, and warn of bad channels and of scoring that does not fit."""
    with naming(name), gathering_warnings() as notices:
        night = make_recording(known, signals=source, hypnogram=scoring.hypnogram, **details)
        if scoring.epoch_is_assumed:
            check_assumed_epoch(night)
    for notice in notices:  # these say how the scoring was placed, but not in which file
        fields: dict[str, Any] = vars(notice) | {"source": name}
        warn(category=type(notice), **fields)
    eeg = [label for label in night.channels or () if is_eeg(label)]
    if eeg and all(map(night.is_bad, eeg)):
        warn(f"all its EEG is marked as bad: {first_few(eeg)}.", DataQualityWarning, source=name)
    lights = night.lights_off, night.lights_on
    if night.hypnogram and (mismatch := describe_mismatch(night.hypnogram, lights, night.duration)):
        pauses = f", with {describe_pauses(source.pauses)}," if source.pauses else ""
        warn(
            f"the signals last {night.duration:g} s{pauses} and the hypnogram "
            f"{night.hypnogram.duration:g} s. It {mismatch}.",
            ReadingWarning,
            source=name,
        )
    return night


def check_assumed_epoch(night: Recording) -> None:
    """Refuse epochs of 30 s if they make the scoring far longer or shorter than the signals."""
    if (scoring := night.hypnogram) is None or night.channels is None:
        return
    n_scored = np.flatnonzero(scoring.codes >= 0).max(initial=-1) + 1  # without unscored padding
    night_end = min(night.lights_on or night.duration, night.duration)
    too_long = scoring.start + (n_scored - 1) * EPOCH > _LONGEST_SCORING * night.duration
    if too_long or scoring.start + (len(scoring) + 1) * EPOCH < _SHORTEST_SCORING * night_end:
        raise InputError(
            f"the signals last {night.duration:g} s, but with the usual epochs of {EPOCH:g} s the "
            f"scoring would end at {scoring.start + scoring.duration:g} s.",
            advice=f"Give the reader the epochs' length as epoch, even if it is {EPOCH:g}.",
            argument="epoch",
        )


def _own_scoring(events: Events, options: Options, name: Path | str) -> FoundScoring:
    """Return the stages among a file's own annotations. A fault there only leaves it unscored."""
    try:
        with naming(name):
            found = events_hypnogram(events, options, name)
    except NoStagesError:
        if labels := _labels_by_epoch(events):
            warn(
                f"it is left unscored, but its annotations {first_few(labels)} are timed like "
                "epochs.",
                ReadingWarning,
                source=name,
                advice="If they are stages, say which in coding.",
                argument="coding",
            )
        return FoundScoring()
    except InputError as error:
        problem = f"it is left unscored, since in its annotations {error.problem}"
        warn(problem, ReadingWarning, source=name, advice=error.advice, argument=error.argument)
        return FoundScoring()
    # The marks are passed apart from the stages, so that artefacts=None can set them aside.
    placing = found.epoch, found.start, found.clock
    return FoundScoring(make_hypnogram(found.codes, *placing, model_labelled=found.model_labelled))


def _labels_by_epoch(events: Events) -> list[str]:
    """List the labels of the events that follow each other at whole epochs, if those are most."""
    steps = np.diff(events.onsets)
    for epoch in USUAL_EPOCHS:
        rows = np.flatnonzero((steps > 1) & on_grid(steps, epoch, 0.0)).tolist()
        labels = sorted({events.labels[i] for i in rows})
        if 2 * len(rows) > len(steps) and 1 < len(labels) < len(rows):
            return labels
    return []


def _apply_channel_table(source: EdfSource | MneSource, path: Path, encoding: str | None) -> None:
    """Take the bad channels, and the units that the file lacks, from BIDS's ``channels.tsv``."""
    for file in inherited_files(path, "channels.tsv")[-1:]:
        table = _read_bids_table(file, ["name", "status", "units"], encoding)
        absent = []
        for name, row in zip(unique_labels(list(table["name"])), table.itertuples(), strict=True):
            found = _channels_named(name, source)
            for index in found:
                source.units.complete(index, row.units)
            if row.status.lower() == "bad":
                source.bad += tuple(found)
                absent += [] if found else [name]
        if absent:
            problem = f"it marks {first_few(absent)} as bad, which {path.name} lacks."
            warn(problem, ReadingWarning, source=file)


def _inherited_events(path: Path, scoring: FoundScoring, options: Options) -> Events:
    """Read BIDS's ``events.tsv`` for its marks, unless it was read as part of `scoring`."""
    read = {os.path.abspath(file) for file in (scoring.path, *scoring.others) if file}
    tables = inherited_files(path, "events.tsv")
    if tables and str(tables[-1]) not in read:
        with suppress(InputError):
            return read_events(tables[-1], options)
        with suppress(NoStagesError):  # the user's column may be meant for the scoring's file only
            return read_events(tables[-1], options._replace(column=None))
    return Events()


def _acquisition_time(path: Path, encoding: str | None) -> Clock | None:
    """Look up the time of the first sample in BIDS's ``scans.tsv``."""
    if not (name := parse_name(path)):
        return None
    session = [f"{key}-{name.entities[key]}_" for key in ("sub", "ses") if key in name.entities]
    file = Path(os.path.abspath(path)).parent.parent / f"{''.join(session)}scans.tsv"
    if not file.is_file():
        return None
    table = _read_bids_table(file, ["filename", "acq_time"], encoding)
    times = table["acq_time"][[Path(cell).name == path.name for cell in table["filename"]]]
    return parse_clock(times.iloc[0]) if len(times) else None


def _read_bids_table(file: Path, columns: list[str], encoding: str | None) -> pd.DataFrame:
    """Read a table as text. Those of `columns` that it lacks are added, with empty cells."""
    table = pd.DataFrame()
    with suppress(NoRowsError):
        table = read_table(file, columns[:1], encoding=encoding)
    table = table.rename(columns=str.lower)
    return table.assign(**{name: "" for name in columns if name not in table}).fillna("")
