"""The base of all estimators, and how a class says what a model file may hold of it."""

from typing import Any, TypeVar

import numpy as np
from sklearn.base import BaseEstimator

from .pickles import completed_state

Class = TypeVar("Class", bound=type)

# The only classes that a file can name. Their names and fields are part of the file format.
STORABLE: dict[str, type] = {}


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

    def __setstate__(self, state: dict[str, Any]) -> None:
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
