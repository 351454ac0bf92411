"""Whether a change in sleep from one night to the next goes with a change in the day."""

import re
from collections import defaultdict
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from skfda import FDataGrid
from sklearn.utils import check_random_state

from .._core.observed import observed_values, with_like_ends
from .._core.unwrap import Curves, unwrap
from .._labels.join import TableLike, rows_for
from .._labels.names import parse_night_name
from .._labels.per_night import check_names, name_index
from .._utils.types import Bools, Floats, Ints, Seed
from ..multilevel import MultilevelFPCA
from ._inputs import measure_values
from ._permutation import sign_flips
from ._results import (
    check_count,
    check_options,
    describe_groups,
    effect_interval,
    permutation_p,
    results_table,
)

_LEADING_VARIANCE = 0.75
_ENOUGH_OF_FIT = 0.95
_MIN_SUBJECTS = 4


def correlate_changes(
    X: FDataGrid,
    measures: TableLike,
    *,
    n_components: int | float = 0.9,
    select: bool = True,
    n_permutations: int = 9999,
    correction: str = "holm",
    describe: bool = False,
    confidence: float = 0.95,
    random_state: Seed = None,
) -> pd.DataFrame:
    """Test whether the change in a state's curve between two nights predicts that in a measure.

    For each state, a :class:`~skl_sleep.MultilevelFPCA` gives the within scores of each subject's
    first two nights, and the change in the measure is regressed on their change. Only the times at
    which both nights were observed add to a subject's scores, and not what a smoother filled in.

    Rošťáková (2018, section 7.2.1) keeps the components up to 75% of the variance, adds the best
    correlated others until they reach 95% of the full R², and applies an F test as though nothing
    had been chosen. With 146 simulated subjects, that rejects a true null hypothesis 16%
    of the time, at a nominal 5%. Here the whole procedure is repeated with the signs of the
    subjects' changes flipped at random, which also allows some subjects to vary more than others.

    Parameters
    ----------
    X : FDataGrid of shape (n_nights, n_times, n_states)
        Curves named by subject and visit, with NaN where a night was not observed. Subjects with
        one observed night are left out.
    measures : DataFrame, Series or path
        A row per night and a column per measure, with NaN where it is missing. Rows are matched
        as by :func:`~skl_sleep.curves.night_table`, never by position.
    n_components : int or float, default=0.9
        Components per level: a count, or a share of the variance. A test needs at least two more
        subjects than within components.
    select : bool, default=True
        Choose among the components as above. With False all are used.
    n_permutations : int, default=9999
        The number of sign flips. The least possible p-value is ``1 / (n_permutations + 1)``.
    correction : {"holm", "fdr"}, default="holm"
        Applied over all states and measures.
    describe : bool, default=False
        Add ``effect_low`` and ``effect_high``, and the centre and spread of the measure on the
        ``first`` and ``second`` night and of its ``change``, such as ``mean[change]``.
    confidence : float, default=0.95
        Level of the interval that `describe` adds.
    random_state : int or RandomState, optional
        Seeds the sign flips.

    Returns
    -------
    table : DataFrame
        A row per ``state`` and ``measure``. ``n`` counts the subjects with both values.
        ``statistic`` is F and ``effect`` is R², from ``n_components`` components; ``chance`` is
        the mean R² over the flips, which is far from 0. ``p`` and ``p_corrected`` are NaN
        where no test could be made, and ``note`` says why.

    Examples
    --------
    >>> from skl_sleep.datasets import make_multilevel_curves
    >>> X = make_multilevel_curves(30, 2, random_state=0)
    >>> mood = pd.Series(X.data_matrix[:, 10, 0], X.sample_names, name="mood")
    >>> correlate_changes(X, mood, n_permutations=999, random_state=0)[["measure", "n", "p"]]
      measure   n      p
    0    mood  30  0.001
    """
    confidence = check_options(correction, confidence)
    n_permutations = check_count("n_permutations", n_permutations)
    seed = check_random_state(random_state).randint(2**31)
    curves = with_like_ends(unwrap(X, allow_nan=True))
    curves = curves.like(observed_values(curves))
    curves = _shared_time(curves.take(_first_two_nights(curves)))
    columns = measure_values(rows_for(name_index(curves), measures, "measures"))

    rows = []
    for c, state in enumerate(curves.state_labels):
        one_state = curves.like(curves.values[:, :, c : c + 1]).to_grid()
        scores, n_leading = _score_changes(one_state, n_components)
        n_fixed = n_leading if select else scores.shape[1]
        for measure, values in columns.items():
            result = _test(scores, values, n_fixed, n_permutations, seed)
            if describe and values is not None:
                result |= _describe(scores, values, n_fixed, "p" in result, confidence)
            rows.append({"state": state, "measure": measure} | result)
    keys = ["state", "measure"]
    return results_table(rows, correction, keys=keys, extras=["chance", "n_components"])


def selected_fit(squares: Floats, n_fixed: int) -> tuple[Floats, Ints]:
    """Choose as Rošťáková (2018) does, in rows of squared correlations with the components.

    Returns each row's R² and number of components.
    """
    fixed = squares[:, :n_fixed].sum(axis=1, keepdims=True)
    if n_fixed >= squares.shape[1]:
        return fixed[:, 0], np.full(len(squares), squares.shape[1])
    growing = fixed + np.cumsum(-np.sort(-squares[:, n_fixed:], axis=1), axis=1)
    last = np.argmax(growing >= _ENOUGH_OF_FIT * growing[:, -1:], axis=1)
    return growing[np.arange(len(last)), last], n_fixed + 1 + last


