"""Noticing an analysis that would find what an earlier step put into the curves.

Labels are plain arrays and cannot say where they came from. So clusterers leave a hash of each
cluster here, and the latest are kept. The hashes decide on a warning, and never on a result.
"""

import math
from collections import deque
from threading import Lock

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.unwrap import Curves
from .._utils.messages import warn
from .._utils.types import Ints
from ..exceptions import StatisticsWarning

_LEAST_SPLITS = 1000  # with fewer ways to split the nights, groups could equal clusters by chance
_WHY_CIRCULAR = (
    "Clusters differ in their own curves even where there are none to find, so a p-value for that "
    "difference means nothing. Test clusters against other measures, with compare_clusters, and "
    "other groups on the curves as they were before clustering."
)
_clusters: deque[int] = deque(maxlen=50_000)
_lock = Lock()


def remember_clusters(curves: Curves, labels: ArrayLike) -> None:
    """Note that these labels were made from these curves."""
    groups = _members(labels)
    hashes = [_hash(keys, group) for keys in _night_keys(curves) for group in groups]
    with _lock:
        _clusters.extend(hashes)


def warn_if_clusters(curves: Curves, groupings: pd.DataFrame) -> str:
    """Warn if a column holds clusters of these curves. Returns a note for the results, or ""."""
    if any(step.endswith("Clustering") for step in curves.record.warping):
        cause = "A clusterer has aligned each of these curves to its own cluster."
        warn(f"{cause} {_WHY_CIRCULAR}", StatisticsWarning)
        return "not valid for curves that a clusterer aligned"
    with _lock:
        known = set(_clusters)
    all_keys = _night_keys(curves) if known else []
    for name, labels in groupings.items():
        groups = _members(labels)
        if any(_are_clusters(groups, keys, known) for keys in all_keys):
            warn(
                f"{name!r} splits these nights exactly as a clustering of their curves did. Unless "
                f"it was known beforehand, this test is circular. {_WHY_CIRCULAR}",
                StatisticsWarning,
            )
    return ""


def warn_if_aligned_within_subjects(curves: Curves, result: str) -> str:
    """Warn that `result` is too high after such alignment. Returns a note, or ""."""
    if "align_within_subjects" not in curves.record.warping:
        return ""
    warn(
        "align_within_subjects has made each subject's nights alike, as it would those of any two "
        f"strangers, so {result} is too high. Take it from the curves before that step.",
        StatisticsWarning,
    )
    return "not valid after align_within_subjects"


def _night_keys(curves: Curves) -> list[list[int]]:
    """Identify the nights by each state's values, and by their facts, which outlast smoothing."""
    keys = [[hash(row.tobytes()) for row in state] for state in np.moveaxis(curves.values, 2, 0)]
    facts = [(night.offset, night.length) for night in curves.facts]
    if not any(math.isnan(offset + length) for offset, length in facts):
        keys.append([hash(night) for night in zip(curves.names, facts, strict=True)])
    return keys


def _are_clusters(groups: list[Ints], keys: list[int], known: set[int]) -> bool:
    """Tell whether all groups are known clusters, but for one that may merge the other clusters."""
    sizes = [len(group) for group in groups]
    if math.comb(sum(sizes), max(sizes, default=0)) < _LEAST_SPLITS:
        return False
    if sum(len({keys[night] for night in group}) for group in groups) > len(set(keys)):
        return False  # the groups part equal curves, as in an absent state, which no clusterer does
    return sum(_hash(keys, group) not in known for group in groups) <= 1


def _members(labels: ArrayLike) -> list[Ints]:
    """List the positions of each label's nights."""
    codes, names = pd.factorize(np.asarray(labels, dtype=object))
    return [np.flatnonzero(codes == code) for code in range(len(names))]


def _hash(keys: list[int], group: Ints) -> int:
    return hash(frozenset(keys[night] for night in group))
