"""From the bytes of a text or Excel file to rows of cells."""

import csv
import datetime as dt
import io
import re
import zipfile
from collections import Counter

import pandas as pd
from bs4 import UnicodeDammit
from python_calamine import CalamineWorkbook

from ..exceptions import InputError

MAX_BYTES = 32_000_000
MAX_ROWS = 1_000_000
MAX_CELLS = 5_000_000
# Latin-1 decodes any bytes, so no encoding is ever guessed from how the text looks.
_ENCODINGS = ["utf-8", "windows-1252", "latin-1"]
_NOT_IN_WINDOWS_1252 = "[\x81\x8d\x8f\x90\x9d]"
_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_LOST_CELL = re.compile(
    rb"""<c\ r="([A-Z])(\d{1,9})" (?: [^<>]*\ t="e"
        | (?![^<>]*\ t="str") [^<>]*> <f[^<>]*> (?:[^<]*</f>)? (?:<v\ ?/>|<v></v>)? </c> )""",
    re.VERBOSE,
)
_LEADING_FIGURE = re.compile(r"([+-]?\d\S*(?: [AaPp]\.?[Mm]\.?(?= ))?) +")


def read_sheets(content: bytes, encoding: str | None) -> tuple[dict[str, list[list[str]]], str]:
    """Split each sheet into rows of stripped cells, and return the separator too.

    A text file is one sheet, with no name. A workbook has no separator.
    """
    if is_workbook(content):
        return _workbook_sheets(content), ""
    rows, separator = _split(file_text(content, encoding))
    return {"": rows}, separator


def is_workbook(content: bytes) -> bool:
    """Tell an Excel file by its first bytes, since its name may mislead."""
    return content.startswith((_XLSX, _XLS))


def decode(content: bytes, encodings: list[str]) -> str:
    """Decode by the byte-order mark, or else with the first of `encodings` that fits."""
    if not content:  # for which the library would log a warning
        return ""
    return UnicodeDammit(content, user_encodings=encodings).unicode_markup or ""


def file_text(content: bytes, encoding: str | None) -> str:
    """Return a file's text, with Unix line ends and without padding or byte-order marks."""
    try:
        text = content.decode(encoding) if encoding else decode(content, _ENCODINGS)
    except UnicodeError as error:
        problem = f"its text is not in {encoding}: {error}."
        raise InputError(problem, advice="Give another encoding.", argument="encoding") from None
    # A character for each byte means that the text is in no encoding of Unicode.
    is_foreign = (
        not encoding and len(text) == len(content) and re.search(_NOT_IN_WINDOWS_1252, text)
    )
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text or is_foreign:
        raise InputError(
            "this is not a text or Excel file, or its text is not in a usual encoding.",
            advice="If it is text, give encoding, such as 'utf-16-le' or 'cp1250'.",
            argument="encoding",
        )
    return re.sub(r"\r\r\n|\r\n?", "\n", text)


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
    if type(value) is dt.date:  # a workbook gives midnight as the date alone
        return f"{value} 00:00:00"
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def check_limit(count: int, limit: int, what: str) -> None:
    """Refuse a table that has too many bytes, rows or cells."""
    if count > limit:
        raise ValueError(f"a table may have {limit:,} {what}, but this one has {count:,} or more.")


def _split(text: str) -> tuple[list[list[str]], str]:
    check_limit(text.count("\n"), MAX_ROWS, "rows")
    check_limit(sum(map(text.count, "\t;,|")), MAX_CELLS, "cells")
    text = text.replace("\xa0", " ")
    if declared := re.match(r'"?sep=(.)"? *(?=\n)', text):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _find_separator(text)
    if separator == " ":
        return [_split_at_spaces(line.strip()) for line in text.split("\n")], separator
    # A lone empty cell is written as "", which tells it from an empty line.
    text = re.sub(r'(?m)^""$', "n/a", text)
    text = re.sub(r'(?m)" +(?=[\t;,|]|$)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    try:
        return [[cell.strip() for cell in row] for row in reader], separator
    except csv.Error as error:
        raise ValueError(
            f"the quotes up to line {reader.line_num} do not match ({error})."
        ) from None


def _find_separator(text: str) -> str:
    """Return the separator that most of the first lines use, or NUL for a single column.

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
    """Read each sheet's values. An error such as ``#REF!`` is an empty cell."""
    try:
        if content.startswith(_XLSX):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                check_limit(sum(part.file_size for part in archive.infolist()), MAX_BYTES, "bytes")
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets, n_cells = {}, 0
        for number, sheet in enumerate(map(book.get_sheet_by_name, book.sheet_names), 1):
            last_row, last_column = sheet.end or (0, 0)
            check_limit(last_row + 1, MAX_ROWS, "rows")
            check_limit(n_cells := n_cells + (last_row + 1) * (last_column + 1), MAX_CELLS, "cells")
            rows = sheet.to_python(skip_empty_area=False)
            sheets[sheet.name] = cells = [list(map(cell_text, row)) for row in rows]
            if sheet.start and sheet.width == 1:
                # In a lone column, a cell without a value at either end must keep its place.
                is_xlsx = content.startswith(_XLSX)
                lost = _lost_rows(content, number, last_column) if is_xlsx else [last_row]
                end = max(lost, default=sheet.start[0])
                check_limit(end * (last_column + 1), MAX_ROWS, "rows")
                cells += [[""] * (last_column + 1) for _ in range(last_row, end)]
                for row in (min([sheet.start[0], *lost]), end):
                    cells[row][last_column] = cells[row][last_column] or "n/a"
    except Exception as error:  # a damaged workbook fails in any of its parser's layers
        raise ValueError(f"this workbook cannot be read: {error}") from None
    return sheets


def _lost_rows(content: bytes, sheet_number: int, column: int) -> list[int]:
    """List the rows of a column that have an error, or a formula that was never computed.

    calamine does not tell these from cells that are empty.
    """
    part = zipfile.Path(io.BytesIO(content), f"xl/worksheets/sheet{sheet_number}.xml")
    cells = _LOST_CELL.findall(part.read_bytes()) if part.exists() else []
    return [int(row) - 1 for letter, row in cells if ord(letter) - ord("A") == column]
