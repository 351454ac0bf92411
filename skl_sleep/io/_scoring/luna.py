"""Luna's annotations: ``.annot`` and its XML, with times, and ``.eannot``, with a label per epoch.

See https://zzz.bwh.harvard.edu/luna/ref/annotations/.
"""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._nights.clock import parse_clock
from ..._stages import EPOCH, name_code
from ..._tables.cells import MAX_ROWS, check_limit
from ..._tables.frames import parse_number
from ..._utils.messages import naming
from ..._utils.types import Floats
from .codings import Lookup, label_codes
from .events import Events, parse_epoch, parse_seconds
from .file import ScoringFile, fixed_codes, xml_seconds
from .luna_times import ClockTimes
from .marks import on_channels
from .table import from_first_value, table_events

_LIGHTS_ON = ("l", "lights")  # as the label of an epoch
_CODES = dict.fromkeys((*_LIGHTS_ON, "a", "missing", "g", "gap"))
_HOLDERS = ("sleepstage", "edf_annot")  # classes whose instances name the stage
_HEADER = re.compile(
    r'(?im)^[ "]*class"? *([\t,; ])[ "]*(instance\W+(?:channel\W+)?)?start\W+stop\b'
)
_OWN_TIME = re.compile(r'[\s,;"](?:\+\d|e:\d|\.\.\.)')
_EPOCH_TIME = re.compile(r"e:(\d{1,9})(?::(\d{1,9}(?:\.\d+)?))?(?::(\d{1,9}(?:\.\d+)?))?")


class _Row(NamedTuple):
    kind: str  # Luna's "class"
    instance: str
    channels: str
    start: str
    stop: str


def recognises(file: ScoringFile) -> bool:
    if file.is_xml:
        return file.xml.find("instances") is not None
    suffix = file.path.suffix.lower()
    if header := _HEADER.search(file.head):
        return suffix == ".annot" or bool(header[2] or _OWN_TIME.search(file.text))
    # Other programs put a header of their own on files with this suffix.
    first = re.search(r"(?m)^[ \t]*[^#\s].*", file.head)
    has_no_header = first and re.search(r"\s(?:e:)?\d|\s\.\s", first[0])
    return suffix == ".eannot" or (suffix == ".annot" and bool(has_no_header))


def read_events(file: ScoringFile) -> Events:
    lookup = fixed_codes(_CODES, (), file)
    if file.path.suffix.lower() == ".eannot":
        return _by_epoch(file, lookup)._replace(lookup=lookup)
    events = _from_xml(file) if file.is_xml else _from_text(file)
    events = _with_lights(events, events.onsets, events.durations, events.labels)
    return events._replace(lookup=lookup)


def _by_epoch(file: ScoringFile, lookup: Lookup) -> Events:
    table = from_first_value(file.table, lookup)
    events = table_events(table, file.options._replace(lookup=lookup))
    epoch, n = events.epoch or EPOCH, len(table.rows)
    if events.listed is None or len(events.listed) != n:
        return events
    return _with_lights(events, epoch * np.arange(n), np.full(n, epoch), [x[0] for x in table.rows])


def _with_lights(
    events: Events, onsets: Floats, durations: Floats, labels: Sequence[str]
) -> Events:
    """Mark the lights, which go off after the first epochs ``L`` and on before the last."""
    lit = np.array([label.lower() in _LIGHTS_ON for label in labels], dtype=bool)
    scored = onsets[label_codes(labels, {}) >= 0]
    if not (lit.any() and len(scored)):
        return events
    off = (onsets + durations)[lit & (onsets < scored.min())].max(initial=-np.inf)
    on = onsets[lit & (onsets > scored.max())].min(initial=np.inf)
    return events.with_rows([(off, 0.0, "lights off"), (on, 0.0, "lights on")])


