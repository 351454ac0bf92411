"""`read_long_table`, which splits one table into nights. The general reader reads each night."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._labels.per_night import check_spellings
from .._nights.clock import DAY, HOUR, MAX_SECONDS, is_date_alone, parse_clock
from .._nights.hypnogram import Hypnogram, possible_sets
from .._nights.recording import FileFacts, Recording, make_recording
from .._nights.span import LONGEST_NIGHT
from .._stages import WAKE
from .._tables.cells import MAX_BYTES, cell_text, check_limit
from .._tables.frames import (
    PathLike,
    check_decimal_marks,
    column_key,
    is_gap,
    parse_number,
    read_bytes,
    read_table,
)
from .._utils.checks import check_choice, check_flag
from .._utils.messages import naming
from .._utils.types import Bools, Floats
from ..exceptions import InputError
from ._dates import with_iso_dates, with_separate_dates
from ._read import report_faults
from ._scoring.codings import Coding
from ._scoring.epochs import events_hypnogram, unit_error
from ._scoring.events import Events, Options, check_options, even_step, mostly_step_by
from ._scoring.file import chosen_name
from ._scoring.table import column_events
from ._scoring.table_columns import SECONDS_PER, role

_OPENERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_ROUNDED = re.compile(r"\d[.,]\d+E\+\d+")  # how a spreadsheet saves a long number


class _Key(NamedTuple):
    """The labels of a night in the table."""

    subject: str  # empty if the table has none
    night: str

    def __str__(self) -> str:
        return f"night {self.night}" + f" of {self.subject}" * bool(self.subject)


def read_long_table(
    table: PathLike | pd.DataFrame,
    *,
    night: str,
    time: str,
    stage: str,
    subject: str | None = None,
    coding: Coding = None,
    epoch: float | None = None,
    day_first: bool | None = None,
    timezone: str | None = None,
    model_labelled: bool = False,
    on_error: str = "raise",
    encoding: str | None = None,
) -> list[Recording]:
    """Read the scoring of many nights from one table, as wearables export it.

    A row is an epoch, or a run of one stage. A column that is headed as a duration or an end says
    how long each row lasts. Rows that are exact copies count once, and gaps are unscored.

    Parameters
    ----------
    table : str, path-like or DataFrame
        A text or Excel file, which may be compressed as ``.gz``, ``.bz2``, ``.xz`` or ``.zip``.
    night : str
        The column that tells the nights apart, or each subject's nights. Its labels become their
        visits or, without `subject`, their names.
    time : str
        The column of the times at which the rows begin: dates with clock times, clock times alone,
        or seconds. A heading such as ``onset (min)`` or ``epoch`` gives another unit. Dates may
        stand in a column of their own, whose heading has the word ``date``.
    stage : str
        The column of stages, from any of the sets that :class:`Hypnogram` knows.
    subject : str, optional
        The column that says whose night it is.
    coding, epoch, timezone, encoding : optional
        As for :func:`read_hypnogram`.
    day_first : bool, optional
        Whether 4/12/2016 is in December. It is needed only if the table's dates fit both ways.
    model_labelled : bool, default=False
        As for :class:`Hypnogram`.
    on_error : {"raise", "skip"}, default="raise"
        As for :func:`read_cohort`.

    Returns
    -------
    nights : list of Recording
        By subject, in the table's order. A subject's nights are ordered by time if the table has
        dates. Each keeps its start in ``night.hypnogram.clock``. Labels are text.

    Examples
    --------
    >>> times = ["2024-03-02 23:10", "2024-03-02 23:11", "2024-03-01 22:30", "2024-03-01 22:31"]
    >>> rows = pd.DataFrame({"id": 7, "log": [*"bbaa"], "at": times, "state": [0, 1, 1, 1]})
    >>> first, second = read_long_table(
    ...     rows, subject="id", night="log", time="at", stage="state", coding={0: "W", 1: "SLEEP"}
    ... )
    >>> print(second.name, second.hypnogram.clock, second.hypnogram.stages)
    sub-7_ses-b 2024-03-02 23:10:00 ('W', 'SLEEP')
    """
    options = check_options(coding, epoch, "stage", encoding, timezone)
    check_choice("on_error", on_error, ("raise", "skip"))
    check_flag("model_labelled", model_labelled)
    day_first = None if day_first is None else check_flag("day_first", day_first)
    wanted = {"night": night, "time": time, "stage": stage}
    wanted |= {} if subject is None else {"subject": subject}
    with naming("table" if isinstance(table, pd.DataFrame) else Path(table)):
        cells = _cells(table, wanted, encoding)
        names = {x: chosen_name(list(cells), name, "columns", x) for x, name in wanted.items()}
        parts = dict(_split(cells, names, day_first))
        hypnograms, faults = _hypnograms(parts, options, model_labelled)
        report_faults(faults, len(hypnograms), len(parts), on_error)
        hypnograms = _in_one_set({key: hypnograms[key] for key in _in_order(parts, hypnograms)})
        _refuse_calendar_days(hypnograms)
    return [_recording(key, hypnogram) for key, hypnogram in hypnograms.items()]


# From the file to each night's rows


def _cells(table: Any, wanted: dict[str, str], encoding: str | None) -> pd.DataFrame:
    """Return the table as text, indexed by line, without empty rows or repeats of its header."""
    if isinstance(table, pd.DataFrame):
        in_index = [name for name in table.index.names if name and name not in table]
        table = table.reset_index(in_index) if in_index else table
        cells = table.astype(object).map(cell_text).set_axis(range(1, len(table) + 1))
    else:
        keys = set(map(column_key, wanted.values()))
        cells = read_table(table, keys, encoding=encoding, read=_unpacked_bytes)
        cells = cells.where(cells.notna(), "")
    cells = cells[cells.ne("").any(axis=1) & cells.ne(cells.columns).any(axis=1)]
    if cells.empty:
        raise ValueError("there are no rows of data.")
    return cells


def _unpacked_bytes(path: PathLike) -> bytes:
    content, suffix = read_bytes(path), Path(path).suffix.lower()
    if suffix not in (*_OPENERS, ".zip"):
        return content
    try:
        with _OPENERS.get(suffix, _open_only_file)(io.BytesIO(content)) as file:
            content = file.read(MAX_BYTES + 1)
    except Exception as error:  # each decompressor has errors of its own
        raise ValueError(f"it cannot be unpacked: {error}.") from None
    check_limit(len(content), MAX_BYTES, "bytes")
    return content


def _open_only_file(packed: io.BytesIO) -> Any:
    archive = zipfile.ZipFile(packed)
    names = [name for name in archive.namelist() if not re.search("^__MACOSX/|/$", name)]
    if len(names) != 1:
        raise ValueError(f"it must hold one file, but holds {len(names)}")
    return archive.open(names[0])


def _split(
    cells: pd.DataFrame, names: dict[str, Any], day_first: bool | None
) -> Iterator[tuple[_Key, pd.DataFrame]]:
    """Yield each night's subject and label, and its rows, headed for the general reader."""
    labels = [_labels(cells[names[x]], x) for x in ("subject", "night") if x in names]
    nights = cells.groupby(labels, sort=False).ngroup()
    is_timing = role(str(names["time"])) in ("onset", "epoch", "end")
    time = re.sub("(?i)date", "", str(names["time"])) if is_timing else "time"
    _refuse_coded_times(cells[names["time"]], nights)
    others = [x for x in cells if x not in names.values() and _may_time_rows(cells[x], nights)]
    times = {time: with_separate_dates(cells[names["time"]], cells, nights)}
    times |= {x: cells[x] for x in others if role(x)}
    check_decimal_marks({x: set(times[x]) for x in times}, cells.attrs.get("separator", ""))
    dated = {x: with_iso_dates(times[x], nights, day_first) for x in times}
    rows = pd.DataFrame(dated | {x: cells[x] for x in others if x not in dated})
    rows = rows.assign(stage=cells[names["stage"]], is_copy=cells.duplicated())
    for key, part in rows.groupby(labels, sort=False):
        yield _Key(key[0] if "subject" in names else "", key[-1]), part


