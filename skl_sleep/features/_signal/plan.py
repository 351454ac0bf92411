"""What to read of each night, settled from its header before any signal is read."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._nights import Recording
from ..._nights.span import night_span, refuse_two_sleeps
from ..._utils.arrays import count_steps
from ..._utils.types import Bools, Floats
from ...exceptions import InputError
from .filter import Band
from .sites import Site, find_site


@dataclass(frozen=True)
class Windowing:
    """How signals become clean windows, whatever is then computed from them."""

    sites: list[Site]
    window: float
    sfreq: float
    band: Band
    detect_artefacts: bool
    detect_spindles: bool
    filter_first: bool = False
    n_jobs: int | None = None  # threads inside one night

    @property
    def width(self) -> int:
        """The number of samples in a window."""
        return round(self.window * self.sfreq)

    @property
    def prefixes(self) -> list[str]:
        """What goes before the names of each site's features: nothing, if there is one site."""
        return [f"{site[0]}_" for site in self.sites] if len(self.sites) > 1 else [""]


class Survey(NamedTuple):
    """Which windows of a channel are clean, and their median spectrum if there are any."""

    clean: Bools
    spectrum: Floats | None


class NightPlan(NamedTuple):
    """What to read of a night: the span in seconds, and the channels that it has for each site."""

    night: Recording
    name: str
    span: tuple[float, float]
    n_windows: int
    sites: list[Site]
    surveys: dict[str, Survey]  # of the channels that fitting has already read

    def stages(self, window: float) -> Floats:
        """Look up the stage code at the middle of each window."""
        if self.night.hypnogram is None:
            return np.full(self.n_windows, np.nan)
        middles = self.span[0] + window * (np.arange(self.n_windows) + 0.5)
        return self.night.hypnogram.codes_at(middles)


def plan_night(
    night: Recording, name: str, windowing: Windowing, *, quiet: bool = False
) -> NightPlan:
    """Check from its header alone that a night can give features."""
    sites = [find_site(night, name, site, quiet=quiet) for site in windowing.sites]
    refuse_two_sleeps(night, name)
    start, stop = night_span(night)
    n_windows = count_steps(stop - start, windowing.window)
    if n_windows == 0:
        raise InputError(
            f"{name} lasts {max(0, stop - start):g} s, which is shorter than one window of "
            f"{windowing.window:g} s.",
            advice="Check its rate, lights_off and lights_on; time is in seconds.",
            argument="lights_off",
        )
    return NightPlan(night, name, (start, stop), n_windows, sites, {})
