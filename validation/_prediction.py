"""How every held-out R² is measured: the classic baseline, the folds and the ridge regression."""

import numpy as np
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import GroupKFold

CLASSIC = ["TST", "SME", "SOL", "WASO", "REM_latency", "awakenings", "%N1", "%N2", "%N3", "%REM"]


def split_people(people, seed):
    """Yield the training and the test nights of five folds, each person's nights in one fold."""
    return GroupKFold(5, shuffle=True, random_state=seed).split(people, None, people)


def make_ridge(people, *, scaled=True):
    """Choose the penalty without a person's other night in view, which would make it too weak."""
    has_repeats = len(set(people)) < len(people)
    folds = list(GroupKFold(5).split(people, None, people)) if has_repeats else None
    penalties = np.logspace(-1, 5, 13) if scaled else np.logspace(-1, 7, 17)
    return RidgeCV(penalties, cv=folds, scoring="neg_mean_squared_error")
