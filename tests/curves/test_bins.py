import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import mannwhitneyu
from skfda import FDataGrid
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from skl_sleep import (
    CurveBins,
    FPCASmoother,
    NightStretcher,
    PerState,
    SMTWRegistration,
    StageCurves,
)
from skl_sleep.io import read_cohort


@parametrize_with_checks([CurveBins(), NightStretcher()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def grid(values, step=30.0):
    return FDataGrid(values, step * np.arange(values.shape[1]), coordinate_names=["N3", "REM"])


@given(n_points=st.integers(2, 40), n_bins=st.integers(1, 12), step=st.sampled_from([0.1, 30]))
def test_bins_are_the_means_of_the_observed_time(n_points, n_bins, step):
    rng = np.random.default_rng(n_points)
    values = rng.random((3, n_points, 2))
    values[rng.random(values.shape) < 0.3] = np.nan
    pieces = np.ma.masked_invalid(values.repeat(n_bins, axis=1))  # so that every part is whole
    expected = pieces.reshape(3, n_bins, n_points, 2).mean(axis=2).filled(np.nan)
    table = CurveBins(n_bins, duration=n_points * step).fit_transform(grid(values, step))
    np.testing.assert_allclose(table, np.hstack([expected[:, :, 0], expected[:, :, 1]]))


def test_new_nights_are_cut_at_the_fitted_times():
    values = np.random.default_rng(0).random((2, 12, 2))
    bins = CurveBins(2, duration=240).set_output(transform="pandas").fit(grid(values))
    table = bins.transform(grid(values))
    np.testing.assert_allclose(table["REM_bin2"], values[:, 4:8, 1].mean(axis=1))
    np.testing.assert_allclose(bins.transform(grid(values.repeat(10, axis=1), 3.0)), table)
    short = bins.transform(grid(values[:, :4]))
    assert short.columns[short.isna().all()].tolist() == ["N3_bin2", "REM_bin2"]


def nights_of(lengths, seed=0):
    """Simulate nights of so many points, whose level is each night's own and rises with time."""
    rng, points = np.random.default_rng(seed), np.arange(max(lengths))
    values = rng.normal(size=(len(lengths), 1, 2)) + 3 * points[:, None] / len(points)
    values += rng.normal(0, 0.3, values.shape)
    values[points >= np.array(lengths)[:, None]] = np.nan
    return grid(values, 300.0)


def test_the_edges_come_from_the_training_nights_and_not_from_the_padding():
    X = nights_of([60, 72, 80, 200, 190])
    alone = grid(X.data_matrix[:3, :80], 300.0)
    for training in X[:3], alone, FPCASmoother(duration=24000).fit_transform(X[:3]):
        np.testing.assert_allclose(CurveBins(3).fit(training).edges_, [0, 7200, 14400, 21600])
    with pytest.raises(ValueError, match="Nothing was observed"):
        CurveBins().fit(grid(np.full((2, 9, 2), np.nan)))


def test_time_that_a_smoother_filled_in_is_not_averaged():
    X = nights_of([71] + [84] * 9)
    X.data_matrix[1, 12:24] = np.nan
    smooth = FPCASmoother(step=600).fit_transform(X)
    bins = CurveBins(84).fit(smooth)  # a bin is half a step of the smoothed grid
    expected = np.where(np.isnan(X.data_matrix), np.nan, smooth.data_matrix.repeat(2, axis=1))
    np.testing.assert_allclose(bins.transform(smooth), expected.mT.reshape(10, -1))


def test_the_observed_time_of_aligned_curves_moves_with_the_warp():
    smooth = FPCASmoother().fit_transform(nights_of([60] + [84] * 9))
    registration = SMTWRegistration().fit(smooth)
    table = CurveBins(84).fit_transform(registration.transform(smooth))
    own_times = registration.warping_.data_matrix[0, :, 0]
    np.testing.assert_array_equal(np.isnan(table[0, :84]), own_times >= 60 * 300)


def test_states_that_are_aligned_one_by_one_keep_no_filled_in_time():
    times = np.arange(84)[:, None]
    peaks = np.random.default_rng(0).uniform(48, 62, (10, 1, 2))
    values = np.exp(-(((times - peaks) / 6) ** 2))
    values[:5, 70:] = np.nan
    smooth = FPCASmoother(duration=25200).fit_transform(grid(values, 300.0))
    model = PerState(SMTWRegistration()).fit(smooth)
    table = CurveBins(84, duration=25200).fit_transform(model.transform(smooth))
    first, second = (own.warping_.data_matrix[:5, :, 0] >= 21000 for own in model.estimators_)
    assert (second & ~first).any()
    np.testing.assert_array_equal(np.isnan(table[:5, 84:]), first | second)


def test_groups_that_only_stop_at_6_h_or_7_h_differ_by_chance_alone(edfx_stages):
    stages = np.array([own[:840:10] for own in edfx_stages.values() if len(own) >= 840])
    rng, rejected = np.random.default_rng(0), []
    for _ in range(40):
        values = 1.0 * (rng.permutation(stages)[:80, :, None] == [3, 4])
        values[:40, 72:] = np.nan
        smooth = FPCASmoother(duration=7 * 3600).fit_transform(grid(values, 300.0))
        last = CurveBins().fit_transform(smooth)[:, [7, 15]]
        rejected.append(mannwhitneyu(last[:40], last[40:]).pvalue < 0.05)
        assert np.isnan(CurveBins(duration=7 * 3600).fit_transform(smooth)[:40, 7]).all()
    assert np.mean(rejected) <= 0.1


def test_an_imputer_takes_the_bins_of_short_nights_to_a_model():
    X = nights_of([60] * 5 + [84] * 35)
    level = X.data_matrix[:, :60, 0].mean(axis=1)
    model = make_pipeline(FPCASmoother(), CurveBins(), SimpleImputer(), Ridge()).fit(X, level)
    assert model.score(X, level) > 0.95


@pytest.mark.filterwarnings("ignore::skl_sleep.exceptions.DataQualityWarning")
def test_most_patients_have_a_last_bin(data_dir):
    X = StageCurves("N3").transform(read_cohort(data_dir / "challenge2018" / "hypnograms"))
    assert np.isnan(CurveBins().fit_transform(X)[:, -1]).mean() < 0.2


@pytest.mark.parametrize("options", [{"n_bins": 0}, {"n_bins": 2.5}, {"duration": 6.5}])
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        CurveBins(**options).fit(grid(np.ones((2, 12, 2))))
