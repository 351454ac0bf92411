"""The first night
===============

How does a first night in the laboratory differ from the second?

Each person of a simulated cohort has two hypnograms, so the test is paired. The shading shows
pointwise 95% confidence intervals of the means.
"""

import matplotlib.pyplot as plt

import skl_sleep as sleep
from skl_sleep import plot, stats
from skl_sleep.curves import night_table
from skl_sleep.datasets import make_recordings

# For your own study, with two nights of each person, replace this block with:
# nights = sleep.io.read_cohort("my_study/")
print("The cohort is simulated.")
nights = make_recordings(60, n_visits=2, channels=None, random_state=0)

curves = sleep.StageCurves(["W", "N3", "REM"]).fit_transform(nights)
visits = night_table(nights)["visit"]
tests = stats.compare_curves(curves, visits, random_state=0)
print(tests[["measure", "n", "effect", "p", "p_corrected"]].round(4))

plot.group_means(curves, visits, step=900)
plt.savefig("first_night.png", dpi=150)
