"""Who and which each night is, as a table."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import pandas as pd
from skfda import FDataGrid

from .._tables import infer_numbers, read_table
from ._join import SUBJECT_KEYS, join_rows
from ._names import NightId, label_text, night_name, parse_night_name
from ._unwrap import Curves

TableLike: TypeAlias = pd.DataFrame | pd.Series | str | os.PathLike[str]


def night_table(X: Any, participants: TableLike | None = None) -> pd.DataFrame:
    """List the nights of `X`, with their subjects, their visits and the user's own columns.

    Parameters
    ----------
    X : FDataGrid, list of Recording, or DataFrame indexed by night
        The nights.
    participants : DataFrame or path, optional
        A table, or a text or Excel file, with a row per subject or per night. Rows are found by
        the column ``subject`` (or ``participant_id``) and, if there is one, ``visit`` (or
        ``session_id``, ``session``, ``night``). The prefixes ``sub-`` and ``ses-`` and leading
        zeros are ignored, unless that would confuse two labels. A table indexed by the names of
        nights is joined on those.

    Returns
    -------
    table : DataFrame of shape (n_nights, 2 + n_columns)
        A row per night, in the order of `X` and indexed by the nights' names. ``subject`` is text.
        ``visit`` holds integers if all visits are plain whole numbers, and otherwise text. Either
        is missing where it is unknown.

    Raises
    ------
    ValueError
        If no night finds a row, or if a night finds several that disagree.

    Warns
    -----
    UserWarning
        Naming the nights that found no row. They get NaN.

    Examples
    --------
    >>> X = FDataGrid([[0, 1], [1, 0]], sample_names=["sub-07_ses-2", "sub-03_ses-1"])
    >>> night_table(X, pd.DataFrame({"subject": [3, 7], "age": [41, 68]}))
                 subject  visit  age
    night
    sub-07_ses-2      07      2   68
    sub-03_ses-1      03      1   41
    """
    nights = name_index(X)
    ids = [parse_night_name(name) for name in nights]
    table = pd.DataFrame(ids, index=nights, columns=list(NightId._fields))
    visits = table["visit"].dropna()
    if len(visits) and all(re.fullmatch("0|[1-9][0-9]{0,17}", visit) for visit in visits):
        table["visit"] = table["visit"].astype("int64" if len(visits) == len(table) else "Int64")
    if participants is None:
        return table
    return pd.concat([table, rows_for(nights, participants, "participants")], axis=1)


def rows_for(nights: pd.Index, table: TableLike, argument: str) -> pd.DataFrame:
    """Find each night's row in a table or a file, which the user knows as `argument`."""
    if isinstance(table, pd.Series):
        table = table.to_frame()
    if isinstance(table, pd.DataFrame):
        return join_rows(nights, table, argument)
    if not isinstance(table, str | os.PathLike):
        raise ValueError(f"{argument} must be a data frame or a path, got {type(table).__name__}.")
    # Numbers are read only after the join, so that the ids stay as they were written.
    return infer_numbers(join_rows(nights, read_table(table, SUBJECT_KEYS), os.fspath(table)))


def name_index(X: Any) -> pd.Index:
    """Name the nights of curves, a table or a list. A curve without a name has its position."""
    if isinstance(X, FDataGrid | Curves):
        names = X.names if isinstance(X, Curves) else X.sample_names
        return pd.Index([i if n is None else str(n) for i, n in enumerate(names)], name="night")
    if isinstance(X, pd.DataFrame | pd.Series):
        return pd.Index(X.index, name="night")
    nights = list(X) if isinstance(X, Iterable) else [X]
    if not nights or not all(hasattr(night, "subject") for night in nights):
        raise ValueError(
            "X must name its nights: give an FDataGrid, a list of Recording objects or a table "
            f"indexed by night, not this {type(X).__name__}."
        )
    return pd.Index(night_names(nights), name="night")


def night_names(nights: Sequence[Any]) -> tuple[str, ...]:
    """Name each recording by its subject and visit; failing that, by its file or its position."""
    names = []
    for position, (night, run) in enumerate(zip(nights, run_numbers(nights), strict=True), 1):
        if night.subject is not None:
            names.append(night_name(night.subject, night.visit, run or 1))
        elif night._stem is None:
            names.append(f"night-{position}")
        else:
            claims_subject = parse_night_name(night._stem).subject is not None
            names.append(f"file-{night._stem}" if claims_subject else night._stem)
    return tuple(names)


def run_numbers(nights: Sequence[Any]) -> list[int | None]:
    """Give a running number to each recording without a visit, unless it has one."""
    last: defaultdict[str, int] = defaultdict(int)
    for night in nights:
        subject = label_text(night.subject)
        last[subject] = max(last[subject], night._run or 0)
    runs = [night._run for night in nights]
    for i, night in enumerate(nights):
        if night.subject is not None and night.visit is None and night._run is None:
            runs[i] = last[label_text(night.subject)] = last[label_text(night.subject)] + 1
    return runs
