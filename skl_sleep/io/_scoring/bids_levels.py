"""The codes that a BIDS sidecar explains, under a column's ``Levels``."""

import re
from typing import Any

from ..._stages import STAGES
from ..._tables.frames import column_key
from ..._utils.messages import first_few, warn
from ...exceptions import ReadingWarning
from .._tables.columns import Name, role
from .codes import explained_codes
from .codings import OTHER, Lookup, is_mark, label_key, name_code
from .file import ScoringFile

_DEPTHS = re.compile(r"(?i)\W*(?:(?:light|deep|nrem|non|(?:non)?rem|sleep|stage)\b\W*)+")


def by_levels(name: Name, cells: list[str], entry: Any, file: ScoringFile) -> list[str]:
    """Replace the codes of stages and lights by their names, as the sidecar gives them."""
    levels, options = entry.get("Levels") if isinstance(entry, dict) else None, file.options
    if not isinstance(levels, dict):
        return cells
    is_unwanted = isinstance(options.column, str) and column_key(options.column) != column_key(name)
    texts = {
        label_key(code): str(level.get("Description", "") if isinstance(level, dict) else level)
        for code, level in levels.items()
        if name_code(code) == OTHER
    }
    names = {key: text for key, text in texts.items() if is_mark(text)}
    own = {key: code for key, text in texts.items() if (code := _level_code(text)) != OTHER}
    if not is_unwanted and any(code >= 0 for code in own.values()):
        lookup: Lookup = explained_codes(own, cells, options, f"its sidecar's Levels for {name!r}")
        names |= {key: STAGES[int(lookup[key])] if lookup[key] >= 0 else "?" for key in own}
        keys = set(map(label_key, set(cells)))
        others = {x: text for x, text in texts.items() if x in keys and x not in {*names, *lookup}}
        if role(name) == "event":
            names |= others
        elif others:
            names |= dict.fromkeys(others, "?")
            listed = first_few([repr(text[:40]) for text in others.values()])
            warn(
                f"{file.path}: the sidecar's Levels {listed} of {name!r} name no known stage, and "
                "are read as unscored. Give their codes in coding, with None for unscored.",
                ReadingWarning,
            )
    return [names.get(label_key(cell), cell) for cell in cells] if names else cells


def _level_code(text: str) -> float:
    """Decode a description such as ``Wake, eyes closed`` or ``Deep sleep (N3)``."""
    text = re.sub(r"(?i)rapid[- ]eye[- ]movement(?= sleep| \(rem| stage|$)", "rem", text[:200])
    first, *remarks = (part.strip() for part in re.split(r"[(),;:=]| - ", text))
    parts = [text, first, *remarks] if _DEPTHS.fullmatch(first) else [text, first]
    codes = (name_code(part) for part in parts if part)
    return next((code for code in codes if code != OTHER), OTHER)
