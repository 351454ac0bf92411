"""Any other text or Excel table, such as BIDS events or a stage per line."""

from .._tables.layout import from_first_value
from .._tables.stages import table_events
from .._title import with_stated_times
from .events import Events
from .file import ScoringFile


def recognises(file: ScoringFile) -> bool:
    return not file.is_xml


def read_events(file: ScoringFile) -> Events:
    table = from_first_value(file.table, file.options.lookup)
    return with_stated_times(table_events(table, file.options), table.title, file.path)
