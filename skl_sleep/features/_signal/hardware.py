"""Detecting differences in equipment: a recorder's own filters, and channels from other regions.

`detect_filters` is the only place that looks for a filter in a signal. The feature estimators,
`quality_summary` and the sleep model all work from what it returns.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import cycle, zip_longest
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._core.record import Coordinates, NightFacts, RollOffs
from ..._nights.channels import region
from ..._utils.types import Floats
from ...exceptions import InputError, MismatchWarning
from .plan import Survey, Windowing
from .spectra import spectrum_frequencies

Ranges: TypeAlias = tuple[tuple[float, float] | None, ...]  # (least, most) of each roll-off

# The difference between two roll-offs, in dB, that shows another filter. People who were recorded
# on one kind of equipment differ by less.
FILTERS = {"high-pass": 5.0, "low-pass": 4.5}

_FEWEST_COMPARED = 300.0  # s of clean signal; a shorter spectrum says little about the filters
_TOP = (30.0, 40.0)  # Hz, where a low-pass is sought; lower down, brain rhythms would pass for one
# The top of the band is empty if it lies this many dB below the band's middle, or below its peak.
_BELOW_MIDDLE, _BELOW_PEAK = 25.0, 79.0
# Equalising fails if the spectrum falls by more dB than this from 0.25 to 0.8 of the band's top.
_STEEPEST_FALL = 50.0


class Filters(NamedTuple):
    """What a channel's spectrum shows of the filters that it has passed.

    A roll-off is the power at one edge of the band, in dB over the power a little further in. There
    is one for each of `FILTERS`, and it is None if the band does not reach that edge. A night's
    record holds the roll-offs of all its sites in one tuple.
    """

    roll_offs: RollOffs
    has_empty_top: bool
    is_too_steep_to_equalise: bool


def detect_filters(spectrum: Floats, windowing: Windowing) -> Filters:
    """Measure how a channel's median spectrum, in dB, falls towards the edges of the band."""
    frequencies, (low, high) = spectrum_frequencies(windowing), windowing.band

    def level(start: float, stop: float) -> float:
        return float(np.interp(np.linspace(start, stop, 10), frequencies, spectrum).mean())

    high_pass = low_pass = None
    if low < 1 and high > 2 and frequencies[1] < 0.5:
        high_pass = round(level(0.35, 0.65) - level(1.3, 2.0), 1)
    if (top := min(high, _TOP[1])) >= _TOP[0]:
        low_pass = round(level(top, 1.08 * top) - level(0.68 * top, 0.78 * top), 1)
    peak = np.interp(frequencies.clip(low, high), frequencies, spectrum).max()
    least = max(level(0.3 * high, 0.6 * high) - _BELOW_MIDDLE, peak - _BELOW_PEAK)
    inner, outer = np.interp([0.25 * high, 0.8 * high], frequencies, spectrum)
    return Filters(
        (high_pass, low_pass),
        has_empty_top=bool(level(0.88 * high, 0.98 * high) < least),
        is_too_steep_to_equalise=bool(inner - outer > _STEEPEST_FALL),
    )


def compared_roll_offs(survey: Survey, windowing: Windowing) -> RollOffs:
    """Return a channel's roll-offs, or None for each if it has too little clean signal."""
    if survey.spectrum is None or survey.clean.sum() * windowing.window < _FEWEST_COMPARED:
        return (None,) * len(FILTERS)
    return detect_filters(survey.spectrum, windowing).roll_offs


def outside(night: RollOffs, ranges: Ranges) -> list[bool]:
    """Tell which of a night's roll-offs are known to lie outside their ranges."""
    pairs = zip(night, ranges, strict=False)
    return [x is not None and ends is not None and not ends[0] <= x <= ends[1] for x, ends in pairs]


def usual_ranges(nights: Sequence[RollOffs], *, admit_all: bool = False) -> Ranges:
    """Return the range of each roll-off that counts as the same equipment as these nights'.

    The range lies around the median. Of two middle values the higher is taken, so that in an even
    split the filtered half stands out. `admit_all` widens the range to hold every night.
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


def are_far_apart(nights: Sequence[RollOffs]) -> bool:
    """Tell whether no range of the usual width could hold all these nights' roll-offs."""
    known = ([x for x in column if x is not None] for column in zip_longest(*nights))
    return any(x and np.ptp(x) > 2 * limit for x, limit in zip(known, cycle(FILTERS.values())))


def other_filters(nights: Sequence[RollOffs], ranges: Ranges) -> dict[str, list[int]]:
    """Return the positions of the nights that lie outside `ranges`, by their apparent filter.

    Examples
    --------
    >>> other_filters([(5.0, -3.0), (6.0, -12.0)], ((0.0, 10.0), (-7.0, 1.0)))
    {'a stronger low-pass filter': [1]}
    """
    found: dict[str, list[int]] = {}
    for position, night in enumerate(nights):
        differences = [
            f"a {'stronger' if level < bounds[0] else 'weaker'} {kind} filter"
            for level, bounds, kind in zip(night, ranges, cycle(FILTERS), strict=False)
            if level is not None and bounds and not bounds[0] <= level <= bounds[1]
        ]
        for difference in dict.fromkeys(differences):
            found.setdefault(difference, []).append(position)
    return found


def remedy_for_filters(features: Coordinates | None) -> tuple[str, str | None]:
    """Return the step that undoes filters in these features, and its argument if it has one."""
    if features is not None and features.kind == "AR features":
        return "ARFeatures(equalise='auto'), fitted once on all training nights", "equalise"
    return "NightScaler() after log powers", None


def mixed_montages(nights: Sequence[NightFacts]) -> Iterator[tuple[InputError, list[int]]]:
    """Yield an error for each region of the head but the usual one, with its nights' positions.

    There is none if the user has named the channels of all nights.
    """
    if all("channels" in night.choices for night in nights):
        return
    for channels in dict.fromkeys(zip(*(night.channels for night in nights), strict=False)):
        regions = [region(channel) for channel in channels]
        counts = Counter(name for name in regions if name is not None).most_common()
        for name, _ in counts[1:]:
            channel, usual = (channels[regions.index(each)] for each in (name, counts[0][0]))
            error = InputError(
                f"the features come from {channel!r}, but from {usual!r} in other nights. Sleep "
                "looks different there, so the curves would follow the montage",
                advice="Set channels to a site that all nights have, or study each montage alone. "
                f"To mix them all the same, set channels=[{(usual, channel)!r}].",
                argument="channels",
            )
            yield error, [position for position, each in enumerate(regions) if each == name]


def mixed_filters(
    nights: Sequence[NightFacts], features: Coordinates
) -> Iterator[tuple[InputError | MismatchWarning, list[int]]]:
    """Yield a message for each filter that sets some nights apart, with their positions.

    It is an error for AR features, unless the user has switched equalising off. A night from
    another region of the head is not also compared by its filters.
    """
    elsewhere = {position for _, positions in mixed_montages(nights) for position in positions}
    step, argument = remedy_for_filters(features)
    levels = [() if n in elsewhere else night.roll_offs for n, night in enumerate(nights)]
    for difference, positions in other_filters(levels, usual_ranges(levels)).items():
        is_allowed = argument is None or "equalise" in nights[positions[0]].choices
        message = (MismatchWarning if is_allowed else InputError)(
            f"the signal seems to have passed {difference} than in the other nights",
            advice=f"The curves will follow the equipment unless the pipeline has {step}.",
            argument=argument,
        )
        yield message, positions
