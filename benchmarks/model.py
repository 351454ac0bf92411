"""Time one EM iteration beside scikit-learn's GaussianMixture, on simulated AR features.

Both start from the same mixture. An iteration's time is the difference between a long fit and a
fit of one iteration, divided by the extra iterations, so that neither pays for its set-up.
"""

import warnings

import numpy as np
from _timing import best_time, report
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from skl_sleep.datasets import make_recordings
from skl_sleep.features import ARFeatures
from skl_sleep.psm import ProbabilisticSleepModel

N_WINDOWS, N_MICROSTATES = 300_000, 20


def iteration_time(model, X, n_extra):
    first, _ = best_time(lambda: model.set_params(max_iter=1).fit(X), repeats=3)
    longer, _ = best_time(lambda: model.set_params(max_iter=1 + n_extra).fit(X), repeats=3)
    return (longer - first) / n_extra


def main():
    warnings.simplefilter("ignore", ConvergenceWarning)
    features = ARFeatures().fit_transform(make_recordings(20, 2, random_state=0))
    X = features.data_matrix[:, :, :10].reshape(-1, 10).astype(np.float64)
    X = X[~np.isnan(X).any(axis=1)][:N_WINDOWS]
    weights = np.full(N_MICROSTATES, 1 / N_MICROSTATES)
    means = X[:: len(X) // N_MICROSTATES]
    covariances = np.tile(np.cov(X.T), (N_MICROSTATES, 1, 1))

    peer = GaussianMixture(
        N_MICROSTATES,
        tol=0,
        init_params="random_from_data",
        weights_init=weights,
        means_init=means,
        precisions_init=np.linalg.inv(covariances),
    )
    ours = ProbabilisticSleepModel(N_MICROSTATES, tol=0, init=(weights, means, covariances))
    peers = {
        "GaussianMixture, float32": iteration_time(peer, X.astype(np.float32), 3),
        "GaussianMixture": iteration_time(peer, X, 3),
    }
    times = [iteration_time(ours.set_params(n_jobs=n_jobs), X, 40) for n_jobs in (1, 2)]

    ours.set_params(max_iter=peer.max_iter).fit(X)
    mine, theirs = np.argsort(ours.weights_), np.argsort(peer.weights_)
    np.testing.assert_allclose(ours.means_[mine], peer.means_[theirs], atol=1e-8)
    np.testing.assert_allclose(ours.covariances_[mine], peer.covariances_[theirs], atol=1e-8)
    report(f"One EM iteration, {len(X):,} x 10, {N_MICROSTATES} microstates", peers, *times)


if __name__ == "__main__":
    main()
