"""Measure how often the tests reject at 5% on real nights, in groups that are drawn at random.

Each study draws 80 people with replacement from one public cohort, with all their nights, so the
truth is known: no effect, unless one is planted. Curves are the five stages; measures are the
classic statistics. A spread is doubled or halved about the cohort's mean. In one design a group's
recordings stop early, and in another the people who were awake most miss their second night.

    python validation/real_null_rates.py FOLDER [--studies 100] [--only regressions]
"""

import argparse
import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from _cohorts import read_public
from scipy.special import expit
from skfda import FDataGrid
from sklearn.preprocessing import FunctionTransformer

from skl_sleep import FPCASmoother, StageCurves, stats
from skl_sleep.curves import drop_short_nights, night_table
from skl_sleep.markers import sleep_statistics

N_SUBJECTS, N_RESAMPLES = 80, 399
PLANTED = (2 * 3600, 3 * 3600, 0.2)  # from, to, and the probability that is added


class Cohort(NamedTuple):
    """A cohort's unsmoothed and smoothed curves and its measures, less their means."""

    stages: FDataGrid
    smooth: FDataGrid
    measures: pd.DataFrame
    table: pd.DataFrame


def read(folder):
    nights, people = read_public(folder)
    stages = drop_short_nights(StageCurves().transform(nights))
    smooth = FPCASmoother(step=300).fit_transform(stages)
    stages, smooth = (
        X.copy(data_matrix=X.data_matrix - np.nanmean(X.data_matrix, axis=0))
        for X in (stages, smooth)
    )
    table = night_table(stages, people)
    measures = sleep_statistics(nights).loc[table.index]
    table["age"] = table["age"].fillna(table["age"].median())
    return Cohort(stages, smooth, measures - measures.mean(), table)


def draw(cohort, rng, *, least_nights=1):
    """Draw people, and return a table of their nights under new names."""
    nights = cohort.table.groupby("subject").indices.values()
    nights = [own for own in nights if len(own) >= least_nights]
    drawn = [nights[i] for i in rng.integers(len(nights), size=N_SUBJECTS)]
    rows = [(s, v, night) for s, own in enumerate(drawn) for v, night in enumerate(own)]
    table = pd.DataFrame(rows, columns=["subject", "visit", "row"])
    table.index = [f"sub-{s}_ses-{v}" for s, v, _ in rows]
    return table.assign(age=cohort.table["age"].to_numpy()[table["row"]], spread=1.0)


def curves_of(X, table, shift=0.0):
    """Take the table's nights under its names, keeping the record of their observed time."""
    X = X[table["row"].to_numpy()]
    X = X.copy(data_matrix=X.data_matrix * table["spread"].to_numpy()[:, None, None] + shift)
    X.sample_names = tuple(table.index)
    return X


def measures_of(cohort, table):
    return cohort.measures.iloc[table["row"]].set_axis(table.index).mul(table["spread"], axis=0)


def by_size(cohort, rng, sizes, spreads):
    table = draw(cohort, rng)
    group = np.digitize(table["subject"], np.cumsum(sizes))
    return table.assign(group=group, spread=np.array(spreads)[group]), "C(group)"


def by_age(cohort, rng):
    table = draw(cohort, rng)
    chance = expit(1.5 * (table["age"] - table["age"].mean()) / table["age"].std())
    group = rng.random(N_SUBJECTS)[table["subject"]] < chance
    return table.assign(group=group.astype(int)), "C(group) + age"


def crossover(cohort, rng):
    table = draw(cohort, rng, least_nights=2).query("visit < 2")
    drug_first = rng.random(N_SUBJECTS) < 0.7
    group = drug_first[table["subject"]] == (table["visit"] == 0)
    return table.assign(group=group.astype(int)), "C(group) + C(visit)"


def dropout(cohort, rng):
    """Put two nights in random order, and drop the second more often after a wakeful first."""
    table = draw(cohort, rng, least_nights=2).query("visit < 2")
    is_second = (rng.random(N_SUBJECTS) < 0.5)[table["subject"]] == (table["visit"] == 0)
    wake = np.nanmean(cohort.stages.data_matrix[table["row"][~is_second], :, 0], axis=1)
    stays = rng.random(N_SUBJECTS) > pd.Series(wake).rank(pct=True).to_numpy() ** 2
    table = table.assign(group=is_second.astype(int))
    return table[~is_second | stays[table["subject"]]], "C(group)"


DESIGNS = {
    "40 and 40": partial(by_size, sizes=[40, 40], spreads=[1, 1]),
    "by age, adjusted": by_age,
    "60 and 20, spreads 1 and 2": partial(by_size, sizes=[60, 20], spreads=[1, 2]),
    "60 and 20, spreads 1 and 0.5": partial(by_size, sizes=[60, 20], spreads=[1, 0.5]),
    "50, 15 and 15, spreads 1, 2 and 1": partial(by_size, sizes=[50, 15, 15], spreads=[1, 2, 1]),
    "crossover": crossover,
    "dropout": dropout,
}


