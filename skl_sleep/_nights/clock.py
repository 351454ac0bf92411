"""Times of day, and how far apart they are when midnight lies between."""

import datetime as dt
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._tables.cells import cell_text
from .._utils.types import Floats

HOUR = 3600.0
DAY = 24 * HOUR
MAX_SECONDS = 7 * DAY  # the longest recording or scoring that is read

ANONYMOUS = dt.date(1985, 1, 1)  # EDF's stand-in for a date; Excel's and MNE's are earlier
ELAPSED_ZERO = dt.datetime(1970, 1, 1)  # MNE writes seconds into a recording as times after this
_UNAMBIGUOUS_DATES = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%d %b %y", "%b %d %Y", "%B %d %Y")
# A date, as a verbose pattern in lower case. Its day and month could be either way round.
DATE = r"""(?! \d\d?\.\d\d\.\d\d $ )  # alone, 23.05.30 is a time of day
    (?: \d{1,4} (?:[-/.]\ ?|\ ) \w{1,9} (?:[-/.]\ ?|\ ) \d{1,4} | [a-z]{3,9}\.?\ \d\d?,?\ \d{4} )"""
_CLOCK = re.compile(
    rf"(?: (?: (?P<iso> \d\d\d\d [-/] \d\d [-/] \d\d ) | {DATE} ) [t,\s]+ )?"
    r"""(?P<h>\d{1,3}) (?: [:.h] (?P<m>[0-5]\d) (?: [:.] (?P<s>[0-5]\d (?:[.,]\d{1,9})?) )? )?
        \s* (?: (?P<half>[ap]) \.?m\.? )?
        \s* (?P<zone> z | utc | gmt
          | (?:utc|gmt)? (?P<sign>[+-]) (?P<zone_h>[01]?\d) (?: :? (?P<zone_m>[0-5]\d) )? )?""",
    re.VERBOSE | re.ASCII,
)


class Clock(NamedTuple):
    """A time of day, with the date where it is known."""

    seconds: float  # since the date's midnight; may run past a day, or below zero
    date: dt.date | None = None
    zone: float = 0.0  # seconds ahead of UTC
    has_zone: bool = False  # otherwise it is the local time, whatever that was
    # If the clocks change in its night: the local times on either side, and the seconds gained.
    change: tuple["Clock", "Clock", float] | None = None

    def plus(self, seconds: float) -> "Clock":
        """Return the time some seconds later."""
        return self._replace(seconds=self.seconds + seconds)

    def in_zone_of(self, other: "Clock | None") -> "Clock":
        """Take a local time to be in the zone that another time of its night states."""
        if self.has_zone or other is None:
            return self
        change = self.change or other.change
        return self._replace(zone=other.zone, has_zone=other.has_zone, change=change)

    def with_change(self, clocks: Sequence["Clock"], seconds: Floats) -> "Clock":
        """Note a change of the clocks, given what they showed at some `seconds` of the night."""
        order = np.argsort(seconds)
        local = [Clock(*clocks[i][:2]) for i in order]
        gains = np.diff(seconds[order] - elapsed_times(local))
        for i in np.flatnonzero(np.abs(np.abs(gains) - HOUR) <= 60)[:1]:
            return self._replace(change=(local[i], local[i + 1], HOUR * int(np.sign(gains[i]))))
        return self

    def since(self, other: "Clock", *, near: float = 0.0) -> float:
        """Count the seconds from `other`. If a date is lacking, take the day closest to `near`."""
        if other.change and not (self.has_zone or self.change):
            return self._since_across_change(Clock(*other[:2]), *other.change, near)
        elapsed = self.seconds - other.seconds
        if self.has_zone and other.has_zone:
            elapsed -= self.zone - other.zone
        if self.date and other.date:
            return elapsed + DAY * (self.date - other.date).days
        return elapsed - DAY * round((elapsed - near) / DAY)

    def _since_across_change(
        self, start: "Clock", last: "Clock", first: "Clock", gain: float, near: float
    ) -> float:
        """Count the seconds to a local time, on whichever side of the change it lies."""
        elapsed, hour = self.since(start, near=near), self.seconds % DAY / HOUR
        may_be_before = elapsed < first.since(start, near=DAY / 2 - HOUR) + gain
        may_be_after = elapsed + gain > last.since(start, near=DAY / 2 - HOUR)
        if may_be_before != may_be_after:
            return elapsed + gain * may_be_after
        if hour >= 4:  # clocks are changed in the small hours
            return elapsed + gain * (hour < 16)
        raise ValueError(
            f"{self} may lie before or after the change of the clocks. Write it with its offset "
            "from UTC, as in 02:30+01:00."
        )

    def __str__(self) -> str:
        time = (dt.datetime.min + dt.timedelta(seconds=self.seconds % DAY)).strftime("%H:%M:%S")
        return f"{self.date + dt.timedelta(self.seconds // DAY)} {time}" if self.date else time


