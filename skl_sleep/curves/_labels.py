"""Lining up one label per night, such as its subject, group or cluster, with the nights."""

from typing import Any

import numpy as np
import pandas as pd

from .._typing import Ints
from ._join import has_subject_level, join_rows
from ._names import parse_night_name


def per_night(nights: pd.Index, labels: Any, argument: str) -> pd.Series:
    """Line labels up with the nights: those of a table by name, and those of an array in order."""
    if isinstance(labels, pd.Series) and not labels.index.equals(nights):
        labels = labels.to_frame("value")  # so that a Series named "visit" is not taken for ids
    if isinstance(labels, pd.DataFrame):
        table = join_rows(nights, labels, argument)
        if table.shape[1] != 1:
            raise ValueError(f"{argument} must have one column besides ids, got {list(table)}.")
        return table.iloc[:, 0]
    if (shape := np.asarray(labels, dtype=object).shape) != (len(nights),):
        raise ValueError(
            f"{argument} must have one label for each of the {len(nights)} nights, got the shape "
            f"{shape}."
        )
    return pd.Series(labels).set_axis(nights)


def per_night_or_in_order(nights: pd.Index, labels: Any, argument: str) -> pd.Series:
    """Do the same, but take a Series in order, as scikit-learn does, if it cannot be matched."""
    if isinstance(labels, pd.Series):
        says_whose = _has_text(labels.index) or has_subject_level(labels.index)
        if not (says_whose and _has_text(nights)):
            labels = labels.array
    return per_night(nights, labels, argument)


def number_subjects(nights: pd.Index) -> Ints:
    """Give subjects numbers in sorted order. A night that names none is a subject of its own."""
    found = [parse_night_name(name).subject for name in nights]
    keys = [f"night {i}" if name is None else f"subject {name}" for i, name in enumerate(found)]
    return np.unique(keys, return_inverse=True)[1]


def _has_text(index: pd.Index) -> bool:
    return any(isinstance(name, str) for name in index)
