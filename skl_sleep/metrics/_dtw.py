"""Dynamic time warping distances between many curves.

A cell of the table waits for its neighbour, so one pair cannot fill a vector register. Instead
each lane holds a pair, and the pairs advance in step.
"""

import numpy as np

from .._compute.compiling import helper, kernel
from .._compute.lanes import N_LANES, aligned_zeros, lesser, load, repeat, store
from .._compute.parallel import blocks, imap_tasks
from .._core.unwrap import CurvesLike
from .._utils.checks import check_choice, check_number
from .._utils.types import Floats, Ints
from ._distances import check_matrix_fits, check_no_overflow, unwrap_pair

_CELLS_PER_TASK = 2e7


def dtw_distances(
    X: CurvesLike,
    Y: CurvesLike | None = None,
    *,
    radius: float | None = None,
    cost: str = "absolute",
    n_jobs: int | None = None,
) -> Floats:
    """Compute the dynamic time warping distance between every two curves.

    The distance is the least cost summed along a path from both curves' first points to their
    last, with no root taken. Several coordinates share one path, and their costs add up.

    Parameters
    ----------
    X : FDataGrid or array-like of shape (n_curves, n_points)
        Curves on an even grid. NaN is refused.
    Y : FDataGrid or array-like of shape (n_others, n_points), optional
        Curves to compare with, `X` by default. Another grid is interpolated onto that of `X`,
        which it must cover.
    radius : float, optional
        How far the path may leave the diagonal, as a fraction of the interval, rounded to whole
        points. None is unlimited.
    cost : {"absolute", "squared"}, default="absolute"
        The cost of matching two values.
    n_jobs : int, optional
        Number of threads.

    Returns
    -------
    distances : ndarray of shape (n_curves, n_others)

    References
    ----------
    Z. Rošťáková, dissertation, 2018, section 3.4.

    Examples
    --------
    >>> X = [[0, 1, 0, 0, 0], [0, 0, 0, 1, 0]]
    >>> dtw_distances(X)
    array([[0., 0.],
           [0., 0.]])
    >>> dtw_distances(X, radius=0.25)
    array([[0., 2.],
           [2., 0.]])
    """
    squared = check_choice("cost", cost, ("absolute", "squared")) == "squared"
    A, B = unwrap_pair(X, Y)
    return dtw_matrix(A, B, band=band_points(radius, A.shape[1]), squared=squared, n_jobs=n_jobs)


def band_points(radius: float | None, n_points: int) -> int:
    """Check a radius, given as a fraction of the interval, and turn it into grid points."""
    if radius is None:
        return n_points - 1
    return round(check_number("radius", radius, at_least=0, at_most=1) * (n_points - 1))


def dtw_matrix(
    A: Floats, B: Floats | None, *, band: int, squared: bool, n_jobs: int | None = None
) -> Floats:
    """Compute DTW between curves of shape (curves, points, coordinates), within `band` points."""
    others = A if B is None else B
    if A.shape[1:] != others.shape[1:]:
        raise ValueError(f"Curves of shape {A.shape[1:]} and {others.shape[1:]} do not compare.")
    check_matrix_fits(len(A), len(others))
    band = min(int(band), A.shape[1] - 1)
    # Pairs are numbered row by row; row i of a symmetric matrix has the i left of the diagonal.
    row_lengths = np.arange(len(A)) if B is None else np.full(len(A), len(B))
    row_starts = np.cumsum(row_lengths) - row_lengths
    flat_a, flat_b = _read_only_rows(A), _read_only_rows(others)

    def measure(block: slice) -> tuple[Ints, Ints, Floats]:
        pairs = np.arange(block.start, block.stop)
        rows = np.searchsorted(row_starts, pairs, side="right") - 1
        columns = pairs - row_starts[rows]
        return rows, columns, dtw_pairs(flat_a, flat_b, rows, columns, A.shape[2], band, squared)

    cells_per_batch = N_LANES * flat_a.shape[1] * (2 * band + 1)
    pairs_per_task = N_LANES * int(np.clip(_CELLS_PER_TASK // cells_per_batch, 1, 1024))
    distances = np.zeros((len(A), len(others)))
    tasks = blocks(int(row_lengths.sum()), pairs_per_task)
    for rows, columns, values in imap_tasks(measure, tasks, n_jobs=n_jobs):
        distances[rows, columns] = check_no_overflow(values)
        if B is None:
            distances[columns, rows] = values
    return distances


def _read_only_rows(curves: Floats) -> Floats:
    """Flatten each curve. Writeable and read-only input would each be compiled for."""
    rows = np.ascontiguousarray(curves, dtype=np.float64).reshape(len(curves), -1)
    rows.flags.writeable = False
    return rows


def dtw_pairs(
    A: Floats, B: Floats, rows: Ints, columns: Ints, n_coordinates: int, band: int, squared: bool
) -> Floats:
    """Compute the distance from each ``A[rows[p]]`` to ``B[columns[p]]``. Curves are flattened."""
    a, b = aligned_zeros(A.shape[1] * N_LANES), aligned_zeros(A.shape[1] * N_LANES)
    row = aligned_zeros((2 * band + 2) * N_LANES)
    distances = np.empty(len(rows))
    _fill_distances(A, B, rows, columns, n_coordinates, band, squared, (a, b, row), distances)
    return distances


@kernel()
def _fill_distances(
    A: Floats,
    B: Floats,
    rows: Ints,
    columns: Ints,
    n_coordinates: int,
    band: int,
    squared: bool,
    room: tuple[Floats, Floats, Floats],
    distances: Floats,
) -> None:
    a, b, row = room
    for start in range(0, len(rows), N_LANES):
        batch = slice(start, start + N_LANES)
        _interleave(A, rows[batch], a)
        _interleave(B, columns[batch], b)
        _sweep(a, b, n_coordinates, band, squared, row)
        for lane in range(len(rows[batch])):
            distances[start + lane] = row[band * N_LANES + lane]


@helper()
def _interleave(curves: Floats, chosen: Ints, out: Floats) -> None:
    for t in range(curves.shape[1]):
        for lane in range(len(chosen)):
            out[t * N_LANES + lane] = curves[chosen[lane], t]


@helper()
def _sweep(a: Floats, b: Floats, n_coordinates: int, band: int, squared: bool, row: Floats) -> None:
    """Fill the table row by row, in place. Cell (i, j) lies at ``j - i + band`` in `row`."""
    stride = n_coordinates * N_LANES
    n_points = len(a) // stride
    row[:] = np.inf
    store(row, band * N_LANES, repeat(0.0))
    for i in range(n_points):
        first = max(0, i - band)
        here = load(a, i * stride)
        left, diagonal = repeat(np.inf), load(row, (first - i + band) * N_LANES)
        for j in range(first, min(n_points, i + band + 1)):
            cost = _cost(here - load(b, j * stride), squared)
            for c in range(N_LANES, stride, N_LANES):
                cost = cost + _cost(load(a, i * stride + c) - load(b, j * stride + c), squared)
            cell = (j - i + band) * N_LANES
            above = load(row, cell + N_LANES)
            left, diagonal = cost + lesser(left, lesser(diagonal, above)), above
            store(row, cell, left)


@helper()
def _cost(gap: Floats, squared: bool) -> Floats:
    return gap * gap if squared else abs(gap)
