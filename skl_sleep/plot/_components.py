"""Functional principal components, at one level or two."""

from typing import Any

import numpy as np
from skfda import FDataGrid

from .._checks import check_integer
from .._typing import Floats
from ._inputs import States, fitted_step, pick_curves
from ._panels import Panels, Where, as_result, make_panels, share_heights
from ._style import AS_TYPED, add_legend, group_style, set_title, time_axis


def components(
    model: Any, *, n_components: int = 3, states: States = None, ax: Where = None
) -> Panels:
    """Draw the leading components, between subjects and within them, in a row per state.

    Each is scaled to the change in the curve that one standard deviation of its score makes, so
    that heights have the curves' unit and compare across the levels. The legend gives each
    component's share of the variance of all that the model kept at its level.

    Parameters
    ----------
    model : estimator
        A fitted ``MultilevelFPCA``, or a pipeline that holds one.
    n_components : int, default=3
        The most components to draw per level.
    states : str, int or sequence of them, optional
        The states to draw; by default all.
    ax : Axes or array of Axes, optional
        One subplot to divide, or as many Axes as are returned. By default a new figure.

    Returns
    -------
    axes : ndarray of Axes, of shape (2 * n_states,)
        Between and within for each state.

    Examples
    --------
    >>> from skl_sleep.datasets import make_multilevel_curves
    >>> from skl_sleep.multilevel import MultilevelFPCA
    >>> model = MultilevelFPCA().fit(make_multilevel_curves(random_state=0))
    >>> [ax.get_title() for ax in components(model)]
    ['Between subjects', 'Within subjects']
    """
    step = fitted_step(model, ["between_components_"], "MultilevelFPCA")
    n_components = check_integer("n_components", n_components)
    mean = pick_curves(step.mean_, states)
    levels = {
        "Between subjects": _modes(
            step.between_components_, step.between_variance_, n_components, states
        ),
        "Within subjects": _modes(
            step.within_components_, step.within_variance_, n_components, states
        ),
    }
    n_rows = len(mean.states)
    panels = make_panels(ax, (n_rows, 2), size=(4.0, 1.2 + 1.4 / n_rows))

    for row, state in enumerate(mean.states):
        pair = panels[2 * row : 2 * row + 2]
        for panel, (title, (modes, shares)) in zip(pair, levels.items(), strict=True):
            times = time_axis(panel, mean, labelled=row == n_rows - 1)
            panel.axhline(0, color="0.8", linewidth=0.6)
            lines = [
                panel.plot(times, mode[:, row], **group_style(k))[0] for k, mode in enumerate(modes)
            ]
            if row == 0:
                set_title(panel, title if lines else f"{title}: no component")
                panel.set_ymargin(0.2)  # room for the legend
                labels = [f"PC{k} ({share:.0%})" for k, share in enumerate(shares, 1)]
                add_legend(panel, lines, labels, ncols=3, loc="upper center", borderaxespad=0)
        share_heights(pair)
        pair[0].set_ylabel(state or "", **AS_TYPED)
    return as_result(panels)


def _modes(
    grid: FDataGrid, variances: Floats, n_components: int, states: States
) -> tuple[Floats, Floats]:
    """Scale a level's leading components by their SDs, and find their shares of the variance."""
    shown = variances[:n_components]
    if not shown.any():
        return np.empty(0), np.empty(0)
    shapes = pick_curves(grid, states).values[:n_components]
    return np.sqrt(shown)[:, None, None] * shapes, shown / variances.sum()
