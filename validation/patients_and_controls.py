"""Compare the groups of a public cohort in the markers of Bui (2014, section 3), by rank.

python validation/patients_and_controls.py DATA_FOLDER/dreem_dod
"""

import matplotlib.pyplot as plt
from _study import command_line, load, show

from skl_sleep import StageCurves
from skl_sleep.markers import SleepMarkers, sleep_statistics
from skl_sleep.stats import compare_clusters


def show_strongest(what, tests):
    tested = tests.dropna(subset="p").sort_values("p")
    raw, corrected = (tested[["p", "p_corrected"]] < 0.05).sum()
    title = f"Of {len(tested)} {what}, {raw} have p < 0.05, and {corrected} after correction"
    show(title, tested[["measure", "comparison", "n", "effect", "p", "p_corrected"]][:10])


def main(argv=None):
    parser = command_line(__doc__)
    parser.add_argument("--group", default="group", help="the column of groups")
    arguments = parser.parse_args(argv)
    nights, table = load(arguments)
    groups = table[arguments.group]

    curves = StageCurves(origin="start").fit_transform(nights)
    markers = SleepMarkers().set_output(transform="pandas").fit_transform(curves)
    tests = compare_clusters(groups, markers, pairwise=True).query("comparison != 'all'")
    show_strongest("tests of markers", tests)
    classic = compare_clusters(groups, sleep_statistics(nights), pairwise=True)
    show_strongest("tests of classic statistics", classic.query("comparison != 'all'"))
    if arguments.figure:
        strongest = tests.nsmallest(10, "p").set_index(["measure", "comparison"])
        strongest["effect"][::-1].plot.barh(xlabel="effect size, of the ten smallest p", ylabel="")
        plt.tight_layout()
        plt.savefig(arguments.figure, dpi=150)
    return tests


if __name__ == "__main__":
    main()
