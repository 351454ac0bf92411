import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import cohen_kappa_score

from skl_sleep.metrics import cluster_repeatability

NIGHTS = pd.Index([f"sub-{person}_ses-{visit}" for person in range(30) for visit in (2, 10)])
LABELS = np.arange(60) // 20 + np.random.default_rng(0).choice(2, 60, p=[0.7, 0.3])


def test_two_nights_each_give_scikit_learns_kappa_in_any_order():
    expected = pytest.approx(cohen_kappa_score(LABELS[::2], LABELS[1::2]))
    order = np.random.default_rng(0).permutation(60)
    assert cluster_repeatability(LABELS[order], NIGHTS[order]) == expected
    assert cluster_repeatability(pd.Series(LABELS, NIGHTS).iloc[order], NIGHTS) == expected
    assert cluster_repeatability(LABELS, pd.RangeIndex(60), subjects=np.arange(60) // 2) == expected
    with_extra = NIGHTS.append(pd.Index(["sub-alone_ses-1", NIGHTS[0]]))
    assert cluster_repeatability([*LABELS, 9, LABELS[0]], with_extra) == expected


def test_a_person_with_many_nights_counts_once():
    first, second, weights = list("aaaab"), list("abbab"), [1 / 3] * 3 + [1, 1]
    found = cluster_repeatability(list("aabaabb"), pd.RangeIndex(7), subjects=list("1112233"))
    assert found == pytest.approx(cohen_kappa_score(first, second, sample_weight=weights))


def test_what_cannot_be_judged(refused):
    assert np.isnan(cluster_repeatability(np.zeros(60), NIGHTS))
    with refused("subjects"):
        cluster_repeatability(LABELS[::2], NIGHTS[::2])
    with pytest.raises(ValueError, match="one label for each"):
        cluster_repeatability(LABELS[1:], NIGHTS)
