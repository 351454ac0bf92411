"""From nights to curves, and the sections that show them."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from skfda import FDataGrid
from sklearn.pipeline import Pipeline, make_pipeline

from .. import plot
from ..curves import CurveBins, describe_nights, night_table
from ..features import ARFeatures, AutoScorer, StageCurves
from ..psm import ProbabilisticSleepModel, describe_microstates
from .content import Report, figure_bytes, running
from .study import Design, Study

STEP = 600.0  # seconds in a bin of the mean curves and the effects
_STATES_PER_FIGURE = 5
_MOST_LARGE_FIGURES = 6  # of single nights
_END = "The curves end at lights-on or, without that mark, at the final awakening."
_EQUALISING = {
    True: "The nights' filters differed, so each night's spectrum in N2 was equalised to the "
    "study's mean. That removes differences between amplifiers, and also a person's own spectrum.",
    False: "The nights shared their filters, so the spectra were not equalised, except at the "
    "band's edge in any single night whose filter differed.",
}
_SPANS = {
    "scored_onset": f"Time counts from the scored sleep onset. {_END}",
    "onset": f"Time counts from the model's sleep onset. {_END}",
    "start": "The curves run from lights-off to lights-on, or without marks over the recording.",
}


@dataclass(frozen=True)
class FittedCurves:
    """The probability curves, and the fitted steps that made them."""

    X: FDataGrid
    steps: list[Any]
    inputs: Any  # of the last step

    @property
    def model(self) -> ProbabilisticSleepModel | None:
        """The sleep model, if the curves come from EEG."""
        return self.steps[-1] if isinstance(self.steps[-1], ProbabilisticSleepModel) else None

    @property
    def empty_nights(self) -> list[str]:
        """The names of the nights whose curves are all NaN."""
        nights = describe_nights(self.X)
        return list(nights.index[nights["observed"] == 0])

    def of_states(self, states: list[str]) -> "FittedCurves":
        """Give the curves of some stages or microstates, with steps that make just those."""
        last = copy.deepcopy(self.steps[-1]).set_params(states=states)
        if self.model and states[0].startswith("microstate"):
            last.set_params(output="microstates")
        return FittedCurves(last.transform(self.inputs), [*self.steps[:-1], last], self.inputs)

    def pipeline(self, *more: Any) -> Pipeline:
        """Join the steps, and any that follow them."""
        return make_pipeline(*self.steps, *more)


def fit_curves(report: Report, study: Study, scorer: AutoScorer | None) -> FittedCurves:
    """Make curves from the EEG if every night has some, and else from the hypnograms."""
    steps: list[Any] = [scorer] if scorer else []
    unscored = study.table.index[[night.hypnogram is None for night in study.nights]]
    origin = "scored_onset"
    if study.has_microstates:
        features = ARFeatures(study.sites, **running())
        inputs = features.fit_transform(study.nights)
        if scorer or len(unscored):  # the model's own onset is one rule for all such nights
            origin = "start" if len(unscored) == len(study.nights) else "onset"
        output = "microstates" if origin == "start" else "stages"
        steps += [features, ProbabilisticSleepModel(output=output, origin=origin, **running())]
        equalising = _EQUALISING[getattr(features, "equalises_all_", False)]
        report.methods.append(
            f"The EEG was resampled to {features.sfreq:g} Hz and filtered to {features.band[0]:g} "
            f"to {features.band[1]:g} Hz. {equalising} "
            f"Windows of {features.window:g} s without artefacts were described by "
            f"autoregressive models of order {features.order}. A probabilistic sleep model "
            f"(Lewandowski, Rosipal and Dorffner, 2012) with {steps[-1].n_microstates} microstates "
            "was fitted to these nights, and gave their probability curves."
        )
    else:
        if len(unscored):
            raise ValueError(
                f"Some nights have no signals or under five stages, and {len(unscored)} have no "
                f"hypnogram, such as {unscored[0]}. Choose nights of one kind, with --pattern or a "
                "table of nights."
            )
        inputs = study.nights
        steps.append(StageCurves())
        report.methods.append("Each hypnogram gave a curve of ones and zeros for each stage.")
    curves = FittedCurves(steps[-1].fit_transform(inputs), steps, inputs)
    report.methods.append(_SPANS[origin])
    report.pipelines["curves"] = curves.pipeline()
    return curves


def add_microstates(report: Report, curves: FittedCurves) -> None:
    """Show what each microstate is."""
    if curves.model is None:
        needs = "Microstates need EEG in every night, and any scoring must have five stages."
        report.leave_out(f"{needs} The curves come from hypnograms.")
        return
    report.say(
        "A microstate is a kind of EEG, a few seconds long, that recurs in these nights. "
        "Microstates are learned anew in each study, so their numbers mean nothing outside it."
    )
    report.draw("microstates", "The microstates.", plot.microstates(curves.model))
    table = describe_microstates(curves.model).dropna(axis=1, how="all")
    description = (
        "Each microstate's share of the time, of each stage and of the power in each band."
    )
    report.keep("microstates", description, table)
    report.add("listing", description, table.round(2).reset_index())


def add_means(report: Report, curves: FittedCurves, design: Design) -> None:
    """Show the mean curves of each group, and keep each night's curves as a table."""
    X = curves.X
    description = f"Each night's mean probabilities per {STEP / 60:g} minutes. Time is seconds."
    report.keep("curves", description, _binned_table(X), in_workbook=False)
    report.keep("observed", "Where each night's curves lie, in seconds.", describe_nights(X))
    reason = "It has no sleep onset or no usable EEG, and so no curves."
    report.leave_out_nights("all analyses of curves", dict.fromkeys(curves.empty_nights, reason))
    if len(X) - len(curves.empty_nights) < 2 or np.ptp(X.grid_points[0]) < 2 * STEP:
        report.leave_out(f"Mean curves take two nights or more, of over {2 * STEP / 60:g} minutes.")
        return
    caption = (
        f"Mean probability of each state, in bins of {STEP / 60:g} minutes of observed time. Bands "
        "are 95% intervals at each time on its own, and are not adjusted: a gap is no test."
    )
    for suffix, states in in_figures(list(X.coordinate_names), _STATES_PER_FIGURE):
        axes = plot.group_means(X, design.groups, step=STEP, states=states)
        report.draw(f"mean_curves{suffix}", caption, axes)


