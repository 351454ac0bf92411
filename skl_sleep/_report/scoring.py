"""Scoring the unscored nights, the quality of all, and their classic statistics."""

import warnings
from dataclasses import replace
from importlib.util import find_spec

import pandas as pd

from ..curves import night_table
from ..exceptions import DataQualityWarning, MismatchWarning
from ..features import AutoScorer, quality_summary
from ..markers import sleep_statistics
from .content import Report, counted, running
from .design import Design
from .privacy import for_sharing
from .study import Study

# The statistics that the page shows and tests. The tables have the rest too.
STATISTICS = {
    "TIB": "Time in bed (min)",
    "TST": "Total sleep time (min)",
    "SE": "Sleep efficiency (%)",
    "SOL": "Sleep onset latency (min)",
    "WASO": "Wake after sleep onset (min)",
    "REM_latency": "REM latency (min)",
    "%N1": "N1 (% of sleep)",
    "%N2": "N2 (% of sleep)",
    "%N3": "N3 (% of sleep)",
    "%REM": "REM (% of sleep)",
    "SFI": "Wakings per hour of sleep",
}
_MOST_UNSCORED = 1 / 3  # of a night, before its statistics get a warning
_SHORTEST = 1 / 2  # of the median night, likewise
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
    unscored = counted(n_unscored, "unscored night", "unscored nights")
    if not can_score():
        report.leave_out(
            f"Automatic scoring of {unscored}. It needs the extra 'staging': in the clone, run "
            "pip install '.[staging]'."
        )
        return study, None
    scorer = AutoScorer(study.channel, **running())
    nights = scorer.fit_transform(study.nights)
    text = f"YASA's pretrained stager (Vallat and Walker, 2021) scored {unscored}."
    report.say(f"{text} Such scoring is marked as model-labelled.")
    report.methods.append(text)
    if n_unscored < len(nights):
        warnings.warn(
            f"{n_unscored} of {len(nights)} nights are model-labelled, and the rest came scored. "
            "Where groups differ in that share, their classic statistics also differ by scorer.",
            MismatchWarning,
            stacklevel=1,
        )
    return replace(study, nights=nights), scorer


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
            "hours": " h from lights-off to lights-on",
            "rejected (%)": "% of the EEG rejected as artefact",
            "unscored (%)": "% unscored",
        }.items()
        if column in shown
    ]
    if len(quality) > 1:
        report.say(f"Median and range over the nights: {'; '.join(ranges)}.")
    if (faulty := quality["problems"].ne("")).any():
        problems = quality.loc[faulty, "problems"].reset_index()
        report.add("listing", f"Nights with problems: {faulty.sum()}.", problems)
    shown = shown.drop(columns="problems", errors="ignore")
    report.add("listing", "Quality of each night.", shown.reset_index())
    return quality


def _warn_of_short_nights(durations: pd.Series) -> None:
    usual = durations.median()
    if len(short := durations[durations < _SHORTEST * usual]):
        named = ", ".join(f"{name} ({seconds / 60:.0f} min)" for name, seconds in short.items())
        warnings.warn(
            f"These recordings are far shorter than the median of {usual / 60:.0f} min, but count "
            f"as whole nights: {named}. To leave nights out, give a table of the others.",
            DataQualityWarning,
            stacklevel=1,
        )


def add_statistics(
    report: Report, study: Study, design: Design, quality: pd.DataFrame
) -> pd.DataFrame | None:
    """Show the usual statistics of the scored nights, and return them by their plain names."""
    scored = [night.hypnogram is not None for night in study.nights]
    if not any(scored):
        report.leave_out("No night has a hypnogram.")
        return None
    if not all(scored):
        message = f"{scored.count(False)} unscored nights have no classic statistics."
        warnings.warn(message, DataQualityWarning, stacklevel=1)
    shares = quality.loc[scored, "unscored_share"]
    if len(holed := shares[shares > _MOST_UNSCORED]):
        named = ", ".join(f"{name} ({share:.0%})" for name, share in holed.items())
        warnings.warn(
            f"Much of these nights is unscored, so their totals of sleep are too low: {named}. "
            "To leave nights out, give a table of the others.",
            DataQualityWarning,
            stacklevel=1,
        )
    statistics = sleep_statistics([x for x in study.nights if x.hypnogram is not None])
    statistics.index = study.table.index[scored]
    kept = pd.concat([night_table(statistics), statistics], axis=1)
    caption = "Median over the nights" + ", with the quartiles" * (len(statistics) >= 4) + "."
    if len(statistics) == 1:
        caption = "The scored night."
    if "scoring" in quality:
        kept["scoring"] = quality["scoring"]
        caption += (
            f" Model-labelled nights: {quality['scoring'].ne('').sum()}. Do not rely on their "
            "latencies, which one misread epoch can move."
        )
    report.keep("statistics", "Classic statistics of each night. Durations are minutes.", kept)

    statistics = statistics[list(STATISTICS)].rename(columns=STATISTICS)
    parts = [("all", statistics)]
    if design.groups is not None:
        parts += list(statistics.groupby(design.groups, observed=True))
    summaries = [
        rows.apply(_median_and_quartiles).rename(
            f"{name} ({counted(len(rows), 'night', 'nights')})"
        )
        for name, rows in parts
    ]
    report.add("table", caption, pd.concat(summaries, axis=1).reset_index(names="statistic"))
    return statistics


def _median_and_quartiles(values: pd.Series) -> str:
    low, median, high = values.astype(float).quantile([0.25, 0.5, 0.75])
    if values.count() < 4:
        return f"{median:.1f}" if values.count() else ""
    return f"{median:.1f} ({low:.1f} to {high:.1f})"
