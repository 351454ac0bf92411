"""What the name of a file says, in any layout."""

import os
import re
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from ...exceptions import InputError
from .._signals.edf_header import read_signals
from .._signals.mne import MNE_SUFFIXES

# A night's files and the arguments for reading it. One with a "fault" cannot be read.
# In a folder, "scorings" lists the files that may hold its stages, in groups from the likeliest on.
Row: TypeAlias = dict[str, Any]

SIGNALS = MNE_SUFFIXES | {".edf", ".bdf", ".rec"}
HIDDEN = (".", "~$")  # how the names of hidden files and of Excel's lock files begin

_STAGE_WORD = (
    r"hypno(?:gram|gramme?)?s?|hyp|(?:sleep[-_ ]?)?(?:stag(?:es?|ing)|scor(?:es?|ing|ed))|"
    r"(?:sleep[-_ ]?|schlaf)profile?|profil de sommeil|(?:schlaf)?stadien|stades"
)
_OTHER_WORD = (
    r"psg|i?eeg|raw|signals?|recording|edf|events?|annot(?:ations?)?|labels?|nsrr|profusion|"
    r"ereignisse|[eé]v[eéè]nements"
)
_ROLE = re.compile(
    rf"(?:^|[-_. ]+)(?:(?P<stages>{_STAGE_WORD})|{_OTHER_WORD})(?=$|[-_. ])", re.IGNORECASE
)
_ABOUT_THE_STUDY = re.compile(
    r"readme|licen[cs]e|participants|subjects|subject_?details|demographics|dataset_description|sha\d+sums|"
    r"^(?:records|recordings|changes|nights|cohort|manifest|notes|samples)$"
)


class NightFile(NamedTuple):
    """A file, and the night that it belongs to."""

    path: Path
    layout: str  # the name of its module
    key: str  # shared by a night's files
    subject: str
    visit: str | None
    rank: int  # as a night's scoring: the lowest is tried first, and 0 means it is named as one


def ambiguous_files(problem: str, source: Path) -> InputError:
    """Make the error for several files whose names claim the same night."""
    return InputError(
        f"{problem} Different people need different file names, even in different folders.",
        source=source,
        advice="Choose with pattern, or give a table of nights.",
        argument="pattern",
    )


def files_in(folder: Path) -> list[Path]:
    """List the files that lie directly in `folder`; none if it cannot be listed."""
    names = next(os.walk(folder), ("", [], []))[2]
    return sorted(folder / name for name in names if not name.startswith(HIDDEN))


def has_signals(path: Path) -> bool:
    """Tell a file of signals, also from an EDF+ file that holds only annotations."""
    if path.suffix.lower() not in SIGNALS:
        return False
    try:
        return not all(signal.holds_annotations for signal in read_signals(path)[1])
    except (ValueError, OSError):  # another format, or a fault that is reported when it is read
        return scoring_rank(path.stem) > 0


def is_about_the_study(path: Path) -> bool:
    """Tell a file such as ``README.txt`` or ``participants.tsv``."""
    return path.suffix.lower() not in SIGNALS and bool(_ABOUT_THE_STUDY.search(path.stem.lower()))


def without_roles(stem: str) -> str:
    """Drop the words that say what a file holds, but not the values of BIDS, as in ``acq-psg``."""

    def kept(word: re.Match[str]) -> str:
        is_value = word[0][0] == "-" and re.search(
            "_(?:acq|task|ses|desc|proc|rec)$", stem[: word.start()]
        )
        return word[0] if is_value else ""

    return _ROLE.sub(kept, stem).strip("-_. ")


def scoring_rank(stem: str) -> int:
    """Return 0 for a name that says "stages", 2 for one that says "events" or the like, else 1."""
    words = list(_ROLE.finditer(stem))
    return 0 if any(word["stages"] for word in words) else 2 if words else 1
