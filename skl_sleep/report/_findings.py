"""The one family of tests behind a report's findings, and their sentences.

Each measure has a test, and each curve has a test of its timing. The curves' amounts are not in the
family, because the measures hold them already.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from skfda import FDataGrid

from .._utils.messages import listed
from .._utils.types import Floats
from ..curves import select_states
from ..stats import regress_curves, regress_measures
from ._contrasts import estimates_of, rounded
from ._curves import time_zero
from ._design import Design
from ._measures import STAGE_WORDS, Measure, Measures

ALPHA = 0.05
N_RESAMPLES = 9999
_MICROSTATE_WEIGHT = 1 / 4  # so that the 20 microstates count as much as the five stages
_IN_SENTENCES = {
    "N1": "N1 (the lightest sleep)",
    "N2": "N2 (light sleep)",
    "N3": "N3 (deep sleep)",
    "Awakenings": "The number of awakenings per hour of sleep",
    "REM latency": "The time from sleep onset to the first REM sleep",
    "Cycle length": "A cycle of NREM and REM sleep",
}


class Finding(NamedTuple):
    """A test that rejects, in words."""

    kind: str  # "amount" or "timing"
    outcome: str  # a measure's title, or a state
    term: str
    headline: str
    detail: str


class _Difference(NamedTuple):
    size: str  # "12 min longer for drug than for placebo"
    interval: str  # "3 to 21"
    effect: str  # as in a `Contrast`


@dataclass(frozen=True)
class Results:
    """The findings, and all the tests that they were chosen from."""

    findings: list[Finding]  # the clearest first
    family: pd.DataFrame
    on_measures: pd.DataFrame
    on_curves: pd.DataFrame
    bands: pd.DataFrame
    untested: list[str]  # measures


def find(
    measures: Measures, X: FDataGrid, design: Design, seed: int, *, with_bands: bool = False
) -> Results:
    """Test the terms that were asked about, and word what survives one correction over all tests.

    `design` holds the nights that the tests can use. `with_bands` adds what the figures and the
    tables need, and changes no test.
    """
    table = measures.table(design.data.index)
    of_measures = {x: design.of_nights(table[x].dropna().index).without_constants() for x in table}
    untested = [title for title, own in of_measures.items() if own.why_untestable()]
    on_measures = on_curves = bands = pd.DataFrame()
    tests = []
    if len(untested) < table.shape[1]:
        table = design.flagged(table.drop(columns=untested))
        on_measures = regress_measures(table, design.formula, design.used, describe=True)
        tests += [
            ("amount", x.measure, x.term, x.p, measures.words[x.measure].is_microstate)
            for x in on_measures[["measure", "term", "p"]].itertuples()
        ]
    X = X[np.isin(X.sample_names, design.data.index)]
    if "SLEEP" in X.coordinate_names:  # Its curve only mirrors that of wake.
        X = select_states(X, ["W"])
    of_curves = design.of_nights(pd.Index(X.sample_names)).without_constants()
    if not of_curves.why_untestable():
        on_curves = regress_curves(
            X,
            of_curves.formula,
            of_curves.used,
            n_resamples=N_RESAMPLES,
            return_bands=with_bands,
            describe=with_bands,
            random_state=seed,
        )
        if with_bands:
            on_curves, bands = on_curves
        tests += [
            ("timing", x.state, x.term, x.p_timing, x.state.startswith("microstate"))
            for x in on_curves[["state", "term", "p_timing"]].itertuples()
        ]

    family = pd.DataFrame(tests, columns=["kind", "outcome", "term", "p", "is_microstate"])
    family = family[family["term"].isin(design.asked) & family["p"].notna()].reset_index(drop=True)
    family["weight"] = np.where(family.pop("is_microstate"), _MICROSTATE_WEIGHT, 1.0)
    family["p_corrected"] = weighted_holm(*family[["p", "weight"]].to_numpy(float).T)
    tested = set(family.loc[family["kind"] == "amount", "outcome"])
    findings, sentences = [], {}
    for row in family[family["p_corrected"] <= ALPHA].sort_values("p", kind="stable").itertuples():
        if row.kind == "amount":
            words = _amount_in_words(on_measures, measures.words[row.outcome], row.term, design)
        else:
            words = _timing_in_words(on_curves, X, row.outcome, row.term, of_curves)
        findings.append(Finding(row.kind, row.outcome, row.term, *words))
        sentences[row.Index] = " ".join(words)
    family["finding"] = pd.Series(sentences, family.index, dtype=object)
    without_result = [title for title in of_measures if title not in tested]
    return Results(findings, family, on_measures, on_curves, bands, without_result)


def weighted_holm(p: Floats, weights: Floats) -> Floats:
    """Correct p-values by Holm's step-down method, with a share of the level for each test."""
    order = np.argsort(p / weights)
    remaining = np.cumsum(weights[order][::-1])[::-1]
    corrected = np.empty(len(p))
    corrected[order] = np.maximum.accumulate((p / weights)[order] * remaining).clip(max=1)
    return corrected


