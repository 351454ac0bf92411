"""Whose night each curve is, and which visit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from .._core.unwrap import Curves
from .._labels.names import label_text, parse_night_name
from .._labels.per_night import (
    check_spellings,
    check_subjects_known,
    checked_people,
    name_index,
    per_night_or_in_order,
    subject_labels,
)
from .._utils.checks import check_choice
from .._utils.types import Floats, Ints


@dataclass(frozen=True)
class Groups:
    """Nights in groups: each night's group as a code, and the label of each code."""

    codes: Ints
    labels: pd.Index

    @classmethod
    def of(cls, labels: ArrayLike) -> "Groups":
        """Group nights by their labels, in the order in which each first appears."""
        codes, distinct = pd.factorize(np.asarray(labels, dtype=object))
        return cls(codes, pd.Index(list(distinct), tupleize_cols=False))

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def sizes(self) -> Ints:
        """The number of nights in each group."""
        return np.bincount(self.codes, minlength=len(self))

    def means(self, values: Floats) -> Floats:
        """Average `values`, which has a row for each night, within each group."""
        n = len(self.codes)
        averaging = csr_array((1 / self.sizes[self.codes], (self.codes, np.arange(n))))
        return (averaging @ values.reshape(n, -1)).reshape(len(self), *values.shape[1:])


@dataclass(frozen=True)
class Design:
    """The subjects of the nights, and their visits if those are ordered."""

    subjects: Groups
    visits: Groups | None = None
    exact_single_nights: bool = False

    @property
    def has_repeats(self) -> bool:
        """Whether some subject has two nights."""
        return len(self.subjects) < len(self.subjects.codes)

    @property
    def has_both_levels(self) -> bool:
        """Whether there are two subjects, and a subject with two nights."""
        return self.has_repeats and len(self.subjects) > 1


def read_subjects(curves: Curves, subjects: ArrayLike | None) -> Groups | None:
    """Take the subjects given, or those in the nights' names; None if no name has one."""
    labels = subject_labels(curves, subjects)
    if labels.isna().all():
        return None
    check_subjects_known(curves, subjects)
    codes = pd.factorize(checked_people(curves, subjects))[0]  # in the order of first appearance
    firsts = np.unique(codes, return_index=True)[1]
    return Groups(codes, pd.Index(list(labels.iloc[firsts]), tupleize_cols=False))


def read_visits(curves: Curves, visits: ArrayLike | None, design: str) -> Groups | None:
    """Take the visits given, or those in the nights' names, in order; None if unordered."""
    if check_choice("design", design, ("auto", "ordered", "unordered")) == "unordered":
        return None
    if visits is None:
        visits = np.array([parse_night_name(name).visit for name in curves.names], dtype=object)
    visits = per_night_or_in_order(name_index(curves), visits, "visits").to_numpy(dtype=object)
    if (missing := pd.isna(visits)).any():
        if design == "auto":
            return None
        night = curves.night(missing.argmax())
        raise ValueError(f"visits must have a label for each night, but {night} has none.")
    groups = Groups.of(visits)
    texts = [label_text(label) for label in groups.labels]
    labels = sorted(set(texts), key=lambda text: (text.isdecimal() and len(text), text))
    check_spellings(labels, "visits")
    return Groups(pd.Index(labels).get_indexer(texts)[groups.codes], pd.Index(labels))


def choose_visits(curves: Curves, visits: ArrayLike | None, design: str) -> Groups | None:
    """Read the visits for a fit. Labels that few nights share, such as dates, have no effects."""
    groups = read_visits(curves, visits, design)
    if groups is None or np.mean(groups.sizes[groups.codes] > 1) > 0.5:
        return groups
    if design == "ordered":
        raise ValueError(
            "design='ordered' needs visits that subjects share, such as 1 and 2, but half of the "
            "nights or more have a visit of their own. Give visits, or use design='unordered'."
        )
    return None
