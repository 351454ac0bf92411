"""Curves that vary between subjects and between a subject's nights, in known ways."""

from collections.abc import Sequence

import numpy as np
from scipy.special import eval_sh_legendre
from skfda import FDataGrid
from sklearn.utils import Bunch

from .._core.unwrap import make_grid
from .._labels.names import night_name
from .._utils.checks import check_choice, check_integer, check_memory, check_number
from .._utils.types import Floats, Seed
from ._random import draw_seed, visits_per_subject


def make_multilevel_curves(
    n_subjects: int | None = None,
    n_visits: int | Sequence[int] = 2,
    *,
    design: str = "ordered",
    between_variance: Sequence[float] = (1.0, 0.5, 0.25),
    within_variance: Sequence[float] = (0.5, 0.25),
    visit_effect: float = 0.5,
    noise: float = 0.1,
    n_points: int = 101,
    return_truth: bool = False,
    random_state: Seed = None,
) -> FDataGrid | tuple[FDataGrid, Bunch]:
    """Simulate curves as a mean, a visit effect, a subject's and a night's deviation, and noise.

    The between-subject components are sines and cosines, and the within-subject ones Legendre
    polynomials. Each set is orthonormal on [0, 1], but the two are not orthogonal to each
    other. Scores and noise are independent and normal.

    Parameters
    ----------
    n_subjects : int, optional
        By default 50, or as many as `n_visits` lists.
    n_visits : int or sequence of int, default=2
        The number of curves of every subject, or of each.
    design : {"ordered", "unordered", "thesis"}, default="ordered"
        Ordered curves are named ``sub-01_ses-1`` and have visit effects. Unordered ones are
        named ``sub-01_run-1`` and have none. ``"thesis"`` gives the fixed example in section 7.3.2
        of Rošťáková (2018), two subjects with 2 and 10 curves: of the options only
        `n_points` shapes it, and its `truth` holds only ``subject_profiles``.
    between_variance, within_variance : sequence of float
        The variance of each component's scores. Either may be empty.
    visit_effect : float, default=0.5
        How far the first visit lies above the later ones at time 0. It fades to 0 at time 1.
    noise : float, default=0.1
        The SD of the noise at each point.
    n_points : int, default=101
        The number of grid points, from 0 to 1.
    return_truth : bool, default=False
        Whether to return `truth` too.
    random_state : int, RandomState or None, default=None
        Fixes the result.

    Returns
    -------
    X : FDataGrid of shape (n_curves, n_points, 1)
        The curves, subject by subject.
    truth : Bunch
        Only with `return_truth`. The grids ``mean``, ``visit_effects`` (one per visit, summing
        to zero), ``between_components``, ``within_components`` and ``subject_profiles`` (the
        mean plus each subject's deviation); the arrays ``between_variance``,
        ``within_variance``, ``between_scores`` (a row per subject), ``within_scores`` (a row
        per curve), ``subjects`` and ``visits`` (a label per curve); and the numbers
        ``noise_variance`` and ``icc``.

    Examples
    --------
    >>> X = make_multilevel_curves(n_visits=[2, 1], random_state=0)
    >>> X.sample_names
    ('sub-01_ses-1', 'sub-01_ses-2', 'sub-02_ses-1')
    >>> X, truth = make_multilevel_curves(10, 3, return_truth=True, random_state=0)
    >>> truth.between_scores.shape, truth.within_scores.shape, truth.icc
    ((10, 3), (30, 2), 0.7)
    """
    counts = visits_per_subject(n_subjects, n_visits, default_n_subjects=50)
    is_ordered = check_choice("design", design, ("ordered", "unordered", "thesis")) == "ordered"
    between = _check_variances("between_variance", between_variance)
    within = _check_variances("within_variance", within_variance)
    visit_effect = check_number("visit_effect", visit_effect)
    noise = check_number("noise", noise, at_least=0)
    n_points = check_integer("n_points", n_points, at_least=2)
    n_values = sum(counts.values()) * n_points
    check_memory(32 * n_values, "This simulation", "Lower n_subjects, n_visits or n_points.")
    time = np.linspace(0, 1, n_points)
    if design == "thesis":
        X, truth = _thesis_example(time)
        return (X, truth) if return_truth else X
    rng = np.random.default_rng(draw_seed(random_state))

    owners = np.repeat(np.arange(len(counts)), list(counts.values()))
    subjects = np.array(list(counts))[owners]
    visits = np.concatenate([np.arange(1, count + 1) for count in counts.values()])
    is_first = np.arange(visits.max()) == 0
    effects = is_ordered * visit_effect * np.outer(is_first - is_first.mean(), 1 - time)

    mean = 8 * time * (1 - time)
    waves, polynomials = _waves(len(between), time), _polynomials(len(within), time)
    between_scores = np.sqrt(between) * rng.standard_normal((len(counts), len(between)))
    within_scores = np.sqrt(within) * rng.standard_normal((len(owners), len(within)))
    profiles = mean + between_scores @ waves
    values = profiles[owners] + effects[visits - 1] + within_scores @ polynomials
    values += noise * rng.standard_normal(values.shape)

    def as_grid(curves: Floats, names: Sequence[str] | None = None) -> FDataGrid:
        return make_grid(curves[:, :, None], time, names)

    names = [
        night_name(subject, visit if is_ordered else None, run=visit)
        for subject, visit in zip(subjects, visits, strict=True)
    ]
    if not return_truth:
        return as_grid(values, names)
    total = between.sum() + within.sum()
    return as_grid(values, names), Bunch(
        mean=as_grid(mean[None]),
        visit_effects=as_grid(effects),
        between_components=as_grid(waves),
        within_components=as_grid(polynomials),
        subject_profiles=as_grid(profiles, list(counts)),
        between_variance=between,
        within_variance=within,
        between_scores=between_scores,
        within_scores=within_scores,
        subjects=subjects,
        visits=visits,
        noise_variance=noise**2,
        icc=float(between.sum() / total) if total else np.nan,
    )


def _thesis_example(time: Floats) -> tuple[FDataGrid, Bunch]:
    j, k = np.arange(1, 3)[:, None], np.arange(1, 11)[:, None]
    subjects = {
        "01": np.exp(time) + np.sin(2 * np.pi * time) + (1 - j / 2) * time**2,
        "02": np.exp(time) + np.cos(2 * np.pi * time) + 0.15 * k / 2,
    }
    names = [night_name(s, run=i + 1) for s, own in subjects.items() for i in range(len(own))]
    profiles = np.stack([own.mean(axis=0) for own in subjects.values()])
    X = make_grid(np.concatenate(list(subjects.values()))[:, :, None], time, names)
    return X, Bunch(subject_profiles=make_grid(profiles[:, :, None], time, list(subjects)))


def _check_variances(name: str, variances: Sequence[float]) -> Floats:
    return np.array([check_number(name, v, at_least=0) for v in np.ravel(variances).tolist()])


def _waves(n_components: int, time: Floats) -> Floats:
    """Evaluate the sine and the cosine of one period, then those of two periods, and so on."""
    k = np.arange(n_components)[:, None]
    return np.sqrt(2) * np.sin(2 * np.pi * (k // 2 + 1) * time + np.pi / 2 * (k % 2))


def _polynomials(n_components: int, time: Floats) -> Floats:
    degree = np.arange(n_components)[:, None]
    return np.sqrt(2 * degree + 1) * eval_sh_legendre(degree, time)
