"""The tests of curves use observed time only. All nights here are simulated."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.ndimage import gaussian_filter1d
from skfda import FDataGrid

from skl_sleep import FPCASmoother, MultilevelFPCA
from skl_sleep.stats import compare_curves, correlate_changes, curve_icc, regress_curves

FEW = {"n_permutations": 199, "random_state": 0}


def noise(*shape, seed=0):
    """Draw smooth curves of about unit variance, of shape (nights, times, states)."""
    return 2.7 * gaussian_filter1d(np.random.default_rng(seed).normal(size=shape), 2, axis=1)


def nights(values, lengths=None, n_visits=1):
    """Name the nights, and end each after its number of 5-minute points."""
    values, points = values.copy(), np.arange(values.shape[1])
    if lengths is not None:
        values[points >= np.asarray(lengths)[:, None]] = np.nan
    names = [f"sub-{i // n_visits:03}_ses-{i % n_visits}" for i in range(len(values))]
    return FDataGrid(values, 300.0 * points, sample_names=names)


def naive_f(values, groups):
    between = error = 0.0
    for column in values.T:
        samples = [column[(groups == g) & ~np.isnan(column)] for g in np.unique(groups)]
        if min(map(len, samples)) >= 2:
            pooled = np.concatenate(samples)
            between += sum(len(x) * (x.mean() - pooled.mean()) ** 2 for x in samples)
            error += sum((1 - len(x) / len(pooled)) * x.var(ddof=1) for x in samples)
    return between / error


@pytest.mark.parametrize("n_groups", [2, 3])
def test_the_f_ratio_skips_holes_and_times_that_a_group_lacks(n_groups):
    X = nights(noise(12, 40, 1), np.arange(28, 40))
    X.data_matrix[[0, 5, 5], [3, 3, 9]] = np.nan
    groups = np.arange(12) * n_groups // 12
    row = compare_curves(X, groups, **FEW).iloc[0]
    assert row["statistic"] == pytest.approx(naive_f(X.data_matrix[:, :, 0], groups))


def test_the_p_value_is_that_of_all_splits_of_the_nights():
    X, groups = nights(noise(8, 12, 1), [12, 12, 6, 8, 12, 12, 9, 7]), np.arange(8) // 4
    values = X.data_matrix[:, :, 0]
    ratios = [naive_f(values, np.isin(range(8), some)) for some in combinations(range(8), 4)]
    exact = np.mean(np.array(ratios) >= naive_f(values, groups) - 1e-9)
    assert compare_curves(X, groups, random_state=0)["p"][0] == pytest.approx(exact, abs=0.015)


def test_a_pair_counts_where_both_of_its_nights_were_observed():
    X = nights(noise(16, 10, 1), [10] * 10 + [6, 10, 10, 6, 8, 8], n_visits=2)
    table, bands = compare_curves(X, np.arange(16) % 2, return_bands=True, **FEW)
    changes = X.data_matrix[::2, :, 0] - X.data_matrix[1::2, :, 0]
    n, mean = np.sum(~np.isnan(changes), axis=0), np.nanmean(changes, axis=0)
    np.testing.assert_allclose(bands["difference"], mean)
    np.testing.assert_array_equal(bands["n"], n)
    expected = n @ mean**2 / np.nanvar(changes, axis=0, ddof=1).sum()
    assert table["statistic"][0] == pytest.approx(expected)


@pytest.mark.parametrize("smooth", [False, True])
def test_a_difference_in_the_last_hour_keeps_its_size(smooth):
    groups, values = np.arange(120) % 2, 0.3 * noise(120, 84, 1)
    values[groups == 0, 72:] += 1
    X = nights(values, np.where(np.arange(120) < 60, 72, 84))
    X = FPCASmoother(duration=25200).fit_transform(X) if smooth else X
    table, bands = compare_curves(X, groups, return_bands=True, **FEW)
    assert bands["difference"][72:].mean() == pytest.approx(1, abs=0.15)  # its error is 0.06
    assert (bands["low"][74:] > 0).all()
    assert table["p"][0] == 0.005


@pytest.mark.slow
@pytest.mark.parametrize("early", [0, 1])
def test_groups_that_differ_only_in_when_they_stop_keep_the_error_rate(early):
    groups = np.repeat([0, 1], [30, 12])
    lengths = np.random.default_rng(0).integers(12, 24, 42) + 7 * (groups != early)
    X = nights(noise(42, 30, 300) + np.arange(30)[:, None] / 5, lengths)
    table, bands = compare_curves(X, groups, return_bands=True, **FEW)
    assert 0.02 < np.mean(table["p"] <= 0.05) < 0.08
    assert ((bands["low"] > 0) | (bands["high"] < 0)).groupby(bands["measure"]).any().mean() < 0.07
    assert table["note"].str.startswith("spreads").mean() < 0.09


def test_nights_and_states_without_observed_time_are_left_out():
    X, groups = nights(noise(12, 20, 2), [0, 0] + [20] * 10, n_visits=2), np.arange(12) // 6
    X.data_matrix[6:, :, 1] = np.nan
    table, bands = compare_curves(X, groups, return_bands=True, describe=True, **FEW)
    assert table["p"][0] == compare_curves(X[2:], groups[2:], **FEW)["p"][0]
    assert table["n"].tolist() == [5, 0]
    assert table["note"][1].startswith("no time")
    assert bands["difference"].isna().tolist() == [False] * 20 + [True] * 20
    pd.testing.assert_frame_equal(curve_icc(X, **FEW), curve_icc(X[2:], **FEW))


def mood(X):
    return pd.Series(np.sin(np.arange(len(X))), X.sample_names, name="mood")


TESTS = {
    "groups": lambda X: compare_curves(X, np.arange(60) // 30, describe=True, **FEW),
    "bands": lambda X: compare_curves(X, np.arange(60) // 30, return_bands=True, **FEW)[1],
    "paired": lambda X: compare_curves(X, np.arange(60) % 2, describe=True, **FEW),
    "icc": lambda X: curve_icc(X, describe=True, **FEW),
    "changes": lambda X: correlate_changes(X, mood(X), describe=True, **FEW),
    "regression": lambda X: regress_curves(
        X, "mood", mood(X).to_frame(), n_resamples=199, describe=True, random_state=0
    ),
}


@pytest.mark.parametrize("name", TESTS)
def test_what_a_smoother_filled_in_changes_no_result(name):
    X = nights(noise(60, 40, 1), np.random.default_rng(0).integers(28, 41, 60), n_visits=2)
    smooth = FPCASmoother(duration=12000).fit_transform(X)
    result = TESTS[name](smooth)
    assert result.select_dtypes(float).iloc[0].notna().all()
    for filling in 100.0, np.nan:
        changed = smooth.copy(
            data_matrix=np.where(np.isnan(X.data_matrix), filling, smooth.data_matrix)
        )
        pd.testing.assert_frame_equal(TESTS[name](changed), result)


@pytest.mark.parametrize("design", ["ordered", "unordered"])
def test_the_icc_of_short_nights_is_the_true_one(design):
    values = noise(400, 40, 1).repeat(2, axis=0) + noise(800, 40, 1, seed=1)
    X = nights(values, np.random.default_rng(0).integers(15, 41, 800), n_visits=2)
    icc = curve_icc(X, design=design, **FEW)["effect"][0]
    assert icc == pytest.approx(0.5, abs=0.05)
    whole = MultilevelFPCA(design=design).fit(nights(values, n_visits=2)).icc_[0]
    assert icc == pytest.approx(whole, abs=0.03)


def test_the_f_of_subjects_pools_the_observed_times():
    X = nights(noise(12, 3, 1), [3] * 8 + [1, 1, 1, 3], n_visits=2)
    sums = np.zeros(4)
    for weight, column in zip([0.5, 1, 0.5], X.data_matrix[:, :, 0].T, strict=True):
        own = [x[~np.isnan(x)] for x in column.reshape(6, 2) if not np.isnan(x).all()]
        within, df = sum(len(x) * x.var() for x in own), sum(len(x) - 1 for x in own)
        between = stats.f_oneway(*own).statistic * within / df * (len(own) - 1)
        sums += weight * np.array([between, len(own) - 1, within, df])
    expected = sums[0] / sums[1] / (sums[2] / sums[3])
    assert curve_icc(X, design="unordered", **FEW)["statistic"][0] == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["ordered", "unordered"])
def test_subjects_whose_nights_only_stop_alike_are_not_alike(design):
    lengths = np.random.default_rng(0).integers(8, 21, 30).repeat(2)
    X = nights(noise(60, 20, 400) + np.arange(20)[:, None], lengths, n_visits=2)
    assert 0.02 < np.mean(curve_icc(X, design=design, **FEW)["p"] <= 0.05) < 0.08


@pytest.mark.slow
def test_a_change_in_the_length_of_the_night_is_no_change_in_sleep():
    lengths = np.random.default_rng(0).integers(20, 31, 80)
    X = nights(noise(80, 30, 150) + np.arange(30)[:, None], lengths, n_visits=2)
    table = correlate_changes(X, pd.Series(lengths, X.sample_names, name="length"), **FEW)
    assert table["p"].notna().all()
    assert np.mean(table["p"] <= 0.05) < 0.09
