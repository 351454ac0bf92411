"""The fit that repeats, and the choices that must not change from fold to fold."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import KFold

from skl_sleep import Hypnogram, NightScaler, ProbabilisticSleepModel
from skl_sleep.curves import describe_nights, night_table, select_states
from skl_sleep.exceptions import FitWarning, InputError
from skl_sleep.features import stack_nights
from skl_sleep.psm import match_microstates
from skl_sleep.psm._anchor import Anchor
from skl_sleep.psm._mixture import Mixture

NAMES = np.array(["W", "N1", "N2", "N3", "REM"])
CODES = np.repeat([0, 1, 2, 3, 2, 4], [60, 30, 100, 60, 90, 60])


def cohort(n_nights, n_scored=None, codes=CODES):
    """Nights whose stages overlap, as real ones do."""
    rng = np.random.default_rng(0)
    means = 1.5 * np.eye(5)[:, :4]
    nights = [means[codes] + rng.normal(size=(len(codes), 4)) for _ in range(n_nights)]
    n_scored = n_nights if n_scored is None else n_scored
    return stack_nights(nights, 30, [NAMES[codes]] * n_scored + [None] * (n_nights - n_scored))


def test_a_step_equals_sharing_each_window_between_its_posterior_and_its_start():
    rng = np.random.default_rng(0)
    X, stages = rng.normal(size=(200, 3)), np.eye(5)[rng.integers(5, size=200)]

    def fitted(shares):
        return Mixture(
            shares.mean(axis=0),
            np.array([np.average(X, 0, own) for own in shares.T]),
            np.array([np.cov(X.T, aweights=own, bias=True) for own in shares.T]),
            np.array([np.average(stages, 0, own) for own in shares.T]),
        )

    start, posteriors = np.eye(4)[rng.integers(4, size=200)], rng.dirichlet([1] * 4, 200)
    found = Anchor(fitted(start), np.eye(3), 0.3).pull(fitted(posteriors))
    weights, means, covariances, table, _ = fitted(0.3 * start + 0.7 * posteriors)
    covariances = (covariances + np.average(covariances, 0, weights)) / 2 + np.eye(3)
    for part, expected in zip(found, (weights, means, covariances, table), strict=False):
        assert_allclose(part, expected)


@pytest.mark.parametrize("n_scored", [0, 4])
def test_no_seed_changes_the_fit_or_its_sample(n_scored):
    X, options = cohort(4, n_scored), {"max_windows": 1000, "temporal": True}
    first, second = (ProbabilisticSleepModel(random_state=s, **options).fit(X) for s in (0, 1))
    assert_array_equal(first.means_, second.means_)
    assert_array_equal(first.transitions_, second.transitions_)


@pytest.mark.parametrize("n_scored", [0, 4])
def test_neither_the_order_of_the_nights_nor_a_features_unit_changes_the_fit(n_scored):
    X = cohort(4, n_scored)
    units = np.array([1, 64, 1, 1, 1][: X.dim_codomain], dtype=np.float32)
    other = X.copy(data_matrix=X.data_matrix * units)[::-1]
    first, second = (ProbabilisticSleepModel(origin="start").fit_transform(x) for x in (X, other))
    assert_allclose(first.data_matrix, second.data_matrix[::-1], atol=1e-3)


@pytest.mark.parametrize(
    ("sizes", "n_microstates", "counts"),
    [
        ([100] * 5, 20, [4, 3, 6, 3, 4]),
        ([100] * 5, 5, [1] * 5),
        ([100, 100, 100, 0, 100], 17, [4, 3, 6, 0, 4]),
        ([100, 100, 100, 100, 5], 17, [4, 3, 6, 3, 1]),
    ],
)
def test_each_stage_gets_its_quota_if_it_has_the_windows(sizes, n_microstates, counts):
    model = ProbabilisticSleepModel(n_microstates).fit(cohort(4, codes=np.repeat(range(5), sizes)))
    assert np.bincount(model.stage_probabilities_.argmax(axis=1), minlength=5).tolist() == counts


def count_found_again(X, **options):
    """Count the microstates that the odd and the even half of the people share."""
    is_odd = night_table(X)["subject"].str[-1].astype(int).to_numpy() % 2 == 1
    models = (ProbabilisticSleepModel(**options).fit(X[half]) for half in (is_odd, ~is_odd))
    return (match_microstates(*models, X)["correlation"] >= 0.8).sum()


def test_two_halves_of_scored_real_people_give_the_same_microstates(data_dir, validation):
    X = validation("_powers").sleep_edf_powers(data_dir)
    assert count_found_again(NightScaler().fit_transform(X)) >= 13


@pytest.mark.filterwarnings("ignore:Some microstates belong mostly to one person")  # in plain EM
def test_without_scoring_more_microstates_are_found_again_than_by_plain_em(data_dir, validation):
    X = select_states(validation("_powers").sleep_edf_powers(data_dir), range(10))
    X = NightScaler().fit_transform(X)
    assert count_found_again(X) > count_found_again(X, method="em", random_state=0)


@pytest.mark.parametrize("n_scored", range(13))
def test_no_two_folds_give_different_kinds_of_curves(n_scored):
    X, kinds = cohort(12, n_scored, CODES[::4]), set()
    for train, test in KFold(4).split(np.arange(12)):
        model = ProbabilisticSleepModel(6).fit(X[train])
        try:
            curves = model.transform(X[test])
        except InputError as error:
            assert error.argument == "output"  # noqa: PT017
            assert 1 < n_scored < 8
        else:
            kinds.add((curves.coordinate_names, curves.argument_names))
    assert len(kinds) <= 1


@pytest.mark.parametrize("n_scored", [1, 3])
def test_a_few_scored_nights_give_stages_on_request(n_scored):
    X = cohort(8, n_scored)
    model = ProbabilisticSleepModel().fit(X)
    assert np.mean(model.hypnograms(X[7])[0].codes == CODES) > 0.5
    assert model.set_params(states=["N3"]).transform(X).coordinate_names == ("N3",)
    curves = model.set_params(states=None, output="stages").transform(X)
    assert describe_nights(curves)["offset"].iloc[0] == 30 * 60


@pytest.mark.parametrize(
    "stages",
    [
        [NAMES[CODES]] * 2,
        [list(NAMES[CODES]), list(NAMES[CODES[:-5]])],
        np.tile(CODES, (2, 1)),
        np.tile(CODES, 2),
        [Hypnogram(NAMES[CODES])] * 2,
        [None, Hypnogram(NAMES[CODES])],
    ],
)
def test_stages_in_y_are_refused(stages, refused):
    with refused("y", "stages"):
        ProbabilisticSleepModel(2).fit(cohort(2, 0), stages)


def test_an_outcome_in_y_passes_and_a_plain_arrays_stages_are_named():
    X = cohort(3, 0)
    for outcome in [1, 0, 1], ["W", "M", "W"], np.ones((3, 2)), [20.5, 30, 40]:
        ProbabilisticSleepModel(2).fit(X, outcome)
    for stages in CODES, NAMES[CODES], Hypnogram(NAMES[CODES]):
        with pytest.warns(FitWarning, match="stages only from X"):
            ProbabilisticSleepModel(2).fit(X.data_matrix[0], stages)
