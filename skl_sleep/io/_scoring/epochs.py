"""The step that all formats share: from events to a hypnogram, in epochs of equal length.

The events that are stages become runs, each with an onset and an end. A grid of epochs is found on
which all runs begin and end, and each epoch takes the stage of the run that covers it.
"""

import math
import re
from collections import Counter
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._nights.clock import DAY, MAX_SECONDS
from ..._nights.hypnogram import MAX_EPOCHS, UNSCORED_LABEL, Hypnogram, make_hypnogram
from ..._stages import EPOCH, OTHER, REM, STAGE_NAMES, WAKE, name_code
from ..._tables.frames import MISSING
from ..._utils.messages import warn
from ..._utils.types import Bools, Floats, Ints
from ...exceptions import InputError, ReadingWarning
from .codings import (
    LIGHTS_ON,
    Lookup,
    NoStagesError,
    claims_to_be_stage,
    event_name,
    is_mark,
    label_codes,
    unknown_label,
)
from .events import LONGEST_EPOCH, Events, Options, agreed_epoch, mostly_step_by, tolerance
from .marks import bad_marks, lights_marks, onsets_of

USUAL_EPOCHS, _RARE_EPOCHS = (EPOCH, 20.0), (15.0, 10.0, 6.0, 5.0, 4.0, 3.0, 2.0)
_LONGEST_EYE_MOVEMENT, _LONGEST_MARKER = 4.0, 1.0  # seconds
_SHORTEST_NIGHT = 90  # minutes
_ENDS = (*LIGHTS_ON, "end", "stop", "recordingends", "endofrecording", "ende", "fin")
_SETTING_UP = re.compile(
    "(?i)[ck]alib|bio.?cal|imp[eé]dan|start|begin|d[eé]but|record|aufnahme|montage|video|supine"
)
# These labels mean an unscored epoch, but programs also use them for brief events.
_MOMENTS = MISSING | {"movement", "bewegung", "mouvement"}
_MOMENTS |= {"art", "artefact", "artifact", "artefakt"}


class Runs(NamedTuple):
    """The events that are stages or unscored epochs, in the order of their onsets."""

    onsets: Floats
    ends: Floats  # NaN where the file gives none
    codes: Floats
    repeats: Bools  # for each run but the first, whether it has the label of the run before it


def events_hypnogram(events: Events, options: Options, source: object) -> Hypnogram:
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
    rows = _stage_runs(events, codes)
    step = _row_per_epoch(rows, epoch, events.by_number)
    end_marks = [x for x in onsets_of(events, _ENDS) if rows.onsets[-1] < x <= MAX_SECONDS]
    end = min(end_marks, default=np.nan)
    runs = _last_until_next(rows, end) if step is None else rows
    if epoch is None:
        _check_unit(runs, step, events)
    if events.may_be_ends and events.clock is None and not (events.durations > 0).any():
        _refuse_possible_ends(rows, step, end)
    if step is not None and events.by_number:
        _warn_of_skipped_epochs(rows, step, source)
    grid = _find_grid(runs, epoch, step)
    if grid and not (epoch or step) and events.unit_assumed and grid[0] not in USUAL_EPOCHS:
        _refuse_possible_minutes(runs)
    epoch, origin = grid or _grid_of_seconds(runs, epoch, events, source)
    runs = _without_stray_events(runs, epoch, origin)
    ends = np.where(np.isnan(runs.ends), runs.onsets + (step or epoch), runs.ends)
    stages, start = _fill_epochs(runs._replace(ends=ends), epoch, origin)
    hypnogram = make(stages, epoch, start)
    _refuse_unknown_stages(events, codes, hypnogram, step)
    return hypnogram


