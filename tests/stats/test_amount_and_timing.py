"""What regress_curves says of how much curves differ, and when."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from skfda import FDataGrid

from skl_sleep import Hypnogram, Recording, StageCurves, plot
from skl_sleep.curves import NightStretcher
from skl_sleep.stats import regress_curves, regress_measures

FEW = {"n_resamples": 999}
HOURS = np.arange(84) / 12
PEOPLE = pd.DataFrame({"ill": np.arange(40) % 2}, [f"sub-{s}_ses-1" for s in range(40)])


def curves(*effects, unit=3600):
    """Make seven hours of noise, with a state for each effect of being ill."""
    noise = np.random.default_rng(0).normal(size=(40, len(HOURS), len(effects)))
    values = noise + PEOPLE[["ill"]].to_numpy()[:, :, None] * np.transpose(effects)
    return FDataGrid(values, unit * HOURS, sample_names=PEOPLE.index)


def between(start, stop):
    return 1.0 * ((start <= HOURS) & (stop > HOURS))


def test_amount_and_timing_are_told_apart():
    X = curves(0.4 + 0 * HOURS, 2 * (between(1, 2) - between(5, 6)), 0 * HOURS)
    table = regress_curves(X, "ill", PEOPLE, **FEW)
    found = table[["p_amount_corrected", "p_timing_corrected", "p_corrected"]] <= 0.05
    assert found.to_numpy().tolist() == [[True, False, True], [False, True, True], [False] * 3]
    assert table["stretches"][1:].tolist() == [
        [(3600, 7200, "higher"), (18000, 21600, "lower")],
        [],
    ]


def test_any_difference_includes_a_timing_that_the_peoples_levels_would_hide():
    X = curves(2 * (between(1, 2) - between(5, 6)))
    X.data_matrix[:] += np.repeat(np.linspace(-20, 20, 20), 2)[:, None, None]
    row = regress_curves(X, "ill", PEOPLE, **FEW).iloc[0]
    assert row["p_amount"] > 0.5 > 0.01 > max(row["p_timing"], row["p"])


def test_the_amount_of_whole_nights_is_the_regression_of_their_means():
    X = curves(between(1, 2))
    means = pd.Series(X.data_matrix.mean(axis=(1, 2)), PEOPLE.index)
    found = regress_curves(X, "ill", PEOPLE, **FEW)[["estimate", "low", "high", "p_amount"]]
    expected = regress_measures(means, "ill", PEOPLE)[["estimate", "low", "high", "p"]]
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("unit", [3600, 1])
def test_the_table_depends_neither_on_the_step_nor_on_the_unit_of_time(unit):
    expected = regress_curves(curves(2 * between(2, 3.5)), "ill", PEOPLE, **FEW)
    for step in (unit / 60, unit / 4):
        X = curves(2 * between(2, 3.5), unit=unit)
        table, _ = regress_curves(X, "ill", PEOPLE, step=step, return_bands=True, **FEW)
        assert table.pop("stretches")[0] == [(2 * unit, 3.5 * unit, "higher")]
        pd.testing.assert_frame_equal(table, expected.drop(columns="stretches"))


def test_nights_that_stop_early_give_no_amount_where_the_curve_falls():
    X = curves(0 * HOURS)
    X.data_matrix[:] += 10 * HOURS[:, None]
    X.data_matrix[PEOPLE["ill"] == 1, 60:] = np.nan
    state, length = regress_curves(X, "ill", PEOPLE, **FEW).to_dict("records")
    assert state["low"] < 0 < state["high"] < 0.2
    assert (length["state"], length["estimate"]) == ("night length", pytest.approx(-7200))


def test_a_term_is_followed_after_half_of_the_nights_have_ended():
    X = curves(6 * between(6, 7))
    X.data_matrix[16:, 66:] = np.nan
    assert regress_curves(X, "ill", PEOPLE, **FEW)["stretches"][0] == [(21600, 25200, "higher")]


@pytest.mark.parametrize("stretch", [False, True])
def test_a_group_that_is_up_for_good_early_is_found(stretch):
    epochs = 900 - 240 * PEOPLE["ill"] + np.random.default_rng(0).integers(-60, 60, 40)
    scorings = (Hypnogram(["N2"] * n + ["W"] * (1000 - n)) for n in epochs)
    nights = [Recording(hypnogram=one, subject=s, visit=1) for s, one in enumerate(scorings)]
    X = StageCurves("W").transform(nights)
    X = NightStretcher().fit_transform(X) if stretch else X
    row = regress_curves(X, "ill", PEOPLE, **FEW).set_index("state").loc["night length"]
    assert row["estimate"] == pytest.approx(30 * epochs.groupby(PEOPLE["ill"]).mean().diff()[1])
    assert row["p_corrected"] < 0.001


def test_each_contrast_is_marked_with_its_own_stretches():
    people = PEOPLE.assign(arm=np.where(PEOPLE["ill"], "c", ["a", "a", "b", "b"] * 10))
    table, bands = regress_curves(
        curves(-4 * between(2, 3)), "arm", people, return_bands=True, **FEW
    )
    assert table["stretches"].tolist() == [[(7200, 10800, "differs")]]
    unmarked, marked = (ax.collections[-1].get_paths() for ax in plot.effects(bands))
    assert not unmarked
    assert set(marked[0].vertices[:, 0]) == {2, 3}


@pytest.fixture(scope="module")
def dropouts():
    """Make two nights of each subject, less the second of those who slept little in the first."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(np.ndindex(120, 2), columns=["subject", "visit"])
    table["age"] = rng.uniform(20, 80, 120).repeat(2)
    table["y"] = rng.normal(400, 50, 120).repeat(2) + rng.normal(0, 30, 240)
    table.index = [f"sub-{s}_ses-{v}" for s, v in np.ndindex(120, 2)]
    return table[(table["visit"] == 0) | (table["y"].shift() > 390)]


