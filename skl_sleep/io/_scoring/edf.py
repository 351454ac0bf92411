"""Stages among the annotations of EDF+ and BDF+ files."""

from .._signals.edf import read_annotations
from .._signals.edf_header import is_edf, read_header
from .events import Events
from .file import ScoringFile


def recognises(file: ScoringFile) -> bool:
    return is_edf(file.path)


def read_events(file: ScoringFile) -> Events:
    encoding = file.options.encoding
    return read_annotations(read_header(file.path, encoding), encoding)[0]
