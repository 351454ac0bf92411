"""Every curve estimator meets odd input at the same door."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from skfda import FDataGrid
from sklearn.base import clone

import skl_sleep
from skl_sleep._labels.names import night_name, parse_night_name

TIME = np.linspace(0, 6000, 41)
NAMES = [night_name(subject, visit) for subject in "abcd" for visit in (1, 2)]
VALUES = np.random.default_rng(0).integers(0, 9, (8, 41, 1))


def grid(values=VALUES, time=TIME, **labels):
    return FDataGrid(values, time, sample_names=NAMES, **labels)


def plain(result):
    return getattr(result, "data_matrix", result)


@pytest.fixture(
    params=[
        skl_sleep.SMTWRegistration(),
        skl_sleep.ElasticRegistration(),
        skl_sleep.PairwiseRegistration(),
        skl_sleep.TwoStepDTWClustering(2, random_state=0),
        skl_sleep.MultilevelFPCA(),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def estimator(request):
    return clone(request.param)


def test_the_layout_of_the_values_does_not_matter(estimator):
    expected = plain(estimator.fit_transform(grid()))
    frozen = VALUES.astype(float)
    frozen.flags.writeable = False
    for values in (frozen, VALUES.astype(np.float32), np.repeat(frozen, 2, axis=1)[:, ::2]):
        assert_allclose(plain(estimator.fit_transform(grid(values))), expected, atol=1e-5)
        assert_allclose(values, VALUES)


@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (np.inf, "infinity")])
def test_a_hole_is_reported_with_its_night(estimator, value, word):
    values = VALUES.astype(float)
    values[3, 7] = value
    with pytest.raises(ValueError, match=f"{word} in night 'sub-b_ses-2'"):
        estimator.fit(grid(values))


def test_uneven_grids_and_features_are_refused(estimator):
    with pytest.raises(ValueError, match="evenly spaced"):
        estimator.fit(grid(time=TIME**2))
    with pytest.raises(ValueError, match="features with their scoring"):
        estimator.fit(grid(coordinate_names=["stage"]))


def test_new_curves_must_match_the_fitted_ones(estimator):
    expected = plain(estimator.fit_transform(grid(coordinate_names=["N3"])))
    longer = grid(np.hstack([VALUES, VALUES]), 150.0 * np.arange(82))
    assert_allclose(plain(estimator.transform(longer)), expected, atol=1e-9)
    with pytest.raises(ValueError, match="does not cover"):
        estimator.transform(grid(time=TIME / 3600))
    with pytest.raises(ValueError, match=r"coordinates \['REM'\]"):
        estimator.transform(grid(coordinate_names=["REM"]))


def test_seconds_are_not_taken_for_the_fitted_minutes(estimator):
    estimator.fit(grid(time=TIME / 60))
    with pytest.raises(ValueError, match="same time unit"):
        estimator.transform(grid(np.repeat(VALUES, 5, axis=1), 30.0 * np.arange(205)))


def test_the_last_window_of_a_coarser_grid_counts_as_covered(estimator):
    estimator.fit(grid(VALUES[:, :40], TIME[:40]))
    coarse = grid(VALUES[:, :40:2], TIME[:40:2])
    fine = [np.interp(TIME[:40], TIME[:40:2], night[:40:2, 0]) for night in VALUES]
    expected = estimator.transform(grid(fine, TIME[:40]))
    assert_allclose(plain(estimator.transform(coarse)), plain(expected), atol=1e-9)
    with pytest.raises(ValueError, match="does not cover"):
        estimator.transform(grid(VALUES[:, :39], TIME[:39]))


def test_nights_that_are_not_yet_curves_are_refused(estimator):
    scoring = skl_sleep.Hypnogram(["W", "N2"])
    for nights in (scoring, [scoring], skl_sleep.Recording(hypnogram=scoring)):
        with pytest.raises(ValueError, match="ARFeatures or StageCurves"):
            estimator.fit(nights)


LABELS = st.lists(st.sampled_from(["a", "é", "_ses-", "_run-1", "%", "5F", "sub-", "\n", "_"]))


@given(LABELS.map("".join), st.none() | LABELS.map("".join))
def test_any_label_survives_in_a_name(subject, visit):
    assert parse_night_name(night_name(subject, visit)) == (subject, visit)
