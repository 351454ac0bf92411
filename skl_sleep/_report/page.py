"""The report as one HTML page that needs no other file."""

import base64
from datetime import date
from importlib.resources import files
from typing import Any

import jinja2
import pandas as pd

from .content import Report


def page_bytes(report: Report, written: list[str]) -> bytes:
    """Fill the template, which escapes all text. `written` names all the report's files."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"cell": _cell, "source": _image_source}
    template = environment.from_string((files(__package__) / "page.html").read_text("utf-8"))
    page = template.render(report=report, written=written, today=date.today())
    return page.encode("utf-8", "replace")


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _image_source(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()
