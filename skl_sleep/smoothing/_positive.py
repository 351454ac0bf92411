"""The smoother that fits the exponential of a spline to each night."""

from typing import Self

import numpy as np
from scipy.interpolate import BSpline
from sklearn.exceptions import ConvergenceWarning

from .._compute.parallel import one_blas_thread
from .._core.unwrap import CurvesLike
from .._utils.checks import check_integer
from .._utils.messages import warn
from .._utils.types import Floats
from ._base import Smoother
from ._moments import fit_mean
from ._splines import make_splines

_MAX_BASIS = 500

_ORDER = 4
_GUESS_WEIGHT = 0.3  # of a missing point, beside an observed one
_FADE = 0.05  # of the interval, over which a night's last value gives way to the mean curve
_PENALTY = 1e-3  # on steps between coefficients, which would be infinite beside a run of zeros
_FLOOR = 1e-6  # added to each curve, as a share of its mean, to keep its logarithm finite
_TOLERANCE = 1e-10
_MAX_ITER = 100


class PositiveSplineSmoother(Smoother):
    """Smooth each night with the exponential of a cubic spline, which cannot be negative.

    Each coordinate is treated on its own. The fit keeps a curve's area, and so the time spent in
    a state, until it is clipped as a probability or the states are brought back to a sum of 1.
    Holes are bridged, and beyond the end of a shorter night the curve returns to the mean of the
    training nights. Negative values are taken for noise around zero, and count as zero. A night of
    which over half would be predicted is refused: see :func:`~skl_sleep.curves.drop_short_nights`.

    Parameters
    ----------
    n_basis : int, default=20
        B-splines, on evenly spaced knots; at most 500. No more are used than there are bins.
        ``score`` favours more, so search against an outcome.
    step : float or "auto", default="auto"
        Values are averaged in bins of this length, in the grid's unit (seconds). "auto" is the
        least multiple of the input's spacing (on an uneven grid, its smallest gap) that gives at
        most 1,000 points. ``score`` favours shorter, so search against an outcome.
    duration : float or "auto", default="auto"
        Length of the output, in the grid's unit. "auto" is as long as most training nights last,
        or the whole width of a plain array, whose columns run from 0 to 1. ``score`` favours
        longer, so search against an outcome.
    sum_to_one : bool, default=False
        Require that `X` holds all the states: ``fit`` refuses states that do not sum to 1. Either
        way, a night whose states sum to 1 keeps that sum.
    n_jobs : int, optional
        Threads; one by default.
    verbose : int, default=0
        Show progress bars.

    Attributes
    ----------
    mean_ : FDataGrid of shape (1, n_bins, n_coordinates)
        The smoothed mean of the training nights.

    References
    ----------
    R. Rosipal (n.d.), Clustering probabilistic sleep microstate curves, section 2, which takes
    ``step=30`` and ``duration=5.3 * 3600``.

    Examples
    --------
    >>> import numpy as np
    >>> bout = np.repeat([[0, 1, 0, 0]], 50, axis=1)
    >>> smooth = PositiveSplineSmoother().fit_transform(bout)
    >>> smooth[0, [20, 75, 150]].round(1)
    array([0., 1., 0.])
    """

    _positive_only = True
    _learned = ("_basis",)

    def __init__(
        self,
        n_basis: int = 20,
        *,
        step: float | str = "auto",
        duration: float | str = "auto",
        sum_to_one: bool = False,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_basis = n_basis
        self.step = step
        self.duration = duration
        self.sum_to_one = sum_to_one
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: CurvesLike, y: object = None) -> Self:
        """Learn the grid, and the mean curve that continues shorter nights.

        Parameters
        ----------
        X : FDataGrid or array-like of shape (n_nights, n_points)
            Curves with NaN where not observed, on an even or uneven grid.
        y : ignored

        Returns
        -------
        self : PositiveSplineSmoother
        """
        n_basis = check_integer("n_basis", self.n_basis)
        if n_basis > _MAX_BASIS:
            raise ValueError(f"n_basis must be at most {_MAX_BASIS}, got {n_basis}.")
        binned = self._fit_bins(X)
        for label, curves in zip(self._fitted.state_labels, binned, strict=True):
            if np.nanmean(curves) < np.nanmean(np.abs(curves)) / 3:
                raise ValueError(
                    f"Negative values in data: {label!r} lies too far below zero for that to be "
                    "noise. Use FPCASmoother for curves that are not positive."
                )
        splines = make_splines(self._bins.n_points, n_basis)
        self._basis = even_basis(self._bins.n_points, splines.size)
        with one_blas_thread():
            self._set_mean(np.array([fit_mean(curves, splines) for curves in binned]).clip(min=0))
        return self

    def _smooth_state(self, state: int, curves: Floats) -> Floats:
        return smooth_positive(curves, self._basis, self._means[state])


