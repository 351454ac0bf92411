"""What pickles of earlier releases need: the old addresses of classes, and what was added since.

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
from typing import Any

# Classes that pickles hold, by their released address and their present one.
MOVED = {
    "curves._unwrap.Curves": "_core.unwrap.Curves",
    "io._clock.Clock": "_nights.clock.Clock",
    "io._edf.Header": "io._edf.header.Header",
    "io._edf.Signal": "io._edf.header.Signal",
    "io._edf_source.EdfSource": "io._edf.source.EdfSource",
    "io._hypnogram.Hypnogram": "_nights.hypnogram.Hypnogram",
    "io._recording.Recording": "_nights.recording.Recording",
    "io._sources.ArraySource": "_nights.sources.ArraySource",
    "io._sources.FileStamp": "_nights.sources.FileStamp",
    "io._sources.Selection": "_nights.sources.Selection",
    "psm._windows.FeatureLayout": "psm._layout.FeatureLayout",
}

# By class name, the values that make an old object behave as it did: for new attributes, and for
# new parameters whose default would not. Any other new parameter takes its default.
ADDED: dict[str, dict[str, Any]] = {
    "ARFeatures": {"filter_first": True},
    "Smoother": {"_usual_length": None},
    "ProbabilisticSleepModel": {"min_sleep": 0.0},
}

# Attributes by their released name and their present one.
RENAMED = {"_has_visit_of_one_night": "_has_mean_of_one_person"}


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
