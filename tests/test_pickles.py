"""What an old pickle lacks is filled in. ``tests/promises`` loads the release's own storable."""

import pickle

import numpy as np
import pytest
from sklearn.exceptions import NotFittedError

from skl_sleep import SleepMarkers
from skl_sleep._core import storable


def reload_without(estimator, *names):
    for name in names:
        delattr(estimator, name)
    return pickle.loads(pickle.dumps(estimator))


def test_a_new_parameter_takes_its_default_and_the_others_stay():
    loaded = reload_without(SleepMarkers(quarters=False, epoch=20), "epoch")
    assert (loaded.quarters, loaded.epoch) == (False, 30)


def test_the_table_overrules_the_default_but_not_a_stored_value(monkeypatch):
    monkeypatch.setitem(storable.ADDED, "SleepMarkers", {"epoch": 10})
    assert reload_without(SleepMarkers(), "epoch").epoch == 10
    assert reload_without(SleepMarkers()).epoch == 30


def test_a_new_fitted_attribute_does_not_make_an_estimator_fitted(monkeypatch):
    monkeypatch.setitem(storable.ADDED, "GridTransformer", {"new_": 1})
    X = np.full((2, 8), 0.5)
    assert reload_without(SleepMarkers().fit(X)).new_ == 1
    with pytest.raises(NotFittedError):
        reload_without(SleepMarkers()).transform(X)