def rejected(tests, column="p"):
    return (tests[column].dropna() <= 0.05).mean()


def regressions(cohort, table, formula, seed, *, planted=None):
    """Run the regressions and the rank tests. `planted` is the position of a state that differs.

    The bands and the tests of the many measures take most of the time, so only every fourth study
    has them.
    """
    times, treated = cohort.stages.grid_points[0], (table["group"] == 1).to_numpy()
    states = np.array(cohort.stages.coordinate_names)
    state, is_full = None if planted is None else states[planted], seed % 4 == 0

    def truth(times, states):
        return PLANTED[2] * ((times >= PLANTED[0]) & (times < PLANTED[1]) & (states == state))

    X = curves_of(cohort.stages, table, treated[:, None, None] * truth(times[:, None], states))
    found = stats.regress_curves(
        X, formula, table, n_resamples=N_RESAMPLES, return_bands=is_full, random_state=seed
    )
    tests = (found[0] if is_full else found).query("term == 'C(group)' and state in @states")
    are_true = [
        row.state == state and start < PLANTED[1] and stop > PLANTED[0] and direction == "higher"
        for row in tests.itertuples()
        for start, stop, direction in row.stretches
    ]
    tests = tests if state is None else tests.query("state == @state")
    results = {name: rejected(tests, name) for name in ("p", "p_amount", "p_timing")}
    results["a false stretch in any state"] = not all(are_true)
    if state is not None:
        results["the planted stretch is named"] = any(are_true)
    if not is_full:
        return results

    bands = found[1].query("term == 'C(group)'")
    true = truth(bands["time"], bands["state"])
    missed = (bands["low"] > true) | (bands["high"] < true)
    results["bands miss"] = missed.groupby(bands["state"]).any().mean()
    shift = np.outer(treated, 0.8 * cohort.measures.std()) * (state is not None)
    measures = measures_of(cohort, table) + shift
    rows = stats.regress_measures(measures, formula, table)
    results["regress_measures"] = rejected(rows.query("term == 'C(group)'"))
    if formula == "C(group)" and table.groupby("subject")["group"].nunique().max() == 1:
        for method in ("welch", "kruskal"):
            ranks = stats.compare_clusters(table["group"], measures, method=method)
            results[f"compare_clusters, {method}"] = rejected(ranks)
    return results


def early_risers(cohort, rng, seed):
    """End the nights of 40 people two hours early, and see whether a corrected test rejects."""
    table, formula = by_size(cohort, rng, [40, 40], [1, 1])
    X = curves_of(cohort.stages, table)
    for night in np.flatnonzero(table["group"]):
        end = np.flatnonzero(~np.isnan(X.data_matrix[night, :, 0]))[-1]
        X.data_matrix[night, X.grid_points[0] > X.grid_points[0][end] - 7200] = np.nan
    tests = stats.regress_curves(X, formula, table, n_resamples=N_RESAMPLES, random_state=seed)
    return {"any p_corrected": tests["p_corrected"].min() <= 0.05}


def three_groups(cohort, table, seed):
    measures, groups = measures_of(cohort, table), table["group"]
    anova = stats.subset_anova(
        FunctionTransformer(), measures, groups, control=0, n_train=1, n_refits=2, random_state=seed
    )
    is_overall = anova["comparison"] == "all"
    tests, bands = stats.compare_curves(
        curves_of(cohort.smooth, table),
        groups,
        n_permutations=N_RESAMPLES,
        return_bands=True,
        random_state=seed,
    )
    missed = (bands["low"] > 0) | (bands["high"] < 0)
    return {
        "subset_anova": rejected(anova[is_overall]),
        "any of its pairs": rejected(anova[~is_overall].groupby("measure")[["p"]].min()),
        "compare_curves": rejected(tests),
        "compare_curves notes the spreads": tests["note"].str.contains("spreads").mean(),
        "compare_curves' bands miss": missed.groupby(bands["measure"]).any().mean(),
    }


def early_stops(cohort, rng, seed):
    """Compare 60 with 20 people, with equal lengths or with one group stopped after 5 to 6 h."""
    table, _ = by_size(cohort, rng, [60, 20], [1, 1])
    times = cohort.stages.grid_points[0]
    late = times >= 3600 * rng.uniform(5, 6, (len(table), 1))
    for design, stopped in {
        "60 and 20": -1,
        "the 60 stop early": 0,
        "the 20 stop early": 1,
    }.items():
        hidden = late & (table[["group"]].to_numpy() == stopped)
        X = curves_of(cohort.stages, table, np.where(hidden, np.nan, 0)[:, :, None])
        tests, bands = stats.compare_curves(
            X, table["group"], n_permutations=N_RESAMPLES, return_bands=True, random_state=seed
        )
        missed = ((bands["low"] > 0) | (bands["high"] < 0)).groupby(bands["measure"]).any()
        yield (
            design,
            {"compare_curves": rejected(tests), "compare_curves' bands miss": missed.mean()},
        )


