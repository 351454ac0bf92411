"""Where curves start and stop, whichever step makes them."""

import numpy as np
import pandas as pd
import pytest
from skfda import FDataGrid
from sklearn.pipeline import make_pipeline

from skl_sleep import (
    ARFeatures,
    FPCASmoother,
    HypnodensityCurves,
    Hypnogram,
    ProbabilisticSleepModel,
    Recording,
    StageCurves,
)
from skl_sleep._core.observed import with_like_ends
from skl_sleep._core.unwrap import unwrap_any
from skl_sleep.curves import describe_nights, night_table, select_states
from skl_sleep.datasets import make_recordings
from skl_sleep.exceptions import DataQualityWarning
from skl_sleep.features import stack_nights
from skl_sleep.markers import sleep_statistics
from skl_sleep.stats import regress_curves

STAGES = np.array(["W", "N1", "N2", "N3", "REM"])
SLEEP = np.repeat([2, 3, 0, 1, 4], [100, 80, 10, 10, 60])  # 130 minutes

pytestmark = pytest.mark.filterwarnings("ignore:A night of over 12 h is cut to its main sleep")


def awake(minutes):
    return np.zeros(2 * minutes, dtype=int)


def features(*nights):
    """Give each stage a feature that cannot be misread."""
    rng = np.random.default_rng(0)
    tables = [20.0 * codes[:, None] + rng.normal(size=(len(codes), 1)) for codes in nights]
    return stack_nights(tables, 30, [STAGES[codes] for codes in nights])


def by_model(codes):
    model = ProbabilisticSleepModel(5, random_state=0).fit(features(np.repeat(range(5), 50)))
    return model.transform(select_states(features(codes), [0]))  # without the person's scoring


def by_stager(codes):
    return HypnodensityCurves().transform([pd.DataFrame(np.eye(5)[codes], columns=STAGES)])


def by_labels(codes):
    return StageCurves().transform([Hypnogram(STAGES[codes], model_labelled=True)])


def by_scorer(codes):
    return StageCurves().transform([Hypnogram(STAGES[codes])])


def assert_is_the_sleep(X, onset):
    values = X.data_matrix[0]
    np.testing.assert_allclose(values[: len(SLEEP)], np.eye(5)[SLEEP], atol=1e-4)
    assert np.isnan(values[len(SLEEP) :]).all()
    assert describe_nights(X)[["offset", "length"]].iloc[0].tolist() == [60 * onset, 60 * 130]


@pytest.mark.parametrize("make", [by_scorer, by_labels, by_stager, by_model])
@pytest.mark.parametrize("running_on", [0, 45])
def test_curves_from_onset_end_at_the_final_awakening(make, running_on):
    assert_is_the_sleep(make(np.r_[awake(20), SLEEP, awake(running_on)]), onset=20)


@pytest.mark.parametrize("make", [by_labels, by_stager, by_model])
def test_a_programs_misread_epoch_moves_neither_end(make):
    codes = np.r_[awake(20), SLEEP, awake(45)]
    codes[[10, -10]] = 2
    assert_is_the_sleep(make(codes), onset=20)


@pytest.mark.parametrize("make", [by_scorer, by_labels, by_stager, by_model])
def test_the_naps_of_a_whole_day_move_neither_end(make):
    nap = np.full(40, 2)
    assert_is_the_sleep(make(np.r_[nap, awake(400), SLEEP, awake(400), nap]), onset=420)


def test_a_recorder_that_runs_on_gives_no_effect():
    nights = make_recordings(20, 1, channels=None, random_state=0)
    scorings = [(*night.hypnogram.stages, "W") for night in nights]
    longer = [scoring + ("W",) * 90 for scoring in scorings]
    both = [Recording(hypnogram=stages, subject=i) for i, stages in enumerate(scorings + longer)]
    X = StageCurves("W").transform(both)
    np.testing.assert_array_equal(X.data_matrix[:20], X.data_matrix[20:])
    groups = pd.DataFrame({"group": ["a"] * 20 + ["b"] * 20}, index=X.sample_names)
    assert regress_curves(X, "group", groups, random_state=0)["p"].min() > 0.9


def test_a_night_without_sleep_has_no_hypnodensity_from_onset():
    tables = {"asleep": np.eye(5)[SLEEP], "awake": np.eye(5)[awake(60)]}
    with pytest.warns(DataQualityWarning, match="no onset, in awake"):
        X = HypnodensityCurves(columns=STAGES).transform(tables)
    assert describe_nights(X)["observed"].tolist() == [1, 0]


@pytest.fixture(scope="module")
def pipeline():
    steps = ARFeatures(artefacts=None), ProbabilisticSleepModel(8, random_state=0)
    return make_pipeline(*steps).fit(make_recordings(3, 1, duration=7200, random_state=0))


