"""Classical tests of groups, for many markers at once."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import chdtrc, fdtrc, ndtr, softmax
from scipy.stats import shapiro

from .._utils.types import Bools, Floats, Ints

_LARGEST_RANGE = 40.0  # in standard deviations; beyond it the tail is under 1e-170


@dataclass(frozen=True)
class Moments:
    """Counts, means and variances, each of shape (groups, ...).

    All three are NaN for a sample that cannot be tested, and so is whatever follows from them.
    `too_few` and `constant` say which those are.
    """

    sizes: Floats
    means: Floats
    variances: Floats
    too_few: Bools
    constant: Bools

    @classmethod
    def of(cls, values: Floats, groups: Ints) -> "Moments":
        """Sum up `values`, of shape (subjects, ...), in each group, skipping NaN."""
        samples = [values[groups == group] for group in range(groups.max() + 1)]
        sizes = np.array([np.sum(~np.isnan(sample), axis=0) for sample in samples], dtype=float)
        too_few = sizes.min(axis=0) < 2
        sizes[:, too_few] = np.nan
        means = np.array([np.nansum(sample, axis=0) for sample in samples]) / sizes
        squares = [
            np.nansum((x - mean) ** 2, axis=0) for x, mean in zip(samples, means, strict=True)
        ]
        variances = np.array(squares) / (sizes - 1)
        constant = (variances <= (1e-12 * means) ** 2).all(axis=0)
        sizes, means, variances = np.where(constant, np.nan, [sizes, means, variances])
        return cls(sizes, means, variances, too_few, constant)

    @property
    def df(self) -> Floats:
        """The degrees of freedom within the groups."""
        return np.sum(self.sizes - 1, axis=0)

    @property
    def pooled(self) -> Floats:
        """The variance within the groups."""
        return np.sum((self.sizes - 1) * self.variances, axis=0) / self.df

    def cohens_d(self, first: int, second: int) -> Floats:
        """Return the second group's mean less the first's, in pooled standard deviations."""
        return (self.means[second] - self.means[first]) / np.sqrt(self.pooled)

    def notes(self) -> list[str]:
        """Say, for each marker, why it cannot be tested."""
        reasons = ["too few subjects", "constant within groups"]
        return np.select([self.too_few, self.constant], reasons, "").tolist()


def anova(moments: Moments) -> tuple[Floats, Floats, Floats]:
    """Return the F, the eta squared and the p of a one-way analysis of variance."""
    sizes, means, n_contrasts = moments.sizes, moments.means, len(moments.sizes) - 1
    overall = np.sum(sizes * means, axis=0) / sizes.sum(axis=0)
    between = np.sum(sizes * (means - overall) ** 2, axis=0)
    ratio = between / n_contrasts / moments.pooled
    share = between / (between + moments.df * moments.pooled)
    return ratio, share, fdtrc(n_contrasts, moments.df, ratio)


def bartlett(moments: Moments) -> Floats:
    """Return the p of Bartlett's test that the groups vary equally."""
    dfs, n_contrasts = moments.sizes - 1, len(moments.sizes) - 1
    with np.errstate(divide="ignore"):  # one constant group is infinitely unlike the others
        statistic = -np.sum(dfs * np.log(moments.variances / moments.pooled), axis=0)
    scale = 1 + (np.sum(1 / dfs, axis=0) - 1 / moments.df) / (3 * n_contrasts)
    return chdtrc(n_contrasts, statistic.clip(0) / scale)


def normality(values: Floats, groups: Ints) -> Floats:
    """Return the least of the groups' Shapiro-Wilk p-values, times the number of groups."""
    p = np.full((groups.max() + 1, *values.shape[1:]), np.nan)
    for group, own in enumerate(p):
        sample = np.sort(values[groups == group], axis=0)  # which puts NaN last
        spread = np.fmax.reduce(sample) - sample[0]
        sizes = np.sum(~np.isnan(sample), axis=0) * (spread > 0)
        for size in np.unique(sizes[sizes > 2]):
            alike = sizes == size
            own[alike] = shapiro(sample[:size, alike] / spread[alike], axis=0).pvalue
    return len(p) * np.fmin.reduce(p)


def tukey(moments: Moments, first: int, second: int) -> tuple[Floats, Floats]:
    """Return the studentised range of two groups' means, and its p by Tukey and Kramer."""
    variance = moments.pooled * (1 / moments.sizes[first] + 1 / moments.sizes[second]) / 2
    q = np.abs(moments.means[first] - moments.means[second]) / np.sqrt(variance)
    return q, studentized_range_tail(q, len(moments.sizes), moments.df)


def studentized_range_tail(q: Floats, n_groups: int, df: Floats) -> Floats:
    """Give the chance of a studentised range above `q`.

    scipy integrates anew for each value, at several milliseconds each, and a study has 100,000.
    Here the tail of the plain range is tabulated once, and averaged over the estimate of the scale.
    """
    tail = np.full(q.shape, np.nan)
    for freedom in np.unique(df[~np.isnan(df)]):
        log_scale = np.linspace(-25 / freedom - 9 / freedom**0.5, 6 / freedom**0.5, 200)
        weights = softmax(freedom * (log_scale - np.exp(2 * log_scale) / 2))
        ranges = np.outer(q[df == freedom], np.exp(log_scale)).clip(max=_LARGEST_RANGE)
        tail[df == freedom] = np.exp(_log_range_tail(n_groups)(ranges)) @ weights
    return tail.clip(max=1)


@cache
def _log_range_tail(n: int) -> CubicSpline:
    """Tabulate the log of the chance that `n` standard normal values span more than a width."""
    widths = np.linspace(0, _LARGEST_RANGE, 1601)
    largest = np.arange(-9, 30, 0.1)
    density = n * np.exp(-(largest**2) / 2) / np.sqrt(2 * np.pi) * ndtr(largest) ** (n - 1)
    far_below = ndtr(largest - widths[:, None]) / ndtr(largest)
    any_far_below = -np.expm1((n - 1) * np.log1p(-far_below.clip(max=1 - 1e-16)))
    return CubicSpline(widths, np.log(any_far_below @ density * 0.1))
