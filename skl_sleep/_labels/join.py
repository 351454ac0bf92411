"""Finding each night's row in a table of the user's."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from .._tables.frames import blank_missing, column_key, composed, infer_numbers, read_table
from .._utils.messages import first_few, gathering_warnings, naming, warn
from ..exceptions import DataQualityWarning, InputError
from .names import label_text, parse_night_name

TableLike: TypeAlias = pd.DataFrame | pd.Series | str | os.PathLike[str]

SUBJECT_KEYS = ("subject", "participantid", "subjectid", "participant")
_VISIT_KEYS = ("visit", "sessionid", "session", "night")


def rows_for(
    nights: pd.Index,
    table: TableLike,
    argument: str,
    encoding: str | None = None,
    *,
    used: Collection[object] | None = None,
) -> pd.DataFrame:
    """Find each night's row in a table or a file, which the user knows as `argument`.

    If `used` names the columns of a file that matter, any other column whose cells are unclear
    stays as text, without a warning or an error.
    """
    if isinstance(table, pd.Series):
        table = table.to_frame()
    if isinstance(table, pd.DataFrame):
        return join_rows(nights, table, argument)
    if not isinstance(table, str | os.PathLike):
        raise ValueError(f"{argument} must be a data frame or a path, got {type(table).__name__}.")
    path = Path(table)
    cells = read_table(path, SUBJECT_KEYS, encoding=encoding)
    separator = cells.attrs["separator"]
    unused = [] if used is None else [x for x in cells if x not in {*used, *id_columns(cells)}]
    as_text = [name for name in unused if _is_unclear(cells[[name]], separator)]
    cells = blank_missing(cells, ids=[_find(cells.columns, SUBJECT_KEYS), *as_text])
    rows = join_rows(nights, cells, path.name)
    with naming(path):  # Numbers are read after the join, so that the ids stay as written.
        converted = infer_numbers(rows.drop(columns=as_text), separator)
    return pd.concat([converted, rows[as_text]], axis=1)[rows.columns]


def _is_unclear(column: pd.DataFrame, separator: str) -> bool:
    """Tell whether a column of text cannot be converted without a warning or an error."""
    with gathering_warnings() as warned:
        try:
            infer_numbers(blank_missing(column), separator)
        except InputError:
            return True
    return bool(warned)


def join_rows(nights: pd.Index, table: pd.DataFrame, argument: str) -> pd.DataFrame:
    """Give each night its row of `table`, without the columns that it was found by.

    A table that names nights, in its index or in a column ``night``, is matched by those names,
    and any other by subject and visit. `argument` is what the user calls the table.
    """
    if not table.columns.is_unique:
        twice = table.columns[table.columns.duplicated()][0]
        raise InputError(f"{argument} has two columns named {twice!r}.")
    names, wanted = _composed(_row_names(table)), _composed(nights)
    table = ids_as_columns(table)
    both_name_nights = any(map(is_night_name, names)) and any(map(is_night_name, nights))
    if both_name_nights or {name for name in names if isinstance(name, str)} & set(wanted):
        keys = names
    else:
        keys, wanted = _subject_keys(table, nights, argument)
    values = table.drop(columns=id_columns(table)).reset_index(drop=True)

    rows = defaultdict(list)
    for position, key in enumerate(keys):
        rows[key].append(position)
    found = [
        _one_row(values, rows.get(key, []), night, argument)
        for night, key in zip(nights, wanted, strict=True)
    ]
    _report_missing(nights, found, argument)
    return values.reindex(found).set_axis(nights)


def id_columns(table: pd.DataFrame) -> list[Hashable]:
    """List the columns that say whose night a row is, and which."""
    found = (_find(table.columns, SUBJECT_KEYS), _find(table.columns, _VISIT_KEYS))
    return [column for column in found if column is not None]


def has_subject_level(index: pd.Index) -> bool:
    """Tell whether an index holds subjects, going by its name."""
    return _find(index.names, SUBJECT_KEYS) is not None


def _row_names(table: pd.DataFrame) -> list[Hashable]:
    """Return the labels that may be names of nights."""
    if "night" in table and any(isinstance(label, str) for label in table["night"]):
        return list(table["night"])
    return list(table.index)


def _composed(names: Iterable[Hashable]) -> list[Hashable]:
    return [composed(name) if isinstance(name, str) else name for name in names]


def is_night_name(name: object) -> bool:
    """Tell whether a label names a subject and a visit or run."""
    return bool(re.search(r"\Asub-.*_(ses|run)-", str(name), re.DOTALL))


def ids_as_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Make columns of the subjects and visits that the index holds."""
    if any(map(is_night_name, table.index)):
        if _find(table.columns, SUBJECT_KEYS) is not None:
            return table
        return table.assign(subject=[parse_night_name(name).subject for name in table.index])
    for keys in (SUBJECT_KEYS, _VISIT_KEYS):
        level = _find(table.index.names, keys)
        if level is not None and _find(table.columns, keys) is None:
            table = table.reset_index(level)
    return table


