"""Principal components of the between and the within covariance, found in a small subspace."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.fft import dct
from scipy.linalg import eigh

from .._utils.checks import check_memory
from .._utils.types import Floats, Ints
from ..smoothing._state_model import count_components, orient, variance_shares
from ._design import Design
from ._moments import cross_products, level_moments, remove_fixed_effects, squares

MAX_DIRECTIONS = 2000


@dataclass(frozen=True)
class Subspace:
    """Curves less their fixed effects, as coordinates along orthonormal directions.

    `coordinates` has the shape (nights, directions), `noise` is the noise's covariance among the
    directions, and `to_curves` takes rows of coordinates to (rows, points, states).
    """

    coordinates: Floats
    noise: Floats
    to_curves: Callable[[Floats], Floats]


def find_subspace(values: Floats, weights: Floats, design: Design, noise: Floats) -> Subspace:
    """Reduce curves of shape (nights, points, states), with a `noise` variance for each state.

    Nothing is lost with up to `MAX_DIRECTIONS` nights, or as many points in all states together.
    Beyond both, the cosines that carry the most variance are kept.
    """
    n_nights, n_points, n_states = values.shape
    n_columns = n_points * n_states
    if min(n_nights, n_columns) > MAX_DIRECTIONS:
        return _strongest_cosines(values, weights, design, noise)
    check_memory(
        3 * values.nbytes,
        f"Decomposing {n_nights} nights of {n_columns} values",
        "Smooth with a longer step, or fit each state on its own with PerState.",
    )
    root = np.sqrt(weights)[:, None]
    columns = remove_fixed_effects(values, design)
    columns *= root
    columns = columns.reshape(n_nights, n_columns)
    column_noise = np.outer(weights, noise).ravel()

    def unstack(rows: Floats) -> Floats:
        return rows.reshape(-1, n_points, n_states) / root

    if n_columns <= n_nights:
        return Subspace(columns, np.diag(column_noise), unstack)
    directions = _row_space(columns)
    return Subspace(
        columns @ directions.T,
        directions * column_noise @ directions.T,
        lambda rows: unstack(rows @ directions),
    )


def _row_space(rows: Floats) -> Floats:
    """Find orthonormal rows that span those of a wide matrix: at least one."""
    energies, mixtures = eigh(rows @ rows.T, driver="evd")
    real = energies > 1e-12 * energies[-1]
    if not real.any():
        return np.eye(1, rows.shape[1])
    return (mixtures[:, real] / np.sqrt(energies[real])).T @ rows


def _strongest_cosines(values: Floats, weights: Floats, design: Design, noise: Floats) -> Subspace:
    n_nights, n_points, n_states = values.shape
    root = np.sqrt(weights)

    def spectrum(state: int) -> Floats:
        # With trapezoid weights the first kind of cosine transform is its own inverse.
        return dct(remove_fixed_effects(values[:, :, state], design) * root, type=1, norm="ortho")

    coordinates: Floats = np.empty((n_nights, 0))
    kept: Ints = np.empty(0, dtype=np.int64)
    for state in range(n_states):
        coordinates = np.hstack([coordinates, spectrum(state)])
        kept = np.append(kept, state * n_points + np.arange(n_points))
        strongest = np.argsort(-squares(coordinates), kind="stable")[:MAX_DIRECTIONS]
        coordinates, kept = coordinates.take(strongest, axis=1), kept[strongest]

    def to_curves(rows: Floats) -> Floats:
        spectra = np.zeros((len(rows), n_states, n_points))
        spectra[:, kept // n_points, kept % n_points] = rows
        return (dct(spectra, type=1, norm="ortho") / root).transpose(0, 2, 1)

    return Subspace(coordinates, np.diag(weights.max() * noise[kept // n_points]), to_curves)


@dataclass(frozen=True)
class Level:
    """One level's components, of shape (components, points, states), and their variances.

    `leftover` is the median variance of the next ten components. It is zero if few are dropped.
    """

    components: Floats
    variances: Floats
    shares: Floats
    leftover: float


def decompose(
    subspace: Subspace,
    design: Design,
    n_components: tuple[int | float, int | float],
    within_trace: float,
) -> tuple[Level, Level]:
    """Find the leading components between subjects and within them.

    Sampled noise leaves positive eigenvalues even once it is subtracted, so a share of the within
    variance is a share of `within_trace`, where those are balanced by negative ones.
    """
    between, within = level_moments(subspace.coordinates, design, cross_products)
    if design.has_repeats:
        within -= subspace.noise
    else:
        between -= subspace.noise
    return (
        _truncate(between, subspace, n_components[0], np.inf),
        _truncate(within, subspace, n_components[1], within_trace),
    )


def _truncate(
    covariance: Floats, subspace: Subspace, n_components: int | float, trace: float
) -> Level:
    variances, vectors = eigh(covariance, driver="evd")
    variances = np.maximum(variances[::-1], 0)
    total = min(trace, variances.sum())
    kept = count_components(variances, n_components, total)
    components = subspace.to_curves(vectors[:, ::-1][:, :kept].T.copy())
    components = orient(components.reshape(kept, -1)).reshape(components.shape)
    leftover = np.median(np.pad(variances, (0, 10))[kept : kept + 10])
    return Level(
        components, variances[:kept], variance_shares(variances[:kept], total), float(leftover)
    )
