"""The covariates of a regression: their table, and the checks that tell codes from numbers."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.types import is_numeric_dtype

from .._labels.join import TableLike, id_columns, rows_for
from .._labels.per_night import (
    MOST_CODES,
    PLACE_NAME,
    check_group_labels,
    check_names,
    check_stray_text,
    name_index,
)
from .._utils.messages import first_few, warn
from .._utils.types import Ints
from ..curves import night_table
from ..exceptions import DataQualityWarning, InputError

_MISSING_CODES = (9, 99, 777, 888, 998, 999, 9999, 99999)
_NEGATIVE_MISSING_CODES = (-1, -7, -8, -9, -77, -88, -99, -777, -888, -998, -999, -9999, -99999)
_MISSING_WORDS = ("unknown", "missing", "n/a", "na", "nan", "nd", "?", "-", ".")


def covariate_table(X: Any, data: TableLike, subjects: ArrayLike | None) -> pd.DataFrame:
    """Give each night its row of `data`, with the ids too, since a formula may use them."""
    nights = name_index(X)
    if subjects is None:
        check_names(X)
    ids = {name: column.array for name, column in night_table(pd.DataFrame(index=nights)).items()}
    if isinstance(data, pd.DataFrame) and nights.isin(data.index).all():
        rows = data[~data.index.duplicated()].loc[nights]
        ids |= {name: rows[name].array for name in id_columns(data)}
    return rows_for(nights, data, "data").rename(columns=str).assign(**ids)


def complete_nights(table: pd.DataFrame) -> Ints:
    """Return the positions of the nights that have all covariates, and warn of the others."""
    blank = table.astype(object).map(lambda value: isinstance(value, str) and not value.strip())
    missing = table.isna() | blank
    incomplete = missing.any(axis=1).to_numpy()
    counts = ", ".join(f"{name} in {count}" for name, count in missing.sum().items() if count)
    if incomplete.all():
        raise ValueError(f"No night has all covariates. Of {len(table)} nights, missing: {counts}.")
    if incomplete.any():
        warn(
            f"{incomplete.sum()} of {len(table)} nights are left out for missing covariates "
            f"({counts}): {first_few([repr(night) for night in table.index[incomplete]])}.",
            DataQualityWarning,
        )
    return np.flatnonzero(~incomplete)


def as_covariate(column: pd.Series, subjects: Ints) -> Any:
    """Return a column as plain numbers, or as categories that all occur."""
    name = column.name
    if column.nunique() < 2:
        raise InputError(
            f"The covariate {name!r} is constant ({column.iloc[0]}) in the {len(column)} nights "
            "used.",
            advice="Drop it from the formula.",
            argument="formula",
        )
    if column.dtype.kind in "mM":
        raise ValueError(
            f"The covariate {name!r} holds dates or times. Convert it to numbers, such as days."
        )
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.cat.remove_unused_categories()
    elif is_numeric_dtype(column := column.astype(object).infer_objects()):
        return column.to_numpy()
    elif name != "subject":
        _check_numbers_as_text(column, subjects)
    if name != "subject" and not is_numeric_dtype(pd.Categorical(column).categories):
        check_group_labels(column, subjects, f"The covariate {name!r}")
    return pd.Categorical(column)


def _check_numbers_as_text(column: pd.Series, subjects: Ints) -> None:
    """Refuse a quantity that is text, as it is when one cell says "unknown"."""
    check_stray_text(column, subjects, f"The covariate {column.name!r}")
    numbers = pd.to_numeric(column.astype(str).str.replace(",", "."), errors="coerce")
    unknown = column[column.astype(str).str.strip().str.lower().isin(_MISSING_WORDS)]
    if len(unknown) and numbers.nunique() > 2:
        raise InputError(
            f"The covariate {column.name!r} holds numbers, except for {unknown.iloc[0]!r} "
            f"({unknown.index[0]}). Leave a cell empty if its value is missing.",
            advice="If these are groups, convert the column with astype('category').",
            argument="data",
        )
    if numbers.nunique() > MOST_CODES:
        raise InputError(
            f"The covariate {column.name!r} holds numbers as text.",
            advice="Convert it with pandas.to_numeric or, if these are groups, with "
            "astype('category').",
            argument="data",
        )


def check_missing_codes(numbers: pd.Series, advice: str = "", *, least: int = 1) -> None:
    """Refuse a number such as -999, if it lies apart from the rest: it stands for no value.

    Codes that are nearer to zero than `least` are taken for true values.
    """
    is_code = numbers.isin([*_MISSING_CODES, *_NEGATIVE_MISSING_CODES])
    for code in numbers[is_code & (numbers.abs() >= least)].unique():
        rest = numbers[~is_code | numbers.between(0, abs(code) - 1)].dropna()
        if rest.nunique() < 2:
            continue
        low, high = rest.min(), rest.max()
        # Real values near 9 or 99 are common, so those codes must lie farther from the rest.
        gap = (high - low) * (2 if abs(code) < 100 else 1)
        is_only_negative = code < 0 and (low > 1 or (low >= 0 and code < -1))
        if is_only_negative or not low - gap <= code <= high + gap:
            raise InputError(
                f"{numbers.name!r} is {code:g} for {(numbers == code).idxmax()!r}, and otherwise "
                f"from {low:g} to {high:g}. That looks like a code for a missing value, whose cell "
                "should be empty.",
                advice=f"In pandas, .replace({code:g}, numpy.nan) empties it. {advice}".strip(),
                argument="data",
            )


def check_confounding(groups: list[str], table: pd.DataFrame) -> None:
    """Refuse groups that follow from another term, and warn if they follow from a clinic or site.

    `groups` names the model's terms that are groups, and `table` has all the nights' columns.
    """
    places = [name for name in table if PLACE_NAME.fullmatch(name)]
    for group in groups:
        for other in dict.fromkeys([*groups, *places]):
            is_term = other in groups
            if other == group or (group in places and not is_term):
                continue
            pairs = table[[other, group]].dropna().drop_duplicates()
            if pairs[group].nunique() < 2 or not pairs[other].is_unique:
                continue
            problem = (
                f"Each value of {other!r} occurs in only one group of {group!r}, so a difference "
                f"between the groups may as well be due to {other!r}. No analysis can tell them "
                "apart."
            )
            if is_term:
                raise InputError(problem, advice="Drop one of the two.", argument="formula")
            warn(problem, DataQualityWarning)
