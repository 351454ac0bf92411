"""Any other folder, with files paired by name: ``S07_night2.edf`` and ``S07_night2_stages.txt``."""

import re
from collections import defaultdict
from pathlib import Path

from ..._utils.messages import first_few, warn
from ...exceptions import ReadingWarning
from .files import NightFile, Row, scoring_rank, without_roles

_VISIT = r"(?:night|visit|ses|session)[-_ ]?(?P<visit>\d+)"


def identify(path: Path, folder: Path) -> NightFile:
    name = without_roles(path.stem)
    # The folders may say what the file's name does not, as in S01/night2/psg.edf.
    for parent in reversed(path.relative_to(folder).parent.parts):
        if re.fullmatch(_VISIT, parent.lower()) and not re.search(_VISIT, name.lower()):
            name = f"{name}_{parent}".strip("_")
        elif not name or re.fullmatch(f"{_VISIT}|night|sleep", name.lower()):
            name = f"{without_roles(parent)}_{name}".strip("_")
    name = name or folder.resolve().name
    match = re.fullmatch(rf"(?P<subject>.+?)[-_ ]+{_VISIT}", name, re.IGNORECASE)
    subject, visit = match.groups() if match else (name, None)
    subject = subject.removeprefix("sub-")
    return NightFile(path, __name__, name.casefold(), subject, visit, scoring_rank(path.stem))


def complete(rows: list[Row], paths: list[Path], folder: Path) -> None:
    """Warn of names such as S01_1 and S01_2, which may be two nights of one person."""
    by_stem = defaultdict(list)
    for subject in (row["subject"] for row in rows if row["visit"] is None):
        if match := re.fullmatch(r"(.*\d)[-_ ]?(?:[-_ ]|[nv])[1-9]", subject, re.IGNORECASE):
            by_stem[match[1]].append(subject)
    if alike := [name for names in by_stem.values() if len(names) > 1 for name in names]:
        warn(
            f"{folder}: {first_few(alike)} are read as different subjects. If the last digit "
            "counts nights, name the files like S01_night2, or give a table of nights.",
            ReadingWarning,
        )
