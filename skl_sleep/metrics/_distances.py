"""Distances between curves that compare them time by time."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist, pdist, squareform

from .._core.unwrap import Curves, CurvesLike, conform, unwrap
from .._utils.arrays import trapezoid_weights
from .._utils.checks import check_choice, check_memory, check_number
from .._utils.messages import naming
from .._utils.types import Floats


def curve_distances(
    X: CurvesLike, Y: CurvesLike | None = None, *, metric: str = "l2", p: float = 2
) -> Floats:
    """Compute the distance between every two curves, without aligning them.

    Time is scaled to [0, 1], so its unit does not matter. Integrals are summed over coordinates.

    Parameters
    ----------
    X : FDataGrid or array-like of shape (n_curves, n_points)
        Curves on an even grid. NaN is refused.
    Y : FDataGrid or array-like of shape (n_others, n_points), optional
        Curves to compare with, `X` by default. Another grid is interpolated onto that of `X`,
        which it must cover.
    metric : {"l2", "l1", "minkowski", "correlation", "srsf"}, default="l2"
        ``"minkowski"`` is the `p`-th root of the integral of ``abs(X - Y) ** p``; ``"l1"`` and
        ``"l2"`` name its usual cases. ``"correlation"`` is one minus the cosine between the
        derivatives, from 0 to 2; a constant curve is at 0 from another one and at 1 from the rest.
        ``"srsf"`` is the L2 distance between the functions ``sign(X') * sqrt(abs(X'))``.
    p : float, default=2
        The order of ``"minkowski"``, at least 1.

    Returns
    -------
    distances : ndarray of shape (n_curves, n_others)

    References
    ----------
    Z. Rošťáková, dissertation, 2018, section 3.2.

    Examples
    --------
    >>> curve_distances([[0, 1, 0]], [[0, 3, 0], [1, 0, 1]], metric="l1")
    array([[1., 1.]])
    >>> curve_distances([[0, 1, 0]], [[0, 3, 0], [1, 0, 1]], metric="correlation").round(6)
    array([[0., 2.]])
    """
    check_choice("metric", metric, ("l2", "l1", "minkowski", "correlation", "srsf"))
    if check_number("p", p, at_least=1) != 2 and metric != "minkowski":
        raise ValueError(f"p={p!r} needs metric='minkowski', got metric={metric!r}.")
    A, B = unwrap_pair(X, Y)
    check_matrix_fits(len(A), len(A if B is None else B), copies=1.5)
    if metric == "correlation":
        return _pairwise(A, B, _directions, "sqeuclidean") / 2
    if metric == "srsf":
        return _pairwise(A, B, _srsf_rows, "euclidean")
    order = 1 if metric == "l1" else p
    return _pairwise(A, B, partial(as_rows, order=order), "minkowski", p=order)


def as_rows(values: Floats, order: float = 2) -> Floats:
    """Flatten each curve into a vector whose norm of that order is the curve's."""
    weights = trapezoid_weights(values.shape[1]) ** (1 / order)
    return (values * weights[:, None]).reshape(len(values), -1)


def signed_root(slopes: Floats) -> Floats:
    """Turn slopes into the square-root slope function (SRSF)."""
    return np.sign(slopes) * np.sqrt(np.abs(slopes))


def _rises(values: Floats) -> Floats:
    return np.diff(values, axis=1).reshape(len(values), -1)


def _srsf_rows(values: Floats) -> Floats:
    # The step divides each slope and multiplies each term of the integral, so it cancels.
    return signed_root(_rises(values))


def _directions(values: Floats) -> Floats:
    """Scale derivatives to unit length. Constant curves point along an axis of their own."""
    rises = _rises(values)
    largest = np.abs(rises).max(axis=1, keepdims=True)
    vectors = np.hstack([rises / np.where(largest > 0, largest, 1), largest == 0])
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _pairwise(
    A: Floats, B: Floats | None, embed: Callable[[Floats], Floats], metric: str, **options: float
) -> Floats:
    if B is None:
        return check_no_overflow(squareform(pdist(embed(A), metric, **options)))
    return check_no_overflow(cdist(embed(A), embed(B), metric, **options))


def unwrap_pair(X: CurvesLike, Y: CurvesLike | None) -> tuple[Floats, Floats | None]:
    """Return the values of `X` and, if given, those of `Y` on the same grid."""
    curves = unwrap(X)
    if Y is None:
        return curves.values, None
    with naming("Y"):
        others = unwrap(Y, allow_nan=True)
    for index in np.flatnonzero(np.isnan(others.values).any(axis=(1, 2))):
        raise ValueError(f"Y contains NaN in {others.night(index)}: smooth the curves first.")
    try:
        return curves.values, conform(others, curves).values
    except ValueError:
        raise ValueError(
            "Y cannot be compared with X, whose coordinates, time 0 and interval it must cover. "
            f"Y has {_describe(others)}, and X has {_describe(curves)}."
        ) from None


def _describe(curves: Curves) -> str:
    times = f"{len(curves.grid)} points from {curves.grid[0]:g} to {curves.grid[-1]:g}"
    return f"{times} ({curves.time_name or 'time'}) of the coordinates {curves.state_labels}"


def check_matrix_fits(n_rows: int, n_columns: int, *, copies: float = 1) -> None:
    """Refuse a matrix of distances that is too large for the machine."""
    check_memory(
        8 * copies * n_rows * n_columns,
        f"A matrix of {n_rows:,} by {n_columns:,} distances",
        "Compare with fewer curves at a time, through Y.",
    )


def check_no_overflow(distances: Floats) -> Floats:
    """Return distances, unless the curves were too large for them."""
    if not np.isfinite(distances).all():
        raise ValueError("The distances overflow: divide the curves by a constant.")
    return distances
