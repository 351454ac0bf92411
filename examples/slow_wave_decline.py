"""Slow-wave activity over the sleep cycles
========================================

How does slow-wave activity decline from one sleep cycle to the next, and how does that change
with age?

Delta power is averaged in each NREM period for the tests, and drawn in cycle time, in which
everyone's periods coincide. The EEG is simulated.
"""

import matplotlib.pyplot as plt
import pandas as pd

import skl_sleep as sleep
from skl_sleep import plot, stats
from skl_sleep.curves import night_table
from skl_sleep.datasets import make_recordings

# For your own study, with scored EEG and the column age, replace this block with:
# nights, people = sleep.io.read_cohort("my_study/"), "participants.csv"
print("The cohort is simulated.")
nights, people = make_recordings(24, 1, return_participants=True, random_state=0)

table = night_table(nights, people)
delta = sleep.BandPowerFeatures(bands={"delta": (0.5, 4)}).fit_transform(nights)

by_period = sleep.StageMeans(by="period", stages=["N2", "N3"]).set_output(transform="pandas")
activity = by_period.fit_transform(delta).filter(like="delta")
# The powers are natural logs, so a difference of 0.69 means that the power has halved.
activity["decline"] = activity["delta_NREM1"] - activity["delta_NREM3"]
ages = pd.cut(table["age"], [0, 50, 120], right=False, labels=["under 50", "50 or over"])
print(activity.groupby(ages, observed=True).mean().round(2))
tests = stats.regress_measures(activity, "I(age / 10)", table)
print(tests[["measure", "n", "estimate", "low", "high", "p"]].round(3))

plot.group_means(sleep.CycleRegistration(step=120).fit_transform(delta), ages)
plt.savefig("slow_wave_decline.png", dpi=150)
