"""Sleep profiles and age
======================

Do people with a similar profile of deep sleep have a similar age?

A multilevel model separates each person's profile from the variation between their nights, and
the profiles are clustered. This follows Rosipal (n.d.), on simulated hypnograms.
"""

import matplotlib.pyplot as plt
from sklearn.pipeline import make_pipeline

import skl_sleep as sleep
from skl_sleep import plot, stats
from skl_sleep.curves import drop_short_nights, night_table
from skl_sleep.datasets import make_recordings
from skl_sleep.multilevel import cluster_subjects

# For your own study, with repeated nights and the column age, replace this block with:
# nights, people = sleep.io.read_cohort("my_study/"), "participants.csv"
print("The cohort is simulated.")
nights, people = make_recordings(60, channels=None, return_participants=True, random_state=0)

nights = drop_short_nights(nights)  # A nap is too short to smooth.
table = night_table(nights, people)
to_curves = make_pipeline(sleep.StageCurves(["N3"]), sleep.FPCASmoother(step=300))
curves = to_curves.fit_transform(nights)
clusters = cluster_subjects(sleep.MultilevelFPCA().fit(curves), curves, n_clusters=3)

ages = table.groupby("subject")["age"].mean()
print(ages.groupby(clusters).agg(["count", "median"]))
print(stats.compare_clusters(clusters, ages)[["measure", "n", "effect", "p"]])

plot.clusters(curves, table["subject"].map(clusters))
plt.savefig("age_profiles.png", dpi=150)
