"""A scorer that judges the alignment inside a pipeline, in the nights' own time."""

from copy import copy
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._core.estimator import steps_of
from .._core.unwrap import unwrap_any
from ..cluster import ConsensusClustering, TwoStepDTWClustering
from ..curves._per_state import PerState, split_states
from ..exceptions import InputError
from ..registration._base import Registration

# A later step's score rewards distortion by the steps before it. Its weight is therefore so small
# that it only decides between candidates whose earlier steps have the same score.
WEIGHT_OF_NEXT_STEP = 1e-6


def held_out_score(estimator: BaseEstimator, X: Any, y: object = None) -> float:
    """Judge a pipeline's alignment by how well it predicts hidden stretches of new nights.

    Pass it to a search as ``scoring=held_out_score``. A pipeline's own ``score`` is its last
    step's. That step sees only aligned curves, so it rewards an alignment that distorts them.
    Here the stretches are hidden before any warp is found, and errors are measured in the nights'
    own time.

    It can choose the settings of a registration, and those of a ``TwoStepDTWClustering``, also one
    that follows a registration. It cannot choose those of other steps: a later step changes
    nothing, and an earlier one changes the curves that are to be predicted.

    Parameters
    ----------
    estimator : fitted Pipeline or estimator
        With a registration or a ``TwoStepDTWClustering``, which may be inside ``PerState``.
    X : what the pipeline takes
        Nights that took no part in ``fit``.
    y : ignored

    Returns
    -------
    score : float
        Higher is better. It is the ``score`` of the first step that aligns. The scores of later
        such steps are added with a tiny weight, so that they only break ties.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn.pipeline import make_pipeline
    >>> from skl_sleep import SMTWRegistration
    >>> from skl_sleep.datasets import make_warped_curves
    >>> X, _ = make_warped_curves(kind="known_warps", strength=0, random_state=0)
    >>> steps = make_pipeline(SMTWRegistration(), TwoStepDTWClustering(1))
    >>> grid = {"smtwregistration__penalty": [0.001, 1000]}
    >>> GridSearchCV(steps, grid, scoring=held_out_score, cv=2).fit(X).best_params_
    {'smtwregistration__penalty': 1000}
    """
    steps = steps_of(getattr(estimator, "best_estimator_", estimator))
    positions = [position for position, step in enumerate(steps) if _aligns(step)]
    if not positions:
        raise InputError(
            "held_out_score judges a registration or a TwoStepDTWClustering, and the estimator "
            "has neither.",
            advice="To compare with no alignment, try the registration with max_shift=0.",
            argument="scoring",
        )
    score, weight = 0.0, 1.0
    for position, step in enumerate(steps[: positions[-1] + 1]):
        if position in positions:
            score += weight * _score(step, X)
            weight *= WEIGHT_OF_NEXT_STEP
        if position < positions[-1]:
            X = step.transform(X)
    return score


def _aligns(step: Any) -> bool:
    if isinstance(step, PerState | ConsensusClustering):
        return any(map(_aligns, steps_of(step.estimator)))
    return isinstance(step, Registration | TwoStepDTWClustering)


def _score(step: Any, X: Any) -> float:
    """Score a step that aligns, or that holds fits which do."""
    if isinstance(step, ConsensusClustering):
        return float(np.mean([held_out_score(fit, X) for fit in step.estimators_]))
    curves = unwrap_any(X)
    if isinstance(step, PerState):
        return float(np.mean(list(map(held_out_score, step.estimators_, split_states(curves)))))
    # The step would refuse curves that were just aligned. A plain array's copy does not say so.
    return step.score(curves.noting(alignment=None).to_grid() if curves.is_grid else copy(X))
