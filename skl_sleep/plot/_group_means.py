"""Mean curves of groups, with confidence bands."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy import stats

from .._core.observed import cell_edges, observed_means, with_like_ends
from .._core.unwrap import Curves, CurvesLike
from .._labels.names import label_text
from .._labels.per_night import check_names, groups_per_night, name_index, people_of, subject_labels
from .._utils.checks import check_number
from .._utils.messages import counted
from .._utils.types import Floats, Ints
from ._inputs import States, read_observed, split_nights
from ._panels import (
    STRIP,
    Panels,
    Where,
    add_counts,
    as_result,
    count_observed,
    make_panels,
    wrapped,
)
from ._style import (
    add_legend,
    fit_heights,
    fold,
    group_style,
    quantities,
    set_quantity,
    state_colour,
    time_axis,
    time_unit,
)

_LEGEND_WIDTH = 44  # characters that fit inside a panel


def group_means(
    X: CurvesLike,
    groups: ArrayLike | None = None,
    *,
    step: float | None = None,
    confidence: float = 0.95,
    states: States = None,
    ax: Where = None,
) -> Panels:
    """Draw the mean curve of each group with its confidence band, in a panel per state.

    Only observed time is averaged, and not what a smoother filled in. Within a group, each
    subject's nights are averaged first, so a subject counts once. The band is a t interval at each
    time on its own, from the subjects observed then: it describes, and ``stats.compare_curves``
    tests. Bands of curves that stay between 0 and 1 are cut off there.

    A strip under the lowest panels counts the nights that were observed at each time. The time
    axis ends where no group has a tenth of its nights left.

    Parameters
    ----------
    X : FDataGrid of shape (n_nights, n_times, n_states)
        Curves, smoothed or not. A group has no band where fewer than two of its subjects were
        observed, and no mean where none was. A night whose name gives no subject counts as a
        subject of its own.
    groups : array-like of shape (n_nights,), optional
        The group or condition of each night; nights with NaN are left out. A Series indexed by
        subject, or by night as a column of ``night_table`` is, is matched by name, and no other
        Series is taken for named nights. By default all nights are one group.
    step : float, optional
        First average each night's observed time in bins of this many seconds. This suits
        unsmoothed curves.
    confidence : float, default=0.95
        The level of the bands.
    states : str, int or sequence of them, optional
        The states to draw; by default all.
    ax : Axes or array of Axes, optional
        One subplot to divide, or an Axes per state. By default a new figure.

    Returns
    -------
    axes : Axes, or ndarray of Axes of shape (n_states,)
        The top right one has the legend.

    Examples
    --------
    >>> from skl_sleep.curves import night_table
    >>> from skl_sleep.datasets import make_multilevel_curves
    >>> X = make_multilevel_curves(20, random_state=0)
    >>> ax = group_means(X, night_table(X)["visit"])
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['visit 1 (n = 20 people)', 'visit 2 (n = 20 people)']
    """
    if check_number("confidence", confidence, above=0) >= 1:
        raise ValueError(f"confidence must be below 1, such as 0.95; got {confidence!r}.")
    curves = with_like_ends(read_observed(X, states))
    check_names(curves)
    everyone = {"All": np.arange(len(curves))}
    if groups is not None:
        groups = groups_per_night(name_index(curves), groups, "groups")
    members = everyone if groups is None else split_nights(curves, groups, "groups")
    subjects, grid, values = people_of(curves), curves.grid, curves.values
    if step is not None:
        grid, values = _bin(curves, check_number("step", step, above=0))
    counts = [count_observed(values[nights, :, 0]) for nights in members.values()]
    shares_present = np.array(counts) / [[len(nights)] for nights in members.values()]
    n_shown = len(grid) - (shares_present.max(axis=0) >= 0.1)[::-1].argmax()
    labels = [
        f"{_name(label, groups)} (n = {_count_people([curves.names[i] for i in nights])})"
        for label, nights in members.items()
    ]
    beside = len(labels) > 3 or max(map(len, labels)) > _LEGEND_WIDTH
    n_states = len(curves.states)
    shape = wrapped(n_states, 3 if n_states < 10 else 4)
    size = (5.4, 2.8) if n_states == 1 else (3.3, 2.1)
    spare = (2.4 * beside, STRIP)
    panels = make_panels(ax, shape, cells=range(n_states), size=size, spare=spare)

    times = grid / time_unit(curves)[0]
    for column, (panel, quantity) in enumerate(zip(panels, quantities(curves), strict=True)):
        is_lowest = column + shape[1] >= n_states
        start = time_axis(panel, curves, labelled=is_lowest)[0]
        styles = [group_style(index) for index in range(len(members))]
        if groups is None:
            styles = [{"color": state_colour(curves.states[column])}]
        own, in_view = values[:, :, column], []
        limits = (-np.inf, np.inf) if (own < 0).any() or (own > 1 + 1e-6).any() else (0, 1)
        for nights, style, share in zip(members.values(), styles, shares_present, strict=True):
            mean, margin = _interval(own[nights], subjects[nights], confidence)
            panel.plot(times, mean, linewidth=1.6, **style)
            band = np.clip([mean - margin, mean + margin], *limits)
            panel.fill_between(times, *band, color=style["color"], alpha=0.2, linewidth=0)
            in_view += [mean[:n_shown], *band[:, share >= 0.5]]
        fit_heights(panel, np.concatenate(in_view))
        if times[n_shown - 1] > start:
            panel.set_xlim(start, times[n_shown - 1])
        set_quantity(panel, quantity)
        if is_lowest:
            add_counts(panel, times, counts, styles=styles)
    _name_groups(panels[shape[1] - 1], labels, f"Mean and {100 * confidence:g}% CI", beside=beside)
    return as_result(panels)


def _bin(curves: Curves, step: float) -> tuple[Floats, Floats]:
    """Return the middles of the bins, and each night's mean over its observed time in them."""
    edges = cell_edges(curves)
    starts = np.arange(edges[0], edges[-1] - 1e-6 * curves.step, max(step, curves.step))
    if len(starts) < 2:
        raise ValueError(f"step must be shorter than X, which spans {np.ptp(edges):g}; got {step}.")
    bins = np.append(starts, edges[-1])
    return (bins[:-1] + bins[1:]) / 2, observed_means(curves, bins)


