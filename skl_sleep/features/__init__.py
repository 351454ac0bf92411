"""From signals and hypnograms to grids of features."""

from ._ar_features import ARFeatures
from ._grid import stack_nights
from ._stage_curves import StageCurves

__all__ = ["ARFeatures", "StageCurves", "stack_nights"]
