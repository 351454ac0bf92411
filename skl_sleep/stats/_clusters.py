"""Whether clusters of nights differ in other measures."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc
from scipy.stats import rankdata

from .._labels.join import TableLike, rows_for
from .._labels.names import night_name
from .._labels.per_night import name_index, per_night
from .._utils.checks import check_choice
from .._utils.types import Floats, Ints
from ._groups import group_sums
from ._inputs import group_codes, measure_values, subject_codes
from ._least_squares import fit_groups
from ._results import (
    OVERALL,
    check_options,
    describe_groups,
    effect_interval,
    join_notes,
    results_table,
)
from ._scorers import UNEVENLY_SCORED, are_unevenly_scored, model_labelled, with_flag

_MIN_SUBJECTS = 4
_MIN_FOR_A_SPREAD = 3  # subjects in a cluster
_UNEQUAL_SPREADS = "spreads differ: confirm with method='welch'"


def compare_clusters(
    labels: pd.Series | pd.DataFrame | ArrayLike,
    measures: TableLike,
    *,
    nights: Any = None,
    subjects: ArrayLike | None = None,
    method: str = "welch",
    pairwise: bool = False,
    correction: str = "holm",
    describe: bool = False,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """Test whether clusters, or any groups of nights, differ in each of several measures.

    The statistic is Kruskal and Wallis's H, with the variance of the rank sums taken over shuffles
    of whole subjects, so that a subject's nights may be alike. That test rejects too often if a
    small cluster varies more. So by default a difference must also pass Welch's test of the ranks
    and Welch's test of the means, which costs power in very skewed measures. Nothing is random.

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
    method : {"welch", "kruskal"}, default="welch"
        ``"welch"`` gives the largest of the p-values above. Clusters of under three subjects take
        no part in Welch's tests. ``"kruskal"`` is the Kruskal-Wallis test alone, and with one
        night each it equals scipy's.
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
        also says where the spreads differ, if `method` is ``"kruskal"``.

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
    confidence = check_options(correction, confidence)
    check_choice("method", method, ("welch", "kruskal"))
    clusterings = _label_table(labels, nights)
    people = subject_codes(clusterings if nights is None else nights, subjects)
    table = rows_for(clusterings.index, with_flag(measures), "measures")
    columns, by_program = measure_values(table), model_labelled(table)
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
                used = np.isin(groups, compared) & (values is not None and ~np.isnan(values))
                if are_unevenly_scored(by_program, np.where(used, groups, -1)):
                    sizes = {"n": len(set(people[used])), "n_nights": int(used.sum())}
                    row |= sizes | {"note": UNEVENLY_SCORED}
                else:
                    row |= _test(
                        values, groups, people, named, comparison != OVERALL, method, level
                    )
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
    method: str,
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
    ranks = rankdata(values)
    statistic, df = _between_groups(ranks, groups, subjects), len(present) - 1
    row |= {"statistic": statistic, "df": df, "p": chdtrc(df, statistic)}
    if method == "welch":
        # Where a measure is skewed, a wider spread alone moves the ranks, but not the mean.
        outcomes = np.column_stack([ranks, values])
        row["p"] = np.nanmax([row["p"], *_welch_p(outcomes, groups, subjects)])
    elif _spread_p(values, groups, subjects) < 0.05:
        row["note"] = join_notes(row.get("note", ""), _UNEQUAL_SPREADS)
    if confidence is not None:
        row |= effect_interval(
            lambda kept: _rank_effect(values[kept], groups[kept], is_pair),
            subjects,
            groups,
            confidence,
            limits=(-1, 1) if is_pair else (0, 1),
        )
    return row | {"effect": _rank_effect(values, groups, is_pair)}


def _between_groups(scores: Floats, groups: Ints, subjects: Ints) -> float:
    """Return the statistic of the groups' sums of `scores`, allowing for a subject's repeats.

    It is chi-squared, with one degree of freedom fewer than there are groups. `groups` and
    `subjects` count from 0 without gaps.

    For ranks and one night each, this is Kruskal and Wallis's H. With equally many nights each, the
    sums' covariance is exactly the one over all shuffles of whole subjects and of their own nights.
    """
    n, centred = len(scores), scores - scores.mean()
    sizes, nights = np.bincount(groups), np.bincount(subjects)
    sums = np.bincount(groups, centred)

    correlation = _intraclass_correlation(centred, subjects)
    variance = centred @ centred / (n - 1 - correlation * (nights @ nights / n - 1))
    shares = group_sums(np.eye(len(sizes))[groups], subjects) - np.outer(nights, sizes / n)
    independent = np.diag(sizes) - np.outer(sizes, sizes / n)
    covariance = variance * ((1 - correlation) * independent + correlation * shares.T @ shares)

    # Scores are centred, so a direction in which the sums cannot vary is one in which they are 0.
    spread, axes = np.linalg.eigh(covariance)
    varies = spread > 1e-10 * variance * n
    return float(np.sum((sums @ axes[:, varies]) ** 2 / spread[varies]))


def _rank_effect(values: Floats, groups: Ints, is_pair: bool) -> float:
    """Return epsilon squared or, for a pair, the rank-biserial correlation."""
    ranks = rankdata(values) - (len(values) + 1) / 2
    sums = np.bincount(groups, ranks)
    means = sums / np.bincount(groups).clip(1)
    if is_pair:
        return float(2 * (means[0] - means[-1]) / len(values))
    return float(sums @ means / max(ranks @ ranks, 1e-300))


def _welch_p(outcomes: Floats, groups: Ints, subjects: Ints) -> Floats:
    """Test the groups' means of each column, with each group's own variance over its subjects."""
    sizes = np.bincount(np.unique(np.column_stack([groups, subjects]), axis=0)[:, 0])
    if np.sum(sizes >= _MIN_FOR_A_SPREAD) < 2:
        return np.empty(0)
    used = sizes[groups] >= _MIN_FOR_A_SPREAD
    fit, columns = fit_groups(outcomes[used], groups[used], subjects[used])
    is_constant = np.ptp(outcomes[used], axis=0) == 0
    return np.where(is_constant, 1, fit.wald_test(columns)["p"])


def _spread_p(values: Floats, groups: Ints, subjects: Ints) -> float:
    """Test by rank whether groups lie equally far from their medians."""
    n_groups = groups.max() + 1
    medians = np.array([np.median(values[groups == group]) for group in range(n_groups)])
    distances = np.abs(values - medians[groups])
    if np.ptp(distances) <= 1e-12 * distances.max():
        return 1.0
    return float(chdtrc(n_groups - 1, _between_groups(rankdata(distances), groups, subjects)))


def _intraclass_correlation(centred: Floats, subjects: Ints) -> float:
    """Estimate the correlation between two nights of one subject, by analysis of variance."""
    nights = np.bincount(subjects)
    n, n_subjects = len(centred), len(nights)
    if n == n_subjects:
        return 0.0
    between_squares = np.sum(np.bincount(subjects, centred) ** 2 / nights)
    within = (centred @ centred - between_squares) / (n - n_subjects)
    between = (between_squares - (n_subjects - 1) * within) / (n - nights @ nights / n)
    return float(np.clip(between / (between + within), -1 / (nights.max() - 1), 1))
