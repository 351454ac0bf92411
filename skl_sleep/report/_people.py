"""Who took part, and who was left out."""

import pandas as pd
from pandas.api.types import is_numeric_dtype

from .._labels.names import label_text
from .._labels.per_night import people_of
from .._tables.frames import column_key
from .._utils.messages import counted
from ._design import Design, count_people
from ._draft import Draft
from ._measures import mean_and_spread
from ._study import Study

_FEWEST_DESCRIBED = 3  # people in a group, so that its mean age gives away nobody's own


def add_people(draft: Draft, everyone: Design, design: Design) -> None:
    """Describe the groups by the model's columns, and by age and sex in any case."""
    description = "Whose each night is, with the columns that the analysis uses."
    draft.keep("nights", description, everyone.used)
    design = design.complete if len(design.complete.data) else design
    data, parts = design.data, design.split(design.data)
    columns = {x: design.is_categorical(x) for x in design.columns if x != design.group}
    columns.pop("subject", None)
    if min(map(count_people, parts.values())) >= _FEWEST_DESCRIBED:
        columns = _age_and_sex(data.drop(columns=design.columns)) | columns
    summary = pd.concat({x: _describe(rows, columns) for x, rows in parts.items()}, axis=1)
    summary = summary.fillna("0").reset_index(names=" ", allow_duplicates=True)
    draft.keep("people", "The people and the nights that were analysed.", summary)
    if design.columns or columns:  # Otherwise the page's first sentence says it all.
        draft.add("table", "", summary)


def _age_and_sex(table: pd.DataFrame) -> dict[str, bool]:
    """Find the columns that plainly hold age or sex, and tell which of them are categorical."""
    found = {}
    for name, values in table.dropna(axis=1, how="all").items():
        key = column_key(name)
        is_age = key in ("age", "ageyears") and is_numeric_dtype(values)
        if key in ("sex", "gender") and values.nunique() <= 3:
            found[str(name)] = True
        elif is_age and values.dropna().between(0, 120).all():
            found[str(name)] = False
    return found


def _describe(nights: pd.DataFrame, columns: dict[str, bool]) -> pd.Series:
    rows = {"People": f"{count_people(nights):,}", "Nights": f"{len(nights):,}"}
    people = pd.Series(people_of(nights), nights.index)
    for name, is_categorical in columns.items():
        if is_categorical:
            counts = people.groupby(nights[name], observed=False).nunique()
            rows |= {f"{name}: {label_text(x)} (people)": f"{n:,}" for x, n in counts.items()}
        else:
            rows[f"{name}: mean (SD)"] = mean_and_spread(nights[name].groupby(people).mean())
    return pd.Series(rows)


def add_scorer(draft: Draft, study: Study) -> None:
    """Say so beside the findings if a program scored any of the nights."""
    by_program = study.is_model_labelled
    if not by_program.any():
        return
    text = (
        f"The stages of {counted(by_program.sum())} are model-labelled: a program scored them, and "
        "not a person."
    )
    if not by_program.all():
        text += (
            " Programs and people can score very differently. Any test allows for that, but the "
            "groups' means and the figures do not."
        )
    draft.say(text)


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
