"""From a formula and a table of covariates to a design matrix."""

import re
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser.types import Term as FormulaTerm
from numpy.typing import ArrayLike
from pandas.api.types import is_numeric_dtype
from scipy.linalg import null_space

from .._labels.join import TableLike
from .._labels.names import label_text
from .._labels.per_night import check_group_labels, holds_groups, may_be_codes, sleeper_codes
from .._stages import BY_PEOPLE, KIND_OF_SCORING, MODEL_LABELLED
from .._utils.messages import first_few, warn
from .._utils.types import Bools, Floats, Ints
from ..exceptions import InputError, StatisticsWarning
from ._covariates import (
    as_covariate,
    check_confounding,
    check_missing_codes,
    complete_nights,
    covariate_table,
)
from ._formula import Aliases, columns_used, parse_formula
from ._inputs import subject_codes
from ._least_squares import Rows
from ._results import OVERALL, describe_groups, join_notes
from ._scorers import SCORER_FLAG, TIED, model_labelled

_POWER = re.compile(r"I\((\w+) \*\* (\d)\)")  # as formulaic spells it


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
    rows: Rows  # whose subjects are counted from 0 without gaps
    coefficients: list[str]
    terms: list[Term]  # without the intercept

    def keys(self, term: Term) -> dict[str, Any]:
        """Name a term in a table, with its coefficient if it has only one."""
        coefficient = self.coefficients[term.columns[0]] if len(term.columns) == 1 else ""
        return {"term": term.name, "coefficient": coefficient}

    def describe(self, term: Term, values: Floats) -> list[dict[str, Any]]:
        """Describe each column of `values` in each level of a term, or else in all nights."""
        groups = pd.Categorical([OVERALL] * len(values)) if term.groups is None else term.groups
        return describe_groups(values, self.rows.subjects, groups.codes, list(groups.categories))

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
    aliases = Aliases()
    parsed = parse_formula(formula, aliases)
    table = covariate_table(X, data, subjects)
    if subjects is None and table["subject"].notna().all():
        subjects = table["subject"]
    people = subject_codes(X, subjects)
    uses = {term: columns_used(term, list(table), aliases) for term in parsed}
    variables = {variable: name for own in uses.values() for variable, name in own.items()}
    used = list(dict.fromkeys(variables.values()))
    nights = complete_nights(table[used])
    table, sleepers = table.iloc[nights], sleeper_codes(X, people)[nights]
    people = np.unique(people[nights], return_inverse=True)[1]
    inputs = pd.DataFrame({v: as_covariate(table[name], people) for v, name in variables.items()})
    try:
        frame = _evaluate(parsed, inputs)
    except FormulaicError as error:
        problem = f"formula: {aliases.restore(error)} The columns used are {used}."
        raise InputError(problem, argument="formula") from None

    spec = frame.model_spec
    for factor in dict.fromkeys(factor for term in parsed for factor in term.factors):
        for variable, name in columns_used(FormulaTerm([factor]), list(table), aliases).items():
            column = inputs[variable].set_axis(table.index).rename(name)
            _check_factor(column, people, variable, factor, spec.factor_contrasts.get(factor))

    terms = []
    grouping: list[str] = []  # the columns that have a coefficient for each value but one
    categories = {*map(str, spec.factor_contrasts), *inputs.select_dtypes(bool)}
    for term, columns in spec.term_indices.items():
        if not term.degree:
            continue
        own = inputs[list(uses[term])]
        note = aliases.restore(_where_taken(term, parsed, categories))
        if own.shape[1] == 1 and own.iloc[:, 0].nunique() == len(columns) + 1:
            grouping += uses[term].values()
        if str(term) in own and str(term) not in categories:
            note = join_notes(note, _slope_note(own[str(term)], people))
        is_groups = all(factor in spec.factor_contrasts for factor in term.factors)
        groups = _levels(own) if is_groups else None
        terms.append(Term(aliases.restore(term), list(columns), groups, note))

    coefficients, matrix = list(map(aliases.restore, frame.columns)), frame.to_numpy(np.float64)
    _check_values(matrix, coefficients, table.index)
    check_confounding(grouping, table)
    _check_rank(matrix, terms)
    rows = Rows(_centred(frame, parsed, inputs, categories), people, sleepers)
    model = Model(nights, rows, coefficients, terms)
    by_program = model_labelled(X)[nights]
    if by_program.any() and not by_program.all() and not {KIND_OF_SCORING, SCORER_FLAG} & {*used}:
        return _with_scorer(model, by_program)
    return model


