"""Simulated hypnograms: sleep cycles, broken up by awakenings."""

from dataclasses import dataclass

import numpy as np

from .._stages import EPOCH, N1, N2, N3, REM, WAKE
from .._utils.types import Ints
from ._random import correlated_noise

MINUTE = 60 / EPOCH  # the simulation counts time in epochs
HOUR = 60 * MINUTE


@dataclass(frozen=True)
class Habits:
    """How one person tends to sleep. The defaults are those of a healthy adult of fifty."""

    cycle: float = 95.0  # minutes from one REM period to the next
    latency: float = 14.0  # median minutes to fall asleep
    deep_share: float = 0.55  # of the non-REM sleep at the start of the night
    deep_decay: float = 3.0  # hours in which that share falls by a factor of e
    rem_share: float = 0.33  # of the last cycles
    rem_skipping: float = 0.1  # the chance that the first cycle has no REM
    awakenings: float = 2.2  # per hour


def simulate_stages(rng: np.random.Generator, n_epochs: int, habits: Habits) -> Ints:
    """Simulate the stage codes of the 30 s epochs from lights-off to lights-on."""
    # Short simulations should still be mostly sleep.
    latency = int(min(habits.latency * MINUTE * rng.lognormal(0, 0.65), n_epochs / 5))
    lying_in = int(min(4 * MINUTE * rng.lognormal(0, 1), n_epochs / 20))
    stages = np.full(n_epochs, WAKE)
    sleep = stages[latency : n_epochs - lying_in]
    sleep[:] = _cycles(rng, len(sleep), habits)
    _interrupt(rng, sleep, habits)
    return stages


def _cycles(rng: np.random.Generator, n_epochs: int, habits: Habits) -> Ints:
    """Alternate non-REM and REM sleep, with N3 fading and REM growing over the night."""
    cycles: list[Ints] = []
    elapsed = 0
    while elapsed < n_epochs:
        length = habits.cycle * MINUTE * rng.lognormal(0 if cycles else -0.1, 0.16)
        rem_share = habits.rem_share * (1 - 0.6 * np.exp(-elapsed / (2.5 * HOUR)))
        n_rem = round(length * min(0.6, rem_share * rng.lognormal(0, 0.3)))
        n_non_rem = round(length) - n_rem
        if not cycles and rng.random() < habits.rem_skipping:
            n_rem = 0
        deep_share = habits.deep_share * np.exp(-elapsed / (habits.deep_decay * HOUR))
        cycles.append(_non_rem(rng, n_non_rem, min(0.8, deep_share * rng.lognormal(0, 0.35))))
        cycles.append(np.where(correlated_noise(rng, (n_rem,), 0.8) > 1.7, N2, REM))
        elapsed += n_non_rem + n_rem
    return np.concatenate(cycles)[:n_epochs]


def _non_rem(rng: np.random.Generator, n_epochs: int, deep_share: float) -> Ints:
    """Sink slowly and rise quickly; the deepest epochs are N3, so its borders flicker."""
    arch = np.sin(np.pi * np.linspace(0, 1, n_epochs) ** rng.uniform(0.8, 1.5))
    depth = arch + 0.1 * correlated_noise(rng, (n_epochs,), 0.7)
    n_deep = round(n_epochs * max(0.0, deep_share - 0.06))
    return np.where(depth.argsort().argsort() >= n_epochs - n_deep, N3, N2)


def _interrupt(rng: np.random.Generator, sleep: Ints, habits: Habits) -> None:
    """Add awakenings and arousals in place: most are brief, and few break into N3."""
    lateness = np.arange(len(sleep)) / (8 * HOUR)
    hazard = habits.awakenings / HOUR * (0.7 + np.minimum(lateness, 1))
    hazard[sleep == N3] *= 0.3
    chance = rng.random(len(sleep))
    _fall_asleep(rng, sleep, 2 + rng.geometric(0.25))
    for start in np.flatnonzero(chance < 1.5 * hazard):
        is_awakening = chance[start] < hazard[start]
        n_awake = int(min(1 + rng.pareto(0.9), 50 * MINUTE, len(sleep) / 10)) * is_awakening
        sleep[start : start + n_awake] = WAKE
        n_drowsy = rng.geometric(0.4) + int(np.sqrt(n_awake)) - is_awakening
        _fall_asleep(rng, sleep[start + n_awake :], n_drowsy)


def _fall_asleep(rng: np.random.Generator, rest: Ints, n_drowsy: int) -> None:
    """Begin the rest of the night with N1, and reach N3 only by way of N2."""
    rest[:n_drowsy] = N1
    descent = rest[n_drowsy : n_drowsy + rng.integers(4, 12)]
    descent[descent == N3] = N2
