import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import freqz
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from skl_sleep import NightScaler, ProbabilisticSleepModel
from skl_sleep.features import stack_nights
from skl_sleep.psm import describe_microstates, match_microstates


def resonance(frequency):
    return np.array([2 * 0.95 * np.cos(2 * np.pi * frequency / 100), -(0.95**2)])


@pytest.fixture(scope="module")
def rhythms():
    """Stays of 60 s at 10 Hz, which is wake, and of 180 s at 3 Hz."""
    asleep = np.tile(np.repeat([0, 1], [20, 60]), 30)
    noise = np.random.default_rng(0).normal(scale=1e-2, size=(len(asleep), 2))
    features = np.array([resonance(10), resonance(3)])[asleep] + noise
    return stack_nights([features], 3, [np.array(["W", "N3"])[asleep]], feature_names=["a1", "a2"])


@pytest.mark.parametrize("temporal", [False, True])
def test_the_table_holds_the_truth(rhythms, temporal):
    model = ProbabilisticSleepModel(2, temporal=temporal, random_state=0).fit(rhythms)
    table = describe_microstates(model)
    assert table["stage"].tolist() == ["W", "N3"]
    assert_allclose(table[["share", "N3"]], [[0.25, 0], [0.75, 1]], atol=1e-6)
    assert_allclose(table["dwell_time"], [60, 180], rtol=0.04)  # the last stay never ends
    assert_allclose(table["peak_frequency"], [10, 3], atol=0.2)
    frequencies = np.arange(0.505, 30, 0.01)
    power = np.abs(freqz(1, [1, *-model.means_[0]], frequencies, fs=100)[1]) ** 2
    expected = np.histogram(frequencies, [0.5, 4, 8, 12, 16, 30], weights=power / power.sum())[0]
    assert_allclose(table.loc["microstate0", "delta":"beta"].astype(float), expected, atol=1e-3)


def test_what_the_model_does_not_know_is_nan_or_replaced_by_means(rhythms):
    unscored = stack_nights([rhythms.data_matrix[0, :, :2]], 3, feature_names=["a1", "a2"])
    pipeline = make_pipeline(NightScaler(), ProbabilisticSleepModel(2, random_state=0))
    table = describe_microstates(pipeline.fit(unscored))
    assert table[["stage", "W"]].isna().all(axis=None)
    assert "delta" not in table
    assert_allclose(table[["mean_a1", "mean_a2"]], pipeline[-1].means_)


def test_a_tables_columns_say_whether_it_has_spectra():
    shares = np.random.default_rng(0).dirichlet([20, 5, 5], 200)
    model = ProbabilisticSleepModel(2, random_state=0)
    table = describe_microstates(
        model.fit(pd.DataFrame(shares, columns=["delta", "alpha", "beta"]))
    )
    assert "delta" not in table
    assert_allclose(table[["mean_delta", "mean_alpha", "mean_beta"]], model.means_)
    with pytest.raises(ValueError, match="fitted on delta, alpha, beta"):
        model.spectra()
    model.fit(pd.DataFrame(shares, columns=["C3_a1", "C3_a2", "O1_a1"]))
    assert model.spectra().coordinate_names == ("C3", "O1")


def test_partners_are_those_of_the_same_truth(grid):
    options = {"output": "microstates", "origin": "start", "random_state": 0}
    scored = ProbabilisticSleepModel(6, **options).fit(grid)
    values = grid.data_matrix.copy()
    values[:, :, 3] = np.nan
    unscored = ProbabilisticSleepModel(6, **options).fit(grid.copy(data_matrix=values))
    pairs = match_microstates(scored, unscored, grid)
    partners = [int(name[-1]) for name in pairs["partner"]]
    assert partners != sorted(partners)
    assert_allclose(unscored.means_[partners], scored.means_, atol=0.1)
    first, second = (m.transform(grid).data_matrix.reshape(-1, 6) for m in (scored, unscored))
    seen = ~np.isnan(first[:, 0])
    expected = np.corrcoef(first[seen].T, second[seen].T)[range(6), np.add(partners, 6)]
    assert_allclose(pairs["correlation"], expected, atol=1e-6)

    smaller = make_pipeline(NightScaler(), ProbabilisticSleepModel(4, **options)).fit(grid)
    assert match_microstates(scored, smaller, grid).isna().sum().tolist() == [2, 2]


def test_other_things_than_fitted_models_are_refused():
    with pytest.raises(ValueError, match="model must be a ProbabilisticSleepModel"):
        describe_microstates(NightScaler())
    with pytest.raises(NotFittedError):
        describe_microstates(ProbabilisticSleepModel())


def test_labels_and_peaks_name_the_rhythm_above_a_slow_background():
    background = [1, -0.95]
    spectra = [
        np.convolve(background, [1, *-(0.93 ** np.arange(1, 3)) * resonance(f)]) for f in (10, 13.5)
    ]
    means = np.array([-spectra[0][1:], -spectra[1][1:], -np.poly([0.9, 0.9, 0.8])[1:]])
    which = np.repeat([0, 1, 2], 100)
    features = means[which] + np.random.default_rng(0).normal(scale=1e-3, size=(300, 3))
    X = stack_nights([features], 3, [np.array(["W", "N2", "N3"])[which]])
    model = ProbabilisticSleepModel(3).fit(X)
    assert (model.spectra().data_matrix[:, 5:, 0].argmax(axis=1) == 0).all()  # at 0.5 Hz
    table = describe_microstates(model)
    assert table["label"].tolist() == ["W, alpha", "N2, spindles", "N3, slow waves"]
    assert_allclose(table["peak_frequency"][:2], [10, 13.5], atol=1)


def test_labels_of_other_features_are_unique():
    which = np.repeat(range(3), 50)
    features = np.array([[0], [25], [30]])[which] + np.random.default_rng(0).random((150, 1))
    X = stack_nights([features], 30, feature_names=["pulse"])
    labels = describe_microstates(ProbabilisticSleepModel(3).fit(X))["label"]
    assert labels.tolist() == ["low pulse", "high pulse (1)", "high pulse (2)"]


@pytest.mark.filterwarnings("ignore::skl_sleep.exceptions.FitWarning")
def test_a_microstate_of_one_person_is_not_found_again(draw_grid, refused):
    X = draw_grid([np.repeat([0, 5, 1 if person else 2], 100) for person in range(6)])
    model = ProbabilisticSleepModel(4).fit(X)
    found = describe_microstates(model, X, n_splits=2).set_index("stage")["repeatability"]
    assert found["N1"] < 0.8 < found.drop("N1").median()
    with refused("X", "two people"):
        describe_microstates(model, X[0])
