import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from skl_sleep import NightScaler, ProbabilisticSleepModel, load_model, save_model
from skl_sleep.curves import describe_nights, select_states
from skl_sleep.features import stack_nights

STAGES = ["W"] * 100 + ["N2"] * 200
NIGHT = np.random.default_rng(0).normal(size=(300, 2)) * [1, 3] + 8 * (np.c_[:300] >= 100)
NAMES, USUAL = np.array(["W", "N1", "N2", "N3", "REM"]), [150, 80, 400, 120, 150]
MEANS = np.array([[-1, -1, 3], [-1.5, -0.5, 1], [0, 1, 0], [2.5, 0.5, -1], [-1.5, -1.5, -0.5]])


def grid(*nights):
    stages = [STAGES[: len(night)] for night in nights]
    return stack_nights(nights, 30, stages, feature_names=["a1", "a2"])


def cohort(shares, offsets):
    """Nights of five stages with known offsets. `shares` are in windows."""
    rng, codes = np.random.default_rng(0), np.repeat(range(5), shares)
    nights = [MEANS[codes] + offset + rng.normal(0, 0.4, (len(codes), 3)) for offset in offsets]
    return stack_nights(nights, 30, [NAMES[codes]] * len(nights))


@pytest.mark.parametrize("scored", [True, False])
@pytest.mark.parametrize("shares", [[0, 50, 400, 100, 150], [500, 50, 200, 0, 50], USUAL])
def test_a_known_offset_is_removed_whatever_the_mix_of_stages(scored, shares):
    training = cohort(USUAL, np.random.default_rng(1).normal(size=(6, 3)))
    scaler = NightScaler(scale=False).fit(training if scored else select_states(training, range(3)))
    X, usual = cohort(shares, [[5, -3, 1]]), cohort(USUAL, [[0, 0, 0]])
    found, centre = ((x - scaler.transform(x)).data_matrix[0, 0, :3] for x in (X, usual))
    assert_allclose(found - centre, [5, -3, 1], atol=0.15)


def test_it_keeps_the_scoring_without_reading_it_and_scales_all_nights_alike(tmp_path):
    X = grid(NIGHT, 2 * NIGHT[:200])
    before, scaler = X.data_matrix.copy(), clone(NightScaler()).fit(X)
    save_model(scaler, tmp_path / "scaler.json")
    scaled = load_model(tmp_path / "scaler.json").transform(X)
    steps = np.diff(scaled.data_matrix[:, :, :2], axis=1)
    assert_allclose(steps * scaler.scale_, np.diff(before[:, :, :2], axis=1), atol=1e-4)
    unscored = scaler.transform(select_states(X[1], range(2)))
    assert_array_equal(unscored.data_matrix[0], scaled.data_matrix[1, :, :2])
    assert_array_equal(scaled.data_matrix[:, :, 2], before[:, :, 2])
    assert_array_equal(X.data_matrix, before)
    assert describe_nights(scaled).equals(describe_nights(X))
    assert tuple(scaler.get_feature_names_out()) == scaled.coordinate_names


def test_flat_and_empty_nights_and_outliers_do_no_harm():
    spoilt = NIGHT.copy()
    spoilt[7] = -1e6
    X = grid(NIGHT, spoilt, np.ones((5, 2)), np.full((5, 2), np.nan))
    clean, outlying, flat, empty = NightScaler().fit_transform(X).data_matrix[:, :, :2]
    assert np.abs(outlying - clean)[8:].mean() < 0.1 < clean.std()
    assert np.isfinite(flat[:5]).all()
    assert np.isnan(empty).all()


def test_hours_of_a_faint_channel_do_not_move_the_offset():
    scaler = NightScaler(scale=False).fit(cohort(USUAL, np.zeros((4, 3))))
    X = cohort(USUAL, [[0, 0, 0]])
    expected = scaler.transform(X).data_matrix[0, 1::3]
    X.data_matrix[0, ::3, 1:3] = -6
    assert_allclose(scaler.transform(X).data_matrix[0, 1::3], expected, atol=0.15)


def test_real_sleep_keeps_its_stages_when_the_wake_is_cut_out(data_dir, validation):
    X = validation("_powers").sleep_edf_powers(data_dir)
    model = make_pipeline(NightScaler(), ProbabilisticSleepModel(origin="start")).fit(X[:60])
    X, asleep = X[60:], X.data_matrix[60:, :, -1] > 0
    cut = X.copy(data_matrix=np.where(asleep[:, :, None], X.data_matrix, np.nan))
    before, after = (model.transform(x).data_matrix[asleep].argmax(axis=1) for x in (X, cut))
    assert np.mean(before != after) <= 0.06


def test_features_that_were_scaled_differently_are_never_mixed(tmp_path):
    X = grid(NIGHT)
    scaled, centred = (NightScaler(scale=scale).fit_transform(X) for scale in (True, False))
    refitted = NightScaler().fit_transform(grid(NIGHT[:200]))
    model = ProbabilisticSleepModel(2, random_state=0)
    save_model(clone(model).fit(scaled), tmp_path / "model.json", include_nights=True)
    loaded = load_model(tmp_path / "model.json")
    loaded.transform(scaled)
    for fitted, given in (loaded, X), (loaded, centred), (loaded, refitted), (model.fit(X), scaled):
        with pytest.raises(ValueError, match="NightScaler"):
            fitted.transform(given)
    others = NightScaler().fit_transform(grid(NIGHT[::-1] ** 2))
    for first, second in (X, scaled), (scaled, X), (scaled, centred), (scaled, others):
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
    with pytest.raises(NotFittedError):
        NightScaler().transform(grid(NIGHT))
    with pytest.raises(ValueError, match="fitted on a1, a2"):
        NightScaler().fit(grid(NIGHT)).transform(stack_nights([NIGHT], 30))
