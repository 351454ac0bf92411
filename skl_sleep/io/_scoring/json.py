"""JSON that holds a list of stages or of records, or lists under keys."""

from .events import Events
from .file import ScoringFile
from .objects import object_events


def recognises(file: ScoringFile) -> bool:
    return file.is_json


def read_events(file: ScoringFile) -> Events:
    return object_events(file.json, file.options)
