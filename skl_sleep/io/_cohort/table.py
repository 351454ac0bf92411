"""A study as a table with a row per night."""

import os
import re
import unicodedata
from collections import Counter
from difflib import get_close_matches
from pathlib import Path

import pandas as pd

from ..._labels.names import night_name
from ..._nights import Recording
from ..._tables.cells import cell_text
from ..._tables.frames import blank_missing, column_key, is_gap, parse_number, read_table
from ..._utils.messages import first_few, naming
from ...exceptions import InputError
from .files import Row

_FILES = ("recording", "hypnogram")
_LIGHTS = ("lights_off", "lights_on")
_COLUMNS = {column_key(name): name for name in (*_FILES, "subject", "visit", *_LIGHTS)} | {
    column_key(f"{name} {unit}"): name for name in _LIGHTS for unit in ("s", "seconds", "time")
}
_COLUMNS["lightsout"] = "lights_off"
# Clock times without a colon, at the usual hours for each mark, and at any hour.
_USUAL_HOURS = {"lights_off": r"(?:19|2[0-4]|0\d)", "lights_on": r"(?:[4-9]|0\d|1[0-3])"}
_ANY_TIME = re.compile(r"(?:[01]?\d|2[0-4])?[0-5]\d|\d|[012]?\d[.,][1-4]5?")
# A spreadsheet may write 22:30 as 22.30, or as 0.9375 of a day.
_DECIMAL_TIME = re.compile(r"[012]?\d[.,](?!00)[0-5]\d|2[0-3][.,]00|0[.,]\d{3,}")


def listed_nights(source: Path | pd.DataFrame, encoding: str | None) -> list[Row]:
    """List the nights of a file or a data frame."""
    table = _read_file(source, encoding) if isinstance(source, Path) else source
    name = source if isinstance(source, Path) else "source"
    with naming(name):
        return _table_rows(table, name)


def _read_file(path: Path, encoding: str | None) -> pd.DataFrame:
    """Read a table in which ``NA`` and its like mean "not given", except among labels."""
    table = read_table(path, _COLUMNS, encoding=encoding)
    # "# 1" may be a label, but any other row that begins with "# " was commented out.
    table = table[~table.iloc[:, 0].map(str).str.match(r"# (?!\d+$)")]
    table = blank_missing(table, ids=[name for name in table if column_key(name) != "visit"])
    for name in (name for name in table if column_key(name) not in ("subject", "visit")):
        table[name] = table[name].mask(table[name].map(lambda cell: is_gap(str(cell))))
    return table


def _table_rows(table: pd.DataFrame, source: Path | str) -> list[Row]:
    if any(column_key(name) in _COLUMNS and name not in table for name in table.index.names):
        table = table.reset_index()
    names = _known_columns(table)
    lights = [name for name in names if names[name] in _LIGHTS]
    # One number that is no time of day, such as 28800, shows that a table's lights are seconds.
    in_seconds = not all(_ANY_TIME.fullmatch(x) for name in lights for x in _numbers(table[name]))
    for name in lights:
        _refuse_clock_digits(table[name], any_hour=names[name] == "lights_off" and not in_seconds)
    rows = []
    for label, cells in zip(table.index, table[list(names)].to_numpy(dtype=object), strict=True):
        row = {
            name: cell for name, cell in zip(names.values(), cells, strict=True) if _is_given(cell)
        }
        if row:
            rows.append(_check_row(row, label, source))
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


def _known_columns(table: pd.DataFrame) -> dict[object, str]:
    """Map the table's headings to the names that they stand for. Other columns are passed over."""
    names = {name: _COLUMNS[column_key(name)] for name in table if column_key(name) in _COLUMNS}
    if len(set(names.values())) < len(names) or table[list(names)].shape[1] > len(names):
        raise ValueError(f"two of the columns {list(names)} mean the same: remove one.")
    if not set(_FILES) & set(names.values()):
        raise InputError(
            f"a column recording or hypnogram is needed, but it has {list(table)}. If this is one "
            "night's scoring, give its folder.",
            advice="read_hypnogram reads one night's stages, and read_long_table those of many.",
        )
    lacking = [name for name in _COLUMNS.values() if name not in names.values()]
    for other in (x for x in table if x not in names and not column_key(x).endswith("date")):
        for meant in get_close_matches(str(other).lower(), lacking, n=1, cutoff=0.77):
            raise ValueError(
                f"the column {other!r} may be meant as {meant}. If it is, give it that name. "
                "If it is not, remove it."
            )
    return names


def _refuse_clock_digits(column: pd.Series, *, any_hour: bool) -> None:
    """Refuse lights such as 2230 or 22.30, unless the column's name says that they are seconds."""
    key = column_key(column.name)
    if key.endswith("s"):
        return
    hours = _USUAL_HOURS[_COLUMNS[key]]
    doubtful = [x for x in column if isinstance(x, str) and _DECIMAL_TIME.fullmatch(x.strip())]
    numbers = _numbers(column)
    doubtful += [x for x in numbers if any_hour and len(x) > 2]
    if all(map(_ANY_TIME.fullmatch, numbers)):
        doubtful += [x for x in numbers if re.fullmatch(rf"{hours}[0-5]\d", x)]
    if all(re.fullmatch(r"[012]?\d(?:[.,]\d\d?)?", x) for x in numbers):  # a workbook's 22.3 or 23
        doubtful += [x for x in numbers if re.fullmatch(rf"{hours}(?:[.,]\d+)?", x)]
    if doubtful:
        raise InputError(
            f"{column.name} is {doubtful[0]}, which may be seconds or a clock time. Write clock "
            f"times like 22:30. For seconds, name the column {_COLUMNS[key]}_s.",
            argument="source",
        )


def _numbers(column: pd.Series) -> list[str]:
    return [cell for cell in map(cell_text, column) if parse_number(cell) is not None]


def _is_given(cell: object) -> bool:
    return not pd.api.types.is_scalar(cell) or bool(cell_text(cell))


def _as_stored(path: Path) -> Path:
    """Find a file whose path was typed on another system, with other slashes or accents."""
    unix = str(path).replace("\\", "/")
    spellings = [path, *(Path(unicodedata.normalize(form, unix)) for form in ("NFC", "NFD"))]
    return next(filter(os.path.exists, spellings), Path(unix))


def _check_row(row: Row, label: object, source: Path | str) -> Row:
    """Return a row with whole paths, and with the labels of a `Recording` that it holds."""
    row = {name: cell.strip() if isinstance(cell, str) else cell for name, cell in row.items()}
    for name in _FILES:
        if isinstance(row.get(name), str | os.PathLike):
            path = Path(source).parent / Path(row[name]).expanduser()
            row[name] = _as_stored(path)
    if isinstance(night := row.get("recording"), Recording):
        own = {
            "subject": night.subject,
            "visit": night.visit,
            "run": None if "subject" in row else night.run,
        }
        row = {name: label for name, label in own.items() if label is not None} | row
    is_openable = isinstance(row.get("recording", Path()), Path | Recording)
    if not is_openable or row.keys().isdisjoint(_FILES):
        problem = f"row {label} needs a recording or its path, or a hypnogram."
        row["fault"] = InputError(problem, source=source)
    return row
