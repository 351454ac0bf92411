import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from skfda import FDataGrid

from skl_sleep.curves import night_table
from skl_sleep.datasets import make_multilevel_curves
from skl_sleep.multilevel import MultilevelFPCA
from skl_sleep.stats import compare_curves, correlate_changes, curve_icc
from skl_sleep.stats._changes import selected_fit

FEW = {"n_permutations": 199, "random_state": 0}


def level_curves(levels):
    """Make flat curves from levels of shape (subjects, visits), beside a state that is zero."""
    values = np.zeros((levels.size, 3, 2))
    values[:, :, 0] = levels.reshape(-1, 1)
    names = [f"sub-{s}_ses-{v}" for s, v in np.ndindex(levels.shape)]
    return FDataGrid(values, [0, 1, 2], sample_names=names, coordinate_names=["N2", "N3"])


@pytest.fixture
def levels():
    return np.random.default_rng(0).normal(size=(10, 2)) + np.array([0.7, 0])


@pytest.mark.parametrize("paired", [True, False])
def test_flat_curves_give_the_t_test_with_its_exact_permutation_p(levels, paired):
    X = level_curves(levels)
    if paired:
        groups, samples = night_table(X)["visit"], levels.T
    else:
        groups, samples = np.arange(20) >= 8, np.split(levels.mean(axis=1), [4])
    test = stats.ttest_rel if paired else lambda *x, **k: stats.ttest_ind(*x, equal_var=False, **k)
    exact = stats.permutation_test(
        samples,
        lambda first, second, axis: test(first, second, axis=axis).statistic ** 2,
        permutation_type="samples" if paired else "independent",
        alternative="greater",
    )
    table, bands = compare_curves(X, groups, return_bands=True, random_state=0)
    row = table.iloc[0]
    assert (row["n"], row["paired"]) == (10, paired)
    assert row["statistic"] == pytest.approx(exact.statistic)
    assert row["p"] == row["p_corrected"] == pytest.approx(exact.pvalue, abs=0.015)
    assert bands["difference"][0] == pytest.approx(samples[0].mean() - samples[1].mean())
    assert table["note"].tolist() == ["", "constant"]


def test_three_groups_give_the_analysis_of_variance():
    levels = np.random.default_rng(0).normal(size=(12, 1))
    row = compare_curves(level_curves(levels), np.arange(12) // 4, **FEW).iloc[0]
    f = stats.f_oneway(*levels.reshape(3, 4)).statistic
    assert row[["statistic", "effect"]].tolist() == pytest.approx([f, 2 * f / (2 * f + 9)])


@pytest.mark.slow
def test_bands_hold_and_the_note_tells_when_a_small_skewed_group_varies_more():
    groups = np.repeat([0, 1, 2], [50, 15, 15])
    values = np.random.default_rng(0).exponential(size=(80, 20, 200)) - 1
    X = FDataGrid(values * (1 + (groups == 1))[:, None, None], range(20))
    options = {"subjects": range(80), "return_bands": True, **FEW}
    table, bands = compare_curves(X, groups, **options)
    missed = (bands["low"] > 0) | (bands["high"] < 0)
    assert missed.groupby(bands["measure"]).any().mean() < 0.07
    assert table["note"].str.startswith("spreads differ").mean() > 0.95
    alike = compare_curves(FDataGrid(values, range(20)), groups, **options)[0]
    assert alike["note"].str.startswith("spreads differ").mean() < 0.09


def test_groups_are_matched_by_name_and_the_order_of_nights_does_not_matter():
    X = make_multilevel_curves(12, 2, random_state=0)
    groups = night_table(X)["subject"].astype(int) % 2
    expected = compare_curves(X, groups.to_numpy(), **FEW)
    by_subject = groups.groupby(night_table(X)["subject"]).first()
    for named in (groups, by_subject):
        pd.testing.assert_frame_equal(compare_curves(X[::-1], named, **FEW), expected)


def test_subjects_who_lack_a_condition_are_left_out_and_counted(levels):
    X = level_curves(levels)
    table = compare_curves(X[1:], night_table(X)["visit"], **FEW)
    assert table["note"][0] == "left out 1 without every condition"
    assert table["p"][0] == compare_curves(X[2:], night_table(X)["visit"], **FEW)["p"][0]


def test_a_few_people_in_both_groups_do_not_become_the_whole_test():
    X = level_curves(np.random.default_rng(0).normal(size=(40, 2)))
    groups = np.arange(80) // 40
    groups[[1, 3, 5]] = 1
    with pytest.raises(ValueError, match="only 3 have a night in each.*37.*regress_curves"):
        compare_curves(X, groups)


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ([0] * 20, "at least two groups"),
        ([0] * 18 + [1] * 2, "Group '1' has 1 subjects"),
        ([0] * 9 + [1] * 11, "only 1 have a night in each"),
        ([0, 1], "one label for each of the 20 nights"),
        (pd.Series([0, 1] * 10), "must say whose each row is"),
    ],
)
def test_bad_groups_are_refused(levels, groups, message):
    with pytest.raises(ValueError, match=message):
        compare_curves(level_curves(levels), groups)


