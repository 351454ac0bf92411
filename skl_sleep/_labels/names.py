"""Names of nights, which carry the subject and the visit through a pipeline."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple
from urllib.parse import unquote

_NAME = re.compile(r"sub-(?P<subject>.*?)(?:_ses-(?P<visit>.*?))?(?:_run-(?P<run>\d+))?", re.DOTALL)
_RESERVED = re.compile(r"%(?=[0-9A-Fa-f]{2})|_(?=ses-|run-)")


class NightId(NamedTuple):
    """Whose night it is and which one, as text; None where the name does not say."""

    subject: str | None
    visit: str | None


def label_text(label: object) -> str:
    """Write a subject or visit as text. The 7.0 of a table with gaps is the same label as 7."""
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)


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
    match = _NAME.fullmatch(name) if isinstance(name, str) else None
    if match is None:
        return NightId(None, None)
    visit = match["visit"]
    return NightId(unquote(match["subject"]), None if visit is None else unquote(visit))


def _escape(label: object) -> str:
    return _RESERVED.sub(lambda match: f"%{ord(match[0]):02X}", label_text(label))


def night_names(nights: Sequence[Any]) -> tuple[str, ...]:
    """Name each recording by its subject and visit, or else by its file or its position.

    A model's hypnogram keeps the name of the night that it was made from.
    """
    names = []
    kept = [getattr(night.hypnogram, "_name", None) for night in nights]
    counts = Counter(kept)
    for position, (night, run) in enumerate(zip(nights, run_numbers(nights), strict=True), 1):
        if night.subject is not None:
            names.append(night_name(night.subject, night.visit, run or 1))
        elif night._stem is None:
            # Hypnograms from separate calls may each have been named after the first position.
            name = kept[position - 1]
            is_its_own = counts[name] == 1 or parse_night_name(name).subject is not None
            names.append(name if name and is_its_own else f"night-{position}")
        else:
            claims_subject = parse_night_name(night._stem).subject is not None
            names.append(f"file-{night._stem}" if claims_subject else night._stem)
    return tuple(names)


def run_numbers(nights: Sequence[Any]) -> list[int | None]:
    """Give a running number to each recording without a visit, unless it has one."""
    last: defaultdict[str, int] = defaultdict(int)
    for night in nights:
        subject = label_text(night.subject)
        last[subject] = max(last[subject], night._run or 0)
    runs = [night._run for night in nights]
    for i, night in enumerate(nights):
        if night.subject is not None and night.visit is None and night._run is None:
            runs[i] = last[label_text(night.subject)] = last[label_text(night.subject)] + 1
    return runs
