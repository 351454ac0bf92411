"""Runs of one stage, and the grid of epochs on which they lie."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._nights.clock import MAX_SECONDS
from ..._nights.hypnogram import MAX_EPOCHS
from ..._stages import EPOCH, STAGES
from ..._utils.messages import warn
from ..._utils.types import Bools, Floats, Ints
from ...exceptions import ReadingWarning
from .._tables.columns import seconds_per_unit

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
