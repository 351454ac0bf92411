"""What the tables beside a BIDS file of signals say of it."""

import os
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from .._nights.channels import electrodes, unique_labels
from .._nights.clock import Clock, parse_clock
from .._tables.frames import NoRowsError, read_table
from .._utils.messages import first_few, warn
from ..exceptions import ReadingWarning
from ._bids import inherited_files, parse_name
from ._edf.source import EdfSource
from ._mne import MneSource
from ._scoring.codings import NoStagesError
from ._scoring.events import Events, Options
from ._scoring.read import read_events


def apply_sidecars(source: EdfSource | MneSource, path: Path, encoding: str | None) -> None:
    """Give a new source its bad channels, and the units and the start that its own file lacks."""
    for file in inherited_files(path, "channels.tsv")[-1:]:
        table = _read(file, ["name", "status", "units"], encoding)
        absent = []
        for name, row in zip(unique_labels(list(table["name"])), table.itertuples(), strict=True):
            found = [i for i, label in enumerate(source.channels) if label == name] or [
                i for i, x in enumerate(source.channels) if electrodes(x) == electrodes(name)
            ]
            for index in found:
                source.units.complete(index, row.units)
            if row.status.lower() == "bad":
                source.bad += tuple(found)
                absent += [] if found else [name]
        if absent:
            warn(f"{file} marks {first_few(absent)} as bad, which {path} lacks.", ReadingWarning)
    if source.clock in (None, Clock(0.0)):
        source.clock = _acquisition_time(path, encoding) or source.clock


def inherited_events(path: Path, read: Iterable[Path], options: Options) -> list[Events]:
    """Read the table of events that applies to `path`, unless it has been `read`."""
    tables = inherited_files(path, "events.tsv")
    if tables and str(tables[-1]) not in map(os.path.abspath, read):
        try:
            return [read_events(tables[-1], options)]
        except NoStagesError:
            pass
        except ValueError as error:
            warn(f"{error} Its lights and bad stretches are passed over.", ReadingWarning)
    return []


def _acquisition_time(path: Path, encoding: str | None) -> Clock | None:
    if not (name := parse_name(path)):
        return None
    session = [f"{key}-{name.entities[key]}_" for key in ("sub", "ses") if key in name.entities]
    file = Path(os.path.abspath(path)).parent.parent / f"{''.join(session)}scans.tsv"
    if not file.is_file():
        return None
    table = _read(file, ["filename", "acq_time"], encoding)
    times = table["acq_time"][[Path(cell).name == path.name for cell in table["filename"]]]
    return parse_clock(times.iloc[0]) if len(times) else None


def _read(file: Path, columns: list[str], encoding: str | None) -> pd.DataFrame:
    """Read a table as text that has at least `columns`. One that cannot be read is empty."""
    table = pd.DataFrame()
    try:
        table = read_table(file, columns[:1], encoding=encoding)
    except NoRowsError:
        pass
    except ValueError as error:
        warn(f"{error} The file is passed over.", ReadingWarning)
    return table.assign(**{name: "" for name in columns if name not in table}).fillna("")
