"""Leaving out the nights that a smoother would mostly predict."""

from collections.abc import Iterator
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from .._core.columns import is_night, open_column
from .._core.observed import cell_edges, observed_shares, squeeze_factor
from .._core.unwrap import Curves, unwrap_any
from .._nights import Recording
from .._nights.onset import span_from_onset
from .._nights.span import check_nights, scored_span
from .._utils.arrays import count_steps
from .._utils.checks import check_flag, check_number
from .._utils.types import Bools, Floats

# The smoothers need half. The margin is for a duration that is rounded up to whole steps, and
# for artefacts, which a list of nights does not show yet.
_LEAST_OBSERVED = 0.55
# In five-fold cross-validation, the median length of the training nights lies between these
# percentiles. The longer comes first, so that naps are gone before the shorter one is taken.
_PERCENTILES = (60, 40)


class _Coverage(NamedTuple):
    """A night's length, and how much of it has been observed by each of the `times`."""

    length: float
    times: Floats
    observed: Floats

    def share(self, duration: float) -> float:
        """Return the share that was observed of the first `duration`."""
        return float(np.interp(duration, self.times, self.observed)) / duration


_NOTHING = _Coverage(0.0, np.zeros(1), np.zeros(1))


def drop_short_nights(X: Any, *, duration: float | str = "auto", return_mask: bool = False) -> Any:
    """Leave out naps, and other nights that a smoother would mostly predict.

    A night is kept if at least 55% of `duration` was observed in it. The smoothers need half, so
    they accept the nights that are kept, as does ``NightStretcher``.

    Parameters
    ----------
    X : FDataGrid of shape (n_nights, n_times, n_states), or list of Recording or Hypnogram
        Curves, or the nights that a pipeline will turn into curves. A scored night in a list is
        judged by its scored epochs from sleep onset on, so a night without sleep is left out.
        Signals without a hypnogram are judged by their length. They are not read, so to allow
        for their artefacts, pass the curves.
    duration : float or "auto", default="auto"
        The smoother's `duration`, in the grid's unit (seconds). "auto" is the median length of
        the nights that are kept. That median differs between the folds of a cross-validation, so
        a night must pass at both the 40th and the 60th percentile of the lengths.
    return_mask : bool, default=False
        Also return which nights were kept.

    Returns
    -------
    nights : FDataGrid or list
        The nights that are kept, in their order. An array or a data frame keeps its type too.
    kept : ndarray of bool, of shape (n_nights,)
        Only with `return_mask`. ``y[kept]`` keeps an outcome or a table in step, and
        ``night_table(X)[~kept]`` lists the nights that were left out.

    Raises
    ------
    ValueError
        If no night is left.

    Examples
    --------
    >>> from skl_sleep import Hypnogram, StageCurves
    >>> nights = [Hypnogram(["N2"] * n_epochs) for n_epochs in (900, 40, 840, 600)]
    >>> X, kept = drop_short_nights(StageCurves().transform(nights), return_mask=True)
    >>> len(X), kept.tolist()
    (3, [True, False, True, True])
    >>> len(drop_short_nights(nights))
    3
    """
    fixed = None if duration == "auto" else check_number("duration", duration, above=0)
    check_flag("return_mask", return_mask)
    given = open_column(X)
    if isinstance(given, Iterator) or is_night(given):
        X = given = list(given) if isinstance(given, Iterator) else [given]
    if isinstance(given, list | tuple) and (not given or any(map(is_night, given))):
        coverages = [_night_coverage(night) for night in check_nights(given)]
    else:
        coverages = _curve_coverages(unwrap_any(X))
    kept = _long_enough(coverages, fixed)
    if not kept.any():
        raise ValueError(
            f"With duration={duration!r}, none of the {len(kept)} nights is observed for "
            f"{_LEAST_OBSERVED:.0%} of the time. The most that was observed of a night is "
            f"{max(night.observed[-1] for night in coverages):g}, in the unit of duration."
        )
    nights = list(compress(X, kept)) if isinstance(X, list | tuple) else X[kept]
    return (nights, kept) if return_mask else nights


def _long_enough(nights: list[_Coverage], duration: float | None) -> Bools:
    """Tell which nights to keep. Without a `duration`, it follows the nights that are left."""
    lengths = np.array([night.length for night in nights])
    kept = lengths > 0
    while kept.any():
        durations = np.percentile(lengths[kept], _PERCENTILES, method="nearest")
        shares = (
            np.array([night.share(one) for night in nights])
            for one in (durations if duration is None else [duration])
        )
        too_short = (kept & (share < _LEAST_OBSERVED - 1e-9) for share in shares)
        if (dropped := next(filter(np.any, too_short), None)) is None:
            break
        kept &= ~dropped
    return kept


def _curve_coverages(curves: Curves) -> list[_Coverage]:
    times = cell_edges(curves) - curves.grid[0]
    coverages = []
    for night, values in enumerate(curves.values):
        # As in the smoothers, a night lasts until its last value, even one that was filled in.
        end = np.flatnonzero(~np.isnan(values).all(axis=1)).max(initial=-1) + 1
        observed = np.cumsum(np.diff(times) * observed_shares(curves, night))
        observed *= squeeze_factor(curves, night)
        coverages.append(_Coverage(times[end], times, np.append(0, observed)))
    return coverages


def _night_coverage(night: Recording) -> _Coverage:
    if (hypnogram := night.hypnogram) is None:
        start, stop = scored_span(night)
        ends = np.array([0, max(0, stop - start)])
        return _Coverage(ends[1], ends, ends)
    if (span := span_from_onset(night)) is None:
        return _NOTHING
    (start, stop, _), epoch = span, hypnogram.epoch
    times = epoch * np.arange(count_steps(stop - start, epoch) + 1)
    scored = ~np.isnan(hypnogram.codes_at(start + times[:-1] + epoch / 2))
    return _Coverage(times[-1], times, epoch * np.append(0, np.cumsum(scored)))
