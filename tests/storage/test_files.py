"""Model files: the round trip, the refusals, and a file of version 1."""

import gzip
import json
import os
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import Normalizer

from skl_sleep._storage.files import FORMAT, _checksum
from skl_sleep.datasets import make_recordings
from skl_sleep.exceptions import InputError
from skl_sleep.features import ARFeatures, stack_nights
from skl_sleep.psm import ProbabilisticSleepModel, load_model, save_model

# Three microstates with a chain, after ARFeatures(order=2), fitted on two simulated nights.
VERSION_1 = Path(__file__).with_name("model_version_1.json")


@pytest.fixture(scope="module")
def nights():
    return make_recordings(2, 1, duration=3600, sfreq=128, marks=True, random_state=0)


@pytest.fixture(scope="module")
def pipeline(nights):
    model = ProbabilisticSleepModel(np.int64(5), states=("N2", "W"), temporal=True, random_state=0)
    return Pipeline([("ar", ARFeatures([("C4", "C3")], order=[6])), ("psm", model)]).fit(nights)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "my model.json"


def test_a_pipeline_comes_back_the_same(pipeline, nights, path):
    save_model(pipeline, str(path))
    loaded = load_model(str(path))
    for name, step in pipeline.steps:
        assert loaded[name].get_params() == step.get_params()
    expected = pipeline.transform(nights).data_matrix
    np.testing.assert_array_equal(loaded.transform(nights).data_matrix, expected)
    np.testing.assert_array_equal(clone(loaded).fit_transform(nights).data_matrix, expected)
    assert vars(loaded[-1]).keys() == vars(pipeline[-1]).keys()
    assert loaded[-1].n_iter_ == pipeline[-1].n_iter_


def test_a_model_of_a_table_comes_back_the_same(path):
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 2)), columns=["α", "β"])
    start = np.array([0.5, 0.5]), np.eye(2), [np.eye(2)] * 2
    rng = np.random.RandomState(0)
    model = ProbabilisticSleepModel(2, init=start, random_state=rng, n_jobs=2).fit(X)
    save_model(model, path)
    loaded = load_model(path)
    assert loaded.n_jobs is loaded.random_state is loaded.stage_probabilities_ is None
    np.testing.assert_array_equal(loaded.transform(X), model.transform(X))
    with pytest.raises(ValueError, match="feature names"):
        loaded.transform(X[["β", "α"]])


@pytest.mark.parametrize("change", [{"order": 5}, {"window": 2}, {"sfreq": 128}, {"band": (1, 40)}])
def test_a_loaded_model_refuses_other_features(pipeline, nights, path, change):
    save_model(pipeline[-1], path)
    X = clone(pipeline[0]).set_params(**change).fit_transform(nights)
    with pytest.raises(ValueError, match="but the model was fitted on"):
        load_model(path).transform(X[0])


def test_the_file_of_version_1_still_loads():
    pipeline = load_model(VERSION_1)
    assert pipeline[0].order == 2
    assert list(pipeline.get_feature_names_out()) == ["W", "N1", "N2", "N3", "REM"]
    X = stack_nights(
        [[[1.16, -0.41], [1.26, -0.46], [1.46, -0.58]]], 3.0, feature_names=["a1", "a2"]
    )
    found = pipeline[-1].set_params(output="microstates", origin="start").transform(X)
    when_saved = [
        [0.24247, 0.75752, 1e-05],
        [0.19441, 0.80454, 0.00105],
        [0.12342, 0.81728, 0.0593],
    ]
    np.testing.assert_allclose(found.data_matrix[0], when_saved, atol=1e-5)