def _labels(column: pd.Series, argument: str) -> pd.Series:
    """Refuse labels that are lacking, or may have been changed. A subject may be called NA."""
    for label in column.unique():
        if _ROUNDED.fullmatch(label):
            fault = f"is {label}, which a spreadsheet has rounded"
        elif not label or (argument == "night" and is_gap(label)):
            fault = f"is {label or 'empty'}. Fill it in, or remove the rows that belong to no night"
        else:
            continue
        raise ValueError(f"{column.name!r} in line {column.eq(label).idxmax()} {fault}.")
    check_spellings(column.unique(), f"the column {column.name!r}")
    return column


def _refuse_coded_times(times: pd.Series, nights: pd.Series) -> None:
    """Refuse dates without times, and dates that are numbers, which would be taken for seconds."""
    numbers = times.map(parse_number).astype(float)
    spans = numbers.groupby(nights).agg(np.ptp)
    if numbers.between(2e4, 8e4).all() and 0 < spans.max() < MAX_SECONDS / DAY:
        kind = "Excel's serial dates"
        advice = "Format them as dates with times, or convert them with "
        advice += "pd.to_datetime(days, unit='D', origin='1899-12-30').dt.round('s')."
    elif numbers.min() > 1e9:
        kind = "Unix times"
        advice = "Convert them with pd.to_datetime(times, unit='s', utc=True), or unit='ms'."
    elif len(times) > 1 and all(map(is_date_alone, times)):
        kind, advice = "dates alone", "Give the column that has the times of day as time."
    else:
        return
    problem = f"{times.name!r} seems to hold {kind}, such as {times.iloc[0]}."
    raise InputError(problem, advice=advice, argument="time")


