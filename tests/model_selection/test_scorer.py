"""Searches through a pipeline that aligns the nights."""

import pickle

import numpy as np
import pytest
from skfda import FDataGrid
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skl_sleep import (
    ARFeatures,
    ConsensusClustering,
    FPCASmoother,
    MultilevelFPCA,
    PerState,
    ProbabilisticSleepModel,
    SMTWRegistration,
    TwoStepDTWClustering,
)
from skl_sleep.curves import ArrayToCurves
from skl_sleep.datasets import make_recordings, make_warped_curves
from skl_sleep.model_selection import SubjectKFold, held_out_score

PENALTIES = {"smtwregistration__penalty": [0.001, 1, 1000]}


def curves(**options):
    options = {"kind": "known_warps", "n_points": 81, "n_copies": 24, "random_state": 0} | options
    X, _ = make_warped_curves(**options)
    return X.copy(sample_names=[f"sub-{i // 2}_ses-{i % 2}" for i in range(len(X))])


def clusterer(n_clusters=2):
    return TwoStepDTWClustering(n_clusters, random_state=0)


def best(model, grid, X, scoring=held_out_score):
    search = GridSearchCV(model, grid, scoring=scoring, cv=SubjectKFold(3), error_score="raise")
    return next(iter(search.fit(X).best_params_.values()))


@pytest.mark.parametrize(("strength", "expected"), [(0, 1000), (0.2, 1)])
def test_the_penalty_is_that_of_a_search_over_the_registration_alone(strength, expected):
    X = curves(strength=strength)
    assert best(make_pipeline(SMTWRegistration()), PENALTIES, X, None) == expected
    steps = make_pipeline(SMTWRegistration(), clusterer(), MultilevelFPCA())
    assert best(steps, PENALTIES, X) == expected


def test_a_clusterer_after_a_registration_is_judged_too():
    steps = make_pipeline(SMTWRegistration(), clusterer(), MultilevelFPCA())
    X = curves(n_copies=[12, 12, 12])
    assert best(steps, {"twostepdtwclustering__n_clusters": [1, 3, 8]}, X) == 3


def plain_grid():
    return FDataGrid(plain_array())


def plain_array():
    return curves().data_matrix[:, :, 0]


FIRST_STEPS = [
    SMTWRegistration(),
    PerState(SMTWRegistration()),
    clusterer(),
    clusterer().set_params(registration="passthrough"),
]
LAST_STEPS = [
    clusterer(),
    MultilevelFPCA(),
    SMTWRegistration(),
    FPCASmoother(),
    PerState(MultilevelFPCA()),
    ConsensusClustering(KMeans(2), 2),
    make_pipeline(FPCASmoother(), MultilevelFPCA()),
]


@pytest.mark.filterwarnings("ignore:Each curve is its own subject")
@pytest.mark.parametrize(
    ("make", "output"),
    [(plain_grid, "default"), (plain_array, "default"), (plain_array, "pandas")],
)
@pytest.mark.parametrize(
    "pair",
    [(first, MultilevelFPCA()) for first in FIRST_STEPS[1:]]
    + [(FIRST_STEPS[0], last) for last in LAST_STEPS],
)
def test_a_last_step_gives_no_ranking_of_the_alignment(pair, make, output, refused):
    X = make()
    steps = clone(make_pipeline(*pair)).set_output(transform=output).fit(X[:16])
    with refused("scoring", match="held_out_score"):
        steps.score(X[16:])
    assert held_out_score(steps, X[16:]) < 0


def test_an_aligned_array_is_known_after_it_has_become_a_grid(refused):
    X = plain_array()
    steps = make_pipeline(SMTWRegistration(), ArrayToCurves(time_axis=1), clusterer()).fit(X[:16])
    with refused("scoring"):
        steps.score(X[16:])


def test_an_aligned_array_is_an_ordinary_array():
    aligned = SMTWRegistration().fit_transform(plain_array())
    assert type(aligned) is np.ndarray
    assert aligned.flags.carray
    assert b"skl_sleep" not in pickle.dumps(aligned)
    assert clusterer().fit(aligned).score(aligned) < 0
    assert clusterer().fit(aligned[:16]).score(aligned[16:]) < 0


def test_curves_that_were_aligned_beforehand_can_be_searched():
    X = curves(kind="published", n_copies=[12, 12])
    assert best(clusterer(), {"n_clusters": [1, 2]}, SMTWRegistration().fit_transform(X), None) == 2
    aligned = SMTWRegistration().fit_transform(X.data_matrix[:, :, 0])
    search = GridSearchCV(clusterer(), {"n_clusters": [1, 2]}, cv=list(SubjectKFold(3).split(X)))
    assert search.fit(aligned).best_params_ == {"n_clusters": 2}


def test_a_single_aligning_step_gives_its_own_score():
    X = curves()
    both = X.concatenate(curves(random_state=1), as_coordinates=True)
    for step in (
        SMTWRegistration(),
        clusterer(),
        PerState(SMTWRegistration()),
        ConsensusClustering(clusterer(), 2, random_state=0),
    ):
        expected = step.fit(both[:16]).score(both[16:])
        assert held_out_score(make_pipeline("passthrough", step), both[16:]) == pytest.approx(
            expected
        )


def test_a_pipeline_that_aligns_nothing_is_refused(refused):
    X = curves()
    with refused("scoring"):
        held_out_score(MultilevelFPCA().fit(X), X)
    assert np.isfinite(MultilevelFPCA().fit(X[:16]).score(X[16:]))


@pytest.mark.slow
def test_a_search_through_all_six_steps_is_quiet_and_ranks_as_the_registration_does():
    nights = make_recordings(6, 2, duration=4 * 3600, random_state=0)
    steps = make_pipeline(
        ARFeatures(),
        ProbabilisticSleepModel(states=["N3"]),
        FPCASmoother(step=120),
        SMTWRegistration(),
        clusterer(),
        MultilevelFPCA(),
    )
    grid, folds = {"smtwregistration__penalty": [0.001, 1000]}, SubjectKFold(2)
    whole, cut = (
        GridSearchCV(model, grid, scoring=scoring, cv=folds, refit=False).fit(nights).cv_results_
        for model, scoring in ((steps, held_out_score), (steps[:4], None))
    )
    np.testing.assert_allclose(whole["mean_test_score"], cut["mean_test_score"], atol=1e-5)
    assert abs(np.diff(whole["mean_test_score"])) > 1e-2
