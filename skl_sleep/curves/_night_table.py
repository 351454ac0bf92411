"""Tables with a row for each night."""

import re
from typing import Any

import numpy as np
import pandas as pd
from skfda import FDataGrid

from .._core.observed import cell_edges, night_length, observed_shares
from .._core.unwrap import unwrap_any
from .._labels.join import TableLike, rows_for
from .._labels.names import NightId, parse_night_name
from .._labels.per_night import check_names, name_index


def night_table(
    X: Any, participants: TableLike | None = None, *, encoding: str | None = None
) -> pd.DataFrame:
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
    encoding : str, optional
        Of a text file, such as ``"cp1250"``. By default it is detected, as in ``read_hypnogram``.

    Returns
    -------
    table : DataFrame of shape (n_nights, 2 + n_columns)
        A row per night, in the order of `X` and indexed by the nights' names. ``subject`` is text.
        ``visit`` holds integers if all visits are plain whole numbers, and otherwise text. Either
        is missing where it is unknown.

    Raises
    ------
    ValueError
        If no night finds a row, if a night finds several that disagree, or if two different
        nights have one name and so would find the same row.

    Warns
    -----
    DataQualityWarning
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
    check_names(X)
    return pd.concat([table, rows_for(nights, participants, "participants", encoding)], axis=1)


def describe_nights(X: FDataGrid) -> pd.DataFrame:
    """List what a grid knows of its nights: whose they are, where they lie, how much was observed.

    These facts follow the nights through every step, and through slicing and concatenation.

    Parameters
    ----------
    X : FDataGrid of shape (n_nights, n_times, n_coordinates)
        Features or curves.

    Returns
    -------
    table : DataFrame
        A row per night, indexed by its name. What is not known is missing.

        - ``subject``, ``visit``: as in :func:`night_table`.
        - ``channel``: the one that gave the most windows; one for each site, between commas.
        - ``offset``: seconds from the recording's start to time 0. After ``stack_nights``, they
          count from the first window.
        - ``length``: seconds from time 0 to the night's end, whatever the grid's length.
        - ``observed``: the share of the grid's interval, before any warping, that was observed.
          The rest is NaN, or was filled in by a smoother.

    Examples
    --------
    >>> from skl_sleep import Hypnogram, StageCurves
    >>> nights = [Hypnogram(["W", "N2", "N2", "N3", "REM"]), Hypnogram(["N2", "?", "N3"])]
    >>> describe_nights(StageCurves().transform(nights))[["offset", "length", "observed"]]
             offset  length  observed
    night
    night-1    30.0   120.0       1.0
    night-2     0.0    90.0       0.5
    """
    if not isinstance(X, FDataGrid):
        raise ValueError(f"X must be an FDataGrid of features or curves, got a {type(X).__name__}.")
    curves = unwrap_any(X)
    widths, positions = np.diff(cell_edges(curves)), range(len(curves))
    shares = (observed_shares(curves, night, before_warping=True) for night in positions)
    return night_table(X).assign(
        channel=[", ".join(facts.channels) or None for facts in curves.facts],
        offset=[facts.offset for facts in curves.facts],
        length=[night_length(curves, night) for night in positions],
        observed=[np.average(share, weights=widths) for share in shares],
    )
