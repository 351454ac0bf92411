"""Folds and a scorer that make scikit-learn's searches give the right answer for nights."""

from ._folds import SubjectKFold
from ._scorer import held_out_score

__all__ = ["SubjectKFold", "held_out_score"]
