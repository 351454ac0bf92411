"""Writing the results, so that none is replaced in silence or left half written."""

import os
import shutil
from collections.abc import Iterable
from itertools import count
from pathlib import Path
from tempfile import mkdtemp

import pandas as pd

from .content import Report
from .earlier import (
    PAGE,
    PIPELINE,
    SUBFOLDERS,
    UNFINISHED,
    WORKBOOK,
    earlier_files,
    is_plain_folder,
)
from .page import page_bytes
from .tables import csv_bytes, workbook_bytes


def check_folder(
    folder: Path, overwrite: bool, names: Iterable[str] = (PAGE, WORKBOOK)
) -> dict[str, Path]:
    """Refuse a folder in which `names` may not be written. Return the earlier report's files."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise ValueError(f"--output must be a folder that can be written, but {nearest} is none.")
    earlier = earlier_files(folder)
    if earlier and not overwrite:
        raise ValueError(
            f"{folder} already holds {next(iter(earlier))}. Choose another --output, or give "
            "--overwrite."
        )
    needed = [name for name in SUBFOLDERS if not is_plain_folder(folder / name)]
    needed += [name for name in names if name not in earlier]
    if taken := [name for name in needed if os.path.lexists(folder / name)]:
        raise ValueError(
            f"{folder} already holds {', '.join(taken)}, which no earlier report wrote. The report "
            "replaces only its own files: move yours, or choose another --output."
        )
    return earlier


def write_results(report: Report, folder: Path, overwrite: bool) -> Path:
    """Write everything in a hidden folder, move it into place, and return the page's path."""
    files = _files(report)
    earlier = check_folder(folder, overwrite, files)
    folder.mkdir(parents=True, exist_ok=True)
    draft = Path(mkdtemp(prefix=UNFINISHED, dir=folder))
    # The old page goes first and the new page last, so a page stands only beside a whole report.
    old = [(path, draft / f"replaced_{path.name}") for path in earlier.values()]
    try:
        for name in SUBFOLDERS:
            (draft / name).mkdir()
            (folder / name).mkdir(exist_ok=True)
        for name, content in files.items():
            (draft / name).write_bytes(content)
        _move_all(old + [(draft / name, folder / name) for name in files])
    except BaseException:
        if not any(aside.exists() for _, aside in old):  # else even moving them back has failed
            shutil.rmtree(draft)
        raise
    for hidden in filter(is_plain_folder, sorted(folder.glob(f"{UNFINISHED}*"))):
        _give_back_users_files(hidden, folder)
        shutil.rmtree(hidden)
    return folder / PAGE


def _files(report: Report) -> dict[str, bytes]:
    """Make the content of each file, by its name. The page is the last."""
    listed = [(name, table.description) for name, table in report.tables.items()]
    sheets = {"about": pd.DataFrame(listed, columns=["table", "holds"])}
    sheets["about"]["where"] = [
        "here and in report_tables" if table.in_workbook else "in report_tables"
        for table in report.tables.values()
    ]
    sheets |= {name: table.rows for name, table in report.tables.items() if table.in_workbook}
    files = {
        WORKBOOK: workbook_bytes(sheets),
        **({PIPELINE: report.model_file} if report.model_file else {}),
        **{f"report_tables/{name}.csv": csv_bytes(x.rows) for name, x in report.tables.items()},
        **{f"report_figures/{name}": content for name, content in report.figures.items()},
    }
    return files | {PAGE: page_bytes(report, [*files, PAGE])}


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


def _give_back_users_files(hidden: Path, folder: Path) -> None:
    """Move the user's files out of the subfolders that a killed run of version 0.2 set aside."""
    reports = set(earlier_files(hidden, prefix="old_").values())
    for name in SUBFOLDERS:
        if is_plain_folder(aside := hidden / f"old_{name}"):
            for path in sorted(set(aside.iterdir()) - reports):
                path.rename(_free_name(folder / name / path.name))
        elif os.path.lexists(aside):
            aside.rename(_free_name(folder / name))


def _free_name(path: Path) -> Path:
    others = (path.with_stem(f"{path.stem} (recovered {number})") for number in count(1))
    return next(x for x in others if not os.path.lexists(x)) if os.path.lexists(path) else path
