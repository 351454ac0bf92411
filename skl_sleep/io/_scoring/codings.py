"""What the labels in a file mean: stages by the user's coding or by name, lights and bad stretches.

The names of the stages themselves are in ``skl_sleep/_stages.py``.
"""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from ..._nights.channels import is_eeg
from ..._stages import (
    DEEP,
    LIGHT,
    N1,
    N2,
    N3,
    NREM,
    OTHER,
    REM,
    RK_NUMERALS,
    SLEEP,
    WAKE,
    label_words,
    name_code,
    name_codes,
)
from ..._tables.cells import cell_text
from ..._tables.frames import parse_number
from ..._utils.checks import check_choice
from ..._utils.types import Floats
from ...exceptions import InputError

Coding: TypeAlias = Mapping[Any, str | None] | str | None
Lookup: TypeAlias = Mapping[str | float, float]

_ZERO_TO_FOUR = {0: "W", 1: "N1", 2: "N2", 3: "N3", 4: "REM"}
_RK = {0: "W", 1: "S1", 2: "S2", 3: "S3", 4: "S4", 5: "REM", 6: None, 9: None}
_DOWN_FROM_FIVE = {5: "W", 4: "REM", 3: "N1", 2: "N2", 1: "N3"}
PRESETS: dict[str, dict[int, str | None]] = {
    "aasm": _ZERO_TO_FOUR | {-1: None},
    "yasa": _ZERO_TO_FOUR | {-1: None, -2: None},
    "boas": _ZERO_TO_FOUR | {8: None, -2: None},
    "dreem": _ZERO_TO_FOUR | {-1: None},
    "rk": _RK,
    "nsrr": _RK | {10: None},
    "ucddb": {0: "W", 1: "REM", 2: "S1", 3: "S2", 4: "S3", 5: "S4", 6: None, 7: None},
    "dreams": _DOWN_FROM_FIVE | {0: "S4", -1: None, -2: None, -3: None},
    "dynamo": _DOWN_FROM_FIVE | {0: None, 6: None},
}

_LIGHTS_OFF = (
    "lightsoff lightoff lightsout lightout beginningoftimeinbed lichtaus lumiereeteinte "
    "lumiereseteintes extinctiondeslumieres extinction lumiereoff lumieresoff loff"
)
_LIGHTS_ON = (
    "lightson lighton endoftimeinbed lichtan lichtein lumiereallumee lumieresallumees "
    "allumagedeslumieres allumage lumiereon lumiereson lon"
)
LIGHTS_OFF, LIGHTS_ON = tuple(_LIGHTS_OFF.split()), tuple(_LIGHTS_ON.split())

_ARTEFACT = re.compile(
    r"(?:bewegungs|muskel|schwitz|elektroden|signal|eeg)?art[ei]fa[ck]t(?:s|en?)?"
)
# An artefact whose label has any other word may be another sensor's, and so is passed over.
_BESIDE_ARTEFACT = (
    "signal muscle movement motion body electrode pop sweat eye blink major minor manual all "
    "channel channels comment marker stimulus sleep stage in on m1 m2 a1 a2 muskel bewegung "
    "de d l du musculaire musculaires mouvement mouvements oculaire oculaires sudation"
)


class NoStagesError(InputError):
    """The file is valid, but holds no scoring."""


def check_coding(coding: Coding) -> Lookup:
    """Turn a coding, or a preset's name, into a look-up from label to stage code."""
    if coding is None:
        return {}
    if not isinstance(coding, Mapping):
        coding = PRESETS[check_choice("coding", coding, PRESETS)]
    lookup = {label_key(cell_text(x)): name_code(cell_text(name)) for x, name in coding.items()}
    if OTHER in lookup.values():
        wrong = [name for name in coding.values() if name_code(cell_text(name)) == OTHER]
        raise InputError(
            f"the coding holds {wrong[0]!r}, which is no stage.",
            advice="coding must map each code to a stage's name or None.",
            argument="coding",
        )
    return lookup


def label_codes(labels: Sequence[str], lookup: Lookup) -> Floats:
    """Decode labels by the coding, and failing that by name."""
    codes = {x: lookup.get(label_key(x), code) for x, code in name_codes(labels).items()}
    if not any(isinstance(key, float) for key in lookup):
        codes |= {numeral: RK_NUMERALS[numeral] for numeral in _numerals_as_names(codes)}
    codes |= {x: OTHER for x in _other_events(codes) if label_key(x) not in lookup}
    return np.array([codes[label] for label in labels], dtype=np.float64)