def _binned_table(X: FDataGrid) -> pd.DataFrame:
    """List the curves with a row per night and observed bin."""
    n_bins, states = int(np.ptp(X.grid_points[0]) // STEP) + 1, list(X.coordinate_names)
    bins = CurveBins(n_bins, duration=n_bins * STEP).fit(X)
    means = bins.transform(X).reshape(len(X), len(states), n_bins).transpose(0, 2, 1)
    table = night_table(X).loc[np.repeat(X.sample_names, n_bins)]
    table["time"] = np.tile(bins.edges_[:-1], len(X))
    table[states] = means.reshape(-1, len(states)).round(5)
    return table.dropna(subset=states)


def add_nights(report: Report, study: Study, curves: FittedCurves) -> None:
    """Show each night's hypnodensity: large in a small study, and else as a gallery."""
    X, names = curves.X, study.table.index
    source = "the model's probabilities" if curves.model else "the scored stages"
    report.say(
        f"Each night's hypnodensity: {source}, stacked. Time that was not observed is blank."
    )
    large = len(X) <= _MOST_LARGE_FIGURES
    for number in range(len(X) if large else 1):
        night = study.nights[number]
        axes = plot.night(X, night, which=number, stacked=True, spectrogram=study.has_eeg)
        report.draw(f"night_{number + 1}", names[number], axes)
    if large:
        return
    figure = Figure(figsize=(3.4, 0.75))
    ax = figure.add_axes((0.02, 0.24, 0.96, 0.74))
    hours = np.ceil(describe_nights(X)["length"].max() / 3600)
    pictures = []
    for number, name in enumerate(names):
        ax.clear()
        plot.night(X[number], stacked=True, ax=ax)
        ax.set(title="", xlabel="", ylabel="", yticks=[], xlim=(0, hours))
        ax.tick_params(labelsize=7, length=2, pad=1)
        if legend := ax.get_legend():
            legend.remove()
        pictures.append((name, figure_bytes(figure, "png", 130)))
    caption = "All nights, in the same colours. The numbers are hours."
    if "scoring" in report.tables["quality"].rows:
        caption += " The stages were learned, wholly or in part, from model-labelled nights."
    report.add("gallery", caption, pictures)


def in_figures(items: list[str], size: int) -> list[tuple[str, list[str]]]:
    """Deal items out to figures, each with a suffix for its file's name if there are several."""
    parts = [items[start : start + size] for start in range(0, len(items), size)]
    return [(f"_{number}" * (len(parts) > 1), part) for number, part in enumerate(parts, 1)]
