"""Warped copies of template curves, with their true clusters and warps."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_interp_spline
from scipy.ndimage import gaussian_filter1d
from scipy.stats import norm
from skfda import FDataGrid
from sklearn.utils import Bunch

from .._core.record import Record
from .._core.unwrap import Curves, CurvesLike, unwrap
from .._stages import EPOCH, N2, N3, REM
from .._utils.checks import check_choice, check_integer, check_memory, check_number
from .._utils.types import Floats, Ints, Seed
from ._hypnograms import HOUR, MINUTE, Habits, simulate_stages
from ._random import correlated_noise, draw_seed

_N_POINTS = 201
_N_EPOCHS = int(6.5 * HOUR)
_FINE_TIME = np.linspace(0, 1, 2001)  # warps are drawn and inverted on this grid


class _Recipe(NamedTuple):
    n_copies: tuple[int, ...]
    strength: float
    amplitude: float = 0.0
    noise: float = 0.0
    correlation: float = 0.0


_RECIPES = {
    "hard": _Recipe((10, 10, 20, 20, 30), 0.15, amplitude=0.1, noise=0.15, correlation=0.3),
    "known_warps": _Recipe((20,), 0.2, noise=0.1),
    "published": _Recipe((10, 10, 20, 20, 30), 1.0),
    "thesis": _Recipe((10, 10, 10, 20, 20), 1.0, amplitude=0.1**0.5),
}


def make_warped_curves(
    templates: CurvesLike | None = None,
    *,
    kind: str = "hard",
    n_copies: int | Sequence[int] | None = None,
    strength: float | None = None,
    amplitude: float | None = None,
    noise: float | None = None,
    correlation: float | None = None,
    n_points: int | None = None,
    return_truth: bool = False,
    random_state: Seed = None,
) -> tuple[FDataGrid, Ints] | tuple[FDataGrid, Ints, Bunch]:
    """Simulate clusters of curves, each a template that is warped in time, scaled and noisy.

    `kind` names a simulation, and with it the value of each option left at None:

    ===============  ==================  ========  =========  =====  ===========
    kind             n_copies            strength  amplitude  noise  correlation
    ===============  ==================  ========  =========  =====  ===========
    "hard"           10, 10, 20, 20, 30  0.15      0.1        0.15   0.3
    "known_warps"    20                  0.2       0          0.1    0
    "published"      10, 10, 20, 20, 30  1         0          0      0
    "thesis"         10, 10, 10, 20, 20  1         0.316      0      0
    ===============  ==================  ========  =========  =====  ===========

    Parameters
    ----------
    templates : FDataGrid or array-like of shape (n_templates, n_points), optional
        One curve per cluster, without NaN; a grid may have several coordinates. They are used
        as they are. By default they are smoothed stage curves of simulated nights, over 6.5 h
        in seconds; for ``"hard"``, each is averaged with one further night, which makes them
        alike. ``"thesis"`` has five analytic templates on [0, 1].
    kind : {"hard", "known_warps", "published", "thesis"}, default="hard"
        The first two draw smooth warps, whose log slope is a sum of four cosines. The others
        draw the exponential warps of Rošťáková and Rosipal (2019, section 4.1), half
        of them inverted, and of Rošťáková (2018, section 4.1).
    n_copies : int or sequence of int, optional
        The number of curves per template.
    strength : float, optional
        For smooth warps, the SD of the first cosine's weight, at most 2. For exponential
        warps, the share of their distance from the identity that is kept, at most 1.
    amplitude : float, optional
        The SD of the logarithm of each curve's factor; for ``"thesis"``, of the factor itself.
    noise : float, optional
        The SD of the added noise, in the templates' unit.
    correlation : float, optional
        The correlation of the noise between neighbouring points.
    n_points : int, optional
        The number of grid points: by default that of `templates`, or else 201.
    return_truth : bool, default=False
        Whether to return `truth` too.
    random_state : int, RandomState or None, default=None
        Fixes the result. One seed gives the same warps whatever the noise.

    Returns
    -------
    X : FDataGrid of shape (n_curves, n_points, n_coordinates)
        The curves, in random order, over the templates' interval ([0, 1] for an array).
    y : ndarray of shape (n_curves,)
        The index of each curve's template.
    truth : Bunch
        Only with `return_truth`. ``templates`` and ``warping`` are grids like `X`, and
        ``amplitudes`` an array. As with a registration's ``warping_``, curve ``i`` at the times
        ``warping[i]`` is its template times ``amplitudes[i]``, apart from the noise.

    Examples
    --------
    >>> X, y = make_warped_curves(random_state=0)
    >>> X.data_matrix.shape, np.bincount(y).tolist()
    ((90, 201, 1), [10, 10, 20, 20, 30])
    >>> X, y, truth = make_warped_curves(kind="known_warps", return_truth=True, random_state=0)
    >>> truth.warping.data_matrix[0, [0, -1], 0].tolist()
    [0.0, 23400.0]
    """
    recipe = _RECIPES[check_choice("kind", kind, _RECIPES)]
    is_smooth = kind in ("hard", "known_warps")

    def option(name: str, value: float | None, at_most: float | None = None) -> float:
        value = getattr(recipe, name) if value is None else value
        return check_number(name, value, at_least=0, at_most=at_most)

    strength = option("strength", strength, 2 if is_smooth else 1)
    amplitude, noise = option("amplitude", amplitude), option("noise", noise)
    correlation = option("correlation", correlation, 1)
    rng = np.random.default_rng(draw_seed(random_state))

    if templates is not None:
        source = unwrap(templates, allow_uneven=True)
    elif kind == "thesis":
        source = _analytic_templates()
    else:
        n_templates = len(recipe.n_copies) if np.ndim(n_copies) == 0 else np.size(n_copies)  # type: ignore[arg-type]
        source = _stage_templates(rng, max(1, n_templates), share_a_night=kind == "hard")
    counts = _copies_per_template(n_copies, recipe, len(source))
    if n_points is None:
        n_points = _N_POINTS if templates is None else len(source.grid)
    n_points = check_integer("n_points", n_points, at_least=2)
    n_values = sum(counts) * (len(_FINE_TIME) + n_points * len(source.states))
    check_memory(32 * n_values, "This simulation", "Lower n_copies or n_points.")
    time = np.linspace(0, 1, n_points)

    y = rng.permutation(np.repeat(np.arange(len(source)), counts))
    if is_smooth:
        warps = _smooth_warps(rng, len(y), strength)
    else:
        warps = _exponential_warps(rng, len(y), strength, invert_half=kind == "published")
    spread = amplitude * rng.standard_normal(len(y))
    amplitudes = 1 + spread if kind == "thesis" else np.exp(spread)

    shapes = _as_functions(source)
    values = np.stack(
        [shapes[k](np.interp(time, _FINE_TIME, warp)) for k, warp in zip(y, warps, strict=True)]
    )
    errors = correlated_noise(rng, (len(y), values.shape[2], len(time)), correlation)
    values = amplitudes[:, None, None] * values + noise * errors.transpose(0, 2, 1)

    start, end = source.grid[[0, -1]]
    X = source.like(values, grid=np.linspace(start, end, len(time)), names=(None,) * len(y))
    if not return_truth:
        return X.to_grid(), y
    warping = np.interp(_invert(warps, time), [0, 1], [start, end])
    truth = Bunch(
        templates=source.like(np.stack([shape(time) for shape in shapes]), grid=X.grid).to_grid(),
        warping=X.like(warping[:, :, None], states=(None,)).to_grid(),
        amplitudes=amplitudes,
    )
    return X.to_grid(), y, truth


def _copies_per_template(
    n_copies: int | Sequence[int] | None, recipe: _Recipe, n_templates: int
) -> list[int]:
    counts = np.ravel(recipe.n_copies if n_copies is None else n_copies).tolist()
    if len(counts) not in (1, n_templates):
        raise ValueError(
            f"n_copies must be one number, or one for each of the {n_templates} templates; "
            f"got {counts}."
        )
    return [check_integer("n_copies", count) for count in counts] * (n_templates // len(counts))


def _as_functions(templates: Curves) -> list[Callable[[Floats], Floats]]:
    """Interpolate each template linearly, over a time from 0 to 1."""
    time = (templates.grid - templates.grid[0]) / np.ptp(templates.grid)
    return [make_interp_spline(time, values, k=1) for values in templates.values]


def _smooth_warps(rng: np.random.Generator, n_curves: int, strength: float) -> Floats:
    k = np.arange(1, 5)
    weights = strength / np.sqrt(k) * rng.standard_normal((n_curves, len(k)))
    slopes = np.exp(weights @ np.cos(np.pi * np.outer(k, _FINE_TIME)))
    return _span_unit_interval(cumulative_trapezoid(slopes, initial=0))


def _exponential_warps(
    rng: np.random.Generator, n_curves: int, strength: float, *, invert_half: bool
) -> Floats:
    factor, delay = rng.normal(1, 0.01, (n_curves, 1)), rng.normal(0, 2, (n_curves, 1))
    warps = _span_unit_interval(_FINE_TIME + factor * np.exp(_FINE_TIME - delay))
    if invert_half:
        warps = np.where(rng.random((n_curves, 1)) < 0.5, _invert(warps, _FINE_TIME), warps)
    return _FINE_TIME + strength * (warps - _FINE_TIME)


def _span_unit_interval(warps: Floats) -> Floats:
    return (warps - warps[:, :1]) / (warps[:, -1:] - warps[:, :1])


def _invert(warps: Floats, time: Floats) -> Floats:
    return np.stack([np.interp(time, warp, _FINE_TIME) for warp in warps])


def _stage_templates(rng: np.random.Generator, n_templates: int, *, share_a_night: bool) -> Curves:
    """Smooth the indicator of N2, N3 or REM in nights that hold 20 minutes of that stage."""
    stage = rng.choice([N2, N3, REM])
    indicators: list[Floats] = []
    while len(indicators) <= n_templates:
        habits = Habits(cycle=rng.uniform(80, 110), deep_decay=rng.uniform(2, 6))
        stages = simulate_stages(rng, int(10 * HOUR), habits)
        indicator = stages[np.argmax(stages == N2) :][: _N_EPOCHS + 1] == stage
        if indicator.sum() >= 20 * MINUTE:
            indicators.append(indicator.astype(np.float64))
    common, *own = gaussian_filter1d(np.stack(indicators), 10 * MINUTE)
    values = (np.stack(own) + common) / 2 if share_a_night else np.stack(own)
    grid = EPOCH * np.arange(_N_EPOCHS + 1)
    return Curves(
        values[:, :, None],
        grid,
        (None,) * n_templates,
        (None,),
        record=Record(origin="sleep onset"),
    )


def _analytic_templates() -> Curves:
    """Evaluate equation 4.1 of Rošťáková (2018)."""
    heights = np.array([1.2, -1, 1.2, -1.2, 1, -1.76])
    sharpness = np.array([20, 50, 100, 150, 200, 300])
    centres = np.array([0.7, 0.45, 0.3, 0.2, 0.15, 0.05])

    def waves(time: Floats) -> Floats:
        return np.exp(-sharpness * (time[:, None] - centres) ** 2) @ heights

    t, bell = _FINE_TIME, norm.pdf
    values = [
        waves(t),
        waves(t - 0.1) - 0.6 * bell((t - 0.8) / 0.01) + bell((t - 0.2) / 0.2),
        waves(t + 0.1) + bell((t - 0.8) / 0.01) - 0.4 * bell((t - 0.2) / 0.02),
        bell(2 * t, 1, 0.25),
        bell(2 * t, 0.3, 0.1) + bell(2 * t, 1.5, 0.1),
    ]
    return Curves(np.stack(values)[:, :, None], t, (None,) * len(values), (None,))
