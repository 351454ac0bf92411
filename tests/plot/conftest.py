import matplotlib.pyplot as plt
import numpy as np
import pytest
from skfda import FDataGrid

from skl_sleep.datasets import make_recordings
from skl_sleep.features import StageCurves


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def nights():
    return make_recordings(3, duration=3 * 3600, random_state=0)


@pytest.fixture(scope="session")
def stage_curves(nights):
    return StageCurves().fit_transform(nights)


@pytest.fixture(scope="session")
def curves():
    """Two nights of four subjects over two hours, in two states with awkward names."""
    grid = np.linspace(0, 7200, 41)
    peaks = np.random.default_rng(0).uniform(2800, 4400, (8, 1, 2))
    return FDataGrid(
        np.exp(-(((grid[:, None] - peaks) / 900) ** 2)),
        grid,
        sample_names=[f"sub-${subject}^$_ses-{visit}" for subject in "abcd" for visit in (1, 2)],
        coordinate_names=["N3", r"_$\bad$"],
        argument_names=["time since sleep onset (s)"],
    )
