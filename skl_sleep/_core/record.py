"""The record: what is known of a grid and of its nights, beyond their values and names.

A `RecordedGrid` carries the record. ``unwrap`` reads it from a grid, and ``make_grid`` attaches it.
Subjects and visits are not recorded: they are in the nights' names, which tables carry too.
"""

import math
import re
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self, TypeAlias

import numpy as np
import pandas as pd
from skfda import FDataGrid

from .._utils.types import Floats, Spans
from .storable import storable

Kind: TypeAlias = Literal["AR features", "band powers", "your own features", "probabilities"]
Origin: TypeAlias = Literal["sleep onset", "lights-off"]
# What begins or ends a night: a mark of the lights; without one, the recording; or, in a recording
# of a whole day, the main sleep. None stands for not known.
Bound: TypeAlias = Literal["lights", "recording", "main sleep"]
Bounds: TypeAlias = tuple[Bound | None, Bound | None]
RollOffs: TypeAlias = tuple[float | None, ...]

TIME_NAMES: dict[Origin, str] = {
    "sleep onset": "time since sleep onset (s)",
    "lights-off": "time since lights-off (s)",
}
CYCLE_TIME = "cycle time (s)"
CYCLE_STEP = "CycleRegistration"  # among the steps that have warped time
_SCALED_TITLE = re.compile(r"(.*), (centred|scaled) by night(?: to reference (\w+))?")
_TITLE = re.compile(
    r"(?P<kind>AR features|band powers) at (?P<sfreq>[\d.]+) Hz, "
    r"(?P<edges>[\d.]+-[\d.]+(, [\d.]+-[\d.]+)*) Hz"
    r"(?P<resampled>, resampled first)?(, equalised to reference (?P<reference>\w+))?"
)


def origin_named(time_name: str | None) -> Origin | None:
    """Tell what time 0 is from the name of a time axis."""
    return next((origin for origin, name in TIME_NAMES.items() if name == time_name), None)


@storable
@dataclass(frozen=True)
class Coordinates:
    """What a grid's coordinates are, and the settings that they were computed with."""

    kind: Kind
    sfreq: float | None = None
    band: tuple[float, float] | None = None
    resampled_first: bool = False  # version 0.1 filtered first
    scaling: str | None = None  # "centred" or "scaled", once NightScaler has been applied
    reference: str | None = None  # a digest of what the nights were equalised or scaled to
    bands: tuple[tuple[float, float], ...] = ()  # of band powers, for which `band` spans them all

    def __str__(self) -> str:
        if self.scaling:
            text = f"{replace(self, scaling=None, reference=None)}, {self.scaling} by night"
            return f"{text} to reference {self.reference}" if self.reference else text
        if self.sfreq is None or self.band is None:
            return self.kind
        edges = ", ".join(f"{low:g}-{high:g}" for low, high in self.bands or [self.band])
        text = f"{self.kind} at {self.sfreq:g} Hz, {edges} Hz"
        text += ", resampled first" * self.resampled_first
        return f"{text}, equalised to reference {self.reference}" if self.reference else text

    @staticmethod
    def from_title(title: object) -> "Coordinates | None":
        """Read the settings from their text, which is a grid's title. Other titles give None."""
        if scaled := _SCALED_TITLE.fullmatch(str(title)):
            inner = Coordinates.from_title(scaled[1]) or OWN_FEATURES
            return replace(inner, scaling=scaled[2], reference=scaled[3] or inner.reference)
        match = _TITLE.fullmatch(str(title))
        if match is None:
            return None
        edges = [float(edge) for edge in re.split(", |-", match["edges"])]
        is_ar = match["kind"] == "AR features"
        return Coordinates(
            "AR features" if is_ar else "band powers",
            float(match["sfreq"]),
            (min(edges), max(edges)),
            resampled_first=bool(match["resampled"]),
            reference=match["reference"],
            bands=() if is_ar else tuple(zip(edges[::2], edges[1::2], strict=True)),
        )


OWN_FEATURES = Coordinates("your own features")  # which could be anything


