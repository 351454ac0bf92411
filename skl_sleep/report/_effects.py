"""The sections that show effects: the figures behind the findings, and the covariates."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from skfda import FDataGrid

from .. import plot
from .._labels.per_night import people_of
from ..plot._style import AS_TYPED, fold, group_style
from ._contrasts import contrast_of, estimates_of, rounded
from ._curves import draw_means, in_figures
from ._design import Design
from ._draft import Draft
from ._findings import Results
from ._measures import STAGE_WORDS, Measures

_COLUMNS_PER_FIGURE, _ROWS_PER_FIGURE, _PANELS_PER_FIGURE = 3, 5, 6
_MOST_JOINED = 60  # people whose nights are joined by lines


def add_figures(
    draft: Draft, results: Results | None, measures: Measures, X: FDataGrid, design: Design
) -> None:
    """Show the nights behind each finding about a measure, and the curves behind each other."""
    if results is None:
        return
    design = design.complete
    table = measures.table(design.data.index)
    amounts = [(x.outcome, design.terms[x.term][0]) for x in results.findings if x.kind == "amount"]
    for suffix, panels in in_figures(list(dict.fromkeys(amounts)), _PANELS_PER_FIGURE):
        n_columns = 2 if len(panels) == 4 else min(len(panels), 3)
        n_rows = -(-len(panels) // n_columns)
        figure = Figure((3.2 * n_columns, 2.7 * n_rows), layout="constrained")
        for number, (title, column) in enumerate(panels, 1):
            _draw_nights(
                figure.add_subplot(n_rows, n_columns, number), table[title], column, design
            )
        caption = "Each dot is a night."
        if any(design.is_categorical(column) for _, column in panels):
            caption += " A black bar is the mean over people, without any adjustment."
        if any(ax.lines for ax in figure.axes):
            caption += " A grey line joins one person's results."
        draft.draw(f"findings{suffix}", caption, figure.axes)

    timings = [x for x in results.findings if x.kind == "timing"]
    for number, finding in enumerate(timings, 1):
        bands = _labelled_bands(results, design, [finding.term])
        n_panels = bands["coefficient"].nunique()
        figure = Figure((9.6, 3.2 * -(-(n_panels + 1) // 2)), layout="constrained")
        axes = [figure.add_subplot(-(-(n_panels + 1) // 2), 2, x + 1) for x in range(n_panels + 1)]
        draw_means(X, design, [finding.outcome], ax=axes[0])
        plot.effects(bands, states=finding.outcome, ax=axes[1:])
        for ax in axes[1:]:
            ax.set_ylabel("Difference in\npercentage points")
            ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}")
        name = STAGE_WORDS.get(finding.outcome, finding.outcome)
        caption = (
            f"The share of time in {name} over the night (first panel), and "
            f"how it differs by {finding.term}. The pale 95% confidence band holds for the whole "
            "night, and the darker one for each time on its own. A bar along the edge marks a "
            "period of clear difference."
        )
        draft.draw(f"timing_{number}", caption, axes)


def _draw_nights(ax: Axes, values: pd.Series, column: str, design: Design) -> None:
    """Draw a measure against a column of the design."""
    against, people = design.data[column], people_of(design.data)
    dots: dict[str, Any] = {
        "s": float(np.clip(900 / len(values), 4, 18)),
        "alpha": 0.7,
        "linewidths": 0,
    }
    ax.set_title(fold(str(values.name), 34), fontsize="medium", **AS_TYPED)
    ax.spines[["top", "right"]].set_visible(False)
    if not design.is_categorical(column):
        ax.scatter(against, values, color=group_style(0)["color"], **dots)
        ax.set_xlabel(column, **AS_TYPED)
        return
    codes, levels = against.cat.codes.to_numpy(), against.cat.categories
    means = values.groupby([people, codes]).mean().unstack()
    crossing = means[means.count(axis=1) > 1]
    spread = 0.25
    if 0 < len(crossing) <= _MOST_JOINED:
        ax.plot(crossing.T, color="0.75", linewidth=0.7, zorder=0)
        spread = 0.02
    places = codes + np.random.default_rng(0).uniform(-spread, spread, len(codes))
    ax.scatter(places, values, color=[group_style(code)["color"] for code in codes], **dots)
    ax.hlines(means.mean(), means.columns - 0.3, means.columns + 0.3, color="black", linewidth=2)
    names = [fold(design.level_name(column, level), 14) for level in levels]
    ax.set_xticks(range(len(levels)), names, rotation=90 * (len(levels) > 3), **AS_TYPED)


def _labelled_bands(results: Results, design: Design, terms: list[str]) -> pd.DataFrame:
    """Put the coefficients of some terms in words, and mark only the stretches of findings."""
    bands = results.bands[results.bands["term"].isin(terms)].copy()
    owners = dict(zip(bands["coefficient"], bands["term"], strict=True))
    contrasts = {name: contrast_of(design, term, name) for name, term in owners.items()}
    sizes = ["estimate", "low", "high", "pointwise_low", "pointwise_high"]
    bands[sizes] = bands[sizes].mul([contrasts[x].scale for x in bands["coefficient"]], axis=0)
    bands["coefficient"] = [contrasts[x].label for x in bands["coefficient"]]
    found = {(x.outcome, x.term) for x in results.findings if x.kind == "timing"}
    bands.attrs["stretches"] = [
        [state, contrasts[name].label, *stretch]
        for state, name, *stretch in results.bands.attrs["stretches"]
        if (state, owners.get(name)) in found
    ]
    return bands


def add_effect_curves(draft: Draft, results: Results | None, design: Design) -> None:
    """Show each coefficient over the night."""
    if results is None or results.bands.empty:
        return
    bands = _labelled_bands(results, design.complete, list(design.terms))
    caption = (
        "Each effect on the share of time in each state, adjusted for the others. The pale 95% "
        "band covers the whole night, but does not allow for the number of panels. Bars "
        "mark the hours of any finding."
    )
    for column, terms in in_figures(list(bands["coefficient"].unique()), _COLUMNS_PER_FIGURE):
        for row, states in in_figures(list(bands["state"].unique()), _ROWS_PER_FIGURE):
            axes = plot.effects(bands, terms=terms, states=states)
            draft.draw(f"effects{column}{row}", caption, axes)


def estimates(results: Results, design: Design, terms: list[str]) -> pd.DataFrame:
    """Tabulate the coefficients of some terms, with a row per measure."""
    columns: dict[str, dict[str, str]] = {}
    for term in terms if len(results.on_measures) else ():
        for measure, contrast, sizes in estimates_of(results.on_measures, term, design):
            text = "{} ({} to {})".format(*rounded(*sizes))
            columns.setdefault(contrast.label, {})[measure] = text
    return pd.DataFrame(columns)


def add_covariates(
    draft: Draft, results: Results | None, measures: Measures, design: Design
) -> None:
    """Show the effects of the terms that were only adjusted for."""
    others = [term for term in design.terms if term not in design.asked]
    table = pd.DataFrame() if results is None else estimates(results, design.complete, others)
    table = table.drop([title for title in table.index if measures.words[title].is_microstate])
    if table.empty:
        return
    caption = (
        "The effect of each covariate, with its 95% confidence interval. These are not findings: "
        "by chance alone, one interval in twenty excludes zero."
    )
    draft.add("table", caption, table.reset_index(names="Measure", allow_duplicates=True))
