"""Short labels for microstates, and the rhythms that stand out of their spectra."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy.signal import argrelmax

from .._utils.types import Floats
from ..features._band_powers import STANDARD_BANDS

_LEAST_PEAK = 1.0  # dB above the background
_NEAR = 1.5  # Hz
_LEAST_EXCESS = 0.2  # natural log of power, or standard deviations


def peak_frequency(frequencies: Floats, power: Floats) -> float:
    """Return where a spectrum rises most above its background, or NaN if it has no such peak.

    The background is a power law from 1 to 30 Hz. It is fitted twice, the second time without the
    frequencies that lay far above it.
    """
    inside = (frequencies >= 0.5) & (frequencies <= min(30, 0.6 * frequencies[-1]))
    frequencies, levels = frequencies[inside], 10 * np.log10(power[inside])
    fitted = frequencies >= 1
    if fitted.sum() < 10:
        return np.nan
    for _ in range(2):
        line = np.polyfit(np.log(frequencies[fitted]), levels[fitted], 1)
        excess = levels - np.polyval(line, np.log(frequencies))
        fitted &= excess <= np.quantile(excess[fitted], 0.7)
    (peaks,) = argrelmax(excess)
    if not len(peaks) or excess[peaks].max() < _LEAST_PEAK:
        return np.nan
    found = frequencies[peaks[excess[peaks].argmax()]]
    # The background's slope shifts a peak, so the spectrum's own is taken if it has one there.
    own = frequencies[argrelmax(levels)]
    return float(next(iter(own[np.abs(own - found) < _NEAR]), found))


def microstate_labels(
    stages: Sequence[str | None], excesses: Floats, features: Sequence[str]
) -> list[str]:
    """Label each microstate by its stage and by the feature in which it most exceeds the average.

    `excesses` has a row per microstate. Labels that would be the same are numbered.
    """
    labels = []
    for stage, excess in zip(stages, excesses, strict=True):
        trait = _trait(features[excess.argmax()], stage)
        if excess.max() < _LEAST_EXCESS:
            trait = "mixed" if excess.min() > -_LEAST_EXCESS else f"low {features[excess.argmin()]}"
        labels.append(f"{stage}, {trait}" if stage else trait)
    totals = Counter(labels)
    return [
        f"{label} ({labels[: k + 1].count(label)})" if totals[label] > 1 else label
        for k, label in enumerate(labels)
    ]


def _trait(feature: str, stage: str | None) -> str:
    """Name an excess of a feature in the words of the sleep laboratory, where it has some."""
    if feature == "sigma" and stage in ("N2", "N3"):
        return "spindles"
    if feature == "delta" and stage in ("N2", "N3"):
        return "slow waves"
    return feature if feature in STANDARD_BANDS else f"high {feature}"
