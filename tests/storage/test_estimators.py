"""Every estimator goes through a model file, and a stored file of version 2 still loads."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import skops.io
from numpy.testing import assert_allclose, assert_array_equal
from skfda import FDataGrid
from sklearn.base import BaseEstimator, clone
from sklearn.cluster import KMeans
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils import estimator_checks

import skl_sleep as sl
from skl_sleep import load_model, save_model
from skl_sleep._storage import files
from skl_sleep.features import stack_nights

# The fitted CASES as the steps of one pipeline, and what `summary` gave for each.
VERSION_2 = Path(__file__).with_name("model_version_2.json")
RESULTS_2 = Path(__file__).with_name("results_version_2.json")
NAMES = [f"sub-secret{subject}_ses-{visit}" for subject in range(4) for visit in (1, 2)]


def make_inputs():
    """Small made-up inputs. RandomState's streams never change, and so neither do these."""
    rng, time = np.random.RandomState(0), np.linspace(0, 1, 12)
    peaks = np.repeat([0.3, 0.7], 4)[:, None] + rng.normal(0, 0.03, (8, 1))
    deep = 0.1 + 0.7 * np.exp(-(((time - peaks) / 0.2) ** 2)) + rng.uniform(0, 0.1, (8, 12))
    labels = {"sample_names": NAMES, "coordinate_names": ["N3", "W"]}
    stages = ["W", "N2", "N3", "N2", "REM", "N1"]
    windows = rng.normal(size=(2, 120, 2)) + np.repeat([0, 6], 60)[:, None]
    return {
        "curves": FDataGrid(np.dstack([deep, 1 - deep]), 600.0 * np.arange(12), **labels),
        "array": deep,
        "features": stack_nights(windows, 3, [["W"] * 60 + ["N2"] * 60] * 2, NAMES[:2]),
        "nights": [
            sl.Recording(rng.normal(size=18_000), 100, "C3", stages, subject="secret", visit=visit)
            for visit in (1, 2)
        ],
        "scored": sl.StageCurves("N2").transform(
            [
                sl.Recording(hypnogram=["N2"] * n + ["REM"] * 10, subject=f"secret{n}")
                for n in (40, 50, 70)
            ]
        ),
        "probabilities": [np.eye(5)],
        "table": pd.DataFrame({"age": rng.uniform(20, 80, 9), "=memory": rng.normal(size=9)}),
    }


def clusterer(**options):
    return sl.TwoStepDTWClustering(2, random_state=0, **options)


CASES = {
    "ar": (sl.ARFeatures([("C4", "C3")], order=[2]), "nights"),
    "equalised": (sl.ARFeatures(order=2, equalise=True), "nights"),
    "bands": (sl.BandPowerFeatures(bands={"slow": (0.5, 4), "fast": (12, 30)}), "nights"),
    "scaler": (sl.NightScaler(), "features"),
    "scorer": (sl.AutoScorer(("C4", "C3")), "nights"),
    "hypnodensity": (
        sl.HypnodensityCurves("N3", columns=["W", "N1", "N2", "N3", "R"]),
        "probabilities",
    ),
    "stages": (sl.StageCurves("N3"), "nights"),
    "statistics": (sl.SleepStatistics(), "nights"),
    "model": (sl.ProbabilisticSleepModel(2, temporal=True, random_state=0), "features"),
    "fpca": (sl.FPCASmoother(2), "curves"),
    "scores": (sl.FPCASmoother(2, step=0.2, output="scores"), "array"),
    "positive": (sl.PositiveSplineSmoother(5), "curves"),
    "stretcher": (sl.NightStretcher(), "curves"),
    "bins": (sl.CurveBins(n_bins=3).set_output(transform="pandas"), "curves"),
    "cycles": (sl.CycleRegistration(2), "scored"),
    "stage_means": (sl.StageMeans("period"), "scored"),
    "smtw": (sl.SMTWRegistration(), "curves"),
    "elastic": (sl.ElasticRegistration(), "array"),
    "pairwise": (sl.PairwiseRegistration(max_references=2), "array"),
    "clusterer": (clusterer(), "curves"),
    "by_dtw": (clusterer(reassign="dtw", registration="passthrough"), "curves"),
    "auto": (clusterer().set_params(n_clusters="auto", registration__penalty=2), "array"),
    "consensus": (sl.ConsensusClustering(clusterer(), 2, random_state=0), "curves"),
    "per_state": (sl.PerState(make_pipeline("passthrough", clusterer())), "curves"),
    "costs": (clusterer(output="costs"), "curves"),
    "from_array": (sl.ArrayToCurves(time_axis=1, step=30), "array"),
    "to_array": (sl.CurvesToArray(time_axis=2), "curves"),
    "multilevel": (sl.MultilevelFPCA(), "curves"),
    "markers": (sl.SleepMarkers(quarters=False), "curves"),
    "dynamics": (sl.SleepDynamics(["level", "trend"]), "curves"),
    "age": (sl.AgeAdjuster(), "table"),
}
# These hold single nights, a cluster of one person, or a mean of the one person in their input.
NEED_NIGHTS = {"pairwise", "by_dtw", "consensus", "ar", "equalised", "scaler", "model"}
METHODS = ("transform", "predict", "predict_proba", "score", "costs", "get_feature_names_out")


