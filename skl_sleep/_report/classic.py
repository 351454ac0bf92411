"""The classic statistics of the scored nights, and why some of them are unknown."""

import warnings

import pandas as pd

from ..curves import night_table
from ..exceptions import DataQualityWarning
from ..io import Recording
from ..markers import sleep_statistics
from .content import Report, counted
from .design import Design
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
_LONGEST_NIGHT = 12 * 3600.0  # seconds; a longer recording may hold naps too


def add_statistics(report: Report, study: Study, design: Design) -> pd.DataFrame | None:
    """Show the usual statistics of the scored nights, and return them by their plain names."""
    scored = [night.hypnogram is not None for night in study.nights]
    if not any(scored):
        report.leave_out("No night has a hypnogram.")
        return None
    if not all(scored):
        message = f"Unscored nights have no classic statistics: {scored.count(False)} here."
        warnings.warn(message, DataQualityWarning, stacklevel=1)
    nights = [night for night in study.nights if night.hypnogram is not None]
    statistics = sleep_statistics(nights).set_axis(study.table.index[scored])
    kept = pd.concat([night_table(statistics), statistics], axis=1)
    report.keep("statistics", "Classic statistics of each night. Durations are minutes.", kept)
    if any(None in (night.lights_off, night.lights_on) for night in nights):
        report.say(
            "Where a mark of the lights is missing, the start or the end of the scoring stands in "
            "for it. In a scoring of over 12 h it cannot, and what needs the mark is unknown."
        )
    shown = statistics[list(STATISTICS)].rename(columns=STATISTICS)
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
        if pd.isna(row[key])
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
    if lacks_mark and night.duration > _LONGEST_NIGHT:
        return "Unscored time, or sleep that may be a nap, could change the value."
    return "Unscored time could change the value."
