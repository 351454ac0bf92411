"""The sleep stages: their names, their codes, their sets, and tables of their probabilities.

A stage has the same code in every set. So ``codes > WAKE`` is sleep and ``codes == REM`` is REM
sleep, however finely a night was scored.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ._tables.cells import cell_text
from ._tables.frames import MISSING, parse_number
from ._utils.arrays import rebin
from ._utils.messages import first_few
from ._utils.types import Floats
from .exceptions import InputError

STAGES = ("W", "N1", "N2", "N3", "REM")
STAGE_NAMES = (*STAGES, "LIGHT", "DEEP", "NREM", "SLEEP")  # by code
WAKE, N1, N2, N3, REM, LIGHT, DEEP, NREM, SLEEP = range(len(STAGE_NAMES))
# The sets of stages by their size, from the finest to the coarsest.
STAGE_SETS = {
    5: STAGES,
    4: ("W", "LIGHT", "DEEP", "REM"),
    3: ("W", "NREM", "REM"),
    2: ("W", "SLEEP"),
}
# The stage of the next coarser set that holds a stage.
_PART_OF = {N1: LIGHT, N2: LIGHT, N3: DEEP, LIGHT: NREM, DEEP: NREM, NREM: SLEEP, REM: SLEEP}

EPOCH = 30.0
MODEL_LABELLED = "model-labelled"  # marks scoring that no person did, wherever it is shown
BY_PEOPLE = "scored by people"
KIND_OF_SCORING = "kind of scoring"  # the covariate of nights that are only partly model-labelled
LASTING_SLEEP = 300.0  # seconds; over longer times, a short first bout of sleep is missed

# The coordinates in which scoring travels at the end of a feature grid.
STAGE_COORDINATE, SPINDLE_COORDINATE = "stage", "spindle"
SCORING_COORDINATES = frozenset({STAGE_COORDINATE, SPINDLE_COORDINATE})

OTHER = -1.0  # the code of a label that is no stage, and does not say "unscored" either

# The names in English, German and French, as `label_words` spells them and without `_FILLERS`.
_SPELLINGS = {
    WAKE: "w, wk, wake, awake, wakefulness, wakestate, s0, wach, wachzustand, wachphase, "
    "eveil, veille",
    N1: "n1, s1",
    N2: "n2, s2",
    N3: "n3, s3, n4, s4, 3/4, n3/4, s3/4, n3/n4, s3/s4, sws, slow wave, tiefschlaf, lent profond",
    REM: "r, rem, rapideyemovement, paradoxal",
    LIGHT: "light, core, n1/n2, n1/2, n1+n2, leichtschlaf, leger, lent leger",
    DEEP: "deep, profond",
    NREM: "nrem, non rem, nonrem, lent",
    np.nan: "?, u, uns, unscored, not scored, notscored, ns, no score, unknown, undefined, unsure, "
    "inconclusive, m, mt, mvt, movement, movement time, art, artefact, artifact, unbewertet, "
    "nicht bewertet, unbekannt, bewegung, bewegungszeit, artefakt, non score, inconnu, "
    "indetermine, mouvement",
}
_NAMES = {name: float(code) for code, names in _SPELLINGS.items() for name in names.split(", ")}
_NREM = re.compile(r"^n(?:on)? ?rem ?")  # NREM 2 and Non-REM2 are N2
# These are fillers in other names, so each means any sleep only where it stands alone.
_ANY_SLEEP = {"sleep", "asleep", "asleepunspecified", "sleeping", "schlaf", "sommeil"}
# What the health stores of phones put before a name, as in asleepCore or STAGE_TYPE_DEEP.
_WEARABLES_PREFIX = re.compile(
    r"(?i)^(?:HKCategoryValueSleepAnalysis|stage_type_)?(?:asleep[ _]?(?=core|deep|rem))?"
)
_ROMAN = {"i": "1", "ii": "2", "iii": "3", "iv": "4"}
# These are stages only beside the French for wake: elsewhere, SP may be a spindle.
_FRENCH = {"sp": REM, "slp": N3}
_STAGE_WORDS = {"stage", "stadium", "stade"}
_FILLERS = _STAGE_WORDS | {"sleep", "schlaf", "phase", "sommeil", "de"}
_FILLERS |= {"sdo", "sro", "nonrapideyemovement"}  # from NSRR's SDO:NonRapidEyeMovementSleep-N1
RK_NUMERALS = {"0": WAKE, "1": N1, "2": N2, "3": N3, "4": N3}

SUM_TOLERANCE = 0.03  # five values may each be rounded to two decimals

_PREFIX = re.compile(r"^(pp|p|prob|proba|probability)[_ ]", re.IGNORECASE)  # Luna writes PP_N1
_FEWEST_EPOCHS = 20  # for a table without names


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
    words = label_words(_WEARABLES_PREFIX.sub("", label))
    if "".join(words) in _ANY_SLEEP:
        return float(SLEEP)
    name = " ".join(_ROMAN.get(x, x) for x in words if x not in _FILLERS)
    name = name if name in _NAMES else _NREM.sub("n", name)
    if not _STAGE_WORDS.isdisjoint(words) and name in RK_NUMERALS:
        return float(RK_NUMERALS[name])
    return np.nan if words[-2:] == ["no", "stage"] else _NAMES.get(name, OTHER)


def name_codes(labels: Iterable[str]) -> dict[str, float]:
    """Return the `name_code` of each of a night's labels. Some names depend on the others."""
    codes = {label: name_code(label) for label in set(labels)}
    if any(code == WAKE and "veil" in label.lower() for label, code in codes.items()):
        codes |= {x: _FRENCH.get(x.lower(), OTHER) for x, code in codes.items() if code == OTHER}
    stages = {code for code in codes.values() if code >= 0}
    if stages == {WAKE}:  # actigraphy has W and S
        codes |= {label: SLEEP for label in codes if label == "S"}
    if LIGHT in stages and stages.isdisjoint({N1, N2}):  # beside light sleep, SWS is deep sleep
        codes |= {label: DEEP for label, code in codes.items() if code == N3}
    return codes


