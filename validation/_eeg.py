"""The public nights that have EEG, and artefacts to add to them."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import butter, sosfiltfilt, windows

from skl_sleep.io import Recording, read_hypnogram, read_recording

DREAMS_RATES = {1: 100, 2: 200, 4: 200, 5: 200, 7: 200, 8: 200}
KINDS = ("flat", "clipped", "pop", "movement", "sweat", "muscle")


def ucddb(folder: Path) -> list[Recording]:
    return [
        read_recording(
            folder / "ucddb" / f"{name}.edf",
            hypnogram=read_hypnogram(folder / "ucddb" / f"{name}_stage.txt", coding="ucddb"),
            scale=100,
        )
        for name in ("ucddb018", "ucddb022")
    ]


def dynamo(folder: Path) -> Recording:
    signal = pd.read_csv(folder / "dynamo" / "segment_data.csv", header=None)[0]
    stages = read_hypnogram(folder / "dynamo" / "segment_stages.csv", coding="dynamo")
    return Recording(signal, 100, hypnogram=stages, subject="dynamo")


def dreams(folder: Path, excerpt: int) -> Recording:
    folder = folder / "dreams_spindles"
    signal = pd.read_csv(folder / f"excerpt{excerpt}.txt").iloc[:, 0]
    stages = read_hypnogram(folder / f"Hypnogram_excerpt{excerpt}.txt", coding="dreams", epoch=5)
    return Recording(signal, DREAMS_RATES[excerpt], hypnogram=stages, subject=f"dreams{excerpt}")


def add_artefacts(night: Recording, size: float, seed: int) -> tuple[Recording, pd.DataFrame]:
    """Add a simulated artefact every 90 s, `size` times the night's SD (muscle: a third of it)."""
    rng = np.random.default_rng(seed)
    signal, rate = night.read_channel(0)
    signal, height = signal.copy(), size * signal.std()
    events = []
    for number, earliest in enumerate(np.arange(60, night.duration - 60, 90)):
        kind = KINDS[number % len(KINDS)]
        onset = earliest + rng.uniform(0, 30)
        duration = rng.uniform(*{"pop": (1, 1), "sweat": (6, 20)}.get(kind, (1, 6)))
        part = signal[round(onset * rate) : round((onset + duration) * rate)]
        if np.ptp(part) > 0:  # one night has flat gaps of its own
            part[:] = _spoil(part, kind, height, rate, rng)
            events.append((onset, duration, kind))
    return Recording(signal, rate), pd.DataFrame(events, columns=["onset", "duration", "kind"])


def caught(events: pd.DataFrame, rejected: np.ndarray) -> pd.Series:
    """Tell for each event whether one of the 3 s windows that it touches was rejected."""
    first, last = events["onset"] // 3, (events["onset"] + events["duration"]) // 3
    hits = [rejected[int(a) : int(b) + 1].any() for a, b in zip(first, last, strict=True)]
    return pd.Series(hits, index=events["kind"])


def _spoil(part, kind, height, rate, rng):
    times = np.arange(len(part)) / rate

    def noise(band):
        sections = butter(4, band, "bandpass", fs=rate, output="sos")
        values = sosfiltfilt(sections, rng.normal(size=len(part) + 4000))[2000:-2000]
        return values / values.std() * windows.tukey(len(part), 0.3)

    match kind:
        case "flat":
            return part[0]
        case "clipped":
            return np.clip(part, *np.quantile(part, [0.15, 0.85]))
        case "pop":
            return part + height * np.exp(-times / 0.15)
        case "movement":
            return part + height * noise((0.5, 4))
        case "sweat":
            wave = np.sin(2 * np.pi * rng.uniform(0.1, 0.4) * times)
            return part + height * wave * windows.tukey(len(part), 0.3)
    return part + height / 3 * noise((20, 45))
