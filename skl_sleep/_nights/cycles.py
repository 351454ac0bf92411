"""Where the NREM and REM periods of a night are decided, by the rule of Feinberg and Floyd."""

from dataclasses import replace
from itertools import cycle

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._core.record import Bounds, Scoring
from .._core.unwrap import Curves
from .._stages import REM, SLEEP, STAGE_COORDINATE, WAKE, certain_probabilities
from .._utils.types import Bools, Floats
from ..exceptions import InputError
from .onset import lasting_period, outside_main_sleep, stays_true

PERIODS = ("NREM", "REM")
_SHORTEST_NREM, _SHORTEST_REM = 15 * 60.0, 5 * 60.0  # seconds
# A program's epoch counts as REM if most of the epochs within this many seconds of it are REM.
_VOTING_REACH = 120.0


def name_periods(n_periods: int) -> list[tuple[int, str]]:
    """List the cycle, from 1, and the kind of each of a night's first periods."""
    return [(index // 2 + 1, PERIODS[index % 2]) for index in range(n_periods)]


def period_edges(scoring: Scoring, bounds: Bounds, name: str) -> Floats:
    """Find when each period starts and the last one ends. The first is a NREM period.

    The times are on the clock of `scoring`. A night without any period gives an empty array.
    """
    codes, epoch, by_model = scoring.codes, scoring.epoch, scoring.model_labelled
    if SLEEP in codes:
        raise InputError(
            "its hypnogram has only sleep and wake, so it cannot tell NREM periods from REM "
            "periods.",
            source=name,
            advice="Sleep cycles need a scoring of three or more stages.",
        )
    codes[outside_main_sleep(codes, epoch, bounds, model_labelled=by_model)] = np.nan
    is_asleep, is_rem = codes > WAKE, codes == REM
    if by_model:
        lasting = np.zeros_like(is_asleep)
        lasting[lasting_period(certain_probabilities(codes), epoch) or slice(0)] = True
        n_voters = 2 * round(_VOTING_REACH / epoch) + 1
        is_rem = lasting & (uniform_filter1d(1.0 * is_rem, n_voters, mode="constant") > 0.5)
        is_asleep = (lasting & is_asleep) | is_rem
    return scoring.edges[_period_epochs(is_asleep, is_rem, epoch)]


def _period_epochs(is_asleep: Bools, is_rem: Bools, epoch: float) -> list[int]:
    """List the first epoch of each period, and the epoch after the last period."""
    n_nrem, n_rem = (int(np.ceil(span / epoch - 1e-6)) for span in (_SHORTEST_NREM, _SHORTEST_REM))
    may_start_nrem = is_asleep & stays_true(~is_rem, n_nrem)
    may_start_rem = stays_true(is_rem, n_rem)
    may_start_rem[np.flatnonzero(is_rem)[:1]] = True  # the night's first REM may be brief
    starts: list[int] = []
    for candidates in cycle([np.flatnonzero(may_start_nrem), np.flatnonzero(may_start_rem)]):
        following = np.searchsorted(candidates, starts[-1] if starts else 0)
        if following == len(candidates):
            break
        starts.append(int(candidates[following]))
    if len(starts) % 2:  # the night ends in a NREM period
        awakening = int(np.flatnonzero(is_asleep)[-1]) + 1
        if awakening - starts[-1] >= n_nrem:
            return [*starts, awakening]
        is_rem = is_rem[: starts.pop()]
    return [*starts, int(np.flatnonzero(is_rem)[-1]) + 1] if starts else []


def with_scorings(curves: Curves) -> Curves:
    """Make sure that each night that has values has its hypnogram in the record.

    Features that have lost their record, as in a data frame, still have the coordinate ``stage``.
    """
    nights = []
    for night, (values, facts) in enumerate(zip(curves.values, curves.facts, strict=True)):
        if facts.scoring is None and STAGE_COORDINATE in curves.states:
            codes = values[:, curves.states.index(STAGE_COORDINATE)]
            facts = replace(facts, scoring=Scoring.of(codes, curves.step, curves.grid[0]))
        if facts.scoring is None and not (curves.is_grid and np.isnan(values).all()):
            raise InputError(
                "there is no hypnogram behind its curves, so its stages and cycles are unknown.",
                source=curves.night(night),
                advice="Make the curves from scored nights, or by a model that was trained on "
                "some. To score raw EEG, put AutoScorer first. For features of your own, give "
                "stack_nights their stages. Curves that were rebuilt from an array or a table "
                "have lost their hypnogram.",
            )
        nights.append(facts)
    return curves.noting(nights=tuple(nights))


def night_periods(curves: Curves, night: int) -> Floats:
    """Return `period_edges` for a night of `with_scorings`, in its own time since time 0."""
    facts = curves.facts[night]
    if facts.scoring is None:
        return np.empty(0)
    return period_edges(facts.scoring, facts.bounds, curves.night(night))
