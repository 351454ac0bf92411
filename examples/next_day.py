"""Microstates and the next day
============================

Which microstates have a nightly profile that goes with reaction time on the next day?

The nights are clustered on each of 20 microstates, and the clusters are compared in reaction time,
adjusted for age. This follows Rošťáková (2018, section 6.1.1), and adds a correction for
the 20 tests. In this simulated cohort, people react faster after more deep sleep.
"""

import matplotlib.pyplot as plt
from sklearn.pipeline import make_pipeline

import skl_sleep as sleep
from skl_sleep import stats
from skl_sleep.curves import drop_short_nights, night_table
from skl_sleep.datasets import make_recordings

# For your own study, with EEG and the columns age and reaction_time, replace this block with:
# nights, people = sleep.io.read_cohort("my_study/"), "participants.csv"
print("The cohort is simulated.")
nights, people = make_recordings(50, 1, duration=3 * 3600, return_participants=True, random_state=0)

nights = drop_short_nights(nights)  # A nap is too short to smooth.
daytime = night_table(nights, people)[["age", "reaction_time"]]
adjusted = sleep.AgeAdjuster().set_output(transform="pandas").fit_transform(daytime)

to_curves = make_pipeline(
    sleep.ARFeatures(),
    sleep.ProbabilisticSleepModel(output="microstates", random_state=0),
    sleep.FPCASmoother(step=300),
)
curves = to_curves.fit_transform(nights)
clusters = sleep.PerState(sleep.TwoStepDTWClustering(3, random_state=0)).fit_predict(curves)
tests = stats.compare_clusters(clusters, adjusted, nights=curves, correction="fdr")
print(tests.nsmallest(5, "p")[["state", "n", "effect", "p", "p_corrected"]].round(4))

_, ax = plt.subplots(layout="constrained")
ax.barh(tests["state"], tests["effect"])
ax.set_xlabel("Share of the variance in reaction time's ranks that the clusters explain")
plt.savefig("next_day.png", dpi=150)
