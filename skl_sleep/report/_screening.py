"""Which nights each analysis can use, and the scoring of those that came without one."""

import re
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from .._nights.channels import region
from .._utils.messages import counted, gathering_warnings
from ..exceptions import InputError
from ..features import AutoScorer, StageCurves, quality_summary
from ..io import Recording
from ..markers import sleep_statistics
from ._curves import FittedCurves
from ._draft import Draft
from ._study import Study

EVERYTHING, EEG = "all analyses", "the analyses of EEG"
_WHOLE_NIGHT = 8 * 3600  # so that recordings of a whole day make no ordinary night a nap
_MOST_REJECTED = 0.8  # of an EEG that is still used


def can_score() -> bool:
    """Tell whether the stager is installed."""
    return find_spec("yasa") is not None


def screen_nights(draft: Draft, study: Study) -> tuple[Study, Study, FittedCurves | None]:
    """Return the nights that can be analysed, those with a usable EEG, and the stages' curves."""
    quality = quality_summary(study.nights, channels=study.sites, **study.running)
    quality = quality.set_axis(study.names)
    _add_quality(draft, study.nights, quality)
    dropped = _naps(quality["duration"])
    no_eeg = _without_usable_eeg(study, quality)
    if study.channel and len(no_eeg) == len(study.nights):
        problem = f"No night has a usable EEG. {next(iter(no_eeg.values()))}"
        raise InputError(problem, argument="channel")
    unscored = study.without(study.scored.names)
    dropped |= {x: f"It has no scoring. {no_eeg[x]}" for x in unscored.names if x in no_eeg}

    study, scorer, not_scored = _score_nights(draft, study.without(dropped))
    if len(study.stages) < 5:  # Such a study has no microstates, so unscored nights are of no use.
        dropped, not_scored = dropped | not_scored, {}
    dropped |= _without_sleep(study.scored)
    scored, step = study.without(dropped).scored, StageCurves()
    X, refused = scored.apply(step.fit_transform)
    dropped |= refused
    study, scored = study.without(dropped), scored.without(dropped)
    if not study.nights:
        name, why = next(iter(dropped.items()))
        raise InputError(f"No night can be analysed. For example, {name}: {why}")

    if not study.channel:
        no_eeg |= _in_other_regions(quality.loc[study.without(no_eeg).names, "channels"])
    draft.leave_out(EVERYTHING, dropped)
    draft.leave_out("the analyses of stages", not_scored)
    if any(night.channels for night in study.nights):
        draft.leave_out(EEG, {name: why for name, why in no_eeg.items() if name not in dropped})
    stages = None
    if X is not None:
        stages = FittedCurves(scored.named(X), [*scorer, step], scored.nights)
        draft.pipelines["stage curves"] = stages.pipeline()
        draft.methods.append(
            "Each hypnogram gave a curve of ones and zeros for each stage, from sleep onset to "
            "lights-on or, without that mark, to the final awakening."
        )
    return study, study.without(no_eeg), stages


def _naps(durations: pd.Series) -> dict[str, str]:
    """Find the recordings that are far shorter than the others, however much sleep they hold."""
    shortest = min(durations.quantile(0.75), _WHOLE_NIGHT) / 2
    why = f"It may be a nap: it lasts under {shortest / 60:.0f} min, which is half a night."
    return dict.fromkeys(durations.index[durations < shortest], why)


def _without_usable_eeg(study: Study, quality: pd.DataFrame) -> dict[str, str]:
    reasons = {}
    for night, (name, row) in zip(study.nights, quality.iterrows(), strict=True):
        if not night.channels:
            reasons[name] = "It has no signals."
        elif np.isnan(row["rejected_share"]):
            reasons[name] = f"Its EEG cannot be used: {row['problems']}"
        elif row["rejected_share"] > _MOST_REJECTED:
            reasons[name] = f"Over {_MOST_REJECTED:.0%} of its EEG is flat, missing or artefact."
    return reasons


