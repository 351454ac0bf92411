"""The library's errors and warnings. Each keeps its parts as fields, beside its text.

A fit that does not converge raises scikit-learn's own ``ConvergenceWarning``.
"""

from collections.abc import Iterable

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


class _Message(Exception):
    """The fields that errors and warnings share."""

    def __init__(
        self,
        problem: str,
        *,
        source: object = None,
        advice: str = "",
        argument: str | None = None,
        cases: Iterable["_Message"] = (),
    ) -> None:
        super().__init__(problem)
        self.problem, self.source, self.advice, self.argument = problem, source, advice, argument
        self.cases = tuple(cases)

    def __str__(self) -> str:
        lines = [self.problem, *(f"- {case}" for case in self.cases), self.advice]
        text = ("\n" if self.cases else " ").join(filter(None, lines))
        return text if self.source is None else f"{self.source}: {text}"


class InputError(_Message, ValueError):
    """Input that is wrong or ambiguous.

    Attributes
    ----------
    source : path, str or None
        The file or the night in which the problem lies.
    problem : str
        What is wrong.
    advice : str
        What to do about it in Python. It may be empty.
    argument : str or None
        The name of the argument that settles it, such as ``"coding"``.
    cases : tuple of InputError
        For a problem of a whole study, that of each file or night.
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
