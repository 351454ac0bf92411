"""Curves that come from scikit-fda's other classes, or from arrays with three axes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skfda import FDataGrid
from skfda.representation import FDataIrregular
from skfda.representation.basis import BSplineBasis
from sklearn.linear_model import Ridge
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from skl_sleep import (
    ArrayToCurves,
    CurvesToArray,
    FPCASmoother,
    MultilevelFPCA,
    SMTWRegistration,
)
from skl_sleep.datasets import make_warped_curves
from skl_sleep.model_selection import SubjectKFold

NAMES = tuple(f"sub-{i // 2}_ses-{i % 2}" for i in range(20))


@pytest.fixture(scope="module")
def grid():
    X, _ = make_warped_curves(kind="known_warps", noise=0, random_state=0)
    return X.copy(sample_names=NAMES, coordinate_names=["N3"])


def test_a_basis_gives_what_its_values_give(grid):
    basis = grid.to_basis(BSplineBasis(grid.domain_range, 30))
    aligned = SMTWRegistration().fit_transform(basis)
    assert (aligned.sample_names, aligned.coordinate_names) == (NAMES, ("N3",))
    values = basis(aligned.grid_points[0])[:, :, 0]
    assert_allclose(aligned.data_matrix[:, :, 0], SMTWRegistration().fit_transform(values))
    steps = make_pipeline(MultilevelFPCA(), Ridge())
    assert np.isfinite(cross_val_score(steps, basis, np.arange(20), cv=SubjectKFold(2))).all()


@pytest.mark.parametrize("shared_times", [True, False])
def test_irregular_curves_are_smoothed_to_the_truth(grid, shared_times):
    rng, time = np.random.default_rng(0), grid.grid_points[0]
    times = [
        np.sort(rng.choice(time, 150, False) if shared_times else rng.uniform(0, time[-1], 150))
        for _ in NAMES
    ]
    values = [curve(own).ravel() for curve, own in zip(grid, times, strict=True)]
    irregular = FDataIrregular(
        150 * np.arange(20), np.concatenate(times), np.concatenate(values), sample_names=NAMES
    )
    smooth = FPCASmoother().fit_transform(irregular)
    assert smooth.sample_names == NAMES
    assert np.abs(smooth.data_matrix - grid(smooth.grid_points[0])).mean() < 0.03
    with pytest.raises(ValueError, match="FPCASmoother"):
        SMTWRegistration().fit(irregular)


@pytest.mark.parametrize("time_axis", [1, 2, -1])
def test_an_array_goes_there_and_back(time_axis):
    by_time = np.arange(60.0).reshape(3, 10, 2)
    array = by_time if time_axis == 1 else by_time.transpose(0, 2, 1)
    curves = ArrayToCurves(time_axis=time_axis, step=30).fit_transform(array)
    assert_array_equal(curves.data_matrix, by_time)
    assert_array_equal(curves.grid_points[0], 30 * np.arange(10))
    assert_array_equal(CurvesToArray(time_axis=time_axis).fit_transform(curves), array)


def test_longer_nights_get_the_fitted_width(grid):
    short = grid.to_grid(grid.grid_points[0][:100])
    bridge = CurvesToArray(time_axis=2).fit(short)
    assert_allclose(bridge.transform(grid), bridge.transform(short))


def test_a_hole_does_not_grow_in_a_longer_night():
    night = [1, 2, np.nan, 4, 5]
    bridge = CurvesToArray(time_axis=2).fit(FDataGrid(np.zeros(4), np.arange(4)))
    assert_array_equal(bridge.transform(FDataGrid(night, np.arange(5))), [[night[:4]]])


def test_three_axes_are_refused_with_the_bridge(refused):
    for X in (np.zeros((4, 2, 9)), list(np.zeros((4, 2, 9)))):
        with pytest.raises(ValueError, match="ArrayToCurves"):
            FPCASmoother().fit(X)
    with refused("time_axis"):
        ArrayToCurves(time_axis=0).fit(np.zeros((4, 2, 9)))
    with refused("time_axis"):
        ArrayToCurves(time_axis=1).fit(np.zeros((4, 2, 9))).transform(np.zeros((4, 9, 2)))


@parametrize_with_checks([CurvesToArray(time_axis=2)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)
