"""The even grid that smoothers work on, the binning of nights, and how well they cover it."""

import math
from dataclasses import dataclass

import numpy as np

from .._compute.compiling import kernel
from .._core.observed import cell_edges, observed_shares
from .._core.storable import storable
from .._core.unwrap import Curves, is_even
from .._utils.checks import check_memory, check_number
from .._utils.messages import first_few, warn
from .._utils.types import Floats, Ints
from ..exceptions import InputError, InventedTimeWarning

_MAX_POINTS = 1000
_SLACK = 0.01  # of the input's spacing: a point this close before a bin's start belongs to it

_MOST_PREDICTED = 1 / 2  # of the interval
_MOST_CUT = 1 / 2  # of a night's observed time
_MOST_COLUMNS_OF_NO_NIGHT = 3  # scikit-learn's checks pass such arrays, with rows of mostly NaN


@storable
@dataclass(frozen=True)
class Bins:
    """Windows of one length, each named by the time at which it starts."""

    start: float
    step: float
    n_points: int

    @property
    def grid(self) -> Floats:
        """The start of each bin."""
        return self.start + self.step * np.arange(self.n_points)

    @property
    def duration(self) -> float:
        """The length of all the bins."""
        return self.step * self.n_points

    def edges(self, grid: Floats) -> Ints:
        """Find the points of `grid` in each bin: those from ``edges[i]`` to ``edges[i + 1]``."""
        starts = self.start + self.step * np.arange(self.n_points + 1)
        return np.searchsorted(grid, starts - _SLACK * min(self.step, _spacing(grid)))


def choose_bins(curves: Curves, step: float | str, duration: float | str) -> Bins:
    """Resolve a smoother's `step` and `duration` for the training curves."""
    spacing = _spacing(curves.grid)
    span = (
        usual_length(curves) if duration == "auto" else check_number("duration", duration, above=0)
    )
    if duration != "auto" and span > 10 * (longest := _lengths(curves).max()):
        raise ValueError(
            f"duration={duration!r} is far beyond the longest night, of {longest:g}. Give "
            "it in the unit of the grid; a plain array runs from 0 to 1."
        )
    if step == "auto":
        width = spacing * max(1, math.ceil((span / spacing - _SLACK) / _MAX_POINTS))
    else:
        width = check_number("step", step, above=0)
    n_points = math.ceil((span - _SLACK * min(width, spacing)) / width)
    if n_points < 2 or n_points > _MAX_POINTS + 100 * len(curves.grid):
        raise ValueError(
            f"A step of {width:g} over a duration of {span:g} gives {n_points} points, where X "
            f"has {len(curves.grid)}. Give step and duration in the unit of the grid; a plain "
            "array runs from 0 to 1."
        )
    return Bins(float(curves.grid[0]), width, n_points)


def usual_length(curves: Curves) -> float:
    """Return the median length of the nights, or the whole width of a plain array."""
    spacing = _spacing(curves.grid)
    if not curves.is_grid:
        return 1 + spacing
    return max(float(np.quantile(_lengths(curves), 0.5, method="lower")), 2 * spacing)


def check_output_fits(curves: Curves, bins: Bins) -> None:
    """Refuse a cohort whose binned curves would not fit in memory."""
    check_memory(
        8 * len(curves) * bins.n_points * len(curves.states),
        f"Smoothing {len(curves)} nights at {bins.n_points} points",
        "Use a longer step, or fit on a subset and transform in chunks.",
    )


def bin_nights(curves: Curves, bins: Bins, nights: slice) -> Floats:
    """Average the observed values in each bin, as (coordinates, nights, bins); NaN if none."""
    values = curves.values[nights]
    values.flags.writeable = False  # of this view only: one compiled version serves all input
    binned = np.empty((values.shape[2], len(values), bins.n_points))
    _fill_bin_means(values, bins.edges(curves.grid), np.empty((2, len(binned))), binned)
    for state, night in np.argwhere(np.isnan(binned).all(axis=2)):
        raise InputError(
            f"X has no value of {curves.state_labels[state]!r} in "
            f"{curves.night(nights.start + night)} from {bins.start:g} to {bins.grid[-1]:g}, so "
            "there is nothing to smooth.",
            advice="Leave that night out, or set a longer duration.",
            argument="duration",
        )
    return binned


def _spacing(grid: Floats) -> float:
    gaps = np.diff(grid)
    return float((grid[-1] - grid[0]) / len(gaps) if is_even(grid) else gaps.min())


def _lengths(curves: Curves) -> Floats:
    ends = np.array([_end(night, curves.grid) for night in curves.values])
    return ends + (_spacing(curves.grid) - curves.grid[0])


def _end(night: Floats, grid: Floats) -> float:
    """Find the time of a night's last observed point."""
    missing = np.isnan(night.ravel()[::-1])
    return float(grid[-1 - missing.argmin() // night.shape[1]])


@kernel()
def _fill_bin_means(values: Floats, edges: Ints, room: Floats, out: Floats) -> None:
    n_states = values.shape[2]
    sums, counts = room[0], room[1]
    for night in range(len(values)):
        for index in range(len(edges) - 1):
            for state in range(n_states):
                sums[state] = counts[state] = 0.0
            for point in range(edges[index], edges[index + 1]):
                row = values[night, point]
                for state in range(n_states):
                    seen = row[state] == row[state]
                    sums[state] += row[state] if seen else 0.0
                    counts[state] += 1.0 if seen else 0.0
            for state in range(n_states):
                out[state, night, index] = sums[state] / counts[state]


def refuse_predicted_nights(curves: Curves, bins: Bins, *, is_automatic: bool = False) -> None:
    """Refuse the nights that were not observed over most of the interval.

    `is_automatic` says that the interval is the median length of these same nights.
    """
    if not curves.is_grid and len(curves.grid) <= _MOST_COLUMNS_OF_NO_NIGHT:
        return
    inside, _ = _observed_time(curves, bins)
    if listed := _worst_first(curves, 1 - inside / bins.duration, _MOST_PREDICTED):
        arguments = "X" if is_automatic else f"X, duration={bins.duration:g}"
        raise InputError(
            f"Over half of the smoothed curve would be predicted, not observed, in {listed}.",
            advice=f"Leave such nights out with skl_sleep.curves.drop_short_nights({arguments}), "
            f"or fit with a duration under {bins.duration:g}.",
            argument="duration",
        )


def warn_of_cut_time(curves: Curves, bins: Bins) -> None:
    """Name the nights that were mostly observed outside an interval that was chosen for them."""
    inside, total = _observed_time(curves, bins)
    cut = 1 - np.divide(inside, total, out=np.ones_like(total), where=total > 0)
    if listed := _worst_first(curves, cut, _MOST_CUT):
        warn(
            f"The smoothed curves last {bins.duration:g}, the median length of the training "
            f"nights, which cuts away most of {listed}.",
            InventedTimeWarning,
            advice="Set duration, or smooth naps and whole nights separately.",
            argument="duration",
        )


def _observed_time(curves: Curves, bins: Bins) -> tuple[Floats, Floats]:
    """Return each night's observed time within the bins, and in all."""
    edges = cell_edges(curves)
    widths = np.diff([edges.clip(bins.start, bins.start + bins.duration), edges])
    times = np.array([widths @ observed_shares(curves, night) for night in range(len(curves))])
    return times[:, 0], times[:, 1]


def _worst_first(curves: Curves, shares: Floats, limit: float) -> str:
    order = np.argsort(-shares, kind="stable")
    over = order[shares[order] > limit + 1e-6]
    return first_few([f"{curves.night(night)} ({shares[night]:.0%})" for night in over])
