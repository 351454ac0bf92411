"""The coarser grid follows the curves, and changes little."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skl_sleep import TwoStepDTWClustering, load_model, save_model
from skl_sleep.cluster import _two_step
from skl_sleep.cluster._matching import enough_points, thin
from skl_sleep.datasets import make_warped_curves

TIME = np.linspace(0, 1, 1000)
PHASES = np.arange(7)[:, None]


def waves(cycles):
    return np.sin(2 * np.pi * cycles * TIME + PHASES)[:, :, None]


def test_faster_curves_get_more_points_whatever_their_unit_and_level():
    sizes = [enough_points(waves(cycles)) for cycles in (2, 15, 40)]
    assert 81 == sizes[0] < sizes[1] < sizes[2] < 600
    assert enough_points(1e-6 * (100 + waves(15))) == sizes[1]


def test_rough_and_short_curves_keep_their_grid():
    noise = np.random.default_rng(0).normal(0, 0.1, (7, 1000, 1))
    assert enough_points(waves(2) + noise) is None
    assert enough_points(waves(2)[:, ::10]) is None


def test_one_rough_night_among_many_counts_wherever_it_stands():
    for position in (0, 1, 2, 349):
        curves = np.tile(waves(2), (50, 1, 1))
        curves[position] += 2 * waves(100)[0]
        assert (enough_points(curves) or 1000) > 200


def test_thinning_reads_no_masked_point():
    mask = 1.0 * (np.abs(TIME - 0.5) > 0.1)
    values, kept = thin(waves(2), 81, mask)
    assert_array_equal(thin(np.where(mask[:, None], waves(2), 1e9), 81, mask)[0], values)
    assert_array_equal(np.flatnonzero(kept == 0), np.arange(33, 48))


@pytest.mark.parametrize("reassign", ["template", "dtw"])
def test_results_are_those_of_the_full_grid(reassign, monkeypatch, tmp_path):
    shapes = np.sin(np.pi * np.array([[2], [3], [4]]) * TIME[::2]) ** 2
    X, _ = make_warped_curves(shapes, n_copies=(5, 7, 9), noise=0, random_state=0)
    coarse = TwoStepDTWClustering(3, reassign=reassign, random_state=0).fit(X)
    assert len(coarse._templates[0].curve) < 100
    assert_array_equal(coarse.transform(X).data_matrix, coarse.aligned_.data_matrix)
    if reassign == "template":  # the papers' rule holds nights, and warns of it
        save_model(coarse, tmp_path / "model.json")
        assert_array_equal(load_model(tmp_path / "model.json").costs(X), coarse.costs(X))

    monkeypatch.setattr(_two_step, "enough_points", lambda values: None)
    full = TwoStepDTWClustering(3, reassign=reassign, random_state=0).fit(X)
    assert_array_equal(coarse.labels_, full.labels_)
    warps = [model.warping_.data_matrix / np.ptp(X.grid_points[0]) for model in (coarse, full)]
    assert_allclose(*warps, atol=0.01)
    assert coarse.inertia_ == pytest.approx(full.inertia_, rel=0.03)
    assert coarse.score(X) == pytest.approx(full.score(X), abs=0.005)
