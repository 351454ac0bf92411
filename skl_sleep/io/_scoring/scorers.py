"""Files that hold several scorings of one night."""

from typing import TypeVar

from ..._utils.messages import first_few

_Scoring = TypeVar("_Scoring")


def chosen_scoring(scorings: dict[str, _Scoring], column: str | int | None) -> _Scoring:
    """Return the only scoring, or the one that `column` gives by name or position."""
    names = list(scorings)
    if len(names) == 1 and column is None:
        return scorings[names[0]]
    if isinstance(column, int) and -len(names) <= column < len(names):
        return scorings[names[column]]
    if found := [name for name in names if name.casefold() == str(column).casefold()]:
        return scorings[found[0]]
    raise ValueError(
        f"it holds the scorings {first_few(list(map(repr, names)))}: give one of these names as "
        f"column{'' if column is None else f', not {column!r}'}."
    )