def test_indenting_a_file_does_no_harm(path):
    path.write_text(json.dumps(json.loads(VERSION_1.read_text()), indent=2), newline="\r\n")
    np.testing.assert_array_equal(load_model(path)[-1].means_, load_model(VERSION_1)[-1].means_)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: b"", "not a model file"),
        (lambda data: pickle.dumps(ProbabilisticSleepModel()), "not a model file"),
        (lambda data: b'{"format": "other", "version": 1}', "not a model file"),
        (gzip.compress, "not a model file"),
        (lambda data: data + b" " * 8_000_000, "at most 8,000,000 bytes"),
        (lambda data: data[:-50], "cut short"),
        (lambda data: b"[" * 500_000 + data, "damaged"),
        (lambda data: data.replace(b'"order": 2', b'"order": 3'), "damaged"),
        (lambda data: data.replace(b'"order": 2', b'"order": NaN'), "damaged"),
        (lambda data: data.replace(b'"version": 1', b'"version": 3'), "newer.*Upgrade"),
    ],
)
def test_other_files_are_refused_by_name(path, spoil, message):
    path.write_bytes(spoil(VERSION_1.read_bytes()))
    with pytest.raises(ValueError, match=f"my model.json .*{message}"):
        load_model(path)


def test_what_is_not_a_file_is_refused_by_name(pipeline, tmp_path):
    for path in tmp_path, tmp_path / "absent" / "model.json":
        with pytest.raises(ValueError, match=tmp_path.name):
            load_model(path)
        with pytest.raises(ValueError, match=tmp_path.name):
            save_model(pipeline, path)


@given(position=st.integers(0, VERSION_1.stat().st_size - 1), byte=st.integers(0, 255))
def test_a_changed_byte_is_noticed_or_harmless(tmp_path_factory, position, byte):
    data = bytearray(VERSION_1.read_bytes())
    data[position] = byte
    path = tmp_path_factory.getbasetemp() / "changed.json"
    path.write_bytes(data)
    try:
        outcome = json.loads(data) if load_model(path) else None
    except ValueError as error:
        outcome = str(error)
    assert outcome == json.loads(VERSION_1.read_bytes()) or "changed.json" in outcome


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        (("mixture", "weights"), None),
        (("mixture", "weights"), [1, 0, 0]),
        (("mixture", "weights"), [1, 1, 1]),
        (("mixture", "means"), [[10**400, 0]] * 3),
        (("mixture", "means"), [[0, 0, 0]] * 3),
        (("mixture", "covariances"), None),
        (("mixture", "covariances"), [[[1, 2], [2, 1]]] * 3),
        (("mixture", "stages"), [[1, 0]] * 3),
        (("transitions",), np.eye(3).tolist()),
        (("transitions",), [[1.0]]),
        (("features", "names"), ["a1"]),
        (("features", "step"), -3),
        (("arguments", "unknown"), 1),
        (("arguments",), 7),
        (("steps",), ["one"]),
    ],
)
def test_an_invalid_model_with_a_right_checksum_is_refused(path, keys, value):
    content = json.loads(VERSION_1.read_text())["content"]
    (content[keys[0]] if len(keys) > 1 else content)[keys[-1]] = value
    envelope = {"format": FORMAT, "version": 1, "sha256": _checksum(content)}
    path.write_text(json.dumps(envelope | {"content": content}))
    with pytest.raises(ValueError, match="my model.json does not hold a valid model"):
        load_model(path)


@pytest.mark.parametrize("failing", ["fsync", "replace"])
def test_a_failed_save_leaves_the_old_file_whole(pipeline, path, monkeypatch, failing):
    def fail(*args):
        raise OSError("No space left on device")

    path.write_bytes(VERSION_1.read_bytes())
    monkeypatch.setattr(os, failing, fail)
    with pytest.raises(OSError, match="No space.*my model.json"):
        save_model(pipeline, path)
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == VERSION_1.read_bytes()


def test_only_fitted_models_are_saved(pipeline, path):
    with pytest.raises(NotFittedError):
        save_model(ProbabilisticSleepModel(), path)
    with pytest.raises(ValueError, match=r"'normalizer' is a Normalizer.*pipeline\[:2\]"):
        save_model(make_pipeline(*pipeline, Normalizer()), path)
    assert not path.exists()


def test_a_version_1_file_keeps_its_recipe_and_its_bare_model_refuses_the_new_one():
    pipeline = load_model(VERSION_1)
    assert pipeline[0].filter_first
    nights = make_recordings(1, 1, duration=600, sfreq=128, random_state=0)
    pipeline[1].transform(pipeline[0].transform(nights))
    with pytest.raises(InputError, match=r"ARFeatures\(filter_first=True\)"):
        pipeline[1].transform(pipeline[0].set_params(filter_first=False).transform(nights))
