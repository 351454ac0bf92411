"""Whole curves, regressed on covariates in each bin of time, with tests and bands for the night.

Resampling multiplies each subject's part by a random number, so a block of resamples is one
matrix product and nothing is fitted again.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit
from sklearn.utils import check_random_state

from .._core.observed import cell_edges, observed_means, with_like_ends
from .._core.unwrap import Curves, CurvesLike, unwrap
from .._labels.join import TableLike
from .._utils.arrays import find_runs
from .._utils.checks import check_integer, check_memory, check_number
from .._utils.types import Floats, Ints, Seed
from ._bands import band_facts, band_margins
from ._inputs import note_if_clustered
from ._least_squares import LeastSquares, shared_rows
from ._model import Model, Term, read_model
from ._permutation import shortened, sign_flips
from ._results import check_options, join_notes, permutation_p, results_table

_EXTRAS = ("estimate", "low", "high", "stretches", "n_nights")
_LEAST_DF = 2.0  # with fewer, a band would be hundreds of standard errors wide
_DEFAULT_STEP = 300.0
_HOUR = 3600.0


def regress_curves(
    X: CurvesLike,
    formula: str,
    data: TableLike,
    *,
    subjects: ArrayLike | None = None,
    step: float | None = None,
    duration: float | None = None,
    n_resamples: int = 9999,
    confidence: float = 0.95,
    correction: str = "holm",
    return_bands: bool = False,
    describe: bool = False,
    random_state: Seed = None,
) -> pd.DataFrame | tuple[pd.DataFrame, pd.DataFrame]:
    """Test, state by state, whether curves depend on each term of a model, adjusted for the rest.

    Least squares is fitted in each bin of time, on the nights that were observed there: what a
    smoother filled in is not used. A term is tested by flipping the signs of whole subjects'
    scores, so a subject's nights may be alike and groups may differ in spread.

    Parameters
    ----------
    X : FDataGrid of shape (n_nights, n_times, n_states)
        Curves, smoothed or not, with NaN where a night was not observed.
    formula : str
        A right-hand side in the language of formulaic, such as ``"age + sex * group"``, or
        ``"drug + C(visit)"`` for a crossover. Text is categorical, and its first level in sorted
        order is the reference, unless the column is a ``pandas.Categorical``. A formula is run as
        code, so never take it from a source that you do not trust. A column's name is safe between
        backticks, with any backtick in it doubled.
    data : DataFrame or path
        The covariates. Rows are matched to the nights as by :func:`~skl_sleep.curves.night_table`.
        Nights that lack a covariate are left out, with a warning.
    subjects : Series or array-like of shape (n_nights,), optional
        By default they are the column ``subject`` of ``night_table``, or read from the names.
    step : float, optional
        Width of the bins in seconds. By default 300, or the grid's own step if that is longer or
        the grid spans under an hour.
    duration : float, optional
        Seconds to analyse from the grid's start. By default, as long as half of the nights last.
    n_resamples : int, default=9999
        The least possible p-value is ``1 / (n_resamples + 1)``.
    confidence : float, default=0.95
        The chance that a term's bands for one state hold the truth at all times at once.
    correction : {"holm", "fdr"}, default="holm"
        Applied over the states, for each term apart.
    return_bands : bool, default=False
        Also return the coefficient curves, for :func:`skl_sleep.plot.effects`.
    describe : bool, default=False
        Add the size, centre and spread of the nights' mean levels, as in :func:`regress_measures`,
        and a row for each coefficient of a term that has several.
    random_state : int or RandomState, optional
        Seeds the resampling.

    Returns
    -------
    table : DataFrame
        A row per ``state`` and ``term``. ``n`` counts subjects, beside ``n_nights``. ``statistic``
        is the term's sum of squares over the night, divided by what chance would give, and
        ``effect`` the partial R². ``estimate``, from ``low`` to ``high``, is the mean over the
        night of the ``coefficient``, for a term that has only one. ``stretches`` lists the (start,
        stop) in seconds where a band of the term excludes zero; a small effect throughout the
        night can have a small ``p`` and none. Where no test could be made, ``note`` says why.
    bands : DataFrame
        With `return_bands`: a row per ``state``, ``term``, ``coefficient`` and ``time``, the start
        of a bin. It has the ``estimate``, its band from ``low`` to ``high``, and the ``n`` subjects
        observed. The band is NaN where too few of them carry the term.

    Examples
    --------
    >>> from skl_sleep.curves import night_table
    >>> from skl_sleep.datasets import make_multilevel_curves
    >>> X = make_multilevel_curves(30, 2, visit_effect=2.0, random_state=0)
    >>> table = regress_curves(X, "C(visit)", night_table(X), n_resamples=999, random_state=0)
    >>> table[["term", "n", "p"]]
           term   n      p
    0  C(visit)  30  0.001
    """
    confidence = check_options(correction, confidence)
    n_resamples = check_integer("n_resamples", n_resamples)
    curves = with_like_ends(unwrap(X, allow_nan=True, allow_uneven=True, keep_float32=True))
    model = read_model(curves, formula, data, subjects)
    caveat = note_if_clustered(curves)
    values, edges = _bin_observed(curves, model.nights, step, duration)
    fit = _CurveFit(model, values, n_resamples, check_random_state(random_state).randint(2**31))

    tests, bands = [], {}
    for term in model.terms_and_contrasts() if describe else model.terms:
        bands[term] = fit.bands(term.columns, confidence)
        columns = _term_results(fit, term, bands[term], edges, caveat)
        rows = pd.DataFrame(columns | model.keys(term)).assign(state=curves.state_labels)
        if describe:
            rows = rows.join(pd.DataFrame(model.describe(term, fit.night_means())))
        tests.append(rows.to_dict("records"))
    by_state = [row for rows in zip(*tests, strict=True) for row in rows]
    keys = ["state", "term", "coefficient"]
    table = results_table(by_state, correction, keys=keys, extras=_EXTRAS, family="term")
    if not return_bands:
        return table
    intercept = Term("Intercept", [0])
    bands[intercept] = fit.bands([0], confidence)
    parts = []
    for term in [intercept, *model.terms]:
        estimate, low, high, _ = bands[term]
        coefficients, times, states = np.indices(estimate.shape).reshape(3, -1)
        columns = {
            "state": np.array(curves.state_labels)[states],
            "term": term.name,
            "coefficient": np.array(model.coefficients)[term.columns][coefficients],
            "time": edges[times],
            "estimate": estimate.ravel(),
            "low": low.ravel(),
            "high": high.ravel(),
            "n": fit.n_observed[times],
        }
        parts.append(pd.DataFrame(columns, states))  # indexed by state, to sort by it
    all_bands = pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
    all_bands.attrs = band_facts(curves, confidence)
    return table, all_bands


def _bin_observed(
    curves: Curves, nights: Ints, step: float | None, duration: float | None
) -> tuple[Floats, Floats]:
    """Return some nights' means over their observed time in each bin, and the bins' edges.

    The means have the shape (nights, bins, states). Bins hold whole grid steps.
    """
    edges, elapsed = cell_edges(curves), curves.grid - curves.grid[0] + 1e-6 * curves.step
    n_points = len(elapsed)
    if duration is not None:
        if check_number("duration", duration, above=0) < curves.step:
            raise ValueError(
                f"duration is in seconds, and must cover a step of the grid ({curves.step:g}); "
                f"got {duration!r}."
            )
        n_points = int(np.searchsorted(elapsed, duration))
    if step is not None:
        bins = elapsed // check_number("step", step, above=0)
    else:  # a shorter grid may not be in seconds
        bins = elapsed // _DEFAULT_STEP if elapsed[-1] >= _HOUR else elapsed
    starts = np.unique(bins[:n_points], return_index=True)[1]

    bin_edges = edges[np.append(starts, n_points)]
    values = observed_means(curves, bin_edges)[nights]
    values[np.isnan(values).any(axis=2)] = np.nan

    counts = np.sum(~np.isnan(values[:, :, 0]), axis=0)
    if not counts.any():
        raise ValueError("X has no observed time to test: its nights are all NaN, or predicted.")
    enough = counts >= (counts.max() / 2 if duration is None else 1)
    n_bins = np.flatnonzero(enough)[-1] + 1
    return values[:, :n_bins], bin_edges[: n_bins + 1]


class _Bands(NamedTuple):
    """Coefficient curves of shape (coefficients, bins, states), and the first one's night mean."""

    estimate: Floats
    low: Floats
    high: Floats
    night_mean: dict[str, Floats]


