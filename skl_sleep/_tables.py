"""Text and Excel tables, read as people save them."""

import codecs
import csv
import datetime as dt
import io
import os
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pandas as pd

PathLike: TypeAlias = str | os.PathLike[str]

MAX_BYTES = 32_000_000
MAX_ROWS = 1_000_000
MAX_CELLS = 5_000_000
MAX_TITLE_ROWS = 100
MISSING = frozenset({"", "n/a", "na", "nan", "null", "none", "#n/a", "<na>", "nat"})

_MAX_HEADINGS = 200  # the cells of a row that are searched for a heading
_FEW = 8  # the names that a message lists
_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d{1,2})?", re.ASCII)
_WHOLE = re.compile(r"^(\d+)[.,]0$")  # how labels are saved from a column that has gaps
_GROUPED = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")
_FIGURE = re.compile(r"[+-]?\d[\d:., /-]*(?:[AaPp][Mm])?")
_LEADING_FIGURE = re.compile(r"([+-]?\d\S*(?: [AaPp]\.?[Mm]\.?(?= ))?) +")


class Table(NamedTuple):
    """Cells as stripped text, with the empty rows left out."""

    title: list[str]  # the lines above the header
    header: list[str]  # empty if none was found
    rows: list[list[str]]
    lines: list[int]  # where each row stands in the file, from 1
    header_line: int = 0


def read_table(path: PathLike, keys: Collection[str] = ()) -> pd.DataFrame:
    """Read a table with a header into a frame of text, None where missing, indexed by line.

    `keys` are the :func:`column_key` of columns that may be there. They tell the header from a
    title, and the sheet from the others in its workbook.
    """
    with naming(path):
        table = split_table(read_bytes(path), lambda cell: column_key(cell) in keys)
        if not table.header:
            table = _under_widest_row(table)
        columns = table_columns(table)
    cells = {
        name: [None if cell.lower() in MISSING else _WHOLE.sub(r"\1", cell) for cell in column]
        for name, column in columns.items()
    }
    return pd.DataFrame(cells, index=table.lines, dtype=object)


def infer_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """Convert the text columns that hold only numbers. Labels such as ``007`` stay text."""
    converted = table.copy()
    numbers = {
        name: cells
        for name, column in table.items()
        if all(map(_is_quantity, cells := column.dropna().tolist()))
    }
    # A point is doubted only in a table that writes decimals with a comma.
    has_commas = any("," in cell for cells in numbers.values() for cell in cells)
    for name, cells in numbers.items():
        for mark, word in ((",", "comma"), (".", "point")) if has_commas else ():
            marked = [cell for cell in cells if mark in cell]
            if marked and all(map(_GROUPED.fullmatch, marked)):
                warnings.warn(
                    f"The {word} in {marked[0]} (column {name!r}) is read as a decimal mark. If it "
                    "groups thousands, save the table without it.",
                    stacklevel=2,
                )
        converted[name] = pd.to_numeric(table[name].map(_plain_number, na_action="ignore"))
    return converted


def column_key(name: object) -> str:
    """Spell a column's name in one way: ``Lights Off`` and ``lights_off`` are ``lightsoff``."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


def parse_number(cell: str) -> float | None:
    """Read a finite number with a decimal point or comma; None if `cell` is anything else."""
    plain = _plain_number(cell)
    return float(plain) if len(plain) < 40 and _NUMBER.fullmatch(plain) else None


def cell_text(value: object) -> str:
    """Write a cell of a workbook or a data frame as a text file would hold it."""
    if isinstance(value, str):
        return value.strip()
    if value is None or value is pd.NA or value is pd.NaT or value != value:
        return ""
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def first_few(names: Sequence[object]) -> str:
    """List some names for a message, and count the rest."""
    listed = ", ".join(map(str, names[:_FEW]))
    return f"{listed} and {len(names) - _FEW} more" if len(names) > _FEW else listed


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put a file's name in front of what goes wrong while it is read."""
    try:
        yield
    except OSError as error:
        raise ValueError(f"{source}: {error.strerror or error}.") from None
    except ValueError as error:
        error.args = (f"{source}: {error}",)
        raise


