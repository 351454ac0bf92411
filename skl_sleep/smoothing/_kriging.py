"""Kriging of curves that are a random spline plus autoregressive noise.

The noise is Markov, so its precision among the observed points is tridiagonal whatever the holes.
A night costs one pass over its points and one system the size of the spline basis.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._compute.compiling import helper, kernel
from .._core.storable import storable
from .._utils.types import Floats, Ints
from ._splines import Splines


@storable
@dataclass(frozen=True)
class Noise:
    """Noise with an SD at each point and a correlation between neighbouring points."""

    sd: Floats
    correlation: float


def krige(
    residuals: Floats, splines: Splines, precision: Floats, noise: Noise
) -> tuple[Floats, Floats, Floats]:
    """Condition on the observed points of each curve.

    Parameters
    ----------
    residuals : ndarray of shape (n_curves, n_points)
        Curves less their mean, with NaN where not observed.
    precision : ndarray of shape (size, size)
        Inverse covariance of the spline coefficients.

    Returns
    -------
    filled : ndarray of shape (n_curves, n_points)
        The curves, with each missing value replaced by its conditional expectation.
    coefficients : ndarray of shape (n_curves, size)
        Conditional expectation of the coefficients.
    uncertainty : ndarray of shape (size, size)
        Their conditional covariance, summed over the curves.
    """
    filled = np.divide(residuals, noise.sd, order="C")
    coefficients = np.zeros((len(filled), splines.size))
    uncertainty = np.zeros((splines.size, splines.size))
    bands = splines.bands / noise.sd[:, None]
    first, prior = splines.first.copy(), precision.copy()  # read-only ones would compile anew
    room = np.empty((splines.size + 2, splines.size))
    _krige(filled, bands, first, noise.correlation, prior, room, coefficients, uncertainty)
    filled *= noise.sd
    return filled, coefficients, uncertainty


@kernel("contract")
def _krige(
    curves: Floats,
    bands: Floats,
    first: Ints,
    correlation: float,
    complete: Floats,
    room: Floats,
    coefficients: Floats,
    uncertainty: Floats,
) -> None:
    """`complete` comes as the prior's precision, and becomes a complete night's normal matrix."""
    size = len(complete)
    for t in range(len(bands)):
        _add_step(complete, bands, first, correlation, t - 1, t, 1.0)
    evidence, row, system = room[0], room[1], room[2:]
    for night in range(len(curves)):
        _fill_system(curves[night], bands, first, correlation, complete, system)
        _fill_evidence(curves[night], bands, first, correlation, evidence)
        _invert(system, row)
        for i in range(size):
            for j in range(size):
                coefficients[night, j] += system[i, j] * evidence[i]
                uncertainty[i, j] += system[i, j]
        _fill_holes(curves[night], bands, first, correlation, coefficients[night])


@helper("contract")
def _fill_system(
    curve: Floats, bands: Floats, first: Ints, correlation: float, complete: Floats, system: Floats
) -> None:
    """Turn a complete night's normal matrix into this night's, by mending it at the holes."""
    for i in range(len(system)):
        for j in range(len(system)):
            system[i, j] = complete[i, j]
    before: Any = np.int64(-1)  # a plain -1 would make numba compile _add_step twice
    for t in range(len(curve)):
        seen = not np.isnan(curve[t])
        if not seen or before < t - 1:
            _add_step(system, bands, first, correlation, t - 1, t, -1.0)
        if seen:
            if before < t - 1:
                _add_step(system, bands, first, correlation, before, t, 1.0)
            before = t


@kernel("contract")  # as a helper, it would be compiled anew for each caller
def _add_step(
    system: Floats, bands: Floats, first: Ints, correlation: float, before: int, t: int, sign: float
) -> None:
    """Add what point `t` tells beyond the observed point `before` it, which is -1 for none."""
    carried, s = (0.0, t) if before < 0 else (correlation ** (t - before), before)
    weight = sign / (1.0 - carried * carried)
    for i in range(bands.shape[1]):
        new, old = weight * bands[t, i], -weight * carried * bands[s, i]
        for j in range(bands.shape[1]):
            system[first[t] + i, first[t] + j] += new * bands[t, j]
            system[first[t] + i, first[s] + j] -= new * carried * bands[s, j]
            system[first[s] + i, first[t] + j] += old * bands[t, j]
            system[first[s] + i, first[s] + j] -= old * carried * bands[s, j]


@helper("contract")
def _fill_evidence(
    curve: Floats, bands: Floats, first: Ints, correlation: float, evidence: Floats
) -> None:
    """Form the right-hand side of the normal equations."""
    for i in range(len(evidence)):
        evidence[i] = 0.0
    before = -1
    for t in range(len(curve)):
        if np.isnan(curve[t]):
            continue
        carried, s = (0.0, t) if before < 0 else (correlation ** (t - before), before)
        surprise = (curve[t] - carried * curve[s]) / (1.0 - carried * carried)
        for i in range(bands.shape[1]):
            evidence[first[t] + i] += surprise * bands[t, i]
            evidence[first[s] + i] -= surprise * carried * bands[s, i]
        before = t


@helper("contract")
def _invert(matrix: Floats, row: Floats) -> None:
    """Invert a positive definite matrix in place, by Gauss-Jordan elimination."""
    size = len(matrix)
    for k in range(size):
        scale = 1.0 / matrix[k, k]
        for j in range(size):
            row[j] = matrix[k, j] * scale
        for i in range(size):
            factor = matrix[i, k]
            for j in range(size):
                matrix[i, j] -= factor * row[j]
            matrix[i, k] = -factor * scale
        for j in range(size):
            matrix[k, j] = row[j]
        matrix[k, k] = scale


@helper("contract")
def _fill_holes(
    curve: Floats, bands: Floats, first: Ints, correlation: float, coefficients: Floats
) -> None:
    """Fill each hole with the spline, plus what the noise at its two edges says of the inside."""
    n_points = len(curve)
    start = 0
    while start < n_points:
        stop = start
        while stop < n_points and np.isnan(curve[stop]):
            stop += 1
        if stop > start:
            left = right = 0.0
            if start > 0:
                left = curve[start - 1] - _spline_at(start - 1, bands, first, coefficients)
            if stop < n_points:
                right = curve[stop] - _spline_at(stop, bands, first, coefficients)
            if start > 0 and stop < n_points:
                across = correlation ** (stop - start + 1)
                scale = 1.0 / (1.0 - across * across)
                left, right = scale * (left - across * right), scale * (right - across * left)
            for t in range(start, stop):
                left *= correlation
                curve[t] = _spline_at(t, bands, first, coefficients) + left
            for t in range(stop - 1, start - 1, -1):
                right *= correlation
                curve[t] += right
        start = stop + 1


@helper("contract")
def _spline_at(t: int, bands: Floats, first: Ints, coefficients: Floats) -> float:
    value = 0.0
    for i in range(bands.shape[1]):
        value += bands[t, i] * coefficients[first[t] + i]
    return value
