"""Measure what sleep cycles, and time counted in them, do on real nights.

    python validation/cycles.py DATA_FOLDER [--parts periods courses ...] [--studies 300]

``periods`` compares the periods with R's, and a program's with a person's. ``courses`` measures how
much of a night's course the mean curve explains. ``clusters`` asks whether a person's two nights
land in one cluster. ``power`` counts how often small samples show an effect of age, and ``null``
counts false findings. Most of it uses Sleep-EDF's cassette nights.
"""

import argparse
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from _cohorts import read_public
from _powers import STAGE_NAMES, cassette_ages, sleep_edf_powers
from sklearn.cluster import KMeans
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline

import skl_sleep as sl
from skl_sleep.curves import night_table, select_states
from skl_sleep.features import stack_nights
from skl_sleep.io import read_hypnogram
from skl_sleep.markers import sleep_cycles
from skl_sleep.metrics import cluster_repeatability
from skl_sleep.registration import apply_warping
from skl_sleep.stats import regress_curves

N_BINS, CLOCK = 40, 400 * 60.0
N_SPLITS, N_CLUSTERS = 10, 3
N_SAMPLES, N_PEOPLE = 100, 30
SLOWER = 1.25
BANDS = [0, 3]  # delta and sigma at Fpz-Cz


def rem_starts(nights):
    """Tabulate when each night's first four REM periods start, in minutes."""
    periods = sleep_cycles(nights).query("period == 'REM' and cycle <= 4")
    return periods.set_index(["night", "cycle"])["start"] / 60


def periods(folder):
    reference = pd.read_csv(folder / "sleep_cycles" / "challenge2018.csv")
    found = sleep_cycles(read_public(folder / "challenge2018")[0])
    found = dict(list(found.groupby(found["night"].str.partition("_")[0])))
    same = pd.DataFrame(
        {
            "REM starts": ours["start"][1::2].tolist() == theirs["start"][1::2].tolist(),
            "all starts": ours["start"].tolist() == theirs["start"].tolist(),
            "all starts and ends": ours["end"].tolist() == theirs["end"].tolist(),
        }
        for ours, theirs in (
            (found[name], own) for name, own in reference.groupby("participant_id")
        )
    )
    print(f"Nights that agree with R, of {len(same)}:", same.sum().to_dict())

    files = sorted((folder / "boas" / "hypnograms").glob("*psg_events.tsv"))
    boas = [
        [read_hypnogram(file, column=column, coding="boas") for file in files]
        for column in ("stage_hum", "stage_ai")
    ]
    X, by_model = models_hypnograms(sleep_edf_powers(folder))
    cassettes = [scorers_hypnograms(X), by_model]
    print("Share of the first four REM periods that start within 15 minutes of the scorer's:")
    for name, (scored, by_program) in {"boas": boas, "cassettes": cassettes}.items():
        truth = rem_starts([sl.Hypnogram(night.stages) for night in scored])
        for flag in (False, True):
            own = [sl.Hypnogram(night.stages, model_labelled=flag) for night in by_program]
            is_near = (rem_starts(own) - truth).abs() <= 15
            print(f"  {name}, model_labelled={flag}: {is_near.mean():.2f}")


def scorers_hypnograms(X):
    """Read the scoring out of the features."""
    lengths = [np.flatnonzero(~np.isnan(night[:, 0]))[-1] + 1 for night in X.data_matrix]
    codes = np.nan_to_num(X.data_matrix[:, :, -1], nan=-1).astype(int)
    return [sl.Hypnogram(STAGE_NAMES[own[:n]]) for own, n in zip(codes, lengths, strict=True)]


def halves(X, seed):
    """Yield a model of half of the people with the positions of the other half's nights, twice.

    A night that the model refuses to describe is left out.
    """
    people = pd.factorize(night_table(X)["subject"])[0]
    is_first = np.random.default_rng(seed).permutation(people.max() + 1)[people] % 2 == 0
    for judged in is_first, ~is_first:
        model = sl.ProbabilisticSleepModel(output="microstates", random_state=seed)
        steps = make_pipeline(sl.NightScaler(), model).fit(X[~judged])
        is_described = ~np.isnan(steps.transform(X[judged]).data_matrix).all(axis=(1, 2))
        yield steps, np.flatnonzero(judged)[is_described]


def models_hypnograms(X):
    """Score each night by a model of other people. Return those nights and their hypnograms."""
    found = {}
    for steps, judged in halves(X, 0):
        found |= zip(judged, steps[1].hypnograms(steps[0].transform(X[judged])), strict=True)
    return X[sorted(found)], [found[night] for night in sorted(found)]


