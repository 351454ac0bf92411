"""Pairwise curve synchronisation, and its truncated variant."""

from dataclasses import dataclass

import numpy as np

from .._compute.parallel import map_tasks
from .._core.storable import check_shape, storable
from .._utils.checks import check_integer, check_number
from .._utils.types import Floats
from ._base import Registered, Registration, Template
from ._lattice import Lattice, average_into_cells, paths_to_warps, split_into_tasks
from ._mean import aligned_mean
from ._warps import is_constant

N_CELLS = 128


@storable
@dataclass(frozen=True)
class References(Template):
    """A template, with the training curves that each curve is paired with."""

    cells: Floats  # (references, cells, coordinates), in units of the square root of `variance`

    holds_nights = True

    def check(self, n_points: int, n_states: int) -> None:
        super().check(n_points, n_states)
        if len(self.cells):
            check_shape("the references", self.cells, None, N_CELLS, n_states)


class PairwiseRegistration(Registration):
    """Align each curve by matching the training curves to it, one by one.

    With time scaled to [0, 1], the warp ``g`` that carries a reference ``Y`` onto the curve ``X``
    minimises ``int (Y(g) - X)^2 / variance + penalty * int (g - t)^2``, by dynamic programming.
    The curve's warp is the inverse of the mean of these. They have 16 linear pieces, with slopes
    from 0.25 to 4, and keep both ends.

    Parameters
    ----------
    penalty : float, default=0.3
        Weight of the penalty on shifts. It has no unit, since the error is divided by the curves'
        pooled variance. From about 100,000 on, curves are left as they are.
    max_shift : float, default=0.2
        Hard limit on ``abs(g(t) - t)``, and so on the curve's warp, as a fraction of the interval.
    keep : float, default=1.0
        Share of the references to average over: those nearest to the curve once warped, and at
        least two. 0.1 is the truncated variant of Rošťáková (2018), for curves of several shapes.
    max_references : int, default=100
        Most training curves kept as references; the time per curve grows with it. Of more, an
        even sample is taken, from the nearest to their mean to the farthest.
    output : {"curves", "warps"}, default="curves"
        What ``transform`` gives: the aligned curves, or each night's shift ``h(t) - t``.
    n_jobs : int, optional
        Number of threads. None is one, and -1 is one per core.
    verbose : int, default=0
        Show a progress bar.

    Attributes
    ----------
    template_ : FDataGrid
        The mean of the references once aligned. It plays no part in the warps.
    warping_ : FDataGrid
        The warp of each training curve, in the grid's unit.
    n_iter_ : int
        Always 1: the method does not iterate.
    converged_ : bool
        Always True.

    References
    ----------
    .. [1] R. Tang and H.-G. Müller, "Pairwise curve synchronization for functional data", 2008.
    .. [2] Z. Rošťáková, dissertation, 2018, section 4.3.2.

    Examples
    --------
    >>> import numpy as np
    >>> time = np.linspace(0, 1, 101)
    >>> bumps = np.exp(-(((time - np.array([[0.45], [0.5], [0.55]])) / 0.1) ** 2))
    >>> PairwiseRegistration().fit_transform(bumps).argmax(axis=1)
    array([50, 50, 50])
    """

    def __init__(
        self,
        penalty: float = 0.3,
        *,
        max_shift: float = 0.2,
        keep: float = 1.0,
        max_references: int = 100,
        output: str = "curves",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.penalty = penalty
        self.max_shift = max_shift
        self.keep = keep
        self.max_references = max_references
        self.output = output
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("keep", self.keep, above=0, at_most=1)
        check_integer("max_references", self.max_references)

    def _learn(self, values: Floats, variance: float) -> References:
        constant = is_constant(values)  # such curves have no timing to teach
        references = _even_sample(values[~constant], self.max_references)
        cells, weights = _cells(references, np.ones(values.shape[1]), variance)
        total = values[constant].sum(axis=0)
        if len(references):
            paths, _ = self._mean_paths(cells, cells, weights)
            warps = paths_to_warps(paths, values.shape[1])
            total += (~constant).sum() * aligned_mean(references, warps, np.ones(len(warps)))
        return References(total / len(values), variance, 1, True, cells)

    def _register(self, template: References, values: Floats, mask: Floats) -> Registered:  # type: ignore[override]
        paths, penalties = self._mean_paths(
            template.cells, *_cells(values, mask, template.variance)
        )
        return Registered(paths_to_warps(paths, len(mask)), penalties)

    def _mean_paths(
        self, references: Floats, curves: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """Average each curve's paths to its nearest references, and charge it for the result."""
        lattice = Lattice(weights, self.max_shift, shift_penalty=self.penalty)
        n_kept = max(2, round(self.keep * len(references)))

        def average(some: Floats) -> Floats:
            matches = [lattice.match(reference, some) for reference in references]
            paths, costs = map(np.array, zip(*matches, strict=True))
            # Rounded, so that the order of equally near references does not depend on the unit.
            misfits = (costs - lattice.penalties(paths)).round(10)
            nearest = misfits.argsort(axis=0, kind="stable")[:n_kept, :, None]
            return np.take_along_axis(paths, nearest, axis=0).mean(axis=0)

        tasks = split_into_tasks(curves)
        options = {"n_jobs": self.n_jobs, "verbose": self.verbose, "description": "Pairing curves"}
        paths = np.concatenate(map_tasks(average, tasks, **options))  # type: ignore[arg-type]
        return paths, lattice.penalties(paths)


def _cells(values: Floats, mask: Floats, variance: float) -> tuple[Floats, Floats]:
    return average_into_cells(values / np.sqrt(variance), mask, N_CELLS)


def _even_sample(values: Floats, size: int) -> Floats:
    """Pick curves that range from the typical to the odd, whatever order they came in."""
    if len(values) <= size:
        return values
    order = np.square(values - values.mean(axis=0)).sum(axis=(1, 2)).argsort(kind="stable")
    return values[order[(2 * np.arange(size) + 1) * len(values) // (2 * size)]]
