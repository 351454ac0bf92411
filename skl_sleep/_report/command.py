"""The command: its options, its steps in order, and the record of how it was run."""

import argparse
import os
import platform
import re
import shlex
import signal
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib
import sklearn

from .. import __version__, save_model
from ..exceptions import PrivacyWarning
from .clusters import add_clusters, check_chosen_states
from .compiling import compile_kernels
from .content import SEED, Report
from .curves import add_means, add_microstates, add_nights, fit_curves
from .effects import add_effects
from .folder import check_folder, write_results
from .formats import PIPELINE
from .messages import bare_name, for_terminal
from .scoring import add_quality, add_statistics, merge_scorings, score_nights
from .study import list_nights, read_design, read_study

_DESCRIPTION = """\
Describe a sleep study in one HTML page, with its tables, figures and pipeline beside it.

  skl-sleep report --output demo                     # a simulated study
  skl-sleep report night.edf --output results
  skl-sleep report my_study/ --group diagnosis --covariates age sex --output results
"""
_PACKAGES = ("numpy", "scipy", "pandas", "scikit-learn", "scikit-fda", "numba")
_WHERE_USED = ("formulaic", "yasa", "mne")
_WHY_NOT_SAVED = {
    "clusters": (
        "The clusters are not saved with the fitted steps, because they would give away the curves "
        "of a single person: in at least one of the fits, a cluster was learned from one person."
    ),
    "curves": "No model is saved, because it was learned from one person and would describe them.",
}


def main(argv: Sequence[str] | None = None) -> None:
    """Run ``skl-sleep``. Bad input ends in one message and the exit status 1."""
    options = make_parser().parse_args(argv)
    if options.command == "compile":
        compile_kernels()
        print("The kernels are compiled.")
        return
    matplotlib.use("Agg")
    # So that a job which is told to stop removes its unfinished files, as after Ctrl-C.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        check_folder(options.output, options.overwrite)
        report = make_report(options)
        print("Writing the results", flush=True)
        page = write_results(report, options.output, options.overwrite)
    except (ValueError, OSError) as error:
        sys.exit(f"Error: {for_terminal(error)}")
    except KeyboardInterrupt:
        print("Stopped before the report was written.", file=sys.stderr)
        sys.exit(130)
    finally:
        signal.signal(signal.SIGTERM, previous)
    print(f"Open {page}. Warnings in it: {len(report.warnings)}.")


def make_report(options: argparse.Namespace) -> Report:
    """Analyse a study. What can be wrong with the input is checked before the slow steps."""
    name = options.study and os.path.basename(os.path.abspath(options.study))
    report = Report(name or "A simulated study")
    with report.section("The study"):
        study = merge_scorings(report, read_study(report, options), options.stages)
        design = read_design(study, options)
        list_nights(report, study, design.terms)
        check_chosen_states(study, options.states)
    with report.section("Quality of the recordings"):
        study, scorer = score_nights(report, study)
        add_quality(report, study)
    with report.section("Classic statistics"):
        statistics = add_statistics(report, study, design)
    with report.section("Microstates"):
        curves = fit_curves(report, study, scorer)
        add_microstates(report, curves)
    with report.section("Mean curves"):
        add_means(report, curves, design)
    with report.section("Effects"):
        add_effects(report, curves.X, statistics, design)
    with report.section("Clusters"):
        add_clusters(report, study, curves, options)
    with report.section("Each night"):
        add_nights(report, study, curves)
    with report.section("Methods"):
        add_methods(report, command_without_folders(options))
    return report


def make_parser() -> argparse.ArgumentParser:
    """Describe the command line."""
    parser = argparse.ArgumentParser("skl-sleep", description="Sleep curves from EEG.")
    parser.add_argument("--version", action="version", version=f"skl_sleep {__version__}")
    commands = parser.add_subparsers(required=True, dest="command")
    commands.add_parser("compile", help="compile all kernels now, as in building a container")
    report = commands.add_parser(
        "report",
        help="describe a study in one HTML page",
        description=_DESCRIPTION,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = report.add_argument
    add("study", nargs="?", type=_path, help="a folder of nights, a table of them, or one EDF file")
    add("--output", type=_path, default="report", help="a folder for the results (default: report)")
    add("--overwrite", action="store_true", help="replace the report that is in that folder")

    add = report.add_argument_group("the questions").add_argument
    add("--participants", type=_path, help="a table of the subjects (default: the study's own)")
    add("--group", help="its column of groups to compare")
    add("--covariates", nargs="+", default=[], help="its columns to adjust for")
    add("--states", nargs="+", type=_state, help="what to cluster (default: the deepest sleep)")
    add("--clusters", type=_count, help="how many (default: 3, or fewer in a small study)")

    add = report.add_argument_group("reading a study").add_argument
    add("--channel", nargs="+", help="the EEG channel, then its fallbacks (default: C3 C4 Cz)")
    add("--scale", type=float, help="µV per unit, where the files' unit is unknown")
    add("--coding", type=_coding, help="a preset's name, or codes such as 0=W,1=N1,2=N2,9=?")
    add("--column", help="the column of stages, where the hypnograms have several")
    add("--stages", type=int, choices=(2, 3, 4), help="merge the stages into so many")
    add("--epoch", type=float, help="seconds per line of a hypnogram (default: 30)")
    add("--encoding", help="of the text files, such as cp1250 (default: detected)")
    add("--pattern", help="read only the files that fit, such as '*acq-psg*'")
    add("--skip", dest="on_error", action="store_const", const="skip", help="skip unreadable files")
    return parser


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _state(text: str) -> str:
    if not re.fullmatch("W|N[123]|N?REM|LIGHT|DEEP|SLEEP|microstate1?[0-9]", text):
        raise argparse.ArgumentTypeError(
            f"{text!r} is none of W, N1, N2, N3, REM, LIGHT, DEEP, NREM, SLEEP and microstate0 to "
            "microstate19"
        )
    return text


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def _coding(text: str) -> str | dict[str, str]:
    if "=" not in text:
        return text
    pairs = [[part.strip() for part in pair.split("=")] for pair in text.split(",")]
    if any(len(pair) != 2 for pair in pairs) or len(dict(pairs)) < len(pairs):
        raise argparse.ArgumentTypeError(f"{text!r} must give each code once, as in 0=W,1=N1,9=?")
    return dict(pairs)


def command_without_folders(options: argparse.Namespace) -> str:
    """Write the command that gives these options, with only the last part of each path."""
    words = ["skl-sleep", "report"]
    for name, value in vars(options).items():
        if name == "command" or not value:
            continue
        if isinstance(value, Path) or name == "pattern":
            value = bare_name(value) or "."
        elif isinstance(value, dict):
            value = ",".join(map("=".join, value.items()))
        if name == "study":
            words.append(value)
        elif name in ("overwrite", "on_error"):
            words.append("--overwrite" if name == "overwrite" else "--skip")
        else:
            words += [f"--{name}", *(value if isinstance(value, list) else [str(value)])]
    return shlex.join(words)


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
        try:
            with TemporaryDirectory() as folder:
                save_model(pipeline, Path(folder, PIPELINE))
                report.model_file = Path(folder, PIPELINE).read_bytes()
        except PrivacyWarning:
            report.leave_out(_WHY_NOT_SAVED[result])
        else:
            report.say(f"The fitted steps from the nights to their {result} are in {PIPELINE}.")
            return
