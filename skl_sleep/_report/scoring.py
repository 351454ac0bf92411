"""Scoring the unscored nights, and the quality of all."""

import warnings
from contextlib import suppress
from dataclasses import replace
from importlib.util import find_spec

import pandas as pd

from ..exceptions import DataQualityWarning, MismatchWarning
from ..features import AutoScorer, quality_summary
from ..io import Recording
from .arguments import in_command_terms
from .content import Report, counted, running
from .privacy import for_sharing
from .study import Study

_SHORTEST = 1 / 2  # of the median night, below which a recording gets a warning
_ADVICE_TO_EQUALISE = (  # with the harm that it would prevent
    r", so the curves would [^;]*equalise=True\)|\. Part of the band [^;]*equalise=True[^;]*"
)


def can_score() -> bool:
    """Tell whether the stager is installed."""
    return find_spec("yasa") is not None


def score_nights(report: Report, study: Study) -> tuple[Study, AutoScorer | None]:
    """Give the unscored nights a hypnogram, if the stager is installed."""
    n_unscored = sum(night.hypnogram is None for night in study.nights)
    if not n_unscored:
        return study, None
    if not can_score():
        report.leave_out(
            f"Automatic scoring of {counted(n_unscored, 'unscored night', 'unscored nights')}. It "
            "needs the extra 'staging': in the clone, run pip install '.[staging]'."
        )
        return study, None
    scorer = AutoScorer(study.channel, **running())
    nights, refused = _score_what_can_be(scorer, study)
    report.leave_out_nights("automatic scoring", refused)
    if not (n_scored := n_unscored - len(refused)):
        return study, None
    scored = counted(n_scored, "unscored night", "unscored nights")
    text = f"YASA's pretrained stager (Vallat and Walker, 2021) scored {scored}."
    report.say(f"{text} Such scoring is marked as model-labelled.")
    report.methods.append(text)
    if n_unscored < len(nights):
        warnings.warn(
            f"{n_scored} nights are model-labelled, and {len(nights) - n_unscored} came scored. "
            "Where groups differ in that share, their classic statistics also differ by scorer.",
            MismatchWarning,
            stacklevel=1,
        )
    return replace(study, nights=nights), scorer


def _score_what_can_be(scorer: AutoScorer, study: Study) -> tuple[list[Recording], dict[str, str]]:
    """Return all the nights, and the reason for each that the stager refuses, such as a nap."""
    with suppress(ValueError):
        return scorer.fit_transform(study.nights), {}
    nights, refused = list(study.nights), {}
    for position, name in enumerate(study.table.index):
        try:
            (nights[position],) = scorer.fit_transform([nights[position]])
        except ValueError as error:
            refused[name] = for_sharing(in_command_terms(str(error)))
    return nights, refused


def add_quality(report: Report, study: Study) -> pd.DataFrame:
    """Show each night's channels, rejected time and problems, and return that table."""
    quality = quality_summary(study.nights, channels=study.sites, **running())
    quality["problems"] = (
        quality["problems"]
        .str.replace(
            _ADVICE_TO_EQUALISE, ", which this report allows for by equalising", regex=True
        )
        .map(for_sharing)
    )
    _warn_of_short_nights(quality["duration"])
    report.keep("quality", "Signals and scoring of each night. Times are seconds.", quality)
    shown = pd.DataFrame(
        {
            "hours": quality["duration"] / 3600,
            "channels": quality["channels"],
            "rate (Hz)": quality["sfreq"],
            "rejected (%)": 100 * quality["rejected_share"],
            "unscored (%)": 100 * quality["unscored_share"],
            "absent stages": quality["absent_stages"],
            "scoring": quality.get("scoring", ""),
            "problems": quality["problems"],
        }
    ).round(1)
    shown = shown.mask(shown.eq("")).dropna(axis=1, how="all")
    ranges = [
        f"{shown[column].median():g}{meaning} ({shown[column].min():g} to {shown[column].max():g})"
        for column, meaning in {
            "hours": " h long",
            "rejected (%)": "% of the EEG rejected as artefact",
            "unscored (%)": "% unscored",
        }.items()
        if column in shown
    ]
    report.say(_what_a_night_spans(study.nights))
    if len(quality) > 1:
        report.say(f"Median and range over the nights: {'; '.join(ranges)}.")
    if (faulty := quality["problems"].ne("")).any():
        problems = quality.loc[faulty, "problems"].reset_index()
        report.add("listing", f"Nights with problems: {faulty.sum()}.", problems)
    shown = shown.drop(columns="problems", errors="ignore")
    report.add("listing", "Quality of each night.", shown.reset_index())
    return quality


def _what_a_night_spans(nights: list[Recording]) -> str:
    n_off = sum(night.lights_off is not None for night in nights)
    n_on = sum(night.lights_on is not None for night in nights)
    if n_off == n_on == len(nights):
        return "Each night runs from lights-off to lights-on."
    return (
        f"Lights-off is marked in {n_off} of {counted(len(nights), 'night', 'nights')}, and "
        f"lights-on in {n_on}. Without a mark, the lengths here count from the recording's start "
        "or to its end, except that a scoring of over 12 h is cut to its main sleep."
    )


def _warn_of_short_nights(durations: pd.Series) -> None:
    usual = durations.median()
    if len(short := durations[durations < _SHORTEST * usual]):
        named = ", ".join(f"{name} ({seconds / 60:.0f} min)" for name, seconds in short.items())
        warnings.warn(
            f"These recordings are far shorter than the median of {usual / 60:.0f} min, but count "
            f"in the classic statistics as whole nights: {named}. To leave nights out, give a "
            "table of the others.",
            DataQualityWarning,
            stacklevel=1,
        )
