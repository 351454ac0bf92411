"""Why a group's difference in a stage is smaller in the model's curves than in the scoring.

Usage: python validation/stage_effects.py

The cohort is the quickstart's, and is simulated.
"""

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier

from skl_sleep import ARFeatures, ProbabilisticSleepModel
from skl_sleep.datasets import make_recordings

N3 = 3


def main():
    nights, people = make_recordings(
        40, 1, patient_share=0.5, return_participants=True, random_state=0
    )
    X = ARFeatures().fit_transform(nights)
    column, is_seen = X.coordinate_names.index("stage"), ~np.isnan(X.data_matrix).any(axis=2)
    stages, features = X.data_matrix[is_seen, column], np.delete(X.data_matrix, column, 2)[is_seen]
    is_patient = (people["group"] == "patient").to_numpy()[is_seen.nonzero()[0]]
    boosting = HistGradientBoostingClassifier(max_iter=40, random_state=0)
    model = ProbabilisticSleepModel(origin="start")
    curves = {
        "scoring": 1.0 * (stages == N3),
        "model": model.fit_transform(X).data_matrix[is_seen, N3],
        "boosting": boosting.fit(features[::5], stages[::5]).predict_proba(features)[:, N3],
    }
    table = 100 * pd.DataFrame(curves, dtype=float)
    print("The patients' N3 less the controls', in percentage points")
    print((table[is_patient].mean() - table[~is_patient].mean()).round(1).to_string())
    print("\nThe probability of N3 in percent, by the scored stage")
    print(table.groupby([stages, np.where(is_patient, "patient", "control")]).mean().round(1))


if __name__ == "__main__":
    main()
