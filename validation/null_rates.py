"""Measure how often each test rejects at 5%, with no effect and with a planted one.

Every subject gives two nights that are correlated, except where a design says otherwise. The
published procedures are measured beside ours. All data are simulated; real_null_rates.py uses
real nights.

    python validation/null_rates.py [--studies 200]
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from scipy.ndimage import gaussian_filter1d
from skfda import FDataGrid
from sklearn.preprocessing import StandardScaler

from skl_sleep.stats import (
    compare_clusters,
    compare_curves,
    correlate_changes,
    curve_icc,
    subset_anova,
    subset_bootstrap,
)

N_TESTS = 25  # independent measures or states in each study
N_PERMUTATIONS = 199


class Study:
    """Nights of subjects, and random values that a subject's nights share in part."""

    def __init__(self, seed, n_nights):
        self.rng = np.random.default_rng(seed)
        self.subject = np.repeat(np.arange(len(n_nights)), n_nights)
        self.visit = np.concatenate([np.arange(n) for n in n_nights])
        self.names = [f"sub-{s}_ses-{v}" for s, v in zip(self.subject, self.visit, strict=True)]

    def values(self, *shape, correlation=0.7):
        """Draw standard normal values, a row per night."""
        own, nightly = self.rng.normal(size=(2, len(self.subject), *shape))
        return correlation**0.5 * own[self.subject] + (1 - correlation) ** 0.5 * nightly

    def measures(self, shift, correlation=0.7):
        """Draw a table of measures, and add `shift` to each night's."""
        values = self.values(N_TESTS, correlation=correlation) + shift[:, None]
        return pd.DataFrame(values, self.names).add_prefix("m")

    def curves(self, shift, *, n_states=N_TESTS, correlation=0.7, n_points=30):
        """Draw smooth curves of unit variance, and add `shift` to the first third of each night."""
        noise = self.values(n_points, n_states, correlation=correlation)
        values = gaussian_filter1d(noise, 1.5, axis=1, mode="wrap") * 2.3
        values[:, : n_points // 3] += shift[:, None, None]
        return FDataGrid(values, np.arange(n_points), sample_names=self.names)


def clusters(seed, effect, n_nights):
    study = Study(seed, n_nights)
    labels = np.digitize(study.values(correlation=0.9), [-0.5, 0.5])
    measures = study.measures(effect * (labels == 0), correlation=0.9)
    table = compare_clusters(pd.Series(labels, study.names), measures, pairwise=True)
    overall = table["comparison"] == "all"
    return {
        "compare_clusters": table["p"][overall],
        "its first pair": table["p"][table["comparison"] == "0 - 1"],
        "published: nights as people": stats.kruskal(
            *(measures[labels == label] for label in range(3))
        ).pvalue,
    }


def curves(seed, effect, n_nights, paired):
    study = Study(seed, n_nights)
    groups = study.visit == 0 if paired else study.subject < len(n_nights) // 3
    X = study.curves(effect * groups * (0.5 if paired else 1))
    table, bands = compare_curves(
        X, groups, return_bands=True, n_permutations=N_PERMUTATIONS, random_state=seed
    )
    truth = -effect * (0.5 if paired else 1) * (bands["time"] < 10)
    misses = ~truth.between(bands["low"], bands["high"])
    # A band that misses the true difference anywhere counts as a rejection.
    return {"compare_curves": table["p"], "its band": 1 - misses.groupby(bands["measure"]).max()}


def icc(seed, effect, n_nights):
    study = Study(seed, n_nights)
    X = study.curves(1.0 * study.visit, correlation=0.25 * effect)
    return {"curve_icc": curve_icc(X, n_permutations=N_PERMUTATIONS, random_state=seed)["p"]}


def changes(seed, effect, n_nights):
    study = Study(seed, n_nights)
    X = study.curves(np.zeros(len(study.names)), n_states=1, n_points=130)
    measures = study.measures(effect * X.data_matrix[:, 40:45, 0].mean(axis=1))
    options = {"n_permutations": N_PERMUTATIONS, "random_state": seed}
    table = correlate_changes(X, measures, **options)
    n, used = table["n"], table["n_components"]
    return {
        "correlate_changes": table["p"],
        "with select=False": correlate_changes(X, measures, select=False, **options)["p"],
        "published: F after selection": stats.f.sf(table["statistic"], used, n - used - 1),
    }


def subsets(seed, effect, sizes, n_train):
    """Take a scaler for the model, so that each refit shifts and stretches the markers."""
    study = Study(seed, [2] * sum(sizes))
    groups = np.repeat(np.arange(len(sizes)), sizes)[study.subject]
    arguments = (StandardScaler(), study.measures(effect * (groups == 1)), groups)
    options = {"control": 0, "n_train": n_train, "n_refits": 10, "random_state": seed}
    if len(sizes) == 2:
        table = subset_bootstrap(*arguments, n_permutations=N_PERMUTATIONS, **options)
        return {"subset_bootstrap": table["p"], "published: pooled draws": table["pooled_p"]}
    table = subset_anova(*arguments, **options)
    overall, pairs = (table[(table["comparison"] == "all") == side] for side in (True, False))
    return {
        "subset_anova": overall["p"],
        "any of its pairs": pairs.groupby("measure")["p"].min(),
        "published: mean p": overall["mean_p"],
    }


DESIGNS = {
    "3 clusters, 60 subjects": partial(clusters, n_nights=[2] * 60),
    "3 clusters, 60 subjects, 1 to 4 nights": partial(clusters, n_nights=[1, 1, 2, 4] * 15),
    "13 against 27 subjects": partial(curves, n_nights=[2] * 40, paired=False),
    "13 with one night against 27": partial(curves, n_nights=[1] * 13 + [2] * 27, paired=False),
    "30 subjects, paired": partial(curves, n_nights=[2] * 30, paired=True),
    "40 subjects, 1 to 3 nights": partial(icc, n_nights=[1, 2, 2, 3] * 10),
    "146 subjects": partial(changes, n_nights=[2] * 146),
    "65 controls (36 train) and 29": partial(subsets, sizes=[65, 29], n_train=36),
    "65 controls (45 train), 14 and 20": partial(subsets, sizes=[65, 14, 20], n_train=45),
}


def rejection_rates(design, effect, n_studies):
    """Give the share of p-values of at most 0.05, for each test of a design."""
    results = pd.concat(
        pd.DataFrame({name: np.asarray(p) for name, p in DESIGNS[design](seed, effect).items()})
        for seed in range(n_studies)
    )
    return (results <= 0.05).mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--studies", type=int, default=10, help="simulated studies per design")
    n = parser.parse_args().studies
    rates = {
        design: pd.DataFrame(
            {
                "no effect": rejection_rates(design, 0.0, n),
                "planted": rejection_rates(design, 1.0, max(1, n // 5)),
            }
        )
        for design in DESIGNS
    }
    print((100 * pd.concat(rates)).round(1).to_string())
    error = 100 * (0.05 * 0.95 / (n * N_TESTS)) ** 0.5
    print(f"In percent, of {n * N_TESTS} tests with no effect; standard error {error:.2f}.")


if __name__ == "__main__":
    main()
