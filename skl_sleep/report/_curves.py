"""The sections that show curves: the groups' means, and each night."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from skfda import FDataGrid
from sklearn.pipeline import Pipeline, make_pipeline

from .. import plot
from ..curves import CurveBins, describe_nights, night_table
from ..exceptions import InputError
from ..features import HypnodensityCurves, StageCurves
from ..plot._style import AS_TYPED, STAGE_COLOURS, add_legend, distinct_colours
from ._design import Design
from ._draft import Draft
from ._measures import STAGE_WORDS
from ._study import Study

STEP = 600.0  # seconds in a bin of the table of curves
_MANY_NIGHTS = 100  # From here on, the mean curves have bins of half an hour, and not of an hour.
_STATES_PER_FIGURE = 6
_MOST_LARGE_FIGURES, _NIGHTS_PER_FIGURE = 6, 60


@dataclass(frozen=True)
class FittedCurves:
    """Probability curves, and the fitted steps that made them."""

    X: FDataGrid
    steps: list[Any]
    inputs: Any  # of the last step

    def of_states(self, states: list[str]) -> "FittedCurves":
        """Give the curves of some stages or microstates, with steps that make just those."""
        last = copy.deepcopy(self.steps[-1]).set_params(states=states)
        X = last.transform(self.inputs).copy(sample_names=self.X.sample_names)
        return FittedCurves(X, [*self.steps[:-1], last], self.inputs)

    def pipeline(self, *more: Any) -> Pipeline:
        """Join the steps, and any that follow them."""
        return make_pipeline(*self.steps, *more)


def main_curves(
    stages: FittedCurves | None, microstates: FittedCurves | None, n_nights: int
) -> FittedCurves:
    """Choose the curves to test and to show: those of the stages, unless few nights are scored."""
    is_mostly_scored = stages is not None and 2 * len(stages.X) >= n_nights
    if (curves := stages if is_mostly_scored else microstates or stages) is None:
        raise InputError("No night has a hypnogram or a usable EEG.")
    return curves


def add_means(draft: Draft, X: FDataGrid, design: Design) -> None:
    """Show the mean curves of each group, and keep each night's curves as a table."""
    description = f"Each night's mean probabilities per {STEP / 60:g} minutes. Time is seconds."
    draft.keep("curves", description, _binned_table(X))
    draft.keep("observed", "Where each night's curves lie, in seconds.", describe_nights(X))
    if len(X) < 2:
        return
    caption = (
        "The mean share of time in each state, as the night goes on. Shading shows 95% "
        "confidence intervals for each time on its own, so a gap between bands is not a finding. "
        "The curves stop when half of the nights have ended."
    )
    states = [name for name in X.coordinate_names if name != "SLEEP"]
    for suffix, own in in_figures(states, _STATES_PER_FIGURE):
        draft.draw(f"mean_curves{suffix}", caption, draw_means(X, design, own))


def draw_means(X: FDataGrid, design: Design, states: list[str], ax: Any = None) -> Any:
    """Draw the groups' mean curves, in wide bins and for as long as many nights last."""
    end = describe_nights(X)["length"].median()
    groups = design.of_nights(pd.Index(X.sample_names)).named_groups
    if groups is not None:
        groups = groups.reindex(X.sample_names) if groups.notna().any() else None
    step = min(3600 if len(X) < _MANY_NIGHTS else 1800, end / 6)
    last_middle = step * (round(end / step) - 0.5)
    axes: Any = plot.group_means(X, groups, step=step, states=states, ax=ax)
    for panel, state in zip(np.ravel(axes), states, strict=True):
        panel.set_ylabel(f"Time in {STAGE_WORDS.get(state, state)}")
        panel.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
        panel.set_xlabel(f"Time since {time_zero(X)} (h)")
        panel.set_xlim(right=min(last_middle / 3600, panel.get_xlim()[1]))
    return axes


def time_zero(X: FDataGrid) -> str:
    """Name the curves' time 0. A night starts at lights-off only if that was marked."""
    return "sleep onset" if "onset" in X.argument_names[0] else "the night's start"


