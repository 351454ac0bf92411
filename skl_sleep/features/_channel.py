"""One channel of one night, made fit for filtering."""

import numpy as np

from .._compile import kernel
from .._typing import Floats, Ints
from ..io import Recording
from ._filter import Band, filter_and_resample
from ._intervals import find_runs

STANDARD_RATE = 100.0
STANDARD_BAND = (0.4, 40.0)

_SHORTEST_FLAT = 1.0  # s
_FLAT_SLACK = 0.1  # s; the samples beside a flat stretch may share its value by chance


class Channel:
    """A channel between two times of its recording, with straight lines across its gaps.

    A gap is a stretch that is not finite, or flat for a second. Left in, it would spread through
    the filter: NaN to the whole night, and the step to a flat zero for several seconds.

    Attributes
    ----------
    samples : ndarray of shape (n_samples,)
        Finite, float64 and read-only.
    rate, duration : float
        In Hz and in seconds.
    missing, flat : ndarray of shape (n_gaps, 2)
        The two kinds of gap, as (onset, duration) in seconds from the first sample.
    """

    def __init__(self, night: Recording, name: str, span: tuple[float, float]) -> None:
        samples, self.rate = night.read_channel(name)
        samples = _read_only(samples[round(span[0] * self.rate) : round(span[1] * self.rate)])
        missing = _find_missing(samples)
        flat = _find_flat(samples, max(2, round(_SHORTEST_FLAT * self.rate)))
        self.name = name
        self.duration = span[1] - span[0]
        self.samples = _read_only(_bridge(samples, np.vstack([missing, flat])))
        self.missing = self._in_seconds(missing)
        self.flat = self._in_seconds(flat) + np.array([_FLAT_SLACK, -2 * _FLAT_SLACK])
        self._filtered: dict[tuple[float, Band], Floats] = {}

    @property
    def gaps(self) -> Floats:
        """Both kinds of gap."""
        return np.vstack([self.missing, self.flat])

    def filtered(self, rate: float = STANDARD_RATE, band: Band = STANDARD_BAND) -> Floats:
        """Band-pass and resample the channel, once for the features and the detectors."""
        if (rate, band) not in self._filtered:
            signal = filter_and_resample(self.samples, self.rate, rate, band)
            lacking = round(self.duration * rate) - len(signal)  # where the span cuts a sample
            self._filtered[rate, band] = np.pad(signal, (0, lacking)) if lacking > 0 else signal
        return self._filtered[rate, band]

    def _in_seconds(self, runs: Ints) -> Floats:
        return np.diff(runs, prepend=0) / self.rate


def _read_only(samples: Floats) -> Floats:
    """Give the kernels one type of array to be compiled for."""
    view = np.ascontiguousarray(samples).view()
    view.flags.writeable = False
    return view


def _find_missing(samples: Floats) -> Ints:
    with np.errstate(all="ignore"):
        all_finite = np.isfinite(samples @ samples)  # the quickest way through a long array
    return np.empty((0, 2), np.intp) if all_finite else find_runs(~np.isfinite(samples))


def _find_flat(samples: Floats, shortest: int) -> Ints:
    runs = np.empty((len(samples) // shortest, 2), np.intp)
    return runs[: _fill_flat_runs(samples, shortest, runs)]


@kernel()
def _fill_flat_runs(samples: Floats, shortest: int, runs: Ints) -> int:
    """List and count the runs of equal samples. A long run cannot slip between sparse probes."""
    n_runs = probe = 0
    while probe < len(samples):
        start, stop = probe, probe + 1
        while start > 0 and samples[start - 1] == samples[probe]:
            start -= 1
        while stop < len(samples) and samples[stop] == samples[probe]:
            stop += 1
        if stop - start >= shortest:
            runs[n_runs, 0], runs[n_runs, 1] = start, stop
            n_runs += 1
        probe = stop + shortest - 1
    return n_runs


def _bridge(samples: Floats, gaps: Ints) -> Floats:
    if not len(gaps):
        return samples
    lost = np.zeros(len(samples), dtype=bool)
    for start, stop in gaps:
        lost[start:stop] = True
    if lost.all():
        return np.zeros(len(samples))
    banks = np.unique(find_runs(lost) - (1, 0))
    banks = banks[(banks >= 0) & (banks < len(samples))]
    bridged = samples.copy()
    bridged[lost] = np.interp(np.flatnonzero(lost), banks, samples[banks])
    return bridged
