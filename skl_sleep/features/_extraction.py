"""Computing the features of one night, which is the task that each worker runs.

Each channel is read, its artefacts are found, and its clean windows go to a `Family` of features.
"""

from collections.abc import Iterator
from operator import itemgetter
from typing import NamedTuple, Protocol

import numpy as np

from .._compute.parallel import one_blas_thread
from .._core.record import Coordinates, NightFacts, RollOffs
from .._nights.sources import BrokenChannelError
from .._nights.span import night_bounds, night_scoring
from .._utils.arrays import highest_classes, touched_windows
from .._utils.messages import naming
from .._utils.types import Bools, Floats, Ints
from ..exceptions import DataQualityWarning
from ._detect.artefacts import find_artefacts
from ._detect.spindles import find_spindles
from ._signal.channel import Channel
from ._signal.hardware import FILTERS, Filters, detect_filters
from ._signal.plan import NightPlan, Site, Survey, Windowing, channel_label, spindle_site
from ._signal.spectra import median_spectrum

_CERTAIN = 3  # the class of a spindle that the user marked without one
_FEWEST_COMPARED = 300.0  # s of clean signal; a shorter spectrum says little about the filters


class Family(Protocol):
    """A kind of features, which are computed from one window at a time."""

    def coordinates(self, windowing: Windowing) -> Coordinates:
        """Describe the features for the grid's record."""

    def names(self, site: int) -> list[str]:
        """Name the features of a site."""

    def signal(
        self, channel: Channel, spectrum: Floats | None, site: int, windowing: Windowing
    ) -> Floats:
        """Return the signal to cut into windows. `spectrum` is the channel's median spectrum."""

    def compute(self, windows: Floats, rows: Ints, site: int, windowing: Windowing) -> Floats:
        """Return the features of ``windows[rows]``, with NaN for a window that has none."""

    def band_warning(
        self, channel: Channel, filters: Filters, windowing: Windowing
    ) -> DataQualityWarning | None:
        """Return a warning if the channel lacks frequencies that the features need."""


class NightFeatures(NamedTuple):
    """The features and the spindle class of each window, and the warnings for the user.

    The problem of each warning is a clause, before which the caller puts the nights' names.
    """

    values: Floats
    spindles: Floats
    facts: NightFacts
    warnings: list[DataQualityWarning]


class _SiteFeatures(NamedTuple):
    values: Floats
    spindles: Floats
    spindle_times: Floats  # the middle of each spindle, in seconds from the first window's start
    channel: str  # the label of the channel that gave the most windows
    roll_offs: RollOffs  # of that channel
    warnings: list[DataQualityWarning]


def night_features(plan: NightPlan, windowing: Windowing, family: Family) -> NightFeatures:
    """Read a night's channels, one at a time, and compute each site's features."""
    marks = plan.night.spindles
    searched = spindle_site(plan.sites) if windowing.detect_spindles and marks is None else None
    with one_blas_thread():
        sites = [
            _site_features(plan, windowing, family, site, with_spindles=site == searched)
            for site in range(len(plan.sites))
        ]
    spindles, times = sites[searched or 0].spindles, sites[searched or 0].spindle_times
    if marks is not None:
        classes = marks[:, 2] if marks.shape[1] > 2 else np.full(len(marks), _CERTAIN)
        marks = np.column_stack([marks[:, 0] - plan.span[0], marks[:, 1], classes])
        spindles = highest_classes(marks, windowing.window, plan.n_windows)
        times = _middles(marks)
    channels = tuple(site.channel for site in sites)
    roll_offs = tuple(level for site in sites for level in site.roll_offs)
    is_equalised = family.coordinates(windowing).reference is not None
    return NightFeatures(
        np.hstack([site.values for site in sites]),
        spindles,
        NightFacts(
            channels,
            offset=plan.span[0],
            has_recording=True,
            roll_offs=() if is_equalised else roll_offs,
            bounds=night_bounds(plan.night),
            scoring=night_scoring(plan.night, plan.span[0]),
            spindles=None if np.isnan(spindles).all() else times.tobytes(),
        ),
        [warning for site in sites for warning in site.warnings],
    )


def survey_night(plan: NightPlan, windowing: Windowing) -> dict[str, Survey]:
    """Survey each site's channels, up to the first that is clean for most of the night."""
    enough, surveys = _unmarked_windows(plan, windowing.window).sum() / 2, {}
    for site in plan.sites:
        for channel in _read_site(plan, site, windowing, []):
            surveys[channel.name] = _survey(channel, plan, windowing)
            if surveys[channel.name].clean.sum() > enough:
                break
    return surveys


