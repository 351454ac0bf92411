"""From a formula and a table of covariates to a design matrix."""

import re
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor
from numpy.typing import ArrayLike
from pandas.api.types import is_numeric_dtype
from scipy.linalg import null_space

from .._labels.join import TableLike, id_columns, rows_for
from .._labels.names import label_text
from .._labels.per_night import (
    MOST_CODES,
    check_group_labels,
    check_names,
    holds_groups,
    name_index,
)
from .._utils.messages import first_few, warn
from .._utils.types import Floats, Ints
from ..curves import night_table
from ..exceptions import DataQualityWarning, InputError
from ._inputs import subject_codes
from ._results import OVERALL, describe_groups, join_notes

# A name between backticks, in which a backtick is doubled; or else a string, which stays as it is.
_QUOTED = re.compile(r"""`((?:[^`]|``)+)`|'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\"""")


@dataclass(frozen=True, eq=False)
class Term:
    """A term of the formula, or one coefficient of a term that has several."""

    name: str
    columns: list[int]
    groups: pd.Categorical | None = None  # each night's level, if the term is all categories
    note: str = ""


@dataclass(frozen=True)
class Model:
    """The design of the `nights` that have all covariates, which are given by position."""

    nights: Ints
    subjects: Ints  # counted from 0 without gaps
    matrix: Floats  # (nights, coefficients)
    coefficients: list[str]
    terms: list[Term]  # without the intercept

    def keys(self, term: Term) -> dict[str, Any]:
        """Name a term in a table, with its coefficient if it has only one."""
        coefficient = self.coefficients[term.columns[0]] if len(term.columns) == 1 else ""
        return {"term": term.name, "coefficient": coefficient}

    def describe(self, term: Term, values: Floats) -> list[dict[str, Any]]:
        """Describe each column of `values` in each level of a term, or else in all nights."""
        groups = pd.Categorical([OVERALL] * len(values)) if term.groups is None else term.groups
        return describe_groups(values, self.subjects, groups.codes, list(groups.categories))

    def terms_and_contrasts(self) -> list[Term]:
        """List the terms. One that has several coefficients is followed by a term for each."""
        terms = []
        for term in self.terms:
            several = term.columns if len(term.columns) > 1 else []
            terms.append(term)
            terms += [Term(self.coefficients[c], [c], term.groups, term.note) for c in several]
        return terms


def read_model(X: Any, formula: str, data: TableLike, subjects: ArrayLike | None) -> Model:
    """Evaluate a formula on the nights of `X`, and refuse a design that cannot be fitted."""
    aliases = _Aliases()
    parsed = _parse(formula, aliases)
    table = _covariate_table(X, data, subjects)
    if subjects is None and table["subject"].notna().all():
        subjects = table["subject"]
    people = subject_codes(X, subjects)
    uses = {term: _columns_used(term, list(table), aliases) for term in parsed}
    variables = {variable: name for own in uses.values() for variable, name in own.items()}
    table = table[list(dict.fromkeys(variables.values()))]
    nights = _complete_nights(table)
    people = np.unique(people[nights], return_inverse=True)[1]
    covariates = pd.DataFrame(
        {name: _covariate(column.iloc[nights], people) for name, column in table.items()}
    )
    inputs = covariates[list(variables.values())].set_axis(list(variables), axis=1)
    try:
        with np.errstate(all="ignore"):  # _check_matrix reports what is not finite
            frame = parsed.get_model_matrix(inputs, context={}, na_action="ignore")
    except FormulaicError as error:
        reason = aliases.restore(error)
        raise ValueError(f"formula: {reason} The columns used are {list(table)}.") from None
    matrix, spec = frame.to_numpy(dtype=np.float64), frame.model_spec
    terms = []
    for term, columns in spec.term_indices.items():
        if not term.degree:
            continue
        own, groups = inputs[list(uses[term])], None
        note = aliases.restore(_interaction_note(term, parsed))
        if all(factor in spec.factor_contrasts for factor in term.factors):
            groups = _levels(own)
            for variable, name in uses[term].items():
                if name != "subject" and is_numeric_dtype(own[variable]):  # as in C(age)
                    check_group_labels(own[variable], people, f"The covariate {name!r}")
        elif (
            (name := str(term)) in own
            and own[name].nunique() > 2
            and holds_groups(own[name], people)
        ):
            note = join_notes(note, "a slope: if these are groups, use C()")
        terms.append(Term(aliases.restore(term), list(columns), groups, note))
    model = Model(nights, people, matrix, list(map(aliases.restore, frame.columns)), terms)
    _check_matrix(model, table.index[nights])
    return model


