"""The smoother that rebuilds each night from functional principal components."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._compute.parallel import map_tasks
from .._core.storable import check_shape
from .._core.unwrap import Curves, CurvesLike
from .._utils.arrays import trapezoid_weights
from .._utils.checks import check_choice
from .._utils.types import Floats
from ._base import Smoother
from ._probabilities import as_shares, without_excess
from ._splines import make_splines
from ._state_model import check_n_components, fit_state, variance_shares

_N_SPLINES = 64


class FPCASmoother(Smoother):
    """Smooth nights with holes and unequal lengths by functional principal components.

    Each coordinate is treated on its own. Holes and the ends of shorter nights are filled by
    their conditional expectation, and the curve is rebuilt from its leading components. The
    covariance is shrunk towards a stationary one, by as much as the data ask, so that a few
    training nights, or one, are enough to keep the sleep cycles of a new night. A night of which
    over half would be predicted is refused: see :func:`~skl_sleep.curves.drop_short_nights`.

    Parameters
    ----------
    n_components : int or float, default=0.95
        Components per coordinate: a count of at most 64, or a share of the variance that is not
        noise. Fewer give smoother curves. ``score`` favours more, so search against an outcome.
    step : float or "auto", default="auto"
        Values are averaged in bins of this length, in the grid's unit (seconds). "auto" is the
        least multiple of the input's spacing (on an uneven grid, its smallest gap) that gives at
        most 1,000 points. ``score`` favours shorter, so search against an outcome.
    duration : float or "auto", default="auto"
        Length of the output, in the grid's unit. "auto" is as long as most training nights last,
        or the whole width of a plain array, whose columns run from 0 to 1. ``score`` favours
        longer, so search against an outcome.
    output : {"curves", "scores"}, default="curves"
        What ``transform`` returns: curves, or a table of each coordinate's scores side by side.
    sum_to_one : bool, default=False
        Require that `X` holds all the states, and divide the smoothed states by their sum. Without
        this, a night whose states sum to 1 still keeps that sum, and its bouts stay higher.
    n_jobs : int, optional
        Threads; one by default.
    verbose : int, default=0
        Show progress bars.

    Attributes
    ----------
    mean_ : FDataGrid of shape (1, n_bins, n_coordinates)
        The mean curve. Its states sum to 1 if they did in all training nights.
    components_ : FDataGrid of shape (max(n_components), n_bins, n_coordinates)
        Largest first, and orthonormal over the grid in each coordinate. A coordinate with fewer
        components than another is padded with zeros.
    explained_variance_ : ndarray of shape (max(n_components), n_coordinates)
        Variance of each component's scores under the shrunk covariance, which in a small cohort
        is not that of the training scores. Padded likewise; with one coordinate, a vector.
    explained_variance_ratio_ : ndarray of shape (max(n_components), n_coordinates)
        The same, as a share of the coordinate's variance that is not noise.
    n_components_ : ndarray of shape (n_coordinates,)
        Components kept.
    noise_variance_ : ndarray of shape (n_coordinates,)
        Variance, at one bin, of what is correlated for under about 1% of the interval.

    References
    ----------
    F. Yao, H.-G. Müller and J.-L. Wang (2005), Functional data analysis for sparse longitudinal
    data. Z. Rošťáková (2018), dissertation, sections 4.4 and 7.1.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> truth = rng.normal(size=(40, 1)) * np.sin(np.linspace(0, 6, 200))
    >>> X = truth + rng.normal(scale=0.2, size=truth.shape)
    >>> X[0, 150:] = np.nan
    >>> smooth = FPCASmoother(n_components=1).fit_transform(X)
    >>> bool(np.abs(smooth - truth)[0].max() < 0.1)
    True
    """

    _learned = (
        "components_",
        "n_components_",
        "explained_variance_",
        "explained_variance_ratio_",
        "noise_variance_",
        "_models",
    )

    def __init__(
        self,
        n_components: int | float = 0.95,
        *,
        step: float | str = "auto",
        duration: float | str = "auto",
        output: str = "curves",
        sum_to_one: bool = False,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_components = n_components
        self.step = step
        self.duration = duration
        self.output = output
        self.sum_to_one = sum_to_one
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: CurvesLike, y: object = None) -> Self:
        """Learn the grid, and each coordinate's mean, covariance and noise.

        Parameters
        ----------
        X : FDataGrid or array-like of shape (n_nights, n_points)
            Curves with NaN where not observed, on an even or uneven grid.
        y : ignored

        Returns
        -------
        self : FPCASmoother
        """
        n_components = check_n_components(self.n_components)
        self._wants_scores()
        binned = self._fit_bins(X)
        splines = make_splines(self._bins.n_points, _N_SPLINES)
        if n_components > splines.size:
            raise ValueError(
                f"n_components must be at most {splines.size} for curves of "
                f"{self._bins.n_points} points, got {n_components}."
            )
        weights = trapezoid_weights(self._bins.n_points, self._bins.step)
        self._models = map_tasks(
            lambda curves: fit_state(curves, splines, weights, n_components),
            list(binned),
            n_jobs=self.n_jobs,
            verbose=self.verbose,
            description="Fitting states",
        )
        self._set_attributes()
        self._set_mean(np.array([model.mean for model in self._models]))
        return self

    def inverse_transform(self, X: ArrayLike, *, coefficients: bool = False) -> Any:
        """Turn scores into the curves that ``output="curves"`` gives.

        Parameters
        ----------
        X : array-like of shape (n_rows, sum(n_components))
            Or a single row. Named columns may come in any order.
        coefficients : bool, default=False
            Take the rows as a linear model's coefficients, and give the weight of each moment:
            the prediction is a constant plus the integral of these curves times the night's.

        Returns
        -------
        curves : FDataGrid of shape (n_rows, n_bins, n_coordinates)
            An array, if ``fit`` saw one. The states sum to 1 if they did in all training nights.
        """
        check_is_fitted(self)
        rows, names = self._unwrap_table(X, self._score_names())
        parts = np.split(rows, self.n_components_.cumsum()[:-1], axis=1)
        pairs = zip(parts, self._models, strict=True)
        values = np.array([scores @ model.components for scores, model in pairs])
        if coefficients:
            return self._fitted.like(values.transpose(1, 2, 0), names=names).wrap()
        values += np.array([model.mean for model in self._models])[:, None]
        every_row = np.ones(len(rows), dtype=bool)
        values = self._constrain(values, every_row, every_row & self._sums_to_one)
        return self._fitted.like(values, names=names).wrap()

    def _transform(self, curves: Curves, X: CurvesLike) -> Any:
        if not self._wants_scores():
            return super()._transform(curves, X)
        scores = np.empty((len(curves), self.n_components_.sum()))
        self._fill(scores, curves, lambda binned, _: self._scores(binned))
        return self._wrap_table(scores, X)

    def _wants_scores(self) -> bool:
        return check_choice("output", self.output, ("curves", "scores")) == "scores"

    def _set_attributes(self) -> None:
        models = self._models
        self.n_components_ = np.array([len(model.variances) for model in models])
        self.noise_variance_ = np.array([model.noise_variance for model in models])
        components = np.zeros((self.n_components_.max(), self._bins.n_points, len(models)))
        variances = np.zeros((len(components), len(models)))
        shares = np.zeros_like(variances)
        for state, model in enumerate(models):
            components[: len(model.variances), :, state] = model.components
            variances[: len(model.variances), state] = model.variances
            shares[: len(model.variances), state] = variance_shares(
                model.variances, model.total_variance
            )
        self.components_ = self._fitted.like(components).to_grid()
        self.explained_variance_ = variances[:, 0] if len(models) == 1 else variances
        self.explained_variance_ratio_ = shares.reshape(self.explained_variance_.shape)

    def _scores(self, binned: Floats) -> Floats:
        pairs = zip(self._models, binned, strict=True)
        return np.hstack([model.scores(curves) for model, curves in pairs])

    def _smooth_state(self, state: int, curves: Floats) -> Floats:
        return self._models[state].smooth(curves)

    def _make_whole(self, smooth: Floats) -> Floats:
        # An excess comes from ripples in the absent states, so dividing alone flattens the bouts.
        return as_shares(smooth if self.sum_to_one else without_excess(smooth))

    def _names_out(self, names_in: list[str] | None) -> list[str]:
        return self._score_names() if self._wants_scores() else super()._names_out(names_in)

    def _score_names(self) -> list[str]:
        counts = zip(self._fitted.state_labels, self.n_components_, strict=True)
        return [f"{state}_pc{k + 1}" for state, count in counts for k in range(count)]

    def _check_loaded(self) -> None:
        super()._check_loaded()
        n_points = self._bins.n_points
        for model in self._models:
            model.splines.check(n_points)
            check_shape("the noise", model.noise.sd, n_points)
            check_shape("the precision", model.precision, model.splines.size, model.splines.size)
