"""Whether clusters of nights differ in other measures."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.stats import chi2

from .._core.checks import check_number
from .._core.join import TableLike, rows_for
from .._core.labels import name_index, per_night
from .._core.names import night_name
from .._core.types import Floats, Ints
from ._describe import describe_groups, effect_interval
from ._inputs import group_codes, measure_values, subject_codes
from ._ranks import kruskal_wallis, rank_effect, spreads_differ
from ._results import OVERALL, check_correction, join_notes, results_table

_MIN_SUBJECTS = 4
_UNEQUAL_SPREADS = "spreads differ: confirm with regress_measures"


def compare_clusters(
    labels: pd.Series | pd.DataFrame | ArrayLike,
    measures: TableLike,
    *,
    nights: Any = None,
    subjects: ArrayLike | None = None,
    pairwise: bool = False,
    correction: str = "holm",
    describe: bool = False,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """Test whether clusters, or any groups of nights, differ in each of several measures.

    This is the Kruskal-Wallis test. The usual one takes every night for another person, and with
    two very similar nights each it rejects a true null hypothesis 14% of the time, at a nominal
    5%. Here the variance of the rank sums is the one over shuffles of whole subjects, worked out
    by formula, so nothing is random. With one night each, both tests are the same.

    Parameters
    ----------
    labels : Series, DataFrame or array-like of shape (n_nights,) or (n_nights, n_states)
        One clustering, or one per column. A table is indexed by the nights' names, or has an index
        named ``subject``; an array needs `nights`. A night without a label is left out.
    measures : DataFrame, Series or path
        A column per measure, with NaN where it is missing. Rows are matched to the nights as by
        :func:`~skl_sleep.curves.night_table`, never by position.
    nights : FDataGrid or list of Recording, optional
        The nights that an array of labels belongs to, in its order; a grid's coordinates name the
        columns. A table of labels is joined to them, so that subjects' labels can meet measures
        that differ from night to night.
    subjects : Series or array-like of shape (n_nights,), optional
        By default they are read from the nights' names.
    pairwise : bool, default=False
        Follow each test with one for every pair of clusters, ranked anew (Mann-Whitney).
    correction : {"holm", "fdr"}, default="holm"
        Applied to all overall tests together, and apart from them to all pairs.
    describe : bool, default=False
        Add ``effect_low`` and ``effect_high``, and each cluster's size, centre and spread, such as
        ``median[0]``.
    confidence : float, default=0.95
        Level of the interval that `describe` adds.

    Returns
    -------
    table : DataFrame
        A row per ``state`` (the column of `labels`), ``measure`` and ``comparison``, which is
        ``"all"`` or a pair such as ``"0 - 2"``. ``n`` counts subjects, beside ``n_nights``.
        ``statistic`` is H, with ``df`` degrees of freedom. ``effect`` is epsilon squared, from 0
        to 1; for a pair it is the rank-biserial correlation, positive if the first is higher.
        ``p`` and ``p_corrected`` are NaN where no test could be made, and ``note`` says why. It
        also says where the spreads differ: the test then rejects too often, and
        :func:`regress_measures` does not.

    Examples
    --------
    >>> people = pd.Index(list("abcdefgh"), name="subject")
    >>> labels = pd.Series([0, 0, 0, 0, 1, 1, 1, 1], people)
    >>> measures = pd.DataFrame({"age": [22, 31, 28, 45, 67, 52, 74, 80], "site": 1}, people)
    >>> compare_clusters(labels, measures)[["measure", "n", "effect", "p", "note"]].round(3)
      measure  n  effect      p      note
    0     age  8   0.762  0.021
    1    site  8     NaN    NaN  constant
    """
    check_correction(correction)
    confidence = check_number("confidence", confidence, above=0, at_most=1)
    clusterings = _label_table(labels, nights)
    people = subject_codes(clusterings if nights is None else nights, subjects)
    columns = measure_values(clusterings.index, measures)
    rows = []
    for state, clustering in clusterings.items():
        groups, names = group_codes(clustering, people, "labels")
        comparisons = {OVERALL: list(range(len(names)))}
        for first, second in combinations(range(len(names)), 2) if pairwise else ():
            comparisons[f"{names[first]} - {names[second]}"] = [first, second]
        for measure, values in columns.items():
            for comparison, compared in comparisons.items():
                row = {"state": state, "measure": measure, "comparison": comparison}
                named = {code: names[code] for code in compared}
                level = confidence if describe else None
                row |= _test(values, groups, people, named, comparison != OVERALL, level)
                if describe and values is not None:
                    row |= describe_groups(values[:, None], people, groups, names)[0]
                rows.append(row)
    keys = ["state", "measure", "comparison"]
    return results_table(rows, correction, keys=keys, extras=["df", "n_nights"])


def _label_table(labels: Any, nights: Any) -> pd.DataFrame:
    """Make a table of clusterings that is indexed by night."""
    if isinstance(labels, pd.Series):
        name = "cluster" if labels.name is None else labels.name
        if nights is not None:
            return per_night(name_index(nights), labels, "labels").to_frame(name)
        labels = labels.to_frame(name)
    if isinstance(labels, pd.DataFrame):
        if nights is not None:
            return rows_for(name_index(nights), labels, "labels")
        if labels.index.name == "subject":
            return labels.set_axis([night_name(one).removesuffix("_run-1") for one in labels.index])
        if all(isinstance(name, str) for name in labels.index):
            return labels
    elif nights is not None:
        return _name_array(pd.DataFrame(labels), nights)
    raise ValueError(
        "labels must say which nights they belong to: give nights=X, or a table that is indexed "
        "by the nights' names, as night_table(X) is."
    )


def _name_array(labels: pd.DataFrame, nights: Any) -> pd.DataFrame:
    index, states = name_index(nights), getattr(nights, "coordinate_names", ())
    if len(labels) != len(index):
        raise ValueError(f"There are {len(labels)} labels for {len(index)} nights.")
    if len(states) == labels.shape[1] and all(states):
        labels.columns = list(states)
    elif labels.shape[1] == 1:
        labels.columns = ["cluster"]
    return labels.set_axis(index)


def _test(
    values: Floats | None,
    groups: Ints,
    subjects: Ints,
    names: dict[int, str],
    is_pair: bool,
    confidence: float | None,
) -> dict[str, Any]:
    """Compare the groups in `names`, on the nights that have a value.

    With a `confidence`, the effect gets an interval.
    """
    if values is None:
        return {"n": 0, "n_nights": 0, "note": "not numeric"}
    used = np.isin(groups, list(names)) & ~np.isnan(values)
    values = values[used]
    present, groups = np.unique(groups[used], return_inverse=True)
    people, subjects = np.unique(subjects[used], return_inverse=True)
    row: dict[str, Any] = {"n": len(people), "n_nights": len(values)}
    if empty := [name for code, name in names.items() if code not in present]:
        row["note"] = f"no values in {', '.join(empty)}"
    if len(present) < 2:
        return {"note": "only one cluster"} | row
    if len(people) < max(_MIN_SUBJECTS, len(present) + 1):
        return row | {"note": "too few subjects"}
    if np.ptp(values) == 0:
        return row | {"note": "constant"}
    if spreads_differ(values, groups, subjects):
        row["note"] = join_notes(row.get("note", ""), _UNEQUAL_SPREADS)
    statistic, df = kruskal_wallis(values, groups, subjects), len(present) - 1
    row |= {"statistic": statistic, "df": df, "p": chi2.sf(statistic, df)}
    if confidence is not None:
        row |= effect_interval(
            lambda kept: rank_effect(values[kept], groups[kept], is_pair),
            subjects,
            groups,
            confidence,
            limits=(-1, 1) if is_pair else (0, 1),
        )
    return row | {"effect": rank_effect(values, groups, is_pair)}
