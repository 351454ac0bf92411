"""Quickstart: kinds of night
==========================

How does deep sleep come and go in different nights?

The EEG of 40 simulated nights becomes curves of the probability of N3, which are smoothed, aligned
and clustered. To analyse a study without writing code, use :doc:`skl-sleep report </report>`.
"""

import sys

import matplotlib.pyplot as plt
from sklearn.pipeline import make_pipeline

import skl_sleep as sleep
from skl_sleep import plot
from skl_sleep.curves import drop_short_nights, night_table
from skl_sleep.datasets import make_recordings

if sys.argv[0].endswith("quickstart.py") and sys.argv[1:]:
    sys.exit("This script takes no arguments. To analyse a folder, run: skl-sleep report my_study/")

# For your own study, with EEG and scoring, replace this block with:
# nights = sleep.io.read_cohort("my_study/")
print("The cohort is simulated.")
nights = make_recordings(20, n_visits=2, random_state=0)

nights = drop_short_nights(nights)  # A nap is too short to smooth.
print(f"Clustering {len(nights)} nights. The first run also compiles, for up to a minute.")
profiles = make_pipeline(
    sleep.ARFeatures(n_jobs=-1),
    sleep.ProbabilisticSleepModel(states=["N3"], random_state=0),
    sleep.FPCASmoother(),
    sleep.TwoStepDTWClustering(n_clusters=3, random_state=0),
)
table = night_table(nights)
table["cluster"] = profiles.fit_predict(nights)
print(table)

plot.clusters(profiles)
plt.savefig("quickstart.png", dpi=150)
print("The clusters are drawn in quickstart.png.")
