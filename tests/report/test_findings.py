"""The findings of simulated studies whose truth is known."""

import html
import re
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_rel
from statsmodels.stats.multitest import multipletests

from skl_sleep.exceptions import StatisticsWarning
from skl_sleep.io import Hypnogram, Recording
from skl_sleep.report import make_report
from skl_sleep.report._findings import weighted_holm

pytestmark = pytest.mark.slow

DRUG = "=<b>$a_$ {drug}"
N_PEOPLE = 12


def simulate(rng, wake, deep_first, **names):
    """Make three hours with `wake` epochs at the end, and an hour rich in N3 first or second."""
    rich, poor = (rng.choice(["N3", "N2"], 120, p=[p, 1 - p]) for p in (0.7, 0.1))
    hours = [rich, poor] if deep_first else [poor, rich]
    stages = ["N2", *np.concatenate(hours), *["W"] * wake, *["N2"] * (119 - wake)]
    return Recording(hypnogram=Hypnogram(stages), **names)


@pytest.fixture(scope="module")
def crossover():
    """The drug takes away about 20 minutes of wake, and brings deep sleep forward."""
    rng, nights, rows = np.random.default_rng(0), [], []
    for person, visit in np.ndindex(N_PEOPLE, 2):
        is_drug = (person + visit) % 2
        names = {"subject": f"s{person}", "visit": visit + 1}
        wake = int(rng.integers(50, 70)) - 40 * is_drug
        nights.append(simulate(rng, wake, is_drug, **names))
        rows.append(names | {"arm": DRUG if is_drug else "placebo", "sleep": (360 - wake) / 2})
    table = pd.DataFrame(rows).assign(Age=np.repeat(range(30, 42), 2), sex=[*"FFFFMM"] * 4)
    return nights, table, make_report(nights, table, group="arm", n_clusters=1)


def test_a_finding_has_the_size_and_the_interval_of_a_paired_t_test(crossover):
    _, table, report = crossover
    sleep = table.pivot(index="subject", columns="arm", values="sleep")
    low, high = ttest_rel(sleep[DRUG], sleep["placebo"]).confidence_interval()
    (sentence,) = (x for x in report.findings if x.startswith("Total sleep time"))
    assert f" min longer for {DRUG} than for placebo." in sentence
    numbers = re.findall(r"\d+\.\d", sentence)
    expected = [(low + high) / 2, low, high, sleep[DRUG].mean(), sleep["placebo"].mean()]
    np.testing.assert_allclose(np.array(numbers, float), expected, atol=0.15)  # They are rounded.


def test_a_shift_in_time_is_a_finding_of_timing(crossover):
    findings = crossover[2].tables["findings"].set_index("outcome")["finding"]
    early, late = re.findall(
        r"From (.+?) to (.+?) after .*? was (\S+) percentage points (\w+)", findings["N3"]
    )
    assert (early[0], early[3], late[3]) == ("0 min", "higher", "lower")
    assert float(early[2]) == pytest.approx(60, abs=100 * 4 / 60)
    assert "timing_1" in crossover[2].figures


def test_users_text_stays_text_in_the_findings(crossover, tmp_path):
    report = crossover[2]
    page = report.save(tmp_path).read_text("utf-8")
    assert "<b>" not in page
    assert report.findings[0].partition(". ")[0] in html.unescape(page)
    assert page.index("longer for") < page.index("<table")
    framed = re.fullmatch(
        r'<iframe sandbox [^<>]* srcdoc="([^"<>]*)"></iframe>', report._repr_html_()
    )
    assert "<b>" not in html.unescape(framed[1])


def test_a_covariates_effect_is_no_finding(crossover):
    nights, table, _ = crossover
    table = table.assign(half=np.repeat(np.arange(N_PEOPLE) // 2 % 2, 2))
    report = make_report(nights, table, group="half", factors="arm", n_clusters=1)
    assert report.findings == []
    assert set(report.tables["findings"]["term"]) == {"half"}
    assert report.tables["effects_on_statistics"].query("term == 'arm'")["p"].min() < 1e-6


def test_slopes_and_several_groups_are_put_in_words():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"subject": [*"abcdefghijklmnopqr"], "ward": ["x", "control", "y"] * 6})
    table["age"] = np.linspace(20, 70, len(table))
    wake = table["age"] + 30 * (table["ward"] == "y") + rng.normal(0, 1, len(table))
    nights = [
        simulate(rng, round(epochs), True, subject=subject)
        for epochs, subject in zip(wake, table["subject"], strict=True)
    ]
    report = make_report(nights, table, formula="ward + age", n_clusters=1)
    text = " ".join(x for x in report.findings if x.startswith("Total sleep time"))
    assert re.search(r"1[45]\.\d+ min shorter for ward y than for control", text)
    assert re.search(r"was [45]\.\d+ min shorter for each rise of 10 in age", text)


