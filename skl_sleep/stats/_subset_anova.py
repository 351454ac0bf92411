"""Several groups' markers, from models that never saw the subjects they are applied to."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state

from .._utils.types import Bools, Floats, Ints, Seed
from ._least_squares import fit_groups, shared_rows
from ._parametric import Moments, anova, bartlett, normality, studentized_range_tail, tukey
from ._refits import Cohort, Pair, read_cohort_groups, refit_markers
from ._results import OVERALL, check_options, results_table

_LEVEL = 0.05
_EXTRAS = ("difference", "mean_p", "share_significant", "share_not_normal", "share_unequal")


def subset_anova(
    estimator: BaseEstimator,
    X: Any,
    groups: pd.Series | ArrayLike,
    *,
    control: object,
    n_train: int | None = None,
    n_refits: int = 100,
    correction: str = "holm",
    describe: bool = False,
    confidence: float = 0.95,
    n_jobs: int | None = None,
    verbose: int = 0,
    random_state: Seed = None,
) -> pd.DataFrame:
    """Compare several groups in markers that depend on a fitted model, overall and in pairs.

    The model is refitted as in :func:`subset_bootstrap`. Bui (2014, section 3.4) tests after each
    refit and takes the mean p-value, which is not itself one: with 65 controls, of whom 45 train,
    and 14 and 20 patients, it falls under 0.05 for 2.3% of true null hypotheses. It is given as
    ``mean_p``. The main columns keep their level: they test each subject's mean over the refits,
    as :func:`regress_measures` would, so the groups may differ in spread.

    Parameters
    ----------
    estimator : estimator
        Gives a row of markers per night, such as
        ``make_pipeline(ProbabilisticSleepModel(), SleepMarkers())``.
    X : FDataGrid or list of Recording
        The named nights that `estimator` takes: usually features, computed once.
    groups : Series or array-like of shape (n_nights,)
        Each night's group. A Series is matched by night or by subject; an array is in the order
        of `X`. Nights without a group are left out.
    control : label
        The group that trains the model.
    n_train : int, optional
        Controls per refit; by default half of them.
    n_refits : int, default=100
        Bui (2014) uses 1,000.
    correction : {"holm", "fdr"}, default="holm"
        Applied over the markers' overall tests, and apart from them over all pairs.
    describe : bool, default=False
        Add ``effect_low`` and ``effect_high``, and each group's size, centre and spread, such as
        ``mean[control]``.
    confidence : float, default=0.95
        Level of the interval that `describe` adds.
    n_jobs : int, optional
        Refits at once, on threads or on the joblib backend in use.
    verbose : int, default=0
        Show a progress bar over the refits.
    random_state : int or RandomState, optional
        Seeds the subsets and the fits.

    Returns
    -------
    table : DataFrame
        A row per ``measure`` and ``comparison``; ``n`` counts subjects. For ``"all"``,
        ``statistic`` is F and ``effect`` eta squared. For a pair such as ``"mild - control"`` they
        are the studentised range and Cohen's d, beside the ``difference`` in the marker's unit,
        and ``p`` allows for all pairs, as Games and Howell's does. The ``share`` columns give the
        share of refits in which, at 5%, the classic ANOVA or Tukey's test was significant, some
        group failed Shapiro and Wilk's test of normality (corrected for their number), and the
        variances failed Bartlett's. Results are NaN where no test could be made, and ``note``
        says why.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skl_sleep.datasets import make_recordings
    >>> from skl_sleep.features import StageCurves
    >>> from skl_sleep.markers import SleepMarkers
    >>> nights = make_recordings(24, 1, channels=None, patient_share=0.5, random_state=0)
    >>> markers = make_pipeline(StageCurves("N3"), SleepMarkers(quarters=False))
    >>> groups = ["well", "left", "well", "right"] * 6
    >>> table = subset_anova(markers, nights, groups, control="well", n_refits=3, random_state=0)
    >>> table.query("measure == 'rauc_N3'")["comparison"].tolist()
    ['all', 'left - well', 'right - well', 'right - left']
    """
    confidence = check_options(correction, confidence)
    cohort = read_cohort_groups(X, groups, control)
    pairs = list(combinations(range(len(cohort.names)), 2))
    published: list[Floats] = []
    averaged, markers = refit_markers(
        estimator,
        X,
        cohort,
        lambda values: published.append(_published_tests(values, cohort.groups, pairs)),
        n_train=n_train,
        n_refits=n_refits,
        generator=check_random_state(random_state),
        n_jobs=n_jobs,
        verbose=verbose,
    )
    unequal, not_normal, *p_each = np.swapaxes(published, 0, 1)
    tables = []
    for pair, p in zip([None, *pairs], p_each, strict=True):
        table = _comparison(averaged, cohort, pair).assign(
            measure=markers, mean_p=pd.DataFrame(p).mean(), share_significant=_share(p)
        )
        if describe:
            table = table.join(cohort.describe(averaged, pair, confidence))
        tables.append(table)
    tables[0] = tables[0].assign(share_unequal=_share(unequal), share_not_normal=_share(not_normal))
    rows = pd.concat(tables).sort_index(kind="stable").to_dict("records")
    return results_table(rows, correction, keys=["measure", "comparison"], extras=_EXTRAS)


def _published_tests(values: Floats, groups: Ints, pairs: list[tuple[int, int]]) -> Floats:
    """Return one refit's p-values: of equal variances, normality, the ANOVA and each pair."""
    moments = Moments.of(values, groups)
    checks = [bartlett(moments), normality(values, groups)]
    return np.array([*checks, anova(moments)[2], *(tukey(moments, *pair)[1] for pair in pairs)])


def _comparison(values: Floats, cohort: Cohort, pair: Pair) -> pd.DataFrame:
    """Return a row per marker, with the test of a pair of groups or of all groups."""
    groups, names = cohort.groups, cohort.names
    moments = Moments.of(values, groups)
    compared = np.isin(groups, pair or groups)
    ratio, df, p = _wald_tests(values[compared], groups[compared], ~np.isnan(moments.df))
    table = pd.DataFrame({"comparison": OVERALL, "statistic": ratio})
    if pair is not None:
        table["comparison"] = f"{names[pair[1]]} - {names[pair[0]]}"
        table["statistic"] = ranges = np.sqrt(2 * ratio)
        table["difference"] = moments.means[pair[1]] - moments.means[pair[0]]
        p = studentized_range_tail(ranges, len(names), df)
    # A pair can be constant although the third group varies.
    reason = "constant within groups" if pair else "too few subjects"
    notes = np.array(moments.notes())
    return table.assign(
        n=np.sum(~np.isnan(values[compared]), axis=0),
        effect=cohort.effect(values, pair),
        p=p,
        note=np.where(np.isnan(p) & (notes == ""), reason, notes),
    )


def _wald_tests(values: Floats, groups: Ints, testable: Bools) -> Floats:
    """Return, for each marker, the F of the groups, its error degrees of freedom and its p."""
    results = np.full((3, values.shape[1]), np.nan)
    for subjects, markers in shared_rows(~np.isnan(values) & testable):
        fit, columns = fit_groups(values[np.ix_(subjects, markers)], groups[subjects], subjects)
        test = fit.wald_test(columns)
        results[:, markers] = test["statistic"], test["df_error"], test["p"]
    return results


def _share(p: Floats) -> pd.Series:
    """Give, for each column, the share of significant results among the tests that were made."""
    return pd.DataFrame(np.where(np.isnan(p), np.nan, p < _LEVEL)).mean()
