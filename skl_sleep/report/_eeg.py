"""What only the EEG can tell: microstates, slow-wave activity and spindles."""

import copy
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

from .. import plot
from ..curves import describe_nights, select_states
from ..exceptions import InputError
from ..features import ARFeatures, BandPowerFeatures
from ..markers import StageMeans
from ..metrics import stage_agreement
from ..psm import ProbabilisticSleepModel, describe_microstates
from ..registration import CycleRegistration
from ._curves import FittedCurves
from ._design import Design
from ._draft import Draft
from ._measures import Measure, Measures
from ._messages import for_page
from ._screening import EEG
from ._study import Study

_DECIBELS = 10 / np.log(10)  # per unit of a natural log of power
# If more than this share of the nights have another filter, the study has two kinds of equipment.
_MOST_ODD = 0.1
_NOT_COMPARED = "are not compared, because the recorders' filters differ."
_EQUALISING = {
    True: "The nights' filters differed, so each night's spectrum in N2 was equalised to the "
    "study's mean. That removes the differences between amplifiers, but also any that last all "
    "night between people, and so between groups.",
    False: "The nights shared their filters, so the spectra were not equalised, except at the "
    "band's edge in any single night whose filter differed.",
}


def add_microstates(
    draft: Draft, study: Study, measures: Measures, stages: FittedCurves | None
) -> FittedCurves | None:
    """Fit the sleep model to nights with a usable EEG, and measure each microstate's share.

    If the model cannot be fitted, the report goes on without it, unless there are no `stages`.
    """
    if not study.nights:
        return None
    if len(study.stages) < 5:
        draft.say("There are no microstates, because the sleep model needs five scored stages.")
        return None
    n_scored = len(study.scored.nights)
    # One rule sets time 0 in all the nights.
    origin = "scored_onset" if n_scored == len(study.nights) else "onset" if n_scored else "start"
    scorer = stages.steps[:-1] if stages else []
    features = ARFeatures(study.sites, **study.running)
    model = ProbabilisticSleepModel(
        output="microstates", origin=origin, random_state=study.seed, **study.running
    )
    try:
        inputs = study.named(features.fit_transform(study.nights))
        curves = FittedCurves(model.fit_transform(inputs), [*scorer, features, model], inputs)
    except InputError as error:
        if stages is None:
            raise
        draft.leave_out(EEG, dict.fromkeys(study.names, for_page(error)))
        return None
    saved = copy.deepcopy(model)
    if n_scored:
        saved.set_params(output="stages", origin="auto")  # so that it takes unscored nights too
    draft.pipelines["modelled curves"] = make_pipeline(*scorer, features, saved)
    why = "The sleep model finds too little sleep in it, or does not describe its EEG."
    empty = describe_nights(curves.X).query("observed == 0").index
    draft.leave_out("the microstates", dict.fromkeys(empty, why))
    draft.methods.append(
        f"The EEG was resampled to {features.sfreq:g} Hz and filtered to {features.band[0]:g} to "
        f"{features.band[1]:g} Hz. {_EQUALISING[features.equalises_all_]} Windows of "
        f"{features.window:g} s without artefacts were described by autoregressive models of order "
        f"{features.order}. A probabilistic sleep model (Lewandowski, Rosipal and Dorffner, 2012) "
        f"with {model.n_microstates} microstates was fitted to these nights."
    )
    _show_microstates(draft, study, curves, measures)
    return curves


