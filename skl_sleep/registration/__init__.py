"""Aligning curves in time, so that their sleep cycles coincide."""

from ._base import invert_warping
from ._elastic import ElasticRegistration
from ._elbow import elbow_penalty
from ._pairwise import PairwiseRegistration
from ._smtw import SMTWRegistration
from ._subjects import align_within_subjects

__all__ = [
    "ElasticRegistration",
    "PairwiseRegistration",
    "SMTWRegistration",
    "align_within_subjects",
    "elbow_penalty",
    "invert_warping",
]
