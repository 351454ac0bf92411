"""From JSON's types back to estimators. Only storable classes are made, and only from data."""

import base64
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial
from sklearn.pipeline import Pipeline

from .._core.pickles import RENAMED, completed_state
from .._core.state import STORABLE, Estimator
from .._core.unwrap import Curves
from .writing import UNSAVED_ARGUMENTS, is_fitted

_DTYPES = {np.dtype(code).name: np.dtype(code) for code in "?bhiqBHIQefd"}


def read_array(*, dtype: str, shape: list[int], order: Any, data: str) -> np.ndarray:
    """Read an entry of a file's table of arrays."""
    stored = np.frombuffer(base64.b64decode(data, validate=True), _DTYPES[dtype].newbyteorder("<"))
    return stored.astype(_DTYPES[dtype]).reshape(shape, order=order)


def read(value: Any, arrays: list[np.ndarray]) -> Any:
    """Undo `Writer.write`."""
    if isinstance(value, list):
        return [read(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind in ("estimator", "object"):
        name, *groups = content
        parts = [{key: read(item, arrays) for key, item in group.items()} for group in groups]
        return make_estimator(name, *parts) if kind == "estimator" else make_object(name, *parts)
    match kind, read(content, arrays):
        case "float", str(text):
            return float(text)
        case "tuple", list(items):
            return tuple(items)
        case "dict", list(pairs):
            return dict(pairs)
        case "array", int(position):
            return arrays[position]
        case "objects", [shape, items]:
            return np.fromiter(items, dtype=object).reshape(shape)
        case "grid", Curves() as curves:
            return curves.to_grid()
        case "frame", [dict(columns), list(index), index_name]:
            return pd.DataFrame(columns, pd.Index(index, name=index_name))
        case "polynomial", [coefficients, domain, window]:
            return Polynomial(coefficients, domain, window)
        case "pipeline", list(steps):
            return Pipeline([(str(name), step) for name, step in steps])
    raise ValueError(f"{kind!r} is no kind of value, or its content is wrong.")


def make_estimator(name: str, arguments: dict[str, Any], state: dict[str, Any]) -> Any:
    """Make a fitted estimator. What was added since the file was written is filled in."""
    kind = _storable(name, is_estimator=True)
    unknown = state.keys() - kind._saved_attributes(include_nights=True) - RENAMED.keys()
    unknown |= arguments.keys() - signature(kind).parameters.keys()
    if unknown:
        raise ValueError(f"this version's {name} has no {sorted(unknown)}. A newer one may.")
    arguments = {key: value for key, value in arguments.items() if key not in UNSAVED_ARGUMENTS}
    estimator = kind(**arguments)
    vars(estimator).update(completed_state(kind, arguments | state))
    if is_fitted(state):
        estimator._check_loaded()
    return estimator


def make_object(name: str, fields: dict[str, Any]) -> Any:
    """Make a part of an estimator's state."""
    return _storable(name, is_estimator=False)(**fields)


def _storable(name: str, *, is_estimator: bool) -> Any:
    kind = STORABLE.get(name)
    if kind is None or issubclass(kind, Estimator) != is_estimator:
        raise ValueError(f"this version of skl_sleep has no {name!r}. A newer one may.")
    return kind
