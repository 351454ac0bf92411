"""The clock times in Luna's annotations, which may have dates and come in any order."""

import datetime as dt
import re
from collections.abc import Collection, Sequence

from ..._nights.clock import DAY, HOUR, Clock, date_readings, parse_clock, real_date
from ..._tables.frames import parse_number

_DATED = re.compile(r"(?i)(d\d{1,3}|\d{1,4}[-/.](?:\d\d?|[a-z]{3})[-/.]\d{1,4})[- ](.+)")


class ClockTimes:
    """Turns a file's clock times into seconds from `zero`, the time of day at its start.

    `spans` are the cells of each row's start and stop, and `start` is the file's ``start_hms``.
    """

    def __init__(self, spans: Sequence[tuple[str, str]], start: str | None) -> None:
        cells = dict.fromkeys(cell for span in spans for cell in span)
        dated = {cell: match for cell in cells if (match := _DATED.fullmatch(cell))}
        days, first_date = _count_days({match[1].lower() for match in dated.values()})
        self._times: dict[str, float] = {}  # from the midnight of the first date
        for cell in cells:
            if clock := parse_clock(dated[cell][2] if cell in dated else cell):
                day = days[dated[cell][1].lower()] if cell in dated else 0
                self._times[cell] = clock.seconds + DAY * day
        self._dated = dated.keys() & self._times.keys()
        self.zero = parse_clock(start)
        timed = [onset in self._times for onset, _ in spans]
        if self.zero is None and any(timed) and not all(timed):
            raise ValueError(
                "it mixes clock times with times from the recording's start, which it does not "
                "give. Add a row for start_hms, or write all times in one way."
            )
        self._first = self._zero = self.zero.seconds if self.zero else 0.0
        if any(timed):
            self._first = min(map(self._times.__getitem__, self._dated), default=self._cut(spans))
            # The scoring may begin a little before the recording.
            delay = Clock(self._first).since(self.zero, near=DAY / 2 - HOUR) if self.zero else 0.0
            if self.zero and not any(cell[0].isdigit() for cell in self._dated):
                # Without dates, and with days such as d2, times count from the start's own day.
                self._first = self._zero + min(delay, 0)
            else:
                self._zero = self._first - delay
            self.zero = Clock(self._zero, first_date) if first_date else Clock(self._zero % DAY)

    def seconds(self, cell: str, after: float | None) -> float:
        """Read a time. Without a date, it is the next such time from `after` or the first row."""
        if self.zero is None or cell not in self._times:
            raise ValueError(f"{cell[:40]!r} is not a time in any of Luna's forms.")
        seconds = self._times[cell] - self._zero
        earliest = self._first - self._zero if after is None else after
        return seconds if cell in self._dated else earliest + round(seconds - earliest, 6) % DAY

    def _cut(self, spans: Sequence[tuple[str, str]]) -> float:
        """Return the onset that follows the longest part of the day that no row covers."""
        rows = []
        followers = [onset for onset, _ in spans[1:]] + ["."]
        for (start, stop), following in zip(spans, followers, strict=True):
            if (onset := self._times.get(start)) is not None:
                end = self._times.get(following if stop == "..." else stop, onset)
                length = parse_number(stop) if stop.startswith("+") else (end - onset) % DAY
                rows.append((onset, onset + (length or 0)))
        reach = max(end for _, end in rows) - DAY
        gaps: dict[float, float] = {}
        for onset, end in sorted(rows):
            gaps.setdefault(onset, onset - reach)
            reach = max(reach, end)
        return max((onset for onset, _ in rows), key=lambda onset: max(0, round(gaps[onset])))


def _count_days(dates: Collection[str]) -> tuple[dict[str, int], dt.date | None]:
    """Count each date's days from the first, and return the first if it cannot be misread.

    Day and month are taken in the order that keeps the dates closest together.
    """
    if all(date.startswith("d") for date in dates):  # d1 is the recording's first day
        return {date: int(date[1:]) - 1 for date in dates}, None
    if not (readings := date_readings(dates)):
        raise ValueError(f"its dates, such as {min(dates)!r}, are not all in one of Luna's forms.")
    # In a tie the day comes first, as Luna writes it unless it is told otherwise.
    days = min(readings, key=lambda days: max(days.values()) - min(days.values()))
    first, is_sure = min(days.values()), re.search(r"^\d{4}|[a-z]", min(dates))
    known = real_date(first.year, first.month, first.day) if is_sure else None
    return {x: (day - first).days for x, day in days.items()}, known
