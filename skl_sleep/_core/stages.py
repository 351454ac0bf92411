"""The five sleep stages: their names, their codes, and when sleep begins and ends."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from .intervals import count_steps
from .types import Bools, Floats

STAGES = ("W", "N1", "N2", "N3", "REM")
WAKE, N1, N2, N3, REM = range(5)
EPOCH = 30.0
MODEL_LABELLED = "model-labelled"  # marks scoring that no person did, wherever it is shown
LASTING_SLEEP = 300.0  # seconds; over longer times, a short first bout of sleep is missed
_SURE_SLEEP = 0.7

# The coordinates in which scoring travels at the end of a feature grid.
STAGE_COORDINATE, SPINDLE_COORDINATE = "stage", "spindle"
SCORING_COORDINATES = frozenset({STAGE_COORDINATE, SPINDLE_COORDINATE})

_SPELLINGS = {stage: stage for stage in STAGES} | {
    "WAKE": "W",
    "S1": "N1",
    "S2": "N2",
    "S3": "N3",
    "S4": "N3",
    "SWS": "N3",
    "R": "REM",
}


def stage_name(label: object) -> str | None:
    """Return the standard name of a stage, or None for an unscored one. Numbers are refused."""
    if not isinstance(label, str):
        if np.ndim(label) == 0 and pd.isna(label):  # type: ignore[arg-type]
            return None
    elif (spelling := label.strip().upper()) == "?":
        return None
    elif spelling in _SPELLINGS:
        return _SPELLINGS[spelling]
    raise ValueError(
        f"{label!r} is not a sleep stage: use {', '.join(STAGES)}, or None or '?' when unscored. "
        "Integer codes differ between data sets, so they are never guessed."
    )


def stage_codes(labels: Iterable[object]) -> Floats:
    """Turn stage names into the codes 0 to 4, with NaN where unscored."""
    positions, distinct = pd.factorize(np.array(list(labels), dtype=object))
    names = map(stage_name, distinct)
    codes = [np.nan if name is None else STAGES.index(name) for name in names]
    return np.array([*codes, np.nan], dtype=np.float64)[positions]


def sleep_onset(codes: Floats, step: float = EPOCH) -> int | None:
    """Find where sleep begins: at 90 s of unbroken N1, or at any other sleep stage.

    `codes` holds a stage every `step` seconds. Returns an index, or None if there is no sleep.
    """
    starts = _onset_candidates(codes, step)
    return int(starts.argmax()) if starts.any() else None


def lasting_onset(probabilities: Floats, duration: float = LASTING_SLEEP) -> int | None:
    """Find the first onset that sleep follows, in a stager's (epochs, stages) probabilities.

    The next epoch must be sleep too, and the observed epochs of the next `duration` seconds must
    be sleep with a mean probability over 0.7. If sleep is never so sure, the first rule is enough.
    With a `duration` of 0 this is `sleep_onset`.
    """
    codes = likeliest_stages(probabilities)
    if not duration:
        return sleep_onset(codes)
    starts = _onset_candidates(codes, EPOCH)[:-1] & (codes[1:] > WAKE)
    return _first_that_lasts(starts, probabilities, duration, _SURE_SLEEP) if starts.any() else None


def scored_period(codes: Floats, step: float = EPOCH) -> slice | None:
    """Find a scorer's epochs from sleep onset to the final awakening. None if there is no onset."""
    onset = sleep_onset(codes, step)
    return None if onset is None else slice(onset, int(np.flatnonzero(codes > WAKE)[-1]) + 1)


def lasting_period(
    probabilities: Floats, step: float = EPOCH, duration: float = LASTING_SLEEP
) -> slice | None:
    """Find a stager's rows from sleep onset to the final awakening. None if there is no onset.

    There is a row every `step` seconds. The onset is that of `lasting_onset`. The final awakening
    follows two epochs of sleep that end `duration` seconds of more sleep than wake. It asks for
    less than the onset does, because sleep is more broken in the morning.
    """
    epochs = epoch_probabilities(probabilities, step)
    onset = lasting_onset(epochs, duration)
    if onset is None:
        return None
    backwards = epochs[onset:][::-1]
    asleep = likeliest_stages(backwards) > WAKE
    ends = asleep[:-1] & asleep[1:] if duration else asleep
    awake = _first_that_lasts(ends, backwards, duration, 0.5)
    stop = int(np.ceil((len(epochs) - awake) * EPOCH / step - 1e-6))
    return slice(count_steps(onset * EPOCH, step), min(stop, len(probabilities)))


def certain_probabilities(codes: Floats) -> Floats:
    """Give each code a row with 1 for its stage and 0 for the others, or NaN if it is unscored."""
    return np.where(np.isnan(codes)[:, None], np.nan, codes[:, None] == np.arange(len(STAGES)))


def likeliest_stages(probabilities: Floats) -> Floats:
    """Return the code of each row's likeliest stage, or NaN for a row of NaN."""
    return np.where(np.isnan(probabilities[:, 0]), np.nan, probabilities.argmax(axis=1))


def epoch_probabilities(stage_curves: Floats, step: float) -> Floats:
    """Average (windows, stages) curves in each 30 s epoch: NaN if none of it was observed.

    A window that lies across two epochs counts in each by its overlap.
    """
    n_windows = len(stage_curves)
    edges = np.arange(np.ceil(n_windows * step / EPOCH - 1e-6) + 1) * (EPOCH / step)
    running = np.vstack([np.zeros(len(STAGES)), np.nan_to_num(stage_curves).cumsum(axis=0)])
    mass = np.diff([np.interp(edges, np.arange(n_windows + 1), stage) for stage in running.T])
    totals = mass.sum(axis=0)
    return (mass / np.where(totals > 1e-4, totals, np.nan)).T


def _first_that_lasts(chosen: Bools, probabilities: Floats, duration: float, share: float) -> int:
    """Find the first chosen epoch to start `duration` s with over this share of sleep, if any does.

    Otherwise it is the first chosen epoch. Epochs that were not observed count for neither side.
    """
    starts = np.flatnonzero(chosen)
    surplus = np.nan_to_num(1 - probabilities[:, WAKE] - share)
    so_far = np.concatenate([[0], np.cumsum(surplus)])
    stops = np.minimum(starts + np.ceil(duration / EPOCH), len(probabilities)).astype(int)
    return int(starts[np.argmax(so_far[stops] > so_far[starts])])


def _onset_candidates(codes: Floats, step: float) -> Bools:
    starts = codes > N1
    run = max(1, int(np.ceil(3 * EPOCH / step - 1e-9)))
    if len(codes) >= run:
        n1_so_far = np.concatenate([[0], np.cumsum(codes == N1)])
        starts[: len(codes) - run + 1] |= n1_so_far[run:] - n1_so_far[:-run] == run
    return starts
