"""Nights or curves as a column of a data frame, beside covariates."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.inspection import permutation_importance
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skl_sleep as sl
from skl_sleep.datasets import make_recordings
from skl_sleep.features import stack_nights

N = 8
STAGES = ["W", "N1", "N2", "N3", "REM"]
INDEXES = {
    "default": pd.RangeIndex(N),
    "shuffled": pd.Index(np.arange(N)[::-1] * 3, name="id"),
    "repeated": pd.Index(list("aabbccdd")),
    "levels": pd.MultiIndex.from_product([list("dcba"), [2, 1]], names=["person", "visit"]),
    "dates": pd.date_range("2020-01-01", periods=N, tz="UTC")[::-1],
}


def model():
    return sl.ProbabilisticSleepModel(2, output="microstates", origin="start", random_state=0)


# Each first step, with what it is given and the steps that bring it to a table.
BRANCHES = {
    "SleepStatistics": ("nights", [sl.SleepStatistics(["TST", "SE"])]),
    "StageCurves": ("nights", [sl.StageCurves(origin="start"), sl.SleepDynamics("level")]),
    "ARFeatures": ("signals", [sl.ARFeatures(spindles=None), model(), sl.CurveBins(2)]),
    "BandPowerFeatures": (
        "signals",
        [sl.BandPowerFeatures(spindles=None), model(), sl.CurveBins(2)],
    ),
    "HypnodensityCurves": ("tables", [sl.HypnodensityCurves(origin="start"), sl.CurveBins(2)]),
    "NightScaler": ("features", [sl.NightScaler(), model(), sl.SleepDynamics("level")]),
    "ProbabilisticSleepModel": ("features", [model(), sl.SleepMarkers(quarters=False)]),
    "NightStretcher": ("curves", [sl.NightStretcher(), sl.CurveBins(2)]),
    "FPCASmoother": ("curves", [sl.FPCASmoother(2), sl.MultilevelFPCA(1)]),
    "PositiveSplineSmoother": ("curves", [sl.PositiveSplineSmoother(4), sl.CurveBins(2)]),
    "CurveBins": ("curves", [sl.CurveBins(2, duration=1800)]),
    "SMTWRegistration": ("smooth", [sl.SMTWRegistration(output="warps"), sl.CurveBins(2)]),
    "MultilevelFPCA": ("smooth", [sl.MultilevelFPCA(1)]),
    "PerState": ("curves", [sl.PerState(sl.FPCASmoother(2)), sl.PerState(sl.CurveBins(2))]),
    "SleepDynamics": ("single curves", [sl.SleepDynamics()]),
}


@pytest.fixture(scope="module")
def inputs():
    nights = make_recordings(N // 2, 2, duration=7200, channels=None, random_state=0)
    curves = sl.StageCurves(["W", "N2"], origin="start", step=120).transform(nights)
    rng = np.random.default_rng(0)
    features = rng.normal(size=(N, 100, 2)) + 6 * rng.integers(2, size=(N, 100, 1))
    return {
        "nights": nights,
        "signals": make_recordings(N // 2, 2, duration=300, channels=["C3"], random_state=0),
        "features": stack_nights(features, 30),
        "tables": [pd.DataFrame(p, columns=STAGES) for p in rng.dirichlet([1] * 5, (N, 9))],
        "curves": curves,
        "smooth": sl.FPCASmoother().fit_transform(curves),
        "single curves": list(curves),
    }


def check_branch(inputs, name, selection, index):
    kind, steps = BRANCHES[name]
    branch = clone(make_pipeline(*steps))
    frame = pd.DataFrame({"bmi": np.arange(N) + 20.0}, index)
    nights = inputs[kind]
    if kind == "tables":  # pandas would stack tables of one shape
        nights = np.fromiter(nights, dtype=object)
    frame = frame.assign(night=nights)
    both = make_column_transformer((branch, selection), remainder="passthrough")
    table = both.set_output(transform="pandas").fit_transform(frame)
    expected = clone(branch).fit_transform(inputs[kind.removeprefix("single ")])
    assert (list(table.index), table.index.names) == (list(index), index.names)
    assert list(table) == list(both.get_feature_names_out())
    np.testing.assert_allclose(table, np.c_[expected, frame["bmi"]], atol=1e-9)
    return frame, both, table


@pytest.mark.parametrize("selection", ["night", ["night"]], ids=str)
@pytest.mark.parametrize("name", BRANCHES)
def test_every_first_step_takes_a_column(inputs, name, selection):
    check_branch(inputs, name, selection, INDEXES["shuffled"])


@pytest.mark.parametrize("index", INDEXES)
@pytest.mark.parametrize("name", ["StageCurves", "NightStretcher"])
def test_any_index_comes_through(inputs, name, index):
    frame, both, table = check_branch(inputs, name, "night", INDEXES[index])
    pd.testing.assert_frame_equal(both.transform(frame.iloc[[5, 2]]), table.iloc[[5, 2]])


@pytest.mark.parametrize("name", ["StageCurves", "CurveBins"])
def test_folds_searches_and_importances_see_the_right_rows(inputs, name):
    frame, both, table = check_branch(inputs, name, ["night"], INDEXES["repeated"])
    y, folds = table.iloc[:, 1], KFold(2, shuffle=True, random_state=0)
    whole = make_pipeline(both, StandardScaler(), Ridge())
    expected = cross_val_score(whole[1:], table, y, cv=folds)
    search = GridSearchCV(whole, {"ridge__alpha": [1]}, cv=folds, error_score="raise").fit(frame, y)
    assert search.best_score_ == pytest.approx(expected.mean())
    found = permutation_importance(search, frame, y, n_repeats=2, random_state=0)
    assert found.importances_mean[1] > abs(found.importances_mean[0])


def test_a_bare_series_is_a_list_whose_nights_keep_their_names(inputs):
    steps = make_pipeline(sl.StageCurves(), sl.SleepMarkers()).set_output(transform="pandas")
    assert steps.fit_transform(pd.Series(inputs["nights"])).index[0].startswith("sub-")


@pytest.mark.parametrize(("kind", "step"), [("nights", sl.StageCurves), ("curves", sl.CurveBins)])
def test_a_whole_frame_is_explained(inputs, kind, step):
    frame = pd.DataFrame({"bmi": 20.0, "night": inputs[kind]})
    with pytest.raises(ValueError, match="nights in 'night'.*ColumnTransformer"):
        step().fit(frame)


def test_a_missing_night_is_named(inputs):
    column = pd.Series(inputs["nights"], name="night").reindex([0, 1, 99])
    with pytest.raises(ValueError, match="no night in the rows 99"):
        sl.StageCurves().fit(column)


@pytest.mark.parametrize("step", [Ridge, StandardScaler])
def test_curves_given_to_a_step_for_tables_are_explained(inputs, step):
    with pytest.raises(ValueError, match="Curves are not a table.*CurveBins"):
        step().fit(inputs["smooth"], np.arange(N))
