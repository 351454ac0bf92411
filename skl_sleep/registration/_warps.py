"""Applying, inverting and averaging warps. A warp is stored as its values on an even grid.

Time runs from 0 to 1 on an even grid. Curves are (curves, points, coordinates) and warps are
(curves, points); the aligned curve is ``X(h(t))``.
"""

import numpy as np

from .._compute.compiling import kernel
from .._utils.types import Bools, Floats


def identity(n_curves: int, n_points: int) -> Floats:
    """Make warps that change nothing."""
    return (np.arange(n_points)[None] / max(n_points - 1, 1)).repeat(n_curves, axis=0)


def compose(values: Floats, warps: Floats) -> Floats:
    """Evaluate each curve at its warp, or a single one of either with each of the other."""
    n_curves = len(values) if len(warps) == 1 else len(warps)
    out = np.empty((n_curves, warps.shape[1], values.shape[2]))
    _fill_composition(for_kernel(values), for_kernel(warps), out)
    return out


def invert(warps: Floats) -> Floats:
    """Invert each warp."""
    out = np.empty(warps.shape)
    _fill_inverse(for_kernel(warps), out)
    return out


def pooled_variance(values: Floats) -> float:
    """Sum the coordinates' variances over all curves and times. Constant data count as 1."""
    if is_constant(values.reshape(1, -1, values.shape[2]))[0]:
        return 1.0
    return float(values.var(axis=(0, 1)).sum())


def is_constant(values: Floats) -> Bools:
    """Tell which curves do not change over time, beyond rounding."""
    constant = np.empty(len(values), bool)
    _find_constant(for_kernel(values), constant)
    return constant


def for_kernel(array: Floats) -> Floats:
    """Give an array the one type that the kernels are compiled for, copying only if need be."""
    if array.dtype == np.float64 and array.flags.carray:
        return array
    return np.array(array, np.float64, order="C")


@kernel()
def _fill_composition(values: Floats, warps: Floats, out: Floats) -> None:
    """Interpolate each curve linearly at its warp. A single curve or warp serves for all."""
    last = values.shape[1] - 1
    for i in range(len(out)):
        curve, warp = values[min(i, len(values) - 1)], warps[min(i, len(warps) - 1)]
        for c in range(curve.shape[1]):
            for t in range(len(warp)):
                position = warp[t] * last
                left = max(0, min(int(position), last - 1))
                share = position - left
                out[i, t, c] = (1 - share) * curve[left, c] + share * curve[left + 1, c]


@kernel()
def _fill_inverse(warps: Floats, out: Floats) -> None:
    """Invert strictly increasing, piecewise linear warps."""
    last = warps.shape[1] - 1
    for i in range(warps.shape[0]):
        warp, left = warps[i], 0
        for t in range(1, last):
            time = t / last
            while left < last - 1 and warp[left + 1] <= time:
                left += 1
            out[i, t] = (left + (time - warp[left]) / (warp[left + 1] - warp[left])) / last
        out[i, 0], out[i, last] = 0.0, 1.0


@kernel()
def _find_constant(values: Floats, constant: Bools) -> None:
    """Mark the curves that stay at their first value, but for rounding."""
    for i in range(len(values)):
        constant[i] = True
        for t in range(1, values.shape[1]):
            for c in range(values.shape[2]):
                if abs(values[i, t, c] - values[i, 0, c]) > 1e-12 * abs(values[i, 0, c]):
                    constant[i] = False
            if not constant[i]:
                break


def tent_means(
    values: Floats, weights: Floats, centres: Floats, reach: float
) -> tuple[Floats, Floats]:
    """Average (curves, points, coordinates) around each centre, and sum the weights used there.

    `centres` and `reach` are counted in grid points. Where no weight is in reach, the mean is 0.
    """
    values, weights, centres = map(for_kernel, (values, weights, centres))
    means = np.empty((len(values), len(centres), values.shape[2]))
    masses, tent = np.empty(len(centres)), np.empty(values.shape[1])
    _fill_tent_means(values, weights, centres, float(reach), tent, means, masses)
    return means, masses


@kernel("contract")
def _fill_tent_means(
    values: Floats,
    weights: Floats,
    centres: Floats,
    reach: float,
    tent: Floats,
    means: Floats,
    masses: Floats,
) -> None:
    for j in range(len(centres)):
        start = max(0, int(np.floor(centres[j] - reach * (1 - 1e-9))) + 1)
        stop = min(len(tent), int(np.ceil(centres[j] + reach * (1 - 1e-9))))
        near, mass = range(np.uint64(start), np.uint64(max(start, stop))), 0.0
        for t in near:
            tent[t] = weights[t] * (1 - abs(t - centres[j]) / reach)
            mass += tent[t]
        masses[j], scale = mass, 1 / mass if mass > 0 else 0.0
        for i in range(len(values)):
            for c in range(values.shape[2]):
                total = 0.0
                for t in near:
                    total += tent[t] * values[i, t, c]
                means[i, j, c] = total * scale
