"""Text and Excel tables, read as people save them."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from .._utils.messages import naming, warn
from ..exceptions import InputError, ReadingWarning
from .cells import MAX_BYTES, MAX_CELLS, check_encoding, check_limit, read_sheets

PathLike: TypeAlias = str | os.PathLike[str]

MAX_TITLE_ROWS = 100
MISSING = frozenset({"", "n/a", "na", "nan", "null", "none", "#n/a", "<na>", "nat"})

_EMPTY = frozenset({"", "n/a", "#n/a", "<na>"})  # these are never labels
# The missing values of R, SAS, SPSS and people, then Excel's errors.
_NO_NUMBER = re.compile(
    r"na|nan|nat|null|none|n\.a\.|[-–—.?]|#[\w/¡¿]+[!?]|#n[/.]?[vd]", re.IGNORECASE
)
_MAX_HEADINGS = 200  # the cells of a row that are searched for a heading
_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d{1,2})?", re.ASCII)
_WHOLE = re.compile(r"^(\d+)[.,]0$")  # how labels are saved from a column that has gaps
_GROUPED = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED_BY_SPACES = re.compile(r"[+-]?[1-9]\d{0,2}(?: \d{3})+(?:[.,]\d+)?")
_FIGURE = re.compile(r"[+-]?\d[\d:., /-]*(?:[AaPp][Mm])?|\d\d?[-. ]+[A-Za-z]{3,9}[-. ]+\d{2,4}")
_POINTER = re.compile(rb"(?:[./]*git)?/annex/objects/|version https://git-lfs")
_HOW_TO_FETCH = "In a clone of a data set, fetch it with 'datalad get' or 'git lfs pull'."


class NoRowsError(InputError):
    """A table is empty."""


class NotFetchedError(InputError):
    """A clone of a data set holds only a pointer to a file."""


class Table(NamedTuple):
    """Cells as stripped text, with the empty rows left out."""

    title: list[str]  # the lines above the header
    header: list[str]  # empty if none was found
    rows: list[list[str]]
    lines: list[int]  # where each row stands in the file, from 1
    header_line: int = 0
    separator: str = ""


def read_table(
    path: PathLike,
    keys: Collection[str] = (),
    *,
    encoding: str | None = None,
    read: Callable[[PathLike], bytes] | None = None,
) -> pd.DataFrame:
    """Read a table with a header into a frame of text as typed, indexed by line.

    `keys` are the names of columns that may be there, as :func:`column_key` spells them. They
    tell the header from a title, and the right sheet from the workbook's other sheets. Empty cells
    and ``n/a`` are None. The frame's ``attrs`` hold the file's ``separator``. `read` may fetch
    the file's bytes in another way, such as by unpacking it.
    """
    check_encoding(encoding)
    with naming(Path(path)):
        content = (read or read_bytes)(path)
        table = _find_table(content, lambda cell: column_key(cell) in keys, encoding)
        if not table.header:
            table = _under_widest_row(table)
        # A row that begins "# 1" is no comment if it has the other columns too.
        table = _without_comments(table, unless_as_wide=True)
        columns = table_columns(table)
    cells = {
        name: [None if x.lower() in _EMPTY else composed(_WHOLE.sub(r"\1", x)) for x in column]
        for name, column in columns.items()
    }
    frame = pd.DataFrame(cells, index=table.lines, dtype=object)
    frame.attrs["separator"] = table.separator
    return frame


def blank_missing(table: pd.DataFrame, ids: Collection[object] = ()) -> pd.DataFrame:
    """Blank the cells that stand for a missing value, in all columns but `ids`.

    Among numbers, those are ``NA``, ``.``, ``#DIV/0!`` and their like. Labels stay as typed, except
    ``NaN``. ``NA`` and ``NULL`` among labels give a warning, and are missing only if the table's
    numbers use them that way.
    """
    cells = {name: set(table[name].dropna()) for name in table if name not in ids}
    gaps = {name: set(filter(is_gap, cells[name])) for name in cells}
    labels = {name for name in cells if _holds_labels(cells[name] - gaps[name], gaps[name])}
    among_numbers = {gap for name in cells.keys() - labels for gap in gaps[name]}
    for name in cells:
        if name in labels:
            unclear = gaps[name] & {"NA", "NULL", "null"}
            gaps[name] &= {"NaN", "nan", "NaT"} | (unclear & among_numbers)
        else:  # single digits may be the names of groups, beside a group None
            is_coded = all(len(cell) == 1 for cell in cells[name] - gaps[name])
            unclear = gaps[name] & {"None", "none"} if is_coded else set()
        for cell in sorted(unclear):
            reading = "missing. If it is a label, give it another name; if not"
            reading = reading if cell in gaps[name] else "a label. If it means missing"
            warn(f"In the column {name!r}, {cell} is read as {reading}, write n/a.", ReadingWarning)
    blanked = {
        name: [None if x in gaps.get(name, ()) else x for x in table[name]] for name in table
    }
    return pd.DataFrame(blanked, index=table.index, dtype=object)


def is_gap(cell: str) -> bool:
    """Tell whether a cell is what programs or people write in place of a missing number."""
    return _NO_NUMBER.fullmatch(cell) is not None


def infer_numbers(table: pd.DataFrame, separator: str = "") -> pd.DataFrame:
    """Convert the text columns that hold only numbers. Labels such as ``007`` stay text."""
    converted = table.copy()
    numbers = {
        name: cells
        for name, column in table.items()
        if all(map(_is_quantity, cells := column.dropna().tolist()))
    }
    check_decimal_marks(numbers, separator)
    for name in numbers:
        if separator == "\t":
            check_thousands(name, numbers[name])
        converted[name] = pd.to_numeric(table[name].map(_plain_number, na_action="ignore"))
    return converted


def check_decimal_marks(columns: Mapping[Any, Collection[str]], separator: str = "") -> None:
    """Refuse a number such as ``1,200``, unless another cell shows that its mark is decimal.

    A point is in doubt only where decimal commas are likely: in a table whose numbers have commas,
    or whose cells are separated by semicolons.
    """
    cells = [(x, name) for name in columns for x in columns[name] if parse_number(x) is not None]
    if separator != ";" and not any("," in cell for cell, _ in cells):
        return
    for mark in ",.":
        marked = [(x, name) for x, name in cells if mark in x]
        if marked and all(_GROUPED.fullmatch(cell) for cell, _ in marked):
            raise _may_be_thousands(*marked[0])


def check_thousands(name: object, cells: Collection[str]) -> None:
    """Refuse numbers such as ``1.200`` beside far larger ones without a point, such as ``950``.

    A column of ordinary numbers with three decimals has no such gap in size.
    """
    marked = [cell for cell in cells if "." in cell]
    if marked and all(map(_GROUPED.fullmatch, marked)):
        largest = max((int(cell) for cell in cells if re.fullmatch(r"[0-9]{3,9}", cell)), default=0)
        if 5 * max(map(float, marked)) < largest < 1000:
            raise _may_be_thousands(marked[0], name)


def _may_be_thousands(cell: str, name: object) -> InputError:
    return InputError(
        f"{cell} (column {name!r}) may be {re.sub('[.,]', '', cell)} or {parse_number(cell)}. Save "
        "the table without marks between thousands, or with four decimals."
    )


def composed(text: str) -> str:
    """Spell ``é`` as one character. In the names of files, macOS writes a letter and an accent."""
    return unicodedata.normalize("NFC", text)


def column_key(name: object) -> str:
    """Spell a column's name in one way: ``Lights Off`` and ``lights_off`` are ``lightsoff``."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


