"""Variation between subjects, and between the nights of one subject."""

from ._cluster import cluster_subjects
from ._fpca import MultilevelFPCA

__all__ = ["MultilevelFPCA", "cluster_subjects"]
