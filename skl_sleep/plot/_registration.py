"""Curves before and after alignment."""

from copy import copy
from typing import Any

import numpy as np

from .._core.unwrap import CurvesLike, unwrap, unwrap_any, without_scoring
from ._inputs import States, fitted_step, input_of, read_curves, read_observed
from ._panels import (
    STRIP,
    Panels,
    Where,
    add_counts,
    as_result,
    count_observed,
    make_panels,
    share_heights,
)
from ._style import (
    NEUTRAL,
    draw_bundle,
    draw_with_mean,
    quantities,
    set_quantity,
    set_title,
    state_colour,
    time_axis,
    time_unit,
)


def registration(model: Any, X: CurvesLike, *, states: States = None, ax: Where = None) -> Panels:
    """Draw curves before and after alignment, each with their mean, and the warps between.

    The curves and their means show observed time only, and not what a smoother filled in.

    Parameters
    ----------
    model : estimator
        A fitted registration or ``TwoStepDTWClustering``; of a pipeline, the last such step.
    X : FDataGrid of shape (n_nights, n_times, n_states)
        What `model` takes as its input: curves, or for a pipeline perhaps recordings. A
        clusterer keeps the warps of its training nights only, so it needs those.
    states : str, int or sequence of them, optional
        The states to draw, a row each; by default all.
    ax : Axes or array of Axes, optional
        One subplot to divide, or as many Axes as are returned. By default a new figure.

    Returns
    -------
    axes : ndarray of Axes, of shape (2 * n_states + 1,)
        Before and after for each state, then the warps, as ``h(t) - t``: above zero, the night
        is behind the template.

    Examples
    --------
    >>> from skl_sleep.datasets import make_warped_curves
    >>> from skl_sleep.registration import SMTWRegistration
    >>> X, _ = make_warped_curves(kind="known_warps", random_state=0)
    >>> [ax.get_title() for ax in registration(SMTWRegistration().fit(X), X)]
    ['Before alignment', 'After alignment', 'Warps']
    """
    step = fitted_step(model, "registration or clusterer", "warping_")
    X = input_of(step, model, X)
    if getattr(step, "output", None) == "warps":
        step = copy(step).set_params(output="curves")
    own_time = without_scoring(unwrap_any(X)).wrap()
    before, after = read_observed(own_time, states), read_observed(step.transform(X), states)
    warps = read_curves(_warping(step, X))
    n_rows = len(before.states)
    cells = [*np.ndindex(n_rows, 2), np.s_[:, 2]]
    size = (3.1, 1.2 + 1.1 / n_rows)
    *panels, last = make_panels(ax, (n_rows, 3), cells=cells, size=size, spare=(0, STRIP))

    for row, (state, quantity) in enumerate(zip(before.states, quantities(before), strict=True)):
        pair = panels[2 * row : 2 * row + 2]
        for panel, curves in zip(pair, (before, after), strict=True):
            times = time_axis(panel, curves, labelled=row == n_rows - 1)
            values = curves.values[:, :, row]
            draw_with_mean(panel, times, values, state_colour(state))
            if row == n_rows - 1:
                add_counts(panel, times, [count_observed(values)])
        share_heights(pair)
        set_quantity(pair[0], quantity, 16)
    set_title(panels[0], "Before alignment")
    set_title(panels[1], "After alignment")

    unit = time_unit(warps)[0]
    shifts = (warps.values[:, :, 0] - warps.grid) / unit
    draw_bundle(last, time_axis(last, warps), shifts, NEUTRAL)
    last.axhline(0, color="black", linewidth=0.8)
    reach = float(max(1.05 * np.nanmax(np.abs(shifts)), 0.01 * np.ptp(warps.grid) / unit))
    last.set_ylim(-reach, reach)
    last.set_ylabel("Shift" if unit == 1 else "Shift (h)")
    set_title(last, "Warps")
    return as_result([*panels, last])


def _warping(step: Any, X: CurvesLike) -> CurvesLike:
    if hasattr(step, "compute_warping"):
        return step.compute_warping(X)
    aligned, trained = unwrap(step.transform(X)).values, unwrap(step.aligned_).values
    if aligned.shape != trained.shape or not np.allclose(aligned, trained):
        raise ValueError("To draw a clusterer's warps, X must be the nights it was fitted on.")
    return step.warping_
