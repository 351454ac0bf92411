"""Whether whole curves differ between groups or conditions."""

from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state

from .._core.observed import observed_values, with_like_ends
from .._core.unwrap import CurvesLike, unwrap
from .._labels.per_night import name_index, per_night
from .._utils.types import Bools, Floats, Ints, Seed
from ._bands import band_facts, band_margins
from ._groups import group_means, group_sizes, group_sums
from ._inputs import CIRCULAR, check_groups, follows_clusters, group_codes, subject_codes
from ._parametric import Moments, anova
from ._permutation import IntegratedF, Shuffles
from ._results import (
    check_count,
    check_options,
    describe_groups,
    effect_interval,
    join_notes,
    permutation_p,
    results_table,
)
from ._scorers import UNEVENLY_SCORED, are_unevenly_scored, model_labelled

_NO_TIME = "no time at which two subjects of every group were observed"


def compare_curves(
    X: CurvesLike,
    groups: pd.Series | ArrayLike,
    *,
    subjects: ArrayLike | None = None,
    n_permutations: int = 9999,
    correction: str = "holm",
    return_bands: bool = False,
    confidence: float = 0.95,
    describe: bool = False,
    random_state: Seed = None,
) -> pd.DataFrame | tuple[pd.DataFrame, pd.DataFrame]:
    """Test, state by state, whether the mean curves of groups or conditions differ.

    A subject's nights within a group are averaged first. If every subject belongs to one group,
    subjects are permuted between the groups. Otherwise the test is paired: conditions are permuted
    within each subject, and subjects who lack one are left out. If most subjects lack one, the
    test is refused: :func:`regress_curves` uses them all.

    Only observed time is used, and not what a smoother filled in. Each time is compared among the
    subjects observed then, if every group has at least two. In a paired test, a subject counts at
    the times that were observed in all of the conditions.

    Parameters
    ----------
    X : FDataGrid of shape (n_nights, n_times, n_states)
        Curves, smoothed or not, with NaN where a night was not observed. A plain array is one
        state.
    groups : Series or array-like of shape (n_nights,)
        Each night's group or condition, such as ``night_table(X)["visit"]``. A Series is matched
        by night or by subject; an array is in the order of `X`. Nights without one are left out.
    subjects : array-like of shape (n_nights,), optional
        By default they are read from the nights' names.
    n_permutations : int, default=9999
        The least possible p-value is ``1 / (n_permutations + 1)``.
    correction : {"holm", "fdr"}, default="holm"
        Applied over the states.
    return_bands : bool, default=False
        Also say when in the night each pair of groups differs.
    confidence : float, default=0.95
        The chance that a state's bands hold the true differences at all times at once.
    describe : bool, default=False
        Add ``effect_low`` and ``effect_high``, and each group's size and the centre and spread of
        its curves' mean levels over the compared times, such as ``mean[control]``.
    random_state : int or RandomState, optional
        Seeds the permutations.

    Returns
    -------
    table : DataFrame
        A row per state, named in ``measure``. ``n`` counts subjects. ``statistic`` is the F ratio
        of sums of squares over the compared times. ``effect`` is the share of the variance that the
        groups explain, within subjects if ``paired``. ``p`` and ``p_corrected`` are NaN for a state
        that does not vary or has no time to compare, and for the clusters that aligned the curves.
        ``note`` says so, and counts the subjects left out. It also says where the groups' spreads
        differ: the test can then reject too often, unlike :func:`regress_curves`.
    bands : DataFrame
        With `return_bands`: a row per ``measure``, ``comparison`` and ``time``, with the
        ``difference`` of those two means, its band from ``low`` to ``high``, and the ``n`` subjects
        compared. At a time that is not compared, ``n`` is 0 and the rest is NaN. The band is made
        as in :func:`regress_curves`, and can hold zero throughout although ``p`` is small.

    Examples
    --------
    >>> from skl_sleep.curves import night_table
    >>> from skl_sleep.datasets import make_multilevel_curves
    >>> X = make_multilevel_curves(30, 2, visit_effect=2.0, random_state=0)
    >>> table = compare_curves(X, night_table(X)["visit"], n_permutations=999, random_state=0)
    >>> table[["n", "p", "paired"]]
        n      p  paired
    0  30  0.001    True
    """
    confidence = check_options(correction, confidence)
    n_permutations = check_count("n_permutations", n_permutations)
    curves = with_like_ends(unwrap(X, allow_nan=True))
    observed = observed_values(curves)
    people = subject_codes(curves, subjects)
    labels = per_night(name_index(curves), groups, "groups")
    codes, names = group_codes(labels, people, "groups")
    codes[np.isnan(observed).all(axis=(1, 2))] = -1
    check_groups(codes, names, people)
    no_test = CIRCULAR if follows_clusters(curves, codes) else ""
    if are_unevenly_scored(model_labelled(curves), codes):
        no_test = UNEVENLY_SCORED

    cells, cell_subjects, cell_groups, n_left_out = _design(people, codes, names)
    paired = len(np.unique(cell_subjects)) < len(cell_subjects)
    strata = np.unique(cell_subjects * paired, return_inverse=True)[1]
    seed = check_random_state(random_state).randint(2**31)
    shuffles = Shuffles(cell_groups, strata, n_permutations, seed)
    # Centring each subject's k curves takes away one k-th of the variance of their noise.
    shrinkage = 1 - paired / len(names)
    left_out = f"left out {n_left_out} without every condition" if n_left_out else ""

    rows, bands = [], []
    pairs = [f"{first} - {second}" for first, second in combinations(names, 2)]
    for state, values in zip(curves.state_labels, np.moveaxis(observed, 2, 0), strict=True):
        means = group_means(values, cells)
        means, times = _comparable(means, cell_subjects, cell_groups)
        n = len(np.unique(cell_subjects[~np.isnan(means).all(axis=1)]))
        row = {"measure": state, "n": n, "paired": paired, "note": _NO_TIME}
        limits = np.full((len(pairs), len(times), 3), np.nan)
        if no_test:
            row["note"] = no_test
        elif times.any():
            centred = _centre(means, strata)
            spreads = "" if paired else _spread_note(centred, cell_groups)
            row["note"] = join_notes(left_out, spreads)
            row |= _test(centred, shuffles, shrinkage)
            if describe:
                share = partial(_explained, centred, cell_groups)
                row |= effect_interval(share, cell_subjects, cell_groups, confidence)
                levels = pd.DataFrame(means).mean(axis=1).to_numpy()[:, None]
                row |= describe_groups(levels, cell_subjects, cell_groups, names)[0]
            if return_bands:
                limits[:, times] = _bands(
                    centred, cell_subjects, cell_groups, confidence, n_permutations, seed
                )
        rows.append(row)
        if return_bands:
            counts = np.zeros(len(times), dtype=np.intp)
            counts[times] = np.sum(~np.isnan(means), axis=0) // (len(names) if paired else 1)
            for pair, (difference, low, high) in zip(pairs, limits.mT, strict=True):
                keys = {"measure": state, "comparison": pair, "time": curves.grid}
                band = {"difference": difference, "low": low, "high": high, "n": counts}
                bands.append(pd.DataFrame(keys | band))
    table = results_table(rows, correction, keys=["measure"], extras=["paired"])
    if not return_bands:
        return table
    all_bands = pd.concat(bands, ignore_index=True)
    all_bands.attrs = band_facts(curves, confidence)
    return table, all_bands


