"""Nights of sleep, and the readers of their files."""

from .._nights.hypnogram import Hypnogram
from .._nights.recording import Recording
from ._long_table import read_long_table
from ._read import read_cohort, read_recording
from ._scoring.read import read_hypnogram

__all__ = [
    "Hypnogram",
    "Recording",
    "read_cohort",
    "read_hypnogram",
    "read_long_table",
    "read_recording",
]
