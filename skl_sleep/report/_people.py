"""Who took part, and who was left out."""

import pandas as pd

from ._design import Design, count_people
from ._draft import Draft, counted
from ._study import Study


def add_people(draft: Draft, everyone: Design, design: Design) -> None:
    """Describe the groups. Of the participants' table, only the model's columns are used."""
    table = everyone.data[list(dict.fromkeys(["subject", "visit", *design.columns]))]
    draft.keep("nights", "Whose each night is, with the columns that the analysis uses.", table)
    data = design.complete.data if len(design.complete.data) else design.data
    parts = {"All": data}
    if design.group is not None:
        by_group = data.groupby(design.group, observed=True)
        parts = {design.level_name(design.group, level): rows for level, rows in by_group} or parts
    summary = pd.concat({name: _describe(rows, design) for name, rows in parts.items()}, axis=1)
    summary = summary.reset_index(names=" ", allow_duplicates=True)
    draft.keep("people", "The people and the nights that were analysed.", summary)
    if design.columns:  # Otherwise the page's first sentence says it all.
        draft.add("table", "", summary)


def _describe(nights: pd.DataFrame, design: Design) -> pd.Series:
    rows = {"People": f"{count_people(nights):,}", "Nights": f"{len(nights):,}"}
    people = nights["subject"].where(nights["subject"].notna(), nights.index.to_series())
    for name in (name for name in design.columns if name not in (design.group, "subject")):
        if design.is_categorical(name):
            counts = people.groupby(nights[name], observed=False).nunique()
            rows |= {f"{name}: {level} (people)": f"{n:,}" for level, n in counts.items()}
        else:
            values = nights[name].groupby(people).mean()
            rows[f"{name}: mean (range)"] = "{:.3g} ({:.4g} to {:.4g})".format(
                *values.agg(["mean", "min", "max"])
            )
    return pd.Series(rows)


def add_scorer(draft: Draft, study: Study) -> None:
    """Say so beside the findings if a program scored any of the nights."""
    if n_nights := sum(bool(x.hypnogram and x.hypnogram.model_labelled) for x in study.nights):
        draft.say(
            f"The stages of {counted(n_nights, 'night', 'nights')} are model-labelled: a program "
            "scored them, and not a person."
        )


def add_left_out(draft: Draft, everyone: Design) -> None:
    """Count the nights that were left out by the reason, and name them."""
    if not draft.left_out:
        draft.say("No whole night was left out.")
        return
    rows = pd.DataFrame(draft.left_out, columns=["night", "why", "analysis"])
    draft.keep("left_out", "The nights that an analysis leaves out, and why.", rows)
    draft.say(
        f"Nights that were left out of some or all analyses: {rows['night'].nunique():,} of "
        f"{len(everyone.data):,}."
    )
    if everyone.groups is not None:
        rows = rows.assign(group=everyone.groups[rows["night"]].array)
    summary = [
        {"Left out of": analysis, "Why": why, "Nights": _count_by_group(own, everyone)}
        | {"Which": ", ".join(own["night"]) if len(own) <= 3 else "See the list below."}
        for (analysis, why), own in rows.groupby(["analysis", "why"], sort=False)
    ]
    draft.add("table", "", pd.DataFrame(summary))
    if rows.groupby(["analysis", "why"]).size().max() > 3:
        draft.add("listing", "Each night that was left out.", rows)


def _count_by_group(rows: pd.DataFrame, design: Design) -> str:
    """Count nights, by group too: a loss that falls on one group can bias the comparison."""
    if design.group is None or rows["group"].isna().all():
        return str(len(rows))
    counts = rows["group"].value_counts(sort=False).items()
    parts = [f"{design.level_name(design.group, level)}: {n}" for level, n in counts if n]
    return f"{len(rows)} ({', '.join(parts)})"
