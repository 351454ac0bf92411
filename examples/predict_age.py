"""Predicting age
==============

Which predicts age best: classic statistics, the curves' components, or their dynamics?

Every step is fitted inside the folds, and a person's nights stay in one fold. The hypnograms are
simulated, so see :doc:`/studies` for the ranking on real nights.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.impute import SimpleImputer
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skl_sleep as sleep
from skl_sleep.curves import drop_short_nights, night_table
from skl_sleep.datasets import make_recordings
from skl_sleep.model_selection import SubjectKFold

# For your own study, with everyone's age in the column age, replace this block with:
# nights, people = sleep.io.read_cohort("my_study/"), "participants.csv"
print("The cohort is simulated.")
nights, people = make_recordings(80, channels=None, return_participants=True, random_state=0)

nights = drop_short_nights(nights)  # A nap is too short to smooth.
table = night_table(nights, people)
classic = ["TST", "SME", "SOL", "WASO", "REM_latency", "awakenings", "%N1", "%N2", "%N3", "%REM"]
candidates = {
    "classic statistics": [sleep.SleepStatistics(classic)],
    "components": [sleep.StageCurves(), sleep.FPCASmoother(1, step=300, output="scores")],
    "dynamics": [sleep.StageCurves(), sleep.SleepDynamics()],
}
scores = pd.DataFrame()
for name, steps in candidates.items():
    model = make_pipeline(*steps, SimpleImputer(), StandardScaler(), RidgeCV(np.logspace(-1, 5)))
    scores[name] = cross_val_score(model, nights, table["age"], cv=SubjectKFold())
print(scores.agg(["mean", "std"]).round(2))

_, ax = plt.subplots(layout="constrained")
ax.plot(scores.T, "o-", color="grey")
ax.set_ylabel("Held-out R² for age, with a line for each fold")
plt.savefig("predict_age.png", dpi=150)
