"""Bringing subjects, groups and measures into line with the nights."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.types import is_numeric_dtype

from .._core.unwrap import Curves
from .._labels.join import id_columns
from .._labels.names import label_text
from .._labels.per_night import (
    check_group_labels,
    check_stray_text,
    checked_people,
    subject_labels,
)
from .._utils.messages import warn
from .._utils.types import Floats, Ints
from ..exceptions import StatisticsWarning
from ._covariates import check_missing_codes
from ._scorers import SCORER_FLAG

CIRCULAR = "circular: these groups are the clusters that aligned the curves"


def subject_codes(X: Any, subjects: ArrayLike | None = None) -> Ints:
    """Give each night its person's number, and say so if some nights name no subject."""
    people, labels = checked_people(X, subjects), subject_labels(X, subjects)
    if len(unknown := labels.index[labels.isna()]):
        warn(
            f"{len(unknown)} of {len(labels)} nights, such as {unknown[0]!r}, name no subject, so "
            "each is taken to be another person's.",
            StatisticsWarning,
        )
    return people


def follows_clusters(curves: Curves, groups: Ints) -> bool:
    """Tell whether groups are the clusters that aligned the curves, or unions or parts of them.

    Alignment makes such groups differ even where there is nothing to find. The group -1 is none.
    """
    clusterings = pd.DataFrame([facts.clusters for facts in curves.facts])[groups >= 0]
    for _, clusters in clusterings.items():
        counts = pd.crosstab(clusters.to_numpy(), groups[groups >= 0]).to_numpy()
        if min(counts.shape) > 1 and np.count_nonzero(counts) == max(counts.shape):
            return True
    return False


def group_codes(labels: pd.Series, subjects: Ints, argument: str) -> tuple[Ints, list[str]]:
    """Give each label its group's number, or -1 where it is missing, and name the groups."""
    check_group_labels(labels, subjects, argument)
    groups = pd.Categorical(labels).remove_unused_categories()
    return groups.codes.astype(np.intp), [label_text(name) for name in groups.categories]


def check_groups(groups: Ints, names: list[str], subjects: Ints) -> None:
    """Refuse fewer than two groups, or a group of fewer than two subjects."""
    if len(names) < 2:
        raise ValueError(f"groups must tell at least two groups apart, got {names}.")
    for code, name in enumerate(names):
        if (size := len(np.unique(subjects[groups == code]))) < 2:
            raise ValueError(f"Group {name!r} has {size} subjects to compare, and needs 2 or more.")


def measure_values(table: pd.DataFrame) -> dict[Any, Floats | None]:
    """Give each measure's values, or None for a measure that is not numeric."""
    return {name: as_numbers(column) for name, column in only_measures(table).items()}


def only_measures(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the columns that are no measures, and refuse a table that has no others."""
    table = without_flag(table.drop(columns=id_columns(table)))
    if table.shape[1] == 0:
        raise ValueError("measures has no column besides the subjects and visits.")
    return table


def without_flag(measures: pd.DataFrame) -> pd.DataFrame:
    """Drop the column that marks model-labelled nights, if there is one."""
    return measures.drop(columns=SCORER_FLAG, errors="ignore")


def check_numeric(table: pd.DataFrame, argument: str) -> None:
    """Refuse a table with ids or text among its columns."""
    ids = id_columns(table)
    if odd := [name for name, column in table.items() if name in ids or as_numbers(column) is None]:
        raise ValueError(
            f"{argument} must hold numeric measures only, but has the columns {odd}. Drop them, "
            "or move ids to the index with set_index."
        )


def as_numbers(column: pd.Series) -> Floats | None:
    """Return a column as floats, or None if it is not numeric."""
    if not is_numeric_dtype(column):  # it may still be numbers, held as objects or categories
        check_stray_text(column, np.arange(len(column)), f"The column {column.name!r}")
        column = column.astype(object)
        if column.notna().any() and not is_numeric_dtype(column.dropna().infer_objects()):
            return None
    values = column.to_numpy(dtype=np.float64, na_value=np.nan)
    if np.isinf(values).any():
        raise ValueError(f"The measure {column.name!r} is infinite somewhere: use NaN if missing.")
    check_missing_codes(pd.Series(values, column.index, name=column.name), least=999)
    return values
