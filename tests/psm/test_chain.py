"""The Markov chain, against a sum over all paths and against a known chain."""

from itertools import product

import numpy as np
import pytest

from skl_sleep.features import stack_nights
from skl_sleep.psm import ProbabilisticSleepModel
from skl_sleep.psm._chain import chain_step, evidence, smooth

TRANSITIONS = np.array([[0.95, 0.05, 0.0], [0.0, 0.9, 0.1], [0.08, 0.02, 0.9]])


def sum_over_paths(ratios, weights, transitions):
    n, k = ratios.shape
    posteriors, pairs = np.zeros((n, k)), np.zeros((k, k))
    for path in map(np.array, product(range(k), repeat=n)):
        p = (
            weights[path[0]]
            * transitions[path[:-1], path[1:]].prod()
            * ratios[range(n), path].prod()
        )
        posteriors[range(n), path] += p
        np.add.at(pairs, (path[:-1], path[1:]), p)
    total = posteriors[0].sum()
    return posteriors / total, pairs / total, np.log(total)


@pytest.fixture(scope="module")
def chain():
    """Overlapping microstates that follow `TRANSITIONS`, with a fifth of the windows missing."""
    rng = np.random.default_rng(0)
    path = [0]
    for draw in rng.random(19_999):
        path.append(np.searchsorted(TRANSITIONS[path[-1]].cumsum(), draw))
    paths = np.reshape(path, (4, -1))
    features = 3 * np.eye(3)[paths] + rng.normal(size=(*paths.shape, 3))
    features[rng.random(paths.shape) < 0.2] = np.nan
    return stack_nights(features, 3.0), paths


@pytest.mark.parametrize("rows", [[0], [0, 1, 2, 3, 4], [2, 5]])
def test_forward_backward_matches_the_sum_over_paths(rows):
    rng = np.random.default_rng(0)
    weights, transitions = rng.dirichlet([1] * 3), rng.dirichlet([1] * 3, 3)
    ratios = evidence(rng.dirichlet([1] * 3, len(rows)), np.array(rows), weights)
    posteriors, pairs, gains = smooth(ratios, weights, transitions)
    expected = sum_over_paths(ratios, weights, transitions)
    for found, truth in zip((posteriors, pairs, gains.sum()), expected, strict=True):
        np.testing.assert_allclose(found, truth, atol=1e-12)


def test_the_chains_likelihood_never_falls():
    rng = np.random.default_rng(0)
    weights = np.full(4, 0.25)
    nights = [4 * rng.dirichlet([0.3] * 4, 100).repeat(3, axis=0) for _ in range(2)]
    transitions, gains = rng.dirichlet([1] * 4, 4), []
    for _ in range(20):
        transitions, gain = chain_step(transitions, nights, weights=weights, n_jobs=None)
        gains.append(gain)
    assert np.diff(gains).min() > -1e-6  # the prior count pulls slightly away from the maximum
    assert gains[-1] > gains[0] + 0.1


@pytest.mark.parametrize("max_windows", [None, 12_000])
def test_a_known_chain_is_recovered_across_gaps(chain, max_windows):
    model = ProbabilisticSleepModel(3, temporal=True, max_windows=max_windows)
    order = model.fit(chain[0]).means_.argmax(axis=0)
    np.testing.assert_allclose(model.transitions_[np.ix_(order, order)], TRANSITIONS, atol=0.015)


def test_the_anchored_fit_recovers_a_known_chain_of_stages(chain):
    X, paths = chain
    overlapping = X.data_matrix + np.random.default_rng(1).normal(size=X.data_matrix.shape)
    X = stack_nights(overlapping, 3.0, np.array(["W", "N2", "N3"])[paths])
    model = ProbabilisticSleepModel(3, temporal=True).fit(X)
    np.testing.assert_allclose(model.transitions_, TRANSITIONS, atol=0.015)


def test_neighbours_sharpen_the_posteriors_and_gaps_stay_missing(chain):
    X, paths = chain
    observed = ~np.isnan(X.data_matrix[:, :, 0])
    errors, scores = [], []
    for temporal in False, True:
        model = ProbabilisticSleepModel(3, temporal=temporal).fit(X)
        posteriors = model.transform(X).data_matrix
        assert np.isnan(posteriors[~observed]).all()
        found = model.means_.argmax(axis=1)[posteriors[observed].argmax(axis=1)]
        errors.append(np.mean(found != paths[observed]))
        scores.append(model.score(X))
    assert errors[1] < errors[0] / 3
    assert scores[1] > scores[0] + 0.3


def test_a_jump_never_seen_in_training_is_followed(draw_grid):
    model = ProbabilisticSleepModel(2, temporal=True, origin="start", states=["W"], random_state=0)
    model.fit(draw_grid([[0] * 500, [5] * 500]))
    wake = model.transform(draw_grid([[5] * 50 + [0] * 50])).data_matrix[0, :, 0]
    np.testing.assert_allclose(wake, [0] * 50 + [1] * 50, atol=0.01)
