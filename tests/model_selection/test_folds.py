"""Folds of whole subjects, read from the nights."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from skfda import FDataGrid
from sklearn import config_context
from sklearn.calibration import CalibratedClassifierCV
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score, cross_validate
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from skl_sleep import CurveBins, Recording
from skl_sleep.model_selection import SubjectKFold

PEOPLE = np.repeat(np.arange(40), [2, 3] * 20)
NAMES = [f"sub-{person}_run-{night}" for night, person in enumerate(PEOPLE)]


@pytest.fixture(scope="module")
def curves():
    """Curves that give their person away, and tell nothing else."""
    rng = np.random.default_rng(0)
    values = rng.random((40, 8))[PEOPLE] + rng.normal(0, 0.01, (len(PEOPLE), 8))
    return FDataGrid(values, 3600.0 * np.arange(8), sample_names=NAMES)


def fold_of_each(X, *arguments, **options):
    folds = np.full(len(X), -1)
    for fold, (train, test) in enumerate(SubjectKFold(**options).split(X, *arguments)):
        assert_array_equal(np.sort([*train, *test]), np.arange(len(X)))
        folds[test] = fold
    return folds


def test_every_container_of_nights_gives_the_same_folds_of_whole_people(curves):
    folds = fold_of_each(curves)
    by_person = pd.Series(folds).groupby(PEOPLE)
    assert (by_person.nunique() == 1).all()
    assert by_person.first().value_counts().tolist() == [8] * 5
    nights = [Recording(hypnogram=["N2"], subject=person) for person in PEOPLE.tolist()]
    for X in (
        nights,
        pd.DataFrame(index=NAMES),
        pd.DataFrame({"age": PEOPLE, "night": nights}),
        pd.DataFrame({"night": curves}),
        pd.DataFrame({"subject": PEOPLE, "x": 1}).set_index("subject"),
    ):
        assert_array_equal(fold_of_each(X), folds)
    assert_array_equal(fold_of_each(curves.data_matrix, None, PEOPLE), folds)
    assert_array_equal(fold_of_each(curves[::-1])[::-1], folds)
    assert (fold_of_each(curves, random_state=1) != folds).any()


def test_a_coin_toss_cannot_be_predicted(curves):
    model = make_pipeline(CurveBins(8), KNeighborsClassifier(1))
    tosses = np.random.default_rng(0).integers(2, size=(8, 40))[:, PEOPLE]

    def accuracy(cv):
        return np.mean([cross_val_score(model, curves, y, cv=cv) for y in tosses])

    assert accuracy(KFold(shuffle=True, random_state=0)) > 0.9
    assert accuracy(SubjectKFold()) == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("routing", [False, True])
def test_inner_folds_keep_people_whole_too(curves, routing):
    model, y = make_pipeline(CurveBins(8), KNeighborsClassifier(1)), PEOPLE % 2
    inner = SubjectKFold(3, stratify=True)
    search = GridSearchCV(model, {"curvebins__n_bins": [4, 8]}, cv=inner)
    with config_context(enable_metadata_routing=routing):
        nested = cross_validate(search, curves, y, cv=SubjectKFold(2), return_estimator=True)
        calibrated = CalibratedClassifierCV(model, cv=inner).fit(curves, y)
    assert max(fit.best_score_ for fit in nested["estimator"]) < 0.85
    # It knows these very people, and has still learned that it cannot tell new ones.
    assert np.abs(calibrated.predict_proba(curves) - 0.5).max() < 0.3


def test_classes_and_quantities_are_spread_over_the_folds(curves):
    diagnosis = np.where(PEOPLE % 8 == 0, "insomnia", "control")
    table = pd.DataFrame({"fold": fold_of_each(curves, diagnosis, stratify=True), "y": diagnosis})
    people = table.groupby(PEOPLE).first()
    assert (pd.crosstab(people["fold"], people["y"]) == [7, 1]).all(axis=None)
    folds = fold_of_each(curves, 20 + PEOPLE, stratify=True)
    assert (pd.Series(folds).groupby(PEOPLE // 5).nunique() == 5).all()


def test_what_cannot_be_split_is_refused(curves, refused):
    for X in (curves.data_matrix, curves.copy(sample_names=[None] * len(curves))):
        with refused("groups"):
            fold_of_each(X)
    with refused("n_splits"):
        fold_of_each(curves[:5])
    with refused("y"):
        fold_of_each(curves, stratify=True)
