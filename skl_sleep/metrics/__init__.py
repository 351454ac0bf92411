"""Distances between curves, and measures of clusterings, warps and sleep scorings."""

from ._agreement import stage_agreement
from ._clusters import l_criterion, silhouette_score
from ._distances import curve_distances
from ._distortion import warp_distortion
from ._dtw import dtw_distances
from ._repeatability import cluster_repeatability

__all__ = [
    "cluster_repeatability",
    "curve_distances",
    "dtw_distances",
    "l_criterion",
    "silhouette_score",
    "stage_agreement",
    "warp_distortion",
]
