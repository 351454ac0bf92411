"""Groups without any scoring
==========================

Do microstates that were learned without scoring split patients from controls?

After Bui's thesis, section 4.2: 15 microstates, positive splines, principal components to 85% of
the variance, and 2-means. The thesis starts k-means from the two groups' means, which lets the
groups into the clusters; here the starts are random, so that the test is fair. It needs EEG. ::

    python examples/label_free_groups.py [my_study --participants groups.csv]
"""

import matplotlib.pyplot as plt
import pandas as pd
from _study import command_line, load, show, without_short_nights
from sklearn.cluster import KMeans
from sklearn.pipeline import make_pipeline

from skl_sleep import ARFeatures, FPCASmoother, PerState, ProbabilisticSleepModel
from skl_sleep.smoothing import PositiveSplineSmoother
from skl_sleep.stats import compare_clusters


def main(argv=None):
    parser = command_line(__doc__)
    parser.add_argument("--group", default="group", help="the column of the two groups")
    arguments = parser.parse_args(argv)
    simulation = {"n_subjects": 50, "n_visits": 1, "patient_share": 0.4, "duration": 3 * 3600}
    nights, table = load(arguments, needs=[arguments.group], **simulation)
    if not all(night.channels for night in nights):
        raise SystemExit("Microstates need EEG, and this cohort has nights without.")
    nights, table = without_short_nights(nights, table)
    groups = table[arguments.group]

    two_means = make_pipeline(
        FPCASmoother(0.85, output="scores"), KMeans(2, n_init=20, random_state=0)
    )
    pipeline = make_pipeline(
        ARFeatures(arguments.channel, spindles=None),
        ProbabilisticSleepModel(15, random_state=0),
        PositiveSplineSmoother(step=120),
        PerState(two_means),
    )
    labels = pipeline.fit_predict(
        [night.replace(hypnogram=None, spindles=None) for night in nights]
    )
    labels = pd.DataFrame(labels, table.index, pipeline[-1].states_)

    # On a measure of 0 and 1, the rank test is the chi-squared test of the table of counts.
    tests = compare_clusters(groups, labels).set_index("measure")[["effect", "p", "p_corrected"]]
    counts = {state: pd.crosstab(labels[state], groups).stack() for state in labels}
    counts = pd.DataFrame(counts).T.rename(columns=str)
    counts.columns = [f"{group} in {cluster}" for cluster, group in counts.columns]
    show("Nights of each group in each microstate's two clusters", counts.join(tests), index=True)
    if arguments.figure:
        tests["effect"].plot.barh(xlabel="share of the groups' variance explained", ylabel="")
        plt.tight_layout()
        plt.savefig(arguments.figure, dpi=150)
    return tests


if __name__ == "__main__":
    main()
