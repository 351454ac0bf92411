"""Least squares in each bin of time, with tests and bands for the whole night.

Resampling multiplies each subject's part by a random number, so a block of resamples is one
matrix product and nothing is fitted again.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from .._core.observed import cell_edges, observed_means
from .._core.unwrap import Curves
from .._utils.checks import check_memory, check_number
from .._utils.types import Floats, Ints
from ._bands import band_margins
from ._least_squares import LeastSquares, shared_rows
from ._model import Model
from ._permutation import shortened, sign_flips
from ._results import permutation_p

_LEAST_DF = 2.0  # with fewer, a band would be hundreds of standard errors wide

_DEFAULT_STEP = 300.0
_HOUR = 3600.0


@dataclass(frozen=True)
class Bins:
    """Means of shape (nights, bins, states), NaN where a night was not observed, and the edges."""

    values: Floats
    edges: Floats


def bin_observed(curves: Curves, nights: Ints, step: float | None, duration: float | None) -> Bins:
    """Average some nights over their observed time in each bin. Bins hold whole grid steps."""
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
    return Bins(values[:, :n_bins], bin_edges[: n_bins + 1])


class Bands(NamedTuple):
    """Coefficient curves of shape (coefficients, bins, states), and the first one's night mean."""

    estimate: Floats
    low: Floats
    high: Floats
    night_mean: dict[str, Floats]


class CurveFit:
    """A model's fit to each bin and state. Bins with the same nights share one decomposition."""

    def __init__(self, model: Model, bins: Bins, n_resamples: int, seed: int) -> None:
        self._model, self._values = model, bins.values
        self._n_resamples, self._seed = n_resamples, seed
        self._n_subjects = int(model.subjects.max()) + 1
        self._observed = ~np.isnan(bins.values[:, :, 0])
        self.n_observed = np.zeros(bins.values.shape[1], dtype=np.intp)
        self._fits = []
        for nights, times in shared_rows(self._observed):
            values = bins.values[np.ix_(nights, times)].reshape(len(nights), -1)
            fit = LeastSquares(model.matrix[nights], values, model.subjects[nights])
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

    def bands(self, columns: list[int], confidence: float) -> Bands:
        """Give bands that hold for all of these coefficients and times at once, in each state."""
        shape = (len(columns), *self._values.shape[1:])
        estimate, pooled = np.full((2, *shape), np.nan)
        df, errors = np.full(shape[:2], np.nan), self._by_subject(columns)
        for times, fit in self._fits:
            estimate[:, times] = fit.coefficients[columns].reshape(len(columns), len(times), -1)
            if fit.is_testable[columns].any():
                self._place(errors, fit, times, fit.errors(columns))
                pooled[:, times] = fit.pooled_variances(columns).reshape(
                    len(columns), len(times), -1
                )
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
        return Bands(estimate, estimate - margin, estimate + margin, mean)

    def _by_subject(self, columns: list[int]) -> Floats:
        """Make zeros of shape (states, subjects, coefficients, bins)."""
        shape = (self._values.shape[2], self._n_subjects, len(columns), self._values.shape[1])
        check_memory(24.0 * np.prod(shape), "Resampling a term", "Use a longer step.")
        return np.zeros(shape)

    @staticmethod
    def _place(target: Floats, fit: LeastSquares, times: Ints, parts: Floats) -> None:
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
