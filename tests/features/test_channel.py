from itertools import groupby

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from skl_sleep._utils.arrays import runs_with_peak, touched_windows
from skl_sleep.features._signal.channel import Channel
from skl_sleep.io import Recording

VALUES = st.sampled_from([0.0, 1.0, 5.0, np.nan, np.inf])


@given(st.lists(st.tuples(VALUES, st.integers(1, 25)), min_size=1, max_size=12))
def test_gaps_are_bridged_by_straight_lines(runs):
    signal = np.repeat(*zip(*runs, strict=True))
    lengths = [len(list(run)) for _, run in groupby(signal.tolist())]
    kept = np.isfinite(signal) & (np.repeat(lengths, lengths) < 10)
    times = np.arange(len(signal))
    expected = np.interp(times, times[kept], signal[kept]) if kept.any() else 0.0
    channel = Channel(Recording(signal, 10), "EEG", (0, len(signal) / 10))
    np.testing.assert_allclose(channel.samples, expected, atol=1e-12)
    np.testing.assert_array_equal(touched_windows(channel.gaps, 0.1, len(signal)), ~kept)


@given(st.lists(st.tuples(st.integers(-20, 80), st.integers(1, 30)), max_size=4))
def test_touched_windows_match_the_definition(tenths):
    expected = [any(a < 3 * w + 3 and a + d > 3 * w for a, d in tenths) for w in range(20)]
    assert touched_windows(np.reshape(tenths, (-1, 2)) / 10, 0.3, 20).tolist() == expected


def test_a_mark_without_duration_touches_its_window():
    assert touched_windows(np.array([[3.0, 0.0]]), 3.0, 3).tolist() == [False, True, False]


def test_runs_with_peak():
    values = np.array([1, 2, 0, 1, 1, 0, 2, 1])
    assert runs_with_peak(values > 0, values > 1).tolist() == [1, 1, 0, 0, 0, 0, 1, 1]
