"""ScoringHero's JSON: a list of epochs, then a list of the scorer's other marks."""

from .events import Events
from .file import ScoringFile
from .objects import object_events


def recognises(file: ScoringFile) -> bool:
    match file.json if file.is_json else None:
        case [[{"stage": _, "start": _, "end": _}, *_] as epochs, list()]:
            return all(isinstance(epoch, dict) for epoch in epochs)
    return False


def read_events(file: ScoringFile) -> Events:
    epochs = file.json[0]
    # Its `digit` is only the stage's height in the plot.
    keys = "start", "end", "stage", "source"
    records = [{key: epoch.get(key) for key in keys} for epoch in epochs]
    events = object_events(records, file.options._replace(column=None))
    spans = zip(events.onsets, events.durations, epochs, strict=False)
    return events.with_rows((*span, "bad") for *span, epoch in spans if epoch.get("clean") == 0)
