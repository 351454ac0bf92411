"""Errors and warnings as the command words them, for the terminal and for the page.

Both show a message's `source` and `problem`. Advice on a Python argument is replaced by advice on
the command. The page is passed on to others, so it gives no folder and quotes no unread file.
"""

import os
from pathlib import Path, PureWindowsPath

from ..exceptions import InputError, SleepWarning
from ..io._scoring.codings import PRESETS

_LIGHTS = "Mark the lights in a table of nights, in the columns lights_off and lights_on."
_CHANNEL = "To choose the EEG channel, give --channel."
# What a user of the command can do, by the argument that would settle the problem in Python.
ADVICE = {
    "coding": (
        "Give --coding: codes such as 0=W,1=N1,9=? (where ? stands for unscored), or one of "
        f"{', '.join(sorted(PRESETS))}."
    ),
    "column": "To name the column of stages, give --column.",
    "epoch": "To state the length of an epoch in seconds, give --epoch.",
    "encoding": "To state how the text is encoded, give --encoding.",
    "scale": "To state the µV per unit, give --scale.",
    "channel": _CHANNEL,
    "channels": _CHANNEL,
    "pattern": "Choose the files with --pattern, or give a table of nights.",
    "on_error": "To leave them out, give --skip.",
    "hypnogram": "To pair a recording with its scoring, give a table of nights.",
    "subject": "Give a table of nights with a column 'subject'.",
    "lights_off": _LIGHTS,
    "lights_on": _LIGHTS,
    "origin": "To leave a night out, move it out of the study, or give a table of the others.",
    "formula": "Choose other columns with --group and --covariates, or mend the table.",
    "equalise": "This report allows for that by equalising.",
}
_NO_OPTION = "No option of the command changes this."


def for_terminal(message: BaseException | str) -> str:
    """Return the whole text of an error or a warning, with advice on the command."""
    if not isinstance(message, InputError | SleepWarning):
        return str(message)
    return str(_reworded(message, is_shared=False))


def for_page(message: BaseException | str) -> str:
    """Return as much of a message as the report may hold.

    Another library's message has no fields and may hold anything, so only its category is given.
    """
    if not isinstance(message, InputError | SleepWarning):
        return f"The command printed another library's {type(message).__name__}."
    return str(_reworded(message, is_shared=True))


def bare_name(path: object) -> str:
    """Return the last part of a path, whichever kind of slash divides it."""
    return PureWindowsPath(str(path)).name


def _reworded(
    message: InputError | SleepWarning, *, is_shared: bool, is_case: bool = False
) -> InputError:
    """Return a copy of a message with the command's advice, and without what may not be shared."""
    problem, advice = message.problem, message.advice
    sources = [x for x in (message.source, *message.inner_sources) if x is not None]
    if is_shared and is_case and isinstance(message, InputError):
        # This file could not be read. It may be no scoring at all but a list of patients, and the
        # error may quote it.
        is_missing = isinstance(message.source, Path) and not os.path.lexists(message.source)
        problem = "there is no such file." if is_missing else "the command printed the reason."
        sources, advice = sources[:1], ""
    if is_shared:
        sources = [bare_name(x) for x in sources if not (isinstance(x, Path) and os.path.isdir(x))]
    return InputError(
        problem,
        source=sources[0] if sources else None,
        inner_sources=sources[1:],
        advice=ADVICE.get(message.argument, _NO_OPTION) if message.argument else advice,
        argument=message.argument,
        cases=[_reworded(case, is_shared=is_shared, is_case=True) for case in message.cases],
    )
