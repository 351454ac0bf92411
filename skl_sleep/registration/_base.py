"""What all registration methods share: the interface, and the steps that a method supplies."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from .._compute.parallel import count_threads, one_blas_thread
from .._core.aligned import digest, refuse_newly_aligned
from .._core.estimator import GridTransformer
from .._core.observed import note_warps
from .._core.storable import check_shape, storable
from .._core.unwrap import Curves, CurvesLike, unwrap
from .._labels.per_night import is_one_person, people_of
from .._utils.checks import check_choice, check_number
from .._utils.messages import warn
from .._utils.types import Floats
from ._hidden_stretches import Guess, score_hidden_stretches
from ._warps import compose, identity, is_constant, pooled_variance

_OUTPUTS = ("curves", "warps")


@storable
@dataclass(frozen=True)
class Template:
    """What a method learns from curves. A method that learns more adds fields in a subclass."""

    curve: Floats  # (points, coordinates): the shape that aligned curves approach
    variance: float  # divides the data term, so that the penalty has no unit
    n_iter: int
    converged: bool

    holds_nights: ClassVar[bool] = False

    def check(self, n_points: int, n_states: int) -> None:
        """Refuse a template from a file that does not fit such curves."""
        check_shape("the template", self.curve, n_points, n_states)


class Registered(NamedTuple):
    """Curves' warps, on the unit interval, and the penalty of each."""

    warps: Floats  # (curves, points)
    penalties: Floats  # (curves,): ``penalty`` times the method's measure of the warp


