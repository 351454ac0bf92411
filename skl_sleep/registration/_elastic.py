"""Elastic registration, of square-root slope functions."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._compute.parallel import map_tasks, progress
from .._core.storable import check_shape, storable
from .._utils.checks import check_integer, check_number
from .._utils.types import Floats
from ..metrics._distances import signed_root
from ._base import Registered, Registration, Template
from ._lattice import (
    Lattice,
    add_aligned_srsfs,
    average_into_cells,
    paths_to_warps,
    split_into_tasks,
)
from ._mean import aligned_mean
from ._warps import compose, identity, invert, is_constant, pooled_variance

N_CELLS = 256
SLOPE_REACH = 0.03  # of the interval. Slopes from neighbouring points alone would be mostly noise.


@storable
@dataclass(frozen=True)
class KarcherMean(Template):
    """A template, with the mean SRSF that curves are registered to."""

    srsf: Floats  # (cells, coordinates), in units of the square root of `variance`

    def check(self, n_points: int, n_states: int) -> None:
        super().check(n_points, n_states)
        check_shape("the mean SRSF", self.srsf, N_CELLS, n_states)


class ElasticRegistration(Registration):
    """Align curves by the shape of their slopes, whatever their level.

    With time scaled to [0, 1] and the square-root slope function ``q = sign(X') sqrt(abs(X'))``,
    each warp minimises ``int (q_mu - q(h) sqrt(h'))^2 / variance + penalty * int (1 - sqrt(h'))^2``
    by dynamic programming. The Karcher mean ``q_mu`` minimises the same, summed over the curves.
    Warps have 32 linear pieces, with slopes from 0.25 to 4, and keep both ends. ``X'`` is
    averaged over 3% of the interval on each side.

    Parameters
    ----------
    penalty : float, default=0.5
        Weight of the slope penalty. It has no unit, since the error is divided by the pooled
        variance of ``q``. From about 1,000 on, curves are left as they are.
    max_shift : float, default=0.2
        Hard limit on ``abs(h(t) - t)``, as a fraction of the interval.
    max_iter : int, default=50
        Most rounds of updating the warps and the Karcher mean.
    tol : float, default=1e-3
        Stop when a round gains less than this share of the variance of ``q``.
    output : {"curves", "warps"}, default="curves"
        What ``transform`` gives: the aligned curves, or each night's shift ``h(t) - t``.
    n_jobs : int, optional
        Number of threads. None is one, and -1 is one per core.
    verbose : int, default=0
        Show a progress bar.

    Attributes
    ----------
    template_ : FDataGrid
        The mean of the training curves once aligned, at their mean timing.
    warping_ : FDataGrid
        The warp of each training curve, in the grid's unit.
    n_iter_ : int
        Number of rounds.
    converged_ : bool
        True if the rounds stopped at `tol`, False if at `max_iter`.

    References
    ----------
    .. [1] J. D. Tucker, W. Wu and A. Srivastava, "Generative models for functional data using
       phase and amplitude separation", 2013.
    .. [2] Z. Rošťáková, dissertation, 2018, section 4.3.3.

    Examples
    --------
    >>> import numpy as np
    >>> time = np.linspace(0, 1, 101)
    >>> bumps = np.exp(-(((time - np.array([[0.4], [0.5], [0.6]])) / 0.1) ** 2))
    >>> ElasticRegistration().fit_transform(bumps).argmax(axis=1)
    array([50, 50, 50])
    """

    def __init__(
        self,
        penalty: float = 0.5,
        *,
        max_shift: float = 0.2,
        max_iter: int = 50,
        tol: float = 1e-3,
        output: str = "curves",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.penalty = penalty
        self.max_shift = max_shift
        self.max_iter = max_iter
        self.tol = tol
        self.output = output
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_integer("max_iter", self.max_iter)
        check_number("tol", self.tol, at_least=0)

    def _variance(self, values: Floats) -> float:
        return pooled_variance(_srsfs(values, np.ones(values.shape[1]))[0])

    def _learn(self, values: Floats, variance: float) -> KarcherMean:
        n_curves, n_points, _ = values.shape
        warps, timed = identity(n_curves, n_points), ~is_constant(values)
        srsfs = _srsfs(values, np.ones(n_points))[0] / np.sqrt(variance)
        mean, n_iter, converged = srsfs.sum(axis=0), 1, True
        if timed.sum() > 1:  # constant curves have no timing to teach
            mean, paths, n_iter, converged = self._karcher_mean(srsfs[timed])
            warps[timed] = paths_to_warps(paths, n_points)
        curve = aligned_mean(values, warps, np.ones(n_curves))
        return KarcherMean(curve, variance, n_iter, converged, mean)

    def _karcher_mean(self, srsfs: Floats) -> tuple[Floats, Floats, int, bool]:
        """Update the paths and the mean in turn, from the plain mean."""
        lattice, tasks = self._lattice(np.ones(N_CELLS)), split_into_tasks(srsfs)
        mean, least = srsfs.mean(axis=0), np.inf
        with progress("Elastic registration", None, self.verbose) as bar:
            for n_iter in range(1, self.max_iter + 1):
                results = map_tasks(partial(_align, lattice, mean), tasks, n_jobs=self.n_jobs)
                paths, *sums = zip(*results, strict=True)
                cost, mean, mean_warp = (np.sum(parts, axis=0) / len(srsfs) for parts in sums)
                mean = _centre(mean, mean_warp)
                bar.update()
                if least - cost <= self.tol:
                    return mean, np.concatenate(paths), n_iter, True
                least = cost
        return mean, np.concatenate(paths), self.max_iter, False

    def _register(self, template: KarcherMean, values: Floats, mask: Floats) -> Registered:  # type: ignore[override]
        def register(some: Floats) -> tuple[Floats, Floats]:
            srsfs, weights = _srsfs(some, mask)
            lattice = self._lattice(weights)
            paths, _ = lattice.match(template.srsf, srsfs / np.sqrt(template.variance))
            return paths_to_warps(paths, len(mask)), lattice.penalties(paths)

        results = map_tasks(register, split_into_tasks(values), n_jobs=self.n_jobs)
        return Registered(*map(np.concatenate, zip(*results, strict=True)))

    def _lattice(self, weights: Floats) -> Lattice:
        return Lattice(weights, self.max_shift, elastic=True, slope_penalty=self.penalty)


def _srsfs(values: Floats, mask: Floats) -> tuple[Floats, Floats]:
    """Compute the curves' SRSFs in cells, and how much of each cell the mask leaves."""
    slopes = np.diff(values, axis=1) * (len(mask) - 1)
    slopes, weights = average_into_cells(
        slopes, mask[:-1] * mask[1:], N_CELLS, reach=SLOPE_REACH, between=True
    )
    return signed_root(slopes), weights


def _align(lattice: Lattice, mean: Floats, srsfs: Floats) -> tuple[Floats, float, Floats, Floats]:
    """Find the paths to the mean, and the sums of their costs, aligned SRSFs and warps."""
    paths, costs = lattice.match(mean, srsfs)
    total, total_warp = np.zeros(mean.shape), np.zeros(N_CELLS + 1)
    add_aligned_srsfs(srsfs, paths, total, total_warp)
    return paths, costs.sum(), total, total_warp


def _centre(srsf: Floats, mean_warp: Floats) -> Floats:
    """Move an SRSF to the clock on which the mean warp is the identity."""
    edges = invert(mean_warp[None])[0] * N_CELLS
    middles = (edges[:-1] + edges[1:] - 1) / (2 * N_CELLS - 2)
    return compose(srsf[None], middles.clip(0, 1)[None])[0] * np.sqrt(np.diff(edges))[:, None]
