"""Keeping the difference between a program's scoring and people's out of a test's result."""

import numpy as np
import pandas as pd

from .._core.unwrap import Curves
from .._utils.types import Bools, Ints

# The column of sleep_statistics that says who scored a night. It is no measure of sleep.
SCORER_FLAG = "model_labelled"
UNEVENLY_SCORED = "the groups differ in their share of model-labelled nights: use the regressions"
_MOST_UNEVEN = 0.1  # the difference between two groups' shares of model-labelled nights


def model_labelled(X: Curves | pd.DataFrame) -> Bools:
    """Tell which nights' measures, or curves of scored stages, come from a program's scoring."""
    if isinstance(X, pd.DataFrame):
        return X.filter([SCORER_FLAG]).isin([True, "True", "TRUE"]).any(axis=1).to_numpy()
    # The sleep model's curves come from features, and are made alike however a night was scored.
    of_scoring = (facts for facts in X.facts if facts.has_recording and not facts.channels)
    flags = [bool(facts.scoring and facts.scoring.model_labelled) for facts in of_scoring]
    return np.array(flags) if len(flags) == len(X) else np.zeros(len(X), dtype=bool)


def are_unevenly_scored(is_model_labelled: Bools, groups: Ints) -> bool:
    """Tell whether a test without covariates would also compare the scorers. Group -1 is none."""
    shares = pd.Series(is_model_labelled[groups >= 0]).groupby(groups[groups >= 0]).mean()
    return bool(shares.max() - shares.min() > _MOST_UNEVEN + 1e-9)
