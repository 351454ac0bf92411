"""Time reading one channel of a simulated 8 h night with 12 channels, beside edfio and MNE."""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import edfio
import mne
import numpy as np
from _timing import best_time, report
from joblib import Parallel, delayed

from skl_sleep.io import read_recording

RATE, SECONDS, N_CHANNELS = 256, 8 * 3600, 12


def write_night(path):
    samples = np.random.default_rng(0).normal(scale=30, size=RATE * SECONDS)
    is_bdf = path.suffix == ".bdf"
    file, signal = (edfio.Bdf, edfio.BdfSignal) if is_bdf else (edfio.Edf, edfio.EdfSignal)
    signals = [
        signal(samples, RATE, label=f"C{n}", physical_dimension="uV") for n in range(N_CHANNELS)
    ]
    stages = [edfio.EdfAnnotation(onset, 30, "Sleep stage W") for onset in range(0, SECONDS, 30)]
    file(signals, annotations=stages).write(path)


def with_ours(path):
    return read_recording(path).read_channel("C3")[0]


def with_edfio(path):
    file = edfio.read_bdf(path) if path.suffix == ".bdf" else edfio.read_edf(path)
    return file.get_signal("C3").data


def with_edfio_and_stages(path):
    file = edfio.read_bdf(path) if path.suffix == ".bdf" else edfio.read_edf(path)
    return file.get_signal("C3").data if file.annotations else None


def with_mne(path):
    return mne.io.read_raw(path, include=["C3"], verbose="error").get_data(units="uV")[0]


def on_two_threads(path):
    return Parallel(2, prefer="threads")(delayed(with_ours)(path) for _ in range(8))


def peak_megabytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def compare(path):
    ours, expected = best_time(partial(with_ours, path))
    peers = {
        "edfio, without the stages": with_edfio,
        "edfio": with_edfio_and_stages,
        "MNE": with_mne,
    }
    times = {}
    for name, read in peers.items():
        times[name], samples = best_time(partial(read, path), repeats=2)
        np.testing.assert_allclose(samples, expected, atol=1e-9)
    on_two = best_time(partial(on_two_threads, path), repeats=2)[0] / 8
    report(f"Open {path.name} with its stages, and read one channel", times, ours, on_two)
    for name, read in (peers | {"skl_sleep": with_ours}).items():
        print(f"  {name:<34}{peak_megabytes(partial(read, path)):>11,.0f} MB allocated at the peak")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for name in ("night.edf", "night.bdf"):
            write_night(Path(folder, name))
            compare(Path(folder, name))
