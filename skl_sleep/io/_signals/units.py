"""From the units that files state to microvolts."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

from ..._nights.channels import is_eeg
from ..._utils.checks import check_number
from ..._utils.messages import warn
from ...exceptions import ReadingWarning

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
_OTHER_QUANTITIES = re.compile(r"k?(?:ohms?|ω)|%|bpm|hz")


def is_voltage(unit: str) -> bool:
    """Tell a known unit of voltage, however it is spelled."""
    return _spelled(unit) in _MICROVOLTS


def _spelled(unit: str) -> str:
    return re.sub(r"[\s\[\]()_-]", "", unit.casefold())


class Units:
    """The factors that turn channels into µV, with one warning where a unit is unknown."""

    def __init__(
        self, file: str, channels: Sequence[str], units: Sequence[str], scale: float | None
    ) -> None:
        scale = None if scale is None else check_number("scale", scale, above=0)
        self._file, self._channels, self._units = file, channels, units
        self._factors = [_MICROVOLTS.get(_spelled(unit), scale) for unit in units]
        self._unreported = [i for i, factor in enumerate(self._factors) if factor is None]

    def complete(self, index: int, unit: str) -> None:
        """Take a channel's unit from a side file, unless it is known or the user gave a scale."""
        if index in self._unreported and is_voltage(unit):
            self._factors[index] = _MICROVOLTS[_spelled(unit)]
            self._unreported.remove(index)

    def report(self, chosen: Collection[int] | None) -> None:
        """Warn, as the file is opened, of the `chosen` channels or else of what looks like EEG.

        Other channels, such as oximetry, are not voltages, and warn only if they are read.
        """
        if chosen is None:
            none_known = len(self._unreported) == len(self._units)
            chosen = [i for i, label in enumerate(self._channels) if none_known or is_eeg(label)]
            chosen = [
                i for i in chosen if not _OTHER_QUANTITIES.fullmatch(_spelled(self._units[i]))
            ]
        self._warn(chosen)
        self._unreported = [i for i in self._unreported if i not in chosen]

    def microvolts_per_unit(self, index: int) -> float:
        """Return a channel's factor, or 1 if it is unknown."""
        self._warn([index])
        return self._factors[index] or 1.0

    def _warn(self, indices: Collection[int]) -> None:
        if unknown := {self._channels[i]: self._units[i] for i in self._unreported if i in indices}:
            warn(
                f"the units {unknown} are no known units of voltage, so values are not scaled.",
                ReadingWarning,
                source=Path(self._file),
                advice="Give scale, in µV per unit.",
                argument="scale",
            )
