"""Whole curves, regressed on covariates at each time of the night."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state

from .._core.observed import with_like_ends
from .._core.unwrap import CurvesLike, unwrap
from .._labels.join import TableLike
from .._utils.arrays import find_runs
from .._utils.checks import check_integer, check_number
from .._utils.types import Floats, Seed
from ._bands import band_facts
from ._curve_fit import Bands, CurveFit, bin_observed
from ._inputs import note_if_clustered
from ._model import Model, Term, read_model
from ._results import check_correction, join_notes, results_table

_EXTRAS = ("estimate", "low", "high", "stretches", "n_nights")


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
    check_correction(correction)
    n_resamples = check_integer("n_resamples", n_resamples)
    confidence = check_number("confidence", confidence, above=0, at_most=1)
    curves = with_like_ends(unwrap(X, allow_nan=True, allow_uneven=True, keep_float32=True))
    model = read_model(curves, formula, data, subjects)
    caveat = note_if_clustered(curves)
    bins = bin_observed(curves, model.nights, step, duration)
    seed = check_random_state(random_state).randint(2**31)
    fit = CurveFit(model, bins, n_resamples, seed)
    report = _Report(model, curves.state_labels, bins.edges, fit)

    tests, bands = [], []
    for term in model.terms_and_contrasts() if describe else model.terms:
        own_bands = fit.bands(term.columns, confidence)
        rows = report.test_rows(term, own_bands, caveat)
        if describe:
            groups = model.describe(term, fit.night_means())
            rows = [row | more for row, more in zip(rows, groups, strict=True)]
        tests.append(rows)
        if return_bands and term in model.terms:
            bands.append(report.band_rows(term, own_bands))
    by_state = [row for rows in zip(*tests, strict=True) for row in rows]
    keys = ["state", "term", "coefficient"]
    table = results_table(by_state, correction, keys=keys, extras=_EXTRAS, family="term")
    if not return_bands:
        return table
    bands.insert(0, report.band_rows(Term("Intercept", [0]), fit.bands([0], confidence)))
    all_bands = pd.concat(bands).sort_index(kind="stable").reset_index(drop=True)
    all_bands.attrs = band_facts(curves, confidence)
    return table, all_bands


@dataclass(frozen=True)
class _Report:
    """Turns a fit's arrays into the rows of the two tables."""

    model: Model
    states: list[str]
    edges: Floats
    fit: CurveFit

    def test_rows(self, term: Term, bands: Bands, caveat: str) -> list[dict[str, Any]]:
        """Make a term's row for each state."""
        excludes_zero = np.sum((bands.low > 0) | (bands.high < 0), axis=0) > 0
        columns = self.model.keys(term) | self.fit.test(term.columns) | self.fit.sizes()
        if len(term.columns) == 1:
            columns |= bands.night_mean
        untested = "constant" if self.fit.can_test(term.columns) else "too few subjects"
        columns |= {
            "state": self.states,
            "stretches": [
                [(start, stop) for start, stop in self.edges[find_runs(times)].tolist()]
                for times in excludes_zero.T
            ],
            "note": np.where(np.isnan(columns["p"]), untested, join_notes(term.note, caveat)),
        }
        return pd.DataFrame(columns).to_dict("records")

    def band_rows(self, term: Term, bands: Bands) -> pd.DataFrame:
        """List a term's bands, indexed by the position of their state."""
        columns, times, states = np.indices(bands.estimate.shape).reshape(3, -1)
        table = {
            "state": np.array(self.states)[states],
            "term": term.name,
            "coefficient": np.array(self.model.coefficients)[term.columns][columns],
            "time": self.edges[times],
            "estimate": bands.estimate.ravel(),
            "low": bands.low.ravel(),
            "high": bands.high.ravel(),
            "n": self.fit.n_observed[times],
        }
        return pd.DataFrame(table, states)