class _CurveFit:
    """A model's fit to each bin and state. Bins with the same nights share one decomposition."""

    def __init__(self, model: Model, values: Floats, n_resamples: int, seed: int) -> None:
        self._model, self._values = model, values
        self._n_resamples, self._seed = n_resamples, seed
        self._n_subjects = int(model.subjects.max()) + 1
        self._observed = ~np.isnan(values[:, :, 0])
        self.n_observed = np.zeros(values.shape[1], dtype=np.intp)
        self._fits = []
        for nights, times in shared_rows(self._observed):
            own = values[np.ix_(nights, times)].reshape(len(nights), -1)
            fit = LeastSquares(model.matrix[nights], own, model.subjects[nights])
            self._fits.append((times, fit))
            self.n_observed[times] = len(fit.subjects)

    def sizes(self) -> dict[str, int]:
        """Count the subjects and the nights that were observed at some time."""
        used = self._observed.any(axis=1)
        return {"n": len(set(self._model.subjects[used])), "n_nights": int(used.sum())}

    def night_means(self) -> Floats:
        """Average each night over its observed bins: (nights, states)."""
        counts = self._observed.sum(axis=1, keepdims=True)
        return np.nansum(self._values, axis=1) / np.where(counts, counts, np.nan)

    def can_test(self, columns: list[int]) -> bool:
        """Tell whether some bin has the subjects to test these coefficients."""
        return any(fit.is_testable[columns].all() for _, fit in self._fits)

    def test(self, columns: list[int]) -> dict[str, Floats]:
        """Test, for each state, that some coefficients are zero throughout the night.

        Bins count by their sums of squares, not by their t: where a stage is rare, a small group
        often has none of it, which gives a large t by chance.
        """
        n_states = self._values.shape[2]
        if not self.can_test(columns):
            return {"p": np.full(n_states, np.nan)}
        parts, (explained, left) = self._by_subject(columns), np.zeros((2, n_states))
        for times, fit in self._fits:
            if fit.is_testable[columns].all():
                self._place(parts, fit, times, fit.null_scores(columns))
                squares = np.reshape(fit.explained(columns), (2, len(times), n_states)).sum(axis=1)
                explained, left = explained + squares[0], left + squares[1]
        parts = parts.reshape(n_states, self._n_subjects, -1)
        p = np.full(n_states, np.nan)
        for state in np.flatnonzero(explained + left):
            products = shortened(parts[state])
            flips = sign_flips(self._n_subjects, self._n_resamples, self._seed)
            sums = np.concatenate([np.sum((signs @ products) ** 2, axis=1) for signs in flips])
            p[state] = permutation_p(explained[state], sums)
        explained[np.isnan(p)] = np.nan
        chance = np.sum(parts**2, axis=(1, 2))
        return {"statistic": explained / chance, "effect": explained / (explained + left), "p": p}

    def bands(self, columns: list[int], confidence: float) -> _Bands:
        """Give bands that hold for all of these coefficients and times at once, in each state."""
        shape = (len(columns), *self._values.shape[1:])
        estimate, pooled = np.full((2, *shape), np.nan)
        df, errors = np.full(shape[:2], np.nan), self._by_subject(columns)
        for times, fit in self._fits:
            own_shape = (len(columns), len(times), -1)
            estimate[:, times] = fit.coefficients[columns].reshape(own_shape)
            if fit.is_testable[columns].any():
                self._place(errors, fit, times, fit.errors(columns))
                pooled[:, times] = fit.pooled_variances(columns).reshape(own_shape)
            for c in np.flatnonzero(fit.is_testable[columns]):
                df[c, times] = fit.degrees_of_freedom([columns[c]])
        df[df < _LEAST_DF] = np.nan
        has_band = ~np.isnan(df)
        errors *= has_band
        pooled[~has_band] = 0

        margin = np.empty(shape)
        for state, own in enumerate(errors):
            margin[:, :, state] = band_margins(
                own, pooled[:, :, state], df, confidence, self._n_resamples, self._seed
            )
        margin += 1e-10 * np.fmax.reduce(np.abs(self._values), axis=(0, 1))  # rounding errors
        mean = _night_mean(estimate[0], errors[:, :, 0], df[0], confidence)
        return _Bands(estimate, estimate - margin, estimate + margin, mean)

    def _by_subject(self, columns: list[int]) -> Floats:
        """Make zeros of shape (states, subjects, coefficients, bins)."""
        shape = (self._values.shape[2], self._n_subjects, len(columns), self._values.shape[1])
        check_memory(24.0 * np.prod(shape), "Resampling a term", "Use a longer step.")
        return np.zeros(shape)

    @staticmethod
    def _place(target: Floats, fit: LeastSquares, times: Ints, parts: Floats) -> None:
        """Copy the `parts` of one fit into an array that `_by_subject` made."""
        parts = parts.reshape(*parts.shape[:2], len(times), -1)
        where = np.ix_(fit.subjects, np.arange(parts.shape[1]), times)
        np.moveaxis(target, 0, 3)[where] = parts


