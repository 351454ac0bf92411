"""Formulas as people write them, and covariates as people code them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from skl_sleep.exceptions import DataQualityWarning, InputError
from skl_sleep.stats import AgeAdjuster, regress_measures


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(index=pd.RangeIndex(64, name="subject"))
    table["age"] = rng.integers(20, 80, 64)
    table["group"] = rng.choice(["a", "b"], 64)
    table["arm"] = rng.choice(list("xyz"), 64, p=[0.5, 0.3, 0.2])
    table["y"] = rng.normal(size=64) + (table["group"] == "b") * (table["age"] / 10 - 3)
    return table


def estimates(data, formula):
    rows = regress_measures(data["y"], formula, data).dropna(subset="estimate")
    return rows.set_index("coefficient")["estimate"]


@pytest.mark.parametrize(
    "square", ["age^2", "age**2", "I(age^2)", "I(age ** 2)", "`age` ^ 2", "(age)^2", "I(age*age)"]
)
def test_a_square_is_fitted_and_the_slope_is_taken_at_the_mean(data, square):
    expected = np.polyfit(data["age"] - data["age"].mean(), data["y"], 2)[[1, 0]]
    found = estimates(data, f"{'`age`' if '`' in square else 'age'} + {square}")
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("square", ["center(age)^2", "(age - 50)^2", "{age^2}"])
def test_an_expression_may_be_squared(data, square):
    expected = np.polyfit(data["age"], data["y"], 2)[0]
    assert estimates(data, f"age + {square}").iloc[1] == pytest.approx(expected)


def test_a_quantity_may_be_cut_into_groups_in_the_formula(data):
    expected = data["y"].groupby(data["age"] > 50).mean().diff()[True]
    assert estimates(data, "C(age > 50)").item() == pytest.approx(expected)


def test_a_power_of_a_sum_still_means_its_interactions(data):
    assert estimates(data, "(age + group)^2").equals(estimates(data, "age * group"))


def test_main_effects_are_at_the_mean_of_numbers_and_averaged_over_categories(data):
    data["centred"] = data["age"] - data["age"].mean()
    expected = smf.ols("y ~ C(group, Sum) * C(arm, Sum) * centred", data).fit().params
    found = estimates(data, "group * arm * age")
    assert found["group[T.b]"] == pytest.approx(-2 * expected["C(group, Sum)[S.a]"])
    assert found["age"] == pytest.approx(expected["centred"])
    assert found["group[T.b]:age"] == pytest.approx(-2 * expected["C(group, Sum)[S.a]:centred"])
    notes = regress_measures(data["y"], "group * age", data)["note"]
    assert notes.tolist() == ["at the mean of age", "averaged over group", ""]


@pytest.mark.parametrize("formula", ["group * age", "group / age", "group * (age + age^2)"])
def test_the_effect_of_a_group_does_not_depend_on_where_age_is_zero(data, formula):
    shifted = estimates(data.assign(age=data["age"] + 1900), formula)["group[T.b]"]
    assert estimates(data, formula)["group[T.b]"] == pytest.approx(shifted)
    assert shifted > 1


@pytest.mark.parametrize("formula", ["group:age", "age + group:age", "group + C(group):age"])
def test_an_interaction_that_would_compare_the_groups_at_age_zero_is_refused(data, formula):
    with pytest.raises(InputError, match="where the numbers have their zero"):
        estimates(data, formula)


def test_groups_may_be_made_to_agree_at_a_zero_that_was_observed(data):
    data["age"] -= data["age"].min()
    expected = smf.ols("y ~ age + group:age", data).fit().params["group[T.b]:age"]
    assert estimates(data, "age + group:age")["group[T.b]:age"] == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore")  # formulaic and pandas warn of the level first
def test_a_level_that_the_formula_omits_is_not_merged_with_the_first(data):
    with pytest.raises(InputError, match="lists for 'arm' lack x"):
        estimates(data, "C(arm, levels=['z', 'y'])")
    assert len(estimates(data, "C(arm, levels=['z', 'y', 'x'])")) == 2


@pytest.mark.parametrize("formula", ["age * age", "age:age", "age / 10", "age - 50", "group^2"])
def test_arithmetic_that_would_vanish_is_refused(data, formula):
    with pytest.raises(InputError) as caught:
        estimates(data, formula)
    assert caught.value.argument == "formula"


@pytest.mark.parametrize(
    ("name", "n_codes"), [("clinic", 8), ("x", 8), ("site_id", 16), ("group", 12)]
)
def test_numbered_groups_are_refused_until_the_formula_says_what_they_are(data, name, n_codes):
    data[name] = np.arange(64) % n_codes + 1
    with pytest.raises(InputError, match=rf"C\({name}\) for groups or I\({name}\) for a slope"):
        estimates(data, f"age + {name}")
    assert len(estimates(data, f"C({name})")) == n_codes - 1
    assert estimates(data, f"I({name})").item() == pytest.approx(
        np.polyfit(data[name], data["y"], 1)[0]
    )


@pytest.mark.parametrize("code", [-999, 999, -9, -1, 9999])
@pytest.mark.parametrize("formula", ["age", "center(age)", "age + age^2", "C(age > 50)"])
def test_a_code_for_a_missing_age_is_named(data, code, formula):
    data.loc[[7, 9], "age"] = code
    with pytest.raises(InputError, match=f"'age' is {code} for 'sub-7_run-1'"):
        estimates(data, formula)
    assert len(estimates(data, "I(age)")) == 1


def test_codes_for_missing_values_are_named_in_measures_too(data):
    with pytest.raises(InputError, match="'y' is -999"):
        estimates(data.assign(y=data["y"].mask(data.index == 3, -999)), "age")
    with pytest.raises(InputError, match="'age' is 999"):
        AgeAdjuster().fit(data[["age", "y"]].replace(data["age"][0], 999))


@pytest.mark.parametrize(
    "age", [[25, 60, 75, 99], [6, 7, 8, 9], [-9, -4, 0, 12], [-1, 0, 2, 30], [300, 700, 999, 1200]]
)
def test_ordinary_numbers_are_taken_as_they_are(data, age):
    assert len(estimates(data.assign(age=np.resize(age, 64)), "age")) == 1


@pytest.mark.parametrize("ages", [[20, 31, 42, 53, 64, 75, 86], [6, 7, 8, 9]])
def test_one_cell_of_text_does_not_turn_ages_into_groups(data, ages):
    data["age"] = np.resize(ages, 64).astype(object)
    data.loc[5, "age"] = "unknown"
    with pytest.raises(InputError, match="'unknown'.*sub-5"):
        estimates(data, "age")


def test_a_group_that_follows_the_clinic_is_refused_or_pointed_out(data):
    data["Clinic"] = np.where(data["group"] == "a", 1, 2 + data.index % 2)
    with pytest.raises(InputError, match="'Clinic' occurs in only one group of 'group'"):
        estimates(data, "group + C(Clinic)")
    with pytest.warns(DataQualityWarning, match="'Clinic' occurs in only one group of 'group'"):
        estimates(data, "group + age")
