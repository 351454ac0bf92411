"""Measure how often small studies find the effect of age on W, N1 and N3, and say when it is.

Each study draws 60 patients of challenge2018. The baseline is the test of version 0.2, which sums
squares over bins of 5 minutes. Ages are also shuffled, which leaves nothing to find.

    python validation/findings.py DATA_FOLDER [--studies 200]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from _cohorts import read_public
from statsmodels.stats.multitest import multipletests

from skl_sleep import StageCurves
from skl_sleep.curves import CurveBins, night_table
from skl_sleep.stats import regress_curves

N_PEOPLE, N_RESAMPLES, STATES = 60, 1999, ["W", "N1", "N3"]


def summed_squares(binned, age, rng):
    """Give each state's p-value for `binned`, of shape (nights, states, bins), by sign flips."""
    observed = ~np.isnan(binned)
    is_used = observed[:, 0].sum(axis=0) >= len(binned) / 2
    binned, observed = binned[:, :, is_used], observed[:, :, is_used]
    ages = np.where(observed, age[:, None, None], np.nan)
    ages, values = (np.nan_to_num(x - np.nanmean(x, axis=0)) for x in (ages, binned))
    scores = ages / np.linalg.norm(ages, axis=0) * values
    signs = rng.choice([-1, 1], (N_RESAMPLES, len(age)))
    flipped = np.tensordot(signs, scores / np.sqrt(1 - 1 / observed.sum(axis=0)), axes=1)
    exceeds = np.sum(flipped**2, axis=2) >= np.sum(scores.sum(axis=0) ** 2, axis=1)
    return (1 + exceeds.sum(axis=0)) / (1 + N_RESAMPLES)


def study(curves, binned, table, seed, shuffle):
    rng = np.random.default_rng(seed)
    drawn = rng.choice(len(table), N_PEOPLE, replace=False)
    age = table["age"].to_numpy(float)[drawn]
    age = rng.permutation(age) if shuffle else age
    data = pd.DataFrame({"age": age}, table.index[drawn])
    tests = regress_curves(curves[drawn], "age", data, n_resamples=N_RESAMPLES, random_state=seed)
    tests = tests[: curves.dim_codomain].assign(old=summed_squares(binned[drawn], age, rng))
    tests["old_corrected"] = multipletests(tests["old"], method="holm")[1]
    return tests.query("state in @STATES")


def summarise(tests):
    found = tests.filter(regex="^(p|old)") <= 0.05
    named = tests["stretches"].map(bool)
    excludes_zero = (tests["low"] > 0) | (tests["high"] < 0)
    return found.mean().to_dict() | {
        "corrected findings that name a stretch": named[found["p_corrected"]].mean(),
        "p_amount agrees with the interval": np.mean(found["p_amount"] == excludes_zero),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder of public data")
    parser.add_argument("--studies", type=int, default=200)
    arguments = parser.parse_args()
    nights, people = read_public(arguments.data / "challenge2018")
    curves = StageCurves().fit_transform(nights)
    table = night_table(curves, people)
    bins = CurveBins(108, duration=9 * 3600).fit_transform(curves)
    binned = bins.reshape(len(table), curves.dim_codomain, -1)
    results = {
        name: summarise(
            pd.concat(study(curves, binned, table, s, shuffle) for s in range(arguments.studies))
        )
        for name, shuffle in {"age": False, "shuffled age": True}.items()
    }
    print("Percentages of the tests. Those of version 0.2 are called old.")
    print((100 * pd.DataFrame(results)).round(1).to_string())


if __name__ == "__main__":
    main()
