import numpy as np
import pytest
from numpy.testing import assert_allclose
from skfda import FDataGrid

from skl_sleep.metrics import curve_distances

TIME = np.linspace(0, 1, 15)


def minkowski(p):
    return lambda x, y: np.trapezoid(np.abs(x - y) ** p, TIME, axis=0).sum() ** (1 / p)


def correlation(x, y):
    dx, dy = np.diff(x, axis=0), np.diff(y, axis=0)
    return 1 - (dx * dy).sum() / np.sqrt((dx**2).sum() * (dy**2).sum())


def srsf(x, y):
    dx, dy = np.diff(x, axis=0) / TIME[1], np.diff(y, axis=0) / TIME[1]
    return np.sqrt(((dx / np.sqrt(abs(dx)) - dy / np.sqrt(abs(dy))) ** 2).sum() * TIME[1])


@pytest.mark.parametrize(
    ("options", "naive"),
    [
        ({}, minkowski(2)),
        ({"metric": "l1"}, minkowski(1)),
        ({"metric": "minkowski", "p": 3.5}, minkowski(3.5)),
        ({"metric": "correlation"}, correlation),
        ({"metric": "srsf"}, srsf),
    ],
)
def test_equals_the_definition_in_any_time_unit(options, naive):
    values = np.random.default_rng(0).normal(size=(5, len(TIME), 2))
    expected = np.array([[naive(x, y) for y in values] for x in values])
    X = FDataGrid(values, 100 + 3600 * TIME)
    assert_allclose(curve_distances(X, **options), expected, atol=1e-12)
    assert_allclose(curve_distances(X[:2], X, **options), expected[:2], atol=1e-12)


def test_constant_curves_are_uncorrelated_with_the_rest():
    distances = curve_distances([[0, 0, 0], [2, 2, 2], [0, 1, 0]], metric="correlation")
    assert_allclose(distances, [[0, 0, 1], [0, 0, 1], [1, 1, 0]])


def test_a_finer_grid_is_interpolated():
    coarse, fine = (FDataGrid([t, 0 * t], t) for t in (TIME, np.linspace(0, 1, 40)))
    assert_allclose(curve_distances(coarse, fine), curve_distances(coarse), atol=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"metric": "dtw"}, "metric"), ({"p": 3}, "minkowski"), ({"p": 0.5}, "at least 1")],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        curve_distances(np.eye(3), **options)
