import numpy as np
import pandas as pd
import pytest
from sklearn.decomposition import FactorAnalysis
from sklearn.utils.estimator_checks import parametrize_with_checks

from skl_sleep.stats import AgeAdjuster, factor_scores

LOADINGS = np.kron(np.diag([0.9, 0.8, 0.7]), np.ones((4, 1)))


@parametrize_with_checks([AgeAdjuster(age=0)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    age = rng.uniform(20, 80, 200)
    trends = {"line": age, "age": age, "cubic": (age - 50) ** 3 / 500, "flat": 0.1}
    table = pd.DataFrame(trends, [f"night {i}" for i in range(200)])
    table[["line", "cubic"]] += np.where(
        rng.random((200, 2)) < 0.2, np.nan, rng.normal(size=(200, 2))
    )
    return table


def test_each_measure_is_adjusted_by_the_training_rows_that_have_it(table):
    train, test, before = table[:150], table[150:], table.copy()
    adjuster = AgeAdjuster(flip=["cubic"]).set_output(transform="pandas").fit(train)
    adjusted = adjuster.transform(test)
    for name, degree, sign in [("line", 1, 1), ("cubic", 3, -1)]:
        known = train.dropna(subset=name)
        trend = np.polyval(np.polyfit(known["age"], known[name], degree), test["age"])
        pd.testing.assert_series_equal(adjusted[name], sign * (test[name] - trend))
    assert list(adjusted.columns) == ["line", "cubic", "flat"]
    assert (adjusted["flat"] == 0).all()
    pd.testing.assert_frame_equal(table, before)


def test_what_cannot_be_adjusted_becomes_nan_with_a_warning(table):
    table["rare"] = [1, 2] + [np.nan] * 198
    with pytest.warns(UserWarning, match=r"\['rare'\] are known in too few rows"):
        adjuster = AgeAdjuster().fit(table)
    table.loc["night 0", "age"] = np.nan
    with pytest.warns(UserWarning, match="1 rows have no age"):
        missing = np.isnan(adjuster.transform(table))
    assert missing[0].all()
    assert missing[1:, 2:].tolist() == [[False, True]] * 199


@pytest.mark.parametrize(
    ("options", "columns", "message"),
    [
        ({"degree": 4}, {}, "degree must be"),
        ({"age": "years"}, {}, "age must be among"),
        ({"flip": "mood"}, {}, "flip must be among"),
        ({}, {"sex": "F", "subject": 1}, r"has the columns \['sex', 'subject'\]"),
    ],
)
def test_bad_arguments_are_refused(table, options, columns, message):
    with pytest.raises(ValueError, match=message):
        AgeAdjuster(**options).fit(table.assign(**columns))


@pytest.fixture
def factors():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(600, 3))
    noise = rng.normal(size=(600, 12)) * np.sqrt(1 - np.sum(LOADINGS**2, axis=1))
    return truth, (truth @ LOADINGS.T + noise) * np.arange(1, 13) + 5


def test_complete_measures_give_scikit_learns_factors(factors):
    _, measures = factors
    standard = (measures - measures.mean(axis=0)) / measures.std(axis=0)
    peer = FactorAnalysis(3, rotation="varimax", tol=1e-8, svd_method="lapack").fit(standard)
    scores, loadings = factor_scores(measures, return_loadings=True)
    signs = np.sign(peer.components_.sum(axis=1))
    np.testing.assert_allclose(loadings, peer.components_.T * signs, atol=2e-3)
    np.testing.assert_allclose(scores, peer.transform(standard) * signs, atol=5e-3)


def test_factors_are_recovered_with_a_third_of_the_values_missing(factors):
    truth, measures = factors
    measures[np.random.default_rng(1).random(measures.shape) < 1 / 3] = np.nan
    measures[0] = np.nan
    with pytest.warns(UserWarning, match=r"\['flat'\] do not vary"):
        scores, loadings = factor_scores(
            pd.DataFrame(measures).assign(flat=1), return_loadings=True
        )
    # Filling the holes with the means would shrink the loadings to 0.8 of the truth.
    np.testing.assert_allclose(loadings, LOADINGS, atol=0.12)
    assert loadings.to_numpy()[LOADINGS > 0].mean() == pytest.approx(0.8, abs=0.03)
    assert scores.isna().any(axis=1).tolist() == [True] + [False] * 599
    assert (scores.corrwith(pd.DataFrame(truth, columns=scores.columns)) > 0.78).all()


def test_too_few_measures_are_refused(factors):
    with pytest.raises(ValueError, match="more measures than n_factors"):
        factor_scores(factors[1][:, :3])
