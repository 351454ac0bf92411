import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skl_sleep._nights.onset import lasting_onset, sleep_onset
from skl_sleep.exceptions import DataQualityWarning
from skl_sleep.psm import ProbabilisticSleepModel


def certain(codes):
    return np.vstack([np.eye(5), np.full(5, np.nan)])[codes]


@given(st.integers(0, 98), st.integers(1, 4))
def test_a_misread_epoch_of_wake_does_not_move_the_onset(epoch, stage):
    codes = np.repeat([0, 2], 100)
    codes[epoch] = stage
    assert lasting_onset(certain(codes)) == 100
    assert lasting_onset(certain(codes), 0) == sleep_onset(1.0 * codes)


@pytest.mark.parametrize(
    ("codes", "lengths", "onset"),
    [
        ([0, 2, 0, 2], [10, 4, 20, 30], 34),  # two minutes do not last
        ([0, 2, 0, 2], [10, 9, 200, 30], 10),  # a short first sleep does
        ([0, 2, 5, 2], [10, 3, 20, 30], 10),  # a gap is no waking
        ([0, 2, 0], [10, 3, 20], 10),  # nothing lasts, so the first sleep must do
        ([0, 1, 2], [10, 3, 20], 10),
        ([0, 2], [10, 1], None),
        ([5], [10], None),
    ],
)
def test_the_rule(codes, lengths, onset):
    assert lasting_onset(certain(np.repeat(codes, lengths))) == onset


def test_an_older_model_keeps_its_onset_and_warns_where_that_is_far_off(grid, draw_grid):
    X = draw_grid([np.repeat([0, 4, 0, 4], [100, 10, 890, 300])])
    X.data_matrix[0, 100:110, 3] = 0
    model = ProbabilisticSleepModel(6, random_state=0).fit(grid)
    assert np.isfinite(model.transform(X).data_matrix[0, :, 0]).sum() == 300

    del model.min_sleep
    older = pickle.loads(pickle.dumps(model))
    with pytest.warns(DataQualityWarning, match=r"'sub-0_ses-1' \(45 minutes early\)"):
        assert np.isfinite(older.transform(X).data_matrix[0, :, 0]).sum() == 1200
    X.data_matrix[0, :1000, 3] = np.nan  # scoring that starts late is no evidence
    older.transform(X)
    with pytest.raises(ValueError, match="min_sleep must be"):
        older.set_params(min_sleep=-1).transform(X)
