"""A night's sleep stages, epoch by epoch."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_number
from .._stages import EPOCH, STAGES, stage_codes
from .._typing import Floats

_UNSCORED = len(STAGES)


@dataclass(frozen=True, init=False, repr=False)
class Hypnogram:
    """The stages of one night, in epochs of equal length. Immutable.

    Parameters
    ----------
    stages : iterable of str or None
        One name per epoch: ``W``, ``N1``, ``N2``, ``N3`` or ``REM``, and None or ``"?"`` when
        unscored.
    epoch : float, default=30.0
        Length of an epoch, in seconds.
    start : float, default=0.0
        Seconds into the recording at which the first epoch begins.
    """

    _codes: bytes
    epoch: float
    start: float

    def __init__(self, stages: Iterable[object], epoch: float = EPOCH, start: float = 0.0) -> None:
        codes = np.nan_to_num(stage_codes(stages), nan=_UNSCORED).astype(np.uint8)
        vars(self).update(
            _codes=codes.tobytes(),
            epoch=check_number("epoch", epoch, above=0),
            start=check_number("start", start),
        )

    @property
    def stages(self) -> tuple[str | None, ...]:
        """The name of each epoch's stage, None when unscored."""
        return tuple(map((*STAGES, None).__getitem__, self._codes))

    @property
    def codes(self) -> Floats:
        """The stages as 0 (W) to 4 (REM), NaN when unscored."""
        return np.append(np.arange(len(STAGES)), np.nan)[np.frombuffer(self._codes, np.uint8)]

    @property
    def duration(self) -> float:
        """Seconds from the start of the first epoch to the end of the last."""
        return len(self) * self.epoch

    def codes_at(self, times: ArrayLike) -> Floats:
        """Look up the stage code at each of `times`, in seconds into the recording."""
        # The margin keeps a time that is on a boundary, but for rounding, in the later epoch.
        epochs = np.floor((np.asarray(times, dtype=np.float64) - self.start) / self.epoch + 1e-9)
        inside = (epochs >= 0) & (epochs < len(self))
        return np.append(self.codes, np.nan)[np.where(inside, epochs, -1).astype(np.intp)]

    def __len__(self) -> int:
        return len(self._codes)

    def __repr__(self) -> str:
        return f"<Hypnogram: {len(self)} epochs of {self.epoch:g} s, from {self.start:g} s>"
