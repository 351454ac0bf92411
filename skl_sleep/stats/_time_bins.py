"""The nights' observed time: their means in bins, and their lengths."""

import numpy as np

from .._core.observed import cell_edges, observed_shares
from .._core.unwrap import Curves
from .._utils.checks import check_number
from .._utils.types import Floats
from ..exceptions import InputError

_BINS_PER_NIGHT = 28  # about; it gives 15 minutes if the median night lasts 5 to 10 hours
_MOST_BINS = 200
_HOUR = 3600.0


def observed_time(curves: Curves) -> Floats:
    """Return the time that was observed in each step of the grid: (nights, points)."""
    shares = [observed_shares(curves, night) for night in range(len(curves))]
    return np.array(shares) * np.diff(cell_edges(curves))


def observed_ends(curves: Curves, observed: Floats) -> Floats:
    """Return the time from the grid's start to the end of each night's last observed point."""
    ends = np.max((observed > 0) * (cell_edges(curves)[1:] - curves.grid[0]), axis=1)
    return np.where(ends > 0, ends, np.nan)


def night_lengths(curves: Curves, ends: Floats) -> Floats:
    """Return the nights' lengths, given their observed `ends`.

    Where warping or the end of the grid hides a length, it comes from the record. As in
    `with_like_ends`, all nights end at the final awakening unless all have a lights-on mark.
    """
    lengths = np.array([facts.length for facts in curves.facts])
    bounds = {facts.bounds[1] for facts in curves.facts}
    has_mixed_ends = "lights" in bounds and not bounds.isdisjoint({"recording", "main sleep"})
    if curves.record.warping:  # The final awakening is then known only in warped time.
        return np.where(np.isnan(ends) | has_mixed_ends, np.nan, lengths)
    if has_mixed_ends:
        lengths = np.fmin(lengths, [facts.awakening for facts in curves.facts])
    is_cut = ends > np.ptp(curves.grid)
    return np.where(is_cut, np.fmax(ends, lengths - curves.grid[0]), ends)


def checked_span(curves: Curves, ends: Floats, duration: float | None) -> float:
    """Return the time to analyse: until the last night ends, or for `duration`."""
    if np.isnan(ends).all():
        raise InputError("X has no observed time to test: its nights are all NaN, or predicted.")
    if duration is not None and check_number("duration", duration, above=0) < curves.step:
        raise InputError(
            f"duration is in seconds, and must cover a step of the grid ({curves.step:g}); "
            f"got {duration!r}.",
            argument="duration",
        )
    return min(float(np.nanmax(ends)), duration or np.inf)


def check_step(curves: Curves, step: float) -> float:
    """Return the width of the bands' bins, and refuse one that is evidently in another unit."""
    least, most = curves.step / 30, 100 * np.ptp(cell_edges(curves))
    if not least <= check_number("step", step, above=0) <= most:
        raise InputError(
            f"step is in the grid's unit, usually seconds, and must be from {least:g} to {most:g} "
            f"for this grid; got {step!r}.",
            argument="step",
        )
    return float(step)


def natural_step(curves: Curves, ends: Floats, span: float) -> float:
    """Choose the width of the tests' bins from the median night, so that it suits any time axis.

    The width is an hour times a power of two, in whole steps of the grid. A grid that spans under
    an hour may not be in seconds, and takes its own unit for the hour.
    """
    unit = _HOUR if np.ptp(curves.grid) >= _HOUR else 1.0
    width = max(min(float(np.nanmedian(ends)), span) / _BINS_PER_NIGHT, span / _MOST_BINS)
    width = unit * 2.0 ** round(np.log2(width / unit))
    return max(1, round(width / curves.step)) * curves.step


def bin_nights(curves: Curves, observed: Floats, step: float, span: float) -> tuple[Floats, Floats]:
    """Return the nights' means over their `observed` time in each bin, and the bins' edges.

    The means have the shape (nights, bins, states). Bins hold whole steps of the grid.
    """
    elapsed = curves.grid - curves.grid[0] + 1e-6 * curves.step
    n_points = int(np.searchsorted(elapsed, span))
    starts = np.unique(elapsed[:n_points] // step, return_index=True)[1]
    bounds = np.append(starts, n_points)
    means = np.empty((len(curves), len(starts), len(curves.states)))
    for position, points in enumerate(map(slice, bounds, bounds[1:])):
        weights, values = observed[:, None, points], curves.values[:, points]
        totals = weights.sum(axis=2)
        sums = weights @ np.where(np.isnan(values), 0, values)
        means[:, position] = sums[:, 0] / np.where(totals, totals, np.nan)
    return means, cell_edges(curves)[bounds]
