import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline

from skl_sleep.multilevel import MultilevelFPCA, cluster_subjects

BY_PROFILE, BY_CHANGE = np.arange(60) < 20, np.arange(60) % 2 == 0


def nights(change):
    """Two nights each of subjects who differ in their profile, and in how their nights differ."""
    t = np.linspace(0, 2 * np.pi, 50)
    profiles, half = np.outer(BY_PROFILE, np.sin(t)), np.outer(change, np.cos(2 * t))
    X = np.hstack([profiles + half, profiles - half]).reshape(120, 50)
    return X + np.random.default_rng(0).normal(scale=0.1, size=X.shape)


@pytest.mark.parametrize(
    ("design", "change"),
    [
        ("ordered", np.where(BY_CHANGE, 1, -1)),
        ("unordered", BY_CHANGE * np.random.default_rng(0).choice([-1, 1], 60)),
    ],
)
def test_each_level_finds_its_own_groups(design, change):
    order = np.random.default_rng(0).permutation(120)[:-1]  # one subject lacks a night
    X, ids = nights(change)[order], {"subjects": order // 2, "visits": order % 2}
    model = MultilevelFPCA(design=design).fit(X, **ids)

    first, second = (cluster_subjects(model, X, level, 2, **ids).sort_index() for level in (1, 2))

    np.testing.assert_array_equal(first, BY_PROFILE)  # the larger group is cluster 0
    assert adjusted_rand_score(second, BY_CHANGE) > 0.9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 3}, "level"),
        ({"n_clusters": 0}, "n_clusters"),
        ({"n_clusters": 61}, "at most 60"),
        ({"level": 2, "subjects": np.arange(120)}, "several nights"),
    ],
)
def test_bad_arguments_are_named(options, message):
    X, subjects = nights(BY_CHANGE), np.arange(120) // 2
    model = MultilevelFPCA().fit(X, subjects=subjects)
    with pytest.raises(ValueError, match=message):
        cluster_subjects(model, X, **{"subjects": subjects} | options)


def test_a_pipeline_is_refused_with_advice():
    with pytest.raises(ValueError, match="Of a pipeline, take that step"):
        cluster_subjects(make_pipeline(MultilevelFPCA()), np.eye(4))
