"""Pipelines that end in one of scikit-learn's models go through a model file."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone, is_classifier
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from skl_sleep import CurveBins, SleepDynamics, StageCurves, load_model, save_model
from skl_sleep._storage import files, scikit_learn
from skl_sleep.datasets import make_recordings
from skl_sleep.exceptions import PrivacyWarning

MODELS = [kind for kind in scikit_learn.CLASSES.values() if hasattr(kind, "predict")]


@pytest.fixture(scope="module")
def curves():
    return StageCurves().fit_transform(make_recordings(24, 1, channels=None, random_state=0))


def through_file(model, folder):
    save_model(model, folder / "model.json")
    return load_model(folder / "model.json")


# The models' defaults are about to change, and need not converge on labels that mean nothing.
@pytest.mark.filterwarnings(
    "ignore::FutureWarning", "ignore::sklearn.exceptions.ConvergenceWarning"
)
@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize("kind", MODELS)
def test_a_predictor_predicts_the_same(curves, kind, output, tmp_path):
    y = np.array(["=a", "b", "c"] * 8) if is_classifier(kind()) else np.arange(24.0)
    features = make_union(CurveBins(3), SleepDynamics(["level"]))
    steps = make_pipeline(features, SimpleImputer(), StandardScaler(), kind())
    model = steps.set_output(transform=output).fit(curves, y)
    loaded = through_file(model, tmp_path)
    for method in ("predict", "predict_proba", "decision_function"):
        if hasattr(model, method):
            assert_array_equal(getattr(loaded, method)(curves), getattr(model, method)(curves))
    assert repr(clone(loaded)) == repr(model)


@pytest.mark.filterwarnings("ignore:Skipping features without any observed")
@pytest.mark.parametrize("keep", [False, True])
@pytest.mark.parametrize("strategy", ["mean", "median", "most_frequent", "constant"])
def test_an_imputer_keeps_its_indicators_and_its_empty_columns(strategy, keep, tmp_path):
    table = pd.DataFrame({"a": [1, np.nan, 4, 4], "b": np.nan, "c": [2.0, 3, 4, 5]})
    imputer = SimpleImputer(strategy=strategy, add_indicator=True, keep_empty_features=keep)
    loaded = through_file(imputer.set_output(transform="pandas").fit(table), tmp_path)
    new = table.where(table > 3)
    pd.testing.assert_frame_equal(loaded.transform(new), imputer.transform(new))


@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize("remainder", ["drop", "passthrough", StandardScaler()])
def test_a_predictor_with_covariates_predicts_the_same(curves, remainder, output, tmp_path):
    frame = pd.DataFrame({"sex": ["f", "m"] * 12, "site": [3, 1, 2] * 8})
    frame = frame.assign(**{name: np.arange(24.0) ** n for n, name in enumerate("abc", 1)})
    features = make_column_transformer(
        (CurveBins(1), "night"),
        (OneHotEncoder(drop="if_binary", sparse_output=False, dtype=int), ["sex", "site"]),
        ("passthrough", slice("a", "b")),
        (StandardScaler(), make_column_selector("absent")),
        remainder=remainder,
    )
    frame["night"], y = curves, np.arange(24)
    model = make_pipeline(features, SimpleImputer(), Ridge()).set_output(transform=output)
    loaded = through_file(model.fit(frame, y), tmp_path)
    new = frame.iloc[5:, ::-1]
    assert_array_equal(loaded.predict(new), model.predict(new))
    assert_array_equal(loaded[0].get_feature_names_out(), model[0].get_feature_names_out())
    assert_array_equal(clone(loaded).fit(frame, y).predict(new), model.predict(new))
    assert "sub-" not in (tmp_path / "model.json").read_text()


@pytest.mark.parametrize("categories", [["b", np.nan, "a"], ["b", None, "a"], [2.5, np.nan, 1]])
def test_an_encoder_keeps_its_missing_category_and_its_sparse_output(categories, tmp_path):
    table = np.array([categories * 4, range(12)], dtype=object if "a" in categories else float).T
    encoder = make_column_transformer((OneHotEncoder(handle_unknown="ignore"), [0, 1]))
    found = through_file(encoder.fit(table[:9]), tmp_path).transform(table)
    assert_array_equal(found.toarray(), encoder.transform(table).toarray())


def test_a_file_cannot_have_its_columns_called(tmp_path):
    transformer = make_column_transformer((StandardScaler(), [0])).fit([[0], [1]])
    transformer.transformers_ = [
        ("standardscaler", transformer["standardscaler"], np.polynomial.Polynomial([0]))
    ]
    with pytest.raises(ValueError, match="names or positions"):
        through_file(transformer, tmp_path)


def test_a_search_in_a_pipeline_is_saved_as_its_winner(curves, tmp_path):
    search = GridSearchCV(Ridge(), {"alpha": [1, 10]}, cv=2)
    model = make_pipeline(CurveBins(1), search).fit(curves, np.arange(24))
    assert_array_equal(through_file(model, tmp_path).predict(curves), model.predict(curves))


def test_the_file_holds_nothing_of_single_nights(tmp_path):
    X, y = np.random.default_rng(0).random((37, 2)), np.arange(37)
    for ridge in RidgeCV(store_cv_results=True), RidgeCV(cv=list(KFold().split(X))):
        save_model(ridge.fit(X, y), tmp_path / "model.json")
        content = files.read_document(tmp_path / "model.json")[1]
        assert [array["shape"] for array in content["arrays"]] == [[2]]
    with pytest.raises(PrivacyWarning):
        save_model(StandardScaler().fit(X[:1]), tmp_path / "one.json")


def test_other_steps_and_other_attributes_are_refused(curves, tmp_path):
    forest = make_pipeline(CurveBins(1), RandomForestRegressor(2)).fit(curves, np.arange(24))
    with pytest.raises(ValueError, match=r"RandomForestRegressor.*pipeline\[:1\]"):
        save_model(forest, tmp_path / "model.json")
    with pytest.raises(ValueError, match="pools rare categories"):
        save_model(OneHotEncoder(min_frequency=2).fit([[0], [0], [1]]), tmp_path / "model.json")
    for name, attribute in ("Ridge", "predict"), ("Memory", "coef_"):
        step = [name, {"dict": []}, {"dict": [[attribute, 1]]}, None]
        files.write_document({"model": {"scikit-learn": step}, "arrays": []}, tmp_path / "m.json")
        with pytest.raises(ValueError, match="valid model"):
            load_model(tmp_path / "m.json")
    assert through_file(Ridge(3).fit([[0], [1]], [0, 1]), tmp_path).alpha == 3
