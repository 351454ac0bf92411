"""The steps of a report, in order."""

import logging
import os
import platform
import sys
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from numbers import Integral
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import sklearn
from sklearn.utils import check_random_state

from .. import __version__, save_model
from .._labels.join import TableLike
from .._utils.checks import check_integer
from ..exceptions import PrivacyWarning
from ..io import Hypnogram, Recording
from ._clusters import add_clusters, check_chosen_states
from ._curves import add_means, add_nights, main_curves
from ._design import Question, make_design
from ._draft import Draft
from ._eeg import add_microstates, add_slow_waves
from ._effects import add_covariates, add_effect_curves, add_figures
from ._formats import PIPELINE
from ._measures import Measures
from ._opening import add_findings
from ._people import add_left_out, add_people, add_scorer
from ._report import Report
from ._screening import screen_nights
from ._statistics import add_cycles, add_statistics, add_unknown, measure_sleep
from ._study import Study, read_study

PROGRESS = logging.getLogger("skl_sleep.report")
_PACKAGES = ("numpy", "scipy", "pandas", "scikit-learn", "scikit-fda", "numba")
_WHERE_USED = ("formulaic", "yasa", "mne")
_WHY_NOT_SAVED = {
    "clusters": (
        "The clusters are not saved with the fitted steps, because they would give away the curves "
        "of a single person: in at least one of the fits, a cluster was learned from one person."
    ),
    "modelled curves": (
        "The sleep model is not saved, because it was learned from one person and would describe "
        "them."
    ),
}


