"""The one place where a grid or a plain array becomes arrays, and is rebuilt."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from skfda import FDataGrid
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, validate_data

from .._stages import SCORING_COORDINATES, refuse_hypnodensity, stage_name
from .._utils.arrays import interpolate
from .._utils.messages import first_few
from .._utils.types import Floats, Ints
from .aligned import attach_alignment, attached_alignment
from .columns import is_night, note_rows, open_column
from .record import TIME_NAMES, NightFacts, Origin, Record, RecordedGrid, origin_named
from .storable import storable

CurvesLike: TypeAlias = FDataGrid | ArrayLike

_NO_RECORD = Record()
_OTHER_UNIT = 30  # half the ratio of an hour to a minute, and of a minute to a second


@storable
@dataclass(frozen=True)
class Curves:
    """Curves as plain arrays, with what it takes to wrap a result like its input.

    `values` has the shape (nights, times, coordinates). It may be the user's own memory, so it
    is never written to. A plain array has one coordinate, a grid from 0 to 1 and no names.
    """

    values: Floats
    grid: Floats
    names: tuple[str | None, ...]
    states: tuple[str | None, ...]
    time_name: str | None = None
    is_grid: bool = True
    record: Record = _NO_RECORD

    def __len__(self) -> int:
        return len(self.values)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of grid points and of coordinates."""
        return len(self.grid), len(self.states)

    @property
    def step(self) -> float:
        """The mean distance between grid points."""
        return float(self.grid[-1] - self.grid[0]) / max(1, len(self.grid) - 1)

    @property
    def state_labels(self) -> list[str]:
        """The coordinates' names, with ``x0``, ``x1`` and so on where they have none."""
        return [f"x{c}" if state is None else state for c, state in enumerate(self.states)]

    @property
    def origin(self) -> Origin | None:
        """What time 0 is, by the record or else by the name of the time axis."""
        return self.record.origin or origin_named(self.time_name)

    @property
    def facts(self) -> tuple[NightFacts, ...]:
        """What is known of each night."""
        return self.record.sized(len(self)).nights

    def night(self, index: int | np.integer) -> str:
        """Refer to a night in a message."""
        name = self.names[index]
        return f"curve {index}" if name is None else f"night {name!r}"

    def like(self, values: Floats, **changes: Any) -> "Curves":
        """Make other curves with this grid and these names, except for the given fields.

        Names that do not fit the new number of curves or coordinates are dropped. Curves with
        new names, such as means or components, are not nights: their record describes only time.
        """
        if len(values) != len(self):
            changes.setdefault("names", (None,) * len(values))
        if "names" in changes:
            changes.setdefault("record", replace(self.record, coordinates=None, nights=()))
        if values.shape[2] != len(self.states):
            changes.setdefault("states", (None,) * values.shape[2])
        return replace(self, values=values, **changes)

    def take(self, positions: Sequence[int] | Ints) -> "Curves":
        """Copy some of the nights."""
        names = tuple(self.names[i] for i in positions)
        record = self.record.sized(len(self)).take(positions)
        return replace(self, values=self.values[positions], names=names, record=record)

    def noting(self, **facts: Any) -> "Curves":
        """Change some fields of the record."""
        return replace(self, record=replace(self.record, **facts))

    def to_grid(self) -> FDataGrid:
        """Wrap the curves in an ``FDataGrid``."""
        return make_grid(
            self.values, self.grid, self.names, self.states, self.time_name, self.record
        )

    def wrap(self) -> FDataGrid | Floats:
        """Return the curves as they came: in a grid, or as a plain array."""
        if self.is_grid:
            return self.to_grid()
        return attach_alignment(self.values[:, :, 0], self.record.alignment)

    def empty(self) -> "Curves":
        """Keep the grid and the coordinates but no night, to remember what was fitted."""
        return self.take([])


def make_grid(
    values: Floats,
    grid: Floats,
    names: Sequence[str | None] | None = None,
    states: Sequence[str | None] | None = None,
    time_name: str | None = None,
    record: Record = _NO_RECORD,
) -> FDataGrid:
    """Wrap values of shape (nights, times, coordinates) in an ``FDataGrid``, with its record."""
    has_settings = record.coordinates is not None and record.coordinates.sfreq is not None
    plain = FDataGrid(
        values,
        [np.array(grid, dtype=np.float64)],
        sample_names=names,
        coordinate_names=states,
        argument_names=(time_name or (record.origin and TIME_NAMES[record.origin]),),
        dataset_name=str(record.coordinates) if has_settings else None,
    )
    return RecordedGrid.attach(plain, record)