def _may_time_rows(column: pd.Series, nights: pd.Series) -> bool:
    """Tell a column that may hold the durations, ends or numbers of rows, and not of nights."""
    name = column.name
    if not isinstance(name, str):
        return False
    kind = "duration" if column_key(name) in SECONDS_PER else role(name)
    if kind not in ("duration", "end", "epoch", None) or all(map(is_date_alone, column)):
        return False
    is_constant = column.groupby(nights).nunique().max() == 1 and nights.duplicated().any()
    return not is_constant or (kind == "duration" and column.nunique() == 1)


# From rows to hypnograms


def _hypnograms(
    parts: dict[_Key, pd.DataFrame], options: Options, model_labelled: bool
) -> tuple[dict[_Key, Hypnogram], list[InputError]]:
    """Return the hypnograms of the nights that can be read, and the faults of the others."""
    events, hypnograms, faults = {}, {}, []
    for key, rows in parts.items():
        try:
            with naming(str(key)):
                events[key] = _events(rows, options)._replace(model_labelled=model_labelled)
        except InputError as error:
            faults.append(error)
    step = _step_of_rows(list(events.values()), options.epoch)
    for key, found in events.items():
        try:
            with naming(str(key)):
                timed = _with_durations(found, step, options.epoch)
                hypnograms[key] = events_hypnogram(timed, options, str(key))
        except InputError as error:
            faults.append(error)
    return hypnograms, faults


def _events(rows: pd.DataFrame, options: Options) -> Events:
    times = rows.iloc[:, 0]
    if times.eq("").any():
        raise ValueError(f"line {times.eq('').idxmax()} has no time.")
    if not _may_be_repeated_hour(times[rows["is_copy"]]):
        rows = rows[~rows["is_copy"]]
    rows = rows.drop(columns="is_copy")
    events = column_events(rows.to_dict("list"), rows.index.tolist(), options)
    return events._replace(may_be_ends=False)