def binned(X):
    """Average in bins over the whole grid, as (nights, states, bins)."""
    grid = X.grid_points[0]
    table = sl.CurveBins(N_BINS, duration=grid[-1] + grid[1]).fit_transform(X)
    return table.reshape(len(X), -1, N_BINS)


def correlation(first, second):
    both = ~np.isnan(first + second)
    return np.corrcoef(first[both], second[both])[0, 1]


def agreement(X):
    """Measure the courses of curves, which are their bins less each night's own mean.

    Returns the share of variance that the other people's mean course explains, and the mean
    correlation between a person's two nights, and between the nights of two strangers.
    """
    bins, people = binned(X), night_table(X)["subject"].to_numpy()
    courses = bins - np.nanmean(bins, axis=2, keepdims=True)
    means = np.array([np.nanmean(courses[people != person], axis=0) for person in people])
    explained = 1 - np.nansum((courses - means) ** 2) / np.nansum(courses**2)
    firsts = np.flatnonzero(people[:-1] == people[1:])
    pairs = np.array([[correlation(courses[i], courses[j + 1]) for j in firsts] for i in firsts])
    return explained, pairs.diagonal().mean(), pairs[~np.eye(len(firsts), dtype=bool)].mean()


def time_scales(hypnograms, names):
    """Find the warps of each kind of time from the stage curves, as lists to apply in turn."""
    stages = sl.StageCurves().transform(hypnograms)
    stages.sample_names = names
    smooth = sl.FPCASmoother(duration=CLOCK).fit_transform(stages)
    cycles = sl.CycleRegistration().fit(stages)
    smoother = sl.FPCASmoother(duration=cycles.boundaries_["end"].iloc[-1])
    in_cycles = smoother.fit_transform(cycles.transform(stages))
    # Each night gets the periods of another person's night, which should align nothing.
    strangers = cycles.warping_.copy(data_matrix=np.roll(cycles.warping_.data_matrix, 2, axis=0))
    return {
        "clock": [sl.SMTWRegistration(max_shift=0).fit(smooth).warping_],
        "SMTW": [sl.SMTWRegistration().fit(smooth).warping_],
        "elastic": [sl.ElasticRegistration().fit(smooth).warping_],
        "cycles": [cycles.warping_],
        "cycles, then SMTW": [cycles.warping_, sl.SMTWRegistration().fit(in_cycles).warping_],
        "a stranger's cycles": [strangers],
    }


def warped(X, chain):
    for warping in chain:
        X = apply_warping(X, warping)
    return X


def courses(folder):
    whole, rows = sleep_edf_powers(folder), {}
    sources = {"scorer": (whole, scorers_hypnograms(whole)), "model": models_hypnograms(whole)}
    microstates = [steps.transform(whole[judged]) for steps, judged in halves(whole, 0)]
    for source, (X, hypnograms) in sources.items():
        print(f"Nights with the {source}'s hypnogram: {len(X)}")
        delta, sigma = (select_states(X, band) for band in BANDS)
        curves = {"delta": [delta], "sigma": [sigma], "microstates": microstates}
        for time, chain in time_scales(hypnograms, X.sample_names).items():
            rows[source, time] = {
                (name, measure): value
                for name, parts in curves.items()
                for measure, value in zip(
                    ("explained", "own nights", "strangers"),
                    np.mean([agreement(warped(part, chain)) for part in parts], axis=0),
                    strict=True,
                )
            }
    print(pd.DataFrame(rows).T.round(3).to_string())


def clusterings(curves, seed):
    """Cluster the nights by all their microstates, in several ways."""
    k_means = KMeans(N_CLUSTERS, n_init=20, random_state=seed)
    two_step = sl.TwoStepDTWClustering(N_CLUSTERS, random_state=seed)
    cycles, smoother = sl.CycleRegistration(), sl.FPCASmoother(step=300)
    bins = sl.CurveBins(N_BINS), SimpleImputer(), k_means
    methods = {
        "two-step, by the clock": make_pipeline(smoother, two_step),
        "k-means on mean levels": make_pipeline(sl.CurveBins(1), k_means),
        "k-means on bins, by the clock": make_pipeline(*bins),
        "k-means on bins, in cycle time": make_pipeline(cycles, *bins),
        "two-step, in cycle time": make_pipeline(cycles, smoother, two_step),
    }
    labels = {name: method.fit_predict(curves) for name, method in methods.items()}
    shuffled = np.random.default_rng(seed).permutation(labels["k-means on mean levels"])
    return labels | {"shuffled labels": shuffled}


