"""Clustering nights by the shape of their curves, while aligning them."""

from ._two_step import TwoStepDTWClustering

__all__ = ["TwoStepDTWClustering"]
