"""The smoother that fits the exponential of a spline to each night."""

from typing import Self

import numpy as np
from sklearn.utils import Tags

from .._core.checks import check_integer
from .._core.parallel import one_blas_thread
from .._core.types import Floats
from .._core.unwrap import CurvesLike
from ._base import Smoother
from ._log_spline import even_basis, smooth_positive
from ._moments import fit_mean
from ._splines import make_splines

_MAX_BASIS = 500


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
    R. Rosipal, Clustering probabilistic sleep microstate curves, section 2, which takes
    ``step=30`` and ``duration=5.3 * 3600``.

    Examples
    --------
    >>> import numpy as np
    >>> bout = np.repeat([[0, 1, 0, 0]], 50, axis=1)
    >>> smooth = PositiveSplineSmoother().fit_transform(bout)
    >>> smooth[0, [20, 75, 150]].round(1)
    array([0., 1., 0.])
    """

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

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        return tags

    def _smooth_state(self, state: int, curves: Floats) -> Floats:
        return smooth_positive(curves, self._basis, self._means[state])
