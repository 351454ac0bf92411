"""The estimator that turns EEG into log band powers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._compute.parallel import blocks, map_tasks
from .._core.record import Coordinates
from .._stages import SCORING_COORDINATES
from .._utils.checks import check_number
from .._utils.messages import warn
from .._utils.types import Floats, Ints
from ..exceptions import DataQualityWarning, InputError
from ._base import SignalsLike, WindowFeatures
from ._signal.channel import STANDARD_RATE, Channel
from ._signal.filter import Band
from ._signal.hardware import Filters
from ._signal.plan import ChannelsLike, Survey, Windowing

BandsLike: TypeAlias = Mapping[str, Band] | Sequence[Band] | None

STANDARD_BANDS = {
    "delta": (0.5, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 12.0),
    "sigma": (12.0, 16.0),
    "beta": (16.0, 30.0),
}
_SEGMENT = 4.0  # s, at most, in each of Welch's segments
_PASSED = 0.45  # of sfreq: above it, the resampler takes off more than 1 dB
_SAMPLES_PER_TASK = 2**17
_WIDTHS_IN_CHECKS = range(2, 11)  # scikit-learn's checks need such rows to pass, so they get NaN


class _BandPowers(NamedTuple):
    """The log power in the same bands at each site."""

    bands: dict[str, Band]

    def fit_into(self, seconds: float) -> bool:
        """Tell whether so long a window holds a whole cycle of every band."""
        return seconds * min(high for _, high in self.bands.values()) >= 1

    def coordinates(self, windowing: Windowing) -> Coordinates:
        edges = tuple(self.bands.values())
        return Coordinates("band powers", windowing.sfreq, windowing.band, True, bands=edges)

    def names(self, site: int) -> list[str]:
        return list(self.bands)

    def equalises(self, survey: Survey, site: int, windowing: Windowing) -> bool:
        return False

    def signal(self, channel: Channel, survey: Survey, site: int, windowing: Windowing) -> Floats:
        return channel.resampled(windowing.sfreq)

    def compute(self, windows: Floats, rows: Ints, site: int, windowing: Windowing) -> Floats:
        edges = np.array(list(self.bands.values()))
        if not self.fit_into(windows.shape[1] / windowing.sfreq):
            return np.full((len(rows), len(edges)), np.nan)
        parts = map_tasks(
            lambda block: band_powers(windows[rows[block]], windowing.sfreq, edges),
            blocks(len(rows), _SAMPLES_PER_TASK // windowing.width + 1),
            n_jobs=windowing.n_jobs,
        )
        powers = np.vstack([np.empty((0, len(edges))), *parts])
        return np.log(np.where((powers > 0).all(axis=1, keepdims=True), powers, np.nan))

    def lost_band(
        self, channel: Channel, filters: Filters, windowing: Windowing
    ) -> InputError | None:
        if channel.rate / 2 >= windowing.band[1]:
            return None
        return InputError(
            f"{channel.name!r} is recorded at {channel.rate:g} Hz, and holds nothing above "
            f"{channel.rate / 2:g} Hz",
            advice="Lower the top of bands for the whole cohort.",
            argument="bands",
        )


def band_powers(windows: Floats, rate: float, edges: Floats) -> Floats:
    """Return the power of each window in each band, by Welch's method with a Hann taper.

    The segments overlap by half or more, and cover the window. A frequency bin that a band's edge
    cuts counts in proportion.
    """
    width = windows.shape[1]
    length = min(width, round(_SEGMENT * rate))
    starts = np.linspace(0, width - length, -(-2 * width // length) - 1).round().astype(np.intp)
    segments = sliding_window_view(windows, length, axis=1)[:, starts]
    segments -= segments.mean(axis=2, keepdims=True)
    taper = np.hanning(length + 1)[:-1]
    spectra = np.fft.rfft(segments * taper)
    density = 2 * (spectra.real**2 + spectra.imag**2).mean(axis=1) / (rate * taper @ taper)
    centres, half = np.fft.rfftfreq(length, 1 / rate)[:, None], rate / length / 2
    overlaps = np.minimum(centres + half, edges[:, 1]) - np.maximum(centres - half, edges[:, 0])
    return density @ overlaps.clip(min=0)


class BandPowerFeatures(WindowFeatures):
    """Describe each window of EEG by the natural log of its power in some frequency bands.

    Sites, artefacts and scoring are as in `ARFeatures`. A night is resampled but not filtered, and
    the power is found by Welch's method, from segments of up to 4 s. It is in µV², so a file whose
    unit is unknown is refused until it is read with ``scale``. A gain or a filter shifts the logs,
    which `NightScaler` undoes. Nothing is learned in ``fit``.

    Parameters
    ----------
    channels : str or list, optional
        One entry per site, as in `ARFeatures`.
    bands : dict of str to pair of float, or list of pairs, optional
        Each band's name and edges in Hz. By default ``delta`` 0.5-4, ``theta`` 4-8, ``alpha``
        8-12, ``sigma`` 12-16 and ``beta`` 16-30. The bands of a list are named by their edges.
    window : float, default=3.0
        Length of a window, in seconds. Windows do not overlap, and an artefact drops a whole one.
    sfreq : float, default=100.0
        The rate to resample to, in Hz. Bands may reach 0.45 times it.
    artefacts, spindles : "auto" or None, default="auto"
        Whether each detector is applied to nights that have no marks of their own.
    n_jobs : int, optional
        The number of nights worked on at once: by threads, or by the active joblib backend.
    verbose : int, default=0
        Shows a progress bar if positive.

    Warns
    -----
    DataQualityWarning
        If most of a night's windows are dropped.
    MismatchWarning
        If the nights seem to differ in their filters.

    Examples
    --------
    >>> import numpy as np
    >>> from skl_sleep.io import Recording
    >>> eeg = 10 * np.sin(2 * np.pi * 10 * np.arange(60 * 200) / 200)  # 50 µV² at 10 Hz
    >>> features = BandPowerFeatures(spindles=None).fit_transform([Recording(eeg, sfreq=200)])
    >>> features.coordinate_names
    ('delta', 'theta', 'alpha', 'sigma', 'beta')
    >>> round(float(np.exp(features.data_matrix[0, 5, 2])))
    50
    """

    def __init__(
        self,
        channels: ChannelsLike = None,
        *,
        bands: BandsLike = None,
        window: float = 3.0,
        sfreq: float = STANDARD_RATE,
        artefacts: str | None = "auto",
        spindles: str | None = "auto",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.channels = channels
        self.bands = bands
        self.window = window
        self.sfreq = sfreq
        self.artefacts = artefacts
        self.spindles = spindles
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: SignalsLike, y: object = None) -> Self:
        """Check the arguments against the nights' headers. No signal is read.

        Parameters
        ----------
        X : list of Recording, FDataGrid, or array-like of shape (n_windows, n_samples)
            As in `transform`.
        y : ignored

        Returns
        -------
        self : BandPowerFeatures
        """
        self._fit(X)
        return self

    def transform(self, X: SignalsLike) -> Any:
        """Compute the log band powers of every window.

        Parameters
        ----------
        X : list of Recording, FDataGrid, or array-like of shape (n_windows, n_samples)
            Nights, as for `ARFeatures`. The rows of a plain array are windows at `sfreq`, and
            must hold a whole cycle of every band's upper edge.

        Returns
        -------
        features : FDataGrid of shape (n_nights, n_windows, n_features), or ndarray
            Laid out as by `ARFeatures`, with a coordinate for each site and band.
        """
        return self._transform(X)

    def _windowing(self) -> Windowing:
        return replace(super()._windowing(), needs_microvolts=True)

    def _band(self, sfreq: float) -> Band:
        edges = np.array(list(_check_bands(self.bands, sfreq).values()))
        return float(edges.min()), float(edges.max())

    def _family(self, windowing: Windowing) -> _BandPowers:
        family = _BandPowers(_check_bands(self.bands, windowing.sfreq))
        if not family.fit_into(windowing.window):
            raise ValueError(
                f"window must hold a whole cycle of every band, got {windowing.window:g} s."
            )
        return family

    def _check_width(self, n_samples: int, windowing: Windowing) -> None:
        if self._family(windowing).fit_into(n_samples / windowing.sfreq):
            return
        problem = (
            f"X has {n_samples} feature(s), and each row is read as a window, but so few samples "
            f"at {windowing.sfreq:g} Hz do not hold a whole cycle of every band."
        )
        advice = "If the columns are channels, pass [Recording(X.T, sfreq)]."
        if n_samples not in _WIDTHS_IN_CHECKS:
            raise InputError(problem, advice=advice)
        warn(f"{problem} The powers are NaN.", DataQualityWarning, advice=advice)


def _check_bands(bands: Any, sfreq: float) -> dict[str, Band]:
    bands = STANDARD_BANDS if bands is None else bands
    given = bands.values() if isinstance(bands, Mapping) else bands
    pairs = list(given) if np.iterable(given) else []
    if not pairs or any(np.shape(pair) != (2,) for pair in pairs):
        raise ValueError(
            f"bands must hold pairs of edges in Hz, such as {{'delta': (0.5, 4)}}; got {bands!r}."
        )
    edges = []
    for pair in pairs:
        low = check_number("Each lower edge in bands", pair[0], at_least=0)
        edges.append((low, check_number("Each upper edge in bands", pair[1], above=low)))
    if (top := max(high for _, high in edges)) > _PASSED * sfreq:
        raise ValueError(
            f"bands reach {top:g} Hz, but sfreq={sfreq:g} passes only {_PASSED * sfreq:g} Hz. "
            "Raise sfreq, or lower the bands."
        )
    unnamed = [f"{low:g}-{high:g} Hz" for low, high in edges]
    names = list(map(str, bands)) if isinstance(bands, Mapping) else unnamed
    if len(set(names) - SCORING_COORDINATES) < len(names):
        raise ValueError(
            f"bands must have different names, other than 'stage' and 'spindle'; got {names}."
        )
    return dict(zip(names, edges, strict=True))
