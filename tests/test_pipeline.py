"""The estimators in a row, as users compose them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline

from skl_sleep import (
    ARFeatures,
    FPCASmoother,
    MultilevelFPCA,
    ProbabilisticSleepModel,
    SleepMarkers,
    SMTWRegistration,
    StageCurves,
    TwoStepDTWClustering,
)
from skl_sleep.curves import drop_short_nights
from skl_sleep.datasets import make_recordings
from skl_sleep.io import read_cohort

pytestmark = pytest.mark.slow


def curve_steps():
    clustering = TwoStepDTWClustering(random_state=0)
    return FPCASmoother(), SMTWRegistration(), clustering, MultilevelFPCA()


def all_six(*more, **options):
    model = ProbabilisticSleepModel(random_state=0)
    return make_pipeline(ARFeatures(), model, *curve_steps(), *more, **options)


@pytest.fixture(scope="module")
def nights():
    return make_recordings(n_subjects=9, n_visits=2, duration=3 * 3600, random_state=0)


@pytest.fixture(scope="module")
def fitted(nights):
    pipeline = all_six()
    return pipeline, pipeline.fit_transform(nights)


@pytest.mark.filterwarnings("ignore:The model's sleep onset lies far")
def test_clustered_profiles_and_a_search_over_the_penalty(tmp_path):
    nights = make_recordings(n_subjects=20, n_visits=2, random_state=0)
    profiles = make_pipeline(
        ARFeatures(),
        ProbabilisticSleepModel(states=["N3"], random_state=0),
        FPCASmoother(),
        TwoStepDTWClustering(n_clusters=3, registration=SMTWRegistration(), random_state=0),
    )
    assert set(profiles.fit_predict(nights)) == {0, 1, 2}

    grid = {"twostepdtwclustering__registration__penalty": [0.01, 0.1, 1]}
    profiles.set_params(memory=str(tmp_path))
    search = GridSearchCV(
        profiles, grid, cv=GroupKFold(3), n_jobs=2, error_score="raise", refit=False
    )
    search.fit(nights, groups=[night.subject for night in nights])
    assert len(set(search.cv_results_["mean_test_score"])) == 3


def test_transform_repeats_the_fit_night_by_night_and_after_pickling(nights, fitted):
    pipeline, scores = fitted
    assert len(scores) == 18
    assert (scores.std(axis=0) > 0).all()
    assert_array_equal(pipeline.transform(nights), scores)
    copy = pickle.loads(pickle.dumps(pipeline))
    assert_allclose(copy.transform(nights[3:4]), scores[3:4], rtol=1e-7, atol=1e-7)


def test_threads_change_nothing(nights, fitted):
    pipeline, scores = fitted
    threads = {name: 2 for name in pipeline.get_params() if name.endswith("__n_jobs")}
    assert_array_equal(clone(pipeline).set_params(**threads).fit_transform(nights), scores)


def test_pandas_output_names_the_nights(nights, fitted):
    pipeline, scores = fitted
    table = clone(pipeline).set_output(transform="pandas").fit_transform(nights)
    with config_context(transform_output="pandas"):
        pd.testing.assert_frame_equal(pipeline.transform(nights), table)
    assert_array_equal(table, scores)
    assert list(table.columns) == list(pipeline.get_feature_names_out())
    assert list(table.index) == [f"sub-{night.subject}_ses-{night.visit}" for night in nights]


def test_a_cached_pipeline_fits_once(nights, fitted, tmp_path, capsys):
    for expect_progress in (True, False):
        pipeline = all_six(memory=str(tmp_path)).set_params(arfeatures__verbose=1)
        assert_array_equal(pipeline.fit_transform(nights), fitted[1])
        assert bool(capsys.readouterr().err) == expect_progress


@pytest.mark.parametrize("routing", [False, True])
def test_cross_validation_with_a_classifier(nights, routing):
    groups = [night.subject for night in nights]
    second = [night.visit == 2 for night in nights]
    where = {"params": {"groups": groups}} if routing else {"groups": groups}
    pipeline = all_six(LogisticRegression(max_iter=5000))
    with config_context(enable_metadata_routing=routing):
        scores = cross_val_score(
            pipeline, nights, second, cv=GroupKFold(3), scoring="neg_log_loss", **where
        )
    assert (scores < 0).all()


def test_markers_predict_a_known_outcome():
    nights = make_recordings(n_subjects=60, n_visits=1, channels=None, random_state=0)
    n3_share = [np.mean(night.hypnogram.codes == 3) for night in nights]
    forest = RandomForestRegressor(30, random_state=0)
    pipeline = make_pipeline(StageCurves(), SleepMarkers(), forest)
    assert cross_val_score(pipeline, nights, n3_share, cv=3).mean() > 0.7


@pytest.mark.filterwarnings("ignore:.*(no sleep|never falls asleep)")
@pytest.mark.filterwarnings("ignore:The model's sleep onset lies far")
def test_all_six_run_on_real_nights_cut_into_hours(data_dir):
    hours = [
        night.replace(lights_off=3600 * hour, lights_on=3600 * (hour + 1), visit=hour + 1)
        for night in read_cohort(data_dir / "ucddb", coding="ucddb", scale=100)
        for hour in range(6)
    ]
    pipeline = all_six().set_params(twostepdtwclustering__n_clusters=3)
    curves = pipeline[:2].fit_transform(hours)
    # The first man lies awake for his first hour, which so has no curves from sleep onset.
    with pytest.raises(ValueError, match=r"ucddb018_ses-1' \(100%\).*drop_short_nights"):
        pipeline[2:].fit(curves)
    scores = pipeline[2:].fit_transform(drop_short_nights(curves))
    assert len(scores) == 9  # by the scoring, sleep begins late or never in the other three hours
    assert np.isfinite(scores).all()


@pytest.mark.filterwarnings("ignore:.*12 h")
def test_the_pipeline_runs_on_real_hypnograms(data_dir):
    nights = read_cohort(data_dir / "sleep_edfx" / "hypnograms_bids")
    pipeline = make_pipeline(StageCurves(), *curve_steps())
    scores = pipeline.fit_transform(nights)
    assert len(scores) == 159
    assert np.isfinite(scores).all()
    assert pipeline[-2].cluster_centers_.coordinate_names == ("W", "N1", "N2", "N3", "REM")
