"""Effects of group and age
========================

When in the night do patients differ from controls, once age and sex are accounted for?

The curves come from the hypnograms of a simulated cohort. A bar marks each stretch of the night
in which an effect was found: at the top of a panel if it is positive, and else at the foot.
"""

import matplotlib.pyplot as plt

import skl_sleep as sleep
from skl_sleep import plot, stats
from skl_sleep.datasets import make_recordings

# For your own study, with the columns group, age and sex, replace this block with:
# nights, people = sleep.io.read_cohort("my_study/"), "participants.csv"
print("The cohort is simulated.")
nights, people = make_recordings(
    60, channels=None, patient_share=0.4, return_participants=True, random_state=0
)

curves = sleep.StageCurves(["W", "N3", "REM"]).fit_transform(nights)
tests, bands = stats.regress_curves(curves, "group + age + sex", people, return_bands=True)
print(tests[["state", "term", "estimate", "p_amount", "p_timing", "p_corrected"]].round(4))

plot.effects(bands)
plt.savefig("group_effects.png", dpi=150)
