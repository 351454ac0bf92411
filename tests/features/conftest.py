import numpy as np
import pytest
from scipy.signal import lfilter


@pytest.fixture(scope="session")
def make_eeg():
    """Make noise whose power falls with frequency, with an SD of about 20."""

    def make(seconds=300, rate=128, seed=0):
        noise = np.random.default_rng(seed).normal(scale=7, size=round(seconds * rate))
        return lfilter([1], [1, -0.93], noise)

    return make
