"""Running YASA's pretrained stager on the usable epochs of one night."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._core.optional import import_optional
from .._core.stages import EPOCH, STAGES, stage_codes
from .._core.types import Bools, Floats
from .._nights import Hypnogram, Recording
from .._nights.clock import HOUR
from .._nights.hypnogram import make_hypnogram
from .._nights.sources import BrokenChannelError
from ._channel import STANDARD_RATE, Channel
from ._sites import Site
from ._usable import usable_epochs

LOWEST_RATE = 80  # Hz, which the input of yasa.SleepStaging must exceed
SHORTEST = 3 * HOUR  # of usable epochs, as measured by examples/validation/stager.py

# Some of YASA's features are amplitudes in µV. These are the least, a usual and the greatest
# standard deviation that a second of each signal may have, as a median over the night.
_MICROVOLTS = {"eeg": (2, 15, 150), "eog": (1, 15, 200), "emg": (0.1, 4, 200)}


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
        raise ValueError(
            f"The stager needs {SHORTEST / HOUR:g} h of EEG that is not loose, flat, missing or "
            f"marked as an artefact, but in {job.name}, {' and '.join(problems)}. Give a fallback "
            "in channel, or leave the night out."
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
    marks = np.empty((0, 2)) if job.night.artefacts is None else job.night.artefacts
    for name in job.sites[kind]:
        try:
            channel = Channel(job.night, name, span)
        except BrokenChannelError as error:
            problems.append(f"{name!r} cannot be read ({error})")
            continue
        samples = channel.resampled(STANDARD_RATE)[: round(channel.duration * STANDARD_RATE)]
        epochs = samples.reshape(job.n_epochs, -1)
        usable = usable_epochs(channel, epochs, marks - (job.start, 0), is_muscle=kind == "emg")
        if usable.sum() * EPOCH < SHORTEST:
            problems.append(f"{name!r} has {usable.sum() * EPOCH / 60:g} min")
            continue
        low, usual, high = _MICROVOLTS[kind]
        size = float(np.median(epochs[usable].reshape(-1, round(STANDARD_RATE)).std(axis=1)))
        if low <= size <= high:
            yield _Signal(epochs, usable, "")
        else:
            yield _Signal(epochs * (usual / size), usable, f"{name!r} varies by {size:.2g}")
