"""A simulated sleep study, and how age, illness and a first night shape its people's sleep."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._nights import Hypnogram, Recording
from .._stages import EPOCH, N3, REM, STAGES, WAKE
from .._utils.checks import check_number
from .._utils.types import Floats, Ints, Seed
from ._eeg import Fingerprint, SimulatedSignals
from ._hypnograms import Habits, simulate_stages
from ._random import draw_seed, visits_per_subject

_MISSING_SHARE = 0.08

# Each daytime measure: its mean, its unit of change, and how many such units it moves with the
# night's share of wake, of N3 and of REM, and with age (each in SDs of a usual cohort).
_MEASURES = {
    "sleep_quality": (60.0, 10.0, (-1.0, 0.2, 0.0, 0.0)),
    "sleepiness": (8.0, 1.5, (0.8, -0.2, 0.0, 0.0)),
    "reaction_time": (280.0, 20.0, (0.0, -0.8, 0.0, 0.8)),
    "attention_errors": (12.0, 2.0, (0.2, -0.6, 0.0, 0.5)),
    "memory": (50.0, 6.0, (0.0, 0.8, 0.2, -0.5)),
    "mood": (60.0, 8.0, (-0.4, 0.0, 0.6, 0.0)),
    "grip_strength": (35.0, 5.0, (0.0, 0.0, 0.0, -0.8)),
}


def make_recordings(
    n_subjects: int | None = None,
    n_visits: int | Sequence[int] = 2,
    *,
    duration: float = 8 * 3600.0,
    sfreq: float = 100.0,
    channels: str | Sequence[str] | None = "C3",
    patient_share: float = 0.0,
    marks: bool = False,
    return_participants: bool = False,
    random_state: Seed = None,
) -> list[Recording] | tuple[list[Recording], pd.DataFrame]:
    """Simulate scored nights of EEG, from lights-off to lights-on.

    Nights have sleep cycles, awakenings, a spectrum per stage, spindles, K-complexes and
    artefacts. Each subject has an EEG and sleep habits of their own. With age, N3, slow waves
    and spindles wane and awakenings grow. A first night has more wake and less REM. Signals are
    made from a seed whenever they are read, so a cohort takes a few kB per night.

    Parameters
    ----------
    n_subjects : int, optional
        By default 10, or as many as `n_visits` lists. They are labelled ``"01"``, ``"02"``, ...
    n_visits : int or sequence of int, default=2
        The number of nights of every subject, or of each. Visits are numbered from 1.
    duration : float, default=28800.0
        The typical length of a night in seconds, from 60 s to 24 h. Lengths vary by about 6%.
        A short night is the beginning of a long one: under an hour, it seldom holds REM.
    sfreq : float, default=100.0
        The sampling rate, from 50 to 5,000 Hz.
    channels : str, sequence of str or None, default="C3"
        Names that start with F are frontal, with O occipital and with EMG muscle; the others are
        central. None gives hypnograms without signals.
    patient_share : float, default=0.0
        The share of subjects who are patients, with less N3 and REM, more awakenings, fewer
        spindles and a slower EEG. They are spread evenly: at 0.5, every second subject is one.
    marks : bool, default=False
        Whether the nights carry their true spindles and artefacts, as if someone had marked them.
    return_participants : bool, default=False
        Whether to return `participants` too.
    random_state : int, RandomState or None, default=None
        Fixes the study. A night stays the same when subjects, visits or channels are added.

    Returns
    -------
    nights : list of Recording
        Subject by subject, with signals in µV and a hypnogram in 30 s epochs.
    participants : DataFrame
        Only with `return_participants`. A row per night: ``subject``, ``visit``, ``age`` (20 to
        80 years), ``sex``, ``group`` (``"control"`` or ``"patient"``) and seven measures of the
        next day, each missing 8% of the time. ``sleep_quality`` and ``sleepiness`` follow the
        night's wake; ``reaction_time``, ``attention_errors`` and ``memory`` its N3, and age;
        ``mood`` its REM and wake; ``grip_strength`` age alone.

    Examples
    --------
    >>> nights = make_recordings(n_subjects=3, n_visits=2, random_state=0)
    >>> [(night.subject, night.visit) for night in nights[:3]]
    [('01', 1), ('01', 2), ('02', 1)]
    >>> nights, participants = make_recordings(
    ...     4, 1, patient_share=0.5, return_participants=True, random_state=0
    ... )
    >>> participants["group"].tolist()
    ['control', 'patient', 'control', 'patient']
    """
    counts = visits_per_subject(n_subjects, n_visits, default_n_subjects=10, most_nights=100_000)
    duration = check_number("duration (in seconds)", duration, at_least=60, at_most=24 * 3600)
    sfreq = check_number("sfreq", sfreq, at_least=50, at_most=5000)
    patient_share = check_number("patient_share", patient_share, at_least=0, at_most=1)
    names = _check_channels(channels)
    seed = draw_seed(random_state)
    n_patients_so_far = np.floor(np.arange(len(counts) + 1) * patient_share + 1e-9)

    nights, rows = [], []
    for index, (subject, count) in enumerate(counts.items()):
        rng = np.random.default_rng([seed, index])
        is_patient = bool(n_patients_so_far[index + 1] > n_patients_so_far[index])
        person = draw_sleeper(rng, is_patient=is_patient)
        for visit in range(1, count + 1):
            sleeper = on_night(rng, person, visit)
            n_epochs = round(duration / EPOCH * rng.lognormal(0, 0.06))
            stages = simulate_stages(rng, n_epochs, sleeper.habits)
            signals = SimulatedSignals(
                stages, sleeper.fingerprint, names, sfreq, seed=int(rng.integers(2**63))
            )
            events = signals.events() if marks else None
            night = Recording(
                signals if names else None,
                hypnogram=Hypnogram(np.array(STAGES, dtype=object)[stages]),
                spindles=None if events is None else events.spindles,
                artefacts=None if events is None else events.artefacts,
                lights_off=0.0,
                lights_on=signals.duration,
                subject=subject,
                visit=visit,
            )
            nights.append(night)
            rows.append({"subject": subject, "visit": visit} | describe(rng, sleeper, stages))
    return (nights, pd.DataFrame(rows)) if return_participants else nights


def _check_channels(channels: str | Sequence[str] | None) -> tuple[str, ...]:
    if channels is None:
        return ()
    names = tuple(channels) if np.ndim(channels) else (channels,)
    if not (names and all(isinstance(name, str) for name in names)) or len({*names}) < len(names):
        raise ValueError(f"channels must be distinct names, or None; got {channels!r}.")
    return tuple(map(str, names))


@dataclass(frozen=True)
class Sleeper:
    """One person, with what stays the same from night to night."""

    age: int
    sex: str
    is_patient: bool
    habits: Habits
    fingerprint: Fingerprint
    aptitudes: Floats  # one per daytime measure


def draw_sleeper(rng: np.random.Generator, *, is_patient: bool) -> Sleeper:
    """Draw an adult. Age and illness both make sleep lighter and more broken."""
    age = int(rng.integers(20, 81))
    decades = (age - 50) / 10

    def trait(usual: float, spread: float, per_decade: float = 0, if_ill: float = 1) -> float:
        return usual * if_ill**is_patient * rng.lognormal(per_decade * decades, spread)

    usual = Habits()
    habits = Habits(
        cycle=trait(usual.cycle, 0.07),
        latency=trait(usual.latency, 0.35, if_ill=1.3),
        deep_share=trait(0.8 * usual.deep_share, 0.35, per_decade=-0.22, if_ill=0.55),
        deep_decay=trait(usual.deep_decay, 0.25),
        rem_share=trait(usual.rem_share, 0.12, per_decade=-0.03, if_ill=0.8),
        awakenings=trait(0.85 * usual.awakenings, 0.25, per_decade=0.12, if_ill=1.6),
    )
    ageing = decades * np.array([-0.6, -0.3, -0.4, 0.2, 0.2])
    slowing = is_patient * np.array([0.5, 1.5, -1.5, -1.5, 0.0])
    levels = rng.normal(0, 1.5) + rng.normal(0, [1.6, 1.2, 2.5, 1.7, 2.0]) + ageing + slowing
    fingerprint = Fingerprint(
        levels=levels,
        alpha_frequency=trait(10.0, 0.07, per_decade=-0.012, if_ill=0.92),
        spindle_frequency=trait(13.2, 0.04),
        spindle_rate=trait(1.0, 0.25, per_decade=-0.1, if_ill=0.6),
    )
    sex = str(rng.choice(["F", "M"]))
    return Sleeper(age, sex, is_patient, habits, fingerprint, rng.standard_normal(len(_MEASURES)))


def on_night(rng: np.random.Generator, sleeper: Sleeper, visit: int) -> Sleeper:
    """Vary a person for one night: electrodes sit differently, and a first night is worse."""
    habits, fingerprint = sleeper.habits, sleeper.fingerprint
    if visit == 1:
        habits = replace(
            habits,
            latency=1.5 * habits.latency,
            rem_share=0.88 * habits.rem_share,
            rem_skipping=0.35,
            awakenings=1.3 * habits.awakenings,
        )
    levels = fingerprint.levels + rng.normal(0, 0.5, len(fingerprint.levels))
    return replace(sleeper, habits=habits, fingerprint=replace(fingerprint, levels=levels))


def describe(rng: np.random.Generator, sleeper: Sleeper, stages: Ints) -> dict[str, object]:
    """Make the participants table's entries for the morning after a night."""
    shares = np.bincount(stages, minlength=5)[[WAKE, N3, REM]] / len(stages)
    causes = (np.append(shares, sleeper.age) - [0.14, 0.11, 0.16, 50]) / [0.07, 0.06, 0.04, 17]
    row: dict[str, object] = {
        "age": sleeper.age,
        "sex": sleeper.sex,
        "group": "patient" if sleeper.is_patient else "control",
    }
    for aptitude, (name, (mean, unit, weights)) in zip(
        sleeper.aptitudes, _MEASURES.items(), strict=True
    ):
        value = mean + unit * (causes @ weights + 0.6 * aptitude + rng.normal(0, 0.5))
        row[name] = np.nan if rng.random() < _MISSING_SHARE else round(max(0.0, value), 1)
    return row
