"""The studies of null_rates.py and real_null_rates.py in validation, but fewer."""

import runpy
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.slow

FOLDER = Path(__file__).parents[2] / "validation"
SCRIPT = runpy.run_path(str(FOLDER / "null_rates.py"))
N_STUDIES = 20


def highest_rate(n_tests):
    """Return 5%, plus three standard errors of a rate among so many tests."""
    return 0.05 + 3 * (0.05 * 0.95 / n_tests) ** 0.5


@pytest.mark.parametrize("design", SCRIPT["DESIGNS"])
def test_true_null_hypotheses_are_rejected_at_the_nominal_rate(design):
    highest = highest_rate(N_STUDIES * SCRIPT["N_TESTS"])
    for test, rate in SCRIPT["rejection_rates"](design, 0.0, N_STUDIES).items():
        if test in ("published: nights as people", "published: F after selection"):
            assert rate > highest, test
        elif test.startswith("published"):
            assert rate < 0.03, test
        else:
            assert rate == pytest.approx(0.05, abs=highest - 0.05), test


@pytest.mark.parametrize("design", SCRIPT["DESIGNS"])
def test_planted_effects_are_found_and_bands_still_hold_the_truth(design):
    for test, rate in SCRIPT["rejection_rates"](design, 1.0, 3).items():
        assert rate < 0.13 if test == "its band" else rate > 0.7, test


def test_regressions_keep_their_level_on_real_nights_and_find_a_planted_effect(
    data_dir, monkeypatch
):
    monkeypatch.syspath_prepend(FOLDER)
    real = runpy.run_path(str(FOLDER / "real_null_rates.py"))
    with warnings.catch_warnings(action="ignore"):
        cohort = real["read"](data_dir / "boas")

    def rates(design, n_studies, **options):
        draws = (
            real["DESIGNS"][design](cohort, np.random.default_rng(i)) for i in range(n_studies)
        )
        # With the seed 0, a study has the bands and the tests of measures too.
        return pd.DataFrame(
            [real["regressions"](cohort, *one, 0, **options) for one in draws]
        ).mean()

    null = rates("60 and 20, spreads 1 and 2", 20)
    # Kruskal-Wallis assumes equal spreads, which is why it is not the default.
    assert null.pop("compare_clusters, kruskal") > 0.2
    # This is one result for each study. The others have at least one for each of five states.
    assert null.pop("a false stretch in any state") < highest_rate(20)
    assert (null < 0.115).all()  # 5%, plus three standard errors among 100 tests

    planted, errors = (
        rates("40 and 40", 3, planted=3),
        ["a false stretch in any state", "bands miss"],
    )
    # An effect in one hour hardly moves the night's mean, which is all that p_amount tests.
    assert (planted.drop([*errors, "p_amount"]) > 0.5).all()
    assert (planted[errors] < [highest_rate(3), highest_rate(15)]).all()
