"""A month of Fitbit logs: whether they add up, and how many nights a person's profile takes.

python validation/wearable_nights.py DATA
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from skl_sleep import FPCASmoother, MultilevelFPCA, StageCurves
from skl_sleep.curves import night_table
from skl_sleep.io import read_long_table
from skl_sleep.markers import sleep_statistics
from skl_sleep.stats import curve_icc

HOURS = 6  # of each night, from the start of its log
RELIABLE = 0.8
N_DRAWS = 200


def read(folder):
    return read_long_table(
        folder / "minuteSleep_merged.csv.gz",
        subject="Id",
        night="logId",
        time="date",
        stage="value",
        coding={1: "SLEEP", 2: "W", 3: "W"},  # Fitbit does not count "restless" as sleep
    )


def compare_totals(nights, folder):
    days = [str(night.hypnogram.clock.plus(night.duration - 60))[:10] for night in nights]
    people = [night.subject for night in nights]
    ours = sleep_statistics(nights).groupby([people, days])[["TIB", "TST"]].sum()
    theirs = pd.read_csv(folder / "sleepDay_merged.csv", dtype={"Id": str}).drop_duplicates()
    days = pd.to_datetime(theirs["SleepDay"], format="%m/%d/%Y %I:%M:%S %p").astype(str)
    ours = ours.loc[list(zip(theirs["Id"], days, strict=True))].to_numpy()
    errors = ours - theirs[["TotalTimeInBed", "TotalMinutesAsleep"]].to_numpy()
    in_bed, asleep = (errors == 0).sum(axis=0)
    print(f"{len(nights)} logs of {len(set(people))} people, on {len(theirs)} days")
    print(f"Days with Fitbit's time in bed: {in_bed}, and with its time asleep: {asleep}")
    print(f"The other days differ by {errors[errors != 0].min():g} to {errors.max():g} minutes")


def repeatability(values, people, n_nights, rng):
    """Correlate two profiles of each person, which are means of `n_nights` different nights."""
    own = [values[people == person] for person in np.unique(people)]
    own = [rows for rows in own if len(rows) >= 20]  # the same people for each number of nights
    found = []
    for _ in range(N_DRAWS):
        drawn = np.array([rng.permutation(rows)[: 2 * n_nights] for rows in own])
        profiles = drawn.reshape(len(own), 2, n_nights, -1).mean(axis=2)
        profiles -= profiles.mean(axis=0)
        found.append(np.corrcoef(profiles[:, 0].ravel(), profiles[:, 1].ravel())[0, 1])
    return np.mean(found)


def describe(X, people, rng):
    """Measure how much of the smoothed curves belongs to the person."""
    test = curve_icc(X, subjects=people, describe=True, random_state=0).iloc[0]
    values = X.data_matrix[:, :, 0]
    levels = values.mean(axis=1, keepdims=True)

    def icc(rows):
        return (
            MultilevelFPCA(design="unordered")
            .fit(X.copy(data_matrix=rows), subjects=people)
            .icc_[0]
        )

    row = {"nights": len(X), "people": test["n"], "with 20": (np.bincount(people) >= 20).sum()}
    row |= {"MultilevelFPCA": icc(values), "curve_icc": test["effect"]}
    row |= {"low": test["effect_low"], "high": test["effect_high"], "p": test["p"]}
    row |= {"level alone": icc(levels + 0 * values), "shape alone": icc(values - levels)}
    odds = RELIABLE / (1 - RELIABLE)  # by Spearman and Brown's formula
    for name in "curve_icc", "level alone", "shape alone":
        row[f"nights for {name}"] = odds * (1 - row[name]) / row[name] if row[name] > 0 else np.inf
    return row | {f"r of {n} nights": repeatability(values, people, n, rng) for n in (1, 3, 7, 10)}


def profiles(nights):
    rng = np.random.default_rng(0)
    nights = [night for night in nights if night.duration >= 3600 * HOURS]
    X = StageCurves("W", origin="start", step=60).fit_transform(nights)
    X = FPCASmoother(duration=3600 * HOURS).fit_transform(X)
    people = pd.factorize(night_table(X)["subject"])[0]
    wake = pd.Series(X.data_matrix.mean(axis=(1, 2))).groupby(people).mean()
    print(f"\nNights per person: {np.sort(np.bincount(people))}")
    print(f"Each person's share of wake: {np.sort(wake).round(2)}")
    usual = np.flatnonzero(wake[people] < 0.2)
    results = {
        "all": describe(X, people, rng),
        "under 20% wake": describe(X[usual], people[usual], rng),
        "shuffled people": describe(X, rng.permutation(people), rng),
    }
    print(pd.DataFrame(results).round(4).to_string())


if __name__ == "__main__":
    folder = Path(sys.argv[1]) / "fitbit2016"
    nights = read(folder)
    compare_totals(nights, folder)
    profiles(nights)
