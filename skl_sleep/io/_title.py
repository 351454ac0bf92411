"""What the lines above a table state of its scoring: the epoch length, the start and the lights."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .._nights.clock import Clock, parse_clock
from .._stages import EPOCH
from .._utils.messages import warn
from ..exceptions import ReadingWarning
from ._scoring.codings import LIGHTS_OFF, LIGHTS_ON, event_name, without_accents
from ._scoring.events import Events, parse_epoch

_EPOCH_LENGTH = re.compile(
    r"""(?: epoch[\s_]*(?:length|duration|size) | epochen(?:lange|dauer)
          | duree\ d[\w' ]{0,6}epoques? )
        \W{0,4} (?:in\ )? (?:s|se[ck][a-z]*)? \W{0,4} (\d+(?:[.,]\d+)?+) (?!\ ?m)
      | (?: epoch | epoche | epoque | rate ) \W{1,4} (\d+(?:[.,]\d+)?) \ ?s(?:e[ck][a-z]*)?\b
      | (?<![\d.,]) (\d+) [- ]? s(?:e[ck][a-z]*)? [- ] epo(?:ch|que)""",
    re.IGNORECASE | re.VERBOSE,
)
_STARTS = (
    *("start", "starttime", "recordingstart", "recordingstarttime", "startofrecording", "origtime"),
    *("startzeit", "beginn", "aufnahmebeginn", "aufzeichnungsbeginn", "debut", "heurededebut"),
)


def stated_epoch(title: list[str]) -> float | None:
    """Find the length of an epoch, as in ``Epoch length: 20`` or ``20-s epochs``."""
    found = _EPOCH_LENGTH.search(without_accents(" ".join(title)))
    return parse_epoch("".join(found.groups(""))) if found else None


def with_stated_times(events: Events, title: list[str], path: Path) -> Events:
    """Add the start and the lights, from lines such as ``Start time: 23:05:30``.

    The start counts only if the rows have no clock times, and only if it has its seconds.
    """
    times = list(_named_times(title))
    starts = (clock for name, clock, exact in times if exact and event_name(name) in _STARTS)
    lights = {name: clock for name, clock, _ in times if event_name(name) in LIGHTS_OFF + LIGHTS_ON}
    if (zero := events.clock or next(starts, None)) is None:
        if lights:
            warn(
                f"{path}: its lights are passed over, since it does not say when its stages begin. "
                "Give them as lights_off and lights_on.",
                ReadingWarning,
            )
        return events
    listed = 0 if events.listed is None else len(events.listed) * (events.epoch or EPOCH)
    middle = float(np.nanmax(events.onsets, initial=listed)) / 2
    marks = [(clock.since(zero, near=middle), 0.0, name) for name, clock in lights.items()]
    return events._replace(clock=zero).with_rows(marks)


def _named_times(title: list[str]) -> Iterator[tuple[str, Clock, bool]]:
    """Yield the name and the clock time of each line that has both, and whether it has seconds."""
    for line in title:
        match = re.fullmatch(r"\W*(\D+?)\W*(\d.*?)[\s,;]*", line[:200].strip())
        if match and (clock := parse_clock(match[2])):
            yield match[1], clock, re.search(r"\d[:.]\d\d[:.]\d\d(?!\d)", match[2]) is not None
