"""Two groups' markers, from models that never saw the subjects they are applied to."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state

from .._utils.types import Floats, Ints, Seed
from ._parametric import Moments
from ._permutation import Shuffles, welch_squared
from ._refits import MOST_REFITS, read_cohort_groups, refit_markers
from ._results import check_count, check_options, results_table


def subset_bootstrap(
    estimator: BaseEstimator,
    X: Any,
    groups: pd.Series | ArrayLike,
    *,
    control: object,
    n_train: int | None = None,
    n_refits: int = 100,
    n_bootstraps: int = 100,
    n_permutations: int = 9999,
    confidence: float = 0.95,
    correction: str = "holm",
    describe: bool = False,
    n_jobs: int | None = None,
    verbose: int = 0,
    random_state: Seed = None,
) -> pd.DataFrame:
    """Compare patients with controls in markers that depend on a fitted model.

    Many times over, `estimator` is fitted on a random subset of the controls and gives the markers
    of everyone else. A subject's nights are averaged, and are never split between the two roles.

    Bui (2014, section 3.2) bootstraps the difference of the means after each refit, and pools all
    draws. That interval counts the choice of controls as error on top of the bootstrap's, and is
    too wide: with 65 controls, of whom 36 train, and 29 patients, it rejects a true null
    hypothesis 1.7% of the time, at a nominal 5%. It is given in the ``pooled`` columns. The main
    columns keep their level: they compare each subject's mean over the refits by Welch's t, which
    is permuted because many markers are skewed.

    Parameters
    ----------
    estimator : estimator
        Gives a row of markers per night, such as
        ``make_pipeline(ProbabilisticSleepModel(), SleepMarkers())``. Use stage curves, since the
        microstates of two fits are not the same. An unset ``random_state`` is set for each refit.
    X : FDataGrid or list of Recording
        The named nights that `estimator` takes: usually features, computed once.
    groups : Series or array-like of shape (n_nights,)
        Each night's group, of two. A Series is matched by night or by subject; an array is in the
        order of `X`. Nights without a group are left out.
    control : label
        The group that trains the model.
    n_train : int, optional
        Controls per refit; by default half of them.
    n_refits, n_bootstraps : int, default=100
        The number of refits, and of bootstrap draws after each. Bui (2014) uses 1,000 refits.
    n_permutations : int, default=9999
        The least possible p-value is ``1 / (n_permutations + 1)``.
    confidence : float, default=0.95
        Level of the intervals, for each marker on its own.
    correction : {"holm", "fdr"}, default="holm"
        Applied over the markers.
    describe : bool, default=False
        Add ``effect_low`` and ``effect_high``, and each group's size, centre and spread, such as
        ``mean[control]``.
    n_jobs : int, optional
        Refits at once, on threads or on the joblib backend in use.
    verbose : int, default=0
        Show a progress bar over the refits.
    random_state : int or RandomState, optional
        Seeds the subsets, the fits, the bootstrap and the permutations.

    Returns
    -------
    table : DataFrame
        A row per marker, named in ``measure``. ``n`` counts subjects. ``difference`` is the other
        group's mean less the controls', as ``comparison`` says, in the marker's unit, and
        ``low`` to ``high`` is Welch's interval for it. ``statistic`` is t and ``effect`` Cohen's
        d. ``pooled_low``, ``pooled_high`` and ``pooled_p`` are the published procedure's. All are
        NaN where no test could be made, and ``note`` says why.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skl_sleep.datasets import make_recordings
    >>> from skl_sleep.features import StageCurves
    >>> from skl_sleep.markers import SleepMarkers
    >>> nights = make_recordings(30, 1, channels=None, patient_share=0.5, random_state=0)
    >>> markers = make_pipeline(StageCurves(), SleepMarkers(quarters=False))
    >>> table = subset_bootstrap(
    ...     markers, nights, ["well", "ill"] * 15, control="well", n_refits=5, random_state=0
    ... )
    >>> print(table.set_index("measure").loc["rauc_N3", "difference"] < 0)
    True
    """
    confidence = check_options(correction, confidence)
    n_bootstraps = check_count("n_bootstraps", n_bootstraps, MOST_REFITS)
    n_permutations = check_count("n_permutations", n_permutations)
    cohort = read_cohort_groups(X, groups, control)
    if len(cohort.names) != 2:
        raise ValueError(f"groups must be two, got {cohort.names}. subset_anova takes more.")
    generator = check_random_state(random_state)
    pool = PooledDraws(check_count("n_refits", n_refits, MOST_REFITS) * n_bootstraps, confidence)
    averaged, markers = refit_markers(
        estimator,
        X,
        cohort,
        lambda values: pool.add(_bootstrap(values, cohort.groups, n_bootstraps, generator)),
        n_train=n_train,
        n_refits=n_refits,
        generator=generator,
        n_jobs=n_jobs,
        verbose=verbose,
    )
    moments = Moments.of(averaged, cohort.groups)
    untested = np.isnan(moments.df)
    pooled = {name: np.where(untested, np.nan, column) for name, column in pool.summary().items()}
    shuffles = Shuffles(cohort.groups, 0 * cohort.groups, n_permutations, generator.randint(2**31))
    columns = {
        "measure": markers,
        "comparison": " - ".join(cohort.names[::-1]),
        "n": np.sum(~np.isnan(averaged), axis=0),
        "p": np.where(untested, np.nan, _permuted_p(averaged, shuffles)),
        "note": moments.notes(),
    }
    table = pd.DataFrame(columns | _welch(moments, confidence) | pooled)
    if describe:
        table = table.join(cohort.describe(averaged, (0, 1), confidence))
    rows = table.to_dict("records")
    extras = ["difference", "low", "high", *pooled]
    return results_table(rows, correction, keys=["measure", "comparison"], extras=extras)


def _welch(moments: Moments, confidence: float) -> dict[str, Floats]:
    difference = moments.means[1] - moments.means[0]
    variances = moments.variances / moments.sizes
    error = np.sqrt(variances.sum(axis=0))
    df = error**4 / np.sum(variances**2 / (moments.sizes - 1), axis=0)
    margin = stdtrit(df, (1 + confidence) / 2) * error
    return {
        "statistic": difference / error,
        "effect": moments.cohens_d(0, 1),
        "difference": difference,
        "low": difference - margin,
        "high": difference + margin,
    }


def _permuted_p(values: Floats, shuffles: Shuffles) -> Floats:
    """Count, block by block, the shuffles with a t as large as that of the true labels."""
    centred = values - pd.DataFrame(values).median().to_numpy()
    observed = welch_squared(centred, shuffles.labels[None])
    as_large, made = np.zeros((2, values.shape[1]))
    for labels in shuffles:
        statistics = welch_squared(centred, labels)
        as_large += np.sum(statistics >= observed * (1 - 1e-9), axis=0)
        made += np.sum(~np.isnan(statistics), axis=0)
    return as_large / made.clip(1)


def _bootstrap(values: Floats, groups: Ints, n: int, generator: np.random.RandomState) -> Floats:
    """Draw `n` differences of the groups' means, each from subjects resampled within groups."""
    means = []
    for group in (0, 1):
        sample = values[(groups == group) & ~np.isnan(values).all(axis=1)]
        size = len(sample)
        counts = generator.multinomial(size, np.ones(size) / size, n) if size else np.zeros((n, 0))
        known = counts @ (~np.isnan(sample)).astype(np.float64)
        means.append(counts @ np.nan_to_num(sample) / np.where(known > 0, known, np.nan))
    return means[1] - means[0]