class Registration(GridTransformer, ABC):
    """The interface of registration. A method supplies ``_learn`` and ``_register``.

    Both work on float64 arrays of shape (curves, points, coordinates), with time scaled to
    [0, 1], and leave the estimator unchanged, so that a clusterer can call them for each cluster.
    """

    _learned: tuple[str, ...] = (
        "template_",
        "n_iter_",
        "converged_",
        "_template",
        "_plain_mean",
        "_spread",
    )
    _of_nights = ("warping_",)

    penalty: float
    max_shift: float
    output: str = "curves"
    n_jobs: int | None
    verbose: int

    @abstractmethod
    def _learn(self, values: Floats, variance: float) -> Template:
        """Learn the template of one or more curves, such that their mean warp is the identity."""

    @abstractmethod
    def _register(self, template: Template, values: Floats, mask: Floats) -> Registered:
        """Warp each curve, on its own, to the template. Points where `mask` is 0 are not read."""

    def _draft(self, values: Floats, variance: float) -> Template:
        """Learn a template that is good enough to compare clusters, if that is quicker."""
        return self._learn(values, variance)

    def _variance(self, values: Floats) -> float:
        """Measure the spread of the quantity that the method compares."""
        return pooled_variance(values)

    def _check_parameters(self) -> None:
        check_number("penalty", self.penalty, at_least=0)
        check_number("max_shift", self.max_shift, at_least=0, at_most=1)
        check_choice("output", self.output, _OUTPUTS)
        count_threads(self.n_jobs)

    def _find_warps(
        self, template: Template, values: Floats, mask: Floats | None = None
    ) -> Registered:
        """Register the curves that have a timing. The others keep the identity."""
        n_curves, n_points, _ = values.shape
        mask = np.ones(n_points) if mask is None else mask
        warps, penalties = identity(n_curves, n_points), np.zeros(n_curves)
        if n_points > 2 and self.max_shift > 0 and mask.any():
            timed = ~is_constant(values if mask.all() else values[:, mask > 0])
            if timed.any() and not is_constant(template.curve[None])[0]:
                chosen = values if timed.all() else values[timed]
                warps[timed], penalties[timed] = self._register(template, chosen, mask)
        return Registered(warps, penalties)

    def fit(self, X: CurvesLike, y: object = None) -> Self:
        """Learn the template, and register the curves to it.

        Parameters
        ----------
        X : FDataGrid or array-like of shape (n_curves, n_points)
            Complete curves on an even grid. Several coordinates share one warp.
        y : ignored

        Returns
        -------
        self : estimator
        """
        self._fit(X)
        return self

    def fit_transform(self, X: CurvesLike, y: object = None) -> Any:
        """Do ``fit(X).transform(X)``, without registering the curves twice."""
        return self._wrap_curves(self._as_output(*self._fit(X)), X)

    def transform(self, X: CurvesLike) -> Any:
        """Align each curve to the template, or give the shifts that would.

        Parameters
        ----------
        X : FDataGrid or array-like of shape (n_curves, n_points)
            Complete curves that cover the fitted interval.

        Returns
        -------
        curves : FDataGrid or ndarray of shape (n_curves, n_points)
            ``X(h(t))`` on the fitted grid, with heights unchanged. With ``output="warps"``, the one
            coordinate ``shift``: ``h(t) - t`` in the grid's unit, positive where the night is
            later than the template.
        """
        return self._wrap_curves(self._as_output(*self._apply(X)), X)

    def compute_warping(self, X: CurvesLike) -> Any:
        """Find the warps that ``transform`` applies.

        Parameters
        ----------
        X : FDataGrid or array-like of shape (n_curves, n_points)
            Complete curves that cover the fitted interval.

        Returns
        -------
        warping : FDataGrid or ndarray of shape (n_curves, n_points)
            ``h(t)``, in the grid's unit. A plain array's grid runs from 0 to 1.
        """
        return self._as_warping(*self._apply(X)).wrap()

    def score(
        self, X: CurvesLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Measure how well the warped template predicts stretches hidden from the warp's fit.

        The error after alignment always falls with the penalty. This one does not, so it can
        choose the method and its settings in a grid search; only `output` needs an outcome. The
        prediction is the average of the warped template and the plain mean curve, each rescaled
        by at most 10%.

        Parameters
        ----------
        X : FDataGrid or array-like of shape (n_curves, n_points)
            Curves that took no part in ``fit``.
        y : ignored
        sample_weight : array-like of shape (n_curves,), optional
            Weight of each curve.

        Returns
        -------
        score : float
            Minus the mean squared error in the hidden stretches, as a share of the training
            curves' variance, less a small penalty for distortion. Higher is better.
        """
        curves = self._on_fitted_grid(X)
        refuse_newly_aligned(curves.record, self._fitted.record, self)
        values = curves.values

        def guess(mask: Floats) -> Guess:
            warps = self._find_warps(self._template, values, mask).warps
            plain_means = np.broadcast_to(self._plain_mean, values.shape)
            return Guess(self._template.curve[None], warps, plain_means)

        return score_hidden_stretches(values, guess, self._spread, sample_weight)

    def _fit(self, X: CurvesLike) -> tuple[Curves, Floats]:
        self._check_parameters()
        curves = unwrap(X, self)
        with one_blas_thread():
            template = self._learn(curves.values, self._variance(curves.values))
            warps = self._find_warps(template, curves.values).warps
        self._fitted, self._template = curves.empty(), template
        self._plain_mean, self._spread = curves.values.mean(axis=0), pooled_variance(curves.values)
        self.template_ = curves.like(template.curve[None], names=("template",)).to_grid()
        self.warping_ = self._as_warping(curves, warps).to_grid()
        self.n_iter_, self.converged_ = template.n_iter, template.converged
        if not template.converged:
            warn(
                f"{type(self).__name__} did not converge in {template.n_iter} iterations: raise "
                "max_iter or tol.",
                ConvergenceWarning,
            )
        return curves, warps

    def _as_warping(self, curves: Curves, warps: Floats) -> Curves:
        return as_warping(note_warps(curves, warps, type(self).__name__), warps)

    def _as_output(self, curves: Curves, warps: Floats) -> Curves:
        if check_choice("output", self.output, _OUTPUTS) == "curves":
            result = align(curves, warps, type(self).__name__)
        else:
            shifts = (warps - identity(1, warps.shape[1])) * np.ptp(curves.grid)
            result = self._as_warping(curves, warps).like(shifts[:, :, None], states=("shift",))
        return result.noting(alignment=digest(result.values))

    def _names_out(self, names_in: list[str] | None) -> Sequence[str]:
        if self.output == "warps" and names_in is None:
            return ["shift"]
        return super()._names_out(names_in)

    def _apply(self, X: CurvesLike) -> tuple[Curves, Floats]:
        curves = self._on_fitted_grid(X)
        with one_blas_thread():
            return curves, self._find_warps(self._template, curves.values).warps

    def _check_loaded(self) -> None:
        self._template.check(*self._fitted.shape)

    def _gives_someone_away(self) -> bool:
        # A model lacks its nights only if it was loaded from a file that was fit to be shared.
        of_one_person = hasattr(self, "warping_") and is_one_person(people_of(self.warping_))
        return of_one_person or self._template.holds_nights


def align(curves: Curves, warps: Floats, step: str) -> Curves:
    """Apply warps of the unit interval to the curves, and record that `step` has done so."""
    return note_warps(curves, warps, step).like(compose(curves.values, warps))


def as_warping(curves: Curves, warps: Floats) -> Curves:
    """Express warps of the unit interval in the unit of the curves' grid, with exact ends.

    `curves` should have the record of the aligned curves, which ``apply_warping`` passes on.
    """
    times = (1 - warps) * curves.grid[0] + warps * curves.grid[-1]
    return curves.like(times[:, :, None], states=("warp",)).noting(coordinates=None)
