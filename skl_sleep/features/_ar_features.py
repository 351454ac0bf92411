"""The estimator that turns EEG into autoregressive coefficients."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._compute.parallel import map_tasks, one_blas_thread
from .._core.record import Coordinates
from .._labels.per_night import is_one_person, people_of
from .._utils.checks import check_flag, check_integer, check_number
from .._utils.types import Floats, Ints
from ..exceptions import InputError
from ._base import SignalsLike, WindowFeatures
from ._equalising import Equaliser, SiteReference, common_filters, learn_sites
from ._extraction import NightFeatures, survey_night
from ._grid import check_grid_memory
from ._offsets import digest, reference_nights
from ._signal.burg import burg, drop_unstable
from ._signal.channel import STANDARD_BAND, STANDARD_RATE, Channel
from ._signal.filter import Band
from ._signal.hardware import Filters, Ranges
from ._signal.plan import ChannelsLike, NightPlan, Survey, Windowing
from ._signal.spectra import spectrum_frequencies


class _Autoregression(NamedTuple):
    """The coefficients of an AR model for each site."""

    orders: list[int]
    equaliser: Equaliser | None

    def coordinates(self, windowing: Windowing) -> Coordinates:
        plain = Coordinates(
            "AR features", windowing.sfreq, windowing.band, not windowing.filter_first
        )
        if self.equaliser is None or self.equaliser.ranges is not None:
            return plain
        return replace(plain, reference=digest(self.equaliser.reference, 0.1))

    def names(self, site: int) -> list[str]:
        return [f"a{lag + 1}" for lag in range(self.orders[site])]

    def equalises(self, survey: Survey, site: int, windowing: Windowing) -> bool:
        return self.equaliser is not None and self.equaliser.applies_to(survey, site, windowing)

    def signal(self, channel: Channel, survey: Survey, site: int, windowing: Windowing) -> Floats:
        if self.equaliser is not None and self.equalises(survey, site, windowing):
            return self.equaliser.signal(channel, survey, site, windowing)
        return channel.filtered(windowing.sfreq, windowing.band)

    def compute(self, windows: Floats, rows: Ints, site: int, windowing: Windowing) -> Floats:
        coefficients = burg(windows, self.orders[site], rows, n_jobs=windowing.n_jobs)
        return drop_unstable(coefficients, windows.shape[1])

    def lost_band(
        self, channel: Channel, filters: Filters, windowing: Windowing
    ) -> InputError | None:
        advice = "Lower sfreq and band for the whole cohort, such as to 50 and (0.4, 20)."
        argument = "band"
        if channel.rate < 0.999 * windowing.sfreq:
            cause = f"is recorded at {channel.rate:g} Hz, which is below {windowing.sfreq:g} Hz"
        elif filters.is_too_steep_to_equalise:
            cause = f"seems to have been low-passed far below {windowing.band[1]:g} Hz"
        elif filters.has_empty_top and self.equaliser is None:
            cause = f"seems to have been low-passed below {windowing.band[1]:g} Hz"
            advice = "Fit with equalise='auto', or lower sfreq and band for the whole cohort."
            argument = "equalise"
        else:
            return None
        return InputError(
            f"{channel.name!r} {cause}. Part of the band is empty, so the coefficients blow up and "
            "cannot be compared with those of other recordings",
            advice=advice,
            argument=argument,
        )


class ARFeatures(WindowFeatures):
    """Describe each short window of EEG by the coefficients of an autoregressive model.

    A night is cropped to the time between lights-off and lights-on, resampled, band-passed without
    a shift in time, and cut into windows. Burg's method then fits
    ``x[t] = a1 x[t-1] + a2 x[t-2] + ... + e[t]`` to each window, less its mean. The coefficients
    do not depend on the signal's unit. A window whose model is unstable, as for a sine, is dropped.

    Parameters
    ----------
    channels : str or list, optional
        One entry per site: a channel's name, or a tuple of names in order of preference. A window
        takes the first of them that the night has and that is clean there. By default one site:
        the only channel, or else ``("C3", "C4", "Cz")``, or else the first EEG channel. A channel
        that is marked as bad is never used, so a site without another channel is NaN.
    order : int or list of int, default=10
        The number of coefficients, for all sites or for each.
    window : float, default=3.0
        Length of a window, in seconds. Windows do not overlap.
    sfreq : float, default=100.0
        The rate to resample to, in Hz.
    band : pair of float, default=(0.4, 40.0)
        Edges of the Butterworth band-pass, in Hz.
    equalise : "auto" or bool, default="auto"
        Whether channels are first filtered so as to undo the filters of different equipment.
        True gives every night the spectrum `reference_`, stage by stage, without reading its
        scoring. That also removes a person's average spectrum, which may itself be a finding.
        ``"auto"`` does so only if the training nights differ in their filters. Otherwise it gives
        the plain features, and corrects just the band's edge in a night whose filter differs
        from theirs. False never equalises, and only warns of other filters.
    filter_first : bool, default=False
        Whether to band-pass before resampling, as version 0.1 did. The coefficients then depend
        on the recording's rate, and take longer, so this is only for models trained that way.
    artefacts : "auto" or None, default="auto"
        Whether `detect_artefacts` is applied to nights that have no artefact marks of their own.
        Marked, flat and non-finite windows are dropped either way.
    spindles : "auto" or None, default="auto"
        Whether `detect_spindles` is applied to nights that have no spindle marks of their own.
    n_jobs : int, optional
        The number of nights worked on at once: by threads, or by the active joblib backend.
        A single night is shared among threads.
    verbose : int, default=0
        Shows a progress bar if positive.

    Attributes
    ----------
    reference_ : ndarray of shape (n_sites, n_frequencies)
        The training nights' usual spectrum, mostly that of N2, in dB about its own mean.
    frequencies_ : ndarray of shape (n_frequencies,)
        The frequencies of `reference_`, in Hz.
    equalises_all_ : bool
        Whether every night is equalised. These three attributes are absent if `equalise` is False.
    n_features_in_ : int
        The number of samples in a row, after fitting a plain array.

    Raises
    ------
    InputError
        If a channel was recorded below `sfreq`, or low-passed more than equalising can undo. Also
        if the nights' channels lie in different regions of the head, unless `channels` names them.

    Warns
    -----
    DataQualityWarning
        If most of a night's windows are dropped.

    Notes
    -----
    The resampler has the taps of ``scipy.signal.resample_poly``, scaled so that an offset stays
    constant. Rates whose ratio to `sfreq` is no simple fraction take a slower route to the same
    result. The band-pass has 8 poles, and runs forwards and backwards. A model counts as unstable
    if it has a pole of size 0.999 or more. An equalising gain is smoothed over 1.3 Hz, and less
    below 3 Hz.

    References
    ----------
    Z. Rošťáková, dissertation, 2018, sections 2.2 and 2.3.

    T. Gnassounou, R. Flamary and A. Gramfort, Convolutional Monge mapping normalization, 2023.

    Examples
    --------
    >>> import numpy as np
    >>> from skl_sleep.io import Hypnogram, Recording
    >>> eeg = np.random.default_rng(0).normal(size=60 * 256)
    >>> night = Recording(eeg, sfreq=256, hypnogram=Hypnogram(["W", "N1"]))
    >>> features = ARFeatures(order=2).fit_transform([night])
    >>> features.data_matrix.shape, features.coordinate_names
    ((1, 20, 4), ('a1', 'a2', 'stage', 'spindle'))
    """

    _learned = ("reference_", "frequencies_", "equalises_all_", "_sites", "_ranges")
    _sites: tuple[SiteReference, ...] | None = None  # None if version 0.2 learned the reference
    _ranges: Ranges | None = None  # the training nights' roll-offs; None if they were mixed

    def __init__(
        self,
        channels: ChannelsLike = None,
        *,
        order: int | Sequence[int] = 10,
        window: float = 3.0,
        sfreq: float = STANDARD_RATE,
        band: Band = STANDARD_BAND,
        equalise: bool | str = "auto",
        filter_first: bool = False,
        artefacts: str | None = "auto",
        spindles: str | None = "auto",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.channels = channels
        self.order = order
        self.window = window
        self.sfreq = sfreq
        self.band = band
        self.equalise = equalise
        self.filter_first = filter_first
        self.artefacts = artefacts
        self.spindles = spindles
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: SignalsLike, y: object = None) -> Self:
        """Learn the nights' filters and their usual spectrum, unless `equalise` is False.

        Parameters
        ----------
        X : list of Recording, FDataGrid, or array-like of shape (n_windows, n_samples)
            As in `transform`.
        y : ignored

        Returns
        -------
        self : ARFeatures
        """
        if plans := self._plans_to_learn_from(X):
            self._survey(plans)
            self._learn(plans)
        return self

    def fit_transform(self, X: SignalsLike, y: object = None) -> Any:
        """Fit and transform. This reads the nights once, if they need no equalising.

        Parameters
        ----------
        X : list of Recording, FDataGrid, or array-like of shape (n_windows, n_samples)
            As in `transform`.
        y : ignored

        Returns
        -------
        features : FDataGrid of shape (n_nights, n_windows, n_features), or ndarray
        """
        plans, windowing, ready = self._plans_to_learn_from(X), self._windowing(), {}
        if not plans:
            return self._transform(X)
        if self._mode() == "all":
            self._survey(plans)
        else:
            n_features = sum(self._family(windowing).orders)
            check_grid_memory(len(plans), max(plan.n_windows for plan in plans), n_features)
            for position, result in enumerate(self._extract(plans, windowing)):
                plans[position].surveys.update(result.surveys)
                ready[position] = result._replace(surveys={})
        self._learn(plans)
        ready = {i: result for i, result in ready.items() if self._still_holds(result, plans[i])}
        return self._transform(X, plans, ready)

    def transform(self, X: SignalsLike) -> Any:
        """Compute the coefficients of every window.

        Parameters
        ----------
        X : list of Recording, FDataGrid, or array-like of shape (n_windows, n_samples)
            Nights. In a grid, each coordinate is a channel and time is in seconds. The rows of a
            plain array are windows that are already filtered and at `sfreq`.

        Returns
        -------
        features : FDataGrid of shape (n_nights, n_windows, n_features), or ndarray
            In float32, from lights-off on, with NaN for a window that has no clean channel and
            after a night's end. The coordinates ``"stage"`` (0 to 4) and ``"spindle"`` (0 to 3)
            follow if any night has them, and are NaN where unknown. A plain array gives an array
            of shape (n_windows, order), in its own precision, with NaN for a flat or unstable row.
        """
        self._check_reference()
        return self._transform(X)

    def _band(self, sfreq: float) -> Band:
        return _check_band(self.band, sfreq)

    def _mode(self) -> Literal["all", "auto", "none"]:
        """Tell which nights the arguments ask to equalise."""
        filter_first = check_flag("filter_first", self.filter_first)
        if isinstance(self.equalise, str) and self.equalise == "auto":
            return "none" if filter_first else "auto"
        if not isinstance(self.equalise, bool | np.bool_):
            problem = f"equalise must be 'auto', True or False, got {self.equalise!r}."
            raise InputError(problem, argument="equalise")
        if self.equalise and filter_first:
            raise ValueError("equalise=True needs filter_first=False, and a model trained anew.")
        return "all" if self.equalise else "none"

    def _windowing(self) -> Windowing:
        return replace(
            super()._windowing(),
            filter_first=self.filter_first,
            allows_other_filters=self._mode() == "none",
        )

    def _undoes_filters(self) -> bool:
        return self._mode() != "none" and hasattr(self, "reference_")

    def _family(self, windowing: Windowing) -> _Autoregression:
        orders = _check_orders(self.order, len(windowing.sites), windowing.width)
        if not self._undoes_filters():
            return _Autoregression(orders, None)
        ranges = self._ranges if self._mode() == "auto" else None
        return _Autoregression(orders, Equaliser(self.reference_, self._sites, ranges))

    def _plans_to_learn_from(self, X: SignalsLike) -> list[NightPlan]:
        """Check `X` and forget the last fit. Return no plans if there is nothing to learn."""
        plans, self._sites, self._ranges = self._fit(X), None, None
        self._has_mean_of_one_person = False
        if self._mode() == "none":
            return []
        is_scored = [plan.night.hypnogram is not None for plan in plans]
        chosen = reference_nights([True] * len(plans), is_scored)
        return [plan._replace(keeps_spectra=i in chosen) for i, plan in enumerate(plans)]

    def _survey(self, plans: list[NightPlan]) -> None:
        found = map_tasks(
            partial(survey_night, windowing=self._windowing()),
            plans,
            n_jobs=self.n_jobs,
            portable=True,
            verbose=self.verbose,
            description="Reference spectrum",
        )
        for plan, surveys in zip(plans, found, strict=True):
            plan.surveys.update(surveys)

    def _learn(self, plans: list[NightPlan]) -> None:
        windowing = self._windowing()
        ranges, usual = common_filters(plans, windowing)
        with one_blas_thread():
            sites = learn_sites(usual, windowing)
        if None in sites:
            if self._mode() == "auto":
                return
            raise InputError(
                f"No night has a clean window of {plans[0].sites[sites.index(None)][0]!r}, so "
                "there is no spectrum to equalise to.",
                advice="See quality_summary, or set channels to another site.",
                argument="channels",
            )
        self._sites, self._ranges = tuple(filter(None, sites)), ranges
        self.reference_ = np.array([site.spectrum for site in self._sites])
        self.frequencies_ = spectrum_frequencies(windowing)
        self.equalises_all_ = self._mode() == "all" or self._ranges is None
        self._has_mean_of_one_person = is_one_person(
            people_of(pd.Index([plan.name for plan in usual]))
        )

    def _still_holds(self, plain: NightFeatures, plan: NightPlan) -> bool:
        """Tell whether a night's features from before the fit are also those of `transform`."""
        if plain.has_error or getattr(self, "equalises_all_", False):
            return False
        windowing = self._windowing()
        family = self._family(windowing)
        return not any(
            family.equalises(plan.surveys[name], site, windowing)
            for site, names in enumerate(plan.sites)
            for name in plan.surveys.keys() & names
        )

    def _check_reference(self) -> None:
        if self._mode() == "all":
            advice = "With equalise=True, fit %(name)s on the training nights before transform."
            check_is_fitted(self, "reference_", msg=advice)
        if not self._undoes_filters():
            return
        windowing = self._windowing()
        same_frequencies = np.array_equal(self.frequencies_, spectrum_frequencies(windowing))
        if not same_frequencies or len(self.reference_) != len(windowing.sites):
            raise ValueError("channels, window or sfreq has changed since fit: fit again.")

    def _check_loaded(self) -> None:
        for site in self._sites or ():
            site.check(len(self.frequencies_))

    def _check_width(self, n_samples: int, windowing: Windowing) -> None:
        if self._mode() == "all":
            raise ValueError(
                "equalise=True needs whole nights, not a plain array of windows: pass "
                "[Recording(signals, sfreq), ...]."
            )
        if n_samples <= (order := self._family(windowing).orders[0]):
            raise ValueError(
                f"X has {n_samples} feature(s), but order={order} needs windows of more samples "
                "than that."
            )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = bool(self.equalise) and not isinstance(self.equalise, str)
        return tags


def _check_orders(order: Any, n_sites: int, width: int) -> list[int]:
    given = [order] * n_sites if np.ndim(order) == 0 else order
    orders = [check_integer("order", each) for each in given]
    if len(orders) != n_sites:
        raise ValueError(
            f"order must be one number, or one for each of {n_sites} sites; got {order}."
        )
    if max(orders) >= width:
        raise ValueError(f"order must be less than a window's {width} samples, got {order}.")
    return orders


def _check_band(band: Any, sfreq: float) -> Band:
    if np.shape(band) != (2,):
        raise ValueError(f"band must be a pair of frequencies in Hz, got {band!r}.")
    low = check_number("The lower edge of band", band[0], at_least=0.001)
    return low, check_number("The upper edge of band", band[1], above=low, at_most=sfreq / 2)
