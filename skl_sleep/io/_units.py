"""From the units that files state to microvolts."""

import re
import warnings
from collections.abc import Sequence

from .._checks import check_number
from ._channels import electrodes

# The micro sign comes in many encodings: those of Japanese and of DOS files are the last two.
_PREFIXES = {
    1e6: ("",),
    1e3: ("m", "milli"),
    1e-3: ("n", "nano"),
    1.0: ("u", "μ", "micro", "\x83ê", "æ"),
}
_MICROVOLTS = {
    prefix + volt: factor
    for factor, prefixes in _PREFIXES.items()
    for prefix in prefixes
    for volt in ("v", "volt", "volts")
}
_SCALP_SITE = re.compile(r"(?:fp|af|f|fc|c|cp|t|p|po|o)[\dz]")


class Units:
    """The factors that turn channels into µV, with one warning where a unit is unknown.

    A study's other channels, such as oximetry, are in other units by right. So only what looks
    like EEG warns when the file is opened, and the rest if it is read.
    """

    def __init__(
        self, file: str, channels: Sequence[str], units: Sequence[str], scale: float | None
    ) -> None:
        scale = None if scale is None else check_number("scale", scale, above=0)
        self._file = file
        self._factors = [_MICROVOLTS.get(unit.casefold(), scale) for unit in units]
        unknown = {
            i: f"{channels[i]!r} is in {units[i]!r}"
            for i, factor in enumerate(self._factors)
            if factor is None
        }
        urgent = [i for i in unknown if len(unknown) == len(units) or _is_eeg(channels[i])]
        self._unreported = {i: text for i, text in unknown.items() if i not in urgent}
        if urgent:
            self._warn(", ".join(unknown[i] for i in urgent[:8]))

    def microvolts_per_unit(self, index: int) -> float:
        """Return a channel's factor, or 1 if it is unknown."""
        if index in self._unreported:
            self._warn(self._unreported[index])
        return self._factors[index] or 1.0

    def _warn(self, which: str) -> None:
        warnings.warn(
            f"{self._file}: {which}, which is no known unit of voltage, so values are taken as "
            "they are. Give scale, in µV per unit.",
            stacklevel=3,
        )


def _is_eeg(label: str) -> bool:
    return "eeg" in label.lower() or _SCALP_SITE.fullmatch(electrodes(label)[0]) is not None
