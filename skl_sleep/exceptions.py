"""The categories of the library's warnings, for use with ``warnings.filterwarnings``.

A fit that does not converge raises scikit-learn's own ``ConvergenceWarning``.
"""

__all__ = [
    "DataQualityWarning",
    "FitWarning",
    "InventedTimeWarning",
    "MismatchWarning",
    "PrivacyWarning",
    "ReadingWarning",
    "SleepWarning",
    "StatisticsWarning",
]


class SleepWarning(UserWarning):
    """The base of all the categories."""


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
