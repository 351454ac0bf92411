"""Which channels and which span of each night to read, as decided from its header alone.

A *site* is a place on the head, given as the names of channels in order of preference.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._nights import Recording
from ..._nights.channels import difference_name, electrodes, find_channel, is_eeg, is_other_signal
from ..._nights.recording import check_microvolts
from ..._nights.span import night_span, refuse_two_sleeps
from ..._utils.arrays import count_steps
from ..._utils.messages import naming, warn
from ..._utils.types import Bools, Floats, Ints
from ...exceptions import DataQualityWarning, InputError
from .filter import Band

Site: TypeAlias = tuple[str, ...]
ChannelsLike: TypeAlias = str | Sequence[str | Sequence[str]] | None

_CENTRAL = ("C3", "C4", "Cz")
_MUSCLE = re.compile(r"emg|chin|mental", re.IGNORECASE)


def check_sites(channels: ChannelsLike) -> list[Site]:
    """Return `channels` as one tuple of names per site. The default site is an empty tuple."""
    if channels is None:
        return [()]
    try:
        entries = [channels] if isinstance(channels, str) else list(channels)
        sites = [(entry,) if isinstance(entry, str) else tuple(entry) for entry in entries]
    except TypeError:
        sites = []
    if not sites or not all(site and all(isinstance(n, str) for n in site) for site in sites):
        raise ValueError(
            "channels must have one entry per site, each a name or a tuple of fallbacks, such as "
            f"[('C3', 'C4'), 'O1']; got {channels!r}."
        )
    if len({site[0] for site in sites}) < len(sites):
        raise ValueError(f"Each site in channels must prefer another channel, got {channels!r}.")
    return sites


def find_site(
    night: Recording, name: str, site: Site, *, quiet: bool = False, argument: str = "channels"
) -> Site:
    """Return those of a site's channels that the night has, and that are not marked as bad.

    If all of them are marked, all are returned so that a message can name them, and the caller must
    not use them. `argument` is the name under which the user gave the site.
    """
    if night.channels is None:
        advice = "Use StageCurves for such nights."
        raise InputError(f"{name} has a hypnogram but no signals.", advice=advice)
    if not site and len(night.channels) == 1:
        if is_other_signal(night.channels[0]):
            raise InputError(
                f"The only channel of {name} is {night.channels[0]!r}, which is not EEG.",
                advice=f"Leave the night out or, to analyse that channel, name it in {argument}.",
                argument=argument,
            )
        return night.channels
    with naming(name):
        present = tuple(n for n in site or _CENTRAL if find_channel(n, night.channels))
    if present:
        return tuple(channel for channel in present if not night.is_bad(channel)) or present
    scalp = [] if site else [label for label in night.channels if is_eeg(label)]
    if not scalp:
        raise InputError(
            f"{name} has no channel {' or '.join(map(repr, site or _CENTRAL))}. Its channels are "
            f"{list(night.channels)}.",
            advice=f"Set {argument} to one of them.",
            argument=argument,
        )
    if not quiet and len(scalp) > 1:
        problem = f"There is no central channel among {scalp}, so the first is used."
        warn(problem, DataQualityWarning, advice=f"Set {argument} to choose.", argument=argument)
    return (min(scalp, key=night.is_bad),)


def channel_label(night: Recording, name: str) -> str:
    """Return the night's own label for the channel, or the difference, that `name` finds."""
    labels = [(night.channels or ())[i] for i in find_channel(name, night.channels or ())]
    return labels[0] if len(labels) == 1 else difference_name(*labels)


def spindle_site(sites: Sequence[Site]) -> int:
    """Return the position of the best site for spindles: a central site, or else the first EEG."""
    ranks = [(not re.fullmatch(r"c[z\d]", electrodes(s[0])[0]), is_muscle(s[0])) for s in sites]
    return ranks.index(min(ranks))


def is_muscle(label: str) -> bool:
    """Tell an EMG channel by its label."""
    return bool(_MUSCLE.search(label))


@dataclass(frozen=True)
class Windowing:
    """The settings for cutting signals into clean windows, which all kinds of features share."""

    sites: list[Site]
    window: float
    sfreq: float
    band: Band
    detect_artefacts: bool
    detect_spindles: bool
    filter_first: bool = False
    allows_other_filters: bool = False  # the user has switched equalising off
    n_jobs: int | None = None  # threads inside one night
    needs_microvolts: bool = False

    @property
    def width(self) -> int:
        """The number of samples in a window."""
        return round(self.window * self.sfreq)

    @property
    def choices(self) -> tuple[str, ...]:
        """The arguments by which the user has taken charge of differences in equipment."""
        return ("channels",) * all(self.sites) + ("equalise",) * self.allows_other_filters

    @property
    def prefixes(self) -> list[str]:
        """The prefix of each site's feature names, which is empty if there is only one site."""
        return [f"{site[0]}_" for site in self.sites] if len(self.sites) > 1 else [""]


class Spectra(NamedTuple):
    """The spectra of some of a night's windows, in dB."""

    rows: Ints
    levels: Floats

    def median(self) -> Floats:
        """Return the median spectrum, less its mean."""
        levels = np.sort(self.levels.T)[:, len(self.rows) // 2]
        return levels - levels.mean()


class Survey(NamedTuple):
    """Which windows of a channel are clean, and their median spectrum if there are any."""

    clean: Bools
    spectrum: Floats | None
    sample: Spectra | None = None  # what the median was taken from, if fitting needs it


class NightPlan(NamedTuple):
    """What to read of a night: the span in seconds, and the channels that it has for each site."""

    night: Recording
    name: str
    span: tuple[float, float]
    n_windows: int
    sites: list[Site]
    surveys: dict[str, Survey]  # of the channels that fitting has already read
    keeps_spectra: bool = False  # whether its surveys keep their samples, for a fit to learn from

    def stages(self, window: float) -> Floats:
        """Look up the stage code at the middle of each window."""
        if self.night.hypnogram is None:
            return np.full(self.n_windows, np.nan)
        middles = self.span[0] + window * (np.arange(self.n_windows) + 0.5)
        return self.night.hypnogram.codes_at(middles)


def plan_night(
    night: Recording, name: str, windowing: Windowing, *, quiet: bool = False
) -> NightPlan:
    """Return the plan for a night, or refuse a night whose header shows that it has no features."""
    sites = [find_site(night, name, site, quiet=quiet) for site in windowing.sites]
    if windowing.needs_microvolts:
        check_microvolts(night, [channel for site in sites for channel in site])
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
