"""Finding the hour that local clock times skip in spring, or repeat in autumn.

A table shows the change if a row's next row begins exactly an hour later, or earlier, than its
length says. A table that cannot show it is checked against the dates on which clocks change.
"""

import datetime as dt
from collections.abc import Collection, Iterable
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from ..._nights.clock import DAY, HOUR, MAX_SECONDS, Clock
from ..._utils.types import Bools, Floats
from ...exceptions import InputError

# Without `timezone`, a table is in doubt on the dates of these zones, which most others share.
_USUAL_ZONES = (
    *("Europe/London", "Europe/Berlin", "Europe/Helsinki"),
    *("America/New_York", "Australia/Sydney", "Pacific/Auckland"),
)
_USUAL_HOURS = (1 * HOUR, 2 * HOUR, 3 * HOUR)
_SLACK = 2.0  # seconds, since files round their times


class Change(NamedTuple):
    """A change of the clocks."""

    hour: float  # the time at which the skipped or repeated hour begins
    gain: float  # the seconds that the night gains: an hour in autumn, and minus an hour in spring
    turn: int = 0  # the position of the first time of a repeated hour's second pass

    def is_past(self, times: Floats) -> Bools:
        """Tell which times lie after the change."""
        earliest = self.hour + HOUR * (self.gain < 0)
        has_turned = np.arange(len(times)) >= self.turn
        return (times > self.hour + HOUR) | (has_turned & (times >= earliest))


def find_change(
    times: Floats,
    lengths: Floats,
    dates: Collection[dt.date],
    timezone: str | None,
    *,
    is_counted: bool,
) -> Change | None:
    """Find the change of the clocks in a night, or refuse a night that may hide one.

    `times` are local, in the table's order, and count from the midnight of one of `dates`. There
    are two dates if day and month fit both ways, and none if the table has none. `lengths` are the
    seconds that the table gives each time, or NaN. `is_counted` says that they stem from the
    numbers of epochs or from onsets in seconds, which leave no room for a gap.
    """
    if np.ptp(times) > MAX_SECONDS:
        return None
    hours = HOUR * np.arange(times.min() // HOUR - 1, times.max() // HOUR + 1)
    shown = [x for hour in hours for x in _shown_changes(times, lengths, float(hour))]
    if is_counted or not dates:
        usual = next((x for x in shown if x.hour % DAY in _USUAL_HOURS), None)
        return usual if is_counted or not usual else _without_dates(usual, timezone)
    for change in shown:
        if change.gain in _gains(
            dates, change.hour, [timezone] if timezone else available_timezones()
        ):
            return change
    for hour in map(float, hours):
        for gain in _gains(dates, hour, [timezone] if timezone else _USUAL_ZONES):
            if _may_hide(times, lengths, Change(hour, gain)):
                return _by_dates(times, Change(hour, gain), timezone, len(dates))
    return None


def _shown_changes(times: Floats, lengths: Floats, hour: float) -> list[Change]:
    """List the changes that would make rows adjoin which are an hour apart, or overlap by one."""
    changes = [Change(hour, -HOUR)] * (abs(_gap_across(times, lengths, hour) - HOUR) <= _SLACK)
    overlaps = np.abs(times[:-1] + lengths[:-1] - times[1:] - HOUR) <= _SLACK
    turns = np.flatnonzero(overlaps & (times[:-1] <= hour + HOUR) & (times[1:] >= hour))
    return changes + [Change(hour, HOUR, int(turn) + 1) for turn in turns[:1]]


def _gap_across(times: Floats, lengths: Floats, hour: float) -> float:
    """Return the gap between the rows around an hour: 0 if it holds a row, and NaN if unknown."""
    before, after = (times < hour) | (times + lengths <= hour), times >= hour + HOUR
    if not (before.any() and after.any() and (before | after).all()):
        return 0.0
    return float(times[after].min() - (times + lengths)[times == times[before].max()].max())


def _may_hide(times: Floats, lengths: Floats, change: Change) -> bool:
    """Tell whether the clocks may have changed. They did not if rows fill the hour just once."""
    start, stop = change.hour, change.hour + HOUR
    if change.gain < 0:
        return not _gap_across(times, lengths, start) < HOUR / 2
    filled = (np.clip(times + lengths, start, stop) - np.clip(times, start, stop)).sum()
    return times.min() < stop and times.max() > start and not 0 < filled < 1.1 * HOUR


def _gains(dates: Iterable[dt.date], hour: float, zones: Iterable[str]) -> set[float]:
    """Return the gains of those zones whose clocks skip or repeat this hour of these dates."""
    moments = [dt.datetime.combine(x, dt.time()) + dt.timedelta(seconds=hour) for x in dates]
    zoned = [moment.replace(tzinfo=ZoneInfo(zone)) for zone in zones for moment in moments]
    return {x.replace(fold=1).timestamp() - x.timestamp() for x in zoned} & {-HOUR, HOUR}


def _without_dates(change: Change, timezone: str | None) -> Change | None:
    """Accept an hour that is repeated. One that is skipped may as well be a gap in the scoring."""
    if timezone is None and change.gain < 0:
        raise _unclear(change)
    seasons = {dt.datetime(2024, x, 1, tzinfo=ZoneInfo(timezone or "UTC")).dst() for x in (1, 7)}
    return change if timezone is None or len(seasons) > 1 else None


def _by_dates(times: Floats, change: Change, timezone: str | None, n_dates: int) -> Change:
    """Accept a change that the rows' lengths do not show, if the times or `timezone` settle it."""
    inside = (times >= change.hour) & (times < change.hour + HOUR)
    back = np.flatnonzero(np.diff(times) < 0) + 1
    if change.gain > 0 and len(back) == 1 and inside[back].all() and inside[back - 1].all():
        return change._replace(turn=int(back[0]))
    if timezone is None:
        raise _unclear(change)
    if n_dates > 1:
        raise ValueError(
            "its date may have its day or its month first, and on one of those dates the clocks "
            "changed. Write dates with the year first, as in 2024-03-10."
        )
    if change.gain > 0 and inside.any():
        raise ValueError(
            f"the clocks showed {Clock(times[inside][0])} twice in this night, and the rows' order "
            "does not tell which is meant. Write the times with their offsets from UTC."
        )
    return change


def _unclear(change: Change) -> InputError:
    return InputError(
        f"the clocks may have {'repeated' if change.gain > 0 else 'skipped'} the hour from "
        f"{Clock(change.hour)} in this night, and its times have no offsets from UTC to tell.",
        advice="Give timezone, such as 'Europe/Berlin', or 'UTC' if this clock was not changed.",
        argument="timezone",
    )
