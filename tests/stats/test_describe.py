"""Group summaries and intervals for the effect, and the warnings of circular analyses."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from skfda import FDataGrid
from sklearn.preprocessing import FunctionTransformer

from skl_sleep import stats

NIGHTS = [f"sub-{s}_ses-{v}" for s, v in np.ndindex(40, 2)]
GROUPS = pd.Series(np.repeat(["ill", "well"], [30, 50]), NIGHTS, name="group")
FEW = {"n_permutations": 19, "random_state": 0}
SUBSETS = {"control": "well", "n_train": 1, "n_refits": 3, "random_state": 0}


def draw(n_measures, shift=1.0):
    """Give subjects a variance of 1/2 and nights 1, so that a subject's mean has 1."""
    rng = np.random.default_rng(0)
    own = np.repeat(rng.normal(size=(40, n_measures)), 2, axis=0) * 0.5**0.5
    values = own + rng.normal(size=(80, n_measures))
    return pd.DataFrame(values, NIGHTS).add(shift * (GROUPS == "ill"), axis=0)


def flat(values):
    return FDataGrid(
        np.repeat(values.to_numpy()[:, None], 3, axis=1), range(3), sample_names=NIGHTS
    )


SHARE = 15 * 25 / 40**2
# For each test: how to call it, and its true effect.
TESTS = {
    "compare_clusters": (
        lambda v, **k: stats.compare_clusters(GROUPS, v, pairwise=True, **k)[1::2],
        2 * ndtr(1 / 3**0.5) - 1,
    ),
    "compare_curves": (
        lambda v, **k: stats.compare_curves(flat(v), GROUPS, **FEW, **k),
        SHARE / (SHARE + 1),
    ),
    "subset_bootstrap": (
        lambda v, **k: stats.subset_bootstrap(
            FunctionTransformer(), v, GROUPS, **SUBSETS | FEW, **k
        ),
        1.0,
    ),
    "subset_anova": (
        lambda v, **k: stats.subset_anova(FunctionTransformer(), v, GROUPS, **SUBSETS, **k)[::2],
        SHARE / (SHARE + 1),
    ),
    "regress_measures": (lambda v, **k: stats.regress_measures(v, "group", GROUPS, **k), None),
    "regress_curves": (
        lambda v, **k: stats.regress_curves(flat(v), "group", GROUPS, random_state=0, **k),
        None,
    ),
}


@pytest.mark.parametrize("test", TESTS)
def test_groups_are_described_by_their_subjects_and_nothing_else_changes(test):
    values, run = draw(2), TESTS[test][0]
    plain, described = run(values), run(values, describe=True)
    pd.testing.assert_frame_equal(described[plain.columns], plain)
    means = values[1].to_numpy()[:30].reshape(15, 2).mean(axis=1)
    found = described.iloc[1][[f"{key}[ill]" for key in ("n", "mean", "sd", "q1", "median", "q3")]]
    expected = [15, means.mean(), means.std(ddof=1), *np.percentile(means, [25, 50, 75])]
    assert found.tolist() == pytest.approx(expected)


def coverage(table, truth):
    assert table["effect"].between(table["effect_low"], table["effect_high"]).all()
    return np.mean((table["effect_low"] <= truth) & (truth <= table["effect_high"]))


@pytest.mark.slow
@pytest.mark.parametrize("test", [name for name, (_, truth) in TESTS.items() if truth])
def test_intervals_hold_the_true_effect(test):
    run, truth = TESTS[test]
    table = run(draw(120), describe=True)
    assert coverage(table, truth) > 0.9
    assert np.mean(table["effect_low"] > 0) > 0.4


@pytest.mark.slow
def test_the_intervals_of_the_icc_and_of_changes_hold_the_truth():
    values = draw(100, shift=0)
    icc = stats.curve_icc(flat(values), describe=True, **FEW)
    assert 0.9 < coverage(icc, 1 / 3) < 1
    assert icc["mean[1]"][0] == pytest.approx(values[0][1::2].mean())
    measures = values.iloc[:, 1:41].add(values[0], axis=0)
    changes = stats.correlate_changes(flat(values[[0]]), measures, describe=True, **FEW)
    assert coverage(changes, 1 / 2) > 0.9
    assert changes["mean[change]"][0] == pytest.approx(measures[1].diff()[1::2].mean())


def test_the_papers_rank_test_says_when_spreads_differ():
    values = draw(200)
    wide = values.mul(1 + 2 * (GROUPS == "ill"), axis=0)
    alike, unlike = (
        stats.compare_clusters(GROUPS, v, method="kruskal")["note"] for v in (values, wide)
    )
    assert alike.str.startswith("spreads differ").mean() < 0.09
    assert unlike.str.startswith("spreads differ").mean() > 0.95
