"""Another stager's probabilities as curves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from skfda import FDataGrid

from .._core.columns import is_night, open_column
from .._core.estimator import GridTransformer
from .._core.record import Coordinates, NightFacts, Scoring
from .._labels.names import night_names
from .._nights import Recording
from .._nights.onset import (
    NO_ROWS,
    check_lights_off,
    lasting_period,
    rows_from_onset,
    warn_of_sleepless_nights,
)
from .._nights.span import (
    check_nights,
    night_bounds,
    refuse_two_sleeps,
    scored_span,
    warn_of_long_nights,
)
from .._stages import STAGES, codes_of, column_stages, likeliest_stages, shared_set
from .._utils.checks import check_choice
from .._utils.messages import naming
from .._utils.types import Floats
from ..exceptions import InputError
from ._grid import fill_grid
from ._probability_tables import by_code, read_probabilities
from ._stage_curves import ORIGINS, check_stages, check_step, step_middles


class _Night(NamedTuple):
    table: Floats  # a row per step, and a column per stage's code
    facts: NightFacts
    n_stages: int


class HypnodensityCurves(GridTransformer):
    """Turn another stager's probabilities into curves.

    It stands in a pipeline in place of `ARFeatures` and the model. ``fit`` only notes the
    set of stages, which may be any that `Hypnogram` knows, and must be the same for all nights.

    It takes the nights of `AutoScorer`, or for each night a table with a row per epoch, from the
    recording's start. Columns go by name, such as YASA's ``WAKE`` or Luna's ``PP_N1``, and those
    that name no stage are passed over. Rows are placed by their times if there are any, in a
    column such as ``onset`` or in the index, and by their numbers in Luna's ``E`` or in ``epoch``.
    Rows that are absent or NaN were not observed.

    Parameters
    ----------
    states : str or list of str, optional
        The stages to keep. By default, all those of the nights' set.
    origin : {"onset", "start"}, default="onset"
        What time 0 is: sleep onset, by the rule of `ProbabilisticSleepModel`, or the night's
        start. Curves from sleep onset end at lights-on or, without that mark, at the final
        awakening. Those of a night without sleep are NaN, with a warning.
    step : float, default=30.0
        Seconds between grid points. Rows that have times are averaged in each step, and other rows
        are taken to be a step apart.
    columns : list of str, optional
        The stage in each column, for arrays and tables that do not name them. U-Sleep's arrays
        have ``["W", "N1", "N2", "N3", "REM"]``.

    Examples
    --------
    >>> night = [[1, 0, 0, 0, 0], [0, 0, 0.75, 0.25, 0], [0, 0, 0.5, 0.5, 0]]
    >>> step = HypnodensityCurves("N3", columns=["W", "N1", "N2", "N3", "REM"])
    >>> step.fit_transform({"sub-07_ses-1": night}).data_matrix[0, :, 0]
    array([0.25, 0.5 ], dtype=float32)
    """

    _requires_fit = False
    _takes_arrays = False
    _learned = ("_stage_set",)
    _stage_set: tuple[str, ...] | None = None

    def __init__(
        self,
        states: str | Sequence[str] | None = None,
        *,
        origin: str = "onset",
        step: float = 30.0,
        columns: Sequence[str] | None = None,
    ) -> None:
        self.states = states
        self.origin = origin
        self.step = step
        self.columns = columns

    def fit(self, X: Sequence[Any] | Mapping[str, Any], y: object = None) -> Self:
        """Check the arguments and the tables.

        Parameters
        ----------
        X : list or dict
            As in ``transform``.
        y : ignored

        Returns
        -------
        self : HypnodensityCurves
        """
        self._stage_set = _shared_set(*self._read(X))
        check_stages(self.states, self._stage_set)
        return self

    def transform(self, X: Sequence[Any] | Mapping[str, Any]) -> FDataGrid:
        """Make a curve for each night and stage.

        Parameters
        ----------
        X : list, or dict by the nights' names
            For each night, a data frame or an array of shape (n_epochs, n_stages), or what
            ``yasa.SleepStaging.predict`` returns. Each row must sum to 1. Or a list of
            `Recording` or `Hypnogram` objects whose scoring has ``probabilities``.

        Returns
        -------
        curves : FDataGrid of shape (n_nights, n_points, n_states)
            In float32, with NaN where a night was not observed or is over.
        """
        names, tables = self._read(X)
        states = check_stages(self.states, _shared_set(names, tables, self._stage_set))
        wanted, step, nights, sleepless = codes_of(states), float(self.step), [], []
        for name, (table, facts, _) in zip(names, tables, strict=True):
            scoring = Scoring.of(likeliest_stages(table), step, model_labelled=True)
            facts = replace(facts, scoring=scoring)
            if self.origin == "start":
                check_lights_off(facts.bounds, name)
                rows = slice(0, None)
            else:
                period = lasting_period(table, step, facts.bounds)
                rows = rows_from_onset(period, lights_on=facts.bounds[1] == "lights")
                facts = replace(facts, awakening=period.stop * step if period else np.nan)
            if rows == NO_ROWS:
                sleepless.append(name)
            nights.append((table[rows, wanted], facts.starting_at(rows.start * step)))
        warn_of_sleepless_nights(sleepless)
        n_points = max(1, *(len(values) for values, _ in nights))
        coordinates, origin = Coordinates("probabilities"), ORIGINS[self.origin]
        return fill_grid(nights, n_points, step, names, states, coordinates, origin, source=X)

    def _read(self, X: Any) -> tuple[Sequence[str], list[_Night]]:
        """Return the nights' names, and their probabilities with what else is known."""
        check_stages(self.states, None)
        check_choice("origin", self.origin, ORIGINS)
        step = check_step(self.step)
        if self.columns is not None and "" in column_stages(self.columns):
            raise ValueError(
                f"columns must be names of stages, such as {list(STAGES)}; got {self.columns!r}."
            )
        if _holds_nights(X):
            nights = check_nights(X)
            names = night_names(nights)
            warn_of_long_nights(nights, names)
            return names, [_of_night(*pair, step) for pair in zip(nights, names, strict=True)]
        if isinstance(X, pd.DataFrame) and X.dtypes.tolist() == [object]:  # a column of tables
            X = X.iloc[:, 0] if np.ndim(X.iloc[0, 0]) == 2 else X
        if isinstance(X, Mapping | pd.Series):
            named = [(str(name), table) for name, table in X.items()]
        elif isinstance(X, list | tuple) or getattr(X, "ndim", 0) == 3:
            named = [(f"night-{n}", table) for n, table in enumerate(X, 1)]
        else:
            named = []
        if not named:
            raise ValueError(
                "HypnodensityCurves takes a list or a dict with a table for each night, got "
                f"{'an empty' if isinstance(X, list | dict) else 'a'} {type(X).__name__}. For one "
                "night, pass [table]."
            )
        tables = []
        for name, table in named:
            with naming(name):
                values, start, n_stages = read_probabilities(table, self.columns, step)
            tables.append(_Night(values, NightFacts(offset=start, has_recording=True), n_stages))
        return [name for name, _ in named], tables

    def _names_out(self, names_in: list[str] | None) -> Sequence[str]:
        return check_stages(self.states, self._stage_set)


def _shared_set(
    names: Sequence[str], nights: list[_Night], fitted: Sequence[str] | None = None
) -> tuple[str, ...]:
    return shared_set(((name, [x.n_stages]) for name, x in zip(names, nights, strict=True)), fitted)


def _holds_nights(X: Any) -> bool:
    X = open_column(X)
    return is_night(X) or (isinstance(X, list | tuple | np.ndarray) and any(map(is_night, X)))


def _of_night(night: Recording, name: str, step: float) -> _Night:
    """Read the probabilities that a night's hypnogram kept, every `step` seconds."""
    scoring = night.hypnogram
    if scoring is None or scoring.probabilities is None:
        raise InputError(
            f"{name} has no probabilities of stages.",
            advice="Put an AutoScorer before this step if it is unscored, or use StageCurves for "
            "hypnograms without probabilities.",
        )
    refuse_two_sleeps(night, name)
    start, stop = scored_span(night)
    epochs = scoring.epochs_at(step_middles(start, stop, step, name))
    table = np.where(epochs[:, None] >= 0, scoring.probabilities[epochs], np.nan)
    facts = NightFacts(offset=start, has_recording=True, bounds=night_bounds(night))
    return _Night(by_code(table, scoring.stage_set), facts, scoring.n_stages)