def _other_events(codes: dict[str, float]) -> list[str]:
    """List the labels such as ``Light`` or ``Sleep`` that are no stages among these labels.

    Beside finer stages, such a word names a sensor or a whole period of sleep. Without any other
    stage, it is a stage only if nothing unknown stands beside it.
    """
    stages = {code for code in codes.values() if code >= 0}
    has_unknown = any(code == OTHER and not is_mark(label) for label, code in codes.items())
    if stages & {N1, N2, N3} or (len(stages) == 1 and has_unknown):
        coarser = {LIGHT, DEEP, NREM, SLEEP}
    elif stages & {LIGHT, DEEP}:
        coarser = {NREM, SLEEP}
    else:
        coarser = {SLEEP} if stages & {NREM, REM} else set()
    return [label for label, code in codes.items() if code in coarser]


def _numerals_as_names(codes: dict[str, float]) -> set[str]:
    """Return the numerals if the labels are Rechtschaffen and Kales's W, 1, 2, 3, 4 and R."""
    numerals = {label for label in codes if parse_number(label) is not None}
    named = {code for label, code in codes.items() if label not in numerals and 0 <= code <= REM}
    if named == {WAKE, REM} and numerals <= {"1", "2", "3", "4"}:
        return numerals
    # A nap may have no R. Then a 4 could be REM, and numerals among other events could be triggers.
    scored = {label for label, code in codes.items() if not np.isnan(code)}
    return numerals if "W" in scored and scored <= {"W", "1", "2", "3"} else set()


def listed_codes(labels: list[str], lookup: Lookup, lines: list[int] | None = None) -> Floats:
    """Decode a list with a label for each epoch."""
    codes = label_codes(labels, lookup)
    if (unknown := np.flatnonzero(codes == OTHER)).size:
        i = min(unknown, key=lambda i: name_code(labels[i]) != OTHER)  # an unknown name comes first
        raise unknown_label(labels[i], f"line {lines[i]}" if lines else f"epoch {i + 1}", lookup)
    return codes


def claims_to_be_stage(label: str) -> bool:
    """Tell a label such as ``Sleep stage N``, which must not be passed over as another event."""
    claim = r"(sleep stage|stage|stadium|stade) \S{1,5}"
    return re.fullmatch(claim, " ".join(label_words(label))) is not None


def is_mark(label: str) -> bool:
    """Tell an event that marks the lights or a bad stretch."""
    return event_name(label) in LIGHTS_OFF + LIGHTS_ON or is_bad(label)


@lru_cache(maxsize=4096)
def is_bad(label: str) -> bool:
    """Tell the label of a bad stretch: ``BAD_...`` as in MNE, or an artefact that may be the EEG's.

    Examples
    --------
    >>> [is_bad(label) for label in ("Artéfact musculaire", "SpO2 artifact", "No artifact")]
    [True, False, False]
    """
    if label.lower().startswith("bad"):
        return True
    words = re.findall(r"[a-z]+\d*", " ".join(label_words(label.replace("/", " "))))
    others = [word for word in words if not _ARTEFACT.fullmatch(word)]
    allowed = _BESIDE_ARTEFACT.split()
    return len(others) < len(words) and all(word in allowed or is_eeg(word) for word in others)


def event_name(label: str) -> str:
    """Spell the label of an event in one way: ``Marker/Lights_Off (nurse)`` is ``lightsoff``."""
    return "".join(label_words(re.sub(r"^(?:Stimulus|Response|Marker)/| \(.*\)$", "", label[:200])))


def without_marker_type(label: str, lookup: Lookup) -> str:
    """Drop the type that MNE puts before a BrainVision marker, unless `lookup` has the label."""
    if "/" not in label or label_key(label) in lookup:
        return label
    return re.sub(r"^(?:Comment|Sleep ?Stage)/", "", label)


def unknown_label(label: str, place: str, lookup: Lookup) -> InputError:
    """Make the error for a label that could not be decoded."""
    if name_code(label) >= 0:
        problem = f"{label[:60]!r} ({place}) is not of the same set of stages as the other labels."
        advice = "Give a coding that names them all from one set, such as W and SLEEP."
    elif parse_number(label) is None:
        problem = f"{label[:60]!r} ({place}) is not a known name of a stage."
        advice = f"If it is one, say which, as in coding={{{label[:60]!r}: 'N2'}}."
    elif lookup:
        known = ", ".join(map(cell_text, lookup))
        problem = f"the code {label} ({place}) is not in the coding, which has {known}."
        advice = "Check coding."
    else:
        problem = (
            f"the stages are numbers, such as {label} ({place}), which differ between studies."
        )
        advice = f"Give coding: one of {list(PRESETS)}, or a dict such as {{0: 'W', 1: 'N1'}}."
    return InputError(problem, advice=f"{advice} None stands for unscored.", argument="coding")


def label_key(label: str) -> str | float:
    """Spell a label as a `Lookup` does."""
    number = parse_number(label)
    return " ".join(label.casefold().split()) if number is None else number
