import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import linalg, stats
from skfda import FDataGrid

from skl_sleep import FPCASmoother, plot
from skl_sleep.exceptions import DataQualityWarning
from skl_sleep.stats import compare_curves, regress_curves, regress_measures

FEW = {"n_resamples": 199, "random_state": 0}
TIMES = np.arange(48) * 150.0
FORMULA = "age + sex * group"


def study(n_states=2):
    """Make 45 subjects with 1 to 3 nights, of different lengths and with holes."""
    rng = np.random.default_rng(0)
    subject = np.repeat(np.arange(45), np.arange(45) // 2 % 3 + 1)
    visit = pd.Series(subject).groupby(subject).cumcount().to_numpy() + 1
    columns = {
        "subject": subject,
        "visit": visit,
        "age": rng.uniform(20, 80, 45)[subject],
        "sex": np.array(["F", "M"])[subject % 2],
        "group": np.array(["a", "b", "c"])[subject // 15],
    }
    table = pd.DataFrame(columns, [f"sub-{s}_ses-{v}" for s, v in zip(subject, visit, strict=True)])
    values = rng.normal(size=(45, 1, n_states))[subject] + rng.normal(
        size=(len(table), 48, n_states)
    )
    values[np.arange(48) >= rng.integers(30, 70, (len(table), 1))] = np.nan
    values[rng.random(values.shape[:2]) < 0.05] = np.nan
    return FDataGrid(values, TIMES, sample_names=table.index), table


@pytest.fixture
def X():
    return study()[0]


@pytest.fixture
def table():
    return study()[1]


@pytest.fixture
def levels(X):
    return pd.DataFrame(X.data_matrix[:, 5], X.sample_names, ["first", "second"])


def test_coefficients_are_statsmodels_in_each_bin(X, table):
    X, table = X[(table["visit"] == 1).to_numpy()], table.query("visit == 1")
    formula = "age + sex + group"
    tests, bands = regress_curves(X, formula, table[::-1], step=300, return_bands=True, **FEW)
    assert tests["term"].tolist() == ["age", "sex", "group"] * 3
    assert tests["state"].unique().tolist() == ["x0", "x1", "night length"]
    assert bands["time"].unique().tolist() == TIMES[::2].tolist()
    for time, found in bands.query("state == 'x1'").groupby("time"):
        y = pd.DataFrame(X.data_matrix[:, time // 300 == TIMES // 300, 1]).mean(axis=1).to_numpy()
        expected = smf.ols(f"y ~ {formula}", table.assign(y=y)).fit().params
        np.testing.assert_allclose(found["estimate"], expected[found["coefficient"]])
        assert (found["n"] == table["subject"][~np.isnan(y)].nunique()).all()


def test_what_a_smoother_filled_in_is_not_used(X, table):
    with warnings.catch_warnings(action="ignore"):
        smooth = FPCASmoother(step=150, duration=7200).fit_transform(X)
    spoiled = smooth.copy(
        data_matrix=np.where(np.isnan(X.data_matrix), 1e3, smooth.data_matrix[:, :48])
    )
    first, second = (regress_curves(one, "age", table, **FEW) for one in (smooth, spoiled))
    pd.testing.assert_frame_equal(first, second)


def test_the_order_of_nights_does_not_matter(X, table):
    first, second = (regress_curves(one, FORMULA, table, **FEW) for one in (X, X[::-1]))
    pd.testing.assert_frame_equal(first, second)


def test_tests_and_bands_keep_their_level_with_a_confounder_and_unequal_spreads():
    X, table = study(n_states=400)
    table["old"] = table["age"] + 10 * np.cos(table["subject"]) > 60
    spread, trend = (table[name].to_numpy()[:, None, None] for name in ("old", "age"))
    X = X.copy(data_matrix=X.data_matrix * (1 + spread) + trend / 10)
    tests, bands = regress_curves(X, "old + age", table, return_bands=True, **FEW)
    tests = tests.query("state != 'night length'")
    rejected = (tests[["p", "p_amount", "p_timing"]] <= 0.05).groupby(tests["term"]).mean()
    assert rejected.loc["old"].between(0.02, 0.08).all()
    assert (rejected.loc["age", ["p", "p_amount"]] > 0.95).all()
    assert 0.02 < rejected.loc["age", "p_timing"] < 0.08  # the effect of age is level
    truth = bands["term"].map({"Intercept": 0, "old": 0, "age": 0.1})
    holds = (
        truth.between(bands["low"], bands["high"]).groupby([bands["term"], bands["state"]]).all()
    )
    assert holds.groupby("term").mean().between(0.93, 0.999).all()
    old = tests.query("term == 'old'")
    assert ((old["low"] < 0) & (old["high"] > 0)).equals(old["p_amount"] > 0.05)


def rates_for_a_small_group(levels, n_small):
    """Triple the spread of a few of 50 people, and count the false findings over the states."""
    table = pd.DataFrame({"small": np.arange(50) < n_small}, [f"sub-{s}_ses-1" for s in range(50)])
    values = levels[:, None] + np.random.default_rng(1).normal(0, 0.5, (50, 4, levels.shape[1]))
    values[:n_small] *= 3
    X = FDataGrid(values, range(4), sample_names=table.index)
    return (regress_curves(X, "small", table, **FEW)[["p", "p_amount", "p_timing"]] <= 0.05).mean()


def test_a_small_group_that_varies_more_is_no_finding():
    rates = rates_for_a_small_group(np.random.default_rng(0).normal(size=(50, 800)), 4)
    assert (rates < 0.05 + 3 * (0.05 * 0.95 / 800) ** 0.5).all()


def test_p_allows_for_skewness_about_as_well_as_the_test_of_the_amount():
    # Neither is exact for ten people with a skewness of 1.4: both reject 7 to 9%.
    rates = rates_for_a_small_group(np.random.default_rng(0).exponential(size=(50, 800)) - 1, 10)
    assert rates["p"] < rates["p_amount"] + 0.015


def test_a_stage_that_a_small_group_lacks_by_chance_is_no_finding():
    values = 1.0 * (
        np.random.default_rng(0).random((70, 24, 300)) < np.geomspace(0.5, 0.02, 24)[:, None]
    )
    table = pd.DataFrame({"small": np.arange(70) < 12}, [f"sub-{s}_ses-1" for s in range(70)])
    tests = regress_curves(
        FDataGrid(values, range(24), sample_names=table.index), "small", table, **FEW
    )
    assert 0.02 < np.mean(tests["p"] <= 0.05) < 0.08
    assert np.mean(tests["stretches"].map(len) > 0) < 0.07


@pytest.mark.parametrize("formula", ["drug + C(visit)", "drug + C(visit) + C(subject)"])
def test_a_crossover_tells_the_drug_from_the_period_and_says_when(X, table, formula):
    table["drug"] = (table["visit"] == 2) ^ (table["subject"] % 4 == 0)
    effect = np.outer(table["drug"], (TIMES >= 1200) & (TIMES < 2400)) * 4.0
    period = 3.0 * table[["visit"]].to_numpy()
    X = X.copy(data_matrix=X.data_matrix + np.dstack([effect + period, 0 * effect + period]))
    rows = regress_curves(X, formula, table, duration=7200, **FEW).set_index(["term", "state"])
    assert rows.loc["drug", "stretches"].tolist() == [[(1200, 2400, "higher")], []]
    assert (rows.loc["drug", "p"] < 0.05).tolist() == [True, False]
    assert (rows.loc["C(visit)", "p_corrected"] == 0.01).all()
    assert (rows.filter(like="C(subject)", axis=0)["note"] == "too few subjects").all()


def test_time_in_which_a_group_has_no_night_is_passed_over(X, table):
    X.data_matrix[table["group"] == "c", 20:] = np.nan
    X.data_matrix[:, :, 1] *= 0
    options = {"duration": 6000, "step": 300, "return_bands": True}
    tests, bands = regress_curves(X, "group", table, **options, **FEW)
    assert tests["note"].tolist() == ["", "constant"]
    assert tests["stretches"][1] == []
    missing = bands[bands["estimate"].isna()]
    assert set(missing["coefficient"]) == {"group[T.c]"}
    assert (missing["time"].min(), bands["time"].max()) == (3000, 5700)


def naive_sandwich(design, y, subjects, column):
    """Return the CR2 standard error and Satterthwaite's degrees of freedom, with whole matrices."""
    inverse = np.linalg.pinv(design)
    rest = np.eye(len(y)) - design @ inverse
    parts = []
    for subject in np.unique(subjects):
        own = subjects == subject
        root = np.linalg.inv(linalg.sqrtm(rest[np.ix_(own, own)]))
        parts.append(inverse[column, own] @ root @ rest[own])
    sizes = np.linalg.eigvalsh(np.array(parts) @ np.array(parts).T)
    return np.linalg.norm(np.array(parts) @ y), sizes.sum() ** 2 / (sizes @ sizes)


def test_measures_have_statsmodels_estimates_and_the_naive_sandwich(levels, table):
    levels = levels[table["visit"] == 1]
    rows = regress_measures(levels, "age + group", table).query("measure == 'first'")
    assert rows["term"].tolist() == ["age", "group", "group[T.b]", "group[T.c]"]
    known = table.join(levels).dropna()
    fit = smf.ols("first ~ age + group", known).fit()
    for row in rows.query("term != 'group'").itertuples():
        column = fit.params.index.get_loc(row.term)
        error, df = naive_sandwich(
            fit.model.exog, fit.model.endog, known["subject"].to_numpy(), column
        )
        assert (row.estimate, row.n_nights) == pytest.approx((fit.params[row.term], len(known)))
        assert row.statistic == pytest.approx((row.estimate / error) ** 2)
        assert 0.9 * df < row.df_error <= df  # a little is taken off for skewness
        assert row.high - row.estimate == pytest.approx(stats.t.ppf(0.975, row.df_error) * error)
    smaller = smf.ols("first ~ age", known).fit()
    assert rows["effect"].iloc[1] == pytest.approx(1 - fit.ssr / smaller.ssr)


def test_two_nights_each_give_the_paired_t_test():
    values = np.random.default_rng(0).exponential(size=(12, 2))
    data = pd.DataFrame(np.ndindex(12, 2), columns=["subject", "visit"]).assign(y=values.ravel())
    row = regress_measures(data, "C(visit)", data).iloc[0]
    t = stats.ttest_rel(values[:, 1], values[:, 0])
    assert row[["p", "low", "high"]].tolist() == pytest.approx([t.pvalue, *t.confidence_interval()])


def test_skewed_measures_keep_their_level_in_small_groups():
    data = pd.DataFrame({"group": np.repeat(list("abc"), [50, 12, 12])}).rename_axis("subject")
    values = pd.DataFrame(np.random.default_rng(0).exponential(size=(74, 2000)), data.index)
    rows = regress_measures(values, "group", data)
    assert (rows["p"] <= 0.05).groupby(rows["term"]).mean().between(0.03, 0.07).all()


def test_measures_that_cannot_be_tested_are_marked(levels, table):
    odd = levels.assign(flat=0.1, text="x", none=np.nan, few=levels["first"][:2])
    notes = regress_measures(odd, "age", table)["note"].tolist()
    assert notes == ["", "", "constant", "not numeric", "no values", "too few subjects"]


def test_a_column_of_true_subjects_joins_nights_that_are_named_apart(levels, table):
    names = [f"sub-{i}_ses-1" for i in range(len(table))]
    apart = regress_measures(
        levels.assign(night=names).reset_index(drop=True), "age", table.set_axis(names)
    )
    pd.testing.assert_frame_equal(apart, regress_measures(levels, "age", table))


def test_covariates_come_from_a_file_and_may_be_transformed(levels, table, tmp_path):
    people = table.drop(columns="visit").drop_duplicates().rename(columns={"sex": "sex at birth"})
    people.to_csv(tmp_path / "people.csv", index=False)
    found = regress_measures(
        levels, "center(age) + `sex at birth` + visit", tmp_path / "people.csv"
    )
    np.testing.assert_allclose(
        found["p"], regress_measures(levels, "age + sex + visit", table)["p"]
    )


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Age + sex", "uses 'Age', but data has the columns .* Did you mean 'age'"),
        ("np.log(agee)", "uses 'agee'"),
        ("center(agee)", "agee"),
        ("`age group`", "uses 'age group', but data"),
        ("`Intercept`", "Two coefficients are named 'Intercept'"),
        ("age + months + sex", "collinear in age, months:"),
        ("sex + group * ward", "collinear in .*group:ward"),
        ("age + site", "'site' is constant"),
        ("age + clinic", "'clinic' is constant"),
        ("typed", "'typed' holds numbers, except for 'unknown'"),
        ("np.log(age - age)", "is -inf for night 'sub-0_ses-1'"),
        ("age + nothing", "No night has all covariates.*nothing in 88"),
        ("C(row)", "88 coefficients for 88 nights"),
        ("C(age)", "'age' has 45 different numbers"),
        ("day", "'day' holds dates"),
        ("0 + sex", "must keep its intercept"),
        ("y ~ age", "right-hand side"),
        ("age + (1 | subject)", "Repeated nights need no term"),
        ("1", "right-hand side"),
        (["age"], "right-hand side"),
    ],
)
def test_bad_formulas_are_refused(X, levels, table, formula, message):
    table = table.assign(
        months=12 * table["age"],
        site="x",
        clinic=pd.Categorical(["x"] * len(table)),
        ward=(table["group"] != "a") & (table["subject"] % 5 == 0),
        typed=table["age"].astype(str).mask(table["subject"] == 3, "unknown"),
        nothing=np.nan,
        day=pd.to_datetime(table["subject"], unit="D"),
        row=range(len(table)),
        Intercept=table["age"],
    )
    for regress, outcome in ((regress_curves, X), (regress_measures, levels)):
        with pytest.raises(ValueError, match=message):
            regress(outcome, formula, table)


def test_missing_covariates_and_two_spellings_are_named(levels, table):
    holed = table.assign(age=table["age"].astype("Float64").mask(table["subject"] == 1))
    with pytest.warns(DataQualityWarning, match=r"1 of 88 .* \(age in 1\): 'sub-1_ses-1'"):
        found = regress_measures(levels, "age", holed)
    pd.testing.assert_frame_equal(found, regress_measures(levels.drop("sub-1_ses-1"), "age", table))
    with pytest.raises(ValueError, match="'F' and 'f'"):
        regress_measures(
            levels, "sex", table.assign(sex=table["sex"].mask(table["subject"] < 5, "f"))
        )


def test_categories_keep_their_order_and_an_empty_one_is_passed_over(levels, table):
    table["sex"] = pd.Categorical(table["sex"], ["unknown", "M", "F"])
    assert regress_measures(levels, "sex", table)["coefficient"][0] == "sex[T.F]"


@pytest.mark.parametrize("n_each", [15, 23])
def test_a_slope_through_a_few_doses_is_pointed_out(levels, table, n_each):
    table["dose"] = table["subject"] // n_each * 10
    notes = regress_measures(levels["first"], "dose + age", table)["note"]
    assert notes.tolist() == ["a slope: if these are groups, use C()", ""]


def test_labels_are_never_run_as_code(levels, table):
    table["sex"] = table["sex"].map({"F": "1 / 0", "M": "{1 / 0}"})
    assert regress_measures(levels, "sex", table.assign(**{"1 / 0": 1}))["p"].notna().all()


ODD_NAMES = [
    *(
        "<b>",
        "=1+1",
        "3-4",
        "age group",
        "a:b",
        "1",
        ".",
        "C",
        "class",
        "it's",
        '"',
        "back\\",
        "größe",
    ),
    *("{1 / 0}", "`", "a`b", "x` + {1 / 0} + `y", "') + I(1 / 0) + ('", "größe\ncm", "$\\bad$"),
]


@pytest.mark.parametrize("name", ODD_NAMES)
def test_any_name_between_backticks_stays_a_name(X, levels, table, name):
    quoted, renamed = f"`{name.replace('`', '``')}`", table.rename(columns={"sex": name})
    found = regress_measures(levels, f"age * C({quoted})", renamed)
    assert found["term"][:3].tolist() == ["age", f"C({name})", f"age:C({name})"]
    np.testing.assert_allclose(found["p"], regress_measures(levels, "age * sex", table)["p"])
    tests, bands = regress_curves(X, quoted, renamed, return_bands=True, duration=600, **FEW)
    assert tests.loc[0, ["term", "coefficient"]].tolist() == [name, f"{name}[T.M]"]
    assert bands["term"].unique().tolist() == ["Intercept", name]


def test_effects_draws_the_bands_of_both_tests(X, table):
    X.data_matrix[table["sex"] == "M", 8:12, 1] += 9
    bands = regress_curves(X, "sex + group", table, return_bands=True, **FEW)[1]
    panels = plot.effects(bands)
    assert [ax.get_title() for ax in panels[:3]] == ["sex[T.M]", "group[T.b]", "group[T.c]"]
    ax = plot.effects(bands, terms="sex", states="x1")
    own = bands.query("term == 'sex' and state == 'x1'")
    np.testing.assert_allclose(
        ax.lines[1].get_data(), [(own["time"] + 300) / 3600, own["estimate"]]
    )
    marked = np.concatenate([path.vertices[:, 0] for path in ax.collections[2].get_paths()])
    assert [marked.min(), marked.max()] == pytest.approx([1200 / 3600, 1800 / 3600])
    assert ax.get_xlim() == pytest.approx((0, 2))  # to the end of the last bin
    complete = X.copy(data_matrix=np.nan_to_num(X.data_matrix))
    pairs = compare_curves(complete, table["group"], n_permutations=19, return_bands=True)[1]
    assert [ax.get_title() for ax in plot.effects(pairs, states=0)] == ["a - b", "a - c", "b - c"]
    with pytest.raises(ValueError, match="terms must be among"):
        plot.effects(bands, terms="age")
    with pytest.raises(ValueError, match="return_bands=True"):
        plot.effects(table)
    plt.close("all")


def test_measures_with_ids_meet_data_that_is_indexed_by_night(table, levels):
    expected = regress_measures(levels, FORMULA, table)
    measures = levels.join(table[["subject", "visit"]]).reset_index(drop=True)
    padded = table.set_axis([f"sub-{s:02}_ses-{v}" for s, v in table[["subject", "visit"]].values])
    for data in (padded, padded.drop(columns=["subject", "visit"])):
        pd.testing.assert_frame_equal(regress_measures(measures, FORMULA, data), expected)


def test_a_subjects_rows_are_not_paired_with_runs_in_order(table, levels):
    measures = levels.join(table["subject"])[::-1].reset_index(drop=True)
    data = pd.DataFrame({"dose": table["visit"].array}, table.index.str.replace("ses", "run"))
    with pytest.raises(ValueError, match=r"rows for night .* that differ in \['dose'\]"):
        regress_measures(measures, "dose", data)
