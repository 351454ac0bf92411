"""Draw the pictures of docs/figures.md, from simulated nights.

python docs/draw_figures.py docs/images
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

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
from skl_sleep.stats import regress_curves

EXAMPLE = 9  # the night that is shown on its own
TITLE = {"fontweight": "bold", "fontsize": "medium"}


def save(axes, path):
    """Save with a palette of 256 colours, which takes a third of the space."""
    figure = np.ravel(axes)[0].figure
    figure.savefig(path, dpi=110)
    plt.close(figure)
    with Image.open(path) as image:
        small = image.convert("RGB").quantize(
            256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE
        )
    small.save(path, optimize=True)
    print(f"{path}: {path.stat().st_size // 1000} kB")


def main(folder):
    """Save each of the manual's pictures in `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    nights, people = make_recordings(
        30, patient_share=0.5, return_participants=True, random_state=0
    )
    features = ARFeatures().fit_transform(nights)
    model = ProbabilisticSleepModel(random_state=0).fit(features)
    posteriors = model.transform(features)
    curves = FPCASmoother().fit_transform(posteriors)
    deep = select_states(curves, "N3")
    clusterer = TwoStepDTWClustering(3, random_state=0).fit(deep)
    example = nights[EXAMPLE]
    levels = MultilevelFPCA().fit(deep)
    table = night_table(curves, people)
    _, bands = regress_curves(posteriors, "group + age", table, return_bands=True, random_state=0)

    figures = {
        "night": plot.night(posteriors[EXAMPLE], example),
        "microstates": plot.microstates(model),
        "registration": plot.registration(SMTWRegistration().fit(deep), deep),
        "clusters": plot.clusters(clusterer),
        "group_means": plot.group_means(
            posteriors, table["group"], step=600, states=["W", "N3", "REM"]
        ),
        "components": plot.components(levels, around_mean=True),
        "profiles": plot.profiles(levels, deep, which=["01", "02", "03"]),
        "effects": plot.effects(bands, states=["W", "N3"]),
    }
    for name, drawn in figures.items():
        save(drawn, folder / f"{name}.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("images"))
    main(parser.parse_args().folder)
