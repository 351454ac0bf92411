"""The simulations of examples/validation/null_rates.py, with fewer studies."""

import runpy
from pathlib import Path

import pytest

SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "examples/validation/null_rates.py"))
N_STUDIES = 20
THREE_ERRORS = 3 * (0.05 * 0.95 / (N_STUDIES * SCRIPT["N_TESTS"])) ** 0.5


@pytest.mark.parametrize("design", SCRIPT["DESIGNS"])
def test_true_null_hypotheses_are_rejected_at_the_nominal_rate(design):
    for test, rate in SCRIPT["rejection_rates"](design, 0.0, N_STUDIES).items():
        if test in ("published: nights as people", "published: F after selection"):
            assert rate > 0.05 + THREE_ERRORS, test
        elif test.startswith("published"):
            assert rate < 0.03, test
        else:
            assert rate == pytest.approx(0.05, abs=THREE_ERRORS), test


@pytest.mark.parametrize("design", SCRIPT["DESIGNS"])
def test_planted_effects_are_found_and_bands_still_hold_the_truth(design):
    for test, rate in SCRIPT["rejection_rates"](design, 1.0, 3).items():
        assert rate < 0.13 if test == "its band" else rate > 0.7, test
