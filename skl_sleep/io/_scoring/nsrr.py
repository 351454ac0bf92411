"""The XML of the National Sleep Research Resource: stages and other events, with their times."""

from xml.etree.ElementTree import Element

from ..._nights.clock import parse_clock
from .codings import is_mark
from .events import Events, parse_epoch
from .file import ScoringFile, xml_seconds
from .marks import on_channels


def recognises(file: ScoringFile) -> bool:
    return file.is_xml and any(True for _ in file.xml.iter("scoredevent"))


def read_events(file: ScoringFile) -> Events:
    events = list(file.xml.iter("scoredevent"))
    kinds = [_field(event, "eventtype").lower() for event in events]
    # An event of another type is no stage, even if it is called "Unsure" or "Movement".
    has_types = any("stag" in kind for kind in kinds)
    clock, rows, channels = None, [], []
    for event, kind in zip(events, kinds, strict=True):
        label = _field(event, "eventconcept") or _field(event, "name")
        if label.lower() == "recording start time":
            clock = parse_clock(_field(event, "clocktime"))
        elif label and ("stag" in kind or not (kind and has_types) or is_mark(label)):
            rows.append((xml_seconds(event, "start"), xml_seconds(event, "duration"), label))
            channels.append([_field(event, "signallocation") or _field(event, "input")])
    epoch = parse_epoch(file.xml.findtext(".//epochlength"))
    return on_channels(Events(clock=clock, epoch=epoch).with_rows(rows), channels)


def _field(event: Element, name: str) -> str:
    return event.findtext(name, "").strip()
