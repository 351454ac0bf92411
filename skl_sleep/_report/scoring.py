"""Scoring the unscored nights, the quality of all nights, and their classic statistics."""

from contextlib import suppress
from dataclasses import replace
from importlib.util import find_spec

import pandas as pd

from .._nights.span import LONGEST_NIGHT
from .._utils.messages import naming, warn
from ..curves import night_table
from ..exceptions import DataQualityWarning, InputError, MismatchWarning
from ..features import AutoScorer, quality_summary
from ..io import Recording
from ..markers import sleep_statistics
from .content import Report, counted, running
from .messages import for_page
from .study import Design, Study

_SHORTEST = 1 / 2  # A recording gets a warning if it lasts under this share of the median night.
# The statistics that the page shows and tests, where the set of stages has them. The tables have
# the rest too.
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
    "%LIGHT": "Light sleep (% of sleep)",
    "%DEEP": "Deep sleep (% of sleep)",
    "%NREM": "NREM (% of sleep)",
    "%REM": "REM (% of sleep)",
    "SFI": "Wakings per hour of sleep",
}


def can_score() -> bool:
    """Tell whether the stager is installed."""
    return find_spec("yasa") is not None


def merge_scorings(report: Report, study: Study, n_stages: int | None) -> Study:
    """Coarsen every hypnogram to `n_stages`, if that was asked for."""
    if n_stages is None:
        return study
    nights = [
        night.replace(hypnogram=night.hypnogram.merge_stages(n_stages))
        if night.hypnogram
        else night
        for night in study.nights
    ]
    report.methods.append(f"The scored stages were merged into {n_stages}.")
    return replace(study, nights=nights)


def score_nights(report: Report, study: Study) -> tuple[Study, AutoScorer | None]:
    """Give the unscored nights a hypnogram, if the stager is installed."""
    n_unscored = sum(night.hypnogram is None for night in study.nights)
    if not n_unscored:
        return study, None
    if len(stages := study.stages) < 5:
        reason = f"The stager tells five stages apart, and the other nights have {len(stages)}."
        report.leave_out(f"Automatic scoring of the unscored nights. {reason}")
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
        warn(
            f"{n_scored} nights are model-labelled, and {len(nights) - n_unscored} came scored. "
            "Where groups differ in that share, their classic statistics also differ by scorer.",
            MismatchWarning,
        )
    return replace(study, nights=nights), scorer


def _score_what_can_be(scorer: AutoScorer, study: Study) -> tuple[list[Recording], dict[str, str]]:
    """Return all the nights, and the reason for each that the stager refuses, such as a nap."""
    with suppress(ValueError):
        return scorer.fit_transform(study.nights), {}
    nights, refused = list(study.nights), {}
    for position, name in enumerate(study.table.index):
        try:
            with naming(None):  # This gives any error the fields that the page needs.
                (nights[position],) = scorer.fit_transform([nights[position]])
        except InputError as error:
            refused[name] = for_page(error)
    return nights, refused


def add_quality(report: Report, study: Study) -> None:
    """Show each night's channels, rejected time and problems."""
    quality = quality_summary(study.nights, channels=study.sites, **running())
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
        if study.has_eeg:
            report.say(
                "These problems were found before equalising, by which this report allows for "
                "differences between filters. Those that still affect the curves are among the "
                "warnings."
            )
    shown = shown.drop(columns="problems", errors="ignore")
    report.add("listing", "Quality of each night.", shown.reset_index())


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
        warn(
            f"These recordings are far shorter than the median of {usual / 60:.0f} min, but count "
            f"in the classic statistics as whole nights: {named}. To leave nights out, give a "
            "table of the others.",
            DataQualityWarning,
        )


