"""Checks of arguments, of memory and of optional packages, with messages that name the cause."""

import math
from collections.abc import Collection
from importlib import import_module
from numbers import Integral, Real
from types import ModuleType

import numpy as np
import psutil

from ..exceptions import InputError


def check_integer(
    name: str, value: object, *, at_least: int = 1, at_most: int | None = None
) -> int:
    """Return `value` as an int, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < at_least:
        raise _refusal(name, f"an integer of at least {at_least}, got {value!r}")
    if at_most is not None and int(value) > at_most:
        raise _refusal(name, f"at most {at_most:,}, got {int(value):,}")
    return int(value)


def check_number(
    name: str,
    value: object,
    *,
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
) -> float:
    """Return `value` as a finite float within the given limits, or refuse it."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if (
        math.isfinite(number)
        and (above is None or number > above)
        and (at_least is None or number >= at_least)
        and (at_most is None or number <= at_most)
    ):
        return number
    limits = {"above": above, "at least": at_least, "at most": at_most}
    rules = "".join(f", {rule} {limit:g}" for rule, limit in limits.items() if limit is not None)
    raise _refusal(name, f"a finite number{rules}; got {value!r}")


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`, or refuse it."""
    if not isinstance(value, str) or value not in choices:
        raise _refusal(name, f"one of {', '.join(map(repr, choices))}; got {value!r}")
    return value


def check_flag(name: str, value: object) -> bool:
    """Return `value` as a bool, or refuse it."""
    if not isinstance(value, bool | np.bool_):
        raise _refusal(name, f"True or False, got {value!r}")
    return bool(value)


def _refusal(name: str, rule: str) -> InputError:
    return InputError(f"{name} must be {rule}.", argument=name)


def check_memory(n_bytes: float, what: str, advice: str) -> None:
    """Refuse, before it starts, a job that needs more memory than the machine has free."""
    free = psutil.virtual_memory().available
    if n_bytes > free:
        raise MemoryError(
            f"{what} needs about {n_bytes / 1e9:,.1f} GB, but {free / 1e9:,.1f} GB are free. "
            f"{advice}"
        )


def import_optional(name: str, purpose: str, extra: str) -> ModuleType:
    """Import a package, or say which of this library's extras installs it."""
    try:
        return import_module(name)
    except ImportError as error:
        raise ImportError(
            f'{purpose} needs {name}. Install it with: pip install "skl_sleep[{extra}]"'
        ) from error
