"""Time elastic registration and SMTW beside the elastic registration of scikit-fda and fdasrsf.

The optimisers differ, so each result is judged by the share of the error in known warps that it
removes. The curves are simulated, with and without noise.
"""

import numpy as np
from _timing import best_time, report
from fdasrsf import fdawarp
from skfda import FDataGrid
from skfda.preprocessing.registration import FisherRaoElasticRegistration

from skl_sleep.datasets import make_warped_curves
from skl_sleep.registration import ElasticRegistration, SMTWRegistration

N_CURVES, N_POINTS = 50, 200
TIME = np.linspace(0, 1, N_POINTS)


def scikit_fda(X):
    registration = FisherRaoElasticRegistration()
    registration.fit_transform(FDataGrid(X, TIME))
    return registration.warping_.data_matrix[:, :, 0]


def fdasrsf(X):
    registration = fdawarp(X.T.copy(), TIME)
    registration.srsf_align(grid_dim=7, verbose=False)  # scikit-fda's grid; its own is slower
    return registration.gam.T


def ours(registration, X):
    registration.fit_transform(X)
    return registration.warping_.data_matrix[:, :, 0]


def error_removed(found, true):
    found, true = (
        np.array([np.interp(TIME, warps.mean(axis=0), warp) for warp in warps])
        for warps in (found, true)
    )
    return 1 - np.linalg.norm(found - true) / np.linalg.norm(true - TIME)


def compare(noise):
    curves, _, truth = make_warped_curves(
        kind="known_warps",
        n_copies=N_CURVES,
        n_points=N_POINTS,
        noise=noise,
        return_truth=True,
        random_state=0,
    )
    X = curves.data_matrix[:, :, 0]
    true = truth.warping.data_matrix[:, :, 0] / curves.grid_points[0][-1]
    peers = {"scikit-fda": lambda: scikit_fda(X), "fdasrsf": lambda: fdasrsf(X)}
    peer_times, warps = {}, {}
    for name, job in peers.items():
        peer_times[name], warps[name] = best_time(job, repeats=1)
    for method in (ElasticRegistration, SMTWRegistration):
        name = method.__name__
        on_one, warps[name] = best_time(lambda m=method: ours(m(), X), repeats=20)
        on_two, from_two = best_time(lambda m=method: ours(m(n_jobs=2), X), repeats=20, threads=2)
        np.testing.assert_array_equal(from_two, warps[name])
        report(f"{name}, {N_CURVES} x {N_POINTS}, noise {noise}", peer_times, on_one, on_two)
    print("Error in the known warps removed")
    for name, found in warps.items():
        print(f"  {name:<34}{error_removed(found, true):>11.1%}")
    print()


def scale_up():
    """Time a job long enough for threads to matter. The peers are too slow for it."""
    X, _ = make_warped_curves(kind="known_warps", n_copies=300, n_points=1000, random_state=0)
    for method in (ElasticRegistration, SMTWRegistration):
        times = (best_time(lambda m=method, n=n: ours(m(n_jobs=n), X))[0] for n in (1, 2))
        report(f"{method.__name__}, 300 x 1000", {}, *times)


if __name__ == "__main__":
    scale_up()
    for noise in (0.0, 0.1):
        compare(noise)
