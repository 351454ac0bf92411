"""Kernels of self-modelling time warping: Gauss-Newton fits of ``h(t) = t + scores @ basis``.

The error is taken in the night's own time, ``X(u) - a mu(h^-1(u))``, so that noise is never
interpolated. By a change of variable it is Rošťáková's (2018) ``(X(h) - a mu)^2 h'``.
"""

from typing import NamedTuple

import numpy as np

from .._compute.compiling import helper, kernel
from .._utils.types import Floats, Ints

MIN_SLOPE = 0.05
WALL_START = 0.9  # of max_shift: here a soft wall begins, so that steps seldom hit the hard one
WALL_HEIGHT = 0.05
DAMPING = 1e-3  # keeps steps finite where neither the data nor the penalty hold the warp
N_HALVINGS = 6

# Rows of the work array, each with a value per grid point.
SHIFT, SLOPE, SHARE, RISE, PULL, STIFFNESS, SLOPE_PULL, SLOPE_STIFFNESS = range(8)
N_ROWS = 8


class WarpProblem(NamedTuple):
    """Minimise ``sum(weights * (X - a template(h^-1))^2) + penalty int (1/h' - 1)^2``.

    The unknowns are a curve's amplitude ``a`` and the scores of ``h(t) = t + scores @ basis``.
    """

    template: Floats  # (points, coordinates)
    basis: Floats  # (functions, points), zero at both ends, with orthonormal slopes
    weights: Floats  # (points,)
    penalty: float
    max_shift: float
    least_gain: float  # the share of the objective that a further step must promise


class Fits(NamedTuple):
    """The fitted warps of curves, a row for each."""

    scores: Floats
    warps: Floats
    objectives: Floats
    penalties: Floats
    amplitudes: Floats
    gradients: Floats  # of half the objective, by the scores
    hessians: Floats


@helper("reassoc", "contract")
def _warp_cost(
    scores: Floats, basis: Floats, penalty: float, max_shift: float, work: Floats
) -> float:
    """Write a warp into `work`, and return its penalties: infinity if it passes a hard limit."""
    last = basis.shape[1] - 1
    shift, slope = work[SHIFT], work[SLOPE]
    for t in range(last + 1):
        shift[t] = 0.0
    for p in range(len(scores)):
        score = scores[p]
        for t in range(last):
            shift[t] += score * basis[p, t]
    wall_start, per_depth = WALL_START * max_shift, 1 / ((1 - WALL_START) * max_shift)
    roughness, wall, n_faults = 0.0, 0.0, 0
    for t in range(last):
        rise = 1 + (shift[t + 1] - shift[t]) * last
        n_faults += (not rise >= MIN_SLOPE) | (abs(shift[t]) > max_shift)
        slope[t] = 1 / rise
        roughness += (slope[t] - 1) ** 2
        wall += (max(0.0, abs(shift[t]) - wall_start) * per_depth) ** 2
    return np.inf if n_faults else (penalty * roughness + WALL_HEIGHT * wall) / last


@helper("contract")
def _explained(
    curve: Floats, weights: Floats, template: Floats, gram: Floats, work: Floats, cells: Ints
) -> tuple[float, float]:
    """Return the least-squares amplitude under the current warp, and the squares it explains.

    `cells` receives the cell of the template that each point of the curve falls in.
    """
    last = len(curve) - 1
    shift, inverse_slope = work[SHIFT], work[SLOPE]
    # Each cell marks the first point at or after its start, and a running maximum fills the rest.
    for u in range(last + 1):
        cells[u] = 0
    for t in range(last):
        cells[np.uint32(np.ceil(max(t + shift[t] * last, 0.0)))] = t
    overlap, size, cell = 0.0, 0.0, np.uint32(0)
    for u in range(last + 1):
        cell = cells[u] = max(cell, cells[u])
        share = (u - cell - shift[cell] * last) * inverse_slope[cell]
        level = curve[u, 0] * template[cell, 0]
        rise = curve[u, 0] * (template[cell + np.uint32(1), 0] - template[cell, 0])
        for c in range(1, curve.shape[1]):
            level += curve[u, c] * template[cell, c]
            rise += curve[u, c] * (template[cell + 1, c] - template[cell, c])
        overlap += weights[u] * (level + share * rise)
        size += weights[u] * (gram[cell, 0] + share * (2 * gram[cell, 1] + share * gram[cell, 2]))
        work[SHARE, u], work[RISE, u] = share, rise
    amplitude = overlap / size if overlap > 0 and size > 0 else 0.0
    return amplitude, amplitude * overlap


@helper("reassoc", "contract")
def _point_forces(
    weights: Floats,
    gram: Floats,
    amplitude: float,
    penalty: float,
    max_shift: float,
    work: Floats,
    cells: Ints,
) -> None:
    """Find half the first and second derivatives of the objective by each shift and slope."""
    last = len(weights) - 1
    pull, stiffness = work[PULL], work[STIFFNESS]
    wall_start = WALL_START * max_shift
    wall = WALL_HEIGHT / ((1 - WALL_START) * max_shift) ** 2 / last
    pull[last] = stiffness[last] = 0.0
    for t in range(last):
        depth = max(0.0, abs(work[SHIFT, t]) - wall_start)
        pull[t] = wall * np.copysign(depth, work[SHIFT, t])
        stiffness[t] = wall * (depth > 0)
    for t in range(last):
        inverse_slope = work[SLOPE, t]
        work[SLOPE_PULL, t] = penalty * (1 - inverse_slope) * inverse_slope**2
        work[SLOPE_STIFFNESS, t] = (penalty * inverse_slope**4 + DAMPING) * last
    for u in range(last + 1):
        cell, share = cells[u], work[SHARE, u]
        lever = amplitude * last * work[SLOPE, cell]
        residual = work[RISE, u] - amplitude * (gram[cell, 1] + share * gram[cell, 2])
        force, spring = weights[u] * lever * residual, weights[u] * lever**2 * gram[cell, 2]
        pull[cell] += (1 - share) * force
        pull[cell + np.uint32(1)] += share * force
        stiffness[cell] += (1 - share) * spring
        stiffness[cell + np.uint32(1)] += share * spring


