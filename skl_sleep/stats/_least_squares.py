"""Least squares, with standard errors that allow for repeated nights and unequal spreads.

The errors are Bell and McCaffrey's (2002) sandwich over subjects, known as CR2, and the degrees of
freedom those of Tipton and Pustejovsky (2015).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import fdtrc, stdtrit

from .._utils.types import Bools, Floats, Ints
from ._random_intercept import Correlation, residual_drift, shrink_means

_ZERO = 1e-9
_INDEPENDENT = Correlation(0.0, np.zeros(1), np.zeros(1))


def shared_rows(observed: Bools) -> Iterator[tuple[Ints, Ints]]:
    """Yield the rows and columns of each set of columns that are observed in the same rows."""
    sets: dict[bytes, list[int]] = {}
    for position, column in enumerate(observed.T):
        sets.setdefault(column.tobytes(), []).append(position)
    for columns in sets.values():
        if len(rows := np.flatnonzero(observed[:, columns[0]])):
            yield rows, np.array(columns)


class Rows(NamedTuple):
    """The design matrix, and whose each night is.

    `sleepers` are the subjects, except that each copy of a subject in a bootstrap sample is another
    sleeper. A sleeper has one random intercept, and a subject one part in the standard errors.
    """

    matrix: Floats
    subjects: Ints
    sleepers: Ints

    def take(self, nights: Ints) -> "Rows":
        """Keep some nights."""
        return Rows(self.matrix[nights], self.subjects[nights], self.sleepers[nights])


class LeastSquares:
    """A fit of each column of `values`, of shape (nights, outcomes), to one design matrix.

    The matrix may lack full rank, as when no night of a group lasts to this time. With a
    `correlation` between a subject's nights, the fit is that of a model with a random intercept.
    """

    def __init__(self, rows: Rows, values: Floats, correlation: Correlation = _INDEPENDENT) -> None:
        self._rows, self._correlation = rows, correlation.shared
        matrix, values = (
            shrink_means(x, rows.sleepers, self._correlation) for x in (rows.matrix, values)
        )
        self.subjects, self._codes, sizes = np.unique(
            rows.subjects, return_inverse=True, return_counts=True
        )
        order, starts = np.argsort(self._codes, kind="stable"), np.append(0, np.cumsum(sizes))
        self._summing = csr_array((np.ones(len(order)), order, starts))

        scale = np.linalg.norm(matrix, axis=0)
        scale[scale == 0] = 1
        left, singular, right = np.linalg.svd(matrix / scale, full_matrices=False)
        kept = singular > _ZERO * singular[0]
        self._basis = left[:, kept]
        self.leverages = np.sum(self._basis**2, axis=1)
        self._weights = self._basis / singular[kept] @ right[kept] / scale  # of each night
        is_estimable = np.sum(right[kept] ** 2, axis=0) > 1 - _ZERO
        self.coefficients = np.where(is_estimable[:, None], self._weights.T @ values, np.nan)
        self._rounding = 1e-10 * np.abs(values).max(axis=0)
        residuals = values - self._basis @ (self._basis.T @ values)
        self.residuals = residuals * (np.abs(residuals).max(axis=0) > self._rounding)

        # Outcomes share one rounded correlation, and reach their own to first order.
        drift = self._weights.T @ residual_drift(self.residuals, rows.sleepers, self._correlation)
        self.coefficients += drift * correlation.offsets
        self._drift = drift * correlation.errors

        # For each number of nights, the rows of the subjects who have that many.
        self._blocks = [
            order[starts[:-1][sizes == n, None] + np.arange(n)] for n in np.unique(sizes)
        ]
        self._adjusted, seen = _adjust_for_leverage(self._weights, self._basis, self._blocks)
        # A coefficient that rests on one subject leaves no residual to judge its error by.
        self.is_testable = is_estimable & (seen > 0.999 * np.sum(self._weights**2, axis=0))

    def wald_test(
        self,
        columns: list[int],
        confidence: float = 0.95,
        given: tuple[Floats, Floats] | None = None,
    ) -> dict[str, Floats]:
        """Test that some coefficients are zero, and give a single one the interval of that test.

        Other estimates and `errors` for the same design may be `given`, such as means over bins.
        Returns the ``statistic`` F, its ``df_error`` and ``p``, and perhaps ``low`` and ``high``.

        In the Edgeworth expansion of a two-sided t test at 5%, an estimate's squared skewness does
        about as much harm as one over the degrees of freedom. So the two are added.
        """
        n_columns, nominal = len(columns), self.degrees_of_freedom(columns) - len(columns) + 1
        estimates, errors = given or (self.coefficients[columns], self.errors(columns))
        whitening = self.whitening(columns).T
        parts, whitened = whitening @ errors, whitening @ estimates
        precision = np.linalg.pinv(np.einsum("gso,gto->ost", parts, parts), 1e-10, hermitian=True)
        squares = np.einsum("so,ost,to->o", whitened, precision, whitened)
        df = np.where(self.residuals.any(axis=0) & (nominal > 0.5), nominal, np.nan)
        ratio = squares / n_columns * df / (df + n_columns - 1)
        df = 1 / (1 / df + self.squared_skewness(columns))
        results = {"statistic": ratio, "df_error": df, "p": fdtrc(n_columns, df, ratio)}
        if n_columns > 1:
            return results
        margin = stdtrit(df, (1 + confidence) / 2) * np.linalg.norm(errors[:, 0], axis=0)
        return results | {"low": estimates[0] - margin, "high": estimates[0] + margin}

    def errors(self, columns: list[int]) -> Floats:
        """Return each subject's part in the coefficients' errors, and last the correlation's.

        The shape is (subjects + 1, columns, outcomes). The squares sum to the variances.
        """
        parts = self._by_subject(self._adjusted[:, columns], self.residuals)
        return np.vstack([parts, self._drift[None, columns]])

    def pooled_variances(self, columns: list[int]) -> Floats:
        """Return the textbook squared standard errors, of shape (columns, outcomes)."""
        n_nights, rank = self._basis.shape
        variance = np.sum(self.residuals**2, axis=0) / max(1, n_nights - rank)
        return np.outer(np.sum(self._weights[:, columns] ** 2, axis=0), variance)

    def precision(self, columns: list[int]) -> float:
        """Return one over the coefficients' mean variance, for residuals with a variance of 1."""
        weights = self._weights[:, columns]
        return float(np.exp(-np.linalg.slogdet(weights.T @ weights)[1] / len(columns)))

    def explained(self, columns: list[int]) -> tuple[Floats, Floats]:
        """Return the sum of squares that the columns add to the others, and that left over.

        Both are of the values as they were given, so what is left includes the random intercepts.
        """
        basis, residuals = (
            shrink_means(x, self._rows.sleepers, self._correlation, -0.5)
            for x in (self._basis, self.residuals)
        )
        weights = self._basis.T @ self._weights[:, columns]
        root = np.linalg.cholesky(weights.T @ np.linalg.solve(basis.T @ basis, weights))
        gain = np.linalg.solve(root, self.coefficients[columns])
        gain *= np.abs(gain) > self._rounding
        return np.sum(gain**2, axis=0), np.sum(residuals**2, axis=0)

    def null_scores(self, columns: list[int]) -> tuple[Floats, Floats]:
        """Return each subject's part in some coefficients, in a model that holds them fixed.

        The scores, which are laid out as `errors` are, are for coefficients that are fixed at
        their estimates. The slopes of shape (subjects, columns, columns) say how the scores grow
        as the estimates exceed the fixed values. Both are corrected for leverage, so that the sum
        of the scores with random signs varies as the estimates would by chance.
        """
        weights = self._weights[:, columns]
        added = np.linalg.qr(weights).Q  # a basis of what these columns add to the others
        others = self._basis - added @ (added.T @ self._basis)
        adjusted = _adjust_for_leverage(weights, others, self._blocks)[0]
        own_part = weights @ np.linalg.inv(weights.T @ weights)  # of the design's columns
        scores = np.vstack([self._by_subject(adjusted, self.residuals), self._drift[None, columns]])
        return scores, self._by_subject(adjusted, own_part)

    def degrees_of_freedom(self, columns: list[int]) -> float:
        """Give the degrees of freedom of the sandwich: few, where few subjects carry a term."""
        # They are those of a Wishart distribution with the sandwich's total variance. Each term
        # of that variance is a subject's `own` products, less what is `lost` to the fit.
        weights = self._adjusted[:, columns] @ self.whitening(columns)
        fitted = self._by_subject(weights, self._basis)
        own, lost = self._by_subject(weights, weights), fitted @ fitted.mT
        across = np.tensordot(fitted, fitted, axes=(0, 0))
        own_trace, lost_trace = np.einsum("gss->g", own), np.einsum("gss->g", lost)
        variance = (
            np.sum(own * (own - 2 * lost))
            + np.einsum("sjtk,tjsk->", across, across)
            + own_trace @ (own_trace - 2 * lost_trace)
            + np.sum(np.einsum("sjsk->jk", across) ** 2)
        )
        return float(len(columns) * (len(columns) + 1) / variance)

    def whitening(self, columns: list[int]) -> Floats:
        """Return the matrix that turns the weights of some columns into orthonormal ones."""
        root = np.linalg.qr(self._weights[:, columns]).R
        return np.linalg.inv(root) * np.sign(root.diagonal())  # which keeps a coefficient's sign

    def squared_skewness(self, columns: list[int]) -> Floats:
        """Estimate, for each outcome, the squared skewness of the coefficients.

        It is near 0 for balanced groups and for comparisons within subjects.
        """
        weights = self._summing @ np.linalg.qr(self._weights[:, columns]).Q
        weights /= np.linalg.norm(weights, axis=0).clip(1)
        imbalance = np.sum(np.einsum("gr,gs,gt->rst", weights, weights, weights) ** 2)
        means = self._summing @ self.residuals / np.bincount(self._codes)[:, None]
        variance = np.mean(means**2, axis=0).clip(1e-100)
        return imbalance / len(columns) * np.mean(means**3, axis=0) ** 2 / variance**3

    def _by_subject(self, first: Floats, second: Floats) -> Floats:
        """Sum the outer products of the rows over each subject's nights."""
        products = first[:, :, None] * second[:, None]
        return (self._summing @ products.reshape(len(first), -1)).reshape(-1, *products.shape[1:])


