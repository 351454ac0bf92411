"""scikit-fda's other kinds of curves, as grids."""

import numpy as np
from skfda import FData, FDataGrid
from skfda.representation import FDataIrregular

LONGEST_JOIN = 5  # times a curve's median distance between samples; a longer gap is not observed
POINTS_PER_SAMPLE = 4


def as_grid(X: FData) -> FDataGrid:
    """Put curves of any kind on a grid, with their labels. A basis is evaluated at 501 points."""
    if isinstance(X, FDataGrid):
        return X
    grid = _join_samples(X) if _has_own_times(X) else X.to_grid()
    labels = ("sample_names", "coordinate_names", "argument_names")
    return grid.copy(**{name: getattr(X, name) for name in labels})


def _has_own_times(X: FData) -> bool:
    """Tell whether curves are sampled at different times, and not at the same times with holes."""
    is_irregular = isinstance(X, FDataIrregular) and X.dim_domain == 1
    return is_irregular and len(np.unique(X.points)) > 2 * _most_samples(X)


def _most_samples(X: FDataIrregular) -> int:
    return int(np.diff([*X.start_indices, len(X.points)]).max())


def _join_samples(X: FDataIrregular) -> FDataGrid:
    """Draw lines between each curve's neighbouring samples, and read them on an even grid."""
    start, stop = X.domain_range[0]
    grid = np.linspace(start, stop, POINTS_PER_SAMPLE * _most_samples(X))
    values = np.full((len(X), len(grid), X.dim_codomain), np.nan)
    parts = (np.split(part, X.start_indices[1:]) for part in (X.points[:, 0], X.values))
    for curve, times, samples in zip(values, *parts, strict=True):
        if len(times) > 1:
            gaps = np.diff(times)
            is_short = np.pad(gaps <= LONGEST_JOIN * np.median(gaps), 1)
            joined = is_short[np.searchsorted(times, grid)] | np.isin(grid, times)
            curve[joined] = np.transpose([np.interp(grid[joined], times, y) for y in samples.T])
    return FDataGrid(values, grid)
