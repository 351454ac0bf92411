"""The steps of scikit-learn that a model file can hold, so that a whole predictor can be shared.

Only public attributes are saved, as the private ones change between scikit-learn's versions.
"""

from inspect import signature
from typing import Any

import numpy as np
import pandas as pd
from sklearn import linear_model
from sklearn.impute import SimpleImputer
from sklearn.preprocessing import OneHotEncoder, StandardScaler

CLASSES: dict[str, type] = {
    kind.__name__: kind
    for kind in (
        SimpleImputer,
        StandardScaler,
        OneHotEncoder,
        linear_model.LinearRegression,
        linear_model.Ridge,
        linear_model.RidgeCV,
        linear_model.Lasso,
        linear_model.LassoCV,
        linear_model.ElasticNet,
        linear_model.ElasticNetCV,
        linear_model.LogisticRegression,
        linear_model.LogisticRegressionCV,
        linear_model.RidgeClassifier,
        linear_model.RidgeClassifierCV,
    )
}
# What prediction needs, and the penalties that were chosen. The rest can tell of single nights.
_ATTRIBUTES = frozenset(
    {"n_features_in_", "feature_names_in_"}
    | {"statistics_", "mean_", "var_", "scale_", "n_samples_seen_", "categories_"}
    | {"coef_", "intercept_", "classes_", "alpha_", "l1_ratio_", "C_"}
)


def can_hold(estimator: object) -> bool:
    """Tell whether this is one of the classes, and not a user's subclass."""
    return CLASSES.get(type(estimator).__name__) is type(estimator)


def best_of(step: Any) -> Any:
    """Put the winner in the place of a search that is a step of a pipeline."""
    return getattr(step, "best_estimator_", step)


def is_of_one_night(estimator: Any) -> bool:
    """Tell whether a scaler's mean is, in some column, the value of a single night."""
    return bool(np.any(np.equal(getattr(estimator, "n_samples_seen_", 0), 1)))


def describe(estimator: Any) -> list[Any]:
    """List the class's name, the arguments that were set, what was learned, and the container."""
    defaults = signature(type(estimator)).parameters
    arguments = {
        name: value
        for name, value in estimator.get_params().items()
        if repr(value) != repr(defaults[name].default) and name not in ("n_jobs", "verbose")
    }
    if not isinstance(arguments.get("cv"), int):  # splits may be lists of nights, or code
        arguments.pop("cv", None)
    if "dtype" in arguments:
        arguments["dtype"] = np.dtype(arguments["dtype"]).name
    if arguments.keys() & {"min_frequency", "max_categories"}:
        raise ValueError(
            "A model file cannot hold a OneHotEncoder that pools rare categories. Pool them in the "
            "table beforehand, or pickle the model."
        )
    learned = {n: getattr(estimator, n) for n in sorted(_ATTRIBUTES) if hasattr(estimator, n)}
    if getattr(estimator, "indicator_", None) is not None:
        learned["indicated"] = estimator.indicator_.features_
    return [type(estimator).__name__, arguments, learned, container_of(estimator)]


def container_of(estimator: Any) -> str | None:
    """Tell what ``set_output`` has chosen, for which scikit-learn has no public way to ask."""
    return getattr(estimator, "_sklearn_output_config", {}).get("transform")


def rebuild(name: str, arguments: dict[str, Any], learned: dict[str, Any], output: Any) -> Any:
    """Undo `describe`. An argument that scikit-learn has since removed is left out."""
    kind, indicated = CLASSES[name], learned.pop("indicated", [])
    if unknown := learned.keys() - _ATTRIBUTES:
        raise ValueError(f"a {name} in a model file has no {sorted(unknown)}.")
    estimator = kind(**{n: v for n, v in arguments.items() if n in signature(kind).parameters})
    if output is not None:
        estimator.set_output(transform=output)
    # These three keep private state too, which a fit to a few made-up rows restores.
    if "statistics_" in learned:
        rows = np.tile(learned["statistics_"], (2, 1))
        rows[1, indicated] = estimator.missing_values
        estimator.fit(pd.DataFrame(rows, columns=learned.get("feature_names_in_")).infer_objects())
    elif "categories_" in learned:
        n_rows = max(map(len, learned["categories_"]))
        table = pd.DataFrame(
            [np.resize(own, n_rows) for own in learned["categories_"]], dtype=object
        )
        estimator.fit(table.T)
    elif name.startswith("RidgeClassifier") and "classes_" in learned:
        classes = learned["classes_"]
        made_up = linear_model.RidgeClassifier().fit(np.eye(len(classes)), classes)
        vars(estimator).update(vars(made_up), **estimator.get_params())
    vars(estimator).update(learned)
    return estimator
