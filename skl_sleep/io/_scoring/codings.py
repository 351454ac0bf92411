"""What files call the stages: names, which are known, and numbers, which need a coding."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from ..._stages import N1, N2, N3, REM, WAKE
from ..._tables.cells import cell_text
from ..._tables.frames import MISSING, parse_number
from ..._utils.checks import check_choice
from ..._utils.types import Floats
from ...exceptions import InputError

Coding: TypeAlias = Mapping[Any, str | None] | str | None
Lookup: TypeAlias = Mapping[str | float, float]

OTHER = -1.0  # the code of a label that is no stage, and does not say "unscored" either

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

# In English, German and French, as `_words` spells them and without the words in `_FILLERS`.
_SPELLINGS = {
    WAKE: "w, wk, wake, awake, wakefulness, wakestate, s0, wach, wachzustand, wachphase, "
    "eveil, veille",
    N1: "n1, s1",
    N2: "n2, s2",
    N3: "n3, s3, n4, s4, 3/4, n3/4, s3/4, n3/n4, s3/s4, sws, slow wave, tiefschlaf, lent profond",
    REM: "r, rem, rapideyemovement, paradoxal",
    np.nan: "?, u, uns, unscored, not scored, notscored, ns, no score, unknown, undefined, unsure, "
    "inconclusive, m, mt, mvt, movement, movement time, art, artefact, artifact, unbewertet, "
    "nicht bewertet, unbekannt, bewegung, bewegungszeit, artefakt, non score, inconnu, "
    "indetermine, mouvement",
}
_NAMES = {name: float(code) for code, names in _SPELLINGS.items() for name in names.split(", ")}
_NREM = re.compile(r"^n(?:on)? ?rem ?")  # NREM 2 and Non-REM2 are N2
_ROMAN = {"i": "1", "ii": "2", "iii": "3", "iv": "4"}
# These are stages only beside the French for wake: elsewhere, SP may be a spindle.
_FRENCH = {"sp": REM, "slp": N3}
_STAGE_WORDS = {"stage", "stadium", "stade"}
_FILLERS = _STAGE_WORDS | {"sleep", "schlaf", "phase", "sommeil", "de"}
_FILLERS |= {"sdo", "sro", "nonrapideyemovement"}  # from NSRR's SDO:NonRapidEyeMovementSleep-N1
_LIGHTS_OFF = (
    "lightsoff lightoff lightsout lightout beginningoftimeinbed lichtaus lumiereeteinte "
    "lumiereseteintes extinctiondeslumieres extinction lumiereoff lumieresoff loff"
)
_LIGHTS_ON = (
    "lightson lighton endoftimeinbed lichtan lichtein lumiereallumee lumieresallumees "
    "allumagedeslumieres allumage lumiereon lumiereson lon"
)
LIGHTS_OFF, LIGHTS_ON = tuple(_LIGHTS_OFF.split()), tuple(_LIGHTS_ON.split())
_RK_NUMERALS = {"0": WAKE, "1": N1, "2": N2, "3": N3, "4": N3}


class NoStagesError(InputError):
    """The file is valid, but holds no scoring."""


def check_coding(coding: Coding) -> Lookup:
    """Turn a coding, or a preset's name, into a look-up from label to stage code."""
    if coding is None:
        return {}
    if not isinstance(coding, Mapping):
        coding = PRESETS[check_choice("coding, unless a dict,", coding, PRESETS)]
    lookup = {label_key(cell_text(x)): name_code(cell_text(name)) for x, name in coding.items()}
    if OTHER in lookup.values():
        raise ValueError(
            f"coding must map each code to W, N1, N2, N3, REM or None, got {dict(coding)}."
        )
    return lookup


@lru_cache(maxsize=4096)
def name_code(label: str) -> float:
    """Return the code of a stage's name, NaN for "unscored", and `OTHER` for anything else.

    Examples
    --------
    >>> [name_code(label) for label in ["Sleep stage 4", "REM sleep|5", "MT", "4"]]
    [3.0, 4.0, nan, -1.0]
    """
    if label.lower() in MISSING:
        return np.nan
    if parse_number(label) is not None:
        return OTHER
    words = _words(label)
    name = _NREM.sub("n", " ".join(_ROMAN.get(x, x) for x in words if x not in _FILLERS))
    if not _STAGE_WORDS.isdisjoint(words) and name in _RK_NUMERALS:
        return float(_RK_NUMERALS[name])
    return np.nan if words[-2:] == ["no", "stage"] else _NAMES.get(name, OTHER)


