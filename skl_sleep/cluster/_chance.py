"""Nights that are as varied as a cohort's, and form no clusters."""

import numpy as np

from .._utils.types import Floats, Ints


def draw_one_population(values: Floats, people: Ints, rng: np.random.RandomState) -> Floats:
    """Draw curves from one Gaussian, with the cohort's covariances between and within people.

    A sum of the cohort's deviations under Gaussian weights has their covariance, so no matrix of
    covariances is needed. SigClust tests against the same null (Liu et al., 2008).
    """
    rows, sizes = values.reshape(len(values), -1), np.bincount(people)
    mean, own_means = rows.mean(axis=0), np.zeros((len(sizes), rows.shape[1]))
    np.add.at(own_means, people, rows / sizes[people, None])
    between = rng.normal(size=(len(sizes), len(sizes))) * np.sqrt(sizes) @ (own_means - mean)
    within = rng.normal(size=(len(rows), len(rows))) @ (rows - own_means[people])
    return (mean + (between[people] + within) / np.sqrt(len(rows))).reshape(values.shape)
