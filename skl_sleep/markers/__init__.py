"""Numbers that sum up a night: markers of its curves, and statistics of its hypnogram."""

from ._estimator import SleepMarkers
from ._statistics import sleep_statistics

__all__ = ["SleepMarkers", "sleep_statistics"]
