from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from skfda import FDataGrid
from statsmodels.stats.multitest import multipletests

from skl_sleep.curves import night_table
from skl_sleep.stats import compare_clusters

NIGHTS = [f"sub-{i}_ses-1" for i in range(40)]


@pytest.fixture
def labels():
    return pd.Series(np.arange(40) % 3, NIGHTS)


@pytest.fixture
def measures(labels):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.integers(0, 6, (40, 6)), NIGHTS, list("abcdef"))  # with many ties
    return table.add(labels, axis=0).where(rng.random(table.shape) > 0.1)


@pytest.mark.parametrize(("correction", "method"), [("holm", "holm"), ("fdr", "fdr_bh")])
def test_single_nights_give_scipys_tests_and_statsmodels_corrections(
    labels, measures, correction, method
):
    table = compare_clusters(
        labels, measures.iloc[::-1], method="kruskal", pairwise=True, correction=correction
    )
    for name, values in measures.items():
        samples = [values[labels == label].dropna() for label in range(3)]
        rows = table[table["measure"] == name].set_index("comparison")
        h, p = stats.kruskal(*samples)
        n = values.count()
        assert rows.loc["all", ["n", "statistic", "effect", "p"]].tolist() == pytest.approx(
            [n, h, h / (n - 1), p]
        )
        u, p = stats.mannwhitneyu(samples[0], samples[2], use_continuity=False, method="asymptotic")
        effect = 2 * u / len(samples[0]) / len(samples[2]) - 1
        assert rows.loc["0 - 2", ["effect", "p"]].tolist() == pytest.approx([effect, p])
    for _, family in table.groupby(table["comparison"] == "all"):
        expected = multipletests(family["p"], method=method)[1]
        np.testing.assert_allclose(family["p_corrected"], expected)


def test_a_copy_of_every_night_adds_no_evidence(labels, measures):
    def twice(table):
        return pd.concat([table, table.rename(lambda name: name[:-1] + "2")])

    once, doubled = (
        compare_clusters(labels, measures, method="kruskal"),
        compare_clusters(*map(twice, (labels, measures)), method="kruskal"),
    )
    np.testing.assert_allclose(doubled[["n", "p"]], once[["n", "p"]])
    np.testing.assert_array_equal(doubled["n_nights"], 2 * once["n"])


def test_the_default_holds_its_level_where_a_small_cluster_varies_more():
    labels = pd.Series(np.arange(72) < 12).rename_axis("subject")
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(72, 300)), labels.index)
    wide = noise.mul(1 + 2 * labels, axis=0)

    def rejected(values, **options):
        return np.mean(compare_clusters(labels, values, **options)["p"] <= 0.05)

    assert 0.02 < rejected(wide) < 0.07 < 0.11 < rejected(wide, method="kruskal")
    assert rejected(noise.iloc[:, :50].add(1.2 * labels, axis=0)) > 0.8


def test_a_cluster_of_one_and_a_perfect_split_are_still_tested():
    labels = pd.Series([0] * 8 + [1] * 8 + [2]).rename_axis("subject")
    measures = pd.DataFrame({"age": np.arange(17), "ill": 1 * (labels > 0)}, labels.index)
    assert (compare_clusters(labels, measures)["p"] < 0.01).all()


def test_the_variance_is_that_over_all_shuffles_of_subjects_and_their_nights():
    in_cluster = np.array([[1, 1], [1, 0], [0, 0], [0, 1], [0, 0]])
    ranks = np.array([[9, 7], [8, 2], [1, 3], [6, 10], [5, 4]])
    sums = [
        np.sum(in_cluster * np.where(swaps[:, None], ranks[:, ::-1], ranks)[list(order)])
        for order in permutations(range(5))
        for swaps in map(np.array, np.ndindex((2,) * 5))
    ]
    names = [f"sub-{s}_ses-{v}" for s, v in np.ndindex(5, 2)]
    table = compare_clusters(pd.Series(in_cluster.ravel(), names), pd.Series(ranks.ravel(), names))
    assert table["statistic"][0] == pytest.approx((sums[0] - np.mean(sums)) ** 2 / np.var(sums))


def test_labels_may_be_an_array_per_state_or_be_indexed_by_subject(labels, measures):
    expected = compare_clusters(labels, measures)["p"]
    X = FDataGrid(np.zeros((40, 2, 2)), [0, 1], sample_names=NIGHTS, coordinate_names=["W", "N3"])
    table = compare_clusters(np.c_[labels[::-1] > 0, labels], night_table(X, measures), nights=X)
    np.testing.assert_array_equal(table["p"][table["state"] == "N3"], expected)
    by_subject = labels.set_axis(pd.RangeIndex(40, name="subject"))
    for table in (measures, night_table(X, measures)):
        np.testing.assert_array_equal(compare_clusters(by_subject, table)["p"], expected)


def test_subjects_labels_are_joined_to_their_nights(labels, measures):
    second = measures[::-1].set_axis([name[:-1] + "2" for name in NIGHTS])
    both = pd.concat([measures, second])
    expected = compare_clusters(np.tile(labels, 2), both, nights=both)
    by_subject = labels.set_axis(pd.RangeIndex(40, name="subject")).rename("cluster")
    for table in (by_subject, by_subject.reset_index()):
        pd.testing.assert_frame_equal(compare_clusters(table, both, nights=both), expected)


def test_measures_that_cannot_be_tested_are_marked_and_the_rest_go_on(labels, measures):
    odd = pd.DataFrame(
        {
            "fine": measures["a"].astype("Int64"),
            "flat": 3,
            "text": "x",
            "few": pd.Series([1, 2, 3], NIGHTS[:3]),
            "absent": None,
            "partial": measures["a"].where(labels > 0),
        }
    )
    table = compare_clusters(labels, odd)
    assert table["note"].tolist() == [
        *("", "constant", "not numeric", "too few subjects"),
        *("no values in 0, 1, 2", "no values in 0"),
    ]
    assert table["p_corrected"].notna().tolist() == [True, False, False, False, False, True]
    assert table["p_corrected"].min() == pytest.approx(2 * table["p"].min())
    assert compare_clusters(labels * 0, odd)["note"][0] == "only one cluster"


def test_nothing_is_matched_by_position(labels, measures):
    for unnamed in (labels.to_numpy(), labels.reset_index(drop=True)):
        with pytest.raises(ValueError, match="labels must say which nights"):
            compare_clusters(unnamed, measures)
    with pytest.raises(ValueError, match="measures must say whose each row is"):
        compare_clusters(labels, measures.reset_index(drop=True))
    with pytest.raises(ValueError, match="No night has a row in measures"):
        compare_clusters(labels, measures.rename(lambda name: name + "0"))
    with pytest.raises(ValueError, match="correction must be one of"):
        compare_clusters(labels, measures, correction="none")


def test_subjects_may_be_given_where_the_names_do_not_tell_them(labels, measures):
    names = [f"sub-{i // 2}_run-{i % 2}" for i in range(40)]
    expected = compare_clusters(labels.set_axis(names), measures.set_axis(names))
    found = compare_clusters(labels, measures, subjects=np.arange(40) // 2)
    assert found["n"].max() == 20
    pd.testing.assert_frame_equal(found, expected)