def _design(subjects: Ints, groups: Ints, names: list[str]) -> tuple[Ints, Ints, Ints, int]:
    """Find the cells, each a subject in a group, that take part.

    Returns each night's cell or -1, each cell's subject and group, and the number of subjects
    left out of a paired design.
    """
    filled = np.zeros((subjects.max() + 1, len(names)), dtype=bool)
    filled[subjects[groups >= 0], groups[groups >= 0]] = True
    n_left_out = 0
    if filled.sum(axis=1).max() > 1:
        complete = filled.all(axis=1)
        n_left_out = int(np.sum(filled.any(axis=1) & ~complete))
        filled[~complete] = False
        if complete.sum() < max(2, n_left_out):
            raise ValueError(
                f"Some subjects are in several groups, which makes the test paired, but only "
                f"{complete.sum()} have a night in each of {names}, and {n_left_out} would be left "
                "out. Use regress_curves, which takes all of them. Or keep each subject in one "
                "group, or give only the subjects who are in every group."
            )
    numbers = np.where(filled, np.cumsum(filled).reshape(filled.shape) - 1, -1)
    cell_subjects, cell_groups = np.nonzero(filled)
    cells = np.where(groups >= 0, numbers[subjects, groups], -1)
    return cells, cell_subjects, cell_groups, n_left_out


