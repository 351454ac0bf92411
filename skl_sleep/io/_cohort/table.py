"""A study as a table with a row per night."""

import os
import re
from collections import Counter
from difflib import get_close_matches
from pathlib import Path

import pandas as pd

from ..._labels.names import night_name
from ..._nights import Recording
from ..._tables.cells import cell_text
from ..._tables.frames import blank_missing, column_key, is_gap, parse_number, read_table
from ..._utils.messages import first_few, naming, warn
from ...exceptions import ReadingWarning
from .files import Row

_FILES = ("recording", "hypnogram")
_LIGHTS = ("lights_off", "lights_on")
_COLUMNS = {column_key(name): name for name in (*_FILES, "subject", "visit", *_LIGHTS)} | {
    column_key(f"{name} {unit}"): name for name in _LIGHTS for unit in ("s", "seconds", "time")
}
_USUAL_TIMES = {"lightsoff": r"(?:19|2[0-4]|0\d)[0-5]\d", "lightson": r"(?:[4-9]|0\d|1[01])[0-5]\d"}


def listed_nights(source: Path | pd.DataFrame, encoding: str | None) -> list[Row]:
    """List the nights of a file or a data frame."""
    if isinstance(source, Path):
        table, path = _read_file(source, encoding), source
    else:
        table, path = source, Path("source")
    with naming(path):
        return _table_rows(table, path)


def _read_file(path: Path, encoding: str | None) -> pd.DataFrame:
    """Read a table in which ``NA`` and its like mean "not given", except among labels."""
    table = read_table(path, _COLUMNS, encoding=encoding)
    # "# 1" may be a label, but any other row that begins with "# " was commented out.
    table = table[~table.iloc[:, 0].map(str).str.match(r"# (?!\d+$)")]
    table = blank_missing(table, ids=[name for name in table if column_key(name) != "visit"])
    for name in (name for name in table if column_key(name) not in ("subject", "visit")):
        table[name] = table[name].mask(table[name].map(lambda cell: is_gap(str(cell))))
    return table


def _table_rows(table: pd.DataFrame, source: Path) -> list[Row]:
    if any(column_key(name) in _COLUMNS and name not in table for name in table.index.names):
        table = table.reset_index()
    names = {name: _COLUMNS[column_key(name)] for name in table if column_key(name) in _COLUMNS}
    if len(set(names.values())) < len(names) or table[list(names)].shape[1] > len(names):
        raise ValueError(f"two of the columns {list(names)} mean the same: remove one.")
    if not set(_FILES) & set(names.values()):
        raise ValueError(
            f"a column recording or hypnogram is needed, but it has {list(table)}. If this is one "
            "night's scoring, give its folder, or use read_hypnogram."
        )
    _warn_of_near_names([name for name in table if name not in names], set(names.values()), source)
    for name in (name for name in names if column_key(name).removesuffix("time") in _USUAL_TIMES):
        _warn_of_clock_digits(table[name], source)
    rows = []
    for label, cells in zip(table.index, table[list(names)].to_numpy(dtype=object), strict=True):
        row = {
            name: cell for name, cell in zip(names.values(), cells, strict=True) if _is_given(cell)
        }
        if row:
            rows.append(_check_row(row, f"{source}, row {label}", source.parent))
    if not rows:
        raise ValueError("the table lists no nights.")
    visits = Counter(
        night_name(x["subject"], x["visit"]) for x in rows if x.keys() >= {"subject", "visit"}
    )
    if repeated := [name for name, count in visits.items() if count > 1]:
        raise ValueError(
            f"{first_few(repeated)} are listed more than once: give each night its own visit."
        )
    return rows


def _warn_of_near_names(others: list[object], found: set[str], source: Path) -> None:
    """Warn of a column whose name is close to that of a missing one, such as ``subject_id``."""
    lacking = [name for name in _COLUMNS.values() if name not in found]
    for other in others:
        for meant in get_close_matches(str(other).lower(), lacking, n=1, cutoff=0.77):
            warn(
                f"{source}: the column {other!r} is passed over. If it is meant, name it {meant}.",
                ReadingWarning,
            )


def _warn_of_clock_digits(column: pd.Series, source: Path) -> None:
    """Warn of a column whose numbers could all be clock times without a colon, such as 2230."""
    numbers = [x for x in map(cell_text, column) if parse_number(x) is not None]
    usual = _USUAL_TIMES[column_key(column.name).removesuffix("time")]
    likely = [x for x in numbers if re.fullmatch(usual, x)]
    if likely and all(re.fullmatch(r"(?:[01]?\d|2[0-4])?[0-5]\d|\d", x) for x in numbers):
        warn(
            f"{source}: {column.name} is {likely[0]}, which may be seconds or a clock time, and is "
            f"read as seconds. Write a clock time as {likely[0][:-2]}:{likely[0][-2:]}. For "
            "seconds, end the column's name in _s.",
            ReadingWarning,
        )


def _is_given(cell: object) -> bool:
    return not pd.api.types.is_scalar(cell) or bool(cell_text(cell))


def _check_row(row: Row, place: str, folder: Path) -> Row:
    row = {name: cell.strip() if isinstance(cell, str) else cell for name, cell in row.items()}
    for name in _FILES:
        if isinstance(row.get(name), str | os.PathLike):
            path = folder / Path(row[name]).expanduser()
            row[name] = path if os.path.exists(path) else Path(str(path).replace("\\", "/"))
    if isinstance(night := row.get("recording"), Recording):
        own = {
            "subject": night.subject,
            "visit": night.visit,
            "run": None if "subject" in row else night._run,
        }
        row = {name: label for name, label in own.items() if label is not None} | row
    is_openable = isinstance(row.get("recording", Path()), Path | Recording)
    if not is_openable or row.keys().isdisjoint(_FILES):
        row["fault"] = f"{place}: it needs a recording or its path, or a hypnogram."
    for name in _LIGHTS:
        # A spreadsheet may write 22:30 as 22.30, or as 0.9375 of a day.
        cell = row.get(name)
        if isinstance(cell, str) and re.fullmatch(
            r"[012]?\d[.,](?!00)[0-5]\d|2[0-3][.,]00|0[.,]\d{3,}", cell
        ):
            row["fault"] = (
                f"{place}: {name} is {cell}, which may be seconds or a clock time. Write a clock "
                f"time as 22:30, and seconds as {parse_number(cell):.1f}."
            )
    return row
