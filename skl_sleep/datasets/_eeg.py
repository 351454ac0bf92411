"""Simulated EEG: five bands of noise whose levels follow the stages, with events on top.

Drawing and filtering fresh noise would cost more than the features computed from it. So each
band gets a few minutes of noise, and every frame takes an excerpt from a random place in it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from .._compute.compiling import kernel
from .._nights.sources import SignalSource
from .._stages import EPOCH, N3, WAKE
from .._utils.types import Floats, Ints
from ._random import correlated_noise

SLOW, THETA, ALPHA, BETA, MUSCLE = range(5)
_HOP = 2.0  # seconds from one frame to the next
_NOISE_LENGTH = 256.0  # seconds
_EVENT_LENGTH = 2.0  # seconds that hold a spindle, a K-complex or an electrode pop

# The peak density of each band at a central site, in dB of µV²/Hz.
_LEVELS = np.array(
    [  # slow theta alpha beta muscle
        [17.0, 4.0, 11.0, -0.5, -5.5],  # W
        [18.5, 7.0, 5.0, -2.0, -10.0],  # N1
        [22.5, 7.5, 3.0, -7.0, -14.0],  # N2
        [32.0, 6.0, 2.0, -13.0, -17.0],  # N3
        [16.0, 6.5, 2.5, -2.0, -16.0],  # REM
    ]
)
_WANDER = np.array([2.5, 1.3, 3.0, 1.7, 2.8])  # SD in dB, over minutes and again over seconds
_MOVEMENT = np.array([27.0, 14.0, 0.0, 10.0, 22.0])  # dB added while the sleeper moves

# What a site adds to the levels, and its share of the sleep events, by how its name starts.
_SITES = {
    "EMG": (np.array([-40.0, -40.0, -40.0, -20.0, 10.0]), 0.0),
    "F": (np.array([2.0, 0.0, -4.0, 0.0, 1.0]), 0.9),
    "O": (np.array([-4.0, -1.5, 4.0, -2.0, -1.0]), 0.5),
    "": (np.zeros(5), 1.0),
}

# Events per minute of W, N1, N2, N3 and REM.
_SPINDLE_RATES = np.array([0.0, 0.2, 3.5, 1.5, 0.0])
_K_COMPLEX_RATES = np.array([0.0, 0.0, 1.0, 1.5, 0.0])
_MOVEMENT_RATES = np.array([0.5, 0.1, 0.02, 0.005, 0.04])
_POP_RATES = np.full(5, 0.01)


@dataclass(frozen=True)
class Fingerprint:
    """What makes one night's EEG its sleeper's own."""

    levels: Floats  # dB added to each band
    alpha_frequency: float
    spindle_frequency: float
    spindle_rate: float  # relative to the usual one


class Events(NamedTuple):
    """What happens on all channels at once, as rows of (onset, duration) in seconds."""

    spindles: Floats
    k_complexes: Floats
    movements: Floats
    pops: Floats
    dropouts: Floats

    @property
    def artefacts(self) -> Floats:
        """Movements, electrode pops and flat stretches, in order of time."""
        rows = np.concatenate([self.movements, self.pops, self.dropouts])
        return rows[rows[:, 0].argsort()]


class SimulatedSignals(SignalSource):
    """One night's signals, made anew from their seed on every read."""

    def __init__(
        self,
        stages: Ints,
        fingerprint: Fingerprint,
        channels: tuple[str, ...],
        sfreq: float,
        seed: int,
    ) -> None:
        self.channels, self.sfreqs = channels, (sfreq,) * len(channels)
        self.duration = len(stages) * EPOCH
        self._stages, self._fingerprint, self._seed = stages.astype(np.int8), fingerprint, seed

    def events(self) -> Events:
        """Draw the night's events, which do not depend on the rate or the channels."""
        return _draw_events(np.random.default_rng([self._seed, 0]), self._stages, self._fingerprint)

    def read(self, index: int, dtype: DTypeLike) -> Floats:
        """Simulate one channel, in µV."""
        name, sfreq, events = self.channels[index], self.sfreqs[index], self.events()
        site_levels, event_share = next(
            site
            for start, site in _SITES.items()
            if name.upper().removeprefix("EEG").lstrip().startswith(start)
        )
        levels = _band_levels(np.random.default_rng([self._seed, 1]), self._stages, events)
        levels += self._fingerprint.levels + site_levels

        rng = np.random.default_rng([self._seed, 2, *name.encode()])
        noise = _band_noise(rng, self._fingerprint.alpha_frequency, sfreq)
        signal = _background(rng, noise, levels, sfreq, round(self.duration * sfreq))
        _add_events(rng, signal, sfreq, events, self._fingerprint, event_share)
        return signal.astype(dtype, copy=False)


def _draw_events(rng: np.random.Generator, stages: Ints, fingerprint: Fingerprint) -> Events:
    def draw(rates: Floats, shortest: float, longest: float) -> Floats:
        epochs = np.repeat(np.arange(len(stages)), rng.poisson(rates * EPOCH / 60))
        room = max(longest, _EVENT_LENGTH)
        onsets = np.sort(EPOCH * (epochs + rng.random(len(epochs))))
        onsets = onsets[np.diff(onsets, append=len(stages) * EPOCH) > room + 0.1]
        return np.column_stack([onsets, rng.uniform(shortest, longest, len(onsets))])

    wakes_up = np.diff((stages == WAKE).astype(int), prepend=1) > 0
    return Events(
        spindles=draw(fingerprint.spindle_rate * _SPINDLE_RATES[stages], 0.6, 1.8),
        k_complexes=draw(_K_COMPLEX_RATES[stages], 0.8, 1.4),
        movements=draw(_MOVEMENT_RATES[stages] + wakes_up, 2, 10),
        pops=draw(_POP_RATES[stages], 0.5, 1.5),
        dropouts=draw(0.01 * (stages == WAKE), 10, 60),
    )


