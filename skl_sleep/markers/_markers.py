"""The markers of one night's probability curves (Bui 2014, table 3), and checks of the curves."""

from itertools import pairwise
from typing import TypeAlias

import numpy as np
from scipy.special import entr
from sklearn.base import BaseEstimator

from .._core.observed import observed_shares
from .._core.unwrap import Curves, CurvesLike, unwrap
from .._utils.arrays import rebin
from .._utils.types import Bools, Floats, Ints

# By (marker, suffix): one number, one per state, or one per pair of states.
Markers: TypeAlias = dict[tuple[str, str], Floats | float]

MINUTE, HOUR = 60.0, 3600.0
_UNOBSERVED = -1
_ROUNDING = 1e-5  # float32 probabilities miss a sum of 1 by less than this


def night_markers(
    curves: Floats,
    *,
    step: float,
    epoch: float,
    start: float | None,
    wake: int | None,
    quarters: bool,
) -> Markers:
    """Compute all markers of `curves`, of shape (times, states), with a point every `step` seconds.

    A row is NaN in all states or in none. `start` is the time of the first point since lights-off,
    or None for no latencies. `wake` is the wake state's position, or None for no markers of waking.
    """
    curves = curves[: np.flatnonzero(~np.isnan(curves[:, 0]))[-1] + 1]
    n_states = curves.shape[1]
    posteriors = _with_rest(curves)
    length = max(step, epoch)
    states = _likeliest(posteriors, length / step)
    before = _state_before(states)

    markers: Markers = {}
    if start is not None:
        occurs = states[:, None] == np.arange(n_states)
        first = np.where(occurs.any(axis=0), occurs.argmax(axis=0), np.nan)
        markers["sl", ""] = (start + first * length) / MINUTE
    if wake is not None:
        period = _sleep_period(states, wake)
        markers["tsp", ""] = period.sum() * length / MINUTE
        awake = period & (states == wake)
        awakenings = awake & (before != wake)

    frames = zip(_frames(len(curves), quarters), _frames(len(states), quarters), strict=True)
    for quarter, (points, epochs) in enumerate(frames):
        seen = np.count_nonzero(states[epochs] != _UNOBSERVED)
        hours = seen * length / HOUR if seen else np.nan
        counts = _transitions(before[epochs], states[epochs], n_states + 1)
        counted = {"sc": counts.sum() - counts.trace()}
        rates = {"rsc": counts[:-1, :-1] / hours}
        if wake is not None:
            counted |= {
                "wfsp": awake[epochs].sum() * length / epoch,
                "fw": awakenings[epochs].sum(),
            }
            rates["rffw"] = counted["fw"] / hours
        frame = _shape(curves[points], step) | _certainty(posteriors[points])
        frame |= {name: count if seen else np.nan for name, count in counted.items()} | rates
        suffix = f"_q{quarter}" if quarter else ""
        markers |= {(name, suffix): value for name, value in frame.items()}
    return markers


