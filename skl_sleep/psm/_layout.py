"""What a model's features mean, and whether new features mean the same."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from .._core.record import Coordinates
from .._core.storable import storable
from .._core.unwrap import Curves
from .._nights.channels import region
from .._stages import names_all_stages
from .._utils.checks import check_number
from .._utils.messages import first_few, warn
from ..exceptions import InputError, MismatchWarning
from ..features._signal.hardware import (
    Ranges,
    are_far_apart,
    mixed_filters,
    mixed_montages,
    other_filters,
    remedy_for_filters,
)


@storable
class FeatureLayout(NamedTuple):
    """What a model's features mean. Each field is None or empty where the input did not say."""

    names: tuple[str, ...] | None = None
    step: float | None = None
    settings: Coordinates | None = None
    channels: tuple[tuple[str, ...], ...] = ()  # each montage that occurs, as a channel per site
    roll_offs: Ranges = ()  # the ranges that count as the same filters
    usual_seconds: float | None = None  # the training nights' median observed time

    @property
    def scaling(self) -> str | None:
        """What ``NightScaler`` did to the features, if anything."""
        return self.settings.scaling if self.settings else None

    @property
    def is_ar(self) -> bool:
        """Whether the features are known to be those of ``ARFeatures``, as it computed them."""
        return (
            self.settings is not None and self.settings.kind == "AR features" and not self.scaling
        )

    def check(self, given: "FeatureLayout") -> None:
        """Refuse features that are known to differ from these."""
        if self.step and given.step:  # a plain array does not say
            _check_scaling(self.scaling, given.scaling)
        is_same_step = (
            self.step and given.step and math.isclose(given.step, self.step, rel_tol=1e-3)
        )
        compared = {
            "features": (self.names, given.names),
            "step": (self.step, None if is_same_step else given.step),
            "settings": (_computed_with(self.settings), _computed_with(given.settings)),
        }
        for what, (fitted, new) in compared.items():
            if fitted is not None and new is not None and new != fitted:
                raise InputError(
                    f"X has the {what} {new!r}, but the model was fitted on {fitted!r}.",
                    advice="Compute the features as for the training nights, with time in seconds.",
                )
        if self.settings and given.settings:
            _check_recipe(self.settings, given.settings)

    def check_columns(self, given: Sequence[object]) -> None:
        """Refuse names that show a mix-up between a grid and a table. Mere renaming is allowed."""
        fitted = self.names or ()
        moved = any(new != own and new in fitted for new, own in zip(given, fitted, strict=False))
        if moved or (fitted and names_all_stages(given) and not names_all_stages(fitted)):
            raise ValueError(
                f"X has the features {first_few(given)}, but the model was fitted on "
                f"{first_few(fitted)}: give those, in that order."
            )

    def check_channels(self, curves: Curves) -> None:
        """Refuse nights from another region than any training night's, unless the user chose it."""
        nights_by_montage, is_chosen = defaultdict(list), True
        for night, facts in enumerate(curves.facts):
            if self.channels and not any(_is_alike(facts.channels, own) for own in self.channels):
                nights_by_montage[" and ".join(facts.channels)].append(curves.night(night))
                is_chosen &= "channels" in facts.choices
        if nights_by_montage:
            trained = first_few([" and ".join(montage) for montage in self.channels])
            found = [f"{name} in {first_few(nights)}" for name, nights in nights_by_montage.items()]
            _refuse_or_warn(
                f"The model was trained on {trained}, but meets {first_few(found)}. Sleep looks "
                "different there, so the curves may be wrong.",
                is_allowed=is_chosen,
                advice="Train on these channels. To go on all the same, name them in channels.",
                argument="channels",
            )

    def check_filters(self, curves: Curves) -> None:
        """Refuse AR features that need equalising, unless the user has switched it off."""
        if self.scaling and self.settings and self.settings.kind == "band powers":
            return
        step, argument = remedy_for_filters(self.settings)
        levels = [facts.roll_offs for facts in curves.facts]
        for difference, nights in other_filters(levels, self.roll_offs).items():
            _refuse_or_warn(
                f"In {first_few([curves.night(night) for night in nights])}, the signal seems to "
                f"have passed {difference} than in the model's training nights, so the curves may "
                "be wrong.",
                is_allowed=not argument or all(argument in curves.facts[i].choices for i in nights),
                advice=f"Transform all nights with {step}.",
                argument=argument,
            )

    def check_loaded(self, n_features: int) -> None:
        """Refuse a layout from a file that cannot be that of so many features."""
        if self.names is not None and [type(name) for name in self.names] != [str] * n_features:
            raise ValueError(f"expected a name for each feature, got {self.names!r}.")
        if self.step is not None:
            check_number("step", self.step, above=0)
        if self.usual_seconds is not None:
            check_number("usual_seconds", self.usual_seconds, at_least=0)


def check_one_equipment(curves: Curves) -> None:
    """Refuse training nights that were joined from features of different equipment."""
    facts, settings = curves.facts, curves.record.coordinates
    found = list(mixed_montages(facts))
    # One fitted ARFeatures leaves nights as they are within a limit on both sides of its median.
    if settings and are_far_apart([night.roll_offs for night in facts]):
        filters = mixed_filters(facts, settings)
        found += [(error, nights) for error, nights in filters if isinstance(error, InputError)]
    for error, nights in found:
        problem = f"In {first_few([curves.night(night) for night in nights])}, {error.problem}."
        raise InputError(problem, advice=error.advice, argument=error.argument)


def _refuse_or_warn(problem: str, *, is_allowed: bool, advice: str, argument: str | None) -> None:
    if not is_allowed:
        raise InputError(problem, advice=advice, argument=argument)
    warn(problem, MismatchWarning, advice=advice, argument=argument)


def _check_scaling(fitted: str | None, given: str | None) -> None:
    if fitted != given:
        step = "no NightScaler" if fitted is None else f"NightScaler(scale={fitted == 'scaled'})"
        raise InputError(
            f"The features of X are {given or 'not scaled'} by night, but the model was fitted on "
            f"features that were {fitted or 'not scaled'}.",
            advice=f"Put {step} before it.",
        )


def _computed_with(settings: Coordinates | None) -> str | None:
    """Describe the settings of features that the library computed. The user's own could be any."""
    if settings is None or settings.sfreq is None:
        return None
    return str(replace(settings, resampled_first=False, reference=None))


def _check_recipe(fitted: Coordinates, given: Coordinates) -> None:
    are_computed = fitted.sfreq and given.sfreq
    if are_computed and fitted.resampled_first != given.resampled_first:
        order = "after" if fitted.resampled_first else "before"
        raise InputError(
            f"The model was trained on EEG that was filtered {order} it was resampled, and X was "
            "not, so the curves would be off.",
            advice=f"Use ARFeatures(filter_first={not fitted.resampled_first}), or train again.",
            argument="filter_first",
        )
    if fitted.reference != given.reference and (are_computed or fitted.scaling):
        step = "NightScaler" if fitted.scaling else "ARFeatures"
        raise InputError(
            f"X was not {'scaled' if fitted.scaling else 'equalised'} as the model's training "
            "nights were, so the curves would be off.",
            advice=f"Call transform on the {step} that was fitted on those nights. Do not fit it "
            f"again{'' if fitted.scaling else ', or change to or from equalise=True'}.",
            argument=None if fitted.scaling else "equalise",
        )


def _is_alike(first: tuple[str, ...], second: tuple[str, ...]) -> bool:
    pairs = zip(map(region, first), map(region, second), strict=False)
    return all(one == other or None in (one, other) for one, other in pairs)
