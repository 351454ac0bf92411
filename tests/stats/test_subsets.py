import tracemalloc

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from statsmodels.stats.oneway import anova_oneway

from skl_sleep.datasets import make_recordings
from skl_sleep.exceptions import StatisticsWarning
from skl_sleep.features import ARFeatures, StageCurves
from skl_sleep.markers import SleepMarkers
from skl_sleep.psm import ProbabilisticSleepModel
from skl_sleep.stats import subset_anova, subset_bootstrap
from skl_sleep.stats._parametric import (
    Moments,
    anova,
    bartlett,
    normality,
    studentized_range_tail,
    tukey,
)
from skl_sleep.stats._subset_bootstrap import PooledDraws

GROUPS = np.repeat(["well", "mild", "severe"], [24, 14, 10])
TWO_GROUPS = np.where(GROUPS == "well", "well", "ill")
OPTIONS = {"control": "well", "n_refits": 30, "random_state": 0}


@pytest.fixture
def X():
    values = np.random.default_rng(0).normal(size=48) + 0.8 * (GROUPS == "severe")
    columns = {"a": values, "flat": 1.0, "rare": np.where(GROUPS == "well", values, np.nan)}
    return pd.DataFrame(columns, [f"sub-{s}_ses-{v}" for s, v in np.ndindex(24, 2)])


def subject_means(X, groups, *names):
    return [X["a"][groups == name].to_numpy().reshape(-1, 2).mean(axis=1) for name in names]


def test_with_nothing_to_learn_the_bootstrap_gives_welchs_test(X):
    table = subset_bootstrap(FunctionTransformer(), X, TWO_GROUPS, **OPTIONS)
    welch = stats.ttest_ind(*subject_means(X, TWO_GROUPS, "ill", "well"), equal_var=False)
    row = table.iloc[0]
    assert row[["n", "statistic", "low", "high"]].tolist() == pytest.approx(
        [24, welch.statistic, *welch.confidence_interval()]
    )
    assert row["p"] == pytest.approx(welch.pvalue, abs=0.02)  # permuted, on normal values
    assert row["pooled_low"] < row["low"] < row["high"] < row["pooled_high"]
    assert table["note"].tolist() == ["", "constant within groups", "too few subjects"]
    assert table[["p", "pooled_p"]][1:].isna().all(axis=None)


def test_with_nothing_to_learn_anova_is_that_of_the_subjects_means(X):
    table = subset_anova(FunctionTransformer(), X, GROUPS, **OPTIONS)
    rows = table[table["measure"] == "a"].set_index("comparison")
    samples = subject_means(X, GROUPS, "well", "mild", "severe")
    # Welch's test approximates the same distribution in another way.
    welch = anova_oneway(samples, use_var="unequal")
    assert rows.loc["all", "statistic"] == pytest.approx(welch.statistic, rel=0.1)
    for pair, (a, b) in {"mild - well": (1, 0), "severe - mild": (2, 1)}.items():
        t = stats.ttest_ind(samples[a], samples[b], equal_var=False)
        q = abs(t.statistic) * 2**0.5
        assert rows.loc[pair, "statistic"] == pytest.approx(q)
        assert rows.loc[pair, "difference"] == pytest.approx(samples[a].mean() - samples[b].mean())
        assert rows.loc[pair, "p"] == pytest.approx(
            stats.studentized_range.sf(q, 3, t.df), abs=0.02
        )
    assert table["p"].notna().tolist() == [True] * 4 + [False] * 8


def test_the_published_anova_and_tukey_equal_scipy():
    values, groups = np.random.default_rng(0).normal(size=(30, 1)), np.arange(30) % 3
    samples, moments = [values[groups == g, 0] for g in range(3)], Moments.of(values, groups)
    assert anova(moments)[2] == pytest.approx([stats.f_oneway(*samples).pvalue])
    assert tukey(moments, 0, 2)[1] == pytest.approx([stats.tukey_hsd(*samples).pvalue[0, 2]])


def test_a_small_group_that_varies_more_gives_no_false_findings():
    groups = np.repeat(["well", "mild", "severe"], [50, 12, 15])
    values = np.random.default_rng(0).normal(size=(77, 600)) * (1 + 2 * (groups == "mild"))[:, None]
    X = pd.DataFrame(values, [f"sub-{s}" for s in range(77)])
    table = subset_anova(
        FunctionTransformer(), X, groups, **OPTIONS | {"n_refits": 2, "n_train": 1}
    )
    overall = table["comparison"] == "all"
    assert 0.03 < np.mean(table["p"][overall] <= 0.05) < 0.07
    assert 0.03 < np.mean(table[~overall].groupby("measure")["p"].min() <= 0.05) < 0.07
    assert table["share_significant"][overall].mean() > 0.15


@pytest.mark.parametrize("confidence", [0.5, 0.95, 1.0])
def test_keeping_the_tails_gives_the_quantiles_of_all_draws(confidence):
    draws = np.random.default_rng(0).normal(size=(1000, 4)).round(2)
    draws[::3, 1] = draws[5:, 2] = draws[:, 3] = np.nan
    pool = PooledDraws(len(draws), confidence)
    for block in np.split(draws, 50):
        pool.add(block)
    summary = pool.summary()
    expected = pd.DataFrame(draws).quantile([(1 - confidence) / 2, (1 + confidence) / 2])
    np.testing.assert_allclose([summary["pooled_low"], summary["pooled_high"]], expected)


