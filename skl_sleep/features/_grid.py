"""Nights of unequal length on one grid."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from skfda import FDataGrid

from .._core.columns import note_rows
from .._core.record import OWN_FEATURES, Coordinates, NightFacts, Origin, Record, Scoring
from .._core.unwrap import make_grid
from .._stages import SCORING_COORDINATES, STAGE_COORDINATE, stage_codes
from .._utils.checks import check_memory, check_number
from .._utils.types import Floats


def fill_grid(
    nights: Iterable[tuple[Floats, NightFacts]],
    n_points: int,
    step: float,
    names: Sequence[str | None],
    states: Sequence[str],
    coordinates: Coordinates,
    origin: Origin = "lights-off",
    source: object = None,
) -> FDataGrid:
    """Write (points, coordinates) arrays into a float32 grid as they come, with NaN after each.

    `source` is the user's input. If it is a column of a data frame, the record keeps its index.
    """
    shape = (len(names), n_points, len(states))
    check_grid_memory(*shape)
    values = np.empty(shape, dtype=np.float32)
    all_facts = []
    for row, (night, facts) in zip(values, nights, strict=True):
        row[: len(night)] = night
        row[len(night) :] = np.nan
        all_facts.append(replace(facts, length=step * len(night)))
    record = note_rows(Record(coordinates, origin, nights=tuple(all_facts)), source)
    return make_grid(values, step * np.arange(n_points), names, states, record=record)


def check_grid_memory(n_nights: int, n_points: int, n_coordinates: int) -> None:
    """Refuse a float32 grid that would not fit into memory."""
    check_memory(
        4.0 * n_nights * n_points * n_coordinates,
        f"A grid of {n_nights:,} nights by {n_points:,} points",
        "Transform the nights in chunks, and join the chunks after the smoother.",
    )


def stack_nights(
    features: Iterable[ArrayLike],
    step: float,
    stages: Iterable[Iterable[object] | None] | None = None,
    names: Iterable[str] | None = None,
    feature_names: Iterable[str] | None = None,
) -> FDataGrid:
    """Put your own features on a grid, as input for `ProbabilisticSleepModel`.

    Parameters
    ----------
    features : list of array-like of shape (n_windows, n_features)
        One table per night, from lights-off on. Nights may differ in length. NaN marks a window
        that was not observed.
    step : float
        Seconds from one window to the next.
    stages : list, optional
        For each night, a stage name per window (None or ``"?"`` where unscored), or None for a
        night without scoring.
    names : list of str, optional
        The nights' names. Later steps read subject and visit from ``sub-<subject>_ses-<visit>``.
        By default ``night-1``, ``night-2`` and so on.
    feature_names : list of str, optional
        By default the columns of the data frames, or else ``x0``, ``x1`` and so on.

    Returns
    -------
    grid : FDataGrid of shape (n_nights, n_windows, n_features)
        In float32, with NaN after a shorter night's end. With `stages`, it has one more
        coordinate, ``"stage"``.

    Examples
    --------
    >>> grid = stack_nights([[[0.5], [0.25]], [[1.0]]], step=30, stages=[["W", "N2"], None])
    >>> grid.coordinate_names
    ('x0', 'stage')
    >>> grid.data_matrix[0]
    array([[0.5 , 0.  ],
           [0.25, 2.  ]], dtype=float32)
    """
    step = check_number("step", step, above=0)
    tables = list(features)
    if not tables:
        raise ValueError("features must hold at least one night.")
    default_names = (f"night-{n + 1}" for n in range(len(tables)))
    labels = [str(name) for name in _per_night("names", names, default_names, len(tables))]
    columns = _name_columns(tables, labels, feature_names)
    scorings = _per_night("stages", stages, [None] * len(tables), len(tables))
    scored = any(scoring is not None for scoring in scorings)

    def nights() -> Iterable[tuple[Floats, NightFacts]]:
        for table, scoring, name in zip(tables, scorings, labels, strict=True):
            values = _check_values(table, name)
            codes = _window_stages(scoring, len(values), name)
            facts = NightFacts(offset=0.0, scoring=Scoring.of(codes, step))
            yield (np.c_[values, codes] if scored else values), facts

    n_points = max(np.shape(table)[0] for table in tables)
    states = columns + [STAGE_COORDINATE] * scored
    return fill_grid(nights(), n_points, step, labels, states, OWN_FEATURES)


def _per_night(argument: str, given: Iterable | None, default: Iterable, n_nights: int) -> list:
    items = list(default if given is None else given)
    if isinstance(given, str) or len(items) != n_nights:
        raise ValueError(f"{argument} must be a list of {n_nights}, with one entry per night.")
    return items


def _name_columns(
    tables: list[ArrayLike], names: list[str], given: Iterable[str] | None
) -> list[str]:
    """Check that all nights have the same columns, and name them."""
    for table, name in zip(tables, names, strict=True):
        shape = np.shape(table)
        if len(shape) != 2 or 0 in shape or shape[1] != np.shape(tables[0])[1]:
            raise ValueError(
                "features must be a list of (windows, features) arrays of equal width, one per "
                f"night; {name} has the shape {shape}."
            )
    headers = {tuple(map(str, table.columns)) for table in tables if hasattr(table, "columns")}
    if len(headers) > 1:
        raise ValueError(f"The tables in features differ in their columns: {sorted(headers)}.")
    default = headers.pop() if headers else [f"x{i}" for i in range(shape[1])]
    columns = [str(column) for column in (default if given is None else given)]
    if not len(columns) == len(set(columns) - SCORING_COORDINATES) == shape[1]:
        raise ValueError(
            f"feature_names must be {shape[1]} different names, other than 'stage' and "
            f"'spindle'; got {columns}."
        )
    return columns


def _check_values(table: ArrayLike, name: str) -> Floats:
    if isinstance(table, pd.DataFrame) and all(map(pd.api.types.is_numeric_dtype, table.dtypes)):
        table = table.to_numpy(dtype=np.float64, na_value=np.nan)
    values = np.asarray(table)
    if values.dtype.kind not in "biuf":
        raise ValueError(f"The features of {name} must be real numbers, got {values.dtype}.")
    values = np.where(np.ma.getmask(table), np.nan, values)
    if (np.abs(values) > np.finfo(np.float32).max).any():
        raise ValueError(f"The features of {name} hold infinity. Use NaN for a missing window.")
    return values


def _window_stages(stages: Iterable[object] | None, n_windows: int, name: str) -> Floats:
    try:
        codes = np.full(n_windows, np.nan) if stages is None else stage_codes(stages)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The stages of {name} must be a name per window. {error}") from None
    if len(codes) != n_windows:
        raise ValueError(
            f"{name} has {n_windows} windows but {len(codes)} stages: give one stage per window."
        )
    return codes
