"""Time AR features of a simulated 8 h night at 256 Hz, beside scipy and statsmodels."""

import numpy as np
from _timing import best_time, report
from scipy.signal import butter, resample_poly, sosfiltfilt
from statsmodels.regression.linear_model import burg

from skl_sleep.datasets import make_recordings
from skl_sleep.features import ARFeatures
from skl_sleep.io import Recording

RATE, SECONDS = 256, 8 * 3600


def by_peers(signal):
    sections = butter(4, (0.4, 40), "bandpass", fs=100, output="sos")
    windows = sosfiltfilt(sections, resample_poly(signal, 100, RATE)).reshape(-1, 300)
    return np.array([burg(window, 10)[0] for window in windows])


def ours(nights, n_jobs, **options):
    features = ARFeatures(n_jobs=n_jobs, **options)
    return best_time(lambda: features.fit_transform(nights), repeats=max(3, 15 // len(nights)))


def main():
    (simulated,) = make_recordings(1, 1, sfreq=RATE, random_state=0)
    signal = np.resize(simulated.signals[0], SECONDS * RATE)
    # A trace of noise fills the flat stretches, which the peers would not drop.
    signal += np.random.default_rng(0).normal(scale=0.5, size=len(signal))
    night = Recording(signal, RATE)
    off = {"artefacts": None, "spindles": None}

    peers, expected = best_time(lambda: by_peers(signal), repeats=3)
    one, features = ours([night], 1, **off)
    differences = np.abs(features.data_matrix[0] - expected)
    np.testing.assert_array_less(np.median(differences), 1e-3)
    print(f"The coefficients differ by a median of {np.median(differences):.0e}")
    report(
        "One night, detectors off",
        {"scipy and statsmodels": peers},
        one,
        ours([night], 2, **off)[0],
    )

    plain = ours([night], 1, equalise=False, **off)[0]
    print(f"With equalise=False, which learns nothing: {plain / one:.2f} times the default")
    equalising = ours([night], 1, equalise=True, **off)[0]
    print(f"Equalising, with its fit: {equalising / one:.2f} times the features alone")
    detecting = ours([night], 1)[0]
    print(
        f"Both detectors: {detecting * 1e3:.1f} ms, {detecting / one:.2f} times the features alone"
    )
    equalising = ours([night], 1, equalise=True)[0]
    print(f"Equalising, with its fit: {equalising / detecting:.2f} times that")
    for name, detectors in ("off", off), ("on", {}):
        times = (ours([night] * 16, n_jobs, **detectors)[0] for n_jobs in (1, 2))
        report(f"16 nights, detectors {name}", {}, *times)


if __name__ == "__main__":
    main()
