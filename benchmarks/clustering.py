"""Time two-step clustering beside fdasrsf's ``kmeans_align``, on 90 simulated curves of 200 points.

The methods differ, so each result is judged by its agreement with the true clusters. A round of
the peer takes about a minute, so it is stopped after two, and the ratio is a lower bound.
"""

import time

import numpy as np
from _timing import best_time, report
from fdasrsf import kmeans_align
from sklearn.metrics import adjusted_rand_score

from skl_sleep import TwoStepDTWClustering
from skl_sleep.datasets import make_warped_curves


def peer_clusters(X, n_clusters, **options):
    np.random.seed(0)  # noqa: NPY002  (fdasrsf draws its first templates from the global state)
    grid = np.linspace(0, 1, X.shape[1])
    return kmeans_align(X.T.copy(), grid, n_clusters, showplot=False, **options)["labels"]


def ours(X, n_jobs):
    return TwoStepDTWClustering(5, n_jobs=n_jobs, random_state=0).fit_predict(X)


if __name__ == "__main__":
    curves, truth = make_warped_curves(n_points=200, noise=0.02, random_state=0)
    X = curves.data_matrix[:, :, 0]
    on_one, labels = best_time(lambda: ours(X, 1))
    on_two, from_two = best_time(lambda: ours(X, 2), threads=2)
    np.testing.assert_array_equal(from_two, labels)
    start = time.perf_counter()  # it compiles nothing, so one run is a warm one
    theirs = peer_clusters(X, 5, MaxItr=2)
    report(
        "Clustering, 90 x 200", {"fdasrsf, two rounds": time.perf_counter() - start}, on_one, on_two
    )
    for name, found in {"fdasrsf": theirs, "skl_sleep": labels}.items():
        print(f"  adjusted Rand index of {name}: {adjusted_rand_score(truth, found):.2f}")
