"""The model that a report fits: its groups and its covariates."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from .._labels.per_night import check_stray_text, holds_groups, may_be_codes, people_of
from .._stages import BY_PEOPLE, KIND_OF_SCORING, MODEL_LABELLED
from .._tables.frames import column_key
from ..exceptions import InputError
from ..stats import regress_measures
from ..stats._formula import Aliases, columns_used, parse_formula

_MOST_LEVELS = 12  # of a column that is taken for groups, unless it is among the factors
_FEWEST_PEOPLE = 6  # with fewer, no flipping of signs can reach a p of 0.05
_SMALLEST_GROUP = 3  # people
_SPARE_PEOPLE = 3  # beyond the number of coefficients
_SEXES = {"f": "females", "female": "females", "m": "males", "male": "males"}
_REFERENCES = {"control", "controls", "healthy", "placebo", "baseline"}


class Question(NamedTuple):
    """The arguments of `make_report` that name columns."""

    group: str | None
    covariates: list[str]
    factors: list[str]
    formula: str | None

    @property
    def possible_columns(self) -> set[str]:
        """Whatever may be the name of a column that is used, before the table is known."""
        named = [x for x in (self.group, *self.covariates, *self.factors) if x is not None]
        words = re.findall(r"`((?:[^`]|``)+)`|([\w.]+)", str(self.formula or ""))
        in_formula = (quoted.replace("``", "`") or word for quoted, word in words)
        return {*named, *(part for x in named for part in str(x).split(",")), *in_formula}


@dataclass(frozen=True)
class Design:
    """What the measures and the curves are regressed on."""

    data: pd.DataFrame  # a row per night; columns of groups are categorical
    group: str | None
    formula: str
    terms: dict[str, list[str]]  # the columns of each

    @property
    def columns(self) -> list[str]:
        """The columns in the model."""
        return list(dict.fromkeys(name for own in self.terms.values() for name in own))

    @property
    def asked(self) -> list[str]:
        """The terms that the findings are about: those with the group, or else all."""
        if self.group is None:
            return [term for term in self.terms if term != KIND_OF_SCORING or term in self.formula]
        return [term for term, own in self.terms.items() if self.group in own]

    @property
    def used(self) -> pd.DataFrame:
        """Whose each night is, and its values in the model's columns."""
        return self.data[list(dict.fromkeys(["subject", "visit", *self.columns]))]

    @property
    def groups(self) -> pd.Series | None:
        """Each night's group."""
        return None if self.group is None else self.data[self.group]

    @property
    def named_groups(self) -> pd.Series | None:
        """Each night's group, by its name on the page."""
        return None if self.groups is None else self.groups.cat.rename_categories(self.group_names)

    @property
    def group_names(self) -> list[str]:
        """The names of the groups, the reference first."""
        levels = () if self.groups is None else self.groups.cat.categories
        return [self.level_name(str(self.group), level) for level in levels]

    @property
    def complete(self) -> "Design":
        """The same model for the nights that the tests can use."""
        return self.of_nights(self.data.index.difference(list(self.unusable_nights())))

    def split(self, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """Split a table of these nights by group, if there are groups."""
        by_group = () if self.group is None else table.groupby(self.named_groups, observed=True)
        return {str(name): rows for name, rows in by_group} or {"All": table}

    def unusable_nights(self) -> dict[str, str]:
        """Say of each night that the tests cannot use why that is."""
        missing = self.data[self.columns].isna()
        lacking = missing[missing.any(axis=1)]
        reasons = {name: f"Its {row.idxmax()} is not known." for name, row in lacking.iterrows()}
        if self.group is None:
            return reasons
        # One tiny group would otherwise leave the comparison of all the groups without a test.
        groups = [x for _, x in self.data.drop(lacking.index).groupby(self.group, observed=True)]
        tiny = [x for x in groups if count_people(x) < _SMALLEST_GROUP]
        for nights in tiny if len(groups) - len(tiny) >= 2 else ():
            why = f"Its group has fewer than {_SMALLEST_GROUP} people."
            reasons |= dict.fromkeys(nights.index, why)
        return reasons

    def of_nights(self, names: pd.Index) -> "Design":
        """Return the same model for some of the nights."""
        data = self.data[self.data.index.isin(names)].copy()
        for name in filter(self.is_categorical, self.columns):
            data[name] = data[name].cat.remove_unused_categories()
        return replace(self, data=data)

    def without_constants(self) -> "Design":
        """Drop the covariates that have one value in these nights, and so adjust for nothing."""
        counts, asked = self.complete.data[self.columns].nunique(), self.asked
        constant = [x for x in self.terms if x not in asked and counts.get(x) == 1]
        terms = {term: own for term, own in self.terms.items() if term not in constant}
        formula = " - ".join([self.formula, *map(_quoted, constant)])
        return replace(self, formula=formula, terms=terms)

    def with_scorer(self, is_model_labelled: pd.Series) -> "Design":
        """List the term that the regressions add, if people scored only some of the nights."""
        labels = is_model_labelled.astype(pd.CategoricalDtype([False, True]))
        labels = labels.cat.rename_categories([BY_PEOPLE, MODEL_LABELLED])
        n_kinds = labels.reindex(self.complete.data.index).nunique()
        if n_kinds < 2 or not self.terms or KIND_OF_SCORING in self.columns:
            return self
        terms = self.terms | {KIND_OF_SCORING: [KIND_OF_SCORING]}
        return replace(self, data=self.data.assign(**{KIND_OF_SCORING: labels}), terms=terms)

    def flagged(self, measures: pd.DataFrame) -> pd.DataFrame:
        """Mark the model-labelled nights in a table of measures, as `sleep_statistics` does."""
        if KIND_OF_SCORING not in self.terms:
            return measures
        return measures.assign(model_labelled=self.data[KIND_OF_SCORING] == MODEL_LABELLED)

    def treatment_factors(self, column: str) -> dict[str, str]:
        """Find where the formula sets a column's reference: the factor's text, and that level."""
        pattern = rf"""C\({re.escape(column)}, contr\.treatment\((?:base=)?['"](.*?)['"]\)\)"""
        return {x[0]: x[1] for term in self.terms for x in re.finditer(pattern, term)}

    def is_categorical(self, column: str) -> bool:
        """Tell categories from a quantity."""
        return isinstance(self.data[column].dtype, pd.CategoricalDtype)

    def why_untestable(self) -> str:
        """Say why the effects cannot be estimated, or nothing if they can."""
        data = self.complete.data
        sizes = {x: data[x].nunique() - 1 if self.is_categorical(x) else 1 for x in self.columns}
        n_coefficients = 1 + sum(np.prod([sizes[x] for x in own]) for own in self.terms.values())
        needed, people = max(_FEWEST_PEOPLE, n_coefficients + _SPARE_PEOPLE), count_people(data)
        if people < needed:
            return (
                f"Estimating the effects of {', '.join(self.columns)} takes at least {needed} "
                f"people, and there are {people} with all that is needed."
            )
        constant = [name for name in self.columns if data[name].nunique() < 2]
        return f"{constant[0]!r} is constant in the nights that can be used." if constant else ""

    def level_name(self, column: str, level: object) -> str:
        """Name a group. A label such as 1, M or yes says little, so it gets its column's name."""
        sexes = sorted(_SEXES.get(x.lower(), "") for x in self.data[column].cat.categories)
        if column_key(column) == "sex" and sexes == ["females", "males"]:
            return _SEXES[str(level).lower()]
        is_bare = re.fullmatch(r".{1,2}|[\d.-]+|yes|true|false", str(level), re.IGNORECASE)
        return f"{column} {level}" if is_bare else str(level)


def count_people(table: pd.DataFrame) -> int:
    """Count the subjects in a table of nights. A night without one is a person of its own."""
    return int(table["subject"].nunique() + table["subject"].isna().sum())


def make_design(table: pd.DataFrame, question: Question) -> Design:
    """Find the columns that the question names, and refuse a model that cannot be fitted."""
    table, group = table.rename(columns=str), question.group
    covariates, factors = (
        _existing(table, names, argument)
        for argument, names in (("covariates", question.covariates), ("factors", question.factors))
    )
    named = [*_existing(table, [] if group is None else [group], "group"), *covariates, *factors]
    named = [x for x in named if x != "subject" or x == group]  # Every model allows for people.
    if question.formula is not None and covariates:
        raise InputError("Give either covariates or a formula, which would hold them.")
    terms = {} if question.formula is None else _terms(question.formula, table)
    factors += [name for term, own in terms.items() for name in own if f"C({name})" in term]
    added = [x for x in dict.fromkeys(named) if not any(x in own for own in terms.values())]
    formula = " + ".join(filter(None, [*map(_quoted, added), question.formula]))
    design = Design(table, group, formula, {name: [name] for name in added} | terms)

    people = people_of(table)
    for name in design.columns:
        column = table[name].replace(r"^\s*$", np.nan, regex=True)
        if column.isna().all():
            raise InputError(f"The column {name!r} is empty for all of these nights.")
        is_number = is_numeric_dtype(column) and not is_bool_dtype(column)
        if name != group and name not in factors:
            check_stray_text(column, people, f"The covariate {name!r}")
        is_code = is_number and (holds_groups(column, people) or may_be_codes(column, people))
        if name == group or name in factors or not is_number or (is_code and name in covariates):
            table[name] = _as_groups(column, is_factor=name in factors)
            table[name] = _with_reference(table[name], design.treatment_factors(name))
    if design.terms and count_people(design.complete.data) >= _FEWEST_PEOPLE:
        data = design.complete.data
        is_constant = any(data[name].nunique() < 2 for name in design.columns)
        if is_constant or not design.why_untestable():
            # The library refuses codes, and columns that give each other away. Better now.
            regress_measures(pd.Series(np.arange(len(data)), data.index), formula, data)
    return design


def _quoted(name: str) -> str:
    """Quote a column's name for a formula, so that it is not run as code."""
    return "`" + name.replace("`", "``") + "`"


def _with_reference(groups: pd.Series, factors: dict[str, str]) -> pd.Series:
    """Put first the level that the formula makes the reference."""
    levels = sorted(groups.cat.categories, key=lambda level: level not in factors.values())
    return groups.cat.reorder_categories(levels)


def _existing(table: pd.DataFrame, names: list[str], argument: str) -> list[str]:
    """Check names of columns. Commas separate them too, unless a column has one in its name."""
    if argument != "group":
        names = [x for name in names for x in ([name] if name in table else str(name).split(","))]
    for name in names:
        if not isinstance(name, str) or name not in table:
            alike = [x for x in table if column_key(x) == column_key(name)]
            if alike:
                raise InputError(f"{argument} names {name!r}. Did you mean {alike[0]!r}?")
            raise InputError(
                f"{argument} names {name!r}, but the columns are "
                f"{', '.join(map(repr, table.columns[:30]))}.",
                advice="To read another table, give participants.",
                argument="participants",
            )
    return names


def _terms(formula: str, table: pd.DataFrame) -> dict[str, list[str]]:
    aliases = Aliases()
    return {
        aliases.restore(term): list(columns_used(term, list(table), aliases).values())
        for term in parse_formula(formula, aliases)
        if term.degree
    }


def _as_groups(column: pd.Series, *, is_factor: bool) -> pd.Categorical:
    """Make categories of text. A control group comes first, unless the user has set an order."""
    is_ordered = isinstance(column.dtype, pd.CategoricalDtype)
    values = list(
        column.dropna().sort_values().unique() if is_ordered else column.dropna().unique()
    )
    if len(values) > _MOST_LEVELS and not is_factor:
        words = [x for x in values if pd.isna(pd.to_numeric(x, errors="coerce"))]
        remedy = "A quantity belongs among the covariates, and many categories among the factors."
        if 0 < len(words) < len(values) / 2:
            remedy = f"If it is meant as numbers, mend {', '.join(map(repr, words[:5]))}."
        raise InputError(
            f"{column.name!r} has {len(values)} different values, and at most {_MOST_LEVELS} can "
            f"be groups. {remedy}"
        )
    if not is_ordered:
        values.sort(key=lambda x: (str(x).lower() not in _REFERENCES, isinstance(x, str), x))
    texts = {x: f"{x:.15g}" if isinstance(x, float) else str(x) for x in values}
    return pd.Categorical(column.astype(object).map(texts), list(dict.fromkeys(texts.values())))
