"""Markers of subjects, from models that were fitted on random subsets of the controls."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.utils import _safe_indexing

from .._compute.parallel import imap_tasks
from .._labels.names import label_text
from .._labels.per_night import name_index, per_night
from .._utils.checks import check_integer
from .._utils.types import Bools, Floats, Ints
from ._groups import group_means
from ._inputs import check_groups, group_codes, subject_codes, without_flag
from ._parametric import Moments, anova
from ._results import check_count, describe_groups, effect_interval

MOST_REFITS = 10_000  # and bootstrap draws for each refit
Pair: TypeAlias = tuple[int, int] | None  # two groups to compare, or None for all groups


@dataclass(frozen=True)
class Cohort:
    """Who is in which group. Group 0 is the controls."""

    subjects: Ints  # for each night; -1 if the night has no group
    groups: Ints  # for each subject
    names: list[str]  # for each group

    def effect(self, values: Floats, pair: Pair, kept: Bools | slice = slice(None)) -> Floats:
        """Return each marker's eta squared, or a pair's Cohen's d, among the `kept` subjects."""
        moments = Moments.of(values[kept], self.groups[kept])
        return anova(moments)[1] if pair is None else moments.cohens_d(*pair)

    def describe(self, values: Floats, pair: Pair, confidence: float) -> pd.DataFrame:
        """Return a row per marker, with the effect's interval and a summary of each group."""
        subjects, effect = np.arange(len(values)), partial(self.effect, values, pair)
        limits = (-np.inf, np.inf) if pair else (0, 1)
        interval = effect_interval(effect, subjects, self.groups, confidence, limits=limits)
        summaries = pd.DataFrame(describe_groups(values, subjects, self.groups, self.names))
        return pd.DataFrame(interval, summaries.index).join(summaries)


def read_cohort_groups(X: Any, groups: Any, control: object) -> Cohort:
    """Find each subject's group, and put the controls first."""
    nights, people = name_index(X), subject_codes(X)
    codes, names = group_codes(per_night(nights, groups, "groups"), people, "groups")
    check_groups(codes, names, people)
    if label_text(control) not in names:
        raise ValueError(f"control must be one of the groups {names}, got {control!r}.")
    order = sorted(range(len(names)), key=lambda code: names[code] != label_text(control))
    known = codes >= 0
    subjects = np.full(len(nights), -1)
    subjects[known] = np.unique(people[known], return_inverse=True)[1]
    own = np.zeros(subjects.max() + 1, dtype=np.intp)
    own[subjects[known]] = codes[known]
    if (torn := known & (own[subjects] != codes)).any():
        raise ValueError(
            f"groups must be the same for all nights of a subject, but differ for that of night "
            f"{nights[torn.argmax()]!r}. Conditions are compared by compare_clusters."
        )
    return Cohort(subjects, np.argsort(order)[own], [names[code] for code in order])


def refit_markers(
    estimator: BaseEstimator,
    X: Any,
    cohort: Cohort,
    on_refit: Callable[[Floats], None],
    *,
    n_train: int | None,
    n_refits: int,
    generator: np.random.RandomState,
    n_jobs: int | None,
    verbose: int,
) -> tuple[Floats, list[str]]:
    """Fit `estimator` on `n_train` random controls and apply it to everyone else, many times.

    Returns each subject's markers, averaged over the refits that left the subject out, and the
    markers' names. Single refits are not kept, since a thousand would fill the memory. Instead
    `on_refit` gets their markers, of shape (subjects, markers), with NaN for the training subjects.
    """
    controls = np.flatnonzero(cohort.groups == 0)
    n_train = len(controls) // 2 if n_train is None else check_integer("n_train", n_train)
    if n_train > len(controls) - 2:
        raise ValueError(
            f"n_train must leave at least 2 of the {len(controls)} controls to compare, got "
            f"{n_train}."
        )
    draws = [
        (generator.choice(controls, n_train, replace=False), int(generator.randint(2**31)))
        for _ in range(check_count("n_refits", n_refits, MOST_REFITS))
    ]
    tables = imap_tasks(
        partial(_refit, estimator, X, cohort.subjects),
        draws,
        n_jobs=n_jobs,
        portable=True,
        verbose=verbose,
        description="Refits",
    )
    first = next(tables)
    sums, counts = np.zeros((2, *first.shape))
    for table in chain([first], tables):
        if not table.columns.equals(first.columns):
            raise ValueError("estimator must give the same columns after every fit, as markers do.")
        values = table.to_numpy()
        sums += np.where(np.isnan(values), 0, values)
        counts += ~np.isnan(values)
        on_refit(values)
    return sums / np.where(counts, counts, np.nan), list(first.columns)


def _refit(
    estimator: BaseEstimator, X: Any, subjects: Ints, draw: tuple[Ints, int]
) -> pd.DataFrame:
    """Return a row of markers per subject, with NaN for those drawn to train."""
    chosen, seed = draw
    model = clone(estimator).set_output(transform="pandas")
    unseeded = [
        name
        for name, value in model.get_params().items()
        if name.endswith("random_state") and value is None
    ]
    model.set_params(**dict.fromkeys(unseeded, seed))
    trains = np.isin(subjects, chosen)
    others = np.flatnonzero(~trains & (subjects >= 0))
    model.fit(_safe_indexing(X, np.flatnonzero(trains)))
    table = model.transform(_safe_indexing(X, others))
    if not isinstance(table, pd.DataFrame):
        raise ValueError("estimator must give a row per night: end it with SleepMarkers().")
    table = without_flag(table)
    means = group_means(table.to_numpy(dtype=np.float64), subjects[others], subjects.max() + 1)
    return pd.DataFrame(means, columns=table.columns)
