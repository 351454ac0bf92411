"""Files that may score a night, though they were not paired with it."""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from .._scoring.read import SUFFIXES, is_side_file
from . import bids
from .files import SIGNALS, files_in, has_signals, is_about_the_study, scoring_rank, without_roles

_NIGHT = re.compile(r"sub-[^_]+|(?:sc4|st7)\d{3}|.*", re.DOTALL)
# Where a night's name may begin: Export_S01, Export_01 and 2024_S01, but not the last 1 of S01_1.
_NAME_START = re.compile(r"^.|(?<=[a-z][-_. ])\d|(?<=[-_. ])[a-z]")
# The companions of BrainVision's and EEGLAB's files, then documents and programs.
_NO_SCORING = re.compile(
    r"\.(?:eeg|vmrk|fdt|pdf|docx?|html|png|jpe?g|svg|mp4|avi|log|md5|py|pkl|pickle)"
)
_OTHER_MARKS = re.compile("spindle|arousal|art[ei]fact|missing")


class Candidates:
    """Files that are looked up by the name of a night's signals."""

    def __init__(self, files: Iterable[Path]) -> None:
        named = [(without_roles(file.stem).casefold(), file) for file in files]
        self._named = sorted(
            (name[x.start() :], file) for name, file in named for x in _NAME_START.finditer(name)
        )
        self._nameless = defaultdict(list)
        for name, file in named:
            if not name and (file.suffix.lower() in SUFFIXES or scoring_rank(file.stem) == 0):
                self._nameless[file.parent].append(file)

    @classmethod
    def within(cls, folder: Path) -> "Candidates":
        """Take the files that lie directly in `folder`."""
        return cls(files_in(folder))

    def of(self, signals: Path) -> list[Path]:
        """List the files that are named after `signals`, or lie beside it with no night's name."""
        files = dict.fromkeys(
            [*self._named_after(signals), *self._nameless.get(signals.parent, [])]
        )
        return [file for file in files if may_be_scoring(file) and bids.agree(signals, file)]

    def _named_after(self, signals: Path) -> Iterator[Path]:
        night = _NIGHT.findall(without_roles(signals.stem).casefold())[0]
        for i in range(bisect_left(self._named, (night,)), len(self._named) if night else 0):
            name, file = self._named[i]
            if not name.startswith(night):
                return
            # S1 is not S10, and Ann is not Anna.
            if not re.fullmatch(r"\d\d|[a-z]{2}", name[len(night) - 1 : len(night) + 1]):
                yield file


def may_be_scoring(file: Path) -> bool:
    """Rule out the files that are known to hold something else."""
    if file.suffix.lower() in SIGNALS:
        return not has_signals(file)
    known = is_about_the_study(file) or bids.is_metadata(file) or is_side_file(file)
    is_other = scoring_rank(file.stem) > 0 and _OTHER_MARKS.search(file.stem.lower())
    return not (known or is_other or _NO_SCORING.fullmatch(file.suffix.lower()))
