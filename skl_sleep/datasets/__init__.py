"""Simulated nights and curves with a known truth, and a public study to download."""

from ._multilevel import make_multilevel_curves
from ._recordings import make_recordings
from ._warped import make_warped_curves

__all__ = ["make_multilevel_curves", "make_recordings", "make_warped_curves"]
