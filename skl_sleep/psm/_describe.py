"""Tables of a model's microstates."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._stages import STAGES
from .._utils.types import Floats
from ._apply import microstate_names
from ._model import ProbabilisticSleepModel
from ._spectra import band_power, has_spectra

_BANDS = {"delta": (0.5, 4), "theta": (4, 8), "alpha": (8, 12), "sigma": (12, 16), "beta": (16, 30)}


def describe_microstates(model: ProbabilisticSleepModel | Pipeline) -> pd.DataFrame:
    """Say what each microstate is: how common, which stages, what spectrum, and how lasting.

    Parameters
    ----------
    model : ProbabilisticSleepModel or Pipeline
        A fitted model, or a pipeline that holds one.

    Returns
    -------
    table : DataFrame
        A row per microstate, indexed by its name. What the model does not know is NaN.

        - ``share``: of the training windows.
        - ``stage``, and ``W`` to ``REM``: its likeliest stage, and the probability of each.
        - ``delta``, ``theta``, ``alpha``, ``sigma``, ``beta``: the shares of its power from 0.5
          to 30 Hz, divided at 4, 8, 12 and 16 Hz.
        - ``peak_frequency``: where in that range its spectrum is highest, in Hz.
        - ``dwell_time``: the mean length of a stay, in seconds. Without ``temporal=True`` each
          window is judged alone, so stays come out shorter.

        With several sites, the columns of spectra start with the site's name. Features that are
        no AR coefficients have no spectrum: their means stand there, as ``mean_<feature>``.

    Examples
    --------
    >>> from skl_sleep.features import stack_nights
    >>> X = stack_nights([[[0.1], [0.2], [0.8], [0.9]]], step=3, stages=[["W", "W", "N3", "N3"]])
    >>> model = ProbabilisticSleepModel(2, random_state=0).fit(X)
    >>> describe_microstates(model)[["share", "stage", "delta"]].round(2)
                 share stage  delta
    microstate
    microstate0    0.5     W   0.14
    microstate1    0.5    N3   0.61
    """
    _, fitted = _split(model, "model")
    layout, stages = fitted._named(fitted._layout), fitted.stage_probabilities_
    columns: dict[str, Any] = {"share": fitted.weights_}
    if stages is None:
        columns |= dict.fromkeys(["stage", *STAGES], np.nan)
    else:
        columns["stage"] = np.array(STAGES)[stages.argmax(axis=1)]
        columns |= dict(zip(STAGES, stages.T, strict=True))
    if has_spectra(layout, fitted.means_):
        columns |= _spectral_columns(fitted)
    else:
        names = layout.names or fitted._names_in(None) or ()
        columns |= {f"mean_{name}": mean for name, mean in zip(names, fitted.means_.T, strict=True)}
    stays = fitted._stays if fitted.transitions_ is None else fitted.transitions_.diagonal()
    columns["dwell_time"] = np.nan
    if stays is not None and layout.step:
        columns["dwell_time"] = layout.step / np.where(stays < 1 - 1e-9, 1 - stays, np.nan)
    return pd.DataFrame(columns, index=_index(fitted))


def match_microstates(
    a: ProbabilisticSleepModel | Pipeline, b: ProbabilisticSleepModel | Pipeline, X: Any
) -> pd.DataFrame:
    """Pair the microstates of two fits, by how their probabilities correlate on the same nights.

    Each microstate has at most one partner, and the pairs have the largest sum of correlations.
    A microstate that two seeds or two cohorts do not share is a poor ground for a finding.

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
    >>> a, b = (ProbabilisticSleepModel(2, random_state=seed).fit(X) for seed in (0, 1))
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
    decoder_a, decoder_b, n_first = first._decoder(), second._decoder(), len(first.weights_)
    moments = np.zeros((1 + n_first + len(second.weights_),) * 2)
    for night in range(len(nights_a)):
        both = np.c_[decoder_a.posteriors(nights_a, night), decoder_b.posteriors(nights_b, night)]
        terms = np.insert(both[~np.isnan(both).any(axis=1)], 0, 1.0, axis=1)
        moments += terms.T @ terms
    if moments[0, 0] < 2:
        raise ValueError("X needs at least two windows without NaN to correlate.")
    correlations = _correlations(moments)[:n_first, n_first:]
    rows, partners = linear_sum_assignment(np.nan_to_num(correlations), maximize=True)
    pairs = {"partner": _index(second)[partners], "correlation": correlations[rows, partners]}
    return pd.DataFrame(pairs, index=_index(first)[rows]).reindex(_index(first))


def _correlations(moments: Floats) -> Floats:
    """Turn the summed products of ``[1, x]`` into correlations, NaN where an x is constant."""
    means = moments[0, 1:] / moments[0, 0]
    covariances = moments[1:, 1:] / moments[0, 0] - np.outer(means, means)
    variances = covariances.diagonal()
    deviations = np.sqrt(np.where(variances > 1e-12, variances, np.nan))
    return (covariances / np.outer(deviations, deviations)).clip(-1, 1)


def _spectral_columns(model: ProbabilisticSleepModel) -> dict[str, Floats]:
    spectra = model.spectra()
    columns: dict[str, Floats] = {}
    frequencies, sites = spectra.grid_points[0], spectra.coordinate_names
    inside = (frequencies >= 0.5) & (frequencies <= 30)
    for site, power in zip(sites, np.moveaxis(spectra.data_matrix, 2, 0), strict=True):
        prefix = f"{site}_" if len(sites) > 1 else ""
        bands = np.array([band_power(power, 2 * frequencies[-1], *b) for b in _BANDS.values()])
        shares = bands / bands.sum(axis=0)
        columns |= {prefix + name: share for name, share in zip(_BANDS, shares, strict=True)}
        columns[f"{prefix}peak_frequency"] = frequencies[(power * inside).argmax(axis=1)]
    return columns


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