def _site_features(
    plan: NightPlan, windowing: Windowing, family: Family, site: int, *, with_spindles: bool
) -> _SiteFeatures:
    """Take each window from the first of a site's channels that is clean there."""
    window, n_windows = windowing.window, plan.n_windows
    values = np.full((n_windows, len(family.names(site))), np.nan, dtype=np.float32)
    spindles, spindle_times = np.full(n_windows, np.nan), np.empty(0)
    used: list[tuple[int, str, RollOffs]] = []
    warnings: list[DataQualityWarning] = []
    wanted = _unmarked_windows(plan, window)

    for channel in _read_site(plan, plan.sites[site], windowing, warnings):
        clean, spectrum = plan.surveys.get(channel.name) or _survey(channel, plan, windowing)
        signal = family.signal(channel, spectrum, site, windowing)
        windows = signal[: n_windows * windowing.width].reshape(n_windows, -1)
        rows = np.flatnonzero(wanted & clean)
        values[rows] = family.compute(windows, rows, site, windowing)
        if with_spindles:
            found = find_spindles(channel)
            spindles[rows] = highest_classes(found, window, n_windows)[rows]
            earlier, new = spindle_times, _middles(found)
            spindle_times = np.append(
                earlier[~np.isin(earlier // window, rows)], new[np.isin(new // window, rows)]
            )
        rows = rows[~np.isnan(values[rows, 0])]
        roll_offs: RollOffs = (None,) * len(FILTERS)
        if spectrum is not None and len(rows):
            filters = detect_filters(spectrum, windowing)
            if warning := family.band_warning(channel, filters, windowing):
                warnings.append(warning)
            elif clean.sum() * window >= _FEWEST_COMPARED:
                roll_offs = filters.roll_offs
        used.append((len(rows), channel_label(plan.night, channel.name), roll_offs))
        wanted &= np.isnan(values[:, 0])
        if not wanted.any():
            break

    listed = " and ".join(map(repr, plan.sites[site]))
    if plan.night.is_bad(plan.sites[site][0]):
        problem = f"the features of {listed} are NaN, as a channel marked as bad is not used"
        advice = "Give a fallback in channels."
        warnings.append(DataQualityWarning(problem, advice=advice, argument="channels"))
    elif np.isnan(values[:, 0]).mean() > 0.5:
        problem = f"most windows of {listed} are flat, missing or artefacts, and so are NaN"
        advice = "See detect_artefacts, or give a fallback in channels."
        warnings.append(DataQualityWarning(problem, advice=advice, argument="channels"))
    _, label, roll_offs = max(used, key=itemgetter(0))
    return _SiteFeatures(values, spindles, spindle_times, label, roll_offs, warnings)


def _middles(marks: Floats) -> Floats:
    """Return the middle of each mark, given as a row that starts with (onset, duration)."""
    return np.asarray(marks[:, 0] + marks[:, 1] / 2, dtype=np.float64)


def _read_site(
    plan: NightPlan, site: Site, windowing: Windowing, warnings: list[DataQualityWarning]
) -> Iterator[Channel]:
    """Read a site's channels as they are needed. Skip broken ones, unless all are broken."""
    n_broken = 0
    for name in site:
        try:
            yield Channel(
                plan.night, name, plan.span, windowing.n_jobs, filter_first=windowing.filter_first
            )
        except BrokenChannelError as error:
            n_broken += 1
            if n_broken == len(site):
                raise
            problem = f"{name!r} is left out, as it cannot be read ({error.problem})"
            warnings.append(DataQualityWarning(problem))


def _unmarked_windows(plan: NightPlan, window: float) -> Bools:
    """Tell which windows are free of the night's own artefact marks."""
    if (marks := plan.night.artefacts) is None:
        return np.ones(plan.n_windows, dtype=bool)
    return ~touched_windows(marks - (plan.span[0], 0), window, plan.n_windows)


def _survey(channel: Channel, plan: NightPlan, windowing: Windowing) -> Survey:
    """Find the windows without marks, gaps or detected artefacts, and their median spectrum."""
    if plan.night.is_bad(channel.name):
        return Survey(np.zeros(plan.n_windows, dtype=bool), None)
    spoiled = channel.gaps
    with naming(plan.name):
        channel.check_rate(windowing.band)
        if windowing.detect_artefacts and (
            plan.night.artefacts is None or plan.night.artefacts_from_file
        ):
            spoiled = np.vstack(list(find_artefacts(channel).values()))
    marks = plan.night.artefacts_in(channel.name) - (plan.span[0], 0)
    clean = ~touched_windows(np.vstack([marks, spoiled]), windowing.window, plan.n_windows)
    return Survey(clean, median_spectrum(channel, clean, windowing))