@lru_cache(maxsize=4096)  # a column is parsed several times, and repeats its values
def parse_number(cell: str) -> float | None:
    """Read a finite number with a decimal point or comma; None if `cell` is anything else."""
    plain = _plain_number(cell)
    return float(plain) if len(plain) < 40 and _NUMBER.fullmatch(plain) else None


def regular_file(path: PathLike) -> Path:
    """Refuse a path that is not a file, such as a pipe, whose reading might never end."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"expected the path of a file, got {type(path).__name__}.")
    file = Path(path).expanduser()
    if file.is_symlink() and not file.exists():
        raise NotFetchedError(f"this links to a missing file. {_HOW_TO_FETCH}")
    if not file.is_file():
        raise ValueError("this is not a file." if file.exists() else "there is no such file.")
    if file.stat().st_size < 1024 and _POINTER.match(file.read_bytes()):
        raise NotFetchedError(
            "this is only a pointer of git-annex or Git LFS, whose file was not fetched. "
            f"{_HOW_TO_FETCH}"
        )
    return file


def read_bytes(path: PathLike) -> bytes:
    """Read a file that is small enough to be a table."""
    file = regular_file(path)
    check_limit(file.stat().st_size, MAX_BYTES, "bytes")
    return file.read_bytes()


def split_table(content: bytes, is_heading: Callable[[str], bool], encoding: str | None) -> Table:
    """Find the table in a file. Its header is the row with the most cells that are headings."""
    return _without_comments(_find_table(content, is_heading, encoding))


def _find_table(content: bytes, is_heading: Callable[[str], bool], encoding: str | None) -> Table:
    sheets, separator = read_sheets(content, encoding)
    tables = {name: _under_header(rows, is_heading) for name, rows in sheets.items()}
    scores = {
        name: sum(map(is_heading, table.header)) for name, table in tables.items() if table.rows
    }
    if not scores:
        raise NoRowsError("there are no rows of data.")
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise ValueError(f"any of the sheets {best} could be meant: save that one on its own.")
    return tables[best[0]]._replace(separator=separator)


def table_columns(table: Table) -> dict[str | int, list[str]]:
    """Gather the cells by column. A nameless column goes by position, or if empty is left out."""
    if not table.rows:
        raise NoRowsError("there are no rows of data.")
    width = max(len(table.header), *map(len, table.rows))
    check_limit(width * len(table.rows), MAX_CELLS, "cells")
    for line, row in zip(table.lines, table.rows, strict=True):
        if table.header and any(row[len(table.header) :]):
            raise ValueError(
                f"line {line} has more cells than the header {table.header}: {row[:12]}. "
                "Numbers with a decimal comma need quotes, or semicolons between the cells."
            )
    columns: dict[str | int, list[str]] = {}
    for position in range(width):
        name = table.header[position] if position < len(table.header) else ""
        cells = [row[position] if position < len(row) else "" for row in table.rows]
        if name in columns and cells != columns[name]:
            raise ValueError(f"two columns are named {name!r}: rename one.")
        if name or any(cells):
            columns[name or position] = cells
    return columns


def _holds_labels(values: set[str], gaps: set[str]) -> bool:
    return None in map(parse_number, values) if values else "none" in map(str.lower, gaps)


def _is_quantity(cell: str) -> bool:
    return parse_number(cell) is not None and not re.match(r"0\d", cell)


def _plain_number(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    if _GROUPED_BY_SPACES.fullmatch(cell):
        cell = cell.replace(" ", "")
    return cell.replace(",", ".")


def _under_header(sheet: list[list[str]], is_heading: Callable[[str], bool]) -> Table:
    lines = [line for line, row in enumerate(sheet, 1) if any(row)]
    rows = [sheet[line - 1] for line in lines]
    table = Table([], [], rows, lines)
    scores = [
        (0 if any(map(_FIGURE.fullmatch, row)) else sum(map(is_heading, row)), sum(map(bool, row)))
        for row in (row[:_MAX_HEADINGS] for row in rows[:MAX_TITLE_ROWS])
    ]
    if not scores or (best := max(scores))[0] == 0:
        return table
    # On a tie take the later row, because a title can contain a column's name. If that row is
    # there twice, take its first occurrence, so that the data between the two are kept.
    last = len(scores) - 1 - scores[::-1].index(best)
    return _under_row(table, rows.index(rows[last]))


def _under_widest_row(table: Table) -> Table:
    widths = [sum(map(bool, row)) * (not _is_comment(row)) for row in table.rows[:MAX_TITLE_ROWS]]
    usual = Counter(filter(None, widths)).most_common(1)[0][0] if any(widths) else 0
    return _under_row(table, next(i for i, width in enumerate(widths) if width >= usual))


def _under_row(table: Table, i: int) -> Table:
    title = [" ".join(row) for row in table.rows[:i]]
    rows, lines = table.rows[i + 1 :], table.lines[i + 1 :]
    return Table(title, table.rows[i], rows, lines, table.lines[i], table.separator)


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith(("# ", "```"))  # a fence stays on text that is copied from Markdown


def _without_comments(table: Table, *, unless_as_wide: bool = False) -> Table:
    kept = [
        i
        for i, row in enumerate(table.rows)
        if not _is_comment(row)
        or (unless_as_wide and any(row[1:]) and len(row) <= len(table.header))
    ]
    return table._replace(rows=[table.rows[i] for i in kept], lines=[table.lines[i] for i in kept])
