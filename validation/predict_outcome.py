"""Predict an outcome in a public cohort from curves, from markers and from classic statistics.

Every step is fitted inside the folds, and a subject's nights stay in one fold. A numeric outcome
is scored by R². Two classes are coded 0 and 1, and scored by the area under the ROC curve.

    python validation/predict_outcome.py DATA_FOLDER/boas --repeats 5
"""

from collections import defaultdict

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from _prediction import CLASSIC, make_ridge, split_people
from _study import command_line, load, show, without_short_nights
from sklearn.ensemble import RandomForestRegressor
from sklearn.impute import SimpleImputer
from sklearn.metrics import r2_score, roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skl_sleep import FPCASmoother, StageCurves
from skl_sleep.markers import SleepDynamics, SleepMarkers, sleep_statistics

DURATION = 6.5 * 3600


def fpca(n_components):
    return FPCASmoother(n_components, step=300, duration=DURATION, output="scores")


def main(argv=None):
    parser = command_line(__doc__)
    parser.add_argument("--outcome", default="age", help="the column to predict")
    parser.add_argument("--repeats", type=int, default=1, help="of five-fold cross-validation")
    arguments = parser.parse_args(argv)
    nights, table = load(arguments)
    nights, table = without_short_nights(nights, table, DURATION)
    known = table[arguments.outcome].notna()
    nights, table = [night for night, keep in zip(nights, known, strict=True) if keep], table[known]
    y, people = table[arguments.outcome], pd.factorize(table["subject"])[0]
    measure, metric = "R²", r2_score
    if y.nunique() == 2:
        measure, metric, y = "AUC", roc_auc_score, (y == y.max()).astype(float)

    X = StageCurves().fit_transform(nights)
    classic = sleep_statistics(nights)[CLASSIC].to_numpy()

    def candidates(training_people):
        """Return the inputs and the steps of each predictor."""
        scaled = [SimpleImputer(keep_empty_features=True), StandardScaler()]
        scaled.append(make_ridge(training_people))
        forest = RandomForestRegressor(100, max_features=0.3, random_state=0)
        return {
            "ten classic statistics": (classic, scaled),
            "FPCA, one component per stage": (X, [fpca(1), *scaled]),
            "FPCA to 90% of the variance": (
                X,
                [fpca(0.9), make_ridge(training_people, scaled=False)],
            ),
            "dynamics": (X, [SleepDynamics(), *scaled]),
            "markers": (X, [SleepMarkers(quarters=False), *scaled]),
            "markers, in a random forest": (X, [SleepMarkers(quarters=False), forest]),
        }

    def score(seed):
        found = defaultdict(lambda: np.empty(len(y)))
        for train, test in split_people(people, seed):
            for name, (inputs, steps) in candidates(people[train]).items():
                predictor = make_pipeline(*steps).fit(inputs[train], y.iloc[train])
                found[name][test] = predictor.predict(inputs[test])
        return {name: metric(y, predictions) for name, predictions in found.items()}

    scores = pd.DataFrame([score(seed) for seed in range(arguments.repeats)])
    summary = scores.agg(["mean", "min", "max"]).T
    show(f"Held-out {measure} for {arguments.outcome}, over the repeats", summary, index=True)
    if arguments.figure:
        summary["mean"][::-1].plot.barh(xlabel=f"held-out {measure}")
        plt.tight_layout()
        plt.savefig(arguments.figure, dpi=150)
    return summary


if __name__ == "__main__":
    main()
