"""Telling the files of an earlier report from the user's own files beside them."""

import base64
import re
from pathlib import Path
from zipfile import BadZipFile

from openpyxl import load_workbook

PAGE, WORKBOOK, PIPELINE = "report.html", "report.xlsx", "report_pipeline.json"
SUBFOLDERS = ("report_tables", "report_figures")
UNFINISHED = ".unfinished-"  # how the name of a run's hidden folder begins

# Every name that a report can write. A file of any other name is never replaced or removed.
_NAMES = re.compile(
    r"""report\.html | report\.xlsx | report_pipeline\.json
      | report_tables/(nights | quality | statistics | unknown_statistics | microstates | curves
          | observed | effects_on_curves | effects_on_statistics | effect_bands | cluster_stability
          | clusters | left_out
        )\.csv
      | report_figures/(microstates | mean_curves(_\d+)? | effects(_\d+){0,2} | (sham_)?clusters
          | night_\d
        )\.(png|pdf)""",
    re.VERBOSE,
)


def earlier_files(folder: Path, prefix: str = "") -> dict[str, Path]:
    """Find the files that a report wrote in `folder`, by their names within a report.

    `prefix` stands before the names of the page, the workbook and the subfolders.
    """
    paths = {name: folder / f"{prefix}{name}" for name in (PAGE, WORKBOOK, PIPELINE)}
    for name in SUBFOLDERS:
        if is_plain_folder(subfolder := folder / f"{prefix}{name}"):
            paths |= {f"{name}/{path.name}": path for path in sorted(subfolder.iterdir())}
    found = {
        name: path
        for name, path in paths.items()
        if _NAMES.fullmatch(name) and path.is_file() and not path.is_symlink()
    }
    page = found[PAGE].read_bytes() if PAGE in found else b""
    if listed := re.search(rb'<meta name="skl-sleep-files" content="([^"]*)">', page):
        names = listed[1].decode("ascii", "replace").split()
        return {name: path for name, path in found.items() if name in names}
    was_killed = folder.name.startswith(UNFINISHED) or any(folder.glob(f"{UNFINISHED}*"))
    return _without_a_list(found, page, was_killed)


def is_plain_folder(path: Path) -> bool:
    """Tell a folder from a file, and from a link that may lead anywhere."""
    return path.is_dir() and not path.is_symlink()


def _without_a_list(found: dict[str, Path], page: bytes, was_killed: bool) -> dict[str, Path]:
    """Choose the files of a report that version 0.2 wrote, or whose page is gone.

    The page holds each figure, and the workbook names each table. Where either is missing, the
    names of the files must decide.
    """
    has_page = b"Made by skl_sleep" in page
    tables = _tables_named_in(found[WORKBOOK]) if WORKBOOK in found else None
    if not (has_page or tables or was_killed):
        return {}

    def was_written(name: str) -> bool:
        if name in (PAGE, WORKBOOK):
            return has_page or (name == WORKBOOK and bool(tables))
        if name.endswith(".csv") and tables:
            return Path(name).stem in tables
        picture = found.get(name.replace(".pdf", ".png"))
        if name.startswith("report_figures") and has_page and picture:
            return base64.b64encode(picture.read_bytes()) in page
        return True

    return {name: path for name, path in found.items() if was_written(name)}


def _tables_named_in(workbook: Path) -> set[object] | None:
    """Read the names on a report's first sheet. Return None for any other file."""
    try:
        with workbook.open("rb") as file:
            names = {row[0] for row in load_workbook(file, read_only=True)["about"].values if row}
    except (BadZipFile, KeyError, OSError, SyntaxError, ValueError):
        return None
    return names if {"nights", "quality"} <= names else None
