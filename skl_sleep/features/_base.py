"""What the estimators that compute features from windows of EEG share."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence, ValuesView
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from skfda import FDataGrid
from sklearn.utils.validation import validate_data

from .._compute.parallel import imap_tasks
from .._core.columns import open_column
from .._core.estimator import GridTransformer
from .._core.record import Coordinates, NightFacts
from .._core.unwrap import is_even, unwrap
from .._labels.names import night_names
from .._nights import Hypnogram, Recording
from .._nights.sources import SignalSource
from .._nights.span import check_nights, warn_of_long_nights
from .._stages import SPINDLE_COORDINATE, STAGE_COORDINATE, refuse_hypnodensity
from .._utils.checks import check_number
from .._utils.messages import first_few, warn
from .._utils.types import Floats
from ..exceptions import InputError, SleepWarning
from ._extraction import Family, NightFeatures, night_features
from ._grid import fill_grid
from ._signal.filter import Band
from ._signal.hardware import mixed_filters, mixed_montages
from ._signal.plan import ChannelsLike, NightPlan, Windowing, check_sites, plan_night

SignalsLike: TypeAlias = Sequence[Recording] | Recording | FDataGrid | ArrayLike


class WindowFeatures(GridTransformer, ABC):
    """From nights to a grid of features with their scoring. A subclass supplies the `Family`."""

    _requires_fit = False
    _allows_nan = True
    _preserved_dtypes = ("float64", "float32")
    _learned: tuple[str, ...] = ("_scoring",)

    channels: ChannelsLike
    window: float
    sfreq: float
    artefacts: str | None
    spindles: str | None
    n_jobs: int | None
    verbose: int

    @abstractmethod
    def _family(self, windowing: Windowing) -> Family:
        """Check the arguments that are particular to these features."""

    @abstractmethod
    def _band(self, sfreq: float) -> Band:
        """Return the frequencies that the features depend on."""

    @abstractmethod
    def _check_width(self, n_samples: int, windowing: Windowing) -> None:
        """Refuse a plain array whose rows cannot give these features."""

    def _windowing(self) -> Windowing:
        sites = check_sites(self.channels)
        sfreq = check_number("sfreq", self.sfreq, above=0, at_most=10_000)
        window = check_number("window", self.window, above=0)
        if abs(window * sfreq - round(window * sfreq)) > 1e-6:
            raise ValueError(
                f"window must be a whole number of samples at sfreq={sfreq:g}, got {window:g} s."
            )
        return Windowing(
            sites,
            window,
            sfreq,
            self._band(sfreq),
            _check_switch("artefacts", self.artefacts),
            _check_switch("spindles", self.spindles),
        )

    def _fit(self, X: SignalsLike) -> list[NightPlan]:
        """Check the arguments against the input, and return the plans of its nights, if any."""
        windowing = self._windowing()
        self._family(windowing)
        for stale in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, stale)
        if not _holds_nights(X):
            self._check_windows(X, windowing, reset=True)
            self._scoring = []
            return []
        plans = _plan(X, windowing, quiet=True)
        self._scoring = _scoring_names(plans, windowing)
        return plans

    def _undoes_filters(self) -> bool:
        """Tell whether this step makes up for different filters, so they need no comparing."""
        return False

    def _transform(
        self,
        X: SignalsLike,
        surveyed: Sequence[NightPlan] = (),
        ready: dict[int, NightFeatures] | None = None,
    ) -> Any:
        """Compute the features. Fitting may have left plans, and some nights' results."""
        windowing = self._windowing()
        family = self._family(windowing)
        if _holds_nights(X):
            plans = _plan(X, windowing, quiet=False)  # for its warnings, even if `surveyed`
            return self._transform_nights(X, list(surveyed) or plans, windowing, ready or {})
        windows = self._check_windows(X, windowing, reset=False)
        rows = np.flatnonzero(np.isfinite(windows).all(axis=1))
        table = np.full((len(windows), len(family.names(0))), np.nan, dtype=windows.dtype)
        windowing = replace(windowing, n_jobs=self.n_jobs)
        table[rows] = family.compute(windows.astype(np.float64, copy=False), rows, 0, windowing)
        return self._wrap_table(table, X)

    def _check_windows(self, X: SignalsLike, windowing: Windowing, *, reset: bool) -> Floats:
        refuse_hypnodensity(X)
        windows = validate_data(
            self, X, reset=reset, dtype=[np.float64, np.float32], ensure_all_finite=False
        )
        if windows.shape[1] > windowing.width:
            raise ValueError(
                f"The rows of X have {windows.shape[1]} samples, more than one window of "
                f"{windowing.width}. For whole nights, pass [Recording(signals, sfreq), ...]."
            )
        self._check_width(windows.shape[1], windowing)
        if len(windowing.sites) > 1:
            raise ValueError("A plain array holds one site's windows, but channels has several.")
        return windows

    def _extract(self, plans: list[NightPlan], windowing: Windowing) -> Iterator[NightFeatures]:
        family = self._family(windowing)
        if len(plans) == 1:
            windowing = replace(windowing, n_jobs=self.n_jobs)
        return imap_tasks(
            partial(night_features, windowing=windowing, family=family),
            plans,
            n_jobs=self.n_jobs,
            portable=True,
            verbose=self.verbose,
            description=family.coordinates(windowing).kind,
        )

    def _transform_nights(
        self, X: Any, plans: list[NightPlan], windowing: Windowing, ready: dict[int, NightFeatures]
    ) -> FDataGrid:
        scoring, family = _scoring_names(plans, windowing), self._family(windowing)
        coordinates = family.coordinates(windowing)
        rest = [
            plan._replace(keeps_spectra=False) for i, plan in enumerate(plans) if i not in ready
        ]
        results = _in_order(len(plans), ready, self._extract(rest, windowing) if rest else iter(()))
        results = _with_messages(results, plans, None if self._undoes_filters() else coordinates)
        return fill_grid(
            _add_scoring(results, plans, windowing.window, scoring),
            max(plan.n_windows for plan in plans),
            windowing.window,
            X.sample_names if isinstance(X, FDataGrid) else [plan.name for plan in plans],
            _feature_names(windowing, family) + scoring,
            coordinates,
            source=X,
        )

    def _names_out(self, names_in: list[str] | None) -> Sequence[str]:
        windowing = self._windowing()
        return _feature_names(windowing, self._family(windowing)) + getattr(self, "_scoring", [])


