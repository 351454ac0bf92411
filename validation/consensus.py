"""Measure whether clusters of real nights are found again, and what chance and sham curves give.

It makes about 500 two-step fits.

    python validation/consensus.py DATA [--n-jobs 2]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from _templates import cassette_curves, templates
from joblib import parallel_config
from sklearn.metrics import adjusted_rand_score

from skl_sleep import ConsensusClustering, FPCASmoother, TwoStepDTWClustering
from skl_sleep.cluster import sham_curves
from skl_sleep.curves import select_states
from skl_sleep.datasets import make_warped_curves

LEFT_OUT = {"N2": 50, "N3": 90, "REM": 10}  # a night for each stage


def smooth(X, stage):
    return FPCASmoother(step=150).fit_transform(select_states(X, [stage]))


def found_again(X, left_out):
    """Compare the clusters of all nights with those of all but one, under another seed."""
    first, second = (
        ConsensusClustering(TwoStepDTWClustering(3), random_state=seed).fit(nights)
        for seed, nights in enumerate([X, X[np.delete(np.arange(len(X)), left_out)]])
    )
    pairs = zip(first.estimators_, second.estimators_, strict=True)
    return {
        "consensus": adjusted_rand_score(first.labels_, second.predict(X)),
        "its single fits": np.mean(
            [adjusted_rand_score(a.predict(X), b.predict(X)) for a, b in pairs]
        ),
    }


def stability(X, sham, n_clusters):
    consensus = ConsensusClustering(TwoStepDTWClustering(n_clusters), 10, random_state=0)
    of_sham, own = (consensus.fit(curves).stability_.mean() for curves in (sham, X))
    chance = consensus.chance_stability(X)
    return {"stability_": own, "least by chance": min(chance), "most": max(chance), "sham": of_sham}


def stabilities(raw, pool):
    sham = sham_curves(raw, random_state=0)
    table = {s: stability(smooth(raw, s), smooth(sham, s), 3) for s in ("N3", "REM")}
    five = np.random.default_rng(1000).choice(pool, 5, replace=False)
    published, _ = make_warped_curves(five, kind="published", random_state=1000)
    table["published simulation"] = stability(published, sham_curves(published, random_state=0), 5)
    return pd.DataFrame(table)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that holds sleep_edfx")
    parser.add_argument("--n-jobs", type=int, default=1, help="fits made at once")
    arguments = parser.parse_args()
    raw, pool = cassette_curves(arguments.data), np.vstack(list(templates(arguments.data).values()))
    with parallel_config("loky", n_jobs=arguments.n_jobs):
        indices = {stage: found_again(smooth(raw, stage), i) for stage, i in LEFT_OUT.items()}
        print(f"Adjusted Rand index\n{pd.DataFrame(indices).round(2)}\n")
        print(stabilities(raw, pool).round(2).to_string())


if __name__ == "__main__":
    main()
