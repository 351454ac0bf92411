"""Time a matrix of DTW distances beside dtaidistance, tslearn and aeon."""

import warnings
from importlib.util import find_spec

import numpy as np
from _timing import best_time, report
from dtaidistance.dtw import distance_matrix
from tslearn.metrics import cdist_dtw

from skl_sleep.datasets import make_warped_curves
from skl_sleep.metrics import dtw_distances

N_CURVES, N_POINTS, BAND = 146, 640, 40


def main() -> None:
    curves, _ = make_warped_curves(n_copies=30, n_points=N_POINTS, random_state=0)
    X = curves.data_matrix[:N_CURVES, :, 0]

    def ours(n_jobs):
        return dtw_distances(X, radius=BAND / (N_POINTS - 1), cost="squared", n_jobs=n_jobs)

    def dtaidistance(pruning):
        return distance_matrix(X, window=BAND + 1, use_c=True, use_pruning=pruning) ** 2

    peers = {
        "dtaidistance": lambda: dtaidistance(False),
        "dtaidistance, with pruning": lambda: dtaidistance(True),
        "tslearn": lambda: cdist_dtw(X, None, "sakoe_chiba", BAND) ** 2,
    }
    if find_spec("aeon"):  # it pins an older numba, so it may live in an environment of its own
        from aeon.distances import dtw_pairwise_distance

        peers["aeon"] = lambda: dtw_pairwise_distance(X, window=(BAND + 0.5) / N_POINTS)

    on_one, expected = best_time(lambda: ours(1), repeats=20)
    on_two, from_two = best_time(lambda: ours(2), repeats=20, threads=2)
    np.testing.assert_array_equal(from_two, expected)
    times = {}
    for name, job in peers.items():
        with warnings.catch_warnings(action="ignore"):
            times[name], distances = best_time(job, repeats=2)
        np.testing.assert_allclose(distances, expected, rtol=1e-8, err_msg=name)
    report(f"DTW matrix, {N_CURVES} x {N_POINTS}, {BAND} points each way", times, on_one, on_two)


if __name__ == "__main__":
    main()
