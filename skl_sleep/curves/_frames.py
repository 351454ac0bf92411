"""Between a grid and a table with a row per night and time."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas.api.types import is_integer_dtype, is_numeric_dtype, is_timedelta64_dtype
from skfda import FDataGrid

from .._core.observed import note_observed, observed_shares
from .._core.record import TIME_NAMES, Origin, Record, origin_named
from .._core.unwrap import Curves, CurvesLike, unwrap_any
from .._labels.names import label_text, night_name, parse_night_name
from .._labels.per_night import name_index
from .._utils.checks import check_choice, check_memory
from .._utils.messages import first_few
from .._utils.types import Floats, Ints
from ._night_table import night_table

_IDS = ("night", "subject", "visit")
_KEYS = (*_IDS, "time")
_ORIGINS: dict[str, Origin] = {"onset": "sleep onset", "start": "lights-off"}


def to_frame(X: CurvesLike, *, ids: bool = False, observed: bool = False) -> pd.DataFrame:
    """Lay curves out as a table with a row per night and time.

    Parameters
    ----------
    X : FDataGrid of shape (n_nights, n_times, n_coordinates)
        Curves or features. NaN is kept, so every night has the same number of rows.
    ids : bool, default=False
        Add the columns ``subject`` and ``visit``, as in :func:`night_table`.
    observed : bool, default=False
        Add the column ``observed``. It is False where most of the step from that time to the next
        is NaN, or was filled in by a smoother.

    Returns
    -------
    table : DataFrame of shape (n_nights * n_times, n_columns)
        ``night`` (its name, or else its position), ``time`` (in the grid's unit, which is seconds
        throughout the library) and a column per coordinate.

    Examples
    --------
    >>> X = FDataGrid([[0.5, np.nan]], [0, 30], sample_names=["sub-7"], coordinate_names=["N3"])
    >>> to_frame(X, observed=True)
       night  time   N3  observed
    0  sub-7   0.0  0.5      True
    1  sub-7  30.0  NaN     False
    """
    curves = unwrap_any(X)
    n_nights, n_times, n_states = curves.values.shape
    is_added = {"night": True, "time": True, "subject": ids, "visit": ids, "observed": observed}
    if taken := [state for state in curves.state_labels if is_added.get(state)]:
        raise ValueError(f"X has a coordinate named {taken[0]!r}, as the table's own column is.")
    table = pd.DataFrame(
        curves.values.reshape(-1, n_states), columns=curves.state_labels, copy=True
    )
    table.insert(0, "night", name_index(curves).repeat(n_times))
    table.insert(1, "time", np.tile(curves.grid, n_nights))
    if ids:
        for position, (name, labels) in enumerate(night_table(curves).items(), 1):
            table.insert(position, name, labels.array.repeat(n_times))
    if observed:
        shares = [observed_shares(curves, night) for night in range(n_nights)]
        table["observed"] = np.concatenate(shares) >= 0.5
    if curves.time_name is not None:
        table.attrs["time"] = curves.time_name
    if any(facts.observed is not None for facts in curves.facts):
        table.attrs["smoothed"] = True
    if curves.record.warping:
        table.attrs["warping"] = curves.record.warping
    if curves.record.periods:
        table.attrs["periods"] = curves.record.periods
    return table


def from_frame(
    frame: pd.DataFrame, *, states: str | Sequence[str] | None = None, origin: str | None = None
) -> FDataGrid:
    """Make curves from a table with a row per night and time, such as :func:`to_frame` gives.

    Parameters
    ----------
    frame : DataFrame
        With ``time``, in seconds or as timedeltas, and ``night`` or ``subject``. Beside
        ``subject``, the column ``visit`` tells a person's nights apart, or else ``night`` does.
        Values where a column ``observed`` is False count as filled in, and the curves then count
        as smoothed. Rows may come in any order, and absent ones become NaN. Named levels of the
        index count as columns.
    states : str or list of str, optional
        The columns that hold the curves. By default all others, except the ``Unnamed: 0`` that a
        file's row numbers become.
    origin : {"onset", "start"}, optional
        Whether time 0 is sleep onset or lights-off. A table from ``to_frame`` remembers that,
        until it is written to a file.

    Returns
    -------
    curves : FDataGrid of shape (n_nights, n_times, n_states)
        The nights in the order in which they first appear, at all times that the table has.

    Examples
    --------
    >>> table = pd.DataFrame({"subject": [7, 7, 9], "visit": 1, "time": [0, 30, 0], "N3": 0.5})
    >>> X = from_frame(table)
    >>> X.sample_names, X.data_matrix[:, :, 0].tolist()
    (('sub-7_ses-1', 'sub-9_ses-1'), [[0.5, 0.5], [0.5, nan]])
    """
    if not isinstance(frame, pd.DataFrame):
        raise ValueError(f"frame must be a DataFrame, got a {type(frame).__name__}.")
    if levels := [name for name in frame.index.names if name in _KEYS and name not in frame]:
        frame = frame.reset_index(levels)
    if "time" not in frame or not ("night" in frame or "subject" in frame) or frame.empty:
        raise ValueError(
            "frame must have rows, a column 'time', and a column 'night' or 'subject'; it has "
            f"{len(frame)} rows of {first_few(list(frame))}."
        )
    time_name = frame.attrs.get("time")
    if origin is not None:
        time_name = TIME_NAMES[_ORIGINS[check_choice("origin", origin, _ORIGINS)]]
    columns = _state_columns(frame, states)
    nights, names = _read_nights(frame)
    grid, points = np.unique(_read_times(frame["time"]), return_inverse=True)
    if (repeated := pd.Index(nights * len(grid) + points).duplicated()).any():
        row = repeated.argmax()
        raise ValueError(
            f"frame has several rows for the night {names[nights[row]] or int(nights[row])!r} at "
            f"the time {grid[points[row]]:g}. Give each night its own name or visit, and each "
            "state its own column."
        )
    shape = (len(names), len(grid), len(columns))
    check_memory(
        8 * np.prod(shape, dtype=float),
        f"A grid of {shape[0]:,} nights at {shape[1]:,} different times",
        "Count each night's time from its own start, in common steps.",
    )
    is_single = all(dtype == np.float32 for dtype in frame[columns].dtypes)
    values = np.full(shape, np.nan, np.float32 if is_single else np.float64)
    values[nights, points] = frame[columns].to_numpy(values.dtype, na_value=np.nan)
    warping, periods = (tuple(frame.attrs.get(key, ())) for key in ("warping", "periods"))
    record = Record(origin=origin_named(time_name), warping=warping, periods=periods)
    curves = Curves(values, grid, names, tuple(map(str, columns)), time_name, record=record)
    seen = ~np.isnan(values).any(axis=2)
    is_smoothed = frame.attrs.get("smoothed", False)
    if "observed" in frame and "observed" not in columns:
        if not frame["observed"].isin([True, False]).all():
            raise ValueError("The column 'observed' of frame must be True or False in every row.")
        observed = frame["observed"].to_numpy(bool)
        is_smoothed |= (seen[nights, points] & ~observed).any()
        seen[nights, points] = observed
    if is_smoothed:  # in curves that are not smoothed, NaN alone marks what was not observed
        marks = curves.like(np.where(seen, 1.0, np.nan)[:, :, None])
        curves = curves.noting(nights=note_observed(marks).facts)
    return curves.to_grid()


def _state_columns(frame: pd.DataFrame, states: str | Sequence[str] | None) -> list[str]:
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()]
        raise ValueError(f"frame has several columns named {first_few(list(twice))}.")
    others = [column for column in frame if column not in (*_KEYS, "observed", "Unnamed: 0")]
    columns = others if states is None else [states] if isinstance(states, str) else list(states)
    if not columns or not set(columns) <= set(frame):
        raise ValueError(f"states must be among frame's columns, {others}; got {columns}.")
    if texts := [repr(column) for column in columns if not is_numeric_dtype(frame[column])]:
        raise ValueError(
            f"frame has no numbers in {first_few(texts)}: name the curves' columns in states."
        )
    return columns


def _read_times(column: pd.Series) -> Floats:
    times = column.dt.total_seconds() if is_timedelta64_dtype(column) else column
    if is_numeric_dtype(times):
        seconds = times.to_numpy(np.float64, na_value=np.nan)
        if np.isfinite(seconds).all():
            return seconds
    raise ValueError(
        "The column 'time' of frame must have the seconds since the night's start in every row; "
        f"it holds {column.dtype}, with {column.isna().sum()} missing."
    )


def _read_nights(frame: pd.DataFrame) -> tuple[Ints, tuple[str | None, ...]]:
    """Return the position of each row's night, and the nights' names."""
    ids = frame[[column for column in _IDS if column in frame]].reset_index(drop=True)
    nights = ids.groupby(list(ids), sort=False, dropna=False, observed=True).ngroup().to_numpy()
    _, first_rows = np.unique(nights, return_index=True)
    labels = ids.iloc[first_rows].dropna(axis=1, how="all")
    are_positions = list(labels) == ["night"] and is_integer_dtype(labels["night"])
    if are_positions and labels["night"].tolist() == list(range(len(labels))):
        return nights, (None,) * len(labels)
    rows = labels.astype(object).to_dict("records") or [{}]
    return nights, tuple(_name(**{k: v for k, v in row.items() if pd.notna(v)}) for row in rows)


def _name(night: object = None, subject: object = None, visit: object = None) -> str:
    """Name a night by its ``night``, or by `subject` and `visit` where those say more."""
    named = parse_night_name(night)
    if subject is not None and named.subject is None:
        visit = night if visit is None else visit
        return night_name(_label(subject), None if visit is None else _label(visit))
    if night is None:
        raise ValueError("frame has rows with neither a night nor a subject.")
    for column, given, own in ("subject", subject, named.subject), ("visit", visit, named.visit):
        if given is not None and own is not None and not _same_label(given, own):
            raise ValueError(
                f"frame gives the night {night!r} the {column} {given!r}, which is not the one in "
                f"its name. Drop the column 'night' or the column {column!r}."
            )
    if visit is not None and named.subject is not None and named.visit is None:
        return night_name(named.subject, _label(visit))
    return label_text(night)


def _label(value: object) -> str:
    return label_text(value).removeprefix("sub-").removeprefix("ses-")


def _same_label(given: object, own: str) -> bool:
    """Compare without leading zeros, which a label loses when it is read from a file."""
    return _label(given).lstrip("0") == _label(own).lstrip("0")
