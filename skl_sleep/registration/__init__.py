"""Aligning curves in time, so that their sleep cycles coincide."""

from ._apply import apply_warping, invert_warping, recording_times
from ._cycles import CycleRegistration
from ._elastic import ElasticRegistration
from ._elbow import elbow_penalty
from ._pairwise import PairwiseRegistration
from ._smtw import SMTWRegistration
from ._subjects import align_within_subjects

__all__ = [
    "CycleRegistration",
    "ElasticRegistration",
    "PairwiseRegistration",
    "SMTWRegistration",
    "align_within_subjects",
    "apply_warping",
    "elbow_penalty",
    "invert_warping",
    "recording_times",
]