def label_words(label: str) -> list[str]:
    """Split a label into words in lower case, without accents or punctuation."""
    # NSRR adds its own code after a bar, and EDF+ adds a channel after two at signs.
    name = re.split(r"\||@@", without_accents(label[:200]).casefold())[0]
    return re.sub(r"(sleep|stage|stadium|stade)", r" \1 ", re.sub(r"[-_:.'\"]", " ", name)).split()


def without_accents(text: str) -> str:
    """Spell ``Durée`` as ``Duree``, since exports differ in their accents."""
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))


def stage_codes(labels: Iterable[object]) -> Floats:
    """Turn stage names into their codes, with NaN where unscored. Numbers are refused."""
    positions, distinct = pd.factorize(np.fromiter(labels, dtype=object))
    names = [cell_text(label) for label in distinct]
    codes = list(map(name_codes(names).__getitem__, names))
    if OTHER in codes:
        raise ValueError(
            f"{distinct[codes.index(OTHER)]!r} is not a sleep stage: use {', '.join(STAGE_NAMES)}, "
            "or None or '?' when unscored. Integer codes differ between data sets, so they are "
            "never guessed."
        )
    return np.array([*codes, np.nan], dtype=np.float64)[positions]


def stage_name(label: object) -> str | None:
    """Return the standard name of a stage, or None for an unscored one. Numbers are refused."""
    (code,) = stage_codes([label])
    return None if np.isnan(code) else STAGE_NAMES[int(code)]


def codes_of(stages: Iterable[str]) -> list[int]:
    """Return the codes of stages that have their standard names."""
    return [STAGE_NAMES.index(stage) for stage in stages]


def fitting_sets(codes: Floats) -> list[int]:
    """List the sizes of the sets that hold all these stages, the finest first.

    Several sets fit a night of only wake and REM. Stages that fit no set are refused.
    """
    stages = [name for code, name in enumerate(STAGE_NAMES) if code in codes]
    sizes = [size for size, names in STAGE_SETS.items() if set(stages) <= set(names)]
    if not sizes:
        sets = "; ".join(", ".join(names) for names in STAGE_SETS.values())
        raise InputError(
            f"the stages {', '.join(stages)} belong to no one set of stages. The sets are {sets}.",
            advice="Read them with a coding that gives each a name from the same set.",
            argument="coding",
        )
    return sizes