def sampled_events(codes: Floats, step: float, epoch: float | None) -> Events:
    """Gather codes that are `step` seconds apart into epochs, if all their changes allow it."""
    changes = np.flatnonzero(np.diff(np.nan_to_num(codes, nan=-1))) + 1
    for length in [epoch] if epoch else USUAL_EPOCHS if step <= 1 else ():
        n = round(length / step)
        if 0 < n <= len(codes) and np.isclose(n * step, length) and not (changes % n).any():
            return Events(listed=codes[n // 2 :: n], epoch=length)
    return Events(listed=codes, epoch=step)


# Which events are stages


def _without_marker_lengths(events: Events, lookup: Lookup) -> Events:
    """Drop the duration of stage markers that last one sample, but stand for an epoch or a run."""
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
    """Return each event's stage code: NaN for an unscored epoch, and `OTHER` for other events."""
    codes = label_codes(events.labels, lookup)
    others = {events.labels[i]: i for i in np.flatnonzero(codes == OTHER)[::-1]}
    others = {label: i for label, i in others.items() if not _is_known_event(label)}
    errors = [
        int(i) for label, i in others.items() if events.only_stages or claims_to_be_stage(label)
    ]
    if errors:
        first = min(errors, key=lambda i: (name_code(events.labels[i]) != OTHER, i))
        raise unknown_label(events.labels[first], f"at {events.onsets[first]:g} s", lookup)
    if not events.only_stages:
        codes[_eye_movements(events, codes)] = OTHER
    if not (codes >= 0).any():
        raise NoStagesError(
            f"there are no sleep stages among its labels {sorted(set(events.labels))[:12]}.",
            advice="If some are stages, say which in coding.",
            argument="coding",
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
    # When MNE crops a recording at a change of stage, the earlier stage stays, with no duration.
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


def _refuse_unknown_stages(
    events: Events, codes: Floats, hypnogram: Hypnogram, step: float | None
) -> None:
    """Refuse unknown events that lie on the grid where no stage does, since they may be stages."""
    rows = np.flatnonzero((codes == OTHER) & (np.abs(events.onsets) <= MAX_SECONDS))
    onsets, durations = events.onsets[rows], events.durations[rows].clip(max=MAX_SECONDS)
    epoch, scored = hypnogram.epoch, np.flatnonzero(hypnogram.codes >= 0)
    if (events.durations[codes >= 0] > 0).any():
        # An event is in a gap if no scored epoch has its middle within the event.
        middles = hypnogram.start + epoch * (scored + 0.5)
        ends = onsets + np.fmax(durations, epoch)
        in_gap = np.searchsorted(middles, onsets) == np.searchsorted(middles, ends)
        suspect = in_gap & (durations > epoch / 2) & on_grid(durations, epoch, 0.0)
    else:
        in_gap = ~np.isin(onsets, events.onsets[codes != OTHER])
        suspect = in_gap & ~(durations > 0)
    fits = on_grid(onsets, epoch, hypnogram.start)
    names = np.array(events.labels, dtype=object)[rows]
    every, on = Counter(names), Counter(names[fits])
    # A lone event before the first wake is no stage if its name says what it is, or if it does not
    # lead up to that wake as a row of stages would.
    if len(scored) and hypnogram.codes[scored[0]] == WAKE:
        lead = hypnogram.start + epoch * scored[0] - onsets
        is_apart = lead - (step or np.where(durations > 0, durations, lead)) > epoch / 2
        for i in np.flatnonzero(suspect & (lead > 0)):
            suspect[i] = every[names[i]] > 1 or not (is_apart[i] or _SETTING_UP.search(names[i]))
    # Most events of a label must lie on the grid, since one of many apnoeas may fit by chance.
    labels = {x for x in set(names[suspect & fits]) if 2 * on[x] >= every[x]}
    # Markers without a duration are suspect if there are several, and each begins a gap's epoch.
    markers = Counter(names[fits & in_gap & ~(durations > 0)])
    labels |= {x for x in markers if markers[x] == every[x] > 2}
    if unknown := sorted(x for x in labels if not _is_known_event(x)):
        raise InputError(
            f"{unknown[:12]} stand where stages would, but are not known names of stages. If they "
            "are other events, delete their rows.",
            advice="If they are stages, say which in coding. None stands for unscored.",
            argument="coding",
        )


# What the rows' times mean


def _row_per_epoch(runs: Runs, epoch: float | None, by_number: bool) -> float | None:
    """Return the seconds between rows if each row is an epoch, or None if rows are changes."""
    steps = np.diff(runs.onsets)
    if not (steps > 0).any():
        return None
    median = float(np.quantile(steps[steps > 0], 0.5, method="lower"))
    step = epoch if by_number and epoch else median
    single = np.abs(steps - step) <= tolerance(step)
    # A stage that is repeated one step later shows that rows are epochs. The last row counts only
    # if all steps are equal and short, since a list of changes may repeat a stage to mark its end.
    repeats = single & runs.repeats
    repeats[-1] &= single.all() and step <= EPOCH
    if by_number:
        per_epoch = repeats.any() or 2 * len(steps) * step >= steps.sum()
    else:
        per_epoch = repeats.any() and mostly_step_by(steps[steps > 0], step)
    if not per_epoch or step > LONGEST_EPOCH:
        return None
    return step if by_number else round(float(steps[single].mean()), 3)


def _check_unit(runs: Runs, step: float | None, events: Events) -> None:
    """Refuse times that, read as seconds, make stages or epochs too short to be believed."""
    lengths = (runs.ends - runs.onsets)[runs.codes >= 0]
    shortest = np.nanmin(lengths[1:-1], initial=1 if step is None else step)
    if 0 < np.nanmax(lengths, initial=0) < 0.99 or shortest < 0.99:
        raise unit_error("some stages last under a second")
    if step == 1 and events.unit_assumed:
        raise unit_error("its times step by 1")


def _refuse_possible_minutes(runs: Runs) -> None:
    """Refuse whole numbers on a rare grid that may count a night's minutes or epochs."""
    last = np.nanmax([runs.onsets, runs.ends])
    if _SHORTEST_NIGHT <= last <= DAY / EPOCH and not (runs.onsets % 1).any():
        raise unit_error(f"its times end at {last:g}, and fit no usual length of epoch")


def unit_error(symptom: str) -> InputError:
    return InputError(
        f"{symptom}, so the times may not be seconds. Give their unit in the header, as in "
        "'onset (min)' or 'duration (epochs)'. If they number the epochs, head them 'epoch'.",
        advice="If they are seconds, give epoch, such as epoch=1.",
        argument="epoch",
    )


def _refuse_possible_ends(runs: Runs, step: float | None, end: float) -> None:
    """Refuse times that fit the stages' ends as well as their onsets.

    With a row per epoch, ends begin at `step`. In a list of changes, ends begin after 0, and
    neither a repeated stage nor a mark at `end` closes the list.
    """
    first = runs.onsets[0]
    is_open = len(runs.onsets) > 1 and not runs.repeats[-1] and np.isnan(end)
    if first > 1 and (first == step if step else is_open):
        raise InputError(
            f"its times begin at {first:g} s, and may be the stages' onsets or their ends. Head "
            "their column 'onset' or 'end', beside a column 'stage'."
        )


def _warn_of_skipped_epochs(runs: Runs, step: float, source: object) -> None:
    """Warn if a table that was read as a row per epoch may list only the changes of stage."""
    skips = np.isnan(runs.ends[:-1]) & (np.diff(runs.onsets) > 1.5 * step)
    if (skips & ~runs.repeats).any() and 4 * runs.repeats.sum() < len(runs.repeats):
        warn(
            "the epochs that have no row are read as unscored. If each row is a change of stage, "
            "give onsets in seconds instead of the epochs' numbers.",
            ReadingWarning,
            source=source,
        )


def _last_until_next(runs: Runs, end: float) -> Runs:
    """End each run that has no duration where the next run begins, and the last run at `end`."""
    last = runs.onsets[-1]
    following = np.append(runs.onsets, end)[np.searchsorted(runs.onsets, runs.onsets, side="right")]
    ends = np.where(np.isnan(runs.ends), following, runs.ends)
    # A last row that repeats the stage before it, or is unscored, only marks the night's end.
    if len(ends) > 1 and np.isnan(ends[-1]) and ends[-2] == last:
        steps = np.diff(runs.onsets)
        if runs.repeats[-1] or (np.isnan(runs.codes[-1]) and np.ptp(steps) > 1):
            return Runs(runs.onsets[:-1], ends[:-1], runs.codes[:-1], runs.repeats[:-1])
    return runs._replace(ends=ends)


# The grid of epochs


def _find_grid(runs: Runs, epoch: float | None, step: float | None) -> tuple[float, float] | None:
    """Return the length of an epoch and a time at which one begins, or None if no length fits.

    Without `epoch`, the candidates are the `step` between rows, the usual lengths, the rare
    lengths, and the shortest stage, in that order.
    """
    scored = runs.codes >= 0
    bounds = np.unique(np.concatenate([runs.onsets[scored], runs.ends[scored]]).round(6))
    bounds = bounds[~np.isnan(bounds)]
    shortest = float(np.nanmin((runs.ends - runs.onsets)[scored][1:-1], initial=MAX_SECONDS))
    per_row = () if step is None else (float(round(step)), step)
    groups = [per_row, USUAL_EPOCHS, (*_RARE_EPOCHS, max(2.0, round(shortest, 3)))]
    # The ends of the recording may cut the first and the last stage short, and so off the grid.
    trimmed = [bounds[:-1], bounds[1:], bounds[1:-1]]
    trimmed = [inner for inner in trimmed if len(inner) >= (1 if epoch else 3)]
    for lengths in [(epoch,)] if epoch else groups:
        for times, length in product([bounds, *trimmed], lengths):
            if on_grid(times, length, times[0]).all() and length < 2 * shortest:
                return length, float(times[0])
    return None


def _grid_of_seconds(
    runs: Runs, epoch: float | None, events: Events, source: object
) -> tuple[float, float]:
    """Fall back on epochs of 1 s for stages that fit no grid, if the times are surely seconds."""
    symptom = f"its stages change on no grid of {f'{epoch:g} s' if epoch else '2 s or more'}"
    if epoch not in (None, 1):
        problem = f"{symptom}. If its times number the epochs, head them 'epoch'."
        raise InputError(problem, advice="Otherwise, check epoch.", argument="epoch")
    if epoch is None:
        if events.unit_assumed:
            raise unit_error(symptom)
        warn(f"{symptom}, so the times are rounded to 1 s.", ReadingWarning, source=source)
    return 1.0, round(float(runs.onsets[runs.codes >= 0][0]), 6)


def _without_stray_events(runs: Runs, epoch: float, origin: float) -> Runs:
    """Drop unscored events, such as ``Unsure``, that are off the grid and brief or among stages."""
    scored = runs.codes >= 0
    last = np.nanmax(runs.ends[scored], initial=-np.inf) - tolerance(epoch)
    first = runs.onsets[scored][0] + tolerance(epoch)
    overlaps = (runs.onsets < last) & (runs.ends > first)
    brief = (runs.ends - runs.onsets < epoch / 2) & ~on_grid(runs.ends, epoch, origin)
    kept = scored | ~(overlaps | brief) | on_grid(runs.onsets, epoch, origin)
    return Runs(runs.onsets[kept], runs.ends[kept], runs.codes[kept], runs.repeats[kept[1:]])


def _fill_epochs(runs: Runs, epoch: float, origin: float) -> tuple[Floats, float]:
    """Return the code of each epoch, and the time at which the first begins."""

    def nearest(times: Floats) -> Ints:
        return np.floor((times - origin) / epoch + 0.5).astype(np.int64)

    if np.ptp([runs.onsets[0], runs.ends.max()]) > MAX_EPOCHS * epoch:
        problem = f"there would be over {MAX_EPOCHS:,} epochs of {epoch:g} s."
        raise InputError(problem, advice="Check epoch.", argument="epoch")
    first = math.ceil((runs.onsets[0] - origin - tolerance(epoch)) / epoch)
    n_epochs = max(int(nearest(runs.ends).max()) - first, 1)
    scored = runs.codes >= 0
    stage = runs.codes[scored].astype(np.intp)
    changes = np.zeros((len(STAGE_NAMES), n_epochs + 1), dtype=np.int32)
    np.add.at(changes, (stage, np.clip(nearest(runs.onsets[scored]) - first, 0, n_epochs)), 1)
    np.add.at(changes, (stage, np.clip(nearest(runs.ends[scored]) - first, 0, n_epochs)), -1)
    present = changes.cumsum(axis=1)[:, :-1] > 0
    start = round(origin + first * epoch, 6)
    if (clashes := np.flatnonzero(present.sum(axis=0) > 1)).size:
        both = " and ".join(np.array(STAGE_NAMES)[present[:, clashes[0]]])
        raise ValueError(
            f"stages overlap: the epoch at {start + clashes[0] * epoch:g} s is both {both}."
        )
    return np.where(present.any(axis=0), present.argmax(axis=0), np.nan), start


def on_grid(times: Floats, epoch: float, origin: float) -> Bools:
    """Tell which times lie a whole number of epochs from `origin`."""
    return np.abs((times - origin + epoch / 2) % epoch - epoch / 2) <= tolerance(epoch)
