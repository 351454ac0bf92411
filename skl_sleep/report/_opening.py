"""The section with which the page opens: what was compared, and what was found."""

import pandas as pd
from skfda import FDataGrid

from .._labels.per_night import people_of
from .._stages import KIND_OF_SCORING
from .._utils.messages import counted, listed
from ._contrasts import estimates_of
from ._design import Design, count_people
from ._draft import Draft
from ._findings import N_RESAMPLES, Results, find
from ._measures import STATISTICS, Measures

_SCORED_APART = (
    "A program scored some groups and people the others, so any difference may be the scorers'. "
    "Have people score the rest, or take their scorings out so that the program scores all."
)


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
        _say_why_not(draft, reason)
        return None
    results = find(measures, X, design, seed, with_bands=True)
    draft.say(_what_was_compared(design))
    if results.family.empty:
        is_mixed = KIND_OF_SCORING in design.terms
        _say_why_not(draft, _SCORED_APART if is_mixed else "A group has too few people.")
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
    )
    if results.family["weight"].min() < 1:
        draft.methods[-1] += " In that correction, a microstate needs a p four times smaller."
    return results


def _say_why_not(draft: Draft, reason: str) -> None:
    draft.no_finding = f"There is no finding, because nothing could be tested. {reason}"
    draft.say(draft.no_finding)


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
        draft.add("findings", "", [(sentence := f"{start}, {listed(facts)}.", "")])
        draft.no_finding = f"Nothing was compared. {sentence}"


def _size(nights: pd.DataFrame) -> str:
    people = counted(count_people(nights), "person", "people")
    return f"{counted(len(nights))} of {people}"


def _what_was_compared(design: Design) -> str:
    asked = list(dict.fromkeys(name for term in design.asked for name in design.terms[term]))
    text = f"This report relates sleep to {listed(asked)}"
    if design.group is not None:
        first, *others = design.group_names
        text, asked = f"This report compares {listed(others)} with {first}", [design.group]
    text += f" in {_size(design.data)}"
    covariates = [name for name in design.columns if name not in asked]
    text += f", adjusted for {listed(covariates)}." if covariates else "."
    text += " Each effect is adjusted for the others." * (len(asked) > 1)
    for own in (design.terms[term] for term in design.asked if len(design.terms[term]) == 2):
        effect, by = sorted(own, key=lambda name: name != design.group)
        where = "averaged over" if design.is_categorical(by) else "given at the mean of"
        text += f" The effect of {effect} may depend on {by}, and is {where} {by}."
    groups = design.groups
    if groups is not None and (groups.groupby(people_of(design.data)).nunique() > 1).any():
        text += " People who have nights in more than one group are compared with themselves."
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
        headline = f"No clear effect of {listed(design.asked)} on sleep was found."
        if design.group is not None:
            headline = (
                f"No clear difference in sleep was found between {listed(design.group_names)}."
            )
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
        note += " The periods that are named differ most, so their sizes may be overstated."
    if any(x.outcome.startswith("microstate") for x in results.findings):
        note += " A microstate is a brief pattern of EEG that was learned from these nights."
    draft.add("note", note)


def _still_possible(results: Results, design: Design) -> str:
    """Say what a study without findings leaves open, in the measure that everyone knows."""
    tests, term = results.on_measures, design.asked[0]
    if tests.empty:
        return ""
    rows = tests[tests["measure"] == STATISTICS["TST"].title]
    text = "The intervals under Sleep statistics show how large an effect could still be."
    for _, contrast, (_, low, high) in estimates_of(rows, term, design)[:1]:
        if low < 0 < high:
            text += (
                f" Total sleep time, for one, could be from {-low:.0f} min shorter to "
                f"{high:.0f} min longer {contrast.phrase}."
            )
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
