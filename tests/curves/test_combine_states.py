import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skl_sleep import Hypnogram, StageCurves
from skl_sleep.curves import combine_states, describe_nights

X = StageCurves().transform([Hypnogram(["W", "N2", "?", "N3", "REM"])])


def test_groups_are_sums_with_the_record_and_the_gaps():
    combined = combine_states(X, {"NREM": ["N1", 2, "SWS"], "deep": "N3"})
    assert combined.coordinate_names == ("NREM", "deep")
    assert_array_equal(combined.data_matrix[0].T, [[1, np.nan, 1, 0], [0, np.nan, 1, 0]])
    assert describe_nights(combined).equals(describe_nights(X))


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (["N3"], "groups must be a dict"),
        ({}, "groups must be a dict"),
        ({"stage": ["N3"]}, "other than 'stage'"),
        ({"deep": ["N5"]}, "group 'deep': states must be among"),
        ({"deep": ["N3", "SWS"]}, "each once"),
    ],
)
def test_bad_groups_are_refused(groups, message):
    with pytest.raises(ValueError, match=message):
        combine_states(X, groups)
