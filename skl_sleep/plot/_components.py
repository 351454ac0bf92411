"""Functional principal components, at one level or two."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from skfda import FDataGrid

from .._core.unwrap import Curves
from .._utils.checks import check_integer
from .._utils.types import Floats
from ._inputs import States, chosen_states, fitted_step, read_curves
from ._panels import Panels, Where, as_result, make_panels, share_heights
from ._style import NEUTRAL, add_legend, group_style, quantities, set_quantity, set_title, time_axis

_SIDES = {
    "Mean + 1 SD": (1, "#B2182B", "--"),
    "Mean": (0, NEUTRAL, "-"),
    "Mean \N{MINUS SIGN} 1 SD": (-1, "#2166AC", ":"),
}


def components(
    model: Any,
    *,
    n_components: int = 3,
    around_mean: bool = False,
    states: States = None,
    ax: Where = None,
) -> Panels:
    """Draw the leading components, between subjects and within them, in a row per state.

    Each is scaled to the change in the curve that one standard deviation of its score makes, so
    that heights have the curves' unit and compare across the levels. The legend gives each
    component's share of the variance at its level, as in the model's ``..._variance_ratio_``.

    Parameters
    ----------
    model : estimator
        A fitted ``MultilevelFPCA``, or an ``FPCASmoother``, which has one level; of a pipeline,
        the last such step.
    n_components : int, default=3
        The most components to draw per level.
    around_mean : bool, default=False
        Give each component a panel, with the mean curve plus and minus that change.
    states : str, int or sequence of them, optional
        The states to draw; by default all.
    ax : Axes or array of Axes, optional
        One subplot to divide, or as many Axes as are returned. By default a new figure.

    Returns
    -------
    axes : ndarray of Axes, of shape (n_states * n_levels,)
        State by state, between before within; a single panel is returned as it is. With
        `around_mean`, each of these becomes a row with a panel per component.

    Examples
    --------
    >>> from skl_sleep.datasets import make_multilevel_curves
    >>> from skl_sleep.multilevel import MultilevelFPCA
    >>> model = MultilevelFPCA().fit(make_multilevel_curves(random_state=0))
    >>> [ax.get_title() for ax in components(model)]
    ['Between subjects', 'Within subjects']
    """
    kind = "MultilevelFPCA or FPCASmoother"
    step = fitted_step(model, kind, "between_components_", "explained_variance_")
    n_components = check_integer("n_components", n_components)
    mean, levels = read_curves(step.mean_), _levels(step)
    chosen = chosen_states(mean.state_labels, states)
    trained_on = getattr(step, "_fitted", mean)  # scikit-fda's FPCA keeps only the mean
    names = quantities(mean.noting(coordinates=trained_on.record.coordinates))
    if around_mean:
        return _draw_around_mean(mean, levels, {s: names[s] for s in chosen}, n_components, ax)
    panels = make_panels(ax, (len(chosen), len(levels)), size=(4.0, 1.2 + 1.4 / len(chosen)))

    for index, state in enumerate(chosen):
        row = panels[index * len(levels) : (index + 1) * len(levels)]
        for panel, (title, level) in zip(row, levels.items(), strict=True):
            modes, shares = _modes(*level, state, n_components)
            times = time_axis(panel, mean, labelled=state == chosen[-1])
            panel.axhline(0, color="0.8", linewidth=0.6)
            lines = [panel.plot(times, mode, **group_style(k))[0] for k, mode in enumerate(modes)]
            if index == 0:
                set_title(panel, title if lines else f"{title}: none")
            if lines and (index == 0 or level[1].ndim > 1):
                _add_shares(panel, lines, shares)
        share_heights(row)
        set_quantity(row[0], f"Change in {names[state]}" if mean.states[state] else "Change")
    return as_result(panels)


def _draw_around_mean(
    mean: Curves, levels: dict[str, Any], names: dict[int, str], n_components: int, ax: Where
) -> Panels:
    rows = [
        (state, level, *_modes(grid, variances, shares, state, n_components))
        for state in names
        for level, (grid, variances, shares) in levels.items()
    ]
    n_columns = max(1, *(len(modes) for _, _, modes, _ in rows))
    panels = make_panels(ax, (len(rows), n_columns), size=(2.8, 1.9), spare=(1.2, 0))
    for index, (state, level, modes, shares) in enumerate(rows):
        row = panels[index * n_columns : (index + 1) * n_columns]
        for k, panel in enumerate(row):
            times = time_axis(panel, mean, labelled=index == len(rows) - 1)
            change = modes[k] if k < len(modes) else np.nan
            for sign, colour, dashes in _SIDES.values():
                curve = mean.values[0, :, state] + (sign * change if sign else 0)
                panel.plot(times, curve, color=colour, linestyle=dashes, linewidth=1.4)
            title = f"PC{k + 1} ({shares[k]:.0%})" if k < len(modes) else f"no PC{k + 1}"
            set_title(panel, f"{level}: {title}" if len(levels) > 1 else title)
        share_heights(row)
        set_quantity(row[0], names[state])
    corner = panels[n_columns - 1]
    add_legend(corner, corner.lines[-3:], list(_SIDES))
    return as_result(panels)


def _modes(
    grid: FDataGrid, variances: Floats, shares: Floats, state: int, most: int
) -> tuple[Floats, Floats]:
    """Return the leading components times their standard deviations, and their variance shares."""
    own, shares = (x if x.ndim == 1 else x[:, state] for x in (variances, shares))
    shown = own[own > 0][:most]
    return np.sqrt(shown)[:, None] * grid.data_matrix[: len(shown), :, state], shares[: len(shown)]


def _levels(step: Any) -> dict[str, tuple[FDataGrid, Floats, Floats]]:
    """Give each level's components, variances and shares. A smoother has them for each state."""
    if hasattr(step, "explained_variance_"):
        return {
            "Components": (
                step.components_,
                step.explained_variance_,
                step.explained_variance_ratio_,
            )
        }
    return {
        "Between subjects": (
            step.between_components_,
            step.between_variance_,
            step.between_variance_ratio_,
        ),
        "Within subjects": (
            step.within_components_,
            step.within_variance_,
            step.within_variance_ratio_,
        ),
    }


def _add_shares(ax: Axes, lines: Sequence[Line2D], shares: Floats) -> None:
    ax.set_ymargin(0.2 * np.ceil(len(lines) / 3))  # room for the legend
    labels = [f"PC{k} ({share:.0%})" for k, share in enumerate(shares, 1)]
    add_legend(ax, lines, labels, ncols=3, loc="upper center", borderaxespad=0)