def _with_scorer(model: Model, by_program: Bools) -> Model:
    """Add a term for who scored each night. A term that coincides with it then has no estimate."""
    groups = pd.Categorical.from_codes(by_program.astype(int), [BY_PEOPLE, MODEL_LABELLED])
    matrix = np.column_stack([model.rows.matrix, by_program])
    terms = [*model.terms, Term(KIND_OF_SCORING, [len(model.coefficients)], groups)]
    if tied := _tied_terms(matrix, terms):  # The last of them is the new term itself.
        warn(
            f"A program scored some nights and people the others, and that cannot be told from "
            f"{first_few(tied[:-1])}, whose effect is therefore NaN.",
            StatisticsWarning,
            advice="To estimate it, have all the nights scored in one way.",
        )
    return Model(
        model.nights,
        Rows(matrix, model.rows.subjects, model.rows.sleepers),
        [*model.coefficients, f"{KIND_OF_SCORING}[T.{MODEL_LABELLED}]"],
        [replace(term, note=TIED) if term.name in tied else term for term in terms],
    )


def _evaluate(formula: SimpleFormula, inputs: pd.DataFrame) -> Any:
    with np.errstate(all="ignore"):  # _check_values reports what is not finite
        return formula.get_model_matrix(inputs, context={}, na_action="ignore")


def _check_factor(
    column: pd.Series, subjects: Ints, variable: str, factor: Any, contrasts: Any
) -> None:
    """Refuse a quantity that a factor takes for groups, and codes that it takes for a quantity.

    `variable` is the column's name in the parsed formula. Only groups have `contrasts`.
    """
    name = column.name
    if contrasts is not None and factor.expr.startswith((f"C({variable})", f"C({variable},")):
        if is_numeric_dtype(column) and name != "subject":  # as in C(age)
            check_group_labels(column, subjects, f"The covariate {name!r}")
        if len(unlisted := column[~column.isin(contrasts.levels)].unique()):
            raise InputError(
                f"The levels that the formula lists for {name!r} lack {first_few(unlisted)}, whose "
                "nights would be counted with the first level.",
                advice="List all levels, or leave those nights out.",
                argument="formula",
            )
    elif is_numeric_dtype(column) and factor.expr != f"I({variable})":
        quoted = name if str(name).isidentifier() else f"`{name}`"
        check_missing_codes(column, f"If it is a true value, write I({quoted}) in the formula.")
        if factor.expr == variable and may_be_codes(column, subjects):
            raise InputError(
                f"The covariate {name!r} holds the numbers {first_few(sorted(set(column)))}, "
                "which may be codes of groups and not a quantity.",
                advice=f"In the formula, write C({quoted}) for groups or I({quoted}) for a slope.",
                argument="formula",
            )


def _slope_note(numbers: pd.Series, subjects: Ints) -> str:
    """Point out a slope through a few numbers, unless it is the difference between two groups."""
    is_slope = holds_groups(numbers, subjects) and numbers.max() - numbers.min() > 1
    return "a slope: if these are groups, use C()" if is_slope else ""


def _levels(columns: pd.DataFrame) -> pd.Categorical:
    """Name each night's combination of levels, such as ``F:control``."""
    return pd.Categorical([":".join(map(label_text, row)) for row in columns.to_numpy(object)])


def _where_taken(term: Any, formula: SimpleFormula, categories: set[str]) -> str:
    """Say where a term's effect is taken, if an interaction or a power lets it vary."""
    own = set(term.factors)
    others = [str(f) for t in formula if own < set(t.factors) for f in t.factors if f not in own]
    numbers = [_centred_power(f, formula)[0] or f for f in others if f not in categories]
    numbers += [str(term) for t in formula if _centred_power(str(t), formula)[0] == str(term)]
    phrases = {"at the mean of": numbers, "averaged over": [f for f in others if f in categories]}
    return join_notes(
        *(f"{how} {' and '.join(dict.fromkeys(x))}" for how, x in phrases.items() if x)
    )