def make_report(
    nights: Sequence[Recording | Hypnogram] | Recording | str | os.PathLike[str],
    participants: TableLike | None = None,
    *,
    group: str | None = None,
    covariates: str | Sequence[str] = (),
    factors: str | Sequence[str] = (),
    formula: str | None = None,
    states: str | Sequence[str] | None = None,
    n_clusters: int | None = None,
    channel: str | Sequence[str] | None = None,
    n_stages: int | None = None,
    reading: Mapping[str, Any] | None = None,
    title: str | None = None,
    n_jobs: int | None = None,
    verbose: int = 0,
    random_state: Any = 0,
) -> Report:
    """Analyse a study, and state its findings in plain sentences.

    The findings come from one family of tests, so a study without any true effect gets a finding
    at most one time in twenty. Naps, nights without sleep and unusable EEG are left out and listed.
    Unscored nights are scored by `AutoScorer`, if the extra ``staging`` is installed.

    Parameters
    ----------
    nights : list of Recording or Hypnogram, or path
        The nights, or a folder, table or EDF file for :func:`~skl_sleep.io.read_cohort`.
    participants : DataFrame or path, optional
        A row per subject or per night, as in :func:`~skl_sleep.curves.night_table`. By default it
        is the table in the folder of nights. The report holds only the columns of the model, and
        the groups' age and sex in summary.
    group : str, optional
        The column of groups or conditions that the findings are about. Without it, they are about
        all the terms of the model.
    covariates : str or list of str, default=()
        Columns to adjust for. Text, and a few whole numbers that many people share, are categories.
    factors : str or list of str, default=()
        Columns to adjust for as categories, whatever they hold.
    formula : str, optional
        The model, as in :func:`~skl_sleep.stats.regress_curves`, in place of `covariates`. It is
        run as code, so never take it from a source that you do not trust.
    states : str or list of str, optional
        The stages or microstates to cluster; by default the deepest sleep.
    n_clusters : int, optional
        How many clusters to show, where 1 skips the search. Without this and `states`, clusters
        are shown only if a gap divides them and chance gives none that are more stable.
    channel : str or list of str, optional
        The EEG channel, then its fallbacks; by default C3, C4 and Cz.
    n_stages : {2, 3, 4}, optional
        Merge the scored stages into so many.
    reading : dict, optional
        Arguments for ``read_cohort``, such as ``{"coding": "ucddb"}``, if `nights` is a path.
    title : str, optional
        The study's name on the page; by default the last part of its path.
    n_jobs : int, optional
        The number of nights or fits worked on at once. It changes no result.
    verbose : int, default=0
        Shows progress bars if positive.
    random_state : int, RandomState or None, default=0
        Seeds the tests, the sleep model and the clusters.

    Returns
    -------
    report : Report

    Examples
    --------
    >>> from skl_sleep.datasets import make_recordings
    >>> nights = make_recordings(2, 1, channels=None, random_state=0)
    >>> make_report(nights, title="Two simulated nights")  # doctest: +ELLIPSIS
    Sleep report: Two simulated nights
    Nothing was compared. On average over people, total sleep time was ...
    """
    question = Question(group, _as_list(covariates), _as_list(factors), formula)
    if n_clusters is not None:
        check_integer("n_clusters", n_clusters)
    if not isinstance(random_state, Integral):
        random_state = check_random_state(random_state).randint(2**31)
    if title is None and isinstance(nights, str | os.PathLike):
        title = os.path.basename(os.path.abspath(nights))
        title = title if os.path.isdir(nights) else Path(title).stem
    draft, measures = Draft(title or "a study"), Measures()

    PROGRESS.info("Reading the study")
    with draft.section("People"):  # Faults of the input are found here, before the slow steps.
        running = {"n_jobs": n_jobs, "verbose": verbose}
        found, table = read_study(nights, participants, question, dict(reading or {}), running)
        study = Study(found, table, tuple(_as_list(channel)), running, int(random_state))
        if n_stages is not None:
            study = study.with_merged_stages(n_stages)
            draft.methods.append(f"The scored stages were merged into {n_stages}.")
        everyone = make_design(table, question)
        check_chosen_states(study, chosen := _as_list(states))
    PROGRESS.info("Checking and measuring the nights")
    with draft.section("Quality of the recordings"):
        study, with_eeg, stages = screen_nights(draft, study)
        design = everyone.of_nights(study.names).without_constants()
        design = design.with_scorer(study.is_model_labelled)
    with draft.section("Sleep statistics"):
        statistics = measure_sleep(draft, study, measures)
    with draft.section("Microstates"):
        microstates = add_microstates(draft, with_eeg, measures, stages)
        curves = main_curves(stages, microstates, len(study.nights))
    with draft.section("Cycles"):
        add_cycles(draft, study, measures)
        add_slow_waves(draft, with_eeg, microstates, design, measures)
    PROGRESS.info("Testing and drawing")
    with draft.section("Findings"):
        results = add_findings(draft, measures, curves.X, design, study.seed)
        add_scorer(draft, study)
    with draft.section("Figures behind the findings"):
        add_figures(draft, results, measures, curves.X, design)
    with draft.section("Sleep statistics"):
        add_statistics(draft, study, measures, design, results)
    with draft.section("The course of the night"):
        add_means(draft, curves.X, design)
    with draft.section("Covariates"):
        add_covariates(draft, results, measures, design)
    with draft.section("Effects over the night"):
        add_effect_curves(draft, results, design)
    PROGRESS.info("Looking for clusters")
    with draft.section("Clusters"):
        all_curves = list(filter(None, [curves, stages, microstates]))
        add_clusters(draft, study, all_curves, design, chosen, n_clusters)
    with draft.section("Each night"):
        add_nights(draft, study, stages, microstates)
    with draft.section("People"):
        add_people(draft, everyone, design)
    with draft.section("Left out"):
        add_left_out(draft, everyone)
        if statistics is not None:
            add_unknown(draft, statistics, study.scored.nights)
    with draft.section("Methods"):
        add_methods(draft, study.seed)
    return Report(draft, study.nights)


def _as_list(names: str | Sequence[str] | None) -> list[str]:
    return [] if names is None else [names] if isinstance(names, str) else list(names)


def add_methods(draft: Draft, seed: int) -> None:
    """Give what the sections said of their methods, list every setting, and save the pipeline."""
    for paragraph in draft.methods:
        draft.say(paragraph)
    packages = [*_PACKAGES, *(name for name in _WHERE_USED if name in sys.modules)]
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    draft.say(
        f"The analysis used skl_sleep {__version__} on Python {platform.python_version()}, with "
        f"{versions}, and the random seed {seed}."
    )
    _save_pipeline(draft)
    with sklearn.config_context(print_changed_only=False):
        steps = [x.__repr__(N_CHAR_MAX=10_000) for own in draft.pipelines.values() for x in own]
    draft.add("code", "The fitted steps:", "\n".join(dict.fromkeys(steps)))


def _save_pipeline(draft: Draft) -> None:
    """Keep the last pipeline that holds no single person's data, and say which that is."""
    for result, pipeline in reversed(draft.pipelines.items()):
        try:
            with TemporaryDirectory() as folder:
                save_model(pipeline, Path(folder, PIPELINE))
                draft.model_file = Path(folder, PIPELINE).read_bytes()
        except PrivacyWarning:
            draft.say(_WHY_NOT_SAVED[result])
        else:
            draft.say(f"The fitted steps from the nights to their {result} are in {PIPELINE}.")
            return
