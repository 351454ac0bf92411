"""A model file tells of a single person only if it is asked to."""

import base64
import json

import numpy as np
import pytest
from skfda import FDataGrid
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import skl_sleep as sl
from skl_sleep import load_model, save_model
from skl_sleep.datasets import make_recordings
from skl_sleep.exceptions import PrivacyWarning

TIME = np.linspace(0, 1, 30)


def bumps(peaks, names=None):
    noise = np.random.default_rng(0).uniform(0, 0.05, (len(peaks), len(TIME)))
    values = 0.9 * np.exp(-(((TIME - np.array(peaks)[:, None]) / 0.1) ** 2)) + noise
    return FDataGrid(values, 3600 * TIME, sample_names=names)


def named(*people):
    return [f"sub-{person}_ses-{people[:i].count(person) + 1}" for i, person in enumerate(people)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.json"


def assert_is_refused(model, path):
    path.write_text("an earlier model")
    with pytest.raises(ValueError, match="single person.*include_nights=True") as refusal:
        save_model(model, path)
    assert isinstance(refusal.value, PrivacyWarning)
    assert path.read_text() == "an earlier model"
    save_model(model, path, include_nights=True)
    with pytest.raises(ValueError, match="include_nights=True"):
        save_model(load_model(path), path)


@pytest.mark.parametrize(
    "model",
    [
        sl.FPCASmoother(1),
        sl.PositiveSplineSmoother(5),
        sl.SMTWRegistration(),
        sl.ElasticRegistration(),
        sl.TwoStepDTWClustering(1),
        sl.MultilevelFPCA(design="unordered"),
        sl.PerState(make_pipeline(sl.FPCASmoother(1), sl.CurveBins(2))),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore::skl_sleep.exceptions.SleepWarning")
def test_a_model_of_one_person_is_refused_however_many_the_nights(model, path):
    peaks = np.linspace(0.45, 0.55, 6)
    assert_is_refused(clone(model).fit(bumps(peaks, named(*"aaaaaa"))), path)
    save_model(clone(model).fit(bumps(peaks, named(*"aabbcc"))), path)


@pytest.mark.parametrize(
    "model",
    [
        sl.ARFeatures(equalise=True),
        make_pipeline(sl.ARFeatures(), sl.ProbabilisticSleepModel(2, random_state=0)),
    ],
    ids=["reference spectrum", "microstates"],
)
def test_so_is_a_model_of_one_persons_eeg(model, path):
    nights = make_recordings(2, 2, duration=1800, random_state=0)
    assert_is_refused(model.fit(nights[:2]), path)
    save_model(model.fit(nights), path)


def test_steps_that_learn_no_sleep_are_saved_for_one_person(path):
    nights = make_recordings(1, 1, duration=1800, random_state=0)
    assert_is_refused(sl.ARFeatures().fit(nights), path)  # it has learned their spectrum
    save_model(sl.ARFeatures(equalise=False).fit(nights), path)
    save_model(make_pipeline(sl.StageCurves(), sl.CurveBins(2)).fit(nights), path)
    assert len(load_model(path)) == 2


def test_a_cluster_of_one_persons_two_nights_is_refused(path):
    peaks, clusterer = [0.2] * 6 + [0.8] * 2, sl.TwoStepDTWClustering(2, random_state=0)
    assert_is_refused(clusterer.fit(bumps(peaks, named(*"aabbccdd"))), path)
    save_model(clusterer.fit(bumps(peaks, named(*"aabbcdcd"))), path)


def test_a_consensus_counts_the_subjects_that_it_was_given(path):
    X = bumps([0.2] * 6 + [0.8] * 4)
    consensus = sl.ConsensusClustering(sl.TwoStepDTWClustering(2), 2, subsample=1, random_state=0)
    assert_is_refused(consensus.fit(X, subjects=list("aabbccdddd")), path)
    save_model(consensus.fit(X, subjects=list("aabbccddee")), path)


def test_a_visit_of_one_night_is_that_nights_curve_and_is_refused(path):
    X = bumps(np.linspace(0.3, 0.7, 9), named(*"aabbccddd"))
    model = sl.MultilevelFPCA().fit(X)
    third_visit = (model.mean_ + model.visit_effects_[-1]).data_matrix
    np.testing.assert_allclose(third_visit, X[-1].data_matrix)
    assert_is_refused(model, path)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_no_file_that_is_written_holds_a_curve_of_one_person(path):
    """Search the files' own bytes for each night's curve, and for each person's mean."""
    nights = make_recordings(8, 2, channels=None, random_state=0)
    X = make_pipeline(sl.StageCurves("N3"), sl.FPCASmoother(step=600)).fit_transform(nights)
    curves = X.data_matrix[:, :, 0]
    personal = np.vstack([curves, (curves[::2] + curves[1::2]) / 2])

    def holds_one(model, **options):
        save_model(model, path, **options)
        arrays = json.loads(path.read_text())["content"]["arrays"]
        raw = (np.frombuffer(base64.b64decode(a["data"]), a["dtype"]) for a in arrays)
        numbers = np.concatenate(list(raw))
        windows = np.lib.stride_tricks.sliding_window_view(numbers, curves.shape[1])
        return any(np.abs(windows - one).max(axis=1).min() < 1e-6 for one in personal)

    models = [sl.TwoStepDTWClustering(n, random_state=0) for n in range(1, 9)]
    refused = []
    for model in [*models, sl.PairwiseRegistration()]:
        try:
            assert not holds_one(model.fit(X))
        except PrivacyWarning:
            refused.append(model)
    assert models[0] not in refused
    assert holds_one(models[-1], include_nights=True)