@pytest.fixture(scope="module")
def inputs():
    return make_inputs()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "my model.json"


def results(estimator, X):
    found = {}
    for method in filter(lambda name: hasattr(estimator, name), METHODS):
        result = getattr(estimator, method)(*[X][: method != "get_feature_names_out"])
        found[method] = np.asarray(getattr(result, "data_matrix", result))
    return found


def summary(estimator, X):
    """Sum each result with uneven weights, so that a changed or moved value shows."""
    numbers = {key: value for key, value in results(estimator, X).items() if value.dtype != object}
    return {
        key: float(np.nansum(value.ravel() * (2 + np.cos(np.arange(value.size)))))
        for key, value in numbers.items()
    }


def test_every_estimator_has_a_case():
    exported = [getattr(sl, name) for name in sl.__all__]
    estimators = {
        kind for kind in exported if isinstance(kind, type) and issubclass(kind, BaseEstimator)
    }
    assert estimators == {type(estimator) for estimator, _ in CASES.values()}


@pytest.mark.parametrize(
    "case", ["scaler", "scorer", "hypnodensity", "stages", "statistics", "cycles", "stage_means"]
)
def test_those_scikit_learn_checks_that_need_no_array(case):
    """scikit-learn skips all of its checks for an estimator that takes no plain array."""
    estimator = type(CASES[case][0])()
    for check in (
        estimator_checks.check_no_attributes_set_in_init,
        estimator_checks.check_parameters_default_constructible,
        estimator_checks.check_get_params_invariance,
        estimator_checks.check_set_params,
        estimator_checks.check_estimator_repr,
        estimator_checks.check_valid_tag_types,
    ):
        check(case, estimator)


@pytest.mark.parametrize("case", CASES)
def test_an_estimator_comes_back_the_same(case, inputs, path):
    estimator, X = clone(CASES[case][0]), inputs[CASES[case][1]]
    estimator.fit(X)
    save_model(estimator, path, include_nights=True)
    whole = load_model(path)
    assert vars(whole).keys() == vars(estimator).keys()
    for name in filter(lambda name: name.endswith("_"), vars(whole)):
        assert type(getattr(whole, name)) is type(getattr(estimator, name)) or np.isscalar(
            getattr(whole, name)
        )
        assert str(getattr(whole, name)) == str(getattr(estimator, name))

    if case in NEED_NIGHTS:
        with pytest.raises(ValueError, match=f"my model.json .* {type(estimator).__name__}"):
            save_model(estimator, path)
    else:
        save_model(estimator, path)
        assert "secret" not in path.read_text()
    loaded = load_model(path)
    assert repr(loaded) == repr(estimator)
    expected = results(estimator, X)
    for copy in loaded, whole, pickle.loads(pickle.dumps(loaded)), clone(loaded).fit(X):
        found = results(copy, X)
        assert found.keys() == expected.keys()
        for method, result in expected.items():
            assert_array_equal(found[method], result)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_an_estimator_survives_skops(case, inputs):
    estimator, X = clone(CASES[case][0]), inputs[CASES[case][1]]
    stored = skops.io.dumps(estimator.fit(X))
    loaded = skops.io.loads(stored, trusted=skops.io.get_untrusted_types(data=stored))
    np.testing.assert_equal(results(loaded, X), results(estimator, X))


@pytest.mark.parametrize(
    "case", ["fpca", "smtw", "clusterer", "consensus", "per_state", "multilevel"]
)
def test_no_array_of_a_file_has_a_curve_for_each_night(case, inputs, path):
    def has_nights(**options):
        save_model(estimator, path, **options)
        shapes = [array["shape"] for array in json.loads(path.read_text())["content"]["arrays"]]
        return any(shape[:2] in ([7, 12], [6, 12]) and len(shape) == 3 for shape in shapes)

    estimator = clone(CASES[case][0])
    if case == "consensus":  # a sample of three of the four people has a cluster of one
        estimator.set_params(subsample=1)
    estimator.fit(inputs["curves"][:7])
    assert not has_nights()
    assert has_nights(include_nights=True) == (case not in ("fpca", "multilevel"))


def test_the_index_of_a_frame_is_never_saved(inputs, path):
    frame = pd.DataFrame(index=pd.date_range("1987-06-05", periods=8))
    frame["night"] = sl.NightStretcher().fit_transform(inputs["curves"])
    save_model(sl.SMTWRegistration().fit(frame), path, include_nights=True)
    assert "1987-06" not in path.read_text()
    assert list(load_model(path).warping_.sample_names) == NAMES