def _in_other_regions(channels: pd.Series) -> dict[str, str]:
    """Find the nights whose EEG comes from another region of the head than most nights' does."""
    regions = channels.map(lambda names: region(names.split(", ")[0])).dropna()
    if regions.nunique() < 2:
        return {}
    why = "Its EEG comes from another region of the head than that of most nights."
    return dict.fromkeys(regions.index[regions != regions.mode()[0]], why)


def _without_sleep(scored: Study) -> dict[str, str]:
    if not scored.nights:
        return {}
    with gathering_warnings():  # They come again, for the nights that are kept.
        sleepless = sleep_statistics(scored.nights)["TST"].to_numpy() == 0
    return dict.fromkeys(scored.names[sleepless], "It has no sleep.")


def _score_nights(draft: Draft, study: Study) -> tuple[Study, list[Any], dict[str, str]]:
    """Score the unscored nights. Also return the step that did so, and why any are left."""
    unscored = study.without(study.scored.names)
    if not unscored.nights:
        return study, [], {}
    if not can_score():
        why = "It has no scoring, and automatic scoring needs skl_sleep's extra 'staging'."
        return study, [], dict.fromkeys(unscored.names, why)
    scorer = AutoScorer(study.channel or None, **study.running)
    nights, refused = unscored.apply(scorer.fit_transform)
    if nights is None:
        return study, [], refused
    new = dict(zip(unscored.without(refused).names, nights, strict=True))
    _keep_hypnograms(draft, new)
    draft.methods.append(
        "YASA's pretrained stager (Vallat and Walker, 2021) scored "
        f"{counted(len(new), 'unscored night', 'unscored nights')}."
    )
    nights = [new.get(name, night) for name, night in zip(study.names, study.nights, strict=True)]
    if (n_stages := study.n_stages or len(study.stages)) < 5:
        # The scorer stays out of the saved pipeline, which could not merge its five stages.
        return replace(study, nights=nights).with_merged_stages(n_stages), [], refused
    return replace(study, nights=nights), [scorer], refused


def _keep_hypnograms(draft: Draft, nights: dict[str, Recording]) -> None:
    """Keep each hypnogram as BIDS events, named so that it pairs with its recording."""
    with TemporaryDirectory() as folder:
        for number, (name, night) in enumerate(nights.items(), 1):
            stem = re.sub(r"^\.|[^\w .,()+-]", "-", night.file_stem or name).removesuffix("_eeg")
            if f"{stem}_events.tsv".casefold() in map(str.casefold, draft.hypnograms):
                stem += f"_{number}"
            if night.hypnogram:
                night.hypnogram.to_bids(file := Path(folder, f"{number}.tsv"))
                draft.hypnograms[f"{stem}_events.tsv"] = file.read_bytes()


def _add_quality(draft: Draft, nights: list[Recording], quality: pd.DataFrame) -> None:
    """Show each night's channels, rejected time and problems, as the night was given."""
    draft.keep("quality", "Signals and scoring of each night. Times are seconds.", quality)
    n_off = sum(night.lights_off is not None for night in nights)
    n_on = sum(night.lights_on is not None for night in nights)
    if n_off == n_on == len(nights):
        draft.say("Each night runs from lights-off to lights-on.")
    else:
        draft.say(
            f"Lights-off is marked in {n_off} of {counted(len(nights))}, and "
            f"lights-on in {n_on}. Without a mark, the lengths here count from the recording's "
            "start or to its end, except that a scoring of over 12 h is cut to its main sleep."
        )
    shown = pd.DataFrame(
        {
            "hours": quality["duration"] / 3600,
            "channels": quality["channels"],
            "rate (Hz)": quality["sfreq"],
            "rejected (%)": 100 * quality["rejected_share"],
            "unscored (%)": 100 * quality["unscored_share"],
            "absent stages": quality["absent_stages"].where(quality["unscored_share"] < 1),
            "problems": quality["problems"],
        }
    ).round(1)
    shown = shown.mask(shown.eq("")).dropna(axis=1, how="all")
    caption = "Each night as it was given, before any automatic scoring or other processing."
    draft.add("table", caption, shown.reset_index())
