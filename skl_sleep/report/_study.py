"""Reading the nights and the table of participants."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
from skfda import FDataGrid

from .._labels.join import TableLike, rows_for
from .._nights.span import check_nights
from .._utils.messages import first_few, gathering_warnings, naming, warn
from ..curves import night_table
from ..exceptions import InputError, ReadingWarning
from ..features import StageCurves
from ..io import Recording, read_cohort, read_recording
from ._design import Question
from ._messages import for_page

_TABLE_ENDINGS = (".tsv", ".csv", ".xlsx", ".xls", ".txt")


@dataclass(frozen=True)
class Study:
    """The nights, with a row of `table` for each, and how the steps are run on them."""

    nights: list[Recording]
    table: pd.DataFrame
    channel: tuple[str, ...]  # and its fallbacks; empty for the default
    running: dict[str, Any]  # n_jobs and verbose
    seed: int
    n_stages: int | None = None  # to which the hypnograms were merged

    @property
    def names(self) -> pd.Index:
        """The nights' names."""
        return self.table.index

    @property
    def stages(self) -> tuple[str, ...]:
        """The set of stages in which the nights are scored. A mixture is refused."""
        return tuple(StageCurves().fit(self.nights).get_feature_names_out())

    @property
    def sites(self) -> list[tuple[str, ...]] | None:
        """The channel, as the features take it."""
        return [self.channel] if self.channel else None

    @property
    def scored(self) -> "Study":
        """The nights that have a hypnogram."""
        return self.only(self.names[[night.hypnogram is not None for night in self.nights]])

    @property
    def is_model_labelled(self) -> pd.Series:
        """Whether a program made each of the hypnograms."""
        nights = zip(self.names, self.nights, strict=True)
        return pd.Series({name: x.hypnogram.model_labelled for name, x in nights if x.hypnogram})

    def only(self, names: Iterable[str]) -> "Study":
        """Keep those of the nights that are named."""
        kept = self.names.isin(list(names))
        nights = [night for night, keep in zip(self.nights, kept, strict=True) if keep]
        return replace(self, nights=nights, table=self.table[kept])

    def without(self, names: Iterable[str]) -> "Study":
        """Drop the nights that are named."""
        return self.only(self.names.difference(list(names)))

    def named(self, X: FDataGrid) -> FDataGrid:
        """Name curves as the table does. Some names go by position, which changes in a subset."""
        return X.copy(sample_names=tuple(self.names))

    def with_merged_stages(self, n_stages: int) -> "Study":
        """Coarsen every hypnogram."""
        nights = [
            x.replace(hypnogram=x.hypnogram.merge_stages(n_stages)) if x.hypnogram else x
            for x in self.nights
        ]
        return replace(self, nights=nights, n_stages=n_stages)

    def apply(self, step: Callable[[list[Recording]], Any]) -> tuple[Any, dict[str, str]]:
        """Give a step's result for the nights that it accepts, and its reason for each other.

        The result is None if the step accepts no night.
        """
        try:
            return (step(self.nights) if self.nights else None), {}
        except ValueError:
            refused = {}
        for name, night in zip(self.names, self.nights, strict=True):
            try:
                with naming(None), gathering_warnings():  # `naming` gives any error its fields.
                    step([night])
            except InputError as error:
                has_no_unit = error.argument == "scale"
                refused[name] = "Its EEG has no known unit." if has_no_unit else for_page(error)
        nights = self.without(refused).nights
        return (step(nights) if nights else None), refused


def read_study(
    source: Any,
    participants: TableLike | None,
    question: Question,
    reading: dict[str, Any],
    running: dict[str, Any],
) -> tuple[list[Recording], pd.DataFrame]:
    """Return the nights and their table. Without `participants`, a study's own table is joined."""
    own = None
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser().absolute()
        nights = _read_nights(path, reading, running)
        own = _own_table(path) if participants is None else None
    elif reading:
        raise InputError("reading is for a path, but the nights were read already.")
    else:
        nights = check_nights(source)
    table = night_table(nights)
    if len(twice := table.index[table.index.duplicated()].unique()):
        raise InputError(f"Several nights have one name: {first_few(twice)}.", argument="subject")
    if (people := own or participants) is None:
        return nights, table
    try:
        # A column that the analysis does not use is never remarked on.
        encoding, used = reading.get("encoding"), question.possible_columns
        rows = rows_for(table.index, people, "participants", encoding, used=used)
    except InputError as error:
        if own is None or question.possible_columns - {"subject", "visit"}:
            raise
        if path.is_dir():
            problem = f"{own.name} was not used as the table of participants."
            warn(problem, ReadingWarning, cases=[error])
        return nights, table
    return nights, pd.concat([table, rows], axis=1)


def _read_nights(path: Path, reading: dict[str, Any], running: dict[str, Any]) -> list[Recording]:
    """Read the study. A recording that is named alone can do without the scoring beside it."""
    if not path.exists():
        raise InputError("there is no such file or folder.", source=path)
    try:
        return read_cohort(path, **reading, **running)
    except InputError as error:
        asked_for_scoring = reading.keys() & {"coding", "column", "epoch"}
        if path.is_dir() or path.suffix.lower() in _TABLE_ENDINGS or asked_for_scoring:
            raise
        with gathering_warnings():  # The attempt above has given the recording's own warnings.
            night = read_recording(path, scale=reading.get("scale"), subject=path.stem)
        problem = f"The scoring beside {path.name} is not used."
        warn(problem, ReadingWarning, cases=error.cases or [error])
        return [night]


def _own_table(study: Path) -> Path | None:
    """Find a folder's table of participants. A table of nights may be its own."""
    paths = [study]
    if study.is_dir():
        paths = [x for x in study.iterdir() if x.stem.lower() in ("participants", "subjects")]
    tables = sorted(path for path in paths if path.suffix.lower() in _TABLE_ENDINGS)
    if len(tables) > 1:
        problem = f"it holds {' and '.join(path.name for path in tables)}."
        advice = "Choose one as participants."
        raise InputError(problem, source=study, advice=advice, argument="participants")
    return tables[0] if tables else None
