import numpy as np
import pytest

from skl_sleep.smoothing._kriging import Noise, krige
from skl_sleep.smoothing._splines import make_splines


def naive_krige(curve, basis, covariance, noise):
    points = np.arange(len(curve))
    of_noise = np.outer(noise.sd, noise.sd) * noise.correlation ** abs(points[:, None] - points)
    total, seen = basis @ covariance @ basis.T + of_noise, ~np.isnan(curve)
    inverse, cross = np.linalg.inv(total[seen][:, seen]), covariance @ basis[seen].T
    weights = inverse @ curve[seen]
    return total[:, seen] @ weights, cross @ weights, covariance - cross @ inverse @ cross.T


@pytest.mark.parametrize("correlation", [0.0, 0.6, 0.98])
@pytest.mark.parametrize(("n_points", "size"), [(2, 2), (3, 3), (9, 9), (80, 12)])
def test_kriging_equals_the_dense_formula(n_points, size, correlation):
    rng, splines = np.random.default_rng(0), make_splines(n_points, size)
    root = rng.normal(size=(size, 2 * size))
    covariance, noise = root @ root.T, Noise(rng.uniform(0.5, 2, n_points), correlation)
    curves = rng.normal(size=(8, n_points))
    curves[1] = curves[2, 0] = curves[3, 1:] = curves[4, :-1] = curves[5, 1:-1] = np.nan
    curves[6:][rng.random((2, n_points)) < 0.5] = np.nan

    filled, coefficients, uncertainty = krige(curves, splines, np.linalg.inv(covariance), noise)

    naive = [naive_krige(curve, splines.matrix, covariance, noise) for curve in curves]
    np.testing.assert_allclose(filled, [night[0] for night in naive], atol=1e-8)
    np.testing.assert_allclose(coefficients, [night[1] for night in naive], atol=1e-8)
    np.testing.assert_allclose(uncertainty, sum(night[2] for night in naive), atol=1e-8)