def unwrap(
    X: CurvesLike,
    estimator: BaseEstimator | None = None,
    *,
    reset: bool = True,
    allow_nan: bool = False,
    allow_uneven: bool = False,
    allow_scoring: bool = False,
    keep_float32: bool = False,
    min_points: int = 2,
) -> Curves:
    """Check curves and take them out of their container, as C-ordered float64.

    Parameters
    ----------
    X : FDataGrid or array-like of shape (n_curves, n_points)
        The user's input. A grid may be the one column of a data frame.
    estimator : estimator, optional
        Records (with `reset`) or checks the width of a plain array, as scikit-learn asks.
    allow_nan, allow_uneven, allow_scoring : bool
        Accept NaN; grid points that are not evenly spaced; a feature grid's scoring coordinates.
    keep_float32 : bool
        Leave float32 as it is, for input too large to copy.
    min_points : int
        The least number of grid points.
    """
    dtypes = [np.float64, np.float32] if keep_float32 else [np.float64]
    given, X = X, open_column(X)
    if isinstance(X, FDataGrid):
        curves = _from_grid(X, dtypes, min_points)
        curves = replace(curves, record=note_rows(curves.record, given))
        if estimator is not None and reset:
            for stale in ("n_features_in_", "feature_names_in_"):
                vars(estimator).pop(stale, None)
    else:
        is_sleep_model = allow_scoring and estimator is not None  # whose rows are windows
        if not is_sleep_model:
            refuse_hypnodensity(X)
        curves = _from_array(X, estimator, reset, dtypes, min_points if reset else 1)
    if not allow_scoring and SCORING_COORDINATES & set(curves.states):
        raise ValueError(
            "X holds features with their scoring, not curves: put a ProbabilisticSleepModel "
            "before this step, or pick coordinates with select_states."
        )
    if not allow_uneven and not is_even(curves.grid):
        raise ValueError(
            "The grid points of X must be evenly spaced. FPCASmoother makes them so, as does "
            "X.to_grid(numpy.linspace(...))."
        )
    _check_finite(curves, allow_nan)
    return curves


def unwrap_any(X: CurvesLike) -> Curves:
    """Unwrap curves or features for a step that only moves their values about."""
    return unwrap(
        X, allow_nan=True, allow_uneven=True, allow_scoring=True, keep_float32=True, min_points=1
    )


def is_even(grid: Floats) -> bool:
    """Tell whether grid points are evenly spaced, up to a hundredth of a step."""
    even, step = np.linspace(grid[0], grid[-1], max(2, len(grid)), retstep=True)
    return bool(np.abs(grid - even).max() <= 0.01 * step)


def check_states(curves: Curves, fitted: Curves) -> None:
    """Refuse curves whose coordinates, or whose time 0, are not those seen in ``fit``."""
    named = any(curves.states) and any(fitted.states)
    if len(curves.states) != len(fitted.states) or (named and curves.states != fitted.states):
        raise ValueError(
            f"X has the coordinates {curves.state_labels}, but the estimator was fitted on "
            f"{fitted.state_labels}."
        )
    if curves.time_name and fitted.time_name and curves.time_name != fitted.time_name:
        raise ValueError(
            f"X is in {curves.time_name!r}, but the estimator was fitted in "
            f"{fitted.time_name!r}: use the same origin for both."
        )


def check_has_times(curves: Curves, fitted: Curves) -> None:
    """Refuse a plain array of any width where the estimator was fitted on a grid's times."""
    if fitted.is_grid and not curves.is_grid:
        raise ValueError("X must be an FDataGrid, as in fit: a plain array has no times.")


def check_time_unit(curves: Curves, fitted: Curves) -> None:
    """Refuse a grid that has another step than the fitted one, and spans far more or far less."""
    span, fitted_span = np.ptp(curves.grid), np.ptp(fitted.grid)
    is_alike = fitted_span / _OTHER_UNIT < span < fitted_span * _OTHER_UNIT
    if not is_alike and abs(curves.step - fitted.step) > 0.01 * fitted.step:
        raise ValueError(
            f"X spans {span:g} in steps of {curves.step:g}, but the estimator was fitted on "
            f"{fitted_span:g} in steps of {fitted.step:g}: use the same time unit for both."
        )


def conform(curves: Curves, fitted: Curves) -> Curves:
    """Bring curves onto the grid seen in ``fit``, which they must cover."""
    check_states(curves, fitted)
    old, new = curves.grid, fitted.grid
    slack = 0.01 * fitted.step
    if not (curves.is_grid and fitted.is_grid):
        if len(old) != len(new):
            raise ValueError(
                f"X has {len(old)} points, but the estimator was fitted on {len(new)}."
            )
        return replace(curves, grid=old if curves.is_grid else new)
    if len(old) == len(new) and np.abs(old - new).max() <= slack:
        return curves
    # A point starts its window, so the last one of a coarser grid covers several fitted ones.
    if old[0] > new[0] + slack or old[-1] + max(curves.step - slack, slack) < new[-1]:
        raise ValueError(
            f"X runs from {old[0]:g} to {old[-1]:g} in steps of {curves.step:g}, which does not "
            f"cover the fitted interval, {new[0]:g} to {new[-1]:g}. Use one time unit, and "
            "FPCASmoother to extend shorter nights."
        )
    check_time_unit(curves, fitted)
    return curves.like(interpolate(curves.values, old, new), grid=new)


