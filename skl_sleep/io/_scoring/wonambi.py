"""Wonambi's XML: for each rater, epochs with a stage and a quality, bookmarks and events."""

from xml.etree.ElementTree import Element

import numpy as np

from ..._nights.clock import parse_clock
from ..._stages import name_code
from .codings import NoStagesError, is_mark
from .events import Events, is_program
from .file import ScoringFile, chosen_name, xml_seconds


def recognises(file: ScoringFile) -> bool:
    return file.is_xml and file.xml.tag == "annotations" and file.xml.find("rater") is not None


def read_events(file: ScoringFile) -> Events:
    # A new rater begins with every epoch unknown.
    raters = {
        rater.get("name", ""): rater
        for rater in file.xml.findall("rater")
        if not all(np.isnan(name_code(stage.text or "")) for stage in rater.iter("stage"))
    }
    if not raters:
        raise NoStagesError("none of its raters has scored a stage.")
    rater = raters[chosen_name(list(raters), file.options.column, "raters")]
    epochs = rater.findall("stages/epoch")
    rows = [(*_span(epoch), epoch.findtext("stage", "").strip()) for epoch in epochs]
    lengths = {duration for _, duration, _ in rows}
    epoch = lengths.pop() if len(lengths) == 1 and rows[0][1] > 0 else None
    rows += [(*_span(x), "bad") for x in epochs if x.findtext("quality") == "Poor"]
    rows += [(*_span(x), "bad") for x in rater.findall("events/event_type[@type='Artefact']/event")]
    for bookmark in rater.iter("bookmark"):
        if is_mark(name := bookmark.findtext("bookmark_name", "")):
            rows.append((*_span(bookmark), name))
    clock = parse_clock(file.xml.findtext("dataset/start_time"))
    events = Events(clock=clock, epoch=epoch, only_stages=True).with_rows(rows)
    return events._replace(model_labelled=is_program([rater.get("name")]))


def _span(element: Element) -> tuple[float, float]:
    start, end = (xml_seconds(element, f"{element.tag}_{side}") for side in ("start", "end"))
    return start, round(end - start, 6)
