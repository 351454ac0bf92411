import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skfda import FDataGrid

from skl_sleep.metrics import dtw_distances


def naive_dtw(a, b, band, power):
    table = np.full((len(a) + 1, len(b) + 1), np.inf)
    table[0, 0] = 0
    for i, j in np.ndindex(len(a), len(b)):
        if abs(i - j) <= band:
            best = min(table[i, j], table[i, j + 1], table[i + 1, j])
            table[i + 1, j + 1] = best + np.sum(np.abs(a[i] - b[j]) ** power)
    return table[-1, -1]


@pytest.mark.parametrize(("cost", "power"), [("absolute", 1), ("squared", 2)])
@pytest.mark.parametrize("radius", [None, 0, 0.1, 0.3, 1])
@pytest.mark.parametrize(("n_points", "n_coordinates"), [(2, 1), (13, 1), (12, 3)])
def test_equals_the_full_table(cost, power, radius, n_points, n_coordinates):
    values = np.random.default_rng(0).normal(size=(10, n_points, n_coordinates))
    values[0], values[1], values[2] = 0, values[3], values[2].round()
    band = n_points if radius is None else round(radius * (n_points - 1))
    expected = np.array([[naive_dtw(a, b, band, power) for b in values] for a in values])
    X = FDataGrid(values, np.arange(n_points))
    assert_allclose(dtw_distances(X, radius=radius, cost=cost), expected, atol=1e-10)
    assert_allclose(dtw_distances(X, X[:4], radius=radius, cost=cost), expected[:, :4], atol=1e-10)


def test_threads_and_batches_change_nothing():
    X = np.random.default_rng(0).normal(size=(70, 300))
    distances = dtw_distances(X, radius=0.2)
    assert_array_equal(dtw_distances(X, radius=0.2, n_jobs=2), distances)
    assert_array_equal(dtw_distances(X[5:6], X, radius=0.2), distances[5:6])


def test_odd_arrays_are_read_and_left_alone():
    X = np.random.default_rng(0).integers(5, size=(4, 20))
    floats = X.astype(float)
    expected = dtw_distances(floats)
    assert floats.flags.writeable
    floats.flags.writeable = False
    for odd in (X, floats, X.astype(np.float32), np.repeat(X, 2, axis=1)[:, ::2]):
        assert_array_equal(dtw_distances(odd), expected)
    assert_array_equal(dtw_distances(X[:1]), [[0]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"radius": 40}, "radius"),
        ({"radius": -0.1}, "radius"),
        ({"cost": "cubic"}, "cost"),
        ({"Y": np.zeros((2, 4))}, "Y has 4 points"),
        ({"Y": [[0, np.nan, 0]]}, "Y contains NaN in curve 0"),
        ({"Y": [[1e200, 0, 0]], "cost": "squared"}, "overflow"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        dtw_distances(np.eye(3), **arguments)


def test_a_matrix_beyond_memory_is_refused():
    with pytest.raises(MemoryError, match="fewer curves"):
        dtw_distances(np.zeros((400_000, 2)))
