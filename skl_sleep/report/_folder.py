"""Writing a report into a folder, where it replaces only the files of an earlier report."""

import base64
import os
import re
import shutil
from collections.abc import Collection
from itertools import count
from pathlib import Path
from tempfile import mkdtemp
from zipfile import BadZipFile

from openpyxl import load_workbook

from ..exceptions import InputError
from ._draft import Draft
from ._formats import HYPNOGRAMS, PAGE, PIPELINE, WORKBOOK, fingerprint, report_files

_SUBFOLDERS = ("report_tables", "report_figures")
_UNFINISHED = ".unfinished-"  # how the name of a run's hidden folder begins

# Every name that a report can write or once wrote. Besides these files, only hypnograms that are
# still as they were written are ever replaced or removed.
FILE_NAMES = re.compile(
    r"""report\.html | report\.xlsx | report_pipeline\.json
      | report_tables/(nights | quality | statistics | unknown_statistics | microstates | curves
          | observed | effects_on_curves | effects_on_statistics | effect_bands | cluster_stability
          | clusters | clusters_by_group | left_out | people | findings | measures | cycles
        )\.csv
      | report_figures/(microstates | mean_curves(_\d+)? | effects(_\d+){0,2} | (sham_)?clusters
          | night_\d | all_nights_\d+ | findings(_\d+)? | timing_\d+ | slow_waves
        )\.(png|pdf)""",
    re.VERBOSE,
)


def check_folder(
    folder: Path, overwrite: bool, names: Collection[str] = (PAGE, WORKBOOK)
) -> dict[str, Path]:
    """Refuse a folder in which `names` may not be written. Return the earlier report's files."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} is no folder that can be written.", argument="output")
    earlier = _earlier_files(folder)
    if earlier and not overwrite:
        raise InputError(
            f"{folder} already holds {next(iter(earlier))}.",
            advice="Choose another folder, or give overwrite=True.",
            argument="overwrite",
        )
    needed = [name for name in _subfolders(names) if not _is_plain_folder(folder / name)]
    needed += [name for name in names if name not in earlier]
    if taken := [name for name in needed if os.path.lexists(folder / name)]:
        raise InputError(
            f"{folder} already holds {', '.join(taken)}, which no earlier report wrote in that "
            "form. A report replaces only its own files, so move yours.",
            advice="Or choose another folder.",
            argument="output",
        )
    return earlier


def _subfolders(names: Collection[str]) -> list[str]:
    has_hypnograms = any(name.startswith(HYPNOGRAMS) for name in names)
    return [*_SUBFOLDERS, *[HYPNOGRAMS] * has_hypnograms]


def write_results(report: Draft, folder: Path, overwrite: bool) -> Path:
    """Write everything in a hidden folder, move it into place, and return the page's path."""
    files = report_files(report)
    earlier = check_folder(folder, overwrite, files)
    folder.mkdir(parents=True, exist_ok=True)
    draft = Path(mkdtemp(prefix=_UNFINISHED, dir=folder))
    # The old page goes first and the new page last, so a page stands only beside a whole report.
    old = [(path, draft / f"replaced_{path.name}") for path in earlier.values()]
    try:
        for name in _subfolders(files):
            (draft / name).mkdir()
            (folder / name).mkdir(exist_ok=True)
        for name, content in files.items():
            (draft / name).write_bytes(content)
        _move_all(old + [(draft / name, folder / name) for name in files])
    except BaseException:
        if not any(aside.exists() for _, aside in old):  # else it holds files of the old report
            shutil.rmtree(draft)
        raise
    for hidden in filter(_is_plain_folder, sorted(folder.glob(f"{_UNFINISHED}*"))):
        _give_back_users_files(hidden, folder)
        shutil.rmtree(hidden)
    return folder / PAGE


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Make all the moves or none. One can fail, as when Windows has the old workbook open."""
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            source.rename(target)
    except BaseException:
        for source, target in reversed(begun):
            if target.exists() and not source.exists():
                target.rename(source)
        raise


def _earlier_files(folder: Path, prefix: str = "") -> dict[str, Path]:
    """Find the files that a report wrote in `folder`, by their names within a report.

    `prefix` stands before the names of the page, the workbook and the subfolders.
    """
    paths = {name: folder / f"{prefix}{name}" for name in (PAGE, WORKBOOK, PIPELINE)}
    for name in (*_SUBFOLDERS, HYPNOGRAMS):
        if _is_plain_folder(subfolder := folder / f"{prefix}{name}"):
            paths |= {f"{name}/{path.name}": path for path in sorted(subfolder.iterdir())}
    found = {
        name: path
        for name, path in paths.items()
        if FILE_NAMES.fullmatch(name) and path.is_file() and not path.is_symlink()
    }
    page = found[PAGE].read_bytes() if PAGE in found else b""
    if listed := re.search(rb'<meta name="skl-sleep-files" content="([^"]*)">', page):
        names = listed[1].decode("ascii", "replace").split()
        unchanged = {
            name: path
            for name, path in paths.items()
            if name.startswith(HYPNOGRAMS) and path.is_file() and not path.is_symlink()
            if fingerprint(name, path.read_bytes()) in names
        }
        return {name: path for name, path in found.items() if name in names} | unchanged
    was_killed = folder.name.startswith(_UNFINISHED) or any(folder.glob(f"{_UNFINISHED}*"))
    return _files_without_a_list(found, page, was_killed)


def _is_plain_folder(path: Path) -> bool:
    """Tell a folder from a file, and from a link that may lead anywhere."""
    return path.is_dir() and not path.is_symlink()


def _files_without_a_list(found: dict[str, Path], page: bytes, was_killed: bool) -> dict[str, Path]:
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


def _give_back_users_files(hidden: Path, folder: Path) -> None:
    """Move the user's files out of the subfolders that a killed run of version 0.2 set aside."""
    reports = set(_earlier_files(hidden, prefix="old_").values())
    for name in _SUBFOLDERS:
        if _is_plain_folder(aside := hidden / f"old_{name}"):
            for path in sorted(set(aside.iterdir()) - reports):
                path.rename(_free_name(folder / name / path.name))
        elif os.path.lexists(aside):
            aside.rename(_free_name(folder / name))


def _free_name(path: Path) -> Path:
    others = (path.with_stem(f"{path.stem} (recovered {number})") for number in count(1))
    return next(x for x in others if not os.path.lexists(x)) if os.path.lexists(path) else path
