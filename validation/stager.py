"""How much signal YASA's stager needs, and what a loose electrode does to AutoScorer.

Usage: python validation/stager.py DATA_FOLDER
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from _eeg import dreams, dynamo, ucddb
from scipy.signal import resample_poly
from sklearn.exceptions import InconsistentVersionWarning

from skl_sleep import AutoScorer, Recording
from skl_sleep.features._stager import stage_epochs

MINUTES = (5, 30, 60, 90, 120, 150, 180, 240, 300)
N_EXCERPTS = 20  # of each length, spread evenly over each whole night


def split(night):
    """Return a night's epochs at 100 Hz, which of them are not flat, and the scorer's stages."""
    signal, rate = night.read_channel(0)
    start, n_epochs = night.hypnogram.start, int(night.hypnogram.duration // 30)
    signal = signal[round(start * rate) :][: round(30 * n_epochs * rate)]
    is_live = (np.diff(signal.reshape(n_epochs, -1)) != 0).mean(axis=1) > 0.5
    epochs = resample_poly(signal, 100, round(rate)).reshape(n_epochs, -1)
    return epochs, is_live, night.hypnogram.codes_at(start + 15 + 30 * np.arange(n_epochs))


def stage(epochs, kept):
    """Run the stager with none of AutoScorer's checks, which would refuse short excerpts."""
    codes = np.full(len(epochs), np.nan)
    codes[kept] = stage_epochs({"eeg": epochs}, kept).argmax(axis=1)
    return codes


def excerpt_errors(night):
    """Compare the share of wrong epochs in an excerpt scored alone, and within its night."""
    epochs, is_live, truth = split(night)
    in_night = stage(epochs, is_live)
    for minutes in MINUTES:
        for first in np.linspace(0, len(epochs) - 2 * minutes, N_EXCERPTS).astype(int):
            part = slice(first, first + 2 * minutes)
            if (kept := is_live[part]).sum() >= 10:
                alone = (stage(epochs[part], kept) != truth[part])[kept].mean()
                yield minutes, alone, (in_night[part] != truth[part])[kept].mean()


def short_recording_error(night):
    epochs, is_live, truth = split(night)
    return {"minutes": len(epochs) / 2, "wrong": (stage(epochs, is_live) != truth)[is_live].mean()}


def loosen(night, start, stop, make_noise):
    """Put simulated noise in place of a night's signal between two times, in seconds."""
    signal, rate = night.read_channel(0)
    signal = signal.copy()
    part = signal[round(start * rate) : round(stop * rate)]
    part[:] = make_noise(np.random.default_rng(0).normal(size=len(part)))
    return Recording(signal, rate, hypnogram=night.hypnogram)


def loose_errors(night):
    """Compare the wrong epochs outside two loose hours, if those are left in and cut out."""
    scorer = AutoScorer(overwrite=True)
    _, is_live, truth = split(night)
    clean = scorer.transform([night])[0].hypnogram.codes
    for size in 2, 20, 300:
        for hour in range(5):
            spoiled = loosen(night, 3600 * hour, 3600 * (hour + 2), lambda x, size=size: size * x)
            found = scorer.transform([spoiled])[0].hypnogram.codes
            is_loose = np.arange(len(truth)) // 120 - hour
            is_loose = (is_loose >= 0) & (is_loose < 2)
            left_in = stage(split(spoiled)[0], is_live | is_loose)
            good = ~is_loose & ~np.isnan(found)
            yield {
                "noise (µV)": size,
                "loose epochs scored": (~np.isnan(found))[is_loose].mean(),
                "wrong, no noise": (clean != truth)[good].mean(),
                "wrong, left in": (left_in != truth)[good].mean(),
                "wrong, cut out": (found != truth)[good].mean(),
                "changed, left in": (left_in != clean)[good].mean(),
                "changed, cut out": (found != clean)[good].mean(),
            }


def show(title, table):
    print(f"\n{title}\n{table.round(3).to_string()}", flush=True)


def main(folder):
    warnings.simplefilter("ignore", InconsistentVersionWarning)
    whole = ucddb(folder)
    rows = [row for night in whole for row in excerpt_errors(night)]
    errors = pd.DataFrame(rows, columns=["minutes", "alone", "within its night"])
    errors["excess"] = errors["alone"] - errors["within its night"]
    show("Share of wrong epochs in ucddb excerpts", errors.groupby("minutes").agg(["mean", "max"]))

    short = {f"dreams {n}": dreams(folder, n) for n in (1, 2, 4, 5, 8)} | {"dynamo": dynamo(folder)}
    rows = {name: short_recording_error(night) for name, night in short.items()}
    show("Share of wrong epochs in short recordings", pd.DataFrame(rows).T)

    errors = pd.DataFrame([row for night in whole for row in loose_errors(night)])
    show("Two hours of white noise in the ucddb nights", errors.groupby("noise (µV)").mean().T)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
