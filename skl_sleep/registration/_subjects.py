"""Aligning the nights of each subject to each other."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from .._core.unwrap import Curves, CurvesLike, unwrap
from .._labels.per_night import check_subjects_known, checked_people
from ._base import Registration, align, as_warping
from ._warps import identity


def align_within_subjects(
    registration: Registration,
    X: CurvesLike,
    *,
    subjects: ArrayLike | None = None,
    return_warping: bool = False,
) -> Any:
    """Register each subject's nights to each other, and to nobody else's.

    Differences in timing between subjects remain. A subject's only night is left as it is.

    Parameters
    ----------
    registration : SMTWRegistration, PairwiseRegistration or ElasticRegistration
        The method and its settings. A clone is fitted for each subject.
    X : FDataGrid or array-like of shape (n_curves, n_points)
        Complete curves on an even grid.
    subjects : array-like of shape (n_curves,), optional
        Whose night each curve is. By default it is read from the sample names. A Series indexed
        by the nights' names is matched by name.
    return_warping : bool, default=False
        Whether to return the warps too.

    Returns
    -------
    aligned : FDataGrid or ndarray of shape (n_curves, n_points)
        The curves, in their order and with their names.
    warping : FDataGrid or ndarray of shape (n_curves, n_points)
        Only with `return_warping`: ``h(t)``, in the grid's unit.

    References
    ----------
    Z. Rošťáková, dissertation, 2018, section 7.2.1.

    Examples
    --------
    >>> from skl_sleep.registration import ElasticRegistration
    >>> time = np.linspace(0, 1, 101)
    >>> bumps = np.exp(-(((time - np.array([[0.3], [0.4], [0.6], [0.7]])) / 0.1) ** 2))
    >>> align_within_subjects(ElasticRegistration(), bumps, subjects=[1, 1, 2, 2]).argmax(axis=1)
    array([35, 35, 65, 65])
    """
    check_registration(registration)
    curves = unwrap(X)
    check_subjects_known(curves, subjects)
    codes = checked_people(curves, subjects)
    warps = identity(len(curves), len(curves.grid))
    for subject in np.flatnonzero(np.bincount(codes) > 1):
        nights = np.flatnonzero(codes == subject)
        _, warps[nights] = clone(registration)._fit(curves.take(nights).to_grid())
    aligned = align(curves, warps, "align_within_subjects")
    return (aligned.wrap(), as_warping(aligned, warps).wrap()) if return_warping else aligned.wrap()


def check_registration(registration: object) -> None:
    """Refuse what is not a registration method, or has bad settings."""
    if not isinstance(registration, Registration):
        raise ValueError(
            "registration must be an SMTWRegistration(), a PairwiseRegistration() or an "
            f"ElasticRegistration(), got {type(registration).__name__}."
        )
    registration._check_parameters()


def is_aligned_within_subjects(curves: Curves) -> bool:
    """Tell whether each subject's nights were made alike, which would inflate an ICC."""
    return "align_within_subjects" in curves.record.warping
