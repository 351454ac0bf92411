"""Removing the effect of age from daytime measures."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted, validate_data

from .._core.estimator import GridTransformer
from .._utils.messages import warn
from .._utils.types import Floats
from ..exceptions import DataQualityWarning
from ._covariates import check_missing_codes
from ._inputs import SCORER_FLAG, check_numeric

_DEGREES = (1, 2, 3)


def _fit_trend(ages: Floats, values: Floats, degrees: Sequence[int]) -> Polynomial | None:
    """Fit a polynomial of each degree that the values allow, and keep the one of least BIC."""
    known = ~np.isnan(ages + values)
    ages, values = ages[known], values[known]
    n = len(values)
    possible = [degree for degree in degrees if degree < min(n - 1, len(np.unique(ages)))]
    if not possible:
        return None
    if np.ptp(values) == 0:  # a fit would leave rounding errors that vary with age
        return Polynomial(values[:1])

    def bic(trend: Polynomial) -> float:
        error = max(np.mean((values - trend(ages)) ** 2), 1e-20 * values.var())
        return n * np.log(error) + trend.degree() * np.log(n)

    return min((Polynomial.fit(ages, values, degree) for degree in possible), key=bic)


class AgeAdjuster(GridTransformer):
    """Subtract from each measure a polynomial in age, fitted on the training rows.

    Each measure uses the rows in which it is known, and NaN stays NaN. The result is what is left
    of the measure, in its own unit. A polynomial is not to be trusted beyond the training ages.
    Nothing is subtracted from the column ``model_labelled`` of ``sleep_statistics``.

    Parameters
    ----------
    degree : {1, 2, 3, "auto"}, default="auto"
        ``"auto"`` chooses for each measure, by the Bayesian information criterion.
    age : str or int, default="age"
        Name or position of the column of ages. The output lacks this column.
    flip : sequence of str or int, default=()
        Measures whose sign is turned, so that a low value is a good one in all.

    Attributes
    ----------
    trends_ : dict of numpy.polynomial.Polynomial
        Each measure's polynomial. With too few rows it is None and the measure NaN, with a warning.

    References
    ----------
    Rošťáková (2018), dissertation, section 1.2.1.

    Examples
    --------
    >>> table = pd.DataFrame({"age": [20, 40, 60, 80], "memory": [10, 7, 6, 7]})
    >>> AgeAdjuster(degree=1).fit_transform(table).round(2).T
    array([[ 1., -1., -1.,  1.]])
    """

    _allows_nan = True
    _learned = ("trends_", "_age", "_signs")

    def __init__(
        self,
        *,
        degree: int | str = "auto",
        age: str | int = "age",
        flip: Sequence[str | int] = (),
    ) -> None:
        self.degree = degree
        self.age = age
        self.flip = flip

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Fit each measure's polynomial.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, 1 + n_measures)
            Ages and measures, with NaN where they are missing.
        y : None
            Ignored.

        Returns
        -------
        self : AgeAdjuster
        """
        if self.degree not in ("auto", *_DEGREES):
            raise ValueError(f"degree must be 1, 2, 3 or 'auto'; got {self.degree!r}.")
        degrees = _DEGREES if self.degree == "auto" else (int(self.degree),)
        table = self._validate(X, reset=True, ensure_min_samples=3, ensure_min_features=2)
        self._age = self._position("age", self.age)
        flipped = [self.flip] if isinstance(self.flip, str | int) else self.flip
        signs = np.ones(table.shape[1])
        signs[[self._position("flip", measure) for measure in flipped]] = -1
        self._signs = np.delete(signs, self._age)

        ages, measures = table[:, self._age], np.delete(table, self._age, axis=1)
        check_missing_codes(
            pd.Series(ages, X.index if isinstance(X, pd.DataFrame) else None, name="age")
        )
        names = self._names_out(self._names_in(None))
        trends = (_fit_trend(ages, values, degrees) for values in measures.T)
        self.trends_ = dict(zip(names, trends, strict=True))
        if SCORER_FLAG in self.trends_:
            self.trends_[SCORER_FLAG] = Polynomial([0.0])
        if unfitted := [name for name, trend in self.trends_.items() if trend is None]:
            warn(
                f"{unfitted} are known in too few rows, or at too few ages, and become NaN.",
                DataQualityWarning,
            )
        return self

    def transform(self, X: ArrayLike) -> Any:
        """Subtract the polynomials.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, 1 + n_measures)
            The columns seen in ``fit``. A row without an age becomes NaN, with a warning.

        Returns
        -------
        adjusted : ndarray of shape (n_rows, n_measures)
        """
        check_is_fitted(self)
        table = self._validate(X, reset=False)
        ages, measures = table[:, self._age], np.delete(table, self._age, axis=1)
        if n_unknown := np.count_nonzero(np.isnan(ages)):
            warn(f"{n_unknown} rows have no age, and become NaN.", DataQualityWarning)
        for values, trend in zip(measures.T, self.trends_.values(), strict=True):
            values -= np.nan if trend is None else trend(ages)
        return self._wrap_table(measures * self._signs, X)

    def _validate(self, X: ArrayLike, **rules: Any) -> Floats:
        if isinstance(X, pd.DataFrame):
            check_numeric(X, "X")
        return validate_data(self, X, dtype=np.float64, ensure_all_finite="allow-nan", **rules)

    def _position(self, argument: str, column: object) -> int:
        names = self._names_in(None) or []
        if isinstance(column, Integral) and 0 <= int(column) < len(names):
            return int(column)
        if column not in names:
            raise ValueError(
                f"{argument} must be among the columns {names}, or a position; got {column!r}."
            )
        return names.index(column)

    def _names_out(self, names_in: list[str] | None) -> Sequence[str]:
        return [name for position, name in enumerate(names_in or []) if position != self._age]