def fit_groups(values: Floats, groups: Ints, subjects: Ints) -> tuple[LeastSquares, list[int]]:
    """Fit each group's mean. Returns the fit, and the columns in which the groups differ."""
    matrix = (groups[:, None] == np.unique(groups)).astype(np.float64)
    matrix[:, 0] = 1
    return LeastSquares(Rows(matrix, subjects, subjects), values), list(range(1, matrix.shape[1]))


def _adjust_for_leverage(
    weights: Floats, basis: Floats, blocks: list[Ints]
) -> tuple[Floats, Floats]:
    """Multiply each subject's weights by the inverse root of the subject's block of I - H.

    H is the hat matrix, `basis` times its transpose. Also returns each column's sum of squares
    within the blocks' ranges, which is the part of its variance that residuals can show.
    """
    adjusted, seen = np.empty_like(weights), np.zeros(weights.shape[1])
    for rows in blocks:
        sizes, axes = np.linalg.eigh(np.eye(rows.shape[1]) - basis[rows] @ basis[rows].mT)
        in_range = (sizes > _ZERO)[:, :, None] * (axes.mT @ weights[rows])
        adjusted[rows] = axes @ (in_range / np.sqrt(sizes.clip(_ZERO))[:, :, None])
        seen += np.sum(in_range**2, axis=(0, 1))
    return adjusted, seen
