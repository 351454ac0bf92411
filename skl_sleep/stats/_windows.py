"""Tests of a coefficient curve in windows of several widths at once.

Resampling flips the sign of each subject's part in the curve, so a block of resamples is one matrix
product and nothing is fitted again.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._utils.arrays import find_runs
from .._utils.types import Floats, Ints
from ._permutation import sign_flips
from ._results import permutation_p

Stretch: TypeAlias = tuple[float, float, str]  # start, stop and direction

_WIDTHS = (1, 2, 4, 8, 16)  # in bins: for a whole night, from 15 minutes to 4 hours
# Each width's largest statistic is set against its own quantile over the resamples. The night's
# mean gets a lower quantile, and with it about half of the error rate, since most real effects
# change the amount of a state. The windows' departures from that mean get the least.
_MEAN_QUANTILE, _WINDOW_QUANTILE, _TIMING_QUANTILE = 0.8, 0.95, 0.975
_DIRECTIONS = {1: "higher", -1: "lower", 2: "differs"}


class Windows:
    """Every run of bins that has one of the widths, with the bins' `weights` in its mean.

    The windows are sorted by width, and `firsts` has the position of each width's first one.
    """

    def __init__(self, weights: Floats) -> None:
        used, bins = np.flatnonzero(weights), np.arange(len(weights))
        spans = [(a, a + width) for width in _WIDTHS for a in used if a + width - 1 in used]
        spans = [span for span in spans if span != (used[0], used[-1] + 1)]
        self.starts, self.stops = np.array(spans, dtype=np.intp).reshape(-1, 2).T
        self.firsts = np.unique(self.stops - self.starts, return_index=True)[1]
        inside = ((bins >= self.starts[:, None]) & (bins < self.stops[:, None])) * weights
        self.shares = weights / weights.sum()
        # A window's mean is multiplied by the root of its weight, so that late windows, which few
        # nights reach, vary no more by chance than the others.
        roots = np.sqrt(inside.sum(axis=1, keepdims=True))
        self.means = inside / roots
        self.departures = self.means - roots * self.shares  # from the night's mean


@dataclass(frozen=True)
class WindowResults:
    """Each window's strength, its direction, and its p-value among all of the windows."""

    windows: Windows
    strengths: Floats
    directions: Ints
    p: Floats

    def stretches(self, level: float, edges: Floats) -> list[Stretch]:
        """List the stretches of time whose windows have a p-value of at most `level`.

        The strongest window is taken first, and then the strongest that overlaps none of those
        taken, so that a wide window is not named for the sake of a narrow effect within it.
        """
        taken = np.zeros(len(edges) - 1, dtype=np.intp)
        order = np.argsort(-self.strengths, kind="stable")
        for window in order[self.p[order] <= level]:
            bins = taken[self.windows.starts[window] : self.windows.stops[window]]
            if not bins.any():
                bins[:] = self.directions[window]
        return sorted(
            (start, stop, direction)
            for code, direction in _DIRECTIONS.items()
            for start, stop in edges[find_runs(taken == code)].tolist()
        )


