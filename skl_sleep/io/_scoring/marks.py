"""The events that mark the lights and the artefacts.

An artefact of one channel has that channel after its label, as in EDF+: ``BAD_pop@@C3``.
"""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from ..._nights.channels import is_other_signal
from ..._nights.hypnogram import Lights, Marks
from ..._stages import EPOCH, OTHER, WAKE, name_code
from .codings import LIGHTS_OFF, LIGHTS_ON, event_name, is_bad
from .events import Events

_BAD_BUT_NOT_EEG = re.compile(r"(?i)bad +(?:s[ap]o2|oxi|pul|pleth|e[ck]g|flow|resp)")
_ALL = ("", ".", "n/a", "all")  # in place of a channel
_LONGEST_MOMENT = 2 * EPOCH  # programs give the mark of a moment a short duration


def lights_marks(events: Events) -> Lights:
    """Find the first lights-off and the last lights-on.

    As in Luna, a file with only one kind of mark may give intervals: the dark hours, or the lit
    hours before and after them.
    """
    off, on = _spans(events, LIGHTS_OFF), _spans(events, LIGHTS_ON)
    if bool(off) != bool(on):
        # Darkness must reach into sleep. A mark may also last just until a list's next row.
        sleep = events.onsets[[name_code(label) > WAKE for label in events.labels]]
        asleep = sleep.min() if len(sleep) else np.nan
        if off and off[-1][1] - off[-1][0] > _LONGEST_MOMENT and not off[-1][1] <= asleep:
            return off[0][0], off[-1][1]
        if len(on) == 2 and on[0][0] < on[0][1] <= asleep < on[1][0]:
            return on[0][1], on[1][0]
    return off[0][0] if off else None, on[-1][0] if on else None


def onsets_of(events: Events, names: Sequence[str]) -> list[float]:
    """List the onsets of the events that have one of `names`, as `event_name` spells them."""
    return [onset for onset, _ in _spans(events, names)]


def _spans(events: Events, names: Sequence[str]) -> list[tuple[float, float]]:
    labels = {label for label in set(events.labels) if event_name(label) in names}
    ends = events.onsets + np.fmax(events.durations, 0)
    rows = zip(events.onsets.tolist(), ends.tolist(), events.labels, strict=True)
    return sorted((onset, end) for onset, end, x in rows if x in labels and math.isfinite(end))


def bad_marks(events: Events) -> Marks:
    """Find the stretches, and the moments, that are marked as bad in any channel of the EEG."""
    rows = bad_rows(events)
    return tuple((onset, span) for channel, onset, span in rows if not is_other_signal(channel))


def bad_rows(events: Events) -> list[tuple[str, float, float]]:
    """List the channel, onset and duration of each bad mark. The channel is empty for all."""
    durations = np.fmax(events.durations, 0).tolist()
    return [
        (label.partition("@@")[2], onset, duration)
        for onset, duration, label in zip(
            events.onsets.tolist(), durations, events.labels, strict=True
        )
        if is_bad(label) and math.isfinite(onset + duration) and not _BAD_BUT_NOT_EEG.match(label)
        # In a column of stages, an "Artefact" without a duration is an epoch, and not a moment.
        if duration or not events.only_stages or name_code(label) == OTHER
    ]


def on_channels(events: Events, channels: Iterable[Sequence[str]]) -> Events:
    """Repeat each bad mark for each of its channels. `channels` has an entry for each event."""
    rows, labels = [], []
    for row, (label, names) in enumerate(zip(events.labels, channels, strict=True)):
        named = [x.strip() for x in names if is_bad(label) and x.strip().lower() not in _ALL]
        labels += [f"{label}@@{name}" for name in named] or [label]
        rows += [row] * max(1, len(named))
    return events.taking(rows)._replace(labels=labels)


def split_by_channel(events: Events) -> tuple[Events, Events]:
    """Return the events without the bad marks of single channels, and those marks."""
    single = np.array(["@@" in label and is_bad(label) for label in events.labels], dtype=bool)
    return events.taking(~single), events.taking(single)
