"""Markers and other measures of nights, regressed on covariates."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._labels.join import SUBJECT_KEYS, TableLike, id_columns, ids_as_columns, is_night_name
from .._labels.names import night_name
from .._tables.frames import column_key
from .._utils.types import Floats
from ..curves import night_table
from ._inputs import as_numbers, only_measures
from ._least_squares import LeastSquares, shared_rows
from ._model import Model, Term, read_model
from ._random_intercept import outcomes_by_correlation
from ._results import as_rows, check_options, results_table
from ._scorers import TIED, with_flag

_EXTRAS = ("estimate", "low", "high", "df", "df_error", "n_nights")
_SPACING = 0.01  # of -log(1 - correlation): measures that round to one multiple share a fit


def regress_measures(
    measures: pd.DataFrame | pd.Series,
    formula: str,
    data: TableLike,
    *,
    subjects: ArrayLike | None = None,
    confidence: float = 0.95,
    correction: str = "holm",
    describe: bool = False,
) -> pd.DataFrame:
    """Test each term of a linear model in each of several measures, adjusted for the other terms.

    The fit is least squares on the nights that have the measure, with a random intercept for
    subjects who have several. Standard errors are a sandwich over subjects, so groups may differ
    in spread. The degrees of freedom fall where a term rests on few subjects, and further if the
    measure is skewed. Nothing is resampled.

    Parameters
    ----------
    measures : DataFrame or Series
        A column per measure, with NaN where it is missing. It is indexed by the nights' names, as
        ``sleep_statistics`` is, or has ``subject`` and, for repeated nights, ``visit``. That
        table's column ``model_labelled`` is no measure. If it marks only some nights, the model
        gets a term for it, ``"kind of scoring"``.
    formula : str
        A right-hand side, such as ``"group + age + sex"``: see :func:`regress_curves`. It is run
        as code, so never take it from a source that you do not trust.
    data : DataFrame or path
        The covariates. Rows are matched to the nights as by :func:`~skl_sleep.curves.night_table`.
        Nights that lack a covariate are left out, with a warning.
    subjects : Series or array-like of shape (n_nights,), optional
        By default they are the column ``subject`` of ``night_table``, or read from the names.
    confidence : float, default=0.95
        Level of each interval on its own.
    correction : {"holm", "fdr"}, default="holm"
        Applied over the measures, for each term apart.
    describe : bool, default=False
        Add the size, centre and spread of each level of a categorical term, such as
        ``mean[control]``, and of ``all`` subjects for other terms. They are not adjusted.

    Returns
    -------
    table : DataFrame
        A row per ``measure`` and ``term``. ``n`` counts subjects, beside ``n_nights``.
        ``statistic`` is F on ``df`` and ``df_error`` degrees of freedom, and ``effect`` the partial
        R². ``estimate``, from ``low`` to ``high``, is the ``coefficient`` in the measure's unit.
        A term with several coefficients has none, and is followed by a row for each, with a
        ``term`` such as ``"group[T.severe]"``. Where no test could be made, ``note`` says why.

    References
    ----------
    Tipton and Pustejovsky (2015), Journal of Educational and Behavioral Statistics 40(6).

    Examples
    --------
    >>> people = pd.Index(list("abcdefgh"), name="subject")
    >>> data = pd.DataFrame({"age": [20, 30, 40, 50, 50, 60, 70, 80]}, people)
    >>> deep = pd.Series([95, 75, 72, 58, 62, 48, 45, 25], people, name="N3")
    >>> regress_measures(deep, "age", data)[["measure", "term", "n", "estimate"]].round(2)
      measure term  n  estimate
    0      N3  age  8     -1.05
    """
    confidence = check_options(correction, confidence)
    given, measures = measures, _index_by_night(with_flag(measures))
    if _names_nights(data) and _names_nights(measures) and not _names_nights(given):
        # Names that were made from ids may be spelt or numbered unlike those of `data`.
        data = _without_night_names(data)
    model = read_model(measures, formula, data, subjects)
    measures = only_measures(measures)
    columns = [as_numbers(column) for _, column in measures.items()]
    blank = np.full(len(measures), np.nan)
    values = np.column_stack([blank if one is None else one for one in columns])[model.nights]

    terms = model.terms_and_contrasts()
    rows = fit_measures(model, terms, values, confidence, describe)
    for name, column, own_rows in zip(measures, columns, rows, strict=True):
        for row in own_rows:
            row |= {"measure": name} | ({"note": "not numeric"} if column is None else {})
    keys = ["measure", "term", "coefficient"]
    flat = [row for own_rows in rows for row in own_rows]
    return results_table(flat, correction, keys=keys, extras=_EXTRAS, family="term")


def fit_measures(
    model: Model, terms: list[Term], values: Floats, confidence: float, describe: bool
) -> list[list[dict[str, Any]]]:
    """Return, for each column of `values`, a row of results for each term."""
    untested = {"n": 0, "n_nights": 0, "note": "no values"}
    results = [[model.keys(term) | untested for term in terms] for _ in values.T]
    for nights, outcomes in shared_rows(~np.isnan(values)):
        rows, own = model.rows.take(nights), values[np.ix_(nights, outcomes)]
        for alike, correlation in outcomes_by_correlation(
            rows.matrix, own, rows.sleepers, _SPACING
        ):
            fit = LeastSquares(rows, own[:, alike], correlation)
            sizes = {"n": len(fit.subjects), "n_nights": len(nights)}
            for t, term in enumerate(terms):
                for outcome, row in zip(outcomes[alike], _test(fit, term, confidence), strict=True):
                    results[outcome][t] |= sizes | row
    for t, term in enumerate(terms if describe else ()):
        for own_rows, groups in zip(results, model.describe(term, values), strict=True):
            own_rows[t] |= groups
    return results


def _names_nights(table: Any) -> bool:
    """Tell whether a table has names like ``sub-01_ses-1``, as its index or its ``night``."""
    if not isinstance(table, pd.DataFrame | pd.Series):
        return False
    return any(map(is_night_name, [*table.index, *pd.DataFrame(table).get("night", ())]))


def _without_night_names(table: Any) -> Any:
    """Replace the names of a table's nights by columns of their subjects and visits."""
    table = ids_as_columns(_index_by_night(table))
    if len(id_columns(table)) == 1:
        table = table.assign(visit=night_table(table)["visit"].array)
    return table.reset_index(drop=True)


