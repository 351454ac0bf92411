"""Using warps that were found: on other curves, backwards, and to look up a night's own time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from skfda import FDataGrid

from .._core.observed import cell_edges, night_length
from .._core.record import TIME_NAMES, NightFacts
from .._core.unwrap import Curves, CurvesLike, check_time_unit, unwrap, without_scoring
from .._labels.per_night import name_index
from .._utils.arrays import interpolate, rebin
from .._utils.types import Floats, Spans
from ..exceptions import InputError
from ..metrics._distortion import unit_warps
from ._base import as_warping
from ._pairing import INVERSE, are_of_cycles, check_steps, matching_warps, time_shift
from ._warps import invert


def apply_warping(X: CurvesLike, warping: CurvesLike) -> Any:
    """Align curves by the warps that were found for other curves of the same nights.

    For example, align band powers by the warps of stage curves. The two may differ in their step,
    their length and their time 0. Nights are matched by name or, without names, by position.

    Parameters
    ----------
    X : FDataGrid or array-like of shape (n_curves, n_points)
        Curves or features, which may hold NaN. A plain array spans the warps' interval.
    warping : FDataGrid or array-like of shape (n_curves, n_points)
        Warps ``h(t)``, from a registration's ``warping_`` or ``compute_warping``. The result of
        :func:`invert_warping` takes aligned curves back to each night's own time.

    Returns
    -------
    aligned : FDataGrid or ndarray
        ``X(h(t))`` on the grid of `warping`, and NaN where `X` or the warp has no value. Curves
        that are finer than that grid are averaged over each of its steps. The coordinates
        ``stage`` and ``spindle`` of features are left out.

    Examples
    --------
    >>> apply_warping([[0, 4, 8]], [[0, 0.25, 1]])
    array([[0., 2., 8.]])
    """
    curves = without_scoring(unwrap(X, allow_nan=True, allow_scoring=True, keep_float32=True))
    warps = _read_warps(warping)
    if not curves.is_grid:
        curves = replace(curves, grid=np.linspace(warps.grid[0], warps.grid[-1], len(curves.grid)))
    elif not warps.is_grid:
        start, span = curves.grid[0], np.ptp(curves.grid)
        warps = warps.like(start + span * warps.values, grid=start + span * warps.grid)
    check_time_unit(curves, warps)
    check_steps(curves, warps)
    return warp_curves(curves, matching_warps(curves, warps)).wrap()


def invert_warping(warping: CurvesLike) -> Any:
    """Invert warps, to go from a night's own time to the aligned time.

    An event at time ``u`` of a night lies at ``inverse(u)`` in its aligned curve, and
    ``apply_warping(aligned, inverse)`` is the night again.

    Parameters
    ----------
    warping : FDataGrid or array-like of shape (n_curves, n_points)
        Warps ``h(t)``, such as an estimator's ``warping_``. Each increases strictly and keeps
        the ends of its grid, which for a plain array runs from 0 to 1. Only the warps of
        `CycleRegistration` need not keep the ends.

    Returns
    -------
    inverse : FDataGrid or ndarray of shape (n_curves, n_points)
        On the same grid. Warps are read as linear between the grid points. The inverse of cycle
        time runs to the end of the longest night, and is NaN outside each night's periods.

    Examples
    --------
    >>> invert_warping([[0, 0.25, 1]]).round(3)
    array([[0.   , 0.667, 1.   ]])
    """
    warps = _read_warps(warping)
    if are_of_cycles(warps):
        if warps.states == INVERSE:
            raise InputError("These warps are already the inverse of cycle time: use warping_.")
        return invert_cycle_warps(warps).to_grid()
    inverse = as_warping(warps, invert(unit_warps(warps))).values
    return warps.like(inverse, states=("warp",) if warps.states == INVERSE else INVERSE).wrap()


def recording_times(warping: CurvesLike | Sequence[FDataGrid], times: ArrayLike) -> pd.DataFrame:
    """Look up when given moments of aligned time occurred in each night's recording.

    Parameters
    ----------
    warping : FDataGrid, or list of them
        Warps ``h(t)``, such as an estimator's ``warping_``. If time was warped more than once, a
        list with the warps of each step, in the order of the pipeline.
    times : float or array-like of shape (n_times,)
        Moments of aligned time, such as the start and the end of a stretch in which groups differ.

    Returns
    -------
    table : DataFrame of shape (n_nights, n_times)
        Seconds from the recording's start, or from time 0 for curves that do not know where their
        recording starts. NaN outside the aligned interval, and in a period that a night lacks.

    Examples
    --------
    >>> from skl_sleep import CycleRegistration, Hypnogram, StageCurves
    >>> nights = [Hypnogram(["W"] * 10 + ["N2"] * n + ["REM"] * 20) for n in (120, 150, 200)]
    >>> cycles = CycleRegistration().fit(StageCurves().transform(nights))
    >>> recording_times(cycles.warping_, [0, 4500])
    time     0.0     4500.0
    night
    night-1   300.0  3900.0
    night-2   300.0  4800.0
    night-3   300.0  6300.0
    """
    is_chain = isinstance(warping, list | tuple) and warping and isinstance(warping[0], FDataGrid)
    given: Any = warping if is_chain else [warping]
    chain = [_read_warps(one) for one in given]
    first, *later = chain
    steps = chain[-1].record.warping
    for count, warps in enumerate(chain, 1):
        is_in_order = not steps or (
            len(steps) == len(chain) and warps.record.warping == steps[:count]
        )
        if warps.states == INVERSE or not is_in_order:
            raise InputError(
                f"Time was warped by {', '.join(steps)}, so warping must hold the warps of each "
                "of these steps, in this order, and none of them inverted.",
                argument="warping",
            )
    asked = np.atleast_1d(np.asarray(times, dtype=np.float64))
    if asked.ndim != 1:
        raise InputError(
            f"times must be a flat list, got the shape {asked.shape}.", argument="times"
        )
    found = np.tile(asked, (len(first), 1))
    for warps in [*(matching_warps(first, one) for one in reversed(later)), first]:
        for row, warp in zip(found, warps.values[:, :, 0], strict=True):
            row[:] = _map_times(row, *_knots(warp, cell_edges(warps)))
    offsets = np.nan_to_num([facts.offset for facts in first.facts])
    return pd.DataFrame(found + offsets[:, None], name_index(first), pd.Index(asked, name="time"))


def warp_curves(curves: Curves, warps: Curves) -> Curves:
    """Compute ``X(h(t))`` with its record, for curves and warps of the same nights in one order."""
    # Curves are averaged over each new step, except where that would differ from what the
    # registration's own ``transform`` gives: all but CycleRegistration read single points.
    by_means = are_of_cycles(warps) or curves.step < 0.99 * warps.step
    is_back = warps.states == INVERSE
    own_edges, edges = cell_edges(curves), cell_edges(warps)
    shape = len(curves), len(warps.grid), len(curves.states)
    values, nights = np.full(shape, np.nan, curves.values.dtype), []
    for night, (own, warp) in enumerate(zip(curves.values, warps.values[:, :, 0], strict=True)):
        shift = time_shift(curves, warps, night)
        aligned_times, own_times = _knots(warp, edges)
        own_times = own_times + (0.0 if curves.record.warping else shift)
        if len(own_times) and by_means:
            values[night, ~np.isnan(warp)] = rebin(own, own_edges, own_times, min_share=0.5)
        elif len(own_times):
            values[night] = _read_at(own, curves, own_times[:-1])
        facts = replace(curves.facts[night], length=night_length(curves, night))
        moved = _moved_times(facts, own_edges, own_times, aligned_times)
        clusters = () if is_back else warps.facts[night].clusters or facts.clusters
        nights.append(replace(facts.starting_at(shift), spindles=None, clusters=clusters, **moved))
    steps = warps.record.warping or (*curves.record.warping, "apply_warping")
    noted = curves.noting(
        nights=tuple(nights),
        origin=warps.origin or curves.origin,
        warping=steps[:-1] if is_back else steps,
        periods=warps.record.periods if warps.record.warping else curves.record.periods,
    )
    return noted.like(values, grid=warps.grid, time_name=warps.time_name or curves.time_name)


def invert_cycle_warps(warps: Curves) -> Curves:
    """Give the cycle time at each step of the nights' own time."""
    knots = [_knots(warp, cell_edges(warps)) for warp in warps.values[:, :, 0]]
    end = max(own_times.max(initial=2 * warps.step) for _, own_times in knots)
    grid = warps.step * np.arange(np.ceil(end / warps.step - 1e-6))
    inverse = np.array([_map_times(grid, own, aligned) for aligned, own in knots])
    ends = np.array([own_times.max(initial=0) for _, own_times in knots])
    inverse[grid + warps.step / 2 > ends[:, None]] = np.nan
    time_name = TIME_NAMES[warps.origin] if warps.origin else "time (s)"
    own_time = warps.noting(periods=())
    return own_time.like(inverse[:, :, None], grid=grid, states=INVERSE, time_name=time_name)