def _binned_table(X: FDataGrid) -> pd.DataFrame:
    """List the curves with a row per night and observed bin."""
    n_bins, states = int(np.ptp(X.grid_points[0]) // STEP) + 1, list(X.coordinate_names)
    bins = CurveBins(n_bins, duration=n_bins * STEP if n_bins > 1 else None).fit(X)
    means = bins.transform(X).reshape(len(X), len(states), n_bins).transpose(0, 2, 1)
    table = night_table(X).loc[np.repeat(X.sample_names, n_bins)]
    table["time"] = np.tile(bins.edges_[:-1], len(X))
    table[states] = means.reshape(-1, len(states)).round(5)
    return table.dropna(subset=states)


def add_nights(
    draft: Draft, study: Study, stages: FittedCurves | None, microstates: FittedCurves | None
) -> None:
    """Show each night: with its spectrogram in a small study, and else as a row of colours."""
    if draft.hypnograms:
        draft.say(
            "The hypnograms that were made for this report are in report_hypnograms, so that a "
            "person can check and correct them."
        )
    whole, origin = [], "start"
    if stages:
        try:
            X = StageCurves(origin=origin).fit_transform(study.scored.nights)
            whole.append(study.scored.named(X))
        except InputError:  # In a whole day without lights-off, the night has no known start.
            whole, origin = [stages.X], "onset"
    unscored = study.without(study.scored.names).names
    if microstates and (shown := np.isin(microstates.X.sample_names, unscored)).any():
        whole.append(microstates.X[shown])
    places = {name: (X, row) for X in whole for row, name in enumerate(X.sample_names)}
    is_small = len(study.nights) <= _MOST_LARGE_FIGURES
    with_eeg = microstates.X.sample_names if microstates else ()
    nights = [pair for pair in zip(study.names, study.nights, strict=True) if pair[0] in places]
    for number, (name, night) in enumerate(nights[: None if is_small else 1], 1):
        X, row = places[name]
        X, caption = X[row], f"{name}. Time that was not observed is blank."
        if night.hypnogram and night.hypnogram.probabilities is not None:
            X = HypnodensityCurves(origin=origin).fit_transform([night]).copy(sample_names=[name])
            caption += " The colours show how sure the stager was of each stage."
        axes = plot.night(X, night, stacked=True, spectrogram=name in with_eeg)
        draft.draw(f"night_{number}", caption, axes)
    if is_small:
        draft.folded.remove("Each night")
        return
    pages = [
        X[start : start + _NIGHTS_PER_FIGURE]
        for X in whole
        for start in range(0, len(X), _NIGHTS_PER_FIGURE)
    ]
    for number, X in enumerate(pages, 1):
        draft.draw(f"all_nights_{number}", "A row per night. Unobserved time is blank.", _rows(X))


def _rows(X: FDataGrid) -> Any:
    """Draw each night's likeliest state as a row of colours."""
    states, values = list(X.coordinate_names), X.data_matrix
    likeliest = np.ma.array(np.nan_to_num(values).argmax(axis=2), mask=np.isnan(values[:, :, 0]))
    others = distinct_colours(len(states))
    colours = [STAGE_COLOURS.get(x, other) for x, other in zip(states, others, strict=True)]
    ax = Figure((9.6, max(0.16 * len(X), 0.2 * len(states)) + 0.9), layout="constrained").subplots()
    extent = (0, X.grid_points[0][-1] / 3600, len(X) - 0.5, -0.5)
    style: dict[str, Any] = {
        "aspect": "auto",
        "interpolation": "nearest",
        "vmin": -0.5,
        "vmax": len(states) - 0.5,
    }
    ax.imshow(likeliest, ListedColormap(colours), extent=extent, **style)
    ax.hlines(np.arange(len(X)) - 0.5, *extent[:2], color="white", linewidth=1.5)
    ax.set_yticks(range(len(X)), X.sample_names, fontsize=7, **AS_TYPED)
    hours = describe_nights(X)["length"].max() / 3600
    ax.set(xlabel=f"Time since {time_zero(X)} (h)", xlim=(0, hours))
    add_legend(ax, [Patch(color=colour) for colour in colours], states)
    return ax


def in_figures(items: list[Any], size: int) -> list[tuple[str, list[Any]]]:
    """Deal items out to figures, each with a suffix for its file's name if there are several."""
    parts = [items[start : start + size] for start in range(0, len(items), size)]
    return [(f"_{number}" * (len(parts) > 1), part) for number, part in enumerate(parts, 1)]