def _first_two_nights(curves: Curves) -> list[int]:
    """List each subject's first night and then the second, for those who have two.

    Subjects whose two nights were never observed at the same time are left out.
    """
    nights, names = defaultdict(list), name_index(curves)
    check_names(curves)
    if not names.is_unique:
        raise ValueError(f"X has the night {names[names.duplicated()][0]!r} twice: keep one.")
    for index in sorted(range(len(curves)), key=lambda i: _natural_order(str(curves.names[i]))):
        if (subject := parse_night_name(curves.names[index]).subject) is not None:
            nights[subject].append(index)
    firsts = [own[:2] for own in nights.values() if len(own) > 1]
    pairs = [index for own in firsts if _both_observed(curves.values[own]).any() for index in own]
    if len(pairs) < 2 * _MIN_SUBJECTS:
        raise ValueError(
            f"X needs at least {_MIN_SUBJECTS} subjects with two nights, named like "
            f"'sub-01_ses-1'; got {len(pairs) // 2}."
        )
    return pairs


def _both_observed(pairs: Floats) -> Bools:
    """Mark, in the shape (subjects, times, states), where both nights of a pair have values."""
    return ~np.isnan(pairs[::2] + pairs[1::2])


def _shared_time(pairs: Curves) -> Curves:
    """Return complete curves in which only time observed on both nights differs between subjects.

    Elsewhere both nights are set to their visit's mean, which the components are taken around. So
    that time adds nothing to the subject's scores.
    """
    both = _both_observed(pairs.values)[:, None]
    values = np.where(both, pairs.values.reshape(-1, 2, *pairs.shape), 0)
    means = values.sum(axis=0) / both.sum(axis=0).clip(1)
    values = np.where(both, values, means).reshape(pairs.values.shape)
    n_points = max(2, np.flatnonzero(both.any(axis=(0, 1, 3)))[-1] + 1)  # without the padding
    return pairs.like(values[:, :n_points], grid=pairs.grid[:n_points])


def _natural_order(name: str) -> str:
    """Pad the numbers in a name, so that visit 2 sorts before visit 10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), name)


def _score_changes(pairs: FDataGrid, n_components: int | float) -> tuple[Floats, int]:
    """Return each subject's change in the within scores, and how many of them always count."""
    ids = {"subjects": np.arange(len(pairs)) // 2, "visits": np.arange(len(pairs)) % 2}
    model = MultilevelFPCA(n_components).fit(pairs, **ids)
    within = model.component_scores(pairs, **ids).within.to_numpy()
    leading = MultilevelFPCA(_LEADING_VARIANCE).fit(pairs, **ids).within_variance_
    return within[1::2] - within[::2], len(leading)


def _test(
    scores: Floats, values: Floats | None, n_fixed: int, n_permutations: int, seed: int
) -> dict[str, Any]:
    if values is None:
        return {"n": 0, "note": "not numeric"}
    change = values[1::2] - values[::2]
    scores, change = scores[~np.isnan(change)], change[~np.isnan(change)]
    n, n_components = scores.shape
    if n < max(n_components + 2, _MIN_SUBJECTS):
        return {"n": n, "note": f"too few subjects for {n_components} components"}
    if np.ptp(change) <= 1e-12 * np.nanmax(np.abs(values)):
        return {"n": n, "note": "constant change in the measure"}
    basis = _orthonormal(scores)
    if basis.size == 0:
        return {"n": n, "note": "constant change in the curves"}

    # A change that all subjects share, such as from practice, is not flipped.
    flips = (signs * (change - change.mean()) for signs in sign_flips(n, n_permutations, seed))
    r2, used = np.hstack(
        [_fit(changes, basis, n_fixed) for changes in chain([change[None]], flips)]
    )
    ratios = r2 / used / (np.maximum(1 - r2, 1e-15) / (n - used - 1))
    row = {"n": n, "statistic": ratios[0], "effect": r2[0], "n_components": int(used[0])}
    return row | {"p": permutation_p(ratios[0], ratios[1:]), "chance": r2[1:].mean()}


def _orthonormal(scores: Floats) -> Floats:
    """Make scores orthogonal in their order, so that their shares of R² add up."""
    basis, triangle = np.linalg.qr(scores - scores.mean(axis=0))
    sizes = np.abs(np.diag(triangle))
    return basis[:, sizes > 1e-9 * sizes.max()]


def _fit(changes: Floats, basis: Floats, n_fixed: int) -> tuple[Floats, Ints]:
    """Return the R² of each row of `changes`, and the number of components chosen."""
    totals = changes.var(axis=1, keepdims=True).clip(1e-300) * changes.shape[1]
    centred = changes - changes.mean(axis=1, keepdims=True)
    return selected_fit((centred @ basis) ** 2 / totals, n_fixed)


def _describe(
    scores: Floats, values: Floats, n_fixed: int, is_tested: bool, confidence: float
) -> dict[str, Any]:
    known = ~np.isnan(values[1::2] - values[::2])
    scores, first, second = scores[known], values[::2][known], values[1::2][known]

    def r2(kept: Bools) -> float:
        return _fit((second - first)[None, kept], _orthonormal(scores[kept]), n_fixed)[0][0]

    subjects = np.arange(len(scores))
    interval = effect_interval(r2, subjects, None, confidence) if is_tested else {}
    stacked = np.concatenate([first, second, second - first])[:, None]
    parts = np.repeat(np.arange(3), len(subjects))
    names = ["first", "second", "change"]
    return interval | describe_groups(stacked, np.tile(subjects, 3), parts, names)[0]
