"""Circular results are NaN, copies of nights are no repeats, and absurd counts are refused."""

import numpy as np
import pandas as pd
import pytest
from sklearn.preprocessing import StandardScaler

import skl_sleep as sl
from skl_sleep import stats
from skl_sleep.curves import night_table
from skl_sleep.datasets import make_multilevel_curves
from skl_sleep.registration import align_within_subjects

FEW = {"n_permutations": 19, "random_state": 0}


@pytest.fixture(scope="module")
def X():
    return make_multilevel_curves(12, 2, random_state=0)


def test_the_icc_after_aligning_each_subjects_nights_is_nan(X):
    aligned = align_within_subjects(sl.ElasticRegistration(), X[:10])
    row = stats.curve_icc(aligned[2:], **FEW).iloc[0]
    assert row[["effect", "effect_low", "p"]].isna().all()
    assert row["note"].startswith("circular")
    assert np.isnan(sl.MultilevelFPCA().fit(aligned).icc_).all()


def test_aligned_curves_are_tested_against_any_groups_but_their_clusters(X):
    clusterer = sl.TwoStepDTWClustering(3, random_state=0).fit(X)
    aligned, labels = clusterer.aligned_, clusterer.labels_
    table = night_table(X).assign(cluster=np.array(list("cab"))[labels], first=labels == 0)
    own = np.arange(len(X))
    for groups in (labels, labels == 0):
        row = stats.compare_curves(aligned[1:], groups[1:], subjects=own[1:], **FEW).iloc[0]
        assert np.isnan(row["p"])
        assert row["note"].startswith("circular")
    for term in ("cluster", "first"):
        tests, bands = stats.regress_curves(aligned, f"{term} + C(visit)", table, return_bands=True)
        assert tests["p"].isna().tolist() == [True, False]
        assert tests["note"][1] == ""
        assert bands.query("term == @term")["estimate"].isna().all()
    table["mood"] = np.random.default_rng(0).normal(size=len(X))
    assert stats.regress_curves(aligned, "mood", table)["p"].notna().all()
    assert stats.compare_curves(aligned, table["visit"], **FEW)["note"][0] == ""
    assert stats.compare_curves(X, labels, subjects=own, **FEW)["p"].notna().all()


def test_copies_of_a_subject_count_as_other_subjects_in_an_icc(X):
    drawn = np.random.default_rng(0).integers(12, size=12)
    sample = X[(2 * drawn[:, None] + [0, 1]).ravel()]
    others, visits = np.arange(24) // 2, [1, 2] * 12
    expected = stats.curve_icc(sample, subjects=others, **FEW)["effect"][0]
    assert stats.curve_icc(sample, **FEW)["effect"][0] == pytest.approx(expected)
    assert sl.MultilevelFPCA().fit(sample).icc_[0] == pytest.approx(expected)
    plain = stats.curve_icc(
        sample.data_matrix[:, :, 0], subjects=drawn.repeat(2), visits=visits, **FEW
    )
    assert plain["effect"][0] == pytest.approx(expected)


def test_absurd_counts_are_refused(X, refused):
    measures = pd.DataFrame({"y": np.arange(24.0)}, X.sample_names)
    groups = np.arange(24) // 12
    calls = {
        stats.compare_curves: (X, groups),
        stats.curve_icc: (X,),
        stats.correlate_changes: (X, measures),
    }
    for test, arguments in calls.items():
        with refused(argument="n_permutations"):
            test(*arguments, n_permutations=10**10)
    subsets = (StandardScaler(), measures, groups)
    for name in ("n_permutations", "n_bootstraps", "n_refits"):
        with refused(argument=name):
            stats.subset_bootstrap(*subsets, control=0, **{name: 10**10})
    with refused(argument="n_refits"):
        stats.subset_anova(*subsets, control=0, n_refits=10**10)
