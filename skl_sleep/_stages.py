"""The five sleep stages: their names, their codes, and tables of their probabilities."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ._utils.types import Floats

STAGES = ("W", "N1", "N2", "N3", "REM")
WAKE, N1, N2, N3, REM = range(5)
EPOCH = 30.0
MODEL_LABELLED = "model-labelled"  # marks scoring that no person did, wherever it is shown
LASTING_SLEEP = 300.0  # seconds; over longer times, a short first bout of sleep is missed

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

SUM_TOLERANCE = 0.03  # five values may each be rounded to two decimals

_PREFIX = re.compile(r"^(pp|p|prob|proba|probability)[_ ]", re.IGNORECASE)  # Luna writes PP_N1
_FEWEST_EPOCHS = 20  # for a table without names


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


def column_stage(label: object) -> str | None:
    """Return the stage whose probability a column holds, going by its name."""
    with suppress(ValueError):
        return stage_name(_PREFIX.sub("", str(label).strip()))
    return None


def names_all_stages(labels: Iterable[object]) -> bool:
    """Tell whether there is a column for the probability of each stage."""
    return set(map(column_stage, labels)) >= set(STAGES)


def refuse_hypnodensity(X: Any) -> None:
    """Refuse a stager's probabilities where each row would be taken for a night or for EEG."""
    items = X.values() if isinstance(X, dict) else X if isinstance(X, list | tuple) else ()
    if _is_hypnodensity(X) or _is_hypnodensity(next(iter(items), None)):
        raise ValueError(
            "X holds the probabilities of stages with a row per epoch, and not nights. Turn a list "
            "of such tables, one per night, into curves with HypnodensityCurves."
        )


def _is_hypnodensity(table: Any) -> bool:
    if getattr(getattr(table, "index", None), "name", None) == "night":
        return False  # each night's shares of the stages
    if names_all_stages(getattr(table, "columns", ())):
        return True
    shape: Any = getattr(table, "shape", ())
    if shape[1:] != (len(STAGES),) or shape[0] < _FEWEST_EPOCHS:
        return False
    values = np.asarray(table)
    if values.dtype.kind != "f" or (values < 0).any():
        return False
    sums = values.sum(axis=1)[~np.isnan(values[:, 0])]
    return bool(len(sums) and (np.abs(sums - 1) <= SUM_TOLERANCE).all())