def _comparable(curves: Floats, subjects: Ints, groups: Ints) -> tuple[Floats, Bools]:
    """Return the cells' curves at the times that can be compared, and a mask of those times.

    Where a subject was not observed in one condition, the subject's other conditions become NaN.
    """
    is_incomplete = group_sums(1.0 * np.isnan(curves), subjects)[subjects] > 0
    curves = np.where(is_incomplete, np.nan, curves)
    times = group_sizes(curves, groups).min(axis=0) >= 2
    return curves[:, times], times


def _centre(curves: Floats, strata: Ints) -> Floats:
    """Subtract each stratum's mean curve. If only rounding errors are left, return zeros."""
    centred = curves - group_means(curves, strata)[strata]
    return centred * (np.nanmax(np.abs(centred)) > 1e-12 * np.nanmax(np.abs(curves)))


def _test(centred: Floats, shuffles: Shuffles, shrinkage: float) -> dict[str, Any]:
    integrated_f = IntegratedF(centred)
    if not integrated_f.total:
        return {"note": "constant"}
    ratios, between = np.hstack([integrated_f(labels) for labels in shuffles])
    return {
        "statistic": ratios[0] * shrinkage,
        "effect": between[0] / integrated_f.total,
        "p": permutation_p(ratios[0], ratios[1:]),
    }


def _spread_note(curves: Floats, groups: Ints) -> str:
    """Say if the curves lie farther from their own group's mean in some groups than in others."""
    sizes = group_sizes(curves, groups)
    residuals = curves - group_means(curves, groups)[groups]
    squares = residuals**2 * (sizes / (sizes - 1))[groups]
    # The spread changes over the night, so a curve is set against all curves at its own times.
    usual = ~np.isnan(curves) @ np.nanmean(squares, axis=0)
    variances = np.nansum(squares, axis=1) / np.where(usual > 0, usual, np.nan)
    (p,) = anova(Moments.of(variances[:, None], groups))[2]
    return "spreads differ: confirm with regress_curves" if p < 0.05 else ""


def _explained(centred: Floats, groups: Ints, kept: Bools) -> float:
    """Return the share of the variance of some of the curves that lies between the groups."""
    members, filled = np.eye(groups.max() + 1)[groups].T * kept, np.nan_to_num(centred)
    sizes, sums = members @ ~np.isnan(centred), members @ filled
    of_mean = np.sum(sums.sum(axis=0) ** 2 / sizes.sum(axis=0).clip(1))
    total = kept @ np.einsum("ij,ij->i", filled, filled) - of_mean
    between = max(0.0, np.sum(sums**2 / sizes.clip(1)) - of_mean)
    return float(between / total) if total > 1e-12 * of_mean else np.nan


def _bands(
    centred: Floats, subjects: Ints, groups: Ints, confidence: float, n_draws: int, seed: int
) -> Floats:
    """Return the differences of the groups' means, with bands that hold for all of them at once.

    The shape is (pairs of groups, times, 3), for the difference and its lower and upper limit.
    Permuting would not do: it mixes the groups, so a small one that varies more gets too narrow a
    band.
    """
    sizes = group_sizes(centred, groups)
    people = np.unique(subjects, return_inverse=True)[1]
    means = group_means(centred, groups)
    residuals = np.nan_to_num(centred - means[groups])
    errors = np.zeros((people.max() + 1, *means.shape))
    errors[people, groups] = residuals / np.sqrt(sizes * (sizes - 1))[groups]
    firsts, seconds = np.triu_indices(len(sizes), 1)
    counts = sizes[np.array([firsts, seconds])]
    if len(errors) < len(groups):  # paired
        df = counts[0] - 1.0
    else:  # Welch's, for equal spreads
        df = np.sum(1 / counts, axis=0) ** 2 / np.sum(1 / counts**2 / (counts - 1), axis=0)
    pooled = np.sum(residuals**2, axis=0, keepdims=True) / np.sum(sizes - 1, axis=0)
    # The floor of the variances compares times, so the effect of their sample sizes is taken out.
    scale = np.sqrt(np.sum(1 / counts, axis=0))
    errors = (errors[:, firsts] - errors[:, seconds]) / scale
    margins = scale * band_margins(errors, pooled, df, confidence, n_draws, seed)[0]
    margins += 1e-10 * np.nanmax(np.abs(centred))  # rounding errors
    differences = means[firsts] - means[seconds]
    return np.stack([differences, differences - margins, differences + margins], axis=2)