def _check_switch(name: str, value: object) -> bool:
    if value is not None and not (isinstance(value, str) and value == "auto"):
        raise ValueError(
            f"{name} must be 'auto' or None, got {value!r}. Marks of your own go into "
            f"Recording({name}=...)."
        )
    return value is not None


def _holds_nights(X: Any) -> bool:
    """Tell nights from a plain array of windows."""
    X = open_column(X)
    if isinstance(X, FDataGrid | Recording | Hypnogram | Iterator | ValuesView | str | PathLike):
        return True
    listed = isinstance(X, list | tuple) or getattr(X, "dtype", None) == np.dtype(object)
    return listed and (not len(X) or any(isinstance(x, Recording | Hypnogram | str) for x in X))


def _plan(X: Any, windowing: Windowing, *, quiet: bool) -> list[NightPlan]:
    X = open_column(X)
    if isinstance(X, FDataGrid):
        nights = grid_recordings(X)
        names: Sequence[str] = [name or f"curve {i}" for i, name in enumerate(X.sample_names)]
    else:
        nights = check_nights(X)
        names = night_names(nights)
    if not quiet:
        warn_of_long_nights(nights, names)
    pairs = zip(nights, names, strict=True)
    return [plan_night(night, name, windowing, quiet=quiet) for night, name in pairs]


def _feature_names(windowing: Windowing, family: Family) -> list[str]:
    sites = enumerate(windowing.prefixes)
    return [prefix + name for site, prefix in sites for name in family.names(site)]


def _scoring_names(plans: list[NightPlan], windowing: Windowing) -> list[str]:
    staged = any(plan.night.hypnogram is not None for plan in plans)
    marked = windowing.detect_spindles or any(plan.night.spindles is not None for plan in plans)
    return [STAGE_COORDINATE] * staged + [SPINDLE_COORDINATE] * marked


def _in_order(
    n_nights: int, ready: dict[int, NightFeatures], rest: Iterator[NightFeatures]
) -> Iterator[NightFeatures]:
    """Yield the results that are ready at their positions, and the others between them."""
    for position in range(n_nights):
        yield ready.pop(position) if position in ready else next(rest)
    yield from rest  # which is empty by now, but has its progress bar to close


def _with_messages(
    results: Iterable[NightFeatures], plans: list[NightPlan], compared: Coordinates | None
) -> Iterator[NightFeatures]:
    """Yield the results, and then give each error or warning once, with the names of its nights.

    Workers return their warnings, because those raised in another process would be lost. The
    nights' filters are compared if `compared` says what the features are.
    """
    found: dict[str, tuple[SleepWarning | InputError, list[int]]] = {}
    facts = []
    for position, result in enumerate(results):
        for own in result.problems:
            found.setdefault(own.problem, (own, []))[1].append(position)
        facts.append(result.facts)
        yield result
    filters = mixed_filters(facts, compared) if compared else ()
    messages = [*found.values(), *mixed_montages(facts), *filters]
    for message, positions in sorted(messages, key=lambda pair: isinstance(pair[0], Warning)):
        problem = f"In {first_few([plans[p].name for p in positions])}, {message.problem}."
        if isinstance(message, InputError):
            raise InputError(problem, advice=message.advice, argument=message.argument)
        warn(problem, type(message), advice=message.advice, argument=message.argument)


def _add_scoring(
    results: Iterable[NightFeatures], plans: list[NightPlan], window: float, scoring: list[str]
) -> Iterator[tuple[Floats, NightFacts]]:
    for result, plan in zip(results, plans, strict=True):
        columns = {STAGE_COORDINATE: plan.stages(window), SPINDLE_COORDINATE: result.spindles}
        yield np.column_stack([result.values, *(columns[name] for name in scoring)]), result.facts


class _GridSource(SignalSource):
    """One night of a grid, without the NaN after its end. Its samples are not copied."""

    def __init__(self, samples: Floats, channels: tuple[str, ...], rate: float) -> None:
        padding = np.isnan(samples[::-1]).all(axis=1).argmin()
        self._samples = samples[: len(samples) - padding]
        self.channels = channels
        self.sfreqs = (rate,) * len(channels)
        self.duration = len(self._samples) / rate

    def read(self, index: int, dtype: DTypeLike) -> Floats:
        return np.ascontiguousarray(self._samples[:, index], dtype)


def grid_recordings(X: FDataGrid) -> list[Recording]:
    """Read each sample as a night and each coordinate as a channel, with time in seconds."""
    signals = unwrap(X, allow_nan=True, allow_uneven=True, keep_float32=True)
    if not is_even(signals.grid):
        raise ValueError("The grid points of raw signals must be evenly spaced times, in seconds.")
    channels = tuple(name or f"EEG {n + 1}" for n, name in enumerate(signals.states))
    rate = float(f"{1 / signals.step:.9g}")  # without the rounding error of the grid points
    return [Recording(_GridSource(night, channels, rate)) for night in signals.values]
