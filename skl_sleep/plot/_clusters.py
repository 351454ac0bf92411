"""Clusters of curves, and the profiles of subjects."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.observed import observed_values
from .._core.unwrap import Curves, conform
from .._labels.join import id_columns, join_rows
from .._labels.names import label_text
from .._labels.per_night import name_index, people_of
from .._utils.messages import counted, first_few
from .._utils.types import Floats, Ints
from ..curves import PerState
from ._inputs import (
    States,
    chosen_states,
    fitted_step,
    input_of,
    read_curves,
    read_observed,
    split_nights,
)
from ._panels import (
    NIGHTS,
    STRIP,
    Panels,
    Where,
    add_counts,
    as_result,
    count_observed,
    make_panels,
    share_heights,
    wrapped,
)
from ._style import (
    draw_with_mean,
    quantities,
    set_quantity,
    set_title,
    state_colour,
    time_axis,
)

_FIRST_PROFILES = 12


class _Group(NamedTuple):
    """The nights of a panel, and their profile of shape (times, states) if it is not their mean."""

    title: str
    nights: Ints
    profile: Floats | None = None


def clusters(
    model: Any, labels: ArrayLike | None = None, *, states: States = None, ax: Where = None
) -> Panels:
    """Draw each cluster's curves and their mean, in a panel per cluster and state.

    Only observed time is drawn and averaged, and not what a smoother filled in. A strip under the
    panels counts the nights that were observed at each time. Titles count the nights, and give a
    ``ConsensusClustering``'s stability.

    Parameters
    ----------
    model : estimator, or FDataGrid of shape (n_nights, n_times, n_states)
        A fitted ``TwoStepDTWClustering`` or ``ConsensusClustering``, a ``PerState`` of one, or a
        pipeline that holds any of these, whose aligned training curves are drawn; or, with
        `labels`, any curves. NaN is left out.
    labels : array-like of shape (n_nights,) or (n_nights, n_states), optional
        The cluster of each of those curves, or of each of their states. A table indexed by
        night or by subject is matched by name, as are columns that name the states.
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
    'Cluster 4 (n = 30 nights)'
    """
    if labels is None:
        curves, groups = _trained_clusters(model)
    else:
        curves = read_observed(model)
        groups = [_split(curves, own) for own in _clusterings(curves, labels)]
    if len(groups) == 1:
        groups *= len(curves.states)
    return _draw_groups(curves, groups, states, ax)


def profiles(
    model: Any,
    X: Any,
    *,
    subjects: ArrayLike | None = None,
    which: Any = None,
    states: States = None,
    ax: Where = None,
) -> Panels:
    """Draw each subject's or cluster's profile over its nights, in a panel for each and per state.

    A night is drawn where it was observed, and a profile where any of its nights was.

    Parameters
    ----------
    model : estimator
        A fitted ``MultilevelFPCA``, which predicts the profiles; or a clusterer, whose profiles are
        the means of the nights that it puts together, left unaligned; or a pipeline with either.
    X : FDataGrid of shape (n_nights, n_times, n_states)
        What `model` takes as its input: curves, or for a pipeline perhaps recordings.
    subjects : array-like of shape (n_nights,), optional
        As in ``MultilevelFPCA.subject_profiles``: with cluster labels, the profiles are clusters'.
    which : label or sequence of labels, optional
        The subjects or clusters to draw; by default the first 12.
    states, ax : optional
        As in :func:`clusters`.

    Returns
    -------
    axes : Axes, or ndarray of Axes of shape (n_states * n_profiles,)

    Examples
    --------
    >>> from skl_sleep.datasets import make_multilevel_curves
    >>> from skl_sleep.multilevel import MultilevelFPCA
    >>> X = make_multilevel_curves(20, random_state=0)
    >>> profiles(MultilevelFPCA().fit(X), X, which="03").get_title()
    'Subject 03 (n = 2 nights)'
    """
    step = fitted_step(model, "MultilevelFPCA or clusterer", "between_components_", "labels_")
    curves = read_curves(X := input_of(step, model, X))
    if hasattr(step, "labels_"):
        if subjects is not None or not hasattr(step, "predict"):
            raise ValueError("A clusterer must have predict, and takes no subjects.")
        labels = step.predict(X)
        groups = dict(zip(map(str, np.unique(labels)), _split(curves, labels), strict=True))
    else:
        predicted = read_curves(step.subject_profiles(X, subjects=subjects))
        curves = conform(curves, predicted)
        groups = _subjects(curves, predicted, subjects)
    curves = curves.like(observed_values(curves))
    names = list(groups)[:_FIRST_PROFILES]
    if which is not None:
        names = [label_text(name) for name in np.ravel(np.array(which, dtype=object))]
    if not names or not set(names) <= set(groups):
        raise ValueError(f"which must be among {first_few([*map(repr, groups)])}; got {which!r}.")
    return _draw_groups(curves, [[groups[name] for name in names]] * len(curves.states), states, ax)


def _clusterings(curves: Curves, labels: Any) -> list[Any]:
    """List the labels of each state, or the one set of labels that all states share."""
    states = curves.state_labels
    if isinstance(labels, pd.DataFrame) and 0 < len(id_columns(labels)) < labels.shape[1]:
        labels = join_rows(name_index(curves), labels, "labels")
    if np.ndim(labels) != 2 or np.shape(labels)[1] != len(states):
        return [labels]
    table = pd.DataFrame(labels)
    if set(table) == set(states):
        table = table[states]
    elif set(table) & set(states):
        raise ValueError(
            f"labels has the columns {first_few(list(table))}, but the curves have the states "
            f"{first_few(states)}. Name a column for each state."
        )
    return [column for _, column in table.items()]


def _subjects(curves: Curves, predicted: Curves, subjects: Any) -> dict[str, _Group]:
    """Pair each predicted profile with its nights. Both come in order of first appearance."""
    codes, groups = pd.factorize(people_of(curves, subjects))[0], {}
    for code, (name, profile) in enumerate(zip(predicted.names, predicted.values, strict=True)):
        nights = np.flatnonzero(codes == code)
        title = (
            f"{'Subject' if subjects is None else 'Profile'} {name} (n = {counted(len(nights))})"
        )
        groups[str(name)] = _Group(title, nights, profile)
    return groups


def _split(curves: Curves, labels: Any, stability: Floats | None = None) -> list[_Group]:
    groups = []
    for label, nights in split_nights(curves, labels, "labels").items():
        name = label if isinstance(label, str) else f"Cluster {label_text(label)}"
        title = f"{'No cluster' if label == -1 else name} (n = {counted(len(nights))})"
        if stability is not None and label != -1:
            title += f"\nstability {stability[label]:.2f}"
        groups.append(_Group(title, nights))
    return groups


def _trained_clusters(model: Any) -> tuple[Curves, list[list[_Group]]]:
    """Return a clusterer's aligned curves, and its clusters; of a ``PerState``, each state's."""
    kind = "clusterer (curves need labels)"
    step = fitted_step(model, kind, "aligned_", "estimators_")
    if not isinstance(step, PerState):
        step = fitted_step(model, kind, "aligned_")
        curves = read_observed(step.aligned_)
        return curves, [_split(curves, step.labels_, getattr(step, "stability_", None))]
    parts, groups = zip(*map(_trained_clusters, step.estimators_), strict=True)
    values = np.concatenate([part.values for part in parts], axis=2)
    return parts[0].like(values, states=tuple(step.states_)), [own for (own,) in groups]


def _draw_groups(
    curves: Curves, groups: Sequence[list[_Group]], states: States, ax: Where
) -> Panels:
    """Draw a row of panels for each chosen state. `groups` holds those of every state."""
    rows = chosen_states(curves.state_labels, states)
    n_groups = max(len(groups[row]) for row in rows)
    n_panels = len(rows) * n_groups
    shape = wrapped(n_groups, 4) if len(rows) == 1 else (len(rows), n_groups)
    is_shared = len(rows) > 1 and groups[rows[0]] is groups[rows[1]]
    size = (2.8, 2.0 + STRIP) if len(rows) == 1 else (2.6, 1.3 if is_shared else 1.8 + STRIP)
    panels = make_panels(ax, shape, cells=range(n_panels), size=size, spare=(0, STRIP * is_shared))
    names = quantities(curves)

    for first, row in zip(range(0, n_panels, n_groups), rows, strict=True):
        colour = state_colour(curves.states[row])
        for index, (title, nights, profile) in enumerate(groups[row], first):
            panel, values = panels[index], curves.values[nights, :, row]
            is_left, is_lowest = index % shape[1] == 0, index + shape[1] >= n_panels
            times = time_axis(panel, curves, labelled=is_lowest)
            mean = None if profile is None else profile[:, row]
            draw_with_mean(panel, times, values, colour, mean)
            if first == 0 or not is_shared:
                set_title(panel, title)
            if is_left:
                set_quantity(panel, names[row], 16)
            if is_lowest or not is_shared:
                add_counts(panel, times, [count_observed(values)], NIGHTS if is_left else "")
        stop = first + len(groups[row])
        share_heights(panels[first:stop])
        for spare in panels[stop : first + n_groups]:
            spare.set_axis_off()
    return as_result(panels)
