"""What each release stored opens today, and gives the same results or the corrected ones."""

import os
import pickle
import runpy
import subprocess
import sys
from copy import deepcopy
from functools import cache, reduce
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from sklearn.base import clone

import skl_sleep
from skl_sleep import load_model, save_model
from skl_sleep.curves import describe_nights
from skl_sleep.markers import sleep_statistics

pytestmark = pytest.mark.filterwarnings("ignore")

SCRIPT = Path(__file__).with_name("store.py")
results = runpy.run_path(str(SCRIPT))["results"]

MODELS = ["ProbabilisticSleepModel", "temporal model", "model of a table", "model in a pipeline"]
ESTIMATORS = [
    *MODELS,
    *("ARFeatures", "ARFeatures with options", "ARFeatures of windows", "StageCurves"),
    *("FPCASmoother", "smoother's scores", "PositiveSplineSmoother"),
    *("SMTWRegistration", "ElasticRegistration", "PairwiseRegistration"),
    *("TwoStepDTWClustering", "clusterer by DTW", "MultilevelFPCA", "SleepMarkers", "AgeAdjuster"),
    *("PerState", "search", "whole pipeline"),
]
OTHERS = [
    *("simulated night", "array night", "night without signals", "EDF night", "night of a cohort"),
    *("selected channels", "MNE night on disk", "MNE night in memory", "hypnogram"),
    *("features", "posteriors", "smooth curves"),
    *("unfitted pipeline", "agreement", "component scores", "truth"),
]
ESTIMATORS_OF_0_2 = [
    *ESTIMATORS,
    *("equalised pipeline", "BandPowerFeatures", "NightScaler", "AutoScorer", "HypnodensityCurves"),
    *("NightStretcher", "CurveBins", "ConsensusClustering", "warps", "SleepStatistics"),
    *("SleepDynamics", "dynamics of smooth curves"),
    *("smoother of all stages", "bins of smooth curves"),
]
OTHERS_OF_0_2 = [
    *OTHERS,
    *("model-labelled night", "band powers", "scaled features", "own features"),
    *("stage curves", "stretched curves", "aligned curves"),
]
FITTED = {"0.1": ESTIMATORS, "0.2": ESTIMATORS_OF_0_2}
PICKLES = {"0.1": ESTIMATORS + OTHERS, "0.2": ESTIMATORS_OF_0_2 + OTHERS_OF_0_2}
FILES = {
    "0.1": [f"{name}.json" for name in MODELS],
    "0.2": [
        f"{name}{ending}"
        for name in ESTIMATORS_OF_0_2
        for ending in (".json", ".whole.json")
        if name != "search"
    ],
}

# Results of 0.2 that were wrong. The tests at the end hold their corrected values.
CORRECTED = {
    "smoother of all stages": ["attributes/mean_/data_matrix", "transform/data_matrix", "score"],
    "bins of smooth curves": ["transform"],
    "model-labelled night": ["statistics"],
}


def each(names_by_version):
    cases = [(version, name) for version, names in names_by_version.items() for name in names]
    return pytest.mark.parametrize(("version", "name"), cases)


class Stored:
    """The files that one release wrote, and the results that it got from them."""

    def __init__(self, source, folder, version):
        environment = os.environ | {"PYTHONPATH": str(source)}
        command = [sys.executable, SCRIPT, folder, version]
        subprocess.run(command, cwd=source, env=environment, check=True)
        self.folder, self.expected = folder, pickle.loads((folder / "expected").read_bytes())

    def unchanged(self, name):
        """Return the release's results, without those that have been corrected since."""
        expected = deepcopy(self.expected[name])
        for path in CORRECTED.get(name.partition(".")[0], ()):
            *parents, key = path.split("/")
            del reduce(dict.get, parents, expected)[key]
        return expected

    def load(self, name):
        """Return a pickled object or the model in a file, with its input."""
        stem = name.partition(".")[0]
        item, X = pickle.loads((self.folder / f"{stem}.pickle").read_bytes())
        return item if name == stem else load_model(self.folder / name), X


@pytest.fixture(scope="module")
def stored(released, tmp_path_factory):
    return cache(
        lambda version: Stored(released(version), tmp_path_factory.mktemp("stored"), version)
    )


