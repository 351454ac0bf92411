"""Getting at what is to be drawn."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._typing import Ints
from ..curves._join import join_rows
from ..curves._states import state_positions
from ..curves._unwrap import Curves, CurvesLike, unwrap

States: TypeAlias = str | int | Sequence[str | int] | None


def pick_curves(X: CurvesLike, states: States) -> Curves:
    """Unwrap curves, which may have holes, and keep the chosen states."""
    curves = unwrap(X, allow_nan=True, allow_uneven=True, keep_float32=True)
    if states is None:
        return curves
    positions = state_positions(curves.state_labels, states)
    kept = tuple(curves.states[position] for position in positions)
    return curves.like(curves.values[:, :, positions], states=kept)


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


def split_nights(curves: Curves, labels: Any, argument: str) -> dict[Any, Ints]:
    """List the nights that have each label, in the labels' order. NaN belongs to none.

    A Series with text as its index is matched to the nights by name.
    """
    if isinstance(labels, pd.Series) and any(isinstance(name, str) for name in labels.index):
        labels = join_rows(pd.Index(curves.names), labels.to_frame("label"), argument)["label"]
    if np.ndim(labels) != 1 or len(labels) != len(curves):
        raise ValueError(
            f"{argument} must hold one label for each of the {len(curves)} nights, got the shape "
            f"{np.shape(labels)}."
        )
    codes, distinct = pd.factorize(pd.Series(labels), sort=True)
    if not len(distinct):
        raise ValueError(f"{argument} is missing for every night.")
    return {label: np.flatnonzero(codes == code) for code, label in enumerate(distinct)}
