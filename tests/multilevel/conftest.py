import numpy as np
import pytest
from sklearn.utils import Bunch


@pytest.fixture(scope="session")
def simulate():
    """Make nights from two components per level; the levels are not orthogonal to each other."""

    def make(sizes, n_points=41, noise=0.0, visit_effect=0.0, seed=0):
        rng, t = np.random.default_rng(seed), np.linspace(0, 1, n_points)
        between = np.sqrt(2) * np.array([np.sin(2 * np.pi * t), np.cos(2 * np.pi * t)])
        within = np.array([np.ones(n_points), np.sqrt(3) * (2 * t - 1)])
        subjects = np.repeat(np.arange(len(sizes)), sizes)
        visits = np.concatenate([np.arange(size) + 1 for size in sizes])
        a = rng.normal(size=(len(sizes), 2)) * np.sqrt([2, 1])
        b = rng.normal(size=(len(subjects), 2)) * np.sqrt([1, 0.5])
        X = np.exp(t) + visit_effect * np.outer(visits == 1, t**2) + a[subjects] @ between
        X += b @ within + noise * rng.normal(size=X.shape)
        return Bunch(
            X=X, t=t, subjects=subjects, visits=visits, between=between, within=within, a=a, b=b
        )

    return make
