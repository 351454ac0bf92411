"""From the bytes of a text or Excel file to rows of cells."""

import csv
import datetime as dt
import io
import math
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import Any

import pandas as pd
from charset_normalizer import from_bytes

MAX_BYTES = 32_000_000
MAX_ROWS = 1_000_000
MAX_CELLS = 5_000_000
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_LEADING_FIGURE = re.compile(r"([+-]?\d\S*(?: [AaPp]\.?[Mm]\.?(?= ))?) +")


def read_sheets(content: bytes, encoding: str | None) -> dict[str, list[list[str]]]:
    """Split each sheet into rows of stripped cells. A text file is one sheet, with no name."""
    if is_workbook(content):
        return _workbook_sheets(content)
    return {"": _split(file_text(content, encoding))}


def is_workbook(content: bytes) -> bool:
    """Tell an Excel file by its first bytes, since its name may mislead."""
    return content.startswith((_XLSX, _XLS))


def decode(content: bytes, encodings: list[str]) -> str | None:
    """Decode with the likeliest of `encodings`; None if none of them can."""
    # The default threshold rejects tables, which have more punctuation than prose.
    matches = from_bytes(content, cp_isolation=encodings, threshold=math.inf)
    # Its own ranking can put "ÂµV" before "µV", and take a short table for Chinese in UTF-16.
    best = min(
        (one for match in matches for one in (match, *match.submatch)),
        key=lambda m: ("\0" in str(m).rstrip("\0"), m.encoding != "utf_8", "16_" in m.encoding),
        default=None,
    )
    return None if best is None else str(best)


def file_text(content: bytes, encoding: str | None) -> str:
    """Return a file's text, with Unix line ends and without padding or byte-order marks."""
    try:
        text = content.decode(encoding) if encoding else decode(content, _ENCODINGS)
    except UnicodeError as error:
        raise ValueError(f"it is not in encoding={encoding!r}: {error}.") from None
    # Any table has some ASCII: a digit, a separator or a line end.
    if text is None or re.search(r"\0[^\0\x1a]|\A[^\n -~]{4,}\Z", text):
        raise ValueError("this is not a text or Excel file. If it is text, give its encoding.")
    return re.sub(r"\r\r\n|\r\n?", "\n", text.rstrip("\0\x1a").replace("\ufeff", ""))


def check_encoding(encoding: str | None) -> None:
    """Refuse anything but None or the name of a text encoding."""
    try:
        "".encode("utf-8" if encoding is None else encoding)
    except (LookupError, TypeError):
        raise ValueError(f"encoding must be a name such as 'cp1250', got {encoding!r}.") from None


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


def check_limit(count: int, limit: int, what: str) -> None:
    """Refuse a table that has too many bytes, rows or cells."""
    if count > limit:
        raise ValueError(f"a table may have {limit:,} {what}, but this one has {count:,} or more.")


def _split(text: str) -> list[list[str]]:
    check_limit(text.count("\n"), MAX_ROWS, "rows")
    check_limit(sum(map(text.count, "\t;,|")), MAX_CELLS, "cells")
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
        raise ValueError(
            f"the quotes up to line {reader.line_num} do not match ({error})."
        ) from None


def _find_separator(text: str) -> str:
    """Return the separator of most of the first lines, or NUL for a single column.

    `csv.Sniffer` is misled by titles, decimal commas, clock times and single columns.
    """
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
    # Not python-calamine: it blanks errors such as #REF!, and allocates a sheet's whole rectangle
    # before its size can be checked.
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
                    check_limit(n_cells, MAX_CELLS, "cells")
                    check_limit(len(sheet), MAX_ROWS, "rows")
    except Exception as error:  # a damaged workbook fails in any of its parser's layers
        raise ValueError(f"this workbook cannot be read: {error}") from None
    return sheets


def _xlsx(content: bytes) -> Iterator[tuple[str, Iterable[Iterable[object]]]]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_limit(sum(part.file_size for part in archive.infolist()), MAX_BYTES, "bytes")
    shown, typed = (
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only_values)
        for only_values in (True, False)
    )
    with closing(shown), closing(typed):
        for sheet, twin in zip(shown.worksheets, typed.worksheets, strict=True):
            sheet.reset_dimensions()  # some programs state them wrongly
            twin.reset_dimensions()
            yield sheet.title, (map(_xlsx_value, *rows) for rows in zip(sheet, twin, strict=True))


def _xlsx_value(shown: Any, typed: Any) -> object:
    """Take a cell's value, or its formula if no program has computed one.

    pandas saves a label such as ``=1+1`` in that way. A formula that gave "" has the type text.
    """
    never_computed = shown.value is None and shown.data_type == "n"
    return typed.value if never_computed else shown.value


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