def _from_grid(X: FDataGrid, dtypes: list[Any], min_points: int) -> Curves:
    if X.dim_domain != 1:
        raise ValueError(
            f"X must be curves over time, but its domain has {X.dim_domain} dimensions. For "
            "several coordinates, give FDataGrid its grid_points."
        )
    values, grid = X.data_matrix, np.asarray(X.grid_points[0], dtype=np.float64)
    if len(values) == 0 or len(grid) < min_points:
        raise ValueError(
            f"X needs at least one curve of {min_points} points, got {len(values)} of {len(grid)}."
        )
    if not (np.diff(grid) > 0).all():
        raise ValueError("The grid points of X must increase.")
    if np.iscomplexobj(values):
        raise ValueError("X must be real, got complex values.")
    values = np.ascontiguousarray(values, values.dtype if values.dtype in dtypes else dtypes[0])
    names, states = _as_text(X.sample_names), _as_text(X.coordinate_names)
    return Curves(values, grid, names, states, X.argument_names[0], record=Record.of(X))


def _from_array(
    X: Any, estimator: BaseEstimator | None, reset: bool, dtypes: list[Any], min_points: int
) -> Curves:
    first = X[0] if isinstance(X, list | tuple) and len(X) else X
    if is_night(first):
        raise ValueError(
            "X holds recordings or hypnograms, not curves: start with ARFeatures or StageCurves."
        )
    if getattr(X, "ndim", None) == 3 or (first is not X and getattr(first, "ndim", None) == 2):
        raise ValueError(
            "X has three axes, and does not say which of them is time. Put "
            "ArrayToCurves(time_axis=...) before this step. CurvesToArray leads back."
        )
    rules = {"dtype": dtypes, "order": "C", "ensure_min_features": min_points}
    if estimator is None:
        values = check_array(X, ensure_all_finite=False, input_name="X", **rules)
    else:
        values = validate_data(estimator, X, reset=reset, ensure_all_finite=False, **rules)
    grid = np.linspace(0, 1, values.shape[1])
    names, record = (None,) * len(values), Record(alignment=attached_alignment(X))
    return Curves(values[:, :, None], grid, names, (None,), is_grid=False, record=record)


def _as_text(labels: Sequence[object]) -> tuple[str | None, ...]:
    return tuple(None if label is None else str(label) for label in labels)


def _check_finite(curves: Curves, allow_nan: bool) -> None:
    for index, night in enumerate(curves.values):  # night by night, to need no cohort-sized mask
        if np.isfinite(night).all():
            continue
        if np.isinf(night).any():
            raise ValueError(f"X contains infinity in {curves.night(index)}.")
        if not allow_nan:
            raise ValueError(
                f"X contains NaN in {curves.night(index)}. This step needs complete curves: put "
                "an FPCASmoother before it."
            )


def pick_states(curves: Curves, states: str | int | Sequence[str | int]) -> Curves:
    """Copy some coordinates of unwrapped curves."""
    positions = state_positions(curves.state_labels, states)
    kept = tuple(curves.states[position] for position in positions)
    return curves.like(curves.values.take(positions, axis=2), states=kept)


def without_scoring(curves: Curves) -> Curves:
    """Leave out the coordinates that hold the scoring of features."""
    kept = [c for c, state in enumerate(curves.states) if state not in SCORING_COORDINATES]
    return curves if len(kept) == len(curves.states) else pick_states(curves, kept)


def state_positions(
    labels: Sequence[str], states: str | int | Sequence[str | int], *, by_position: bool = True
) -> list[int]:
    """Find where among `labels` each of `states` is.

    Without `by_position`, numbers are refused: they could be meant as the codes of stages.
    """
    wanted = [states] if isinstance(states, str) or not isinstance(states, Iterable) else states
    positions = [_position(list(labels), state, by_position) for state in wanted]
    if not positions or len(set(positions)) < len(positions):
        raise ValueError(f"states must name at least one state, and each once; got {states!r}.")
    return positions


def _position(labels: list[str], state: object, by_position: bool) -> int:
    if by_position and isinstance(state, Integral) and not isinstance(state, bool):
        if 0 <= int(state) < len(labels):
            return int(state)
    elif isinstance(state, str):
        with suppress(ValueError):
            return labels.index(state if state in labels else str(stage_name(state)))
    choices = first_few([repr(label) for label in labels]) + ", or their positions" * by_position
    raise ValueError(f"states must be among {choices}; got {state!r}.")
