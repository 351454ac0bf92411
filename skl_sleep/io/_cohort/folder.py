"""Finding a study's nights in its folder, by the names of the files."""

import os
import re
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from fnmatch import fnmatch
from pathlib import Path
from typing import Any, TypeAlias

from ..._utils.messages import first_few, warn
from ...exceptions import InputError, ReadingWarning
from .._scoring.read import SUFFIXES, is_side_file
from . import bids, sleep_edf
from .files import (
    DATE,
    HIDDEN,
    SIGNALS,
    NightFile,
    Row,
    ambiguous_files,
    files_in,
    has_signals,
    identify_nsrr,
    identify_plain,
    is_about_the_study,
    named_file,
    scoring_rank,
    without_roles,
)

Pairs: TypeAlias = dict[NightFile, list[list[NightFile]]]  # signals, and groups of their scoring

_DERIVED = {"derivatives", "sourcedata"}  # searched only to name the scoring that a night lacks
_SKIPPED_FOLDERS = {"code", "datasets", "documentation", "__macosx"}
# What ``skl-sleep report`` leaves beside its page.
_REPORT = {"report_pipeline.json", "report.xlsx", "report_tables", "report_hypnograms"}
# The part of a file's name that its scoring shares: in BIDS, in Sleep-EDF, or else all of it.
_NIGHT = re.compile(r"sub-[^_]+|(?:sc4|st7)\d{3}|.*", re.DOTALL)
# Where a night's name may begin: Export_S01, Export_01 and 2024_S01, but not the last 1 of S01_1.
_NAME_START = re.compile(r"^.|(?<=[a-z][-_. ])\d|(?<=[-_. ])[a-z]")
# The companions of BrainVision's and EEGLAB's files, then documents and programs.
_NO_SCORING = re.compile(
    r"\.(?:eeg|vmrk|fdt|pdf|docx?|html|png|jpe?g|svg|mp4|avi|log|md5|py|pkl|pickle)"
)
_OTHER_MARKS = re.compile("spindle|arousal|art[ei]fact|missing")


def find_nights(folder: Path, pattern: str) -> list[Row]:
    """List a folder's nights as the rows of a table. A row with a ``fault`` cannot be read."""
    paths = list(filter(_is_readable, _walk(folder, _SKIPPED_FOLDERS | _DERIVED, _refuse)))
    chosen = [path for path in paths if fnmatch(path.relative_to(folder).as_posix(), pattern)]
    files = _of_one_layout([_identify(path, folder) for path in chosen if _is_night(path)], folder)
    if not files:
        return []
    paired = _pair(files, paths)
    used = {file for groups in paired.values() for group in groups for file in group}
    left = sorted(set(files) - used - paired.keys())
    rows = [_row(signal, signal.path, groups) for signal, groups in paired.items()]
    rows += _without_signals(left, paired, folder)
    if files[0].layout == "bids":
        rows = bids.without_other_tasks(rows, folder)
    if alone := [named_file(row).name for row in rows if paired and not row["recording"]]:
        warn(
            f"{len(alone)} scorings found no signals: {first_few(alone)}.",
            ReadingWarning,
            source=folder,
        )
    _separate_runs(rows, folder)
    rows.sort(key=_natural_order)
    return _complete(rows, files[0].layout, paths, folder)


def find_night(path: Path) -> list[Row]:
    """Make the row of one file. Signals are paired with the scoring beside them."""
    folder = path.parent
    own = _identify(path, folder)
    paths = [file for file in files_in(folder) if _is_readable(file)]
    if not has_signals(path):
        return _complete([_row(own, None, [[own]])], own.layout, paths, folder)
    beside = [_identify(file, folder) for file in paths if file != path and _is_night(file)]
    files = [own, *(file for file in beside if file.layout == own.layout)]
    return _complete([_row(own, path, _pair(files, paths)[own])], own.layout, paths, folder)


def _identify(path: Path, folder: Path) -> NightFile:
    named = sleep_edf.identify(path) or bids.identify(path) or identify_nsrr(path)
    return named or identify_plain(path, folder)