def regular_file(path: PathLike) -> Path:
    """Refuse a path that is not a file, such as a pipe, whose reading might never end."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"expected the path of a file, got {type(path).__name__}.")
    file = Path(path).expanduser()
    if not file.is_file():
        raise ValueError("this is not a file." if file.exists() else "there is no such file.")
    return file


def read_bytes(path: PathLike) -> bytes:
    """Read a file that is small enough to be a table."""
    file = regular_file(path)
    _check_limit(file.stat().st_size, MAX_BYTES, "bytes")
    return file.read_bytes()


def is_workbook(content: bytes) -> bool:
    """Tell an Excel file by its first bytes, since its name may mislead."""
    return content.startswith((_XLSX, _XLS))


def decode(content: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows' Latin-1, with or without a byte-order mark."""
    head = content[:200]
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif head.count(0) > len(head) / 4:
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    else:
        encodings = ["utf-8", "cp1252", "latin-1"]
    for encoding in encodings:
        try:
            text = content.decode(encoding).rstrip("\0\x1a")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return re.sub(r"\r\r\n|\r\n?", "\n", text.replace("\ufeff", ""))
    raise ValueError("this is not a text or Excel file, or it is damaged.")


def split_table(content: bytes, is_heading: Callable[[str], bool]) -> Table:
    """Find the table in a file. Its header is the row with the most cells that are headings."""
    sheets = _workbook_sheets(content) if is_workbook(content) else {"": _split(decode(content))}
    tables = {name: _under_header(rows, is_heading) for name, rows in sheets.items()}
    scores = {
        name: sum(map(is_heading, table.header)) for name, table in tables.items() if table.rows
    }
    if not scores:
        raise ValueError("there are no rows of data.")
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise ValueError(f"any of the sheets {best} could be meant: save that one on its own.")
    return tables[best[0]]


def table_columns(table: Table) -> dict[str | int, list[str]]:
    """Gather the cells by column. One with no name goes by position, or is left out if empty."""
    if not table.rows:
        raise ValueError("there are no rows of data.")
    width = max(len(table.header), *map(len, table.rows))
    _check_limit(width * len(table.rows), MAX_CELLS, "cells")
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


def _is_quantity(cell: str) -> bool:
    return parse_number(cell) is not None and not re.match(r"0\d", cell)