def label_codes(labels: Sequence[str], lookup: Lookup) -> Floats:
    """Decode labels by the coding, and failing that by name."""
    codes = {label: lookup.get(label_key(label), name_code(label)) for label in set(labels)}
    if any(code == WAKE and "veil" in label.lower() for label, code in codes.items()):
        codes |= {x: _FRENCH.get(x.lower(), OTHER) for x, code in codes.items() if code == OTHER}
    if not any(isinstance(key, float) for key in lookup):
        codes |= {numeral: _RK_NUMERALS[numeral] for numeral in _numerals_as_names(codes)}
    return np.array([codes[label] for label in labels], dtype=np.float64)


def _numerals_as_names(codes: dict[str, float]) -> set[str]:
    """Return the numerals if the labels are Rechtschaffen and Kales's W, 1, 2, 3, 4 and R."""
    numerals = {label for label in codes if parse_number(label) is not None}
    named = {code for label, code in codes.items() if label not in numerals and code >= 0}
    if named == {WAKE, REM} and numerals <= {"1", "2", "3", "4"}:
        return numerals
    # A nap may have no R. Then a 4 could be REM, and numerals among other events could be triggers.
    scored = {label for label, code in codes.items() if not np.isnan(code)}
    return numerals if "W" in scored and scored <= {"W", "1", "2", "3"} else set()


def listed_codes(labels: list[str], lookup: Lookup, lines: list[int] | None = None) -> Floats:
    """Decode a list with a label for each epoch."""
    codes = label_codes(labels, lookup)
    if (unknown := np.flatnonzero(codes == OTHER)).size:
        i = unknown[0]
        raise unknown_label(labels[i], f"line {lines[i]}" if lines else f"epoch {i + 1}", lookup)
    return codes


def claims_to_be_stage(label: str) -> bool:
    """Tell a label such as ``Sleep stage N``, which must not be passed over as another event."""
    claim = r"(sleep stage|stage|stadium|stade) \S{1,5}"
    return re.fullmatch(claim, " ".join(_words(label))) is not None


def is_mark(label: str) -> bool:
    """Tell an event that marks the lights or a bad stretch."""
    return event_name(label) in LIGHTS_OFF + LIGHTS_ON or is_bad(label)


def is_bad(label: str) -> bool:
    """Tell the label of a bad stretch, as MNE does."""
    return label.lower().startswith("bad")


def event_name(label: str) -> str:
    """Spell the label of an event in one way: ``Marker/Lights_Off (nurse)`` is ``lightsoff``."""
    return "".join(_words(re.sub(r"^(?:Stimulus|Response|Marker)/| \(.*\)$", "", label[:200])))


def without_marker_type(label: str, lookup: Lookup) -> str:
    """Drop the type that MNE puts before a BrainVision marker, unless `lookup` has the label."""
    if "/" not in label or label_key(label) in lookup:
        return label
    return re.sub(r"^(?:Comment|Sleep ?Stage)/", "", label)


def unknown_label(label: str, place: str, lookup: Lookup) -> ValueError:
    """Say why a label could not be decoded."""
    if parse_number(label) is None:
        return ValueError(
            f"{label[:60]!r} ({place}) is not a known name of a stage. If it is one, say which, "
            f"as in coding={{{label[:60]!r}: 'N2'}}; None stands for unscored."
        )
    if lookup:
        return ValueError(
            f"the code {label} ({place}) is not in the coding, which has "
            f"{', '.join(map(cell_text, lookup))}. Check coding; None stands for unscored."
        )
    return ValueError(
        f"the stages are numbers, such as {label} ({place}), whose meaning differs between data "
        f"sets. Give coding: a dict such as {{0: 'W', 1: 'N1', ...}}, or one of {list(PRESETS)}."
    )


def label_key(label: str) -> str | float:
    """Spell a label as a `Lookup` does."""
    number = parse_number(label)
    return " ".join(label.casefold().split()) if number is None else number


def without_accents(text: str) -> str:
    """Spell ``Durée`` as ``Duree``, since exports differ in their accents."""
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))


def _words(label: str) -> list[str]:
    # NSRR adds its own code after a bar, and EDF+ a channel after two at signs.
    name = re.split(r"\||@@", without_accents(label[:200]).casefold())[0]
    return re.sub(r"(sleep|stage|stadium|stade)", r" \1 ", re.sub(r"[-_:.'\"]", " ", name)).split()
