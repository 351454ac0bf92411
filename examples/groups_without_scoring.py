"""Groups without any scoring
==========================

Do microstates that were learned without scoring split patients from controls?

This follows Bui (2014, section 4.2), on simulated EEG: 15 microstates, positive splines,
principal components to 85% of the variance, and k-means with two clusters. Bui starts
k-means from the two groups' means. Here the starts are random, so that the test is fair.
"""

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.pipeline import make_pipeline

import skl_sleep as sleep
from skl_sleep import stats
from skl_sleep.curves import drop_short_nights, night_table
from skl_sleep.datasets import make_recordings

# For your own study, with EEG and the column group, replace this block with:
# nights, people = sleep.io.read_cohort("my_study/"), "participants.csv"
print("The cohort is simulated.")
nights, people = make_recordings(
    50, 1, duration=3 * 3600, patient_share=0.4, return_participants=True, random_state=0
)

nights = [night.replace(hypnogram=None, spindles=None) for night in drop_short_nights(nights)]
groups = night_table(nights, people)["group"]
two_clusters = make_pipeline(
    sleep.FPCASmoother(0.85, output="scores"), KMeans(2, n_init=20, random_state=0)
)
pipeline = make_pipeline(
    sleep.ARFeatures(spindles=None),
    sleep.ProbabilisticSleepModel(15, random_state=0),
    sleep.PositiveSplineSmoother(step=120),
    sleep.PerState(two_clusters),
)
clusters = pd.DataFrame(pipeline.fit_predict(nights), groups.index, pipeline[-1].states_)

# On labels of 0 and 1, the Kruskal-Wallis test equals the chi-squared test of the table of counts.
tests = stats.compare_clusters(groups, clusters, method="kruskal")
print(tests.nsmallest(5, "p")[["measure", "effect", "p", "p_corrected"]].round(4))

_, ax = plt.subplots(layout="constrained")
ax.barh(tests["measure"], tests["effect"])
ax.set_xlabel("Agreement of the two clusters with the groups (squared correlation)")
plt.savefig("groups_without_scoring.png", dpi=150)
