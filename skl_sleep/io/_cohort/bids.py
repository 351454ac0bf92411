"""The Brain Imaging Data Structure: ``sub-07_ses-2_task-sleep_eeg.edf``."""

import re
from collections import defaultdict
from pathlib import Path

from ..._utils.messages import first_few, warn
from ...exceptions import ReadingWarning
from .._bids import parse_name
from .files import NightFile, Row, has_signals, named_file, scoring_rank, without_roles

_BIDS = re.compile(r"sub-(?P<subject>[^_]+)(?:_ses-(?P<visit>[^_]+))?(?:_[a-z]+-[^_]+)*")
_VERSIONS = ("acq", "desc", "proc", "rec", "recording")  # entities that do not make another night
_METADATA = {"channels", "electrodes", "coordsystem", "scans", "sessions", "physio", "stim", "beh"}
_OTHER_DATA = {"anat", "beh", "dwi", "fmap", "func", "meg", "micr", "motion", "mrs", "nirs", "perf"}
_OTHER_DATA |= {"pet", "phenotype", "stimuli", "emg", "ecg", "eog"}
_SCORER = re.compile("scor|stag|hypno|annot|manual|auto|expert|rater|human|consensus")
_SLEEP = re.compile("sleep|night|nap|psg")
_WAKING = re.compile("rest|eyes|wake")


def identify(path: Path) -> NightFile | None:
    """Say whose night a file is; None if it is not named as in BIDS."""
    if not (match := _BIDS.fullmatch(without_roles(path.stem))):
        return None
    key = re.sub(f"_(?:{'|'.join(_VERSIONS)})-[^_]*", "", match[0])
    return NightFile(path, "bids", key, match["subject"], match["visit"], scoring_rank(path.stem))


def is_metadata(path: Path) -> bool:
    """Tell a file that describes others, such as a JSON sidecar or a table of channels."""
    if not (name := parse_name(path)):
        return False
    is_sidecar = path.suffix.lower() == ".json" and (
        name.suffix in ("eeg", "ieeg", "events") or path.with_suffix(".tsv").exists()
    )
    return bool(name.entities.keys() & {"sub", "task"}) and (is_sidecar or name.suffix in _METADATA)


def is_other_data(path: Path, folder: Path) -> bool:
    """Tell a file in one of the folders that hold no nights, such as ``phenotype`` or ``emg``.

    Such a file may also lie beside the EEG, and say what it holds in its suffix.
    """
    suffix = path.stem.rpartition("_")[2] if path.name.startswith("sub-") else ""
    return not _OTHER_DATA.isdisjoint([*path.relative_to(folder).parent.parts, suffix])


def is_same_device(one: Path, other: Path) -> bool:
    """Tell whether two files count time from the same start, going by their ``acq-``.

    An ``acq-`` such as ``scoring`` names no device, and ``PSGScoring`` belongs to ``PSG``.
    """
    short, long = sorted((_entities(path).get("acq", "") for path in (one, other)), key=len)
    return long.startswith(short) or bool(_SCORER.search(f"{short} {long}"))


def agree(signals: Path, other: Path) -> bool:
    """Tell whether a file could be of the same night as some signals, going by their entities."""
    ours, theirs = _entities(signals), _scoring_entities(other)
    return all(ours[key] == theirs[key] for key in {"ses", "run", "task"} & {*ours} & {*theirs})


def pair(
    signals: list[NightFile], scorings: list[NightFile], paths: list[Path]
) -> dict[NightFile, list[list[NightFile]]]:
    """List the scoring of each file of signals in groups, from the closest name to the furthest."""
    by_subject, devices = defaultdict(list), defaultdict(set)
    for file in scorings:
        if file.path.parent.name not in _OTHER_DATA - {"beh"}:  # those events time other signals
            by_subject[file.subject].append(file)
    for path in paths:  # a device that the pattern leaves out still owns its scoring
        if "acq" in (entities := _entities(path)) and has_signals(path):
            devices[entities.get("sub")].add(entities["acq"])
    paired = {}
    for signal in signals:
        ours, groups = _entities(signal.path), defaultdict(list)
        for file in by_subject[signal.subject]:
            distance = _distance(ours, file.path, devices[ours["sub"]])
            if distance is not None and is_same_device(signal.path, file.path):
                groups[distance, file.rank].append(file)
        paired[signal] = [groups[place] for place in sorted(groups)]
    return paired


def warn_of_unread_signals(rows: list[Row], folder: Path) -> None:
    """Warn of signals in the two formats of BIDS that are not read, NWB and MEF3."""
    events = [named_file(row) for row in rows if not row["recording"]]
    files = (
        path.with_name(f"{path.stem.rpartition('_')[0]}_ieeg.{suffix}")
        for path in events
        for suffix in ("nwb", "mefd")
    )
    if unread := [file.name for file in files if file.exists()]:
        warn(
            f"the signals in {first_few(unread)} cannot be opened, so these nights have only "
            "their scoring. Convert them to EDF.",
            ReadingWarning,
            source=folder,
        )


def without_other_tasks(rows: list[Row], folder: Path) -> list[Row]:
    """Leave out other tasks in the sessions that have sleep, and flag those in other sessions."""
    tasks = [_entities(named_file(row)).get("task", "") for row in rows]
    sessions = [(row["subject"], row["visit"]) for row in rows]
    asleep = {session for session, task in zip(sessions, tasks, strict=True) if _SLEEP.search(task)}
    kept, unknown = [], set()
    for row, session, task in zip(rows, sessions, tasks, strict=True):
        is_other = bool(asleep and task and not _SLEEP.search(task))
        if not is_other or session not in asleep:
            kept.append(row | {"other_task": is_other})
        elif not _WAKING.search(task):
            unknown.add(task)
    if unknown:
        warn(
            f"the tasks {first_few(sorted(unknown))} are not called sleep, and are left out.",
            ReadingWarning,
            source=folder,
            advice="If one is a night, read it with pattern.",
            argument="pattern",
        )
    return kept


def _entities(path: Path) -> dict[str, str]:
    name = re.sub(r"_run-0+(?=\d)", "_run-", without_roles(path.stem).casefold())  # run-01 is 1
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_]+)", name))


def _scoring_entities(path: Path) -> dict[str, str]:
    """Leave out a task such as ``sleepscoring``, which says what the file holds."""
    pairs = _entities(path).items()
    return {
        key: value for key, value in pairs if key != "task" or not re.search("scor|stag", value)
    }


def _distance(ours: dict[str, str], scoring: Path, devices: set[str]) -> tuple[int, int] | None:
    """Say how far the name of a scoring is from that of some signals; None if it is not theirs."""
    theirs = _scoring_entities(scoring)
    # BIDS calls the parts of a name, such as run-1, entities. The name of an events.tsv may lack
    # any entity that the signals' name has. Other scoring files may lack only those listed here.
    optional = {*ours} if scoring.name.endswith("_events.tsv") else {"task", *_VERSIONS}
    lacking = ours.keys() - theirs.keys()
    differing = {key for key in theirs if theirs[key] != ours.get(key)}
    if not lacking <= optional or not differing <= {*_VERSIONS}:
        return None
    # Scoring under acq-PSGScoring is that of the signals under acq-PSG.
    owners = [device for device in devices if theirs.get("acq", "").startswith(device)]
    if owners and max(owners, key=len) != ours.get("acq"):
        return None
    return len(differing), len(lacking)
