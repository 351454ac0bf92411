"""The effects of the group and the covariates on the curves and the classic statistics."""

import numpy as np
import pandas as pd
from skfda import FDataGrid

from .. import plot
from ..stats import regress_curves, regress_measures
from .content import SEED, Report
from .curves import in_figures
from .study import Design

_COLUMNS_PER_FIGURE, _ROWS_PER_FIGURE = 3, 5
_N_RESAMPLES = 9999


def add_effects(
    report: Report, X: FDataGrid, statistics: pd.DataFrame | None, design: Design
) -> None:
    """Show the tests and the coefficient curves, if the study is large enough for them."""
    if not design.terms:
        report.leave_out("No --group or --covariates was given.")
        return
    if reason := design.why_too_small():
        report.leave_out(reason)
        return
    model = ", ".join(design.terms)
    report.say(
        f"The model holds {model}. Each effect is adjusted for the others, and a person's nights "
        "do not count as independent. Corrected p-values allow for the number of states or "
        "statistics, for each term apart; those under 0.05 are marked *."
    )
    _add_curve_effects(report, X, design)
    report.methods.append(
        f"The curves were regressed on {model}, in bins of observed time, with a random intercept "
        "for each person. Each term was tested for any difference, in the night's mean or in "
        f"windows of five widths, by {_N_RESAMPLES:,} sign flips of whole subjects. Holm's "
        "correction covers the states and the nights' length. Bands are simultaneous."
    )
    if statistics is None:
        return
    if reason := design.of_nights(statistics.index).why_too_small():
        report.leave_out(f"The effects on classic statistics, for lack of scored nights. {reason}")
        return
    untested = [name for name, values in statistics.items() if not _can_test(values, design)]
    if untested:
        report.leave_out(
            "There is no test of these statistics, which are unknown for too many people or for a "
            f"whole group: {', '.join(untested)}."
        )
    if (statistics := statistics.drop(columns=untested)).empty:
        return
    tests = regress_measures(statistics, design.formula, design.data, describe=True)
    report.keep("effects_on_statistics", "A test of each term in each classic statistic.", tests)
    caption = "Effects on the classic statistics, each in its own unit."
    report.add("table", caption, _for_the_page(tests, "measure", design))
    report.methods.append(
        "Classic statistics were regressed on the same terms, with a random intercept, standard "
        "errors that are clustered by subject, and Holm's correction."
    )


def _can_test(values: pd.Series, design: Design) -> bool:
    """Tell whether a statistic is known for enough people, and in more than one group."""
    known = design.of_nights(values.dropna().index)
    return not known.why_too_small() and (known.groups is None or known.groups.nunique() > 1)


def _add_curve_effects(report: Report, X: FDataGrid, design: Design) -> None:
    tests, bands = regress_curves(
        X,
        design.formula,
        design.data,
        n_resamples=_N_RESAMPLES,
        return_bands=True,
        describe=True,
        random_state=SEED,
    )
    tests["stretches"] = tests["stretches"].map(_in_hours)
    description = (
        "Tests of each term in each state's curve. Stretches are in hours, and the nights' length "
        "is in seconds."
    )
    report.keep("effects_on_curves", description, tests)
    report.keep("effect_bands", "Coefficient curves and their bands. Time is seconds.", bands)
    caption = (
        "Effects on the curves, as means over the night in percentage points, and on the nights' "
        "length, in minutes. The p of the amount belongs to the estimate, and that of the timing "
        "says whether the effect changes over the night. The last p, which is also corrected, "
        "tests for any difference. Over any hours listed, the mean differs."
    )
    scale = np.where(tests["state"].isin(X.coordinate_names), 100, 1 / 60)
    scaled = tests.assign(**tests[["estimate", "low", "high"]].mul(scale, axis=0))
    report.add("table", caption, _for_the_page(scaled, "state", design))

    labels = design.labels
    bands = bands.assign(coefficient=bands["coefficient"].map(lambda name: labels.get(name, name)))
    drawn = list(bands.loc[bands["coefficient"].isin(labels.values()), "coefficient"].unique())
    caption = (
        "Effects over the night, with 95% bands that hold for all times at once. Bars mark the "
        "hours that the table lists."
    )
    for column, terms in in_figures(drawn, _COLUMNS_PER_FIGURE):
        for row, states in in_figures(list(X.coordinate_names), _ROWS_PER_FIGURE):
            axes = plot.effects(bands, terms=terms, states=states)
            report.draw(f"effects{column}{row}", caption, axes)


def _in_hours(stretches: list[tuple[float, float, str]]) -> str:
    return ", ".join(f"{how} from {a / 3600:.3g} to {b / 3600:.3g}" for a, b, how in stretches)


def _for_the_page(tests: pd.DataFrame, key: str, design: Design) -> pd.DataFrame:
    """Put the tests in words and round numbers, term by term."""
    labels = design.labels
    rows = [
        {
            "effect": labels.get(row["coefficient"], f"{row['term']}: any difference"),
            key: row[key],
            "people": row["n"],
            "estimate (95% interval)": _interval(*row[["estimate", "low", "high"]]),
            "p, amount": _p_value(row.get("p_amount")),
            "p, timing": _p_value(row.get("p_timing")),
            "p": _p_value(row["p"]),
            "corrected": _p_value(row["p_corrected"]) + " *" * (row["p_corrected"] < 0.05),
            "hours": row.get("stretches", ""),
            "note": row["note"],
        }
        for _, own in tests.groupby("term", sort=False)
        for _, row in own.iterrows()
    ]
    table = pd.DataFrame(rows)
    return table.mask(table.eq("")).dropna(axis=1, how="all")


def _interval(estimate: float, low: float, high: float) -> str:
    if pd.isna(estimate):
        return ""
    if pd.isna(low):
        return f"{estimate:.3g}"
    decimals = sum(high - low < limit for limit in (20, 2, 0.2, 0.02, 0.002))
    return f"{estimate:z.{decimals}f} ({low:z.{decimals}f} to {high:z.{decimals}f})"


def _p_value(p: float) -> str:
    if pd.isna(p):
        return ""
    return "< 0.001" if p < 0.001 else f"{p:.3f}"