def parse_clock(value: object) -> Clock | None:
    """Read a time such as ``23:05:30`` or ``11:05 PM``, with or without a date; else None.

    Examples
    --------
    >>> print(parse_clock("12:05 a.m."), parse_clock("2024-03-01T23:05:30"), parse_clock("23.05"))
    00:05:00 2024-03-01 23:05:30 None
    """
    if isinstance(value, dt.datetime | dt.time) and value == value:  # pandas' NaT is a datetime
        fraction = value.microsecond / 1e6 + getattr(value, "nanosecond", 0) / 1e9
        seconds = HOUR * value.hour + 60 * value.minute + value.second + fraction
        date = real_date(*value.timetuple()[:3]) if isinstance(value, dt.datetime) else None
        offset = value.utcoffset()
        return Clock(seconds, date, offset.total_seconds() if offset else 0.0, offset is not None)
    if isinstance(value, dt.timedelta):
        return Clock(round(value.total_seconds(), 3))
    text = cell_text(value).lower().replace("\u202f", " ")
    match = _CLOCK.fullmatch(text) if len(text) < 60 else None
    if match is None or not (match["s"] or match["half"] or ":" in text or "h" in text):
        return None
    hours = int(match["h"])
    if match["half"]:
        if hours > 12:
            return None
        hours = hours % 12 + 12 * (match["half"] == "p")
    seconds = (
        HOUR * hours + 60 * int(match["m"] or 0) + float((match["s"] or "0").replace(",", "."))
    )
    zone = HOUR * int(match["zone_h"] or 0) + 60 * int(match["zone_m"] or 0)
    date = real_date(*map(int, re.split("[-/]", match["iso"]))) if match["iso"] else None
    return Clock(seconds, date, -zone if match["sign"] == "-" else zone, bool(match["zone"]))


def parse_date(text: str, day_first: bool) -> dt.date | None:
    """Read a date. `day_first` counts only for one such as 4/12/2016, which fits both ways."""
    order = "%d %m" if day_first else "%m %d"
    for form in (*_UNAMBIGUOUS_DATES, f"{order} %Y", f"{order} %y"):
        with suppress(ValueError):
            return dt.datetime.strptime(re.sub(r"\W+", " ", text), form).date()
    return None


def date_readings(texts: Collection[str]) -> list[dict[str, dt.date]]:
    """Read dates with the day first, and with the month first. Keep the ways in which all exist."""
    orders = [{x: date for x in texts if (date := parse_date(x, first))} for first in (True, False)]
    return [dates for dates in orders if len(dates) == len(texts)]


def is_date_alone(text: str) -> bool:
    """Tell a date without a time of day, which a workbook or a data frame gives as midnight."""
    clock = parse_clock(text) or parse_clock(f"{text} 00:00")
    return clock.seconds == 0 if clock else re.fullmatch(r"(?:19|20)\d{6}", text) is not None


def mne_clock(time: dt.datetime | None) -> Clock | None:
    """Read a time of MNE's, which stores the local time but labels it as UTC."""
    return parse_clock(time and time.replace(tzinfo=None))


def real_date(year: int, month: int, day: int) -> dt.date | None:
    """Make a date, unless it is impossible or a placeholder."""
    try:
        date = dt.date(year, month, day)
    except ValueError:
        return None
    return date if date > ANONYMOUS and year < 9999 else None


def elapsed_times(clocks: Sequence[Clock]) -> Floats:
    """Count the seconds from the first of `clocks` to each, following them across midnight."""
    return np.cumsum([0.0, *(later.since(earlier) for earlier, later in pairwise(clocks))])
