"""What the functions that compare two sets of curves share."""

import numpy as np

from .._typing import Floats
from ..curves._unwrap import CurvesLike, conform, unwrap


def unwrap_pair(X: CurvesLike, Y: CurvesLike | None) -> tuple[Floats, Floats | None]:
    """Return the values of `X` and, if given, those of `Y` on the same grid."""
    curves = unwrap(X)
    if Y is None:
        return curves.values, None
    try:
        return curves.values, conform(unwrap(Y), curves).values
    except ValueError as error:
        # Those messages are worded for an estimator, whose input is X.
        reason = str(error).replace("X", "Y", 1).replace("the estimator was fitted", "X is")
        raise ValueError(f"Y cannot be compared with X. {reason}") from None


def check_no_overflow(distances: Floats) -> Floats:
    """Return distances, unless the curves were too large for them."""
    if not np.isfinite(distances).all():
        raise ValueError("The distances overflow: divide the curves by a constant.")
    return distances