def _covariate_table(X: Any, data: TableLike, subjects: ArrayLike | None) -> pd.DataFrame:
    """Give each night its row of `data`, with the ids too, since a formula may use them."""
    nights = name_index(X)
    if subjects is None:
        check_names(X)
    ids = {name: column.array for name, column in night_table(pd.DataFrame(index=nights)).items()}
    if isinstance(data, pd.DataFrame) and nights.isin(data.index).all():
        rows = data[~data.index.duplicated()].loc[nights]
        ids |= {name: rows[name].array for name in id_columns(data)}
    return rows_for(nights, data, "data").rename(columns=str).assign(**ids)


def _complete_nights(table: pd.DataFrame) -> Ints:
    blank = table.astype(object).map(lambda value: isinstance(value, str) and not value.strip())
    missing = table.isna() | blank
    incomplete = missing.any(axis=1).to_numpy()
    counts = ", ".join(f"{name} in {count}" for name, count in missing.sum().items() if count)
    if incomplete.all():
        raise ValueError(f"No night has all covariates. Of {len(table)} nights, missing: {counts}.")
    if incomplete.any():
        warn(
            f"{incomplete.sum()} of {len(table)} nights are left out for missing covariates "
            f"({counts}): {first_few([repr(night) for night in table.index[incomplete]])}.",
            DataQualityWarning,
        )
    return np.flatnonzero(~incomplete)


def _covariate(column: pd.Series, subjects: Ints) -> Any:
    """Return a column as plain numbers, or as categories that all occur."""
    name = column.name
    if column.nunique() < 2:
        raise InputError(
            f"The covariate {name!r} is constant ({column.iloc[0]}) in the {len(column)} nights "
            "used.",
            advice="Drop it from the formula.",
            argument="formula",
        )
    if column.dtype.kind in "mM":
        raise ValueError(
            f"The covariate {name!r} holds dates or times. Convert it to numbers, such as days."
        )
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.cat.remove_unused_categories()
    elif is_numeric_dtype(column := column.astype(object).infer_objects()):
        return column.to_numpy()
    elif name != "subject":
        numbers = pd.to_numeric(column.astype(str).str.replace(",", "."), errors="coerce")
        if numbers.nunique() > MOST_CODES:
            odd = [repr(value) for value in column[numbers.isna()].unique()]
            raise ValueError(
                f"The covariate {name!r} holds numbers as text{', and ' * bool(odd)}"
                f"{first_few(odd)}. Convert it with pandas.to_numeric or, if these are groups, "
                "with astype('category')."
            )
    if name != "subject" and not is_numeric_dtype(pd.Categorical(column).categories):
        check_group_labels(column, subjects, f"The covariate {name!r}")
    return pd.Categorical(column)


def _levels(columns: pd.DataFrame) -> pd.Categorical:
    return pd.Categorical([":".join(map(label_text, row)) for row in columns.to_numpy(object)])


def _interaction_note(term: Any, formula: SimpleFormula) -> str:
    """Say where a term's effect is taken, if an interaction lets it vary."""
    own = set(term.factors)
    wider = [other.factors for other in formula if own < set(other.factors)]
    others = dict.fromkeys(str(f) for factors in wider for f in factors if f not in own)
    return f"with {' and '.join(others)} at 0 or the reference level" if others else ""


