"""The table that every test returns, with its p-values, its groups and its intervals."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit
from scipy.stats import false_discovery_control

from .._utils.checks import check_choice, check_integer, check_number
from .._utils.types import Bools, Floats, Ints
from ..exceptions import InputError

OVERALL = "all"
_RESULTS = ("n", "statistic", "effect", "p", "p_corrected")
_MOST_FOLDS = 100
_MOST_RESAMPLES = 1_000_000


def holm(p: Floats) -> Floats:
    """Correct p-values by Holm's step-down method."""
    order = np.argsort(p)
    corrected = np.empty(len(p))
    corrected[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)).clip(max=1)
    return corrected


_CORRECTIONS: dict[str, Callable[[Floats], Floats]] = {"holm": holm, "fdr": false_discovery_control}


def check_options(correction: str, confidence: float) -> float:
    """Check the two options that every test takes, and return `confidence` as a float."""
    check_choice("correction", correction, _CORRECTIONS)
    return check_number("confidence", confidence, above=0, at_most=1)


def check_count(name: str, value: object, most: int = _MOST_RESAMPLES) -> int:
    """Return a number of resamples as an int, and refuse one that would take hours."""
    if (count := check_integer(name, value)) > most:
        raise InputError(
            f"{name} must be at most {most:,}, got {count:,}. More would take very long, and "
            "would change no conclusion.",
            argument=name,
        )
    return count


def results_table(
    rows: Sequence[dict[str, Any]],
    correction: str,
    *,
    keys: Sequence[str],
    extras: Sequence[str],
    family: str | None = None,
) -> pd.DataFrame:
    """Collect a row per test, and correct the p-values of those that could be made.

    `keys` say which test a row is, and `extras` are further results; any others follow them.
    A column of p-values is corrected if `extras` has its name with ``_corrected``.
    Rows are corrected together if they agree in the column `family`. Without one, overall tests
    are one family, and pairwise comparisons another.
    """
    given = (name for row in rows for name in row if name != "note")
    table = pd.DataFrame(rows, columns=list(dict.fromkeys([*keys, *_RESULTS, *extras, *given])))
    table["note"] = [row.get("note", "") for row in rows]
    families = [
        row[family] if family else row.get("comparison", OVERALL) == OVERALL for row in rows
    ]
    for name in (name for name in table if f"{name}_corrected" in table):
        for _, p in table[name].groupby(np.array(families)):
            if len(p := p.dropna()):
                table.loc[p.index, f"{name}_corrected"] = _CORRECTIONS[correction](p.to_numpy())
    return table


def as_rows(columns: dict[str, Any]) -> list[dict[str, Any]]:
    """Turn columns of equal length into rows."""
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def join_notes(*notes: str) -> str:
    """Make one note of those that are not empty."""
    return "; ".join(filter(None, notes))


def permutation_p(observed: float, permuted: Floats) -> float:
    """Give the share of statistics at least as large as the observed one, which counts too."""
    ties = 1e-9 * abs(observed) if np.isfinite(observed) else 0.0
    return (1 + np.count_nonzero(permuted >= observed - ties)) / (1 + len(permuted))


def describe_groups(
    values: Floats, subjects: Ints, groups: Ints, names: Sequence[str]
) -> list[dict[str, Any]]:
    """Give, for each column of `values`, each group's size, centre and spread over its subjects.

    A subject's nights within a group are averaged first. NaN and the group -1 are skipped.
    """
    columns: dict[str, Any] = {}
    for code, name in enumerate(names):
        own = pd.DataFrame(values[groups == code]).groupby(subjects[groups == code]).mean()
        q1, median, q3 = own.quantile([0.25, 0.5, 0.75]).to_numpy()
        summary = {"n": own.count(), "mean": own.mean(), "sd": own.std()}
        summary |= {"median": median, "q1": q1, "q3": q3}
        columns |= {f"{key}[{name}]": column for key, column in summary.items()}
    return pd.DataFrame(columns).to_dict("records")


def effect_interval(
    effect: Callable[[Bools], Any],
    subjects: Ints,
    groups: Ints | None,
    confidence: float,
    *,
    limits: tuple[float, float] = (0, 1),
) -> dict[str, Any]:
    """Give a jackknife interval over subjects, for an `effect` of the rows that a mask keeps.

    The default `limits` mark a share of variance. Chance alone makes one positive, so its interval
    is taken for the square root, and the lower end is corrected for that bias.
    """
    people = np.unique(subjects, return_inverse=True)[1]
    n_folds = min(people.max() + 1, _MOST_FOLDS)
    groups = np.zeros_like(people) if groups is None else groups
    smallest = min(len(set(people[groups == group])) for group in set(groups))
    if smallest < 3:
        return {"effect_low": np.nan, "effect_high": np.nan}
    is_share = limits == (0, 1)
    # No subject is in fold -1, so the first estimate is that of all the rows.
    estimates = np.array([effect(people % n_folds != fold) for fold in range(-1, n_folds)])
    bias = (n_folds - 1) * (estimates[1:].mean(axis=0) - estimates[0])
    scaled = np.sqrt(estimates) if is_share else estimates
    error = np.sqrt((n_folds - 1) * scaled[1:].var(axis=0))
    margin = stdtrit(min(smallest, n_folds) - 1, (1 + confidence) / 2) * error
    low, high = scaled[0] - margin, scaled[0] + margin
    if is_share:
        low, high = low.clip(0) ** 2 - bias.clip(0), high**2
    return {"effect_low": low.clip(*limits), "effect_high": high.clip(*limits)}