def _plain_number(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    return cell.replace(",", ".")


def _check_limit(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise ValueError(f"a table may have {limit:,} {what}, but this one has {count:,} or more.")


def _under_header(sheet: list[list[str]], is_heading: Callable[[str], bool]) -> Table:
    lines = [line for line, row in enumerate(sheet, 1) if any(row)]
    rows = [sheet[line - 1] for line in lines]
    table = Table([], [], rows, lines)
    scores = [
        (0 if any(map(_FIGURE.fullmatch, row)) else sum(map(is_heading, row)), sum(map(bool, row)))
        for row in (row[:_MAX_HEADINGS] for row in rows[:MAX_TITLE_ROWS])
    ]
    if not scores or (best := max(scores))[0] == 0:
        return _without_comments(table)
    # Of equals the last, since a title may name a column; but a repeated header hides no rows.
    last = len(scores) - 1 - scores[::-1].index(best)
    return _under_row(table, rows.index(rows[last]))


def _under_widest_row(table: Table) -> Table:
    widths = [sum(map(bool, row)) for row in table.rows[:MAX_TITLE_ROWS]]
    usual = Counter(widths).most_common(1)[0][0]
    return _under_row(table, next(i for i, width in enumerate(widths) if width >= usual))


def _under_row(table: Table, i: int) -> Table:
    title = [" ".join(row) for row in table.rows[:i]]
    below = Table(title, table.rows[i], table.rows[i + 1 :], table.lines[i + 1 :], table.lines[i])
    return _without_comments(below)


def _without_comments(table: Table) -> Table:
    kept = [i for i, row in enumerate(table.rows) if not row[0].startswith("# ")]
    return table._replace(rows=[table.rows[i] for i in kept], lines=[table.lines[i] for i in kept])


def _split(text: str) -> list[list[str]]:
    _check_limit(text.count("\n"), MAX_ROWS, "rows")
    _check_limit(sum(map(text.count, "\t;,|")), MAX_CELLS, "cells")
    text = text.replace("\xa0", " ")
    if declared := re.match(r'"?sep=(.)"? *(?=\n)', text):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _find_separator(text)
    if separator == " ":
        return [_split_at_spaces(line.strip()) for line in text.split("\n")]
    # A lone empty cell is written as "", which tells it from an empty line.
    text = re.sub(r'(?m)^""$', "n/a", text)
    text = re.sub(r'(?m)" +(?=[\t;,|]|$)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    try:
        return [[cell.strip() for cell in row] for row in reader]
    except csv.Error as error:
        raise ValueError(f"the quotes up to line {reader.line_num} are amiss ({error}).") from None


def _find_separator(text: str) -> str:
    """Let each of the first lines vote. A single column gets a separator that is in no cell."""
    lines = [line[:2000] for line in text.split("\n", 250)[:250] if line.strip()]
    if all(re.fullmatch(r"\s*-?\d+,0+\s*", line) for line in lines if "," in line):
        lines = [line.replace(",", ".") for line in lines]  # whole numbers, with a decimal comma
    votes = Counter(map(_separator_of, reversed(lines)))
    return votes.most_common(1)[0][0] if votes else "\0"


def _separator_of(line: str) -> str:
    bare = re.sub(r'"[^"]*"', "x", line)
    if "\t" in bare.strip() or ";" in bare:
        bare = re.sub(r"(?<=\d),(?=\d)", ".", bare)
    commonest = max("\t;,|", key=bare.count)
    if commonest in bare:
        return commonest
    return " " if _LEADING_FIGURE.match(bare.strip()) else "\0"


def _split_at_spaces(line: str) -> list[str]:
    """Split a header at each space, and a row after each figure: ``0 30 Sleep stage W``."""
    cells: list[str] = []
    while len(cells) < 20 and (figure := _LEADING_FIGURE.match(line)):
        cells.append(figure[1])
        line = line[figure.end() :]
    if line.startswith("# "):
        return [line]
    return cells + re.split(r" {2,}" if cells or "  " in line else " ", line, maxsplit=20)


def _workbook_sheets(content: bytes) -> dict[str, list[list[str]]]:
    sheets: dict[str, list[list[str]]] = {}
    n_cells = 0
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles, which are not read
            for name, rows in _xlsx(content) if content.startswith(_XLSX) else _xls(content):
                sheet = sheets[name] = []
                for row in rows:
                    sheet.append(list(map(cell_text, row)))
                    n_cells += len(sheet[-1])
                    _check_limit(n_cells, MAX_CELLS, "cells")
                    _check_limit(len(sheet), MAX_ROWS, "rows")
    except Exception as error:  # a damaged workbook fails in any of its parser's layers
        raise ValueError(f"this workbook cannot be read: {error}") from None
    return sheets


def _xlsx(content: bytes) -> Iterator[tuple[str, Iterable[Iterable[object]]]]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _check_limit(sum(part.file_size for part in archive.infolist()), MAX_BYTES, "bytes")
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    with closing(book):
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs state them wrongly
            yield sheet.title, sheet.iter_rows(values_only=True)


def _xls(content: bytes) -> Iterator[tuple[str, Iterable[Iterable[object]]]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 2 else moment
        return (
            xlrd.error_text_from_code[cell.value]
            if cell.ctype == xlrd.XL_CELL_ERROR
            else cell.value
        )

    for sheet in book.sheets():
        yield sheet.name, (map(value, row) for row in sheet.get_rows())
