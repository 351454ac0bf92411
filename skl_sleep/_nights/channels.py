"""Finding a channel by the name that a researcher would use for it."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import count
from numbers import Integral

from ..exceptions import InputError

_SIGNAL_TYPE = re.compile(r"^(?:eeg|eog|emg|ecg|ekg)[\s_:-]+(?=[a-z])", re.IGNORECASE)
_SEPARATOR = re.compile(r"[\s_:/–−-]+")
_RUN_TOGETHER = re.compile(r"^([a-z]{1,2}[\dz])([am][12])$")
_SCALP_ELECTRODE = re.compile(r"(fp|af|f|fc|ft|c|t|cp|tp|p|po|o)(z|\d+)")
_IMPEDANCE = re.compile(r"(?<![a-z])imp(?:ed\w*)?(?![a-z])", re.IGNORECASE)
_NOT_EEG = re.compile(r"emg|eog|ecg|ekg")
# Eyes, muscles, heart, breathing and the other sensors of a sleep study, in three languages.
_OTHER_SIGNAL = re.compile(
    r"""e[ckom]g | s[ap]o2 | co2 | flow | pleth | (?<![a-z])
        (?: chin | (?:sub)?mental | kinn | menton | leg | tib | bein | jambe | eye | auge | heart
          | pul[sx] | pouls | ppg | oxi | resp | atem | nasal | therm | thor | chest | abd | snor
          | schnarch | ronfl | temp(?!or) | pos(?!t)
          | (?: [lr]oc | e[12] | hr | mlii | ii+ ) (?![a-z\d]) )""",
    re.VERBOSE,
)
_MASTOIDS = {"a1": "m1", "a2": "m2"}


def pick_channel(wanted: object, channels: Sequence[str]) -> tuple[int, ...]:
    """Find a channel by its position, its name, or the first of several names that is there."""
    if isinstance(wanted, Integral) and -len(channels) <= int(wanted) < len(channels):
        return (int(wanted) % len(channels),)
    for name in wanted if isinstance(wanted, tuple | list) else [wanted]:
        if isinstance(name, str) and (found := find_channel(name, channels)):
            return found
    problem = f"there is no channel {wanted!r}: the channels are {list(channels)}."
    raise InputError(problem, argument="channels")


def find_channel(name: str, channels: Sequence[str]) -> tuple[int, ...]:
    """Find the channel meant by `name`, or the two whose difference it is.

    Returns no index if there is neither, and refuses a name that fits several channels.

    Examples
    --------
    >>> find_channel("C3", ["EOG", "EEG C3-A2"]), find_channel("C3-A2", ["c3", "c4", "m2"])
    ((1,), (0, 2))
    """
    wanted = electrodes(name)
    # "C3" does not mean "C3 Impedance".
    parts = [("",) if _IMPEDANCE.search(channel) else electrodes(channel) for channel in channels]
    from_strict_to_loose: list[Callable[[int], bool]] = [
        lambda i: channels[i] == name,
        lambda i: channels[i].strip().casefold() == name.strip().casefold(),
        lambda i: parts[i] == wanted,
        lambda i: parts[i][: len(wanted)] == wanted,
    ]
    for fits in from_strict_to_loose:
        if found := [(i,) for i in range(len(channels)) if fits(i)]:
            return _only(found, name, channels)
    if len(wanted) != 2:
        return ()
    # A difference is the derivation asked for only if the two share their reference.
    first, second = ([i for i, part in enumerate(parts) if part[0] == site] for site in wanted)
    pairs = [(i, j) for i in first for j in second if i != j and parts[i][1:] == parts[j][1:]]
    return _only(pairs, name, channels) if pairs else ()


def electrodes(label: str) -> tuple[str, ...]:
    """Split a label into its electrodes, in one spelling: ``EEG C3-A2`` is ``("c3", "m2")``."""
    return tuple(_MASTOIDS.get(part, part) for part in _parts(label.casefold()))


def is_eeg(label: str) -> bool:
    """Tell an EEG channel by its label."""
    name = label.strip().casefold()
    on_scalp = _SCALP_ELECTRODE.fullmatch(electrodes(label)[0]) and not _NOT_EEG.match(name)
    return bool("eeg" in name or on_scalp) and not _IMPEDANCE.search(label)


def is_other_signal(label: str) -> bool:
    """Tell a channel whose label says that it is not EEG. A label such as ``ch1`` says neither."""
    named = _OTHER_SIGNAL.search(label.casefold()) or _IMPEDANCE.search(label)
    return bool(named) and not is_eeg(label)


def region(label: str) -> str | None:
    """Name a channel's region, without its side and its ear reference; None if its label does not.

    Examples
    --------
    >>> [region(label) for label in ("EEG C3-A2", "C4", "Fpz-Cz", "EOG left", "EEG")]
    ['c', 'c', 'fp-c', 'eog', None]
    """
    scalp = [match[1] for part in electrodes(label) if (match := _SCALP_ELECTRODE.fullmatch(part))]
    other = _NOT_EEG.search(label.casefold())
    return "-".join(scalp) or (other[0] if other else None)


def unique_labels(labels: Sequence[str]) -> tuple[str, ...]:
    """Add a number from 0 to the labels that channels share, as MNE does.

    Examples
    --------
    >>> unique_labels(["EEG", "EMG", "EEG"])
    ('EEG-0', 'EMG', 'EEG-1')
    """
    counts, taken, unique = Counter(labels), set(labels), []
    numbers = {label: count() for label in counts}
    for label in labels:
        names = (f"{label}-{number}" for number in numbers[label])
        unique.append(next(x for x in names if x not in taken) if counts[label] > 1 else label)
    return tuple(unique)


def difference_name(first: str, second: str) -> str:
    """Name the difference of two channels, which leaves out the reference that they share."""
    return "-".join(_parts(label)[0] for label in (first, second))


def _parts(label: str) -> list[str]:
    bare = _SIGNAL_TYPE.sub("", label.strip(" ."))
    return _SEPARATOR.split(_RUN_TOGETHER.sub(r"\1-\2", bare))


def _only(found: Sequence[tuple[int, ...]], name: str, channels: Sequence[str]) -> tuple[int, ...]:
    if len(found) > 1:
        rivals = " and ".join(" minus ".join(repr(channels[i]) for i in match) for match in found)
        raise InputError(
            f"The channel name {name!r} is ambiguous: it fits {rivals}.",
            advice=f"Give one of the full names {list(channels)} in channels.",
            argument="channels",
        )
    return found[0]
