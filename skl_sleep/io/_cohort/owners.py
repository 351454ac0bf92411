"""Refusing a study in which one person, or one night, may count as several."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from pathlib import Path

import numpy as np

from ..._labels.names import label_text
from ..._nights import Recording
from ..._nights.clock import HOUR
from ..._utils.messages import first_few
from ...exceptions import InputError
from .files import DATE, Row, named_file

_CONDITION = r"""(?<![a-z]) (?! ^[a-z]+\d+$ )
    (?: pre | post | before | after | baseline | follow-?up | placebo | drug | verum | sham | stim
      | adaptation | habituation | recovery | deprivation | nap ) \d? (?![a-z])"""
_COUNT = r"""(?<![a-z]) (?! ^[a-z]+[-_\ ]?\d+$ )  # night_07 alone is a name like any other
    (?: night | nacht | nuit | visit | session | ses | day | week | month | run | part | cond
      | scorer | rater ) [-_\ ]? \d+"""
# The parts of a name that may say which night it is, rather than whose. They are removed in turn.
_OCCASIONS = [
    re.compile(pattern, re.VERBOSE)
    for pattern in (
        DATE,
        _CONDITION,
        _COUNT,
        r"(?<=\d) (?: [-_.\ ]+ (?:[^\W\d_]+ | [1-9] | [ntv]\d) | [nv]\d | [a-d] )+ [-_.\ ]* $",
        r"(?: (?<=[a-z]\d\d) | (?<=[a-z]\d{3}) ) [-_\ ] 0\d $",  # S01_02, but not site1_02
        r"^ (?: [^\W\d_]* [-_.\ ] )+ (?=[a-z]+\d+$)",  # coffee_S01, but not control_01
    )
]
# A name that begins like this goes on to name the person, as study1_anna or patient_S01 do.
_GROUP = re.compile(
    r"""^ (?: (?: study | studie | etude | site | cent(?:er|re) | lab | clinic | cohort | group
                | exp(?:eriment)? | project | batch ) [-_\ ]? \d+
            | patients? | young | old(?:er)? | (?:fe)?male ) (?=[-_.\ ])""",
    re.VERBOSE,
)
_PERSONS_FOLDER = re.compile(r"(?i)(?:s|p|id|vp|sub|subj|subject|pat|patient|participant)\W?_?\d+")
# Two nights with fewer changes of stage, or with shorter signals, may be alike by chance or design.
_FEWEST_CHANGES, _SHORTEST_SIGNALS = 15, HOUR


def refuse_unclear_names(rows: Iterable[Row]) -> None:
    """Refuse names such as S01_pre and S01_post, which may be two people or two nights of one.

    Only the rows with a ``folder`` are checked. Those of a table or a layout state their subjects.
    """
    by_name, by_folder = defaultdict(set), defaultdict(set)
    for row in (row for row in rows if "folder" in row):
        folder = row["folder"]
        by_name[_without_occasion(row["subject"])].add(row["subject"])
        for part in filter(_PERSONS_FOLDER.fullmatch, named_file(row).relative_to(folder).parts):
            by_folder[part].add(row["subject"])
    groups = [names for names in (*by_name.values(), *by_folder.values()) if len(names) > 1]
    if groups:
        raise InputError(
            f"{first_few(sorted(set().union(*groups)))} may be different people, or one person's "
            "nights. To mark a person's nights, name the files like S01_night2.",
            source=folder,
            advice="Otherwise give a table of nights, with each file's subject.",
            argument="source",
        )


def _without_occasion(subject: str) -> str:
    name = _GROUP.sub(r"\g<0>:", subject.casefold())  # no pattern reaches across the colon
    for occasion in _OCCASIONS:
        name = occasion.sub("", name)
    return name.strip("-_. ")


def refuse_copies(nights: Iterable[tuple[Recording, object, Path | None]]) -> None:
    """Refuse a file or its copy that stands for two nights, since only one can be right.

    Each night comes with the source of its signals and the file of its stages.
    """
    owners: defaultdict[Hashable, dict[str, Path]] = defaultdict(dict)
    for night, signals, scoring in nights:
        if night.subject is not None:
            for content, owner, path in _contents(night, signals, scoring):
                owners[content][owner] = path
    # Signals are read whole only if a sample from their middle equals another file's.
    for sample in [x for x in owners if isinstance(x, bytes) and len(owners[x]) > 1]:
        for owner, path in owners.pop(sample).items():
            with path.open("rb") as file:
                owners[hashlib.file_digest(file, "sha256").hexdigest()][owner] = path
    shared = {min(paths.values()): list(paths) for paths in owners.values() if len(paths) > 1}
    if shared:
        raise InputError(
            "Some nights are there more than once, under different names:",
            cases=[
                InputError(f"{first_few(names)} have this file, or copies of it.", source=path)
                for path, names in shared.items()
            ],
            advice="Remove the copies, or give a table of nights that leaves them out.",
            argument="source",
        )


def _contents(
    night: Recording, signals: object, scoring: Path | None
) -> Iterator[tuple[Hashable, str, Path]]:
    """Yield what no other night should share with this one, with its owner and its file."""
    subject = label_text(night.subject)
    for path in (signals, scoring):
        if isinstance(path, Path) and (status := path.stat()).st_ino:
            yield (status.st_dev, status.st_ino), subject, path
    if isinstance(signals, Path) and night.duration >= _SHORTEST_SIGNALS:
        with signals.open("rb") as file:
            file.seek(signals.stat().st_size // 2)
            yield file.read(4096), night.name, signals
    if scoring and night.hypnogram:
        codes = np.nan_to_num(night.hypnogram.codes, nan=-1)
        if np.count_nonzero(np.diff(codes)) >= _FEWEST_CHANGES:
            # Two devices that recorded one night of one person may share its scoring.
            yield night.hypnogram.stages, subject if night.channels else night.name, scoring
