"""Measure two-step clustering on simulations from real templates, and on real stage curves.

python validation/clustering.py DATA [--sets 30]
"""

import argparse
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from _templates import templates
from registration import error_removed, summarise_tuning
from scipy.ndimage import gaussian_filter1d
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV

from skl_sleep import TwoStepDTWClustering
from skl_sleep.cluster import sham_curves
from skl_sleep.datasets import make_warped_curves
from skl_sleep.metrics import l_criterion

FIRST_SEED = 1000  # lower seeds chose the defaults
PENALTIES = [0.01, 0.1, 1, 10, 100]


def draw(pools, seed, size):
    """Take nights of one stage, the stages in turn."""
    stage = list(pools)[seed % len(pools)]
    return stage, np.random.default_rng(seed).choice(pools[stage], size, replace=False)


def methods(k):
    options = {"n_clusters": k, "random_state": 0}
    unaligned = {"registration": "passthrough", "reassign": "dtw", **options}
    return {
        "k-means": KMeans(n_init=10, **options),
        **{
            f"DTW k-medoids, radius {radius}": TwoStepDTWClustering(radius=radius, **unaligned)
            for radius in (0.05, 0.1, 0.2, 0.4)
        },
        "two-step, the papers' rule": TwoStepDTWClustering(reassign="dtw", **options),
        "two-step": TwoStepDTWClustering(**options),
    }


def hard(pools, seed):
    stage, (*own, common) = draw(pools, seed, 6)
    return stage, *make_warped_curves((np.array(own) + common) / 2, random_state=seed)


def heights(pools, seed):
    stage, shape = draw(pools, seed, 1)
    return stage, *make_warped_curves(shape * [[1], [0.5]], n_copies=20, random_state=seed)


def agreement(simulation, pools, seeds):
    rows = []
    for seed in seeds:
        stage, X, y = simulation(pools, seed)
        for name, method in methods(y.max() + 1).items():
            rows.append((name, stage, adjusted_rand_score(y, method.fit_predict(plain(X)))))
    table = pd.DataFrame(rows, columns=["method", "stage", "index"])
    return table.pivot_table("index", "method", "stage", margins=True, sort=False)


def plain(X):
    return X.data_matrix[:, :, 0]


def tightness(pools):
    rows = {}
    for stage, k in product(("N3", "REM"), (3, 8)):
        X, sham = pools[stage], sham_curves(pools[stage], random_state=0)
        (ratio, slope), (sham_ratio, _) = (against_k_means(curves, k) for curves in (X, sham))
        rows[stage, k] = ratio, sham_ratio, slope
    return pd.DataFrame(rows, index=["L / L of k-means", "of sham curves", "1% of slopes under"]).T


def against_k_means(X, k):
    models = methods(k)
    ours, reference = models["two-step"].fit(X), models["k-means"].fit_predict(X)
    slopes = np.diff(plain(ours.warping_)) * (X.shape[1] - 1)
    return ours.inertia_ / l_criterion(X, reference), np.quantile(slopes, 0.01)


def tuning(pools, seeds, sigma):
    """Search the penalty on three warped templates, and compare with the best in the grid."""
    model, key = TwoStepDTWClustering(3, random_state=0), "registration__penalty"
    search = GridSearchCV(model, {key: PENALTIES}, cv=3, refit=False)
    losses, is_large = [], []
    for seed in seeds:
        options = {"kind": "known_warps", "n_copies": 15, "random_state": seed}
        _, shapes = draw(pools, seed, 3)
        X, y, truth = make_warped_curves(shapes, return_truth=True, **options)
        unwarped, _ = make_warped_curves(shapes, strength=0, **options)
        X, unwarped = (gaussian_filter1d(plain(z), sigma, mode="nearest") for z in (X, unwarped))
        found = [clone(model).set_params(**{key: p}).fit(X).warping_ for p in PENALTIES]
        removed = [
            np.mean([error_removed(warping[y == c], truth.warping[y == c]) for c in range(3)])
            for warping in found
        ]
        losses.append(max(removed) - removed[search.fit(X).best_index_])
        is_large.append(search.fit(unwarped).best_params_[key] >= 10)
    return summarise_tuning(losses, is_large)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that holds sleep_edfx")
    parser.add_argument("--sets", type=int, default=30, help="number of simulated data sets")
    arguments = parser.parse_args()
    pools, seeds = templates(arguments.data), range(FIRST_SEED, FIRST_SEED + arguments.sets)
    for simulation in (hard, heights):
        print(f"Adjusted Rand index: {simulation.__name__}")
        print(agreement(simulation, pools, seeds).round(2).to_string(), end="\n\n")
    print(tightness(pools).round(2).to_string(), end="\n\n")
    sigmas = {"raw": 1e-3, "smoothed": 2}
    searches = {name: tuning(pools, seeds[:20], sigma) for name, sigma in sigmas.items()}
    print(pd.DataFrame(searches).T.round(2).to_string())


if __name__ == "__main__":
    main()
