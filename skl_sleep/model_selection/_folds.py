"""Cross-validation folds that keep each person's nights together."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.types import is_numeric_dtype
from sklearn.model_selection import BaseCrossValidator
from sklearn.utils import check_random_state

from .._labels.per_night import named_nights, people_of, subject_labels
from .._utils.checks import check_flag, check_integer
from .._utils.types import Bools, Ints, Seed
from ..exceptions import InputError


class SubjectKFold(BaseCrossValidator):
    """Split nights into folds of whole subjects, who are read from the nights themselves.

    A person's nights are so alike that a model can recognise them. With one night in training and
    another in the test, it seems to predict even a coin toss. These folds need no ``groups``, so
    they also work where scikit-learn passes none on: in a nested search, and inside
    ``CalibratedClassifierCV``. They do not depend on the order of the nights.

    Parameters
    ----------
    n_splits : int, default=5
        Number of folds. Each has the same number of subjects, to within one.
    stratify : bool, default=False
        Give each fold a like share of the subjects of each class of ``y``. For a quantity such as
        age, give each fold its whole range.
    random_state : int, RandomState or None, default=0
        Seeds the order in which subjects are dealt to the folds.

    Examples
    --------
    >>> nights = pd.DataFrame(index=[f"sub-{s}_ses-{v}" for s in "ABC" for v in (1, 2)])
    >>> sorted(test.tolist() for _, test in SubjectKFold(3).split(nights))
    [[0, 1], [2, 3], [4, 5]]
    """

    __metadata_request__split = {"groups": True}  # noqa: RUF012  (scikit-learn's way to ask)

    def __init__(
        self, n_splits: int = 5, *, stratify: bool = False, random_state: Seed = 0
    ) -> None:
        self.n_splits = check_integer("n_splits", n_splits, at_least=2)
        self.stratify = check_flag("stratify", stratify)
        self.random_state = random_state

    def split(
        self, X: Any, y: ArrayLike | None = None, groups: ArrayLike | None = None
    ) -> Iterator[tuple[Ints, Ints]]:
        """Yield the positions of the training nights and of the test nights, for each fold.

        Parameters
        ----------
        X : list of Recording, FDataGrid or DataFrame
            A data frame has the nights in a column, their names as its index, or a level of its
            index that is named ``subject``.
        y : array-like of shape (n_nights,), optional
            Read only with `stratify`.
        groups : array-like of shape (n_nights,), optional
            Each night's subject, in place of what `X` says. It can also be a family or a clinic.
        """
        people = _people(X, groups)
        n_people = len(np.unique(people))
        if n_people < self.n_splits:
            raise InputError(
                f"There are {n_people} subjects, too few for n_splits={self.n_splits}.",
                argument="n_splits",
            )
        order = check_random_state(self.random_state).permutation(n_people)
        if self.stratify:
            order = order[np.argsort(self._strata(y, people, order)[order], kind="stable")]
        folds = np.argsort(order)[people] % self.n_splits
        for fold in range(self.n_splits):
            yield np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)

    def get_n_splits(self, X: Any = None, y: object = None, groups: object = None) -> int:
        """Return the number of folds. The arguments are ignored."""
        return self.n_splits

    def _strata(self, y: ArrayLike | None, people: Ints, order: Ints) -> Ints:
        """Give the same number to subjects whose outcomes are alike.

        A quantity is cut into runs of `n_splits` subjects, with ties taken in the random `order`.
        Classes go by the set of them that a subject's nights have.
        """
        if y is None or np.shape(y) != people.shape or pd.isna(y).any():
            raise InputError(
                f"stratify=True needs a y with one value for each of the {len(people)} nights, and "
                "none missing.",
                argument="y",
            )
        outcome = pd.Series(np.asarray(y))
        if is_numeric_dtype(outcome) and outcome.nunique() > max(2, len(order) / self.n_splits):
            means = outcome.groupby(people).mean().iloc[order]
            ranks = means.rank(method="first").sort_index().to_numpy(dtype=int)
            return (ranks - 1) // self.n_splits
        has_class: Bools = pd.crosstab(people, outcome).to_numpy() > 0
        return np.unique(has_class, axis=0, return_inverse=True)[1].ravel()


def _people(X: Any, groups: ArrayLike | None) -> Ints:
    nights = named_nights(X)
    if groups is None and isinstance(nights, pd.DataFrame) and "subject" in nights.index.names:
        groups = nights.index.get_level_values("subject")
    if groups is not None:
        return people_of(nights, groups)
    subjects = subject_labels(nights)
    if unknown := subjects.index[subjects.isna()].tolist():
        raise InputError(
            f"X does not say whose night {unknown[0]!r} is, so SubjectKFold cannot keep a "
            "person's nights together.",
            advice=(
                "Give each Recording its subject, or pass groups. A table keeps the nights' names "
                "after set_output(transform='pandas'), and a plain array has none."
            ),
            argument="groups",
        )
    return people_of(nights)
