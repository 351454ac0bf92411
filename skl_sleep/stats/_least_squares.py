"""Least squares, with standard errors that allow for repeated nights and unequal spreads.

The errors are Bell and McCaffrey's (2002) sandwich over subjects, known as CR2, and the degrees of
freedom those of Tipton and Pustejovsky (2015).
"""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array
from scipy.special import fdtrc

from .._utils.types import Bools, Floats, Ints

_ZERO = 1e-9
_Leverage: TypeAlias = list[tuple[Ints, Floats, Floats]]  # rows, eigenvalues and eigenvectors


def shared_rows(observed: Bools) -> Iterator[tuple[Ints, Ints]]:
    """Yield the rows and columns of each set of columns that are observed in the same rows."""
    sets: dict[bytes, list[int]] = {}
    for position, column in enumerate(observed.T):
        sets.setdefault(column.tobytes(), []).append(position)
    for columns in sets.values():
        if len(rows := np.flatnonzero(observed[:, columns[0]])):
            yield rows, np.array(columns)


class LeastSquares:
    """A fit of each column of `values`, of shape (nights, outcomes), to one design matrix.

    The matrix may lack full rank, as when no night of a group lasts to this time.
    """

    def __init__(self, matrix: Floats, values: Floats, subjects: Ints) -> None:
        self.subjects, self._codes, sizes = np.unique(
            subjects, return_inverse=True, return_counts=True
        )
        order, starts = np.argsort(self._codes, kind="stable"), np.append(0, np.cumsum(sizes))
        self._summing = csr_array((np.ones(len(order)), order, starts))
        # For each number of nights, the rows of the subjects who have that many.
        self._blocks = [
            order[starts[:-1][sizes == n, None] + np.arange(n)] for n in np.unique(sizes)
        ]

        scale = np.linalg.norm(matrix, axis=0)
        scale[scale == 0] = 1
        left, singular, right = np.linalg.svd(matrix / scale, full_matrices=False)
        kept = singular > _ZERO * singular[0]
        self._basis = left[:, kept]
        self._weights = self._basis / singular[kept] @ right[kept] / scale  # of each night
        is_estimable = np.sum(right[kept] ** 2, axis=0) > 1 - _ZERO
        self.coefficients = np.where(is_estimable[:, None], self._weights.T @ values, np.nan)
        self._values, self._rounding = values, 1e-10 * np.abs(values).max(axis=0)
        self.residuals = self._cleaned(values - self._basis @ (self._basis.T @ values))

        leverage = self._leverage()
        self._adjusted = _scaled(self._weights, leverage, -0.5)
        # A coefficient that rests on one subject leaves no residual to judge its error by.
        seen = np.sum(_scaled(self._weights, leverage, 0) ** 2, axis=0)
        self.is_testable = is_estimable & (seen > 0.999 * np.sum(self._weights**2, axis=0))

    def wald_test(self, columns: list[int]) -> tuple[Floats, Floats, Floats]:
        """Test that some coefficients are zero. Returns F, its error degrees of freedom, and p.

        In the Edgeworth expansion of a two-sided t test at 5%, an estimate's squared skewness does
        about as much harm as one over the degrees of freedom. So the two are added.
        """
        n_columns, nominal = len(columns), self.degrees_of_freedom(columns) - len(columns) + 1
        whitening = self._whitening(columns).T
        errors, estimates = whitening @ self.errors(columns), whitening @ self.coefficients[columns]
        precision = np.linalg.pinv(np.einsum("gso,gto->ost", errors, errors), 1e-10, hermitian=True)
        squares = np.einsum("so,ost,to->o", estimates, precision, estimates)
        df = np.where(self.residuals.any(axis=0) & (nominal > 0.5), nominal, np.nan)
        ratio = squares / n_columns * df / (df + n_columns - 1)
        df = 1 / (1 / df + self._squared_skewness(columns))
        return ratio, df, fdtrc(n_columns, df, ratio)

    def errors(self, columns: list[int]) -> Floats:
        """Return each subject's part in the coefficients' errors: (subjects, columns, outcomes).

        Their squares sum to the squared standard errors.
        """
        return self._by_subject(self._adjusted[:, columns], self.residuals)

    def pooled_variances(self, columns: list[int]) -> Floats:
        """Return the textbook squared standard errors, of shape (columns, outcomes)."""
        n_nights, rank = self._basis.shape
        variance = np.sum(self.residuals**2, axis=0) / max(1, n_nights - rank)
        return np.outer(np.sum(self._weights[:, columns] ** 2, axis=0), variance)

    def explained(self, columns: list[int]) -> tuple[Floats, Floats]:
        """Return the sum of squares that the columns add to the others, and that left over."""
        gain = self._directions(columns).T @ self._values
        gain *= np.abs(gain) > self._rounding
        return np.sum(gain**2, axis=0), np.sum(self.residuals**2, axis=0)

    def null_scores(self, columns: list[int]) -> Floats:
        """Return each subject's score for some columns, in the model without them.

        The shape is (subjects, columns, outcomes). Scores are corrected for leverage, so that
        their sum with random signs has the squares that the columns would explain by chance.
        """
        directions = self._directions(columns)
        residuals = self._cleaned(self.residuals + directions @ (directions.T @ self._values))
        return self._by_subject(_scaled(directions, self._leverage(directions), -0.5), residuals)

    def degrees_of_freedom(self, columns: list[int]) -> float:
        """Give the degrees of freedom of the sandwich: few, where few subjects carry a term."""
        weights = self._adjusted[:, columns] @ self._whitening(columns)
        spill = self._by_subject(weights, self._basis)
        own, lost = self._by_subject(weights, weights), spill @ spill.swapaxes(1, 2)
        across = np.tensordot(spill, spill, axes=(0, 0))
        own_trace, lost_trace = np.einsum("gss->g", own), np.einsum("gss->g", lost)
        variance = (
            np.sum(own * (own - 2 * lost))
            + np.einsum("sjtk,tjsk->", across, across)
            + own_trace @ (own_trace - 2 * lost_trace)
            + np.sum(np.einsum("sjsk->jk", across) ** 2)
        )
        return float(len(columns) * (len(columns) + 1) / variance)

    def _squared_skewness(self, columns: list[int]) -> Floats:
        """Estimate, for each outcome, the squared skewness of the coefficients.

        It is near 0 for balanced groups and for comparisons within subjects.
        """
        weights = self._summing @ self._directions(columns)
        weights /= np.linalg.norm(weights, axis=0).clip(1)
        imbalance = np.sum(np.einsum("gr,gs,gt->rst", weights, weights, weights) ** 2)
        means = self._summing @ self.residuals / np.bincount(self._codes)[:, None]
        variance = np.mean(means**2, axis=0).clip(1e-100)
        return imbalance / len(columns) * np.mean(means**3, axis=0) ** 2 / variance**3

    def _directions(self, columns: list[int]) -> Floats:
        """Return an orthonormal basis of what some columns add to the others."""
        return np.linalg.qr(self._weights[:, columns])[0]

    def _whitening(self, columns: list[int]) -> Floats:
        """Return the matrix that turns the weights of some columns into orthonormal ones."""
        return np.linalg.inv(np.linalg.qr(self._weights[:, columns], "r"))

    def _cleaned(self, residuals: Floats) -> Floats:
        return residuals * (np.abs(residuals).max(axis=0) > self._rounding)

    def _by_subject(self, first: Floats, second: Floats) -> Floats:
        """Sum the outer products of the rows over each subject's nights."""
        products = first[:, :, None] * second[:, None]
        return (self._summing @ products.reshape(len(first), -1)).reshape(-1, *products.shape[1:])

    def _leverage(self, without: Floats | None = None) -> _Leverage:
        """Decompose each subject's block of I - H, for the hat matrix H less some directions."""
        parts = []
        for rows in self._blocks:
            rest = np.eye(rows.shape[1]) - self._basis[rows] @ self._basis[rows].mT
            if without is not None:
                rest += without[rows] @ without[rows].mT
            parts.append((rows, *np.linalg.eigh(rest)))
        return parts


def _scaled(weights: Floats, leverage: _Leverage, power: float) -> Floats:
    """Multiply each subject's rows by a power of their block of I - H, on that block's range."""
    result = np.empty_like(weights)
    for rows, sizes, axes in leverage:
        factors = (sizes > _ZERO) * sizes.clip(_ZERO) ** power
        result[rows] = axes @ (factors[:, :, None] * (axes.mT @ weights[rows]))
    return result
