"""Continuous sleep microstate curves from EEG, as scikit-learn estimators."""

from .cluster import TwoStepDTWClustering
from .curves import PerState
from .features import ARFeatures, StageCurves
from .io import Hypnogram, Recording
from .multilevel import MultilevelFPCA
from .psm import ProbabilisticSleepModel
from .registration import SMTWRegistration
from .smoothing import FPCASmoother

__version__ = "0.1.0"

__all__ = [
    "ARFeatures",
    "FPCASmoother",
    "Hypnogram",
    "MultilevelFPCA",
    "PerState",
    "ProbabilisticSleepModel",
    "Recording",
    "SMTWRegistration",
    "StageCurves",
    "TwoStepDTWClustering",
]
