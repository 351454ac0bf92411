import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skl_sleep._nights.hypnogram import make_hypnogram
from skl_sleep._nights.onset import lasting_onset, sleep_onset
from skl_sleep.curves import describe_nights
from skl_sleep.datasets import make_recordings
from skl_sleep.exceptions import DataQualityWarning
from skl_sleep.features import ARFeatures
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

    del model.min_sleep, model._scoring
    older = pickle.loads(pickle.dumps(model))
    with pytest.warns(DataQualityWarning, match=r"'sub-0_ses-1' \(45 minutes early\)"):
        assert np.isfinite(older.transform(X).data_matrix[0, :, 0]).sum() == 1200
    X.data_matrix[0, :1000, 3] = np.nan  # scoring that starts late is no evidence
    older.transform(X)
    with pytest.raises(ValueError, match="min_sleep must be"):
        older.set_params(min_sleep=-1).transform(X)


@pytest.mark.parametrize(
    ("scoring", "onset", "end"),
    [
        ([(0, 500), (2, 700), (0, 300)], 500, 1200),
        ([(np.nan, 1500)], 100, 1400),
        ([(np.nan, 500), (2, 700), (0, 300)], 100, 1400),  # the scoring shows no onset
        ([(np.nan, 400), (0, 100), (2, 700), (0, 300)], 500, 1200),
        ([(0, 500), (2, 200), (np.nan, 800)], 500, 1400),  # it breaks off in sleep
        ([(0, 50), (np.nan, 1450)], 100, 1400),
    ],
)
def test_the_default_follows_a_scorer_as_far_as_the_scoring_goes(
    grid, draw_grid, scoring, onset, end
):
    X = draw_grid([np.repeat([0, 4, 0], [100, 1300, 100])])
    X.data_matrix[0, :, 3] = np.repeat(*zip(*scoring, strict=True))
    night = describe_nights(ProbabilisticSleepModel(6).fit(grid).transform(X)).iloc[0]
    assert night["length"] == 3 * (end - onset)


def test_the_default_prefers_its_own_onset_to_a_stagers():
    nights = make_recordings(2, 1, duration=5400, random_state=0)
    late = np.where(np.arange(len(nights[0].hypnogram)) < 120, 0.0, 2.0)
    features = ARFeatures().fit(nights)
    model = ProbabilisticSleepModel().fit(features.transform(nights))
    by_person, by_stager, unscored = (
        describe_nights(model.transform(features.transform([nights[0].replace(hypnogram=scoring)])))
        for scoring in [make_hypnogram(late, 30, 0, model_labelled=flag) for flag in (False, True)]
        + [None]
    )
    assert by_person["offset"].item() == 3600
    assert by_stager["offset"].item() == unscored["offset"].item() < 3000