@dataclass(frozen=True)
class Scoring:
    """The hypnogram behind a night's curves. It is not storable, so no model file can hold one."""

    packed_codes: bytes = field(repr=False)
    epoch: float
    start: float  # from time 0 to the first epoch, in the night's own time even after warping
    model_labelled: bool = False

    @staticmethod
    def of(
        codes: Floats, epoch: float, start: float = 0.0, *, model_labelled: bool = False
    ) -> "Scoring | None":
        """Keep the stage codes of some epochs. If none of them is scored, return None."""
        if np.isnan(codes).all():
            return None
        packed = np.nan_to_num(codes, nan=-1).astype(np.int8).tobytes()
        return Scoring(packed, float(epoch), float(start), model_labelled)

    @property
    def codes(self) -> Floats:
        """The code of each epoch's stage, NaN where it is unscored."""
        codes = np.frombuffer(self.packed_codes, np.int8)
        return np.where(codes < 0, np.nan, codes)

    @property
    def edges(self) -> Floats:
        """The start of each epoch, and the end of the last."""
        return self.start + self.epoch * np.arange(len(self.packed_codes) + 1)

    def codes_at(self, times: Floats) -> Floats:
        """Look up the stage at each time. It is NaN outside the scoring."""
        epochs = np.searchsorted(self.edges, times, side="right")
        return np.pad(self.codes, 1, constant_values=np.nan)[epochs]


@storable
@dataclass(frozen=True)
class NightFacts:
    """Where a night's curves lie in its recording, and what they were made from. Times are in s."""

    channels: tuple[str, ...] = ()  # for each site, the channel that gave the most windows
    offset: float = math.nan  # from the recording's start to time 0
    length: float = math.nan  # from time 0 to the night's end
    has_recording: bool = False  # if not, `offset` counts from the first window of features
    observed: Spans | None = None  # set by a smoother; before that, NaN marks the holes
    observed_after_warping: Spans | None = None
    row: tuple[tuple[Hashable, Hashable], ...] = ()  # (level, label) in a data frame's index
    roll_offs: RollOffs = ()  # spectral fall-off at the band's edges in dB; empty if equalised
    bounds: Bounds = (None, None)  # what the night's start and its end were taken from
    awakening: float = math.nan  # the final awakening, in curves that start at sleep onset
    choices: tuple[str, ...] = ()  # "channels" if the user named them; "equalise" if switched off
    clusters: tuple[int, ...] = ()  # for each clusterer that aligned the night, its cluster
    scoring: Scoring | None = None  # the hypnogram that set time 0, or else the features' own
    spindles: bytes | None = field(default=None, repr=False)  # in features: their middles, float64

    def starting_at(self, time: float) -> Self:
        """Move time 0 to `time`."""
        spans = self.observed and tuple(
            (start - time, stop - time) for start, stop in self.observed
        )
        shifted = replace(self, length=self.length - time, awakening=self.awakening - time)
        scoring = self.scoring and replace(self.scoring, start=self.scoring.start - time)
        return replace(shifted, offset=self.offset + time, observed=spans, scoring=scoring)


@storable
@dataclass(frozen=True)
class Record:
    """The facts of a grid. Each is None or empty where it is not known."""

    coordinates: Coordinates | None = None
    origin: Origin | None = None
    warping: tuple[str, ...] = ()  # the steps that have warped or stretched time, in order
    nights: tuple[NightFacts, ...] = ()  # by position, since two nights may have one name
    periods: tuple[float, ...] = ()  # in cycle time, the edges of NREM 1, REM 1, NREM 2 and so on
    alignment: str | None = None  # shared by the curves that one call aligned: see aligned.py

    @staticmethod
    def of(X: FDataGrid) -> "Record":
        """Return a grid's record, with an entry for each night. A plain grid has only labels."""
        if isinstance(X, RecordedGrid):
            return X._record.sized(len(X))
        coordinates = Coordinates.from_title(X.dataset_name)
        return Record(coordinates, origin_named(X.argument_names[0])).sized(len(X))

    def sized(self, n_nights: int) -> Self:
        """Give each night an entry: a blank one, unless there is already one for each."""
        if len(self.nights) == n_nights:
            return self
        return replace(self, nights=(NightFacts(),) * n_nights)

    def take(self, positions: Any) -> Self:
        """Keep some nights. A negative position gives a blank entry."""
        kept = tuple(self.nights[i] if i >= 0 else NightFacts() for i in positions)
        return replace(self, nights=kept)

    def for_file(self) -> Self:
        """Leave out what no model file holds: a night's hypnogram, spindles and row in a frame."""
        kept = (replace(facts, row=(), scoring=None, spindles=None) for facts in self.nights)
        return replace(self, nights=tuple(kept))


