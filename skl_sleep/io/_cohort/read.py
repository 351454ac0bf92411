"""Reading all the nights of a study."""

import os
from functools import cache, partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import pandas as pd

from ..._compute.parallel import map_tasks
from ..._labels.names import run_numbers
from ..._nights.clock import HOUR
from ..._nights.recording import ARGUMENTS, Recording
from ..._tables.frames import PathLike, regular_file
from ..._utils.checks import check_choice
from ..._utils.messages import first_few, naming, warn
from ...exceptions import ReadingWarning
from .._read_recording import pop_options
from .files import SIGNALS, Row
from .folder import find_night, find_nights, unread_files
from .night import Outcome, try_night
from .report import by_cause, warn_of_shared_files
from .table import listed_nights
from .unread import Candidates

_SHORTEST_NIGHT = 2 * HOUR  # of an unscored recording whose BIDS task is not called sleep


def read_cohort(
    source: PathLike | pd.DataFrame,
    *,
    pattern: str = "*",
    on_error: str = "raise",
    n_jobs: int | None = None,
    verbose: int = 0,
    encoding: str | None = None,
    **keywords: Any,
) -> list[Recording]:
    """Read a study's nights, with signals, hypnograms or both. Signals stay on disk.

    Parameters
    ----------
    source : str, path-like or DataFrame
        A folder in the layout of BIDS, Sleep-EDF or NSRR, or with files paired by name, such as
        ``S01_night2.edf`` and ``S01_night2_hypnogram.txt``.

        Or a table, as a file or a data frame, with a row per night and any of the columns
        ``recording``, ``hypnogram``, ``subject``, ``visit``, ``lights_off`` and ``lights_on``.
        Paths in a file start from its folder. The lights are seconds or clock times. In a data
        frame, ``recording`` may hold a :class:`Recording`, which the other cells then change.

        Or one file of signals, which is paired with the scoring beside it as in a folder.
    pattern : str, default="*"
        In a folder, only the files whose path within it fits this pattern, such as ``"*acq-psg*"``.
    on_error : {"raise", "skip"}, default="raise"
        Whether nights that cannot be read raise one error that groups their causes, or are left
        out with a warning.
    n_jobs : int, optional
        Number of nights that are opened at once.
    verbose : int, default=0
        Whether to show a progress bar.
    encoding : str, optional
        Of the text in all the files, the table included. By default it is detected for each.
    **keywords
        For every night: `coding`, `epoch` and `column` of :func:`read_hypnogram`, and `scale`,
        `channels` and the rest of :func:`read_recording`. A table's cells take precedence.

    Returns
    -------
    nights : list of Recording
        In the table's order, or by subject and visit. Labels read from files are text.

    Examples
    --------
    >>> table = pd.DataFrame({"subject": ["a", "a"], "hypnogram": [[0, 1, 2], [0, 4]]})
    >>> read_cohort(table, coding="aasm")
    [<Recording sub-a_run-1: 90 s, 0 channels, scored>,
     <Recording sub-a_run-2: 60 s, 0 channels, scored>]
    """
    check_choice("on_error", on_error, ("raise", "skip"))
    keywords["encoding"] = encoding
    options = pop_options(keywords)
    if unknown := sorted(keywords.keys() - (ARGUMENTS - {"signals", "hypnogram"}) - {"scale"}):
        raise TypeError(f"read_cohort() got unexpected keyword arguments {unknown}.")
    rows = [
        keywords | {name: cell for name, cell in row.items() if cell is not None}
        for row in _list_nights(source, pattern, encoding)
    ]
    warn_of_shared_files(rows)
    # Numbered before any are left out, so that mending one file does not rename other nights.
    unread = [
        SimpleNamespace(_run=x.get("run"), subject=x.get("subject"), visit=x.get("visit"))
        for x in rows
    ]
    rows = [row | {"run": run} for row, run in zip(rows, run_numbers(unread), strict=True)]
    read = partial(try_night, options=options)
    outcomes = map_tasks(read, rows, n_jobs=n_jobs, verbose=verbose, description="Reading")
    kept = [pair for pair in zip(rows, outcomes, strict=True) if not _is_no_night(*pair)]
    nights = [outcome.night for _, outcome in kept if outcome.night]
    if faults := [fault for _, outcome in kept for fault in outcome.faults]:
        report = (
            f"{len(kept) - len(nights)} of {len(kept)} nights cannot be read:\n{by_cause(faults)}"
        )
        if on_error == "raise" or not nights:
            advice = "\nGive on_error='skip' to leave them out." if nights else ""
            raise ValueError(report + advice)
        warn(f"{report}\nThey are left out.", ReadingWarning)
    _warn_of_unscored(kept, source)
    return nights


def _list_nights(source: object, pattern: str, encoding: str | None) -> list[Row]:
    if isinstance(source, pd.DataFrame):
        return listed_nights(source, encoding)
    if not isinstance(source, str | os.PathLike):
        raise ValueError(
            f"source must be a folder, a file or a data frame, got {type(source).__name__}."
        )
    path = Path(source).expanduser()
    if not path.is_dir():
        with naming(path):
            is_night = regular_file(path).suffix.lower() in SIGNALS
        return find_night(path) if is_night else listed_nights(path, encoding)
    if not (rows := find_nights(path, pattern)):
        raise ValueError(f"{path} holds no recordings or hypnograms that fit {pattern=}.")
    return rows


def _is_no_night(row: Row, outcome: Outcome) -> bool:
    """Tell a short recording of another task than sleep, or its events, which hold no stages."""
    if not row.get("other_task") or "fault" in row:
        return False
    if outcome.night is None:
        return bool(outcome.stageless)
    return outcome.night.hypnogram is None and outcome.night.duration < _SHORTEST_NIGHT


def _warn_of_unscored(results: list[tuple[Row, Outcome]], source: Any) -> None:
    """Name the files that may score the unscored nights, and those that held no stages."""
    rows = [row for row, _ in results]
    unscored = {
        row["recording"]: outcome.stageless
        for row, outcome in results
        if outcome.night and not outcome.night.hypnogram and isinstance(row["recording"], Path)
    }
    if not unscored:
        return
    used = {path for row in rows for group in row.get("scorings", []) for path in group}
    if "scorings" in rows[0] and Path(source).expanduser().is_dir():
        folder = Path(source).expanduser()
        unread = unread_files(folder, list(unscored), used)
    else:
        folder, within = None, cache(Candidates.within)
        unread = {
            path: [file for file in within(path.parent).of(path) if file not in used]
            for path in unscored
        }
    if named := [
        f"{path.name} ({_listed(files, folder or path.parent)})"
        for path, files in unread.items()
        if files
    ]:
        warn(
            f"Files that were not read may score {len(named)} of the unscored nights: "
            f"{first_few(named)}. To pair them, give a table of nights.",
            ReadingWarning,
        )
    notes = [
        stageless[0] if stageless else f"{path}: no scoring has the same name."
        for path, stageless in unscored.items()
        if stageless or (used and not unread[path])
    ]
    if notes:
        warn(f"{len(notes)} of {len(rows)} nights are unscored:\n{by_cause(notes)}", ReadingWarning)


def _listed(files: list[Path], folder: Path) -> str:
    return first_few([file.relative_to(folder) for file in files], 3)