@helper("reassoc", "contract")
def _normal_equations(basis: Floats, work: Floats, gradient: Floats, hessian: Floats) -> None:
    """Project the forces on the points onto the basis."""
    last = basis.shape[1] - 1
    response, tension = work[RISE], work[SHARE]  # these rows are free by now
    tension[0] = 0.0
    for p in range(len(basis)):
        total = 0.0
        for t in range(last):  # the last point never moves
            rise = basis[p, t + 1] - basis[p, t]
            total += basis[p, t] * work[PULL, t] + rise * work[SLOPE_PULL, t]
            tension[t + 1] = rise * work[SLOPE_STIFFNESS, t]
        gradient[p] = total
        for t in range(last):
            response[t] = basis[p, t] * work[STIFFNESS, t] + tension[t] - tension[t + 1]
        for q in range(p + 1):
            total = 0.0
            for t in range(last):
                total += response[t] * basis[q, t]
            hessian[p, q] = hessian[q, p] = total


@kernel()  # as a helper, it would be compiled anew for each caller
def solve_in_place(matrix: Floats, vector: Floats) -> None:
    """Solve a small positive definite system by elimination."""
    n = len(vector)
    for p in range(n):
        for q in range(p + 1, n):
            ratio = matrix[q, p] / matrix[p, p]
            for r in range(np.uint64(p), np.uint64(n)):
                matrix[q, r] -= ratio * matrix[p, r]
            vector[q] -= ratio * vector[p]
    for p in range(n - 1, -1, -1):
        for q in range(p + 1, n):
            vector[p] -= matrix[p, q] * vector[q]
        vector[p] /= matrix[p, p]


def fit_warps(problem: WarpProblem, values: Floats, scores: Floats, max_steps: int) -> Fits:
    """Improve `scores` in place, by damped Gauss-Newton steps that never pass a hard limit."""
    (n, n_scores), n_points = scores.shape, values.shape[1]
    shapes = (n, n_points), n, n, n, (n, n_scores), (n, n_scores, n_scores)
    fits = Fits(scores, *map(np.empty, shapes))
    gram, work = np.zeros((n_points - 1, 3)), np.empty((N_ROWS, n_points))
    cells, equations = np.empty(n_points + 1, np.uint32), np.empty((n_scores + 2, n_scores))
    _fit_warps(problem, values, max_steps, gram, work, cells, equations, fits)
    return fits


@kernel()
def _fit_warps(
    problem: WarpProblem,
    values: Floats,
    max_steps: int,
    gram: Floats,
    work: Floats,
    cells: Ints,
    equations: Floats,
    fits: Fits,
) -> None:
    template, basis, weights, penalty, max_shift, least_gain = problem
    scores, warps, objectives, penalties, amplitudes, gradients, hessians = fits
    n_curves, n_points, n_states = values.shape
    n_scores = len(basis)
    trial, step, system = equations[0], equations[1], equations[2:]
    for t in range(n_points - 1):  # the products of the template's level and rise in each cell
        for c in range(n_states):
            level, rise = template[t, c], template[t + 1, c] - template[t, c]
            gram[t, 0] += level * level
            gram[t, 1] += level * rise
            gram[t, 2] += rise * rise
    for i in range(n_curves):
        curve, best = values[i], scores[i]
        energy = 0.0
        for c in range(n_states):
            for t in range(n_points):
                energy += weights[t] * curve[t, c] ** 2
        for p in range(n_scores):
            step[p] = 0.0
        objective, length, n_steps = np.inf, 1.0, 0
        while length >= 0.5**N_HALVINGS:
            for p in range(n_scores):
                trial[p] = best[p] - length * step[p]
            cost = _warp_cost(trial, basis, penalty, max_shift, work)
            if cost == np.inf and n_steps == 0:  # draw the start towards the identity
                for p in range(n_scores):
                    best[p] = 0.9 * best[p] if 1e-9 < abs(best[p]) < 1e9 else 0.0
                continue
            amplitude, explained = 0.0, 0.0
            if cost < objective:
                amplitude, explained = _explained(curve, weights, template, gram, work, cells)
            if not max(0.0, energy - explained) + cost < objective:
                length /= 2
                continue
            objective = max(0.0, energy - explained) + cost
            objectives[i], penalties[i], amplitudes[i] = objective, cost, amplitude
            for t in range(n_points):
                warps[i, t] = t / (n_points - 1) + work[SHIFT, t]
            _point_forces(weights, gram, amplitude, penalty, max_shift, work, cells)
            _normal_equations(basis, work, gradients[i], hessians[i])
            for p in range(n_scores):
                best[p], step[p] = trial[p], gradients[i, p]
                for q in range(n_scores):
                    system[p, q] = hessians[i, p, q]
            solve_in_place(system, step)
            expected_gain = 0.0
            for p in range(n_scores):
                expected_gain += step[p] * gradients[i, p]
            if n_steps == max_steps or not expected_gain > least_gain * objective:
                break
            length, n_steps = min(1.0, 2 * length), n_steps + 1
