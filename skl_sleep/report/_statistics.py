"""The classic statistics and the cycles of the scored nights."""

import numpy as np
import pandas as pd

from .._labels.per_night import people_of
from .._nights.span import LONGEST_NIGHT
from .._utils.messages import counted, listed
from ..curves import night_table
from ..io import Recording
from ..markers import sleep_cycles, sleep_statistics
from ._design import Design
from ._draft import Draft
from ._effects import estimates
from ._findings import ALPHA, Results
from ._measures import ABOUT_STAGES, STATISTICS, Measures, duration, mean_and_spread
from ._study import Study


def measure_sleep(draft: Draft, study: Study, measures: Measures) -> pd.DataFrame | None:
    """Return the classic statistics of the scored nights, and add the usual ones to `measures`."""
    if not (scored := study.scored).nights:
        return None
    statistics = sleep_statistics(scored.nights).set_axis(scored.names)
    kept = pd.concat([night_table(statistics), statistics], axis=1)
    draft.keep("statistics", "Classic statistics of each night. Durations are minutes.", kept)
    for key in statistics.filter(STATISTICS):
        measures.add(STATISTICS[key], statistics[key])
    return statistics


def add_cycles(draft: Draft, study: Study, measures: Measures) -> None:
    """List the NREM and REM periods, and measure the mean length of each night's whole cycles."""
    scored = study.scored
    if not scored.nights or "REM" not in study.stages:
        return
    periods = sleep_cycles(scored.nights)
    names = dict(zip(night_table(scored.nights).index, scored.names, strict=True))
    periods["night"] = periods["night"].map(names)
    draft.keep("cycles", "The NREM and REM periods. Their starts and ends are seconds.", periods)
    whole = periods[~periods["cut_short"].astype(bool)]
    cycles = whole.groupby(["night", "cycle"])["minutes"].agg(["sum", "size"])
    lengths = cycles.loc[cycles["size"] == 2, "sum"].groupby("night").mean()
    measures.add(duration("Cycle length"), lengths)
    draft.methods.append(
        "Cycles follow the rule of Feinberg and Floyd (1979). A night's cycle length is the mean "
        "over its cycles, without the last, which waking may have cut short."
    )
    summary = periods.groupby(["cycle", "period"])["minutes"].agg(["size", "median"]).round(1)
    summary = summary.set_axis(["nights", "median length (min)"], axis=1).reset_index()
    draft.add("table", "A cycle is a period of NREM sleep and then a period of REM sleep.", summary)


def add_statistics(
    draft: Draft,
    study: Study,
    measures: Measures,
    design: Design,
    results: Results | None,
) -> None:
    """Show each measure by group, beside the effects that the findings were chosen from."""
    table = measures.table(study.names)
    draft.keep("measures", "Each night's value of each measure that the page shows.", table)
    parts = design.split(table) if len(table) > 1 else {"This night": table}
    summary = pd.concat(
        {x: _by_person(rows).apply(mean_and_spread) for x, rows in parts.items()}, axis=1
    )
    caption = "Means over people, with standard deviations in brackets."
    if len(table) > 1:
        summary.insert(0, "Nights", table.count(), allow_duplicates=True)
    if results is not None:
        effects = estimates(results, design.complete, design.asked).reindex(summary.index)
        p = results.family.query("kind == 'amount'").groupby("outcome")["p_corrected"].min()
        summary = pd.concat([summary, effects.add_suffix(" (95% CI)")], axis=1)
        summary["Significant after correction"] = p.map(_verdict).reindex(
            summary.index, fill_value="not tested"
        )
        caption += (
            " The effects come from the model, with 95% confidence intervals (CI). The p-values "
            "allow for the number of comparisons, and the intervals do not. So an interval can "
            "exclude zero although the difference may be chance."
        )
    summary = summary.reset_index(names="Measure", allow_duplicates=True)
    is_microstate = np.array([measures.words[title].is_microstate for title in table])
    if not study.scored.nights:
        draft.say("No night has a hypnogram, so there are no classic statistics.")
    else:
        _say_what_lacks_lights(draft, study.scored.nights)
        draft.add("table", caption if len(table) > 1 else "", summary[~is_microstate])
        _add_notes(draft, study, measures, results.untested if results else [])
    if is_microstate.any():
        draft.add("listing", "Each microstate's share of the night.", summary[is_microstate])


def _verdict(p: float) -> str:
    if p > ALPHA:
        return f"no (p {'>' if round(p, 3) == ALPHA else '='} {p:.2g})"
    return "yes (p < 0.001)" if p < 0.001 else f"yes (p = {p:.2g})"


def _say_what_lacks_lights(draft: Draft, nights: list[Recording]) -> None:
    if n_nights := sum(None in (night.lights_off, night.lights_on) for night in nights):
        draft.say(
            f"The time of lights-off or lights-on is missing in {n_nights} of "
            f"{counted(len(nights))}. There the start and the end of the scoring stand in for it, "
            "so time in bed, sleep efficiency and sleep onset latency are approximate or unknown."
        )


def _add_notes(draft: Draft, study: Study, measures: Measures, untested: list[str]) -> None:
    notes = [text for stage, text in ABOUT_STAGES.items() if stage in study.stages][:1]
    notes += measures.notes
    if untested:
        notes.append(
            f"Not tested, because they do not vary or too few are known: {listed(untested)}."
        )
    if notes:
        draft.add("note", " ".join(notes))


def _by_person(nights: pd.DataFrame) -> pd.DataFrame:
    return nights.groupby(people_of(nights)).mean()


def add_unknown(draft: Draft, statistics: pd.DataFrame, nights: list[Recording]) -> None:
    """Count the nights that lack each statistic, by the reason."""
    unknown = pd.DataFrame(
        {"night": name, "statistic": measure.title, "why": _why_unknown(key, row, night)}
        for key, measure in STATISTICS.items()
        for (name, row), night in zip(statistics.iterrows(), nights, strict=True)
        if key in row and pd.isna(row[key])
    )
    if unknown.empty:
        return
    description = "The statistics on the page that a night lacks, and why."
    draft.keep("unknown_statistics", description, unknown)
    counts = unknown.groupby(["why", "statistic"], sort=False).size().reset_index(name="nights")
    rows = counts.groupby(["why", "nights"], sort=False)["statistic"].agg(", ".join).reset_index()
    draft.say(
        f"Nights in which some statistic cannot be known: {unknown['night'].nunique()} of "
        f"{len(nights)}. They are left out of just that statistic."
    )
    draft.add("listing", "Which statistics, and why.", rows[["statistic", "nights", "why"]])


def _why_unknown(key: str, row: pd.Series, night: Recording) -> str:
    """Say why `sleep_statistics` gave NaN for the statistic `key` in a night's `row`."""
    lacks_mark = pd.isna(row["TIB"])  # which both marks together would settle
    if lacks_mark and (key in ("TIB", "SE") or (key == "SOL" and night.lights_off is None)):
        return "The time of lights-off or lights-on is unknown, and the scoring does not show it."
    if row.get("model_labelled") and key in ("REM_latency", "SFI"):
        return "The night is model-labelled, and single misread epochs would move the value."
    if row["SPT"] == 0:
        return "The night has no sleep that lasts."
    if key == "REM_latency" and not (night.hypnogram and "REM" in night.hypnogram.stages):
        return "No REM was scored."
    if lacks_mark and night.duration > LONGEST_NIGHT:
        return "Unscored time, or sleep that may be a nap, could change the value."
    return "Unscored time could change the value."
