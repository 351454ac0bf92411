"""Group summaries and intervals for the effect, and the warnings of circular analyses."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from skfda import FDataGrid
from sklearn.preprocessing import FunctionTransformer

import skl_sleep as sl
from skl_sleep import stats
from skl_sleep.curves import night_table
from skl_sleep.datasets import make_multilevel_curves, make_recordings
from skl_sleep.exceptions import StatisticsWarning
from skl_sleep.registration import align_within_subjects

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


def test_compare_clusters_says_when_spreads_differ():
    values = draw(200)
    wide = values.mul(1 + 2 * (GROUPS == "ill"), axis=0)
    alike, unlike = (stats.compare_clusters(GROUPS, v)["note"] for v in (values, wide))
    assert alike.str.startswith("spreads differ").mean() < 0.09
    assert unlike.str.startswith("spreads differ").mean() > 0.95


def test_an_icc_after_aligning_each_subjects_nights_is_warned_of():
    X = make_multilevel_curves(5, 2, random_state=0)
    aligned = align_within_subjects(sl.ElasticRegistration(), X)
    with pytest.warns(StatisticsWarning, match="align_within_subjects has made"):
        assert "not valid" in stats.curve_icc(aligned[2:], **FEW)["note"][0]
    with pytest.warns(StatisticsWarning, match="icc_ is too high"):
        sl.MultilevelFPCA().fit(aligned)
    stats.correlate_changes(aligned, pd.Series(np.arange(10) ** 2, X.sample_names), **FEW)


def test_only_curves_that_a_clusterer_aligned_are_warned_of():
    nights = make_recordings(24, 1, channels=None, random_state=0)
    deep = sl.FPCASmoother(step=900).fit_transform(sl.StageCurves("N3").transform(nights))
    clusterer = sl.TwoStepDTWClustering(2, random_state=0).fit(deep)
    with pytest.warns(StatisticsWarning, match="aligned each of these curves to its own cluster"):
        rows = stats.compare_curves(clusterer.aligned_[1:], np.arange(23) % 2, **FEW)
    assert "not valid" in rows["note"][0]
    table = night_table(deep).assign(cluster=clusterer.labels_)
    with pytest.warns(StatisticsWarning, match="aligned each of these curves to its own cluster"):
        stats.regress_curves(clusterer.aligned_, "C(cluster)", table, n_resamples=9)
    # The same call does the same, whatever was fitted before it.
    assert "not valid" not in stats.compare_curves(deep, clusterer.labels_, **FEW)["note"][0]
