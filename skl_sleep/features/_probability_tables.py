"""A stager's table of probabilities: which columns are stages, and when each row begins."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._nights.clock import DAY, MAX_SECONDS
from .._stages import EPOCH, STAGE_NAMES, STAGE_SETS, STAGES, SUM_TOLERANCE, column_stages
from .._tables.cells import cell_text
from .._utils.arrays import rebin
from .._utils.messages import first_few
from .._utils.types import Floats, Ints
from ..exceptions import InputError
from ..io._scoring.table_columns import Column, role
from ..io._scoring.table_times import timed_events
from ._stage_curves import step_middles


def read_probabilities(
    table: Any, columns: Sequence[str] | None, step: float
) -> tuple[Floats, float, int]:
    """Return a night's probabilities, the time of their first row, and the size of their set.

    They have a row every `step` seconds, NaN in gaps, and a column for each stage's code.
    """
    frame = _as_frame(table, columns)
    values, n_stages = _probabilities(frame)
    rows = _row_numbers(frame, step)
    if (spans := _row_spans(frame, rows, step)) is None:
        _check_index(frame.index, rows, step)
        rows = np.arange(len(frame)) if rows is None else rows
        placed = np.full((rows[-1] + 1, values.shape[1]), np.nan)
        placed[rows] = values
        return placed, 0.0, n_stages
    # The grid starts with the recording, but in step with the rows.
    first, length = spans[0, 0], np.median(np.diff(spans))
    start = min(first, round(first % min(step, length), 6))
    middles = step_middles(start, spans[-1, 1] + step / 2, step, "the night")
    with_gaps = np.insert(values, np.arange(1, len(values)), np.nan, axis=0)
    edges = start + step * np.arange(max(1, len(middles)) + 1)
    return rebin(with_gaps, spans.ravel(), edges), float(start), n_stages


def by_code(values: Floats, stages: Sequence[str]) -> Floats:
    """Move each column to its stage's code. Columns of one stage, such as S3 and S4, add up."""
    return values @ (np.array(stages)[:, None] == np.array(STAGE_NAMES))


def _as_frame(table: Any, columns: Sequence[str] | None) -> pd.DataFrame:
    """Bring a night into a data frame with named columns."""
    if hasattr(table, "proba") and not isinstance(table, pd.DataFrame):  # a yasa.Hypnogram
        onsets = pd.Index(table.timedelta.total_seconds(), name="onset (s)")
        table = table.proba if table.proba is None else table.proba.set_axis(onsets)
    if np.ndim(table) != 2 or not len(table):
        raise InputError(
            "expected a table of probabilities with a row per epoch.",
            advice="For one night, pass [table]; for plain hypnograms, use StageCurves.",
        )
    frame = pd.DataFrame(table)
    if any(column_stages(frame.columns)):
        return frame
    if columns is None:
        raise InputError(
            f"none of its columns ({first_few(list(frame.columns))}) is named after a stage, and "
            "stagers differ in their order.",
            advice=f"Give columns, such as {list(STAGES)}.",
            argument="columns",
        )
    if len(columns) != frame.shape[1]:
        problem = f"it has the shape {frame.shape}, but {len(columns)} stages were named."
        raise InputError(problem, advice="Name each column in columns.", argument="columns")
    return frame.set_axis(list(columns), axis=1)


def _probabilities(frame: pd.DataFrame) -> tuple[Floats, int]:
    """Return the rows' probabilities by code, and the size of the finest set that has columns."""
    named = column_stages(frame.columns)
    absent = {n: [x for x in stages if x not in named] for n, stages in STAGE_SETS.items()}
    n_stages = min(absent, key=lambda n: (bool(absent[n]), len(absent[n]) - n))
    used = np.isin(named, STAGE_SETS[n_stages])
    others = first_few([repr(label) for label in frame.columns[~used]])
    passed_over = f" These columns name no stage of its set: {others}." if others else ""
    if absent[n_stages]:
        raise ValueError(f"there is no column for {', '.join(absent[n_stages])}.{passed_over}")
    if "ID" in frame and frame["ID"].nunique() > 1:
        raise InputError("it holds several nights.", advice="Pass dict(list(table.groupby('ID'))).")
    values = frame.loc[:, used].apply(pd.to_numeric).to_numpy(float, na_value=np.nan)
    observed = ~np.isnan(values).all(axis=1)
    if not observed.any():
        raise ValueError("all its probabilities are NaN.")
    wrong = observed & ~((np.abs(values.sum(axis=1) - 1) <= SUM_TOLERANCE) & (values >= 0).all(1))
    if wrong.any():
        row = wrong.argmax()
        raise ValueError(
            f"probabilities must be 0 or more and sum to 1, but row {row} holds "
            f"{values[row].round(3).tolist()}. Divide percentages, or U-Sleep's sums over "
            f"channels, by each row's sum. Use NaN for a whole row that is unknown.{passed_over}"
        )
    values = by_code(values, np.array(named)[used].tolist())
    return values / values.sum(axis=1, keepdims=True), n_stages