def clusters(folder):
    X, rows = sleep_edf_powers(folder), []
    ages = pd.Series(cassette_ages(folder, X))
    for seed in range(N_SPLITS):
        for steps, judged in halves(X, seed):
            curves, age = steps.transform(X[judged]), ages[judged]
            for name, labels in clusterings(curves, seed).items():
                of_age = age.groupby(labels).transform("mean").var() / age.var()
                rows.append((name, seed, cluster_repeatability(labels, curves), of_age))
    table = pd.DataFrame(rows, columns=["method", "split", "kappa", "share of age's variance"])
    table = table.groupby(["method", "split"], sort=False).mean()
    print(table.groupby("method", sort=False).agg(["mean", "std"]).round(2).to_string())


def power(folder):
    X, rng, found = sleep_edf_powers(folder), np.random.default_rng(0), {}
    table = night_table(X).assign(age=cassette_ages(folder, X))
    stages = sl.StageCurves().transform(scorers_hypnograms(X))
    stages.sample_names = X.sample_names
    from_onset = sl.SMTWRegistration(max_shift=0).fit(sl.FPCASmoother().fit_transform(stages))
    times = {"clock": from_onset.warping_, "cycles": sl.CycleRegistration().fit(stages).warping_}
    kinds = select_states(X, BANDS), stages
    curves = [(time, apply_warping(own, times[time])) for time in times for own in kinds]
    for sample in range(N_SAMPLES):
        people = rng.choice(table["subject"].unique(), N_PEOPLE, replace=False)
        drawn = table["subject"].isin(people).to_numpy()
        for position, (time, own) in enumerate(curves):
            tests = regress_curves(own[drawn], "age", table[drawn], n_resamples=999)
            found[time, sample, position] = tests.set_index("state")[["p", "p_timing"]] <= 0.05
    print(f"Share of samples of {N_PEOPLE} people in which the effect of age has p <= 0.05:")
    print(pd.concat(found).groupby(level=[3, 0], sort=False).mean().unstack().to_string())


def slowed(X, factor, *, same_length):
    """Play the nights' delta and sigma power and their stages more slowly."""
    tables, stages = [], []
    for night, hypnogram in zip(X.data_matrix, scorers_hypnograms(X), strict=True):
        n_epochs = len(hypnogram) if same_length else int(factor * len(hypnogram))
        epochs = (np.arange(n_epochs) / factor).astype(int)
        tables.append(night[epochs][:, BANDS])
        stages.append([hypnogram.stages[epoch] for epoch in epochs])
    return list(zip(tables, stages, strict=True))


def false_findings(X, is_changed, seed):
    """Tell which of each state's three tests find a difference between the groups."""
    groups = night_table(X).assign(group=is_changed)
    tests = regress_curves(X, "group", groups, n_resamples=999, random_state=seed)
    return tests.loc[tests["state"] != "night length", ["p", "p_amount", "p_timing"]] <= 0.05


def null(folder, n_studies):
    X, rng, found = sleep_edf_powers(folder), np.random.default_rng(0), {}
    people, usual = pd.factorize(night_table(X)["subject"])[0], slowed(X, 1, same_length=True)
    designs = {
        "no difference": usual,
        "longer cycles, longer night": slowed(X, SLOWER, same_length=False),
        "longer cycles, same night": slowed(X, SLOWER, same_length=True),
    }
    for (design, changed), study in product(designs.items(), range(n_studies)):
        is_changed = rng.permutation(people.max() + 1)[people] % 2 == 0
        nights = [(changed if own else usual)[i] for i, own in enumerate(is_changed)]
        tables, stages = zip(*nights, strict=True)
        powers = stack_nights(tables, 30, stages, X.sample_names, ["delta", "sigma"])
        in_cycles = sl.CycleRegistration().fit_transform(powers)
        found[design, "cycles", study] = false_findings(in_cycles, is_changed, study)
        by_clock = select_states(powers, ["delta", "sigma"])
        found[design, "clock", study] = false_findings(by_clock, is_changed, study)
    patients = sl.StageCurves().transform(read_public(folder / "challenge2018")[0])
    for study in range(n_studies):
        drawn = sl.CycleRegistration().fit_transform(patients[rng.choice(len(patients), 40, False)])
        found["patients' stages", "cycles", study] = false_findings(
            drawn, np.arange(40) < 16, study
        )
    print("Share of tests with p <= 0.05:")
    print(pd.concat(found).groupby(level=[0, 1], sort=False).mean().round(3).to_string())


if __name__ == "__main__":
    parts = {"periods": periods, "courses": courses, "clusters": clusters, "power": power}
    parts["null"] = lambda folder: null(folder, arguments.studies)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--studies", type=int, default=300)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "Mean of empty slice|A night of over 12 h")
    for part in arguments.parts:
        parts[part](arguments.folder)
