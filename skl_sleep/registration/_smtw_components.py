"""The warping components that all curves share: their splines, their start and their update.

Components are columns of coefficients, (splines, components), and are kept orthonormal.
"""

from functools import lru_cache

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import eigh

from .._compute.compiling import kernel
from .._utils.types import Floats
from ._smtw_kernels import solve_in_place

STEP_DAMPING = 0.05  # of the mean curvature


@lru_cache(maxsize=4)
def spline_basis(n_points: int, n_splines: int) -> Floats:
    """Span the cubic B-splines that vanish at both ends, with orthonormal slopes, slowest first."""
    n_splines = min(n_splines, n_points - 2)
    if n_splines == 0:
        return np.zeros((0, n_points))
    degree = min(3, n_splines + 1)
    knots = np.pad(np.linspace(0, 1, n_splines + 3 - degree), degree, mode="edge")
    splines = BSpline.design_matrix(np.linspace(0, 1, n_points), knots, degree).toarray().T[1:-1]
    slopes = np.diff(splines) * (n_points - 1)
    rotation = eigh(splines @ splines.T, slopes @ slopes.T / (n_points - 1))[1]
    return rotation.T[::-1] @ splines


def principal_components(
    scores: Floats, splines: Floats, n_components: int
) -> tuple[Floats, Floats]:
    """Reduce free spline warps to their leading components, and give the scores on those."""
    sizes = np.linalg.norm(splines, axis=1)
    shifts = (scores - scores.mean(axis=0)) * sizes
    # A smoothness prior, weighted as one curve, defines the components even with few curves.
    prior = np.diag((sizes / sizes[0]) ** 4) * (np.square(shifts).sum(axis=1).mean() + 1e-12)
    directions = np.linalg.eigh(shifts.T @ shifts + prior)[1][:, ::-1][:, :n_components]
    return _orthonormal(np.ascontiguousarray(directions / sizes[:, None]), shifts @ directions)


@kernel("contract")
def improve_components(
    components: Floats, scores: Floats, gradients: Floats, hessians: Floats
) -> tuple[Floats, Floats]:
    """Take a Gauss-Newton step in the components, given each curve's derivatives by the splines."""
    n_splines, n_components = components.shape
    curvature, step = np.zeros((components.size, components.size)), np.zeros(components.size)
    for i in range(len(scores)):
        for j in range(n_components):
            for p in range(n_splines):
                step[j * n_splines + p] += scores[i, j] * gradients[i, p]
                for k in range(n_components):
                    row = curvature[j * n_splines + p, k * n_splines :]
                    pair = scores[i, j] * scores[i, k]
                    for q in range(n_splines):
                        row[q] += pair * hessians[i, p, q]
    damping = STEP_DAMPING * np.trace(curvature) / len(step) + 1e-9
    for p in range(len(step)):
        curvature[p, p] += damping
    solve_in_place(curvature, step)
    moved = components.copy()
    for j in range(n_components):
        for p in range(n_splines):
            moved[p, j] -= step[j * n_splines + p]
    return _orthonormal(moved, scores)


@kernel()
def _orthonormal(components: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """Return orthonormal components, by Gram-Schmidt, and the scores that give the same warps."""
    components, scores = components.copy(), scores.copy()
    n_splines, n_components = components.shape
    for j in range(n_components):
        for k in range(j + 1):
            overlap = 0.0
            for p in range(n_splines):
                overlap += components[p, j] * components[p, k]
            if k < j:
                for p in range(n_splines):
                    components[p, j] -= overlap * components[p, k]
                for i in range(len(scores)):
                    scores[i, k] += overlap * scores[i, j]
        for p in range(n_splines):
            components[p, j] /= np.sqrt(overlap)
        for i in range(len(scores)):
            scores[i, j] *= np.sqrt(overlap)
    return components, scores


def largest_first(basis: Floats, scores: Floats) -> Floats:
    """Rotate warping components so that their scores are uncorrelated, and fix their signs."""
    rotation = np.linalg.eigh(scores.T @ scores + np.diag(-1e-12 * np.arange(len(basis))))[1]
    basis = rotation.T[::-1] @ basis
    return basis * np.where(basis[:, 1:2] < 0, -1, 1)
