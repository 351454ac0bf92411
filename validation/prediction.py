"""Predict age and apnoea from curves, beside the usual features and beside a shuffled outcome.

Whatever is learned, the sleep model included, is learned inside five folds by subject.

    python validation/prediction.py DATA_FOLDER
"""

import argparse
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
from _cohorts import read_public
from _powers import cassette_ages, sleep_edf_powers
from _prediction import CLASSIC, make_ridge, split_people
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skl_sleep as sl
from skl_sleep.curves import describe_nights, drop_short_nights, night_table, select_states
from skl_sleep.io import read_cohort
from skl_sleep.markers import sleep_statistics

N_REPEATS = 5


def compare(make_tables, outcomes, subjects, baseline):
    """Print the held-out R² of ridge regression on each table that `make_tables` gives a fold."""
    rng, people = np.random.default_rng(0), pd.factorize(subjects)[0]
    first_nights = np.unique(people, return_index=True)[1]
    errors = defaultdict(lambda: np.empty((N_REPEATS, len(people))))
    for seed in range(N_REPEATS):
        shuffled = rng.permutation(first_nights)[people]
        targets = outcomes | {f"shuffled {name}": y[shuffled] for name, y in outcomes.items()}
        for train, test in split_people(people, seed):
            ridge = make_ridge(people[train])
            for features, table in make_tables(train, seed).items():
                scaling = make_pipeline(SimpleImputer(), StandardScaler()).fit(table[train])
                known, new = scaling.transform(table[train]), scaling.transform(table[test])
                for name, y in targets.items():
                    found = ridge.fit(known, y[train]).predict(new)
                    errors[name, features][seed, test] = (found - y[test]) ** 2 / y.var()
    # The interval of a gain resamples subjects, and takes the fitted models as given.
    counts = rng.multinomial(len(first_nights), [1 / len(first_nights)] * len(first_nights), 2000)
    weights = counts[:, people] / counts[:, people].sum(axis=1, keepdims=True)
    rows = {}
    for (name, features), error in errors.items():
        if name in outcomes:
            r2, gain = 1 - error.mean(axis=1), (errors[name, baseline] - error).mean(axis=0)
            rows[name, features] = [
                *(r2.mean(), r2.min(), r2.max(), 1 - errors[f"shuffled {name}", features].mean()),
                *(gain.mean(), *np.quantile(weights @ gain, [0.025, 0.975])),
            ]
    columns = ["R²", "least", "most", "shuffled", "gain", "from", "to"]
    table = pd.DataFrame(rows, columns).T.sort_index(level=0, sort_remaining=False)
    print(f"\nGains are over: {baseline}\n{table.round(3).to_string()}")


def warp_features(stages, train):
    """Average over four parts of the night how far each night's time is shifted by alignment."""
    steps = make_pipeline(
        sl.FPCASmoother(step=300), sl.SMTWRegistration(output="warps"), sl.CurveBins(4)
    )
    curves = select_states(stages, ["N3", "REM"])
    return steps.fit(curves[train]).transform(curves)


def patients(folder):
    """Hypnograms of a sleep laboratory's patients."""
    nights = drop_short_nights(read_cohort(folder / "challenge2018" / "hypnograms"))
    people = night_table(nights, folder / "challenge2018" / "participants.tsv")
    stages, classic = (
        sl.StageCurves().transform(nights),
        sl.SleepStatistics(CLASSIC).transform(nights),
    )
    dynamics = sl.SleepDynamics().fit_transform(stages)  # neither step learns anything

    def make_tables(train, seed):
        warps = warp_features(stages, train)
        return {
            "classic": classic,
            "classic, square roots": np.sqrt(classic),
            "dynamics": dynamics,
            "warps": warps,
            "dynamics and warps": np.c_[dynamics, warps],
        }

    outcomes = {"age": people["age"].to_numpy(), "apnoea": np.log1p(people["ahi"].to_numpy())}
    compare(make_tables, outcomes, people["subject"], "classic")


def cassette(folder):
    """Band powers of healthy people."""
    X = sleep_edf_powers(folder)
    described = describe_nights(X)
    codes = np.nan_to_num(X.data_matrix[:, :, -1], nan=-1).astype(int)
    nights, _ = read_public(folder / "sleep_edfx")
    classic = sleep_statistics(nights).loc[described.index, CLASSIC].to_numpy()

    def by_stage(grid):
        powers = np.ma.masked_invalid(grid.data_matrix[:, :, :-1])
        means = [
            np.ma.array(powers, mask=powers.mask | (codes != stage)[:, :, None]).mean(axis=1)
            for stage in range(5)
        ]
        return np.ma.hstack(means).filled(np.nan)

    usual = {
        "classic": classic,
        "classic and power by stage": np.c_[classic, by_stage(X)],
    }

    def make_tables(train, seed):
        scaled = sl.NightScaler().fit(X[train]).transform(X)
        unscored = select_states(scaled, range(scaled.dim_codomain - 1))
        model = sl.ProbabilisticSleepModel(output="microstates", origin="start")
        microstates = model.fit(scaled[train]).transform(unscored)
        level = sl.SleepDynamics(["level"]).fit_transform(microstates)
        stages = model.set_params(output="stages", origin="onset").transform(unscored)
        warps = warp_features(stages, train)
        return usual | {
            "classic and scaled power by stage": np.c_[classic, by_stage(scaled)],
            "level": level,
            "level and trend": sl.SleepDynamics(["level", "trend"]).fit_transform(microstates),
            "all dynamics": sl.SleepDynamics().fit_transform(microstates),
            "warps": warps,
            "level and warps": np.c_[level, warps],
        }

    ages = {"age": cassette_ages(folder, X)}
    compare(make_tables, ages, described["subject"], "classic and power by stage")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public sleep data")
    folder = parser.parse_args().data
    patients(folder)
    cassette(folder)
