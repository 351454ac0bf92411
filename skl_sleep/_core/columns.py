"""Nights or curves that come as a column of a data frame, and the index of their rows.

``ColumnTransformer`` joins pandas output by its index. So each night's label in the frame goes
into the record, from which the last step of a pipeline takes it again.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from skfda import FData, FDataGrid

from .._utils.messages import first_few
from .other_curves import as_grid
from .record import Record


def is_night(item: object) -> bool:
    """Tell whether `item` is a ``Recording`` or a ``Hypnogram``, without importing them."""
    return hasattr(type(item), "read_channel") or hasattr(type(item), "codes_at")


def open_column(X: Any) -> Any:
    """Return the grid, or the list of nights, that a column holds.

    scikit-fda's other kinds of curves become a grid too. Any other input is left as it is.
    """
    if isinstance(X, FData):
        return as_grid(X)
    if isinstance(X, np.ndarray) and X.dtype == object and X.ndim in (1, 2):
        columns = pd.DataFrame(X)
    elif isinstance(X, pd.Series | pd.DataFrame):
        columns = X.to_frame() if isinstance(X, pd.Series) else X
    else:
        return X
    of_objects = (i for i, dtype in enumerate(columns.dtypes) if dtype.kind == "O")
    position = next((i for i in of_objects if holds_nights(columns.iloc[:, i])), None)
    if position is None:
        return X
    column = columns.iloc[:, position]
    if columns.shape[1] > 1:
        raise ValueError(
            f"X has {columns.shape[1]} columns, with nights in {column.name!r}. Pass that column "
            "alone, or let a ColumnTransformer pick it."
        )
    if (empty := np.asarray(column.isna())).any():
        raise ValueError(f"X has no night in the rows {first_few(list(column.index[empty]))}.")
    if isinstance(column.array, FData):
        return as_grid(column.array)
    first, *rest = items = column.tolist()
    are_curves = all(isinstance(item, FDataGrid) and len(item) == 1 for item in items)
    return first.concatenate(*rest) if are_curves else items


def note_rows(record: Record, X: object) -> Record:
    """Record each night's label in the index of `X`, if that is a column of a frame."""
    index = _own_index(X)
    if index is None:
        return record
    labels = index if index.nlevels > 1 else ((label,) for label in index)
    rows = (tuple(zip(index.names, label, strict=True)) for label in labels)
    pairs = zip(record.sized(len(index)).nights, rows, strict=True)
    return replace(record, nights=tuple(replace(facts, row=row) for facts, row in pairs))


def row_index(X: object) -> pd.Index | None:
    """Return the index of the frame that `X` is, or that its nights came from."""
    if not isinstance(X, FDataGrid):
        return _own_index(X)
    rows = [facts.row for facts in Record.of(X).nights]
    names, *others = {tuple(name for name, _ in row) for row in rows}
    if others or not names:
        return None
    levels = [[row[level][1] for row in rows] for level in range(len(names))]
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(levels, names=names)
    return pd.Index(levels[0], name=names[0], tupleize_cols=False)


def _own_index(X: object) -> pd.Index | None:
    if isinstance(X, pd.Series) and X.name is None and X.index.equals(pd.RangeIndex(len(X))):
        return None  # no more than a list, whose nights keep their names
    return X.index if isinstance(X, pd.Series | pd.DataFrame) else None


def holds_nights(column: pd.Series) -> bool:
    """Tell whether a column has recordings, hypnograms or curves in it."""
    return isinstance(column.array, FData) or any(
        is_night(item) or isinstance(item, FDataGrid) for item in column
    )
