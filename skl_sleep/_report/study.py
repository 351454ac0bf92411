"""Reading the nights and the table of participants, and choosing the groups and covariates."""

from argparse import Namespace
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from .._labels.join import rows_for
from .._labels.per_night import check_stray_text, holds_groups, may_be_codes, people_of
from .._utils.messages import gathering_warnings, warn
from ..curves import night_table
from ..datasets import make_recordings
from ..exceptions import InputError, ReadingWarning
from ..features import StageCurves
from ..io import Recording, read_cohort, read_recording
from ..stats import regress_measures
from .content import SEED, Report, counted, running
from .messages import for_terminal

_READING_OPTIONS = ("scale", "coding", "column", "epoch", "encoding", "pattern", "on_error")
_TABLE_ENDINGS = (".tsv", ".csv", ".xlsx", ".xls", ".txt")
_MOST_LEVELS = 12  # of a column that is taken for groups
_FEWEST_PEOPLE = 6  # with fewer, no flipping of signs can reach a p of 0.05
_SPARE_PEOPLE = 3  # beyond the number of coefficients
_REFERENCES = {"control", "controls", "healthy", "placebo", "baseline"}


@dataclass(frozen=True)
class Study:
    """The nights, with a row of `table` for each."""

    nights: list[Recording]
    table: pd.DataFrame
    channel: tuple[str, ...] | None  # and its fallbacks
    table_fault: str = ""  # why the study's own table of participants was not used

    @property
    def has_eeg(self) -> bool:
        """Whether every night has signals."""
        return all(night.channels for night in self.nights)

    @property
    def stages(self) -> tuple[str, ...]:
        """The set of stages in which the nights are scored. A mixture is refused."""
        return tuple(StageCurves().fit(self.nights).get_feature_names_out())

    @property
    def has_microstates(self) -> bool:
        """Whether the sleep model can be fitted."""
        return self.has_eeg and len(self.stages) == 5

    @property
    def sites(self) -> list[tuple[str, ...]] | None:
        """The channel, as the features take it."""
        return [self.channel] if self.channel else None


@dataclass(frozen=True)
class Design:
    """What the curves are regressed on."""

    data: pd.DataFrame  # a row per night; columns of groups are categorical
    group: str | None
    covariates: list[str]

    @property
    def terms(self) -> list[str]:
        """The columns in the model, the group first."""
        return ([] if self.group is None else [self.group]) + self.covariates

    @property
    def groups(self) -> pd.Series | None:
        """Each night's group."""
        return None if self.group is None else self.data[self.group]

    @property
    def formula(self) -> str:
        """The model, with every name quoted so that none is run as code."""
        return " + ".join("`" + name.replace("`", "``") + "`" for name in self.terms)

    @property
    def labels(self) -> dict[str, str]:
        """Each coefficient's name in the results, and what it means."""
        labels = {}
        for name in self.terms:
            if is_numeric_dtype(self.data[name]):
                labels[name] = f"{name}: per unit"
                continue
            levels = self.data[name].cat.categories
            labels |= {f"{name}[T.{x}]": f"{name}: {x} minus {levels[0]}" for x in levels[1:]}
        return labels

    def of_nights(self, names: pd.Index) -> "Design":
        """Return the same model for some of the nights."""
        return replace(self, data=self.data[self.data.index.isin(names)])

    def why_too_small(self) -> str:
        """Say why the effects cannot be estimated, or nothing if they can."""
        people = count_people(self.data.dropna(subset=self.terms))
        needed = max(_FEWEST_PEOPLE, 1 + len(self.labels) + _SPARE_PEOPLE)
        if people >= needed:
            return ""
        return (
            f"Estimating the effects of {', '.join(self.terms)} takes at least {needed} people "
            f"for whom all are known, and this study has {people}."
        )


def count_people(table: pd.DataFrame) -> int:
    """Count the subjects in a table of nights. A night without one is a person of its own."""
    return int(table["subject"].nunique() + table["subject"].isna().sum())


def read_study(report: Report, options: Namespace) -> Study:
    """Read the study that the options name, or simulate one, and describe it."""
    fault = ""
    if options.study is None:
        simulated = make_recordings(
            20, 2, patient_share=0.5, return_participants=True, random_state=SEED
        )
        nights, people = cast(tuple[list[Recording], pd.DataFrame], simulated)
        table = _join(nights, options.participants or people, options)
        report.say("No study was given, so these nights are simulated. They show no real finding.")
        report.methods.append("The nights were simulated.")
    else:
        nights = _read_nights(options)
        table, fault = _join_participants(report, nights, options)

    size = f"{counted(len(nights), 'night', 'nights')} of "
    size += counted(count_people(table), "person", "people")
    with_eeg = sum(bool(night.channels) for night in nights)
    scored = sum(night.hypnogram is not None for night in nights)
    report.say(f"The study has {size}. With signals: {with_eeg}. With a hypnogram: {scored}.")
    report.methods.append(f"The study has {size}.")
    return Study(nights, table, options.channel and tuple(options.channel), fault)


def list_nights(report: Report, study: Study, used: list[str]) -> None:
    """List whose each night is. Of the participants' table, only the columns in `used` are kept."""
    table = study.table[list(dict.fromkeys(["subject", "visit", *used]))]
    report.keep("nights", "Whose each night is, with the columns that the analysis uses.", table)
    report.add("listing", "The nights.", report.tables["nights"].rows.dropna(axis=1, how="all"))


