"""The classic statistics of scored nights, and which of them a scoring leaves unknown."""

import copy
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._core.columns import row_index
from .._core.estimator import GridTransformer
from .._core.record import Bounds
from .._labels.names import night_names
from .._nights import Hypnogram, Recording
from .._nights.onset import lasting_period
from .._nights.span import (
    Span,
    between_lights,
    check_nights,
    cohort_stages,
    night_bounds,
    open_sides,
    scored_span,
    warn_of_long_nights,
)
from .._stages import REM, STAGE_NAMES, STAGES, WAKE, certain_probabilities
from .._utils.arrays import find_runs
from .._utils.types import Bools, Floats
from ..exceptions import InputError
from ._markers import MINUTE

_SLEEP_STAGES = STAGE_NAMES[1:]
_STAGE_LATENCIES = [f"{stage}_latency" for stage in _SLEEP_STAGES]
_SHARES = [f"%{stage}" for stage in _SLEEP_STAGES]
_COUNTS = ["awakenings", "SFI", "stage_changes", "REM_periods"]

_PERSISTENT_SLEEP = 5.0  # minutes
_GAP_BETWEEN_REM_PERIODS = 15.0  # minutes
_SHORT_GAP = 5.0  # minutes
_SMALL_SHARE = 0.05  # of a night, or of a statistic
_SLACK = 1e-9


def sleep_statistics(
    nights: Recording | Hypnogram | Iterable[Recording | Hypnogram],
) -> pd.DataFrame:
    """Compute the usual sleep statistics of scored nights.

    A night runs from lights-off to lights-on. Without such a mark, it begins or ends where its
    scoring does. Durations are in minutes.

    =======================  ===================================================================
    ``TIB``                  Time in bed: the whole night, unscored time included.
    ``SPT``                  Sleep period: from the first epoch of sleep to the end of the last.
    ``TST``                  Total sleep time.
    ``WASO``                 Wake within the sleep period. The AASM adds the wake after it.
    ``SE``, ``SME``          Sleep efficiency: ``TST`` as a percentage of ``TIB``, and of ``SPT``.
    ``SOL``                  From lights-off to the first epoch of any sleep.
    ``SOL_5min``             From lights-off to the first five minutes of unbroken sleep.
    ``N1_latency``, ...      From the first epoch of sleep to the first of N1, N2, N3 or REM.
    ``W``, ``N1``, ...       Time in each stage, and ``unscored``.
    ``%N1``, ...             Time in each sleep stage, as a percentage of ``TST``.
    ``awakenings``           Stretches of wake within the sleep period.
    ``SFI``                  Changes from sleep to wake, the last one too, per hour of sleep.
    ``stage_changes``        Changes of stage. Here and above, unscored epochs are skipped.
    ``REM_periods``          Stretches of REM, joined where under 15 minutes lie between them.
    =======================  ===================================================================

    Nights of fewer than five stages have the columns of their own stages, such as ``LIGHT``,
    ``%LIGHT`` and ``LIGHT_latency``. Nights of only wake and sleep have none for sleep stages, and
    no ``REM_periods``.

    Parameters
    ----------
    nights : Recording, Hypnogram or list of them
        Scored nights, all in one set of stages.

    Returns
    -------
    table : DataFrame of shape (n_nights, n_statistics)
        A row per night, indexed by its name. If a program scored any of the nights, one more
        column, ``model_labelled``, says which.

    Notes
    -----
    What cannot be known is NaN:

    - The latency of a stage that never occurs, and whatever is measured from, within or per sleep
      in a night without any.
    - ``TIB``, ``SE`` and ``W`` of a recording of over 12 h that lacks a mark of the lights, and
      ``SOL`` and ``SOL_5min`` if it lacks lights-off and over 12 h of it are scored. Also whatever
      depends on sleep that may be a nap or a part of that night.
    - A latency that follows more than 5 unscored minutes, and a total or count that unscored time
      could change by more than both 5 minutes and 5% of the night. Unscored time beyond an end
      without a mark counts here if the scoring begins or ends in sleep.
    - In a model-labelled night, the latencies of the stages, ``SOL_5min`` and the four counts.
      Its sleep period runs from the first to the last sleep that lasts five minutes.

    Examples
    --------
    >>> night = Hypnogram(["W", "W", "N1", "N2", "W", "N2", "REM", "W"])
    >>> sleep_statistics(night)[["TST", "SE", "SOL", "WASO", "REM_latency", "N3_latency"]]
             TST    SE  SOL  WASO  REM_latency  N3_latency
    night
    night-1  2.0  50.0  1.0   0.5          2.0         NaN
    """
    return _table(check_nights(nights))


