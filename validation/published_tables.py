"""Reproduce tables C.3 and C.4 of Rošťáková and Rosipal (2019), and 6.1 of Rošťáková (2018).

The papers' curves are not public. The simulation takes its templates from the Sleep-EDF stage
curves, and each microstate of table 6.1 is replaced by the stage that it is most like. ``L``
depends on the curves' height, so compare it as a share of k-means'.

    python validation/published_tables.py DATA [--sets 100] [--jobs 2]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from _templates import stage_curves, templates
from joblib import Parallel, delayed
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score, rand_score

from skl_sleep.cluster import TwoStepDTWClustering
from skl_sleep.datasets import make_warped_curves
from skl_sleep.metrics import l_criterion, silhouette_score, warp_distortion
from skl_sleep.registration import ElasticRegistration, PairwiseRegistration, SMTWRegistration

# Each method is a registration, and whether it runs inside the two-step clusterer.
METHODS = {
    "k-means": (SMTWRegistration(max_shift=0), False),
    "free elastic, k-means": (ElasticRegistration(penalty=0, max_shift=1), False),
    "elastic, k-means": (ElasticRegistration(), False),
    "pairwise, k-means": (PairwiseRegistration(), False),
    "free SMTW, k-means": (SMTWRegistration(penalty=0, max_shift=1), False),
    "SMTW, k-means": (SMTWRegistration(), False),
    "truncated pairwise, k-means": (PairwiseRegistration(keep=0.1), False),
    "two-step, elastic": (ElasticRegistration(), True),
    "two-step, pairwise": (PairwiseRegistration(), True),
    "two-step, SMTW": (SMTWRegistration(), True),
}

# Rošťáková and Rosipal (2019), tables C.3 and C.4. Two values of L are left out: our copy has them
# as 14.3 and 0.119, above k-means', where the text calls them the lowest.
PAPER = pd.DataFrame(
    [
        [0.70, 0.71, 34, 0.525, 0.098],
        [0.999, 1.00, 100, 0.996, np.nan],
        [0.83, 0.83, 88, 0.752, 0.022],
        [0.70, 0.72, 32, 0.556, 0.089],
        [0.84, 0.85, 84, 0.653, 0.035],
        [0.78, 0.79, 70, 0.590, 0.052],
        [0.73, 0.74, 47, 0.566, 0.082],
        [0.997, 1.00, 100, 0.999, np.nan],
        [0.71, 0.72, 37, 0.581, 0.079],
        [0.80, 0.81, 85, 0.805, 0.022],
    ],
    index=list(METHODS),
    columns=["mean Rand", "median Rand", "% over 0.75", "silhouette", "L"],
)

# Rošťáková (2018), table 6.1. For each microstate: our stand-in, clusters, silhouettes and L.
THESIS_METHODS = [
    "k-means",
    "truncated pairwise, k-means",
    "two-step, SMTW",
    "two-step, pairwise",
    "two-step, elastic",
]
THESIS = {
    16: ("N3", 8, [0.56, 0.57, 0.64, 0.61, 0.47], [0.40, 0.39, 0.26, 0.33, 0.19]),
    8: ("REM", 9, [0.33, 0.34, 0.48, 0.44, 0.46], [0.79, 0.77, 0.54, 0.59, 0.34]),
    14: ("REM", 3, [0.53, 0.54, 0.60, 0.10, 0.60], [4.55, 4.51, 2.71, 5.01, 1.77]),
    1: ("N2", 2, [0.77, 0.79, 0.79, 0.64, 0.80], [4.07, 4.05, 3.37, 4.34, 2.84]),
    6: ("W", 3, [0.62, 0.63, 0.73, 0.71, 0.53], [1.02, 1.01, 0.78, 0.85, 0.73]),
}


def cluster(method, X, n_clusters, seed):
    """Return the labels that a method finds, and its measures of the aligned curves."""
    registration, is_two_step = METHODS[method]
    if is_two_step:
        model = TwoStepDTWClustering(n_clusters, registration=registration, random_state=seed)
        aligned, labels = model.fit_transform(X), model.labels_
    else:
        model, aligned = registration, registration.fit_transform(X)
        labels = KMeans(n_clusters, n_init=10, random_state=seed).fit_predict(aligned)
    return labels, {
        "method": method,
        "silhouette": silhouette_score(aligned, labels),
        "L": l_criterion(aligned, labels),
        "rms shift": warp_distortion(model.warping_)["rms_shift"].mean(),
    }


def simulate(pool, seed):
    chosen = np.random.default_rng(seed).choice(pool, 5, replace=False)
    X, truth = make_warped_curves(chosen, kind="published", random_state=seed)
    rows = []
    for method in METHODS:
        labels, measures = cluster(method, X.data_matrix[:, :, 0], 5, seed)
        indices = {"Rand": rand_score(truth, labels), "ARI": adjusted_rand_score(truth, labels)}
        rows.append(measures | indices)
    return pd.DataFrame(rows)


def side_by_side(ours, theirs):
    """Join two tables column by column, with L as a share of the first row's."""
    tables = {"ours": ours, "theirs": theirs}
    joined = pd.concat({k: t.assign(L=t["L"] / t["L"].iloc[0]) for k, t in tables.items()}, axis=1)
    return joined.swaplevel(axis=1)[list(ours)].rename(columns={"L": "L / k-means'"}).round(3)


def simulation_tables(data, n_sets, n_jobs):
    pool = np.vstack(list(templates(data).values()))
    runs = Parallel(n_jobs)(delayed(simulate)(pool, seed) for seed in range(n_sets))
    by_method = pd.concat(runs).groupby("method", sort=False)
    ours = by_method.mean().rename(columns={"Rand": "mean Rand", "ARI": "mean adjusted Rand"})
    ours["median Rand"] = by_method["Rand"].median()
    ours["% over 0.75"] = by_method["Rand"].agg(lambda rand: 100 * (rand > 0.75).mean())
    table = side_by_side(ours, PAPER)
    print(f"Table C.3, on {n_sets} simulated sets")
    print(table[["mean Rand", "median Rand", "% over 0.75", "mean adjusted Rand"]].to_string())
    print("\nTable C.4")
    print(table[["silhouette", "L / k-means'", "rms shift"]].to_string(na_rep="-"))


def thesis_table(data):
    for microstate, (stage, n_clusters, silhouettes, errors) in THESIS.items():
        X = stage_curves(data, stage)
        ours = pd.DataFrame(cluster(method, X, n_clusters, 0)[1] for method in THESIS_METHODS)
        theirs = pd.DataFrame({"silhouette": silhouettes, "L": errors}, index=THESIS_METHODS)
        print(
            f"\nTable 6.1, {n_clusters} clusters: {len(X)} real {stage} curves beside their "
            f"microstate {microstate}"
        )
        print(side_by_side(ours.set_index("method"), theirs).to_string())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that holds sleep_edfx")
    parser.add_argument("--sets", type=int, default=100, help="number of simulated data sets")
    parser.add_argument("--jobs", type=int, default=1, help="number of processes")
    arguments = parser.parse_args()
    simulation_tables(arguments.data, arguments.sets, arguments.jobs)
    thesis_table(arguments.data)


if __name__ == "__main__":
    main()
