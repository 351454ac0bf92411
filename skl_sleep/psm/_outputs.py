"""From microstate posteriors to the curves that were asked for."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._core.observed import cell_edges
from .._core.record import TIME_NAMES
from .._core.unwrap import Curves, state_positions
from .._stages import STAGES
from .._utils.checks import check_choice
from .._utils.types import Floats
from ._mixture import Mixture

_OUTPUTS = ("auto", "microstates", "stages", "pooled", "closest")
_ORIGINS = ("auto", "onset", "scored_onset", "start")
_SHORTEST_STEP = 0.1  # seconds; a finer grid is taken for one in another unit


class View(NamedTuple):
    """What ``transform`` returns, with ``"auto"`` resolved and the states found."""

    output: str
    origin: str
    columns: list[int]
    names: list[str]

    def matrix(self, mixture: Mixture) -> Floats:
        """Make the (microstates, curves) matrix that turns posteriors into curves."""
        identity, table = np.eye(len(mixture.weights)), mixture.stages
        if self.output == "microstates" or table is None:
            return identity[:, self.columns]
        matrices = {
            "stages": table,
            "pooled": 1.0 * (table > 0.5),
            "closest": identity[:, table.argmax(axis=0)] * table.any(axis=0),
        }
        return matrices[self.output][:, self.columns]


def resolve_view(
    output: str, origin: str, states: Any, n_microstates: int, *, scored: bool
) -> View:
    """Check the three arguments against a model that is trained with or without stages."""
    if check_choice("output", output, _OUTPUTS) == "auto":
        output = "stages" if scored else "microstates"
    if check_choice("origin", origin, _ORIGINS) == "auto":
        origin = "onset" if scored else "start"
    if not scored and (output != "microstates" or origin == "onset"):
        asked = "origin='onset'" if origin == "onset" else f"output={output!r}"
        raise ValueError(
            f"{asked} needs a model trained on scored nights, but no window is scored."
        )
    names = microstate_names(n_microstates) if output == "microstates" else list(STAGES)
    try:
        columns = state_positions(
            names, names if states is None else states, by_position=output == "microstates"
        )
    except ValueError as error:
        if output == "microstates":
            raise ValueError(
                f"{error} Stages need scored training nights and another output."
            ) from None
        raise ValueError(f"{error} For microstates, set output='microstates'.") from None
    return View(output, origin, columns, [names[column] for column in columns])


def microstate_names(n_microstates: int) -> list[str]:
    """Name the microstates after their rows in the model's attributes."""
    return [f"microstate{k}" for k in range(n_microstates)]


def from_onsets(curves: Curves, periods: Sequence[slice], kept: Sequence[slice]) -> Curves:
    """Count time from sleep onset, in curves that were cut to the `kept` points and moved to 0."""
    edges, nights = cell_edges(curves).tolist(), []
    for facts, period, points in zip(curves.facts, periods, kept, strict=True):
        length = facts.length if points.stop is None else edges[points.stop]
        ended = replace(facts, length=length, awakening=edges[period.stop])
        nights.append(ended.starting_at(edges[points.start]))
    moved = replace(curves, grid=curves.grid - curves.grid[0], time_name=TIME_NAMES["sleep onset"])
    return moved.noting(origin="sleep onset", nights=tuple(nights))


def check_seconds(step: float) -> None:
    """Refuse a step on which 30 s epochs and sleep onset would mean nothing."""
    if step < _SHORTEST_STEP:
        raise ValueError(
            f"The grid of X has a step of {step:g}, but epochs and sleep onset need time in "
            "seconds. Convert the grid, or use transform with origin='start'."
        )
