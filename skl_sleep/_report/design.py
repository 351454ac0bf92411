"""The groups and covariates, checked and made into a formula."""

import warnings
from argparse import Namespace
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from ..exceptions import DataQualityWarning
from ..stats import regress_measures
from .study import Study, count_people, named_covariates

_MOST_LEVELS = 12  # of a column that is taken for groups
_MOST_CODES = 6  # whole numbers in a covariate that is taken for groups
_FEWEST_PEOPLE = 6  # with fewer, no flipping of signs can reach a p of 0.05
_SPARE_PEOPLE = 3  # beyond the number of coefficients
_REFERENCES = {"control", "controls", "healthy", "placebo", "baseline"}
_PLACES = {"clinic", "site", "centre", "center", "hospital", "lab"}  # as names of columns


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


def read_design(study: Study, options: Namespace) -> Design:
    """Find the columns that the options name, and refuse a model that cannot be fitted."""
    table, group, covariates = (
        study.table.copy(),
        options.group,
        named_covariates(options, study.table),
    )
    if options.study is None and not (options.participants or group or covariates):
        group, covariates = "group", ["age"]
    design = Design(table, group, [name for name in dict.fromkeys(covariates) if name != group])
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
        if name == group or not is_numeric_dtype(table[name]) or _holds_codes(table[name]):
            table[name] = _as_groups(table[name], option)
    if design.terms and not design.why_too_small():
        _check_confounding(design)
        # The library refuses constant and collinear columns. Better now than after the features.
        regress_measures(pd.Series(np.arange(len(table)), table.index), design.formula, table)
    return design


def _check_confounding(design: Design) -> None:
    """Refuse a covariate that gives the group away, and warn of a clinic's column that does."""
    if design.group is None:
        return
    for name, column in design.data.items():
        is_covariate = name in design.covariates and not is_numeric_dtype(column)
        if not is_covariate and (name in design.terms or str(name).lower() not in _PLACES):
            continue
        pairs = design.data[[name, design.group]].dropna().drop_duplicates()
        if pairs[design.group].nunique() < 2 or not pairs[name].is_unique:
            continue
        message = (
            f"Each value of {name!r} occurs in only one group of {design.group!r}, so a difference "
            f"between the groups may as well be due to {name!r}. No analysis can tell them apart."
        )
        if is_covariate:
            raise ValueError(message)
        warnings.warn(message, DataQualityWarning, stacklevel=1)


def _holds_codes(column: pd.Series) -> bool:
    """Tell a few whole numbers that each recur, as the codes of clinics do, from a quantity."""
    values = column.dropna().astype(float)
    return bool((values % 1 == 0).all()) and values.nunique() <= min(_MOST_CODES, len(values) / 3)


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