def strangers(cohort, rng, seed):
    """Make subjects of 1 to 3 strangers' nights, and triple the spread of a quarter of them."""
    rows = [(s, v) for s in range(N_SUBJECTS) for v in range(1 + s % 3)]
    table = pd.DataFrame(
        {
            "row": rng.integers(len(cohort.table), size=len(rows)),
            "spread": [3.0 if s % 4 == 0 else 1.0 for s, _ in rows],
        },
        [f"sub-{s}_ses-{v}" for s, v in rows],
    )
    design = ("ordered", "unordered")[seed % 2]
    X = curves_of(cohort.smooth, table)
    tests = stats.curve_icc(X, design=design, n_permutations=N_RESAMPLES, random_state=seed)
    return {"curve_icc": rejected(tests)}


def swapped_nights(cohort, n_studies):
    """Swap each subject's two values of WASO by a coin."""
    table = cohort.table.reset_index(drop=True).groupby("subject").head(2)
    rows = np.array([own.index for _, own in table.groupby("subject") if len(own) == 2])
    waso = cohort.measures["WASO"].to_numpy()[rows][:, :, None]
    heads = np.random.default_rng(0).random((len(rows), 1, n_studies)) < 0.5
    swapped, X = np.where(heads, waso, waso[:, ::-1]), cohort.smooth[rows.ravel()]
    measures = pd.DataFrame(swapped.reshape(len(X), -1), X.sample_names)
    for select in (True, False):
        tests = stats.correlate_changes(
            X, measures, select=select, n_permutations=N_RESAMPLES, random_state=0
        )
        for _, study in tests.groupby("measure"):
            yield "WASO swapped", f"correlate_changes, select={select}", rejected(study)
            yield (
                "WASO swapped",
                f"W alone, select={select}",
                rejected(study[study["state"] == "W"]),
            )


def regression_rates(cohort, n_studies):
    """Yield a design, a test and a study's share of rejections."""
    has_repeats = cohort.table["subject"].duplicated().any()
    for seed in range(n_studies):
        rng = np.random.default_rng(seed)
        results = {
            name: regressions(cohort, *design(cohort, rng), seed)
            for name, design in DESIGNS.items()
            if has_repeats or design not in (crossover, dropout)
        }
        table, formula = DESIGNS["40 and 40"](cohort, rng)
        results["planted"] = regressions(cohort, table, formula, seed, planted=seed % 5)
        if seed % 10 == 0:
            results["up two hours early"] = early_risers(cohort, rng, seed)
        yield from ((name, *one) for name, own in results.items() for one in own.items())


def other_rates(cohort, n_studies):
    """Yield the same for the other tests."""
    for seed in range(n_studies):
        rng = np.random.default_rng(seed)
        results = {"strangers as subjects": strangers(cohort, rng, seed)}
        results.update(early_stops(cohort, np.random.default_rng([seed, 1]), seed))
        table, _ = by_size(cohort, rng, [50, 15, 15], [1, 2, 1])
        results["50, 15 and 15, spreads 1, 2 and 1"] = three_groups(cohort, table, seed)
        yield from ((name, *one) for name, own in results.items() for one in own.items())
    if cohort.table["subject"].duplicated().any():
        yield from swapped_nights(cohort, 4 * n_studies)


PARTS = {"regressions": regression_rates, "others": other_rates}


def summarise(rows):
    """Give the percentages by cohort and overall, with the standard error over studies."""
    results = pd.DataFrame(rows, columns=["cohort", "design", "test", "share"]).astype(
        {"share": float}
    )
    table = results.pivot_table("share", ["design", "test"], "cohort", sort=False)
    overall = results.groupby(["design", "test"])["share"].agg(all="mean", error="sem")
    return (100 * table.join(overall)).round(1)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder of public data")
    parser.add_argument("--only", choices=PARTS, help="run one part of the tests")
    parser.add_argument("--studies", type=int, default=100, help="per design and cohort")
    arguments = parser.parse_args()
    rows = []
    for name in ("sleep_edfx", "boas", "challenge2018"):
        with warnings.catch_warnings(action="ignore"):  # of nights that last over 12 h
            cohort = read(arguments.data / name)
        for part in [arguments.only] if arguments.only else PARTS:
            rows += [(name, *row) for row in PARTS[part](cohort, arguments.studies)]
    print(summarise(rows).to_string())


if __name__ == "__main__":
    main()
