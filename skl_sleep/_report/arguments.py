"""The command's options."""

import argparse
import re
import shlex
from pathlib import Path, PureWindowsPath

from .. import __version__

_DESCRIPTION = """\
Describe a sleep study in one HTML page, with its tables, figures and pipeline beside it.

  skl-sleep report --output demo                     # a simulated study
  skl-sleep report night.edf --output results
  skl-sleep report my_study/ --group diagnosis --covariates age sex --output results
"""
# The library's arguments, which its messages name, and the options that set them.
_OPTION = r"(coding|column|epoch|scale|pattern|encoding|channel)s?"
# The library's other advice, and what a user of the command can do in its place.
_ADVICE = {
    "on_error='skip'": "--skip",
    "a dict such as {0: 'W', 1: 'N1', ...}": "codes such as 0=W,1=N1,9=?",
    "None stands for unscored": "? stands for unscored",
    "drop it, or use origin='start'": "move it out of the study, or give a table of the others",
}


def make_parser() -> argparse.ArgumentParser:
    """Describe the command line."""
    parser = argparse.ArgumentParser("skl-sleep", description="Sleep curves from EEG.")
    parser.add_argument("--version", action="version", version=f"skl_sleep {__version__}")
    report = parser.add_subparsers(required=True, dest="command").add_parser(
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
    add("--states", nargs="+", type=_state, help="what to cluster (default: N3, or microstate19)")
    add("--clusters", type=_count, help="how many (default: 3, or fewer in a small study)")

    add = report.add_argument_group("reading a study").add_argument
    add("--channel", nargs="+", help="the EEG channel, then its fallbacks (default: C3 C4 Cz)")
    add("--scale", type=float, help="µV per unit, where the files' unit is unknown")
    add("--coding", type=_coding, help="a preset's name, or codes such as 0=W,1=N1,2=N2,9=?")
    add("--column", help="the column of stages, where the hypnograms have several")
    add("--epoch", type=float, help="seconds per line of a hypnogram (default: 30)")
    add("--encoding", help="of the text files, such as cp1250 (default: detected)")
    add("--pattern", help="read only the files that fit, such as '*acq-psg*'")
    add("--skip", dest="on_error", action="store_const", const="skip", help="skip unreadable files")
    return parser


def command_without_folders(options: argparse.Namespace) -> str:
    """Write the command that gives these options, with only the last part of each path."""
    words = ["skl-sleep", "report"]
    for name, value in vars(options).items():
        if name == "command" or not value:
            continue
        if isinstance(value, Path) or name == "pattern":
            value = PureWindowsPath(value).name or "."  # which splits at both kinds of slash
        elif isinstance(value, dict):
            value = ",".join(map("=".join, value.items()))
        if name == "study":
            words.append(value)
        elif name in ("overwrite", "on_error"):
            words.append("--overwrite" if name == "overwrite" else "--skip")
        else:
            words += [f"--{name}", *(value if isinstance(value, list) else [str(value)])]
    return shlex.join(words)


def in_command_terms(message: str) -> str:
    """Reword a message's advice from the library's arguments to the command's options."""
    for in_python, in_command in _ADVICE.items():
        message = message.replace(in_python, in_command)
    message = re.sub(r"coding=\{'(.*)': 'N2'\}", r"--coding '\1=N2'", message)
    return re.sub(rf"\b([Gg]ive|[Ss]et|[Pp]ass|Check) {_OPTION}\b=?", r"\1 --\2", message)


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _state(text: str) -> str:
    if not re.fullmatch("W|N[123]|REM|microstate1?[0-9]", text):
        raise argparse.ArgumentTypeError(
            f"{text!r} is none of W, N1, N2, N3, REM and microstate0 to microstate19"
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
