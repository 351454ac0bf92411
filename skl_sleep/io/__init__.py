"""Nights of sleep, and the readers of their files."""

from .._nights.hypnogram import Hypnogram
from .._nights.recording import Recording
from ._cohort.read import read_cohort
from ._scoring.read import read_hypnogram
from ._signals.read import read_recording

__all__ = ["Hypnogram", "Recording", "read_cohort", "read_hypnogram", "read_recording"]
