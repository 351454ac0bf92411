"""Tune the spindle detector's two constants on DREAMS, and score it on excerpts left out.

The truth is the union of the two experts' marks over the first 1,000 s, where the first expert
stopped. Only the first scored excerpts 7 and 8, which take no part in the tuning.

Usage: python validation/spindles.py DATA_FOLDER
"""

import sys
from itertools import product
from pathlib import Path

import numpy as np
from _eeg import dreams

from skl_sleep.features._detect.spindles import FRINGE, THRESHOLD, pick_spindles, spindle_score
from skl_sleep.features._signal.channel import Channel

SPAN = 1000.0
BOTH_EXPERTS, ONE_EXPERT = (1, 2, 4, 5), (7, 8)
CANDIDATES = list(product((1.5, 1.75, 2.0, 2.25, 2.5, 2.75, 3.0), (0.3, 0.4, 0.5, 0.65, 0.8)))


def intervals(marks):
    """Turn rows of (onset, duration) into (start, stop), within the span."""
    return np.cumsum(marks[marks[:, 0] < SPAN, :2], axis=1)


def expert_marks(folder, excerpt):
    files = sorted((folder / "dreams_spindles").glob(f"Visual_scoring?_excerpt{excerpt}.txt"))
    return [intervals(np.loadtxt(file, skiprows=1)) for file in files]


def union(marks):
    merged = []
    for start, stop in sorted(np.vstack(marks).tolist()):
        if merged and start <= merged[-1][1]:
            merged[-1][1] = max(stop, merged[-1][1])
        else:
            merged.append([start, stop])
    return np.array(merged)


def count(found, true):
    """Count the pairs that overlap by more than 0.2 of their union, and the events on each side."""
    starts, stops = (found[:, :1], true[:, 0]), (found[:, 1:], true[:, 1])
    shared = np.minimum(*stops) - np.maximum(*starts)
    matches = shared > 0.2 * (np.maximum(*stops) - np.minimum(*starts))
    return np.array([min(matches.any(0).sum(), matches.any(1).sum()), len(found), len(true)])


def f1(counts):
    matched, found, true = sum(counts)
    return 2 * matched / (found + true)


def count_candidates(folder):
    """Map each excerpt, and then each candidate, to its counts."""
    counts = {}
    for excerpt in BOTH_EXPERTS + ONE_EXPERT:
        night, true = dreams(folder, excerpt), union(expert_marks(folder, excerpt))
        score = spindle_score(Channel(night, "EEG", (0, night.duration)))
        counts[excerpt] = {c: count(intervals(pick_spindles(score, *c)), true) for c in CANDIDATES}
    return counts


def tune(counts, without=None):
    return max(CANDIDATES, key=lambda c: f1(counts[n][c] for n in BOTH_EXPERTS if n != without))


def main(folder):
    counts = count_candidates(folder)
    left_out = {excerpt: counts[excerpt][tune(counts, without=excerpt)] for excerpt in counts}
    for excerpt, (matched, found, true) in left_out.items():
        print(
            f"excerpt {excerpt}: F1 {f1([left_out[excerpt]]):.2f}, {matched} of {true} among "
            f"{found} found, with {tune(counts, without=excerpt)}"
        )
    print(f"Left out, both experts: F1 {f1(left_out[n] for n in BOTH_EXPERTS):.3f}")
    print(f"Left out, all six:      F1 {f1(left_out.values()):.3f}")
    experts = f1(count(*expert_marks(folder, n)) for n in BOTH_EXPERTS)
    print(f"Expert against expert:  F1 {experts:.3f}")
    print(f"Tuned on all four: {tune(counts)}; the library has {THRESHOLD, FRINGE}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
