"""One channel of one night, with its gaps bridged so that it can be filtered."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ..._compute.compiling import kernel
from ..._compute.parallel import one_blas_thread
from ..._labels.names import night_names
from ..._nights import Recording
from ..._nights.span import night_span, warn_of_long_nights
from ..._utils.arrays import find_runs
from ..._utils.types import Floats, Ints
from ...exceptions import InputError
from .filter import Band, filter_then_resample, resample_and_filter
from .plan import check_sites, find_site
from .resample import resample

STANDARD_RATE = 100.0
STANDARD_BAND = (0.4, 40.0)

_SHORTEST_GAP = 1.0  # s of equal samples that count as a gap
_FEWEST_FLAT = 10  # samples; fewer than this can be equal by chance
_FLAT_SLACK = 0.05  # s; the samples beside a flat stretch may share its value by chance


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
    gaps, missing : ndarray of shape (n_gaps, 2)
        All gaps, and those that are not finite, as (onset, duration) in seconds into the span.
    """

    def __init__(
        self,
        night: Recording,
        name: str,
        span: tuple[float, float],
        n_jobs: int | None = None,
        *,
        filter_first: bool = False,
    ) -> None:
        samples, self.rate = night.read_channel(name, warn_if_bad=False)
        samples = _read_only(samples[round(span[0] * self.rate) : round(span[1] * self.rate)])
        missing, flat = _find_missing(samples), _find_flat(samples, _SHORTEST_GAP * self.rate)
        self.name = name
        self._raw = samples
        self._n_jobs = n_jobs
        self._filter_first = filter_first
        self.duration = span[1] - span[0]
        self.samples = _read_only(_bridge(samples, np.vstack([missing, flat])))
        self.missing = self._in_seconds(missing)
        self.gaps = np.vstack([self.missing, self._without_slack(flat)])
        self._filtered: dict[tuple[float, Band], Floats] = {}

    def find_flat(self, shortest: float) -> Floats:
        """List the stretches of equal samples that last `shortest` seconds or more."""
        return self._without_slack(_find_flat(self._raw, shortest * self.rate))

    def resampled(self, rate: float) -> Floats:
        """Resample the channel, without a band-pass."""
        return self._whole(resample(self.samples, self.rate, rate, n_jobs=self._n_jobs), rate)

    def check_rate(self, band: Band) -> None:
        """Refuse a channel that is too slow to hold any of `band`."""
        if self.rate <= 2 * band[0]:
            raise InputError(
                f"{self.name!r} is sampled at {self.rate:g} Hz, and so holds nothing of the band "
                f"from {band[0]:g} to {band[1]:g} Hz.",
                advice="Check channels, and that time is in seconds.",
                argument="channels",
            )

    def filtered(self, rate: float = STANDARD_RATE, band: Band = STANDARD_BAND) -> Floats:
        """Resample and band-pass the channel, once for the features and the detectors."""
        self.check_rate(band)
        if (rate, band) not in self._filtered:
            if self._filter_first:
                signal = filter_then_resample(self.samples, self.rate, rate, band)
            else:
                signal = resample_and_filter(
                    self.samples, self.rate, rate, band, n_jobs=self._n_jobs
                )
            self._filtered[rate, band] = self._whole(signal, rate)
        return self._filtered[rate, band]

    def _whole(self, signal: Floats, rate: float) -> Floats:
        """Pad a resampled signal that rounding has left shorter than the span."""
        lacking = round(self.duration * rate) - len(signal)
        if lacking <= 0:
            return signal
        return np.pad(signal, (0, lacking), "constant" if self._filter_first else "edge")

    def _in_seconds(self, runs: Ints) -> Floats:
        return np.diff(runs, prepend=0) / self.rate

    def _without_slack(self, flat: Ints) -> Floats:
        return self._in_seconds(flat) + _FLAT_SLACK * np.array([1, -2])


def detect_in(
    night: Recording,
    channel: str | None,
    detector: Callable[[Channel], pd.DataFrame],
    *,
    allow_bad: bool = False,
) -> pd.DataFrame:
    """Run a detector on a night's span, and give its onsets in seconds into the recording."""
    if not isinstance(night, Recording):
        raise ValueError(f"night must be one Recording, got {type(night).__name__}.")
    if not isinstance(channel, str | None):
        raise ValueError(f"channel must be the name of one channel, got {channel!r}.")
    (name,) = night_names([night])
    preferred = find_site(night, name, check_sites(channel)[0], argument="channel")[0]
    if night.is_bad(preferred) and not allow_bad:
        problem = f"{preferred!r} of {name} is marked as bad."
        raise InputError(problem, advice="Set channel to another one.", argument="channel")
    warn_of_long_nights([night], [name])
    start, stop = night_span(night)
    if stop - start < 1.0:
        advice = "Check its rate, lights_off and lights_on."
        raise InputError(f"{name} lasts under a second.", advice=advice, argument="lights_off")
    with one_blas_thread():
        events = detector(Channel(night, preferred, (start, stop)))
    return events.assign(onset=events["onset"] + start)


def _read_only(samples: Floats) -> Floats:
    """Return a contiguous read-only view, so that kernels are compiled for one type of array."""
    view = np.ascontiguousarray(samples).view()
    view.flags.writeable = False
    return view


def _find_missing(samples: Floats) -> Ints:
    with np.errstate(all="ignore"):
        all_finite = np.isfinite(samples @ samples)  # faster than testing each sample
    return np.empty((0, 2), np.intp) if all_finite else find_runs(~np.isfinite(samples))


def _find_flat(samples: Floats, n_samples: float) -> Ints:
    shortest = max(_FEWEST_FLAT, round(n_samples))
    runs = np.empty((len(samples) // shortest, 2), np.intp)
    return runs[: _fill_flat_runs(samples, shortest, runs)]


@kernel()
def _fill_flat_runs(samples: Floats, shortest: int, runs: Ints) -> int:
    """Fill `runs` with the long runs of equal samples, and return their number.

    Only every `shortest`-th sample is probed, since each such run must hold one of those samples.
    """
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
    bridged = samples.copy()
    _draw_lines(bridged, gaps[np.argsort(gaps[:, 0])])
    return bridged


@kernel()
def _draw_lines(samples: Floats, gaps: Ints) -> None:
    """Join the samples on either side of each gap. Gaps come in order, and may touch."""
    g = 0
    while g < len(gaps):
        start, stop = gaps[g, 0], gaps[g, 0]
        while g < len(gaps) and gaps[g, 0] <= stop:
            stop = max(stop, gaps[g, 1])
            g += 1
        before = samples[start - 1] if start > 0 else samples[stop] if stop < len(samples) else 0.0
        after = samples[stop] if stop < len(samples) else before
        for t in range(start, stop):
            samples[t] = before + (after - before) * (t - start + 1) / (stop - start + 1)
