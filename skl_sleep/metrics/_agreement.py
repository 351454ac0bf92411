"""Agreement between two scorings of the same nights."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._nights.hypnogram import Hypnogram, possible_sets
from .._stages import EPOCH, STAGE_NAMES, codes_of, fitting_sets, shared_set, stage_codes
from .._utils.types import Floats, Ints


@dataclass(frozen=True)
class StageAgreement:
    """The result of :func:`stage_agreement`. Its figures can also be read as ``result["kappa"]``.

    Attributes
    ----------
    kappa : float
        Cohen's kappa. NaN if both scorings hold one and the same stage throughout.
    accuracy : float
        The share of epochs with the same stage in both.
    n_epochs : int
        The number of epochs that both have scored.
    per_stage : DataFrame
        A row per stage: ``precision``, ``recall``, ``f1`` and the reference's ``n_epochs``. A
        ratio with no epoch in its denominator is NaN.
    confusion : DataFrame of shape (n_stages, n_stages)
        Counts of epochs, with the reference's stages as rows.
    """

    kappa: float
    accuracy: float
    n_epochs: int
    per_stage: pd.DataFrame
    confusion: pd.DataFrame

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __repr__(self) -> str:
        return (
            f"kappa {self.kappa:.3f} and accuracy {self.accuracy:.3f} over {self.n_epochs} epochs"
            f"\n{self.per_stage.round(3)}"
        )


class _Scoring(NamedTuple):
    codes: Floats
    sets: list[int]  # the sizes of the sets of stages that fit it
    epoch: float = EPOCH
    start: float = 0.0
    is_timed: bool = False
    lights_off: float = 0.0  # of its recording
    from_lights_off: bool = False


def stage_agreement(reference: Any, predicted: Any) -> StageAgreement:
    """Measure how well one scoring agrees with another, epoch by epoch.

    Hypnograms are matched by time: each of the shorter epochs is compared with the other
    scoring's stage at its middle. Epochs that either leaves unscored, or does not cover, are
    left out. Plain stage names are matched by position, so their lengths must be equal. Both
    scorings must use one set of stages: coarsen the finer with ``Hypnogram.merge_stages``.

    Parameters
    ----------
    reference, predicted : Hypnogram, Recording, sequence of str, or list of these
        One night each, or the same nights in the same order, whose epochs are then pooled.
        None and ``"?"`` are unscored. A recording stands for its hypnogram. Beside it, a model's
        hypnogram of your own features is counted from lights-off, where those begin.

    Returns
    -------
    agreement : StageAgreement
        With the attributes ``kappa``, ``accuracy``, ``n_epochs``, ``per_stage`` (precision,
        recall and F1) and ``confusion`` (the reference's stages as rows).

    Examples
    --------
    >>> agreement = stage_agreement(["W", "W", "N2", "N2", "?"], ["W", "N2", "N2", "N2", "N3"])
    >>> agreement.kappa, agreement.accuracy, agreement.n_epochs
    (0.5, 0.75, 4)
    """
    firsts, seconds = _nights("reference", reference), _nights("predicted", predicted)
    if len(firsts) != len(seconds):
        raise ValueError(f"reference has {len(firsts)} nights, but predicted has {len(seconds)}.")
    sides = {"reference": firsts, "predicted": seconds}
    stages = shared_set(
        (f"night {i} of {side}", night.sets)
        for side in sides
        for i, night in enumerate(sides[side])
    )
    counts = np.zeros((len(STAGE_NAMES), len(STAGE_NAMES)), dtype=np.int64)
    for night, (first, second) in enumerate(zip(firsts, seconds, strict=True)):
        counts += _count_pairs(*_match(first, second, night))
    if not counts.any():
        raise ValueError("reference and predicted have no scored epoch in common.")
    return _summarise(counts[np.ix_(codes_of(stages), codes_of(stages))], stages)


def _nights(name: str, given: Any) -> list[_Scoring]:
    if _is_timed(given):
        return [_scoring(given)]
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise ValueError(
            f"{name} must be a Hypnogram, a sequence of stage names or a list of these, "
            f"got {type(given).__name__}."
        )
    items = list(given)
    if not any(map(_is_night, items)):
        return [_scoring(items)]
    for index, item in enumerate(items):
        if not _is_night(item):
            raise ValueError(f"Night {index} of {name} is not a hypnogram, got {item!r}.")
    return [_scoring(night) for night in items]


def _is_timed(item: object) -> bool:
    return hasattr(item, "epoch") or getattr(item, "hypnogram", None) is not None


def _is_night(item: object) -> bool:
    return _is_timed(item) or (isinstance(item, Iterable) and not isinstance(item, str))


def _scoring(night: Any) -> _Scoring:
    if hasattr(night, "hypnogram"):
        return _scoring(night.hypnogram)._replace(lights_off=max(night.lights_off or 0, 0))
    if isinstance(night, Hypnogram):
        scoring = _Scoring(night.codes, possible_sets(night), night.epoch, night.start)
        return scoring._replace(is_timed=True, from_lights_off=night.from_lights_off)
    codes = stage_codes(night)
    return _Scoring(codes, fitting_sets(codes))


def _match(first: _Scoring, second: _Scoring, night: int) -> tuple[Floats, Floats]:
    """Return both scorings' codes at the same times."""
    if first.is_timed and second.is_timed:
        first, second = _on_clock_of(first, second), _on_clock_of(second, first)
        finer = second if second.epoch < first.epoch else first
        middles = finer.start + finer.epoch * (np.arange(len(finer.codes)) + 0.5)
        return _codes_at(first, middles), _codes_at(second, middles)
    if len(first.codes) != len(second.codes):
        raise ValueError(
            f"Night {night} has {len(first.codes)} epochs in reference and {len(second.codes)} "
            "in predicted. Give both as a Hypnogram to match them by time."
        )
    return first.codes, second.codes


def _on_clock_of(scoring: _Scoring, other: _Scoring) -> _Scoring:
    """Count `scoring` from the start of the other's recording, if it counts from lights-off."""
    if scoring.from_lights_off and not other.from_lights_off:
        return scoring._replace(start=scoring.start + other.lights_off)
    return scoring


def _codes_at(scoring: _Scoring, times: Floats) -> Floats:
    epochs = np.floor((times - scoring.start) / scoring.epoch)
    inside = (epochs >= 0) & (epochs < len(scoring.codes))
    codes = np.full(len(times), np.nan)
    codes[inside] = scoring.codes[epochs[inside].astype(int)]
    return codes


def _count_pairs(first: Floats, second: Floats) -> Ints:
    n = len(STAGE_NAMES)
    cells = first * n + second
    return np.bincount(cells[~np.isnan(cells)].astype(int), minlength=n * n).reshape(n, n)


def _summarise(counts: Ints, stages: Sequence[str]) -> StageAgreement:
    total, hits = int(counts.sum()), np.diag(counts)
    in_reference, in_predicted = counts.sum(axis=1), counts.sum(axis=0)
    accuracy, chance = hits.sum() / total, (in_reference / total) @ (in_predicted / total)
    with np.errstate(invalid="ignore"):
        kappa = (accuracy - chance) / (1 - chance)
        per_stage = {
            "precision": hits / in_predicted,
            "recall": hits / in_reference,
            "f1": 2 * hits / (in_reference + in_predicted),
            "n_epochs": in_reference,
        }
    return StageAgreement(
        kappa=float(kappa),
        accuracy=float(accuracy),
        n_epochs=total,
        per_stage=pd.DataFrame(per_stage, index=pd.Index(stages, name="stage")),
        confusion=pd.DataFrame(
            counts, pd.Index(stages, name="reference"), pd.Index(stages, name="predicted")
        ),
    )
