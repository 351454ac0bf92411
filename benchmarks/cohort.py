"""Run a study of a few hundred nights from EDF files, and print each step's time and peak memory.

The nights are simulated: two of about 8 h for each subject, one channel at 256 Hz, 15 MB a file.
All 20 microstates are smoothed, clustered and decomposed.
"""

import argparse
import tempfile
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import edfio
import pandas as pd
import psutil

from skl_sleep import (
    ARFeatures,
    FPCASmoother,
    MultilevelFPCA,
    PerState,
    ProbabilisticSleepModel,
    TwoStepDTWClustering,
)
from skl_sleep.datasets import make_recordings
from skl_sleep.io import read_cohort


def write_study(folder, n_nights):
    rows = []
    for night in make_recordings(n_nights // 2, 2, sfreq=256, random_state=0):
        name = f"{night.subject}_night{night.visit}"
        samples, rate = night.read_channel(0)
        signal = edfio.EdfSignal(samples, rate, label="C3", physical_dimension="uV")
        edfio.Edf([signal]).write(folder / f"{name}.edf")
        stages = (stage or "?" for stage in night.hypnogram.stages)
        (folder / f"{name}.txt").write_text("\n".join(stages))
        rows.append((f"{name}.edf", f"{name}.txt", night.subject, night.visit))
    table = pd.DataFrame(rows, columns=["recording", "hypnogram", "subject", "visit"])
    table.to_csv(folder / "nights.csv", index=False)


@contextmanager
def measured(step):
    """Print the time of a step, and the most memory that the process held, sampled every 10 ms."""
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch():
        while not done.wait(0.01):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    yield
    done.set()
    print(f"{step:<28}{time.perf_counter() - start:>9.1f} s{max(sizes) / 1e9:>8.2f} GB", flush=True)


def run_steps(X, *, jointly=False, n_jobs):
    model = ProbabilisticSleepModel(output="microstates", n_jobs=n_jobs, random_state=0)
    clustering = TwoStepDTWClustering(n_jobs=n_jobs, random_state=0)
    decomposition = MultilevelFPCA()
    if not jointly:
        clustering = PerState(clustering, n_jobs=n_jobs)
        decomposition = PerState(decomposition, n_jobs=n_jobs)

    with measured("ARFeatures"):
        X = ARFeatures(n_jobs=n_jobs).fit_transform(X)
    with measured("ProbabilisticSleepModel"):
        X = model.fit_transform(X)
    with measured("FPCASmoother"):
        X = FPCASmoother(n_jobs=n_jobs).fit_transform(X)
    with measured("TwoStepDTWClustering"):
        X = clustering.fit_transform(X)
    with measured("MultilevelFPCA"):
        decomposition.fit_transform(X)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("n_nights", type=int, nargs="?", default=292)
    parser.add_argument("--jointly", action="store_true", help="one fit for all the microstates")
    parser.add_argument("--n-jobs", type=int, default=1)
    parser.add_argument("--folder", type=Path, help="keep the files here, for the next run")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.folder or Path(scratch)) / f"{arguments.n_nights}_nights"
        if not (folder / "nights.csv").exists():
            folder.mkdir(parents=True, exist_ok=True)
            write_study(folder, arguments.n_nights)
        with measured(f"All of {arguments.n_nights} nights"):
            with measured("read_cohort"):
                nights = read_cohort(folder / "nights.csv", n_jobs=arguments.n_jobs)
            run_steps(nights, jointly=arguments.jointly, n_jobs=arguments.n_jobs)


if __name__ == "__main__":
    main()
