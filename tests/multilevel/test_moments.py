import itertools

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from skl_sleep.multilevel import MultilevelFPCA


@pytest.mark.slow
@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("sizes", [[2, 10], [1, 1, 3, 5, 2], [3, 3, 3]])
def test_unordered_covariances_are_unbiased(simulate, sizes, exact):
    subjects = np.repeat(np.arange(len(sizes)), sizes)
    single = exact & (np.repeat(sizes, sizes) == 1)
    studies = [simulate(sizes, n_points=4, seed=seed) for seed in range(5000)]
    curves = np.array([study.X - single[:, None] * study.b @ study.within for study in studies])
    model, study, estimates = MultilevelFPCA(exact_single_nights=exact), studies[0], []
    for batch in np.split(curves, 100):  # fifty studies at a time, side by side
        levels = np.array(model.covariances(np.hstack(batch), subjects=subjects))
        estimates.extend(np.einsum("lsisj->slij", levels.reshape(2, 50, 4, 50, 4)))
    truth = [study.between.T * [2, 1] @ study.between, study.within.T * [1, 0.5] @ study.within]
    standard_errors = np.std(estimates, axis=0) / np.sqrt(len(estimates))
    assert (abs(np.mean(estimates, axis=0) - truth) < 3.5 * standard_errors).all()


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("sizes", [[2, 10], [1, 1, 3, 5, 2], [1, 2]])
def test_unordered_covariances_have_the_exact_expectation(sizes, exact):
    # With one point for each independent effect, the trace of a quadratic form is its expectation.
    subjects = np.repeat(np.arange(len(sizes)), sizes)
    of_subjects = np.eye(len(sizes))[subjects]
    of_nights = np.diag(np.repeat(sizes, sizes) > 1) if exact else np.eye(len(subjects))
    model = MultilevelFPCA(exact_single_nights=exact)
    traces = [
        [np.trace(level) for level in model.covariances(effects, subjects=subjects)]
        for effects in (of_subjects, of_nights)
    ]
    np.testing.assert_allclose(traces, np.eye(2), atol=1e-12)


def test_ordered_covariances_are_those_of_di_and_others(simulate):
    study = simulate([3] * 6, n_points=7, noise=0.3, visit_effect=2)
    nights = study.X.reshape(6, 3, 7)
    nights = nights - nights.mean(axis=0)
    pairs = itertools.permutations(range(3), 2)
    total = np.mean([np.outer(night, night) for night in nights.reshape(18, 7)], axis=0)
    between = np.mean([np.outer(x[j], x[k]) for j, k in pairs for x in nights], axis=0)

    ours = MultilevelFPCA().covariances(study.X, subjects=study.subjects, visits=study.visits)
    np.testing.assert_allclose(ours, [between, total - between], atol=1e-12)


@pytest.mark.parametrize("design", ["ordered", "unordered"])
@pytest.mark.parametrize("stage", [0, 3, 4])
def test_real_nights_have_no_icc_once_subjects_are_shuffled(edfx_stages, design, stage):
    nights = {name: night for name, night in edfx_stages.items() if name.startswith("sub-SC")}
    X = np.array([np.pad(night, (0, 720))[:720] == stage for night in nights.values()], dtype=float)
    X = gaussian_filter1d(X, 10)[:, ::12]
    subjects, visits = np.array([name.split("_") for name in nights]).T
    model, rng, shuffled = MultilevelFPCA(design=design), np.random.default_rng(0), []

    real = model.fit(X, subjects=subjects, visits=visits).icc_[0]
    for _ in range(40):
        shuffled.append(model.fit(X, subjects=rng.permutation(subjects), visits=visits).icc_[0])

    assert abs(np.mean(shuffled)) < 0.03
    assert real > (0.2 if stage == 3 else 0.05)
