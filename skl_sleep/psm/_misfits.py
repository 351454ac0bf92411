"""Finding the nights that a fitted model does not describe."""

from typing import NamedTuple

import numpy as np

from .._compute.parallel import map_tasks
from .._core.storable import storable
from .._labels.per_night import people_of
from .._stages import N1, N2, N3, REM, WAKE
from .._utils.messages import first_few, warn
from .._utils.types import Floats
from ..exceptions import InputError, MismatchWarning
from ..features._signal.hardware import remedy_for_filters
from ._layout import FeatureLayout
from ._mixture import Densities, Mixture
from ._windows import Nights

_SAMPLE = 500  # windows of a night
_FEWEST = 50  # windows: fewer say little about a night

# The shortfall of the median log-likelihood, per feature, from which a night does not fit. People
# differ more in other features than in the noisy AR coefficients.
_AR_LIMIT, _OTHER_LIMIT = 0.8, 2.0

_FEWEST_KNOWN, _FEWEST_NEW = 15, 5  # people, for two cohorts to be compared
_FARTHEST = 3.0  # a new cohort's shift, in standard deviations between the training people

# Equalising and scaling rest on a night's N2, and take another stage for it if there is too little.
# A night needs this many seconds of it or, in a study of naps, this share of the usual length.
_LEAST_N2, _LEAST_N2_SHARE = 1800.0, 0.1
_N2_IF_UNSCORED = 1 / 6  # the share of unscored signal that counts as N2


@storable
class People(NamedTuple):
    """How far the training people's windows lie from their microstates' means, on average."""

    mean: Floats
    covariance: Floats
    size: int


def misfit_nights(
    nights: Nights, mixture: Mixture, layout: FeatureLayout, *, allow: bool, n_jobs: int | None
) -> frozenset[int]:
    """Warn of the nights that fit far worse than the training nights, and return them."""
    densities, expected = Densities(mixture), _expected_log_likelihood(mixture)
    limit = (_AR_LIMIT if layout.is_ar else _OTHER_LIMIT) * max(nights.n_features, 5)

    def shortfall(night: int) -> float:
        _, log_likelihoods = densities.posteriors(nights.sample(night, _SAMPLE))
        if len(log_likelihoods) < _FEWEST:
            return 0.0
        return float(expected - np.median(log_likelihoods))

    shortfalls = np.array(map_tasks(shortfall, range(len(nights)), n_jobs=n_jobs))
    misfits = [i for i in np.argsort(-shortfalls, kind="stable").tolist() if shortfalls[i] > limit]
    if not misfits:
        return frozenset()
    remedy, _ = remedy_for_filters(layout.settings)
    advice = f"Train again with {remedy}, or with such nights."
    if not (allow or nights.curves.is_grid):
        # Its rows are samples, and one sample's result must not turn into NaN because of others.
        raise InputError(
            f"The rows of X fit the model far worse than its training windows did, by "
            f"{shortfalls[0]:.0f} nats each. Check their filters and channels.",
            advice=f"{advice} To go on all the same, set allow_misfits=True.",
            argument="allow_misfits",
        )
    listed = [f"{nights.name(i)} (by {shortfalls[i]:.0f} nats per window)" for i in misfits]
    _warn_of_curves(
        f"Some nights fit the model far worse than its training nights did: {first_few(listed)}.",
        f"Check their filters and channels. {advice}",
        are_kept=allow,
    )
    return frozenset(misfits)


def nights_without_n2(nights: Nights, layout: FeatureLayout, *, allow: bool) -> frozenset[int]:
    """Warn of the nights with too little N2 to be equalised or scaled, and return them."""
    is_equalised = layout.settings is not None and layout.settings.reference
    if not (nights.curves.is_grid and layout.usual_seconds and (is_equalised or layout.scaling)):
        return frozenset()
    least, lacking = min(_LEAST_N2, _LEAST_N2_SHARE * layout.usual_seconds), []
    for night in range(len(nights)):
        stages = nights.stages(night)[nights.observed(night)]
        n_unknown = np.isin(stages, (WAKE, N1, N2, N3, REM), invert=True).sum()
        if (
            len(stages)
            and nights.step * ((stages == N2).sum() + _N2_IF_UNSCORED * n_unknown) < least
        ):
            lacking.append(night)
    if lacking:
        _warn_of_curves(
            f"Some nights have too little sleep to be {'scaled' if layout.scaling else 'equalised'}"
            f": {first_few([nights.name(i) for i in lacking])}. That takes {least / 60:.0f} clean "
            f"minutes of scored N2 or, without scoring, {least / _N2_IF_UNSCORED / 60:.0f} of EEG.",
            "Leave them out.",
            are_kept=allow,
        )
    return frozenset(lacking)


def describe_people(nights: Nights, mixture: Mixture) -> People | None:
    """Describe the training people, if they are enough and `check_cohort` could use them.

    AR features have their filters checked, and scaled features have lost any shift.
    """
    if nights.layout.is_ar or nights.layout.scaling:
        return None
    residuals = _residuals(nights, mixture)
    if len(residuals) < max(_FEWEST_KNOWN, 2 * nights.n_features):
        return None
    within = np.tensordot(mixture.weights, mixture.covariances, 1)
    covariance = np.cov(residuals.T) + within / _SAMPLE
    return People(residuals.mean(axis=0), covariance, len(residuals))


def check_cohort(nights: Nights, mixture: Mixture, known: People | None) -> None:
    """Refuse a cohort whose features are all shifted one way, as by another recorder.

    One night from another recorder looks no stranger than one unusual person. Their mean does.
    """
    if known is None or len(residuals := _residuals(nights, mixture)) < _FEWEST_NEW:
        return
    shift = np.median(residuals, axis=0) - known.mean
    squared = shift @ np.linalg.solve(known.covariance, shift)
    by_chance = nights.n_features * (1 / len(residuals) + 1 / known.size)
    if squared > _FARTHEST**2 + 4 * by_chance:
        raise InputError(
            f"The features of these {len(residuals)} people lie {np.sqrt(squared):.1f} standard "
            "deviations from those of the training people, as if they came from another recorder.",
            advice="Put NightScaler() after log powers, and train again. If the difference lies in "
            "the people themselves, set allow_misfits=True.",
            argument="allow_misfits",
        )


def _warn_of_curves(problem: str, advice: str, *, are_kept: bool) -> None:
    if not are_kept:
        advice += " To keep their curves, set allow_misfits=True."
    problem += f" Their curves {'may be wrong' if are_kept else 'are NaN'}."
    warn(problem, MismatchWarning, advice=advice, argument="allow_misfits")


def _residuals(nights: Nights, mixture: Mixture) -> Floats:
    """Return each person's mean distance from the microstates, which no mix of stages explains."""
    densities, people = Densities(mixture), people_of(nights.curves)
    sums, counts = np.zeros((people.max() + 1, nights.n_features)), np.zeros(people.max() + 1)
    for night, person in enumerate(people):
        windows = nights.sample(night, _SAMPLE)
        residuals = windows.features - densities.posteriors(windows)[0] @ mixture.means
        sums[person] += residuals.sum(axis=0)
        counts[person] += len(residuals)
    return sums[counts >= _FEWEST] / counts[counts >= _FEWEST, None]


def _expected_log_likelihood(mixture: Mixture) -> float:
    """Return the mean of log p(features, microstate) over windows that the mixture itself drew.

    The result lies a little below the training windows' log-likelihood.
    """
    _, log_volumes = np.linalg.slogdet(2 * np.pi * np.e * mixture.covariances)
    return float(mixture.weights @ (np.log(mixture.weights) - log_volumes / 2))
