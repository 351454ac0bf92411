"""Draw the front page's picture from public data, which docs/validation.md describes.

python docs/draw_real_nights.py DATA_FOLDER docs/images
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from draw_figures import TITLE, save
from sklearn.pipeline import make_pipeline

from skl_sleep import ARFeatures, ProbabilisticSleepModel, StageCurves, plot
from skl_sleep.curves import drop_short_nights, night_table
from skl_sleep.io import read_cohort, read_recording


def draw_night(folder, ax):
    """Fit the sleep model to two scored nights of EEG, and draw the curves of the first."""
    nights = [
        read_recording(folder / f"{name}.edf", folder / f"{name}_stage.txt", coding="ucddb")
        for name in ("ucddb018", "ucddb022")
    ]
    curves = make_pipeline(ARFeatures(), ProbabilisticSleepModel()).fit_transform(nights)
    ax = plot.night(curves, nights, stacked=True, ax=ax)
    ax.set_title("One night: stage probabilities from the EEG, and the scored hypnogram", **TITLE)


def draw_ages(folder, figure):
    """Draw the mean curves of younger and older patients."""
    nights = drop_short_nights(read_cohort(folder / "hypnograms"))
    ages = night_table(nights, folder / "participants.tsv")["age"]
    groups = pd.cut(ages, [0, 45, 65, 120], right=False, labels=["under 45", "", "65 and over"])
    groups = groups.cat.remove_categories("")
    curves = StageCurves(["N3", "REM"]).fit_transform(nights)
    for ax in plot.group_means(curves, groups, step=900, ax=figure.add_subplot()):
        ax.set_xlim(0, 7)
    figure.suptitle(f"{groups.count()} nights: when older patients lose N3 and REM", **TITLE)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public sleep data")
    parser.add_argument("folder", type=Path, help="where to save the picture")
    arguments = parser.parse_args()
    figure = plt.figure(figsize=(8.5, 6), layout="constrained")
    upper, lower = figure.subfigures(2)
    draw_night(arguments.data / "ucddb", upper.add_subplot())
    draw_ages(arguments.data / "challenge2018", lower)
    save(figure, arguments.folder / "real_nights.png")
