"""Messages about a whole study, which fit on a screen however many nights it has."""

import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain
from pathlib import Path
from textwrap import shorten

from ..._labels.names import label_text
from ..._utils.messages import first_few, warn
from ...exceptions import ReadingWarning
from .files import Row

_MAX_CAUSES = 4
_PARTICULARS = re.compile(r"\S*[/\\]\S*|\[.*?\]|'.*?'|\S*\d\S*")  # paths, lists, labels, numbers


def by_cause(messages: Iterable[str]) -> str:
    """Give the first message of each kind in full, and of the others only their files."""
    kinds = defaultdict(list)
    for message in messages:
        kinds[_PARTICULARS.sub("", message.partition(": ")[2] or message)[:40]].append(message)
    groups = sorted(kinds.values(), key=len, reverse=True)
    lines = []
    for first, *others in groups[:_MAX_CAUSES]:
        lines.append(f"- {shorten(first, 500, placeholder=' ...', break_on_hyphens=False)}")
        lines += [f"  Likewise {len(others)} more: {_files(others)}."] if others else []
    if rest := [message for group in groups[_MAX_CAUSES:] for message in group]:
        lines.append(f"- {len(rest)} more, for other causes: {_files(rest)}.")
    return "\n".join(lines)


def warn_of_shared_files(rows: list[Row]) -> None:
    """Warn of a file that is listed or linked under two subjects, who are then not independent."""
    subjects: defaultdict[tuple[int, int], dict[str, Path]] = defaultdict(dict)
    for row in (row for row in rows if row.get("subject") is not None):
        for path in (row.get("recording"), row.get("hypnogram"), *chain(*row.get("scorings", []))):
            with suppress(OSError):
                if isinstance(path, Path) and (status := path.stat()).st_ino:
                    subjects[status.st_dev, status.st_ino][label_text(row["subject"])] = path
    shared = [
        f"{next(iter(paths.values())).name} ({first_few(list(paths))})"
        for paths in subjects.values()
        if len(paths) > 1
    ]
    if shared:
        warn(f"Some files stand under more than one subject: {first_few(shared)}.", ReadingWarning)


def _files(messages: list[str]) -> str:
    # With its folder, since the files of different nights may have one name.
    paths = [Path(message.partition(": ")[0]) for message in messages]
    unique = len({path.name for path in paths}) == len(paths)
    return first_few([path.name[-80:] if unique else Path(*path.parts[-2:]) for path in paths])
