"""Files of version 1, which hold a sleep model, alone or after its ``ARFeatures``.

The content has the pipeline's ``steps`` (null for a model alone), the arguments of both steps in
``ar_features`` and ``arguments``, and the ``features``' names, step and settings, or a data frame's
``columns``. The ``mixture`` and the ``transitions``, from row to column, are what was learned, and
``log_likelihoods`` and ``converged`` are the course of the fit.
"""

from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from .._core.record import Coordinates
from .values import make_estimator, make_object, read

_MIXTURE = {
    "weights_": "weights",
    "means_": "means",
    "covariances_": "covariances",
    "stage_probabilities_": "stages",
    "spindle_probabilities_": "spindles",
}


def read_version_1(content: dict[str, Any]) -> Any:
    """Make the model or the pipeline that a file's content describes."""
    arguments = _arguments(content["arguments"])
    model = make_estimator("ProbabilisticSleepModel", arguments, _model_state(content))
    if content["steps"] is None:
        return model
    steps = [model]
    if content["ar_features"] is not None:
        steps.insert(0, make_estimator("ARFeatures", _arguments(content["ar_features"]), {}))
    return Pipeline(list(zip(map(str, content["steps"]), steps, strict=True)))


def _model_state(content: dict[str, Any]) -> dict[str, Any]:
    state = {name: _numbers(content["mixture"][key]) for name, key in _MIXTURE.items()}
    features = content["features"]
    layout = {
        "names": features["names"] and tuple(features["names"]),
        "step": features["step"],
        "settings": Coordinates.from_title(features["settings"]),
    }
    if content["columns"] is not None:
        state["feature_names_in_"] = np.array(content["columns"], dtype=object)
    return state | {
        "transitions_": _numbers(content["transitions"]),
        "log_likelihoods_": _numbers(content["log_likelihoods"]),
        "n_iter_": len(content["log_likelihoods"]),
        "converged_": bool(content["converged"]),
        "n_features_in_": state["means_"].shape[1],
        "_layout": make_object("FeatureLayout", layout),
    }


def _arguments(stored: dict[str, Any]) -> dict[str, Any]:
    return {name: read(value, []) for name, value in stored.items()}


def _numbers(value: Any) -> Any:
    return None if value is None else np.array(value, dtype=np.float64)