class PooledDraws:
    """Takes up to `n_draws` draws per column, in blocks, and keeps only both tails of them."""

    def __init__(self, n_draws: int, confidence: float) -> None:
        self._tail = (1 - confidence) / 2
        self._n_kept = int(self._tail * n_draws) + 2
        self._lowest: tuple[list[Floats], list[Floats]] = ([], [])  # of draws, and of minus draws
        self._counts: Floats | float = 0.0

    def add(self, draws: Floats) -> None:
        """Take draws of shape (draws, columns). NaN is skipped."""
        self._counts += np.sum([draws <= 0, draws >= 0, ~np.isnan(draws)], axis=1, dtype=float)
        for kept, block in zip(self._lowest, (draws, -draws), strict=True):
            kept.append(block)
            if sum(map(len, kept)) > 2 * self._n_kept:
                kept[:] = [np.concatenate(kept)]
                kept[0].partition(self._n_kept, axis=0)  # which puts NaN last
                kept[0] = kept[0][: self._n_kept].copy()

    def summary(self) -> dict[str, Floats]:
        """Give each column's interval, and the level at which it would reach zero."""
        below, above, n = np.asarray(self._counts)
        position = self._tail * (n - 1).clip(0)
        neighbours = np.array([np.floor(position), np.ceil(position)], dtype=np.intp)
        limits = []
        for kept in self._lowest:
            left, right = np.take_along_axis(np.sort(np.concatenate(kept), axis=0), neighbours, 0)
            limits.append(left + (right - left) * (position % 1))
        p = np.minimum(1, 2 * (1 + np.minimum(below, above)) / (1 + n))
        return {
            "pooled_low": limits[0],
            "pooled_high": -limits[1],
            "pooled_p": np.where(n, p, np.nan),
        }
