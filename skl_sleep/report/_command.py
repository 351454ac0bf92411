"""The command ``skl-sleep``, which parses its arguments and hands them to `make_report`."""

import argparse
import logging
import shlex
import signal
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib

from .. import __version__
from ..datasets import make_recordings
from ._compiling import compile_kernels
from ._draft import Part
from ._folder import check_folder
from ._make_report import PROGRESS, make_report
from ._messages import bare_name, for_terminal
from ._report import Report

_DESCRIPTION = """\
State the findings of a sleep study on one HTML page, with its tables and figures beside it.

  skl-sleep report --output demo                     # a simulated study
  skl-sleep report night.edf --output results
  skl-sleep report my_study/ --group diagnosis --covariates age sex --output results
"""
_READING_OPTIONS = (
    "scale",
    "coding",
    "column",
    "epoch",
    "encoding",
    "timezone",
    "pattern",
    "on_error",
)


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
    PROGRESS.setLevel(logging.INFO)
    PROGRESS.addHandler(progress := logging.StreamHandler(sys.stdout))
    try:
        check_folder(options.output, options.overwrite)
        with warnings.catch_warnings(action="always"):
            warnings.showwarning = _show_warning
            report = _analyse(options)
        caption = "The command, without the folders of its paths:"
        report._draft.sections["Methods"].append(
            Part("code", caption, command_without_folders(options))
        )
        PROGRESS.info("Writing the results")
        page = report.save(options.output, options.overwrite)
    except (ValueError, OSError) as error:
        sys.exit(f"Error: {for_terminal(error)}")
    except KeyboardInterrupt:
        print("Stopped before the report was written.", file=sys.stderr)
        sys.exit(130)
    finally:
        signal.signal(signal.SIGTERM, previous)
        PROGRESS.removeHandler(progress)
        PROGRESS.setLevel(logging.NOTSET)
    print(f"\n{report}\n\nOpen {page}.")


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {for_terminal(message)}", file=sys.stderr, flush=True)


def _analyse(options: argparse.Namespace) -> Report:
    names = ("participants", "group", "covariates", "factors", "formula", "states", "channel")
    arguments: dict[str, Any] = {name: getattr(options, name) for name in names} | {
        "n_clusters": options.clusters,
        "n_stages": options.stages,
        "n_jobs": options.n_jobs or -1,
        "verbose": int(sys.stderr.isatty()),
    }
    if options.study is not None:
        reading = {x: value for x in _READING_OPTIONS if (value := getattr(options, x)) is not None}
        return make_report(options.study, reading=reading, **arguments)
    nights, people = make_recordings(
        20, 2, patient_share=0.5, return_participants=True, random_state=0
    )
    if not any(arguments[name] for name in names[:5]):
        arguments |= {"group": "group", "covariates": ["age"]}
    arguments["participants"] = options.participants or people
    return make_report(nights, title="a simulated study", **arguments)


def make_parser() -> argparse.ArgumentParser:
    """Describe the command line."""
    parser = argparse.ArgumentParser("skl-sleep", description="Sleep curves from EEG.")
    parser.add_argument("--version", action="version", version=f"skl_sleep {__version__}")
    commands = parser.add_subparsers(required=True, dest="command")
    commands.add_parser("compile", help="compile all kernels now, as in building a container")
    report = commands.add_parser(
        "report",
        help="state a study's findings on one HTML page",
        description=_DESCRIPTION,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = report.add_argument
    add("study", nargs="?", type=_path, help="a folder of nights, a table of them, or one EDF file")
    add("--output", type=_path, default="report", help="a folder for the results (default: report)")
    add("--overwrite", action="store_true", help="replace the report that is in that folder")
    add("--n-jobs", type=int, help="how many cores to use (default: all)")

    add = report.add_argument_group("the questions").add_argument
    add("--participants", type=_path, help="a table of the subjects (default: the study's own)")
    add("--group", help="its column of groups to compare")
    add("--covariates", nargs="+", default=[], help="its columns to adjust for")
    add("--factors", nargs="+", default=[], help="its columns to adjust for as categories")
    add("--formula", help="a model such as 'group * age', in place of --covariates (run as code)")
    add("--states", nargs="+", help="stages or microstates to cluster (default: the deepest sleep)")
    add("--clusters", type=_count, help="how many to show (default: any that beat chance)")

    add = report.add_argument_group("reading a study").add_argument
    add("--channel", nargs="+", help="the EEG channel, then its fallbacks (default: C3 C4 Cz)")
    add("--scale", type=float, help="µV per unit, where the files' unit is unknown")
    add("--coding", type=_coding, help="a preset's name, or codes such as 0=W,1=N1,2=N2,9=?")
    add("--column", help="the column of stages, where the hypnograms have several")
    add("--stages", type=int, choices=(2, 3, 4), help="merge the stages into so many")
    add("--epoch", type=float, help="seconds per line of a hypnogram (default: 30)")
    add("--encoding", help="of the text files, such as cp1250 (default: detected)")
    add("--timezone", help="of local clock times, where the clocks may have changed: Europe/Berlin")
    add("--pattern", help="read only the files that fit, such as '*acq-psg*'")
    add("--skip", dest="on_error", action="store_const", const="skip", help="skip unreadable files")
    return parser


def _path(text: str) -> Path:
    return Path(text).expanduser()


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
            words += ["--" + name.replace("_", "-")]
            words += value if isinstance(value, list) else [str(value)]
    return shlex.join(words)