def even_basis(n_points: int, size: int) -> Floats:
    """Tabulate `size` B-splines with evenly spaced knots, as (points, functions)."""
    order = min(_ORDER, size)
    knots = np.pad(np.linspace(0, 1, size - order + 2), order - 1, mode="edge")
    return BSpline.design_matrix(np.linspace(0, 1, n_points), knots, order - 1).toarray()


def smooth_positive(curves: Floats, basis: Floats, fallback: Floats) -> Floats:
    """Smooth curves of shape (n_curves, n_points), with NaN where not observed.

    Missing points hold the fit lightly to a guess: a straight line across a hole, and a fade to
    `fallback` beyond a night's ends. Negative values count as zero.
    """
    guessed = np.array([_guess_missing(curve, fallback) for curve in curves]).clip(min=0)
    weights = np.where(np.isnan(curves), _GUESS_WEIGHT, 1.0) * basis.shape[1] / len(basis)
    scales = np.maximum(guessed.mean(axis=1, keepdims=True), 1e-100)
    return scales * np.exp(fit_log_spline(guessed / scales + _FLOOR, weights, basis) @ basis.T)


def fit_log_spline(curves: Floats, weights: Floats, basis: Floats) -> Floats:
    """Find for each positive curve the coefficients that minimise the penalised Poisson loss.

    The loss, the weighted sum of ``exp(spline) - curve * spline``, is convex.
    """
    size = basis.shape[1]
    steps = np.diff(np.eye(size), axis=0)
    penalty = _PENALTY * steps.T @ steps
    targets = (weights * curves) @ basis
    coefficients = np.log(targets / (weights @ basis + 1e-12) + _FLOOR)
    active = np.arange(len(curves))
    for _ in range(_MAX_ITER):
        fitted = weights[active] * np.exp(coefficients[active] @ basis.T)
        pull = targets[active] - coefficients[active] @ penalty
        descent = pull - fitted @ basis
        moves = np.linalg.solve(_weighted_gram(basis, fitted) + penalty, descent[..., None])[..., 0]
        # Where the spline rises by at most 1, the curvature changes too little to overshoot.
        coefficients[active] += moves / np.maximum(1, (moves @ basis.T).max(axis=1, keepdims=True))
        active = active[np.sum(moves * descent, axis=1) > _TOLERANCE]
        if len(active) == 0:
            break
    else:
        message = f"A positive spline did not converge in {_MAX_ITER} steps: lower n_basis."
        warn(message, ConvergenceWarning)
    return coefficients


def _guess_missing(curve: Floats, fallback: Floats) -> Floats:
    points, seen = np.arange(len(curve)), np.flatnonzero(~np.isnan(curve))
    if len(seen) == 0:
        return fallback
    beyond = np.abs(points - points.clip(seen[0], seen[-1])) / len(curve)
    share = np.minimum(1, beyond / _FADE)
    return (1 - share) * np.interp(points, seen, curve[seen]) + share * fallback


def _weighted_gram(basis: Floats, weights: Floats) -> Floats:
    """Compute ``basis.T @ diag(row) @ basis`` for each row of `weights`, band by band."""
    size = basis.shape[1]
    gram = np.zeros((len(weights), size, size))
    for offset in range(min(_ORDER, size)):
        rows = np.arange(size - offset)
        band = weights @ (basis[:, : size - offset] * basis[:, offset:])
        gram[:, rows, rows + offset] = gram[:, rows + offset, rows] = band
    return gram
