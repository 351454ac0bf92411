"""An absurd step or count is refused by name, before it can fill the memory or run for hours."""

import numpy as np
import pytest

from skl_sleep import HypnodensityCurves, Recording, StageCurves
from skl_sleep.curves import CurveBins
from skl_sleep.datasets import make_multilevel_curves, make_recordings

NIGHTS = [Recording(hypnogram=["W"] + ["N2"] * 900)]
PROBABILITIES = [np.full((900, 5), 0.2)]


@pytest.mark.parametrize("step", [1e-4, 1e-300, 1e7])
def test_steps(refused, step):
    with refused("step"):
        StageCurves(step=step).transform(NIGHTS)
    with refused("step"):
        HypnodensityCurves(step=step).transform(PROBABILITIES)


def test_counts(refused):
    with refused("n_bins"):
        CurveBins(10**7).fit(StageCurves().transform(NIGHTS))
    for simulate in (make_recordings, make_multilevel_curves):
        with refused("n_visits"):
            simulate(n_visits=10**7)
        with refused("n_subjects"):
            simulate(10**9)
