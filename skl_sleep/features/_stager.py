"""Running YASA's pretrained stager on those epochs of a night that hold the sleeper's signal.

Movements and muscle activity are evidence of wake, so they leave an epoch usable.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from .._nights import Hypnogram, Recording
from .._nights.clock import HOUR
from .._nights.hypnogram import make_hypnogram
from .._nights.sources import BrokenChannelError
from .._stages import EPOCH, STAGES, stage_codes
from .._utils.arrays import count_steps, runs_with_peak, touched_windows
from .._utils.checks import import_optional
from .._utils.types import Bools, Floats
from ..exceptions import InputError
from ._band_powers import band_powers
from ._detect.artefacts import SHORTEST_DROPOUT
from ._detect.loose import flag_loose
from ._signal.channel import STANDARD_RATE, Channel
from ._signal.plan import Site

LOWEST_RATE = 80  # Hz, which the input of yasa.SleepStaging must exceed
SHORTEST = 3 * HOUR  # of usable epochs, as measured by validation/stager.py

# Some of YASA's features are amplitudes in µV. These are the least, a usual and the greatest
# standard deviation that a second of each signal may have, as a median over the night.
_MICROVOLTS = {"eeg": (2, 15, 150), "eog": (1, 15, 200), "emg": (0.1, 4, 200)}

_BANDS = np.array([(1.0, 3.0), (16.0, 29.0), (0.5, 30.0)])  # Hz: delta, beta and all
_LASTING = 5  # epochs in a row, which is longer than a movement lasts
_WHITE = 2.0  # delta over beta power, per Hz
_STEADY = 1.3  # the highest beta power in those epochs, over the lowest
_LOUD = 100.0  # power, over its median in the night
_LOUD_FRINGE = 25.0  # likewise, down to which a loud stretch extends


class Job(NamedTuple):
    """What to read of a night. `sites` lists the channels of each kind: eeg, eog and emg."""

    night: Recording
    name: str
    start: float
    n_epochs: int
    sites: dict[str, Site]


class _Signal(NamedTuple):
    epochs: Floats  # a row per epoch, in µV at the standard rate
    usable: Bools
    rescaled: str  # the channel's name and size, if that size cannot be µV


def score_night(job: Job) -> tuple[Hypnogram, list[str]]:
    """Return a night's hypnogram, and the channels that were not in µV with their sizes."""
    firsts = {kind: next(_read(job, kind, []), None) for kind in job.sites if kind != "eeg"}
    others = {kind: signal for kind, signal in firsts.items() if signal is not None}
    used = list(others.values())
    problems: list[str] = []
    probabilities = np.full((job.n_epochs, len(STAGES)), np.nan)
    unscored = np.ones(job.n_epochs, dtype=bool)
    for eeg in _read(job, "eeg", problems):
        used.append(eeg)
        for signals in {"eeg": eeg} | others, {"eeg": eeg}:
            usable = np.logical_and.reduce([signal.usable for signal in signals.values()])
            if (unscored & usable).any() and usable.sum() * EPOCH >= SHORTEST:
                found = stage_epochs({kind: x.epochs for kind, x in signals.items()}, usable)
                probabilities[unscored & usable] = found[unscored[usable]]
                unscored &= ~usable
        if not unscored.any():
            break
    if unscored.all():
        raise InputError(
            f"The stager needs {SHORTEST / HOUR:g} h of EEG that is not loose, flat, missing or "
            f"marked as an artefact, but in {job.name}, {' and '.join(problems)}.",
            advice="Give a fallback in channel, or leave the night out.",
            argument="channel",
        )
    codes = np.where(unscored, np.nan, probabilities.argmax(axis=1))
    hypnogram = make_hypnogram(
        codes, EPOCH, job.start, model_labelled=True, probabilities=probabilities
    )
    return hypnogram, [signal.rescaled for signal in used if signal.rescaled]


def stage_epochs(signals: dict[str, Floats], usable: Bools) -> Floats:
    """Return the stager's probabilities of the five stages, with a row per usable epoch.

    `signals` holds the epochs of each kind of signal, in µV at the standard rate. The stager
    scales its features over the night and smooths them over minutes, so unusable epochs would
    spoil the others. They are cut out, and the rest keep their times.
    """
    yasa, mne = (import_optional(module, "AutoScorer", "staging") for module in ("yasa", "mne"))
    volts = 1e-6 * np.array([_join(epochs, usable) for epochs in signals.values()])
    # YASA 0.7.0 picks channels in a way that fails if a channel is named as a type of channel.
    names = {f"{kind}_name": f"{kind} channel" for kind in signals}
    info = mne.create_info(list(names.values()), STANDARD_RATE, list(signals), verbose=False)
    raw = mne.io.RawArray(volts, info, verbose=False)
    stager = yasa.SleepStaging(raw, **names)
    # The time of night is a feature too, which cutting shifts. YASA has no public way to set it.
    times = EPOCH * np.flatnonzero(usable)
    stager._features = stager.get_features().assign(
        time_hour=np.float32(times / HOUR), time_norm=np.float32(times / EPOCH / (len(usable) - 1))
    )
    table = stager.predict().proba
    return np.asarray(table)[:, np.argsort(stage_codes(table.columns))]