@pytest.fixture(scope="module")
def night():
    """Two simulated hours, and then half an hour made of their first epochs of wake."""
    (night,) = make_recordings(1, 1, duration=7200, random_state=1)
    wake = np.flatnonzero(night.hypnogram.codes == 0)[:10]
    epochs = np.r_[: len(night.hypnogram), np.tile(wake, 6)]
    signals = night.signals.reshape(len(night.channels), len(night.hypnogram), -1)[:, epochs]
    stages = np.array(night.hypnogram.stages)[epochs]
    samples = signals.reshape(len(signals), -1)
    return Recording(samples, night.sfreq, night.channels, stages, subject="a", visit=2)


def ends(X):
    return describe_nights(X)[["offset", "length"]].sum(axis=1).tolist()


def test_wake_before_lights_on_is_kept(pipeline, night):
    nights = [night, night.replace(lights_on=8700)]
    hypnograms = pipeline[-1].hypnograms(pipeline[0].transform(nights))
    for X in (
        StageCurves().transform(nights),
        pipeline.transform(nights),
        StageCurves().transform(hypnograms),
        HypnodensityCurves().transform(hypnograms),
    ):
        without_mark, with_mark = ends(X)
        assert without_mark < 7500  # within the five minutes that the model's rule looks at
        assert with_mark == 8700


def test_the_models_hypnograms_keep_their_subjects(pipeline, night):
    nights = [night, night.replace(subject="b", visit=None), night.replace(subject=None)]
    hypnograms = pipeline[-1].hypnograms(pipeline[0].transform(nights)[::-1])
    names = ["night-3", "sub-b_run-1", "sub-a_ses-2"]
    table = sleep_statistics(hypnograms)
    assert list(table.index) == list(StageCurves().transform(hypnograms).sample_names) == names
    assert table["model_labelled"].all()


def test_a_whole_day_without_lights_off_has_no_start(pipeline, night):
    stages = ("W",) * 1500 + night.hypnogram.stages
    signals = np.pad(night.signals, [(0, 0), (round(1500 * 30 * night.sfreq), 0)])
    day = Recording(signals, night.sfreq, night.channels, stages, subject="a")
    X = pipeline[0].transform([day])
    assert np.isnan(sleep_statistics(pipeline[-1].hypnograms(X))[["SOL", "SE"]]).all(axis=None)
    model = ProbabilisticSleepModel(2, origin="start", random_state=0).fit(X)
    for step, given in (StageCurves(origin="start"), [day]), (model, X):
        with pytest.raises(ValueError, match="sub-a_run-1.* Give lights_off"):
            step.transform(given)


def test_hypnodensities_need_probabilities(night):
    with pytest.raises(ValueError, match="sub-a_ses-2 has no probabilities.*StageCurves"):
        HypnodensityCurves().fit([night])


@pytest.mark.parametrize("steps", [[], [FPCASmoother(step=300)]], ids=["raw", "smoothed"])
def test_a_lights_on_mark_in_one_group_alone_gives_no_effect(steps):
    nights = make_recordings(20, 1, channels=None, random_state=0)
    scorings = [Hypnogram(night.hypnogram.stages + ("W",) * 60) for night in nights]
    both = [
        Recording(hypnogram=one, subject=f"{group}{i}", lights_on=one.duration if marked else None)
        for group, marked in (("a", True), ("b", False))
        for i, one in enumerate(scorings)
    ]
    X = make_pipeline(StageCurves("W"), *steps).fit_transform(both)
    groups = pd.DataFrame({"group": ["a"] * 20 + ["b"] * 20}, index=X.sample_names)
    # A smoother spreads a little of the later wake back in time, so the groups are not equal.
    assert regress_curves(X, "group", groups, random_state=0)["p"].min() > 0.5
    # Without the record, the wake in bed is a clear effect.
    plain = FDataGrid(X.data_matrix, X.grid_points, sample_names=X.sample_names)
    assert regress_curves(plain, "group", groups, random_state=0)["estimate"][0] < -0.01


def test_each_step_notes_the_final_awakening_before_lights_on(pipeline, night):
    nights = [night.replace(lights_on=8700), night.replace(subject="b")]
    hypnograms = pipeline[-1].hypnograms(pipeline[0].transform(nights))
    for X in pipeline.transform(nights), HypnodensityCurves().transform(hypnograms):
        marked, unmarked = with_like_ends(unwrap_any(X)).values
        np.testing.assert_array_equal(marked, unmarked)


@pytest.mark.parametrize("waking", [119, 120, 239, 240, 600])
def test_curves_hold_both_halves_of_a_split_night_or_are_refused(waking):
    halves = np.r_[awake(400), np.full(380, 2), awake(waking), np.full(566, 2), awake(300)]
    if waking < 240:
        assert np.nansum(by_scorer(halves).data_matrix[0, :, 2]) / 2 == 473
    else:
        with pytest.raises(ValueError, match="night-1 has 3.2 h of sleep.*lights_off"):
            by_scorer(halves)


def test_hypnograms_of_unnamed_nights_from_separate_calls_differ_in_name(pipeline, night):
    X = pipeline[0].transform([night.replace(subject=None)])
    assert list(sleep_statistics(pipeline[-1].hypnograms(X) * 2).index) == ["night-1", "night-2"]
    named = pipeline[-1].hypnograms(pipeline[0].transform([night]))
    assert night_table(named)["subject"].tolist() == ["a"]
