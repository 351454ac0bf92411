"""Coefficient and difference curves, with their simultaneous bands."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._core.record import Record
from .._core.unwrap import Curves
from .._utils.messages import first_few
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
)

# compare_curves' columns, as regress_curves calls them.
_SYNONYMS = {"measure": "state", "comparison": "coefficient", "difference": "estimate"}
_NEEDED = ["state", "coefficient", "time", "estimate", "low", "high"]


def effects(
    bands: pd.DataFrame,
    *,
    terms: str | list[str] | None = None,
    states: States = None,
    ax: Where = None,
) -> Panels:
    """Draw each coefficient or difference over the night, in a row of panels per state.

    A bar along the foot of a panel marks the stretches where the band excludes zero. A strip
    under the panels counts the people who were observed at each time. The y axis fits the bands
    where at least half of the people were observed, so later bands may run out of the panel.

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
    last = bands.loc[bands["estimate"].notna(), "time"].max()
    grid = grid[~(grid > last)]  # all of it, if nothing was estimated
    record = Record(warping=tuple(facts.get("warping", ())))
    axis = Curves(np.empty((0, len(grid), 0)), grid, (), (), facts.get("time_name"), record=record)
    for panel, (row, column) in zip(panels, np.ndindex(len(rows), len(columns)), strict=True):
        times = time_axis(panel, axis, labelled=row == len(rows) - 1)
        own = bands[(bands["state"] == rows[row]) & (bands["coefficient"] == columns[column])]
        own = own.set_index("time").reindex(grid).set_axis(times)
        _draw(panel, own, state_colour(rows[row]))
        if row == 0:
            set_title(panel, columns[column])
        if column == 0:
            quantity = f"P({rows[row]})" if facts.get("probabilities") else rows[row]
            set_quantity(panel, f"{kind} {quantity}")
        if row == len(rows) - 1 and "n" in own:
            add_counts(panel, times, [own["n"]], "People\nobserved" if column == 0 else "")
    corner = panels[len(columns) - 1]
    level = f"{100 * facts['confidence']:g}% " if "confidence" in facts else ""
    labels = [f"Simultaneous\n{level}band", "Excludes zero"]
    add_legend(corner, corner.collections[-2:], labels)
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
    ax.fill_between(band.index, band["low"], band["high"], color=colour, alpha=0.25, linewidth=0)
    if "n" in band:
        in_view = band.loc[band["n"] >= band["n"].max() / 2, ["low", "high"]]
        fit_heights(ax, np.concatenate([[0], band["estimate"], in_view.to_numpy().ravel()]))
    excludes_zero = ((band["low"] > 0) | (band["high"] < 0)).to_numpy()
    starts = band.index.to_numpy()
    widths = np.diff(starts, append=2 * starts[-1] - starts[-2]) if len(starts) > 1 else np.ones(1)
    stretches = list(zip(starts[excludes_zero], widths[excludes_zero], strict=True))
    foot = ax.get_xaxis_transform()
    limits = ax.get_ylim()
    ax.broken_barh(stretches, (0, 0.04), color=colour, linewidth=0.3, transform=foot)
    ax.set(xlim=(starts[0], starts[-1] + widths[-1]), ylim=limits)
