import pickle
from itertools import pairwise, permutations

import numpy as np
import pandas as pd
import pytest
from skfda import FDataGrid
from sklearn.utils.estimator_checks import parametrize_with_checks

from skl_sleep import FPCASmoother, Hypnogram, SleepDynamics, SleepStatistics, StageCurves
from skl_sleep.curves import NightStretcher
from skl_sleep.markers import sleep_statistics

STAGES = ["W", "N1", "N2", "N3", "REM"]


@parametrize_with_checks([SleepDynamics(), SleepStatistics()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def dynamics(X, **options):
    return SleepDynamics(**options).set_output(transform="pandas").fit_transform(X)


def naive_dynamics(stages):
    scored = {i: stage for i, stage in enumerate(stages) if stage != "?"}
    first, *_, last = (i for i, stage in scored.items() if stage != "W")
    t = {i: (i - first + 0.5) / (last + 1 - first) for i in scored if first <= i <= last}
    row = {}
    for state in STAGES:
        row[f"{state}_level"] = level = np.mean([stage == state for stage in scored.values()])
        held, times = [scored[i] == state for i in t], np.array(list(t.values()))
        row[f"{state}_early"] = np.average(held, weights=(1 - times) ** 2)
        row[f"{state}_late"] = np.average(held, weights=times**2)
        for minutes, lag in {0.5: 1, 2: 4, 8: 16, 32: 64}.items():
            pairs = [(scored[i], scored[i + lag]) for i in scored if i + lag in scored]
            change = np.mean([(a == state) != (b == state) for a, b in pairs])
            row[f"{state}_change_{minutes}min"] = change / (level + 0.02)
    steps = [pair for pair in pairwise(stages) if "?" not in pair]
    for a, b in permutations(STAGES, 2):
        row[f"{a}_to_{b}"] = steps.count((a, b)) / (5 + sum(left == a for left, _ in steps))
    return np.sqrt(pd.Series(row))


@pytest.fixture(scope="module")
def scorings():
    rng = np.random.default_rng(0)
    nights = [rng.choice([*STAGES, "?"], n).repeat(rng.integers(1, 9, n)) for n in (70, 60, 65)]
    return [["W"] * 9 + night.tolist() + ["W"] * 5 for night in nights]


def test_dynamics_match_their_definitions(scorings):
    X = StageCurves(origin="start").transform([Hypnogram(stages) for stages in scorings])
    expected = pd.DataFrame(map(naive_dynamics, scorings))
    table = dynamics(X)
    assert sorted(table) == sorted(expected)
    np.testing.assert_allclose(table, expected[table.columns], atol=1e-12)
    chosen = dynamics(X, measures=["transitions", "level"])
    assert chosen.shape == (3, 25)
    pd.testing.assert_frame_equal(chosen, table[chosen.columns])


def test_neither_the_step_nor_other_nights_matter(scorings):
    nights = [Hypnogram(stages) for stages in scorings]
    fine = dynamics(StageCurves(step=3).transform(nights[1:2]))
    np.testing.assert_allclose(fine, dynamics(StageCurves().transform(nights))[1:2], atol=1e-7)


def test_time_that_a_smoother_filled_in_is_skipped(scorings):
    X = StageCurves().transform([Hypnogram(stages) for stages in scorings])
    smooth = FPCASmoother(duration=30 * X.data_matrix.shape[1] - 900).fit_transform(X)
    holes = np.isnan(X.data_matrix[:, :-30])
    holed = FDataGrid(
        np.where(holes, np.nan, smooth.data_matrix), smooth.grid_points, coordinate_names=STAGES
    )
    np.testing.assert_allclose(dynamics(smooth), dynamics(holed))


@pytest.mark.parametrize("from_version_0_2", [False, True])
def test_curves_must_be_smoothed_as_in_fit(scorings, from_version_0_2):
    raw = StageCurves().transform([Hypnogram(stages) for stages in scorings])
    smooth = FPCASmoother().fit_transform(raw)
    for seen, other, kind in (raw, smooth, "smoothed"), (smooth, raw, "unsmoothed"):
        step = SleepDynamics().fit(seen)
        if from_version_0_2:
            del step._smoothed
        step = pickle.loads(pickle.dumps(step))
        np.testing.assert_array_equal(step.transform(seen), dynamics(seen))
        with pytest.raises(ValueError, match=f"night 'night-1' is {kind}"):
            step.transform(other)


def test_smoothed_and_raw_nights_are_not_fitted_together():
    raw = StageCurves().transform([Hypnogram(["N2", "N3"] * 20)] * 2)
    with pytest.raises(ValueError, match="'night-2' is smoothed and night 'night-1' is not"):
        SleepDynamics().fit(raw[0].concatenate(FPCASmoother().fit_transform(raw)[1]))


def test_stretched_nights_have_levels_and_trends_but_no_rates():
    raw = StageCurves().transform([Hypnogram(["N3"] * n + ["N2"] * 3 * n) for n in (20, 30, 40)])
    stretched = dynamics(NightStretcher().fit_transform(raw)).dropna(axis=1, how="all")
    own = dynamics(raw, measures=["level", "trend"])
    pd.testing.assert_frame_equal(stretched, own, atol=1e-3)


def test_the_shortest_and_the_sleepless_night_have_every_feature():
    nights = [Hypnogram(["N2"]), Hypnogram(["W"] * 50), Hypnogram(["N2", "?", "N3"])]
    assert np.isfinite(dynamics(StageCurves(origin="start").transform(nights))).all(axis=None)


@pytest.mark.parametrize("measures", ["levels", [], ["level", "level"], 3])
def test_bad_measures_are_named(measures):
    with pytest.raises(ValueError, match="measures"):
        SleepDynamics(measures).fit(np.ones((2, 9)))


def test_the_statistics_step_gives_the_report(scorings):
    nights = [Hypnogram(stages) for stages in scorings]
    report, step = sleep_statistics(nights), SleepStatistics().set_output(transform="pandas")
    pd.testing.assert_frame_equal(step.fit_transform(nights), report.astype(float))
    np.testing.assert_array_equal(SleepStatistics("SE").transform(nights), report[["SE"]])
    with pytest.raises(ValueError, match="columns must be .*TST.*got 'tst'"):
        SleepStatistics("tst").fit(nights)
