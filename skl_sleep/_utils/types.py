"""Short names for the types that recur in signatures."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating]
Ints: TypeAlias = NDArray[np.integer]
Bools: TypeAlias = NDArray[np.bool_]
Seed: TypeAlias = int | np.random.RandomState | None
Spans: TypeAlias = tuple[tuple[float, float], ...]  # (start, stop) in order, without overlap
