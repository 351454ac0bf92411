"""NumPy's ``.npy``, as U-Sleep writes it. MATLAB's files are recognised, and refused."""

import io

import numpy as np

from ..._tables.cells import MAX_ROWS, check_limit
from ...exceptions import InputError
from .events import Events
from .file import ScoringFile
from .objects import object_events

_NUMPY = b"\x93NUMPY"


def recognises(file: ScoringFile) -> bool:
    return file.content.startswith((_NUMPY, b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"))


def read_events(file: ScoringFile) -> Events:
    if not file.content.startswith(_NUMPY):
        raise InputError(
            "this is a MATLAB file, which is not read. Save its stages as text, one per line.",
            advice="Or load it, and give the array of stages instead.",
        )
    try:
        array = np.atleast_1d(np.load(io.BytesIO(file.content), allow_pickle=False).squeeze())
    except Exception as error:  # a damaged header fails in any of its parser's layers
        raise ValueError(f"this array cannot be read: {error}") from None
    if array.ndim != 1:
        raise ValueError(f"one stage per epoch is expected, but its shape is {array.shape}.")
    check_limit(array.size, MAX_ROWS, "rows")
    return object_events(array, file.options)
