"""The command's steps in order, its progress, and how it ends."""

import os
import signal
import sys
from argparse import Namespace
from collections.abc import Sequence

import matplotlib

from .arguments import command_without_folders, in_command_terms, make_parser
from .classic import add_statistics
from .clusters import add_clusters, check_chosen_states
from .content import Report
from .curves import add_means, add_microstates, add_nights, fit_curves
from .design import read_design
from .effects import add_effects
from .folder import check_folder, write_results
from .methods import add_methods
from .scoring import add_quality, score_nights
from .study import list_nights, read_study


def main(argv: Sequence[str] | None = None) -> None:
    """Run ``skl-sleep``. Bad input ends in one message and the exit status 1."""
    options = make_parser().parse_args(argv)
    matplotlib.use("Agg")
    # So that a job which is told to stop removes its unfinished files, as after Ctrl-C.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        check_folder(options.output, options.overwrite)
        report = make_report(options)
        print("Writing the results", flush=True)
        page = write_results(report, options.output, options.overwrite)
    except (ValueError, OSError) as error:
        sys.exit(f"Error: {in_command_terms(str(error))}")
    except KeyboardInterrupt:
        print("Stopped before the report was written.", file=sys.stderr)
        sys.exit(130)
    finally:
        signal.signal(signal.SIGTERM, previous)
    print(f"Open {page}. Warnings in it: {len(report.warnings)}.")


def make_report(options: Namespace) -> Report:
    """Analyse a study. What can be wrong with the input is checked before the slow steps."""
    name = options.study and os.path.basename(os.path.abspath(options.study))
    report = Report(name or "A simulated study")
    with report.section("The study"):
        study = read_study(report, options)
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
