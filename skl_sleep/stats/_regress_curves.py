"""Whole curves, regressed on covariates: by how much they differ, and when."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state

from .._core.observed import with_like_ends
from .._core.unwrap import Curves, CurvesLike, unwrap
from .._labels.join import TableLike
from .._labels.per_night import MOST_CODES
from .._utils.types import Floats, Ints, Seed
from ._bands import band_facts
from ._curve_fit import CurveFit, Resampling, night_levels, states_by_correlation
from ._inputs import CIRCULAR, follows_clusters
from ._model import Model, Term, read_model
from ._random_intercept import Correlation
from ._regress_measures import fit_measures
from ._results import check_count, check_options, results_table
from ._scorers import TIED
from ._time_bins import (
    bin_nights,
    check_step,
    checked_span,
    natural_step,
    night_lengths,
    observed_ends,
    observed_time,
)
from ._windows import Stretch

_NIGHT_LENGTH = "night length"
_KEYS = ("state", "term", "coefficient")
_BANDS = ("estimate", "low", "high", "pointwise_low", "pointwise_high")
_EXTRAS = (
    *("estimate", "low", "high", "p_amount", "p_amount_corrected"),
    *("p_timing", "p_timing_corrected", "stretches", "n_nights"),
)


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
    random_state: Seed = 0,
) -> pd.DataFrame | tuple[pd.DataFrame, pd.DataFrame]:
    """Test, state by state, how much and when curves depend on each term of a model.

    The model is fitted in bins of about a 28th of the median night, which is 15 minutes for whole
    nights. Each bin uses the nights that were observed there, and not what a smoother filled in.
    Subjects with several nights get a random intercept. Errors are taken over whole subjects, so
    groups may differ in spread. Each term is adjusted for the others.

    Parameters
    ----------
    X : FDataGrid of shape (n_nights, n_times, n_states)
        Curves on any time axis, smoothed or not, with NaN where a night was not observed.
    formula : str
        A right-hand side in the language of formulaic, such as ``"age + age^2 + sex * group"``, or
        ``"drug + C(visit)"`` for a crossover. Text is categorical, and its first level in sorted
        order is the reference, unless the column is a ``pandas.Categorical``. Numbers that may be
        codes are refused: ``C(x)`` makes them groups, and ``I(x)`` takes them as they are. Beside
        an interaction or a power, a term's effect is at the mean of numbers, and averaged over
        categories. A formula is run as code, so never take it from a source that you do not trust.
        A column's name is safe between backticks, with any backtick in it doubled.
    data : DataFrame or path
        The covariates. Rows are matched to the nights as by :func:`~skl_sleep.curves.night_table`.
        Nights that lack a covariate are left out, with a warning.
    subjects : Series or array-like of shape (n_nights,), optional
        By default they are the column ``subject`` of ``night_table``, or read from the names.
    step : float, optional
        Width of the bands' bins in seconds; by default twice that of the tests' bins. It changes
        nothing in `table`.
    duration : float, optional
        Seconds to analyse from the grid's start. By default a term is followed for as long as
        enough subjects carry it, and the nights' length is tested too.
    n_resamples : int, default=9999
        Flips of the subjects' signs, at most a million. The least possible ``p`` is
        ``1 / (n_resamples + 1)``.
    confidence : float, default=0.95
        Level of the intervals and the bands. One minus it is the error rate of the stretches.
    correction : {"holm", "fdr"}, default="holm"
        Applied over the states and the nights' length, for each term and kind of p-value apart.
    return_bands : bool, default=False
        Also return the coefficient curves, for :func:`skl_sleep.plot.effects`.
    describe : bool, default=False
        Add the size, centre and spread of the nights' mean levels, as in :func:`regress_measures`,
        and a row for each coefficient of a term that has several.
    random_state : int, RandomState or None, default=0
        Seeds the resampling.

    Returns
    -------
    table : DataFrame
        A row per ``state`` and ``term``. ``n`` counts subjects, beside ``n_nights``.

        - ``estimate``, from ``low`` to ``high``, is the mean of the ``coefficient`` over the night,
          for a term that has only one. Late times count less, as fewer nights reach them.
          ``p_amount`` tests that mean, and agrees with the interval.
        - ``p_timing`` tests whether the effect departs from its mean in some window.
        - ``p`` tests for any difference: in the mean, in a window of 1, 2, 4, 8 or 16 bins, or in
          timing. Its ``statistic`` is the largest squared z, less a penalty for the many windows.
          ``effect`` is the partial R² over the bins.
        - ``stretches`` lists the windows that differ, as (start, stop, direction), and is empty
          unless ``p_corrected`` rejects. Times are in seconds. The direction is ``"higher"`` or
          ``"lower"``, or ``"differs"`` for a term with several coefficients.

        Each p-value has a ``_corrected`` form. Where no test could be made, ``note`` says why.
        If the nights differ in length, the last rows have the ``state`` ``"night length"``, and
        test that length in seconds as :func:`regress_measures` would.
    bands : DataFrame
        With `return_bands`: a row per ``state``, ``term``, ``coefficient`` and ``time``, the start
        of a bin. It has the ``estimate``, its band from ``low`` to ``high``, and the ``n`` subjects
        observed. A term's bands for one state hold at all times at once, and are NaN where too few
        subjects carry the term. The narrower interval from ``pointwise_low`` to ``pointwise_high``
        holds for each bin on its own.

    Examples
    --------
    >>> from skl_sleep.curves import night_table
    >>> from skl_sleep.datasets import make_multilevel_curves
    >>> X = make_multilevel_curves(30, 2, visit_effect=2.0, random_state=0)
    >>> table = regress_curves(X, "C(visit)", night_table(X), n_resamples=999)
    >>> table[["term", "n", "p"]]
           term   n      p
    0  C(visit)  30  0.001
    """
    confidence = check_options(correction, confidence)
    n_resamples = check_count("n_resamples", n_resamples)
    curves = with_like_ends(unwrap(X, allow_nan=True, allow_uneven=True, keep_float32=True))
    step = step if step is None else check_step(curves, step)
    model = read_model(curves, formula, data, subjects)
    resampling = Resampling(
        confidence, n_resamples, check_random_state(random_state).randint(2**31)
    )
    if len(model.nights) < len(curves):
        curves = curves.take(model.nights)
    observed = observed_time(curves)
    ends = observed_ends(curves, observed)
    span = checked_span(curves, ends, duration)
    test_step = natural_step(curves, ends, span)
    values, edges = bin_nights(curves, observed, test_step, span)
    levels = night_levels(values, edges)
    alike = states_by_correlation(model.rows, levels)

    # A figure marks each coefficient's own stretches, so the bands need the contrasts' tests.
    terms = model.terms_and_contrasts() if describe or return_bands else model.terms
    circular = _circular_columns(curves, model)
    tested = [term for term in terms if circular.isdisjoint(term.columns)]
    results = {term: [{"note": CIRCULAR} for _ in curves.states] for term in terms}
    for states, correlation in alike:
        fit = CurveFit(model.rows, values[:, :, states], edges, correlation)
        whole = fit.fit_levels(levels[:, states])
        for term in tested:
            for state, row in zip(states, fit.test(term.columns, whole, resampling), strict=True):
                results[term][state] = {"note": term.note} | row
                if term.note == TIED:
                    results[term][state]["note"] = TIED

    rows = _state_rows(model, results, curves.state_labels, values, describe)
    if duration is None:
        rows += _length_rows(model, tested, curves, ends, confidence, describe)
    table = results_table(rows, correction, keys=_KEYS, extras=_EXTRAS, family="term")
    table["stretches"] = _stretches(table, model, 1 - confidence, edges)
    table = table.drop(columns="windows", errors="ignore")
    if not return_bands:
        return table

    binned = bin_nights(curves, observed, step or 2 * test_step, span)
    bands = _band_table(model, circular, curves.state_labels, *binned, alike, resampling)
    bands.attrs |= band_facts(curves, confidence)
    bands.attrs["stretches"] = [
        [row.state, row.coefficient, *stretch]
        for row in table[table["coefficient"] != ""].itertuples()
        for stretch in row.stretches
    ]
    is_shown = describe | table["term"].isin([term.name for term in model.terms])
    return table[is_shown].reset_index(drop=True), bands


def _circular_columns(curves: Curves, model: Model) -> set[int]:
    """Find the coefficients that compare the clusters to which the curves were aligned."""
    circular = set()
    for term in model.terms:
        values, groups = np.unique(model.rows.matrix[:, term.columns], axis=0, return_inverse=True)
        # A quantity that no two nights share would pass for parts of any clusters.
        is_quantity = len(values) > max(MOST_CODES, len(term.columns) + 1)
        if not is_quantity and follows_clusters(curves, groups):
            circular |= set(term.columns)
    return circular


def _state_rows(
    model: Model,
    results: dict[Term, list[dict[str, Any]]],
    states: list[str],
    values: Floats,
    describe: bool,
) -> list[dict[str, Any]]:
    """List the results state by state, with their names and sizes."""
    counts = np.sum(~np.isnan(values[:, :, :1]), axis=1)
    means = np.nansum(values, axis=1) / np.where(counts, counts, np.nan)
    subjects = model.rows.subjects[counts[:, 0] > 0]
    sizes = {"n": len(set(subjects)), "n_nights": len(subjects)}
    summaries = {term: model.describe(term, means) for term in results if describe}
    return [
        {"state": state}
        | model.keys(term)
        | sizes
        | own[s]
        | (summaries[term][s] if describe else {})
        for s, state in enumerate(states)
        for term, own in results.items()
    ]


def _length_rows(
    model: Model, terms: list[Term], curves: Curves, ends: Floats, confidence: float, describe: bool
) -> list[dict[str, Any]]:
    """Test the nights' length, if it varies. A night that ends early shows in no curve."""
    lengths = night_lengths(curves, ends)
    if not np.fmax.reduce(lengths) - np.fmin.reduce(lengths) > 1e-6 * curves.step:
        return []
    (rows,) = fit_measures(model, terms, lengths[:, None], confidence, describe)
    return [
        {"state": _NIGHT_LENGTH, "p_amount": row.get("p", np.nan)}
        | {name: value for name, value in row.items() if name not in ("df", "df_error")}
        for row in rows
    ]


