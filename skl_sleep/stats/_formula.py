"""Reading a formula as people write it."""

import re
from difflib import get_close_matches

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term

from .._utils.messages import first_few
from ..exceptions import InputError

_STRING = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
# A name between backticks, in which a backtick is doubled; or else a string, which stays as it is.
_QUOTED = re.compile(rf"`((?:[^`]|``)+)`|{_STRING}")
_TOKEN = re.compile(rf"\s*(?:{_STRING}|[\w.]+|\*\*|%in%|\S)")


class Aliases:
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


def parse_formula(formula: object, aliases: Aliases) -> SimpleFormula:
    """Parse a right-hand side that has some term besides the intercept."""
    try:
        text = _with_powers(aliases.replace(formula), aliases) if isinstance(formula, str) else None
        parsed = Formula(text) if text else None
    except (FormulaicError, SyntaxError):
        parsed = None
    if not isinstance(parsed, SimpleFormula) or not any(term.degree for term in parsed):
        raise InputError(
            "formula must be the right-hand side of a model, such as 'group + age + sex'; got "
            f"{formula!r}.",
            advice="Repeated nights need no term of their own. Arithmetic goes inside I(), as in "
            "I(age / 10), and a column with spaces or signs in its name goes between backticks.",
            argument="formula",
        )
    if all(term.degree for term in parsed):
        raise InputError(
            f"formula must keep its intercept, got {formula!r}: without one, a test of groups asks "
            "whether their means are zero, not whether they differ.",
            argument="formula",
        )
    return parsed


def _with_powers(formula: str, aliases: Aliases) -> str:
    """Make ``age^2`` and ``age**2`` the square of age, also inside a call such as ``I()``.

    To formulaic they are age crossed with itself, which is age, and inside a call ``^`` is Python's
    exclusive or. A power of several variables, as in ``(a + b)^2``, still means their interactions.
    """
    formula = re.sub(r"\bI\(\s*(\w+)\s*\*\s*\1\s*\)", r"I(\1 ** 2)", formula)  # I(age * age)
    pieces = ["**" if piece.strip() == "^" else piece for piece in _TOKEN.findall(formula.strip())]
    tokens = [piece.strip() for piece in pieces]
    opened: list[tuple[int, bool]] = []  # where each open bracket starts, and if it holds Python
    start = 0  # of the latest operand
    powers = []  # the positions of each power's first and last token
    ignored = []  # the positions of signs that formulaic would pass over
    for at, token in enumerate(tokens):
        before, after = tokens[at - 1] if at else "", "".join(tokens[at + 1 : at + 2])
        is_python = any(holds_python for _, holds_python in opened)
        if token in ("(", "{"):
            is_call = token == "(" and _is_name(before)
            opened.append((at - is_call, is_call or token == "{"))
        elif token in (")", "}") and opened:
            start = opened.pop()[0]
        elif is_python:
            continue
        elif token == "**":
            pairs = zip(tokens[start:at], tokens[start + 1 : at + 1], strict=True)
            names = {name for name, following in pairs if _is_name(name) and following != "("}
            if tokens[start] != "(" or len(names) == 1:
                powers.append((start, at + 1))
        elif (token in ("*", ":") and before == after) or (token == "-" and _is_shift(after)):
            ignored.append(at)
        elif _is_name(token):
            start = at
    for at in ignored:
        if not any(first < at < last for first, last in powers):
            text = aliases.restore(" ".join(tokens[max(0, at - 1) : at + 2]))
            raise InputError(
                f"In a formula, {text} is no arithmetic, and would have no effect.",
                advice="Write a square as age^2, and other arithmetic inside I().",
                argument="formula",
            )
    for first, last in powers:
        if last < len(tokens):
            pieces[first], pieces[last] = f" I({pieces[first]}", f"{pieces[last]})"
    return "".join(pieces)


def _is_shift(token: str) -> bool:
    """Tell whether a token is a number other than the intercept's 0 and 1."""
    return token[:1].isdigit() and token not in ("0", "1")


def _is_name(token: str) -> bool:
    return token.replace(".", "_").isidentifier() and not token.startswith(".")


def columns_used(term: Term, columns: list[str], aliases: Aliases) -> dict[str, str]:
    """Map the variables of a term to their columns, and refuse one that has none."""
    variables = []
    for factor in term.factors:
        if factor.eval_method is Factor.EvalMethod.LOOKUP:
            variables.append(factor.expr)
        elif factor.eval_method is Factor.EvalMethod.PYTHON:
            variables += sorted(SimpleFormula([Term([factor])]).required_variables)
            # formulaic's own list lacks the variables in calls like center(age).
            arguments = re.findall(r"(?!\d)\b\w+(?=\s*[-+*/,)])", factor.expr)
            variables += [word for word in arguments if aliases.restore(word) in columns]
    used = {variable: aliases.restore(variable) for variable in variables}
    for name in used.values():
        if name not in columns:
            lowered = {column.lower(): column for column in columns}
            close = get_close_matches(name.lower(), lowered, 1)
            hint = f" Did you mean {lowered[close[0]]!r}?" if close else ""
            raise InputError(
                f"formula uses {name!r}, but data has the columns {first_few(columns)}.{hint}",
                argument="formula",
            )
    return used
