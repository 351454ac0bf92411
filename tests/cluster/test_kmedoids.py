from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from skl_sleep.cluster._dtw_partition import k_medoids


def total(distances, medoids):
    return distances[list(medoids)].min(axis=0).sum()


@pytest.mark.parametrize("n_clusters", [1, 2, 4])
@pytest.mark.parametrize("seed", range(3))
def test_finds_the_optimum_of_a_small_problem(n_clusters, seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(15, 2))
    distances = cdist(points, points)
    medoids, labels = k_medoids(distances, n_clusters, rng=rng, n_init=50)
    best = min(total(distances, chosen) for chosen in combinations(range(15), n_clusters))
    assert distances[medoids[labels], range(15)].sum() == pytest.approx(best)


def test_no_single_swap_improves_one_start():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(60, 3))
    distances = cdist(points, points, "sqeuclidean")
    medoids, _ = k_medoids(distances, 6, rng=rng, n_init=1)
    swaps = [[*np.delete(medoids, k), new] for k in range(6) for new in range(60)]
    assert min(total(distances, swap) for swap in swaps) >= total(distances, medoids) - 1e-9


@pytest.mark.parametrize("n_distinct", [1, 2, 3])
@pytest.mark.parametrize("n_clusters", [3, 9])
def test_duplicates_leave_no_cluster_empty(n_distinct, n_clusters):
    points = np.arange(9)[:, None] % n_distinct
    medoids, labels = k_medoids(cdist(points, points), n_clusters, rng=np.random.default_rng(0))
    assert labels[medoids].tolist() == list(range(n_clusters))
    assert (points[medoids[labels]] == points).all()


def test_more_clusters_than_points_are_refused():
    with pytest.raises(ValueError, match="n_clusters"):
        k_medoids(np.zeros((2, 2)), 3, rng=np.random.default_rng(0))
