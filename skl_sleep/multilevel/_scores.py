"""Best linear unbiased predictions of both levels' scores at once."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from .._compute.parallel import blocks
from .._core.storable import storable
from .._utils.types import Floats
from ._decompose import Level
from ._design import Design


@storable
@dataclass(frozen=True)
class Predictor:
    """Both levels' components, between ones first, as they bear on a night's scores.

    `components` has the shape (components, points, states), `sd` is that of their scores, and
    `precision`, of shape (points, states), is the inverse variance of what they do not explain.
    """

    components: Floats
    sd: Floats
    n_between: int
    precision: Floats

    def evidence(self, values: Floats, mean: Floats) -> Floats:
        """Reduce curves to one number per component, which is all that their scores depend on."""
        flat = self.components.reshape(len(self.sd), -1)
        parts = (
            ((values[block] - mean) * self.precision).reshape(-1, flat.shape[1]) @ flat.T
            for block in blocks(len(values), 256)
        )
        return np.vstack(list(parts))

    def overlap(self) -> Floats:
        """Compute the components' inner products, weighted by the precision."""
        flat = (self.components * np.sqrt(self.precision)).reshape(len(self.sd), -1)
        return flat @ flat.T


def make_predictor(between: Level, within: Level, weights: Floats, noise: Floats) -> Predictor:
    """Join the levels, given the points' quadrature `weights` and each state's `noise` variance.

    Smoothed curves have no noise, but their dropped components act as such. Without that floor,
    between and within components that nearly coincide would get large scores that cancel.
    """
    variances = np.concatenate([between.variances, within.variances])
    floor = max(within.leftover, 1e-8 * variances.max()) or 1.0
    return Predictor(
        np.concatenate([between.components, within.components]),
        np.sqrt(variances),
        len(between.variances),
        weights[:, None] / np.maximum(noise * weights.max(), floor),
    )


def predict(evidence: Floats, overlap: Floats, sd: Floats) -> Floats:
    """Predict independent scores with the given SDs, a row for each row of `evidence`."""
    system = sd[:, None] * overlap * sd + np.eye(len(sd))
    return cho_solve(cho_factor(system), (evidence * sd).T).T * sd


def predict_pooled(
    evidence: Floats, overlap: Floats, sd: Floats, n_between: int, design: Design
) -> tuple[Floats, Floats]:
    """Predict each subject's between scores and each night's within scores.

    A subject's mean night and the nights' departures from it are independent, so the joint
    prediction needs one small system for each number of nights, and one for all departures.
    """
    subjects, is_within = design.subjects, np.arange(len(sd)) >= n_between
    means = subjects.means(evidence)
    shared = np.empty_like(means)
    for size in np.unique(subjects.sizes):
        shrink = 0.0 if size == 1 and design.exact_single_nights else size**-0.5
        rows = subjects.sizes == size
        shared[rows] = predict(
            size * means[rows], size * overlap, np.where(is_within, shrink, 1) * sd
        )
    departures = (evidence - means[subjects.codes])[:, n_between:]
    own = predict(departures, overlap[n_between:, n_between:], sd[n_between:])
    return shared[:, :n_between], shared[subjects.codes, n_between:] + own