def _check_matrix(model: Model, nights: pd.Index) -> None:
    matrix, names = model.matrix, np.array(model.coefficients)
    if (twice := pd.Index(names).duplicated()).any():
        raise ValueError(f"Two coefficients are named '{names[twice][0]}': rename that column.")
    for night, column in np.argwhere(~np.isfinite(matrix)):
        raise ValueError(f"{names[column]} is {matrix[night, column]} for night {nights[night]!r}.")
    if len(matrix) <= len(names):
        raise InputError(
            f"The model has {len(names)} coefficients for {len(matrix)} nights.",
            advice="Drop some terms, and keep measurements such as age as numbers, not categories.",
            argument="formula",
        )
    scaled = matrix / np.linalg.norm(matrix, axis=0).clip(1e-300)
    tied = np.abs(null_space(np.linalg.qr(scaled, "r"), rcond=1e-9)).max(axis=1, initial=0) > 1e-6
    if tied.any():
        terms = [term.name for term in model.terms if tied[term.columns].any()]
        raise InputError(
            f"The model is collinear in {first_few(terms)}: a term is constant, follows from the "
            "others, or needs a combination of levels that no night has.",
            advice="Drop it from the formula, or merge levels.",
            argument="formula",
        )


class _Aliases:
    """Plain identifiers that stand for a formula's quoted names, so that none is run as code.

    formulaic's own quoting fails on names with quotes, backslashes or backticks.
    """

    def __init__(self) -> None:
        self._names: dict[str, str] = {}

    def replace(self, formula: str) -> str:
        """Put an alias in the place of each name between backticks."""
        return _QUOTED.sub(self._alias, formula)

    def restore(self, text: object) -> str:
        """Put the names back, as they are in the table."""
        return re.sub(r"_quoted\w+?_", lambda found: self._names.get(found[0], found[0]), str(text))

    def _alias(self, found: re.Match[str]) -> str:
        if found[1] is None:
            return found[0]
        name = found[1].replace("``", "`")
        alias = f"_quoted{name.encode().hex()}_"
        self._names[alias] = name
        return f" {alias} "


def _parse(formula: object, aliases: _Aliases) -> SimpleFormula:
    """Parse a right-hand side that has some term besides the intercept."""
    try:
        parsed = Formula(aliases.replace(formula)) if isinstance(formula, str) else None
    except (FormulaicError, SyntaxError):
        parsed = None
    if not isinstance(parsed, SimpleFormula) or not any(term.degree for term in parsed):
        raise ValueError(
            "formula must be the right-hand side of a model, such as 'group + age + sex'; got "
            f"{formula!r}. Repeated nights need no term of their own, and a column with spaces or "
            "signs in its name goes between backticks."
        )
    if all(term.degree for term in parsed):
        raise ValueError(
            f"formula must keep its intercept, got {formula!r}: without one, a test of groups asks "
            "whether their means are zero, not whether they differ."
        )
    return parsed


def _columns_used(term: Any, columns: list[str], aliases: _Aliases) -> dict[str, str]:
    """Map the variables of a term to their columns, and refuse one that has none."""
    variables = []
    for factor in term.factors:
        if factor.eval_method is Factor.EvalMethod.LOOKUP:
            variables.append(factor.expr)
        elif factor.eval_method is Factor.EvalMethod.PYTHON:
            variables += sorted(SimpleFormula([type(term)([factor])]).required_variables)
            # formulaic's own list lacks the variables in calls like center(age).
            arguments = re.findall(r"(?!\d)\b\w+(?=\s*[-+*/,)])", factor.expr)
            variables += [word for word in arguments if aliases.restore(word) in columns]
    used = {variable: aliases.restore(variable) for variable in variables}
    for name in used.values():
        if name not in columns:
            lowered = {column.lower(): column for column in columns}
            close = get_close_matches(name.lower(), lowered, 1)
            hint = f" Did you mean {lowered[close[0]]!r}?" if close else ""
            raise ValueError(
                f"formula uses {name!r}, but data has the columns {first_few(columns)}.{hint}"
            )
    return used