def _from_xml(file: ScoringFile) -> Events:
    rows = []
    for instance in file.xml.iter("instance"):
        kind = instance.get("class") or instance.findtext("class", "")
        label = _label(kind, instance.findtext("name", ""))
        rows.append((xml_seconds(instance, "start"), xml_seconds(instance, "duration"), label))
    return Events(clock=parse_clock(file.xml.findtext("starttime"))).with_rows(rows)


def _label(kind: str, instance: str) -> str:
    return (instance if kind.lower() in _HOLDERS else kind).strip()


def _from_text(file: ScoringFile) -> Events:
    rows = _rows(file)
    # Luna writes what it knows of the recording as rows without times, such as start_hms.
    facts = {row.kind.lower(): row.instance for row in rows.values() if row.start == "."}
    rows = {line: x for line, x in rows.items() if x.start != "." or name_code(x.kind) >= 0}
    times = ClockTimes([(row.start, row.stop) for row in rows.values()], facts.get("start_hms"))
    spans = []
    for line, row in rows.items():
        with naming(f"line {line}"):
            spans.append(_span(row.start, row.stop, times))
    onsets, ends = np.reshape(spans, (-1, 2)).T
    following = np.append(onsets, parse_seconds(facts.get("duration_sec"), "duration_sec"))[1:]
    ends = np.where([row.stop == "..." for row in rows.values()], following, ends)
    labels = [_label(row.kind, row.instance) for row in rows.values()]
    events = Events(onsets, ends - onsets, labels, times.zero)
    return on_channels(events, [row.channels.split(",") for row in rows.values()])


def _rows(file: ScoringFile) -> dict[int, _Row]:
    """Return the annotation in each line."""
    check_limit(file.text.count("\n"), MAX_ROWS, "rows")
    header = _HEADER.search(file.head)
    n_above = file.head.count("\n", 0, header.start()) + 1 if header else 0
    rows = {}
    for line, text in enumerate(file.text.split("\n")[n_above:], n_above + 1):
        if not text.strip(' \t",;') or text.lstrip(' "').startswith("#") or _HEADER.match(text):
            continue
        cells = _cells(text.strip(), header[1] if header else "\t")
        if len(cells) not in (3, 4) and len(cells) < 6:
            raise ValueError(f"line {line} has {len(cells)} cells, where Luna has 3, 4 or 6.")
        kind, *names, start, stop = cells[:5]
        instance, channels, *_ = *names, ".", "."
        rows[line] = _Row(kind, instance, channels, start, stop)
    return rows


def _cells(text: str, separator: str) -> list[str]:
    separator = separator if separator in text else " "
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(f"a line cannot be split into cells: {error}.") from None
    return [cell.strip() or "." for cell in cells]


def _span(start: str, stop: str, times: ClockTimes) -> tuple[float, float]:
    """Return an annotation's onset and end; NaN for an end that is left open."""
    if first := _EPOCH_TIME.fullmatch(start):
        last = _EPOCH_TIME.fullmatch(stop)
        if last or stop == ".":
            return _epoch_span(first)[0], _epoch_span(last or first)[1]
    onset = _epoch_span(first)[0] if first else _seconds(start, times)
    if stop.startswith("+"):
        return onset, onset + parse_seconds(stop, "a duration")
    return onset, np.nan if stop in (".", "...") else _seconds(stop, times, after=onset)


def _epoch_span(time: re.Match[str]) -> tuple[float, float]:
    """Read ``e:2:30:15``: the epoch's number, its length, and the step between epochs."""
    length = parse_epoch(time[2]) or EPOCH
    onset = (int(time[1]) - 1) * (parse_epoch(time[3]) or length)
    return onset, onset + length


def _seconds(time: str, times: ClockTimes, after: float | None = None) -> float:
    if (seconds := parse_number(time)) is not None:
        return seconds
    if time.startswith("0+") and (elapsed := parse_clock(time[2:])):
        return elapsed.seconds
    return times.seconds(time, after)
