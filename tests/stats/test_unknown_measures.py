"""Tables like that of sleep_statistics: with NaN cells, NaN columns and a flag for the scorer."""

import numpy as np
import pandas as pd
import pytest
from sklearn.preprocessing import FunctionTransformer

from skl_sleep import stats
from skl_sleep.curves import night_table
from skl_sleep.datasets import make_multilevel_curves
from skl_sleep.exceptions import DataQualityWarning

X = make_multilevel_curves(24, 2, random_state=0)
TABLE = night_table(X).assign(group=np.arange(48) // 24, age=20.0 + np.arange(48) // 2)
KNOWN = pd.DataFrame(
    np.random.default_rng(0).normal(size=(48, 3)), TABLE.index, ["TST", "WASO", "SE"]
).mask(np.eye(48, 3, dtype=bool))
MEASURES = KNOWN.assign(SOL=np.nan, model_labelled=np.arange(48) % 3 == 0)
SUBSETS = {"control": 0, "n_refits": 6, "random_state": 0}
TESTS = {
    "regress_measures": lambda m, **o: stats.regress_measures(m, "group", TABLE, **o),
    "compare_clusters": lambda m, **o: stats.compare_clusters(TABLE["group"], m, **o),
    "correlate_changes": lambda m, **o: stats.correlate_changes(
        X, m, n_permutations=99, random_state=0, **o
    ),
    "subset_anova": lambda m, **o: stats.subset_anova(
        FunctionTransformer(), m, TABLE["group"], **SUBSETS, **o
    ),
    "subset_bootstrap": lambda m, **o: stats.subset_bootstrap(
        FunctionTransformer(), m, TABLE["group"], n_permutations=99, **SUBSETS, **o
    ),
}


@pytest.mark.parametrize("describe", [False, True])
@pytest.mark.parametrize("name", TESTS)
def test_an_unknown_measure_gets_nan_and_the_flag_is_not_tested(name, describe):
    table = TESTS[name](MEASURES, describe=describe).set_index("measure")
    assert list(table.index.unique()) == ["TST", "WASO", "SE", "SOL"]
    assert table.loc[["SOL"], "p"].isna().all()
    assert (table.loc[["SOL"], "note"] != "").all()
    expected = TESTS[name](MEASURES.drop(columns="SOL"))["p_corrected"]
    np.testing.assert_allclose(table.drop("SOL")["p_corrected"], expected, equal_nan=False)


def test_the_flag_is_neither_adjusted_for_age_nor_part_of_a_factor():
    adjuster = stats.AgeAdjuster().set_output(transform="pandas")
    with pytest.warns(DataQualityWarning, match=r"\['SOL'\] are known in too few rows"):
        adjusted = adjuster.fit_transform(MEASURES.assign(age=TABLE["age"]))
    np.testing.assert_array_equal(adjusted["model_labelled"], MEASURES["model_labelled"])
    with pytest.warns(DataQualityWarning, match=r"\['SOL'\] do not vary"):
        scores = stats.factor_scores(MEASURES, 1)
    pd.testing.assert_frame_equal(scores, stats.factor_scores(KNOWN, 1))