def _index_by_night(measures: Any) -> pd.DataFrame:
    """Index a table by the names of its nights, which are made from its ids if it has none."""
    if not isinstance(measures, pd.DataFrame | pd.Series):
        raise ValueError(f"measures must be a data frame, got {type(measures).__name__}.")
    table = pd.DataFrame(measures)
    if any(map(is_night_name, table.get("night", ()))):
        table = table.set_index("night")
    if any(map(is_night_name, table.index)):
        return table
    with_ids = ids_as_columns(table)
    ids = id_columns(with_ids)
    if ids and column_key(ids[0]) in SUBJECT_KEYS:
        runs = with_ids.groupby(ids[0], dropna=False).cumcount() + 1
        visits = with_ids[ids[1]] if len(ids) > 1 else [None] * len(table)
        if with_ids[ids].isna().any(axis=None):
            raise ValueError(f"measures has rows without a value in {ids}.")
        return with_ids.set_axis(list(map(night_name, with_ids[ids[0]], visits, runs)))
    if all(isinstance(name, str) for name in table.index):
        return table
    raise ValueError(
        "measures must say whose each row is: by the nights' names as its index, as "
        "sleep_statistics does, or by a column or an index named 'subject'."
    )


def _test(fit: LeastSquares, term: Term, confidence: float) -> list[dict[str, Any]]:
    """Test a term in each outcome of a fit."""
    varies = fit.residuals.any(axis=0)
    why_untestable = TIED if term.note == TIED else "too few subjects"
    columns: dict[str, Any] = {"note": [why_untestable] * len(varies)}
    if len(term.columns) == 1:
        columns["estimate"] = fit.coefficients[term.columns[0]]
    if fit.is_testable[term.columns].all():
        columns |= fit.wald_test(term.columns, confidence)
        explained, left = fit.explained(term.columns)
        reasons = [~varies, np.isnan(columns["p"])]
        columns["note"] = np.select(reasons, ["constant", "too few subjects"], term.note).tolist()
        columns["effect"] = explained / np.where(varies, explained + left, np.nan)
        columns["df"] = np.full(len(varies), len(term.columns))
    return as_rows(columns)
