"""The codes that a format fixes or a file explains, and how the user's coding meets them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..._stages import STAGES
from ..._tables.cells import cell_text
from ..._utils.messages import warn
from ...exceptions import ReadingWarning
from .codings import Lookup, check_coding, label_key
from .events import Options
from .file import ScoringFile


def fixed_codes(
    coding: Mapping[Any, str | None], labels: Iterable[str], file: ScoringFile
) -> Lookup:
    """Add the user's coding to a format's own.

    Where they differ on one of `labels`, there is a warning. The user's dict is then followed, but
    a preset is not, since it may be meant for a cohort's other files.
    """
    own, options = check_coding(coding), file.options
    if clash := _clash(own, labels, options):
        followed = (
            "format is followed; to overrule it, give a dict"
            if options.preset
            else "coding is followed"
        )
        warn(f"{file.path}: in this format {clash}. The {followed}.", ReadingWarning)
    return {**options.lookup, **own} if options.preset else {**own, **options.lookup}


def explained_codes(own: Lookup, labels: Iterable[str], options: Options, source: str) -> Lookup:
    """Add the user's coding to the codes that `source` explains, and refuse it if they differ."""
    if clash := _clash(own, labels, options):
        raise ValueError(f"by {source}, {clash}. Leave coding out, or correct one of the two.")
    return {**own, **options.lookup}


def _clash(own: Lookup, labels: Iterable[str], options: Options) -> str | None:
    """Describe the first label that the user's coding reads differently."""
    for key in map(label_key, dict.fromkeys(labels)):
        if key in own and key in options.lookup:
            ours, theirs = _name(own[key]), _name(options.lookup[key])
            # A dict may well say that, for instance, movement counts as wake.
            if ours != theirs and (options.preset or own[key] >= 0):
                return f"{cell_text(key)} is {ours}, but the coding says {theirs}"
    return None


def _name(code: float) -> str:
    return "unscored" if np.isnan(code) else STAGES[int(code)]