def _differences(
    tests: pd.DataFrame, measure: Measure, term: str, design: Design
) -> list[_Difference]:
    """Give each coefficient's size with its direction, and its interval in that direction."""
    differences = []
    for _, contrast, sizes in estimates_of(tests[tests["measure"] == measure.title], term, design):
        is_lower = bool(sizes[0] < 0)
        size, *limits = (-x if is_lower else x for x in sizes)
        shown, low, high = rounded(size, *sorted(limits))
        comparative = (("higher", "lower") if contrast.effect else measure.comparatives)[is_lower]
        text = f"{measure.with_unit(shown)} {comparative} {contrast.phrase}"
        differences.append(_Difference(text, f"{low} to {high}", contrast.effect))
    return differences


def _what_differed(subject: str, differences: list[_Difference]) -> str:
    """Make a clause of the sizes of a term's coefficients, with their intervals."""
    sizes = [f"{x.size} (95% confidence interval {x.interval})" for x in differences]
    if not any(x.effect for x in differences):
        return f"{subject} was {listed(sizes)}"
    pairs = zip(differences, sizes, strict=True)
    return listed([f"the effect “{x.effect}” was {size}" for x, size in pairs])


def _headline(subject: str, term: str, design: Design) -> str:
    """Say that a term has an effect, but not its size."""
    first, *others = sorted(design.terms[term], key=lambda column: column != design.group)
    if not others:
        return f"{subject} differed by {first}."
    subject = subject if subject[:2].isupper() else subject[0].lower() + subject[1:]
    return f"The effect of {first} on {subject} depended on {listed(others)}."


def _amount_in_words(
    tests: pd.DataFrame, measure: Measure, term: str, design: Design
) -> tuple[str, str]:
    name = _IN_SENTENCES.get(measure.name, measure.name)
    differences = _differences(tests, measure, term, design)
    if measure.unit == "% of sleep":
        name = f"The share of {name.lower() if name.endswith(' sleep') else name} in total sleep"
    elif measure.is_microstate:
        name = f"The share of {name} in the night"
    (row,) = tests[(tests["measure"] == measure.title) & (tests["term"] == term)].to_dict("records")
    if not row["coefficient"] or len(design.terms[term]) > 1:
        clause = _what_differed("it", differences)
        return _headline(name, term, design), f"{clause[0].upper()}{clause[1:]}."
    (difference,) = differences
    detail = f"The 95% confidence interval is {measure.with_unit(difference.interval)}."
    if design.terms[term] == [design.group] and design.groups is not None:
        means = [
            f"{row[f'mean[{level}]']:.1f} for {design.level_name(str(design.group), level)}"
            for level in reversed(design.groups.cat.categories)
        ]
        kind = "unadjusted means" if len(design.terms) > 1 else "means"
        detail += f" The {kind} ({measure.unit}) were {listed(means)}."
    return f"{name} was {difference.size}.", detail


def _as_time(seconds: float) -> str:
    hours, minutes = divmod(round(seconds / 60), 60)
    if not hours:
        return f"{minutes} min"
    return f"{hours} h {minutes} min" if minutes else f"{hours} h"


def _timing_in_words(
    tests: pd.DataFrame, X: FDataGrid, state: str, term: str, design: Design
) -> tuple[str, str]:
    """Say when a term's effect shows: in its stretches, or else in its clearest hour."""
    (stretches,) = tests.loc[(tests["state"] == state) & (tests["term"] == term), "stretches"]
    times, name = X.grid_points[0], (STAGE_WORDS | _IN_SENTENCES).get(state, state)
    hours = pairwise(np.arange(times[0], times[-1] + 3601, 3600))
    windows = {
        Measure(f"from {_as_time(a)} to {_as_time(b)}", "%", "percentage points"): (a, b)
        for a, b, *_ in stretches or hours
    }
    curves = pd.DataFrame(100 * select_states(X, [state]).data_matrix[:, :, 0], X.sample_names)
    means = {
        window.title: curves.loc[:, (times >= start) & (times < stop)].mean(axis=1)
        for window, (start, stop) in windows.items()
    }
    sizes = regress_measures(design.flagged(pd.DataFrame(means)), design.formula, design.used)
    if not stretches:
        clearest = sizes[sizes["term"] == term].sort_values("p")["measure"].iloc[0]
        sizes = sizes[sizes["measure"] == clearest]
    detail = [
        f"{window.name.capitalize()} after {time_zero(X)}, "
        f"{_what_differed('its share of the time', differences)}."
        for window in windows
        if (differences := _differences(sizes, window, term, design))
    ]
    return _headline(f"The course of {name} over the night", term, design), " ".join(detail)
