"""Microstates and the next day
============================

Which microstates have a nightly profile that goes with how people do the next day?

After Rošťáková's dissertation, section 6.1.1. For each measure, the subjects who have it are
clustered anew on each of 20 microstates, and the clusters are compared in that measure. A cohort
without EEG has its five stages instead. ::

    python examples/daytime_measures.py [my_study --participants measures.csv --flip memory]
"""

import matplotlib.pyplot as plt
import pandas as pd
from _study import command_line, curve_steps, load, show, without_short_nights
from scipy.stats import false_discovery_control
from sklearn.pipeline import make_pipeline

from skl_sleep import FPCASmoother, PerState, TwoStepDTWClustering
from skl_sleep.stats import AgeAdjuster, compare_clusters, factor_scores

# In the simulation, reaction time depends on sleep and grip strength does not.
SIMULATED = {
    "flip": ["sleep_quality", "memory", "mood", "grip_strength"],
    "measures": ["reaction_time", "grip_strength"],
}


def prepare(table, flip):
    """Remove age from the measures, and add three factors if there are enough of them."""
    numbers = table.drop(columns=["subject", "visit"]).select_dtypes("number")
    if numbers.shape[1] == 1:
        return numbers
    measures = AgeAdjuster(flip=flip).set_output(transform="pandas").fit_transform(numbers)
    if measures.shape[1] >= 6:
        scores, loadings = factor_scores(measures, return_loadings=True)
        show("Factors of the age-adjusted measures", loadings.round(2), index=True)
        measures = measures.join(scores)
    return measures.join(numbers["age"])


def main(argv=None):
    parser = command_line(__doc__)
    parser.add_argument(
        "--flip", nargs="*", default=[], help="measures in which a high value is good"
    )
    parser.add_argument("--measures", nargs="+", help="those to test; by default all")
    if parser.parse_args(argv).study is None:
        parser.set_defaults(**SIMULATED)
    arguments = parser.parse_args(argv)
    nights, table = load(arguments, needs=["age"], n_subjects=50, n_visits=1, duration=3 * 3600)
    nights, table = without_short_nights(nights, table)
    measures = prepare(table, arguments.flip)

    steps = curve_steps(nights, arguments.channel, output="microstates")
    curves = make_pipeline(*steps, FPCASmoother(step=300)).fit_transform(nights)
    clustering = PerState(TwoStepDTWClustering(3, random_state=0))
    tests = []
    for name in arguments.measures or measures:
        measure = measures[name]
        known = curves[measure.notna().to_numpy()]
        tests.append(compare_clusters(clustering.fit_predict(known), measure, nights=known))

    # Each call corrected over its own states only, and the study is all of them together.
    tests = pd.concat(tests).dropna(subset="p").sort_values("p")
    tests["p_corrected"] = false_discovery_control(tests["p"])
    strongest = tests[["state", "measure", "n", "statistic", "effect", "p", "p_corrected"]][:10]
    show(f"The strongest of {len(tests)} tests, with their false discovery rates", strongest)
    counts = (tests[["p", "p_corrected"]] < 0.05).groupby(tests["measure"]).sum()
    show("States significant at 5%, before and after correction", counts, index=True)
    if arguments.figure:
        p_values = tests.pivot(index="state", columns="measure", values="p")
        p_values.reindex(curves.coordinate_names).plot(
            style="o", logy=True, xticks=range(curves.dim_codomain), rot=90, ylabel="uncorrected p"
        )
        plt.tight_layout()
        plt.savefig(arguments.figure, dpi=150)
    return tests


if __name__ == "__main__":
    main()
