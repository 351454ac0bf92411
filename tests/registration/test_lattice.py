from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skl_sleep.registration._lattice import Lattice, average_into_cells


def naive_cost(path, reference, curve, lattice):
    n_cells, knots = len(curve), np.linspace(0, 1, len(path))
    middles = (np.arange(n_cells) + 0.5) / n_cells
    slopes = np.diff(path) / knots[1]
    if slopes.min() < 0.249 or slopes.max() > 4 or np.abs(path - knots).max() > lattice.max_shift:
        return np.inf
    warped = np.transpose(
        [np.interp(np.interp(middles, knots, path), middles, c) for c in reference.T]
    )
    if lattice.elastic:
        warped = warped * np.sqrt(np.repeat(slopes, 8))[:, None]
    return (
        np.mean(lattice.weights * np.square(curve - warped).sum(axis=1))
        + (lattice.slope_penalty + 1e-3) * np.mean((1 - np.sqrt(slopes)) ** 2)
        + lattice.shift_penalty * np.trapezoid((path - knots) ** 2, knots)
    )


@pytest.mark.parametrize("max_shift", [0, 0.13, 1])
@pytest.mark.parametrize(
    "options", [{"elastic": True, "slope_penalty": 0.5}, {"shift_penalty": 3.0}, {}]
)
def test_paths_equal_an_exhaustive_search(max_shift, options):
    rng = np.random.default_rng(0)
    reference, *curves = rng.normal(size=(4, 24, 2))
    lattice = Lattice(rng.random(24) * (rng.random(24) > 0.2), max_shift, **options)
    candidates = [np.array([0, *inner, 24]) / 24 for inner in product(range(25), repeat=2)]
    for curve, path, cost in zip(curves, *lattice.match(reference, np.array(curves)), strict=True):
        costs = [naive_cost(candidate, reference, curve, lattice) for candidate in candidates]
        assert cost == pytest.approx(min(costs), abs=1e-12)
        assert_allclose(path, candidates[np.argmin(costs)])


def test_penalties_follow_their_integrals():
    paths = np.array([[0, 0.125, 1]])
    slopes = Lattice(np.ones(16), 1, slope_penalty=2).penalties(paths)
    assert_allclose(slopes, (1 - 0.5) ** 2 + (1 - 1.75**0.5) ** 2)
    assert_allclose(Lattice(np.ones(16), 1, shift_penalty=2).penalties(paths), 0.375**2)


@pytest.mark.parametrize("n_points", [2, 30, 1000])
def test_cells_of_a_line_lie_on_it(n_points):
    line = np.linspace(0, 1, n_points)[None, :, None]
    cells, covered = average_into_cells(line, np.ones(n_points), 64)
    assert_allclose(cells[0, 1:-1, 0], (np.arange(1, 63) + 0.5) / 64, atol=1e-4)
    assert_allclose(covered, 1)
