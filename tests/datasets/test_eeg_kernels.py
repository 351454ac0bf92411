import numpy as np
import pytest

from skl_sleep.datasets._eeg import mix_frames


@pytest.mark.parametrize(("n_frames", "hop"), [(1, 1), (7, 13)])
def test_mix_frames_matches_naive_twin(n_frames, hop):
    rng = np.random.default_rng(0)
    noise, gains = rng.random((3, 50), np.float32), rng.random((n_frames, 3), np.float32)
    offsets, window = rng.integers(50 - 2 * hop, size=gains.shape), rng.random(2 * hop, np.float32)
    expected = np.zeros((n_frames + 1) * hop)
    for frame, band, t in np.ndindex(n_frames, 3, 2 * hop):
        sample = noise[band, offsets[frame, band] + t]
        expected[frame * hop + t] += window[t] * gains[frame, band] * sample
    out = np.zeros(len(expected), np.float32)
    mix_frames(noise, offsets, gains, window, np.empty_like(window), out)
    np.testing.assert_allclose(out, expected, rtol=1e-5)
