"""The warnings about a fit. That ordinary nights raise none is checked by every other test."""

from contextlib import nullcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal
from sklearn.pipeline import make_pipeline

from skl_sleep.exceptions import FitWarning, MismatchWarning
from skl_sleep.features import NightScaler, stack_nights
from skl_sleep.psm import ProbabilisticSleepModel, load_model, save_model


def cohort(n_nights):
    rng = np.random.default_rng(0)
    return [rng.normal(size=(200, 3)) + 6 * (np.c_[:200] % 2) for _ in range(n_nights)]


def test_score_samples_is_each_nights_mean_log_density():
    nights = cohort(3)
    nights[1], nights[2] = nights[1][:70], np.nan * nights[2]
    X = stack_nights(nights, 3)
    model = ProbabilisticSleepModel(2, random_state=0).fit(X)
    parts = list(zip(model.weights_, model.means_, model.covariances_, strict=True))
    rows = [np.log(sum(w * multivariate_normal(m, c).pdf(x) for w, m, c in parts)) for x in nights]
    assert_allclose(model.score_samples(X), [row.mean() for row in rows], rtol=1e-5)
    assert_allclose(model.score_samples(nights[0]), rows[0])


@pytest.mark.parametrize("temporal", [False, True])
def test_score_samples_reads_no_stages_and_score_is_its_mean_without_them(grid, temporal):
    model = ProbabilisticSleepModel(6, temporal=temporal, random_state=0).fit(grid)
    values = grid.data_matrix.copy()
    values[:, :, 3] = np.nan
    unscored, counts = grid.copy(data_matrix=values), np.isfinite(values[:, :, :3]).all(axis=2)
    assert_array_equal(model.score_samples(grid), model.score_samples(unscored))
    mean = np.average(model.score_samples(grid), weights=counts.sum(axis=1))
    assert_allclose(mean, model.score(unscored))


@pytest.mark.parametrize("method", ["transform", "hypnograms"])
def test_only_the_night_that_does_not_fit_is_named(grid, method, tmp_path):
    save_model(ProbabilisticSleepModel(6, origin="start", random_state=0).fit(grid), tmp_path / "m")
    values = grid.data_matrix.copy()
    values[0, :, 3] = 4 - values[0, :, 3]  # wrong scoring is no misfit
    values[1, :, :3] -= 8
    values[2, ::100, :3] = 1e4  # nor are a few artefacts
    model, X = load_model(tmp_path / "m"), grid.copy(data_matrix=values)
    for allow, fate in (False, "are NaN"), (True, "may be wrong"):
        text = rf"did: night 'sub-1_ses-1' \([^)]*\)\. Their curves {fate}"
        with pytest.warns(MismatchWarning, match=text) as caught:
            result = getattr(model.set_params(allow_misfits=allow), method)(X)
        nights = result.data_matrix if method == "transform" else [h.codes for h in result]
        assert [np.isnan(night).all() for night in nights] == [False, not allow, False]
        assert len(caught) == 1


def test_a_shifted_cohort_is_refused_unless_it_is_scaled(refused, tmp_path):
    rng = np.random.default_rng(1)
    nights = [night + rng.normal(0, 0.2, 3) for night in cohort(30)]
    known, alike = stack_nights(nights[:20], 30), stack_nights(nights[20:], 30)
    shifted = stack_nights([night + 1.2 * np.eye(3)[0] for night in nights[20:]], 30)
    save_model(ProbabilisticSleepModel(2).fit(known), tmp_path / "m")
    model = load_model(tmp_path / "m")
    model.transform(alike)
    with refused("allow_misfits", "10 people"):
        model.transform(shifted)
    model.set_params(allow_misfits=True).transform(shifted)
    make_pipeline(NightScaler(), ProbabilisticSleepModel(2)).fit(known).transform(shifted)


def test_a_plain_array_that_does_not_fit_is_refused(refused):
    training, rows = cohort(2)
    model = ProbabilisticSleepModel(2).fit(training)
    assert np.isfinite(model.transform(rows)).all()
    with refused("allow_misfits", "rows of X"):
        model.transform(rows + np.array([9, -9, 0]))
    with pytest.warns(MismatchWarning, match="may be wrong"):
        model.set_params(allow_misfits=True).transform(rows + np.array([9, -9, 0]))


@pytest.mark.parametrize(
    ("minutes", "stages", "is_kept"),
    [
        (170, None, False),
        (190, None, True),
        (60, ["W", "N2"] * 30, True),
        (400, ["W", "N2"] * 25 + ["W"] * 350, False),
    ],
)
def test_a_scaled_night_with_too_little_n2_has_no_curves(minutes, stages, is_kept, tmp_path):
    whole = np.vstack(cohort(2))
    training, X = stack_nights([whole], 60), stack_nights([whole[:minutes]], 60, [stages])
    assert np.isfinite(ProbabilisticSleepModel(2).fit(training).transform(X).data_matrix).all()
    steps = make_pipeline(NightScaler(), ProbabilisticSleepModel(2)).fit(training)
    save_model(steps, tmp_path / "m", include_nights=True)
    steps = load_model(tmp_path / "m")
    for allow in False, True:
        steps[-1].set_params(allow_misfits=allow)
        with nullcontext() if is_kept else pytest.warns(MismatchWarning, match="too little sleep"):
            curves = steps.transform(X).data_matrix
        assert (np.isfinite(curves) == (is_kept or allow)).all()


def test_a_study_of_scaled_naps_has_curves():
    naps = NightScaler().fit_transform(stack_nights(cohort(3), 15))
    assert np.isfinite(ProbabilisticSleepModel(2).fit_transform(naps).data_matrix).all()


@pytest.mark.parametrize(("n_windows", "value"), [(30, 20), (1, 1e4)])
def test_a_microstate_on_equal_windows_or_an_outlier_has_collapsed(n_windows, value):
    (night,) = cohort(1)
    night[:n_windows] = value
    with pytest.warns(FitWarning, match="collapsed .*: microstate2. Lower"):
        ProbabilisticSleepModel(3, random_state=0).fit(night)


def test_a_feature_that_never_varies_is_no_collapse():
    (night,) = cohort(1)
    ProbabilisticSleepModel(2, random_state=0).fit(np.c_[night, np.full(200, 7.0), night[:, 0]])


def test_a_microstate_of_one_person_is_named_unless_people_are_few():
    nights = cohort(12)
    for night in nights[2:4]:
        night[::4] += 20
    X = stack_nights(nights, 3, names=[f"sub-{i // 2}_ses-{i % 2}" for i in range(12)])
    model = ProbabilisticSleepModel(3, random_state=0)
    with pytest.warns(FitWarning, match=r"person: microstate2 \(100%, most in night 'sub-1_ses"):
        model.fit(X)
    model.fit(X[:6])
