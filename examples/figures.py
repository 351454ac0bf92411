"""Draw the manual's pictures, all from simulated nights.

python examples/figures.py docs/images
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image
from scipy.signal import welch

from skl_sleep import (
    ARFeatures,
    FPCASmoother,
    MultilevelFPCA,
    ProbabilisticSleepModel,
    SMTWRegistration,
    TwoStepDTWClustering,
    plot,
)
from skl_sleep.curves import night_table, select_states
from skl_sleep.datasets import make_recordings

EXAMPLE = 9  # the night that is shown on its own


def save(axes, path):
    """Save with a palette of 256 colours, which takes a third of the space."""
    figure = np.ravel(axes)[0].figure
    figure.savefig(path, dpi=130)
    plt.close(figure)
    with Image.open(path) as image:
        small = image.convert("RGB").quantize(
            256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE
        )
    small.save(path, optimize=True)
    print(f"{path}: {path.stat().st_size // 1000} kB")


def draw_spectrogram(ax, night):
    samples, sfreq = night.read_channel("C3")
    epochs = samples.reshape(-1, round(30 * sfreq))
    frequencies, density = welch(epochs, sfreq, nperseg=round(3 * sfreq))
    decibels = 10 * np.log10(density.T + 1e-3)
    extent = (0, night.duration / 3600, 0, frequencies[-1])
    ax.imshow(decibels, "magma", aspect="auto", origin="lower", extent=extent, vmin=-12, vmax=25)
    ax.set(ylim=(0, 25), ylabel="Hz")


def draw_overview(night, curves, clusterer):
    figure = plt.figure(figsize=(8.5, 7), layout="constrained")
    upper, lower = figure.subfigures(2, height_ratios=[2, 1])
    eeg, stages = upper.subplots(2, height_ratios=[1, 2.6], sharex=True)
    draw_spectrogram(eeg, night)
    plot.night(curves, night, ax=stages).set_title("")
    plot.clusters(clusterer, ax=lower.add_subplot())
    style = {"fontweight": "bold", "fontsize": "medium"}
    eeg.set_title("A simulated night of EEG", **style)
    stages.set_title("Its stage probabilities, over its hypnogram", **style)
    lower.suptitle("Deep sleep in 60 such nights, aligned and clustered", x=0.53, **style)
    return figure


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    nights, people = make_recordings(
        30, patient_share=0.5, return_participants=True, random_state=0
    )
    features = ARFeatures().fit_transform(nights)
    model = ProbabilisticSleepModel(random_state=0).fit(features)
    curves = FPCASmoother().fit_transform(model.transform(features))
    deep = select_states(curves, "N3")
    clusterer = TwoStepDTWClustering(3, random_state=0).fit(deep)
    example = nights[EXAMPLE]
    from_lights_off = model.set_params(origin="start").transform(features[EXAMPLE])

    figures = {
        "overview": draw_overview(example, from_lights_off, clusterer),
        "night": plot.night(from_lights_off, example),
        "microstates": plot.microstates(model),
        "registration": plot.registration(SMTWRegistration().fit(deep), deep),
        "clusters": plot.clusters(clusterer),
        "group_means": plot.group_means(
            curves, night_table(curves, people)["group"], states=["W", "N3", "REM"]
        ),
        "components": plot.components(MultilevelFPCA().fit(deep)),
    }
    for name, drawn in figures.items():
        save(drawn, folder / f"{name}.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("images"))
    main(parser.parse_args().folder)
