"""Autoregressive coefficients of many short windows, by Burg's method."""

import numpy as np

from ..._compute.compiling import helper, kernel
from ..._compute.lanes import aligned_zeros
from ..._compute.parallel import blocks, map_tasks
from ..._utils.types import Floats, Ints

_WINDOWS_PER_TASK = 500
# A sine's poles lie on the unit circle, but for an error that shrinks with the window's length.
# In 300 samples they come within 0.001 of it, while those of EEG stay 0.007 away.
_POLE_MARGIN, _USUAL_LENGTH = 0.001, 300


def burg(
    windows: Floats, order: int, rows: Ints | None = None, *, n_jobs: int | None = None
) -> Floats:
    """Fit ``x[t] = a1 x[t-1] + ... + e[t]`` to each window, after removing its mean.

    Returns ``a1, a2, ...`` for each of `rows` (by default, all), and NaN for a window that is flat
    or not finite. Windows need more than `order` samples.
    """
    windows = np.ascontiguousarray(windows, dtype=np.float64).view()
    windows.flags.writeable = False  # so that the kernel is compiled for one type of array
    rows = np.arange(len(windows)) if rows is None else rows

    def fit(block: slice) -> Floats:
        coefficients = np.empty((len(rows[block]), order))
        # Zeros past the end add nothing to the sums, and spare the vector loops a remainder.
        length = (windows.shape[1] + 31) // 32 * 32
        forward, backward = aligned_zeros(length + order), aligned_zeros(length)
        _fill_burg(windows, rows[block], forward, backward, coefficients)
        return coefficients

    fits = map_tasks(fit, blocks(len(rows), _WINDOWS_PER_TASK), n_jobs=n_jobs)
    return np.vstack([np.empty((0, order)), *fits])


def drop_unstable(coefficients: Floats, n_samples: int) -> Floats:
    """Put NaN in the rows whose model has a pole on or outside the unit circle.

    The poles are scaled so that the limit becomes 1, and Levinson's recursion is run backwards: a
    model is stable if all its reflection coefficients are under 1 in size.
    """
    limit = 1 - _POLE_MARGIN * min(1, _USUAL_LENGTH / n_samples)
    lags = np.arange(1, coefficients.shape[1] + 1)
    a = np.ascontiguousarray((coefficients / limit**lags).T)
    stable = np.ones(len(coefficients), dtype=bool)
    while len(a):
        stable &= np.abs(a[-1]) < 1
        reflection = np.where(stable, a[-1], 0.0)
        a = (a[:-1] + reflection * a[:-1][::-1]) / (1 - reflection**2)
    return np.where(stable[:, None], coefficients, np.nan)


@kernel("reassoc", "contract")
def _fill_burg(
    windows: Floats, rows: Ints, forward: Floats, backward: Floats, coefficients: Floats
) -> None:
    n, order, length = windows.shape[1], coefficients.shape[1], len(backward)
    for w in range(len(rows)):
        a = coefficients[w]
        if not _centre(windows[rows[w]], backward):
            a[:] = np.nan
            continue
        for t in range(n - 1):
            forward[t] = backward[t + 1]
        reflection = 0.0
        for m in range(order):
            backward[n - 1 - m] = 0.0
            reflection = _reflection(forward[m : m + length], backward)
            _add_lag(a, m, reflection)
            _update(forward[m : m + length], backward, reflection)


@helper("reassoc", "contract")
def _centre(window: Floats, centred: Floats) -> bool:
    """Remove the mean, and tell whether the window is finite and not flat."""
    total = spread = 0.0
    for t in range(len(window)):
        total += window[t]
        spread += (window[t] - window[0]) ** 2
    for t in range(len(window)):
        centred[t] = window[t] - total / len(window)
    return 0.0 < spread < np.inf


@helper("reassoc", "contract")
def _reflection(forward: Floats, backward: Floats) -> float:
    """Find the reflection coefficient that leaves the least prediction error in both directions."""
    cross = energy = 0.0
    for t in range(len(backward)):
        cross += forward[t] * backward[t]
        energy += forward[t] * forward[t] + backward[t] * backward[t]
    return 2.0 * cross / energy if energy > 0.0 else 0.0


@helper("contract")
def _update(forward: Floats, backward: Floats, reflection: float) -> None:
    for t in range(len(backward)):
        f, b = forward[t], backward[t]
        forward[t], backward[t] = f - reflection * b, b - reflection * f


@helper("reassoc", "contract")
def _add_lag(a: Floats, m: int, reflection: float) -> None:
    """Raise the order of the coefficients ``a[:m]`` by one (Levinson's recursion)."""
    for i in range((m + 1) // 2):
        low, high = a[i], a[m - 1 - i]
        a[i], a[m - 1 - i] = low - reflection * high, high - reflection * low
    a[m] = reflection