def test_a_path_may_start_at_the_home_folder(tmp_path, monkeypatch):
    for variable in "HOME", "USERPROFILE":
        monkeypatch.setenv(variable, str(tmp_path))
    save_model(sl.StageCurves("N3"), "~/model.json")
    assert load_model("~/model.json").states == load_model(tmp_path / "model.json").states == "N3"


@pytest.mark.parametrize("parts", [[{"later": 1}, {}], [{}, {"later": 1}]])
def test_what_a_later_version_added_is_named(parts, path):
    files.write_document({"model": {"estimator": ["CurveBins", *parts]}, "arrays": []}, path)
    with pytest.raises(ValueError, match=r"my model.json .*CurveBins has no \['later'\]. A newer"):
        load_model(path)


def test_the_file_of_version_2_still_loads(inputs):
    steps, expected = load_model(VERSION_2).named_steps, json.loads(RESULTS_2.read_text())
    assert steps.keys() == expected.keys()
    for case, when_saved in expected.items():
        found = summary(steps[case], inputs[CASES[case][1]])
        if case == "positive":  # hidden stretches are predicted better by states that sum to 1
            assert found["score"] > when_saved.pop("score")
        for method, value in when_saved.items():
            # Features are float32, and other processors add in another order.
            assert_allclose(found[method], value, rtol=1e-4, atol=1e-6, err_msg=f"{case}.{method}")


def test_foreign_estimators_are_refused_by_name(inputs, path):
    class FPCASmoother(sl.FPCASmoother):
        pass

    X = inputs["array"]
    refused = {
        "'kmeans' is a KMeans.*pipeline\\[:1\\]": make_pipeline(sl.FPCASmoother(), KMeans(2)),
        "'kmeans'.*pipeline\\[:2\\]": make_pipeline(
            sl.FPCASmoother(), "passthrough", make_pipeline(sl.CurveBins(2), KMeans(2))
        ),
        "cannot hold a KMeans.*pickle": sl.PerState(KMeans(2)),
        "is a FPCASmoother": FPCASmoother(),
        "best_estimator_": GridSearchCV(sl.FPCASmoother(), {"n_components": [1]}, cv=2),
    }
    for message, model in refused.items():
        with pytest.raises(ValueError, match=message):
            save_model(model.fit(X), path)
    assert not path.exists()


@pytest.mark.parametrize(
    "model",
    [
        7,
        {"estimator": ["os.system", {"command": "true"}, {}]},
        {"estimator": ["Bins", {}, {}]},
        {"object": ["FPCASmoother", {}]},
        {"estimator": ["FPCASmoother", {}, {"transform": 1}]},
        {"estimator": ["FPCASmoother", {}, {"mean_": {"array": 0}}]},
        {"estimator": ["FPCASmoother", {}, {"mean_": None}]},
        {"pipeline": [["step", {"code": "print()"}]]},
    ],
)
def test_a_file_can_make_nothing_but_the_librarys_estimators(model, path):
    files.write_document({"model": model, "arrays": []}, path)
    with pytest.raises(ValueError, match="my model.json does not hold a valid model"):
        load_model(path)


@pytest.mark.parametrize(
    ("case", "spoil"),
    [
        ("fpca", lambda model: model._models[0].splines.first.fill(10**6)),
        ("smtw", lambda model: vars(model._template).update(basis=np.ones((2, 5)))),
        ("elastic", lambda model: vars(model._template).update(srsf=np.ones((3, 1)))),
        ("clusterer", lambda model: vars(model._templates[1]).update(curve=np.ones((3, 2)))),
    ],
)
def test_arrays_that_a_kernel_would_overrun_are_refused(case, spoil, path):
    model = load_model(VERSION_2)[case]
    spoil(model)
    save_model(model, path)
    with pytest.raises(ValueError, match="does not hold a valid model"):
        load_model(path)


def test_the_size_is_limited(path, monkeypatch):
    with path.open("wb") as file:
        file.truncate(250_000_001)
    with pytest.raises(ValueError, match="my model.json is too large.*250,000,000"):
        load_model(path)
    model = load_model(VERSION_2)["smtw"]
    monkeypatch.setitem(files.LARGEST_FILE, 2, 1000)
    with pytest.raises(ValueError, match="my model.json, over the format's limit"):
        save_model(model, path)


def test_a_pipeline_keeps_its_steps(inputs, path):
    inner = make_pipeline(sl.FPCASmoother(2), sl.SMTWRegistration(n_jobs=2))
    pipeline = Pipeline([("align", inner), ("skip", None), ("cluster", clusterer())])
    labels = pipeline.fit_predict(inputs["curves"])
    save_model(pipeline, path)
    loaded = load_model(path)
    assert_array_equal(loaded.predict(inputs["curves"]), labels)
    assert_array_equal(loaded[-1].labels_, labels)
    assert loaded["align"][1].n_jobs is None
