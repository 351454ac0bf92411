"""Windows of features with their scoring: taking them out of a grid, and sampling them."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from pandas.api.types import is_scalar
from sklearn.base import BaseEstimator
from sklearn.utils.random import sample_without_replacement

from .._core.unwrap import Curves, unwrap
from .._nights import Hypnogram
from .._stages import REM, SLEEP, SPINDLE_COORDINATE, STAGE_COORDINATE, STAGES, name_code
from .._utils.arrays import spread
from .._utils.checks import check_memory
from .._utils.messages import first_few, warn
from .._utils.types import Bools, Floats, Ints
from ..exceptions import FitWarning, InputError
from ..features._signal.hardware import usual_ranges
from ._layout import FeatureLayout

ScoringAmount: TypeAlias = Literal["none", "few", "some", "most"]

N_CLASSES = {STAGE_COORDINATE: len(STAGES), SPINDLE_COORDINATE: 4}
UNKNOWN = -1
_FEWEST_CODES = 160  # a shorter sequence of small whole numbers may be any outcome
LARGEST = 1e30  # squares of larger features could overflow in the log densities


class Windows(NamedTuple):
    """Observed windows: float64 features, and codes that are `UNKNOWN` where there is none."""

    features: Floats
    stages: Ints
    spindles: Ints

    def take(self, rows: Ints) -> "Windows":
        """Keep some of the windows."""
        return Windows(self.features[rows], self.stages[rows], self.spindles[rows])

    def unscored(self) -> "Windows":
        """Forget the stages."""
        return self._replace(stages=np.full_like(self.stages, UNKNOWN))


@dataclass(frozen=True)
class Nights:
    """The model's input. A plain array is one night, with a window in each row."""

    curves: Curves
    n_features: int
    layout: FeatureLayout

    def __len__(self) -> int:
        return len(self.curves)

    @property
    def step(self) -> float:
        """Seconds between windows. Input that does not say has the usual 3 s."""
        return self.layout.step or 3.0

    @property
    def scoring(self) -> ScoringAmount:
        """How many of the nights have stages. A single night among three or more counts as few."""
        nights = [i for i in range(len(self)) if self.observed(i).any()]
        n_scored = sum((self.codes(i, STAGE_COORDINATE) != UNKNOWN).any() for i in nights)
        if n_scored == 0:
            return "none"
        if 2 * n_scored >= len(nights):
            return "most"
        return "few" if n_scored == 1 or 6 * n_scored < len(nights) else "some"

    def name(self, night: int) -> str:
        """Refer to a night in a message."""
        return self.curves.night(night) if self.curves.is_grid else "X"

    def length(self, night: int) -> int:
        """Count a night's windows, without the padding after its end."""
        filled = ~np.isnan(self.curves.values[night]).all(axis=1)
        return int(np.flatnonzero(filled).max(initial=0)) + 1

    def seconds(self) -> Floats:
        """Return each night's observed time."""
        return self.step * np.array([self.observed(i).sum() for i in range(len(self))], float)

    def codes(self, night: int, coordinate: str) -> Ints:
        """Read a night's stages or spindle classes, and refuse anything that is not a code."""
        if coordinate not in self.curves.states:
            return np.full(len(self.curves.grid), UNKNOWN, dtype=np.int8)
        values = self.curves.values[night, :, self.curves.states.index(coordinate)]
        last = SLEEP if coordinate == STAGE_COORDINATE else N_CLASSES[coordinate] - 1
        wrong = (values < 0) | (values > last) | (values > np.floor(values))
        if wrong.any():
            raise ValueError(
                f"The {coordinate!r} coordinate of {self.name(night)} holds "
                f"{values[wrong][0]:g}. It takes the codes 0 to {last}, and NaN where unknown."
            )
        return np.where(np.isnan(values), UNKNOWN, values).astype(np.int8)

    def stages(self, night: int) -> Floats:
        """Read a night's stage codes, with NaN where it is unscored."""
        codes = self.codes(night, STAGE_COORDINATE)
        return np.where(codes == UNKNOWN, np.nan, codes)

    def observed(self, night: int, *, without_rem: bool = False) -> Bools:
        """Tell which of a night's windows have all their features."""
        features = self.curves.values[night, :, : self.n_features]
        observed = ~np.isnan(np.einsum("ij->i", features, dtype=np.float64))
        if not without_rem:
            return observed
        if SLEEP in (stages := self.codes(night, STAGE_COORDINATE)):
            problem = f"{self.name(night)} is scored only as wake and sleep, so its REM is unknown."
            raise InputError(problem, advice="Set scored_rem=False.", argument="scored_rem")
        return observed & (stages != REM)

    def is_coarse(self, night: int) -> bool:
        """Tell whether a night was scored in fewer than the model's five stages."""
        return bool((self.codes(night, STAGE_COORDINATE) > REM).any())

    def windows(self, night: int, rows: Ints) -> Windows:
        """Copy some of a night's observed windows."""
        features = self.curves.values[night, rows, : self.n_features]
        if np.abs(features).max(initial=0) > LARGEST:
            raise ValueError(
                f"The features of {self.name(night)} exceed {LARGEST:g}: rescale them."
            )
        stages, spindles = (self.codes(night, coordinate)[rows] for coordinate in N_CLASSES)
        windows = Windows(np.ascontiguousarray(features, np.float64), stages, spindles)
        return windows.unscored() if self.is_coarse(night) else windows

    def sample(self, night: int, size: int) -> Windows:
        """Copy observed windows that are spread evenly over a night, without any scoring."""
        windows = self.windows(night, spread(np.flatnonzero(self.observed(night)), size)).unscored()
        return windows._replace(spindles=windows.stages)


