"""A fitted estimator uses the `n_jobs` that it has now, as when it is loaded on another machine."""

import pytest
from sklearn.base import clone

import skl_sleep as sl
from skl_sleep._compute import parallel
from skl_sleep.datasets import make_recordings, make_warped_curves
from skl_sleep.registration import _smtw

CLUSTERS = {"n_clusters": 2, "random_state": 0}
CASES = [
    (sl.ARFeatures(), "nights"),
    (sl.ProbabilisticSleepModel(3, random_state=0), "features"),
    (sl.FPCASmoother(), "stages"),
    (sl.PositiveSplineSmoother(), "stages"),
    (sl.PerState(sl.FPCASmoother()), "stages"),
    (sl.SMTWRegistration(), "curves"),
    (sl.ElasticRegistration(), "curves"),
    (sl.PairwiseRegistration(), "curves"),
    (sl.TwoStepDTWClustering(**CLUSTERS), "curves"),
    (sl.TwoStepDTWClustering(**CLUSTERS, reassign="dtw"), "curves"),
    (sl.TwoStepDTWClustering(**CLUSTERS, registration=sl.SMTWRegistration()), "curves"),
]


@pytest.fixture(scope="module")
def inputs():
    nights = make_recordings(4, 1, duration=2 * 3600, random_state=0)
    return {
        "nights": nights,
        "features": sl.ARFeatures().fit_transform(nights),
        "stages": sl.StageCurves().fit_transform(nights),
        "curves": make_warped_curves(n_copies=3, n_points=51, random_state=0)[0],
    }


@pytest.mark.parametrize(("estimator", "kind"), CASES, ids=str)
def test_only_the_present_n_jobs_is_asked_for(estimator, kind, inputs, monkeypatch):
    X, asked, count_threads = inputs[kind], set(), parallel.count_threads
    names = {"n_jobs", "registration__n_jobs"} & set(estimator.get_params())
    fitted = clone(estimator).set_params(**dict.fromkeys(names, 3)).fit(X)
    fitted.set_params(**dict.fromkeys(names, 2))
    for module in (parallel, _smtw):  # which keeps a small job off the threads
        monkeypatch.setattr(module, "count_threads", lambda n: asked.add(n) or count_threads(n))
    for method in ("transform", "predict", "score"):
        if hasattr(fitted, method):
            asked.clear()
            getattr(fitted, method)(X)
            assert asked - {None, 1} == {2}, method
