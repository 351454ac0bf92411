"""Lining up one label per night, such as its subject, group or cluster, with the nights."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype
from skfda import FDataGrid

from .._core.unwrap import Curves
from .._utils.messages import first_few, warn
from .._utils.types import Ints
from ..exceptions import StatisticsWarning
from .join import has_subject_level, join_rows
from .names import label_text, night_names, parse_night_name

_MOST_NUMBERED_GROUPS = 8  # more distinct numbers than this may be a measurement


def name_index(X: Any) -> pd.Index:
    """Name the nights of curves, a table or a list. A curve without a name has its position."""
    if isinstance(X, FDataGrid | Curves):
        names = X.names if isinstance(X, Curves) else X.sample_names
        return pd.Index([i if n is None else str(n) for i, n in enumerate(names)], name="night")
    if isinstance(X, pd.DataFrame | pd.Series):
        return pd.Index(X.index, name="night")
    nights = list(X) if isinstance(X, Iterable) else [X]
    if nights and all(getattr(night, "_name", None) for night in nights):  # a model's hypnograms
        return pd.Index([night._name for night in nights], name="night")
    if not nights or not all(hasattr(night, "subject") for night in nights):
        raise ValueError(
            "X must name its nights: give an FDataGrid, a list of Recording objects or a table "
            f"indexed by night, not this {type(X).__name__}."
        )
    return pd.Index(night_names(nights), name="night")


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


def number_subjects(nights: Iterable[object]) -> Ints:
    """Give subjects numbers in sorted order. A night that names none is a subject of its own."""
    found = [parse_night_name(name).subject for name in nights]
    keys = [f"night {i}" if name is None else f"subject {name}" for i, name in enumerate(found)]
    return np.unique(keys, return_inverse=True)[1]


def check_names(X: Any, subjects: Any = None) -> None:
    """Refuse two different nights with one name, unless `subjects` gives them to two people.

    The same night may be there twice, as in a bootstrap sample.
    """
    nights, clashes = name_index(X), {}
    first: dict[tuple[object, object], int] = {}
    owners = [None] * len(nights) if subjects is None else list(subjects)
    for position in np.flatnonzero(nights.duplicated(keep=False)).tolist():
        name = nights[position]
        earlier = first.setdefault((name, owners[position]), position)
        if parse_night_name(name).subject is not None and not _same_night(X, earlier, position):
            clashes[name] = repr(name)
    if clashes:
        raise ValueError(
            f"Different nights have the same name: {first_few(list(clashes.values()))}. They would "
            "count as one person's. If two sites number their subjects alike, put the site in "
            "each subject, such as 'A01' and 'B01'; if it is one person, give each night a visit."
        )


def check_spellings(labels: Iterable[object], argument: str) -> None:
    """Refuse distinct labels of which two differ only in case or spaces."""
    spellings = defaultdict(list)
    for text in map(label_text, labels):
        spellings[text.strip().casefold()].append(text)
    if alike := [" and ".join(map(repr, own)) for own in spellings.values() if len(own) > 1]:
        raise ValueError(
            f"{argument} has labels that differ only in case or spaces: {first_few(alike)}. If "
            "they are one group, spell them alike, for example with .str.strip().str.lower(). If "
            "they are different groups, give them different names."
        )


def check_group_labels(labels: pd.Series, subjects: Ints, argument: str) -> None:
    """Refuse one group that is spelt two ways. Refuse or warn of labels like a measurement."""
    sizes = pd.Series(subjects).groupby(labels.to_numpy(dtype=object)).nunique()
    check_spellings(sizes.index, argument)
    numbers = sizes.index.infer_objects()
    if len(sizes) <= _MOST_NUMBERED_GROUPS or not is_numeric_dtype(numbers):
        return
    if numbers.isin(range(-1, len(sizes) * 3 // 2)).all():  # numbered as clusters are
        return
    message = (
        f"{argument} has {len(sizes)} different numbers, from {numbers.min():g} to "
        f"{numbers.max():g}, and each would be a group. A measurement such as age belongs as it is "
        "in the formula of regress_curves or regress_measures, or can be binned by pandas.cut. "
        "If these are groups, give them as text."
    )
    if sizes.min() == 1:
        raise ValueError(message)
    warn(message, StatisticsWarning)


def _same_night(X: Any, first: int, second: int) -> bool:
    if isinstance(X, FDataGrid | Curves):
        values = X.values if isinstance(X, Curves) else X.data_matrix
        return np.array_equal(values[first], values[second], equal_nan=True)
    if isinstance(X, pd.DataFrame | pd.Series):
        return bool(X.iloc[[first]].equals(X.iloc[[second]]))
    one, other = (
        (night._stem, night.duration, night.hypnogram and night.hypnogram.codes.tobytes())
        for night in (X[first], X[second])
    )
    return one == other


def _has_text(index: pd.Index) -> bool:
    return any(isinstance(name, str) for name in index)


def people_of(nights: Any) -> Ints:
    """Give each night its person's number. A night that names no subject is another person's."""
    return number_subjects(name_index(nights))


def is_one_person(people: Ints) -> bool:
    """Tell whether all these nights are of the same person."""
    return len(np.unique(people)) == 1


def has_group_of_one_person(people: Ints, groups: Ints) -> bool:
    """Tell whether all nights of some group, such as a cluster, are of the same person."""
    return any(is_one_person(people[groups == group]) for group in np.unique(groups))
