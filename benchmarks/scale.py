"""Show how time and memory grow with the nights and the points, on two threads.

    python benchmarks/scale.py [--nights 2920]

Without ``--nights`` it clusters simulated curves. With it, it runs a study of all 20 microstates.
Those nights are simulated as they are read, at 100 Hz, so they need no disk.
"""

import argparse
import time
import tracemalloc

from cohort import measured, run_steps
from scipy.ndimage import gaussian_filter1d

from skl_sleep import TwoStepDTWClustering
from skl_sleep.datasets import make_recordings, make_warped_curves


def cluster(n_curves, n_points, *, smooth):
    """Print the time of a fit, and the memory that it allocates. Noisy curves keep their grid."""
    X, _ = make_warped_curves(n_copies=n_curves // 5, n_points=n_points, random_state=0)
    X = gaussian_filter1d(X.data_matrix[:, :, 0], n_points / 50 if smooth else 1e-3)
    model = TwoStepDTWClustering(5, n_jobs=2, random_state=0)
    model.fit(X[:: n_curves // 20])
    start = time.perf_counter()
    model.fit(X)
    seconds = time.perf_counter() - start
    tracemalloc.start()
    model.fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    name = f"{n_curves:,} x {n_points:,}, {'smooth' if smooth else 'noisy'}"
    print(f"{name:<28}{seconds:>9.2f} s{peak / 1e6:>8.1f} MB", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nights", type=int)
    if n_nights := parser.parse_args().nights:
        with measured(f"All of {n_nights:,} nights"):
            run_steps(make_recordings(n_nights // 2, 2, random_state=0), n_jobs=2)
    else:
        for smooth in (True, False):
            for size in ((100, 300), (1_000, 300), (10_000, 300), (100, 3_000)):
                cluster(*size, smooth=smooth)
