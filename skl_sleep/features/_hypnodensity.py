"""Another stager's probabilities as curves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from skfda import FDataGrid

from .._core.columns import is_night, open_column
from .._core.estimator import GridTransformer
from .._core.record import Coordinates, NightFacts, Scoring
from .._labels.names import night_names
from .._nights import Recording
from .._nights.clock import DAY, MAX_SECONDS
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
from .._stages import STAGES, SUM_TOLERANCE, column_stage, likeliest_stages
from .._utils.checks import check_choice, check_number
from .._utils.messages import first_few, naming
from .._utils.types import Floats, Ints
from ..exceptions import InputError
from ._grid import fill_grid
from ._stage_curves import ORIGINS, check_stages, step_middles


class HypnodensityCurves(GridTransformer):
    """Turn another stager's probabilities into curves.

    It stands in a pipeline in place of `ARFeatures` and the model. Nothing is learned in ``fit``.

    It takes the nights of `AutoScorer`, or for each night a table with a row per epoch, from the
    recording's start. Columns go by name, such as YASA's ``WAKE`` or Luna's ``PP_N1``, and those
    that name no stage are passed over. Rows are placed by their numbers if there are any, in
    Luna's ``E`` or in ``epoch``. Rows that are absent or NaN were not observed.

    Parameters
    ----------
    states : str or list of str, optional
        The stages to keep. By default ``W``, ``N1``, ``N2``, ``N3`` and ``REM``.
    origin : {"onset", "start"}, default="onset"
        What time 0 is: sleep onset, by the rule of `ProbabilisticSleepModel`, or the night's
        start. Curves from sleep onset end at lights-on or, without that mark, at the final
        awakening. Those of a night without sleep are NaN, with a warning.
    step : float, default=30.0
        Seconds from one row to the next, and so between grid points.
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
        self._read(X)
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
        states, step = check_stages(self.states, STAGES), float(self.step)
        wanted, nights, sleepless = [STAGES.index(state) for state in states], [], []
        for name, (table, facts) in zip(names, tables, strict=True):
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

    def _read(self, X: Any) -> tuple[Sequence[str], list[tuple[Floats, NightFacts]]]:
        """Return the nights' names, and their (steps, 5) probabilities with what else is known."""
        check_stages(self.states, STAGES)
        check_choice("origin", self.origin, ORIGINS)
        step = check_number("step", self.step, above=0)
        if self.columns is not None and None in map(column_stage, self.columns):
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
        tables, facts = [], NightFacts(offset=0.0, has_recording=True)
        for name, table in named:
            with naming(name):
                tables.append((_probabilities(_as_frame(table, self.columns, step), step), facts))
        return [name for name, _ in named], tables

    def _names_out(self, names_in: list[str] | None) -> Sequence[str]:
        return check_stages(self.states, STAGES)


def _holds_nights(X: Any) -> bool:
    X = open_column(X)
    return is_night(X) or (isinstance(X, list | tuple | np.ndarray) and any(map(is_night, X)))


def _of_night(night: Recording, name: str, step: float) -> tuple[Floats, NightFacts]:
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
    return table, NightFacts(offset=start, has_recording=True, bounds=night_bounds(night))


def _as_frame(table: Any, columns: Sequence[str] | None, step: float) -> pd.DataFrame:
    """Bring a night into a data frame with named columns."""
    if hasattr(table, "proba") and not isinstance(table, pd.DataFrame):  # a yasa.Hypnogram
        if abs((seconds := 1 / table.sampling_frequency) - step) > 1e-6:
            problem = f"its epochs last {seconds:g} s, and not {step:g} s."
            raise InputError(problem, advice=f"Set step to {seconds:g}.", argument="step")
        table = table.proba
    if np.ndim(table) != 2 or not len(table):
        raise InputError(
            "expected a table of probabilities with a row per epoch.",
            advice="For one night, pass [table]; for plain hypnograms, use StageCurves.",
        )
    frame = pd.DataFrame(table)
    if any(map(column_stage, frame.columns)):
        return frame
    if columns is None:
        raise InputError(
            f"none of its columns ({first_few(list(frame.columns))}) is named after a stage, and "
            "stagers differ in their order.",
            advice=f"Give columns, such as {list(STAGES)}.",
            argument="columns",
        )
    if len(columns) != frame.shape[1]:
        problem = f"it has the shape {frame.shape}, but {len(columns)} stages were named."
        raise InputError(problem, advice="Name each column in columns.", argument="columns")
    return frame.set_axis(list(columns), axis=1)


def _probabilities(frame: pd.DataFrame, step: float) -> Floats:
    """Return a table's (epochs, 5) probabilities from the recording's start, with NaN in gaps."""
    stages = np.array([column_stage(label) or "" for label in frame.columns])
    others = first_few([repr(label) for label in frame.columns[stages == ""]])
    passed_over = f" These columns name no stage: {others}." if others else ""
    if absent := [stage for stage in STAGES if stage not in stages]:
        raise ValueError(f"there is no column for {', '.join(absent)}.{passed_over}")
    if "ID" in frame and frame["ID"].nunique() > 1:
        raise InputError("it holds several nights.", advice="Pass dict(list(table.groupby('ID'))).")
    values = frame.loc[:, stages != ""].apply(pd.to_numeric).to_numpy(float, na_value=np.nan)
    observed = ~np.isnan(values).all(axis=1)
    if not observed.any():
        raise ValueError("all its probabilities are NaN.")
    wrong = observed & ~((np.abs(values.sum(axis=1) - 1) <= SUM_TOLERANCE) & (values >= 0).all(1))
    if wrong.any():
        row = wrong.argmax()
        raise ValueError(
            f"probabilities must be 0 or more and sum to 1, but row {row} holds "
            f"{values[row].round(3).tolist()}. Divide percentages, or U-Sleep's sums over "
            f"channels, by each row's sum. Use NaN for a whole row that is unknown.{passed_over}"
        )
    by_stage = values @ (stages[stages != "", None] == np.array(STAGES))  # S3 and S4 add up
    rows = _row_numbers(frame, step)
    placed = np.full((rows[-1] + 1, len(STAGES)), np.nan)
    placed[rows] = by_stage / by_stage.sum(axis=1, keepdims=True)
    return placed


def _row_numbers(frame: pd.DataFrame, step: float) -> Ints:
    """Count each row's steps from the start. Luna numbers epochs from 1, and YASA from 0."""
    candidates = [*frame.items(), (frame.index.name, frame.index)]
    for label, column in candidates:
        if label == "E" or str(label).strip().lower() == "epoch":
            numbers = np.asarray(pd.to_numeric(column), dtype=np.float64)
            rows = numbers - (label == "E" or numbers[0] == 1)
            in_order = (np.diff(rows, prepend=-1) >= 1).all() and rows[-1] * step <= MAX_SECONDS
            if not (in_order and (rows == rows.round()).all()):
                raise ValueError(
                    f"{label!r} must number the epochs of one night in order, over at most "
                    f"{MAX_SECONDS / DAY:g} days. Sort the rows, or split the table by night."
                )
            return rows.astype(np.intp)
    if frame.index.dtype.kind in "iumM" and frame.index.to_series().diff().nunique() > 1:
        raise ValueError(
            "its index steps unevenly, so rows may have been dropped and later ones would come too "
            "early. Number the rows in a column 'epoch' or, if none is missing, reset the index."
        )
    return np.arange(len(frame))
