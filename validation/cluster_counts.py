"""Measure what n_clusters="auto" answers with and without clusters, and for real nights.

python validation/cluster_counts.py DATA [--sets 10]
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from _templates import templates

from skl_sleep import TwoStepDTWClustering
from skl_sleep.datasets import make_warped_curves
from skl_sleep.exceptions import FitWarning

FIRST_SEED = 1000  # lower seeds chose the rule


def simulations(pool, seed):
    """Yield each kind of simulated set, made from real stage curves."""
    rng = np.random.default_rng(seed)
    *five, common = rng.choice(pool, 6, replace=False)

    def warped(shapes, **options):
        return make_warped_curves(np.array(shapes), random_state=seed, **options)[0]

    heights = rng.uniform(0.4, 1.4, (60, 1))
    yield "one: even heights", common * heights + rng.normal(0, 0.02, (60, len(common)))
    yield "one: skewed heights, warped", warped([common], n_copies=60, amplitude=0.4, noise=0.03)
    yield "one: smooth noise", warped([common], n_copies=60, strength=0, correlation=0.95)
    yield "one: warped and noisy", warped([common], n_copies=60)
    yield "five: published", warped(five, kind="published")
    yield "five: hard", warped((np.array(five) + common) / 2)
    yield "two: heights", warped([common, common / 2], n_copies=20)


def answers(X):
    auto = TwoStepDTWClustering("auto", random_state=0).fit(X)
    return {"auto": auto.n_clusters_, "the vote alone": auto.selection_["by_vote"].idxmax()}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that holds sleep_edfx")
    parser.add_argument("--sets", type=int, default=10, help="number of simulated data sets")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", FitWarning)
    pools = templates(arguments.data)
    pool, seeds = np.vstack(list(pools.values())), range(FIRST_SEED, FIRST_SEED + arguments.sets)
    rows = [{"set": name} | answers(X) for seed in seeds for name, X in simulations(pool, seed)]
    rows += [{"set": f"real {stage}"} | answers(X) for stage, X in pools.items()]
    print(pd.DataFrame(rows).groupby("set", sort=False).agg(sorted).to_string())


if __name__ == "__main__":
    main()
