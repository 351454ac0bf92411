import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from skl_sleep import NightScaler, ProbabilisticSleepModel, load_model, save_model
from skl_sleep.curves import describe_nights
from skl_sleep.features import stack_nights

STAGES = ["W"] * 100 + ["N2"] * 200
NIGHT = np.random.default_rng(0).normal(size=(300, 2)) * [1, 3] + 8 * (np.c_[:300] >= 100)


def centre(night):
    return (night.mean(axis=0) + np.median(night, axis=0)) / 2


def grid(*nights):
    stages = [STAGES[: len(night)] for night in nights]
    return stack_nights(nights, 30, stages, feature_names=["a1", "a2"])


def test_it_subtracts_the_centre_and_divides_by_one_deviation():
    X = grid(NIGHT, NIGHT[:200])
    before = X.data_matrix.copy()
    scaler = clone(NightScaler()).fit(X)
    scaled = scaler.transform(X)
    for found, night in zip(scaled.data_matrix, [NIGHT, NIGHT[:200]], strict=True):
        centred = night - centre(night)
        assert_allclose(found[: len(night), :2], centred / np.sqrt(np.mean(centred**2)), atol=1e-5)
        assert np.isnan(found[len(night) :]).all()
    assert_array_equal(scaled.data_matrix[:, :, 2], before[:, :, 2])
    assert_array_equal(X.data_matrix, before)
    assert describe_nights(scaled).equals(describe_nights(X))
    assert tuple(scaler.get_feature_names_out()) == scaled.coordinate_names
    only_centred = NightScaler(scale=False).transform(X).data_matrix[0, :, :2]
    assert_allclose(only_centred, NIGHT - centre(NIGHT), atol=1e-5)


def test_flat_and_empty_nights_and_outliers_do_no_harm():
    spoilt = NIGHT.copy()
    spoilt[7] = -1e6
    X = grid(NIGHT, spoilt, np.ones((5, 2)), np.full((5, 2), np.nan))
    clean, outlying, flat, empty = NightScaler().transform(X).data_matrix[:, :, :2]
    assert np.abs(outlying - clean)[8:].mean() < 0.1
    assert (flat[:5] == 0).all()
    assert np.isnan(empty).all()


def test_scaled_and_unscaled_features_are_never_mixed(tmp_path):
    X = grid(NIGHT)
    scaled, centred = (NightScaler(scale=scale).transform(X) for scale in (True, False))
    model = ProbabilisticSleepModel(2, random_state=0)
    save_model(clone(model).fit(scaled), tmp_path / "model.json", include_nights=True)
    loaded = load_model(tmp_path / "model.json")
    loaded.transform(scaled)
    for fitted, given in (loaded, X), (loaded, centred), (model.fit(X), scaled):
        with pytest.raises(ValueError, match="NightScaler"):
            fitted.transform(given)
    for first, second in (X, scaled), (scaled, X), (scaled, centred):
        with pytest.raises(ValueError, match="cannot be joined"):
            first.concatenate(second)


def test_scaled_ar_coefficients_have_no_spectra():
    pipeline = make_pipeline(NightScaler(), ProbabilisticSleepModel(2, random_state=0))
    with pytest.raises(ValueError, match="NightScaler"):
        pipeline.fit(grid(NIGHT))[-1].spectra()
    assert list(pipeline.get_feature_names_out()) == ["W", "N1", "N2", "N3", "REM"]


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match="stack_nights"):
        NightScaler().fit(NIGHT)
    with pytest.raises(ValueError, match="scale must be True or False"):
        NightScaler(scale="no").fit(grid(NIGHT))
