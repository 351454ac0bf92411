"""``skl-sleep compile``: run every kernel once, so that later runs find them all in the cache."""

import warnings

import numpy as np

from ..cluster import TwoStepDTWClustering
from ..datasets import make_recordings
from ..features import ARFeatures, BandPowerFeatures
from ..io import Recording
from ..psm import ProbabilisticSleepModel
from ..registration import ElasticRegistration
from ..smoothing import FPCASmoother


def compile_kernels() -> None:
    """Put a few simulated nights through the steps that between them call every kernel."""
    with warnings.catch_warnings(action="ignore"):  # they would be about these nights
        nights = make_recordings(4, 1, duration=3 * 3600, random_state=0)
        features = ARFeatures().fit_transform(nights)
        # A rate that is no simple multiple of the features' own has a resampler of its own.
        noise = np.random.default_rng(0).normal(size=120 * 257)
        for step in ARFeatures(equalise=False), BandPowerFeatures():
            step.fit_transform([Recording(noise, 257, "C3")])
        model = ProbabilisticSleepModel(states=["N2"], temporal=True, random_state=0)
        curves = model.fit_transform(features)
        for dtype in np.float32, np.float64:
            values = curves.data_matrix.astype(dtype)
            smooth = FPCASmoother(step=120).fit_transform(curves.copy(data_matrix=values))
        TwoStepDTWClustering(2, random_state=0).fit(smooth)
        ElasticRegistration().fit(smooth)
