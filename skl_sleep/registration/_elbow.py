"""The elbow rule of Rošťáková and Rosipal (2019) for choosing the penalty."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._core.unwrap import CurvesLike
from .._utils.arrays import elbow
from .._utils.checks import check_number
from ..metrics._clusters import within_cluster_error
from ..metrics._distortion import measure_warps
from ._base import Registration
from ._subjects import check_registration
from ._warps import compose


def elbow_penalty(
    registration: Registration,
    X: CurvesLike,
    penalties: Iterable[float],
    *,
    return_table: bool = False,
) -> Any:
    """Choose the penalty at the elbow of the mean squared error after alignment.

    The error is that of the aligned curves around their mean. The elbow is the point farthest
    from the chord, with the penalties in increasing order at equal steps; so penalties that grow
    by a factor are read on a logarithmic axis. The rule finds an elbow even where there is nothing
    to align, which the registration's held-out ``score`` does not.

    Parameters
    ----------
    registration : SMTWRegistration, PairwiseRegistration or ElasticRegistration
        The method and its other settings. A clone is fitted for each penalty.
    X : FDataGrid or array-like of shape (n_curves, n_points)
        Complete curves on an even grid.
    penalties : iterable of float
        At least three different values, in any order.
    return_table : bool, default=False
        Whether to return the figures behind the choice too.

    Returns
    -------
    penalty : float
        One of `penalties`; the smallest if the error does not bend at all.
    table : DataFrame
        Only with `return_table`. A row per ``penalty``, with the ``error`` and the warps' mean
        ``rms_shift``, as a fraction of the interval.

    References
    ----------
    Z. Rošťáková and R. Rosipal, "Profiling continuous sleep representations for better
    understanding of the dynamic character of normal sleep", 2019, appendix B.

    Examples
    --------
    >>> from skl_sleep.registration import ElasticRegistration
    >>> time = np.linspace(0, 1, 101)
    >>> bumps = np.exp(-(((time - np.array([[0.4], [0.5], [0.6]])) / 0.1) ** 2))
    >>> elbow_penalty(ElasticRegistration(), bumps, [0.01, 0.1, 1, 10, 100])
    10.0
    """
    check_registration(registration)
    listed = penalties if isinstance(penalties, Iterable) else [penalties]
    candidates = sorted({check_number("Each of penalties", value, at_least=0) for value in listed})
    if len(candidates) < 3:
        raise ValueError(f"An elbow needs at least three different penalties, got {candidates}.")
    rows = [_try(clone(registration).set_params(penalty=penalty), X) for penalty in candidates]
    table = pd.DataFrame(rows, index=pd.Index(candidates, name="penalty"))
    penalty = candidates[elbow(range(len(table)), table["error"])]
    return (penalty, table) if return_table else penalty


def _try(registration: Registration, X: CurvesLike) -> dict[str, float]:
    curves, warps = registration._fit(X)
    error = within_cluster_error(compose(curves.values, warps), np.zeros(len(curves), dtype=int))
    return {"error": error, "rms_shift": measure_warps(warps)["rms_shift"].mean()}
