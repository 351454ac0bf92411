import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skfda import FDataGrid

from skl_sleep.registration import (
    ElasticRegistration,
    PairwiseRegistration,
    SMTWRegistration,
    align_within_subjects,
    elbow_penalty,
    invert_warping,
)

TIME = np.linspace(0, 1, 101)
METHODS = [SMTWRegistration, ElasticRegistration, PairwiseRegistration]


def bumps(*centres):
    return np.exp(-(((TIME - np.array(centres)[:, None]) / 0.1) ** 2))


def test_the_inverse_of_a_parabola_is_a_root():
    seconds = 60 + 3600 * TIME
    warping = FDataGrid(60 + 1800 * (TIME + TIME**2), seconds, sample_names=["a"])
    inverse = invert_warping(warping)
    expected = 60 + 1800 * (np.sqrt(1 + 8 * TIME) - 1)
    assert_allclose(inverse.data_matrix[0, :, 0], expected, atol=0.1)
    assert inverse.sample_names == ("a",)


def test_what_is_not_a_warp_is_not_inverted():
    with pytest.raises(ValueError, match="increase strictly"):
        invert_warping(bumps(0.5))


@pytest.mark.parametrize("method", METHODS)
def test_nights_meet_their_own_subject_only(method):
    names = ["sub-a_ses-1", "sub-b_ses-1", "sub-c_ses-1", "sub-b_ses-2", "sub-a_ses-2"]
    X = FDataGrid(bumps(0.3, 0.6, 0.5, 0.68, 0.38), 3600 * TIME, sample_names=names)
    registration = method()
    aligned, warping = align_within_subjects(registration, X, return_warping=True)
    assert_allclose(aligned.data_matrix.argmax(axis=1).ravel(), [34, 64, 50, 64, 34], atol=1)
    assert aligned.sample_names == warping.sample_names == X.sample_names
    assert_allclose(warping.data_matrix[2, :, 0], 3600 * TIME)
    assert not hasattr(registration, "template_")
    plain = align_within_subjects(registration, X.data_matrix[:, :, 0], subjects=list("abcba"))
    assert_array_equal(plain, aligned.data_matrix[:, :, 0])


@pytest.mark.parametrize(
    ("registration", "subjects", "message"),
    [
        (SMTWRegistration(), None, "subject of night 0 is unknown"),
        (SMTWRegistration(), [1, np.nan], "subjects is missing for night 1"),
        (SMTWRegistration(), [1], "one label for each"),
        (SMTWRegistration(penalty=-1), [1, 2], "penalty"),
        (SMTWRegistration, [1, 1], "registration must be"),
    ],
)
def test_bad_subjects_and_methods_are_refused(registration, subjects, message):
    with pytest.raises(ValueError, match=message):
        align_within_subjects(registration, bumps(0.4, 0.5), subjects=subjects)


@pytest.mark.parametrize("method", METHODS)
def test_the_elbow_is_farthest_from_the_chord(method):
    X, penalties = bumps(0.4, 0.45, 0.5, 0.6), np.linspace(0, 200, 6)
    aligned = [method(penalty=penalty).fit_transform(X) for penalty in penalties]
    errors = np.array([np.trapezoid(curves.var(axis=0), TIME) for curves in aligned])
    chord = np.interp(penalties, penalties[[0, -1]], errors[[0, -1]])
    penalty, table = elbow_penalty(method(), X, penalties[::-1], return_table=True)
    assert_allclose(table["error"], errors)
    assert penalty == penalties[np.abs(errors - chord).argmax()]
    assert table["rms_shift"].iloc[0] > table["rms_shift"].iloc[-1]


@pytest.mark.parametrize("penalties", [0.1, [], [1, 1, 2], [0, 1, -1], [0, 1, np.nan]])
def test_bad_penalties_are_refused(penalties):
    with pytest.raises(ValueError, match="penalties"):
        elbow_penalty(SMTWRegistration(), bumps(0.4, 0.5), penalties)


def test_a_series_of_subjects_is_matched_to_the_nights_by_name():
    time, names = np.linspace(0, 1, 51), ["a", "b", "c", "d"]
    bumps = np.exp(-(((time - np.array([[0.3], [0.4], [0.6], [0.7]])) / 0.1) ** 2))
    X = FDataGrid(bumps, time, sample_names=names)
    shuffled = pd.Series(list("xxyy"), index=names).iloc[[0, 2, 1, 3]]
    aligned = align_within_subjects(SMTWRegistration(), X, subjects=shuffled)
    np.testing.assert_allclose(
        time[aligned.data_matrix.argmax(axis=1).ravel()], [0.35, 0.35, 0.65, 0.65], atol=0.02
    )
