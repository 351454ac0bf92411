"""What a model file may hold of an estimator, and what old pickles need in order to load.

A pickle stores each object's module, class name and attributes, private ones included.
``tests/promises`` loads those that the released source writes.
"""

import inspect
import sys
from copy import deepcopy
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from types import ModuleType
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

Class = TypeVar("Class", bound=type)

# The only classes that a file can name. Their names and fields are part of the file format.
STORABLE: dict[str, type] = {}

# Classes that pickles hold, by their released address and their present one.
MOVED = {
    "curves._unwrap.Curves": "_core.unwrap.Curves",
    "io._clock.Clock": "_nights.clock.Clock",
    "io._edf.Header": "io._edf_header.Header",
    "io._edf.Signal": "io._edf_header.Signal",
    "io._edf.header.Header": "io._edf_header.Header",
    "io._edf.header.Signal": "io._edf_header.Signal",
    "io._edf.source.EdfSource": "io._signals.edf.EdfSource",
    "io._edf_source.EdfSource": "io._signals.edf.EdfSource",
    "io._hypnogram.Hypnogram": "_nights.hypnogram.Hypnogram",
    "io._mne.MneSource": "io._signals.mne.MneSource",
    "io._recording.Recording": "_nights.recording.Recording",
    "io._sources.ArraySource": "_nights.sources.ArraySource",
    "io._sources.FileStamp": "_nights.sources.FileStamp",
    "io._sources.Selection": "_nights.sources.Selection",
    "io._units.Units": "io._signals.units.Units",
    "psm._windows.FeatureLayout": "psm._layout.FeatureLayout",
}

# By class name, the values that make an old object behave as it did: for new attributes, and for
# new parameters whose default would not. Any other new parameter takes its default.
ADDED: dict[str, dict[str, Any]] = {
    "ARFeatures": {"filter_first": True, "equalise": False},
    "Smoother": {"_usual_length": None},
    "ProbabilisticSleepModel": {"min_sleep": 0.0, "method": "em"},
}

# Attributes by their released name and their present one.
RENAMED = {"_has_visit_of_one_night": "_has_mean_of_one_person"}


def storable(cls: Class) -> Class:
    """Let model files hold a dataclass or a named tuple of plain data."""
    STORABLE[cls.__name__] = cls
    return cls


class Estimator(BaseEstimator):
    """An estimator that can be saved. Each subclass lists the attributes that its ``fit`` adds.

    ``_learned`` are always saved. ``_of_nights`` hold the names or curves of training nights, and
    are saved only on request, so no method may need them.
    """

    _learned: tuple[str, ...] = ("n_features_in_", "feature_names_in_", "_has_mean_of_one_person")
    _of_nights: tuple[str, ...] = ()
    _has_mean_of_one_person = False  # set by each ``fit`` that keeps means but no names of nights

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if cls.__module__.startswith("skl_sleep."):  # a user's subclass has code that no file holds
            storable(cls)

    def __getstate__(self) -> dict[str, Any]:
        # Tables are stored as plain data, which skops can write and any later pandas can read.
        state = dict(super().__getstate__())
        names = [name for name, value in state.items() if type(value) is pd.DataFrame]
        tables = {name: state.pop(name).to_dict("tight") for name in names if name.endswith("_")}
        return state | {"_tables": tables} if tables else state

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, table in state.pop("_tables", {}).items():
            state[name] = pd.DataFrame.from_dict(table, "tight")
        super().__setstate__(completed_state(type(self), state))

    @classmethod
    def _saved_attributes(cls, *, include_nights: bool) -> list[str]:
        lists = ("_learned", "_of_nights") if include_nights else ("_learned",)
        return [name for base in cls.__mro__ for key in lists for name in vars(base).get(key, ())]

    def _check_loaded(self) -> None:
        """Refuse a state from a file that would make a compiled kernel index out of bounds."""

    def _gives_someone_away(self) -> bool:
        """Tell whether what was learned holds a single night's curve, or one person's mean."""
        return self._has_mean_of_one_person


def check_shape(name: str, array: Any, *shape: int | None) -> None:
    """Refuse an empty array, or one of another shape. None stands for any size."""
    found = np.shape(array)
    if len(found) != len(shape) or any(
        size == 0 or wanted not in (None, size) for size, wanted in zip(found, shape, strict=True)
    ):
        raise ValueError(f"{name} has the shape {found}, where {shape} is needed.")


def keep_old_addresses() -> None:
    """Make each moved class importable from where it was, whether that module is left or not."""
    for old, new in MOVED.items():
        old_module, _, old_name = f"skl_sleep.{old}".rpartition(".")
        new_module, _, new_name = f"skl_sleep.{new}".rpartition(".")
        moved = getattr(import_module(new_module), new_name)
        setattr(_module_or_stand_in(old_module), old_name, moved)


def completed_state(cls: type, state: dict[str, Any]) -> dict[str, Any]:
    """Return a pickled object's attributes, with those that were added to `cls` since."""
    state = {RENAMED.get(name, name): value for name, value in state.items()}
    added: dict[str, Any] = {}
    if hasattr(cls, "get_params"):
        parameters = inspect.signature(cls).parameters.values()
        added = {p.name: p.default for p in parameters if p.default is not p.empty}
    for base in reversed(cls.__mro__):
        added |= deepcopy(ADDED.get(base.__name__, {}))
    # scikit-learn takes any name that ends in an underscore as a sign of being fitted.
    fitted = any(name.endswith("_") for name in state)
    return {name: value for name, value in added.items() if fitted or name[-1] != "_"} | state


def _module_or_stand_in(name: str) -> ModuleType:
    # A subpackage imports all its modules. Any other file of that name is left from an old build.
    import_module(".".join(name.split(".")[:2]))
    return sys.modules.setdefault(name, module_from_spec(ModuleSpec(name, None)))
