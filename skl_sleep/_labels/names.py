"""Names of nights, which carry the subject and the visit through a pipeline."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable
from urllib.parse import unquote

from .._tables.frames import composed

_NAME = re.compile(r"sub-(?P<subject>.*?)(?:_ses-(?P<visit>.*?))?(?:_run-(?P<run>\d+))?", re.DOTALL)
_RESERVED = re.compile(r"%(?=[0-9A-Fa-f]{2})|_(?=ses-|run-)")


@runtime_checkable
class NamedHypnogram(Protocol):
    """The part of `Hypnogram` that naming needs. That class lies in a package above this one."""

    @property
    def night_name(self) -> str | None: ...


@runtime_checkable
class Night(Protocol):
    """The part of `Recording` that naming needs."""

    @property
    def subject(self) -> Any: ...
    @property
    def visit(self) -> Any: ...
    @property
    def run(self) -> int | None: ...
    @property
    def file_stem(self) -> str | None: ...
    @property
    def hypnogram(self) -> NamedHypnogram | None: ...


class NightId(NamedTuple):
    """Whose night it is and which one, as text; None where the name does not say."""

    subject: str | None
    visit: str | None


def label_text(label: object) -> str:
    """Write a subject or visit as text. The 7.0 of a table with gaps is the same label as 7."""
    is_whole = isinstance(label, float) and label.is_integer()
    return composed(f"{label:.0f}" if is_whole else str(label))


def night_name(subject: object, visit: object = None, run: int = 1) -> str:
    """Name a night by its visit or, where the order of the nights is unknown, by a running number.

    Examples
    --------
    >>> night_name("07", 2), night_name("07", run=3)
    ('sub-07_ses-2', 'sub-07_run-3')
    """
    which = f"run-{run}" if visit is None else f"ses-{_escape(visit)}"
    return f"sub-{_escape(subject)}_{which}"


def parse_night_name(name: object) -> NightId:
    """Undo :func:`night_name`."""
    match = _NAME.fullmatch(composed(name)) if isinstance(name, str) else None
    if match is None:
        return NightId(None, None)
    visit = match["visit"]
    return NightId(unquote(match["subject"]), None if visit is None else unquote(visit))


def _escape(label: object) -> str:
    return _RESERVED.sub(lambda match: f"%{ord(match[0]):02X}", label_text(label))


def night_names(nights: Sequence[Night]) -> tuple[str, ...]:
    """Name each recording by its subject and visit, or else by its file or its position.

    A model's hypnogram keeps the name of the night that it was made from.
    """
    names = []
    kept = [night.hypnogram.night_name if night.hypnogram else None for night in nights]
    counts = Counter(kept)
    runs = run_numbers([(night.subject, night.visit, night.run) for night in nights])
    for position, (night, name, run) in enumerate(zip(nights, kept, runs, strict=True), 1):
        if night.subject is not None:
            names.append(night_name(night.subject, night.visit, run or 1))
        elif night.file_stem is None:
            # Hypnograms that were made in separate calls may all be named "night-0".
            is_its_own = counts[name] == 1 or parse_night_name(name).subject is not None
            names.append(name if name and is_its_own else f"night-{position}")
        else:
            claims_subject = parse_night_name(night.file_stem).subject is not None
            names.append(f"file-{night.file_stem}" if claims_subject else night.file_stem)
    return tuple(names)


def run_numbers(nights: Sequence[tuple[object, object, int | None]]) -> list[int | None]:
    """Give a running number to each night without a visit. A night is (subject, visit, run).

    A night that has a run keeps it, and the new numbers follow the subject's highest.
    """
    last: defaultdict[str, int] = defaultdict(int)
    for subject, _, run in nights:
        last[label_text(subject)] = max(last[label_text(subject)], run or 0)
    runs = []
    for subject, visit, run in nights:
        if subject is not None and visit is None and run is None:
            run = last[label_text(subject)] = last[label_text(subject)] + 1
        runs.append(run)
    return runs
