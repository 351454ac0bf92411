"""Checks of a fit: nights that the model does not describe, and how its microstates behave.

They read a sample of each night's windows without any scoring, and need only the model's
parameters, so they serve stored models too.
"""

import numpy as np

from .._compute.parallel import map_tasks
from .._labels.per_night import people_of
from .._utils.messages import first_few, warn
from .._utils.types import Floats, Ints
from ..exceptions import FitWarning, MismatchWarning
from ..features._signal.hardware import remedy_for_filters
from ._apply import microstate_names
from ._layout import FeatureLayout
from ._mixture import ROUNDING, Densities, Mixture
from ._windows import UNKNOWN, Nights, Windows

_SAMPLE = 500  # windows of a night
_FEWEST = 50  # windows: fewer say little about a night, or about a fit
_COHORT_SAMPLE = 200_000  # windows, so that a rare microstate has enough of them
_PAIRS = 20_000  # of neighbouring windows, in a cohort

# A night is too short to be equalised or scaled if it is under this share of the training nights'
# median length, and also under this many seconds.
_SHORT_SHARE, _SHORT_SECONDS = 0.6, 4 * 3600.0

# The shortfall in log-likelihood, per window and feature, from which a night is named. People
# differ more in other features than in the noisy AR coefficients. See docs/validation.md.
_AR_LIMIT, _OTHER_LIMIT = 0.8, 2.0

_RAREST = 0.002  # of an even share of the windows
_NO_VARIANCE = 1e-8  # of a typical variance
_FEWEST_PEOPLE = 4


def warn_of_misfits(
    nights: Nights, mixture: Mixture, layout: FeatureLayout, n_jobs: int | None
) -> None:
    """Name the nights that fit the model far worse than the training nights did."""
    densities, expected = Densities(mixture), _expected_log_likelihood(mixture)
    per_feature = _AR_LIMIT if layout.is_ar else _OTHER_LIMIT
    limit = per_feature * max(nights.n_features, 5)

    def shortfall(night: int) -> float:
        _, log_likelihoods = _sample(nights, night, densities, _SAMPLE)
        if len(log_likelihoods) < _FEWEST:
            return 0.0
        # Each window's shortfall is capped, so that a few artefacts cannot dominate the mean.
        return np.minimum(expected - log_likelihoods, 3 * limit).mean()

    shortfalls = np.array(map_tasks(shortfall, range(len(nights)), n_jobs=n_jobs))
    listed = [
        f"{nights.name(i)} (log-likelihood per window lower by {shortfalls[i]:.0f} or more)"
        for i in np.argsort(-shortfalls, kind="stable")
        if shortfalls[i] > limit
    ]
    if listed:
        step, argument = remedy_for_filters(layout.settings)
        warn(
            "Some nights fit the model far worse than its training nights did: "
            f"{first_few(listed)}. Their curves may be wrong. Check their filters and channels.",
            MismatchWarning,
            advice=f"Train again with {step}, or with such nights.",
            argument=argument,
        )


def warn_of_short_nights(nights: Nights, layout: FeatureLayout) -> None:
    """Name the nights that were equalised or scaled by far less time than the training nights."""
    is_equalised = layout.settings is not None and layout.settings.reference
    if not (nights.curves.is_grid and layout.usual_seconds and (is_equalised or layout.scaling)):
        return
    seconds, least = nights.seconds(), min(_SHORT_SHARE * layout.usual_seconds, _SHORT_SECONDS)
    short = np.flatnonzero((seconds > 0) & (seconds < least)).tolist()
    if short:
        listed = [f"{nights.name(i)} ({seconds[i] / 60:.0f} minutes)" for i in short]
        verb, step = ("scaled", "NightScaler") if layout.scaling else ("equalised", "equalise=True")
        warn(
            f"Some nights have far less signal than the {layout.usual_seconds / 60:.0f} minutes of "
            f"a training night: {first_few(listed)}. Each was {verb} as if it were a whole night, "
            "with the usual mix of stages, so their curves may be wrong.",
            MismatchWarning,
            advice=f"Leave them out, or train without {step}.",
            argument=None if layout.scaling else "equalise",
        )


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
        posteriors, _ = _sample(nights, night, densities, size)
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
        rows = _spread(np.flatnonzero(observed[:-1] & observed[1:]), size)
        windows = nights.windows(night, np.r_[rows, rows + 1]).unscored()
        first, second = np.split(densities.posteriors(windows)[0], 2)
        stayed += (first * second).sum(axis=0)
        present += first.sum(axis=0)
    return stayed / np.where(present > 0, present, np.nan)


def _spread(rows: Ints, size: int) -> Ints:
    """Keep at most `size` rows, evenly spaced."""
    return rows if len(rows) <= size else rows[np.arange(size) * len(rows) // size]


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


def _sample(nights: Nights, night: int, densities: Densities, size: int) -> tuple[Floats, Floats]:
    """Return the posteriors and log-likelihoods of windows spread over a night, without scoring."""
    windows = nights.windows(night, _spread(np.flatnonzero(nights.observed(night)), size))
    unknown = np.full_like(windows.stages, UNKNOWN)
    return densities.posteriors(Windows(windows.features, unknown, unknown))


def _expected_log_likelihood(mixture: Mixture) -> float:
    """Return the training windows' mean of log p(features, microstate), from the parameters alone.

    The formula holds once EM has converged. The result lies below the windows' log-likelihood by
    the entropy of their posteriors, about half a nat.
    """
    _, log_volumes = np.linalg.slogdet(2 * np.pi * np.e * mixture.covariances)
    return float(mixture.weights @ (np.log(mixture.weights) - log_volumes / 2))
