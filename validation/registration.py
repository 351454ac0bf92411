"""Measure how well the registration methods recover known warps, and tune themselves.

Each set is 20 simulated copies of one real stage curve. The first table gives the share of the
error in the warps that is removed, beside scikit-fda's elastic registration. The second gives what
a grid search over the penalty, with no outcome, loses against the best penalty in its grid.

    python validation/registration.py DATA [--sets 20]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from _templates import templates
from scipy.ndimage import gaussian_filter1d
from skfda import FDataGrid
from skfda.preprocessing.registration import FisherRaoElasticRegistration
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from skl_sleep import MultilevelFPCA, TwoStepDTWClustering
from skl_sleep.datasets import make_warped_curves
from skl_sleep.model_selection import held_out_score
from skl_sleep.registration import ElasticRegistration, PairwiseRegistration, SMTWRegistration

TIME = np.linspace(0, 1, 201)
PENALTIES = [0.01, 0.1, 1, 10, 100, 1000]
FIRST_SEED = 1000  # lower seeds chose the defaults


def draw(pool, seed, *, strength=0.2, noise=0.1, smooth=False):
    template = np.random.default_rng(seed).choice(pool, 1)
    options = {"strength": strength, "noise": noise, "random_state": seed}
    X, _, truth = make_warped_curves(template, kind="known_warps", return_truth=True, **options)
    if smooth:
        X = FDataGrid(gaussian_filter1d(X.data_matrix, 2, axis=1, mode="nearest"), TIME)
    return X, truth.warping


def recovered(registration, X, true_warping):
    registration.fit_transform(X)
    return error_removed(registration.warping_, true_warping)


def error_removed(found_warping, true_warping):
    warps = (warping.data_matrix[:, :, 0] for warping in (found_warping, true_warping))
    found, true = (np.array([np.interp(TIME, h.mean(axis=0), row) for row in h]) for h in warps)
    return 1 - np.linalg.norm(found - true) / np.linalg.norm(true - TIME)


def recovery(pool, seeds):
    cases = {
        "no noise": {"noise": 0},
        "noise": {},
        "noise, smoothed": {"smooth": True},
        "noise, warps twice as strong": {"strength": 0.4},
    }
    methods = {
        "SMTW": SMTWRegistration(max_shift=0.3),
        "SMTW, default": SMTWRegistration(),
        "elastic": ElasticRegistration(max_shift=0.3),
        "scikit-fda": FisherRaoElasticRegistration(),
        "pairwise": PairwiseRegistration(max_shift=0.3),
    }
    rows = [
        {"case": case}
        | {name: recovered(m, *draw(pool, seed, **options)) for name, m in methods.items()}
        for case, options in cases.items()
        for seed in seeds
    ]
    return pd.DataFrame(rows).groupby("case", sort=False).agg(["median", "mean"])


def tuning(pool, seeds, method, smooth, later=()):
    """Search the penalty of a method, alone or in a pipeline with `later` steps."""
    steps = Pipeline([("aligning", method()), *later])
    grid = {"aligning__penalty": PENALTIES}
    search = GridSearchCV(steps, grid, scoring=held_out_score, cv=3, refit=False)
    losses, is_large = [], []
    for seed in seeds:
        X, true = draw(pool, seed, smooth=smooth)
        removed = [recovered(method(penalty=penalty), X, true) for penalty in PENALTIES]
        losses.append(max(removed) - removed[search.fit(named(X)).best_index_])
        unwarped, _ = draw(pool, seed, strength=0, smooth=smooth)
        is_large.append(PENALTIES[search.fit(named(unwarped)).best_index_] >= 10)
    return summarise_tuning(losses, is_large)


def named(X):
    """Make each two curves one person's nights, as MultilevelFPCA expects."""
    return X.copy(sample_names=[f"sub-{i // 2}_run-{i}" for i in range(len(X))])


def summarise_tuning(losses, is_large):
    return {
        "mean loss": np.mean(losses),
        "worst loss": np.max(losses),
        "share within 0.1": np.mean(np.less(losses, 0.1)),
        "share >= 10 without warps": np.mean(is_large),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that holds sleep_edfx")
    parser.add_argument("--sets", type=int, default=20, help="number of simulated data sets")
    arguments = parser.parse_args()
    pool = np.vstack(list(templates(arguments.data).values()))
    seeds = range(FIRST_SEED, FIRST_SEED + arguments.sets)
    print(recovery(pool, seeds).round(2).to_string(), end="\n\n")
    searches = {
        (method.__name__, "smoothed" if smooth else "raw"): tuning(pool, seeds, method, smooth)
        for method in (SMTWRegistration, ElasticRegistration, PairwiseRegistration)
        for smooth in (False, True)
    }
    later = [("clusters", TwoStepDTWClustering(2, random_state=0)), ("scores", MultilevelFPCA())]
    for kind, smooth in {"raw": False, "smoothed": True}.items():
        searches["SMTW in a pipeline", kind] = tuning(pool, seeds, SMTWRegistration, smooth, later)
    print(pd.DataFrame(searches).T.round(2).to_string())


if __name__ == "__main__":
    main()
