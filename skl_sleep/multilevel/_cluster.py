"""Groups of subjects, by their profiles or by how their nights differ."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.cluster import KMeans

from .._core.unwrap import Curves, CurvesLike, unwrap
from .._utils.checks import check_integer
from .._utils.types import Floats, Seed
from ._design import Groups, read_subjects, read_visits
from ._fpca import MultilevelFPCA


def cluster_subjects(
    model: MultilevelFPCA,
    X: CurvesLike,
    level: int = 1,
    n_clusters: int = 3,
    *,
    subjects: ArrayLike | None = None,
    visits: ArrayLike | None = None,
    random_state: Seed = 0,
) -> pd.Series:
    """Cluster subjects by k-means on their scores at one level.

    Parameters
    ----------
    model : MultilevelFPCA
        A fitted model.
    X : FDataGrid or array-like of shape (n_nights, n_points)
        Complete curves that cover the fitted interval.
    level : {1, 2}, default=1
        Level 1 compares subjects' profiles. Level 2 compares how their nights depart from those
        profiles: visit by visit in an ordered design, where a missing night counts as no
        departure, and otherwise by the departures' root mean square along each component.
    n_clusters : int, default=3
        Number of groups.
    subjects, visits : array-like of shape (n_nights,), optional
        As in :meth:`MultilevelFPCA.fit`.
    random_state : int, RandomState or None, default=0
        Seeds the starts of k-means.

    Returns
    -------
    labels : Series of shape (n_subjects,)
        Indexed by subject, in the order in which they first appear. Cluster 0 is the largest.

    References
    ----------
    R. Rosipal (n.d.), Clustering probabilistic sleep microstate curves, section 2.

    Examples
    --------
    >>> X = [[0, 0], [1, 0], [1, 1], [0, 1], [8, 9], [9, 9]]
    >>> subjects = ["a", "a", "b", "b", "c", "c"]
    >>> model = MultilevelFPCA().fit(X, subjects=subjects)
    >>> cluster_subjects(model, X, n_clusters=2, subjects=subjects).to_dict()
    {'a': 0, 'b': 0, 'c': 1}
    """
    if not isinstance(model, MultilevelFPCA):
        raise ValueError(
            f"model must be a fitted MultilevelFPCA, got {type(model).__name__}. Of a pipeline, "
            "take that step and the curves that enter it; of a PerState, one of its estimators_."
        )
    if level not in (1, 2):
        raise ValueError(f"level must be 1 (between subjects) or 2 (within), got {level!r}.")
    n_clusters = check_integer("n_clusters", n_clusters)
    between, within = model.component_scores(X, subjects=subjects, visits=visits)
    curves, points = unwrap(X), between.to_numpy()
    owners = read_subjects(curves, subjects)
    if level == 2:
        is_ordered = model.visit_effects_ is not None
        points = _departures(within.to_numpy(), curves, owners, visits, is_ordered)
    distinct, positions, counts = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    if n_clusters > len(distinct):
        raise ValueError(
            f"n_clusters must be at most {len(distinct)}, the number of subjects with distinct "
            f"scores at level {level}; got {n_clusters}."
        )
    # The distinct rows are sorted, so the order of the nights does not move the starts.
    kmeans = KMeans(n_clusters, n_init=20, random_state=random_state)
    labels = kmeans.fit_predict(distinct, sample_weight=counts)[positions.ravel()]
    ranks = np.argsort(np.argsort(-np.bincount(labels), kind="stable"))
    return pd.Series(ranks[labels], between.index, name="cluster")


def _departures(
    scores: Floats,
    curves: Curves,
    owners: Groups | None,
    visits: ArrayLike | None,
    is_ordered: bool,
) -> Floats:
    """Describe each subject by the within scores of their nights."""
    if owners is None or len(owners) == len(curves):
        raise ValueError("level=2 needs subjects with several nights, but each has one.")
    order = read_visits(curves, visits, "ordered" if is_ordered else "unordered")
    if order is None:
        return np.sqrt(owners.means(scores**2))
    by_visit = pd.DataFrame(scores).groupby([owners.codes, order.codes]).mean()
    return by_visit.unstack(fill_value=0.0).to_numpy()
