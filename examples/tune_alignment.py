"""How much to align
=================

How much should curves of deep sleep be aligned, if the aim is to predict age?

A grid search tries the registration's penalty on simulated hypnograms, with each person's nights
in one fold. A penalty of 1,000 leaves the nights as they are. In this cohort, the scores differ far
less between penalties than between folds.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.impute import SimpleImputer
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skl_sleep as sleep
from skl_sleep.curves import drop_short_nights, night_table
from skl_sleep.datasets import make_recordings

# For your own study, with everyone's age in the column age, replace this block with:
# nights, people = sleep.io.read_cohort("my_study/"), "participants.csv"
print("The cohort is simulated.")
nights, people = make_recordings(80, channels=None, return_participants=True, random_state=0)

nights = drop_short_nights(nights)  # A nap is too short to smooth.
table = night_table(nights, people)
# These steps never see the ages, so they are fitted once for all folds.
to_curves = make_pipeline(sleep.StageCurves(["N3"]), sleep.FPCASmoother(step=120))
curves = to_curves.fit_transform(nights)

to_age = make_pipeline(
    sleep.SMTWRegistration(),
    sleep.CurveBins(8),
    SimpleImputer(),  # A short night has no value in the last bins.
    StandardScaler(),
    RidgeCV(np.logspace(-1, 4, 11)),
)
penalties = [0.01, 0.1, 1, 10, 1000]
search = GridSearchCV(to_age, {"smtwregistration__penalty": penalties}, cv=sleep.SubjectKFold())
search.fit(curves, table["age"])
results = pd.DataFrame(search.cv_results_, index=pd.Index(penalties, name="penalty"))
print(results[["mean_test_score", "std_test_score"]].round(2))

_, ax = plt.subplots(layout="constrained")
ax.errorbar(penalties, results["mean_test_score"], results["std_test_score"], marker="o")
ax.set(xscale="log", xlabel="Penalty", ylabel="Held-out R² for age, with its SD over the folds")
plt.savefig("tune_alignment.png", dpi=150)
