"""Nights of sleep, and the readers of their files."""

from ._cohort import read_cohort
from ._hypnogram import Hypnogram
from ._read_hypnogram import read_hypnogram
from ._read_recording import read_recording
from ._recording import Recording

__all__ = ["Hypnogram", "Recording", "read_cohort", "read_hypnogram", "read_recording"]