def _read_warps(warping: CurvesLike) -> Curves:
    """Unwrap warps, and refuse curves that are none."""
    warps = unwrap(warping, allow_nan=True)
    if not (are_of_cycles(warps) and warps.states in (("warp",), INVERSE)):
        unit_warps(warps)  # only for its checks
    return warps


def _knots(warp: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """Return the times at which a warp has values, and those values.

    Both are continued to the end of the last step, at the last slope.
    """
    points = np.flatnonzero(~np.isnan(warp))
    if len(points) < 2:
        return np.empty(0), np.empty(0)
    times = warp[points]
    return edges[np.append(points, points[-1] + 1)], np.append(times, 2 * times[-1] - times[-2])


def _map_times(times: Floats, knots: Floats, values: Floats) -> Floats:
    """Send times through the straight lines between the knots, and give NaN outside them."""
    if not len(knots):
        return np.full(len(times), np.nan)
    is_inside = (times > knots[0] - 1e-6) & (times < knots[-1] + 1e-6)
    return np.where(is_inside, np.interp(times, knots, values), np.nan)


def _read_at(values: Floats, curves: Curves, times: Floats) -> Floats:
    """Interpolate one night's `values`, and give NaN outside the curves' grid."""
    is_inside = (times > curves.grid[0] - curves.step / 2) & (times < curves.grid[-1] + curves.step)
    return np.where(is_inside[:, None], interpolate(values, curves.grid, times), np.nan)


def _moved_times(facts: NightFacts, edges: Floats, own: Floats, aligned: Floats) -> dict[str, Any]:
    """Move a night's awakening and its observed stretches from its `own` to the `aligned` times."""
    if not len(own):
        return {"awakening": np.nan, "observed": None, "observed_after_warping": None}
    spans: Spans | None = facts.observed_after_warping or facts.observed
    if spans:
        ends = np.interp(np.clip(spans, edges[0], edges[-1]), own, aligned).tolist()
        spans = tuple((start, stop) for start, stop in ends if stop > start)
    awakening = float(np.interp(facts.awakening, own, aligned))
    return {"awakening": awakening, "observed": spans, "observed_after_warping": None}
