"""Test whether a public cohort's profiles cluster by age, and compare first and second nights.

This follows Rosipal (n.d.) and Rošťáková (2018, section 7.2.1).

    python validation/age_and_first_night.py DATA_FOLDER/sleep_edfx --only study=cassette
"""

import matplotlib.pyplot as plt
import pandas as pd
from _study import command_line, in_hours, load, show, without_short_nights

from skl_sleep import FPCASmoother, MultilevelFPCA, StageCurves, TwoStepDTWClustering, plot
from skl_sleep.cluster import sham_curves
from skl_sleep.curves import select_states
from skl_sleep.markers import sleep_statistics
from skl_sleep.multilevel import cluster_subjects
from skl_sleep.stats import compare_clusters, curve_icc, regress_curves, regress_measures

RESULTS = ["n", "statistic", "effect", "p", "p_corrected"]


def age_clusters(curves, table, seed):
    """Cluster each stage's nights by the two-step method, and its subjects by their profiles."""
    nights, shams, subjects = {}, {}, {}
    for state in curves.coordinate_names:
        one = select_states(curves, state)
        nights[state] = TwoStepDTWClustering(3, random_state=seed).fit_predict(one)
        sham = sham_curves(one, random_state=seed)
        shams[state] = TwoStepDTWClustering(3, random_state=seed).fit_predict(sham)
        subjects[state] = cluster_subjects(MultilevelFPCA().fit(one), one, random_state=seed)
    ages = table.groupby("subject")["age"].mean()
    by_night = compare_clusters(pd.DataFrame(nights, table.index), ages)
    show("Age in three two-step clusters of nights", by_night[["state", *RESULTS]])
    by_sham = compare_clusters(pd.DataFrame(shams, table.index), ages)
    show("The same for sham curves, which keep only the amounts", by_sham[["state", *RESULTS]])
    by_subject = compare_clusters(pd.DataFrame(subjects), ages)
    show("Age in three clusters of subjects' profiles", by_subject[["state", *RESULTS]])
    return by_night


def compare_nights(nights, observed, table, condition, seed):
    """Compare two conditions in their whole curves, and in the stages' totals."""
    data = table.assign(condition=table[condition].astype("category"))
    is_crossover = table.groupby("visit")[condition].nunique().max() > 1
    formula = "condition + C(visit)" if is_crossover else "condition"
    tests = regress_curves(observed, formula, data, random_state=seed)
    tests = tests.query("term == 'condition'").assign(hours=tests["stretches"].map(in_hours))
    show(
        f"Curves by {condition}",
        tests[["state", *RESULTS, "p_amount_corrected", "p_timing_corrected", "hours"]],
    )
    minutes = sleep_statistics(nights)[["WASO", "N1", "N2", "N3", "REM"]]
    totals = regress_measures(minutes, formula, data).query("term == 'condition'")
    show(f"Minutes per stage by {condition}", totals[["measure", "estimate", *RESULTS]])
    return tests


def main(argv=None):
    parser = command_line(__doc__)
    parser.add_argument("--condition", default="visit", help="the column that tells nights apart")
    parser.add_argument("--seed", type=int, default=0, help="seeds the clusters and the tests")
    arguments = parser.parse_args(argv)
    seed = arguments.seed
    nights, table = load(arguments)
    smoother = FPCASmoother(step=300, duration=6.5 * 3600)
    nights, table = without_short_nights(nights, table, smoother.duration)
    observed = StageCurves().fit_transform(nights)
    curves = smoother.fit_transform(observed)

    results = {
        "age": age_clusters(curves, table, seed),
        "icc": curve_icc(curves, random_state=seed),
    }
    show(
        "Likeness of a subject's nights (ICC)",
        results["icc"][["measure", *RESULTS, "effect_low", "effect_high"]],
    )
    groups = table[arguments.condition]
    if groups.nunique() == 2:
        results["nights"] = compare_nights(nights, observed, table, arguments.condition, seed)
    else:
        print(f"\nNights are not compared, since {arguments.condition} does not have two values.")
        groups = pd.cut(
            table["age"],
            [0, 40, 60, 200],
            right=False,
            labels=["under 40", "40 to 59", "60 or more"],
        )
    if arguments.figure:
        plot.group_means(curves, groups)
        plt.savefig(arguments.figure, dpi=150)
    return results


if __name__ == "__main__":
    main()