def _name_groups(ax: Axes, labels: Sequence[str], title: str, *, beside: bool) -> None:
    """Put a short legend above the curves, and a long one beside them."""
    lines = ax.lines[-len(labels) :]
    heading = {"title": title, "title_fontsize": "small", "alignment": "left"}
    if beside:
        folded = [fold(label, 36) for label in labels]
        add_legend(ax, lines, folded, **heading)
        return
    low, high = ax.get_ylim()
    ax.set_ylim(low, top := high + 0.13 * (1 + len(labels)) * (high - low))
    if high < 1.1 and top > 1.05:  # no probability of 1.2
        ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])
    add_legend(ax, lines, labels, loc="upper right", borderaxespad=0, **heading)


def _interval(values: Floats, subjects: Ints, confidence: float) -> tuple[Floats, Floats]:
    """Return the mean over subjects at each time, and the half-width of its t interval."""
    means = pd.DataFrame(values, dtype=np.float64).groupby(subjects).mean()
    counts, positions = np.unique(means.count(), return_inverse=True)
    quantiles = stats.t.ppf((1 + confidence) / 2, counts - 1)[positions]
    return means.mean().to_numpy(), quantiles * means.sem().to_numpy()


def _count_people(names: Sequence[str | None]) -> str:
    """Count the people who have these nights, and the nights too if there are more."""
    nights = pd.Index(names, dtype=object)
    n_people = len(set(people_of(nights)))
    if n_people < len(names):
        return f"{counted(n_people, 'person', 'people')}, {counted(len(names))}"
    has_unknown = subject_labels(nights).isna().any()
    return counted(n_people) if has_unknown else counted(n_people, "person", "people")


def _name(label: object, groups: ArrayLike | None) -> str:
    """Name a group. A bare number says little, so it gets the name of its column."""
    text = label_text(label)
    column = groups.name if isinstance(groups, pd.Series) else None
    return f"{column} {text}" if column is not None and text.isdigit() else text
