"""From one night's signals to its AR coefficients: the work that a worker is sent."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._parallel import one_blas_thread
from .._typing import Floats
from ..io import Recording
from ..io._night import night_span
from ._burg import burg
from ._channel import Channel
from ._filter import Band
from ._intervals import count_steps, highest_classes, touched_windows
from ._sites import Site, find_site, spindle_site

_CERTAIN = 3  # the class of a spindle that the user marked without one
_EMPTY_BAND = 1e-3  # power at the band's top, as a share of that in its middle


@dataclass(frozen=True)
class Settings:
    """The checked arguments of `ARFeatures`."""

    sites: list[Site]
    orders: list[int]
    window: float
    sfreq: float
    band: Band
    find_artefacts: bool
    find_spindles: bool

    @property
    def width(self) -> int:
        """The number of samples in a window."""
        return round(self.window * self.sfreq)

    @property
    def feature_names(self) -> list[str]:
        """``a1``, ``a2`` and so on, after the site's name if there are several."""
        prefixes = [f"{site[0]}_" for site in self.sites] if len(self.sites) > 1 else [""]
        return [
            f"{prefix}a{lag + 1}"
            for prefix, order in zip(prefixes, self.orders, strict=True)
            for lag in range(order)
        ]


class NightPlan(NamedTuple):
    """What to read of a night: the span in seconds, and the channels that it has for each site."""

    night: Recording
    span: tuple[float, float]
    n_windows: int
    sites: list[Site]

    def stages(self, window: float) -> Floats:
        """Look up the stage code at the middle of each window."""
        if self.night.hypnogram is None:
            return np.full(self.n_windows, np.nan)
        middles = self.span[0] + window * (np.arange(self.n_windows) + 0.5)
        return self.night.hypnogram.codes_at(middles)


class NightFeatures(NamedTuple):
    """A row of coefficients and a spindle class per window, and what the user should be told."""

    coefficients: Floats
    spindles: Floats
    doubts: list[str]


def plan_night(night: Recording, name: str, settings: Settings, *, warn: bool = True) -> NightPlan:
    """Check from its header alone that a night can give features."""
    sites = [find_site(night, name, site, warn=warn) for site in settings.sites]
    start, stop = night_span(night, name, warn=warn)
    n_windows = count_steps(stop - start, settings.window)
    if n_windows == 0:
        raise ValueError(
            f"{name} lasts {max(0, stop - start):g} s, which is shorter than one window of "
            f"{settings.window:g} s. Check its rate, lights_off and lights_on; time is in seconds."
        )
    return NightPlan(night, (start, stop), n_windows, sites)


def night_features(plan: NightPlan, settings: Settings) -> NightFeatures:
    """Read a night's channels, one at a time, and fit each site's windows."""
    central = spindle_site(plan.sites)
    with one_blas_thread():
        sites = [
            _site_features(plan, settings, site, order, settings.find_spindles and i == central)
            for i, (site, order) in enumerate(zip(plan.sites, settings.orders, strict=True))
        ]
    coefficients = np.hstack([site.coefficients for site in sites])
    spindles = sites[central].spindles
    if (marks := plan.night.spindles) is not None:
        classes = marks[:, 2] if marks.shape[1] > 2 else np.full(len(marks), _CERTAIN)
        marks = np.column_stack([marks[:, 0] - plan.span[0], marks[:, 1], classes])
        spindles = highest_classes(marks, settings.window, plan.n_windows)
    return NightFeatures(coefficients, spindles, [doubt for site in sites for doubt in site.doubts])


def _site_features(
    plan: NightPlan, settings: Settings, site: Site, order: int, find_spindles: bool
) -> NightFeatures:
    """Give each window the coefficients of the first of the site's channels that is clean in it."""
    window, n_windows = settings.window, plan.n_windows
    coefficients = np.full((n_windows, order), np.nan, dtype=np.float32)
    spindles = np.full(n_windows, np.nan)
    doubts = []
    wanted = np.ones(n_windows, dtype=bool)
    if plan.night.artefacts is not None:
        wanted = ~touched_windows(plan.night.artefacts - (plan.span[0], 0), window, n_windows)
    for name in site:
        if not wanted.any():
            break
        channel = Channel(plan.night, name, plan.span)
        if channel.rate <= 2 * settings.band[0]:
            doubts.append(f"{name!r} is recorded at {channel.rate:g} Hz, below the band")
            continue
        rows = np.flatnonzero(wanted & ~touched_windows(channel.gaps, window, n_windows))
        signal = channel.filtered(settings.sfreq, settings.band)
        windows = signal[: n_windows * settings.width].reshape(n_windows, -1)
        coefficients[rows] = burg(windows, order, rows)
        wanted &= np.isnan(coefficients[:, 0])
        if len(rows) and (
            lack := _empty_band(channel, windows[rows[:: len(rows) // 50 + 1]], settings)
        ):
            doubts.append(
                f"{name!r} {lack}. Part of the band is empty, so the coefficients blow up and "
                "cannot be compared with those of other recordings: lower sfreq and band for "
                "the whole cohort"
            )
    if np.isnan(coefficients[:, 0]).mean() > 0.5:
        doubts.append(
            f"most windows of {' and '.join(map(repr, site))} are flat, missing or artefacts, and "
            "their features are NaN: see quality_summary, or give a fallback in channels"
        )
    return NightFeatures(coefficients, spindles, doubts)


def _empty_band(channel: Channel, windows: Floats, settings: Settings) -> str | None:
    """Say why a channel has next to no power at the top of the band, if that is so."""
    if channel.rate < 0.999 * settings.sfreq:
        return f"is recorded at {channel.rate:g} Hz, below sfreq={settings.sfreq:g}"
    share = np.fft.rfftfreq(settings.width, 1 / settings.sfreq) / settings.band[1]
    top, middle = np.abs(share - 0.9) <= 0.05, np.abs(share - 0.4) <= 0.2
    spectrum = np.median(np.abs(np.fft.rfft(windows * np.hanning(settings.width))), axis=0)
    if top.any() and spectrum[top].mean() < _EMPTY_BAND**0.5 * spectrum[middle].mean():
        return f"seems to have been low-passed below {settings.band[1]:g} Hz"
    return None
