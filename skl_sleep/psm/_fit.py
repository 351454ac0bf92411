"""Training the model: EM on the mixture, and then EM on the chain."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._compute.parallel import progress
from .._utils.arrays import spread
from .._utils.checks import check_memory
from .._utils.types import Floats
from ..exceptions import InputError
from ._anchor import make_anchor
from ._chain import chain_step, evidence
from ._mixture import Densities, Mixture, em_step, make_batches, working_bytes
from ._starts import given_start, kmeans_start
from ._windows import Nights, Windows, sample_windows

Parameters = TypeVar("Parameters")

_SMALL_VARIANCE = 1e-3
# The windows fall into separate clusters if their largest posteriors have this mean. With 20
# microstates, real cohorts stay under 0.8.
_CERTAIN = 0.95


class Run(NamedTuple, Generic[Parameters]):
    """Where EM ended, and the log-likelihood per window before each of its iterations."""

    parameters: Parameters
    history: list[float]
    converged: bool


@dataclass(frozen=True, kw_only=True)
class Training:
    """The settings that both stages of training share."""

    max_iter: int
    tol: float
    max_windows: int | None
    without_rem: bool
    rng: np.random.RandomState | None  # None for the anchored fit, which draws no random number
    n_jobs: int | None
    verbose: int

    def fit_mixture(
        self,
        nights: Nights,
        n_microstates: int,
        *,
        init: Any,
        n_init: int,
        reg_covar: float,
        by_stage: bool,
    ) -> tuple[Run[Mixture], Floats]:
        """Run EM from each start. Return the likeliest end, and what was added to each variance."""
        windows, owners = sample_windows(nights, self.max_windows, self.without_rem, self.rng)
        _check_windows(windows.features, n_microstates)
        ridge = _ridge(windows.features, reg_covar)
        batches = make_batches(windows)
        check_memory(
            working_bytes(n_microstates, nights.n_features, len(batches)),
            f"A model of {n_microstates:,} microstates and {nights.n_features:,} features",
            "X must hold a few features per window, such as those of ARFeatures.",
        )
        step = partial(em_step, batches=batches, reg_covar=ridge, n_jobs=self.n_jobs)
        if init is not None:
            starts = [given_start(init, n_microstates, windows)]
        elif self.rng is not None:
            starts = [kmeans_start(windows, n_microstates, ridge, self.rng) for _ in range(n_init)]
        elif clusters := _separate_clusters(windows, n_microstates, ridge):
            starts = [clusters]
        else:
            anchor = make_anchor(windows, owners, n_microstates, ridge, by_stage=by_stage)

            def anchored_step(mixture: Mixture) -> tuple[Mixture, float]:
                found, log_likelihood = step(mixture)
                return anchor.pull(found), log_likelihood

            return self._iterate(anchored_step, anchor.pull(anchor.mixture), "Microstates"), ridge
        runs = (self._iterate(step, start, "Microstates") for start in starts)
        return max(runs, key=lambda run: run.history[-1]), ridge

    def fit_chain(self, nights: Nights, mixture: Mixture) -> Run[Floats]:
        """Fit the transitions between fixed microstates, on whole nights up to `max_windows`."""
        n_microstates, n_times = len(mixture.weights), len(nights.curves.grid)
        room = min(len(nights) * n_times, self.max_windows or np.inf)
        check_memory(
            8 * n_microstates * (room + 3 * min(room, n_times)), "The chain", "Lower max_windows."
        )
        densities, ratios = Densities(mixture), []
        # Nights that are listed together are often alike, so even the anchored fit mixes them.
        for night in (self.rng or np.random.RandomState(0)).permutation(len(nights)):
            rows = np.flatnonzero(nights.observed(night, without_rem=self.without_rem))
            if len(rows) and room > 0:
                rows = rows[rows < rows[0] + room]
                posteriors, _ = densities.posteriors(nights.windows(night, rows))
                ratios.append(evidence(posteriors, rows - rows[0], mixture.weights))
                room -= len(ratios[-1])
        step = partial(chain_step, nights=ratios, weights=mixture.weights, n_jobs=self.n_jobs)
        # Independent windows would be a start so flat that EM could stop there.
        return self._iterate(step, (np.eye(n_microstates) + mixture.weights) / 2, "Transitions")

    def _iterate(
        self, step: Callable[[Parameters], tuple[Parameters, float]], start: Parameters, name: str
    ) -> Run[Parameters]:
        parameters, history = start, []
        with progress(name, None, self.verbose) as bar:
            for _ in range(self.max_iter):
                parameters, log_likelihood = step(parameters)
                history.append(log_likelihood)
                bar.update()
                if len(history) > 1 and abs(history[-1] - history[-2]) < self.tol:
                    return Run(parameters, history, converged=True)
        return Run(parameters, history, converged=False)


def _separate_clusters(windows: Windows, n_microstates: int, reg_covar: Floats) -> Mixture | None:
    """Return a start if k-means finds clusters that hardly overlap.

    Plain EM finds such clusters again by itself, and an anchor would only blur them.
    """
    sample = windows.take(spread(np.arange(len(windows.stages)), max(2000, 10 * n_microstates)))
    if len(np.unique(sample.features, axis=0)) < n_microstates:
        sample = windows
    start = kmeans_start(sample, n_microstates, reg_covar, np.random.RandomState(0))
    posteriors, _ = Densities(start).posteriors(sample.unscored())
    if posteriors.max(axis=1).mean() < _CERTAIN:
        return None
    return kmeans_start(windows, n_microstates, reg_covar, np.random.RandomState(0))


def _check_windows(features: Floats, n_microstates: int) -> None:
    if len(features) < n_microstates:
        raise InputError(
            f"{n_microstates} microstates need as many windows without NaN to train on, but there "
            f"are {len(features)} samples.",  # scikit-learn's checks look for "1 sample"
            advice="Lower n_microstates, or raise max_windows.",
            argument="n_microstates",
        )


def _ridge(features: Floats, reg_covar: float) -> Floats:
    """Shrink `reg_covar` for each feature whose own variance `reg_covar` would swamp."""
    sample = features[:: 1 + len(features) // 10_000]
    shares = np.minimum(sample.var(axis=0) / max(_SMALL_VARIANCE, reg_covar), 1)
    return reg_covar * np.where(np.ptp(sample, axis=0) > 0, shares, 1)