def _show_microstates(draft: Draft, study: Study, curves: FittedCurves, measures: Measures) -> None:
    model, X = curves.steps[-1], curves.X
    draft.say(
        "A microstate is a kind of EEG, a few seconds long, that recurs in these nights. "
        "Its name gives its usual stage, and the band in which it most exceeds the other "
        "microstates. "
        "Microstates are learned anew in each study, so their numbers mean nothing outside it."
    )
    if study.scored.nights:
        own = model.hypnograms(curves.inputs[study.names.isin(study.scored.names)])
        draft.say(
            "The stages in this report come from the hypnograms, and not from the microstates. "
            "Stages read from the microstates agree with those hypnograms with a Cohen's kappa of "
            f"{stage_agreement(study.scored.nights, own).kappa:.2f}, in the nights they were "
            "learned from."
        )
    caption = "Each microstate's spectrum, how common it is, and the stages in which it occurs."
    draft.draw("microstates", caption, plot.microstates(model))
    table = describe_microstates(model).dropna(axis=1, how="all")
    description = (
        "Each microstate's share of all EEG, including that before sleep onset, its probability of "
        "each stage, and the share of its power in each band."
    )
    draft.keep("microstates", description, table)
    draft.add("listing", description, table.round(2).reset_index())
    for column, (state, label) in enumerate(zip(X.coordinate_names, table["label"], strict=True)):
        name = f"{state} “{label}”"
        measure = Measure(name, "% of the night", "percentage points", is_microstate=True)
        measures.add(
            measure, 100 * pd.DataFrame(X.data_matrix[..., column], study.names).mean(axis=1)
        )


def add_slow_waves(
    draft: Draft, study: Study, microstates: FittedCurves | None, design: Design, measures: Measures
) -> None:
    """Measure slow-wave activity and spindles, and show the slow waves over the cycles."""
    if microstates is None or not (study := study.scored).nights:
        return
    filters = (
        draft.tables["quality"].set_index("night").reindex(index=study.names, columns=["filters"])
    )
    odd = study.names[filters["filters"].fillna("").astype(str).str.contains("high-pass")]
    if len(odd) > _MOST_ODD * len(study.nights):
        measures.notes.append(f"Slow-wave activity and spindles {_NOT_COMPARED}")
        return
    why = "Its recorder's high-pass filter seems to differ from that of most nights."
    step = BandPowerFeatures(study.sites, bands={"delta": (0.5, 4)}, **study.running)
    powers, refused = study.without(odd).apply(step.fit_transform)
    refused |= dict.fromkeys(odd, why)
    draft.leave_out("slow-wave activity and spindles", refused)
    if powers is None:
        return
    study = study.without(refused)
    powers = study.named(powers)
    by_stage = StageMeans().set_output(transform="pandas").fit_transform(powers)
    by_stage = by_stage.set_axis(study.names)
    minutes = draft.tables["statistics"].set_index("night").loc[study.names, ["N2", "N3"]]
    levels = by_stage.reindex(columns=["delta_N2", "delta_N3"]).set_axis(["N2", "N3"], axis=1)
    weights = minutes.where(levels.notna())
    mean = (levels * weights).sum(axis=1, min_count=1) / weights.sum(axis=1)
    measures.add(Measure("Slow-wave activity", "dB re 1 µV²", "dB"), _DECIBELS * mean)
    # The spindle detector compares sigma with all frequencies, so a low-pass affects it too.
    if microstates.steps[-2].equalises_all_:
        measures.notes.append(f"Spindles {_NOT_COMPARED}")
    elif "spindle_density_N2" in by_stage:
        spindles = Measure("Spindle density in N2", "per min", "per min")
        measures.add(spindles, by_stage["spindle_density_N2"])
    draft.methods.append("Slow-wave activity is the mean log power at 0.5 to 4 Hz in N2 and N3.")
    if not study.names.isin(draft.tables["cycles"].query("period == 'REM'")["night"]).any():
        return
    in_cycles = CycleRegistration().fit_transform(select_states(powers, ["delta"]))
    in_cycles = in_cycles.copy(data_matrix=_DECIBELS * in_cycles.data_matrix)
    groups = design.of_nights(study.names).named_groups
    caption = "Power at 0.5 to 4 Hz in all stages, with each period stretched to its median length."
    caption += " The upright bands are the REM periods."
    times, n_present = in_cycles.grid_points[0], np.isfinite(in_cycles.data_matrix).sum(axis=(0, 2))
    axes: Any = plot.group_means(in_cycles, groups, step=np.ptp(times) / 60)
    axes.set_ylabel("Power (dB re 1 µV²)")
    axes.set_xlim(right=times[2 * n_present >= n_present.max()][-1] / 3600)
    draft.draw("slow_waves", caption, axes)
