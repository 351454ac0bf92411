"""Time the way from EDF files to clusters, beside the same steps from other packages.

Twelve simulated nights of about 8 h at 256 Hz. The peers have no detectors and no scored model, so
ours run without them too; both sides smooth to 200 points and cluster the deepest microstate.
"""

import tempfile
import time
from pathlib import Path

import edfio
import numpy as np
from _timing import best_time, report
from clustering import peer_clusters
from cohort import write_study
from features import by_peers
from skfda import FDataGrid
from skfda.preprocessing.dim_reduction import FPCA
from sklearn.mixture import GaussianMixture
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

from skl_sleep import ARFeatures, FPCASmoother, ProbabilisticSleepModel, TwoStepDTWClustering
from skl_sleep.io import read_cohort

N_NIGHTS, N_POINTS, BIN = 12, 200, 36  # 200 bins of 36 windows are 6 h


def peers(files):
    nights = []
    for file in files:
        signal = edfio.read_edf(file).signals[0].data
        nights.append(by_peers(signal[: len(signal) // 768 * 768]))
    windows = np.vstack(nights)
    windows = windows[np.isfinite(windows).all(axis=1)]
    mixture = GaussianMixture(20, random_state=0).fit(windows)
    deepest = mixture.means_.sum(axis=1).argmax()  # the most power at 0 Hz
    curves = [mixture.predict_proba(np.nan_to_num(night))[:, deepest] for night in nights]
    binned = [np.resize(curve, (N_POINTS, BIN)).mean(axis=1) for curve in curves]
    fpca = FPCA(n_components=N_NIGHTS - 1)
    smooth = fpca.inverse_transform(fpca.fit_transform(FDataGrid(binned)))
    return mixture, peer_clusters(smooth.data_matrix[:, :, 0], 3)


def ours(folder, n_jobs):
    pipeline = make_pipeline(
        ARFeatures(artefacts=None, spindles=None, n_jobs=n_jobs),
        ProbabilisticSleepModel(states=[19], n_jobs=n_jobs, random_state=0),
        FPCASmoother(step=3 * BIN, duration=3 * BIN * N_POINTS, n_jobs=n_jobs),
        TwoStepDTWClustering(3, n_jobs=n_jobs, random_state=0),
    )
    nights = read_cohort(folder, n_jobs=n_jobs)
    return pipeline, nights, pipeline.fit_predict(nights)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_study(folder, N_NIGHTS)
        for table in [*folder.glob("*.txt"), folder / "nights.csv"]:
            table.unlink()
        on_one, (pipeline, nights, labels) = best_time(lambda: ours(folder, 1), repeats=3)
        on_two, (_, _, from_two) = best_time(lambda: ours(folder, 2), repeats=3, threads=2)
        np.testing.assert_array_equal(from_two, labels)
        with threadpool_limits(1):
            start = time.perf_counter()
            mixture, _ = peers(sorted(folder.glob("*.edf")))
            theirs = time.perf_counter() - start
        features = pipeline[0].transform(nights)
    report(f"EDF files to clusters, {N_NIGHTS} nights", {"the peers": theirs}, on_one, on_two)
    windows = features.data_matrix.reshape(-1, 10)
    windows = windows[np.isfinite(windows).all(axis=1)]
    scores = mixture.score(windows), pipeline[1].score(features)
    print("  log-likelihood per window: the peers {:.3f}, skl_sleep {:.3f}".format(*scores))