def add_statistics(report: Report, study: Study, design: Design) -> pd.DataFrame | None:
    """Show the usual statistics of the scored nights, and return them by their plain names."""
    scored = [night.hypnogram is not None for night in study.nights]
    if not any(scored):
        report.leave_out("No night has a hypnogram.")
        return None
    if not all(scored):
        message = f"Unscored nights have no classic statistics: {scored.count(False)} here."
        warn(message, DataQualityWarning)
    nights = [night for night in study.nights if night.hypnogram is not None]
    statistics = sleep_statistics(nights).set_axis(study.table.index[scored])
    kept = pd.concat([night_table(statistics), statistics], axis=1)
    report.keep("statistics", "Classic statistics of each night. Durations are minutes.", kept)
    if any(None in (night.lights_off, night.lights_on) for night in nights):
        report.say(
            "Where a mark of the lights is missing, the start or the end of the scoring stands in "
            "for it. In a scoring of over 12 h it cannot, and what needs the mark is unknown."
        )
    shown = statistics.filter(STATISTICS).rename(columns=STATISTICS)
    _add_summary(report, shown, design)
    _add_unknown(report, statistics, nights)
    if "model_labelled" in statistics:
        names = statistics.index[statistics["model_labelled"]]
        report.add("listing", f"Model-labelled nights: {len(names)}.", names.to_frame(index=False))
    return shown


def _add_summary(report: Report, statistics: pd.DataFrame, design: Design) -> None:
    caption = "Median over the nights in which the statistic is known"
    caption += ", with the quartiles." if len(statistics) >= 4 else "."
    parts = [("all", statistics)]
    if design.groups is not None:
        parts += list(statistics.groupby(design.groups, observed=True))
    summaries = [
        rows.apply(_median_and_quartiles).rename(
            f"{name} ({counted(len(rows), 'night', 'nights')})"
        )
        for name, rows in parts
    ]
    summary = pd.concat(summaries, axis=1).reset_index(names="statistic")
    report.add("table", caption if len(statistics) > 1 else "The scored night.", summary)


def _median_and_quartiles(values: pd.Series) -> str:
    if not values.count():
        return "unknown"
    low, median, high = values.astype(float).quantile([0.25, 0.5, 0.75])
    return f"{median:.1f}" if values.count() < 4 else f"{median:.1f} ({low:.1f} to {high:.1f})"


def _add_unknown(report: Report, statistics: pd.DataFrame, nights: list[Recording]) -> None:
    """Count the nights that lack each statistic, by the reason."""
    unknown = pd.DataFrame(
        {"night": name, "statistic": title, "why": _why_unknown(key, row, night)}
        for key, title in STATISTICS.items()
        for (name, row), night in zip(statistics.iterrows(), nights, strict=True)
        if key in row and pd.isna(row[key])
    )
    if unknown.empty:
        return
    description = "The statistics on the page that a night lacks, and why."
    report.keep("unknown_statistics", description, unknown)
    counts = unknown.groupby(["why", "statistic"], sort=False).size().reset_index(name="nights")
    rows = counts.groupby(["why", "nights"], sort=False)["statistic"].agg(", ".join).reset_index()
    caption = (
        f"Some statistics are unknown in {unknown['night'].nunique()} of "
        f"{counted(len(nights), 'night', 'nights')}, which the table unknown_statistics names. "
        "A night is left out of the medians and the tests of just those statistics."
    )
    report.add("table", caption, rows[["statistic", "nights", "why"]])


def _why_unknown(key: str, row: pd.Series, night: Recording) -> str:
    """Say why `sleep_statistics` gave NaN for the statistic `key` in a night's `row`."""
    lacks_mark = pd.isna(row["TIB"])  # which both marks together would settle
    if lacks_mark and (key in ("TIB", "SE") or (key == "SOL" and night.lights_off is None)):
        return "A mark of the lights is missing, and the scoring cannot stand in for it."
    if row["TST"] == 0:
        return "The night has no sleep."
    if row.get("model_labelled") and key in ("REM_latency", "SFI"):
        return "The night is model-labelled, and single misread epochs would move the value."
    if row["SPT"] == 0:
        return "The night has no sleep that lasts."
    if key == "REM_latency" and not (night.hypnogram and "REM" in night.hypnogram.stages):
        return "No REM was scored."
    if lacks_mark and night.duration > LONGEST_NIGHT:
        return "Unscored time, or sleep that may be a nap, could change the value."
    return "Unscored time could change the value."
