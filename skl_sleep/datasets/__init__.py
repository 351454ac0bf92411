"""Simulated nights and curves with a known truth, and a public study to download."""

from ._multilevel import make_multilevel_curves
from ._recordings import make_recordings
from ._sleep_edf import fetch_sleep_edf
from ._warped import make_warped_curves

__all__ = ["fetch_sleep_edf", "make_multilevel_curves", "make_recordings", "make_warped_curves"]