def _table(recordings: list[Recording], fitted: Sequence[str] | None = None) -> pd.DataFrame:
    names = night_names(recordings)
    columns = _columns(cohort_stages(recordings, names, fitted))
    warn_of_long_nights(recordings, names)
    rows = [_night_statistics(night, name) for night, name in zip(recordings, names, strict=True)]
    table = pd.DataFrame(rows, index=pd.Index(names, name="night"), columns=columns)
    by_model = [bool(night.hypnogram and night.hypnogram.model_labelled) for night in recordings]
    if any(by_model):
        # The tests read the attribute, which stays with a selection of the columns.
        table = table.assign(model_labelled=by_model)
        table.attrs["model_labelled"] = list(table.index[by_model])
    return table


def _columns(stage_set: Sequence[str]) -> list[str]:
    """Name the statistics that a set of stages can tell."""
    stages = [stage for stage in stage_set if stage not in ("W", "SLEEP")]
    return [
        *("TIB", "SPT", "TST", "WASO", "SE", "SME", "SOL", "SOL_5min"),
        *(f"{stage}_latency" for stage in stages),
        *("W", *stages, "unscored"),
        *(f"%{stage}" for stage in stages),
        *(count for count in _COUNTS if count != "REM_periods" or "REM" in stages),
    ]


class SleepStatistics(GridTransformer):
    """Compute :func:`sleep_statistics` as a pipeline step. ``fit`` only notes the set of stages.

    What a night cannot tell is NaN, so most models need an imputer next.

    Parameters
    ----------
    columns : str or list of str, optional
        The statistics to keep, in this order. By default all.

    Examples
    --------
    >>> night = Hypnogram(["W", "W", "N1", "N2", "W", "N2", "REM", "W"])
    >>> SleepStatistics(["TST", "SE"]).fit_transform([night])
    array([[ 2., 50.]])
    """

    _requires_fit = False
    _takes_arrays = False
    _learned = ("_stage_set",)
    _stage_set: tuple[str, ...] | None = None

    def __init__(self, columns: str | Sequence[str] | None = None) -> None:
        self.columns = columns

    def fit(self, X: Sequence[Recording | Hypnogram], y: object = None) -> Self:
        """Check the arguments, and note the nights' set of stages.

        Parameters
        ----------
        X : list of Recording or Hypnogram
        y : ignored

        Returns
        -------
        self : SleepStatistics
        """
        nights = check_nights(X)
        self._stage_set = cohort_stages(nights, night_names(nights))
        self._names_out(None)
        return self

    def transform(self, X: Sequence[Recording | Hypnogram]) -> Any:
        """Compute the statistics.

        Parameters
        ----------
        X : list of Recording or Hypnogram
            Scored nights.

        Returns
        -------
        statistics : ndarray of shape (n_nights, n_columns)
            ``get_feature_names_out`` names the columns, as does pandas output.
        """
        if self._stage_set is None:  # the columns depend on the set, and it may be used unfitted
            return copy.copy(self).fit(X).transform(X)
        report = _table(check_nights(X), self._stage_set)[self._names_out(None)]
        return self._wrap_table(report.to_numpy(np.float64), report if row_index(X) is None else X)

    def _names_out(self, names_in: list[str] | None) -> list[str]:
        known = _columns(self._stage_set or STAGES)
        wanted = known if self.columns is None else np.atleast_1d(self.columns).tolist()
        if not wanted or len(set(wanted) & set(known)) < len(wanted):
            raise InputError(
                f"columns must be different ones of {', '.join(known)}; got {self.columns!r}.",
                argument="columns",
            )
        return wanted


