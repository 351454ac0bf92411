"""Errors and warnings as the command words them, and as the page may hold them.

Both show a message's `source` and `problem`. Its `advice` is for Python, so the command gives its
own, by `argument`. The page is passed on, so it gives no advice, names no folder and quotes no
unread file.
"""

import os
from pathlib import Path, PureWindowsPath

from sklearn.exceptions import ConvergenceWarning

from ..exceptions import InputError, _Message
from ..io._scoring.codings import PRESETS

_LIGHTS = "A table of nights can give the lights, in its columns lights_off and lights_on."
_CHANNEL = "To choose the EEG channel and its fallbacks, give --channel."
_TABLE = "Give a table of nights, with the columns subject, and recording or hypnogram or both."
# What a user of the command can do, by the argument that would settle the problem in Python.
ADVICE = {
    "coding": (
        "Give --coding: codes such as 0=W,1=N1,9=? (where ? stands for unscored), or one of "
        f"{', '.join(sorted(PRESETS))}."
    ),
    "column": "To name the column of stages, give --column.",
    "epoch": "Give, correct or omit --epoch, which is the length of an epoch in seconds.",
    "n_stages": "To merge the finer scorings, give the coarsest number of stages as --stages.",
    "encoding": "To state how the text is encoded, give --encoding.",
    "timezone": "Give --timezone, such as Europe/Berlin, or UTC if this clock was not changed.",
    "scale": "To state the µV per unit, give --scale.",
    "channel": _CHANNEL,
    "channels": _CHANNEL,
    "pattern": "Choose the files with --pattern, or give a table of nights.",
    "on_error": "To leave them out, give --skip.",
    "source": _TABLE,
    "subject": _TABLE,
    "lights_off": _LIGHTS,
    "lights_on": _LIGHTS,
    "participants": "To choose the table of participants, give --participants.",
    "formula": "Change --group, --covariates, --factors or --formula, or mend the table.",
    "output": "Choose another --output.",
    "overwrite": "Choose another --output, or give --overwrite.",
}
_NO_OPTION = (
    "No option changes this. To leave a night out, move it out of the study, or give a table of "
    "the others."
)
_WITHHELD = "the details may be private, so only the analyst was shown them."
# We word scikit-learn's ConvergenceWarning anew, since it advises settings that the command lacks.
_NOT_CONVERGED = "A fit did not converge, or it found fewer clusters than were asked for."


def for_terminal(message: BaseException | str) -> str:
    """Return the whole text of an error or a warning, with advice on the command."""
    if isinstance(message, _Message):
        return str(_reworded(message, is_shared=False))
    return _NOT_CONVERGED if isinstance(message, ConvergenceWarning) else str(message)


def for_page(message: BaseException | str) -> str:
    """Return as much of a message as the report may hold.

    Another library's message has no fields and may hold anything, so only its category is given.
    """
    if isinstance(message, _Message):
        return str(_reworded(message, is_shared=True))
    if isinstance(message, ConvergenceWarning):
        return _NOT_CONVERGED
    return f"Another library gave a {type(message).__name__}, which the analyst was shown."


def bare_name(path: object) -> str:
    """Return the last part of a path, whichever kind of slash divides it."""
    return PureWindowsPath(str(path)).name


def _reworded(message: _Message, *, is_shared: bool, is_case: bool = False) -> InputError:
    """Copy a message, with the command's advice or else without what may not be shared."""
    problem = message.problem
    sources = [x for x in (message.source, *message.inner_sources) if x is not None]
    if is_shared and is_case and isinstance(message, InputError):
        # This file could not be read. It may be no scoring at all but a list of patients, and the
        # error may quote it.
        is_missing = isinstance(message.source, Path) and not os.path.lexists(message.source)
        problem = "there is no such file." if is_missing else _WITHHELD
        sources = sources[:1]
    if is_shared:
        sources = [bare_name(x) for x in sources if not (isinstance(x, Path) and os.path.isdir(x))]
    is_advised = message.argument and not is_shared
    return InputError(
        problem,
        source=sources[0] if sources else None,
        inner_sources=sources[1:],
        advice=ADVICE.get(str(message.argument), _NO_OPTION) if is_advised else "",
        argument=message.argument,
        cases=[_reworded(case, is_shared=is_shared, is_case=True) for case in message.cases],
    )
