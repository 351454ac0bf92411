"""The sections that show the tests: the findings, their figures, and the covariates' effects."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from skfda import FDataGrid

from .. import plot
from .._labels.per_night import people_of
from ..plot._style import AS_TYPED, fold, group_style
from ._curves import draw_means, in_figures
from ._design import Design, count_people
from ._draft import Draft, counted, listed
from ._findings import N_RESAMPLES, Results, coefficients_of, find, rounded
from ._measures import STAGE_WORDS, STATISTICS, Measures

_COLUMNS_PER_FIGURE, _ROWS_PER_FIGURE, _PANELS_PER_FIGURE = 3, 5, 6
_WEIGHTS = " In that correction, each microstate has a quarter of the weight of another test."
_MOST_JOINED = 60  # people whose nights are joined by lines


def add_findings(
    draft: Draft, measures: Measures, X: FDataGrid, design: Design, seed: int
) -> Results | None:
    """Open the page with the findings, or say why there are none."""
    if not design.terms:
        draft.say(
            f"This report describes {_size(design.data)}. It states no finding, because no groups "
            "or covariates were given to compare."
        )
        _describe_sleep(draft, measures.table(design.data.index))
        return None
    draft.leave_out("the tests", design.unusable_nights())
    design = design.complete
    if reason := design.why_untestable():
        draft.say(f"There is no finding, because nothing could be tested. {reason}")
        return None
    results = find(measures, X, design, seed, with_bands=True)
    draft.say(_what_was_compared(design))
    if results.family.empty:
        draft.say("There is no finding, because no measure is known for enough of these people.")
        return None
    draft.findings += [f"{x.headline} {x.detail}" for x in results.findings]
    _state_findings(draft, results, design)
    _keep_tests(draft, results)
    draft.methods.append(
        f"The measures and the curves were regressed on {' + '.join(design.terms)}, with a random "
        "intercept for each person and standard errors that are clustered by person. Each curve "
        "was tested for an effect that changes over the night, by a permutation test that gives "
        f"each person's residuals a random sign, {N_RESAMPLES:,} times. The findings are those of "
        f"the {len(results.family)} tests of {listed(design.asked)} that pass Holm's correction at "
        "5%. Each interval holds on its own, and is not corrected."
        + _WEIGHTS
        * bool(results.family["weight"].min() < 1)
    )
    return results


def _describe_sleep(draft: Draft, table: pd.DataFrame) -> None:
    """Say how long and how well people slept, where that is known."""
    means = table.groupby(people_of(table)).mean().mean().dropna()
    facts = [
        f"{measure.name.lower()} was {means[measure.title]:.0f} {measure.unit}".replace(" %", "%")
        for measure in (STATISTICS[key] for key in ("TST", "SE", "SOL", "WASO"))
        if measure.title in means
    ]
    if facts:
        start = "In this night" if len(table) == 1 else "On average over people"
        draft.add("findings", "", [(f"{start}, {listed(facts)}.", "")])


def _size(nights: pd.DataFrame) -> str:
    people = counted(count_people(nights), "person", "people")
    return f"{counted(len(nights), 'night', 'nights')} of {people}"


def _what_was_compared(design: Design) -> str:
    if design.groups is None:
        adjusted = " Each effect is adjusted for the others." * (len(design.terms) > 1)
        columns = listed(design.columns)
        return f"This report relates sleep to {columns} in {_size(design.data)}.{adjusted}"
    first, *others = design.group_names
    text = f"This report compares {listed(others)} with {first} in {_size(design.data)}"
    covariates = [name for name in design.columns if name != design.group]
    text += f", adjusted for {listed(covariates)}." if covariates else "."
    if (design.groups.groupby(people_of(design.data)).nunique() > 1).any():
        text += " People who slept under more than one condition are compared with themselves."
    return text


def _state_findings(draft: Draft, results: Results, design: Design) -> None:
    kinds = results.family["kind"]
    parts = {"amount": "of whole-night measures", "timing": "of changes over the night"}
    tests = listed(
        [
            f"{counted(n, 'test', 'tests')} {parts[x]}"
            for x, n in kinds.value_counts(sort=False).items()
        ]
    )
    if not results.findings:
        headline = f"No effect of {listed(design.asked)} on sleep was found."
        if design.asked == [design.group]:
            headline = f"No difference in sleep was found between {listed(design.group_names)}."
        detail = f"Of {tests}, none is significant after correcting for multiple tests."
        draft.add("findings", "", [(headline, detail)])
        draft.say(
            f"That does not prove that there is no effect. {_still_possible(results, design)}"
        )
        return
    draft.add("findings", "", [(x.headline, x.detail) for x in results.findings])
    note = (
        f"Of {tests}, only these are significant after correcting for multiple tests. If there "
        "were no true difference, at most 1 report in 20 would state any finding. A measure that "
        "is not listed may still differ by less than this study can detect."
    )
    if any(x.kind == "timing" for x in results.findings):
        note += " Hours were picked because they differ most, so their sizes may be overstated."
    draft.add("note", note)


def _still_possible(results: Results, design: Design) -> str:
    """Say what a study without findings leaves open, in the measure that everyone knows."""
    tests, term = results.on_measures, design.asked[0]
    if tests.empty:
        return ""
    rows = coefficients_of(tests[tests["measure"] == STATISTICS["TST"].title], term)
    text = "The intervals under Sleep statistics show how large an effect could still be."
    for _, row in rows.dropna(subset="low").head(1).iterrows():
        contrast = design.contrast(term, row["coefficient"])
        limits = contrast.scale * row[["low", "high"]]
        low, high = (f"{abs(x):.0f} min {'shorter' if x < 0 else 'longer'}" for x in limits)
        text += f" Total sleep time, for one, could be from {low} to {high} {contrast.phrase}."
    return text


def _keep_tests(draft: Draft, results: Results) -> None:
    description = "The family of tests behind the findings, with one correction over all of them."
    draft.keep("findings", description, results.family)
    apart = "Its corrections cover only this table, for each term apart."
    if len(results.on_measures):
        description = f"A test of each term in each measure. {apart}"
        draft.keep("effects_on_statistics", description, results.on_measures)
    if len(tests := results.on_curves):
        description = (
            "Tests of each term in each state's curve. Stretches are in hours, and the nights' "
            f"length is in seconds. {apart}"
        )
        tests = tests.assign(stretches=tests["stretches"].map(_in_hours))
        draft.keep("effects_on_curves", description, tests)
        description = "Coefficient curves and their bands. Time is seconds."
        draft.keep("effect_bands", description, results.bands)


def _in_hours(stretches: list[tuple[float, float, str]]) -> str:
    return ", ".join(f"{how} from {a / 3600:.3g} to {b / 3600:.3g}" for a, b, how in stretches)


def add_figures(
    draft: Draft, results: Results | None, measures: Measures, X: FDataGrid, design: Design
) -> None:
    """Show the nights behind each finding about a measure, and the curves behind each other."""
    if results is None:
        return
    design = design.complete
    table = measures.table(design.data.index)
    amounts = [(x.outcome, design.terms[x.term][0]) for x in results.findings if x.kind == "amount"]
    for suffix, panels in in_figures(list(dict.fromkeys(amounts)), _PANELS_PER_FIGURE):
        n_columns = 2 if len(panels) == 4 else min(len(panels), 3)
        n_rows = -(-len(panels) // n_columns)
        figure = Figure((3.2 * n_columns, 2.7 * n_rows), layout="constrained")
        for number, (title, column) in enumerate(panels, 1):
            _draw_nights(
                figure.add_subplot(n_rows, n_columns, number), table[title], column, design
            )
        caption = "Each dot is a night."
        if any(design.is_categorical(column) for _, column in panels):
            caption += " A black bar is the mean over people, without any adjustment."
        if any(ax.lines for ax in figure.axes):
            caption += " A grey line joins one person's results."
        draft.draw(f"findings{suffix}", caption, figure.axes)

    timings = [x for x in results.findings if x.kind == "timing"]
    for number, finding in enumerate(timings, 1):
        bands = _labelled_bands(results, design, [finding.term])
        n_panels = bands["coefficient"].nunique()
        figure = Figure((9.6, 3.2 * -(-(n_panels + 1) // 2)), layout="constrained")
        axes = [figure.add_subplot(-(-(n_panels + 1) // 2), 2, x + 1) for x in range(n_panels + 1)]
        draw_means(X, design, [finding.outcome], ax=axes[0])
        plot.effects(bands, states=finding.outcome, ax=axes[1:])
        for ax in axes[1:]:
            ax.set_ylabel("Difference in\npercentage points")
            ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}")
        name = STAGE_WORDS.get(finding.outcome, finding.outcome)
        caption = (
            f"The share of time in {name} over the night (first panel), and "
            f"how it differs by {finding.term}. Shading shows 95% confidence bands, "
            "and a bar marks hours that differ."
        )
        draft.draw(f"timing_{number}", caption, axes)


def _draw_nights(ax: Axes, values: pd.Series, column: str, design: Design) -> None:
    """Draw a measure against a column of the design."""
    against, people = design.data[column], people_of(design.data)
    dots: dict[str, Any] = {
        "s": float(np.clip(900 / len(values), 4, 18)),
        "alpha": 0.7,
        "linewidths": 0,
    }
    ax.set_title(fold(str(values.name), 34), fontsize="medium", **AS_TYPED)
    ax.spines[["top", "right"]].set_visible(False)
    if not design.is_categorical(column):
        ax.scatter(against, values, color=group_style(0)["color"], **dots)
        ax.set_xlabel(column, **AS_TYPED)
        return
    codes, levels = against.cat.codes.to_numpy(), against.cat.categories
    means = values.groupby([people, codes]).mean().unstack()
    crossing = means[means.count(axis=1) > 1]
    spread = 0.25
    if 0 < len(crossing) <= _MOST_JOINED:
        ax.plot(crossing.T, color="0.75", linewidth=0.7, zorder=0)
        spread = 0.02
    places = codes + np.random.default_rng(0).uniform(-spread, spread, len(codes))
    ax.scatter(places, values, color=[group_style(code)["color"] for code in codes], **dots)
    ax.hlines(means.mean(), means.columns - 0.3, means.columns + 0.3, color="black", linewidth=2)
    names = [fold(design.level_name(column, level), 14) for level in levels]
    ax.set_xticks(range(len(levels)), names, rotation=90 * (len(levels) > 3), **AS_TYPED)


def _labelled_bands(results: Results, design: Design, terms: list[str]) -> pd.DataFrame:
    """Put the coefficients of some terms in words, and mark only the stretches of findings."""
    bands = results.bands[results.bands["term"].isin(terms)].copy()
    owners = dict(zip(bands["coefficient"], bands["term"], strict=True))
    contrasts = {name: design.contrast(term, name) for name, term in owners.items()}
    sizes = ["estimate", "low", "high", "pointwise_low", "pointwise_high"]
    bands[sizes] = bands[sizes].mul([contrasts[x].scale for x in bands["coefficient"]], axis=0)
    bands["coefficient"] = [contrasts[x].label for x in bands["coefficient"]]
    found = {(x.outcome, x.term) for x in results.findings if x.kind == "timing"}
    bands.attrs["stretches"] = [
        [state, contrasts[name].label, *stretch]
        for state, name, *stretch in results.bands.attrs["stretches"]
        if (state, owners.get(name)) in found
    ]
    return bands


def add_effect_curves(draft: Draft, results: Results | None, design: Design) -> None:
    """Show each coefficient over the night."""
    if results is None or results.bands.empty:
        return
    bands = _labelled_bands(results, design.complete, list(design.terms))
    caption = (
        "Each effect on the share of time in each state, adjusted for the others. The pale 95% "
        "band covers the whole night, but does not allow for the number of panels. Bars "
        "mark the hours of any finding."
    )
    for column, terms in in_figures(list(bands["coefficient"].unique()), _COLUMNS_PER_FIGURE):
        for row, states in in_figures(list(bands["state"].unique()), _ROWS_PER_FIGURE):
            axes = plot.effects(bands, terms=terms, states=states)
            draft.draw(f"effects{column}{row}", caption, axes)


def estimates(results: Results, design: Design, terms: list[str]) -> pd.DataFrame:
    """Tabulate the coefficients of some terms, with a row per measure."""
    columns: dict[str, dict[str, str]] = {}
    for term in terms if len(results.on_measures) else ():
        for _, row in coefficients_of(results.on_measures, term).dropna(subset="low").iterrows():
            contrast = design.contrast(term, row["coefficient"])
            size = rounded(*contrast.scale * row[["estimate", "low", "high"]])
            columns.setdefault(contrast.label, {})[row["measure"]] = "{} ({} to {})".format(*size)
    return pd.DataFrame(columns)


def add_covariates(draft: Draft, results: Results | None, design: Design) -> None:
    """Show the effects of the terms that were only adjusted for."""
    others = [term for term in design.terms if term not in design.asked]
    if results is None or (table := estimates(results, design.complete, others)).empty:
        return
    caption = (
        "The effect of each covariate, with its 95% confidence interval. These are not findings: "
        "by chance alone, one interval in twenty excludes zero."
    )
    draft.add("table", caption, table.reset_index(names="Measure", allow_duplicates=True))
