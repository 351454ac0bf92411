"""Markers of patients
===================

In which sleep markers do patients differ from a model of the controls?

The sleep model is refitted on random halves of the controls, and each fit gives the markers of
everyone else. This follows Bui (2014, section 3), on simulated EEG. :doc:`/statistics` defines
the markers.
"""

import matplotlib.pyplot as plt
from sklearn.pipeline import make_pipeline

import skl_sleep as sleep
from skl_sleep import stats
from skl_sleep.curves import night_table
from skl_sleep.datasets import make_recordings

# For your own study, with scored EEG and the column group, replace this block with:
# nights, people = sleep.io.read_cohort("my_study/"), "participants.csv"
print("The cohort is simulated.")
nights, people = make_recordings(
    45, 1, duration=3 * 3600, patient_share=1 / 3, return_participants=True, random_state=0
)

groups = night_table(nights, people)["group"]
features = sleep.ARFeatures().fit_transform(nights)
to_markers = make_pipeline(
    sleep.ProbabilisticSleepModel(origin="start", random_state=0),
    sleep.SleepMarkers(quarters=False),
)
# Ten refits keep this example quick. Use several hundred for a result that you will publish.
tests = stats.subset_bootstrap(
    to_markers, features, groups, control="control", n_refits=10, random_state=0
)
strongest = tests.nsmallest(10, "p")
print(strongest[["measure", "comparison", "n", "effect", "p_corrected"]].round(4))

_, ax = plt.subplots(layout="constrained")
ax.barh(strongest["measure"], strongest["effect"])
ax.set(xlabel="Patients minus controls, in standard deviations", ylabel="The ten smallest p-values")
ax.invert_yaxis()
plt.savefig("markers_of_patients.png", dpi=150)
