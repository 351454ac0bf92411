"""Compiled passes of a Gaussian mixture over windows.

A Gaussian's log density is linear in the terms ``[1, x, x x']`` of a window, and so are the sums
that the M step needs. Windows are expanded to these terms a block at a time, with the windows on
the last axis, so that every inner loop is vectorised and stays in the cache. The two matrix
products are written out in tiles that fit the registers: at these sizes BLAS spends much of its
time copying.
"""

import math
from typing import TypeAlias

import numpy as np

from .._compute.compiling import helper, kernel
from .._compute.lanes import aligned_zeros
from .._utils.types import Floats

Four: TypeAlias = tuple[float, float, float, float]

_BLOCK = 256
TILE = 4  # the products work on 4 microstates by 4 terms, so callers pad both to multiples of it

_LEAST_EXPONENT = -200.0  # far from subnormal numbers, which are slow
_TAYLOR = tuple(1 / math.factorial(n) for n in range(12, -1, -1))
_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves a rounded, biased exponent in the low bits


def sum_moments(windows: Floats, centre: Floats, coefficients: Floats, moments: Floats) -> float:
    """Add each microstate's posterior-weighted terms to `moments`; return the log-likelihood."""
    return _pass(windows, centre, coefficients, *_workspace(coefficients), moments, False)


def fill_posteriors(windows: Floats, centre: Floats, coefficients: Floats, out: Floats) -> None:
    """Write each window's posterior, and then its log-likelihood, to a row of `out`."""
    _pass(windows, centre, coefficients, *_workspace(coefficients), out, True)


def _workspace(coefficients: Floats) -> tuple[Floats, Floats, Floats]:
    """Allocate a block's terms, its shares and their sums, each row starting a cache line."""
    n_states, n_terms = coefficients.shape
    rows = aligned_zeros((n_terms + n_states + 2) * _BLOCK).reshape(-1, _BLOCK)
    return rows[:n_terms], rows[n_terms:-2], rows[-2:]


@kernel()
def _pass(
    windows: Floats,
    centre: Floats,
    coefficients: Floats,
    terms: Floats,
    shares: Floats,
    sums: Floats,
    out: Floats,
    by_window: bool,
) -> float:
    """Do the work of both functions above, so that their common part is compiled once."""
    log_likelihood, product = 0.0, 1.0
    for start in range(0, len(windows), _BLOCK):
        block = windows[start : start + _BLOCK]
        _expand(block, centre, terms)
        _multiply(coefficients, terms, shares)
        _normalise(shares, sums)
        if by_window:
            for b in range(len(block)):
                for k in range(out.shape[1] - 1):
                    out[start + b, k] = shares[k, b]
                out[start + b, -1] = sums[0, b] - math.log(sums[1, b])
            continue
        _add_moments(shares, terms, out)
        for b in range(len(block)):
            log_likelihood += sums[0, b]
            product *= sums[1, b]
            if product < 1e-200:  # one logarithm serves many windows
                log_likelihood, product = log_likelihood - math.log(product), 1.0
    return log_likelihood - math.log(product)


@helper()
def _expand(windows: Floats, centre: Floats, terms: Floats) -> None:
    n_windows, n_features = windows.shape
    for b in range(n_windows):
        terms[0, b] = 1.0
        for i in range(n_features):
            terms[1 + i, b] = windows[b, i] - centre[i]
    for i in range(1 + n_features):
        for b in range(n_windows, _BLOCK):
            terms[i, b] = 0.0  # so that the rest of a last block adds nothing
    row = 1 + n_features
    for i in range(1, 1 + n_features):
        for j in range(i, 1 + n_features):
            product, left, right = terms[row], terms[i], terms[j]
            for b in range(terms.shape[1]):
                product[b] = left[b] * right[b]
            row += 1


@helper("contract")
def _multiply(coefficients: Floats, terms: Floats, out: Floats) -> None:
    """Set `out` to ``coefficients @ terms``."""
    for k in range(0, len(out), TILE):
        for b in range(out.shape[1]):
            out[k, b] = out[k + 1, b] = out[k + 2, b] = out[k + 3, b] = 0.0
        for t in range(0, len(terms), TILE):
            first, second = _across(coefficients, k, t), _across(coefficients, k + 1, t)
            third, fourth = _across(coefficients, k + 2, t), _across(coefficients, k + 3, t)
            for b in range(out.shape[1]):
                column = _down(terms, t, b)
                out[k, b] = _add_dot(out[k, b], first, column)
                out[k + 1, b] = _add_dot(out[k + 1, b], second, column)
                out[k + 2, b] = _add_dot(out[k + 2, b], third, column)
                out[k + 3, b] = _add_dot(out[k + 3, b], fourth, column)


@helper("contract", "reassoc")
def _add_moments(shares: Floats, terms: Floats, moments: Floats) -> None:
    """Add ``shares @ terms.T`` to `moments`."""
    for k in range(0, len(shares), TILE):
        for t in range(0, len(terms), TILE):
            first = second = third = fourth = (0.0, 0.0, 0.0, 0.0)
            for b in range(terms.shape[1]):
                column = _down(terms, t, b)
                first = _add_scaled(first, shares[k, b], column)
                second = _add_scaled(second, shares[k + 1, b], column)
                third = _add_scaled(third, shares[k + 2, b], column)
                fourth = _add_scaled(fourth, shares[k + 3, b], column)
            for j in range(TILE):
                moments[k, t + j] += first[j]
                moments[k + 1, t + j] += second[j]
                moments[k + 2, t + j] += third[j]
                moments[k + 3, t + j] += fourth[j]


@helper("contract")
def _normalise(shares: Floats, sums: Floats) -> None:
    """Turn each column of log densities into shares of its sum, ``exp(sums[0]) / sums[1]``."""
    peak, total = sums[0], sums[1]
    n_states, width = shares.shape
    for b in range(width):
        peak[b], total[b] = -np.inf, 0.0
    for k in range(n_states):
        for b in range(width):
            peak[b] = max(peak[b], shares[k, b])
    for k in range(n_states):
        for b in range(width):
            share = _exp(shares[k, b] - peak[b])
            shares[k, b] = share
            total[b] += share
    for b in range(width):
        total[b] = 1.0 / total[b]
    for k in range(n_states):
        for b in range(width):
            shares[k, b] *= total[b]


@helper("contract")
def _exp(x: float) -> float:
    """Compute exp(x) for x <= 0 to 1e-14. Unlike the C library's, it can be vectorised."""
    x = max(x, _LEAST_EXPONENT)
    rounded = np.float64(x * (1 / math.log(2)) + _ROUNDER)
    rest = x - (rounded - _ROUNDER) * math.log(2)
    series = 0.0
    for coefficient in _TAYLOR:
        series = series * rest + coefficient
    return series * np.int64(rounded.view(np.int64) << 52).view(np.float64)


@helper()
def _across(matrix: Floats, i: int, j: int) -> Four:
    return matrix[i, j], matrix[i, j + 1], matrix[i, j + 2], matrix[i, j + 3]


@helper()
def _down(matrix: Floats, i: int, j: int) -> Four:
    return matrix[i, j], matrix[i + 1, j], matrix[i + 2, j], matrix[i + 3, j]


@helper("contract")
def _add_dot(total: float, x: Four, y: Four) -> float:
    return total + x[0] * y[0] + x[1] * y[1] + x[2] * y[2] + x[3] * y[3]


@helper("contract", "reassoc")
def _add_scaled(sums: Four, a: float, x: Four) -> Four:
    return sums[0] + a * x[0], sums[1] + a * x[1], sums[2] + a * x[2], sums[3] + a * x[3]
