"""The dates of a long table, whose order of day and month only the whole column can tell."""

import re

import pandas as pd

from .._nights.clock import DATE, MAX_SECONDS, is_date_alone, parse_clock, parse_date
from ..exceptions import InputError

_DATE_AND_TIME = re.compile(rf"^ ({DATE}) (?: [t,\s]+ (.+) )? $", re.IGNORECASE | re.VERBOSE)


def with_separate_dates(times: pd.Series, table: pd.DataFrame, nights: pd.Series) -> pd.Series:
    """Put a column of dates before clock times, unless it only labels whole nights."""
    if parse_clock(times.iloc[0]) is None or _DATE_AND_TIME.match(times.iloc[0]):
        return times
    for name in (x for x in table if re.search("(?i)^(?!.*end).*dat(?:e|um)", str(x))):
        dates = table[name].str.extract(_DATE_AND_TIME)[0]
        is_dates = dates.notna().all() and all(map(is_date_alone, table[name].unique()))
        if is_dates and dates.groupby(nights).nunique().max() > 1:
            return (dates + " " + times).where(times != "", "")
    return times


def with_iso_dates(cells: pd.Series, nights: pd.Series, day_first: bool | None) -> pd.Series:
    """Rewrite the date in each cell of text as year, month and day. Other cells stay as they are.

    Without `day_first`, a date such as 4/12/2016 is read in the one way that fits the column: all
    its dates must exist, and no night may last for weeks. `nights` labels each cell's night.
    """
    parts = cells.str.extract(_DATE_AND_TIME)
    written = parts[0].dropna()
    if written.empty:
        return cells
    orders = [True, False] if day_first is None else [day_first]
    readings = [
        written.map({x: parse_date(x, order) for x in written.unique()}) for order in orders
    ]
    dates = min(readings, key=lambda reading: reading.isna().sum())
    if dates.isna().any():
        row = dates.isna().idxmax()
        raise InputError(
            f"{cells[row]!r} (line {row}) is no date, or has day and month the other way round.",
            advice="Write dates such as 2016-04-12, or check day_first.",
            argument="day_first",
        )
    fitting = [x for x in readings if x.notna().all() and _keeps_nights_together(x, nights)]
    if len(fitting) == 2 and (differ := fitting[0] != fitting[1]).any():
        raise InputError(
            f"{written[differ].iloc[0]} may have its day or its month first.",
            advice="Give day_first=True or day_first=False.",
            argument="day_first",
        )
    dates = fitting[0] if fitting else dates
    # Spreadsheets write midnight as the date alone.
    return (dates.map(str) + " " + parts[1].fillna("00:00:00")).reindex(cells.index).fillna(cells)


def _keeps_nights_together(dates: pd.Series, nights: pd.Series) -> bool:
    days = pd.to_datetime(dates, errors="coerce").groupby(nights)
    return bool(((days.max() - days.min()).dt.total_seconds() <= MAX_SECONDS).all())
