"""Show how time and memory grow with the cohort, on two threads.

The nights are simulated as they are read, at 100 Hz, so ten times the papers' study needs no disk.
"""

from cohort import measured

from skl_sleep import (
    ARFeatures,
    FPCASmoother,
    MultilevelFPCA,
    ProbabilisticSleepModel,
    TwoStepDTWClustering,
)
from skl_sleep.datasets import make_recordings, make_warped_curves


def run_study(n_nights):
    X = make_recordings(n_nights // 2, 2, random_state=0)
    for step in (
        ARFeatures(n_jobs=2),
        ProbabilisticSleepModel(states=["N3"], n_jobs=2, random_state=0),
        FPCASmoother(n_jobs=2),
        TwoStepDTWClustering(n_jobs=2, random_state=0),
        MultilevelFPCA(),
    ):
        with measured(type(step).__name__):
            X = step.fit_transform(X)


if __name__ == "__main__":
    for n_curves in (1_000, 10_000):
        curves, _ = make_warped_curves(n_copies=n_curves // 5, random_state=0)
        with measured(f"Clustering {n_curves:,} x 201"):
            TwoStepDTWClustering(5, n_jobs=2, random_state=0).fit(curves)
    for n_nights in (292, 2_920):
        print(f"\n{n_nights:,} nights")
        run_study(n_nights)