def _subject_keys(
    table: pd.DataFrame, nights: pd.Index, argument: str
) -> tuple[list[Hashable], list[Hashable]]:
    """Make the key of each row, and the key that each night looks for."""
    subject, visit = _find(table.columns, SUBJECT_KEYS), _find(table.columns, _VISIT_KEYS)
    if subject is None:
        raise InputError(
            f"{argument} must say whose each row is, in a column 'subject' or 'participant_id'.",
            advice="In a data frame, the index may hold the subjects, or the nights' names as "
            "night_table(X) gives them.",
        )
    ids, subjects = [parse_night_name(name) for name in nights], _texts(table[subject])
    if any(night.subject is not None for night in ids):
        their_subjects = _translate([night.subject for night in ids], subjects, "sub-")
    else:  # a curve may be named by its subject alone, as a subject's profile is
        names = [composed(name) if isinstance(name, str) else None for name in nights]
        if not any(their_subjects := _translate(names, subjects, "sub-")):
            raise InputError(
                f"The nights have no subjects by which to join {argument}.",
                advice="Give each Recording a subject, or name the curves "
                "'sub-<subject>_ses-<visit>'.",
                argument="subject",
            )
    if visit is None or all(night.visit is None for night in ids):
        return list(subjects), their_subjects
    visits = _texts(table[visit])
    their_visits = _translate([night.visit or "" for night in ids], visits, "ses-")
    return (
        list(zip(subjects, visits, strict=True)),
        list(zip(their_subjects, their_visits, strict=True)),
    )


def _find(names: Iterable[Hashable], keys: Sequence[str]) -> Hashable | None:
    """Find the name that spells the earliest of `keys`."""
    spelled = {column_key(name): name for name in reversed(list(names))}
    return next((spelled[key] for key in keys if key in spelled), None)


def _texts(labels: Iterable[object]) -> list[str]:
    return ["" if pd.isna(label) else label_text(label).strip() for label in labels]


def _translate(ours: Sequence[str | None], theirs: Sequence[str], prefix: str) -> list[Hashable]:
    """Spell each of our labels as the table does, or give None.

    Labels are compared as they are, then without the BIDS prefix, and then without leading zeros
    too. A looser comparison counts only where it leaves one label on each side.
    """
    spelling: dict[str | None, str] = {}
    for ignored in ("", rf"\A\s*({prefix})?|\s+\Z", rf"\A\s*({prefix})?(0+(?=\d+\s*\Z))?|\s+\Z"):
        sides: dict[str, tuple[set[str], set[str]]] = defaultdict(lambda: (set(), set()))
        for side, labels in enumerate((ours, theirs)):
            for label in set(labels):
                if label is not None:
                    sides[re.sub(ignored, "", label)][side].add(label)
        for own, other in sides.values():
            if len(own) == len(other) == 1:
                spelling.setdefault(own.pop(), other.pop())
    return [spelling.get(label) for label in ours]


def _one_row(values: pd.DataFrame, rows: list[int], night: Hashable, argument: str) -> int:
    """Return the position of a night's row, or -1. Several rows must all say the same."""
    if len(rows) > 1:
        differing = values.columns[values.iloc[rows].nunique(dropna=False) > 1]
        if len(differing):
            raise InputError(
                f"{argument} has {len(rows)} rows for night {night!r} that differ in "
                f"{list(differing)}. Keep one row per subject or, if the nights have visits, one "
                "per subject and visit, with a column 'visit'."
            )
    return rows[0] if rows else -1


def _report_missing(nights: pd.Index, found: list[int], argument: str) -> None:
    missing = [night for night, row in zip(nights, found, strict=True) if row < 0]
    listed = first_few([repr(night) for night in missing])
    if len(missing) == len(found):
        raise InputError(f"No night has a row in {argument}: check its ids against {listed}.")
    if missing:
        warn(
            f"{len(missing)} of {len(found)} nights have no row in {argument}, and get NaN: "
            f"{listed}.",
            DataQualityWarning,
        )
