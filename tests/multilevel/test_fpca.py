import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag
from skfda import FDataGrid
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from skl_sleep.multilevel import MultilevelFPCA, _decompose

no_repeats = pytest.mark.filterwarnings("ignore:Each curve is its own subject")


def named(study, values=None, key="ses"):
    names = [f"sub-{i}_{key}-{j}" for i, j in zip(study.subjects, study.visits, strict=True)]
    return FDataGrid(study.X if values is None else values, study.t, sample_names=names)


def two_states(study):
    noise = np.random.default_rng(1).normal(scale=0.5, size=study.X.shape)
    return named(study, np.dstack([study.X, np.sin(study.X) + noise]))


def rows(grid):
    """One row per curve, with one coordinate after another."""
    return grid.data_matrix.transpose(0, 2, 1).reshape(len(grid), -1)


def trapezoid(t, n_states):
    return np.tile(np.trapezoid(np.eye(len(t)), t), n_states)


@no_repeats
@parametrize_with_checks([MultilevelFPCA()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("key", ["ses", "run"])
@pytest.mark.parametrize("sizes", [[2] * 2000, [1, 1, 3, 5, 2] * 400], ids=["pairs", "unbalanced"])
def test_recovers_a_known_model(simulate, sizes, key):
    study = simulate(sizes, noise=0.5, visit_effect=2 * (key == "ses"))
    model = MultilevelFPCA().fit(named(study, key=key))

    np.testing.assert_allclose(model.between_variance_, [2, 1], rtol=0.12)
    np.testing.assert_allclose(model.within_variance_, [1, 0.5], rtol=0.12)
    for shares in (model.between_variance_ratio_, model.within_variance_ratio_):
        np.testing.assert_allclose(shares, [2 / 3, 1 / 3], rtol=0.12)
    np.testing.assert_allclose(model.noise_variance_, 0.25, rtol=0.03)
    np.testing.assert_allclose(model.icc_, 3 / 4.5, atol=0.03)
    found = np.vstack([rows(model.between_components_), rows(model.within_components_)])
    cosines = np.trapezoid(found * np.vstack([study.between, study.within]), study.t)
    assert abs(cosines).min() > 0.99
    if key == "ses":
        first, second = rows(model.visit_effects_)[:2]
        np.testing.assert_allclose(first - second, 2 * study.t**2, atol=0.3)
    else:
        assert model.visit_effects_ is None


@pytest.mark.parametrize("n_subjects", [8, 60], ids=["few nights", "many nights"])
def test_components_are_those_of_the_full_covariances(simulate, n_subjects):
    study = simulate([2, 3] * (n_subjects // 2))
    X = named(study, np.dstack([study.X, np.sin(study.X / 4)]), key="run")
    model = MultilevelFPCA((3, 2)).fit(X)
    root = np.sqrt(trapezoid(study.t, 2))

    levels = zip(
        model.covariances(X),
        (model.between_variance_, model.within_variance_),
        (model.between_components_, model.within_components_),
        strict=True,
    )
    for (covariance, variances, components), count in zip(levels, (3, 2), strict=True):
        values, vectors = np.linalg.eigh(root[:, None] * covariance * root)
        np.testing.assert_allclose(variances, values[::-1][:count], rtol=1e-4)
        overlaps = rows(components) * root @ vectors[:, ::-1][:, :count]
        np.testing.assert_allclose(abs(overlaps), np.eye(count), atol=1e-4)


def test_a_large_cohort_is_reduced_to_cosines_with_little_loss(simulate, monkeypatch):
    X = two_states(simulate([2] * 100, n_points=101, noise=0.3))
    exact = MultilevelFPCA(2).fit(X)
    monkeypatch.setattr(_decompose, "MAX_DIRECTIONS", 60)
    reduced = MultilevelFPCA(2).fit(X)
    np.testing.assert_allclose(reduced.between_variance_, exact.between_variance_, rtol=0.01)
    np.testing.assert_allclose(reduced.within_variance_, exact.within_variance_, rtol=0.01)
    np.testing.assert_allclose(abs(reduced.transform(X)), abs(exact.transform(X)), atol=0.1)
    np.testing.assert_array_equal(reduced.icc_, exact.icc_)


def test_no_covariance_over_all_states_and_points_is_built():
    values = np.random.default_rng(0).normal(size=(30, 1000, 20))
    tracemalloc.start()
    MultilevelFPCA().fit(FDataGrid(values, np.arange(1000)), subjects=np.arange(30) // 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * values.nbytes


def naive_scores(model, deviations, has_within=True):
    """Predict one subject's scores from the full covariance of all their nights."""
    n, between, within = len(deviations), model.between_components_, model.within_components_
    loadings = np.hstack([np.tile(rows(between).T, (n, 1)), block_diag(*[rows(within).T] * n)])
    prior = np.concatenate([model.between_variance_, *[has_within * model.within_variance_] * n])
    # An end of the grid stands for half a step, so it weighs half.
    weights = trapezoid(np.arange(41), 2)
    noise = np.tile(model.noise_variance_.repeat(41) / weights, n)
    total = loadings * prior @ loadings.T + np.diag(noise)
    return prior * (loadings.T @ np.linalg.solve(total, deviations.ravel()))


@pytest.mark.parametrize("exact", [False, True])
def test_scores_are_the_joint_best_linear_predictions(simulate, exact):
    study = simulate([1, 3, 2] * 100, noise=0.5, visit_effect=1)
    X = two_states(study)
    model = MultilevelFPCA((2, 12), exact_single_nights=exact).fit(X)
    between, within = model.component_scores(X)
    centred = rows(X) - rows(model.mean_)
    deviations = centred - rows(model.visit_effects_)[study.visits - 1]

    for subject in range(3):
        own = study.subjects == subject
        ours = np.concatenate([between.loc[str(subject)], within[own].to_numpy().ravel()])
        expected = naive_scores(model, deviations[own], own.sum() > 1 or not exact)
        np.testing.assert_allclose(ours, expected, atol=1e-9)
    np.testing.assert_allclose(model.transform(X)[4], naive_scores(model, centred[4:5]), atol=1e-9)


def test_predicted_scores_match_the_true_ones_where_projections_do_not(simulate):
    study = simulate([2] * 500)
    model = MultilevelFPCA(2).fit(named(study))
    between = model.component_scores(named(study)).between.to_numpy()
    means = study.X.reshape(500, 2, -1).mean(axis=1)
    projected = np.trapezoid(means * study.between[0], study.t)
    ours, theirs = (abs(np.corrcoef(x, study.a[:, 0])[0, 1]) for x in (between[:, 0], projected))
    assert ours > 0.99 > theirs


def test_two_and_ten_curves_give_back_both_profiles():
    # The motivating example of the dissertation's section 7.3.2.
    t = np.linspace(0, 1, 101)
    first = np.exp(t) + np.sin(2 * np.pi * t) + np.outer(1 - np.arange(1, 3) / 2, t**2)
    second = np.exp(t) + np.cos(2 * np.pi * t) + 0.15 * np.arange(1, 11)[:, None] / 2
    X, subjects = np.vstack([first, second]), ["few"] * 2 + ["many"] * 10
    profiles = MultilevelFPCA().fit(X, subjects=subjects).subject_profiles(X, subjects=subjects)
    assert profiles.sample_names == ("few", "many")
    np.testing.assert_allclose(rows(profiles), [first.mean(axis=0), second.mean(axis=0)], atol=0.02)


def test_cluster_profiles_are_near_the_true_ones(simulate):
    study = simulate([30, 1, 50, 20], noise=0.1)
    study.X[30] -= study.b[30] @ study.within  # the lone curve is its cluster's profile
    model = MultilevelFPCA(3, exact_single_nights=True).fit(study.X, subjects=study.subjects)
    profiles = rows(model.subject_profiles(study.X, subjects=study.subjects))
    errors = profiles - np.exp(study.t) - study.a @ study.between
    assert np.sqrt(np.mean(errors**2, axis=1)).max() < 0.3


def test_order_labels_and_batches_do_not_matter(simulate):
    study = simulate([1, 2, 3] * 10, noise=0.2, visit_effect=1)
    X, order = named(study), np.random.default_rng(0).permutation(60)
    model = MultilevelFPCA().fit(X)
    labels = {
        "subjects": [f"id {i}" for i in study.subjects[order]],
        "visits": 1.0 * study.visits[order],
    }
    shuffled = pickle.loads(pickle.dumps(MultilevelFPCA().fit(study.X[order], **labels)))

    np.testing.assert_allclose(shuffled.transform(study.X), model.transform(X), atol=1e-8)
    np.testing.assert_allclose(model.transform(X[7]), model.transform(X)[7:8], atol=1e-10)
    assert shuffled.visit_effects_.sample_names == ("1", "2", "3")
    by_name = pd.Series(study.subjects, X.sample_names).iloc[order]
    np.testing.assert_allclose(MultilevelFPCA().fit(X, subjects=by_name).icc_, model.icc_)


def test_units_and_offsets_only_scale_the_scores(simulate):
    study = simulate([2] * 20, noise=0.2)
    plain = MultilevelFPCA().fit_transform(study.X, subjects=study.subjects)
    X = FDataGrid(1e-6 * (study.X + 1e5), 3600 * study.t)
    scaled = MultilevelFPCA().fit_transform(X, subjects=study.subjects)
    np.testing.assert_allclose(scaled / 60e-6, plain, atol=1e-6)


def test_tables_are_named(simulate):
    X = named(simulate([2] * 20))
    table = MultilevelFPCA((2, 1)).set_output(transform="pandas").fit_transform(X)
    assert list(table.columns) == ["between_1", "between_2", "within_1"]
    assert tuple(table.index) == X.sample_names


@pytest.mark.parametrize(
    ("sizes", "message", "empty"), [([1] * 30, "its own subject", 1), ([30], "one subject", 0)]
)
def test_one_level_alone_gives_plain_components(simulate, sizes, message, empty):
    study = simulate(sizes)
    with pytest.warns(UserWarning, match=message):
        model = MultilevelFPCA(2).fit(named(study, key="run"))
    root = np.sqrt(trapezoid(study.t, 1))
    variances = [model.between_variance_, model.within_variance_]
    plain = np.linalg.eigvalsh(np.cov((study.X * root).T))[::-1][:2]
    np.testing.assert_allclose(variances[1 - empty], plain, rtol=1e-5)
    assert variances[empty].tolist() == [0]
    assert np.isnan(model.icc_).all()


@no_repeats
@pytest.mark.parametrize("sizes", [[1] * 60, [2] + [1] * 58, [2] * 30])
def test_cross_validation_works_whatever_a_fold_holds(simulate, sizes):
    study = simulate(sizes, noise=0.2)
    pipeline = make_pipeline(MultilevelFPCA(), LogisticRegression())
    y, folds = study.a[study.subjects, 0] > 0, KFold(3, shuffle=True, random_state=0)
    assert cross_val_score(pipeline, named(study), y, cv=folds, error_score="raise").mean() > 0.8


@pytest.mark.parametrize("shape", [(6, 30), (40, 10)])
def test_curves_that_never_vary_have_zero_scores(shape):
    X, subjects = np.full(shape, 0.1), np.arange(shape[0]) // 2
    model = MultilevelFPCA().fit(X, subjects=subjects)
    np.testing.assert_array_equal(model.transform(X), np.zeros((shape[0], 2)))
    assert model.icc_.tolist() == [0]


def test_visits_that_nobody_shares_are_unordered(simulate):
    study = simulate([2] * 10)
    labels = {"subjects": study.subjects, "visits": pd.date_range("2020-01-01", periods=20)}
    assert MultilevelFPCA().fit(study.X, **labels).visit_effects_ is None
    with pytest.raises(ValueError, match="visits that subjects share"):
        MultilevelFPCA(design="ordered").fit(study.X, **labels)


def test_a_search_on_the_score_rejects_too_few_components(simulate):
    search = GridSearchCV(MultilevelFPCA(), {"n_components": [1, (2, 1), 2]}, cv=3)
    search.fit(named(simulate([2] * 90, noise=0.3)))
    assert search.best_params_ == {"n_components": 2}
    assert 0.09 < -search.best_score_ < 0.15


@pytest.mark.parametrize(
    ("options", "labels", "message"),
    [
        ({"n_components": (1, 2, 3)}, {}, "n_components"),
        ({"n_components": (1, 0)}, {}, "n_components"),
        ({"design": "nested"}, {}, "design"),
        ({"exact_single_nights": "no"}, {}, "exact_single_nights"),
        ({"design": "ordered"}, {}, "visits.*sub-0_run-1"),
        ({}, {"subjects": [1, 2]}, "subjects.*4 nights"),
        ({}, {"visits": [1, 2]}, "visits.*4 nights"),
        ({}, {"subjects": [1, 1, None, 2]}, "subjects.*sub-1_run-1"),
    ],
)
def test_bad_arguments_are_named(simulate, options, labels, message):
    with pytest.raises(ValueError, match=message):
        MultilevelFPCA(**options).fit(named(simulate([2, 2]), key="run"), **labels)


def test_bad_nights_are_named(simulate):
    X = named(simulate([2] * 4))
    with pytest.raises(ValueError, match="fitted ones.*'3'"):
        MultilevelFPCA().fit(X).component_scores(named(simulate([3])))
    X.data_matrix[3, 5] = np.nan
    with pytest.raises(ValueError, match="sub-1_ses-2"):
        MultilevelFPCA().fit(X)


def test_one_visit_in_two_spellings_is_refused():
    X = np.random.default_rng(0).normal(size=(6, 10))
    with pytest.raises(ValueError, match="visits has labels that differ only in case"):
        MultilevelFPCA().fit(X, subjects=list("aabbcc"), visits=["pre", "post", "Pre"] * 2)