def _may_be_repeated_hour(copies: pd.Series) -> bool:
    """Tell rows that may only look like copies, because the clocks went back and repeated them."""
    hours = {clock.seconds // HOUR for clock in map(parse_clock, copies) if clock}
    return len(copies) > 1 and len(hours) == 1 and hours <= {1, 2, 3}


def _with_durations(events: Events, usual: float | None, epoch: float | None) -> Events:
    """If a night's rows are epochs, let them last the table's `usual` step, or else their own."""
    fits = usual and mostly_step_by(_steps(events)[0], usual)
    step = usual if fits else _step_of_rows([events], epoch)
    if step is None or events.by_number:
        return events
    return events._replace(durations=np.full(len(events.onsets), step), epoch=epoch or step)


def _step_of_rows(nights: list[Events], epoch: float | None) -> float | None:
    """Return the seconds between rows if each row is an epoch, which a short night cannot show."""
    if not nights or any((events.durations > 0).any() for events in nights):
        return None
    steps, repeats = map(np.concatenate, zip(*map(_steps, nights), strict=True))
    if not ((step := even_step(steps)) and repeats[steps == step].any()):
        return None
    if step <= 1 and nights[0].unit_assumed and epoch is None:
        raise unit_error(f"its times step by {step:g}")
    return step


def _steps(events: Events) -> tuple[Floats, Bools]:
    """Return the seconds from each of a night's times to the next, and whether the stage stays."""
    onsets, rows = np.unique(events.onsets, return_index=True)
    labels = np.array(events.labels)[rows]
    return np.diff(onsets).round(3), labels[1:] == labels[:-1]


def _in_one_set(hypnograms: dict[_Key, Hypnogram]) -> dict[_Key, Hypnogram]:
    """Give a night of only wake and REM the set of stages that the table's other nights have."""
    shared = set.intersection(*(set(possible_sets(x)) for x in hypnograms.values()))
    if len(shared) != 1:
        return hypnograms
    return {key: hypnogram.merge_stages(*shared) for key, hypnogram in hypnograms.items()}


def _in_order(listed: Iterable[_Key], hypnograms: dict[_Key, Hypnogram]) -> list[_Key]:
    """Gather each subject's nights, and order them by time if all nights have dates."""
    places = {subject: i for i, subject in enumerate(dict.fromkeys(x.subject for x in listed))}
    starts = {
        key: DAY * x.clock.date.toordinal() + x.clock.seconds + x.start
        for key, x in hypnograms.items()
        if x.clock and x.clock.date
    }
    starts = starts if len(starts) == len(hypnograms) else {}
    return sorted(hypnograms, key=lambda key: (places[key.subject], starts.get(key, 0)))


def _refuse_calendar_days(hypnograms: dict[_Key, Hypnogram]) -> None:
    """Refuse labels that change at midnight, and so cut each night in two."""
    cuts = []
    for (key, first), (next_key, second) in pairwise(hypnograms.items()):
        if first.clock and second.clock and key.subject == next_key.subject:
            start = second.clock.plus(second.start)
            gap = start.since(first.clock.plus(first.start + first.duration))
            if abs(gap) < first.epoch and start.seconds % DAY < HOUR:
                cuts.append(f"{key} runs on into night {next_key.night} at {start}")
    if 10 * len(cuts) > len(hypnograms):  # among many nights, a few may adjoin there by chance
        raise InputError(
            f"{cuts[0]}, so these labels may be calendar days.",
            advice="Give as night a column that stays the same all night, such as "
            "(times - pd.Timedelta(hours=12)).dt.date.",
            argument="night",
        )


def _recording(key: _Key, hypnogram: Hypnogram) -> Recording:
    """Make the night. A long log that is mostly sleep is the time in bed, and no whole day."""
    details: dict[str, Any] = {"subject": key.subject, "visit": key.night} if key.subject else {}
    if hypnogram.duration > LONGEST_NIGHT and np.mean(hypnogram.codes > WAKE) > 0.5:
        details |= {
            "lights_off": hypnogram.start,
            "lights_on": hypnogram.start + hypnogram.duration,
        }
    facts = FileFacts(stem=None if key.subject else key.night)
    return make_recording(facts, hypnogram=hypnogram, **details)
