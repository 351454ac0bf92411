"""On real people, whole pipelines predict as well as docs/validation.md says."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from sklearn.impute import SimpleImputer
from sklearn.linear_model import RidgeCV
from sklearn.metrics import r2_score
from sklearn.model_selection import GroupKFold, KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skl_sleep as sl
from skl_sleep.curves import night_table
from skl_sleep.io import read_cohort

CLASSIC = ["TST", "SME", "SOL", "WASO", "REM_latency", "awakenings", "%N1", "%N2", "%N3", "%REM"]


def ridge(*steps):
    regression = RidgeCV(np.logspace(-1, 5, 13), alpha_per_target=True)
    return make_pipeline(*steps, SimpleImputer(), StandardScaler(), regression)


@pytest.mark.filterwarnings("ignore::skl_sleep.exceptions.ReadingWarning")
def test_dynamics_beat_classic_statistics_on_patients(data_dir):
    nights = read_cohort(data_dir / "challenge2018" / "hypnograms")
    people = night_table(nights, data_dir / "challenge2018" / "participants.tsv")
    y, folds = np.c_[people["age"], np.log1p(people["ahi"])], KFold(5, shuffle=True, random_state=0)
    classic, dynamics = (
        r2_score(y, cross_val_predict(ridge(), table, y, cv=folds), multioutput="raw_values")
        for table in (
            sl.SleepStatistics(CLASSIC).transform(nights),
            make_pipeline(sl.StageCurves(), sl.SleepDynamics()).fit_transform(nights),
        )
    )
    assert (dynamics - classic > [0.04, 0.03]).all()


# Among these real nights, one person does hold most of a microstate in some folds.
@pytest.mark.filterwarnings("ignore:Some microstates belong mostly to one person")
def test_microstates_predict_the_age_of_unscored_people(data_dir, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "validation")
    powers = import_module("_powers")
    X = powers.sleep_edf_powers(data_dir)
    ages, subjects = powers.cassette_ages(data_dir, X), night_table(X)["subject"]
    model = sl.ProbabilisticSleepModel(output="microstates", origin="start", random_state=0)
    pipeline = ridge(sl.NightScaler(), model, sl.SleepDynamics(["level"]))
    found = np.empty(len(X))
    for train, test in GroupKFold(5, shuffle=True, random_state=0).split(ages, ages, subjects):
        unscored = X[test].coordinates[:-1]
        found[test] = pipeline.fit(X[train], ages[train]).predict(unscored)
    assert r2_score(ages, found) > 0.6
