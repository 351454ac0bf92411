"""Tables of a model's microstates."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from skfda import FDataGrid
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from .._core.columns import open_column
from .._labels.per_night import people_of
from .._stages import STAGES
from .._utils.checks import check_integer
from .._utils.types import Floats, Seed
from ..exceptions import InputError
from ..features._band_powers import STANDARD_BANDS
from ._apply import microstate_names
from ._model import ProbabilisticSleepModel
from ._names import microstate_labels, peak_frequency
from ._spectra import band_power, has_spectra
from ._windows import Nights


def describe_microstates(
    model: ProbabilisticSleepModel | Pipeline,
    X: Any = None,
    *,
    n_splits: int = 5,
    random_state: Seed = 0,
) -> pd.DataFrame:
    """Say what each microstate is: how common, which stages, what spectrum, and how lasting.

    Parameters
    ----------
    model : ProbabilisticSleepModel or Pipeline
        A fitted model, or a pipeline that holds one.
    X : FDataGrid or list of Recording, optional
        The training nights, of two people or more. They add the column ``repeatability``.
    n_splits : int, default=5
        How often the people of `X` are split into halves, at most 100. Each split takes two fits.
    random_state : int or RandomState, default=0
        Seeds the splits.

    Returns
    -------
    table : DataFrame
        A row per microstate, indexed by its name. What the model does not know is NaN.

        - ``label``: its stage, and the band or feature in which it most exceeds the average
          microstate, such as ``"N2, spindles"``. Labels that would be the same are numbered.
        - ``share``: of the training windows.
        - ``stage``, and ``W`` to ``REM``: its likeliest stage, and the probability of each.
        - ``delta``, ``theta``, ``alpha``, ``sigma``, ``beta``: the shares of its power from 0.5
          to 30 Hz, divided at 4, 8, 12 and 16 Hz.
        - ``peak_frequency``: where in that range its spectrum rises most above its background,
          which is a power law, in Hz. NaN if no peak rises by 1 dB.
        - ``dwell_time``: the mean length of a stay, in seconds. Without ``temporal=True`` each
          window is judged alone, so stays come out shorter.
        - ``repeatability``: the model is fitted again to each half of the people. This is the
          correlation between the microstate's partners in the two fits, as a mean over the
          splits. From about 0.8, another laboratory may expect to find the microstate too.

        With several sites, the columns of spectra start with the site's name. Features that are
        no AR coefficients have no spectrum: their means stand there, as ``mean_<feature>``.

    Examples
    --------
    >>> from skl_sleep.features import stack_nights
    >>> X = stack_nights([[[0.1], [0.2], [0.8], [0.9]]], step=3, stages=[["W", "W", "N3", "N3"]])
    >>> model = ProbabilisticSleepModel(2, random_state=0).fit(X)
    >>> describe_microstates(model)[["label", "share", "stage", "delta"]].round(2)
                          label  share stage  delta
    microstate
    microstate0         W, beta    0.5     W   0.14
    microstate1  N3, slow waves    0.5    N3   0.61
    """
    front, fitted = _split(model, "model")
    n_splits = check_integer("n_splits", n_splits, at_most=100)
    layout, stages = fitted._named(fitted._layout), fitted.stage_probabilities_
    columns: dict[str, Any] = {"label": None, "share": fitted.weights_}
    if stages is None:
        columns |= dict.fromkeys(["stage", *STAGES], np.nan)
    else:
        columns["stage"] = np.array(STAGES)[stages.argmax(axis=1)]
        columns |= dict(zip(STAGES, stages.T, strict=True))
    if has_spectra(layout, fitted.means_):
        spectra = fitted.spectra()
        columns |= _spectral_columns(spectra)
        names, excesses = list(STANDARD_BANDS), _band_excesses(spectra, fitted.weights_)
    else:
        names = list(layout.names or fitted._names_in(None) or ())
        columns |= {f"mean_{name}": mean for name, mean in zip(names, fitted.means_.T, strict=True)}
        excesses = standard_excesses(fitted)
    likeliest = [None] * len(excesses) if stages is None else columns["stage"].tolist()
    columns["label"] = microstate_labels(likeliest, excesses, names)
    stays = fitted._stays if fitted.transitions_ is None else fitted.transitions_.diagonal()
    columns["dwell_time"] = np.nan
    if stays is not None and layout.step:
        columns["dwell_time"] = layout.step / np.where(stays < 1 - 1e-9, 1 - stays, np.nan)
    if X is not None:
        features = open_column(front.transform(X) if front else X)
        columns["repeatability"] = _repeatability(fitted, features, n_splits, random_state)
    return pd.DataFrame(columns, index=_index(fitted))


def match_microstates(
    a: ProbabilisticSleepModel | Pipeline, b: ProbabilisticSleepModel | Pipeline, X: Any
) -> pd.DataFrame:
    """Pair the microstates of two fits, by how their probabilities correlate on the same nights.

    Each microstate has at most one partner, and the pairs have the largest sum of correlations.
    A microstate that two cohorts do not share is a poor ground for a finding.

    Parameters
    ----------
    a, b : ProbabilisticSleepModel or Pipeline
        Fitted models, or pipelines that hold one. They must have windows of the same length.
    X : FDataGrid, array-like or list of Recording
        Input that both take. Windows that both observe are compared.

    Returns
    -------
    pairs : DataFrame
        A row per microstate of `a`, with its ``partner`` in `b` and their ``correlation``. If `b`
        has fewer microstates, those left over have NaN.

    Examples
    --------
    >>> X = [[0.0], [0.2], [5.0], [5.2]]
    >>> a, b = (ProbabilisticSleepModel(2).fit(rows) for rows in (X, [[0.1], [0.3], [4.9], [5.1]]))
    >>> match_microstates(a, b, X).round(2)
                     partner  correlation
    microstate
    microstate0  microstate0          1.0
    microstate1  microstate1          1.0
    """
    (front_a, first), (front_b, second) = _split(a, "a"), _split(b, "b")
    nights_a = first._check_input(front_a.transform(X) if front_a else X)
    nights_b = second._check_input(front_b.transform(X) if front_b else X)
    if not np.array_equal(nights_a.curves.grid, nights_b.curves.grid):
        raise ValueError("a and b cut the nights into different windows: use one window length.")
    n_first = len(first.weights_)
    correlations = _correlations([(first, nights_a), (second, nights_b)])[:n_first, n_first:]
    rows, partners = linear_sum_assignment(np.nan_to_num(correlations), maximize=True)
    pairs = {"partner": _index(second)[partners], "correlation": correlations[rows, partners]}
    return pd.DataFrame(pairs, index=_index(first)[rows]).reindex(_index(first))


def standard_excesses(model: ProbabilisticSleepModel) -> Floats:
    """Return each microstate's means less the average, in standard deviations of the windows."""
    differences = model.means_ - model.weights_ @ model.means_
    variances = differences**2 + np.diagonal(model.covariances_, axis1=1, axis2=2)
    return differences / np.sqrt(model.weights_ @ variances)