def shared_set(
    sizes: Iterable[tuple[str, Sequence[int]]], fitted: Sequence[str] | None = None
) -> tuple[str, ...]:
    """Return the finest set that fits all nights, or refuse nights that were scored in several.

    Each night is given by its name and the sizes of the sets that fit it. `fitted` is the set of
    an estimator's training nights, which these nights must share.
    """
    shared, names = set(STAGE_SETS), defaultdict(list)
    for name, fitting in [*sizes, *([("the training nights", [len(fitted)])] if fitted else [])]:
        shared &= set(fitting)
        names[max(fitting)].append(name)
    if not shared:
        listed = "; ".join(f"{n} stages in {first_few(names[n], 3)}" for n in sorted(names))
        merge = f"merge_stages({min(names)})"
        raise InputError(
            f"Nights that were scored in different sets of stages cannot be compared: {listed}.",
            advice=f"Bring each hypnogram to the coarsest set with {merge}. For a recording, use "
            f"night.replace(hypnogram=night.hypnogram.{merge}).",
            argument="n_stages",
        )
    return STAGE_SETS[max(shared)]


def merged_codes(codes: Floats, n_stages: int) -> Floats:
    """Replace each stage by the one that holds it in a set that is as coarse or coarser."""
    wanted, merged = codes_of(STAGE_SETS[n_stages]), codes.copy()
    for part, whole in _PART_OF.items():
        if part not in wanted:
            merged[merged == part] = whole
    return merged


def certain_probabilities(codes: Floats) -> Floats:
    """Give each code a row with 1 in its own column and 0 in the others, or NaN if unscored."""
    is_stage = codes[:, None] == np.arange(len(STAGE_NAMES))
    return np.where(np.isnan(codes)[:, None], np.nan, is_stage)


def likeliest_stages(probabilities: Floats) -> Floats:
    """Return the code of each row's likeliest stage, or NaN for a row of NaN."""
    return np.where(np.isnan(probabilities[:, 0]), np.nan, probabilities.argmax(axis=1))


def epoch_probabilities(stage_curves: Floats, step: float) -> Floats:
    """Average (windows, stages) curves in each 30 s epoch: NaN if none of it was observed.

    A window that lies across two epochs counts in each by its overlap.
    """
    edges = step * np.arange(len(stage_curves) + 1)
    return rebin(stage_curves, edges, EPOCH * np.arange(np.ceil(edges[-1] / EPOCH - 1e-6) + 1))


def column_stages(labels: Iterable[object]) -> list[str]:
    """Return the stage whose probability each column holds, going by its name, or else ``""``."""
    names = [_PREFIX.sub("", str(label).strip()) for label in labels]
    codes = name_codes(names)
    return [STAGE_NAMES[int(codes[name])] if codes[name] >= 0 else "" for name in names]


def names_all_stages(labels: Iterable[object]) -> bool:
    """Tell whether there is a column for the probability of each of the five stages."""
    return set(column_stages(labels)) >= set(STAGES)


def refuse_hypnodensity(X: Any) -> None:
    """Refuse a stager's probabilities where each row would be taken for a night or for EEG."""
    items = X.values() if isinstance(X, dict) else X if isinstance(X, list | tuple) else ()
    if _is_hypnodensity(X) or _is_hypnodensity(next(iter(items), None)):
        raise ValueError(
            "X holds the probabilities of stages with a row per epoch, and not nights. Turn a list "
            "of such tables, one per night, into curves with HypnodensityCurves."
        )


def _is_hypnodensity(table: Any) -> bool:
    if getattr(getattr(table, "index", None), "name", None) == "night":
        return False  # each night's shares of the stages
    if names_all_stages(getattr(table, "columns", ())):
        return True
    shape: Any = getattr(table, "shape", ())
    if shape[1:] != (len(STAGES),) or shape[0] < _FEWEST_EPOCHS:
        return False
    values = np.asarray(table)
    if values.dtype.kind != "f" or (values < 0).any():
        return False
    sums = values.sum(axis=1)[~np.isnan(values[:, 0])]
    return bool(len(sums) and (np.abs(sums - 1) <= SUM_TOLERANCE).all())
