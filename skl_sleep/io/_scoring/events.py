"""The user's options for reading scoring, and the events that every format returns."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple
from zoneinfo import available_timezones

import numpy as np

from ..._nights.clock import Clock
from ..._stages import MODEL_LABELLED
from ..._tables.cells import cell_text, check_encoding
from ..._tables.frames import parse_number
from ..._utils.checks import check_number
from ..._utils.types import Bools, Floats
from ...exceptions import InputError
from .codings import Coding, Lookup, check_coding

LONGEST_EPOCH = 300.0  # seconds; rows that lie further apart are changes of stage
SCORER_KEYS = ("scorer", "rater", "source", "method")  # under which files say who scored them
_PROGRAM = re.compile(
    rf"""(?<![a-z]) (?: {MODEL_LABELLED} | yasa | u-?sleep | gssc | nidra | ezscore | sleepyland
        | pops | z3score | somnolyzer | auto(?:mati[cs]\w*|scor\w*)? | algorithm ) (?![a-z])""",
    re.IGNORECASE | re.VERBOSE,
)


class Options(NamedTuple):
    """The user's arguments for reading scoring, checked."""

    lookup: Lookup
    epoch: float | None
    column: str | int | None
    encoding: str | None
    timezone: str | None
    preset: bool = False  # the coding was given by name, and so perhaps with other files in mind
    without_signals: bool = False  # the scoring is read on its own
    by_channel: bool = False  # signals are opened too, and will take the marks of single channels


class Events(NamedTuple):
    """Labelled moments or spans, in seconds, and what else the file says of its scoring."""

    onsets: Floats = np.empty(0)
    durations: Floats = np.empty(0)  # NaN or 0 where none is given
    labels: Sequence[str] = ()
    clock: Clock | None = None  # at time 0
    epoch: float | None = None
    only_stages: bool = False  # so that an unknown label is an error, and not another event
    by_number: bool = False  # the onsets stem from the numbers of epochs
    # A format that lists a stage for each epoch gives their codes, and the first one's onset. Its
    # events are then searched only for the lights.
    listed: Floats | None = None
    start: float = 0.0
    unit_assumed: bool = False  # the times are bare numbers, which were taken for seconds
    may_be_ends: bool = False  # the name of the column of times does not say that they are onsets
    lookup: Lookup | None = None  # in place of the user's, if the format has codes of its own
    model_labelled: bool = False

    def taking(self, rows: Bools | list[int]) -> "Events":
        """Keep the events that a mask or a list of positions selects."""
        kept = np.arange(len(self.labels))[rows]
        labels = [self.labels[row] for row in kept]
        return self._replace(
            onsets=self.onsets[kept], durations=self.durations[kept], labels=labels
        )

    def with_rows(self, rows: Iterable[Sequence[Any]]) -> "Events":
        """Add events, each given as an onset, a duration and a label."""
        onsets, durations, labels = list(zip(*rows, strict=True)) or ((), (), ())
        return self._replace(
            onsets=np.append(self.onsets, onsets),
            durations=np.append(self.durations, durations),
            labels=[*self.labels, *labels],
        )


def is_program(scorers: Iterable[object]) -> bool:
    """Tell whether most of the names that a file gives for its scorer are those of programs."""
    counts = Counter(filter(None, map(cell_text, scorers)))
    return 2 * sum(n for name, n in counts.items() if _PROGRAM.search(name)) > counts.total()


def even_step(steps: Floats) -> float | None:
    """Return the seconds between rows if most steps are alike, and short enough for epochs."""
    step = float(np.median(steps)) if len(steps) else np.inf
    return step if step <= LONGEST_EPOCH and mostly_step_by(steps, step) else None


def mostly_step_by(steps: Floats, step: float) -> bool:
    """Tell whether two thirds of the rows are `step` seconds apart."""
    return bool(3 * np.count_nonzero(np.abs(steps - step) <= tolerance(step)) >= 2 * len(steps))


def tolerance(epoch: float) -> float:
    """Return how far a time may lie off the grid, since files round to samples or to seconds."""
    return min(epoch / 25, 1.0) + 1e-6


def check_options(
    coding: Coding = None,
    epoch: float | None = None,
    column: str | int | None = None,
    encoding: str | None = None,
    timezone: str | None = None,
) -> Options:
    """Check the arguments that all readers share."""
    if isinstance(column, bool) or not isinstance(column, str | int | None):
        raise ValueError(f"column must be a column's name or position, got {column!r}.")
    check_encoding(encoding)
    if timezone is not None and str(timezone) not in available_timezones():
        problem = f"timezone must be a name such as 'Europe/Berlin' or 'UTC', got {timezone!r}."
        raise InputError(problem, argument="timezone")
    epoch = None if epoch is None else check_number("epoch", epoch, above=0)
    zone = None if timezone is None else str(timezone)
    return Options(check_coding(coding), epoch, column, encoding, zone, isinstance(coding, str))


def parse_epoch(text: str | None) -> float | None:
    """Read the epoch length that a file states, in seconds; None if it is blank."""
    if not text or not text.strip():
        return None
    if (length := parse_number(text.strip())) is None or length <= 0:
        raise ValueError(f"it gives {text[:40]!r} as the length of an epoch.")
    return length


def parse_seconds(text: str | None, what: str) -> float:
    """Read a time in seconds; NaN if it is blank."""
    text = (text or "").strip()
    if (seconds := parse_number(text)) is None and text:
        raise ValueError(f"it has {text[:40]!r} as {what}, where seconds are expected.")
    return np.nan if seconds is None else seconds


def agreed_epoch(given: float | None, stated: float | None) -> float | None:
    """Return the file's epoch length or else the user's, and refuse the two if they differ."""
    if given and stated and given != stated:
        problem = f"it states epochs of {stated:g} s, but {given:g} s was given."
        raise InputError(problem, advice="Leave epoch out.", argument="epoch")
    return stated or given
