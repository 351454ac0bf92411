"""Checks of how a fit's microstates behave, on a sample of the windows without their scoring."""

import numpy as np

from .._compute.parallel import map_tasks
from .._labels.per_night import people_of
from .._utils.arrays import spread
from .._utils.messages import first_few, warn
from .._utils.types import Floats, Ints
from ..exceptions import FitWarning
from ._apply import microstate_names
from ._mixture import ROUNDING, Densities, Mixture
from ._windows import Nights

_FEWEST = 50  # windows: fewer say little about a night, or about a fit
_COHORT_SAMPLE = 200_000  # windows, so that a rare microstate has enough of them
_PAIRS = 20_000  # of neighbouring windows, in a cohort

_RAREST = 0.002  # of an even share of the windows
_NO_VARIANCE = 1e-8  # of a typical variance
_FEWEST_PEOPLE = 4


def warn_of_collapse(nights: Nights, mixture: Mixture, reg_covar: Floats) -> None:
    """Name the microstates with next to no windows, or whose windows do not vary as others do."""
    weights, means = mixture.weights, mixture.means
    offsets = means - np.median(means, axis=0)
    within = mixture.covariances - np.eye(means.shape[1]) * (
        reg_covar + 10 * ROUNDING * offsets[:, None] ** 2
    )
    overall = np.tensordot(weights, within, 1) + np.cov(means.T, aweights=weights, bias=True)
    is_flat = _ranks(within, reg_covar) < _ranks(overall[None], reg_covar)
    collapsed = np.flatnonzero(is_flat | (weights * len(weights) < _RAREST))
    if len(collapsed) and sum(nights.observed(i).sum() for i in range(len(nights))) >= _FEWEST:
        names = microstate_names(len(weights))
        warn(
            f"Some microstates collapsed onto a few windows, or onto equal values: "
            f"{first_few([names[k] for k in collapsed])}.",
            FitWarning,
            advice="Lower n_microstates, or set flat stretches and outliers to NaN.",
            argument="n_microstates",
        )


def warn_of_personal_microstates(nights: Nights, mixture: Mixture, n_jobs: int | None) -> None:
    """Name the microstates whose windows come mostly from one person."""
    people = people_of(nights.curves)
    if people.max() + 1 < _FEWEST_PEOPLE:
        return
    densities, size = Densities(mixture), max(_FEWEST, _COHORT_SAMPLE // len(nights))

    def count(night: int) -> Floats:
        posteriors, _ = densities.posteriors(nights.sample(night, size))
        return posteriors.sum(axis=0) * nights.observed(night).sum() / max(1, len(posteriors))

    counts = np.array(map_tasks(count, range(len(nights)), n_jobs=n_jobs))
    names = microstate_names(counts.shape[1])
    listed = [
        f"{names[k]} ({share:.0%}, most in {nights.name(night)})"
        for k, share, night in _owners(counts, people)
    ]
    if listed:
        warn(
            f"Some microstates belong mostly to one person: {first_few(listed)}. They may describe "
            "that person or their equipment, and not sleep. Check those nights.",
            FitWarning,
            advice="Lower n_microstates, or use ARFeatures(equalise=True) or NightScaler.",
            argument="n_microstates",
        )


def staying_chances(nights: Nights, mixture: Mixture) -> Floats:
    """Estimate each microstate's chance of lasting another window, from a sample of neighbours."""
    densities, size = Densities(mixture), max(_FEWEST, _PAIRS // len(nights))
    stayed, present = np.zeros((2, len(mixture.weights)))
    for night in range(len(nights)):
        observed = nights.observed(night)
        rows = spread(np.flatnonzero(observed[:-1] & observed[1:]), size)
        windows = nights.windows(night, np.r_[rows, rows + 1]).unscored()
        first, second = np.split(densities.posteriors(windows)[0], 2)
        stayed += (first * second).sum(axis=0)
        present += first.sum(axis=0)
    return stayed / np.where(present > 0, present, np.nan)


def _ranks(covariances: Floats, reg_covar: Floats) -> Ints:
    """Count the directions in which each covariance has variance, relative to the median one."""
    typical = np.median(np.einsum("kii->ki", covariances), axis=0)
    deviations = np.sqrt(np.maximum(typical, np.maximum(1e-4 * reg_covar, 1e-100)))
    scaled = covariances / np.outer(deviations, deviations)
    return (np.linalg.eigvalsh(scaled) > _NO_VARIANCE).sum(axis=1)


def _owners(counts: Floats, people: Ints) -> list[tuple[int, float, int]]:
    """List (microstate, its owner's share, the owner's main night) from windows per night."""
    by_person = np.zeros((people.max() + 1, counts.shape[1]))
    np.add.at(by_person, people, counts)
    shares = by_person / np.maximum(by_person.sum(axis=0), 1.0)
    # Among few people, half is to be expected: the bar is 95% for six, and 65% for twenty.
    bars = np.minimum(0.5 + 3 * by_person.sum(axis=1) / by_person.sum(), 0.95)
    return [
        (k, shares[person, k], int(np.argmax(counts[:, k] * (people == person))))
        for k, person in np.argwhere(bars < shares.T).tolist()
    ]
