"""Quickstart: from EEG to a finding
=================================

How much, and when in the night, does sleep change with disease and with age?
:doc:`/concepts` explains the words.
"""

from sklearn.pipeline import make_pipeline

import skl_sleep as sleep
from skl_sleep import plot, psm, stats
from skl_sleep.datasets import make_recordings

# For your own study, with EEG, scoring and the columns group and age, replace this block with:
# nights, people = sleep.io.read_cohort("my_study/"), "participants.csv"
print("The cohort is simulated.")
nights, people = make_recordings(40, 1, patient_share=0.5, return_participants=True, random_state=0)

# Turn the scoring into curves of wake and N3. p_amount asks how much they differ, p_timing when.
stages = sleep.StageCurves(["W", "N3"]).fit_transform(nights)
tests, bands = stats.regress_curves(stages, "group + age", people, return_bands=True)
print(tests[["state", "term", "estimate", "p_amount", "p_timing"]].round(3))
plot.effects(bands)[0].figure.savefig("quickstart.png", dpi=150)

# Look closer: learn 20 microstates from every 3 s of EEG, and list those that differ by group.
model = make_pipeline(sleep.ARFeatures(), sleep.ProbabilisticSleepModel(output="microstates"))
finer = stats.regress_curves(model.fit_transform(nights), "group + age", people)
finer = finer.join(psm.describe_microstates(model)["label"], on="state")
print(finer.query("term == 'group' and p_corrected < 0.05")[["label", "estimate"]].round(3))
