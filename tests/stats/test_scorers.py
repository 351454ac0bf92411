"""Simulated studies in which a program, which finds more N3, scored some of the nights."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from skl_sleep import Hypnogram, Recording, StageCurves, stats
from skl_sleep.curves import night_table
from skl_sleep.exceptions import StatisticsWarning
from skl_sleep.markers import sleep_statistics


def study(by_program, n_visits=1):
    """Make two arms of 12 people who sleep alike. `by_program` counts each arm's such people."""
    rng, nights, rows = np.random.default_rng(0), [], []
    for arm, number, visit in np.ndindex(2, 12, n_visits):
        is_labelled = number < by_program[arm]
        deep = 0.2 + 0.3 * is_labelled + rng.normal(0, 0.02)
        stages = rng.choice(["N3", "N2"], 240, p=[deep, 1 - deep])
        names = {"subject": f"s{arm}{number:02}", "visit": visit + 1}
        nights.append(Recording(hypnogram=Hypnogram(stages, model_labelled=is_labelled), **names))
        rows.append(names | {"arm": "ab"[arm], "sex": "FM"[number % 2], "labelled": is_labelled})
    measures = sleep_statistics(nights)[["N3"]]
    curves = StageCurves("N3").fit_transform(nights)
    return measures, curves, night_table(nights, pd.DataFrame(rows))


def test_the_regressions_adjust_for_who_scored():
    measures, curves, table = study((2, 9))
    expected = smf.ols("N3 ~ arm + labelled", table.join(measures)).fit().params.iloc[1:]
    tests = stats.regress_measures(measures, "arm", table).set_index("term")
    np.testing.assert_allclose(tests.loc[["arm", "kind of scoring"], "estimate"], expected)
    tests, bands = stats.regress_curves(curves, "arm", table, return_bands=True)
    np.testing.assert_allclose(tests["estimate"], expected / 120, atol=1e-6)
    assert set(bands["term"]) == {"Intercept", "arm", "kind of scoring"}


@pytest.mark.parametrize("n_visits", [1, 2])
def test_a_term_that_coincides_with_the_scorer_has_no_result(n_visits):
    measures, curves, table = study((0, 12), n_visits)
    for regress, X in (stats.regress_measures, measures), (stats.regress_curves, curves):
        with pytest.warns(StatisticsWarning, match="cannot be told from arm"):
            tests = regress(X, "arm + sex", table).set_index("term")
        assert tests.loc["arm", ["estimate", "p"]].isna().all()
        assert tests.loc["arm", "note"] == "cannot be told from the kind of scoring"
        assert tests.loc["sex", ["estimate", "p"]].notna().all()


@pytest.mark.parametrize(("by_program", "is_tested"), [((2, 9), False), ((0, 1), True)])
def test_tests_without_covariates_need_evenly_scored_groups(by_program, is_tested):
    measures, curves, table = study(by_program)
    for tests in (
        stats.compare_clusters(table["arm"], measures),
        stats.compare_curves(curves, table["arm"], n_permutations=99),
    ):
        assert tests["p"].notna().all() == is_tested
        assert tests["note"].str.contains("model-labelled").all() != is_tested
