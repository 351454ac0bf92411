"""Regress a public cohort's stage curves, and its minutes in each stage, on covariates.

python validation/adjust_for_covariates.py DATA_FOLDER/challenge2018 --formula "apnoea + age + sex"
"""

import matplotlib.pyplot as plt
from _study import command_line, in_hours, load, show

from skl_sleep import StageCurves, plot
from skl_sleep.markers import sleep_statistics
from skl_sleep.stats import regress_curves, regress_measures

RESULTS = ["term", "n", "estimate", "low", "high", "p", "p_corrected"]


def main(argv=None):
    parser = command_line(__doc__)
    parser.add_argument("--formula", default="age + sex", help="the model's terms")
    parser.add_argument("--step", type=float, help="width of the figure's bins, in seconds")
    parser.add_argument("--seed", type=int, default=0, help="seeds the resampling")
    arguments = parser.parse_args(argv)
    nights, table = load(arguments)
    curves = StageCurves().fit_transform(nights)

    tests, bands = regress_curves(
        curves,
        arguments.formula,
        table,
        step=arguments.step,
        return_bands=True,
        random_state=arguments.seed,
    )
    shown = tests[["state", *RESULTS, "p_amount_corrected", "p_timing_corrected"]].assign(
        hours=tests["stretches"].map(in_hours)
    )
    show("Curves: the mean effect on each probability, and when it differs", shown)
    totals = sleep_statistics(nights)[["WASO", "N1", "N2", "N3", "REM"]]
    minutes = regress_measures(totals, arguments.formula, table)
    show("Minutes per stage", minutes[["measure", *RESULTS]])
    if arguments.figure:
        plot.effects(bands)
        plt.savefig(arguments.figure, dpi=150)
    return tests


if __name__ == "__main__":
    main()
