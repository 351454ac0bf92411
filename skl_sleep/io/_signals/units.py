"""From the units that files state to microvolts."""

import re
from collections.abc import Sequence

from ..._utils.checks import check_number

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


def is_voltage(unit: str) -> bool:
    """Tell a known unit of voltage, however it is spelled."""
    return _spelled(unit) in _MICROVOLTS


def _spelled(unit: str) -> str:
    return re.sub(r"[\s\[\]()_-]", "", unit.casefold())


class Units:
    """The factors that turn channels into µV."""

    def __init__(self, units: Sequence[str], scale: float | None) -> None:
        scale = None if scale is None else check_number("scale", scale, above=0)
        self._units = units
        self._factors = [_MICROVOLTS.get(_spelled(unit), scale) for unit in units]

    def complete(self, index: int, unit: str) -> None:
        """Take a channel's unit from a side file, unless it is known or the user gave a scale."""
        self._factors[index] = self._factors[index] or _MICROVOLTS.get(_spelled(unit))

    def unknown(self, index: int) -> str | None:
        """Return a channel's unit if it cannot be turned into µV, and otherwise None."""
        return None if self._factors[index] else self._units[index]

    def microvolts_per_unit(self, index: int) -> float:
        """Return a channel's factor, or 1 if it is unknown."""
        return self._factors[index] or 1.0
