"""The names of files in the Brain Imaging Data Structure, and how they inherit their metadata.

See "Common principles" at https://bids-specification.readthedocs.io/.
"""

import json
import os
import re
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

from .._tables.cells import file_text
from .._tables.frames import read_bytes
from .._utils.messages import naming

_NAME = re.compile(r"(?P<entities>(?:[a-z]+-[^_]+_){1,8})(?P<suffix>[a-zA-Z0-9]+)")


class BidsName(NamedTuple):
    """The parts of a name such as ``sub-07_task-sleep_eeg.edf``."""

    entities: dict[str, str]
    suffix: str


def parse_name(path: Path) -> BidsName | None:
    """Split a file's name into its entities and its suffix; None if it has another form.

    Examples
    --------
    >>> parse_name(Path("sub-07_run-01_eeg.edf"))
    BidsName(entities={'sub': '07', 'run': '01'}, suffix='eeg')
    """
    if not (match := _NAME.fullmatch(path.stem)):
        return None
    return BidsName(dict(re.findall("([a-z]+)-([^_]+)_", match["entities"])), match["suffix"])


def inherited_files(path: Path, ending: str) -> list[Path]:
    """List the files that end in, say, ``channels.tsv`` and apply to `path`, the nearest last.

    A file applies if it lies in the folder of `path` or above it, within the data set, and if
    `path` has all its entities. Of a table only the last counts.
    """
    if not (name := parse_name(path)):
        return []
    # Entities have a fixed order, so the names can be made without listing large folders.
    pairs = [f"{key}-{value}" for key, value in name.entities.items()]
    subsets = [subset for n in range(len(pairs) + 1) for subset in combinations(pairs, n)]
    files = (folder / "_".join([*subset, ending]) for folder in _levels(path) for subset in subsets)
    return list(filter(os.path.lexists, files))


def read_sidecar(path: Path, encoding: str | None = None) -> dict[str, Any]:
    """Merge the JSON files that describe `path`. A nearer file's keys replace those from above."""
    name, merged = parse_name(path), {}
    for file in inherited_files(path, f"{name.suffix}.json") if name else ():
        with naming(file):
            try:
                keys = json.loads(file_text(read_bytes(file), encoding).strip() or "{}")
            except (json.JSONDecodeError, RecursionError) as error:
                raise ValueError(f"the JSON is damaged: {error}.") from None
            if not isinstance(keys, dict):
                raise ValueError("a sidecar must be a JSON object, with keys and values.")
        merged.update(keys)
    return merged


def _levels(path: Path) -> list[Path]:
    """List the folders from the data set's root down to that of `path`."""
    # Links are not followed: in a DataLad data set they lead out of the tree.
    folders = Path(os.path.abspath(path)).parents[:4]  # root/sub-07/ses-2/eeg
    for depth, folder in enumerate(folders):
        below_root = depth and folders[depth - 1].name.startswith("sub-")
        if below_root or (folder / "dataset_description.json").exists():
            return list(folders[depth::-1])
    return [folders[0]]