def _night_mean(
    estimate: Floats, errors: Floats, df: Floats, confidence: float
) -> dict[str, Floats]:
    """Average a coefficient curve over the bins that have a band, and give a t interval."""
    if not (used := ~np.isnan(df)).any():
        known = estimate[~np.isnan(estimate[:, 0])]
        return {"estimate": known.mean(axis=0)} if len(known) else {}
    mean = estimate[used].mean(axis=0)
    error = np.linalg.norm(errors[:, :, used].mean(axis=2), axis=1)
    margin = stdtrit(np.median(df[used]), (1 + confidence) / 2) * error
    return {"estimate": mean, "low": mean - margin, "high": mean + margin}


def _term_results(
    fit: _CurveFit, term: Term, bands: _Bands, edges: Floats, caveat: str
) -> dict[str, Any]:
    """Return a term's results as the columns of a table with a row per state."""
    columns: dict[str, Any] = fit.test(term.columns) | fit.sizes()
    if len(term.columns) == 1:
        columns |= bands.night_mean
    excludes_zero = np.sum((bands.low > 0) | (bands.high < 0), axis=0) > 0
    stretches = [list(map(tuple, edges[find_runs(times)].tolist())) for times in excludes_zero.T]
    untested = "constant" if fit.can_test(term.columns) else "too few subjects"
    notes = np.where(np.isnan(columns["p"]), untested, join_notes(term.note, caveat))
    return columns | {"stretches": stretches, "note": notes}
