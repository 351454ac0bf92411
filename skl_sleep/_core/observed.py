"""Which time of a night was observed, also after its holes have been filled in."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._stages import SCORING_COORDINATES
from .._utils.arrays import find_runs, rebin
from .._utils.types import Bools, Floats, Ints, Spans
from .unwrap import Curves


def observed_shares(curves: Curves, night: int, *, before_warping: bool = False) -> Floats:
    """Return the share that was observed of the time from each grid point to the next."""
    return _has_values(curves, night) * _recorded_shares(curves, night, before_warping)


def observed_values(curves: Curves) -> Floats:
    """Return the values, with NaN at the points that a smoother filled in.

    The result may be the curves' own array, so it must not be written to.
    """
    filled = np.array([_recorded_shares(curves, night) == 0 for night in range(len(curves))])
    return np.where(filled[:, :, None], np.nan, curves.values) if filled.any() else curves.values


def observed_means(curves: Curves, edges: Floats) -> Floats:
    """Average each night over its observed time between each pair of `edges`.

    The result has the shape (nights, bins, states), and is NaN where nothing was observed.
    """
    own_edges = cell_edges(curves)
    return np.array(
        [
            rebin(values, own_edges, edges, within=_recorded_spans(curves, night))
            for night, values in enumerate(curves.values)
        ]
    )


def with_like_ends(curves: Curves) -> Curves:
    """End all nights at the final awakening, if some end there for lack of a lights-on mark.

    Otherwise the nights with that mark would seem to hold more wake than the others.
    """
    awakenings = np.array([facts.awakening for facts in curves.facts])
    is_late = curves.grid >= awakenings[:, None] - 1e-6
    has_unmarked = any(facts.bounds[1] in ("recording", "main sleep") for facts in curves.facts)
    if not (has_unmarked and is_late.any()):
        return curves
    return curves.like(np.where(is_late[:, :, None], np.nan, curves.values))


def note_observed(curves: Curves) -> Curves:
    """Record where each night has values, before a step fills in the rest."""
    if not curves.is_grid:
        return curves
    edges, nights = cell_edges(curves), []
    for night, facts in enumerate(curves.facts):
        if facts.observed is None:
            spans = _as_spans(edges[find_runs(_has_values(curves, night))])
            facts = replace(facts, observed=spans, length=night_length(curves, night))
        nights.append(facts)
    return curves.noting(nights=tuple(nights))


def note_warps(curves: Curves, warps: Floats, step: str) -> Curves:
    """Record that `step` has aligned the curves. `warps` are on the unit interval."""
    edges, nights = cell_edges(curves), []
    for facts, warp in zip(curves.facts, warps, strict=True):
        own_times = np.append(edges[0] + warp * np.ptp(curves.grid), edges[-1])
        facts = replace(facts, awakening=float(np.interp(facts.awakening, own_times, edges)))
        if spans := facts.observed_after_warping or facts.observed:
            moved = _as_spans(np.interp(spans, own_times, edges))
            facts = replace(facts, observed_after_warping=moved)
        nights.append(facts)
    return curves.noting(nights=tuple(nights), warping=(*curves.record.warping, step))


def note_clusters(curves: Curves, labels: Ints) -> Curves:
    """Record the cluster to which each night was aligned, so that no test compares those."""
    nights = tuple(
        replace(facts, clusters=(*facts.clusters, int(label)))
        for facts, label in zip(curves.facts, labels, strict=True)
    )
    return curves.noting(nights=nights)


def note_warps_of_states(states: Sequence[Curves]) -> Curves:
    """Return the first of some states that were aligned one by one, with a record for them all.

    A night has one record, so it keeps the aligned time that was observed in every state.
    """
    nights = []
    for own in zip(*(state.facts for state in states), strict=True):
        facts, all_spans = own[0], [one.observed_after_warping for one in own]
        if all(all_spans):
            ends = [np.ravel(spans or ()) for spans in all_spans]
            cuts = np.unique(np.concatenate(ends))
            inside = [np.searchsorted(one, cuts[:-1], side="right") % 2 for one in ends]
            shared = _as_spans(cuts[find_runs(np.all(inside, axis=0))])
            facts = replace(facts, observed_after_warping=shared)
        nights.append(replace(facts, clusters=sum((one.clusters for one in own), ())))
    return states[0].noting(nights=tuple(nights))


def note_stretch(curves: Curves, factors: Floats, start: float, step: str) -> Curves:
    """Record that `step` has multiplied each night's time by its factor, to begin at `start`.

    The observed stretches move with the time, and the length stays the night's own.
    """

    def moved(spans: Spans | None, factor: float) -> Spans | None:
        return spans and _as_spans(start + factor * (np.array(spans) - curves.grid[0]))

    nights = tuple(
        replace(
            facts,
            length=night_length(curves, night),
            awakening=float(start + factor * (facts.awakening - curves.grid[0])),
            observed=moved(facts.observed, factor),
            observed_after_warping=moved(facts.observed_after_warping, factor),
        )
        for night, (facts, factor) in enumerate(zip(curves.facts, factors, strict=True))
    )
    return curves.noting(nights=nights, warping=(*curves.record.warping, step), periods=())


def night_length(curves: Curves, night: int) -> float:
    """Return the seconds from time 0 to a night's end or, if that is unknown, to its last value."""
    if not np.isnan(length := curves.facts[night].length):
        return length
    last = np.flatnonzero(_has_values(curves, night)).max(initial=-1)
    return float(cell_edges(curves)[last + 1])


def squeeze_factor(curves: Curves, night: int) -> float:
    """Return how many times longer a night is than its curve in cycle time, and at least 1.

    A whole night without REM fills only the first period, but is no nap. Other curves give 1.
    """
    if not curves.record.periods or not (shares := observed_shares(curves, night)).any():
        return 1.0
    covered = cell_edges(curves)[np.flatnonzero(shares)[-1] + 1]
    return max(1.0, night_length(curves, night) / covered)


def cell_edges(curves: Curves) -> Floats:
    """Return the grid points and the end of the last one's step: a point starts its window."""
    return np.append(curves.grid, curves.grid[-1] + (curves.step or 1.0))


def _recorded_spans(curves: Curves, night: int, before_warping: bool = False) -> Spans | None:
    """Return the stretches that the record calls observed, or None if nothing was filled in."""
    facts = curves.facts[night]
    if facts.observed_after_warping is None or before_warping:
        return facts.observed
    return facts.observed_after_warping


def _recorded_shares(curves: Curves, night: int, before_warping: bool = False) -> Floats:
    """Return the share of each grid step that was not filled in, whatever its values are."""
    if not (spans := _recorded_spans(curves, night, before_warping)):
        return np.full(len(curves.grid), float(spans is None))
    ends, edges = np.ravel(spans), cell_edges(curves)
    seconds_so_far = np.cumsum([0, *np.diff(ends) * (np.arange(len(ends) - 1) % 2 == 0)])
    return (np.diff(np.interp(edges, ends, seconds_so_far)) / np.diff(edges)).round(9)


def _has_values(curves: Curves, night: int) -> Bools:
    """Tell at which points a night has all its coordinates, apart from the scoring."""
    counted = [state not in SCORING_COORDINATES for state in curves.states]
    values = curves.values[night] if all(counted) else curves.values[night][:, counted]
    return ~np.isnan(np.einsum("ij->i", values))


def _as_spans(rows: Floats) -> Spans:
    return tuple((start, stop) for start, stop in rows.tolist())
