"""`read_recording` and `read_cohort`, which read one night and all the nights of a study.

``_cohort`` finds which files belong to a night, ``_scoring`` reads its stages, and ``_signals``
opens its signals.
"""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from numpy.typing import ArrayLike

from .._compute.parallel import map_tasks
from .._labels.names import run_numbers
from .._nights.clock import HOUR
from .._nights.recording import (
    Artefacts,
    Channel,
    FileFacts,
    Recording,
    changed_recording,
    given_details,
    make_recording,
)
from .._tables.frames import NotFetchedError, PathLike, regular_file
from .._utils.checks import check_choice
from .._utils.messages import first_few, naming, warn
from ..exceptions import InputError, ReadingWarning
from ._cohort.bids import is_same_device
from ._cohort.files import SIGNALS, Row, ambiguous_files, scoring_rank
from ._cohort.folder import Candidates, find_night, find_nights, unread_files
from ._cohort.owners import refuse_copies, refuse_unclear_names
from ._cohort.table import listed_nights
from ._scoring.codings import Coding, NoStagesError
from ._scoring.events import Events, Options, check_options
from ._scoring.read import read_events
from ._signals.read import (
    FoundScoring,
    check_assumed_epoch,
    events_scoring,
    open_night,
    read_given,
    with_marks,
)

_SHORTEST_NIGHT = 2 * HOUR  # of an unscored recording whose BIDS task is not called sleep
_NAMED_AS_EVENTS = re.compile("event|annot", re.IGNORECASE)


class Outcome(NamedTuple):
    """A night, or all that is wrong with its files."""

    night: Recording | None
    faults: Sequence[InputError]
    stageless: Sequence[InputError] = ()  # as in `FoundScoring`
    scoring: Path | None = None  # the file that gave the stages


def read_recording(
    path: PathLike,
    hypnogram: object = None,
    scale: float | None = None,
    *,
    coding: Coding = None,
    epoch: float | None = None,
    column: str | int | None = None,
    encoding: str | None = None,
    timezone: str | None = None,
    channels: str | int | Sequence[Channel] | None = None,
    spindles: ArrayLike | None = None,
    artefacts: Artefacts = "marked",
    lights_off: object = None,
    lights_on: object = None,
    subject: object = None,
    visit: object = None,
) -> Recording:
    """Open a file of signals as a night. They are read later, as they are needed.

    Pauses become NaN. A truncated file gives its whole records and a warning. Reading fails if the
    file has changed in the meantime. A file that is named as in BIDS takes its bad channels, bad
    stretches and lights from the tables beside it.

    Parameters
    ----------
    path : str or path-like
        An EDF, EDF+ or BDF file. With the extra ``mne``, also BrainVision (``.vhdr``), EEGLAB
        (``.set``) or FIF.
    hypnogram : path or object, optional
        Anything that :func:`read_hypnogram` reads; by default, the stages among the file's own
        annotations. Scoring that has a clock time is aligned by it. If it is shorter or longer
        than the signals by an epoch or more, a warning gives the seconds. If it has no times and
        is far shorter or longer, `epoch` must be given.
    scale : float, optional
        µV per unit, for the channels whose unit is not a known one of voltage. Without it, AR
        features use them as they are, band powers refuse them, and reading their samples warns.
    coding, epoch, column, timezone : optional
        As for :func:`read_hypnogram`.
    encoding : str, optional
        Of the text in both files: labels, annotations and scoring. By default it is detected.
    channels : str, int or sequence, optional
        The channels to keep, each named as for :meth:`Recording.read_channel`. By default, all.
    artefacts : "marked", None or array-like of shape (n_artefacts, 2), default="marked"
        ``"marked"`` takes the events that begin with ``bad`` or are named ``Artifact``, and None
        sets them aside. Rows of (onset, duration) replace both those events and the features'
        artefact detector.
    spindles, lights_off, lights_on, subject, visit : optional
        As for :class:`Recording`.

    Returns
    -------
    night : Recording

    Raises
    ------
    InputError
        If a file is damaged, past a limit, or open to more than one reading.

    Examples
    --------
    >>> read_recording("night.edf", "night.txt", coding="rk", lights_off="23:05")  # doctest: +SKIP
    <Recording night: 8.2 h, 12 channels, scored>
    """
    options = check_options(coding, epoch, column, encoding, timezone)._replace(by_channel=True)
    details = given_details(channels, spindles, artefacts, lights_off, lights_on, subject, visit)
    night = open_night(path, scale, read_given(hypnogram, options), options, details)
    file = Path(path).expanduser()
    if night.hypnogram is None and (unread := Candidates.within(file.parent).of(file)):
        warn(
            f"it is unscored, but {first_few([other.name for other in unread])} may score it.",
            ReadingWarning,
            source=file,
            advice="Give the scoring as hypnogram.",
            argument="hypnogram",
        )
    return night


