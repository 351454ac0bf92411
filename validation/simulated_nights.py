"""Compare simulated nights with real ones: their hypnograms, and how hard they are to stage.

python validation/simulated_nights.py DATA_FOLDER
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import cohen_kappa_score

from skl_sleep import ARFeatures, ProbabilisticSleepModel
from skl_sleep.datasets import make_recordings
from skl_sleep.io import read_cohort
from skl_sleep.markers import sleep_statistics

STATISTICS = [
    "TST",
    "SME",
    "%N1",
    "%N2",
    "%N3",
    "%REM",
    "REM_latency",
    "awakenings",
    "stage_changes",
]


def architecture(nights):
    table = sleep_statistics(nights)[STATISTICS]
    return table.apply(lambda x: "{:.0f} ({:.0f} to {:.0f})".format(*x.quantile([0.5, 0.1, 0.9])))


def kappa_from_one_to_another(trained, tested, seed):
    features = ARFeatures().fit_transform([trained, tested])
    (found,) = ProbabilisticSleepModel(random_state=seed).fit(features[0]).hypnograms(features[1])
    truth = tested.hypnogram.codes
    codes = found.codes_at(30 * np.arange(len(truth)))
    known = ~np.isnan(truth + codes)
    return cohen_kappa_score(truth[known], codes[known])


def main(data):
    with warnings.catch_warnings(action="ignore"):  # the cassette days are cut to their nights
        cohorts = {
            "simulated": make_recordings(100, channels=None, random_state=1),
            "Sleep-EDF": read_cohort(data / "sleep_edfx" / "hypnograms_bids"),
            "BOAS": read_cohort(data / "boas", coding="boas", column="stage_hum"),
        }
        print(pd.DataFrame({name: architecture(nights) for name, nights in cohorts.items()}))

    real = read_cohort(data / "ucddb", coding="ucddb", scale=100)
    simulated = make_recordings(20, 1, random_state=1)
    pairs = {
        "simulated": zip(simulated, np.roll(simulated, 1), strict=True),
        "real": [real, real[::-1]] * 3,
    }
    for name, nights in pairs.items():
        kappas = [kappa_from_one_to_another(*pair, seed) for seed, pair in enumerate(nights)]
        print(
            f"Kappa from one {name} person to another: mean {np.mean(kappas):.2f}, "
            f"from {min(kappas):.2f} to {max(kappas):.2f}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public sleep data")
    main(parser.parse_args().data)
