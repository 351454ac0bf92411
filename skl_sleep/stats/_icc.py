"""How much of a night's curve is the subject's own.

These are the moment estimators of ``MultilevelFPCA``, for curves with NaN. Arrays have the shape
(nights, times).
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state

from .._core.observed import observed_values, with_like_ends
from .._core.unwrap import CurvesLike, unwrap
from .._labels.per_night import name_index, per_night, sleeper_codes
from .._utils.arrays import trapezoid_weights
from .._utils.checks import check_memory
from .._utils.types import Bools, Floats, Ints, Seed
from ..multilevel._design import Design, Groups, choose_visits
from ..multilevel._moments import DIFFERENCE_ORDER, NOISE_GAIN, intraclass_correlation
from ..registration._subjects import is_aligned_within_subjects
from ._groups import group_means, group_sizes, group_sums
from ._inputs import subject_codes
from ._permutation import Shuffles
from ._results import (
    OVERALL,
    check_count,
    check_options,
    describe_groups,
    effect_interval,
    permutation_p,
    results_table,
)


def curve_icc(
    X: CurvesLike,
    *,
    subjects: ArrayLike | None = None,
    visits: ArrayLike | None = None,
    design: str = "auto",
    n_permutations: int = 9999,
    correction: str = "holm",
    describe: bool = False,
    confidence: float = 0.95,
    random_state: Seed = None,
) -> pd.DataFrame:
    """Measure, state by state, how alike a subject's nights are, and test it against chance.

    Only observed time is used, and not what a smoother filled in. Each time counts by the number
    of repeated nights that were observed then. For nights that were observed throughout, the
    intraclass correlation is the ``icc_`` of :class:`~skl_sleep.MultilevelFPCA`. It grows with
    smoothing, so compare only curves that were smoothed alike.

    The test deals the nights out to the subjects at random, within each visit if visits are
    ordered. Its statistic is studentised, so that subjects who merely vary more than others do not
    count as alike. A copy of a subject's nights, as in a bootstrap sample, is another subject.

    Parameters
    ----------
    X : FDataGrid of shape (n_nights, n_times, n_states)
        Curves, smoothed or not, with NaN where a night was not observed. A plain array is one
        state.
    subjects, visits : array-like of shape (n_nights,), optional
        By default they are read from the nights' names.
    design : {"auto", "ordered", "unordered"}, default="auto"
        Whether each visit has a mean curve of its own, as in ``MultilevelFPCA``.
    n_permutations : int, default=9999
        The least possible p-value is ``1 / (n_permutations + 1)``.
    correction : {"holm", "fdr"}, default="holm"
        Applied over the states.
    describe : bool, default=False
        Add the centre and spread of the curves' mean levels at each visit, such as ``mean[1]``, or
        in ``all`` if visits are unordered.
    confidence : float, default=0.95
        Level of the interval.
    random_state : int or RandomState, optional
        Seeds the permutations.

    Returns
    -------
    table : DataFrame
        A row per state, named in ``measure``. ``n`` counts subjects, beside ``n_nights``.
        ``effect`` is the intraclass correlation, which can be negative, with a jackknife
        interval from ``effect_low`` to ``effect_high``. ``statistic`` is the ratio of the mean
        squares between and within subjects, and ``p`` is one-sided. All are NaN for a state that
        does not vary or has no time to compare, and after ``align_within_subjects``, which makes
        even strangers' nights alike. ``note`` says so.

    Examples
    --------
    >>> from skl_sleep.datasets import make_multilevel_curves
    >>> X = make_multilevel_curves(30, 2, random_state=0)
    >>> curve_icc(X, n_permutations=999, random_state=0)[["n", "n_nights", "p"]]
        n  n_nights      p
    0  30        60  0.001
    """
    confidence = check_options(correction, confidence)
    n_permutations = check_count("n_permutations", n_permutations)
    curves = with_like_ends(unwrap(X, allow_nan=True))
    people = sleeper_codes(curves, subject_codes(curves, subjects))
    if visits is not None:
        visits = per_night(name_index(curves), visits, "visits").to_numpy()
    observed = observed_values(curves)
    if not (used := ~np.isnan(observed).all(axis=(1, 2))).all():
        curves, observed, people = curves.take(np.flatnonzero(used)), observed[used], people[used]
        visits = None if visits is None else np.asarray(visits)[used]
    layout, n_nights = Design(Groups.of(people), choose_visits(curves, visits, design)), len(curves)
    if not layout.has_both_levels:
        raise ValueError(
            "An intraclass correlation needs several subjects, and some with several nights; got "
            f"{n_nights} nights of {len(layout.subjects)} subjects."
        )
    check_memory(40 * n_nights**2, f"Comparing {n_nights} nights", "Use fewer subjects.")
    strata = np.zeros_like(people) if layout.visits is None else layout.visits.codes
    seed = check_random_state(random_state).randint(2**31)
    shuffles = Shuffles(np.arange(n_nights), strata, n_permutations, seed)
    weights = trapezoid_weights(len(curves.grid), curves.step)

    rows = []
    for state, values in zip(curves.state_labels, np.moveaxis(observed, 2, 0), strict=True):
        row = {"measure": state, "n": len(layout.subjects), "n_nights": n_nights}
        if describe:
            names = [OVERALL] if layout.visits is None else list(layout.visits.labels)
            levels = pd.DataFrame(values).mean(axis=1).to_numpy()[:, None]
            row |= describe_groups(levels, people, strata, names)[0]
        deviations = _observed_deviations(values, layout)
        icc = _icc_of_nights(deviations, weights, layout)
        effect = icc(np.ones(n_nights, dtype=bool))
        if is_aligned_within_subjects(curves):
            row["note"] = "circular: align_within_subjects has made each subject's nights alike"
        elif np.isnan(effect):
            row["note"] = "no time at which a subject was observed twice, beside another subject"
        elif np.nanmax(np.abs(deviations)) <= 1e-12 * np.nanmax(np.abs(values)):
            row["note"] = "constant"
        else:
            row |= {"effect": effect} | _test(deviations, weights, layout.subjects, shuffles)
            row |= effect_interval(icc, people, None, confidence, limits=(-1, 1))
        rows.append(row)
    return results_table(
        rows, correction, keys=["measure"], extras=["effect_low", "effect_high", "n_nights"]
    )


def _test(
    deviations: Floats, weights: Floats, people: Groups, shuffles: Shuffles
) -> dict[str, float]:
    """Return the subjects' F ratio, and the p of the inner products of each subject's nights."""
    deviations = deviations * np.sqrt(weights)
    deviations -= group_means(deviations, np.zeros_like(people.codes))
    means, sizes = group_means(deviations, people.codes), group_sizes(deviations, people.codes)
    n_nights, n_subjects = sizes.sum(axis=0), np.count_nonzero(sizes, axis=0)
    between = np.nansum(sizes * means**2)
    within = max(np.nansum(deviations**2) - between, 1e-12 * between)
    df_between, df_within = weights @ (n_subjects - 1).clip(0), weights @ (n_nights - n_subjects)
    ratio = between / df_between / (within / df_within)

    products = _unbiased_products(deviations, shuffles.strata)
    first, second = np.nonzero(np.triu(people.codes[:, None] == people.codes, 1))
    shares = 1 / people.sizes[people.codes[first]]
    statistics = []
    for order in shuffles:
        terms = products[order[:, first], order[:, second]] * shares
        statistics.append(terms.sum(axis=1) / np.linalg.norm(terms, axis=1).clip(1e-300))
    observed, *shuffled = np.concatenate(statistics)
    return {"statistic": ratio, "p": permutation_p(observed, np.array(shuffled))}


def _unbiased_products(deviations: Floats, strata: Ints) -> Floats:
    """Return the nights' inner products, less the part that comes from sharing a fitted mean.

    A product covers the times at which both nights were observed.
    """
    observed, filled = 1.0 * ~np.isnan(deviations), np.nan_to_num(deviations)
    products = filled @ filled.T
    for stratum in np.unique(strata):
        nights = np.flatnonzero(strata == stratum)
        sizes = observed[nights].sum(axis=0)
        variances = filled[nights] ** 2 / np.maximum(sizes - 2, 1)
        variances -= variances.sum(axis=0) / (2 * np.maximum(sizes - 1, 1))
        shared = (variances * observed[nights]) @ observed[nights].T
        products[np.ix_(nights, nights)] += shared + shared.T
    return products


def _icc_of_nights(deviations: Floats, weights: Floats, design: Design) -> Callable[[Bools], float]:
    """Return a function that gives the intraclass correlation of the subjects in a mask of nights.

    It is NaN if no time has both levels of variance. A time counts by its quadrature weight times
    its degrees of freedom within subjects, so the last few nights of a cohort count for little.
    """
    subjects, is_ordered = design.subjects.codes, design.visits is not None
    sums, firsts = _subject_sums(deviations, subjects), np.unique(subjects, return_index=True)[1]
    has_noise = deviations.shape[1] > 2 * DIFFERENCE_ORDER
    rough_sums = _subject_sums(np.diff(deviations, DIFFERENCE_ORDER), subjects)

    def icc(nights: Bools) -> float:
        kept = 1.0 * nights[firsts]
        between, within, df = _level_variances(kept @ sums, is_ordered)
        if not df.any():
            return np.nan
        if has_noise:
            _, rough, rough_df = _level_variances(kept @ rough_sums, is_ordered)
            within -= rough @ rough_df / max(1, rough_df.sum()) / NOISE_GAIN
        own = weights * df
        return float(intraclass_correlation(between @ own, np.maximum(within @ own, 0)))

    return icc


def _observed_deviations(values: Floats, design: Design) -> Floats:
    """Subtract each visit's mean curve or, where visits are unordered, the subjects' mean curve."""
    shifted = values - np.fmax.reduce(values)  # so that identical nights leave exact zeros
    if design.visits is not None:
        return shifted - group_means(shifted, design.visits.codes)[design.visits.codes]
    subjects = group_means(shifted, design.subjects.codes)
    return shifted - group_means(subjects, np.zeros(len(subjects), dtype=np.intp))


def _subject_sums(deviations: Floats, subjects: Ints) -> Floats:
    """Return each subject's part in the sums for `_level_variances`: (5, subjects, times)."""
    sizes, filled = group_sizes(deviations, subjects), np.nan_to_num(deviations)
    reciprocals = (sizes > 0) / sizes.clip(1)
    squares, sums = group_sums(filled**2, subjects), group_sums(filled, subjects)
    return np.array([sizes, sizes > 0, reciprocals, squares, sums**2 * reciprocals])


def _level_variances(sums: Floats, is_ordered: bool) -> Floats:
    """Return, for each time, the between and within variance and the latter's degrees of freedom.

    All three are 0 unless two subjects were observed, and one of them twice.
    """
    n_nights, n_subjects, reciprocals, squares, squares_of_means = sums
    usable = (n_nights > n_subjects) & (n_subjects > 1)
    n_nights, n_subjects = np.where(usable, [n_nights, n_subjects], np.nan)
    within = (squares - squares_of_means) / (n_nights - n_subjects)
    between = squares / n_nights - within
    if not is_ordered:  # correct for having subtracted the subjects' mean
        between += within * (2 / n_nights - reciprocals / n_subjects**2)
        between *= n_subjects / (n_subjects - 1)
    return np.where(usable, [between, within, n_nights - n_subjects], 0)
