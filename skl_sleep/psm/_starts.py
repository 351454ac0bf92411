"""Where plain EM starts: from the user's own mixture, or from k-means."""

from typing import Any

import numpy as np
from scipy.cluster.vq import vq
from sklearn.cluster import kmeans_plusplus

from .._stages import SPINDLE_COORDINATE, STAGE_COORDINATE
from .._utils.types import Floats, Ints
from ..exceptions import InputError
from ._mixture import Mixture, cholesky, class_table, em_step, make_batches
from ._windows import Windows

_SAMPLE_SIZE = 10_000  # windows
_KMEANS_ROUNDS = 10
_TRIAL_STEPS = 3
_OWN_STAGES = 0.9  # the rest is spread over all stages, since EM cannot leave a probability of 0


def given_start(init: Any, n_microstates: int, windows: Windows) -> Mixture:
    """Check the user's weights, means and covariances. Every microstate has the same scoring."""
    k, d = n_microstates, windows.features.shape[1]
    rule = (
        f"init must be (weights, means, covariances) of shapes ({k},), ({k}, {d}) and "
        f"({k}, {d}, {d})"
    )
    try:
        weights, means, covariances = (np.array(part, dtype=np.float64) for part in init)
        start = Mixture(weights, means, covariances)
        start.check(k, d)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{rule}: {error}") from None
    stages, spindles = _overall_tables(windows, k)
    return start._replace(stages=stages, spindles=spindles)


def kmeans_start(
    windows: Windows, n_microstates: int, reg_covar: Floats, rng: np.random.RandomState
) -> Mixture:
    """Partition a sample in two ways, and keep the one that is likelier after a few EM steps.

    AR coefficients are so correlated that k-means sees only two or three directions of them, so
    one way whitens them first; it also gives each scored stage microstates of its own. Whitening
    blurs clusters that lie far apart, so the other way is plain k-means.
    """
    sample = windows.take(_distinct_rows(windows.features, n_microstates, rng))
    features = sample.features - sample.features.mean(axis=0)
    whitened = features @ np.linalg.inv(cholesky(_covariance(features, reg_covar))).T
    stages, spindles = _overall_tables(windows, n_microstates)
    starts = [
        _from_partition(sample, labels, n_microstates, stages, reg_covar)._replace(
            spindles=spindles
        )
        for labels in (
            _kmeans_by_stage(whitened, sample.stages, n_microstates, rng),
            _kmeans(features, n_microstates, rng),
        )
    ]
    batches = make_batches(sample)

    def trial(mixture: Mixture) -> float:
        for _ in range(_TRIAL_STEPS):
            mixture, log_likelihood = em_step(mixture, batches, reg_covar=reg_covar, n_jobs=None)
        return log_likelihood

    return max(starts, key=trial)


def _distinct_rows(features: Floats, n_microstates: int, rng: np.random.RandomState) -> Ints:
    """Sample rows that differ from each other, at least one for each microstate."""
    shuffled = rng.permutation(len(features))
    for rows in shuffled[:_SAMPLE_SIZE], shuffled:
        _, first = np.unique(features[rows], axis=0, return_index=True)
        if len(first) >= n_microstates:
            return rows[np.sort(first)[:_SAMPLE_SIZE]]
    raise InputError(
        f"{n_microstates} microstates need as many different windows, but there are {len(first)}.",
        advice="Lower n_microstates.",
        argument="n_microstates",
    )


def _kmeans_by_stage(
    points: Floats, stages: Ints, n_microstates: int, rng: np.random.RandomState
) -> Ints:
    """Cluster each stage, and the unscored windows, apart.

    Each stage gets one microstate if there are enough, and more by the square root of its size.
    The windows of a stage that gets no microstate are labelled -1.
    """
    codes, sizes = np.unique(stages, return_counts=True)
    shares = np.zeros(len(codes), dtype=int)
    for _ in range(n_microstates):
        shares[np.argmax((shares < sizes) * np.sqrt(sizes) / (shares + 1e-6))] += 1
    labels = np.full(len(points), -1)
    for code, share, first in zip(codes, shares, np.cumsum(shares) - shares, strict=True):
        if share:
            rows = np.flatnonzero(stages == code)
            labels[rows] = first + _kmeans(points[rows], share, rng)
    return labels


def _kmeans(points: Floats, n_clusters: int, rng: np.random.RandomState) -> Ints:
    # scikit-learn's KMeans would start a thread on every core, whatever n_jobs says.
    centres, _ = kmeans_plusplus(points, n_clusters, random_state=rng)
    for _ in range(_KMEANS_ROUNDS):
        labels, _ = vq(points, centres, check_finite=False)
        sizes = np.bincount(labels, minlength=n_clusters)[:, None]
        sums = np.column_stack([np.bincount(labels, column, n_clusters) for column in points.T])
        np.divide(sums, sizes, out=centres, where=sizes > 0)
    return labels


def _from_partition(
    sample: Windows, labels: Ints, n_microstates: int, overall: Floats | None, reg_covar: Floats
) -> Mixture:
    """Give each part its own mean and stages, and all of them the covariance within the parts."""
    members = 1.0 * (labels[:, None] == np.arange(n_microstates))
    sizes = np.maximum(members.sum(axis=0), 1)
    means = members.T @ sample.features / sizes[:, None]
    residuals = (sample.features - means[labels])[labels >= 0]
    covariances = np.tile(_covariance(residuals, reg_covar), (n_microstates, 1, 1))
    own = class_table(members + 1e-9, sample.stages, STAGE_COORDINATE)
    if own is not None and overall is not None:
        overall = _OWN_STAGES * own + (1 - _OWN_STAGES) * overall
    return Mixture(sizes / sizes.sum(), means, covariances, overall)


def _covariance(residuals: Floats, reg_covar: Floats) -> Floats:
    covariance = residuals.T @ residuals / len(residuals)
    return covariance + np.diag(reg_covar + 1e-10 * np.diag(covariance))


def _overall_tables(windows: Windows, n_microstates: int) -> tuple[Floats | None, Floats | None]:
    """Give every microstate the overall shares of the stages and of the spindle classes."""

    def table(all_codes: Ints, coordinate: str) -> Floats | None:
        codes, counts = np.unique(all_codes, return_counts=True)
        return class_table(np.outer(counts, np.ones(n_microstates)), codes, coordinate)

    return table(windows.stages, STAGE_COORDINATE), table(windows.spindles, SPINDLE_COORDINATE)