def _complete(rows: list[Row], layout: str, paths: list[Path], folder: Path) -> list[Row]:
    """Do what only one layout needs once the files are paired, and return the rows."""
    if layout == "sleep-edf":
        sleep_edf.add_lights(rows, paths)
    elif layout == "bids":
        bids.warn_of_unread_signals(rows, folder)
    elif layout == "plain":
        return [row | {"folder": folder} for row in rows]
    return rows


def _walk(
    folder: Path, skipped: set[str], onerror: Callable[[OSError], None] | None = None
) -> list[Path]:
    """List the files, following each link to a folder once."""
    paths, seen = [], {folder.resolve()}
    for parent, folders, names in os.walk(folder, followlinks=True, onerror=onerror):
        if "report.html" in names or "report_pipeline.json" in names:
            folders[:], names[:] = set(folders) - _REPORT, set(names) - _REPORT
        places = {Path(parent, name).resolve(): name for name in sorted(folders)}
        folders[:] = [
            name
            for place, name in places.items()
            if place not in seen and name[0] != "." and name.lower() not in skipped
        ]
        seen.update(places)
        paths += [Path(parent, name) for name in names if not name.startswith(HIDDEN)]
    return sorted(paths)


def _refuse(error: OSError) -> None:
    raise InputError(f"{error.strerror}.", source=Path(error.filename))


def _is_readable(path: Path) -> bool:
    return path.suffix.lower() in SIGNALS | SUFFIXES


def _is_night(path: Path) -> bool:
    return not (is_about_the_study(path) or bids.is_metadata(path) or is_side_file(path))


def _of_one_layout(files: list[NightFile], folder: Path) -> list[NightFile]:
    """Drop the stray files of a study that has a known layout, and refuse two layouts."""
    if named := [file for file in files if file.layout != "plain"]:
        others = [file for file in files if file.layout == "plain"]
        if named[0].layout == "bids":
            is_data_set = (folder / "dataset_description.json").exists()
            others = [x for x in others if not bids.is_other_data(x.path, folder)]
            others = [x for x in others if not is_data_set or has_signals(x.path)]
        files = named + [file for file in others if file.rank == 0 or has_signals(file.path)]
    if len(layouts := {file.layout: file.path.name for file in files}) > 1:
        raise InputError(
            f"it mixes layouts, as in {list(layouts.values())}, and may hold nights twice.",
            source=folder,
            advice="Give one of its folders, a pattern, or a table of nights.",
            argument="pattern",
        )
    return files


def _pair(files: list[NightFile], paths: list[Path]) -> Pairs:
    """Pair files by their keys. Scoring with no name goes with the only signals in its folder."""
    signals = [file for file in files if has_signals(file.path)]
    scorings = sorted(set(files) - set(signals))
    if signals and signals[0].layout == "bids":
        return bids.pair(signals, scorings, paths)
    by_key, nameless = defaultdict(list), defaultdict(list)
    keys = {signal.key for signal in signals}
    for file in scorings:
        by_key[file.key].append(file)
        name = re.sub(DATE, "", without_roles(file.path.stem).lower(), flags=re.VERBOSE)
        if file.rank == 0 and file.key not in keys and not name:
            nameless[file.path.parent].append(file)
    counts = Counter(signal.path.parent for signal in signals)
    beside = {parent: files for parent, files in nameless.items() if counts[parent] == 1}
    return {x: _by_rank(by_key[x.key] or beside.get(x.path.parent, [])) for x in signals}


def _by_rank(files: list[NightFile]) -> list[list[NightFile]]:
    return [[x for x in files if x.rank == rank] for rank in sorted({x.rank for x in files})]


def _without_signals(left: list[NightFile], paired: Pairs, folder: Path) -> list[Row]:
    """Make nights of the files that say they are scoring, or are named like paired ones."""
    shapes = {_shape(groups[0][0].path) for groups in paired.values() if groups}
    keys, by_key = {signal.key for signal in paired}, defaultdict(list)
    for file in left:
        if file.layout != "bids" or not (file.key in keys or bids.is_other_data(file.path, folder)):
            by_key[file.key].append(file)
    return [
        _row(files[0], None, _by_rank(files))
        for files in by_key.values()
        if not paired
        or any(
            x.rank == 0 or x.path.suffix.lower() in SIGNALS or _shape(x.path) in shapes
            for x in files
        )
    ]


