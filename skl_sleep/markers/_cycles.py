"""A night's sleep cycles and its bouts of each stage, as tables."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from skfda import FDataGrid

from .._core.columns import open_column
from .._core.record import NightFacts
from .._core.unwrap import unwrap_any
from .._labels.names import night_names
from .._labels.per_night import name_index
from .._nights import Hypnogram, Recording
from .._nights.cycles import name_periods, period_edges, with_scorings
from .._nights.span import (
    check_nights,
    night_bounds,
    night_scoring,
    refuse_two_sleeps,
    warn_of_long_nights,
)
from .._stages import STAGE_NAMES, codes_of, fitting_sets, shared_set
from .._utils.types import Floats
from ..exceptions import InputError
from ._markers import MINUTE

NightsLike: TypeAlias = Recording | Hypnogram | Iterable[Recording | Hypnogram]


def sleep_cycles(nights: NightsLike | FDataGrid) -> pd.DataFrame:
    """Find the NREM and REM periods of scored nights, by the rule of Feinberg and Floyd (1979).

    - A NREM period starts at an epoch of NREM sleep from which 15 minutes pass without REM.
    - A REM period starts at the night's first REM epoch, and later only at 5 unbroken minutes of
      REM. REM before the first NREM period belongs to no period.
    - The two kinds alternate, and each period lasts until the next begins. A last REM period ends
      with its last REM. A last NREM period ends at the final awakening, and is dropped if it lasts
      under 15 minutes.

    Unscored epochs count as wake, and a long NREM period is never split. In a model-labelled night,
    an epoch counts as REM if most epochs within two minutes of it are REM, and the periods lie
    between the first and the last sleep that lasts five minutes.

    Parameters
    ----------
    nights : Recording, Hypnogram, list of them, or FDataGrid
        Nights that are scored in three, four or five stages. Curves or features give the cycles of
        the hypnogram behind them, which are those that `CycleRegistration` aligns.

    Returns
    -------
    periods : DataFrame
        A row per period. A night without 15 minutes of NREM sleep may have no row.

        - ``night``, ``cycle`` (from 1) and ``period`` (``"NREM"`` or ``"REM"``).
        - ``start``, ``end``: seconds from the recording's start.
        - ``minutes``: the period's length.
        - ``cut_short``: whether it is the night's last period, which no other period ends.
        - ``W``, ``N1``, ... and ``unscored``: the minutes of each stage of the nights' set.
        - ``model_labelled``: only if a program scored any of the nights.

    References
    ----------
    Blume and Cajochen (2021), MethodsX, doi:10.1016/j.mex.2021.101318, whose R package SleepCycles
    follows the same rule.

    Examples
    --------
    >>> night = Hypnogram(["W"] * 20 + ["N2"] * 140 + ["REM"] * 20 + ["N3"] * 100)
    >>> sleep_cycles(night)[["cycle", "period", "start", "end", "minutes", "N3"]]
       cycle period   start     end  minutes    N3
    0      1   NREM   600.0  4800.0     70.0   0.0
    1      1    REM  4800.0  5400.0     10.0   0.0
    2      2   NREM  5400.0  8400.0     50.0  50.0
    """
    if isinstance(open_column(nights), FDataGrid):
        curves = with_scorings(unwrap_any(nights))
        names, all_facts = list(name_index(curves)), curves.facts
    else:
        _, names, all_facts = _read_nights(nights)
    stages, rows = stage_set(names, all_facts), []
    for name, facts in zip(names, all_facts, strict=True):
        if (scoring := facts.scoring) is None:
            continue
        edges, zero = period_edges(scoring, facts.bounds, name), np.nan_to_num(facts.offset)
        is_stage = np.c_[scoring.codes[:, None] == codes_of(stages), np.isnan(scoring.codes)]
        epochs = np.searchsorted(scoring.edges, edges)
        for index, period in enumerate(name_periods(len(edges) - 1)):
            start, end = zero + edges[index : index + 2]
            counts = is_stage[epochs[index] : epochs[index + 1]].sum(axis=0)
            timing = start, end, (end - start) / MINUTE, index == len(edges) - 2
            minutes = counts * scoring.epoch / MINUTE
            rows.append((name, *period, *timing, *minutes, scoring.model_labelled))
    columns = ["night", "cycle", "period", "start", "end", "minutes", "cut_short"]
    return _as_table(rows, [*columns, *stages, "unscored"])


def sleep_bouts(nights: NightsLike) -> pd.DataFrame:
    """List each unbroken run of a stage in scored nights, ready for a survival model.

    A night runs from lights-off to lights-on, as in :func:`sleep_statistics`. An unscored epoch
    ends a bout. A program's scoring is taken as it is, so its bouts are shorter than a person's.

    Parameters
    ----------
    nights : Recording, Hypnogram or list of them
        Scored nights, in any one set of stages.

    Returns
    -------
    bouts : DataFrame
        A row per bout, in the order of time.

        - ``night`` and ``stage``.
        - ``start``, ``end``: seconds from the recording's start.
        - ``minutes``: the bout's length.
        - ``previous_stage``, ``next_stage``: missing beside unscored time and at the night's ends.
          A bout without a previous stage may have begun before its ``start``.
        - ``cut_short``: whether the bout's end was not observed, so that it is censored.
        - ``model_labelled``: only if a program scored any of the nights.

    Examples
    --------
    >>> bouts = sleep_bouts(Hypnogram(["W", "N2", "N2", "?", "N2", "REM"]))
    >>> bouts[["stage", "start", "minutes", "cut_short"]]
      stage  start  minutes  cut_short
    0     W    0.0      0.5      False
    1    N2   30.0      1.0       True
    2    N2  120.0      0.5      False
    3   REM  150.0      0.5       True
    """
    recordings, names, all_facts = _read_nights(nights)
    stage_set(names, all_facts)  # refuses a mix of sets
    rows = []
    for night, name, facts in zip(recordings, names, all_facts, strict=True):
        if (scoring := facts.scoring) is None or night.hypnogram is None:
            continue
        # Where a whole day was cut to its main sleep, the stages beyond the cut are known.
        beyond = night.hypnogram.codes_at([scoring.start - scoring.epoch, scoring.edges[-1]])
        before, after = np.where([bound == "main sleep" for bound in facts.bounds], beyond, np.nan)
        firsts = np.flatnonzero(np.diff(np.nan_to_num(scoring.codes, nan=-1), prepend=-2))
        stages = _stage_names(np.r_[before, scoring.codes[firsts], after])
        times = scoring.edges[np.append(firsts, -1)]
        runs = zip(stages, stages[1:], stages[2:], times, times[1:], strict=False)
        for previous, stage, following, start, end in runs:
            if stage is not None:
                timing = start, end, (end - start) / MINUTE
                neighbours = previous, following, following is None
                rows.append((name, stage, *timing, *neighbours, scoring.model_labelled))
    columns = ["night", "stage", "start", "end", "minutes"]
    return _as_table(rows, [*columns, "previous_stage", "next_stage", "cut_short"])


def stage_set(
    names: Iterable[object], all_facts: Iterable[NightFacts], fitted: Sequence[str] | None = None
) -> tuple[str, ...]:
    """Return the set of stages that the nights were scored in, or refuse a mix of sets."""
    pairs = zip(names, all_facts, strict=True)
    sizes = [(str(name), fitting_sets(x.scoring.codes)) for name, x in pairs if x.scoring]
    return shared_set(sizes, fitted)


def _read_nights(nights: object) -> tuple[list[Recording], list[str], tuple[NightFacts, ...]]:
    """Return the nights, their names, and their scoring with time from the recording's start."""
    recordings = check_nights(nights)
    names = list(night_names(recordings))
    warn_of_long_nights(recordings, names)
    all_facts = []
    for night, name in zip(recordings, names, strict=True):
        refuse_two_sleeps(night, name)
        if (scoring := night_scoring(night)) is None:
            raise InputError(
                "it has no hypnogram, or no scored epoch between lights-off and lights-on.",
                source=name,
                advice="AutoScorer or ProbabilisticSleepModel.hypnograms can score it.",
            )
        all_facts.append(NightFacts(offset=0.0, bounds=night_bounds(night), scoring=scoring))
    return recordings, names, tuple(all_facts)


def _stage_names(codes: Floats) -> list[str | None]:
    return [None if np.isnan(code) else STAGE_NAMES[int(code)] for code in codes]


def _as_table(rows: Sequence[tuple[Any, ...]], columns: list[str]) -> pd.DataFrame:
    """Make a table of rows that end with whether the night is model-labelled."""
    table = pd.DataFrame(rows, columns=[*columns, "model_labelled"])
    return table if table["model_labelled"].any() else table[columns]
