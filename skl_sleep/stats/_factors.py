"""Factor analysis of measures with missing values."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning

from .._utils.checks import check_integer
from .._utils.messages import warn
from .._utils.types import Floats
from ..exceptions import DataQualityWarning
from ._inputs import check_numeric, without_flag

# The likelihood can grow without bound as a measure's own variance nears zero.
_LEAST_UNIQUENESS = 0.005


def factor_scores(
    measures: pd.DataFrame | ArrayLike, n_factors: int = 3, *, return_loadings: bool = False
) -> pd.DataFrame | tuple[pd.DataFrame, pd.DataFrame]:
    """Sum up many measures in a few factors.

    The measures are standardised, and the factor model is fitted by maximum likelihood on the
    values that are there: no row is dropped and nothing is imputed. The factors are rotated by
    varimax, come largest first, and point the way that most of their loadings do.

    Parameters
    ----------
    measures : DataFrame or array-like of shape (n_rows, n_measures)
        Numbers, with NaN where missing. A measure that does not vary is left out, with a warning.
    n_factors : int, default=3
        Fewer than there are measures.
    return_loadings : bool, default=False
        Also return what each factor stands for.

    Returns
    -------
    scores : DataFrame of shape (n_rows, n_factors)
        ``factor_1`` and so on, with the index of `measures`: the expected factors given a row's
        known values, in standard deviations. A row without any is NaN.
    loadings : DataFrame of shape (n_measures, n_factors)
        With `return_loadings`: the correlations of the measures with the factors.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> mood = rng.normal(size=200)
    >>> answers = mood[:, None] + rng.normal(0, 0.5, (200, 4))
    >>> answers[::3, 0] = np.nan
    >>> print(np.corrcoef(factor_scores(answers, 1)["factor_1"], mood)[0, 1].round(1))
    1.0
    """
    n_factors = check_integer("n_factors", n_factors)
    table = without_flag(pd.DataFrame(measures))
    check_numeric(table, "measures")
    table = table.astype("Float64").astype(np.float64)
    varies = table.nunique() > 1
    if not varies.all():
        warn(f"{list(table.columns[~varies])} do not vary, and are left out.", DataQualityWarning)
    table = table.loc[:, varies]
    has_values = table.notna().any(axis=1).to_numpy()
    if not n_factors < table.shape[1] < has_values.sum():
        raise ValueError(
            "There must be more measures than n_factors, and more rows than measures; got "
            f"n_factors={n_factors}, {table.shape[1]} measures and {has_values.sum()} rows."
        )

    values = ((table - table.mean()) / table.std(ddof=0)).to_numpy()
    mean, uniqueness, loadings = _fit_factors(values, n_factors)
    loadings = varimax(loadings)
    loadings = loadings[:, np.argsort(-np.sum(loadings**2, axis=0))]
    loadings *= np.where(loadings.sum(axis=0) < 0, -1, 1)
    scores, _ = _posterior(np.nan_to_num(values - mean), ~np.isnan(values) / uniqueness, loadings)
    scores[~has_values] = np.nan

    names = [f"factor_{k + 1}" for k in range(n_factors)]
    result = pd.DataFrame(scores, table.index, names)
    return (result, pd.DataFrame(loadings, table.columns, names)) if return_loadings else result


def _fit_factors(values: Floats, n_factors: int) -> tuple[Floats, Floats, Floats]:
    """Find the means, unique variances and loadings of standardised measures with NaN."""
    n_measures = values.shape[1]
    filled = np.nan_to_num(values)
    variances, axes = np.linalg.eigh(filled.T @ filled / len(values))
    loadings = (axes * np.sqrt(variances.clip(1e-3)))[:, -n_factors:]
    start = np.column_stack([np.zeros(n_measures), np.full(n_measures, np.log(0.5)), loadings])
    limits = [(None, None), (np.log(_LEAST_UNIQUENESS), 3), *[(None, None)] * n_factors]
    result = minimize(
        _cost,
        start.ravel(),
        args=(values,),
        method="L-BFGS-B",
        jac=True,
        bounds=limits * n_measures,
        options={"ftol": 1e-12, "gtol": 1e-6, "maxiter": 5000},
    )
    if not result.success:
        warn("The factor analysis did not converge: try fewer n_factors.", ConvergenceWarning)
    return _unpack(result.x, n_measures)


def varimax(loadings: Floats) -> Floats:
    """Rotate loadings so that their squares vary as much as possible within each factor."""
    rotated, best = loadings, 0.0
    for _ in range(1000):
        gradient = loadings.T @ (rotated**3 - rotated * np.mean(rotated**2, axis=0))
        left, singular, right = np.linalg.svd(gradient)
        rotated = loadings @ left @ right
        if singular.sum() <= best * (1 + 1e-12):
            break
        best = singular.sum()
    return rotated


def _unpack(parameters: Floats, n_measures: int) -> tuple[Floats, Floats, Floats]:
    table = parameters.reshape(n_measures, -1)
    return table[:, 0], np.exp(table[:, 1]), table[:, 2:]


def _posterior(centred: Floats, weights: Floats, loadings: Floats) -> tuple[Floats, Floats]:
    """Return each row's mean and covariance of the factors. A missing value has no weight."""
    outer = loadings[:, :, None] * loadings[:, None, :]
    covariances = np.linalg.inv(np.eye(loadings.shape[1]) + np.tensordot(weights, outer, 1))
    return np.einsum("ikl,il->ik", covariances, (weights * centred) @ loadings), covariances


def _cost(parameters: Floats, values: Floats) -> tuple[float, Floats]:
    """Return minus the mean log-likelihood, up to a constant, and its gradient."""
    mean, uniqueness, loadings = _unpack(parameters, values.shape[1])
    known = ~np.isnan(values)
    centred, weights = np.nan_to_num(values - mean), known / uniqueness
    scores, covariances = _posterior(centred, weights, loadings)
    # By Woodbury's identity, these are the rows times the inverse of their own covariance.
    whitened = weights * (centred - scores @ loadings.T)
    log_det = known.sum(axis=0) @ np.log(uniqueness) - np.linalg.slogdet(covariances)[1].sum()
    spread = np.einsum("jkl,jl->jk", np.tensordot(weights.T, covariances, 1), loadings)
    unexplained = known.sum(axis=0) - np.sum(spread * loadings, axis=1)
    gradient = np.column_stack(
        [
            -whitened.sum(axis=0),
            (unexplained - uniqueness * np.sum(whitened**2, axis=0)) / 2,
            spread - whitened.T @ scores,
        ]
    )
    cost = (log_det + np.sum(whitened * centred)) / 2
    return cost / len(values), gradient.ravel() / len(values)