def test_the_refits_are_not_kept():
    X = pd.DataFrame(
        np.random.default_rng(0).normal(size=(48, 200)), [f"sub-{s}" for s in range(48)]
    )
    tracemalloc.start()
    subset_bootstrap(
        FunctionTransformer(), X, TWO_GROUPS, control="well", n_refits=100, n_permutations=9
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * X.to_numpy().nbytes


def test_assumptions_are_checked_after_each_refit():
    rng, groups = np.random.default_rng(0), np.repeat(["well", "a", "b"], 40)
    noise = rng.normal(size=120)
    columns = {
        "fine": noise,
        "skewed": np.exp(2 * noise),
        "wide": noise * (1 + 4 * (groups == "a")),
    }
    X = pd.DataFrame(columns, [f"sub-{s}_ses-1" for s in range(120)])
    table = subset_anova(StandardScaler(), X, groups, **OPTIONS).query("comparison == 'all'")
    assert table["share_not_normal"].round().tolist() == [0, 1, 0]
    assert table["share_unequal"].round().tolist()[::2] == [0, 1]
    holed = np.where(np.arange(120) % 7 == 0, np.nan, noise)
    least = [
        min(stats.shapiro(x[~np.isnan(x)]).pvalue for x in v.reshape(3, 40)) for v in (noise, holed)
    ]
    assert normality(np.c_[noise, holed], np.arange(120) // 40) / 3 == pytest.approx(least)
    expected = stats.bartlett(*noise.reshape(3, 40)).pvalue
    assert bartlett(Moments.of(noise[:, None], np.arange(120) // 40)) == pytest.approx([expected])


@pytest.mark.parametrize(("n_groups", "df"), [(2, 2), (3, 3), (3, 50), (8, 12), (20, 2000)])
def test_the_studentised_range_equals_scipy(n_groups, df):
    q = np.array([0, 0.7, 3.5, 6, 9])
    np.testing.assert_allclose(
        studentized_range_tail(q, n_groups, np.full(5, df)),
        stats.studentized_range.sf(q, n_groups, df),
        rtol=1e-5,
        atol=1e-10,  # scipy's own error
    )


def test_only_controls_train_and_never_meet_their_own_model(X):
    splits = []

    class Spy(StandardScaler):
        def fit(self, X, y=None):
            self.trained_ = set(X.index)
            return super().fit(X[["a"]])

        def transform(self, X):
            splits.append((self.trained_, set(X.index)))
            return super().transform(X[["a"]])

    subset_bootstrap(Spy(), X, TWO_GROUPS, n_train=5, **OPTIONS)
    assert len({frozenset(trained) for trained, _ in splits}) > 20
    for trained, applied in splits:
        assert trained <= set(X.index[:24])
        assert applied == set(X.index) - trained
        assert len(trained) == 2 * len({name.split("_")[0] for name in trained}) == 10


@pytest.mark.slow
def test_the_sleep_model_is_refitted_alike_on_any_backend():
    nights, people = make_recordings(
        10, 1, duration=1800, patient_share=0.4, return_participants=True, random_state=0
    )
    model = make_pipeline(ProbabilisticSleepModel(4, origin="start"), SleepMarkers(quarters=False))
    arguments = (model, ARFeatures().fit_transform(nights), people.set_index("subject")["group"])
    options = {"control": "control", "n_refits": 4, "random_state": 0}
    serial = subset_bootstrap(*arguments, **options)
    assert serial.set_index("measure")["p"].notna()["rauc_N2"]
    with joblib.parallel_config(backend="loky"):
        pd.testing.assert_frame_equal(subset_bootstrap(*arguments, n_jobs=2, **options), serial)


@pytest.mark.parametrize(
    ("groups", "options", "message"),
    [
        (GROUPS, {}, "groups must be two"),
        (TWO_GROUPS, {"control": "healthy"}, "control must be one of"),
        (TWO_GROUPS, {"n_train": 11}, "leave at least 2 of the 12 controls"),
        (["well", "ill"] * 24, {}, "the same for all nights of a subject"),
    ],
)
def test_bad_designs_are_refused(X, groups, options, message):
    with pytest.raises(ValueError, match=message):
        subset_bootstrap(StandardScaler(), X, groups, **OPTIONS | options)


def test_an_estimator_that_gives_curves_is_refused():
    nights = make_recordings(24, 2, duration=7200, channels=None, random_state=0)
    with pytest.raises(ValueError, match="end it with SleepMarkers"):
        subset_bootstrap(StageCurves(), nights, TWO_GROUPS, **OPTIONS)


def test_nights_in_a_series_are_taken_by_position():
    nights = make_recordings(12, 1, channels=None, random_state=0)
    groups, markers = ["well"] * 8 + ["ill"] * 4, make_pipeline(StageCurves(), SleepMarkers())
    options = OPTIONS | {"n_refits": 2, "n_permutations": 9}
    with pytest.warns(StatisticsWarning, match="name no subject"):
        tables = [
            subset_bootstrap(markers, pd.Series(nights, index), groups, **options)
            for index in (range(12), range(11, -1, -1))
        ]
    pd.testing.assert_frame_equal(*tables)