def _band_levels(rng: np.random.Generator, stages: Ints, events: Events) -> Floats:
    """Give each frame its levels in dB, as (frames, bands); frame k is centred on k hops."""
    levels = _LEVELS[stages]
    # Slow waves build up over minutes, so the border between N2 and N3 is a matter of degree.
    is_deep = (stages == N3).astype(np.float64)
    levels[:, SLOW] += 8 * (gaussian_filter1d(is_deep, 5) - is_deep)
    levels += _WANDER * correlated_noise(rng, levels.T.shape, 0.85).T

    times = _HOP * np.arange(round(len(stages) * EPOCH / _HOP) + 1)
    centres = EPOCH * (np.arange(len(stages)) + 0.5)
    levels = np.stack([np.interp(times, centres, band) for band in levels.T], axis=1)
    levels += _WANDER * rng.standard_normal(levels.shape)
    for onset, duration in events.movements:
        levels[round(onset / _HOP + 0.5) : round((onset + duration) / _HOP + 0.5)] += _MOVEMENT
    return levels


def _band_noise(rng: np.random.Generator, alpha_frequency: float, sfreq: float) -> Floats:
    """Make noise for each band, with a peak density of about 1 µV²/Hz."""
    n_samples = fft.next_fast_len(round(_NOISE_LENGTH * sfreq), real=True)
    f = fft.rfftfreq(n_samples, 1 / sfreq).astype(np.float32)
    densities = [
        1 / (1 + (f / 1.3) ** 3) / (1 + (f / 8) ** 2),
        1 / (1 + (f / 8) ** 5),
        1 / (1 + ((f - alpha_frequency) / 1.2) ** 2) ** 2,
        1 / (1 + (f / 20) ** 5),
        f**2 / (f**2 + 15**2) / (1 + (f / 80) ** 2),
    ]
    amplifier = f**2 / (f**2 + 0.3**2)
    amplitudes = np.sqrt(np.stack(densities) * amplifier * (n_samples * sfreq / 4))
    spectra = rng.standard_normal((len(densities), 2 * len(f)), np.float32).view(np.complex64)
    return fft.irfft(amplitudes * spectra, n_samples)


def _background(
    rng: np.random.Generator, noise: Floats, levels: Floats, sfreq: float, n_samples: int
) -> Floats:
    hop = round(_HOP * sfreq)
    centres = np.arange(n_samples // hop + 2) * (hop / sfreq)
    nearest = np.minimum(np.rint(centres / _HOP).astype(np.intp), len(levels) - 1)
    gains = np.exp(np.log(10) / 20 * levels[nearest]).astype(np.float32)
    offsets = rng.integers(noise.shape[1] - 2 * hop, size=gains.shape)
    # The squares of overlapping sine windows add up to 1, so the power has no ripple.
    window = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop)).astype(np.float32)
    signal = np.zeros((len(gains) + 1) * hop, np.float32)
    mix_frames(noise, offsets, gains, window, np.empty_like(window), signal)
    return signal[hop : hop + n_samples]


def _add_events(
    rng: np.random.Generator,
    signal: Floats,
    sfreq: float,
    events: Events,
    fingerprint: Fingerprint,
    share: float,
) -> None:
    samples = np.arange(int(_EVENT_LENGTH * sfreq))
    time = (samples / sfreq).astype(np.float32)

    def progress(rows: Floats) -> Floats:
        return np.minimum(time / rows[:, 1:].astype(np.float32), 1)

    def add(rows: Floats, waves: Floats, height: float) -> None:
        heights = height * rng.lognormal(0, 0.25, (len(rows), 1)).astype(np.float32)
        signal[(rows[:, :1] * sfreq).astype(np.intp) + samples] += heights * waves

    theta_gain, slow_gain = (10 ** (fingerprint.levels[[THETA, SLOW]] / 20)).tolist()
    frequencies = rng.normal(fingerprint.spindle_frequency, 0.45, (len(events.spindles), 1))
    oscillations = np.sin(2 * np.pi * frequencies.astype(np.float32) * time)
    spindles = np.sin(np.pi * progress(events.spindles)) * oscillations
    add(events.spindles, spindles, 22 * share * theta_gain)
    phase = np.pi * progress(events.k_complexes)
    add(events.k_complexes, -np.sin(phase) * np.sin(2 * phase), 75 * share * slow_gain)
    add(events.pops, (1 - progress(events.pops)) ** 3, 600)
    for onset, duration in events.dropouts:
        signal[round(onset * sfreq) : round((onset + duration) * sfreq)] = 0


@kernel("contract")
def mix_frames(
    noise: Floats, offsets: Ints, gains: Floats, window: Floats, mix: Floats, out: Floats
) -> None:
    """Add half-overlapping frames to `out`, each a weighted sum of one excerpt per band.

    `noise` is (bands, samples); `offsets` and `gains` are (frames, bands).
    `mix` is room for a frame.
    """
    width = len(window)
    for frame in range(len(gains)):
        for t in range(width):
            mix[t] = 0
        for band in range(len(noise)):
            gain, excerpt = gains[frame, band], noise[band, offsets[frame, band] :]
            for t in range(width):
                mix[t] += gain * excerpt[t]
        target = out[frame * (width // 2) :]
        for t in range(width):
            target[t] += window[t] * mix[t]