def scan_windows(
    estimate: Floats,
    errors: Floats,
    if_zero: Floats,
    if_level: Floats,
    windows: Windows,
    n_resamples: int,
    seed: int,
) -> dict[str, Any]:
    """Test that a term's coefficient curves are zero, and that they are level.

    `estimate` has the shape (coefficients, bins). The next three arrays, of shape (subjects,
    coefficients, bins), are each subject's part in it: about the estimate, if the curves are zero,
    and if they are level. Their last row is no subject, but the error of the random intercept's
    correlation, which is drawn from a normal distribution.

    Returns the ``statistic`` and ``p`` of any difference, ``p_timing``, and each window's results
    as ``windows``.
    """
    n_windows, firsts = len(windows.starts), windows.firsts
    with_mean, all_firsts = np.vstack([windows.means, windows.shares]), np.append(firsts, n_windows)
    scans = [_Scan(estimate, if_zero, with_mean, all_firsts)]
    is_level = np.abs(estimate @ windows.departures.T).sum() <= 1e-9 * np.sum(
        np.abs(estimate @ windows.means.T)
    )
    if not is_level:
        scans.append(_Scan(estimate, if_level, windows.departures, firsts))
    generator = np.random.default_rng(seed + 1)
    for signs in sign_flips(len(errors), n_resamples, seed):
        signs[:, -1] = generator.standard_normal(len(signs))
        for scan in scans:
            scan.resample(signs.astype(np.float32))

    # Each array below has the observed statistic first, and then that of each resample.
    largest = scans[0].largest()
    of_mean, allowance = largest[:, -1], np.quantile(largest[:, -1], _MEAN_QUANTILE)
    penalties = np.quantile(largest[:, :-1], _WINDOW_QUANTILE, axis=0) - allowance
    of_windows = np.max(largest[:, :-1] - penalties, axis=1, initial=-np.inf)
    overall, p_timing = np.maximum(of_mean, of_windows), 1.0 if n_windows else np.nan
    if not is_level:
        largest = scans[1].largest()
        of_timing = np.max(largest - np.quantile(largest, _TIMING_QUANTILE, axis=0), axis=1)
        overall, p_timing = np.maximum(overall, of_timing + allowance), _p_value(of_timing)

    squares = scans[0].squares[:n_windows]
    penalised = squares - np.repeat(penalties, np.diff(firsts, append=n_windows))
    n_lower = np.searchsorted(np.sort(of_windows), penalised - 1e-5 * np.abs(penalised))
    directions = np.where(len(estimate) > 1, 2, np.sign(windows.means @ estimate[0])).astype(int)
    # A large effect inflates `if_zero`, and then every window that touches it has the same z. So
    # windows are ranked by their z with `errors` or, in curves without noise, by their size.
    strengths = np.sum((estimate @ windows.means.T) ** 2, axis=0)
    if errors.any():
        strengths = _Scan(estimate, errors, with_mean, all_firsts).squares[:n_windows]
    results = WindowResults(windows, strengths, directions, 1 - n_lower / len(of_windows))
    p_values = {"p": _p_value(overall), "p_timing": p_timing}
    return p_values | {"statistic": float(overall[0]), "windows": results}


class _Scan:
    """The largest squared z among each width's windows, as observed and in resamples.

    All windows of a width share one standard error, the largest. With its own, a window in which
    a stage is rare would get a large z whenever a small group has none of that stage by chance.
    """

    def __init__(self, estimate: Floats, scores: Floats, contrasts: Floats, firsts: Ints) -> None:
        variances = np.sum((scores.reshape(-1, scores.shape[2]) @ contrasts.T) ** 2, axis=0)
        errors = np.sqrt(np.maximum.reduceat(variances, firsts))
        errors = np.repeat(np.where(errors, errors, np.inf), np.diff(firsts, append=len(contrasts)))
        size = np.abs(scores).max() or 1.0  # so that any unit fits into single precision
        self._contrasts = (contrasts * size / errors[:, None]).astype(np.float32)
        self._scores = np.ascontiguousarray(scores.transpose(1, 2, 0) / size, dtype=np.float32)
        self.squares = np.sum((estimate @ contrasts.T / errors) ** 2, axis=0)
        self._widths = list(map(slice, firsts, [*firsts[1:], None]))
        self._largest = [np.maximum.reduceat(self.squares, firsts)[:, None]]

    def resample(self, signs: Floats) -> None:
        """Add a resample for each row of `signs`, which has a column per subject."""
        squares = np.sum((self._contrasts @ (self._scores @ signs.T)) ** 2, axis=0)
        self._largest.append(np.array([squares[width].max(axis=0) for width in self._widths]))

    def largest(self) -> Floats:
        """Return an array of shape (1 + resamples, widths), whose first row was observed."""
        return np.hstack(self._largest).T


def _p_value(statistics: Floats) -> float:
    """Compare the first statistic with the others, which have the rounding of single precision."""
    return permutation_p(statistics[0] - 1e-5 * (1 + abs(statistics[0])), statistics[1:])