def _centred_power(factor: str, formula: SimpleFormula) -> tuple[str | None, int]:
    """Return the variable and the degree of a power whose lower powers are all in the formula."""
    if power := _POWER.fullmatch(factor):
        variable, degree = power[1], int(power[2])
        lower = {variable, *(f"I({variable} ** {k})" for k in range(2, degree))}
        if degree > 1 and lower <= set(map(str, formula)):
            return variable, degree
    return None, 1


def _centred(
    frame: Any, formula: SimpleFormula, inputs: pd.DataFrame, categories: set[str]
) -> Floats:
    """Return the design matrix, with its powers and interactions made of centred factors.

    The fit and the highest terms' coefficients stay as they are. A lower term's coefficient becomes
    its effect at the mean of numbers, and its mean effect over categories, each counted once.
    """
    given = frame.to_numpy(dtype=np.float64)
    matrix, known = given.copy(), [set(term.factors) for term in formula]
    has_arbitrary_zero = False
    for term in formula:
        if term.degree < 2 and not _centred_power(str(term), formula)[0]:
            continue
        parts = []
        for factor in term.factors:
            # A factor is centred if the term without it is in the formula. Categories are then
            # coded beside an intercept, so they are evaluated with one, which is dropped again.
            is_centred = set(term.factors) - {factor} in known
            alone = [formula[0]] * is_centred + [FormulaTerm([factor])]
            part = _evaluate(SimpleFormula(alone), inputs).iloc[:, int(is_centred) :].astype(float)
            variable, degree = _centred_power(str(factor), formula)
            if variable:
                part.iloc[:, 0] = (inputs[variable] - inputs[variable].mean()) ** degree
            elif is_centred:
                part -= (part.drop_duplicates() if str(factor) in categories else part).mean()
            elif str(factor) not in categories and not part.min().min() <= 0 <= part.max().max():
                has_arbitrary_zero = True  # as in age + group:age, where groups must agree at age 0
            parts.append(list(part.items()))
        for columns in product(*parts):
            if (name := ":".join(name for name, _ in columns)) in frame.columns:
                matrix[:, frame.columns.get_loc(name)] = np.prod([x for _, x in columns], axis=0)
    rank = np.linalg.matrix_rank(_unit_columns(np.hstack([given, matrix])), 1e-9)
    if has_arbitrary_zero or rank > given.shape[1]:
        raise InputError(
            "The formula has an interaction without all of the terms that it contains, so its "
            "results would depend on where the numbers have their zero.",
            advice="Write interactions with *, as in group * age, and a plain product as I(a * b).",
            argument="formula",
        )
    return matrix


def _unit_columns(matrix: Floats) -> Floats:
    return matrix / np.linalg.norm(matrix, axis=0).clip(1e-300)


def _check_values(matrix: Floats, names: list[str], nights: pd.Index) -> None:
    for name in pd.Index(names)[pd.Index(names).duplicated()]:
        raise InputError(f"Two coefficients are named {name!r}: rename that column.")
    for night, column in np.argwhere(~np.isfinite(matrix)):
        raise InputError(f"{names[column]} is {matrix[night, column]} for night {nights[night]!r}.")
    if len(matrix) <= len(names):
        raise InputError(
            f"The model has {len(names)} coefficients for {len(matrix)} nights.",
            advice="Drop some terms, and keep measurements such as age as numbers, not categories.",
            argument="formula",
        )


def _tied_terms(matrix: Floats, terms: list[Term]) -> list[str]:
    """Name the terms that have a coefficient which the design leaves open."""
    ties = null_space(np.linalg.qr(_unit_columns(matrix), "r"), rcond=1e-9)
    is_tied = np.abs(ties).max(axis=1, initial=0) > 1e-6
    return [term.name for term in terms if is_tied[term.columns].any()]


def _check_rank(matrix: Floats, terms: list[Term]) -> None:
    if names := _tied_terms(matrix, terms):
        raise InputError(
            f"The model is collinear in {first_few(names)}: a term is constant, follows from the "
            "others, or needs a combination of levels that no night has.",
            advice="Drop it from the formula, or merge levels.",
            argument="formula",
        )
