import numpy as np
import pytest


@pytest.fixture
def low_rank():
    """Make curves from three known components, with noise, holes and shorter nights."""

    def make(n_curves=200, n_points=100, noise=0.3, missing=0.2):
        rng, t = np.random.default_rng(0), np.linspace(0, 1, n_points)
        angles = 2 * np.pi * t
        components = np.sqrt(2) * np.array([np.sin(angles), np.cos(angles), np.sin(2 * angles)])
        scores = rng.normal(size=(n_curves, 3))
        scores = np.linalg.qr(scores - scores.mean(axis=0))[0] * np.sqrt(n_curves)
        scores *= np.sqrt([1, 0.5, 0.25])  # exactly these variances, in the sample too
        truth = 3 * t + scores @ components
        X = truth + noise * rng.normal(size=truth.shape)
        X[rng.random(X.shape) < missing] = np.nan
        for curve in X[::2] if missing else []:
            curve[int(n_points * rng.uniform(0.7, 1)) :] = np.nan
        return X, truth, components, scores

    return make