class _Epochs(NamedTuple):
    """A stretch of scoring: the codes of its epochs, and their edges in minutes from its start."""

    codes: Floats
    edges: Floats

    def minutes(self, chosen: Bools) -> float:
        return np.diff(self.edges)[chosen].sum()

    def between(self, start: float, stop: float) -> Bools:
        return (self.edges[:-1] >= start - _SLACK) & (self.edges[1:] <= stop + _SLACK)

    def stretches(self, chosen: Bools) -> tuple[Floats, Floats]:
        """Find when each unbroken stretch of the chosen epochs starts and stops."""
        starts, stops = self.edges[find_runs(chosen)].T
        return starts, stops


def _night_statistics(night: Recording, name: str) -> dict[str, float]:
    """Compute the statistics of a night, with NaN for those that cannot be known."""
    if (scoring := night.hypnogram) is None:
        raise ValueError(
            f"Night {name!r} has no hypnogram. Score it with AutoScorer, or leave it out."
        )
    span, widest = scored_span(night), scored_span(night, with_doubtful=True)
    if span[1] <= span[0] or np.isnan(_cut(scoring, span).codes).all():
        raise ValueError(f"Night {name!r} has no scored epoch between lights-off and lights-on.")
    row = _statistics_of_span(night, scoring, span)
    if widest == span:
        return row
    other = _statistics_of_span(night, scoring, widest)
    is_settled = {key: np.isclose(other[key], row[key], rtol=_SMALL_SHARE) for key in row}
    return {key: row[key] if is_settled[key] else np.nan for key in row}


def _statistics_of_span(night: Recording, scoring: Hypnogram, span: Span) -> dict[str, float]:
    bounds = night_bounds(night)
    # A mark of the lights counts even if the signals or the scoring do not reach it.
    marks = zip((night.lights_off, night.lights_on), span, strict=True)
    start, stop = (end if mark is None else mark for mark, end in marks)
    epochs = _cut(scoring, _with_wake_around(scoring, (start, stop), bounds))
    period = _sleep_period(epochs, scoring)
    row = _measure(epochs, *period)
    unknown = _left_open_by_gaps(row, epochs, period, *_unscored_beyond(night, scoring, span))
    if "main sleep" in bounds or any(open_sides(night)):
        unknown += ["TIB", "SE", "W"] + ["SOL", "SOL_5min"] * (bounds[0] == "main sleep")
    if scoring.model_labelled:  # no rule that was tried made these agree with scorers
        unknown += ["SOL_5min", *_STAGE_LATENCIES, *_COUNTS]
    return row | dict.fromkeys(unknown, np.nan)


def _cut(scoring: Hypnogram, span: Span) -> _Epochs:
    start, stop = span
    inner = scoring.start + scoring.epoch * np.arange(len(scoring) + 1)
    edges = np.concatenate([[start], inner[(inner > start + 1e-6) & (inner < stop - 1e-6)], [stop]])
    return _Epochs(scoring.codes_at((edges[:-1] + edges[1:]) / 2), (edges - start) / MINUTE)


def _with_wake_around(scoring: Hypnogram, span: Span, bounds: Bounds) -> Span:
    """Add an epoch of wake to a main sleep, so that falling asleep and waking up are counted."""
    is_awake = scoring.codes_at(span + scoring.epoch * np.array([-0.5, 0.5])) == WAKE
    before, after = scoring.epoch * (is_awake & [bound == "main sleep" for bound in bounds])
    return span[0] - before, span[1] + after


def _sleep_period(epochs: _Epochs, scoring: Hypnogram) -> tuple[float, float]:
    """Find the minutes at which sleep begins and ends. Both are NaN if there is none."""
    if scoring.model_labelled:
        period = lasting_period(certain_probabilities(epochs.codes), scoring.epoch)
        ends = epochs.edges[[period.start, period.stop] if period else []]
    else:
        ends = epochs.edges[find_runs(epochs.codes > WAKE).ravel()]
    return (ends[0], ends[-1]) if len(ends) else (np.nan, np.nan)


