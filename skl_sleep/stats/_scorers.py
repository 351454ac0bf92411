"""Keeping the difference between a program's scoring and people's out of a test's result."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._core.unwrap import Curves
from .._utils.types import Bools, Ints

# The column of sleep_statistics that says who scored a night. It is no measure of sleep.
SCORER_FLAG = "model_labelled"
UNEVENLY_SCORED = "the groups differ in their share of model-labelled nights: use the regressions"
TIED = "cannot be told from the kind of scoring"


def with_flag(measures: Any) -> Any:
    """Restore the flag of a table that was cut down to some of `sleep_statistics`' columns."""
    if not isinstance(measures, pd.DataFrame | pd.Series) or SCORER_FLAG not in measures.attrs:
        return measures
    table = pd.DataFrame(measures)
    flags = pd.Index(table.get("night", table.index)).isin(measures.attrs[SCORER_FLAG])
    return table if SCORER_FLAG in table else table.assign(**{SCORER_FLAG: flags})


def model_labelled(X: Curves | pd.DataFrame) -> Bools:
    """Tell which nights' measures, or curves of scored stages, come from a program's scoring."""
    if isinstance(X, pd.DataFrame):
        return X.filter([SCORER_FLAG]).isin([True, "True", "TRUE"]).any(axis=1).to_numpy()
    # The sleep model's curves come from features, and are made alike however a night was scored.
    of_scoring = (facts for facts in X.facts if facts.has_recording and not facts.channels)
    flags = [bool(facts.scoring and facts.scoring.model_labelled) for facts in of_scoring]
    return np.array(flags) if len(flags) == len(X) else np.zeros(len(X), dtype=bool)


def are_unevenly_scored(is_model_labelled: Bools, groups: Ints) -> bool:
    """Tell whether a test without covariates would also compare the scorers. Group -1 is none.

    Suppose that the program and people differ by one standard deviation of the measure. The groups
    are uneven if that alone would move two of them apart by over a third of a standard error.
    """
    by_group = pd.Series(is_model_labelled[groups >= 0]).groupby(groups[groups >= 0])
    pairs = combinations(zip(by_group.mean(), by_group.size(), strict=True), 2)
    return any(abs(a - b) > np.sqrt(1 / n_a + 1 / n_b) / 3 for (a, n_a), (b, n_b) in pairs)