def assert_same(found, expected, where=""):
    """Compare all that the release gave. Today's results may hold more."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert key in found, f"{where}/{key} is lost"
            assert_same(found[key], value, f"{where}/{key}")
    elif expected.dtype.kind == "f":
        assert found.shape == expected.shape, where
        # Features are float32, so a change in the order of a sum shows in the sixth digit.
        assert_allclose(found, expected, rtol=1e-5, atol=1e-6, err_msg=where)
    else:
        assert_equal(found.tolist(), expected.tolist(), err_msg=where)


@pytest.mark.parametrize("version", PICKLES)
def test_all_that_is_stored_is_checked(stored, version):
    assert set(stored(version).expected) == {*PICKLES[version], *FILES[version]}


def test_every_estimator_of_0_2_is_stored(stored, released):
    exported = (released("0.2") / "skl_sleep" / "__init__.py").read_text("utf-8")
    estimators = {
        name
        for name in skl_sleep.__all__
        if hasattr(getattr(skl_sleep, name), "fit") and f'"{name}"' in exported
    }
    assert estimators <= {type(stored("0.2").load(name)[0]).__name__ for name in FITTED["0.2"]}


@each(PICKLES)
def test_a_pickle_gives_the_same_results_also_when_stored_again(stored, version, name):
    item, X = stored(version).load(name)
    expected = stored(version).unchanged(name)
    assert repr(item)
    assert_same(results(item, X, version), expected)
    assert_same(results(*pickle.loads(pickle.dumps((item, X))), version), expected)


@each(FILES)
def test_a_model_file_gives_the_same_results(stored, version, name):
    assert_same(results(*stored(version).load(name), version), stored(version).unchanged(name))


@each(FITTED)
def test_an_estimator_can_be_cloned_and_fitted_again(stored, version, name):
    estimator, X = stored(version).load(name)
    assert estimator._repr_html_()
    fresh = results(clone(estimator).fit(X), X, version)
    assert_same(fresh, results(estimator.fit(X), X, version))


@pytest.mark.parametrize("version", PICKLES)
def test_a_clusterer_follows_a_new_n_jobs(stored, version):
    clusterer, X = stored(version).load("TwoStepDTWClustering")
    with pytest.raises(ValueError, match="n_jobs must be"):
        clusterer.set_params(n_jobs=0).predict(X)


# The library is forgotten between the two files, and its dependencies, which are slow, are not.
LOAD_FIRST = """
import joblib, pickle, sys
for load, file in zip([pickle.load, joblib.load], sys.argv[1:]):
    load(open(file, "rb"))
    for name in [name for name in sys.modules if name.startswith("skl_sleep")]:
        del sys.modules[name]
"""


@pytest.mark.parametrize("version", PICKLES)
def test_loading_may_be_what_first_imports_the_library(stored, version, pytestconfig):
    files = [
        stored(version).folder / file for file in ("EDF night.pickle", "whole pipeline.joblib")
    ]
    command = [sys.executable, "-c", LOAD_FIRST, *files]
    subprocess.run(command, cwd=pytestconfig.rootpath, check=True)


@pytest.mark.parametrize("version", PICKLES)
def test_a_changed_result_is_found(stored, version):
    model, X = stored(version).load("ProbabilisticSleepModel")
    X.data_matrix[:, :, 0] += np.float32(1e-3)
    with pytest.raises(AssertionError, match="/transform/data_matrix"):
        assert_same(results(model, X, version), stored(version).expected["ProbabilisticSleepModel"])


@pytest.mark.parametrize("ending", ["", ".json"])
def test_a_stored_smoothers_stages_sum_to_one(stored, ending):
    name = f"smoother of all stages{ending}"
    (smoother, X), then = stored("0.2").load(name), stored("0.2").expected[name]
    for new, old in (
        (smoother.transform(X).data_matrix, then["transform"]["data_matrix"]),
        (smoother.mean_.data_matrix, then["attributes"]["mean_"]["data_matrix"]),
    ):
        assert_allclose(new.sum(axis=2), 1)
        # Together, the stages move by just what their sum was off.
        assert_allclose(np.abs(new - old).sum(axis=2), np.abs(old.sum(axis=2) - 1), atol=1e-9)
    assert smoother.score(X) > then["score"]


@pytest.mark.parametrize("ending", ["", ".json"])
def test_stored_bins_keep_their_edges_and_leave_out_predicted_time(stored, ending):
    name = f"bins of smooth curves{ending}"
    (bins, X), then = stored("0.2").load(name), stored("0.2").expected[name]["transform"]
    now, nights = bins.transform(X), describe_nights(X)
    is_over = np.tile(bins.edges_[:-1] >= nights[["length"]].to_numpy(), X.dim_codomain)
    assert is_over.any()
    assert_equal(np.isnan(now), is_over)
    fully_observed = nights["observed"] == 1
    assert np.isclose(now, then, atol=0.02)[~is_over].mean() > 0.9
    assert_allclose(now[fully_observed], then[fully_observed])


def test_a_stored_night_is_still_known_to_be_model_labelled(stored):
    night, _ = stored("0.2").load("model-labelled night")
    then = stored("0.2").expected["model-labelled night"]["statistics"]
    now = sleep_statistics([night.replace(lights_off=60)])
    assert now["model_labelled"].item()
    assert now["REM_latency"].isna().item()
    for column in "TIB", "TST", "N3":
        assert now[column].to_dict() == then[column]


@pytest.mark.parametrize("version", PICKLES)
def test_a_stored_model_ends_its_curves_at_the_final_awakening(stored, version):
    pipeline, nights = stored(version).load("whole pipeline")
    last_sleep = max(np.flatnonzero(nights[1].hypnogram.codes > 0))
    signals = nights[1].signals[:, : round(30 * (last_sleep + 1) * nights[1].sfreq)]
    wake = nights[1].signals[:, : round(60 * nights[1].sfreq)]
    longer = nights[1].replace(signals=np.c_[signals, np.tile(wake, 45)], lights_on=None)
    end = describe_nights(pipeline[:2].transform([longer]))[["offset", "length"]].sum(axis=1)
    assert end.item() == pytest.approx(30 * last_sleep, abs=300)


@pytest.mark.parametrize("version", PICKLES)
def test_stored_curves_of_single_nights_are_not_saved_unasked(stored, version, tmp_path):
    model, _ = stored(version).load("PairwiseRegistration")
    with pytest.raises(ValueError, match="include_nights=True"):
        save_model(model, tmp_path / "model.json")
