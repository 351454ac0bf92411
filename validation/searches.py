"""Measure what a grid search without an outcome chooses, parameter by parameter.

python validation/searches.py DATA [--sets 6]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from _powers import sleep_edf_powers
from _templates import cassette_curves, templates
from registration import FIRST_SEED, draw, recovered
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold

from skl_sleep import (
    FPCASmoother,
    PairwiseRegistration,
    ProbabilisticSleepModel,
    SMTWRegistration,
    TwoStepDTWClustering,
)
from skl_sleep.cluster import sham_curves
from skl_sleep.curves import night_table, select_states
from skl_sleep.datasets import make_warped_curves


def scores(model, name, values, X, cv, groups=None):
    search = GridSearchCV(model, {name: values}, cv=cv, refit=False).fit(X, groups=groups)
    return pd.Series(search.cv_results_["mean_test_score"], values)


def real_penalties(raw):
    """Score SMTW on smoothed nights, in folds by subject. The last penalty aligns nothing."""
    subjects, rows = night_table(raw)["subject"], {}
    for kind, curves in {"real": raw, "sham": sham_curves(raw, random_state=0)}.items():
        smooth = FPCASmoother().fit_transform(curves)
        for stage in smooth.coordinate_names:
            X, penalties = select_states(smooth, [stage]), [0.1, 1, 10, 1e6]
            rows[kind, stage] = scores(
                SMTWRegistration(), "penalty", penalties, X, GroupKFold(3), subjects
            )
    return pd.DataFrame(rows).T


def cluster_counts(pools, seeds):
    model, folds = TwoStepDTWClustering(random_state=0), KFold(2, shuffle=True, random_state=0)
    rows = []
    for seed in seeds:
        pool = list(pools.values())[seed % len(pools)]
        shapes = np.random.default_rng(seed).choice(pool, 3, replace=False)
        cases = {
            "one shape": shapes[:1],
            "two heights": shapes[0] * [[1], [0.5]],
            "three shapes": shapes,
        }
        sets = {
            case: make_warped_curves(own, n_copies=48 // len(own), random_state=seed)[0]
            for case, own in cases.items()
        }
        rows.append(
            {
                case: scores(model, "n_clusters", [1, 2, 3, 4], X, folds).idxmax()
                for case, X in sets.items()
            }
        )
    return pd.DataFrame(rows).T


def other_settings(pool, seeds):
    """Give the share of the error in known warps that the chosen value removes, and the best."""
    grids = [
        (SMTWRegistration(), "max_shift", [0.02, 0.05, 0.15, 0.3]),
        (SMTWRegistration(), "n_components", [1, 2, 4, 8]),
        (SMTWRegistration(), "n_splines", [2, 4, 8, 16]),
        (PairwiseRegistration(), "keep", [0.1, 0.5, 1]),
    ]
    rows = []
    for seed in seeds:
        X, true = draw(pool, seed)
        for model, name, values in grids:
            removed = {v: recovered(clone(model).set_params(**{name: v}), X, true) for v in values}
            chosen = scores(model, name, values, X, 2).idxmax()
            rows.append((name, removed[chosen], max(removed.values()), min(removed.values())))
    return pd.DataFrame(rows, columns=["name", "chosen", "best", "worst"]).groupby("name").mean()


def model_settings(X):
    """Score the sleep model on the band powers of people that it has not seen."""
    model, subjects = ProbabilisticSleepModel(10, random_state=0), night_table(X)["subject"]
    grids = {
        "n_microstates": [5, 10, 20, 40, 80],
        "temporal": [False, True],
        "reg_covar": [1e-6, 1e-2, 1],
    }
    return pd.concat(
        {
            name: scores(model, name, values, X, GroupKFold(2), subjects).rename(str)
            for name, values in grids.items()
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that holds sleep_edfx")
    parser.add_argument("--sets", type=int, default=6, help="number of simulated data sets")
    arguments = parser.parse_args()
    pools, seeds = templates(arguments.data), range(FIRST_SEED, FIRST_SEED + arguments.sets)
    for table in (
        real_penalties(cassette_curves(arguments.data)),
        cluster_counts(pools, seeds),
        other_settings(np.vstack(list(pools.values())), seeds),
        model_settings(sleep_edf_powers(arguments.data)[:20]),
    ):
        print(table.round(3).to_string(), end="\n\n")


if __name__ == "__main__":
    main()
