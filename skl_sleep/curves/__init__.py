"""Helpers for curves: naming nights, picking states, stretching time, and making tables."""

from ._arrays import ArrayToCurves, CurvesToArray
from ._bins import CurveBins
from ._frames import from_frame, to_frame
from ._night_table import describe_nights, night_table
from ._per_state import PerState
from ._short_nights import drop_short_nights
from ._states import combine_states, select_states
from ._stretch import NightStretcher

__all__ = [
    "ArrayToCurves",
    "CurveBins",
    "CurvesToArray",
    "NightStretcher",
    "PerState",
    "combine_states",
    "describe_nights",
    "drop_short_nights",
    "from_frame",
    "night_table",
    "select_states",
    "to_frame",
]
