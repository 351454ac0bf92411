"""Self-modelling time warping."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from skfda import FDataGrid

from .._compute.parallel import blocks, count_threads, map_tasks, with_progress
from .._core.storable import check_shape, storable
from .._utils.arrays import trapezoid_weights
from .._utils.checks import check_integer, check_number
from .._utils.types import Floats
from ._base import Registered, Registration, Template
from ._mean import aligned_mean
from ._path_kernels import path_scores
from ._smtw_components import improve_components, largest_first, principal_components, spline_basis
from ._smtw_kernels import Fits, WarpProblem, fit_warps
from ._warps import for_kernel, identity, is_constant

LEAST_GAIN = 2e-3  # of a curve's objective, for a further step in its warp
MOST_OFFSET = 1e5  # SDs: beyond it the error drowns in the rounding of the curves' energy

MAX_STEPS = 20
# Less work does not repay a thread's start, and more would keep Ctrl-C waiting.
LEAST_VALUES_PER_TASK, MOST_VALUES_PER_TASK = 10_000, 500_000


class Effort(NamedTuple):
    """How thoroughly a template is learned."""

    free_steps: tuple[int, ...]  # the most steps for a warp, in each pass with free splines
    least_gain: float  # the share of the objective that a round must gain, besides `tol`


THOROUGH, DRAFT = Effort((MAX_STEPS,) * 4, 0.0), Effort((2, 2, 3, 4), 0.01)


@storable
@dataclass(frozen=True)
class SharedWarps(Template):
    """A template, with the warping components that its curves share."""

    basis: Floats  # (components, points)
    least_gain: float = 1e-4  # the default is for stored templates that lack it

    def check(self, n_points: int, n_states: int) -> None:
        super().check(n_points, n_states)
        if len(self.basis):
            check_shape("the components", self.basis, None, n_points)


class SMTWRegistration(Registration):
    """Align curves by self-modelling time warping, with a penalty on the warps' slopes.

    With time scaled to [0, 1], this minimises, summed over the curves,
    ``int (X(h) - a mu)^2 h' / variance + penalty * int (1/h' - 1)^2``. Each warp is
    ``h(t) = t + sum_j s_j phi_j(t)``, and the spline components ``phi_j`` are learned from all
    the curves together. Warps strictly increase, with slopes of at least 0.05, and keep both ends.

    Parameters
    ----------
    penalty : float, default=0.4
        Weight of the slope penalty. It has no unit, since the error is divided by the curves'
        pooled variance. From about 100 on, curves are left as they are.
    max_shift : float, default=0.15
        Hard limit on ``abs(h(t) - t)``, as a fraction of the interval.
    n_components : int, default=4
        Number of shared warping components. At most `n_splines` are used.
    n_splines : int, default=8
        Number of cubic B-splines that make up each component.
    max_iter : int, default=200
        Most rounds of updating the scores, the components and the template.
    tol : float, default=1e-4
        Stop when a round gains less than this share of the curves' variance.
    output : {"curves", "warps"}, default="curves"
        What ``transform`` gives: the aligned curves, or each night's shift ``h(t) - t``.
    n_jobs : int, optional
        Number of threads. None is one, and -1 is one per core.
    verbose : int, default=0
        Show a progress bar.

    Attributes
    ----------
    template_ : FDataGrid
        The curve ``mu``, at the mean amplitude and the mean timing of the training curves.
    warping_ : FDataGrid
        The warp of each training curve, in the grid's unit.
    components_ : FDataGrid
        The warping components, largest first, with slopes that are orthonormal in scaled time.
    n_iter_ : int
        Number of rounds.
    converged_ : bool
        True if the rounds stopped at `tol`, False if at `max_iter`.

    References
    ----------
    .. [1] D. Gervini and T. Gasser, "Self-modelling warping functions", 2004.
    .. [2] Z. Rošťáková, dissertation, 2018, section 4.3.1.

    Examples
    --------
    >>> import numpy as np
    >>> time = np.linspace(0, 1, 101)
    >>> bumps = np.exp(-(((time - np.array([[0.4], [0.5], [0.6]])) / 0.1) ** 2))
    >>> SMTWRegistration().fit_transform(bumps).argmax(axis=1)
    array([50, 50, 50])
    """

    def __init__(
        self,
        penalty: float = 0.4,
        *,
        max_shift: float = 0.15,
        n_components: int = 4,
        n_splines: int = 8,
        max_iter: int = 200,
        tol: float = 1e-4,
        output: str = "curves",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.penalty = penalty
        self.max_shift = max_shift
        self.n_components = n_components
        self.n_splines = n_splines
        self.max_iter = max_iter
        self.tol = tol
        self.output = output
        self.n_jobs = n_jobs
        self.verbose = verbose

    @property
    def components_(self) -> FDataGrid:
        """The warping components, on the fitted grid."""
        basis = self._template.basis  # type: ignore[attr-defined]
        return self._fitted.like(basis[:, :, None], states=("shift",)).to_grid()

    def _check_parameters(self) -> None:
        super()._check_parameters()
        for name in ("n_components", "n_splines", "max_iter"):
            check_integer(name, getattr(self, name))
        check_number("tol", self.tol, at_least=0)

    def _variance(self, values: Floats) -> float:
        variance, size = super()._variance(values), max(values.max(), -values.min())
        if size > MOST_OFFSET * np.sqrt(variance) and not is_constant(values).all():
            raise ValueError(
                f"X reaches {size:g} but varies by only {np.sqrt(variance):g}. SMTW compares "
                "curves as multiples of a template: subtract the offset first."
            )
        return variance

    def _draft(self, values: Floats, variance: float) -> SharedWarps:
        return self._learn(values, variance, DRAFT)

    def _learn(self, values: Floats, variance: float, effort: Effort = THOROUGH) -> SharedWarps:
        n_curves, n_points, _ = values.shape
        splines = spline_basis(n_points, self.n_splines)
        template = aligned_mean(values, identity(n_curves, n_points), np.ones(n_curves))
        timed = ~is_constant(values)
        start = SharedWarps(template, variance, 1, True, splines, LEAST_GAIN)
        if timed.sum() < 2 or n_points < 3 or self.max_shift == 0:
            return replace(start, basis=splines[: self.n_components])

        # Constant curves have no timing to teach. They only lower or raise the mean amplitude.
        if timed.all():
            return self._alternate(start, values, effort)
        learned, untimed = self._alternate(start, values[timed], effort), values[~timed].sum(axis=0)
        return replace(learned, curve=(learned.curve * timed.sum() + untimed) / n_curves)

    def _alternate(self, start: SharedWarps, values: Floats, effort: Effort) -> SharedWarps:
        """Start from free spline warps, then update scores, components and template in turn."""
        free = self._problem(start, np.ones(values.shape[1]))
        for n_steps in effort.free_steps:
            fits = solve(free, values, n_steps=n_steps, n_jobs=self.n_jobs)
            free = _with_new_template(free, values, fits)
        components, scores = principal_components(fits.scores, free.basis, self.n_components)

        least, n_iter = np.inf, 0
        for _ in with_progress(range(self.max_iter), "SMTW", self.verbose):
            shared = free._replace(basis=components.T @ free.basis)
            centred = scores - scores.sum(axis=0) / len(values)
            fits = solve(shared, values, centred, n_jobs=self.n_jobs)
            objective = fits.objectives.sum() / len(values)
            gain, n_iter = least - objective, n_iter + 1
            if gain > 0:
                least, best, scores = objective, (shared, fits.scores), fits.scores
            if converged := bool(gain <= max(self.tol, effort.least_gain * least)):
                break
            if len(values) > components.shape[1]:
                at = solve(free, values, scores @ components.T, n_steps=0, n_jobs=self.n_jobs)
                components, scores = improve_components(
                    components, scores, at.gradients, at.hessians
                )
            free = _with_new_template(free, values, fits)
        shared, scores = best
        basis = largest_first(shared.basis, scores)
        return SharedWarps(shared.template, start.variance, n_iter, converged, basis, LEAST_GAIN)

    def _register(self, template: SharedWarps, values: Floats, mask: Floats) -> Registered:  # type: ignore[override]
        fits = solve(self._problem(template, mask), values, n_jobs=self.n_jobs)
        return Registered(fits.warps, fits.penalties)

    def _problem(self, template: SharedWarps, mask: Floats) -> WarpProblem:
        return WarpProblem(
            for_kernel(template.curve),
            for_kernel(template.basis),
            mask * trapezoid_weights(len(mask)) / template.variance,
            float(self.penalty),
            float(self.max_shift),
            template.least_gain,
        )


def _with_new_template(problem: WarpProblem, values: Floats, fits: Fits) -> WarpProblem:
    return problem._replace(template=aligned_mean(values, fits.warps, fits.amplitudes))


def solve(
    problem: WarpProblem,
    values: Floats,
    start: Floats | None = None,
    *,
    n_steps: int = MAX_STEPS,
    n_jobs: int | None = None,
) -> Fits:
    """Fit each curve, from the scores in `start` or else from its best coarse path."""

    def fit_block(block: slice) -> Fits:
        curves = for_kernel(values[block])
        scores = path_scores(problem, curves) if start is None else start[block].copy()
        return fit_warps(problem, curves, scores, n_steps)

    share = values.size / count_threads(n_jobs)
    per_task = min(max(share, LEAST_VALUES_PER_TASK), MOST_VALUES_PER_TASK)
    if values.size <= per_task:
        return fit_block(slice(None))
    tasks = blocks(len(values), math.ceil(per_task / values[0].size))
    parts = map_tasks(fit_block, tasks, n_jobs=n_jobs)
    return Fits(*map(np.concatenate, zip(*parts, strict=True)))
