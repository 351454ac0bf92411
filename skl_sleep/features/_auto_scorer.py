"""The estimator that gives unscored nights a hypnogram."""

import warnings
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import InconsistentVersionWarning

from .._compute.parallel import map_tasks
from .._core.estimator import GridTransformer
from .._labels.names import night_names
from .._nights import Recording
from .._nights.channels import find_channel
from .._nights.clock import HOUR
from .._nights.span import check_nights, night_span
from .._stages import EPOCH
from .._utils.arrays import count_steps
from .._utils.checks import check_flag, import_optional
from .._utils.messages import first_few, warn
from ..exceptions import DataQualityWarning, InputError
from ._signal.plan import Site, find_site
from ._stager import LOWEST_RATE, SHORTEST, Job, score_night


class AutoScorer(GridTransformer):
    """Score the nights that have no hypnogram, with YASA's pretrained stager [1]_.

    Put it before `ARFeatures`, and the sleep model learns the stages on your own equipment. The
    scoring runs from lights-off to lights-on in epochs of 30 s, and is marked as model-labelled.
    It keeps the stager's probabilities, for `HypnodensityCurves`. Nothing is learned in ``fit``.
    Needs the extra ``staging``.

    An epoch of a channel is unusable if the electrode is loose in it, or if over half of the epoch
    is flat, missing or under the night's artefact marks. Each epoch is scored from the first
    channel that is usable there, and is left unscored if there is none. A channel that is marked
    as bad is never used.

    The stager was trained on whole nights with a central channel, and compares each epoch with the
    rest of its night. So a channel needs 3 hours of usable epochs, and a night without such a
    channel is refused. The rate must be over 80 Hz, and the unit µV. A channel whose size cannot be
    µV is brought to a usual size, with a warning.

    Parameters
    ----------
    channel : str or tuple of str, optional
        The EEG channel, or several in order of preference. By default the central channels, as in
        `ARFeatures`.
    eog, emg : str or tuple of str, optional
        An eye channel and a chin channel, for the stager to use as well. Of several names, the
        first with 3 usable hours is taken. Where either is unusable, the EEG is scored alone.
    overwrite : bool, default=False
        Also score the nights that have a hypnogram, in place of it.
    n_jobs : int, optional
        The number of nights worked on at once.
    verbose : int, default=0
        Shows a progress bar if positive.

    Notes
    -----
    A loose electrode is found as in `detect_artefacts`, even in a night with marks of its own. Two
    more signs count if they last for 2.5 minutes: steady white noise, and ten times the night's
    median amplitude. Movements and muscle activity are evidence of wake, and are scored. Unusable
    epochs are cut out before the stager sees the signal.

    References
    ----------
    .. [1] R. Vallat and M. P. Walker, "An open-source, high-performance tool for automated sleep
       staging", eLife 10, 2021.

    Examples
    --------
    >>> from skl_sleep.datasets import make_recordings
    >>> (night,) = make_recordings(1, 1, duration=4 * 3600, random_state=0)
    >>> AutoScorer().fit_transform([night.replace(hypnogram=None)])[0].hypnogram
    <Hypnogram: 482 epochs of 30 s, from 0 s, model-labelled>
    """

    _requires_fit = False
    _takes_arrays = False

    def __init__(
        self,
        channel: str | Sequence[str] | None = None,
        *,
        eog: str | Sequence[str] | None = None,
        emg: str | Sequence[str] | None = None,
        overwrite: bool = False,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.channel = channel
        self.eog = eog
        self.emg = emg
        self.overwrite = overwrite
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Sequence[Recording], y: object = None) -> Self:
        """Check the arguments, and from their headers that the nights can be scored.

        Parameters
        ----------
        X : list of Recording
        y : ignored

        Returns
        -------
        self : AutoScorer
        """
        self._plan(check_nights(X), quiet=True)
        return self

    def transform(self, X: Sequence[Recording]) -> Any:
        """Give each unscored night a hypnogram.

        Parameters
        ----------
        X : list of Recording

        Returns
        -------
        nights : list of Recording
            They share their signals with `X`, and those in files stay there. A column of a data
            frame gives a series with its index.
        """
        nights = check_nights(X)
        jobs = self._plan(nights, quiet=False)
        with warnings.catch_warnings():
            # YASA's classifiers hold a label encoder that an older scikit-learn pickled.
            warnings.simplefilter("ignore", InconsistentVersionWarning)
            # YASA 0.7.0 calls pandas in ways that are deprecated, which a user cannot change.
            warnings.filterwarnings("ignore", category=DeprecationWarning, module=r"yasa\.")
            results = map_tasks(
                score_night,
                list(jobs.values()),
                n_jobs=self.n_jobs,
                portable=True,
                verbose=self.verbose,
                description="Scoring",
            )
        rescaled = []
        for (position, job), (hypnogram, sizes) in zip(jobs.items(), results, strict=True):
            nights[position] = job.night.replace(hypnogram=hypnogram)
            rescaled += [f"{job.name} ({size})" for size in sizes]
        if rescaled:
            warn(
                f"The signals are too large or small to be µV in {first_few(rescaled)}, so they "
                "were brought to a typical size for automatic scoring.",
                DataQualityWarning,
                advice="Give scale when reading, in µV per unit.",
                argument="scale",
            )
        if isinstance(X, pd.Series | pd.DataFrame):
            return pd.Series(nights, X.index, name=X.name if X.ndim == 1 else X.columns[0])
        return nights

    def _plan(self, nights: list[Recording], *, quiet: bool) -> dict[int, Job]:
        """Settle what to read of each night that is to be scored, by its position."""
        overwrite = check_flag("overwrite", self.overwrite)
        wanted = {"eeg": _check_site("channel", self.channel)}
        for kind in "eog", "emg":
            if site := _check_site(kind, getattr(self, kind)):
                wanted[kind] = site
        jobs = {
            position: _plan_night(night, name, wanted, quiet)
            for position, (night, name) in enumerate(zip(nights, night_names(nights), strict=True))
            if overwrite or night.hypnogram is None
        }
        _refuse_unfit(list(jobs.values()))
        if jobs:
            import_optional("yasa", "AutoScorer", "staging")
        return jobs

    def _names_out(self, names_in: list[str] | None) -> Sequence[str]:
        return ["night"]


