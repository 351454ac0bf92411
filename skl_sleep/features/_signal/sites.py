"""Which channels of a night stand for each site of a montage."""

import re
from collections.abc import Sequence
from typing import TypeAlias

from ..._nights import Recording
from ..._nights.channels import difference_name, electrodes, find_channel, is_eeg
from ..._utils.messages import warn
from ...exceptions import DataQualityWarning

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


def find_site(night: Recording, name: str, site: Site, *, quiet: bool = False) -> Site:
    """Keep those of a site's channels that the night has, and that are not marked as bad.

    If all are marked, they are returned to name the site, and the caller must not use them.
    """
    found = _find_site(night, name, site, quiet=quiet)
    return tuple(channel for channel in found if not night._is_bad(channel)) or found


def _find_site(night: Recording, name: str, site: Site, *, quiet: bool) -> Site:
    if night.channels is None:
        raise ValueError(f"{name} has a hypnogram but no signals: use StageCurves for such nights.")
    if not site and len(night.channels) == 1:
        return night.channels
    try:
        present = tuple(n for n in site or _CENTRAL if find_channel(n, night.channels))
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    if present:
        return present
    scalp = [] if site else [label for label in night.channels if is_eeg(label)]
    if not scalp:
        raise ValueError(
            f"{name} has no channel {' or '.join(map(repr, site or _CENTRAL))}. Set channels to "
            f"one of {list(night.channels)}."
        )
    if not quiet and len(scalp) > 1:
        warn(
            f"There is no central channel among {scalp}, so the first is used. Set channels to "
            "choose.",
            DataQualityWarning,
        )
    return (min(scalp, key=night._is_bad),)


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