def test_curves_without_names_need_subjects_or_warn(levels):
    values, groups = level_curves(levels).data_matrix[:, :, 0], [0, 1] * 10
    assert compare_curves(values, groups, subjects=np.arange(20) // 2, **FEW)["paired"][0]
    with pytest.warns(UserWarning, match="name no subject"):
        assert compare_curves(values, groups, **FEW)["n"][0] == 20


@pytest.mark.parametrize("design", ["ordered", "unordered"])
def test_icc_is_the_multilevel_models(design):
    X = make_multilevel_curves(n_visits=[1, 2, 3] * 8, visit_effect=1.0, random_state=0)
    table = curve_icc(X, design=design, **FEW)
    assert table["effect"][0] == pytest.approx(MultilevelFPCA(design=design).fit(X).icc_[0])
    assert table.loc[0, ["n", "n_nights", "p"]].tolist() == [24, 48, 0.005]


def test_icc_of_flat_curves_has_the_f_of_subjects(levels):
    table = curve_icc(level_curves(levels), design="unordered", **FEW)
    assert table["statistic"][0] == pytest.approx(stats.f_oneway(*levels).statistic)
    assert table["note"].tolist() == ["", "constant"]
    with pytest.raises(ValueError, match="some with several nights"):
        curve_icc(level_curves(levels[:, :1]))


def test_changes_without_selection_equal_least_squares():
    X = make_multilevel_curves(30, 2, random_state=0)
    mood = pd.Series(np.random.default_rng(0).normal(size=60), X.sample_names, name="mood")
    mood.iloc[3] = np.nan
    scores = MultilevelFPCA().fit(X).component_scores(X).within.to_numpy()
    change, predictors = (np.asarray(x)[1::2] - np.asarray(x)[::2] for x in (mood, scores))
    fit = sm.OLS(change, sm.add_constant(predictors), missing="drop").fit()
    row = correlate_changes(X[::-1], mood, select=False, random_state=0).iloc[0]
    assert row[["n", "statistic", "effect"]].tolist() == pytest.approx(
        [29, fit.fvalue, fit.rsquared]
    )
    assert row["p"] == pytest.approx(fit.f_pvalue, abs=0.02)  # resampled, on normal values


def test_subjects_who_vary_more_in_sleep_and_by_day_give_no_false_changes():
    rng, X = np.random.default_rng(0), make_multilevel_curves(50, 2, random_state=0)
    spread = np.repeat(np.where(np.arange(50) < 8, 5.0, 1.0), 2)[:, None]
    X = X.copy(
        data_matrix=(X - X.mean()).data_matrix * spread[:, :, None], sample_names=X.sample_names
    )
    measures = pd.DataFrame(rng.normal(size=(100, 400)) * spread, X.sample_names)
    for select in (True, False):
        table = correlate_changes(X, measures, select=select, **FEW)
        assert 0.02 < np.mean(table["p"] <= 0.05) < 0.08
    f_test = stats.f.sf(table["statistic"], table["n_components"], 49 - table["n_components"])
    assert np.mean(f_test <= 0.05) > 0.3


@pytest.mark.slow
@pytest.mark.parametrize("design", ["ordered", "unordered"])
def test_subjects_who_only_vary_more_are_not_alike(design):
    spread = np.repeat(np.where(np.arange(40) < 8, 4.0, 1.0), 2)[:, None, None]
    values = np.random.default_rng(0).normal(size=(80, 10, 400)) * spread
    X = FDataGrid(
        values, range(10), sample_names=[f"sub-{s}_ses-{v}" for s, v in np.ndindex(40, 2)]
    )
    assert 0.02 < np.mean(curve_icc(X, design=design, **FEW)["p"] <= 0.05) < 0.08


@pytest.mark.slow
def test_bands_of_three_groups_hold_for_all_pairs_at_once():
    groups = np.repeat([0, 1, 2], [20, 15, 10])
    values = np.random.default_rng(0).normal(size=(45, 6, 300)) + 3.0 * groups[:, None, None]
    X = FDataGrid(values, range(6), sample_names=[f"sub-{s}" for s in range(45)])
    bands = compare_curves(X, groups, return_bands=True, **FEW)[1]
    truth = bands["comparison"].map({"0 - 1": -3, "0 - 2": -6, "1 - 2": -3})
    holds = truth.between(bands["low"], bands["high"]).groupby(bands["measure"]).all()
    assert 0.92 < holds.mean() < 0.99
    assert (bands["high"] < 0).mean() > 0.99


def test_selection_keeps_the_leading_components_and_the_best_of_the_rest():
    squares = np.array([[0.01, 0.1, 0.005, 0.2, 0.05], [0.5, 0.1, 0.001, 0.003, 0.002]])
    r2, used = selected_fit(squares, 2)
    np.testing.assert_allclose(r2, [0.36, 0.603])
    np.testing.assert_array_equal(used, [4, 3])


def test_changes_that_cannot_be_tested_are_marked(levels):
    X = level_curves(levels)
    measures = night_table(X).assign(
        mood=levels.ravel(), age=np.arange(20) // 2, few=[1, 2, 4, 3] + [np.nan] * 16, sex="F"
    )
    table = correlate_changes(X, measures, **FEW)
    notes = ["constant change in the measure", "too few subjects for 1 components", "not numeric"]
    assert table["note"].tolist() == ["", *notes, "constant change in the curves", *notes]
    assert table.loc[0, ["effect", "p_corrected"]].tolist() == pytest.approx([1, 0.005])
    with pytest.raises(ValueError, match="subjects with two nights"):
        correlate_changes(X[::2], measures)


def test_a_night_that_is_there_twice_is_not_its_own_second_night():
    X = make_multilevel_curves(6, 2, random_state=0)
    mood = pd.Series(np.arange(12.0) ** 2, X.sample_names, name="mood")
    with pytest.raises(ValueError, match=f"{X.sample_names[0]}' twice"):
        correlate_changes(X.concatenate(X[0]), mood)