def _stretches(table: pd.DataFrame, model: Model, alpha: float, edges: Floats) -> pd.Series:
    """List the stretches of each row whose corrected test rejects.

    For one coefficient of a term that has several, the test of the whole term must reject too.
    Each state that rejects gets an equal share of the error rate. One more share is kept for the
    chance that a state was rejected wrongly.
    """
    rejects = table["p_corrected"] <= alpha + 1e-12
    for term in model.terms:
        states = table.loc[rejects & (table["term"] == term.name), "state"]
        contrasts = [model.coefficients[column] for column in term.columns]
        rejects &= ~table["term"].isin(contrasts) | table["state"].isin(states)
    rejects &= table["state"] != _NIGHT_LENGTH
    levels = alpha / (1 + rejects.groupby(table["term"]).transform("sum"))
    stretches: list[list[Stretch]] = [
        table["windows"][row].stretches(levels[row], edges) if rejects[row] else []
        for row in table.index
    ]
    return pd.Series(stretches, dtype=object)


def _band_table(
    model: Model,
    circular: set[int],
    states: list[str],
    values: Floats,
    edges: Floats,
    alike: list[tuple[Ints, Correlation]],
    resampling: Resampling,
) -> pd.DataFrame:
    """Tabulate the coefficient curves and their bands, up to the last bin that has a band."""
    terms = [Term("Intercept", [0]), *model.terms]
    bands = np.full((len(_BANDS), len(model.coefficients), *values.shape[1:]), np.nan)
    for own, correlation in alike:
        fit = CurveFit(model.rows, values[:, :, own], edges, correlation)
        for term in (term for term in terms if circular.isdisjoint(term.columns)):
            columns_of_term = slice(term.columns[0], term.columns[-1] + 1)
            bands[:, columns_of_term, :, own] = fit.bands(term.columns, resampling)
    has_band = ~np.isnan(bands[1, 1:]).all(axis=(0, 2))
    n_bins = np.flatnonzero(has_band)[-1] + 1 if has_band.any() else len(has_band)
    bands = np.moveaxis(bands[:, :, :n_bins], 3, 1)
    state, column, time = np.indices(bands.shape[1:]).reshape(3, -1)
    columns = {
        "state": np.array(states)[state],
        "term": np.array([term.name for term in terms for _ in term.columns])[column],
        "coefficient": np.array(model.coefficients)[column],
        "time": edges[time],
    }
    columns |= dict(zip(_BANDS, bands.reshape(len(_BANDS), -1), strict=True))
    table = pd.DataFrame(columns | {"n": fit.n_observed[time]})
    table.attrs["end"] = float(edges[n_bins])
    return table
