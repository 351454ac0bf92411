"""Clusters of curves."""

from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from ..curves._names import label_text
from ._inputs import States, fitted_step, pick_curves, split_nights
from ._panels import Panels, Where, as_result, make_panels, share_heights, wrapped
from ._style import AS_TYPED, draw_bundle, draw_mean, set_title, state_colour, time_axis


def clusters(
    model: Any, labels: ArrayLike | None = None, *, states: States = None, ax: Where = None
) -> Panels:
    """Draw each cluster's curves and their mean, in a panel per cluster and state.

    Parameters
    ----------
    model : estimator, or FDataGrid of shape (n_nights, n_times, n_states)
        A fitted ``TwoStepDTWClustering`` or a pipeline that holds one, whose aligned training
        curves are drawn; or, with `labels`, any curves. NaN is left out.
    labels : array-like of shape (n_nights,), optional
        The cluster of each of those curves. A Series indexed by the nights' names is matched
        by name.
    states : str, int or sequence of them, optional
        The states to draw; by default all.
    ax : Axes or array of Axes, optional
        One subplot to divide, or as many Axes as are returned. By default a new figure.

    Returns
    -------
    axes : ndarray of Axes, of shape (n_states * n_clusters,)
        State by state; a single panel is returned as it is.

    Examples
    --------
    >>> from skl_sleep.datasets import make_warped_curves
    >>> X, y = make_warped_curves(random_state=0)
    >>> clusters(X, y)[4].get_title()
    'Cluster 4 (n = 30)'
    """
    if labels is None:
        step = fitted_step(model, "clusterer (curves need labels)", "aligned_")
        model, labels = step.aligned_, step.labels_
    curves = pick_curves(model, states)
    members = split_nights(curves, labels, "labels")
    n_states, n_clusters = len(curves.states), len(members)
    n_panels = n_states * n_clusters
    shape = wrapped(n_clusters, 4) if n_states == 1 else (n_states, n_clusters)
    size = (2.8, 2.0) if n_states == 1 else (2.5, 1.3)
    panels = make_panels(ax, shape, cells=range(n_panels), size=size)

    for row, state in enumerate(curves.states):
        for column, (label, nights) in enumerate(members.items()):
            index = row * n_clusters + column
            panel, values = panels[index], curves.values[nights, :, row]
            times = time_axis(panel, curves, labelled=index + shape[1] >= n_panels)
            draw_bundle(panel, times, values, state_colour(state))
            draw_mean(panel, times, pd.DataFrame(values).mean().to_numpy(), state_colour(state))
            if row == 0:
                name = label if isinstance(label, str) else f"Cluster {label_text(label)}"
                set_title(panel, f"{name} (n = {len(nights)})")
            if index % shape[1] == 0:
                panel.set_ylabel(state or "", **AS_TYPED)
        share_heights(panels[row * n_clusters : (row + 1) * n_clusters])
    return as_result(panels)
