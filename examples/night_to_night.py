"""Changes from night to night
===========================

When a person's sleep changes between two nights, does the next day change with it?

The change in each daytime measure is regressed on the change in each stage's curve. This follows
Rošťáková (2018, section 7.2.1). In this simulated cohort, sleepiness follows the night's
wake, and grip strength owes nothing to sleep.
"""

import matplotlib.pyplot as plt
from sklearn.pipeline import make_pipeline

import skl_sleep as sleep
from skl_sleep import stats
from skl_sleep.curves import drop_short_nights, night_table
from skl_sleep.datasets import make_recordings

# For your own study, with daytime measures after each of two nights, replace this block with:
# nights, people = sleep.io.read_cohort("my_study/"), "participants.csv"
print("The cohort is simulated.")
nights, people = make_recordings(60, channels=None, return_participants=True, random_state=0)

nights = drop_short_nights(nights)  # A nap is too short to smooth.
measures = night_table(nights, people)[["sleepiness", "grip_strength"]]
to_curves = make_pipeline(sleep.StageCurves(["W", "N3", "REM"]), sleep.FPCASmoother(step=300))
curves = to_curves.fit_transform(nights)
tests = stats.correlate_changes(curves, measures, n_components=5, random_state=0)
print(tests[["state", "measure", "n", "effect", "chance", "p_corrected"]].round(4))

_, ax = plt.subplots(layout="constrained")
ax.barh(tests["measure"] + " and " + tests["state"], tests["effect"], label="found")
ax.plot(tests["chance"], range(len(tests)), "k|", markersize=20, label="expected by chance")
ax.set_xlabel("Share of the measure's change that the curve's change explains")
ax.legend()
plt.savefig("night_to_night.png", dpi=150)