def read_cohort(
    source: PathLike | pd.DataFrame,
    *,
    pattern: str = "*",
    on_error: str = "raise",
    n_jobs: int | None = None,
    verbose: int = 0,
    encoding: str | None = None,
    coding: Coding = None,
    epoch: float | None = None,
    column: str | int | None = None,
    timezone: str | None = None,
    scale: float | None = None,
    channels: str | int | Sequence[Channel] | None = None,
    spindles: ArrayLike | None = None,
    artefacts: Artefacts = "marked",
    lights_off: object = None,
    lights_on: object = None,
    subject: object = None,
    visit: object = None,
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
        Whether nights that cannot be read raise one error, or are left out with a warning. Either
        has the fault of each file among its ``cases``.
    n_jobs : int, optional
        Number of nights that are opened at once.
    verbose : int, default=0
        Whether to show a progress bar.
    encoding : str, optional
        Of the text in all the files, the table included. By default it is detected for each.
    coding, epoch, column, timezone : optional
        How to read every night's scoring, as for :func:`read_hypnogram`.
    scale, channels, spindles, artefacts, lights_off, lights_on, subject, visit : optional
        For every night, as for :func:`read_recording`. A table's cells take precedence.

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
    options = check_options(coding, epoch, column, encoding, timezone)
    details = given_details(channels, spindles, artefacts, lights_off, lights_on, subject, visit)
    rows = [
        details | {name: cell for name, cell in row.items() if cell is not None}
        for row in _list_nights(source, pattern, encoding)
    ]
    # The nights are numbered before any is left out, so that mending one file renames no other.
    runs = run_numbers([(row.get("subject"), row.get("visit"), row.get("run")) for row in rows])
    rows = [row | {"run": run} for row, run in zip(rows, runs, strict=True)]
    read = partial(_try_night, scale=scale, options=options)
    outcomes = map_tasks(read, rows, n_jobs=n_jobs, verbose=verbose, description="Reading")
    results = [pair for pair in zip(rows, outcomes, strict=True) if not _is_other_task(*pair)]
    refuse_unclear_names(row for row, outcome in results if outcome.night)
    refuse_copies((x.night, row.get("recording"), x.scoring) for row, x in results if x.night)
    nights = [outcome.night for _, outcome in results if outcome.night]
    faults = [fault for _, outcome in results for fault in outcome.faults]
    report_faults(faults, len(nights), len(results), on_error)
    _warn_of_unscored(results, source)
    return nights


def report_faults(faults: list[InputError], n_read: int, n_nights: int, on_error: str) -> None:
    """Refuse a study in which some nights cannot be read, or warn that they are left out."""
    problem = f"{n_nights - n_read} of {n_nights} nights cannot be read"
    if faults and not n_read:
        raise InputError(f"{problem}:", cases=faults, argument=faults[0].argument)
    if faults and on_error == "raise":
        advice = "Give on_error='skip' to leave them out."
        raise InputError(f"{problem}:", cases=faults, advice=advice, argument="on_error")
    if faults:
        warn(f"{problem}, and are left out:", ReadingWarning, cases=faults)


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
        problem = f"it holds no recordings or hypnograms that fit {pattern!r}."
        raise InputError(problem, source=path, argument=None if pattern == "*" else "pattern")
    return rows


def _try_night(row: Row, scale: float | None, options: Options) -> Outcome:
    """Read a night. The faults of its scoring and of its signals are returned, and not raised."""
    if "fault" in row:
        return Outcome(None, [row["fault"]])
    details = {name: cell for name, cell in row.items() if name not in ("other_task", "folder")}
    signals, given = details.pop("recording", None), details.pop("hypnogram", None)
    options = options._replace(
        without_signals=signals is None, by_channel=isinstance(signals, Path)
    )
    run, groups = details.pop("run"), details.pop("scorings", [])
    scoring, night, faults = FoundScoring(), None, []
    try:
        scoring = _read_groups(groups, options) if groups else read_given(given, options)
    except InputError as error:
        faults.append(error)
    try:
        if isinstance(signals, Recording):
            details |= {"hypnogram": scoring.hypnogram} if scoring.hypnogram else {}
            with naming(signals.name):
                night = changed_recording(signals, details, run)
                if scoring.epoch_is_assumed:
                    check_assumed_epoch(night)
        elif signals is not None:
            night = open_night(signals, scale, scoring, options, details, run)
        elif scoring.hypnogram:
            known = FileFacts(scoring.path.stem if scoring.path else None, run)
            known = with_marks(known, scoring.others.values(), scoring.hypnogram.clock)
            with naming(scoring.path or details.get("subject", "hypnogram")):
                night = make_recording(known, hypnogram=scoring.hypnogram, **details)
        elif not faults:
            faults = list(scoring.stageless)
    except InputError as error:
        if isinstance(error, NotFetchedError) and groups and scoring.path:
            ending = "".join(re.findall(r"(?:[-_][a-zA-Z]+)?\.\w+$", scoring.path.name))
            error.advice = f"To read only the scoring, give pattern='*{ending}'."
            error.argument = "pattern"
        faults.append(error)
    except ImportError as error:
        faults.append(InputError(str(error), source=signals))
    return Outcome(None if faults else night, faults, scoring.stageless, scoring.path)


def _read_groups(groups: list[list[Path]], options: Options) -> FoundScoring:
    """Take the stages from the first group of files that has any, and the marks from all groups."""
    found: list[FoundScoring] = []
    events: dict[Path, Events] = {}
    stageless: list[InputError] = []
    for group in groups:
        if found:
            for path in group:
                if _NAMED_AS_EVENTS.search(path.stem):
                    with suppress(InputError):
                        events[path] = read_events(path, options)
                if _contradicts(path, found[0], options):
                    raise _differing([found[0].path or path, path])
            continue
        errors: list[InputError] = []
        for path in group:
            try:
                events[path] = read_events(path, options)
                found.append(events_scoring(events[path], options, path))
            except InputError as error:
                # A file of events need not hold stages, but one that is named as scoring must.
                optional = scoring_rank(path.stem) == 2 or path.name.endswith("_events.tsv")
                is_stageless = optional and isinstance(error, NoStagesError)
                (stageless if is_stageless else errors).append(error)
        if errors and not found:
            if len(group) == 1:
                raise errors[0]
            problem = f"any of {_names(group)} could be the scoring, but none can be read:"
            first = errors[0]
            raise InputError(problem, source=first.source, argument=first.argument, cases=errors)
        if len({scoring.hypnogram for scoring in found}) > 1:
            raise _differing(group)
        if errors:
            problem = "it gives the night's stages, and these files are passed over:"
            warn(problem, ReadingWarning, source=found[0].path, cases=errors)
    scoring = found[0] if found else FoundScoring()
    others = {
        path: marks
        for path, marks in events.items()
        if path != scoring.path and is_same_device(path, scoring.path or path)
    }
    return scoring._replace(others=others, stageless=stageless)


def _contradicts(path: Path, used: FoundScoring, options: Options) -> bool:
    """Tell a file in another folder, perhaps another clinic's, with this name but other stages."""
    if used.path and path.parent != used.path.parent and scoring_rank(path.stem) == 1:
        with suppress(InputError):
            return read_given(path, options).hypnogram != used.hypnogram
    return False


def _differing(paths: list[Path]) -> InputError:
    return ambiguous_files(f"this night's scorings differ: {_names(paths)}.", paths[0])


def _names(paths: list[Path]) -> str:
    return first_few([path.relative_to(os.path.commonpath(paths)) for path in paths])


def _is_other_task(row: Row, outcome: Outcome) -> bool:
    """Tell a BIDS task that is not called sleep, has no stages, and is too short for a night."""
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
    cases = []
    for path, files in unread.items():
        if names := [file.relative_to(folder or path.parent) for file in files]:
            cases.append(InputError(f"its scoring may be in {first_few(names, 3)}.", source=path))
    if cases:
        warn(
            f"Files that were not read may score {len(cases)} of the unscored nights:",
            ReadingWarning,
            cases=cases,
            advice="To pair them, give a table of nights.",
            argument="source",
        )
    if reasons := [
        stageless[0]
        if stageless
        else ReadingWarning("no hypnogram was found under its name.", source=path)
        for path, stageless in unscored.items()
        if stageless or (used and not unread[path])
    ]:
        warn(f"{len(reasons)} of {len(rows)} nights are unscored:", ReadingWarning, cases=reasons)
