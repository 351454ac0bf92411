"""The warping components that all curves share: their splines, their start and their update.

Components are columns of coefficients, (splines, components), and are kept orthonormal.
"""

from functools import lru_cache

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import eigh

from .._utils.types import Floats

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
    return _orthonormal(directions / sizes[:, None], shifts @ directions)


def improve_components(
    components: Floats, scores: Floats, gradients: Floats, hessians: Floats
) -> tuple[Floats, Floats]:
    """Take a Gauss-Newton step in the components, given each curve's derivatives by the splines."""
    (n_curves, n_components), n_splines = scores.shape, len(components)
    pairs = (scores[:, :, None] * scores[:, None]).reshape(n_curves, -1)
    blocks = (pairs.T @ hessians.reshape(n_curves, -1)).reshape(
        n_components, -1, n_splines, n_splines
    )
    curvature = blocks.swapaxes(1, 2).reshape(components.size, components.size)
    curvature.flat[:: components.size + 1] += (
        STEP_DAMPING * curvature.trace() / components.size + 1e-9
    )
    step = np.linalg.solve(curvature, (scores.T @ gradients).ravel())
    return _orthonormal(components - step.reshape(n_components, n_splines).T, scores)


def _orthonormal(components: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """Return orthonormal components, and the scores that give the same warps."""
    orthonormal, triangle = np.linalg.qr(components)
    return orthonormal, scores @ triangle.T


def largest_first(basis: Floats, scores: Floats) -> Floats:
    """Rotate warping components so that their scores are uncorrelated, and fix their signs."""
    rotation = np.linalg.eigh(scores.T @ scores + np.diag(-1e-12 * np.arange(len(basis))))[1]
    basis = rotation.T[::-1] @ basis
    return basis * np.where(basis[:, 1:2] < 0, -1, 1)
