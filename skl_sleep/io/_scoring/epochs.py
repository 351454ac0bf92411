"""The step that all formats share: from events to a hypnogram, in epochs of equal length."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._nights.clock import DAY, MAX_SECONDS
from ..._nights.export import UNSCORED_LABEL
from ..._nights.hypnogram import Hypnogram, Marks, make_hypnogram
from ..._stages import EPOCH, REM
from ..._tables.frames import MISSING
from ..._utils.messages import warn
from ..._utils.types import Bools, Floats
from ...exceptions import ReadingWarning
from .._codings import (
    LIGHTS_OFF,
    LIGHTS_ON,
    OTHER,
    Lookup,
    NoStagesError,
    claims_to_be_stage,
    event_name,
    is_bad,
    is_mark,
    label_codes,
    unknown_label,
)
from .._events import Events, Options, agreed_epoch
from .runs import (
    Runs,
    fill_epochs,
    find_grid,
    last_until_next,
    on_grid,
    row_per_epoch,
    warn_of_counted_epochs,
    warn_of_ends,
    warn_of_skipped_epochs,
    without_stray_events,
)

_LONGEST_EYE_MOVEMENT = 4.0  # s
_BAD_BUT_NOT_EEG = re.compile(r"(?i)bad +(?:s[ap]o2|oxi|pul|pleth|e[ck]g|flow|resp)")
_LONGEST_MARKER = 1.0  # s
_ENDS = (*LIGHTS_ON, "end", "stop", "recordingends", "endofrecording", "ende", "fin")
# Labels of unscored epochs that are also used for brief events, which are no epochs.
_MOMENTS = MISSING | {"movement", "bewegung", "mouvement"}
_MOMENTS |= {"art", "artefact", "artifact", "artefakt"}


def events_hypnogram(events: Events, options: Options, source: str) -> Hypnogram:
    """Lay the stages among `events` on a grid of epochs, whose length is found if not given."""
    epoch, lights = agreed_epoch(options.epoch, events.epoch), lights_marks(events)
    make = partial(
        make_hypnogram,
        clock=events.clock,
        lights=lights,
        artefacts=bad_marks(events),
        model_labelled=events.model_labelled,
    )
    if events.listed is not None:
        return make(events.listed, epoch or EPOCH, events.start)
    if events.epoch and {x for x in set(events.labels) if not is_mark(x)} == {UNSCORED_LABEL}:
        # This is how a hypnogram without any scored epoch is written.
        onsets = events.onsets[np.equal(events.labels, UNSCORED_LABEL)]
        if np.allclose(np.diff(onsets), events.epoch):
            return make(np.full(len(onsets), np.nan), events.epoch, float(onsets[0]))
    lookup = options.lookup if events.lookup is None else events.lookup
    events = _without_marker_lengths(events, lookup)
    codes = _decode(events, lookup)
    runs = _stage_runs(events, codes)
    step = row_per_epoch(runs, epoch, events.by_number)
    if step is None:
        runs = last_until_next(runs, _marks(events, _ENDS))
    elif events.by_number:
        warn_of_skipped_epochs(runs, step, source)
    if events.heading is not None and step == 1 and epoch is None:
        warn_of_counted_epochs(runs, events.heading, source)
    epoch, origin = find_grid(runs, epoch, step, source)
    if events.heading is not None and events.clock is None and not (events.durations > 0).any():
        warn_of_ends(runs, events.heading, step, source)
    runs = without_stray_events(runs, epoch, origin)
    runs = runs._replace(
        ends=np.where(np.isnan(runs.ends), runs.onsets + (step or epoch), runs.ends)
    )
    stages, start = fill_epochs(runs, epoch, origin)
    hypnogram = make(stages, epoch, start)
    _warn_of_unknown_events(events, codes, hypnogram, source)
    return hypnogram


def lights_marks(events: Events) -> tuple[float | None, float | None]:
    """Find the first lights-off and the last lights-on."""
    off, on = _marks(events, LIGHTS_OFF), _marks(events, LIGHTS_ON)
    return min(off, default=None), max(on, default=None)


def bad_marks(events: Events) -> Marks:
    """Find the stretches, and the moments, that are marked as bad."""
    durations = np.fmax(events.durations, 0).tolist()
    marked = zip(events.onsets.tolist(), durations, events.labels, strict=True)
    return tuple(
        (onset, duration)
        for onset, duration, label in marked
        if is_bad(label) and math.isfinite(onset + duration) and not _BAD_BUT_NOT_EEG.match(label)
    )


def _marks(events: Events, names: Sequence[str]) -> list[float]:
    labels = {label for label in set(events.labels) if event_name(label) in names}
    marked = zip(events.onsets.tolist(), events.labels, strict=True)
    return [onset for onset, label in marked if label in labels and math.isfinite(onset)]


def _without_marker_lengths(events: Events, lookup: Lookup) -> Events:
    """Zero the duration of stage markers that last one sample, but stand for an epoch or run."""
    if not ((events.durations > 0) & (events.durations <= _LONGEST_MARKER)).any():
        return events
    codes = label_codes(events.labels, lookup)
    longest = np.nanmax(events.durations[(codes >= 0) & (codes != REM)], initial=0)
    short = events.durations <= 1.5 * longest
    steps = np.diff(np.unique(events.onsets[(codes >= 0) & short]))
    if 0 < longest <= _LONGEST_MARKER and len(steps) and steps.min() >= max(2, 10 * longest):
        return events._replace(durations=np.where(short, 0.0, events.durations))
    return events


def _decode(events: Events, lookup: Lookup) -> Floats:
    codes = label_codes(events.labels, lookup)
    others = {events.labels[i]: i for i in np.flatnonzero(codes == OTHER)[::-1]}
    others = {label: i for label, i in others.items() if not _is_known_event(label)}
    errors = [
        int(i) for label, i in others.items() if events.only_stages or claims_to_be_stage(label)
    ]
    if errors:
        first = min(errors)
        raise unknown_label(events.labels[first], f"at {events.onsets[first]:g} s", lookup)
    if not events.only_stages:
        codes[_eye_movements(events, codes)] = OTHER
    if not (codes >= 0).any():
        raise NoStagesError(
            f"there are no sleep stages among its labels {sorted(set(events.labels))[:12]}. "
            "If some are stages, say which in coding."
        )
    if not events.only_stages:
        timed = events.durations > 0
        unlike_stages = timed != timed[codes >= 0].any()
        moments = np.array([label.lower() in _MOMENTS for label in events.labels]) & np.isnan(codes)
        codes[moments & (unlike_stages | (bool(others) & ~timed))] = OTHER
    return codes


def _is_known_event(label: str) -> bool:
    return is_mark(label) or event_name(label) in _ENDS


def _eye_movements(events: Events, codes: Floats) -> Bools:
    """Tell single rapid eye movements, which are far shorter than any epoch, from the stage."""
    others = events.durations[(codes >= 0) & (codes != REM) & (events.durations > 0)]
    longest = min(_LONGEST_EYE_MOVEMENT, others.min(initial=events.epoch or EPOCH) / 2)
    return (codes == REM) & (events.durations > 0) & (events.durations < longest)


def _stage_runs(events: Events, codes: Floats) -> Runs:
    # Cropping at a change of stage leaves the earlier one there, with no duration.
    timed = (codes != OTHER) & (events.durations > 0)
    cropped = (events.durations == 0) & np.isin(events.onsets, events.onsets[timed])
    rows = np.flatnonzero((codes != OTHER) & ~cropped)
    rows = rows[np.argsort(events.onsets[rows], kind="stable")]
    onsets, durations = events.onsets[rows], events.durations[rows]
    valid = (np.abs(onsets) + np.nan_to_num(durations) <= MAX_SECONDS) & ~(durations < 0)
    if not valid.all():
        i = int(valid.argmin())
        raise ValueError(
            f"{events.labels[int(rows[i])]!r} has the onset {onsets[i]:g} and the duration "
            f"{durations[i]:g}. Times must be seconds from the recording's start, within "
            f"{MAX_SECONDS / DAY:g} days, and durations cannot be negative."
        )
    labels = np.array([events.labels[i].lower() for i in rows.tolist()], dtype=np.object_)
    ends = np.where(durations > 0, onsets + durations, np.nan)
    return Runs(onsets, ends, codes[rows], labels[1:] == labels[:-1])


def _warn_of_unknown_events(
    events: Events, codes: Floats, hypnogram: Hypnogram, source: str
) -> None:
    """Warn of unknown events that are timed like stages, since they may be stages."""
    rows = np.flatnonzero((codes == OTHER) & (np.abs(events.onsets) <= MAX_SECONDS))
    onsets, durations = events.onsets[rows], events.durations[rows].clip(max=MAX_SECONDS)
    epoch = hypnogram.epoch
    if (events.durations[codes >= 0] > 0).any():
        in_gap = np.isnan(hypnogram.codes_at(onsets + epoch / 2))
        suspect = in_gap & (durations > epoch / 2) & on_grid(durations, epoch, 0.0)
    else:
        suspect = ~np.isin(onsets, events.onsets[codes != OTHER]) & ~(durations > 0)
    fits = on_grid(onsets, epoch, hypnogram.start)
    # One of many apnoeas may fit by chance, so most events of a label must lie on the grid.
    on, off = (Counter(events.labels[i] for i in rows[x]) for x in (fits, ~fits))
    labels = {events.labels[i] for i in rows[suspect & fits]}
    if unknown := sorted(x for x in labels if on[x] >= off[x] and not _is_known_event(x)):
        warn(
            f"{source}: {unknown[:12]} stand where stages would, but are not known as any and were "
            "passed over. If they are stages, say which in coding.",
            ReadingWarning,
        )
