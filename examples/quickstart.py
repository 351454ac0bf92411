"""Quickstart: kinds of night
==========================

Clusters nights by how deep sleep comes and goes, then draws the clusters and lists the nights::

    python examples/quickstart.py                        # a simulated cohort
    python examples/quickstart.py my_study/              # a folder, or a table of nights
    python examples/quickstart.py my_study/ --coding rk --channel C4 --states N3 REM
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
from sklearn.pipeline import make_pipeline

from skl_sleep import (
    ARFeatures,
    FPCASmoother,
    ProbabilisticSleepModel,
    StageCurves,
    TwoStepDTWClustering,
    plot,
)
from skl_sleep.curves import drop_short_nights, night_table
from skl_sleep.datasets import make_recordings
from skl_sleep.io import read_cohort


def parse_arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("study", nargs="?", type=Path, help="a folder of nights, or a table that lists them")
    add("--states", nargs="+", help="what to cluster (default: N3, or the slowest microstate)")
    add("--clusters", type=int, help="how many (default: 3, or fewer in a small study)")
    add("--participants", type=Path, help="a table of the subjects, to join to the nights")
    add("--output", type=Path, default=Path(), help="a folder for the results")
    add = parser.add_argument_group("reading a study").add_argument
    add("--channel", nargs="+", help="the EEG channel, then its fallbacks (default: C3 C4 Cz)")
    add("--scale", type=float, help="µV per unit, where the files' unit is unknown")
    add("--coding", type=coding, help="a preset's name, or codes such as 0=W,1=N1,2=N2,9=?")
    add("--column", help="the column of stages, where the hypnograms have several")
    add("--epoch", type=float, help="seconds per line of a hypnogram (default: 30)")
    add("--pattern", help="read only the files that fit, such as '*acq-psg*'")
    add("--skip", dest="on_error", action="store_const", const="skip", help="skip unreadable files")
    return parser.parse_args()


def coding(text):
    return dict(pair.split("=") for pair in text.split(",")) if "=" in text else text


def load_nights(arguments):
    if arguments.study is None:
        print("No study was given, so 20 people's nights are simulated.")
        nights, people = make_recordings(20, 2, return_participants=True, random_state=0)
        return nights, people[["subject", "visit", "age"]]
    options = ("scale", "coding", "column", "epoch", "pattern", "on_error")
    given = {name: value for name in options if (value := getattr(arguments, name)) is not None}
    return read_cohort(arguments.study, **given), arguments.participants


def make_curve_steps(nights, arguments):
    """Choose the way from nights to curves: through the EEG if every night has some."""
    if not all(night.channels for night in nights):
        print("Not every night has signals, so the curves come from the hypnograms.")
        return [StageCurves(arguments.states or ["N3"])]
    # Without scoring the model knows no stages, but its last microstate has the slowest EEG.
    scored = any(night.hypnogram is not None for night in nights)
    states = arguments.states or ["N3" if scored else "microstate19"]
    return [
        ARFeatures(arguments.channel and [tuple(arguments.channel)], n_jobs=-1, verbose=1),
        ProbabilisticSleepModel(20, states=states, n_jobs=-1, random_state=0),
    ]


def without_short_nights(X, table):
    """Leave naps and mostly unobserved nights out of both the nights or curves and the table."""
    X, kept = drop_short_nights(X, return_mask=True)
    if not kept.all():
        print(f"Left out as too short to smooth: {', '.join(table.index[~kept])}.")
    return X, table[kept].copy()


def as_text(cell):
    """Keep a spreadsheet from running a label as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell


def main(arguments):
    arguments.output.mkdir(parents=True, exist_ok=True)
    nights, participants = load_nights(arguments)
    table = night_table(nights, participants).dropna(axis=1, how="all")
    nights, table = without_short_nights(nights, table)
    print(f"Clustering {len(nights)} nights. The first run also compiles, for up to a minute.")
    raw = make_pipeline(*make_curve_steps(nights, arguments)).fit_transform(nights)
    raw, table = without_short_nights(raw, table)  # again, since only curves show the artefacts
    curves = FPCASmoother().fit_transform(raw)
    n_clusters = min(3, len(curves)) if arguments.clusters is None else arguments.clusters
    clusterer = TwoStepDTWClustering(n_clusters, n_jobs=-1, random_state=0)
    table["cluster"] = clusterer.fit_predict(curves)
    for state, means in zip(
        curves.coordinate_names, curves.data_matrix.mean(axis=1).T, strict=True
    ):
        table[f"mean {state}"] = means.round(3)

    figure, listing = (arguments.output / f"quickstart.{ending}" for ending in ("png", "csv"))
    np.ravel(plot.clusters(clusterer))[0].figure.savefig(figure, dpi=150)
    table.reset_index().map(as_text).rename(columns=as_text).to_csv(listing, index=False)
    print(table.to_string(max_rows=40))
    print(f"The clusters are drawn in {figure}, and the table is in {listing}.")


if __name__ == "__main__":
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    try:
        main(parse_arguments())
    except (ValueError, OSError) as error:
        sys.exit(f"Error: {error}")
