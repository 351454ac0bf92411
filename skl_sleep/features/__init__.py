"""From signals and hypnograms to grids of features."""

from ._ar_features import ARFeatures
from ._auto_scorer import AutoScorer
from ._band_powers import BandPowerFeatures
from ._detect.artefacts import detect_artefacts
from ._detect.spindles import detect_spindles
from ._grid import stack_nights
from ._hypnodensity import HypnodensityCurves
from ._night_scaler import NightScaler
from ._quality import quality_summary
from ._stage_curves import StageCurves

__all__ = [
    "ARFeatures",
    "AutoScorer",
    "BandPowerFeatures",
    "HypnodensityCurves",
    "NightScaler",
    "StageCurves",
    "detect_artefacts",
    "detect_spindles",
    "quality_summary",
    "stack_nights",
]
