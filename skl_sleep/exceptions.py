"""The library's errors and warnings. Each keeps its parts as fields, beside its text.

A fit that does not converge raises scikit-learn's own ``ConvergenceWarning``.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import PurePath
from textwrap import indent

__all__ = [
    "DataQualityWarning",
    "FitWarning",
    "InputError",
    "InventedTimeWarning",
    "MismatchWarning",
    "PrivacyWarning",
    "ReadingWarning",
    "SleepWarning",
    "StatisticsWarning",
]

# These limits make the text of a message fit on a screen, however many cases it has.
_MAX_KINDS, _MAX_SOURCES = 4, 8
_MAX_PROBLEM, _MAX_NAME = 400, 80  # characters


class _Message(Exception):
    """The fields that errors and warnings share, and the text that is made of them."""

    def __init__(
        self,
        problem: str,
        *,
        source: object = None,
        inner_sources: Iterable[object] = (),
        advice: str = "",
        argument: str | None = None,
        cases: Iterable["_Message"] = (),
    ) -> None:
        super().__init__(problem)
        self.problem, self.advice, self.argument = problem, advice, argument
        self.source, self.inner_sources = source, tuple(inner_sources)
        self.cases = tuple(cases)

    def __str__(self) -> str:
        return self._text(self.problem)

    def _text(self, problem: str) -> str:
        sources = [f"{x}: " for x in (self.source, *self.inner_sources) if x is not None]
        parts = filter(None, [problem, *_summarise(self.cases), self.advice])
        return "".join(sources) + ("\n" if self.cases else " ").join(parts)


def _summarise(cases: Sequence[_Message]) -> list[str]:
    """Return lines that give the first case of each kind in full, and the sources of the others.

    Cases are of one kind if the same argument settles them. Without an argument, they must share
    their advice or, without advice, their problem. The most frequent kind comes first.
    """
    kinds = defaultdict(list)
    for case in cases:
        kinds[type(case), case.argument or case.advice or case.problem].append(case)
    groups = sorted(kinds.values(), key=len, reverse=True)
    lines = []
    for first, *others in groups[:_MAX_KINDS]:
        problem = first.problem[:_MAX_PROBLEM] + " ..." * (len(first.problem) > _MAX_PROBLEM)
        lines.append("- " + indent(first._text(problem), "  ").lstrip())
        if others:
            lines.append(f"  Likewise {len(others)} more{_list_sources(others)}.")
    if rest := [case for group in groups[_MAX_KINDS:] for case in group]:
        lines.append(f"- {len(rest)} more{_list_sources(rest)}.")
    return lines


def _list_sources(cases: Sequence[_Message]) -> str:
    """Return a colon and the first few sources. Files that share a name keep their own folder."""
    sources = [case.source for case in cases if case.source is not None]
    paths = {source for source in sources if isinstance(source, PurePath)}
    n_parts = 1 if len({path.name for path in paths}) == len(paths) else 2
    names = [
        str(PurePath(*source.parts[-n_parts:]) if isinstance(source, PurePath) else source)
        for source in sources[:_MAX_SOURCES]
    ]
    listed = ", ".join(name[-_MAX_NAME:] for name in names)
    if len(sources) > len(names):
        listed += f" and {len(sources) - len(names)} more"
    return f": {listed}" if listed else ""


class InputError(_Message, ValueError):
    """Input that is wrong or ambiguous.

    Attributes
    ----------
    source : path, str or None
        The file or the night in which the problem lies.
    inner_sources : tuple
        Where the problem lies within `source`, from the outside in, such as a line of a file or a
        file of a night. It is usually empty.
    problem : str
        What is wrong. It names no folder and no Python argument.
    advice : str
        What to do about it in Python. It may be empty. The command does not show it.
    argument : str or None
        The name of the argument that settles it, such as ``"coding"``.
    cases : tuple of InputError
        For a problem of a whole study, the problem of each file or night. The error's text shows
        only the first case of each kind in full.
    """


class SleepWarning(_Message, UserWarning):
    """The base of all the categories of warnings. It has the same fields as `InputError`."""


class ReadingWarning(SleepWarning):
    """A file was read in part, or under an assumption that should be checked."""


class DataQualityWarning(SleepWarning):
    """Signals, scoring or rows of a table are missing, poor or left out."""


class MismatchWarning(SleepWarning):
    """Nights were recorded or processed unlike each other, or unlike the training nights."""


class InventedTimeWarning(SleepWarning):
    """Most of a night was cut away, because a smoother's automatic duration is far shorter."""


class FitWarning(SleepWarning):
    """A fit ended, but its result may say little about sleep."""


class StatisticsWarning(SleepWarning):
    """A test's assumptions may not hold for this design."""


class PrivacyWarning(SleepWarning, ValueError):
    """A file that is meant to be shared would hold one person's data. It is always an error."""