def unwrap_nights(X: Any, estimator: BaseEstimator, *, reset: bool) -> Nights:
    """Check a feature grid or a plain array, without copying it."""
    curves = unwrap(
        X,
        estimator,
        reset=reset,
        allow_nan=True,
        allow_scoring=True,
        keep_float32=True,
        min_points=1,
    )
    if not curves.is_grid:
        if any(name in N_CLASSES for name in getattr(X, "columns", ())):
            raise ValueError(
                "A table's 'stage' or 'spindle' column would be taken for a feature: drop it, or "
                "pass scored nights through stack_nights."
            )
        _, n_features, _ = curves.values.shape
        values, rows = curves.values[None, :, :, 0], np.arange(len(curves), dtype=np.float64)
        night = Curves(values, rows, (None,), (None,) * n_features, is_grid=False)
        return Nights(night, n_features, FeatureLayout())
    names = tuple(name for name in curves.states if name not in N_CLASSES)
    if not names or names != curves.states[: len(names)]:
        raise ValueError(
            "The coordinates of X must be features, followed by 'stage' and 'spindle' where they "
            f"are known; got {curves.state_labels}."
        )
    labels = tuple(curves.state_labels[: len(names)]) if any(names) else None
    channels = tuple(sorted({facts.channels for facts in curves.facts} - {()}))
    ranges = usual_ranges([facts.roll_offs for facts in curves.facts], admit_all=True)
    layout = FeatureLayout(labels, curves.step or None, curves.record.coordinates, channels, ranges)
    return Nights(curves, len(names), layout)


def check_outcome(y: Any, nights: Nights) -> None:
    """Refuse a `y` that holds the nights' stages, which would otherwise be dropped unnoticed."""
    if y is None or hasattr(y, "data_matrix"):
        return
    advice = "Give them to Recording(hypnogram=...), or to stack_nights(stages=...)."
    problem = "y seems to hold sleep stages, but the model reads stages only from X."
    items = [y] if isinstance(y, Hypnogram) else y if isinstance(y, list | tuple) else np.asarray(y)
    if not np.iterable(items):
        return
    # An outcome has one plain value for each night, or a few of them.
    is_nested = nights.curves.is_grid and len(items) == len(nights)
    has_hypnograms = any(isinstance(item, Hypnogram) for item in items[: len(nights)])
    if not (has_hypnograms or any(map(_are_stages, items if is_nested else [items]))):
        return
    if nights.curves.is_grid:
        raise InputError(problem, advice=advice, argument="y")
    # A classifier of single windows may follow the model, and need the stages.
    warn(problem, FitWarning, advice=advice, argument="y")


def _are_stages(labels: Any) -> bool:
    """Tell a sequence of the names of stages, or a long one of a few whole numbers."""
    if isinstance(labels, str) or not np.iterable(labels) or not all(map(is_scalar, labels)):
        return False
    values = pd.Series(labels)
    kinds = set(values.dropna().unique())
    if all(isinstance(kind, str) for kind in kinds):
        return sum(name_code(kind) >= 0 for kind in kinds) > len(kinds) / 2
    are_codes = all(isinstance(kind, Real) and kind in range(-2, 10) for kind in kinds)
    return are_codes and len(values) >= _FEWEST_CODES


def sample_windows(
    nights: Nights, limit: int | None, without_rem: bool, rng: np.random.RandomState | None
) -> tuple[Windows, Ints]:
    """Gather the observed windows of all nights, or `limit` of them, with the night of each.

    The sample is random or, without `rng`, evenly spaced.
    """
    if coarse := [nights.name(i) for i in range(len(nights)) if nights.is_coarse(i)]:
        raise InputError(
            f"The sleep model learns from five stages, but there are fewer in "
            f"{first_few(coarse, 3)}.",
            advice="Fit it on nights of five stages, and then apply it to these. Or fit it without "
            "their scoring, which night.replace(hypnogram=None) removes.",
        )
    counts = [nights.observed(i, without_rem=without_rem).sum() for i in range(len(nights))]
    edges = np.cumsum([0, *counts])
    total = int(edges[-1])
    size = total if limit is None else min(total, limit)
    check_memory(
        24 * size * (nights.n_features + 1), f"Training on {size:,} windows", "Lower max_windows."
    )
    if rng is None or size == total:
        chosen = np.arange(size) * total // max(size, 1)
    else:
        chosen = np.sort(sample_without_replacement(total, size, random_state=rng))
    parts = []
    for i, picks in enumerate(np.split(chosen, np.searchsorted(chosen, edges[1:-1]))):
        rows = np.flatnonzero(nights.observed(i, without_rem=without_rem))
        parts.append(nights.windows(i, rows[picks - edges[i]]))
    owners = np.searchsorted(edges, chosen, side="right") - 1
    return Windows(*map(np.concatenate, zip(*parts, strict=True))), owners
