"""Turning estimators into JSON's types and back. docs/saving.md describes the result.

Reading makes only storable classes, and makes them only from data.
"""

import base64
import math
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial
from skfda import FDataGrid
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import FeatureUnion, Pipeline

from .._core.storable import RENAMED, STORABLE, Estimator, completed_state
from .._core.unwrap import Curves, unwrap_any
from . import column_transformer, scikit_learn

UNSAVED_ARGUMENTS = ("n_jobs", "verbose")  # whoever loads a model chooses them

_DTYPES = {np.dtype(code).name: np.dtype(code) for code in "?bhiqBHIQefd"}


def is_fitted(state: Mapping[str, Any]) -> bool:
    """Tell whether saved attributes are a fitted estimator's. One used as an argument has none."""
    return any(name.endswith("_") for name in state)


class Writer:
    """Turns a model into JSON's types, and gathers its arrays so that each is written once."""

    def __init__(self, *, include_nights: bool) -> None:
        self.include_nights = include_nights
        self.arrays: list[dict[str, Any]] = []
        self.revealing: list[str] = []  # estimators that hold a night's or a person's curves
        # Each array's position, by its id. The array is kept so that Python cannot reuse the id.
        self._seen: dict[int, tuple[int, np.ndarray]] = {}

    def write(self, value: Any) -> Any:
        """Return JSON's scalars and lists as they are, and all else as ``{kind: content}``."""
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": str(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, np.random.RandomState):
            return None
        if STORABLE.get(type(value).__name__) is type(value):
            return self._own(value)
        if type(value) is Pipeline:
            steps = [[name, scikit_learn.best_of(step)] for name, step in value.steps]
            return {"pipeline": self.write(steps)}
        if type(value) is FeatureUnion:
            names = ("transformer_list", "transformer_weights", "verbose_feature_names_out")
            arguments = {name: getattr(value, name) for name in names}
            return {"union": self.write([arguments, scikit_learn.container_of(value)])}
        if type(value) is ColumnTransformer:
            return {"columns": self.write(column_transformer.describe(value))}
        if scikit_learn.can_hold(value):
            if scikit_learn.is_of_one_night(value):
                self.revealing.append(type(value).__name__)
            return {"scikit-learn": self.write(scikit_learn.describe(value))}
        if isinstance(value, FDataGrid):
            curves = unwrap_any(value)
            return {"grid": self.write(replace(curves, record=curves.record.for_file()))}
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, pd.DataFrame):
            columns = {name: column.to_numpy() for name, column in value.items()}
            return {"frame": self.write([columns, value.index.tolist(), value.index.name])}
        if isinstance(value, Polynomial):
            return {"polynomial": self.write([value.coef, value.domain, value.window])}
        if isinstance(value, slice):
            return {"slice": self.write([value.start, value.stop, value.step])}
        if isinstance(value, Mapping):
            return {"dict": self.write([list(item) for item in value.items()])}
        if isinstance(value, tuple | list | range | pd.Index | pd.Series):
            items = [self.write(item) for item in value]
            return {"tuple": items} if isinstance(value, tuple) else items
        raise ValueError(
            f"A model file cannot hold a {type(value).__name__}, which is not part of skl_sleep. "
            "Use one of the library's own in its place, or pickle the model."
        )

    def _own(self, value: Any) -> dict[str, Any]:
        kind = type(value)
        if not isinstance(value, Estimator):
            names = getattr(value, "_fields", None) or [field.name for field in fields(value)]
            return {"object": [kind.__name__, self._attributes(value, names)]}
        state = value._saved_attributes(include_nights=self.include_nights)
        arguments = self._attributes(value, value.get_params(deep=False))
        fitted = self._attributes(value, [name for name in state if name in vars(value)])
        if is_fitted(fitted) and value._gives_someone_away():
            self.revealing.append(kind.__name__)
        return {"estimator": [kind.__name__, arguments, fitted]}

    def _attributes(self, owner: object, names: Iterable[str]) -> dict[str, Any]:
        kept = (name for name in names if name not in UNSAVED_ARGUMENTS)
        return {name: self.write(getattr(owner, name)) for name in kept}

    def _array(self, array: np.ndarray) -> dict[str, Any]:
        if array.dtype.kind not in "biuf":
            return {"objects": [list(array.shape), self.write(list(array.ravel()))]}
        if id(array) not in self._seen:
            self._seen[id(array)] = len(self.arrays), array
            # The order is kept because it decides how matrix products round.
            order: Any = "F" if np.isfortran(array) else "C"
            little_endian = array.astype(array.dtype.newbyteorder("<"), copy=False)
            data = base64.b64encode(little_endian.tobytes(order)).decode()
            described = {"dtype": array.dtype.name, "shape": list(array.shape), "order": order}
            self.arrays.append(described | {"data": data})
        return {"array": self._seen[id(array)][0]}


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
        case "slice", [start, stop, step]:
            return slice(start, stop, step)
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
        case "union", [dict(arguments), output]:
            union = FeatureUnion(**arguments)
            return union if output is None else union.set_output(transform=output)
        case "columns", dict(described):
            return column_transformer.rebuild(**described)
        case "scikit-learn", [str(name), dict(arguments), dict(attributes), output]:
            return scikit_learn.rebuild(name, arguments, attributes, output)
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