class RecordedGrid(FDataGrid):
    """An ``FDataGrid`` that keeps its record when it is copied, sliced or concatenated."""

    _record: Record

    @classmethod
    def attach(cls, grid: FDataGrid, record: Record) -> Self:
        """Make a grid that shares the values and labels of `grid`, and has this record."""
        recorded = cls.__new__(cls)
        recorded.__dict__.update(vars(grid), _record=record)
        return recorded

    def copy(self, **changes: Any) -> Self:
        """Copy the grid, as scikit-fda does for every result. Facts follow their nights."""
        grid, record = super().copy(**changes), Record.of(self)
        if changes.get("data_matrix") is not None and grid.sample_names != self.sample_names:
            positions: dict[str | None, int] = {None: -1}
            for position, name in enumerate(self.sample_names):
                positions[name] = -1 if name in positions else position
            record = record.take(positions.get(name, -1) for name in grid.sample_names)
        return self.attach(grid, record)

    def __array__(self, dtype: Any = None, *args: Any, **options: Any) -> Any:
        if dtype is not None and np.dtype(dtype).kind == "f":  # as scikit-learn's estimators ask
            raise ValueError(
                "Curves are not a table of numbers: put SleepDynamics, CurveBins or another step "
                "that makes a table before this one. Their values are in data_matrix."
            )
        return super().__array__(dtype, *args, **options)

    def __call__(self, eval_points: Any, **options: Any) -> Any:
        # DataFrame.assign calls a value that can be called, with the frame, to get the column.
        is_assigned = isinstance(eval_points, pd.DataFrame) and len(eval_points) == len(self)
        return self if is_assigned and not options else super().__call__(eval_points, **options)

    def __getitem__(self, key: Any) -> Self:
        grid = super().__getitem__(key)
        positions = np.atleast_1d(np.arange(len(self))[key])
        return self.attach(grid, Record.of(self).take(positions))

    def take(self, indices: Any, allow_fill: bool = False, *args: Any, **options: Any) -> Self:
        """Pick nights by position, as pandas does for a column."""
        grid = super().take(indices, allow_fill, *args, **options)
        if not allow_fill:  # then it has gone through __getitem__
            return grid
        return self.attach(grid, Record.of(self).take(np.atleast_1d(indices)))

    def concatenate(self, *others: FDataGrid, as_coordinates: bool = False) -> Self:
        """Join grids. Nights whose settings or time 0 differ are refused."""
        grid = super().concatenate(*others, as_coordinates=as_coordinates)
        records = [Record.of(part) for part in (self, *others)]
        if as_coordinates:
            return self.attach(grid, records[0])
        own = self.coordinate_names
        for names in (other.coordinate_names for other in others):
            if set(names) == set(own):
                _agreed([own, names], "list their coordinates as")
        kinds = [record.coordinates for record in records]
        _agreed([kind and f"{kind.scaling or 'unscaled'} values" for kind in kinds], "hold")
        scalers = [kind.reference for kind in kinds if kind and kind.scaling]
        _agreed(scalers, "were scaled to the NightScaler's reference")
        joined = Record(
            _agreed([kind for kind in kinds if kind and kind.kind != OWN_FEATURES.kind], "hold")
            or next(filter(None, kinds), None),
            _agreed([record.origin for record in records], "start at"),
            tuple(dict.fromkeys(step for record in records for step in record.warping)),
            tuple(night for record in records for night in record.nights),
            _agreed([record.periods or None for record in records], "have periods at") or (),
        )
        return self.attach(grid, joined)

    # scikit-fda compares a grid only with one of its own class.
    def equals(self, other: object) -> bool:
        """Compare values and labels, and not the record."""
        return super().copy().equals(other)

    def __eq__(self, other: object) -> Any:
        plain = FDataGrid.copy(other) if isinstance(other, RecordedGrid) else other
        return super().copy() == plain


def _agreed(facts: list[Any], verb: str) -> Any:
    """Return the one value among those that are known, or None."""
    known = list(dict.fromkeys(fact for fact in facts if fact is not None))
    if len(known) > 1:
        raise ValueError(
            f"Grids that {verb} {known[0]} cannot be joined with grids that {verb} {known[1]}: "
            "compute all nights with the same settings."
        )
    return known[0] if known else None