def test_a_formula_can_choose_the_reference_and_a_tied_term_costs_no_other(crossover):
    nights, table, _ = crossover
    nights = [
        x.replace(hypnogram=Hypnogram(x.hypnogram.stages, model_labelled=number < 12))
        for number, x in enumerate(nights)
    ]
    table = table.assign(ward=np.repeat([*"xy"], 12), arm=table["arm"].replace(DRUG, "drug"))
    formula = "C(arm, contr.treatment('drug')) + ward"
    with pytest.warns(StatisticsWarning, match="told from ward"):
        report = make_report(nights, table, formula=formula, n_clusters=1)
    assert any("min shorter for placebo than for drug" in x for x in report.findings)
    assert "ward" not in set(report.tables["findings"]["term"])


def test_an_interaction_is_put_in_words_and_the_groups_differ_at_the_mean_age():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"subject": [*"abcdefghijklmnop"], "arm": ["placebo", "a:b"] * 8})
    table["age"] = np.repeat(np.linspace(20, 70, 8), 2)
    wake = 20 + table["age"] * (table["arm"] == "a:b") + rng.normal(0, 1, len(table))
    nights = [
        simulate(rng, round(epochs), True, subject=subject)
        for epochs, subject in zip(wake, table["subject"], strict=True)
    ]
    report = make_report(nights, table, group="arm", formula="age * arm", n_clusters=1)
    text = " ".join(x for x in report.findings if "otal sleep time" in x)
    assert re.search(r"was 2[23]\.\d+ min shorter for a:b than for placebo", text)
    assert re.search(
        r"The effect of arm on total sleep time depended on age\. The effect “a:b minus placebo” "
        r"was [45]\.\d+ min lower for each rise of 10 in age",
        text,
    )
    assert "is given at the mean of age" in report._draft.sections["Findings"][0].text


@pytest.mark.parametrize(("n_by_program", "n_tests"), [((1, 8), 1), ((0, 10), 0)])
def test_a_programs_way_of_scoring_is_no_difference_between_groups(n_by_program, n_tests):
    rng, nights, rows = np.random.default_rng(0), [], []
    for arm, number in np.ndindex(2, 10):
        by_program = number < n_by_program[arm]
        night = simulate(rng, int(rng.integers(10, 20)) + 60 * by_program, True)
        scoring = Hypnogram(night.hypnogram.stages, model_labelled=by_program)
        nights.append(Recording(hypnogram=scoring, subject=f"s{arm}{number}"))
        rows.append({"subject": nights[-1].subject, "arm": arm})
    with nullcontext() if n_tests else pytest.warns(StatisticsWarning, match="told from arm"):
        report = make_report(nights, pd.DataFrame(rows), group="arm", n_clusters=1)
    assert report.findings == []
    if n_tests:
        tests = report.tables["effects_on_statistics"].set_index(["measure", "term"])["estimate"]
        assert tests["Total sleep time (min)"].to_dict() == pytest.approx(
            {"arm": 0, "kind of scoring": -30}, abs=3
        )
    else:
        assert "any difference may be the scorers'" in repr(report)


def test_the_groups_age_and_sex_are_summarised_although_they_are_not_in_the_model(crossover):
    nights, table, report = crossover
    tables = report.tables
    assert list(tables["people"]["placebo"]) == ["12", "12", "35.5 (3.6)", "8", "4"]
    assert list(tables["nights"]) == ["night", "subject", "visit", "arm"]
    assert len(make_report(nights[:4], table).tables["people"]) == 2  # of only two people


def test_clusters_appear_unasked_only_where_the_nights_are_of_two_kinds():
    rng = np.random.default_rng(0)

    def tables(shares):
        nights = [
            Recording(hypnogram=Hypnogram(rng.choice(["N3", "N2"], 240, p=[x, 1 - x])), subject=n)
            for n, x in enumerate(shares)
        ]
        return make_report(nights).tables

    labels = tables([0.1, 0.8] * 8)["clusters"]["cluster"]
    assert len(set(labels[::2])) == len(set(labels[1::2])) == len(set(labels)) - 1
    assert "clusters" not in tables(np.linspace(0.1, 0.8, 16))


def test_equal_weights_give_holms_correction_and_small_ones_cost_less():
    p = np.random.default_rng(0).uniform(0, 0.2, 9)
    np.testing.assert_allclose(weighted_holm(p, np.ones(9)), multipletests(p, method="holm")[1])
    corrected = weighted_holm(np.array([0.01, 0.01]), np.array([1, 0.25]))
    np.testing.assert_allclose(corrected, [0.0125, 0.0125])
