"""The formats of scoring, a module each.

A format has two functions of a `ScoringFile`: ``recognises``, and ``read_events``, which returns
`Events`. To add one, write its module and put it in `FORMATS`.
"""

import os
from pathlib import Path

from ..._nights import Hypnogram
from ..._tables.frames import PathLike, regular_file
from ..._utils.messages import naming
from .._codings import NoStagesError
from .._events import Events, Options
from . import (
    arrays,
    bids,
    domino,
    edf,
    elan,
    json,
    luna,
    nsrr,
    profusion,
    remlogic,
    scoringhero,
    sleepware,
    table,
    usleep,
    visbrain,
    wonambi,
)
from .epochs import events_hypnogram
from .file import ScoringFile
from .objects import object_events

# The first that recognises a file reads it, so the general table comes last. XML and JSON come
# before those that split a file into rows.
FORMATS = (
    *(edf, arrays, profusion, nsrr, sleepware, wonambi, scoringhero, json, luna),
    *(domino, elan, usleep, bids, remlogic, visbrain, table),
)
# Of the files in a folder that may hold scoring, besides EDF+ and BDF+.
SUFFIXES = frozenset(
    {".txt", ".csv", ".tsv", ".xls", ".xlsx", ".xml", ".json"}
    | {".annot", ".eannot", ".hyp", ".ids", ".rml"}
)


def read_scoring(scoring: object, options: Options) -> Hypnogram:
    """Read a hypnogram from a path or an object."""
    if isinstance(scoring, Hypnogram):
        return scoring
    if not isinstance(scoring, str | os.PathLike):
        with naming("hypnogram"):
            return events_hypnogram(object_events(scoring, options), options, "hypnogram")
    events = read_events(scoring, options)
    with naming(scoring):
        return events_hypnogram(events, options, str(Path(scoring).expanduser()))


def read_events(path: PathLike, options: Options) -> Events:
    """Read all the events in a file, which may mark lights or artefacts without any stages."""
    with naming(path):
        file = ScoringFile(regular_file(path), options)
        for module in FORMATS:
            if module.recognises(file):
                return module.read_events(file)
        raise NoStagesError("this XML holds no scoring in a known format.")


def is_side_file(path: Path) -> bool:
    """Tell a file that comes with a night's scoring, but holds no stages itself.

    These are Visbrain's description of its codes, and Domino's exports of other things than sleep.
    """
    return visbrain.is_description(path) or domino.is_other_track(path)
