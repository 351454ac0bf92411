"""Picking states out of a grid, and adding them up."""

from collections.abc import Mapping, Sequence

import numpy as np
from skfda import FDataGrid

from .._core.columns import open_column
from .._core.record import Coordinates
from .._core.unwrap import pick_states, state_positions, unwrap, unwrap_any
from .._stages import SPINDLE_COORDINATE, STAGE_COORDINATE
from .._utils.messages import naming


def select_states(X: FDataGrid, states: str | int | Sequence[str | int]) -> FDataGrid:
    """Keep some coordinates of a grid.

    Parameters
    ----------
    X : FDataGrid of shape (n_nights, n_times, n_coordinates)
        Curves or features. NaN is kept.
    states : str, int or sequence of them
        Names or positions of coordinates, in the order wanted. A stage may be given in any
        accepted spelling, such as ``"SWS"`` for ``"N3"``.

    Returns
    -------
    selected : FDataGrid of shape (n_nights, n_times, n_states)
        A copy, with the names of `X`.

    Examples
    --------
    >>> X = FDataGrid(np.eye(3)[None], [0, 30, 60], coordinate_names=["W", "N3", "REM"])
    >>> select_states(X, ["REM", "SWS"]).coordinate_names
    ('REM', 'N3')
    """
    if not isinstance(open_column(X), FDataGrid):
        raise ValueError(f"X must be an FDataGrid to have states, got a {type(X).__name__}.")
    return pick_states(unwrap_any(X), states).to_grid()


def combine_states(
    X: FDataGrid, groups: Mapping[str, str | int | Sequence[str | int]]
) -> FDataGrid:
    """Add up chosen states, such as the microstates of deep sleep.

    Parameters
    ----------
    X : FDataGrid of shape (n_nights, n_times, n_states)
        Curves. A sum is NaN where one of its states is.
    groups : dict
        For each new state's name, its states as in :func:`select_states`. Groups may overlap.

    Returns
    -------
    combined : FDataGrid of shape (n_nights, n_times, n_groups)
        A curve for each group, and no others.

    Examples
    --------
    >>> X = FDataGrid(np.eye(3)[None], [0, 30, 60], coordinate_names=["W", "N2", "N3"])
    >>> combine_states(X, {"NREM": ["N2", "N3"]}).data_matrix[0, :, 0]
    array([0., 1., 1.])
    """
    if not isinstance(open_column(X), FDataGrid):
        raise ValueError(f"X must be an FDataGrid to have states, got a {type(X).__name__}.")
    names = tuple(groups) if isinstance(groups, Mapping) else ()
    reserved = STAGE_COORDINATE, SPINDLE_COORDINATE
    if not names or not all(isinstance(name, str) and name not in reserved for name in names):
        raise ValueError(
            "groups must be a dict such as {'NREM': ['N1', 'N2', 'N3']}, with names other than "
            f"'stage' and 'spindle'; got {groups!r:.200}."
        )
    curves = unwrap(X, allow_nan=True, allow_uneven=True, keep_float32=True, min_points=1)
    sums = np.empty((*curves.values.shape[:2], len(names)), curves.values.dtype)
    for column, name in enumerate(names):
        with naming(f"The group {name!r}"):
            members = state_positions(curves.state_labels, groups[name])
        for total, night in zip(sums, curves.values, strict=True):
            total[:, column] = night[:, members].sum(axis=1, dtype=np.float64)
    if curves.record.coordinates == Coordinates("probabilities"):
        sums[(sums > 1) & (sums < 1 + 1e-5)] = 1  # by rounding alone
    return curves.like(sums, states=names).to_grid()
