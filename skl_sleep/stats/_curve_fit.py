"""A linear model, fitted to curves in each bin of time on the nights that were observed there."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._utils.checks import check_memory
from .._utils.types import Floats, Ints
from ._bands import band_margins
from ._groups import group_means
from ._least_squares import LeastSquares, Rows, shared_rows
from ._random_intercept import Correlation, column_space, outcomes_by_correlation
from ._results import as_rows
from ._windows import Windows, scan_windows

_LEAST_DF = 2.0  # with fewer, a band would be hundreds of standard errors wide
_SPACING = 0.25  # of -log(1 - correlation): states that round to one multiple share their fits


class Resampling(NamedTuple):
    """The level of the intervals and bands, and the number and seed of the random draws."""

    confidence: float
    n: int
    seed: int


def night_levels(values: Floats, edges: Floats) -> Floats:
    """Return each night's mean distance from the mean curve, in the shape (nights, states).

    Unlike a night's plain mean, it does not depend on which part of the night was observed.
    """
    observed, filled = ~np.isnan(values[:, :, 0]), np.nan_to_num(values)
    mean_curve = filled.sum(axis=0) / observed.sum(axis=0).clip(1)[:, None]
    weights = observed * np.diff(edges)
    totals = weights.sum(axis=1, keepdims=True)
    sums = np.einsum("nb,nbs->ns", weights, filled - mean_curve)
    levels = sums / np.where(totals, totals, np.nan)
    # A state in which the nights differ only by rounding errors gets zeros.
    return levels * (np.fmax.reduce(np.abs(levels)) > 1e-10 * np.abs(filled).max(axis=(0, 1)))


def states_by_correlation(rows: Rows, levels: Floats) -> list[tuple[Ints, Correlation]]:
    """Group the states by the correlation between a subject's nights.

    A state's correlation is that of the nights' levels, and serves all bins, since people miss
    a visit because of how they slept in a whole night.
    """
    seen = np.flatnonzero(~np.isnan(levels[:, 0]))
    return list(
        outcomes_by_correlation(rows.matrix[seen], levels[seen], rows.sleepers[seen], _SPACING)
    )


class CurveFit:
    """Fits to `values`, of shape (nights, bins, states). Bins with the same nights share one."""

    def __init__(self, rows: Rows, values: Floats, edges: Floats, correlation: Correlation) -> None:
        self._rows, self._values, self._edges, self._correlation = rows, values, edges, correlation
        self.n_observed = np.zeros(values.shape[1], dtype=np.intp)  # subjects in each bin
        self._fits = []
        for nights, bins in shared_rows(~np.isnan(values[:, :, 0])):
            own = values[np.ix_(nights, bins)].reshape(len(nights), -1)
            fit = LeastSquares(rows.take(nights), own, correlation.tiled(len(bins)))
            self._fits.append((nights, bins, fit))
            self.n_observed[bins] = len(fit.subjects)

    def fit_levels(self, levels: Floats) -> LeastSquares:
        """Fit the same model to the nights' levels."""
        seen = np.flatnonzero(~np.isnan(levels[:, 0]))
        return LeastSquares(self._rows.take(seen), levels[seen], self._correlation)

    def test(
        self, columns: list[int], whole: LeastSquares, resampling: Resampling
    ) -> list[dict[str, Any]]:
        """Test some coefficients in each state: their mean, their timing, and any difference.

        A bin counts by its length and by the coefficients' precision in it. The test of the mean
        takes its degrees of freedom from `whole`, the fit to the nights' levels.
        """
        confidence, n_resamples, seed = resampling
        _, n_bins, n_states = self._values.shape
        fits = [(bins, fit) for _, bins, fit in self._fits if fit.is_testable[columns].all()]
        if not (fits and whole.is_testable[columns].all()):
            return [{"note": "too few subjects"}] * n_states

        estimate, weights = np.zeros((n_states, len(columns), n_bins)), np.zeros(n_bins)
        errors, scores = self._zero_errors(columns), self._zero_errors(columns)
        slopes = np.zeros((errors.shape[1], len(columns), len(columns), n_bins))
        squares = np.zeros((2, n_states))  # those that the term explains, and those left over
        for bins, fit in fits:
            lengths = np.diff(self._edges)[bins]
            weights[bins] = lengths * fit.precision(columns)
            own = fit.coefficients[columns].reshape(len(columns), len(bins), n_states)
            estimate[:, :, bins] = np.moveaxis(own, 2, 0)
            own_scores, own_slopes = fit.null_scores(columns)
            slopes[fit.subjects[:, None], :, :, bins] = own_slopes[:, None]
            self._place(scores, fit, bins, own_scores)
            self._place(errors, fit, bins, fit.errors(columns))
            squares += lengths @ np.reshape(fit.explained(columns), (2, len(bins), n_states))

        windows = Windows(weights)
        mean, mean_errors = estimate @ windows.shares, np.moveaxis(errors @ windows.shares, 0, 2)
        amount = whole.wald_test(columns, confidence, given=(mean.T, mean_errors))
        results = {"p_amount": amount["p"]}
        if len(columns) == 1:
            results |= {"estimate": mean[:, 0], "low": amount["low"], "high": amount["high"]}
        rows, whitening = as_rows(results), whole.whitening(columns).T
        # Flipping signs takes the errors to be symmetric. Skewed ones are widened as far as the
        # test of the mean widens its interval: see `LeastSquares.wald_test`.
        widening = 1 + whole.squared_skewness(columns)
        for state, (row, (explained, left)) in enumerate(zip(rows, squares.T, strict=True)):
            if not explained + left:
                row["note"] = "constant"
                continue
            # Whatever the estimate has in excess of a null hypothesis is the subjects' error too.
            weighted = _weighted_slopes(slopes, self._variances[:, state])
            over_zero, over_level = (
                np.einsum("gcdb,db->gcb", weighted, excess)
                for excess in (estimate[state], estimate[state] - mean[state, :, None])
            )
            if_zero = whitening @ (widening[state] * scores[state] + over_zero)
            if_level = whitening @ (scores[state] + over_level)
            curves, parts = whitening @ estimate[state], whitening @ errors[state]
            row |= scan_windows(curves, parts, if_zero, if_level, windows, n_resamples, seed)
            row["effect"] = explained / (explained + left)
        return rows

    def bands(self, columns: list[int], resampling: Resampling) -> Floats:
        """Give bands that hold for all of these coefficients and times at once, in each state.

        The shape is (5, coefficients, bins, states): the estimate, the band's two limits, and the
        limits of an interval that holds for each bin on its own.
        """
        shape = (len(columns), *self._values.shape[1:])
        estimate, pooled = np.full((2, *shape), np.nan)
        df, errors = np.full(shape[:2], np.nan), self._zero_errors(columns)
        for _, bins, fit in self._fits:
            own_shape = (len(columns), len(bins), -1)
            estimate[:, bins] = fit.coefficients[columns].reshape(own_shape)
            if fit.is_testable[columns].any():
                self._place(errors, fit, bins, fit.errors(columns))
                pooled[:, bins] = fit.pooled_variances(columns).reshape(own_shape)
            for c in np.flatnonzero(fit.is_testable[columns]):
                df[c, bins] = fit.degrees_of_freedom([columns[c]])
        df[df < _LEAST_DF] = np.nan
        has_band = ~np.isnan(df)
        # The floor of the variances compares times, so their sample sizes are taken out.
        scale = self.n_observed.clip(1) ** -0.5
        errors *= has_band / scale
        pooled = np.where(has_band[:, :, None], pooled / scale[:, None] ** 2, 0)

        margin = np.empty((2, *shape))
        for state, own in enumerate(errors):
            margins = band_margins(own, pooled[:, :, state], df, *resampling)
            margin[..., state] = scale * margins
        margin += 1e-10 * np.fmax.reduce(np.abs(self._values), axis=(0, 1))  # rounding errors
        return np.array([estimate, *(estimate + sign * one for one in margin for sign in (-1, 1))])

    @cached_property
    def _variances(self) -> Floats:
        """Each subject's variance over the mean variance, but at least 1: (subjects + 1, states).

        A night's own residuals would be too noisy a guide, so their mean squares are fitted by the
        model. In a comparison of groups, that gives each group's variance.
        """
        matrix, subjects, _ = self._rows
        squares, df = np.zeros((len(matrix), self._values.shape[2])), np.zeros(len(matrix))
        for nights, bins, fit in self._fits:
            lengths = np.diff(self._edges)[bins]
            squares[nights] += lengths @ fit.residuals.reshape(len(nights), len(bins), -1) ** 2
            df[nights] += lengths.sum() * (1 - fit.leverages)
        known = df > 1e-9 * np.ptp(self._edges)
        own = squares[known] / df[known, None]
        basis = column_space(matrix[known])
        ratios = basis @ (basis.T @ own) / own.mean(axis=0).clip(1e-300)
        return np.fmax(group_means(ratios, subjects[known], subjects.max() + 2), 1)

    def _zero_errors(self, columns: list[int]) -> Floats:
        """Make zeros of shape (states, subjects + 1, coefficients, bins)."""
        _, n_bins, n_states = self._values.shape
        shape = (n_states, self._rows.subjects.max() + 2, len(columns), n_bins)
        check_memory(24.0 * np.prod(shape), "Resampling a term", "Use a longer step.")
        return np.zeros(shape)

    @staticmethod
    def _place(target: Floats, fit: LeastSquares, bins: Ints, parts: Floats) -> None:
        """Copy the `parts` of one fit into an array that `_zero_errors` made."""
        parts = parts.reshape(*parts.shape[:2], len(bins), -1)
        where = np.ix_(np.append(fit.subjects, -1), np.arange(parts.shape[1]), bins)
        np.moveaxis(target, 0, 3)[where] = parts


def _weighted_slopes(slopes: Floats, variances: Floats) -> Floats:
    """Share out each bin's sum of the `null_scores` slopes anew, by the subjects' `variances`.

    If the null hypothesis is true, a difference that was seen comes mostly from the subjects who
    vary most. With equal shares, a small group that varies more would too often seem to differ.
    The shape is (subjects + 1, coefficients, coefficients, bins).
    """
    weighted = variances[:, None, None, None] * slopes
    old, new = (np.moveaxis(own.sum(axis=0), 2, 0) for own in (slopes, weighted))
    return np.einsum("gcdb,bde->gceb", weighted, np.linalg.pinv(new) @ old)
