"""How much to align
=================

How much should nights be aligned, if the aim is to tell their sleeper's age?

Searches the registration's penalty in cross-validation by subject. At 1,000 nothing is aligned. ::

    python examples/search_penalty.py [my_study --participants ages.csv]
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from _study import command_line, curve_steps, load, show, without_short_nights
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skl_sleep import FPCASmoother, SMTWRegistration

PENALTIES = [0.01, 0.1, 1, 10, 1000]


def main(argv=None):
    arguments = command_line(__doc__).parse_args(argv)
    nights, table = load(arguments, needs=["age"], n_subjects=40, n_visits=2, channels=None)
    nights, table = without_short_nights(nights, table)
    # These steps never see the ages, so they are fitted once for all folds.
    to_curves = make_pipeline(*curve_steps(nights, arguments.channel), FPCASmoother(step=120))
    known = table["age"].notna().to_numpy()
    curves, table = to_curves.fit_transform(nights)[known], table[known]

    to_age = make_pipeline(
        SMTWRegistration(),
        FPCASmoother(n_components=3, output="scores"),
        StandardScaler(),
        RidgeCV(np.logspace(-1, 4, 11)),
    )
    search = GridSearchCV(to_age, {"smtwregistration__penalty": PENALTIES}, cv=GroupKFold(5))
    results = search.fit(curves, table["age"], groups=table["subject"]).cv_results_
    columns = {"R2": results["mean_test_score"], "SD over folds": results["std_test_score"]}
    show("Age, predicted from aligned curves", pd.DataFrame({"penalty": PENALTIES} | columns))
    if arguments.figure:
        _, ax = plt.subplots(layout="constrained")
        ax.errorbar(PENALTIES, columns["R2"], columns["SD over folds"], marker="o")
        ax.set(xscale="log", xlabel="penalty", ylabel="held-out R², with its SD over folds")
        plt.savefig(arguments.figure, dpi=150)


if __name__ == "__main__":
    main()
