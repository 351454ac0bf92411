"""Getting at what is to be drawn."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._core.observed import observed_values
from .._core.unwrap import Curves, CurvesLike, pick_states, state_positions, unwrap
from .._labels.per_night import check_group_labels, name_index, people_of, per_night_or_in_order
from .._utils.types import Ints

States: TypeAlias = str | int | Sequence[str | int] | None


def read_curves(X: CurvesLike) -> Curves:
    """Unwrap curves, which may have holes and an uneven grid."""
    return unwrap(X, allow_nan=True, allow_uneven=True, keep_float32=True)


def read_observed(X: CurvesLike, states: States = None) -> Curves:
    """Unwrap the chosen states, with NaN in place of whatever a smoother filled in."""
    curves = read_curves(X) if states is None else pick_states(read_curves(X), states)
    return curves.like(observed_values(curves))


def chosen_states(labels: Sequence[str], states: States) -> list[int]:
    """Return the positions of the states to draw: by default, all."""
    return list(range(len(labels))) if states is None else state_positions(labels, states)


def fitted_step(model: object, kind: str, *attributes: str) -> Any:
    """Find the estimator, or the last step of a pipeline, that has one of the attributes."""
    steps = [step for _, step in model.steps] if isinstance(model, Pipeline) else [model]
    for step in reversed(steps):
        if any(hasattr(step, name) for name in attributes):
            return step
    if isinstance(model, BaseEstimator):
        check_is_fitted(model)
    raise ValueError(
        f"Expected a fitted {kind}, or a pipeline with one; got {type(model).__name__}. "
        "Of a PerState, take one of its estimators_; of a search, its best_estimator_."
    )


def input_of(step: Any, model: object, X: Any) -> Any:
    """Take `X` through the steps of a pipeline that come before `step`."""
    if isinstance(model, Pipeline) and model[0] is not step:
        return model[: [other for _, other in model.steps].index(step)].transform(X)
    return X


def split_nights(curves: Curves, labels: Any, argument: str) -> dict[Any, Ints]:
    """List the nights that have each label, in the labels' order. NaN belongs to none."""
    nights = name_index(curves)
    labels = per_night_or_in_order(nights, labels, argument)
    check_group_labels(labels, people_of(nights), argument)
    codes, distinct = pd.factorize(labels, sort=True)
    if not len(distinct):
        raise ValueError(f"{argument} is missing for every night.")
    return {label: np.flatnonzero(codes == code) for code, label in enumerate(distinct)}
