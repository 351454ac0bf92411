"""Distances between curves, and measures of clusterings, warps and sleep scorings."""

from ._agreement import stage_agreement
from ._dtw import dtw_distances

__all__ = ["dtw_distances", "stage_agreement"]
