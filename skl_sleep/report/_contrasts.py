"""The model's coefficients, and their estimates, in words."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ._design import Design


class Contrast(NamedTuple):
    """What a coefficient compares. `scale` times the coefficient is the size that is shown."""

    phrase: str  # follows a comparative: "longer for drug than for placebo"
    label: str  # of a row or a panel: "drug minus placebo"
    scale: float = 1.0
    effect: str = ""  # in an interaction, the label of the effect that changes


def contrast_of(design: Design, term: str, coefficient: str) -> Contrast:
    """Put a coefficient of a column, or of an interaction of two columns, in words."""
    own = [_contrasts(design, column) for column in design.terms[term]]
    known = own[0] if len(own) == 1 else {}
    if len(own) == 2:
        pairs = {f"{a}:{b}": [own[0][a], own[1][b]] for a in own[0] for b in own[1]}
        if pair := pairs.get(coefficient):
            effect, by = pair[::-1] if design.terms[term][1] == design.group else pair
            label = f"Change in “{effect.label}” {by.phrase}".replace(" than ", " against ")
            return Contrast(by.phrase, label, effect.scale * by.scale, effect.label)
    unknown = Contrast(f"for each unit of the model's coefficient {coefficient}", coefficient)
    return known.get(coefficient, unknown)


def _contrasts(design: Design, column: str) -> dict[str, Contrast]:
    """List the coefficients that a column can have on its own, by their names in the tests."""
    values = design.data[column]
    if not design.is_categorical(column):
        step = 10.0 ** np.round(np.log10(values.std()))
        slope = Contrast(
            f"for each rise of {step:g} in {column}", f"{column} higher by {step:g}", step
        )
        return {column: slope, f"I({column})": slope}
    reference, *levels = values.cat.categories
    factors = [column, f"C({column})", *design.treatment_factors(column)]
    contrasts: dict[str, Contrast] = {}
    for level in levels:
        pair = [design.level_name(column, x) for x in (level, reference)]
        contrast = Contrast("for {} than for {}".format(*pair), "{} minus {}".format(*pair))
        contrasts |= {f"{factor}[T.{level}]": contrast for factor in factors}
    return contrasts


def estimates_of(
    tests: pd.DataFrame, term: str, design: Design
) -> list[tuple[str, Contrast, list[float]]]:
    """List a term's coefficients: each one's measure, its words, and its size with both limits."""
    rows = tests[tests["term"] == term]
    if (rows["coefficient"] == "").all():
        # The rows of its coefficients follow a term's own, and are their own terms.
        is_coefficient = ~tests["term"].isin(list(design.terms))
        rows = tests[is_coefficient & (tests["term"].mask(is_coefficient).ffill() == term)]
    estimates = []
    for _, row in rows.dropna(subset="low").iterrows():
        contrast = contrast_of(design, term, row["coefficient"])
        sizes = [contrast.scale * row[name] for name in ("estimate", "low", "high")]
        estimates.append((row["measure"], contrast, sizes))
    return estimates


def rounded(estimate: float, low: float, high: float) -> list[str]:
    """Round an estimate and its limits to what the interval's width warrants."""
    decimals = sum(abs(high - low) < limit for limit in (20, 2, 0.2, 0.02, 0.002))
    while decimals < 3 and any(x and not round(x, decimals) for x in (low, high)):
        decimals += 1  # so that the reader sees on which side of zero a limit lies
    return [f"{x:z.{decimals}f}".replace("-", "−") for x in (estimate, low, high)]
