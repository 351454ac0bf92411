"""Labels find their nights by one rule, whichever function takes them."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from skfda import FDataGrid

from skl_sleep import MultilevelFPCA, plot
from skl_sleep.curves import night_table
from skl_sleep.stats import compare_curves

VALUES = np.random.default_rng(0).random((8, 20))
X = FDataGrid(VALUES, sample_names=[f"sub-{i}_ses-1" for i in range(1, 9)])
GROUPS = np.array([0, 0, 0, 0, 0, 1, 1, 1])
BY_SUBJECT = pd.Series(GROUPS, pd.Index(range(1, 9), name="subject"))


def through_multilevel(X, labels):
    return MultilevelFPCA(1).fit(X, subjects=labels).icc_


def through_stats(X, labels):
    return compare_curves(X, labels, subjects=np.arange(8), n_permutations=9)["statistic"]


def through_plot(X, labels):
    ax = Figure().add_subplot()
    return plot.group_means(X, labels, ax=ax).lines[0].get_ydata()


everywhere = pytest.mark.parametrize("use", [through_multilevel, through_stats, through_plot])


@everywhere
@pytest.mark.parametrize("labels", [BY_SUBJECT, pd.Series(GROUPS, X.sample_names)])
def test_a_series_is_matched_by_subject_or_by_night(use, labels):
    assert_allclose(use(X, labels.iloc[::-1]), use(X, GROUPS))


@everywhere
def test_curves_without_names_take_a_plain_series_in_order(use):
    assert_allclose(use(VALUES, pd.Series(GROUPS)), use(VALUES, GROUPS))


@everywhere
def test_a_series_of_other_nights_is_refused(use):
    with pytest.raises(ValueError, match="must say whose each row is"):
        use(X, pd.Series(GROUPS, list("abcdefgh")))


def test_visits_that_miss_a_night_do_not_drop_the_visit_effects_in_silence():
    visits = pd.Series([1, 2] * 4, X.sample_names)[:-1]
    with pytest.warns(UserWarning, match="no row in visits.*sub-8_ses-1"):
        MultilevelFPCA().fit(X, subjects=np.arange(8) // 2, visits=visits)


def test_subjects_profiles_find_their_participants():
    model, subjects = MultilevelFPCA(), [7, 7, 3, 3, 5, 5, 1, 1]
    profiles = model.fit(X, subjects=subjects).subject_profiles(X, subjects=subjects)
    people = pd.DataFrame({"participant_id": ["sub-01", "sub-03", "sub-05", "sub-07"]})
    table = night_table(profiles, people.assign(age=[10, 30, 50, 70]))
    assert table["age"].tolist() == [70, 30, 50, 10]


def test_a_data_frame_of_curves_takes_subjects_with_its_own_index():
    frame = pd.DataFrame(VALUES, pd.Index(GROUPS, name="subject"))
    expected = through_multilevel(VALUES, GROUPS)
    assert_allclose(through_multilevel(frame, frame.index.to_series()), expected)


@pytest.mark.parametrize("use", [through_stats, through_plot])
def test_groups_of_named_nights_must_say_whose_they_are(use):
    with pytest.raises(ValueError, match="whose each row"):
        use(X, pd.Series(GROUPS).sort_values(ascending=False))
