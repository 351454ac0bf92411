"""Detecting the recorder's own filters from how a night's spectrum falls at the band's edges.

A night has a roll-off for each site and each of `FILTERS`, in that order: the power at that end of
the band, in dB over the power a little further in. It is None where it was not measured.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import cycle, zip_longest
from typing import TypeAlias

import numpy as np

from ..._core.record import NightFacts, RollOffs
from ..._nights.channels import region
from ..._utils.types import Floats
from .channel import Channel
from .plan import Windowing
from .spectra import spectrum_frequencies

Ranges: TypeAlias = tuple[tuple[float, float] | None, ...]  # (least, most) of each roll-off

# By how many dB two roll-offs may differ. People on one kind of equipment differ by less.
FILTERS = {"high-pass": 5.0, "low-pass": 4.5}

# The amplitude that EEG has at the band's top, as a share of the band's middle and of its peak.
_LEAST_OF_MIDDLE, _LEAST_OF_PEAK = 0.05, 1e-4
# The fall in dB from a quarter of the band's top to 0.8 of it, beyond which equalising fails.
_STEEPEST_FALL = 50.0


def usual_ranges(nights: Sequence[RollOffs], *, admit_all: bool = False) -> Ranges:
    """Return the range of each roll-off that passes for these nights' equipment.

    It lies around the median. Of two middle values that is the higher, so that an even split
    singles out the filtered half. `admit_all` widens it to take in every night, with some room.
    """
    ranges: list[tuple[float, float] | None] = []
    for column, limit in zip(zip_longest(*nights), cycle(FILTERS.values())):
        if not (levels := sorted(level for level in column if level is not None)):
            ranges.append(None)
            continue
        middle = levels[len(levels) // 2]
        low, high = middle - limit, middle + limit
        if admit_all:
            low, high = min(low, levels[0] - limit / 2), max(high, levels[-1] + limit / 2)
        ranges.append((low, high))
    return tuple(ranges)


def other_filters(nights: Sequence[RollOffs], ranges: Ranges) -> dict[str, list[int]]:
    """Return the positions of the nights that lie outside `ranges`, by what they seem to have.

    Examples
    --------
    >>> other_filters([(5.0, -3.0), (6.0, -12.0)], ((0.0, 10.0), (-7.0, 1.0)))
    {'a stronger low-pass filter': [1]}
    """
    found: dict[str, list[int]] = {}
    for position, night in enumerate(nights):
        for difference in dict.fromkeys(_differences(night, ranges)):
            found.setdefault(difference, []).append(position)
    return found


def _differences(night: RollOffs, ranges: Ranges) -> Iterator[str]:
    for level, bounds, kind in zip(night, ranges, cycle(FILTERS), strict=False):
        if level is not None and bounds and not bounds[0] <= level <= bounds[1]:
            yield f"a {'stronger' if level < bounds[0] else 'weaker'} {kind} filter"


def find_mixing(nights: Sequence[NightFacts], remedy: str) -> dict[str, list[int]]:
    """Return the positions of the nights that differ from the rest, under the reason.

    `remedy` says what mends a mix of filters.
    """
    found: dict[str, list[int]] = {}
    for channels in zip(*(night.channels for night in nights), strict=True):
        found |= _other_regions(channels)
    moved = {position for positions in found.values() for position in positions}
    levels = [() if n in moved else night.roll_offs for n, night in enumerate(nights)]
    for difference, positions in other_filters(levels, usual_ranges(levels)).items():
        message = (
            f"the signal seems to have passed {difference} than in the other nights, so the "
            f"curves would follow the equipment: {remedy}"
        )
        found[message] = positions
    return found


def _other_regions(channels: Sequence[str]) -> dict[str, list[int]]:
    """Group the nights whose channel lies in another region of the head than most do."""
    regions = [region(channel) for channel in channels]
    counts = Counter(name for name in regions if name is not None).most_common()
    found = {}
    for name, _ in counts[1:]:
        channel, usual = (channels[regions.index(each)] for each in (name, counts[0][0]))
        message = (
            f"the features come from {channel!r}, but from {usual!r} in other nights. Sleep looks "
            "different there, so the curves would follow the montage: set channels to a site that "
            "all nights have, or analyse the montages apart"
        )
        found[message] = [position for position, each in enumerate(regions) if each == name]
    return found


def empty_band_warnings(
    channel: Channel, windows: Floats, spectrum: Floats, windowing: Windowing, *, equalised: bool
) -> list[str]:
    """Return a warning if a channel has no power at the band's top, or too little to equalise.

    `windows` are a sample of the clean ones, and `spectrum` is the channel's median spectrum.
    """
    advice = "lower sfreq and band for the whole cohort"
    if channel.rate < 0.999 * windowing.sfreq:
        cause = f"is recorded at {channel.rate:g} Hz, below sfreq={windowing.sfreq:g}"
    elif _is_too_steep_to_equalise(spectrum, windowing):
        cause = f"seems to have been low-passed far below {windowing.band[1]:g} Hz"
    elif not equalised and _is_low_passed(windows, windowing):
        cause = f"seems to have been low-passed below {windowing.band[1]:g} Hz"
        advice = f"set equalise=True, or {advice}"
    else:
        return []
    return [
        f"{channel.name!r} {cause}. Part of the band is empty, so the coefficients blow up and "
        f"cannot be compared with those of other recordings: {advice}"
    ]


def _is_too_steep_to_equalise(spectrum: Floats, windowing: Windowing) -> bool:
    places = windowing.band[1] * np.array([0.25, 0.8])
    low, high = np.interp(places, spectrum_frequencies(windowing), spectrum)
    return bool(low - high > _STEEPEST_FALL)


def _is_low_passed(windows: Floats, windowing: Windowing) -> bool:
    place = np.fft.rfftfreq(windowing.width, 1 / windowing.sfreq) / windowing.band[1]
    top, middle = np.abs(place - 0.93) <= 0.05, np.abs(place - 0.45) <= 0.15
    if not (top.any() and middle.any()):
        return False
    spectrum = np.median(np.abs(np.fft.rfft(windows * np.hanning(windowing.width))), axis=0)
    least = max(_LEAST_OF_MIDDLE * np.median(spectrum[middle]), _LEAST_OF_PEAK * spectrum.max())
    return bool(np.median(spectrum[top]) < least)
