"""How tight and how well separated clusters of curves are."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn import config_context, metrics

from .._core.unwrap import Curves, CurvesLike, unwrap
from .._labels.per_night import name_index, per_night
from .._utils.types import Floats, Ints
from ._distances import as_rows


def l_criterion(X: CurvesLike, labels: ArrayLike) -> float:
    """Compute ``L``, the mean squared L2 distance from each curve to its cluster's mean.

    Time is scaled to [0, 1], and coordinates are summed. Warping lowers ``L`` even on pure noise,
    so report it beside :func:`warp_distortion`.

    Parameters
    ----------
    X : FDataGrid or array-like of shape (n_curves, n_points)
        Curves on an even grid, aligned if the clustering aligned them. NaN is refused.
    labels : array-like of shape (n_curves,)
        Each curve's cluster, as numbers or names. A Series indexed by night is matched by name.

    Returns
    -------
    L : float
        In the square of the curves' unit. Lower is tighter.

    References
    ----------
    Z. Rošťáková, dissertation, 2018, equation 3.4.

    Examples
    --------
    >>> round(l_criterion([[0, 0], [2, 2], [7, 7], [7, 7]], ["a", "a", "b", "b"]), 6)
    0.5
    """
    curves = unwrap(X)
    return within_cluster_error(curves.values, _as_codes(labels, curves))


def silhouette_score(X: CurvesLike, labels: ArrayLike) -> float:
    """Compute the mean silhouette of the curves, by their L2 distances.

    Parameters
    ----------
    X : FDataGrid or array-like of shape (n_curves, n_points)
        Curves on an even grid, aligned if the clustering aligned them. NaN is refused.
    labels : array-like of shape (n_curves,)
        As in :func:`l_criterion`. There must be at least two clusters.

    Returns
    -------
    silhouette : float
        From -1 to 1; higher is better separated. A curve alone in its cluster counts as 0.

    References
    ----------
    Z. Rošťáková, dissertation, 2018, section 3.4.

    Examples
    --------
    >>> round(silhouette_score([[0, 0], [0, 0], [3, 3], [3, 3]], [0, 0, 1, 1]), 6)
    1.0
    """
    curves = unwrap(X)
    return mean_silhouette(curves.values, _as_codes(labels, curves))


def within_cluster_error(values: Floats, labels: Ints) -> float:
    """Compute ``L`` for curves of shape (curves, points, coordinates)."""
    clusters = (as_rows(values[labels == label]) for label in np.unique(labels))
    return float(sum(len(rows) * rows.var(axis=0).sum() for rows in clusters) / len(values))


def mean_silhouette(values: Floats, labels: Ints) -> float:
    """Compute the mean silhouette for curves of shape (curves, points, coordinates)."""
    n_clusters = len(np.unique(labels))
    if n_clusters < 2:
        raise ValueError("A silhouette needs at least two clusters, but labels holds one.")
    if n_clusters == len(values):
        return 0.0
    # scikit-learn expands the squares, which would lose small differences beside a large offset.
    with config_context(working_memory=64):
        return float(metrics.silhouette_score(as_rows(values - values.mean(axis=0)), labels))


def _as_codes(labels: ArrayLike, curves: Curves) -> Ints:
    if isinstance(labels, pd.Series) and not set(labels.index).isdisjoint(curves.names):
        labels = per_night(name_index(curves), labels, "labels")
    given = np.asarray(labels, dtype=object)
    if given.shape != (len(curves),):
        raise ValueError(
            f"labels must have one entry for each of the {len(curves)} curves, got the shape "
            f"{given.shape}."
        )
    codes = pd.factorize(given)[0]
    if codes.min() < 0:
        raise ValueError(f"labels is missing for curve {codes.argmin()}.")
    return codes
