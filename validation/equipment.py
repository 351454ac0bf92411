"""What other sampling rates, other filters and a loose electrode do to the features and the model.

Usage: python validation/equipment.py DATA_FOLDER
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from _eeg import ucddb
from artefacts import show
from scipy.signal import butter, resample_poly, sosfilt, sosfiltfilt
from sklearn.pipeline import make_pipeline

from skl_sleep import ARFeatures, FPCASmoother, ProbabilisticSleepModel, Recording
from skl_sleep.datasets import make_recordings
from skl_sleep.exceptions import InputError, MismatchWarning
from skl_sleep.metrics import stage_agreement
from skl_sleep.stats import compare_curves

RATE = 128
FILTERS = [
    *((order, edge, "lowpass") for edge in (35, 30, 28) for order in (2, 3, 4, 8)),
    *((order, 1, "highpass") for order in (1, 2, 4)),
]
RECIPES = {"default": False, "filter_first": True}


def remade(night, signal, rate=RATE):
    return Recording(signal, rate, hypnogram=night.hypnogram, subject=night.subject)


def resampled(night, rate):
    signal, old_rate = night.read_channel(0)
    return remade(night, resample_poly(signal, rate, round(old_rate)), rate)


def largest_shift(nights, rate, filter_first):
    """Return the most that a coefficient's mean moves at another rate, in SDs."""
    step = ARFeatures(filter_first=filter_first)
    before = step.transform(nights).data_matrix[..., :10]
    after = step.transform([resampled(night, rate) for night in nights]).data_matrix[..., :10]
    return np.abs((np.nanmean(after, 1) - np.nanmean(before, 1)) / np.nanstd(before, 1)).max()


def two_rate_study():
    """Count the microstates that differ between simulated people stored at 128 and at 256 Hz."""
    rates = [128, 256] * 12
    people = make_recordings(len(rates), 1, duration=3 * 3600, sfreq=256, random_state=0)
    nights = [resampled(night, rate) for night, rate in zip(people, rates, strict=True)]
    found = {}
    for name, filter_first in RECIPES.items():
        model = ProbabilisticSleepModel(output="microstates")
        steps = make_pipeline(ARFeatures(filter_first=filter_first), model, FPCASmoother())
        tests = compare_curves(steps.fit_transform(nights), rates, random_state=0)
        found[name] = {"differ": (tests["p_corrected"] < 0.05).sum(), "of": len(tests)}
    return found


def under_filters(nights, equalise):
    """Train on the unaltered nights, and stage each filtered one on its own."""
    step = ARFeatures(equalise=equalise)
    X = step.fit_transform(nights)
    model = ProbabilisticSleepModel(allow_misfits=not equalise).fit(X)
    changes = {"unaltered": lambda signal: signal}
    for design in FILTERS:
        sections = butter(*design, fs=RATE, output="sos")
        for way, apply in ("both ways", sosfiltfilt), ("forwards", sosfilt):
            changes[f"{design}, {way}"] = lambda signal, s=sections, apply=apply: apply(s, signal)
    rows = {name: {} for name in changes}
    for name, change in changes.items():
        for number, night in enumerate(nights, 1):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                try:
                    X = step.transform([remade(night, change(night.signals[0]))])
                    kappa = stage_agreement(night.hypnogram, model.hypnograms(X)[0]).kappa
                except InputError:
                    kappa = np.nan
            rows[name] |= {f"kappa {number}": round(kappa, 3), f"warns {number}": bool(caught)}
    return rows


def without_a_stage(nights, training):
    """Return the share of each night's other sleep that changes stage when a stage is cut out."""
    step = ARFeatures(equalise=True).fit(training)
    X = step.transform(nights)
    model, rows = ProbabilisticSleepModel().fit(X), {}
    for number, (night, whole) in enumerate(zip(nights, model.hypnograms(X), strict=True), 1):
        codes, epochs = night.hypnogram.codes[: len(whole)], night.signals[0].reshape(-1, 30 * RATE)
        for stage, code in {"W": 0, "N3": 3}.items():
            kept = np.flatnonzero(codes != code)
            (cut,) = model.hypnograms(step.transform([Recording(epochs[kept].ravel(), RATE)]))
            kept = kept[: len(cut)]
            change = (whole.codes[kept] - cut.codes)[codes[kept] > 0]
            rows[f"without {stage}, night {number}"] = np.mean(change[~np.isnan(change)] != 0)
    return rows


def little_n2(nights):
    """Count the stages that equalising gets wrong in parts of nights, by the N2 that they hold."""
    step, rows = ARFeatures(equalise=True), []
    X = step.fit_transform(nights)
    model = ProbabilisticSleepModel(allow_misfits=True).fit(X)
    for night, whole in zip(nights, model.hypnograms(X), strict=True):
        codes, epochs = night.hypnogram.codes, night.signals[0].reshape(-1, 30 * RATE)
        for length in 120, 240, 360:
            for start in range(0, len(whole) - length, 60):
                part = slice(start, start + length)
                with warnings.catch_warnings(action="ignore", category=MismatchWarning):
                    X = step.transform([Recording(epochs[part].ravel(), RATE)])
                    (cut,) = model.hypnograms(X)
                found = np.pad(cut.codes, (0, length - len(cut)), constant_values=np.nan)
                added = np.mean(found != codes[part]) - np.mean(whole.codes[part] != codes[part])
                rows.append(((codes[part] == 2).sum() / 2, added, added > 0.2))
    table = pd.DataFrame(rows, columns=["N2", "added", "over 0.2"])
    classes = pd.cut(table.pop("N2"), [0, 10, 30, 60, np.inf], right=False)
    return table.groupby(classes, observed=True).mean().T


def loose_hour(night):
    """Replace the third hour, and count the windows dropped in it and in the rest of sleep."""
    times = np.arange(3600 * RATE) / RATE
    noise = 2 * np.random.default_rng(0).normal(size=len(times))
    hours = {"unaltered": night.signals[0, 7200 * RATE : 10800 * RATE], "2 µV noise": noise}
    hours |= {f"{f} Hz hum": noise + 50 * np.sin(2 * np.pi * f * times) for f in (50, 60)}
    rows = {}
    for name, hour in hours.items():
        signal = night.signals[0].copy()
        signal[7200 * RATE : 10800 * RATE] = hour
        windows = ARFeatures(spindles=None).transform([remade(night, signal)]).data_matrix[0]
        lost = pd.Series(np.isnan(windows[:, 0]))
        inside = lost.index // 1200 == 2
        asleep = ~inside & (windows[:, -1] > 0)
        rows[name] = {"of the hour": lost[inside].mean(), "of other sleep": lost[asleep].mean()}
    return rows


def main(folder):
    nights = ucddb(folder)
    shifts = {
        rate: {name: largest_shift(nights, rate, first) for name, first in RECIPES.items()}
        for rate in (100, 110, 200, 256, 500, 512)
    }
    show("The largest shift of a coefficient's mean, in SD", shifts)
    show("Microstates that differ between two rates", two_rate_study())
    for equalise in False, "auto", True:
        show(f"Filters, with equalise={equalise}", under_filters(nights, equalise))
    trainings = {
        "both nights": nights,
        "both, unscored": [night.replace(hypnogram=None) for night in nights],
        "night 1": nights[:1],
        "night 2": nights[1:],
    }
    changed = {name: without_a_stage(nights, training) for name, training in trainings.items()}
    show("Sleep that changes stage, by the nights that the equaliser was fitted on", changed)
    show("Errors beyond those in the whole night, by minutes of N2", little_n2(nights))
    for night in nights:
        show("Share of windows dropped", loose_hour(night))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
