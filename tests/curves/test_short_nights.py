"""What drop_short_nights leaves out, and that the next steps accept what it keeps."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skfda import FDataGrid
from sklearn.model_selection import KFold

from skl_sleep import Hypnogram, NightStretcher, PositiveSplineSmoother, Recording, StageCurves
from skl_sleep.curves import describe_nights, drop_short_nights

HOUR = 120  # epochs


def nights_of(*hours):
    scorings = [Hypnogram(["W"] * 10 + ["N2"] * round(length * HOUR)) for length in hours]
    return [Recording(hypnogram=h, subject=i, visit=1) for i, h in enumerate(scorings)]


def kept_of(X, **options):
    return drop_short_nights(X, return_mask=True, **options)[1].tolist()


def test_a_grid_loses_naps_and_unobserved_nights_and_keeps_its_record():
    X = StageCurves().transform(nights_of(7, 1 / 3, 4, 7, 7, 7.2, 7))
    X.data_matrix[3] = X.data_matrix[4, HOUR : 5 * HOUR] = np.nan
    long, kept = drop_short_nights(X, return_mask=True)
    assert kept.tolist() == [True, False, True, False, False, True, True]
    np.testing.assert_array_equal(long.data_matrix, X.data_matrix[kept])
    pd.testing.assert_frame_equal(describe_nights(long), describe_nights(X)[kept])


def test_a_list_loses_naps_and_nights_without_sleep_or_scoring():
    poor = [["W"] * 900, [None] * 900, ["N2"] * 40 + ["W"] * 860, ["N2", None, None] * 300]
    nights = [*nights_of(7, 1 / 3, 4, 7), *map(Hypnogram, poor)]
    assert drop_short_nights(nights) == [nights[0], nights[2], nights[3]]


def test_wake_before_lights_on_is_observed_time():
    early = Hypnogram(["N2"] * HOUR + ["W"] * 6 * HOUR)
    in_bed = Recording(hypnogram=early, lights_on=7 * 3600)
    assert kept_of([*nights_of(7, 7), early, in_bed]) == [True, True, False, True]


def test_signals_without_scoring_are_judged_by_their_length():
    nights = [Recording(np.zeros((1, n)), sfreq=1, channels=["C3"]) for n in (900, 100, 800)]
    assert kept_of(nights) == [True, False, True]


def test_the_automatic_duration_follows_the_nights_that_are_kept():
    # The median is 5 h with the naps and 8 h without them, which a night of 3 h cannot fill.
    nights = nights_of(0.5, 0.5, 0.5, 0.5, 3, 5, 5, 8, 8, 8, 8)
    assert kept_of(nights) == [False] * 5 + [True] * 6


def test_a_given_duration_holds_for_each_night_alone():
    nights = nights_of(0.5, 0.5, 0.5, 3, 8)
    assert kept_of(nights, duration=1800) == [True] * 5
    assert kept_of(nights, duration=7 * 3600) == [False] * 4 + [True]
    with pytest.raises(ValueError, match="none of the 5 nights"):
        drop_short_nights(nights, duration=24 * 3600)
    with pytest.raises(ValueError, match="duration must be"):
        drop_short_nights(nights, duration="median")


def test_arrays_and_columns_keep_their_type():
    nights = nights_of(7, 1, 7)
    X = StageCurves("N2").transform(nights)
    values = X.data_matrix[:, :, 0]
    np.testing.assert_array_equal(drop_short_nights(values), values[[0, 2]])
    for column in (nights, X):
        frame = pd.DataFrame({"night": column}, index=["a", "b", "c"])
        assert drop_short_nights(frame).index.tolist() == ["a", "c"]
        assert drop_short_nights(frame["night"]).index.tolist() == ["a", "c"]


@pytest.mark.slow
@given(st.lists(st.tuples(st.integers(2, 100), st.integers(0, 50)), min_size=4, max_size=20))
@pytest.mark.filterwarnings("ignore:duration='auto'")
def test_what_is_kept_is_accepted_in_every_fold(lengths_and_holes):
    values = np.ones((len(lengths_and_holes) + 5, 100))
    for night, (length, hole) in zip(values, lengths_and_holes, strict=False):
        night[length:] = night[1 : min(hole, length - 1)] = np.nan
    X = drop_short_nights(FDataGrid(values, np.arange(100.0)))
    assert all(kept_of(X))
    assert np.isfinite(PositiveSplineSmoother(4).fit_transform(X).data_matrix).all()
    assert len(NightStretcher().fit_transform(X)) == len(X)
    for train, _ in KFold(5).split(range(len(X))) if len(X) >= 5 else []:
        smooth = PositiveSplineSmoother(4).fit(X[train]).transform(X)
        assert describe_nights(smooth)["observed"].min() >= 0.5


def test_one_night_an_iterator_and_no_night_are_taken_as_nights():
    night = Hypnogram(["N2"] * 800)
    assert drop_short_nights(night) == drop_short_nights(iter([night])) == [night]
    with pytest.raises(ValueError, match="There are no nights"):
        drop_short_nights([])
