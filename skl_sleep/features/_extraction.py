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
from ..exceptions import DataQualityWarning, InputError
from ._detect.artefacts import find_artefacts
from ._detect.spindles import find_spindles
from ._signal.channel import Channel
from ._signal.hardware import FILTERS, Filters, compared_roll_offs, detect_filters
from ._signal.plan import NightPlan, Site, Survey, Windowing, channel_label, spindle_site
from ._signal.spectra import sample_spectra

_MAIN_SHARE = 0.25  # of a night, for which a channel must be clean to stand for its site
_CERTAIN = 3  # the class of a spindle that the user marked without one


class Family(Protocol):
    """A kind of features, which are computed from one window at a time."""

    def coordinates(self, windowing: Windowing) -> Coordinates:
        """Describe the features for the grid's record."""

    def names(self, site: int) -> list[str]:
        """Name the features of a site."""

    def equalises(self, survey: Survey, site: int, windowing: Windowing) -> bool:
        """Tell whether `signal` undoes the filters of a channel with this survey."""

    def signal(self, channel: Channel, survey: Survey, site: int, windowing: Windowing) -> Floats:
        """Return the signal to cut into windows."""

    def compute(self, windows: Floats, rows: Ints, site: int, windowing: Windowing) -> Floats:
        """Return the features of ``windows[rows]``, with NaN for a window that has none."""

    def lost_band(
        self, channel: Channel, filters: Filters, windowing: Windowing
    ) -> InputError | None:
        """Return an error if the channel lacks frequencies that the features need."""


class NightFeatures(NamedTuple):
    """The features and the spindle class of each window, and the warnings and errors for the user.

    The problem of each of those is a clause, before which the caller puts the nights' names.
    """

    values: Floats
    spindles: Floats
    facts: NightFacts
    problems: list[DataQualityWarning | InputError]
    surveys: dict[str, Survey]  # of the channels that were read

    @property
    def has_error(self) -> bool:
        """Whether the features must not be used."""
        return any(isinstance(problem, InputError) for problem in self.problems)


class _SiteFeatures(NamedTuple):
    values: Floats
    spindles: Floats
    spindle_times: Floats  # the middle of each spindle, in seconds from the first window's start
    channel: str  # the label of the channel that gave the most windows
    roll_offs: RollOffs  # of that channel
    problems: list[DataQualityWarning | InputError]
    surveys: dict[str, Survey]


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
    are_all_equalised = family.coordinates(windowing).reference is not None
    return NightFeatures(
        np.hstack([site.values for site in sites]),
        spindles,
        NightFacts(
            channels,
            offset=plan.span[0],
            has_recording=True,
            roll_offs=() if are_all_equalised else roll_offs,
            choices=windowing.choices,
            bounds=night_bounds(plan.night),
            scoring=night_scoring(plan.night, plan.span[0]),
            spindles=None if np.isnan(spindles).all() else times.tobytes(),
        ),
        [problem for site in sites for problem in site.problems],
        {name: survey for site in sites for name, survey in site.surveys.items()},
    )


def survey_night(plan: NightPlan, windowing: Windowing) -> dict[str, Survey]:
    """Survey each site's channels, as far as `main_survey` needs them."""
    surveys = {}
    for site in plan.sites:
        for channel in _read_site(plan, site, windowing, []):
            surveys[channel.name] = _survey(channel, plan, windowing)
            if surveys[channel.name].clean.mean() > _MAIN_SHARE:
                break
    return surveys


def main_survey(plan: NightPlan, site: int) -> Survey:
    """Return the survey of the first of a site's channels that is often clean, or the cleanest."""
    surveys = [plan.surveys[name] for name in plan.sites[site] if name in plan.surveys]
    return max(surveys, key=lambda survey: min(survey.clean.mean(), _MAIN_SHARE))


def _site_features(
    plan: NightPlan, windowing: Windowing, family: Family, site: int, *, with_spindles: bool
) -> _SiteFeatures:
    """Take each window from the first of a site's channels that is clean there."""
    window, n_windows = windowing.window, plan.n_windows
    values = np.full((n_windows, len(family.names(site))), np.nan, dtype=np.float32)
    spindles, spindle_times = np.full(n_windows, np.nan), np.empty(0)
    used: list[tuple[int, str, RollOffs]] = []
    problems: list[DataQualityWarning | InputError] = []
    surveys: dict[str, Survey] = {}
    wanted = _unmarked_windows(plan, window)

    for channel in _read_site(plan, plan.sites[site], windowing, problems):
        survey = plan.surveys.get(channel.name) or _survey(channel, plan, windowing)
        surveys[channel.name] = survey
        signal = family.signal(channel, survey, site, windowing)
        windows = signal[: n_windows * windowing.width].reshape(n_windows, -1)
        rows = np.flatnonzero(wanted & survey.clean)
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
        if survey.spectrum is not None and len(rows):
            filters = detect_filters(survey.spectrum, windowing)
            if error := family.lost_band(channel, filters, windowing):
                problems.append(error)
            elif not family.equalises(survey, site, windowing):
                roll_offs = compared_roll_offs(survey, windowing)
        used.append((len(rows), channel_label(plan.night, channel.name), roll_offs))
        wanted &= np.isnan(values[:, 0])
        if not wanted.any():
            break

    listed = " and ".join(map(repr, plan.sites[site]))
    if plan.night.is_bad(plan.sites[site][0]):
        problem = f"the features of {listed} are NaN, as a channel marked as bad is not used"
        advice = "Give a fallback in channels."
        problems.append(DataQualityWarning(problem, advice=advice, argument="channels"))
    elif np.isnan(values[:, 0]).mean() > 0.5:
        problem = f"most windows of {listed} are flat, missing or artefacts, and so are NaN"
        advice = "See detect_artefacts, or give a fallback in channels."
        problems.append(DataQualityWarning(problem, advice=advice, argument="channels"))
    _, label, roll_offs = max(used, key=itemgetter(0))
    return _SiteFeatures(values, spindles, spindle_times, label, roll_offs, problems, surveys)


def _middles(marks: Floats) -> Floats:
    """Return the middle of each mark, given as a row that starts with (onset, duration)."""
    return np.asarray(marks[:, 0] + marks[:, 1] / 2, dtype=np.float64)


def _read_site(
    plan: NightPlan,
    site: Site,
    windowing: Windowing,
    problems: list[DataQualityWarning | InputError],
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
            problems.append(DataQualityWarning(problem))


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
    sample = sample_spectra(channel, clean, windowing)
    return Survey(
        clean, sample.median() if sample else None, sample if plan.keeps_spectra else None
    )