def _measure(epochs: _Epochs, onset: float, end: float) -> dict[str, float]:
    codes, edges = epochs
    asleep, in_period = codes > WAKE, epochs.between(onset, end)
    starts, stops = epochs.stretches(asleep)
    total = epochs.minutes(asleep)
    sleep = total or np.nan
    time_in = {stage: epochs.minutes(codes == code) for code, stage in enumerate(STAGE_NAMES)}
    scored = codes[~np.isnan(codes)]
    to_wake = np.count_nonzero((scored[:-1] > WAKE) & (scored[1:] == WAKE))
    rem_starts, rem_stops = epochs.stretches(codes == REM)
    joined = rem_starts[1:] - rem_stops[:-1] < _GAP_BETWEEN_REM_PERIODS - _SLACK
    return {
        "TIB": edges[-1],
        "SPT": end - onset if in_period.any() else 0.0,
        "TST": total,
        "WASO": epochs.minutes(in_period & (codes == WAKE)) if in_period.any() else np.nan,
        "SE": 100 * total / edges[-1],
        "SME": 100 * epochs.minutes(in_period & asleep) / (end - onset),
        "SOL": onset,
        "SOL_5min": _first(starts[stops - starts >= _PERSISTENT_SLEEP - _SLACK]),
        **{
            column: _first(edges[:-1][codes == code]) - onset
            for code, column in enumerate(_STAGE_LATENCIES, start=1)
        },
        **time_in,
        "unscored": epochs.minutes(np.isnan(codes)),
        **{f"%{stage}": 100 * time_in[stage] / sleep for stage in _SLEEP_STAGES},
        "awakenings": to_wake - int(to_wake > 0 and scored[-1] == WAKE),
        "SFI": 60 * to_wake / sleep,
        "stage_changes": np.count_nonzero(np.diff(scored)),
        "REM_periods": len(rem_starts) - np.count_nonzero(joined),
    }


def _unscored_beyond(night: Recording, scoring: Hypnogram, span: Span) -> tuple[float, float]:
    """Count the unscored minutes that adjoin sleep just before a night, and just after it."""
    start, stop = between_lights(night)
    codes = _cut(scoring, span).codes
    before, after = _cut(scoring, (start, span[0])), _cut(scoring, (span[1], stop))
    lead = before.minutes(np.logical_and.accumulate(np.isnan(before.codes)[::-1])[::-1])
    tail = after.minutes(np.logical_and.accumulate(np.isnan(after.codes)))
    return lead * (codes[0] > WAKE), tail * (codes[-1] > WAKE)


def _left_open_by_gaps(
    row: dict[str, float], epochs: _Epochs, period: tuple[float, float], lead: float, tail: float
) -> list[str]:
    """List the statistics that unscored time could change by much."""
    unscored, in_period = np.isnan(epochs.codes), epochs.between(*period)
    may_be_sleep = unscored & ~_short_gaps_in_wake(epochs)
    room = max(_SHORT_GAP, _SMALL_SHARE * row["TIB"]) - lead - tail + _SLACK
    deciding = [
        (np.zeros_like(unscored), ["TIB"]),
        (may_be_sleep & ~in_period, ["SPT"]),
        (may_be_sleep, ["TST", "SE", "SME", *_SLEEP_STAGES, *_SHARES, *_COUNTS]),
        (may_be_sleep | (unscored & in_period), ["WASO"]),
        (unscored, ["W"]),
    ]
    unknown = [key for gaps, keys in deciding if epochs.minutes(gaps) > room for key in keys]
    times = {key: row[key] for key in ("SOL", "SOL_5min")}
    times |= {key: row["SOL"] + row[key] for key in _STAGE_LATENCIES}
    return unknown + [
        key
        for key, time in times.items()
        if lead + epochs.minutes(may_be_sleep & epochs.between(0, time)) > _SHORT_GAP + _SLACK
    ]


def _short_gaps_in_wake(epochs: _Epochs) -> Bools:
    """Find the brief unscored stretches that no sleep adjoins, such as a visit to the toilet."""
    beside_sleep = np.pad(epochs.codes > WAKE, 1)
    found = np.zeros(len(epochs.codes), dtype=bool)
    for first, stop in find_runs(np.isnan(epochs.codes)):
        is_short = epochs.edges[stop] - epochs.edges[first] <= _SHORT_GAP + _SLACK
        found[first:stop] = is_short and not (beside_sleep[first] or beside_sleep[stop + 1])
    return found


def _first(times: Floats) -> float:
    return times[0] if len(times) else np.nan
