"""Which channels of a night stand for each site of a montage."""

import re
from collections.abc import Sequence
from typing import TypeAlias

from ..._nights import Recording
from ..._nights.channels import difference_name, electrodes, find_channel, is_eeg
from ..._utils.messages import naming, warn
from ...exceptions import DataQualityWarning, InputError

Site: TypeAlias = tuple[str, ...]
ChannelsLike: TypeAlias = str | Sequence[str | Sequence[str]] | None

_CENTRAL = ("C3", "C4", "Cz")
_MUSCLE = re.compile(r"emg|chin|mental", re.IGNORECASE)


def check_sites(channels: ChannelsLike) -> list[Site]:
    """Write `channels` as one tuple of names per site. The default site has no name."""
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
    """Pick the site where spindles show best: the central one, or else the first with EEG."""
    ranks = [(not re.fullmatch(r"c[z\d]", electrodes(s[0])[0]), is_muscle(s[0])) for s in sites]
    return ranks.index(min(ranks))


def is_muscle(label: str) -> bool:
    """Tell an EMG channel by its label."""
    return bool(_MUSCLE.search(label))