def _check_site(argument: str, given: Any) -> Site:
    if given is None:
        return ()
    names = tuple(given) if isinstance(given, tuple | list) else (given,)
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(f"{argument} must be a channel's name, or a tuple of them; got {given!r}.")
    return names


def _plan_night(night: Recording, name: str, wanted: dict[str, Site], quiet: bool) -> Job:
    if night.channels is None:
        advice = "Drop it, or set overwrite=False."
        raise InputError(f"{name} has no signals to score.", advice=advice, argument="overwrite")
    rates, sites = np.resize(np.asarray(night.sfreq), len(night.channels)), {}
    for kind, site in wanted.items():
        argument = "channel" if kind == "eeg" else kind
        present = find_site(night, name, site, quiet=quiet, argument=argument)
        found = {label: rates[find_channel(label, night.channels)[0]] for label in present}
        fast = [label for label in present if found[label] > LOWEST_RATE]
        if not fast:
            raise InputError(
                f"The stager needs over {LOWEST_RATE} Hz, but {present[0]!r} of {name} has "
                f"{found[present[0]]:g} Hz.",
                advice=f"Choose another {argument}, or score the night otherwise.",
                argument=argument,
            )
        sites[kind] = tuple(label for label in fast if not night.is_bad(label))
    night = night.replace(hypnogram=None)
    start, stop = night_span(night)
    return Job(night, name, start, count_steps(stop - start, EPOCH), sites)


def _refuse_unfit(jobs: list[Job]) -> None:
    """Refuse, all at once, the nights whose headers show that they cannot be scored."""
    if bad := [job.name for job in jobs if not job.sites["eeg"]]:
        raise InputError(
            f"The EEG to score is marked as bad in {first_few(bad)}.",
            advice="Give a fallback in channel, or leave such nights out.",
            argument="channel",
        )
    if short := [job for job in jobs if job.n_epochs * EPOCH < SHORTEST]:
        listed = [f"{job.name} ({job.n_epochs * EPOCH / 60:g} min)" for job in short]
        raise InputError(
            f"The stager needs {SHORTEST / HOUR:g} h between the lights, and misreads shorter "
            f"recordings such as {first_few(listed)}.",
            advice="Leave them out or give them a hypnogram, or check their rate, lights_off and "
            "lights_on.",
            argument="lights_off",
        )