def _read_nights(options: Namespace) -> list[Recording]:
    """Read the study. A recording that is named alone can do without the scoring beside it."""
    if not options.study.exists():
        raise ValueError(f"There is no file or folder {options.study}.")
    path = options.study.absolute()
    given = {x: value for x in _READING_OPTIONS if (value := getattr(options, x)) is not None}
    try:
        return read_cohort(path, **given, **running())
    except InputError as error:
        asked_for_scoring = given.keys() & {"coding", "column", "epoch"}
        if path.is_dir() or path.suffix.lower() in _TABLE_ENDINGS or asked_for_scoring:
            raise
        with gathering_warnings():  # The attempt above has given the recording's own warnings.
            night = read_recording(path, scale=options.scale, subject=path.stem)
        problem = f"The scoring beside {path.name} is not used."
        warn(problem, ReadingWarning, cases=error.cases or [error])
        return [night]


def _join_participants(
    report: Report, nights: list[Recording], options: Namespace
) -> tuple[pd.DataFrame, str]:
    """Join the given table, or else the study's own. Only a given one must fit."""
    path = options.participants or _own_table(options.study)
    try:
        table = _join(nights, path, options)
    except InputError as error:
        if options.participants or not path:
            raise
        problem = f"{path.name} was not used as the table of participants."
        if options.study.is_dir():
            warn(problem, ReadingWarning, cases=[error])
        return night_table(nights), f"{problem} {for_terminal(error)}"
    if path:
        report.say(f"What is known of the participants comes from {path.name}.")
    return table, ""


def _join(
    nights: list[Recording], people: Path | pd.DataFrame | None, options: Namespace
) -> pd.DataFrame:
    """Join the participants. A column that the analysis does not use is never remarked on."""
    table = night_table(nights)
    if people is None:
        return table
    used = {options.group, *options.covariates, *",".join(options.covariates).split(",")}
    rows = rows_for(table.index, people, "participants", options.encoding, used=used)
    return pd.concat([table, rows], axis=1)


def _named_covariates(options: Namespace, table: pd.DataFrame) -> list[str]:
    """List the covariates. Commas separate them too, unless a column has the comma in its name."""
    return [
        x for name in options.covariates for x in ([name] if name in table else name.split(","))
    ]


def _own_table(study: Path) -> Path | None:
    """Find a folder's table of participants. A table of nights may be its own."""
    paths = [study]
    if study.is_dir():
        paths = [x for x in study.iterdir() if x.stem.lower() in ("participants", "subjects")]
    tables = sorted(path for path in paths if path.suffix.lower() in _TABLE_ENDINGS)
    if len(tables) > 1:
        names = " and ".join(path.name for path in tables)
        raise ValueError(f"{study} holds {names}: choose one with --participants.")
    return tables[0] if tables else None


def read_design(study: Study, options: Namespace) -> Design:
    """Find the columns that the options name, and refuse a model that cannot be fitted."""
    table, group = study.table.copy(), options.group
    covariates = _named_covariates(options, table)
    if options.study is None and not (options.participants or group or covariates):
        group, covariates = "group", ["age"]
    design = Design(table, group, [name for name in dict.fromkeys(covariates) if name != group])
    people = people_of(table)
    for name in design.terms:
        option = "--group" if name == group else "--covariates"
        if name not in table:
            advice = study.table_fault or "To read another table, give --participants."
            raise ValueError(
                f"{option} names {name!r}, but the columns are "
                f"{', '.join(map(repr, table.columns[:30]))}. {advice}"
            )
        if table[name].isna().all():
            raise ValueError(f"{option} names {name!r}, which is empty for all of these nights.")
        if name != group:
            check_stray_text(table[name], people, f"{option}: {name!r}")
        column = table[name]
        is_number = name != group and is_numeric_dtype(column)
        if not is_number or holds_groups(column, people) or may_be_codes(column, people):
            table[name] = _as_groups(table[name], option)
    if design.terms and not design.why_too_small():
        # The library refuses codes, and columns that give each other away. Better now than later.
        regress_measures(pd.Series(np.arange(len(table)), table.index), design.formula, table)
    return design


def _as_groups(column: pd.Series, option: str) -> pd.Categorical:
    """Make categories of text, with a control group first if there is one."""
    values = sorted(column.dropna().unique(), key=lambda x: (isinstance(x, str), x))
    if len(values) > _MOST_LEVELS:
        words = [x for x in values if pd.isna(pd.to_numeric(x, errors="coerce"))]
        advice = "Give a column of numbers to --covariates."
        if 0 < len(words) < len(values) / 2:
            advice = f"If it is meant as numbers, mend {', '.join(map(repr, words[:5]))}."
        raise ValueError(
            f"{option}: {column.name!r} has {len(values)} different values, and at most "
            f"{_MOST_LEVELS} can be groups. {advice}"
        )
    texts = {x: f"{x:.15g}" if isinstance(x, float) else str(x) for x in values}
    levels = sorted(dict.fromkeys(texts.values()), key=lambda x: x.lower() not in _REFERENCES)
    return pd.Categorical(column.map(texts), levels)
