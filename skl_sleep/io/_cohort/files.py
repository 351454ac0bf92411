"""What the name of a file says: what the file holds, and whose night it is.

The layouts that need only a rule for names are here. BIDS and Sleep-EDF have modules of their own.
"""

import os
import re
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

from ..._tables.frames import composed
from ...exceptions import InputError
from .._edf_header import read_signals
from .._signals.mne import MNE_SUFFIXES

# A night's files and the arguments for reading it, under the names of a table's columns. A row with
# a "fault" cannot be read. A row from a folder has "scorings" in place of "hypnogram": the files
# that may hold the stages, in groups, with the likeliest group first. If its subject is only the
# name of a file, it also has the study's "folder".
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
_VISIT = r"(?:night|visit|ses|session)[-_ ]?(?P<visit>\d+)"
# A date and perhaps a time of day, as a verbose pattern for names in lower case.
_MONTH = r"(?:\d\d?|(?:jan|feb|m[aä]r|apr|ma[iy]|ju[nl]|aug|sep|o[ck]t|nov|de[cz])[a-z]*)"
DATE = rf"""(?<!\d)
    (?: (?:19|20)\d\d ([-_.]?) (?:0\d|1[0-2]) \1 [0-3]\d
      | [0-3]?\d ([-_.\ ]) {_MONTH} \2 (?:(?:19|20)\d\d | \d\d)
      | [0-3]\d (?:[0-3]\d | [a-z]{{3}}) (?:19|20)\d\d )
    (?: [-_.\ t]+ [0-2]\d (?:[-_.h]?[0-5]\d){{1,2}} )? (?!\d)"""
_NSRR = re.compile(
    r"(?P<study>[a-z]+(?:2b)?)(?:-sleep|-visit-?(?=\d)|-(?!\w+$))?"
    r"(?P<visit>(?<=[^a-z]).*|\d*)-(?P<subject>[a-z]*\d+)"
)
_NSRR_FOLDER = re.compile("polysomnography/(?:edfs|annotations-events)")
_NSRR_STUDY = re.compile("abc|apoe|bestair|ccshs|cfs|chat|heartbeat|homepap|mesa|mros|shhs|sof|wsc")


class NightFile(NamedTuple):
    """A file, and the night that it belongs to."""

    path: Path
    layout: Literal["bids", "nsrr", "plain", "sleep-edf"]
    key: str  # shared by a night's files
    subject: str
    visit: str | None
    rank: int  # of a night's scorings, the lowest rank is tried first


def identify_nsrr(path: Path) -> NightFile | None:
    """Read a name of the National Sleep Research Resource, such as ``shhs2-200001-nsrr.xml``."""
    stem = re.sub(r"[-_]fam[a-z]*[-_]?\d+", "", path.stem.lower())  # a family is no subject
    match = _NSRR.fullmatch(re.sub(r"(?:-nsrr|-profusion|\.edf)+$", "", stem))
    if match and (_NSRR_STUDY.fullmatch(match["study"]) or _NSRR_FOLDER.search(path.as_posix())):
        # A night has both kinds of XML, which hold the same scoring.
        rank = (path.suffix.lower() != ".xml") * 2 + (not stem.endswith("-nsrr"))
        return NightFile(path, "nsrr", match[0], match["subject"], match["visit"] or None, rank)
    return None


def identify_plain(path: Path, folder: Path) -> NightFile:
    """Read any other name, such as ``S07_night2.edf`` or ``S07_night2_stages.txt``."""
    name = without_roles(path.stem)
    # The folders may say what the file's name does not, as in S01/night2/psg.edf.
    for parent in reversed(path.relative_to(folder).parent.parts):
        if re.fullmatch(_VISIT, parent.lower()) and not re.search(_VISIT, name.lower()):
            name = f"{name}_{parent}".strip("_")
        elif not name or re.fullmatch(f"{_VISIT}|night|sleep", name.lower()):
            name = f"{without_roles(parent)}_{name}".strip("_")
    name = composed(name or folder.resolve().name)
    match = re.fullmatch(rf"(?P<subject>.+?)[-_ ]+{_VISIT}", name, re.IGNORECASE)
    subject, visit = match.groups() if match else (name, None)
    subject = subject.removeprefix("sub-")
    return NightFile(path, "plain", name.casefold(), subject, visit, scoring_rank(path.stem))


def named_file(row: Row) -> Path:
    """Return the file that names a folder's night: its signals, or else its likeliest scoring."""
    return row.get("recording") or row["scorings"][0][0]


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
    """Tell whether a file holds signals. An EDF+ file may hold only annotations."""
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
    stem = composed(stem)

    def kept(word: re.Match[str]) -> str:
        is_value = word[0][0] == "-" and re.search(
            "_(?:acq|task|ses|desc|proc|rec)$", stem[: word.start()]
        )
        return word[0] if is_value else ""

    return _ROLE.sub(kept, stem).strip("-_. ")


def scoring_rank(stem: str) -> int:
    """Return 0 for a name that says "stages", 2 for one that says "events" or the like, else 1."""
    words = list(_ROLE.finditer(composed(stem)))
    return 0 if any(word["stages"] for word in words) else 2 if words else 1