def test_coefficients_with_missing_visits_are_those_of_a_mixed_model(dropouts):
    formula = "C(visit) + age"
    expected = smf.mixedlm(f"y ~ {formula}", dropouts, groups="subject").fit().fe_params[1:]
    measures = regress_measures(dropouts["y"], formula, dropouts)
    np.testing.assert_allclose(measures["estimate"], expected, rtol=1e-3)
    assert measures["p"][0] > 0.05 > smf.ols("y ~ C(visit)", dropouts).fit().pvalues.iloc[1]

    values = dropouts[["y"]].to_numpy() + np.sin(HOURS)
    X = FDataGrid(values, 3600 * HOURS, sample_names=dropouts.index)
    found = regress_curves(X, formula, dropouts, **FEW)
    # States share their fits, from which a state's own correlation is reached to first order.
    assert (abs(found["estimate"] - expected.array) < 0.01 * (found["high"] - found["low"])).all()


def test_the_error_allows_for_the_estimated_correlation_as_a_mixed_models_does():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(400, 1)) + rng.normal(size=(400, 2))
    values[values[:, 0] < 0, 1] = np.nan
    data = pd.DataFrame(np.ndindex(400, 2), columns=["subject", "visit"]).assign(y=values.ravel())
    expected = smf.mixedlm("y ~ visit", data.dropna(), groups="subject").fit().bse["visit"]
    row = regress_measures(data, "visit", data).iloc[0]
    # The sandwich has noise of its own. With the correlation taken as known, it is 20% smaller.
    assert abs(row["estimate"]) / row["statistic"] ** 0.5 == pytest.approx(expected, rel=0.08)


def test_a_bootstrap_samples_copies_weigh_in_the_estimate_as_other_subjects_would(dropouts):
    copies = dropouts.query("subject < 30")
    others = copies.assign(subject=copies["subject"] + 200).rename(lambda x: x.replace("b-", "b-x"))
    found, expected = (
        regress_measures(both["y"], "C(visit) + age", both)
        for both in (pd.concat([dropouts, copies]), pd.concat([dropouts, others]))
    )
    np.testing.assert_allclose(found["estimate"], expected["estimate"])
    assert found["n"][0] == 120


@pytest.mark.parametrize(
    "option", [{"n_resamples": 10**9}, {"step": 1e-6}, {"step": 1e12}, {"duration": 7}]
)
def test_absurd_options_are_refused(refused, option):
    with refused(argument=next(iter(option))):
        regress_curves(curves(0 * HOURS), "ill", PEOPLE, **option)
