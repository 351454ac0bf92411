"""The sleep profile of Somnomedics Domino, and the lights in the export of its markers."""

import re
from pathlib import Path

import numpy as np

from ..._nights.clock import Clock, parse_clock
from ..._stages import EPOCH
from ..._tables.frames import regular_file
from ..._utils.messages import naming
from .codings import NoStagesError, is_mark
from .events import Events, parse_epoch
from .file import ScoringFile, fixed_codes
from .table import table_events

_TIMED_ROW, _BARE_ROW = r'[ "]*\d', r'[ "]*\w[^:\n]*$'
_PROFILE = re.compile(r"sleep[ _]?profile|schlafprofil", re.IGNORECASE)


def recognises(file: ScoringFile) -> bool:
    return bool(_field(file.head, "signal id"))


def is_other_track(path: Path) -> bool:
    """Tell the exports of arousals, position and so on, which lie beside the profile."""
    if path.suffix.lower() != ".txt":
        return False
    try:
        with regular_file(path).open("rb") as file:
            # The header's keys are ASCII, whatever the encoding.
            head = file.read(1024).replace(b"\0", b"").decode("ascii", "ignore")
    except (OSError, ValueError):  # reported if the file is read
        return False
    return bool(_field(head, "signal id")) and not _is_profile(head)


def read_events(file: ScoringFile) -> Events:
    if not _is_profile(file.head):
        name = _field(file.head, "signal id")
        raise NoStagesError(f"this is Domino's export of {name[:60]!r}, not its sleep profile.")
    table = file.table_from(_TIMED_ROW if re.search(f"(?m)^{_TIMED_ROW}", file.head) else _BARE_ROW)
    lookup = fixed_codes({"A": None, "Gap": None}, (), file)
    events = table_events(table, file.options._replace(lookup=lookup))._replace(lookup=lookup)
    found = re.fullmatch(r"([\d.,]+) ?s", _field(file.head, "rate"))
    rate = parse_epoch(found[1]) if found else None
    if events.listed is not None:  # exported without its times
        events = events._replace(epoch=rate, clock=parse_clock(_field(file.head, "start time")))
    elif rate:
        events = events._replace(durations=np.full(len(events.onsets), rate))
    if events.clock is None:
        return events
    middle = len(table.rows) * (rate or EPOCH) / 2
    marks = [(time.since(events.clock, near=middle), 0.0, x) for time, x in _markers(file)]
    return events.with_rows(marks)


def _field(head: str, name: str) -> str:
    found = re.search(rf"(?im)^[^\w\n]{{0,9}}{name} ?:(.*)", head)
    return found[1].strip(' \t\r",;') if found else ""


def _is_profile(head: str) -> bool:
    if re.fullmatch(
        r"(?i)(?:schlafprofil|sleep ?profile)(?:\W+profile?)?", _field(head, "signal id")
    ):
        return True
    is_discrete = _field(head, "signal type").lower() not in ("analog", "impuls")
    return is_discrete and bool(re.search(r"(?i)\b(?:wake|wach)\b", _field(head, "events list")))


def _markers(file: ScoringFile) -> list[tuple[Clock, str]]:
    """Read the lights from ``Markers - S01.txt``, beside ``Sleep profile - S01.txt``."""
    names = {_PROFILE.sub(word, file.path.name) for word in ("Markers", "Marker")}
    marks = []
    for path in map(file.path.with_name, names - {file.path.name}):
        if path.is_file():
            with naming(path.name):
                lines = ScoringFile(path, file.options).text.splitlines()
            rows = (line.partition(";") for line in lines)
            marks += [(parse_clock(x), label.strip()) for x, _, label in rows if is_mark(label)]
    return [(time, label) for time, label in marks if time]
