"""Numbers that sum up a night: markers of its curves, and its hypnogram's statistics and cycles."""

from ._cycles import sleep_bouts, sleep_cycles
from ._dynamics import SleepDynamics
from ._estimator import SleepMarkers
from ._stage_means import StageMeans
from ._statistics import SleepStatistics, sleep_statistics

__all__ = [
    "SleepDynamics",
    "SleepMarkers",
    "SleepStatistics",
    "StageMeans",
    "sleep_bouts",
    "sleep_cycles",
    "sleep_statistics",
]
