"""From one row of a study to its night."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ..._nights.recording import FileFacts, Recording, make_recording
from ..._utils.messages import first_few, naming, warn
from ...exceptions import ReadingWarning
from .._read_recording import Scoring, open_night, read_given, with_marks
from .._scoring.codings import NoStagesError
from .._scoring.epochs import events_hypnogram
from .._scoring.events import Events, Options
from .._scoring.read import read_events
from .files import TWO_PEOPLE, Row, scoring_rank

_SIGNAL_OPTIONS = ("scale", "channels", "sfreq")
_MARKS = re.compile("event|annot", re.IGNORECASE)


class Outcome(NamedTuple):
    """A night, or all that is wrong with its files."""

    night: Recording | None
    faults: list[str]
    stageless: list[str]  # a message for each of its files that turned out to hold no stages


def try_night(row: Row, options: Options) -> Outcome:
    """Read a night without raising."""
    if "fault" in row:
        return Outcome(None, [row["fault"]], [])
    details = {name: cell for name, cell in row.items() if name != "other_task"}
    signals, given = details.pop("recording", None), details.pop("hypnogram", None)
    run, groups = details.pop("run"), details.pop("scorings", [])
    scoring, night, faults = Scoring(), None, []
    stageless: list[str] = []
    try:
        if groups:
            scoring, stageless = _read_groups(groups, options)
        else:
            scoring = read_given(given, options)
    except ValueError as error:
        faults.append(str(error))
    try:
        if isinstance(signals, Recording):
            details.pop("scale", None)
            details |= {"hypnogram": scoring.hypnogram} if scoring.hypnogram else {}
            with naming(signals._label):
                night = signals._changed(details, run)
        elif signals is not None:
            night = open_night(signals, scoring, options, run, **details)
        elif scoring.hypnogram:
            details = {name: x for name, x in details.items() if name not in _SIGNAL_OPTIONS}
            known = FileFacts(scoring.path.stem if scoring.path else None, run)
            known = with_marks(known, scoring.others.values(), scoring.hypnogram._clock)
            with naming(scoring.path or details.get("subject", "hypnogram")):
                night = make_recording(known, hypnogram=scoring.hypnogram, **details)
        elif not faults:
            faults = stageless
    except (ValueError, ImportError) as error:
        faults.append(str(error))
    return Outcome(None if faults else night, faults, stageless)


def _read_groups(groups: list[list[Path]], options: Options) -> tuple[Scoring, list[str]]:
    """Take the stages from the first group of files that has any, and the marks from all."""
    found: list[Scoring] = []
    events: dict[Path, Events] = {}
    stageless: list[str] = []
    for group in groups:
        if found:
            for path in (path for path in group if _MARKS.search(path.stem)):
                with suppress(ValueError):
                    events[path] = read_events(path, options)
            _warn_of_namesakes(found[0], group, options)
            continue
        errors: list[str] = []
        for path in group:
            try:
                events[path] = read_events(path, options)
                with naming(path):
                    found.append(Scoring(events_hypnogram(events[path], options, str(path)), path))
            except ValueError as error:
                # A file of events need not hold stages, but one that is named as scoring must.
                optional = scoring_rank(path.stem) == 2 or path.name.endswith("_events.tsv")
                is_stageless = optional and isinstance(error, NoStagesError)
                (stageless if is_stageless else errors).append(str(error))
        if errors and not found:
            advice = f" Any of {_names(group)} could be the scoring." if group[1:] else ""
            raise ValueError(errors[0] + advice)
        if len({scoring.hypnogram for scoring in found}) > 1:
            raise ValueError(
                f"{found[0].path}: this night's scorings differ: {_names(group)}. Choose with "
                f"pattern, or give a table of nights. {TWO_PEOPLE}"
            )
        for message in errors:
            warn(f"{message} It is passed over for {found[0].path}.", ReadingWarning)
    scoring = found[0] if found else Scoring()
    others = {path: marks for path, marks in events.items() if path != scoring.path}
    return scoring._replace(others=others), stageless


def _warn_of_namesakes(used: Scoring, others: list[Path], options: Options) -> None:
    """Warn of other stages under the same name in another folder, which may be another clinic's."""
    for path in others:
        if used.path and path.parent != used.path.parent and scoring_rank(path.stem) == 1:
            try:
                other = events_hypnogram(read_events(path, options), options, str(path))
            except ValueError:
                continue
            if other != used.hypnogram:
                message = f"{path} is passed over for {used.path}, whose stages differ."
                warn(f"{message} {TWO_PEOPLE}", ReadingWarning)


def _names(paths: list[Path]) -> str:
    return first_few([path.relative_to(os.path.commonpath(paths)) for path in paths])