def _repeatability(model: ProbabilisticSleepModel, X: Any, n_splits: int, seed: Seed) -> Floats:
    nights, n_microstates = model._check_input(X), len(model.weights_)
    people, rng = people_of(nights.curves), check_random_state(seed)
    if people.max() == 0:
        raise InputError(
            "Halves of the people need the nights of two people or more.", argument="X"
        )
    half_model = clone(model).set_params(output="microstates", states=None, origin="start")
    found = []
    for _ in range(n_splits):
        is_first = (rng.permutation(people.max() + 1) % 2 == 0)[people]
        halves = [clone(half_model).fit(X[np.flatnonzero(h)]) for h in (is_first, ~is_first)]
        table = np.nan_to_num(_correlations([(each, nights) for each in (model, *halves)]))
        own, first, second = np.split(np.arange(3 * n_microstates), 3)
        partners = tuple(
            half[linear_sum_assignment(table[np.ix_(own, half)], maximize=True)[1]]
            for half in (first, second)
        )
        found.append(table[partners])
    return np.mean(found, axis=0)


def _correlations(models: list[tuple[ProbabilisticSleepModel, Nights]]) -> Floats:
    """Correlate the microstates of several models, each with its own features of the same nights.

    The correlations of a microstate whose probability never changes are NaN.
    """
    decoders = [(model._decoder(), nights) for model, nights in models]
    moments = np.zeros((1 + sum(len(model.weights_) for model, _ in models),) * 2)
    for night in range(len(models[0][1])):
        curves = np.hstack([decoder.posteriors(nights, night) for decoder, nights in decoders])
        terms = np.insert(curves[~np.isnan(curves).any(axis=1)], 0, 1.0, axis=1)
        moments += terms.T @ terms
    if moments[0, 0] < 2:
        raise ValueError("X needs at least two windows without NaN to correlate.")
    means = moments[0, 1:] / moments[0, 0]
    covariances = moments[1:, 1:] / moments[0, 0] - np.outer(means, means)
    variances = covariances.diagonal()
    deviations = np.sqrt(np.where(variances > 1e-12, variances, np.nan))
    return (covariances / np.outer(deviations, deviations)).clip(-1, 1)


def _bands(spectra: FDataGrid, site: int) -> Floats:
    """Return the power at a site, with a row per microstate and a column per band."""
    power, rate = spectra.data_matrix[:, :, site], 2 * spectra.grid_points[0][-1]
    return np.column_stack([band_power(power, rate, *edges) for edges in STANDARD_BANDS.values()])


def _spectral_columns(spectra: FDataGrid) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for site, name in enumerate(spectra.coordinate_names):
        prefix = f"{name}_" if spectra.dim_codomain > 1 else ""
        bands = _bands(spectra, site).T
        for band, shares in zip(STANDARD_BANDS, bands / bands.sum(axis=0), strict=True):
            columns[prefix + band] = shares
        columns[f"{prefix}peak_frequency"] = [
            peak_frequency(spectra.grid_points[0], row) for row in spectra.data_matrix[:, :, site]
        ]
    return columns


def _band_excesses(spectra: FDataGrid, weights: Floats) -> Floats:
    """Return each band's log power at the first site, less that of the average microstate.

    AR coefficients hold no amplitude, so each spectrum is taken relative to its own mean level.
    """
    bands = _bands(spectra, 0)
    is_recorded = bands[0] > 0
    levels = np.log(np.where(is_recorded, bands, 1))
    levels -= is_recorded * levels[:, is_recorded].mean(axis=1, keepdims=True)
    return levels - weights @ levels


def _split(model: object, argument: str) -> tuple[Pipeline | None, ProbabilisticSleepModel]:
    """Return the steps that come before the sleep model, if any, and the model itself."""
    steps = model.steps if isinstance(model, Pipeline) else [(argument, model)]
    for position, (_, step) in enumerate(steps):
        if isinstance(step, ProbabilisticSleepModel):
            check_is_fitted(step)
            return Pipeline(steps[:position]) if position else None, step
    raise ValueError(
        f"{argument} must be a ProbabilisticSleepModel, or a pipeline that holds one; got a "
        f"{type(model).__name__}."
    )


def _index(model: ProbabilisticSleepModel) -> pd.Index:
    return pd.Index(microstate_names(len(model.weights_)), name="microstate")
