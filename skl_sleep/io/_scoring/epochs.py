"""The step that all formats share: from events to a hypnogram, in epochs of equal length."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._nights.clock import DAY, MAX_SECONDS
from ..._nights.export import UNSCORED_LABEL
from ..._nights.hypnogram import MAX_EPOCHS, Hypnogram, Marks, make_hypnogram
from ..._stages import EPOCH, REM, STAGES
from ..._tables.frames import MISSING
from ..._utils.messages import warn
from ..._utils.types import Bools, Floats, Ints
from ...exceptions import ReadingWarning
from .._tables.columns import seconds_per_unit
from .codings import (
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
from .events import Events, Options, agreed_epoch

_LONGEST_EYE_MOVEMENT = 4.0  # s
_BAD_BUT_NOT_EEG = re.compile(r"(?i)bad +(?:s[ap]o2|oxi|pul|pleth|e[ck]g|flow|resp)")
_LONGEST_MARKER = 1.0  # s
_ENDS = (*LIGHTS_ON, "end", "stop", "recordingends", "endofrecording", "ende", "fin")
# Labels of unscored epochs that are also used for brief events, which are no epochs.
_MOMENTS = MISSING | {"movement", "bewegung", "mouvement"}
_MOMENTS |= {"art", "artefact", "artifact", "artefakt"}

USUAL_EPOCHS, _RARE_EPOCHS = (EPOCH, 20.0), (15.0, 10.0, 6.0, 5.0, 4.0, 3.0, 2.0)
_FEWEST_COUNTED = 8  # rows that step by 1, to suggest that they count epochs


class Runs(NamedTuple):
    """The events that are stages or unscored epochs."""

    onsets: Floats  # ascending
    ends: Floats  # NaN where not given
    codes: Floats
    repeats: Bools  # for each run but the first, whether it has the label of the one before


def row_per_epoch(runs: Runs, epoch: float | None, by_number: bool) -> float | None:
    """Return the seconds between rows if each row is an epoch; None if rows are changes."""
    steps = np.diff(runs.onsets)
    if not (steps > 0).any():
        return None
    step = (
        epoch if by_number and epoch else float(np.quantile(steps[steps > 0], 0.5, method="lower"))
    )
    single = np.abs(steps - step) <= _tolerance(step)
    # A list of changes repeats a stage only to mark the end, and its rows lie further apart.
    repeats = single & runs.repeats
    repeats[-1] &= single.all() and step <= EPOCH
    if by_number:
        per_epoch = repeats.any() or 2 * len(steps) * step >= steps.sum()
    else:
        per_epoch = repeats.any() and 3 * single.sum() >= 2 * (steps > 0).sum()
    if not per_epoch or step > 10 * EPOCH:
        return None
    return step if by_number else round(float(steps[single].mean()), 3)


def warn_of_skipped_epochs(runs: Runs, step: float, source: str) -> None:
    """Warn if a table that was read as a row per epoch may list only the changes of stage."""
    skips = np.isnan(runs.ends[:-1]) & (np.diff(runs.onsets) > 1.5 * step)
    if (skips & ~runs.repeats).any() and 4 * runs.repeats.sum() < len(runs.repeats):
        warn(
            f"{source}: the epochs that have no row are read as unscored. If each row is a change "
            "of stage, give onsets in seconds instead of the epochs' numbers.",
            ReadingWarning,
        )


def warn_of_counted_epochs(runs: Runs, heading: str | int, source: str) -> None:
    """Warn of times that step by 1, unless their unit or the changes of stage show seconds."""
    changes = runs.onsets[1:][~runs.repeats]
    in_seconds = seconds_per_unit(heading) or (
        len(changes) > 1 and any(on_grid(changes, x, changes[0]).all() for x in USUAL_EPOCHS)
    )
    if len(runs.onsets) >= _FEWEST_COUNTED and not in_seconds:
        warn(
            f"{source}: its times step by 1 and are read as seconds, so that the scoring lasts "
            f"{np.ptp(runs.onsets) + 1:g} s. If they count epochs, head their column 'epoch'; if "
            "they are seconds, give epoch=1.",
            ReadingWarning,
        )


def warn_of_ends(runs: Runs, heading: str | int, step: float | None, source: str) -> None:
    """Warn of times that may be ends, unless their column's name says that they are onsets.

    With a row per epoch, they begin at `step`. In a list of changes, they begin after 0, and no
    row marks the end.
    """
    says_onset = re.search("(?i)onset|start|begin|from|init|anfang|d.but", str(heading))
    first = runs.onsets[0]
    may_be_ends = first == step if step else len(runs.ends) > 1 and np.isnan(runs.ends[-1])
    if first > 1 and may_be_ends and not says_onset:
        warn(
            f"{source}: its times begin at {first:g} s, and are read as the stages' onsets. If "
            "they are, head their column 'onset'; if they are their ends, head it 'end'.",
            ReadingWarning,
        )


def without_stray_events(runs: Runs, epoch: float, origin: float) -> Runs:
    """Drop events such as ``Unsure`` that are off the grid, and brief or across the stages."""
    scored = runs.codes >= 0
    last = np.nanmax(runs.ends[scored], initial=-np.inf) - _tolerance(epoch)
    first = runs.onsets[scored][0] + _tolerance(epoch)
    overlaps = (runs.onsets < last) & (runs.ends > first)
    brief = (runs.ends - runs.onsets < epoch / 2) & ~on_grid(runs.ends, epoch, origin)
    kept = scored | ~(overlaps | brief) | on_grid(runs.onsets, epoch, origin)
    return Runs(runs.onsets[kept], runs.ends[kept], runs.codes[kept], runs.repeats[kept[1:]])


def last_until_next(runs: Runs, end_marks: Sequence[float]) -> Runs:
    """End each stage that has no duration where the next begins."""
    last = runs.onsets[-1]
    end = min((mark for mark in end_marks if last < mark <= MAX_SECONDS), default=np.nan)
    following = np.append(runs.onsets, end)[np.searchsorted(runs.onsets, runs.onsets, side="right")]
    ends = np.where(np.isnan(runs.ends), following, runs.ends)
    # In a list of changes, a last row that changes nothing, or is no stage, marks the end.
    if len(ends) > 1 and np.isnan(ends[-1]) and ends[-2] == last:
        steps = np.diff(runs.onsets)
        if runs.repeats[-1] or (np.isnan(runs.codes[-1]) and np.ptp(steps) > 1):
            return Runs(runs.onsets[:-1], ends[:-1], runs.codes[:-1], runs.repeats[:-1])
    return runs._replace(ends=ends)


def find_grid(
    runs: Runs, epoch: float | None, step: float | None, source: str
) -> tuple[float, float]:
    """Find the length of an epoch, and a time at which one begins."""
    scored = runs.codes >= 0
    bounds = np.unique(np.concatenate([runs.onsets[scored], runs.ends[scored]]).round(6))
    bounds = bounds[~np.isnan(bounds)]
    lengths = (runs.ends - runs.onsets)[scored]
    shortest = float(np.nanmin(lengths[1:-1], initial=MAX_SECONDS))
    if epoch is None:
        if (
            0 < np.nanmax(lengths, initial=0) < 0.99
            or min(shortest, 1 if step is None else step) < 0.99
        ):
            raise ValueError(
                "some stages last under a second. Times are read as seconds unless the header "
                "gives a unit, as in 'onset (min)'; if they are seconds, give epoch."
            )
        per_row = [] if step is None else [(float(round(step)), step)]
        groups = [*per_row, USUAL_EPOCHS, (*_RARE_EPOCHS, max(2.0, round(shortest, 3)))]
    else:
        groups = [(epoch,)]
    # The first and the last stage may be cut short, by the ends of the recording.
    trimmed = [bounds[:-1], bounds[1:], bounds[1:-1]]
    trimmed = [inner for inner in trimmed if len(inner) >= (1 if epoch else 3)]
    for group in groups:
        for points in (bounds, *trimmed):
            for length in group:
                if on_grid(points, length, points[0]).all() and length < 2 * shortest:
                    return length, float(points[0])
    if epoch is not None:
        raise ValueError(
            f"its stages do not change on a grid of {epoch:g} s: check epoch. If its times count "
            "epochs, head their column 'epoch'."
        )
    warn(
        f"{source}: the stages change on no grid of 2 s or more, so times are rounded to 1 s. If "
        "they are not in seconds, give their unit in the header, as in 'onset (min)'; if they "
        "count epochs, head their column 'epoch'.",
        ReadingWarning,
    )
    return 1.0, float(bounds[0])


def fill_epochs(runs: Runs, epoch: float, origin: float) -> tuple[Floats, float]:
    """Return the code of each epoch, and the time at which the first begins."""

    def nearest(times: Floats) -> Ints:
        return np.floor((times - origin) / epoch + 0.5).astype(np.int64)

    if np.ptp([runs.onsets[0], runs.ends.max()]) > MAX_EPOCHS * epoch:
        raise ValueError(f"with epoch={epoch:g} there would be over {MAX_EPOCHS:,} epochs.")
    first = math.ceil((runs.onsets[0] - origin - _tolerance(epoch)) / epoch)
    n_epochs = max(int(nearest(runs.ends).max()) - first, 1)
    scored = runs.codes >= 0
    stage = runs.codes[scored].astype(np.intp)
    changes = np.zeros((len(STAGES), n_epochs + 1), dtype=np.int32)
    np.add.at(changes, (stage, np.clip(nearest(runs.onsets[scored]) - first, 0, n_epochs)), 1)
    np.add.at(changes, (stage, np.clip(nearest(runs.ends[scored]) - first, 0, n_epochs)), -1)
    present = changes.cumsum(axis=1)[:, :-1] > 0
    start = round(origin + first * epoch, 6)
    if (clashes := np.flatnonzero(present.sum(axis=0) > 1)).size:
        both = " and ".join(np.array(STAGES)[present[:, clashes[0]]])
        raise ValueError(
            f"stages overlap: the epoch at {start + clashes[0] * epoch:g} s is both {both}."
        )
    return np.where(present.any(axis=0), present.argmax(axis=0), np.nan), start


def on_grid(times: Floats, epoch: float, origin: float) -> Bools:
    """Tell which times lie a whole number of epochs from `origin`."""
    return np.abs((times - origin + epoch / 2) % epoch - epoch / 2) <= _tolerance(epoch)


def _tolerance(epoch: float) -> float:
    """Allow for times that were rounded to samples or, with long epochs, to whole seconds."""
    return min(epoch / 25, 1.0) + 1e-6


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


def sampled_events(codes: Floats, step: float, epoch: float | None) -> Events:
    """Gather codes that are `step` seconds apart into epochs, if all their changes allow it."""
    changes = np.flatnonzero(np.diff(np.nan_to_num(codes, nan=-1))) + 1
    for length in [epoch] if epoch else USUAL_EPOCHS if step <= 1 else ():
        n = round(length / step)
        if 0 < n <= len(codes) and np.isclose(n * step, length) and not (changes % n).any():
            return Events(listed=codes[n // 2 :: n], epoch=length)
    return Events(listed=codes, epoch=step)
