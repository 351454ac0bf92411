"""A report as the bytes of its files: the page, the workbook and the CSV tables."""

import base64
import io
import math
from collections.abc import Sequence
from datetime import date
from hashlib import sha256
from importlib import resources
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from ._draft import Draft

PAGE, WORKBOOK, PIPELINE = "report.html", "report.xlsx", "report_pipeline.json"
HYPNOGRAMS = "report_hypnograms"
_STARTS_OF_FORMULAS = ("=", "+", "-", "@")
_TOO_LONG_FOR_A_SHEET = {"curves"}
_DPI = 150


def report_files(draft: Draft) -> dict[str, bytes]:
    """Return the content of each file, by its name. The page comes last."""
    sheets = {x: rows for x, rows in draft.tables.items() if x not in _TOO_LONG_FOR_A_SHEET}
    about = pd.DataFrame({"table": list(draft.tables)})
    about["holds"] = about["table"].map(draft.descriptions)
    about["where"] = [f"{'here and ' * (x in sheets)}in report_tables" for x in draft.tables]
    pictures = _pictures(draft)
    files = {
        WORKBOOK: _workbook_bytes({"about": about} | sheets),
        **({PIPELINE: draft.model_file} if draft.model_file else {}),
        **{f"report_tables/{name}.csv": _csv_bytes(rows) for name, rows in draft.tables.items()},
        **{f"report_figures/{name}.png": png for name, png in pictures.items()},
        **{
            f"report_figures/{x}.pdf": _figure_bytes(own, "pdf") for x, own in draft.figures.items()
        },
    }
    hypnograms = {f"{HYPNOGRAMS}/{name}": content for name, content in draft.hypnograms.items()}
    written = [*files, PAGE, *(fingerprint(*file) for file in hypnograms.items())]
    page = page_text(draft, pictures, written).encode("utf-8", "replace")
    return files | hypnograms | {PAGE: page}


def fingerprint(name: str, content: bytes) -> str:
    """Identify a hypnogram as it was written. Once a person has corrected it, it is theirs."""
    return sha256(name.encode("utf-8", "replace") + content).hexdigest()[:16]


def page_text(
    draft: Draft, pictures: dict[str, bytes] | None = None, written: Sequence[str] = ()
) -> str:
    """Fill the template, which escapes all text. `written` lists the files beside the page."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"cell": _page_cell, "base64": lambda x: base64.b64encode(x).decode()}
    text = (resources.files(__package__) / "page.html").read_text("utf-8")
    return environment.from_string(text).render(
        draft=draft, pictures=pictures or _pictures(draft), written=written, today=date.today()
    )


def _pictures(draft: Draft) -> dict[str, bytes]:
    return {name: _figure_bytes(figure, "png") for name, figure in draft.figures.items()}


def _figure_bytes(figure: Figure, ending: str) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format=ending, dpi=_DPI)
    figure.set_layout_engine("none")  # Laying it out again would double the time of each format.
    return file.getvalue()


def _page_cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _csv_bytes(rows: pd.DataFrame) -> bytes:
    """Write UTF-8 with commas and decimal points, as R's ``read.csv`` expects."""
    text = rows.select_dtypes(exclude="number").columns
    rows = rows.apply(lambda x: x.astype(object).map(_no_formula) if x.name in text else x)
    csv = rows.rename(columns=_no_formula).to_csv(index=False, lineterminator="\r\n")
    return csv.encode("utf-8", "replace")


def _no_formula(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run, since CSV has no types."""
    runs = isinstance(cell, str) and cell.lstrip().startswith(_STARTS_OF_FORMULAS)
    return f"'{cell}" if runs else cell


def _workbook_bytes(sheets: dict[str, pd.DataFrame]) -> bytes:
    """Write a sheet per table, in which the user's text stays text."""
    workbook = Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        sheet.freeze_panes = "B2"
        for number, (title, column) in enumerate(rows.items(), 1):
            longest = max(len(x) for x in [str(title), *column] if isinstance(x, str))
            sheet.column_dimensions[get_column_letter(number)].width = min(max(longest + 2, 11), 80)
        header = [_sheet_cell(sheet, str(title)) for title in rows.columns]
        for cell in header:
            cell.font = Font(name="Calibri", size=11, bold=True)
        sheet.append(header)
        for row in rows.astype(object).itertuples(index=False, name=None):
            sheet.append([_sheet_cell(sheet, value) for value in row])
    file = io.BytesIO()
    workbook.save(file)
    return file.getvalue()


def _sheet_cell(sheet: Any, value: Any) -> Any:
    if pd.isna(value) or value == "":
        return None
    if isinstance(value, int | float) and math.isfinite(value):
        return value
    text = str(value).encode("utf-8", "replace").decode()
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\N{REPLACEMENT CHARACTER}", text))
    # openpyxl takes "=1+1" for a formula. The format keeps it text when the cell is edited.
    cell.data_type, cell.number_format = "s", "@"
    return cell
