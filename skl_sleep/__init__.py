"""Continuous sleep microstate curves from EEG, as scikit-learn estimators."""

from ._core import storable as _storable
from ._storage import load_model, save_model
from .cluster import ConsensusClustering, TwoStepDTWClustering
from .curves import ArrayToCurves, CurveBins, CurvesToArray, NightStretcher, PerState
from .features import (
    ARFeatures,
    AutoScorer,
    BandPowerFeatures,
    HypnodensityCurves,
    NightScaler,
    StageCurves,
)
from .io import Hypnogram, Recording
from .markers import SleepDynamics, SleepMarkers, SleepStatistics, StageMeans
from .model_selection import SubjectKFold
from .multilevel import MultilevelFPCA
from .psm import ProbabilisticSleepModel
from .registration import (
    CycleRegistration,
    ElasticRegistration,
    PairwiseRegistration,
    SMTWRegistration,
)
from .smoothing import FPCASmoother, PositiveSplineSmoother
from .stats import AgeAdjuster

__version__ = "0.3.0"

__all__ = [
    "ARFeatures",
    "AgeAdjuster",
    "ArrayToCurves",
    "AutoScorer",
    "BandPowerFeatures",
    "ConsensusClustering",
    "CurveBins",
    "CurvesToArray",
    "CycleRegistration",
    "ElasticRegistration",
    "FPCASmoother",
    "HypnodensityCurves",
    "Hypnogram",
    "MultilevelFPCA",
    "NightScaler",
    "NightStretcher",
    "PairwiseRegistration",
    "PerState",
    "PositiveSplineSmoother",
    "ProbabilisticSleepModel",
    "Recording",
    "SMTWRegistration",
    "SleepDynamics",
    "SleepMarkers",
    "SleepStatistics",
    "StageCurves",
    "StageMeans",
    "SubjectKFold",
    "TwoStepDTWClustering",
    "load_model",
    "save_model",
]

_storable.keep_old_addresses()
