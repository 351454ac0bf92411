"""Nights of sleep, and the readers of their files."""

from ._hypnogram import Hypnogram
from ._recording import Recording

__all__ = ["Hypnogram", "Recording"]