def _frames(n: int, quarters: bool) -> list[slice]:
    edges = [-(-n * quarter // 4) for quarter in range(5)] if quarters else []
    return [slice(0, n), *(slice(*ends) for ends in pairwise(edges))]


def _shape(curves: Floats, step: float) -> dict[str, Floats | float]:
    """Measure the level, the roughness and the evenness of curves."""
    slope = np.diff(curves, axis=0) * (MINUTE / step)
    bend = np.diff(slope, axis=0) * (MINUTE / step)
    return {
        "rauc": _mean(curves),
        "rauc1": _mean(np.abs(slope)),
        "rauc2": _mean(np.abs(bend)),
        "rent": _evenness(_observed(curves)),
        "path_length": _mean(np.linalg.norm(slope, axis=1, keepdims=True))[0],
    }


def _certainty(posteriors: Floats) -> dict[str, Floats | float]:
    entropy = entr(posteriors).sum(axis=1) / np.log(2)
    means = _mean(np.column_stack([entropy, posteriors.max(axis=1)]))
    return {"entropy": means[0], "confidence": means[1]}


def _evenness(curves: Floats) -> Floats:
    """Scale each curve to a sum of 1, and give its entropy as a share of a flat curve's."""
    if len(curves) < 2:
        return np.full(curves.shape[1], np.nan)
    totals = curves.sum(axis=0)
    return entr(curves / np.where(totals > 0, totals, 1)).sum(axis=0) / np.log(len(curves))


def _observed(rows: Floats) -> Floats:
    return rows[~np.isnan(rows[:, 0])]


def _mean(rows: Floats) -> Floats:
    rows = _observed(rows)
    return rows.mean(axis=0) if len(rows) else np.full(rows.shape[1], np.nan)


def _with_rest(curves: Floats) -> Floats:
    """Add the states that are not among the curves as one more, so that each row sums to 1."""
    total = curves.sum(axis=1, keepdims=True)
    rest = np.where(total < 1 - _ROUNDING, 1 - total, 0)
    return np.hstack([curves, rest]) / (total + rest)


def _likeliest(posteriors: Floats, points_per_epoch: float) -> Ints:
    """Find the state with the highest mean probability in each epoch."""
    n_epochs = np.ceil(len(posteriors) / points_per_epoch - 1e-6)
    edges = np.arange(len(posteriors) + 1.0), points_per_epoch * np.arange(n_epochs + 1)
    means = rebin(posteriors, *edges)
    return np.where(np.isnan(means[:, 0]), _UNOBSERVED, means.argmax(axis=1))


def _state_before(states: Ints) -> Ints:
    """Give each epoch the last state observed before it, so that a gap hides no change."""
    last = np.maximum.accumulate(np.where(states == _UNOBSERVED, 0, np.arange(len(states))))
    return np.append(_UNOBSERVED, states[last[:-1]])


def _sleep_period(states: Ints, wake: int) -> Bools:
    asleep = (states != wake) & (states != _UNOBSERVED)
    return np.logical_or.accumulate(asleep) & np.logical_or.accumulate(asleep[::-1])[::-1]


def _transitions(before: Ints, after: Ints, n_states: int) -> Ints:
    pairs = (before * n_states + after)[(before != _UNOBSERVED) & (after != _UNOBSERVED)]
    return np.bincount(pairs, minlength=n_states**2).reshape(n_states, n_states)


def unwrap_probabilities(
    X: CurvesLike, estimator: BaseEstimator, epoch: float, *, reset: bool
) -> Curves:
    """Unwrap curves that are not negative, have times in seconds, and have a value each night."""
    curves = unwrap(X, estimator, reset=reset, allow_nan=True, keep_float32=True)
    if curves.is_grid and (span := curves.step * len(curves.grid)) <= epoch:
        raise ValueError(
            f"The grid of X spans {span:g} s, no more than one epoch of {epoch:g} s. Its times "
            "must be in seconds."
        )
    for index, night in enumerate(curves.values):
        if (night < -1e-6).any():
            raise ValueError(
                f"Negative values in data: {curves.night(index)} does not hold probabilities."
            )
        if not observed_shares(curves, index).any():
            raise ValueError(
                f"Nothing was observed in {curves.night(index)}. Leave it out, for example with "
                "skl_sleep.curves.drop_short_nights(X)."
            )
    return curves


def observed_night(curves: Curves, night: int) -> Floats:
    """Return a night in float64, with NaN in all states where one is missing or was filled in."""
    seen = observed_shares(curves, night) > 0
    return np.where(seen[:, None], curves.values[night].clip(0), np.nan).astype(np.float64)


def are_smoothed(curves: Curves) -> Bools:
    """Tell which nights have been through a smoother, which notes their observed time."""
    return np.array([facts.observed is not None for facts in curves.facts])


def wake_position(labels: list[str]) -> int | None:
    """Find the wake state among the coordinates."""
    return next((i for i, label in enumerate(labels) if label.upper() in ("W", "WAKE")), None)
