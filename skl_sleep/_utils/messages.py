"""Warnings, and the parts that errors and warnings share."""

import inspect
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from ..exceptions import InputError

_LIBRARIES = {"skl_sleep", "sklearn", "joblib", "contextlib"}


_gathered: ContextVar[list[Warning] | None] = ContextVar("gathered", default=None)


@contextmanager
def gathering_warnings() -> Iterator[list[Warning]]:
    """Collect what `warn` is given on this thread, so that a worker can hand it to its caller.

    ``warnings.catch_warnings`` would not do: it changes state that all threads share.
    """
    gathered: list[Warning] = []
    token = _gathered.set(gathered)
    try:
        yield gathered
    finally:
        _gathered.reset(token)


def warn(problem: str, category: type[Warning], **fields: Any) -> None:
    """Warn at the user's own line, however deep in a pipeline the cause lies.

    `fields` are those of `InputError`, which the library's own categories share. To tell of a file
    that could not be read, pass its error among the `cases`, and keep the error's text out of
    `problem`: it may quote the file, and a report's page shows `problem` but not such a case's.
    """
    warning = category(problem, **fields)
    if (gathered := _gathered.get()) is not None:
        gathered.append(warning)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


def first_few(names: Sequence[object], most: int = 8) -> str:
    """List some names for a message, and count the rest."""
    listed = ", ".join(map(str, names[:most]))
    return f"{listed} and {len(names) - most} more" if len(names) > most else listed


def listed(items: Sequence[str]) -> str:
    """Join words as a sentence would."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def counted(number: int, one: str = "night", several: str = "nights") -> str:
    """Write a number with its noun."""
    return f"{number:,} {one if number == 1 else several}"


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Make a file or a night the source of any error that is raised while it is read.

    A source that the error already has becomes the first of its `inner_sources`.
    """
    try:
        yield
    except OSError as error:
        raise InputError(f"{error.strerror or error}.", source=source) from None
    except InputError as error:
        if error.source is not None and str(error.source) != str(source):
            error.inner_sources = (error.source, *error.inner_sources)
        error.source = source
        raise
    except ValueError as error:
        raise InputError(str(error), source=source) from error
