"""A ``ColumnTransformer`` in a model file, so that a predictor can use nights and covariates.

As for scikit-learn's other steps, only public attributes are saved.
"""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer
from sklearn.utils.validation import check_is_fitted

from .scikit_learn import container_of

_ARGUMENTS = ("sparse_threshold", "transformer_weights", "verbose_feature_names_out")


def fitted_steps(transformer: ColumnTransformer) -> dict[str, Any]:
    """Return the fitted steps by name. One that had no columns, and so no fit, becomes "drop"."""
    check_is_fitted(transformer)
    given = {name: step for name, step, _ in transformer.transformers}
    given["remainder"] = transformer.remainder
    steps = {}
    for name, step in transformer.named_transformers_.items():
        output = transformer.output_indices_[name]
        if output.start == output.stop:
            step = "drop"
        steps[name] = "passthrough" if given[name] == "passthrough" else step
    return steps


def describe(transformer: ColumnTransformer) -> dict[str, Any]:
    """Give the arguments for `rebuild`."""
    return {
        "arguments": {name: getattr(transformer, name) for name in _ARGUMENTS},
        "steps": fitted_steps(transformer),
        "columns": {n: columns for n, _, columns in transformer.transformers_ if n != "remainder"},
        "header": list(
            getattr(transformer, "feature_names_in_", range(transformer.n_features_in_))
        ),
        "is_sparse": transformer.sparse_output_,
        "output_indices": transformer.output_indices_,
        "output": container_of(transformer),
    }


def rebuild(
    *,
    arguments: dict[str, Any],
    steps: dict[str, Any],
    columns: dict[str, Any],
    header: list[Any],
    is_sparse: bool,
    output_indices: dict[str, slice],
    output: str | None,
) -> ColumnTransformer:
    """Undo `describe`."""
    if any(map(callable, columns.values())):
        raise ValueError("the columns of a ColumnTransformer must be names or positions.")
    # A fit to a made-up row restores the private state. The real steps are put in afterwards.
    stand_ins = {name: step if isinstance(step, str) else "drop" for name, step in steps.items()}
    transformer = ColumnTransformer(
        [(name, stand_ins[name], picked) for name, picked in columns.items()],
        remainder=stand_ins.get("remainder", "drop"),
        **arguments,
    )
    transformer.set_output(transform=output)
    transformer.fit(pd.DataFrame(np.zeros((1, len(header))), columns=header))
    real = {name: step for name, step in steps.items() if not isinstance(step, str)}
    transformer.transformers_ = [
        (name, real.get(name, step), picked) for name, step, picked in transformer.transformers_
    ]
    transformer.sparse_output_, transformer.output_indices_ = is_sparse, output_indices
    return transformer.set_params(**real)
