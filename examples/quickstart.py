"""Quickstart: from EEG to a finding
=================================

How much, and when in the night, does sleep change with disease and with age?
:doc:`/concepts` explains the words.
"""

import matplotlib.pyplot as plt
from sklearn.pipeline import make_pipeline

import skl_sleep as sleep
from skl_sleep import plot, stats
from skl_sleep.datasets import make_recordings

# For your own study, with EEG, scoring and the columns group and age, replace this block with:
# nights, people = sleep.io.read_cohort("my_study/"), "participants.csv"
print("The cohort is simulated.")
nights, people = make_recordings(40, 1, patient_share=0.5, return_participants=True, random_state=0)

# Describe every 3 s of EEG, and turn each night into curves of the probability of wake and N3.
to_curves = make_pipeline(sleep.ARFeatures(), sleep.ProbabilisticSleepModel(states=["W", "N3"]))
curves = to_curves.fit_transform(nights)

# Test each term, adjusted for the other: p_amount asks how much sleep differs, and p_timing when.
tests, bands = stats.regress_curves(curves, "group + age", people, return_bands=True)
print(tests[["state", "term", "estimate", "p_amount", "p_timing"]].round(3))

plot.effects(bands)
plt.savefig("quickstart.png", dpi=150)