def _join(epochs: Floats, usable: Bools) -> Floats:
    """Return the usable epochs as one signal, without the steps that would ring in a filter."""
    kept = epochs[usable]
    is_cut = np.diff(np.flatnonzero(usable)) > 1
    kept[1:] -= np.cumsum(is_cut * (kept[1:, 0] - kept[:-1, -1]))[:, None]
    return kept.ravel()


def _read(job: Job, kind: str, problems: list[str]) -> Iterator[_Signal]:
    """Read the channels of a kind that have enough usable epochs, as they are needed.

    `problems` receives the reason for each channel that is passed over.
    """
    span = job.start, job.start + job.n_epochs * EPOCH
    for name in job.sites[kind]:
        try:
            channel = Channel(job.night, name, span)
        except BrokenChannelError as error:
            problems.append(f"{name!r} cannot be read ({error.problem})")
            continue
        samples = channel.resampled(STANDARD_RATE)[: round(channel.duration * STANDARD_RATE)]
        epochs = samples.reshape(job.n_epochs, -1)
        marks = job.night.artefacts_in(name) - (job.start, 0)
        usable = usable_epochs(channel, epochs, marks, is_muscle=kind == "emg")
        if usable.sum() * EPOCH < SHORTEST:
            problems.append(f"{name!r} has {usable.sum() * EPOCH / 60:g} min")
            continue
        low, usual, high = _MICROVOLTS[kind]
        size = float(np.median(epochs[usable].reshape(-1, round(STANDARD_RATE)).std(axis=1)))
        if low <= size <= high:
            yield _Signal(epochs, usable, "")
        else:
            yield _Signal(epochs * (usual / size), usable, f"{name!r} varies by {size:.2g}")


def usable_epochs(channel: Channel, epochs: Floats, marks: Floats, *, is_muscle: bool) -> Bools:
    """Tell which epochs have no loose electrode, and are at most half flat, missing or marked.

    `epochs` is the channel at the standard rate, with a row per epoch. `marks` are rows of
    (onset, duration), in seconds from the channel's start. The signal of a muscle looks like
    noise, so it is not checked for a loose electrode.
    """
    gaps = np.vstack([channel.missing, channel.find_flat(SHORTEST_DROPOUT)])
    usable = _covered_shares(np.vstack([gaps, marks]), len(epochs)) <= 0.5
    if is_muscle:
        return usable
    loose = flag_loose(channel, ~touched_windows(gaps, 1.0, count_steps(channel.duration, 1.0)))
    usable &= ~loose.reshape(len(epochs), -1).any(axis=1)
    return usable & ~_flag_noise(epochs, usable) if usable.any() else usable


def _covered_shares(marks: Floats, n_epochs: int) -> Floats:
    """Return the share of each epoch that lies under a mark. Marks may overlap."""
    if not len(marks):
        return np.zeros(n_epochs)
    onsets, durations = marks[np.argsort(marks[:, 0])].T
    ends = np.maximum.accumulate(onsets + durations)
    onsets = np.maximum(onsets, np.r_[-np.inf, ends[:-1]])
    covered = np.cumsum(ends - onsets)
    times, totals = np.c_[onsets, ends].ravel(), np.c_[covered - (ends - onsets), covered].ravel()
    shares = np.diff(np.interp(EPOCH * np.arange(n_epochs + 1), times, totals)) / EPOCH
    return shares.round(6)  # so that rounding errors do not tip an epoch that is exactly half


def _flag_noise(epochs: Floats, usable: Bools) -> Bools:
    """Flag minutes of steady white noise, or of a signal that is far louder than the night's EEG.

    `flag_loose` judges seconds, and so misses white noise that is about as strong as EEG. The
    stager would score both kinds of noise as wake.
    """
    delta, beta, total = (band_powers(epochs, STANDARD_RATE, _BANDS) / np.ptp(_BANDS, axis=1)).T
    white = usable & (delta < _WHITE * beta)
    steady = maximum_filter1d(beta, _LASTING) < _STEADY * minimum_filter1d(beta, _LASTING)
    noise = runs_with_peak(white, minimum_filter1d(white, _LASTING) & steady)
    usual = np.median(total[usable])
    loud = minimum_filter1d(total, _LASTING) > _LOUD * usual
    noise |= runs_with_peak(total > _LOUD_FRINGE * usual, loud)
    return np.asarray(maximum_filter1d(noise, 3))  # a stretch starts and ends inside an epoch