def _row_numbers(frame: pd.DataFrame, step: float) -> Ints | None:
    """Count the epochs before each row, if they are numbered: by Luna from 1, by YASA from 0."""
    candidates = [*frame.items(), (frame.index.name, frame.index)]
    for label, column in candidates:
        if label == "E" or str(label).strip().lower() == "epoch":
            numbers = np.asarray(pd.to_numeric(column), dtype=np.float64)
            rows = numbers - (label == "E" or numbers[0] == 1)
            in_order = (np.diff(rows, prepend=-1) >= 1).all() and rows[-1] * step <= MAX_SECONDS
            if not (in_order and (rows == rows.round()).all()):
                raise ValueError(
                    f"{label!r} must number the epochs of one night in order, over at most "
                    f"{MAX_SECONDS / DAY:g} days. Sort the rows, or split the table by night."
                )
            return rows.astype(np.intp)
    return None


def _row_spans(frame: pd.DataFrame, rows: Ints | None, step: float) -> Floats | None:
    """Return when each row begins and ends, in seconds, or None if the table gives no times."""
    index = frame.index
    index_name = {"M": "clock", "m": "elapsed"}.get(index.dtype.kind, index.name)
    lines = list(range(len(frame)))
    columns: dict[str | int, Column] = {}
    for label, cells in [*frame.items(), (index_name, index)]:
        name = "elapsed" if cells.dtype.kind == "m" and role(str(label)) is None else str(label)
        first = Column(name, [cell_text(next(iter(cells)))], lines)
        if role(name) in ("onset", "duration", "end") or first.is_clock():
            columns[name] = Column(name, list(map(cell_text, cells)), lines)
    if not columns:
        return None
    if rows is not None:
        columns["epoch"] = Column("epoch", (rows + 1).tolist(), lines)
    try:
        events = timed_events(columns, [""] * len(lines), np.zeros(len(lines)))
    except InputError as error:
        if error.argument != "timezone":  # which only the readers take
            raise
        raise InputError(error.problem, advice="Give the times in seconds instead.") from None
    if events is None or (events.by_number and np.isnan(events.durations).all()):
        return None
    onsets, steps = events.onsets.round(6), np.diff(events.onsets).round(3)
    if (steps <= 0).any() or np.abs(onsets).max() > MAX_SECONDS:
        raise ValueError(
            f"its times must rise from row to row, and stay within {MAX_SECONDS / DAY:g} days of "
            "the recording's start. Sort the rows, or split the table by night."
        )
    if rows is not None:
        steps = steps / np.diff(rows)
    usual = pd.Series(steps).mode()[0] if len(steps) else step
    if events.unit_assumed and usual <= 1 and usual != step:
        raise InputError(
            f"its times step by {usual:g}, so they may not be seconds. Give their unit in the "
            "heading, as in 'onset (s)' or 'onset (min)'. If they number the epochs, head them "
            "'epoch'.",
            advice=f"If they are seconds, step={usual:g} says so too.",
            argument="step",
        )
    ends = onsets + np.where(events.durations > 0, events.durations, usual)
    return np.column_stack([onsets, np.minimum(ends, np.append(onsets[1:], MAX_SECONDS))])


def _check_index(index: pd.Index, rows: Ints | None, step: float) -> None:
    """Refuse a nameless index that shows that the rows may not be `step` seconds apart."""
    if rows is not None or index.dtype.kind not in "iuf":
        return
    steps = set(np.diff(index).round(6))
    if len(steps) > 1 or steps - {1, step, step / EPOCH}:
        raise ValueError(
            f"its index steps unevenly or not by {step:g} s, so rows may have been dropped or may "
            "be of another length. Name the index 'epoch' or 'onset' to say what it counts or, if "
            "it means nothing, reset it."
        )
