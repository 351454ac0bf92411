"""Names and labels that would make a wrong design, in every place where they are read."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from sklearn.cluster import KMeans
from sklearn.preprocessing import StandardScaler

from skl_sleep import ConsensusClustering, ElasticRegistration, MultilevelFPCA, plot, stats
from skl_sleep.curves import night_table
from skl_sleep.datasets import make_multilevel_curves, make_recordings
from skl_sleep.registration import align_within_subjects

FEW = {"n_permutations": 19, "random_state": 0}
SITES = np.repeat(["a", "b"], 24)
PEOPLE = pd.DataFrame({"subject": range(1, 13), "age": np.arange(12.0) ** 2})


def levels(X):
    return pd.DataFrame({"level": X.data_matrix[:, 3, 0]}, X.sample_names)


USES = {
    "compare_curves": lambda X: stats.compare_curves(X, SITES, **FEW),
    "compare_clusters": lambda X: stats.compare_clusters(SITES, PEOPLE, nights=X),
    "regress_curves": lambda X: stats.regress_curves(X, "age", PEOPLE, n_resamples=19),
    "regress_measures": lambda X: stats.regress_measures(levels(X), "age", PEOPLE),
    "ConsensusClustering": lambda X: ConsensusClustering(KMeans(2), n_resamples=2).fit(X),
    "curve_icc": lambda X: stats.curve_icc(X, **FEW),
    "MultilevelFPCA": lambda X: MultilevelFPCA().fit(X),
    "align_within_subjects": lambda X: align_within_subjects(ElasticRegistration(), X[::12]),
    "group_means": lambda X: plot.group_means(X, SITES),
    "night_table": lambda X: night_table(X, PEOPLE),
}
NO_REPEATS = {
    "correlate_changes": lambda X: stats.correlate_changes(X, PEOPLE),
    "subset_anova": lambda X: stats.subset_anova(StandardScaler(), levels(X), SITES, control="a"),
}


@pytest.fixture(scope="module")
def X():
    yield make_multilevel_curves(12, 2, random_state=0)
    plt.close("all")


@pytest.fixture(scope="module")
def two_sites(X):
    return X.concatenate(make_multilevel_curves(12, 2, random_state=1))


@pytest.mark.parametrize("use", USES | NO_REPEATS)
def test_different_nights_with_one_name_are_refused(two_sites, use):
    with pytest.raises(ValueError, match=f"the same name: '{two_sites.sample_names[0]}'"):
        (USES | NO_REPEATS)[use](two_sites)


@pytest.mark.parametrize("use", USES)
def test_the_same_night_may_be_there_twice(X, use):
    assert USES[use](X.concatenate(X)) is not None


def test_subjects_can_tell_nights_with_one_name_apart(two_sites):
    row = stats.compare_curves(two_sites, SITES, subjects=np.arange(48) // 2, **FEW).iloc[0]
    assert (row["n"], row["paired"]) == (24, False)


def test_recordings_with_one_name_are_refused():
    one, other = (make_recordings(2, channels=None, random_state=seed) for seed in (0, 1))
    assert len(night_table(one + one, PEOPLE)) == 2 * len(one)
    with pytest.raises(ValueError, match="the same name"):
        night_table(one + other, PEOPLE)


GROUPINGS = {
    "compare_curves": lambda X, groups: stats.compare_curves(X, groups, **FEW),
    "compare_clusters": lambda X, groups: stats.compare_clusters(groups, levels(X), nights=X),
    "group_means": plot.group_means,
}


@pytest.mark.parametrize("use", GROUPINGS)
def test_ages_are_no_groups_and_two_spellings_are_refused(X, use):
    with pytest.raises(ValueError, match="12 different numbers, from 20 to 75.*regress_curves"):
        GROUPINGS[use](X, 20 + 5 * (np.arange(24) // 2))
    with pytest.raises(ValueError, match="only in case or spaces.*'Ill ' and 'ill'"):
        GROUPINGS[use](X, np.repeat(["ill", "Ill ", "well"], 8))


@pytest.mark.parametrize("dtype", [str, "category"])
@pytest.mark.parametrize("formula", ["group", "age + C(group)", "age:group"])
def test_two_spellings_are_refused_in_a_formula(X, formula, dtype):
    people = PEOPLE.assign(group=pd.Series(["Control", "control", "ill"] * 4, dtype=dtype))
    for regress, outcome in (stats.regress_curves, X), (stats.regress_measures, levels(X)):
        with pytest.raises(ValueError, match="'group' has labels.*'Control' and 'control'"):
            regress(outcome, formula, people)


@pytest.mark.parametrize("use", ["compare_curves", "compare_clusters"])
def test_a_category_without_nights_is_passed_over(X, use):
    groups = pd.Series(pd.Categorical(SITES[::2], ["a", "none", "b"]), X.sample_names)
    pd.testing.assert_frame_equal(GROUPINGS[use](X, groups), GROUPINGS[use](X, groups.astype(str)))


WITH_SUBJECTS = {
    "compare_curves": lambda X, s: stats.compare_curves(X, SITES[::2], subjects=s, **FEW)["p"],
    "curve_icc": lambda X, s: stats.curve_icc(X, subjects=s, **FEW)["effect"],
    "regress_measures": lambda X, s: stats.regress_measures(levels(X), "age", PEOPLE, subjects=s)[
        "p"
    ],
    "MultilevelFPCA": lambda X, s: MultilevelFPCA().fit(X, subjects=s).icc_,
    "ConsensusClustering": lambda X, s: (
        ConsensusClustering(KMeans(2), 2, random_state=0).fit(X, subjects=s).stability_
    ),
    "align_within_subjects": lambda X, s: (
        align_within_subjects(ElasticRegistration(), X, subjects=s).data_matrix
    ),
}


@pytest.mark.parametrize("use", WITH_SUBJECTS)
def test_subjects_are_read_by_one_rule(X, use, refused):
    run, subjects = WITH_SUBJECTS[use], np.arange(24) // 4
    expected = run(X, subjects)
    by_name = pd.Series(subjects, X.sample_names).iloc[::-1]
    for given in pd.Series(subjects), by_name, subjects.astype(str), subjects.astype(float):
        np.testing.assert_allclose(run(X, given), expected)
    with refused("subjects", match=X.sample_names[0]):
        run(X, [None, *subjects[1:]])
