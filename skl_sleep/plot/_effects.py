"""Coefficient and difference curves, with their simultaneous bands."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._core.record import Record
from .._core.unwrap import Curves
from .._utils.arrays import find_runs
from .._utils.messages import first_few
from .._utils.types import Floats
from ._inputs import States, chosen_states
from ._panels import STRIP, Panels, Where, add_counts, as_result, make_panels
from ._style import (
    NEUTRAL,
    add_legend,
    fit_heights,
    set_quantity,
    set_title,
    state_colour,
    time_axis,
    time_unit,
)

# compare_curves' columns, as regress_curves calls them.
_SYNONYMS = {"measure": "state", "comparison": "coefficient", "difference": "estimate"}
_NEEDED = ["state", "coefficient", "time", "estimate", "low", "high"]
_BAR = 0.04  # the height of a stretch's bar, as a share of the panel's


def effects(
    bands: pd.DataFrame,
    *,
    terms: str | list[str] | None = None,
    states: States = None,
    ax: Where = None,
) -> Panels:
    """Draw each coefficient or difference over the night, in a row of panels per state.

    The pale band holds at all times at once, and the darker one for each time on its own.

    A bar marks each of the ``stretches`` of ``regress_curves``: along the top of a panel where
    the effect is positive, and along its foot where it is negative. A stretch is tested as a whole,
    so it can differ although the band holds zero. For ``compare_curves``, bars mark where the band
    excludes zero.

    A strip under the panels counts the people who were observed at each time. The axes fit the
    times at which enough people were observed: a quarter for the x axis, and half for the y axis.

    Parameters
    ----------
    bands : DataFrame
        What ``stats.regress_curves`` or ``stats.compare_curves`` gives with ``return_bands=True``.
    terms : str or list of str, optional
        The terms, coefficients or comparisons to draw; by default all but the ``"Intercept"``.
    states : str, int or sequence of them, optional
        The states to draw; by default all.
    ax : Axes or array of Axes, optional
        One subplot to divide, or an Axes per panel. By default a new figure.

    Returns
    -------
    axes : Axes, or ndarray of Axes of shape (n_states * n_coefficients,)
        Row by row.

    Examples
    --------
    >>> from skl_sleep.curves import night_table
    >>> from skl_sleep.datasets import make_multilevel_curves
    >>> from skl_sleep.stats import regress_curves
    >>> X = make_multilevel_curves(20, random_state=0)
    >>> _, bands = regress_curves(X, "C(visit)", night_table(X), return_bands=True)
    >>> effects(bands).get_title()
    'C(visit)[T.2]'
    """
    if not isinstance(bands, pd.DataFrame) or set(_NEEDED) - set(bands.rename(columns=_SYNONYMS)):
        raise ValueError(
            "bands must be the second table that regress_curves or compare_curves returns with "
            "return_bands=True."
        )
    facts, kind = bands.attrs, "Difference in" if "difference" in bands else "Effect on"
    bands = _pick_terms(bands.rename(columns=_SYNONYMS), terms)
    rows, columns = list(bands["state"].unique()), list(bands["coefficient"].unique())
    rows = [rows[position] for position in chosen_states(rows, states)]
    size = (5.4, 2.8) if len(rows) == len(columns) == 1 else (3.3, 1.7)
    panels = make_panels(
        ax, (len(rows), len(columns)), size=size, spare=(1.3, STRIP * ("n" in bands))
    )

    grid = np.unique(bands["time"])
    edges = np.append(grid, facts.get("end", grid[-1] + (np.diff(grid[-2:]).sum() or 1)))
    people = bands.get("n", pd.Series(1, bands.index))
    marked = max((stop for *_, stop, _ in facts.get("stretches", ())), default=-np.inf)
    in_view = (people >= people.max() / 4) | (bands["time"] < marked)
    last = bands.loc[bands["estimate"].notna() & in_view, "time"].max()
    grid = grid[~(grid > last)]  # all of it, if nothing was estimated
    record = Record(
        warping=tuple(facts.get("warping", ())), periods=tuple(facts.get("periods", ()))
    )
    edges = edges[: len(grid) + 1]
    axis = Curves(
        np.empty((0, len(edges), 0)), edges, (), (), facts.get("time_name"), record=record
    )
    unit = time_unit(axis)[0]
    edges = edges / unit
    # A row of regress_curves is a mean over a bin, so it is drawn at the bin's middle.
    times = (edges[:-1] + edges[1:]) / 2 if "end" in facts else edges[:-1]
    for panel, (row, column) in zip(panels, np.ndindex(len(rows), len(columns)), strict=True):
        time_axis(panel, axis, labelled=row == len(rows) - 1)
        own = bands[(bands["state"] == rows[row]) & (bands["coefficient"] == columns[column])]
        own = own.set_index("time").reindex(grid).set_axis(times)
        _draw(panel, own, state_colour(rows[row]))
        stretches = [
            (start / unit, stop / unit, direction)
            for state, coefficient, start, stop, direction in facts.get("stretches", ())
            if (state, coefficient) == (rows[row], columns[column])
        ]
        if "stretches" not in facts:
            stretches = _excluding_zero(own, edges)
        _mark(panel, stretches, state_colour(rows[row]))
        if row == 0:
            set_title(panel, columns[column])
        if column == 0:
            quantity = f"P({rows[row]})" if facts.get("probabilities") else rows[row]
            set_quantity(panel, f"{kind} {quantity}")
        if row == len(rows) - 1 and "n" in own:
            add_counts(panel, times, [own["n"]], "People\nobserved" if column == 0 else "")
    corner = panels[len(columns) - 1]
    level = f"{100 * facts['confidence']:g}% " if "confidence" in facts else ""
    labels = [f"Simultaneous\n{level}band"] + ["Pointwise"] * ("pointwise_low" in bands)
    labels.append("Differs" if "stretches" in facts else "Excludes zero")
    add_legend(corner, corner.collections[-len(labels) - 1 : -1], labels)
    return as_result(panels)


def _pick_terms(bands: pd.DataFrame, terms: str | list[str] | None) -> pd.DataFrame:
    names = bands[[name for name in ("term", "coefficient") if name in bands]]
    known = list(pd.unique(names.to_numpy().ravel()))
    if terms is None:
        terms = [name for name in known if name != "Intercept"] or known
    terms = [terms] if isinstance(terms, str) else list(terms)
    if not terms or set(terms) - set(known):
        raise ValueError(f"terms must be among {first_few(list(map(repr, known)))}; got {terms}.")
    return bands[names.isin(terms).any(axis=1)]


def _draw(ax: Axes, band: pd.DataFrame, colour: str) -> None:
    """Draw one curve, which is indexed by time."""
    ax.axhline(0, color=NEUTRAL, linewidth=0.6)
    ax.plot(band.index, band["estimate"], color=colour, linewidth=1.6)
    for kind, alpha in {"": 0.15, "pointwise_": 0.3}.items():
        if f"{kind}low" in band:
            limits = band[f"{kind}low"], band[f"{kind}high"]
            ax.fill_between(band.index, *limits, color=colour, alpha=alpha, linewidth=0)
    if "n" in band:
        in_view = band.loc[band["n"] >= band["n"].max() / 2, ["estimate", "low", "high"]]
        fit_heights(ax, np.append(0, in_view))


def _excluding_zero(band: pd.DataFrame, edges: Floats) -> list[tuple[float, float, str]]:
    sides = {"higher": band["low"] > 0, "lower": band["high"] < 0}
    return [
        (start, stop, direction)
        for direction, excludes in sides.items()
        for start, stop in edges[find_runs(excludes.to_numpy())]
    ]


def _mark(ax: Axes, stretches: list[tuple[float, float, str]], colour: str) -> None:
    """Draw a bar for each stretch, at the top or the foot of the panel."""
    limits, heights = ax.get_ylim(), ax.get_xaxis_transform()
    for side, bottom in {"higher": 1 - _BAR, "lower": 0}.items():
        bars = [(start, stop - start) for start, stop, direction in stretches if direction == side]
        ax.broken_barh(bars, (bottom, _BAR), color=colour, linewidth=0.3, transform=heights)
    ax.set_ylim(limits)