def _shape(path: Path) -> str:
    """Return a file's name with each number replaced by ``#``."""
    return re.sub(r"\d+", "#", path.name.casefold())


def _row(named: NightFile, recording: Path | None, groups: list[list[NightFile]]) -> Row:
    paths = [[file.path for file in group] for group in groups]
    return {
        "recording": recording,
        "subject": named.subject,
        "visit": named.visit,
        "scorings": paths,
    }


def _separate_runs(rows: list[Row], folder: Path) -> None:
    """Tell apart the nights of one subject and visit by their BIDS runs, or else refuse them."""
    nights = defaultdict(list)
    for row in rows:
        nights[row["subject"].casefold(), row["visit"]].append(row)
    for same in (rows for rows in nights.values() if len(rows) > 1):
        runs = ["".join(re.findall("_run(-[^_]*)", named_file(row).stem)) for row in same]
        if len(set(runs)) == len(runs):
            for run, row in zip(runs, same, strict=True):
                row["visit"] = row["visit"] and row["visit"] + run
            continue
        names = first_few([named_file(row).relative_to(folder) for row in same])
        for row in same:
            row["fault"] = ambiguous_files(f"{names} all name the same night.", named_file(row))


def _natural_order(row: Row) -> list[list[Any]]:
    texts = row["subject"], row["visit"] or "", named_file(row).name
    pieces = (re.split(r"([0-9]+)", text) for text in texts)
    return [[int(piece) if i % 2 else piece for i, piece in enumerate(text)] for text in pieces]


def unread_files(folder: Path, unscored: list[Path], used: set[Path]) -> dict[Path, list[Path]]:
    """List, for each file of unscored signals, the unused files in the folder that may score it."""
    files = [path for path in _walk(folder, _SKIPPED_FOLDERS) if path not in used]
    candidates = Candidates(files)
    # If no file is named after a night, any file may score it, unless it names a BIDS subject.
    strays = [x for x in files if _is_readable(x) or scoring_rank(x.stem) == 0]
    strays = [x for x in strays if not x.name.startswith("sub-")]
    strays = [x for x in strays if not bids.is_other_data(x, folder) and _may_be_scoring(x)]
    by_folder = defaultdict(list)
    for path in strays:
        by_folder[path.parent].append(path)
    return {x: candidates.of(x) or by_folder.get(x.parent, strays) for x in unscored}


class Candidates:
    """Files that may score a night though they were not paired with it. They are only named."""

    def __init__(self, files: Iterable[Path]) -> None:
        named = [(without_roles(file.stem).casefold(), file) for file in files]
        self._named = sorted(
            (name[x.start() :], file) for name, file in named for x in _NAME_START.finditer(name)
        )
        self._nameless = defaultdict(list)
        for name, file in named:
            if not name and (file.suffix.lower() in SUFFIXES or scoring_rank(file.stem) == 0):
                self._nameless[file.parent].append(file)

    @classmethod
    def within(cls, folder: Path) -> "Candidates":
        """Take the files that lie directly in `folder`."""
        return cls(files_in(folder))

    def of(self, signals: Path) -> list[Path]:
        """List the files that are named after `signals`, or lie beside it with no night's name."""
        files = dict.fromkeys(
            [*self._named_after(signals), *self._nameless.get(signals.parent, [])]
        )
        return [file for file in files if _may_be_scoring(file) and bids.agree(signals, file)]

    def _named_after(self, signals: Path) -> Iterator[Path]:
        night = _NIGHT.findall(without_roles(signals.stem).casefold())[0]
        for i in range(bisect_left(self._named, (night,)), len(self._named) if night else 0):
            name, file = self._named[i]
            if not name.startswith(night):
                return
            # S1 is not S10, and Ann is not Anna.
            if not re.fullmatch(r"\d\d|[a-z]{2}", name[len(night) - 1 : len(night) + 1]):
                yield file


def _may_be_scoring(file: Path) -> bool:
    """Rule out the files that are known to hold something else."""
    if file.suffix.lower() in SIGNALS:
        return not has_signals(file)
    is_other = scoring_rank(file.stem) > 0 and _OTHER_MARKS.search(file.stem.lower())
    return _is_night(file) and not (is_other or _NO_SCORING.fullmatch(file.suffix.lower()))
