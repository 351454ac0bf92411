"""The methods paragraph, with the settings and versions, and the saved pipeline."""

import platform
import sys
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import sklearn
from sklearn.pipeline import Pipeline

from .. import __version__, save_model
from ..exceptions import PrivacyWarning
from .content import SEED, Report
from .earlier import PIPELINE

_PACKAGES = ("numpy", "scipy", "pandas", "scikit-learn", "scikit-fda", "numba")
_WHERE_USED = ("formulaic", "yasa", "mne")
_WHY_NOT_SAVED = {
    "clusters": (
        "The clusters are not saved with the fitted steps, because they would give away the curves "
        "of a single person: in at least one of the fits, a cluster was learned from one person."
    ),
    "curves": "No model is saved, because it was learned from one person and would describe them.",
}


def add_methods(report: Report, command_line: str) -> None:
    """Join what the sections said of their methods, list every setting, and save the pipeline."""
    packages = [*_PACKAGES, *(name for name in _WHERE_USED if name in sys.modules)]
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    software = (
        f"The analysis used skl_sleep {__version__} on Python {platform.python_version()}, with "
        f"{versions}, and the random seed {SEED}."
    )
    report.say(" ".join([*report.methods, software]))
    report.add("code", "The command, without the folders of its paths:", command_line)
    with sklearn.config_context(print_changed_only=False):
        longest = next(reversed(report.pipelines.values()))
        steps = [step.__repr__(N_CHAR_MAX=10_000) for step in longest]
    report.add("code", "The steps of the analysis:", "\n".join(steps))
    _save_pipeline(report)


def _save_pipeline(report: Report) -> None:
    """Keep the longest pipeline that holds no single person's data, and say which that is."""
    for result, pipeline in reversed(report.pipelines.items()):
        if model_file := _model_file(pipeline):
            report.model_file = model_file
            report.say(f"The fitted steps from the nights to their {result} are in {PIPELINE}.")
            return
        report.leave_out(_WHY_NOT_SAVED[result])


def _model_file(pipeline: Pipeline) -> bytes | None:
    """Return what `save_model` writes, or None if it refuses."""
    with TemporaryDirectory() as folder:
        try:
            save_model(pipeline, Path(folder, PIPELINE))
        except PrivacyWarning:
            return None
        return Path(folder, PIPELINE).read_bytes()
