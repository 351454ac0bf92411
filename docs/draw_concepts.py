"""Draw the picture on the page of concepts, from simulated nights.

python docs/draw_concepts.py docs/images
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from draw_figures import TITLE, save
from scipy.ndimage import gaussian_filter1d

import skl_sleep as sleep
from skl_sleep.curves import select_states
from skl_sleep.datasets import make_recordings
from skl_sleep.psm import describe_microstates

COLOURS = ["#44AA99", "#882255", "#DDAA33"]


def draw(ax, curves, **style):
    """Draw the first state of some curves against hours."""
    return ax.plot(curves.grid_points[0] / 3600, curves.data_matrix[:, :, 0].T, **style)


def draw_microstates(spectra_ax, curves_ax, features):
    """Draw the spectra of three microstates, and their curves in one night."""
    model = sleep.ProbabilisticSleepModel(output="microstates").fit(features)
    table, spectra = describe_microstates(model, features), model.spectra()
    night = model.transform(features[:1])
    for stage, colour in zip(["REM", "N3", "N2"], COLOURS, strict=True):
        which = int(np.argmax(table["share"].where(table["stage"] == stage, 0)))
        power = 10 * np.log10(spectra.data_matrix[which, :, 0])
        spectra_ax.plot(spectra.grid_points[0], power, color=colour, label=f"typical of {stage}")
        curve = pd.Series(night.data_matrix[0, :, which]).interpolate(limit_direction="both")
        curve = gaussian_filter1d(curve, 60)
        curves_ax.plot(night.grid_points[0] / 3600, curve, color=colour)
    spectra_ax.set(xlim=(0, 25), ylim=(-5, 40), xlabel="Frequency (Hz)", ylabel="Power (dB)")
    spectra_ax.legend()
    curves_ax.set(xlim=(0, 7), xlabel="Hours since sleep onset", ylabel="Probability")


def draw_warp(ax, deep):
    """Draw the night that alignment brings closest to the template, before and after."""
    registration = sleep.SMTWRegistration().fit(deep)
    aligned, template = registration.transform(deep), registration.template_
    before, after = (np.square(X.data_matrix - template.data_matrix) for X in (deep, aligned))
    which = int(np.argmin(after.sum(axis=(1, 2)) / before.sum(axis=(1, 2))))
    draw(ax, template, color="0.8", linewidth=5, label="template")
    draw(ax, deep[which], color=COLOURS[0], label="a night")
    draw(ax, aligned[which], color=COLOURS[1], label="warped")
    ax.legend(ncols=3, borderpad=0)


def draw_cycle_time(ax, deep):
    """Draw some nights with their NREM and REM periods stretched to the same lengths."""
    cycles = sleep.CycleRegistration(n_cycles=4).fit(deep)
    draw(ax, cycles.transform(deep[:20]), color=COLOURS[1], linewidth=0.6, alpha=0.6)
    periods = cycles.boundaries_
    edges = periods[["start", "end"]].to_numpy() / 3600
    for start, end in edges[1::2]:
        ax.axvspan(start, end, color="0.88", zorder=0)
    ax.set_xticks(edges[::2].mean(axis=1), [f"NREM {cycle}" for cycle in range(1, 5)])
    ax.set_xlabel("Cycle time (REM periods are grey)")


def draw_clusters(ax, deep):
    """Draw the aligned nights of two clusters, and the mean of each."""
    clusterer = sleep.TwoStepDTWClustering(2, random_state=0).fit(deep)
    for label, colour in enumerate(COLOURS[:2]):
        members = clusterer.aligned_[np.flatnonzero(clusterer.labels_ == label)]
        draw(ax, members, color=colour, linewidth=0.4, alpha=0.3)
        draw(ax, members.mean(), color=colour, linewidth=2.5, zorder=3, label=f"cluster {label}")
    ax.legend(ncols=2, borderpad=0)
    ax.set_xlabel("Aligned time (h)")


def draw_levels(ax, deep):
    """Draw the two nights and the profile of the people with the most and the least N3."""
    profiles = sleep.MultilevelFPCA().fit(deep).subject_profiles(deep)
    order = np.argsort(profiles.data_matrix.mean(axis=(1, 2)))
    for person, name, colour in zip(order[[0, -1]], "AB", COLOURS, strict=False):
        draw(ax, deep[2 * person : 2 * person + 2], color=colour, linewidth=0.7)
        draw(ax, profiles[int(person)], color=colour, linewidth=2.5, label=f"profile of {name}")
    ax.plot([], color="0.3", linewidth=0.7, label="one night")
    ax.legend(ncols=3, columnspacing=1, borderpad=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where to save the picture")
    folder = parser.parse_args().folder
    plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "font.size": 9})
    plt.rcParams.update({"legend.frameon": False, "legend.loc": "upper right"})

    features = sleep.ARFeatures().fit_transform(make_recordings(20, random_state=0))
    stages = sleep.ProbabilisticSleepModel().fit_transform(features)
    deep = sleep.FPCASmoother().fit_transform(select_states(stages, "N3"))

    figure, axes = plt.subplots(3, 2, figsize=(8.5, 7), layout="constrained")
    axes = axes.ravel()
    draw_microstates(axes[0], axes[1], features)
    panels = [draw_warp, draw_cycle_time, draw_clusters, draw_levels]
    for ax, draw_panel in zip(axes[2:], panels, strict=True):
        ax.set(xlabel="Hours since sleep onset", ylabel="Probability of N3", ylim=(0, 1.2))
        ax.set_yticks([0, 0.5, 1])
        ax.margins(x=0)
        draw_panel(ax, deep)
    titles = [
        "1. A microstate is a kind of EEG",
        "2. A curve is a state's probability over time",
        "3. A warp moves a night's peaks in time",
        "4. Cycle time lines up the sleep cycles",
        "5. A cluster holds nights of like shape",
        "6. Two levels: the person, and each night",
    ]
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(title, loc="left", **TITLE)
    save(figure, folder / "concepts.png")
