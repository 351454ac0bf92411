"""Reading the nights and the table of participants."""

import warnings
from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import pandas as pd

from ..curves import night_table
from ..datasets import make_recordings
from ..exceptions import DataQualityWarning, ReadingWarning
from ..io import Recording, read_cohort, read_recording
from .content import SEED, Report, counted, running

_READING_OPTIONS = ("scale", "coding", "column", "epoch", "encoding", "pattern", "on_error")
_TABLE_ENDINGS = (".tsv", ".csv", ".xlsx", ".xls", ".txt")


@dataclass(frozen=True)
class Study:
    """The nights, with a row of `table` for each."""

    nights: list[Recording]
    table: pd.DataFrame
    channel: tuple[str, ...] | None  # and its fallbacks
    table_fault: str = ""  # why the study's own table of participants was not used

    @property
    def has_eeg(self) -> bool:
        """Whether the curves can come from signals."""
        return all(night.channels for night in self.nights)

    @property
    def sites(self) -> list[tuple[str, ...]] | None:
        """The channel, as the features take it."""
        return [self.channel] if self.channel else None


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
    path = options.study.absolute()  # so that its folders can be found in the warnings
    given = {x: value for x in _READING_OPTIONS if (value := getattr(options, x)) is not None}
    try:
        return read_cohort(path, **given, **running())
    except ValueError as error:
        asked_for_scoring = given.keys() & {"coding", "column", "epoch"}
        if path.is_dir() or path.suffix.lower() in _TABLE_ENDINGS or asked_for_scoring:
            raise
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* is unscored")  # the next warning says why
            night = read_recording(path, scale=options.scale, subject=path.stem)
        message = f"The scoring beside {path.name} is not used. {error}"
        warnings.warn(message, ReadingWarning, stacklevel=1)
        return [night]


def _join_participants(
    report: Report, nights: list[Recording], options: Namespace
) -> tuple[pd.DataFrame, str]:
    """Join the given table, or else the study's own. Only a given one must fit."""
    path = options.participants or _own_table(options.study)
    try:
        table = _join(nights, path, options)
    except ValueError as error:
        if options.participants or not path:
            raise
        unused = f"{path.name} was not used as the table of participants"
        fault = f"{unused}: {error}"
        if options.study.is_dir():  # the error may quote any row, so the page cannot hold it
            report.warn(f"{unused}. The command printed the reason.", in_full=fault)
        return night_table(nights), fault
    if path:
        report.say(f"What is known of the participants comes from {path.name}.")
    return table, ""


def _join(
    nights: list[Recording], people: Path | pd.DataFrame | None, options: Namespace
) -> pd.DataFrame:
    """Join the participants, without the warnings about cells in columns that are not used."""
    people = people.absolute() if isinstance(people, Path) else people
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = night_table(nights, people, encoding=options.encoding)
    used = {options.group, "subject", "visit", *named_covariates(options, table)}
    for warning in caught:
        is_about_used = any(f"column {name!r}" in str(warning.message) for name in used)
        if is_about_used or warning.category is DataQualityWarning:  # nights that have no row
            warnings.warn(warning.message, stacklevel=1)
    return table


def named_covariates(options: Namespace, table: pd.DataFrame) -> list[str]:
    """List the covariates. Commas part them too, unless a column has the comma in its name."""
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
