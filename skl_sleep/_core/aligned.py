"""Telling a step that an earlier one has just aligned its input, so that it gives no score.

A search over a pipeline asks only the last step for a score. The more an earlier step distorts the
nights, the easier they are for the last one, so the search would choose the worst alignment.

Curves that were aligned in one call share a digest. A grid carries it in its record. A plain array
or a data frame has no record, so the digest is attached to the very object that the step returns,
which is the one that a pipeline hands on. Copies, slices and pickles of that object are without it.
"""

import hashlib
from typing import Any

import numpy as np

from .._utils.types import Floats
from ..exceptions import InputError
from .record import Record

_ATTRIBUTE = "_skl_sleep_alignment"


class _Memory(np.ndarray):
    """Holds a plain array's values, as its ``base``. Unlike that array, it can have attributes."""


def digest(aligned: Floats) -> str:
    """Make the digest of aligned values, for their record's ``alignment``."""
    return hashlib.sha256(aligned[:, :, 0].tobytes()).hexdigest()[:16]


def attach_alignment(table: Any, alignment: str | None) -> Any:
    """Return a plain array or a new data frame, with the digest attached if there is one."""
    if alignment is None:
        return table
    if isinstance(table, np.ndarray):
        table = np.asarray(table.view(_Memory).copy())
    vars(_holder(table))[_ATTRIBUTE] = alignment
    return table


def attached_alignment(table: object) -> str | None:
    """Read what `attach_alignment` has attached."""
    return getattr(_holder(table), _ATTRIBUTE, None)


def refuse_newly_aligned(record: Record, fitted: Record, step: object) -> None:
    """Refuse to score nights that were aligned apart from the training nights.

    Folds of curves that were aligned once, beforehand, have the same digest, and can be compared.
    """
    if record.alignment not in (None, fitted.alignment):
        raise InputError(
            f"{type(step).__name__}.score cannot judge nights that an earlier step has just "
            "aligned: the more they are distorted, the better they would score.",
            advice=(
                "To choose the alignment, give the search scoring=held_out_score, from "
                "skl_sleep.model_selection, or end the pipeline in a model of an outcome. To "
                "choose this step's settings, align all nights first and search on the result."
            ),
            argument="scoring",
        )


def _holder(table: object) -> object:
    return table.base if isinstance(table, np.ndarray) else table
