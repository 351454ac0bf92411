"""The names and the subject sheets of the Sleep-EDF database."""

import re
from pathlib import Path

import pandas as pd

from ..._tables.frames import column_key, parse_number, read_bytes, split_table
from ..._utils.messages import naming
from .files import NightFile, Row

# The study and the subject's number, then the night. The letters after it name the recorder and
# the scorer, so they differ between a night's two files.
NIGHT_FILE = re.compile(r"(?P<subject>(?:SC4|ST7)\d\d)(?P<visit>\d)[A-Z]\w-(?:PSG|HYPNOGRAM)")
_SUBJECT_SHEET = re.compile(r"S[CT]-SUBJECTS")


def identify(path: Path) -> NightFile | None:
    """Say whose night a file is; None if it is not named as in Sleep-EDF."""
    if not (match := NIGHT_FILE.fullmatch(path.stem.upper())):
        return None
    return NightFile(path, "sleep-edf", match[0][:6], match["subject"], match["visit"], 0)


def add_lights(rows: list[Row], paths: list[Path]) -> None:
    """Add the times of lights-off from the subject sheets among `paths`."""
    for sheet in (path for path in paths if _SUBJECT_SHEET.fullmatch(path.stem.upper())):
        nights = read_subject_sheet(sheet).itertuples()
        times = {(night.subject, str(night.visit)): night.lights_off for night in nights}
        for row in rows:
            if (night := (row["subject"], row["visit"])) in times:
                row["lights_off"] = times[night]


def read_subject_sheet(path: Path) -> pd.DataFrame:
    """Read ``SC-subjects.xls`` or ``ST-subjects.xls``, or a copy saved as text.

    Returns a row per night with ``subject`` (such as ``SC401``), ``visit``, ``age``, ``sex``
    (``F`` or ``M``), ``lights_off`` (a clock time, as text) and ``drug`` (None in SC).
    """
    cassette = path.name.upper().startswith("SC")
    with naming(path):
        table = split_table(
            read_bytes(path), lambda cell: column_key(cell) in ("subject", "nr"), None
        )
        try:
            nights = [night for row in table.rows for night in (_sc if cassette else _st)(row)]
        except (ValueError, KeyError):
            raise ValueError("its columns are not those of Sleep-EDF's subject sheets.") from None
    return pd.DataFrame(nights, columns=["subject", "visit", "age", "sex", "lights_off", "drug"])


def _sc(row: list[str]) -> list[tuple[object, ...]]:
    number, visit, age, sex, lights_off, *_ = row
    sex = {"1": "F", "2": "M"}[sex]
    return [(f"SC4{int(number):02d}", int(visit), parse_number(age), sex, lights_off, None)]


def _st(row: list[str]) -> list[tuple[object, ...]]:
    number, age, sex, *nights = row
    sex = {"1": "M", "2": "F"}[sex]
    return [
        (f"ST7{int(number):02d}", int(visit), parse_number(age), sex, lights_off, drug)
        for drug, (visit, lights_off) in [("placebo", nights[:2]), ("temazepam", nights[2:4])]
    ]
