"""The spectra of microstates, and the order in which they are numbered."""

import re

import numpy as np

from .._utils.messages import first_few
from .._utils.types import Floats, Ints
from ..features._signal.channel import STANDARD_RATE
from ._layout import FeatureLayout
from ._mixture import Mixture

_DEPTHS = np.array([0, 2, 3, 4, 1])  # of W, N1, N2, N3 and REM, as a hypnogram draws them
_COEFFICIENT = re.compile(r"(?P<site>.*?)[_ ]?a(?P<lag>\d+)", re.DOTALL)
_N_FREQUENCIES = 501


def feature_rate(layout: FeatureLayout) -> float:
    """Return the sampling rate of AR features, or the usual one if their settings are unknown."""
    return (layout.settings and layout.settings.sfreq) or STANDARD_RATE


def ar_sites(layout: FeatureLayout, n_features: int) -> dict[str, list[int]]:
    """Group AR coefficients by their site. Features that are something else have no sites."""
    if layout.scaling:
        return {}
    if _is_unnamed(layout):
        return {"EEG": list(range(n_features))}
    sites: dict[str, list[int]] = {}
    for column, name in enumerate(layout.names or ()):
        if (match := _COEFFICIENT.fullmatch(name)) is None:
            return {}
        columns = sites.setdefault(match["site"] or "EEG", [])
        columns.append(column)
        if int(match["lag"]) != len(columns):
            return {}
    return sites


def check_ar_sites(layout: FeatureLayout, means: Floats) -> dict[str, list[int]]:
    """Group AR coefficients by their site, and refuse features that are something else."""
    if layout.scaling:
        raise ValueError(
            "Spectra need AR coefficients as they were computed, but the model was fitted after "
            "NightScaler. For such features, look at means_."
        )
    sites = ar_sites(layout, means.shape[1])
    if not sites:
        raise ValueError(
            "Spectra need the AR coefficients a1, a2, ... of each site, but the model was fitted "
            f"on {first_few(layout.names or ())}. For these, look at means_."
        )
    if not has_spectra(layout, means):
        raise ValueError(
            "Spectra need AR coefficients, but the model's features have no names, and their means "
            "cannot be those of AR coefficients. For such features, look at means_."
        )
    return sites


def has_spectra(layout: FeatureLayout, means: Floats) -> bool:
    """Tell whether features are AR coefficients: by their names, or else by their stable means."""
    if not ar_sites(layout, means.shape[1]):
        return False
    return not _is_unnamed(layout) or all(np.abs(np.roots([1, *-a])).max() <= 1.1 for a in means)


def _is_unnamed(layout: FeatureLayout) -> bool:
    return all(name == f"x{column}" for column, name in enumerate(layout.names or ()))


def ar_spectra(coefficients: Floats) -> Floats:
    """Compute ``1 / |1 - sum_k a_k exp(-i w k)|^2`` for each row, from 0 to half the rate."""
    lags = np.arange(1, coefficients.shape[1] + 1)
    waves = np.exp(-1j * np.outer(lags, np.linspace(0, np.pi, _N_FREQUENCIES)))
    return 1 / np.maximum(np.abs(1 - coefficients @ waves) ** 2, 1e-30)


def band_power(spectra: Floats, rate: float, low: float, high: float) -> Floats:
    """Integrate spectra, which run from 0 to half the rate, from `low` to `high` Hz."""
    frequencies, step = np.linspace(0, rate / 2, _N_FREQUENCIES, retstep=True)
    lower, upper = (np.clip(frequencies + side * step / 2, low, high) for side in (-1, 1))
    return spectra @ (upper - lower)


def microstate_order(mixture: Mixture, layout: FeatureLayout) -> Ints:
    """Order microstates by stage; else by slow over fast power; else by the first feature."""
    if mixture.stages is not None:
        return np.lexsort([mixture.stages @ _DEPTHS, _DEPTHS[mixture.stages.argmax(axis=1)]])
    if not has_spectra(layout, mixture.means):
        return np.lexsort(mixture.means.T[::-1])
    first_site, *_ = ar_sites(layout, mixture.means.shape[1]).values()
    power = ar_spectra(mixture.means[:, first_site])
    rate = feature_rate(layout)
    _, top = (layout.settings and layout.settings.band) or (0, 0.4 * rate)
    # Eye movements make wake as slow as deep sleep on average, but it keeps its fast activity.
    depths = band_power(power, rate, 0.5, 4) / band_power(power, rate, 0.625 * top, top)
    return np.argsort(depths, kind="stable")
